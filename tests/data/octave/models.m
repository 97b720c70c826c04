% Saves tf.* and cells.*, as text and with -v7.
pkg load control
save_header_format_string('# Created by Octave');
G = tf([1 2], [1 3 5]);
oblong = tf({1, 2, [1 0]; 0, 5, 1}, {[1 1], [1 2], [1 3]; 1, [1 4], [1 0]});
save -text tf.txt G oblong
save -v7 tf.mat G oblong
A = [0 1; 2 -1];
m.sys = ss(A, [0; 1], [1 0], 0, 0.1);
vertices = {ss(A, [0; 1], [1 0], 0), ss(2 * A, [0; 1], [1 0], 0)};
save -text cells.txt m vertices
save -v7 cells.mat m vertices
