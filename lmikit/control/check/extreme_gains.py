"""Tell a gain that is extreme for its plant."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lmikit.control import settings
from lmikit.control.analysis.coordinates import least_pace
from lmikit.control.analysis.effort import fastest
from lmikit.control.analysis.norms import quietly
from lmikit.control.analysis.riccati import decay, lqr_gain, optimal_gain
from lmikit.control.causes import Cause, Reason
from lmikit.control.controllers import StateGain
from lmikit.control.goals.poles import Stability
from lmikit.control.request import Request, Result
from lmikit.control.request.aim import usual
from lmikit.control.systems import Plant, dense_plant, loop_of
from lmikit.support.matrices import Matrix, dense, identity


def _pace(sizes: Matrix) -> float:
    """The spectral radius of a matrix of sizes. It is their largest row sum, in the units that make that least."""
    vector, sizes = np.ones(sizes.shape[0]), sizes / (largest := sizes.max() or 1.0)
    if len(vector) <= 150:
        return float(largest * np.abs(np.linalg.eigvals(dense(sizes))).max())
    growths = []
    for _ in range(200):
        growths.append((vector := sizes @ vector).max() or 1e-300)
        vector /= growths[-1]
    return float(largest * np.exp(np.log(growths[100:]).mean()))


def excess_drive(request: Request, K: Matrix) -> float:
    """By what factor the feedback outweighs the plant's own dynamics. It does not depend on z, on w or on units."""
    form = sp.csr_array if request.is_large else dense
    A, closed = form(request.plant.A), form(loop_of(request.gain_plant, K).A)
    origin = float(request.plant.dt > 0)
    own = abs(A - origin * form(identity(A.shape[0])))
    asked = (abs(origin - region.centre) for region in request.regions[1:])
    pace = max(_pace(own), least_pace(request.plant, request.regions), *asked) or 1.0
    if request.order:  # its states have no units, so only its poles can tell
        return float(np.abs(np.linalg.eigvals(closed) - origin).max()) / pace
    return _pace(own + abs(closed - A)) / pace


def overdrive(design: Result) -> float:
    return excess_drive(design.request, design.gain)


def exceeds(request: Request, K: Matrix, factor: float) -> bool:
    """Whether the gain is this many times the usual one. What a controller gains by integrating does not count."""
    if not (size := request.size_of(K)) > factor:
        return False
    if order := request.order:
        leaky, rate = K.copy(), usual(request).decay
        leaky[-order:, -order:] -= rate * (K[-order:, -order:] if request.plant.dt else np.eye(order))
        size = min(size, request.size_of(leaky))
    return size > factor * usual(request).gain


def largest_factor(request: Request, *, is_near: bool) -> float:
    """The most by which a gain may exceed the usual one, near an optimum or on the way to one of zero.

    State feedback follows an optimum of zero far, unless ``within`` says that a small gain is worth something.
    """
    if is_near:
        return settings.UNUSABLE
    return settings.EXTREME if request.is_output or request.goals.within is not None else settings.UNUSABLE / 10


def is_unusable(design: Result) -> bool:
    """Whether a minimization has run out towards an infinite gain, because z puts no price on it."""
    request = design.request
    is_bound = request.is_large or request.level is not None or request.required != request.stabilizing().required
    factor = largest_factor(request, is_near=design.gap is not None and design.gap < 1)
    return request.has_free_inputs and not is_bound and exceeds(request, design.gain, factor)


def may_run_away(request: Request) -> bool:
    """Tell whether nothing keeps a search for these goals from an infinite gain."""
    if request.is_plain or request.plant.dt or request.is_large or not request.has_norm or request.goals.is_aim:
        return False
    return request.has_free_inputs and all(goal.needs_plant for goal in request.required)  # any other limits the gain


def fastest_sensible(request: Request) -> float | None:
    """Choose a size of a pole at which a search should stop, if it may run away."""
    if not may_run_away(request):
        return None
    views = [dense_plant(goal.views(request.plant, 0)[0]) for goal in request.norms]
    paces = [least_pace(request.plant, request.regions), *(_pace(np.abs(view.A)) for view in views)]
    if (K := optimal_gain(views[0])) is not None:
        paces.append(np.abs(np.linalg.eigvals(views[0].A + views[0].B @ K)).max() / settings.WORTH_SHRINKING)
    return settings.EXTREME * float(max(paces) or 1.0)


def is_too_fast(design: Result, share: float = 1.0) -> bool:
    if not design or (limit := fastest_sensible(design.request)) is None:
        return False
    return bool(
        np.abs(np.linalg.eigvals(dense(loop_of(design.request.gain_plant, design.gain).A))).max() > share * limit
    )


def slowest_decay(request: Request, K: Matrix) -> float:
    return decay(request.feedbacks(Stability(), K)[0][0].loop.A, request.plant.dt)


def wanted_decay(request: Request, K: Matrix) -> float | None:
    """The usual decay, if the gain leaves a pole far slower than both that and the open loop's."""
    plant = request.plant
    poles = np.linalg.eigvals(request.feedbacks(Stability(), K)[0][0].loop.A)
    slowest, others = -request.regions[0].excess(poles).max(), np.abs(poles - bool(plant.dt)).max()
    if slowest > settings.SLUGGISH * max(others, plant.dt or 1.0) or slowest > decay(dense(plant.A), plant.dt) / 2 > 0:
        return None
    return usual(request).decay if slowest < settings.SLUGGISH * usual(request).decay else None


def _sluggishness(design: Result) -> float:
    """Give the factor by which the slowest pole of a controller with states is slower than it should be."""
    request = design.request
    if not request.order or request.is_large:
        return 1.0
    wanted = usual(request).decay if request.goals.is_aim else wanted_decay(request, design.gain)
    return max((wanted or 0.0) / slowest_decay(request, design.gain), 1.0)


def strains(one: Result, other: Result) -> list[float]:
    """Measure how hard two controllers for one request are on the machine: by their gains, and by their poles.

    The gains count only if a small one was asked for, or if one of them is large for the plant.
    """
    request, goals = one.request, one.request.goals
    drives = [max(overdrive(each) / settings.WORTH_SHRINKING, 1.0) for each in (one, other)]
    is_asked = goals.within is not None or request.level is not None or not request.has_norm
    sizes = [request.size_of(each.gain) if is_asked or max(drives) > 1 else 1.0 for each in (one, other)]
    sizes = sizes if max(sizes) < np.inf else [1.0, 1.0]
    return [size * drive * _sluggishness(each) for size, drive, each in zip(sizes, drives, (one, other), strict=True)]


def is_extreme(design: Result) -> bool:
    """Tell whether a gain is extreme. Some plants cannot be stabilized gently, so it is also held against LQR's."""
    plant = design.request.plant
    if exceeds(design.request, design.gain, settings.HUGE):
        return True
    if (drive := overdrive(design)) <= settings.EXTREME:
        return False
    n, m = plant.B.shape
    with suppress(np.linalg.LinAlgError), quietly():
        plain = Plant(dense(plant.A), dense(plant.B), C=np.eye(n + m, n), D=np.eye(n + m, m, -n), dt=plant.dt)
        bare = replace(design.request, plants=(plain,), controller=StateGain(None)).keeping()
        return drive > settings.WORTH_SHRINKING * excess_drive(bare, lqr_gain(plain))
    return True


def with_warning(design: Result, advice: Cause | None = None) -> Result:
    request, within = design.request, design.request.goals.within
    if not design or (request.is_large and (request.order or overdrive(design) <= settings.EXTREME)):
        return design
    if request.is_large:
        return design.with_remark(Reason.EXTREME_LARGE(size=request.size_of(design.gain)), Reason.SET_LIMIT())
    if request.order and not request.is_plain and wanted_decay(request, design.gain) is not None:
        design = design.with_remark(Reason.SLUGGISH(distance=slowest_decay(request, design.gain)))
    findings = [Reason.INFINITE_GAIN()] if design.takes_infinite_gain else []
    if is_extreme(design):
        pole = fastest(np.linalg.eigvals(dense(loop_of(request.gain_plant, design.gain).A)), request.plant.dt)
        findings.append(Reason.EXTREME(size=request.size_of(design.gain), pole=pole))
    if advice is None and (not request.has_norm or request.level is not None):
        advice = Reason.ASK_LESS()
    advice = advice or Reason.GIVE_UP_BOUND(within="within=0.01" if (within or 0.0) < 0.01 else "a larger within")
    return design.with_remark(*findings, advice) if findings else design
