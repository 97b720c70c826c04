% A chain of masses, assembled in a loop
N = 6;
mass = linspace(1, 2, N);
k = 10*ones(1, N+1);  c = 0.2;
Kmat = zeros(N);
for i = 1:N
    Kmat(i,i) = k(i) + k(i+1);
    if i < N
        Kmat(i,i+1) = -k(i+1);
        Kmat(i+1,i) = -k(i+1);
    end
end
Mmat = diag(mass);
A = [zeros(N) eye(N); -Mmat\Kmat -c*inv(Mmat)];
B = [zeros(N); inv(Mmat)];
Q = blkdiag(Kmat, Mmat);  R = 0.1*eye(N);
F = lqr(A, B, Q, R);

dt = 0.002;  x = [1; zeros(2*N-1,1)];  history = [];
for step = 1:500
    x = x + dt*(A - B*F)*x;
    history(:,end+1) = x;
end
subplot(2,1,1), plot(history(1:N,:)'), ylabel('position')
subplot(2,1,2), plot(history(N+1:end,:)'), xlabel('sample')
