"""The search for the scalar ε of a slack method in continuous time.

The bound falls from that of the limit G = Q about as √ε, until 1/ε meets the fastest poles, and then rises steeply. So
the search starts there. Each solve also gives the slope, and the tangents tell how much is left to gain.
"""

from dataclasses import replace

import numpy as np

from lmikit.control import settings
from lmikit.control.analysis.norms import h2_norm
from lmikit.control.causes import Reason
from lmikit.control.check.extreme_gains import overdrive
from lmikit.control.convex.formulation import has_room_for_goals, lmi_kind
from lmikit.control.convex.lqr import centralized_gain
from lmikit.control.convex.minimization import minimize, rank
from lmikit.control.convex.stabilization import stabilize
from lmikit.control.request import DesignStatus, Request, Result, Run
from lmikit.control.systems import loop_of
from lmikit.control.templates.vertex import Setup
from lmikit.support.clock import Clock
from lmikit.support.matrices import Matrix, dense

EPSILONS = (1e-1, 1e-2, 1.0, 1e-3, 1e1, 1e-4, 1e2)  # in units of the closed loop's time scale
MOST_SOLVES = 8
MOST_UNDECIDED = 4  # each has been through all retries, and the trouble is then seldom that of ε
STRIDE = 3.0


def first_epsilon(request: Request, setup: Setup) -> float:
    if request.is_large:
        return EPSILONS[0]
    fastest = max(np.abs(np.linalg.eigvals(dense(plant.A))).max() for plant in request.gain_plants)
    return float(np.clip(setup.coordinates.rate / (fastest or 1e-300), 1e-6, 0.3))


def _is_centralized_optimum(design: Result) -> bool:
    """Tell whether a design reaches the H2 norm of LQR, so that slack has nothing to gain."""
    request = design.request
    if (
        not design
        or request.objective.name != "h2"
        or request.is_large
        or request.is_output
        or not request.objective.is_plain
    ):
        return False
    K = centralized_gain(request.plant)
    least = 0.0 if K is None else h2_norm(loop_of(request.plant, K).dense())
    return (design.bound or np.inf) <= (1 + settings.ACCURACY) * least


def _between(low: tuple[float, float, float], high: tuple[float, float, float]) -> tuple[float, float]:
    """Interpolate two triples (ε, bound, slope in log ε). Give the best ε, and the least bound that tangents allow."""
    (a, fa, da), (b, fb, db), width = low, high, np.log(high[0] / low[0])
    mean = da + db - 3 * (fb - fa) / width
    root = np.sqrt(mean**2 - da * db)
    share = 1 - (db + root - mean) / (db - da + 2 * root)
    crossing = np.clip((fb - db - fa + da) / (da / a - db / b), a, b)
    return float(a * np.exp(np.clip(share, 0.2, 0.8) * width)), float(fa + da * (crossing / a - 1))


def _proposal(tried: dict[float, Result], limit: Result) -> tuple[float, float]:
    """Choose the next ε, and estimate the least bound that any may give."""
    best = min(tried, key=lambda epsilon: rank(tried[epsilon]))
    bound, slope = tried[best].bound or 0.0, tried[best].slope
    below, above = max((e for e in tried if e < best), default=None), min((e for e in tried if e > best), default=None)
    if slope is None:  # without a dual, the wider side is tried
        left, right = below or best / 100, above or best * 100
        return float(np.sqrt(best * (left if best / left >= right / best else right))), bound * (right / left < 4)
    if (other := above if slope < 0 else below) is None:
        if slope < 0:
            return best * STRIDE, bound + slope * np.log(STRIDE)
        excess = bound / limit.bound - 1 if limit and limit.bound else 0.0
        return best / (10 if excess > 0 else STRIDE), 0.0 if excess > 0.05 else bound - slope
    rival = tried[other]
    if rival.slope is None or rival.slope * slope >= 0 or (rival.bound or 0.0) > 2 * bound:
        return float(np.sqrt(best * other)), bound - abs(slope * np.log(other / best))
    low, high = sorted([(best, bound, slope), (other, rival.bound or 0.0, rival.slope)])
    return _between(low, high)


class _Search:
    """The designs for the limit G = Q, and for each value of ε that was tried."""

    def __init__(self, request: Request, setup: Setup, run: Run, gain: Matrix | None) -> None:
        self.request, self.setup, self.run, self.gain = request, setup, run, gain
        self.limit, self.tried = self._solve(None, is_optional=run.is_optional), dict[float, Result]()

    def _solve(self, epsilon: float | None, *, is_optional: bool) -> Result:
        solve = minimize if self.request.has_norm else stabilize
        setup, run = replace(self.setup, epsilon=epsilon), replace(self.run, is_optional=is_optional)
        return solve(self.request, setup, run, self.gain)

    @property
    def designs(self) -> list[Result]:
        return [self.limit, *self.tried.values()]

    @property
    def any_will_do(self) -> bool:
        return not self.request.has_norm or self.request.level is not None

    def is_settled_by_the_limit(self) -> bool:
        request, limit = self.request, self.limit
        # One Lyapunov matrix serves any number of pole regions without loss (Chilali and Gahinet, 1996).
        is_single = not request.has_several_requirements or (not request.has_norm and len(request.plants) == 1)
        is_full = request.method.is_built_in and len(lmi_kind(request).groups(request)) == 1
        if is_full and is_single and not request.is_output:
            return True
        if not limit or self.any_will_do:
            return bool(limit)
        is_gentle = request.goals.is_aim and (request.is_large or overdrive(limit) < settings.WORTH_SHRINKING)
        return is_gentle or _is_centralized_optimum(limit)

    def find_a_design(self) -> Result | None:
        """Try values of ε until one gives a design. Give the failure if neither they nor the limit do."""
        first, clock = first_epsilon(self.request, self.setup), self.run.clock
        for epsilon in [first / 10**k for k in (0, 1, 2, 4)] if self.limit else dict.fromkeys([first, *EPSILONS]):
            self.tried[epsilon] = self._solve(epsilon, is_optional=bool(self.limit))
            undecided = [each for each in self.designs if each.status == DesignStatus.UNDECIDED]
            if self.tried[epsilon] or len(undecided) >= MOST_UNDECIDED or clock.expired:
                break
        if any(self.designs):
            return None
        if undecided or clock.expired:
            return undecided[0] if undecided else Result.out_of_time(self.request)
        verdict = next((each for each in self.tried.values() if each.diagnosis is not None), self.limit)
        return verdict.with_remark(Reason.EACH_EPSILON(count=len(self.tried)))

    def best(self) -> Result:
        """Follow the slopes in ε for as long as they promise enough."""
        request = self.request
        worthwhile = settings.SLOW_EPSILON_GAIN if request.plant.states >= settings.SLOW_SOLVES else settings.ACCURACY
        worthwhile = settings.AIM_EPSILON_GAIN if request.goals.is_aim else worthwhile
        for _ in range(MOST_SOLVES if any(self.tried.values()) and not self.any_will_do else 0):
            epsilon, least = _proposal(self.tried, self.limit)
            if least >= (1 - worthwhile) * (min(self.designs, key=rank).bound or 0.0) or self.run.clock.expired:
                break
            self.tried[epsilon] = self._solve(epsilon, is_optional=True)
        return min(self.designs, key=rank)


def search_epsilon(request: Request, setup: Setup, run: Run, gain: Matrix | None, *, is_brief: bool = False) -> Result:
    """Find the best design over ε. If the search ``is_brief``, it ends at once where the limit G = Q has none."""
    clock = Clock()
    search = _Search(request, setup, run, gain)
    if search.is_settled_by_the_limit():
        return search.limit
    if is_brief and not search.limit:
        return Result.undecided(request, Reason.LIMIT_INFEASIBLE(method=request.method.name))
    if not run.clock.allows(clock.elapsed):
        return search.limit or Result.out_of_time(request)
    failure = search.find_a_design()
    return search.best() if failure is None else failure


def lmi_design(request: Request, run: Run, gain: Matrix | None = None, *, is_brief: bool = False) -> Result:
    """Solve the method's LMI, over ε if it has one. With a ``gain``, find the best certificate of that gain."""
    run = run.saving(request.dense_states, settings.CHECK_WORK[request.objective.name])
    if not run.affords(request.dense_states, settings.LOWERING_WORK * request.lmi_count):
        return Result.out_of_time(request)
    if not has_room_for_goals(request):
        return Result.undecided(request, Reason.TOO_MANY_LMIS(count=request.lmi_count))
    setup = Setup(lmi_kind(request).coordinates(request, gain), squared=True)
    if not request.plant.dt and request.method.slack:
        return search_epsilon(request, setup, run, gain, is_brief=is_brief)
    return (minimize if request.has_norm else stabilize)(request, setup, run, gain)
