# Temperatures of five rooms along a corridor (GNU Octave)
1;
pkg load control
function y = celsius(x)
  y = x - 273.15;
endfunction

n = 5;  Ts = 60;
capacity = 4e4 * [1 1.2 0.8 1 1.5];
Adj = diag(ones(n-1,1), 1);
Adj += Adj';
Lap = diag(sum(Adj, 2)) - Adj;
loss = 12 * ones(n, 1);
loss([1 end]) *= 2;
if n != 1
  Ac = -diag(1 ./ capacity) * (30*Lap + diag(loss));
endif
A = eye(n) + Ts*Ac;
B = Ts * diag(1e3 ./ capacity);
Q = eye(n);  R = 2*eye(n);
K = dlqr(A, B, Q, R);
printf("Outside: %d degrees \"C\"\n", celsius(268.15));
