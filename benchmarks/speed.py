"""lmikit beside its peers: python benchmarks/speed.py [PROBLEM ...]. It prints Markdown tables, and the targets."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import psutil

CAP_SECONDS, CAP_BYTES = 90, 12e9
BRIEF, ROUNDS = 0.1, 5  # seconds of lmikit below which all routes take turns, and how often
PYTHON = ["cvxpy+clarabel", "cvxpy+scs", "picos+cvxopt"]
DILATED = ["cvxpy+clarabel/dilated", "cvxpy+scs/dilated", "picos+cvxopt/dilated"]
PROGRAMS = ["sdpa", "csdp"]
PLAN = {
    "chain-10": ["lmikit/dilated", *PYTHON, *DILATED, *PROGRAMS],
    "chain-40": ["lmikit/dilated", *PYTHON, *DILATED, "cvxpy+clarabel-defaults/dilated", *PROGRAMS],
    "geometric-40": [*PYTHON, *PROGRAMS],
    "chain-100": [*PYTHON, *PROGRAMS],
    "chain-200": [],
    **{f"robust-{name}": ["cholesky"] for name in ("HF1", "CM3", "CM4")},
    "ieee39-ring": ["lmikit/diag"],
    **{f"bounded_real-{n}": [PYTHON[0], "lmikit/defaults", "cvxpy+clarabel-defaults"] for n in (3, 4, 5, 6)},
    "lyapunov-60": [*PYTHON, *PROGRAMS],
    "bounded_real-60": [*PYTHON, *PROGRAMS],
    "path-1000": ["cvxpy+clarabel"],
    "path-10000": [],
    "grid-30": [],
}


def measure(problem, route):
    """The result of routes.py; or ``stopped``, with the reason and the seconds until then."""
    command = [sys.executable, str(Path(__file__).with_name("routes.py")), problem, route]
    process, start = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL), time.monotonic()
    while process.poll() is None:
        time.sleep(0.5)
        try:
            family = [process, *process.children(recursive=True)]
            is_large = sum(member.memory_info().rss for member in family) > CAP_BYTES
        except psutil.Error:
            continue
        if is_large or time.monotonic() - start > (600 if route in ("lmikit", "cholesky") else CAP_SECONDS):
            for member in family:
                member.kill()
            process.wait()
            return {"stopped": f"over {CAP_BYTES / 1e9:g} GB" if is_large else f"over {CAP_SECONDS} s"}
    lines = process.stdout.read().splitlines()
    return json.loads(lines[-1]) if lines and process.returncode == 0 else {"stopped": "failed"}


def compare(problem):
    """Each route's median round. A machine's speed drifts within seconds, which one round takes for a difference."""
    rounds = {route: [measure(problem, route)] for route in ["lmikit", *PLAN[problem]]}
    for _ in range(ROUNDS - 1 if rounds["lmikit"][0].get("seconds", BRIEF) < BRIEF else 0):
        for route, results in rounds.items():
            results.append(measure(problem, route))
    return {
        route: sorted(results, key=lambda result: result.get("seconds", CAP_SECONDS))[len(results) // 2]
        for route, results in rounds.items()
    }


def row(route, result, ours):
    if "stopped" in result:
        return f"| {route} | {result['stopped']} | | | |"
    value, ratio = result["value"], result["seconds"] / ours["seconds"]
    answer = (
        "none" if value is None else f"{value:.6g}" + ("" if abs(value / ours["value"] - 1) <= 1e-3 else " (differs)")
    )
    return f"| {route} | {result['seconds']:.3g} | {ratio:.3g} | {round(result['mb']) or ''} | {answer} |"


def targets(results):
    """Each target with what was measured. A peer counts whether or not its answer is right."""

    def speedup(problem, *routes):
        found = results[problem]
        return min(found[r]["seconds"] for r in routes if "seconds" in found.get(r, {})) / found["lmikit"]["seconds"]

    def ours(problem, figure):
        return results[problem]["lmikit"][figure]

    checks = [
        ("40 agents: speed over CVXPY + Clarabel, dilated", ">=", 100, lambda: speedup("chain-40", DILATED[0])),
        ("40 agents: speed over CVXPY + Clarabel, reduced", ">=", 20, lambda: speedup("chain-40", PYTHON[0])),
        ("40 agents: speed over sdpa", ">=", 8, lambda: speedup("chain-40", "sdpa")),
        ("40 agents: MB", "<=", 500, lambda: ours("chain-40", "mb")),
        (
            "common Lyapunov matrix: speed over the fastest Python peer",
            ">=",
            10,
            lambda: speedup("lyapunov-60", *PYTHON),
        ),
        (
            "bounded-real analysis: speed over the fastest Python peer",
            ">=",
            10,
            lambda: speedup("bounded_real-60", *PYTHON),
        ),
        ("40 agents: speed over CVXPY + SCS, reduced", ">=", 3, lambda: speedup("chain-40", PYTHON[1])),
        (
            "200 agents: time / that of 100",
            "<=",
            12,
            lambda: ours("chain-200", "seconds") / ours("chain-100", "seconds"),
        ),
        ("200 agents: MB", "<=", 2000, lambda: ours("chain-200", "mb")),
        *(
            (f"{name}: time / one Cholesky", "<=", most, lambda name=name: 1 / speedup(f"robust-{name}", "cholesky"))
            for name, most in (("HF1", 1), ("CM3", 5), ("CM4", 1))
        ),
        ("ieee39: time of auto / that of diag", "<=", 15, lambda: 1 / speedup("ieee39-ring", "lmikit/diag")),
        (
            "ieee39: bound of auto / that of diag",
            "<=",
            1,
            lambda: ours("ieee39-ring", "value") / results["ieee39-ring"]["lmikit/diag"]["value"],
        ),
        *(
            (
                f"bounded real, {n} states: speed over CVXPY + Clarabel",
                ">=",
                1,
                lambda n=n: speedup(f"bounded_real-{n}", PYTHON[0]),
            )
            for n in (3, 4, 5, 6)
        ),
        ("10 agents: speed over the fastest Python peer", ">=", 1, lambda: speedup("chain-10", *PYTHON, *DILATED)),
        ("path of 1,000: speed over CVXPY + Clarabel", ">=", 3, lambda: speedup("path-1000", PYTHON[0])),
        (
            "path of 10,000: time / that of 1,000",
            "<=",
            15,
            lambda: ours("path-10000", "seconds") / ours("path-1000", "seconds"),
        ),
        ("path of 10,000: MB", "<=", 3000, lambda: ours("path-10000", "mb")),
    ]
    print("| Measure | Target | Measured | Met |\n|---|---|---|---|")
    for name, sign, target, figure in checks:
        try:
            value = figure()
        except (KeyError, ValueError):  # not part of this run
            continue
        is_met = value >= target if sign == ">=" else value <= target
        print(f"| {name} | {sign} {target} | {value:.3g} | {'yes' if is_met else 'NO'} |")


def main(problems):
    results = {}
    for problem in problems:
        if problem.startswith(("robust", "ieee39")) and "LMIKIT_DATA" not in os.environ:
            print(f"{problem} is skipped: LMIKIT_DATA is not set.\n")
            continue
        print(f"{problem}\n\n| Route | Seconds | Ratio to lmikit | Peak MB | Optimum |\n|---|---|---|---|---|")
        found = results[problem] = compare(problem)
        for route, result in found.items():
            print(row(route, result, found["lmikit"]), flush=True)
        print()
    targets(results)


if __name__ == "__main__":
    main(sys.argv[1:] or PLAN)
