%{
  Active suspension, quarter-car model.
  A = [not this one]
%}
car.body = 320;  car.wheel = 42;
car.spring = 18e3;  car.damper = 1.1e3;  car.tyre = 2e5;
A = [ 0, 1, 0, 0; ...
      [-car.spring, -car.damper, car.spring, car.damper]/car.body; ...
      0, 0, 0, 1; ...
      [car.spring, car.damper, -car.spring-car.tyre, -car.damper]/car.wheel ];
B  = [0; 1e3/car.body; 0; -1e3/car.wheel];   % force in kN
Bw = [0; 0; 0; car.tyre/car.wheel];          % road height
C = [1 0 -1 0; A(2,:)];
D = [0; B(2)];
passive = ss(A, Bw, C, 0);
answer = input('Show the Bode plot (y/n)? ', 's');
if strcmpi(answer, 'y')
    w = logspace(-1, 3, 400);
    bodemag(passive, w), grid
end
