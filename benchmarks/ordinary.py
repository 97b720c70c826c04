"""Designs for ordinary plants: python benchmarks/ordinary.py [SECTION ...]. SEEDS in the environment lists the seeds.

The truths are the plants' construction, LQR and SLICOT. Each plant that falls short is named on standard error.
"""

import os
import sys
import time
import warnings

import control
import networkx as nx
import numpy as np
import ordinary_plants as plants
import tables
import work

import lmikit as lk

SEEDS = [int(seed) for seed in os.environ.get("SEEDS", "0 1 2").split()]
FULL = {"feedback": "output", "order": "full"}


def count(name, passes):
    for number in np.flatnonzero(~np.array(passes, bool)):
        print(f"{name} {number} falls short", file=sys.stderr)
    return f"{sum(map(bool, passes))} of {len(passes)}"


def spread(values):
    return f"{np.median(values):.3g} ({min(values):.3g} to {max(values):.3g})"


def diagnoses():
    yield "Seed", "Controllable chains that get a controller", "Dead modes that are named"
    for seed in SEEDS:
        random, alive, dead = np.random.default_rng(seed), [], []
        for number in range(120):
            data = plants.chain(random)
            alive += [lk.synthesize(lk.Plant(**data), objective=each, **FULL) for each in ("stabilize", "hinf")]
            if number % 4 == 0:
                design = lk.synthesize(lk.Plant(*plants.with_a_dead_mode(random, data["A"], data["B"]), dt=0))
                dead.append(design.diagnosis and design.diagnosis.cause == "unstabilizable")
        yield seed, count("chain", alive), count("dead mode", dead)


def gain_row(name, systems):
    ratios = [(lk.synthesize(*each).gain_norm or np.inf) / plants.lqr_size(each[0]) for each in systems]
    return name, count(name, [ratio <= 100 for ratio in ratios]), spread(ratios)


def gains():
    yield "Plants", "At most 100 times the gain of LQR", "Gain over that of LQR"
    if "LMIKIT_DATA" in os.environ:
        published = [lk.load(path)[0] for path in work.compleib(12)]
        published = [(lk.Plant(p.A, p.B, C=p.Cy, dt=0),) for p in published if not p.dt]
        yield gain_row("COMPleib", [each for each in published if has_lqr(each[0])])
    randoms = [np.random.default_rng(seed) for seed in SEEDS]
    chains = [plants.chain(random) for random in randoms for _ in range(40)]
    yield gain_row("Chains", [(lk.Plant(each["A"], each["B"], C=each["C"], dt=0),) for each in chains])
    rows = [plants.coupled_chains(random) for random in randoms for _ in range(20)]
    rows = [(plant, lk.Network(nx.path_graph(len(sizes)), sizes, 1)) for plant, sizes in rows]
    yield gain_row("Networks", rows)
    yield gain_row("Sampled networks", [(plant.discretize(0.05), network) for plant, network in rows])


def has_lqr(plant):
    try:
        return plants.lqr_size(plant) < np.inf
    except (ArithmeticError, ValueError):
        return False


def loops():
    yield "Seed", "Within 2.2% of SLICOT, and no pole ten times as fast", "Fastest pole over SLICOT's"
    for seed in SEEDS:
        random, passes, speeds = np.random.default_rng(seed), [], []
        for P in (plants.mixed_sensitivity(random) for _ in range(40)):
            if (reference := plants.best_level(P)) is not None:
                design = lk.synthesize(lk.Plant.from_statespace(P, controls=1, measurements=1), within=0.02, **FULL)
                speeds.append((design.fastest_pole or np.inf) / reference[1])
                passes.append(speeds[-1] <= 10 and control.linfnorm(design.closed_loop())[0] <= 1.022 * reference[0])
        yield seed, count("loop", passes), spread(speeds)


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def speed():
    yield "States", "Objective", "Seconds", "Time over python-control's", "Norm over python-control's"
    for n in (5, 20, 50):
        for objective, peer in (("hinf", lambda *given: control.hinfsyn(*given)[0]), ("h2", control.h2syn)):
            rows, k = [], 1 + n // 5
            for random in map(np.random.default_rng, range(5)):
                A, B, Cy = random.normal(size=(n, n)) / n**0.5 - 0.8 * np.eye(n), *random.normal(size=(2, n, k))
                D = np.zeros((n + 2 * k, n + 2 * k))
                D[n:, n:] = np.roll(np.eye(2 * k), k, 0)  # u has a price, and y has noise
                P = control.ss(A, np.hstack([np.eye(n, n + k), B]), np.vstack([np.eye(n + k, n), Cy.T]), D)
                plant = lk.Plant.from_statespace(P, controls=k, measurements=k)
                (theirs, seconds), ours = timed(peer, P, k, k), lk.synthesize(plant, objective=objective, **FULL)
                norm = control.norm(P.lft(theirs), 2) if objective == "h2" else control.linfnorm(P.lft(theirs))[0]
                rows.append((ours.seconds, ours.seconds / seconds, ours.norm / norm))
            seconds, slowness, ratios = np.transpose(rows)
            yield n, objective, f"{np.median(seconds):.2g}", spread(slowness), f"at most {ratios.max():.4f}"


SECTIONS = {section.__name__: section for section in (diagnoses, gains, loops, speed)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tables.run(SECTIONS, ())
