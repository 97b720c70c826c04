"""The jobs in examples/jobs beside SciPy: python benchmarks/jobs.py. It prints a Markdown table.

SciPy's Nelder-Mead search goes on from each design's own numbers, among the controllers that meet all goals. So
it tells whether the design is a local optimum.
"""

import contextlib
import io
import runpy
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import scipy.optimize
import tables

import lmikit as lk
from lmikit.control.check.violations import violation
from lmikit.control.design import result_of


def by_scipy(design):
    result = result_of(design)
    request, layout = result.request, result.request.layout
    start = layout.numbers(result.gain)
    sizes = np.maximum(abs(start), 0.1 * abs(start).max())

    def norm(step):
        K = layout.gain(start + sizes * step)
        return (
            np.inf if violation(request, K) else request.objective.reached(request.feedbacks(request.objective, K)[0])
        )

    simplex = np.vstack([0 * start, 0.1 * np.eye(len(start))])
    return scipy.optimize.minimize(
        norm, 0 * start, method="Nelder-Mead", options={"initial_simplex": simplex, "maxfev": 600}
    ).fun


def jobs():
    yield "Job", "Norm", "Over SciPy's", "Seconds"
    for script in sorted((Path(__file__).parent.parent / "examples" / "jobs").resolve().glob("*.py")):
        quiet = contextlib.redirect_stdout(io.StringIO())
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), quiet, mock.patch.object(lk, "plot"):
            design = runpy.run_path(str(script))["design"]
        yield script.stem, f"{design.norm:.5g}", f"{design.norm / by_scipy(design):.4f}", f"{design.seconds:.1f}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tables.run({"jobs": jobs}, ())
