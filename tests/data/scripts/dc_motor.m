% Lab 2 - digital position control of a DC motor
clc, clear, format short g
J = 3.2e-5; b = 3.5e-5; K = 0.027;
R = 4;          % armature resistance, ohm
L = 2.7e-3;     % inductance, H
A = [0 1 0; 0 -b/J K/J; 0 -K/L -R/L];
B = [0 0 1/L]';
C = [1 0 0]; D = 0;
motor = ss(A,B,C,D);
Ts = 1/500;
motor_d = c2d(motor,Ts,'zoh');
[V,D] = eig(A);
zeta = input('Damping ratio? ');
wn = 4/(zeta*0.04);
poles = exp(Ts*[-zeta*wn+1i*wn*sqrt(1-zeta^2), -zeta*wn-1i*wn*sqrt(1-zeta^2), -5*wn]);
Kd = place(motor_d.A,motor_d.B,poles);
fprintf('K = [%6.3f %6.3f %6.3f]\n', Kd);
figure; pzmap(motor_d); zgrid; axis equal
