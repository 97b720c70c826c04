% Magnetic levitation: from the transfer function to an observer
clear; clc;
disp('--- Lab 5 ---')
name = input('Your name: ', 's');
mass = 0.068; gap = 6e-3; g = 9.81;
current = sqrt(2*mass*g*gap^2/6.5e-5);
num = -2*g/current * 25;
den = conv([1 0 -2*g/gap], [1 25]);
[A,B,C,D] = tf2ss(num,den);
G = tf(num,den);
O = obsv(A,C);
if rank(O) < length(A)
    error('Not observable!')
end
p = [-30+30j -30-30j -80];
K = place(A,B,p);
L = place(A',C',4*p)';
try
    sim_out = lsim(ss(A-B*K,B,C,D), ones(1,100), linspace(0,0.5,100));
catch problem
    warning(problem.message)
end
saveas(gcf, [name '.png'])
