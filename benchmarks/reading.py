"""How the time to read a file grows with its size: python benchmarks/reading.py. Ten times is linear."""

import json
import tempfile
import time
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
import tables

import lmikit as lk


def write(path, text):
    path.write_text(text)
    return path


def named_edges(folder, scale):
    names = [f"bus{k}" for k in range(2000 * scale)]
    places = list(range(len(names)))
    unit = {"shape": [len(names)] * 2, "rows": places, "cols": places, "values": [1] * len(names)}
    return write(folder / "p.json", json.dumps({"A": unit, "B": unit, "agents": names, "edges": list(pairwise(names))}))


def many_files(folder, scale):
    for name in ["A", "B", *(f"run{k}" for k in range(400 * scale))]:
        write(folder / f"{name}.csv", "1")
    return folder


def words_in_a_folder(folder, scale):
    return write(many_files(folder, 0) / "log.txt", "done\n" * 10_000 * scale).parent


def many_variables(folder, scale):
    return write(folder / "p.json", json.dumps({"A": 1, "B": 1} | {f"x{k}": 1 for k in range(500 * scale)}))


def long_script(folder, scale):
    steps = "".join(f"x{k + 1} = x{k} + 1; plot(x{k})\n" for k in range(1000 * scale))
    return write(folder / "p.m", f"x0 = 1;\n{steps}A = x{1000 * scale}; B = 1;")


def script_with_errors(folder, scale):
    return write(folder / "p.m", "x = 1 +* 2;\nif y, z = [1 2]; end\n" * 300 * scale + "A = 1; B = 1;")


def written_matrix(folder, scale):
    side = round(150 * scale**0.5)
    rows = (" ".join(map(repr, row)) for row in np.random.default_rng(0).normal(size=(side, side)).tolist())
    return write(folder / "p.m", "A = [" + "\n".join(rows) + f"];\nB = ones({side}, 1);")


def seconds(make, scale):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path, start = make(Path(folder), scale), time.process_time()
        lk.load(path, dt=1)
        return time.process_time() - start


def growth():
    yield "File", "Seconds", "At ten times the size", "Ratio"
    kinds = named_edges, many_files, words_in_a_folder, many_variables, long_script, script_with_errors, written_matrix
    for make in kinds:
        small, large = (min(seconds(make, scale) for _ in range(2)) for scale in (1, 10))
        yield make.__name__.replace("_", " "), f"{small:.2g}", f"{large:.2g}", f"{large / small:.1f}"


if __name__ == "__main__":
    tables.run({"growth": growth}, ())
