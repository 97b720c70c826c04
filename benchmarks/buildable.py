"""Moderate gains and output feedback on COMPleib: python benchmarks/buildable.py [SECTION ...].

It prints Markdown tables, and names each plant that falls short on standard error. Each design runs on one core.
"""

import json
import sys

import numpy as np
import references
import tables
import work
from joblib import Parallel, delayed

import lmikit as lk

HINFSTRUCT = {"AC15": 15.2, "HE4": 22.8, "HF2D11": 7.72e4, "DLR2": 4.01e3}  # from Guo et al., NeurIPS 2023
SECONDS = 15


def each(function, paths):
    """The results that are not None, by plant."""
    results = Parallel(-1, batch_size=1)(delayed(function)(path) for path in paths)
    return {path.stem: result for path, result in zip(paths, results, strict=True) if result is not None}


def passing(results, test):
    for name in (name for name, result in results.items() if not test(result)):
        print(f"{name}: {np.round(results[name], 4)}", file=sys.stderr)
    return f"{sum(map(test, results.values()))} of {len(results)}"


def against_riccati(path):
    """The norm over the optimum, the gain over the central one, and the gain without ``within`` over that with it."""
    plant = lk.load(path)[0]
    if plant.dt or not plant.has_norm or np.linalg.matrix_rank(plant.D) < plant.inputs:
        return None
    optimum = references.least_level(lambda gamma: references.central_gain(plant, gamma) is not None)
    if not 1e-6 < optimum < 1e12 or (central := references.central_gain(plant, 1.01 * optimum)) is None:
        return None
    design, default = lk.synthesize(plant, within=0.01), lk.synthesize(plant)
    if not (design and default):
        return np.inf, np.inf, np.inf, design.seconds
    return (
        design.norm / optimum,
        design.gain_norm / np.linalg.norm(central, 2),
        default.gain_norm / design.gain_norm,
        design.seconds,
    )


def within():
    yield (
        "Norm within 1.1%, and gain at most 1.5 times the central one",
        "Median gain over the central one",
        "Median default gain over that with within=0.01",
        "Median seconds",
    )
    results = each(against_riccati, work.compleib(30))
    medians = np.median(list(results.values()), axis=0)
    yield (
        passing(results, lambda result: result[0] <= 1.011 and result[1] <= 1.5),
        *(f"{value:.2f}" for value in medians[1:]),
    )


def static_norm(path):
    design = lk.synthesize(lk.load(path)[0], feedback="output", refine=True, time_limit=SECONDS)
    return design.norm or np.inf, design.seconds


def static():
    yield "At most 1% above HIFOO", "More than 1% below it", "Median seconds"
    theirs = json.loads(work.data("compleib", "hifoo.json").read_text())
    found = each(static_norm, [path for path in work.compleib(21) if path.stem in theirs])
    ratios = {name: norm / theirs[name] for name, (norm, _) in found.items()}
    seconds = np.median([seconds for _, seconds in found.values()])
    yield passing(ratios, lambda ratio: ratio <= 1.01), sum(ratio < 0.99 for ratio in ratios.values()), f"{seconds:.1f}"


def hinfstruct():
    yield "Plant", "hinfstruct", "lmikit", "Seconds"
    for name, (norm, seconds) in each(
        static_norm, [work.data("compleib", f"{name}.npz") for name in HINFSTRUCT]
    ).items():
        yield name, f"{HINFSTRUCT[name]:g}", f"{norm:.5g}", f"{seconds:.1f}"


def over_the_optimum(path):
    plant = lk.load(path)[0]
    if not plant.has_norm or (optimum := references.hinf_output_optimum(plant)) is None:
        return None
    design = lk.synthesize(plant, feedback="output", order="full", within=0.01)
    return (design.norm or np.inf) / optimum, design.seconds


def full():
    yield "Within 1.1% of the Riccati optimum", "Largest ratio", "Median seconds"
    results = each(over_the_optimum, work.compleib(10))
    ratios, seconds = np.transpose(list(results.values()))
    yield passing(results, lambda result: result[0] <= 1.011), f"{ratios.max():.4f}", f"{np.median(seconds):.1f}"


SECTIONS = {section.__name__: section for section in (within, static, hinfstruct, full)}

if __name__ == "__main__":
    tables.run(SECTIONS, SECTIONS)
