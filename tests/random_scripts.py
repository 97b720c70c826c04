"""Random MATLAB scripts, and Octave's answers to them.

`python tests/random_scripts.py FILE FIRST COUNT` writes the scripts of COUNT seeds and their answers. It needs Octave.
Each statement is drawn until Octave runs it, so that a script is valid whatever lmikit makes of it.
"""

import gzip
import json
import random
import subprocess
import sys
import tempfile
from pathlib import Path

NAMES = ["a", "b", "m", "v", "w", "A", "B", "M", "s.p", "s.q", "s.r.t"]
STARTS = (
    "a = 2; b = -1.5; m = 3; v = [1 -2 4]; w = [0.5; 2; -1]; A = [1 2 0; -1 3 1; 2 0 -2]; B = [1 0; 2 -1; 0 3];\n"
    "M = [2 1; -1 4]; s.p = 0.25; s.q = [3 1 2]; s.r.t = [1 2; 3 5]; c = {1, [2 3], [1 2; 3 4]};\n"
)
OPERATORS = ["+", "-", "*"] * 4 + ["/", "\\", ".*", "./", ".\\", "^", ".^", "<", "<=", ">", ">=", "==", "~=", "&", "|"]
OF_ONE = """abs exp real imag conj double sin cos tan atan sinh cosh tanh sind cosd sign atand deg2rad rad2deg floor
ceil fix sqrt logical round log log10 log2 asin acos min max sum prod mean cumsum any all triu tril fliplr flipud
trace det expm inv transpose numel ndims length isempty size diag toeplitz norm poly zeros ones eye rot90 sort"""
OF_TWO = """atan2 hypot mod rem min max kron blkdiag horzcat vertcat conv toeplitz circshift linspace dot"""
WITH_COUNT = "sum prod mean cumsum any all triu tril size diag circshift repmat norm zeros ones eye"


class Writer:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.pick = self.random.choice

    def number(self):
        return self.pick(
            ["0", "1", "1", "2", "2", "3", "4", "0.5", ".25", "2.", "1e1", "1.5e-1", "pi", "7", "2i", "true"]
        )

    def count(self):
        return self.pick(["1", "2", "3", "1", "2", "0", "-1", "m"])

    def index(self, depth):
        plain = [
            ":",
            ":",
            "1",
            "2",
            "3",
            "end",
            "end-1",
            "end+1",
            "1:2",
            "2:end",
            "[1 2]",
            "[2;1]",
            "end:-1:1",
            "[]",
            "4",
        ]
        odd = ["[true false true]", "[1 2; 2 1]", "1:2:end", "min(end, 2)", "true", "false", "v > 0", "A > 0", "w < 1"]
        return self.pick([*plain, *plain, *odd, self.expression(depth - 1) if depth > 0 else "1"])

    def indexed(self, name, depth):
        return f"{name}({', '.join(self.index(depth) for _ in range(self.pick([1, 1, 1, 2, 2, 2, 2, 3])))})"

    def brackets(self, depth):
        width, gap = self.pick([1, 2, 2, 3]), self.pick([" ", " ", ", ", ",", "  ", " ...\n "])
        rows = [gap.join(self.expression(depth - 1) for _ in range(width)) for _ in range(self.pick([1, 1, 2]))]
        return "[" + self.pick(["; ", ";", "\n", ";\n", " % it's a row\n"]).join(rows) + self.pick(["]", " ]", ";]"])

    def call(self, depth):
        x, y, n, k = self.expression(depth - 1), self.expression(depth - 1), self.count(), self.count()
        others = [
            f"reshape({x}, {n}, [])", f"reshape({x}, [{n} {k}])", f"repmat({x}, {n}, {k})", f"cat({n}, {x}, {y})",
            f"zeros({n}, {k})", f"eye({n}, {k})", f"ones(size({x}))", f"linspace({x}, {y}, 4)", f"max({x}, [], {n})",
            f"norm({x}, 'fro')", f"full(sparse([1 2 2], [2 1 1], {x}))", f"full(spdiags({x}, -1:1, 3, 3))",
            f"ones({n}, {k}, 2)", f"cat(3, {x}, 2 * {x})", f"c{{{n}}}",
        ]  # fmt: skip
        usual = [f"{self.pick(OF_ONE.split())}({x})"] * 4 + [f"{self.pick(OF_TWO.split())}({x}, {y})"] * 2
        return self.pick([*usual, f"{self.pick(WITH_COUNT.split())}({x}, {n})", self.pick(others), self.pick(others)])

    def expression(self, depth):
        if depth <= 0 or self.random.random() < 0.15:
            return self.pick([self.number(), self.number(), self.pick(NAMES), self.pick(NAMES), self.pick(NAMES[:3])])
        kind = self.pick(
            ["operator"] * 5 + ["sign", "transpose", "group", "range", "brackets", "index", "index", "call", "call"]
        )
        if kind == "operator":
            before, after = self.pick([("", ""), (" ", " "), (" ", " "), (" ", ""), ("", " ")])
            operator = self.pick([*OPERATORS, "&&", "||"])
            return f"{self.expression(depth - 1)}{before}{operator}{after}{self.expression(depth - 1)}"
        if kind == "sign":
            return self.pick(["-", "-", "+", "~", "- "]) + self.expression(depth - 1)
        if kind == "transpose":
            return self.expression(depth - 1) + self.pick(["'", "'", ".'"])
        if kind == "group":
            return f"({self.expression(depth - 1)})"
        if kind == "range":
            return ":".join(self.expression(depth - 2) for _ in range(self.pick([2, 2, 3])))
        return self.indexed(self.pick(NAMES), depth - 1) if kind == "index" else getattr(self, kind)(depth)

    def block(self, depth):
        return "\n".join(self.statement(depth - 1) for _ in range(self.pick([1, 1, 2])))

    def model(self):
        A, B = self.pick(["A", "M", "s.r.t", "-A / 2"]), self.pick(["B", "w", "M(:, 1)"])
        return self.pick([
            f"[x, y] = ssdata(c2d(ss({A}, {B}, {B}', 0), {self.pick(['0.1', 's.p'])}));",
            f"sys = ss({A}, {B}, {B}', 0, 0.5); x = sys.b; y = sys.Ts; clear sys",
        ])  # fmt: skip

    def statement(self, depth=2):
        name, value = self.pick(NAMES), self.expression(self.pick([1, 2, 2, 3]))
        new = self.pick(["x", "y", "z", "x", "y", "z", "s.u", name])
        simple = [f"{new} = {value};"] * 12 + [f"{self.indexed(name, 1)} = {value};"] * 4 + [
            f"{self.indexed(name, 0)} = [];", f"{self.indexed('n', 0)} = {value};", f"[x, y] = size({value});",
            f"[a, b] = deal({value}, a);", f"c{{{self.pick('1234')}}} = {value};",
            f"{name} {self.pick('+-*')}= {value};",
            f"z = {name}; z(1) = 9;", f"eval('{name} = 4;');", f"z = {value}, # {name} = 5;", "clear x y",
            f"{value};", f"%{{\n{name} = 8;\n%}}", f"t = 'a; {name} = 1 % b'; y = {value};", self.model(),
        ]  # fmt: skip
        if depth <= 0 or self.random.random() < 0.8:
            return self.pick(simple)
        one, two, test = self.block(depth), self.block(depth), self.expression(2)
        jump = self.pick(["break", "continue"])
        return self.pick([
            f"if {test}\n{one}\nelse\n{two}\nend", f"if ({test}) {one}\nelseif {value}\n{two}\nendif",
            f"if {test}\n{one}\nelse if {value}\n{two}\nend\nend", f"for k = 1:{self.count()}\n{one}\nend",
            f"for k = {self.pick(NAMES)}\n{one}\nz = k;\nend",
            f"for k = 1:3\n{one}\nif {test}, {jump}; end\n{two}\nend",
            f"k{depth} = 0;\nwhile k{depth} < 2\nk{depth}++;\n{one}\nend", f"try\n{one}\ncatch\n{two}\nend",
            f"switch {name}\ncase {{1, 2}}\n{one}\ncase 3\notherwise\n{two}\nend", f"if {test}\n{one}\nreturn\nend",
        ])  # fmt: skip


# It keeps each statement with which the script so far runs, and prints the script's numbers.
JUDGE = r"""
function values = finish(text__)
  file__ = [tempname(pwd()) '.m'];  % a new name, since Octave remembers what it has parsed
  f__ = fopen(file__, 'w'); fputs(f__, text__); fclose(f__); clear f__ text__
  evalc('source(file__)');
  delete(file__);
  values = struct();
  for name__ = setdiff(who()', {'values', 'ans', 'file__'}), values.(name__{1}) = eval(name__{1}); end
end
function text = listed(name, x)
  text = '';
  if isstruct(x) && isscalar(x)
    for field = fieldnames(x)', text = [text listed([name '.' field{1}], x.(field{1}))]; end
  elseif iscell(x)
    for k = 1:numel(x), text = [text listed(sprintf('%s.%d', name, k - 1), x{k})]; end
  elseif isnumeric(x) || islogical(x)
    assert(numel(x) <= 100);
    x = double(full(x));
    words = @(numbers) sprintf('%.15g ', numbers);
    text = sprintf('%s|%s|%s|%s\n', name, words(size(x)), words(real(x)), words(imag(x)));
  end
end
pkg load control
warning('off', 'all');
out = fopen('answers.txt', 'w');
for script = strsplit(fileread('drawn.txt'), "\f")
  [text, kept, numbers] = deal('', [], '');
  statements = strsplit(script{1}, "\v");
  for k = 1:numel(statements)
    try
      numbers = listed('', finish([text statements{k} "\n"]));
      [text, kept] = deal([text statements{k} "\n"], [kept k]);
    end
    if numel(kept) > 8, break; end
  end
  fprintf(out, '%s\n%s\f', sprintf('%d ', kept), numbers);
end
fclose(out);
"""


def judged(seeds):
    drawn = [[STARTS, *(writer.statement() for _ in range(40))] for writer in map(Writer, seeds)]
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "drawn.txt").write_text("\f".join(map("\v".join, drawn)))
        (Path(folder) / "judge.m").write_text(f"1;\n{JUDGE}")
        subprocess.run(["octave-cli", "-q", "judge.m"], cwd=folder, capture_output=True, timeout=30 + len(drawn))
        answers = (Path(folder) / "answers.txt").read_text().split("\f")[:-1]
    for statements, answer in zip(drawn, answers, strict=True):
        kept, *lines = answer.splitlines()
        values = {line.split("|")[0][1:]: [part.strip() for part in line.split("|")[1:]] for line in lines}
        yield {"script": "".join(statements[int(k) - 1] + "\n" for k in kept.split()), "values": values}


if __name__ == "__main__":
    path, first, count = sys.argv[1], *map(int, sys.argv[2:])
    Path(path).write_bytes(gzip.compress(json.dumps(list(judged(range(first, first + count)))).encode(), mtime=0))
