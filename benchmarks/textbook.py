"""Verdicts on LMIs typed from a textbook: python benchmarks/textbook.py [SECTION ...]. It prints Markdown tables.

The plants are those of COMPleib, from the folder LMIKIT_DATA. An optimum is right if it is within 0.1%.
"""

import json
import sys
import time
from collections import Counter

import numpy as np
import spelling
import tables
import textbook_lmis
import work
from joblib import Parallel, delayed
from textbook_cases import cases

import lmikit as lk

TOOLS = {"lmikit": lk, "CVXPY + Clarabel": spelling}
GRADES = ("right", "undecided", "wrong")
STATES, ROBUST_STATES, PEER_STATES = 30, 130, 30


def grade(solution, answer):
    if solution.status == "undecided":
        return "undecided"
    if isinstance(answer, bool):
        return "right" if solution.status == ("optimal" if answer else "infeasible") else "wrong"
    return "right" if solution.status == "optimal" and abs(solution.objective / answer - 1) <= 1e-3 else "wrong"


def graded(path, decades):
    results = []
    for case in cases(path, decades):
        for name, tool in TOOLS.items():
            result = grade(case.lmi(tool, *case.data).solve(), case.answer)
            results.append((case.kind, name, result))
            if tool is lk and result != "right":
                print(f"{result}: {case.kind} on {path.stem}", file=sys.stderr)
    return results


def suite(decades):
    yield "Problem", *(f"{name}: {', '.join(GRADES)}" for name in TOOLS)
    results = [row for rows in Parallel(-1)(delayed(graded)(p, decades) for p in work.compleib(STATES)) for row in rows]
    counts = Counter(results) + Counter(("All", *row[1:]) for row in results)
    for kind in dict.fromkeys(kind for kind, _, _ in counts):
        yield kind, *(", ".join(str(counts[kind, name, each]) for each in GRADES) for name in TOOLS)


def given():
    return suite(0)


def random():
    return suite(4)


def robust():
    yield "Plant", "States", "Published optimum", "lmikit", "Seconds", "CVXPY + Clarabel", "Seconds"
    published = json.loads(work.data("compleib", "robust-lqr.json").read_text())
    for path in work.compleib(ROBUST_STATES):
        if path.stem in published:
            A, B, optimum, cells = np.load(path)["A"], np.load(path)["B"], published[path.stem]["optimum"], []
            for tool in TOOLS.values():
                if tool is lk or len(A) <= PEER_STATES:
                    start, options = time.perf_counter(), {"tolerance": 1e-4} if len(A) > PEER_STATES else {}
                    solution = textbook_lmis.robust_lqr(tool, A, B).solve(**options)
                    cells += [grade(solution, optimum), f"{time.perf_counter() - start:.2f}"]
            yield path.stem, len(A), optimum, *cells, *["not run", ""] * (len(cells) == 2)


SECTIONS = {section.__name__: section for section in (given, random, robust)}

if __name__ == "__main__":
    tables.run(SECTIONS, SECTIONS)
