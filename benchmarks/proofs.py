"""Proof files: python benchmarks/proofs.py [SECTION ...]. It prints Markdown tables.

The plants are those of COMPleib, from the folder LMIKIT_DATA. The checker runs as a reviewer would run it.
"""

import json
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import tables
import work
from joblib import Parallel, delayed

import lmikit as lk
from lmikit import verify

STATES, SECONDS = 60, 20
DESIGNS = {
    "State feedback, H∞": {"objective": "hinf"},
    "State feedback, H2": {"objective": "h2"},
    "State feedback, stability": {"objective": "stabilize"},
    "Full order, H∞": {"objective": "hinf", "feedback": "output", "order": "full"},
    "Full order, H2": {"objective": "h2", "feedback": "output", "order": "full"},
}


def checked(result):
    """The seconds of the check, or None if the file is missing, refused, or leaves out a claim of a design."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            path = result.save_proof(Path(folder) / "proof.json")
        except lk.LmikitError:
            return None
        start = time.perf_counter()
        run = subprocess.run([sys.executable, "-I", "-S", verify.__file__, path], capture_output=True, check=False)
        seconds, statement = time.perf_counter() - start, json.loads(path.read_text())["statement"]
        return None if run.returncode or ("plants" in statement and statement["not_covered"]) else seconds


def of_plant(path, name):
    try:
        design = lk.synthesize(lk.load(path)[0], time_limit=SECONDS, **DESIGNS[name])
    except lk.InputError:
        return []
    found = [checked(design)] if design else []
    if None in found:
        print(f"no proof: {name} on {path.stem}", file=sys.stderr)
    return found


def compleib():
    yield "Design", "Certified", "Proven exactly", "Seconds of the check"
    for name in DESIGNS:
        found = [
            each
            for own in Parallel(-1)(delayed(of_plant)(path, name) for path in work.compleib(STATES))
            for each in own
        ]
        seconds = [each for each in found if each is not None]
        yield name, len(found), len(seconds), spread(seconds)


def spread(values):
    return f"{np.median(values):.2f} ({min(values):.2f} to {max(values):.2f})"


def with_rows(rows, seed):
    """Results whose largest inequality has so many rows."""
    random = np.random.default_rng(seed)
    for objective, states, dt in ("hinf", rows - 10, 0), ("hinf", rows // 2, 1), ("h2", rows, 0), ("h2", rows, 1):
        A = random.normal(size=(states, states)) / np.sqrt(states)
        B, Bw, C = random.normal(size=(states, 5)), random.normal(size=(states, rows - states or 10)), A[:10]
        plant = lk.Plant(A / 2 if dt else A - 1.5 * np.eye(states), B, Bw, C, dt=dt)
        yield lk.certify(plant, None, -1e-3 / states * B.T, objective=objective)


def rows():
    yield "Rows", "Seconds of the check"
    for count in (50, 100, 200):
        yield count, spread([checked(each) for seed in range(2) for each in with_rows(count, seed)])


if __name__ == "__main__":
    tables.run({"compleib": compleib, "rows": rows}, {"compleib"})
