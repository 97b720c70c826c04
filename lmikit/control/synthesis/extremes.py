"""Tell a gain that is extreme for its plant."""

import numpy as np

from lmikit.control.analysis.effort import fastest, gain_size
from lmikit.control.synthesis.coordinates import even_out
from lmikit.control.synthesis.result import Result
from lmikit.control.systems.feedback import loop_of
from lmikit.support.matrices import dense

WORTH_SHRINKING = 10.0
EXTREME = 100.0


def overdrive(design: Result) -> float:
    """By what factor the feedback outweighs the plant's own dynamics, in units that even the plant out."""
    request = design.request
    coordinates = even_out(request.plant, request.regions)
    A, closed = dense(request.plant.A), dense(loop_of(request.gain_plant, design.gain).A)
    n, scales, origin = len(A), coordinates.T.diagonal(), float(request.plant.dt > 0)
    own = float(np.linalg.norm((A - origin * np.eye(n)) * scales / scales[:, None], 2))
    pace = max(own, 0.0 if origin else coordinates.rate, *(abs(origin - r.centre) for r in request.regions[1:])) or 1.0
    if request.controller_states:  # its states have no units, so only its poles can tell
        return float(np.abs(np.linalg.eigvals(closed) - origin).max()) / pace
    return float(np.linalg.norm((closed - A) * scales / scales[:, None], 2)) / pace


def with_warning(design: Result, advice: str | None = None) -> Result:
    request = design.request
    if not design or request.is_large:
        return design
    is_extreme = overdrive(design) > EXTREME
    if not is_extreme and not design.takes_infinite_gain:
        return design
    size = gain_size(design.gain, request.controller_states, request.plant.dt)
    pole = fastest(np.linalg.eigvals(dense(loop_of(request.gain_plant, design.gain).A)), request.plant.dt)
    finding = f"A gain of {size:.3g} with a pole at {pole:.3g} is extreme for this plant."
    if design.takes_infinite_gain:
        finding = (
            f"The optimum takes a far larger gain, perhaps an infinite one. {finding if is_extreme else ''}".strip()
        )
    if advice is not None:
        return design.with_remark(f"{finding} {advice}")
    if request.objective == "stabilize" or (request.objective == "hinf" and request.gamma is not None):
        return design.with_remark(f"{finding} Ask for less, or set gain_limit; within needs a norm to minimize.")
    share = "within=0.01" if request.within is None or request.within < 0.01 else "a larger within"
    return design.with_remark(
        f"{finding} For a smaller one, give up some of the bound with {share}, or set gain_limit."
    )
