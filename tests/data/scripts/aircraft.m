function aircraft
% Short-period dynamics, with an elevator servo.
V = 180*0.5144;                       % knots to m/s
alpha0 = deg2rad(3);
Za = -1.1; Ma = -4.2; Mq = -1.4; Zd = -0.12; Md = -6.5;
Ap = [Za cos(alpha0); Ma Mq];
Bp = [Zd Md].';
servo = 15;
A = [Ap Bp; zeros(1,2) -servo];
B = [0;0;servo];
C = [-V*Za/9.81 0 -V*Zd/9.81];        % load factor
[wn, zeta] = damp(A);
for rho = [0.1 1 10]
    K = lqr(A, B, C'*C, rho);
    show(A - B*K, rho);
end
end

function show(A, rho)
A = A + eye(size(A));
plot(eig(A), 'x', 'DisplayName', num2str(rho)); hold on
end
