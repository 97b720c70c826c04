"""How good the answers are: python benchmarks/quality.py [SECTION ...]. It prints Markdown tables.

The sections sdplib, compleib, published and ieee39 read third-party data from the folder LMIKIT_DATA.
"""

import json
import subprocess
import tempfile
import time
from pathlib import Path
from unittest import mock

import networkx as nx
import numpy as np
import references
import tables
import work
from work import data

import lmikit as lk

CASES = Path(__file__).parent.parent / "tests" / "data" / "cases"
THIRD_PARTY = ("sdplib", "compleib", "published", "ieee39")


def cases():
    yield "Form", "Right to 0.1%", "Largest relative error"
    for form in ("reduced", "dilated"):
        errors = []
        for path in sorted(CASES.glob("*.json")):
            for method, expected in json.loads(path.read_text())["reference"].items():
                if form == "reduced" or method.startswith("clique"):
                    design = lk.synthesize(*lk.load(path), method=method, form=form)
                    is_number = design and expected != "infeasible"
                    errors.append(abs(design.bound / expected - 1) if is_number else float(design.status != expected))
        yield form, f"{sum(error <= 1e-3 for error in errors)} of {len(errors)}", f"{max(errors):.1e}"


def sdplib():
    yield "Problem", "Relative error, or status", "Seconds", "csdp, seconds", "Ratio to csdp"
    lk.Problem([lk.scalar("warm up") >= 1]).solve()
    for name, expected in json.loads(data("sdplib", "optima.json").read_text()).items():
        path, start = data("sdplib", f"{name}.dat-s"), time.perf_counter()
        solution, ours = lk.read_sdpa(path).solve(), time.perf_counter() - start
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            subprocess.run(["csdp", path], cwd=folder, capture_output=True)
            theirs = time.perf_counter() - start
        answer = solution.status if solution.objective is None else f"{abs(solution.objective / expected - 1):.0e}"
        yield name, answer, f"{ours:.3f}", f"{theirs:.3f}", f"{ours / theirs:.1f}"


def compleib():
    yield "Route", "Within 0.1% of the Riccati optimum", "Largest relative error", "Seconds in all"
    plants = {path.stem: lk.load(path)[0] for path in work.compleib(30)}
    optima = {name: optimum for name, plant in plants.items() if (optimum := references.h2_optimum(plant))}

    def by_lmi(plant):
        return np.sqrt(lk.formulate(plant, objective="h2").problem.solve().objective or 0)

    for route, solve in (("lk.synthesize", lambda p: lk.synthesize(p, objective="h2").bound), ("The LMI", by_lmi)):
        start = time.perf_counter()
        errors = [abs(solve(plants[name]) / optimum - 1) for name, optimum in optima.items()]
        right, seconds = sum(error <= 1e-3 for error in errors), time.perf_counter() - start
        yield route, f"{right} of {len(errors)}", f"{max(errors):.1e}", f"{seconds:.1f}"


def published():
    yield "Plant", "Published H2 norm", "Refined", "Centralized optimum", "Seconds"
    for name, norm in (("pendula3", 6.647489), ("microgrid5_scaled", 16.415641), ("microgrid5_stiff", 17.48789)):
        design = lk.synthesize(*lk.load(data("plants", f"zheng_{name}.npz")), objective="h2", refine=True)
        yield name, norm, f"{design.norm:.6g}", f"{design.lower_bound:.6g}", f"{design.seconds:.1f}"


def ieee39():
    yield "Graph", "Edges", "Certified H2 bound", "Centralized optimum", "Above it", "Seconds"
    plant, sizes = lk.load(data("plants", "ieee39.npz"))
    for name, graph in (
        ("none", nx.empty_graph(10)),
        ("star around generator 10", nx.star_graph([9, *range(9)])),
        ("ring", nx.cycle_graph(10)),
    ):
        network = lk.Network(graph, sizes.state_sizes, sizes.input_sizes)
        design = lk.synthesize(plant, network, objective="h2", method="diag", refine=True)
        excess = f"{design.bound / design.lower_bound - 1:.1%}"
        yield (
            name,
            len(network.edges),
            f"{design.bound:.6g}",
            f"{design.lower_bound:.6g}",
            excess,
            f"{design.seconds:.0f}",
        )


def refinement():
    yield "Case", "Norm of clique_ext", "refine=True", "Seconds", "Alternating", "Seconds", "Centralized optimum"
    for name in ("hard-fast-sampled-1", "hard-fast-sampled-2", "chain-stable-1", "ring", "wheel"):
        convex, direct, alternating = (
            lk.synthesize(*lk.load(CASES / f"{name}.json"), method="clique_ext", refine=how)
            for how in (False, True, "alternating")
        )
        searches = [
            cell
            for d in (direct, alternating)
            for cell in (f"{d.norm:.5g} ({d.norm / convex.norm - 1:+.0%})", f"{d.seconds:.1f}")
        ]
        yield name, f"{convex.norm:.5g}", *searches, f"{direct.lower_bound:.5g}"


def sparsity():
    yield "Case", "γ with a dense Q", "With a sparse Q", "Split by neighbourhoods"
    problems = {name: work.design_problem(name) for name in ("path-10", "path-40", "grid-6", "grid-9")}
    problems |= {name: lk.load(CASES / f"{name}.json") for name in ("chain-stable-1", "chain-stable-2")}
    for name, problem in problems.items():
        dense, sparse = (
            lk.synthesize(*problem, method="clique_ext", lyapunov=kind).bound for kind in ("dense", "sparse")
        )
        with mock.patch("lmikit.lowering.solving.planning.OUT_OF_REACH", 0):
            split = lk.synthesize(*problem, method="clique_ext", lyapunov="sparse", backend="clarabel")
        restricted = f"{split.bound / dense - 1:+.2%}" if "neighbourhoods" in split.message else "not used"
        yield name, f"{dense:.5g}", f"{sparse / dense - 1:+.2%}", restricted


SECTIONS = {f.__name__: f for f in (cases, sdplib, compleib, published, ieee39, refinement, sparsity)}

if __name__ == "__main__":
    tables.run(SECTIONS, THIRD_PARTY)
