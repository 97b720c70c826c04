"""LMIs from papers, beside CVXPY + Clarabel: python benchmarks/research.py [PREFIX ...]. It prints a Markdown table.

Each side runs in its own process, on one thread. Times are CPU seconds, with the building of the model.
"""

import math
import multiprocessing
import os
import resource
import sys
import time
import warnings
from collections import Counter

import numpy as np
from research_lmis import CASES
from research_lmis.tools import Cvxpy, CvxpyParameters, Lmikit, Undecided
from threadpoolctl import threadpool_limits

SECONDS, MEMORY = 45, 5 * 2**30


def graded(case, kind):
    """A bisection that is undecided must still hold the reference in its bracket."""
    start, slack = time.process_time(), case.tolerance * abs(case.reference)
    try:
        try:
            value = case.model(kind())
        finally:
            seconds = time.process_time() - start
        value = value() if callable(value) else value
    except Undecided as doubt:
        if math.isnan(value := doubt.guess) or abs(value - case.reference) > slack:
            is_sound = doubt.bracket[0] - slack <= case.reference <= doubt.bracket[1] + slack
            return "undecided" if is_sound else "wrong", seconds
    return "right" if abs(value - case.reference) <= slack else "wrong", seconds


def in_a_process(case, kind):
    def work():
        for limit, amount in (resource.RLIMIT_CPU, SECONDS), (resource.RLIMIT_AS, MEMORY), (resource.RLIMIT_CORE, 0):
            resource.setrlimit(limit, (amount, amount))
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # Clarabel panics in some cases
        P = (tool := kind()).sym(12)
        tool.minimize([P >> np.eye(12)], tool.trace(P))  # keeps imports out of the times
        sender.send(graded(case, kind))

    receiver, sender = multiprocessing.Pipe(duplex=False)
    (process := multiprocessing.get_context("fork").Process(target=work, daemon=True)).start()
    sender.close()
    try:
        return receiver.recv()
    except EOFError:
        return "over a limit", math.nan
    finally:
        process.join()


def spread(ratios):
    return f"{np.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f}, {len(ratios)} cases)" if ratios else "-"


def main(prefixes):
    print(
        "| Case | lmikit | Seconds | CVXPY + Clarabel | Seconds | Ratio | Ratio to Parameters |",
        "|---" * 7 + "|",
        sep="\n",
    )
    counts, ratios, in_loops = {Lmikit: Counter(), Cvxpy: Counter()}, [], []
    for name in (name for name in CASES if name.startswith(tuple(prefixes) or "")):
        case = CASES[name]()
        (ours, seconds), *peers = (
            in_a_process(case, kind) for kind in (*counts, CvxpyParameters)[: 2 + case.parametric]
        )
        counts[Lmikit][ours] += 1
        counts[Cvxpy][peers[0][0]] += 1
        cells = ["", ""]
        for k, (grade, theirs) in enumerate(peers):
            if ours == grade == "right":
                (ratios, in_loops)[k].append(seconds / theirs)
                cells[k] = f"{seconds / theirs:.2f}"
        print(
            f"| {name} | {ours} | {seconds:.3g} | {peers[0][0]} | {peers[0][1]:.3g} | {' | '.join(cells)} |", flush=True
        )
    print(f"\nlmikit: {dict(counts[Lmikit])}. CVXPY + Clarabel: {dict(counts[Cvxpy])}.")
    print(f"Median ratio: {spread(ratios)}. To Parameters: {spread(in_loops)}.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    os.environ.update(RAYON_NUM_THREADS="1", RUST_BACKTRACE="0")
    with threadpool_limits(1):
        main(sys.argv[1:])
