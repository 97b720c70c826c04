"""Tell a PI design that will not remove an offset. A norm does not see a lasting error, so it may hardly integrate."""

import numpy as np

from lmikit.control.analysis.effort import without_integrators
from lmikit.control.analysis.spectra import poles_of
from lmikit.control.causes import Reason
from lmikit.control.controllers import Shaped
from lmikit.control.controllers.pid import PID
from lmikit.control.goals.tracking import UNAIDED
from lmikit.control.request import Request, Result
from lmikit.control.systems import Plant, loop_of
from lmikit.control.systems.regions import as_rates
from lmikit.support.matrices import Array, dense

IDLE = 20  # times the slowest time constant of the loop without its integrals


def _decay(plant: Plant, K: Array) -> float:
    """Give the rate of the slowest pole that is not on the boundary."""
    rates = -as_rates(poles_of(loop_of(plant, K).A), plant.dt > 0).real / (plant.dt or 1.0)
    return float(rates[np.abs(rates) > 1e-13 * np.abs(rates).max()].min(initial=np.inf))


def _time_to_settle(request: Request, K: Array) -> float | None:
    """Give the slowest time constant, if the integrals make it far longer than it is without them."""
    bare = request.controller.around(request.plant, request.order - request.integrators)
    rate, other = (
        _decay(request.gain_plant, K),
        _decay(bare, without_integrators(K, request.order, request.integrators)),
    )
    return 1 / rate if 0 < IDLE * rate < other else None


def with_offsets(design: Result) -> Result:
    request, kind = design.request, design.request.controller
    if not (design and isinstance(kind, Shaped) and isinstance(kind.shape, PID)):
        return design
    signals = int((request.graph.gain_pattern.sum(axis=0) > 0).sum())
    if not request.setpoints and request.integrators < signals:
        return design.with_remark(Reason.FEW_INTEGRALS(count=request.integrators, signals=signals))
    time = None if request.is_large else _time_to_settle(request, dense(design.gain))
    settling = request.tracking and request.tracking.settling
    if time is None or time < UNAIDED * (settling or 0.0):
        return design
    advice = "lk.Poles(decay_rate=...) beside lk.Tracking" if settling else "lk.Tracking(settling=...)"
    return design.with_remark(Reason.IDLE_INTEGRALS(time=time, advice=advice))
