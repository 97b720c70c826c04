% Four coupled tanks, about one of two operating points
clear
point = 'minimum phase';
area = [30 34 30 34];  outlet = [0.07 0.06 0.07 0.06];  g = 981;
switch point
    case 'minimum phase'
        h0 = [12 13 2 1.5];  split = [0.7 0.6];
    otherwise
        h0 = [12 13 5 5];    split = [0.4 0.35];
end
T = area./outlet.*sqrt(2*h0/g);
A = diag(-1./T);
A(1,3) = area(3)/(area(1)*T(3));
A(2,4) = area(4)/(area(2)*T(4));
pump = 3.3;
B = pump*[split(1)/area(1) 0; 0 split(2)/area(2); 0 (1-split(2))/area(3); (1-split(1))/area(4) 0];
C = 0.5*eye(2,4);
Ts = 5;
[Ad, Bd] = c2d(A, B, Ts);
K = dlqr(Ad, Bd, eye(4), 0.1*eye(2))
zeros_of_plant = tzero(ss(A,B,C,zeros(2)))
disp(['Slowest tank: ', num2str(max(T)), ' s'])
