"""Large networks: python benchmarks/large.py [SECTION ...]. Each design runs in a process of its own."""

import contextlib
import multiprocessing
import os
import resource
import statistics
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import networks
import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse as sp
import speed
import tables

import lmikit as lk

SEEDS = range(5)


def _measured(function, *arguments):
    return {**function(*arguments), "mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6}


def apart(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, function, *arguments).result()


def refined(family, count, seed=0, objective="h2", time_limit=None):
    plant, network = getattr(networks, family)(count, seed=seed)
    start = time.perf_counter()
    options = {"lyapunov": "dense" if family == "machines" else "sparse", "time_limit": time_limit}
    design = lk.synthesize(plant, network, objective=objective, refine=True, **options)
    assert design, design.message
    return {
        "seconds": time.perf_counter() - start,
        "norm": design.norm,
        "bound": design.bound,
        "gain": design.gain_norm,
    }


def squaring(F, W):
    """Σ FᵏWFᵏᵀ without the entries below 1e-8, or None if it diverges."""
    for _ in range(30):
        W, F = W + F @ W @ F.T, F @ F
        for M in (W, F):
            M.data[np.abs(M.data) < 1e-8] = 0
            M.eliminate_zeros()
        if not F.nnz or np.abs(F.data).max() > 1e4:
            return None if F.nnz else W
    return None


def plain_descent(count, seed):
    """The peer: SciPy's L-BFGS on sparse Gramians, from a spring and a damper at each mass. It proves nothing."""
    plant = networks.masses(count, seed=seed)[0]
    A, B, Bw, C, D = (sp.csr_array(getattr(plant, name)) for name in ("A", "B", "Bw", "C", "D"))
    rows, cols = sp.kron(sp.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(count, count)), [[1, 1]]).nonzero()

    def cost(values):
        K = sp.csr_array((values, (rows, cols)), shape=B.T.shape)
        F, Z = A + B @ K, C + D @ K
        if (W := squaring(F, Bw @ Bw.T)) is None:
            return 1e12, np.zeros_like(values)
        P = squaring(sp.csr_array(F.T), sp.csr_array(Z.T @ Z))
        return (Z @ W @ Z.T).trace(), 2 * sp.csr_array((D.T @ Z + B.T @ P @ F) @ W)[rows, cols]

    start, first = time.perf_counter(), np.where(cols // 2 == rows, -1.0, 0.0)
    found = scipy.optimize.minimize(cost, first, jac=True, method="L-BFGS-B", options={"ftol": 1e-6})
    return {"seconds": time.perf_counter() - start, "norm": np.sqrt(found.fun)}


def spread(values, form=".3g"):
    values = list(values)
    return f"{statistics.median(values):{form}} ({min(values):{form}} to {max(values):{form}})"


def slack(result):
    return result["bound"] / result["norm"] - 1


def chains():
    yield "Measure", "Target", "Median and range"
    ours = [apart(refined, "masses", 1000, seed) for seed in range(3)]
    pairs = [(own, apart(plain_descent, 1000, seed)) for seed, own in enumerate(ours)]
    yield "1,000 masses: seconds", "", spread(own["seconds"] for own in ours)
    yield "Time / that of L-BFGS", "≤ 1", spread((own["seconds"] / peer["seconds"] for own, peer in pairs), ".2f")
    yield "Norm above that of L-BFGS", "≤ 0.2%", spread((own["norm"] / peer["norm"] - 1 for own, peer in pairs), ".4%")
    yield "Bound above the norm", "≤ 0.2%", spread(map(slack, ours), ".3%")
    long = [apart(refined, "masses", 10_000, seed) for seed in range(3)]
    ratios = (large["seconds"] / small["seconds"] for small, large in zip(ours, long, strict=True))
    yield "10,000 masses: time / that of 1,000", "≤ 15", spread(ratios)
    yield "Peak MB", "≤ 3,000", spread((own["mb"] for own in long), ".0f")
    yield "Bound above the norm", "", spread(map(slack, long), ".3%")


def platoons():
    yield "Vehicles", "Objective", "Time limit", "Seconds", "Peak MB", "Norm", "Bound above it", "Gain"
    for count, objective, limit in ((200, "h2", None), (2000, "h2", None), (200, "hinf", 50), (2000, "hinf", 150)):
        own = apart(refined, "platoon", count, 0, objective, limit)
        figures = f"{own['seconds']:.3g}", round(own["mb"]), f"{own['norm']:.5g}", f"{slack(own):.3%}"
        yield count, objective, f"{limit} s" if limit else "none", *figures, f"{own['gain']:.3g}"


def cut_lqr(plant, network):
    A, B, Bw, C, D = (sp.csr_array(getattr(plant, name)).toarray() for name in ("A", "B", "Bw", "C", "D"))
    P = scipy.linalg.solve_continuous_are(A, B, C.T @ C, D.T @ D)
    K = -np.linalg.solve(D.T @ D, B.T @ P) * np.kron(np.eye(len(network.graph)), [[1, 1]])
    if np.linalg.eigvals(A + B @ K).real.max() >= 0:
        return np.inf
    return np.sqrt(
        np.trace((C + D @ K) @ scipy.linalg.solve_continuous_lyapunov(A + B @ K, -Bw @ Bw.T) @ (C + D @ K).T)
    )


def dense():
    yield "States", "Seed", "Seconds", "Peak MB", "Norm", "Cut LQR", "Bound above the norm"
    for count, seed in ((250, 0), (250, 1), (250, 2), (500, 0)):
        own, peer = apart(refined, "machines", count, seed, "h2", 120), cut_lqr(*networks.machines(count, seed))
        figures = f"{own['seconds']:.3g}", round(own["mb"]), f"{own['norm']:.5g}", f"{peer:.5g}"
        yield 2 * count, seed, *figures, f"{slack(own):.3%}"


def groups():
    yield (
        "Groups",
        "lmikit, seconds",
        "CVXPY + SCS, seconds",
        "Ratio, with the target 5",
        "Distance of SCS's optimum from the bound",
    )
    for name, kind in (("Even", "chain"), ("Uneven", "uneven")):
        pairs = [[speed.measure(f"{kind}-100-{seed}", route) for route in ("lmikit", "cvxpy+scs")] for seed in SEEDS]
        times = [(own["seconds"], peer.get("seconds", speed.CAP_SECONDS)) for own, peer in pairs]
        errors = (abs(peer["value"] / own["value"] - 1) for own, peer in pairs if "value" in peer)
        yield name, *map(spread, zip(*times, strict=True)), spread(b / a for a, b in times), spread(errors, ".3%")


@contextlib.contextmanager
def one_core_free():
    others = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(os.cpu_count() - 1)]
    try:
        yield
    finally:
        for other in others:
            other.kill()
            other.wait()


def threads():
    yield "Problem", "One thread, seconds", "All threads, seconds", "Ratio"
    with one_core_free():
        for problem in ("uneven-100-0", "uneven-100-3", "chain-40", "lyapunov-60"):
            times = []
            for count in (1, os.cpu_count()):
                os.environ["OPENBLAS_NUM_THREADS"] = str(count)
                times.append(speed.measure(problem, "lmikit")["seconds"])
            yield problem, *(f"{seconds:.3g}" for seconds in times), f"{times[1] / times[0]:.2f}"


if __name__ == "__main__":
    tables.run({section.__name__: section for section in (chains, platoons, dense, groups, threads)}, ())
