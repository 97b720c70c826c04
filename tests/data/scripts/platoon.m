%% Project: a platoon of trucks with uncertain engines
close all
cars = 3;
headway = 0.6;
lags = [0.3 0.6];                      % the engine lag lies between these
follow = diag(ones(cars-1,1), -1);
for v = 1:numel(lags)
    tau = lags(v);
    own = [0 -1 -headway; 0 0 1; 0 0 -1/tau];
    ahead = [0 1 0; zeros(2,3)];
    A(:,:,v) = kron(eye(cars), own) + kron(follow, ahead);
    B(:,:,v) = kron(eye(cars), [0; 0; 1/tau]);
end
Ts = 0;
Q = kron(eye(cars), diag([1 1 0.1]));  R = eye(cars);
state_sizes = repmat(3, 1, cars);
adjacency = follow + follow';
K = lqr(A(:,:,1), B(:,:,1), Q, R);
choice = menu('Plot', 'poles', 'gain');
if choice == 1
    plot(eig(A(:,:,2) - B(:,:,2)*K), '*')
else
    imagesc(K); colorbar
end
