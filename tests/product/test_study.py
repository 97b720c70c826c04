"""Tables and maps."""

import os
import time

import numpy as np
import pytest
from matplotlib.figure import Figure

import lmikit as lk


def stable(A):
    P = lk.symmetric("P", len(A))
    return lk.Problem(lk.strict([lk.bmat([[P, A @ P], ["*", P]]) >> 0]))


@pytest.mark.parametrize("seed", range(3))
def test_a_map_agrees_with_the_poles(seed):
    (first, second), axis = np.random.default_rng(seed).normal(size=(2, 3, 3)), np.linspace(-1, 1, 9)
    found = lk.study(
        {"stable": lambda a, b: stable(a * first + b * second)}, grid={"a": axis, "b": axis[1:]}, workers=1
    )
    radii = np.array([[abs(np.linalg.eigvals(a * first + b * second)).max() for b in axis[1:]] for a in axis])
    assert np.array_equal(found.statuses["stable"], np.where(radii < 1, "optimal", "infeasible"))
    assert np.isnan(found.objectives["stable"]).all()
    assert str(found).split()[-3:-1] == [
        str((found.statuses["stable"] == kind).sum()) for kind in str(found).split()[1:3]
    ]
    assert lk.plot.study(found, Figure()).axes[0].get_xlabel() == "a"


def test_recalled_answers_decide_nothing_across_the_edge():
    sizes = [0.9, 1 - 1e-5, 1 + 1e-5, 1.1, 1 + 1e-5, 1 - 1e-5]
    rotation = np.array([[0.6, 0.8], [-0.8, 0.6]])
    found = lk.study([stable], [size * rotation for size in sizes], workers=1)
    assert found.statuses["stable"].tolist() == ["optimal" if size < 1 else "infeasible" for size in sizes]


@pytest.mark.slow
def test_a_case_that_raises_dies_or_hangs_loses_no_other():
    def fragile(x):
        return {1: lambda: 1 / 0, 2: lambda: os._exit(1), 3: lambda: time.sleep(60)}.get(
            x, lambda: stable(np.eye(1) / 2)
        )()

    lines = []
    found = lk.study([fragile], range(34), workers=2, time_limit=0.5, progress=lines.append)
    assert found.statuses["fragile"].tolist() == ["optimal", "error", "error", "undecided", *["optimal"] * 30]
    assert "fragile failed with ZeroDivisionError" in str(found)
    assert "died" in found.messages["fragile"][2]
    assert len(lines) == 34


def test_each_kind_of_result_and_its_table():
    t = lk.scalar("t")
    functions = {
        "problem_1": lambda x: lk.Problem([t >= x], minimize=t),
        "solution": lambda x: lk.Problem([t >= x], minimize=t).solve(),
        "bisection": lambda x: lk.bisect(lambda s: lk.Problem([t > s, t < x]), 0, 9),
        "design": lambda x: lk.synthesize(lk.Plant([[0]], [[0]], [[1]], [[x]], dt=1), objective="h2"),
    }
    found = lk.study(functions, {"50% & $more": 2, "[b]": 3}, workers=1)
    for values in found.objectives.values():
        assert values == pytest.approx([2, 3], rel=1e-3)
    assert r"50\% \& \$more & 2 & 2 & 2 & 2 \\" in found.to_latex(3)
    assert r"problem\_1" in found.to_latex()
    assert len(lk.plot.study(found, Figure()).axes[0].lines) == 4


@pytest.mark.parametrize(
    ("words", "arguments"),
    [
        ("either cases", {}),
        ("at least one value", {"cases": []}),
        ("The axis a", {"grid": {"a": 1}}),
        ("either cases", {"cases": [1], "grid": {"a": [1]}}),
    ],
)
def test_bad_input(words, arguments):
    with pytest.raises(lk.InputError, match=words):
        lk.study([stable], **arguments)
