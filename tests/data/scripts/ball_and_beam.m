% Homework 7, problem 3: a lead compensator for the ball and beam
s = tf('s');
m = 0.11; r = 0.015; g = 9.8; L = 1; d = 0.03;
J = 2/5*m*r^2;
servo = 20/(s + 20);
P = m*g*d/L/(J/r^2 + m)/s^2 * servo
C = 15*(s + 0.5)/(s + 5);
T = feedback(C*P, 1);
[Gm, Pm] = margin(C*P);
figure, rlocus(C*P), sgrid(0.7, 1.9)
pause
step(0.25*T); title(sprintf('Phase margin %.1f^\\circ', Pm))
