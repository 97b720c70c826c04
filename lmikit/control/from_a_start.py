"""A design that searches on from the user's own controller."""

from dataclasses import replace

from lmikit.control import settings
from lmikit.control.causes import Reason
from lmikit.control.convex.central import with_lower_bound
from lmikit.control.convex.given_gain import certify_gain
from lmikit.control.request import Request, Result, Run
from lmikit.control.request.aim import request_for_aim
from lmikit.control.stages import run_stages
from lmikit.control.systems import Controller
from lmikit.control.tuning.multistart import with_idle_states
from lmikit.control.tuning.refinement import refine_design


def from_a_start(request: Request, run: Run, start: Controller) -> Result:
    """The result is never worse than a start that meets the goals. One that does not may still lead to some."""
    K, starts = start.gain, []
    if (order := len(start.A)) < request.order:
        starts = [with_idle_states(request, K, order, 1e-2, seed) for seed in range(3)]
        K = with_idle_states(request, K, order, 0.0)
    if not (given := certify_gain(request, K, run)):
        aim = request if request.has_norm else request_for_aim(request, is_rough=False)
        found = with_lower_bound(Result.undecided(aim, Reason.NOT_FOUND()), run)
        found = refine_design(found, run.for_helper(settings.HALF_TIME), True, [*starts, K])
        found = certify_gain(request, found.gain, run) if found and aim is not request else found
        return replace(found, refined=True).with_origin(Reason.BY_SEARCH()) if found else run_stages(request, run, True)
    found = refine_design(given := replace(with_lower_bound(given, run), refined=True), run, True, starts)
    is_worse = request.goals.within is None and (found.norm or 0.0) > (given.norm or 0.0)
    if found is given or is_worse:
        return given.with_origin(Reason.AS_STARTED())
    return found.with_origin(Reason.FROM_START(norm=given.norm))
