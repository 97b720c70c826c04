%% Assignment 4: balancing a pendulum on a cart
clear all; close all; clc
M = 0.8;  m = 0.25;     % cart and bob [kg]
b = 0.15;               % friction [N s/m]
l = 0.4;  g = 9.81;
I = m*l^2/3;
p = I*(M+m) + M*m*l^2;  % common denominator
A = [0  1               0               0
     0 -(I+m*l^2)*b/p   (m^2*g*l^2)/p   0
     0  0               0               1
     0 -(m*l*b)/p       m*g*l*(M+m)/p   0];
B = [0; (I+m*l^2)/p; 0; m*l/p];
C = [1 0 0 0; 0 0 1 0];
D = [0; 0];
names = {'x' 'v' 'phi' 'omega'};
sys = ss(A,B,C,D,'statename',names,'inputname',{'F'},'outputname',{'x'; 'phi'});
E = eig(A)
if rank(ctrb(A,B)) == 4, disp('It''s controllable'), end
Q = C'*C;  Q(1,1) = 500;  Q(3,3) = 40;
R = 1;
[K,S,e] = lqr(A,B,Q,R);
closed = ss(A-B*K, B, C, D);
t = 0:0.01:5;  r = 0.2*ones(size(t));
[y,t,x] = lsim(closed,r,t);
figure(1); plot(t,y(:,1),'b-',t,y(:,2),'r--'); grid on
legend('cart (m)','angle (rad)'); title('Step response, 100% LQR')
