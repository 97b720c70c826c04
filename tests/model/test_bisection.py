import math

import pytest

import lmikit as lk

x = lk.scalar("x")


def below(boundary, doubtful=lambda t: False):
    """Problems that are feasible up to the boundary, and undecided where that is asked."""

    class Doubtful(lk.Problem):
        def solve(self, *_, **__):
            return lk.Solution(lk.Status.UNDECIDED)

    return lambda t: (Doubtful if doubtful(t) else lk.Problem)([x > t, x < boundary])


@pytest.mark.parametrize(("boundary", "ends"), [(1.3, (0, 3)), (-2.5, (-10, 10)), (3e-5, (1e-9, 1e9)), (0, (-1, 2))])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_bracket_holds_the_boundary(boundary, ends, sign):
    lines = []
    found = lk.bisect(lambda t: below(boundary)(sign * t), sign * ends[0], sign * ends[1], progress=lines.append)
    assert (found.status, found.value, len(lines)) == ("optimal", found.bracket[sign < 0], found.solves)
    assert found.bracket[0] <= sign * boundary <= found.bracket[1]
    assert sign * found.value < found.solution[x] < boundary
    assert found.value == pytest.approx(sign * boundary, rel=1e-4, abs=1e-7)


def test_undecided_never_counts_as_infeasible():
    passed = lk.bisect(below(2.2, lambda t: 1 < t < 2 or t == 0), 0, 3)
    assert (passed.status, passed.value) == ("optimal", pytest.approx(2.2, rel=1e-4))
    stuck = lk.bisect(below(1.5, lambda t: 1 < t < 2), 0, 3)
    assert (stuck.status, stuck.bracket) == ("undecided", pytest.approx((1, 2), abs=0.03))
    assert all(1 < t < 2 for t in stuck.undecided)
    assert lk.bisect(below(1.5, lambda t: t > 1), 0, 3).bracket[1] == math.inf


def test_ends_that_are_not_what_they_were_said_to_be():
    none, every = lk.bisect(below(-1), 0, 3), lk.bisect(below(5), 0, 3)
    assert (bool(none), none.status, none.value, none.solution) == (False, "infeasible", None, None)
    assert (every.value, every.bracket, "far end" in every.message) == (3, (3, math.inf), True)


def test_the_time_limit_keeps_what_was_shown(monkeypatch):
    lines = []
    monkeypatch.setattr("lmikit.support.clock.time.monotonic", lambda: len(lines))
    found = lk.bisect(below(1.3), 0, 4, time_limit=4, progress=lines.append)
    assert (found.status, found.bracket, "time limit" in found.message) == ("undecided", (1, 2), True)


@pytest.mark.parametrize("boundary", [1e-3, 7.0, 3e9])
@pytest.mark.parametrize("sign", [1, -1])
def test_it_finds_its_own_far_end(boundary, sign):
    found = lk.bisect(lambda t: below(boundary)(sign * t), 0, sign * math.inf)
    assert (found.status, found.value) == ("optimal", pytest.approx(sign * boundary, rel=1e-4))
    endless = lk.bisect(lambda t: lk.Problem([x > t]), 0, math.inf)
    assert (endless.status, endless.bracket[1], "all the way" in endless.message) == ("undecided", math.inf, True)


@pytest.mark.parametrize("fancied", [0.4, 2.9])
def test_a_wrong_guess_is_never_reported(monkeypatch, fancied):
    built = []
    monkeypatch.setattr("lmikit.model.problems.bisection.guess", lambda *_: built[-1] < fancied)
    found = lk.bisect(lambda t: built.append(t) or below(1.3)(t), 0, 3)
    assert (found.status, found.value) == ("optimal", pytest.approx(1.3, rel=1e-4))
    assert found.bracket[0] < 1.3 <= found.bracket[1]
