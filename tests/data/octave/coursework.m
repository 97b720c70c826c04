% Saves the plant of each script in ../scripts. Each runs up to its first design, prompt or plot.
pkg load control
function plant = plant_of(text__)
  stop__ = regexp(text__, '^(sys = |motor = |F = lqr|passive = |Ts = 5|T = feedback|\[wn|K = d?lqr|O = obsv)', 'once', 'lineanchors');
  text__ = regexprep(text__(1:stop__ - 1), '^(function aircraft|clear|clc|close all|name = input)[^\n]*', '', 'lineanchors');
  evalc(text__);
  if exist('P', 'var'), [A, B, C] = ssdata(P); end
  plant = struct('A', full(A), 'B', full(B));
  if exist('P', 'var') || exist('den', 'var'), plant.C = C; end
end
function [A, B, C, D] = tf2ss(num, den)
  [A, B, C, D] = ssdata(tf(num, den));
end
for file = dir('../scripts/*.m')'
  plants.(file.name(1:end - 2)) = plant_of(fileread(['../scripts/' file.name]));
end
save_header_format_string('# Created by Octave');
save('-text', 'coursework.txt', '-struct', 'plants');
