"""Time one route on one problem, in a process of its own: python routes.py PROBLEM ROUTE prints one line of JSON.

Every route aims for a relative gap of 1e-4, so that answers agree to 0.1% and no peer works for unused digits.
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

import peers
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


def prepare(problem, route, folder):
    """A function without arguments that builds the model, solves it and returns the optimum."""
    (kind, size), (name, _, form) = problem.split("-"), route.partition("/")
    if kind in HAND_WRITTEN:
        function, data = HAND_WRITTEN[kind][0], HAND_WRITTEN[kind][1](int(size))
        if name in LAYERS:
            return lambda: getattr(peers, function)(LAYERS[name](), *data)
        if name == "lmikit":
            return lambda: getattr(work, function)(*data).solve(tolerance=TOLERANCE).objective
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


def time_factorizations(spent):
    """Add up the seconds inside LAPACK's Cholesky of the Schur complement, and note the largest one."""
    from lmikit_backends.cvxopt.newton import lapack

    def timed(function):
        def call(matrix, **options):
            start, result = time.perf_counter(), function(matrix, **options)
            spent["cholesky"] += time.perf_counter() - start
            spent["schur_mb"] = max(spent["schur_mb"], matrix.nbytes / 1e6)
            return result

        return call

    lapack.spotrf, lapack.dpotrf = timed(lapack.spotrf), timed(lapack.dpotrf)


def main(problem, route):
    warnings.simplefilter("ignore")
    spent, times = {"cholesky": 0.0, "schur_mb": 0.0}, []
    with tempfile.TemporaryDirectory() as folder:
        prepare(problem.split("-")[0].replace("geometric", "chain") + "-4", route, Path(folder))()
        run = prepare(problem, route, Path(folder))
        if route == "lmikit":
            time_factorizations(spent)
        while not times or (times[0] < 5 and (len(times) < 5 or sum(times) < 4)):
            start, value = time.perf_counter(), run()
            times.append(time.perf_counter() - start)
    peak = 0 if route in ("csdp", "sdpa") else resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    spent["cholesky"] /= len(times)
    print(json.dumps({"value": value, "seconds": statistics.median(times), "mb": peak * 1024 / 1e6, **spent}))


if __name__ == "__main__":
    main(*sys.argv[1:])
