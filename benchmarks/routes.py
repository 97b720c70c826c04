"""Time one route on one problem, in a process of its own: python routes.py PROBLEM ROUTE prints one line of JSON.

Every route aims for a relative gap of 1e-4, so that answers agree to 0.1% and no peer works for unused digits.
A design by lmikit keeps its own tolerance, which is 6e-4 from 700 unknowns on.
Imports and a warm-up on a tiny problem are not timed. A route that takes under 5 s is repeated, for the median.
"""

import json
import re
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import peers
import scipy.linalg
import textbook_lmis
import work

import lmikit as lk

TOLERANCE = 1e-4
CLARABEL = {"tol_gap_rel": TOLERANCE, "tol_gap_abs": TOLERANCE, "tol_feas": 1e-5}
LAYERS = {
    "cvxpy+clarabel": lambda: peers.Cvxpy("CLARABEL", **CLARABEL),
    "cvxpy+clarabel-defaults": lambda: peers.Cvxpy("CLARABEL"),
    "cvxpy+scs": lambda: peers.Cvxpy("SCS", eps=TOLERANCE),
    "picos+cvxopt": lambda: peers.Picos(rel_ipm_opt_tol=TOLERANCE, rel_prim_fsb_tol=1e-5, rel_dual_fsb_tol=1e-5),
}
HAND_WRITTEN = {
    "lyapunov": ("common_lyapunov", lambda n: (work.stable_matrices(3, n),)),
    "bounded_real": ("bounded_real", work.stable_system),
}


def program(name, problem, folder):
    """A function that runs sdpa or csdp on our export. Writing the file is not timed."""
    problem.export(folder / "p.dat-s")
    (folder / "param.csdp").write_text(f"objtol={TOLERANCE}\naxtol=1e-5\natytol=1e-5\n")
    values = [100, TOLERANCE, 10, 2, -1e30, 1e30, 0.1, 0.2, 0.9, 1e-5, "%+.8e", "NOPRINT", "NOPRINT", "%+.8e"]
    (folder / "param").write_text("".join(f"{value} ;\n" for value in values))
    command = (
        ["csdp", "p.dat-s"]
        if name == "csdp"
        else ["sdpa", "-ds", "p.dat-s", "-o", "out", "-p", "param", "-numThreads", "2"]
    )

    def run():
        log = subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout
        return float(re.search(r"(?:Dual objective value:|objValPrimal =) (\S+)", log)[1])

    return run


def cholesky(count):
    """A function that factors a matrix of this size in double precision. The work does not depend on the entries.

    OpenBLAS crashes on a threaded factorization of the largest size, so that one is done in two steps of the same work.
    """
    half, lapack, blas = count // 2 if count > 15_000 else count, scipy.linalg.lapack, scipy.linalg.blas
    first, side, last = (np.full(s, 1e-6, order="F") for s in ((half, half), (half, count - half), (count - half,) * 2))

    def factor(block):
        np.fill_diagonal(block, 1.0)
        assert lapack.dpotrf(block, overwrite_a=1, clean=0)[1] == 0

    def run():
        factor(first)
        if half < count:
            blas.dtrsm(1.0, first, side, trans_a=1, overwrite_b=1)
            factor(blas.dsyrk(-1.0, side, 1.0, last, trans=1, overwrite_c=1))

    return run


def robust_lqr(name, route):
    arrays = np.load(work.data("compleib", f"{name}.npz"))
    A, B = arrays["A"], arrays["B"]
    if route == "cholesky":
        return cholesky(len(A) * (len(A) + 1) // 2 + B.shape[1])
    return lambda: textbook_lmis.robust_lqr(lk, A, B).solve(tolerance=TOLERANCE).objective


def prepare(problem, route, folder):
    """A function without arguments that builds the model, solves it and returns the optimum."""
    (kind, size, *_), (name, _, form) = problem.split("-"), route.partition("/")
    if kind == "robust":
        return robust_lqr(size, route)
    if kind == "ieee39":
        plant, network = work.grid_on_a_ring()
        return lambda: lk.synthesize(plant, network, objective="h2", method=form or "auto").bound
    if kind in HAND_WRITTEN:
        function, data = HAND_WRITTEN[kind][0], HAND_WRITTEN[kind][1](int(size))
        if name in LAYERS:
            return lambda: getattr(peers, function)(LAYERS[name](), *data)
        if name == "lmikit":
            options = {} if form == "defaults" else {"tolerance": TOLERANCE}
            return lambda: getattr(work, function)(*data).solve(**options).objective
        return program(name, getattr(work, function)(*data), folder)

    plant, network = work.design_problem(problem)
    is_sparse, graph = kind in ("path", "grid"), network.graph
    options = {"method": "clique_ext", "form": form or "reduced", "lyapunov": "sparse" if is_sparse else "dense"}
    if name == "lmikit":
        return lambda: lk.synthesize(plant, lk.Network(graph), **options).bound
    if name in LAYERS and is_sparse:
        return lambda: peers.reduced(LAYERS[name](), plant, network, abs(plant.A))
    if name in LAYERS:
        return lambda: getattr(peers, options["form"])(LAYERS[name](), plant, network)
    return program(name, lk.formulate(plant, network, **options).problem, folder)


def warm_up(problem, route, folder):
    kind = problem.split("-")[0]
    if kind in ("robust", "ieee39"):
        kind, route = "chain", "lmikit"
    prepare(f"{kind.replace('geometric', 'chain')}-4", route, folder)()


def main(problem, route):
    warnings.simplefilter("ignore")
    times = []
    with tempfile.TemporaryDirectory() as folder:
        warm_up(problem, route, Path(folder))
        run = prepare(problem, route, Path(folder))
        while not times or (times[0] < 5 and (len(times) < 5 or sum(times) < 4)):
            start, value = time.perf_counter(), run()
            times.append(time.perf_counter() - start)
    peak = 0 if route in ("csdp", "sdpa") else resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps({"value": value, "seconds": statistics.median(times), "mb": peak * 1024 / 1e6}))


if __name__ == "__main__":
    main(*sys.argv[1:])
