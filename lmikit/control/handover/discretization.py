"""Carry a continuous design over to a sample time, and certify it on the sampled plant."""

import math
from collections.abc import Iterator
from dataclasses import replace
from enum import Enum

import numpy as np
import scipy.sparse as sp

from lmikit.control.analysis.norms import quietly
from lmikit.control.causes import Cause
from lmikit.control.controllers import Shaped
from lmikit.control.controllers.pid import PID
from lmikit.control.convex.given_gain import certify_gain
from lmikit.control.execute import execute
from lmikit.control.methods import GIVEN
from lmikit.control.plan import Wishes
from lmikit.control.request import DesignStatus, Request, Result, Run
from lmikit.control.request.given import with_controller
from lmikit.control.systems import Controller
from lmikit.control.systems.sampling import sampled
from lmikit.errors import InputError, TooLargeError
from lmikit.support.matrices import Matrix, Sparse, dense

MILD_LOSS = 1.1  # the factor on the norm that a recommended sample time may cost
MOST_TRIALS, MOST_SEARCHES = 90, 3  # of shorter sample times. One that leaves the loop unstable costs little


class Words(Enum):
    STATIC = "The continuous design's gain is kept, and its input is held for dt={dt:g}."
    TUSTIN = "The continuous controller is sampled at dt={dt:g} by Tustin's rule."
    HOLD = "The continuous controller is sampled at dt={dt:g} with its signals held."
    RETUNED = "At dt={dt:g}, the continuous controller would miss a goal, so a search has moved on from it."
    H2 = "With w held between samples, an H2 norm is about √dt times the continuous one, and so is each level."
    VERTICES = "The certificate is for the polytope of the sampled vertices."
    TOO_LONG = "The sample time dt={dt:g} is too long for this controller."
    LOSS = "Sampling raises the norm by {percent:.3g}%."
    WOULD_DO = "With dt={dt:g}, it is certified."
    WOULD_BE_MILD = "With dt={dt:g}, it raises the norm by less than 10%."
    NONE_WOULD = "No shorter sample time was found that would do. Design for plant.discretize(dt) instead."
    OVERFLOW = "The plant cannot be sampled at that time: {reason}"


def _sampled_request(request: Request, dt: float) -> Request:
    plants = tuple(plant.discretize(dt) for plant in request.plants)
    objective, *required = (goal.sampled(dt).for_plant(plants[0]) for goal in (request.objective, *request.required))
    goals = replace(request.goals, objective=objective, required=tuple(required))  # type: ignore[arg-type]
    method = request.method if request.method.is_built_in else replace(GIVEN, lyapunov=request.method.lyapunov)
    box = request.box and request.box.discretize(dt)
    return Request(plants, request.controller, goals, method, box)


def _as_pid(request: Request, own: Controller) -> Sparse:
    """With each state scaled so that the entries which the layout fixes have their values."""
    layout = request.layout
    fixed = Controller.of_gain(layout.sparse_gain(np.zeros(layout.count)), layout.order, own.dt)
    out, ours = (fixed.C * fixed.C).sum(axis=0), (own.C * fixed.C).sum(axis=0)
    into, theirs = (fixed.B * fixed.B).sum(axis=1), (own.B * fixed.B).sum(axis=1)
    t = np.where(out != 0, ours, into) / np.where(out != 0, out, theirs)
    scaled = replace(own, B=sp.diags_array(t) @ own.B, C=own.C @ sp.diags_array(1 / t))
    return layout.sparse_gain(layout.numbers(scaled.gain))


def _carried(old: Request, K: Matrix, new: Request) -> Iterator[tuple[Words, Request, Matrix]]:
    """The controller by each rule, with the request that has its structure."""
    if not old.order:
        yield Words.STATIC, new, K
        return
    own, kind, dt = Controller.of_gain(sp.csr_array(K), old.order, 0.0), new.controller, new.plant.dt
    # Where u reaches y directly, Tustin's rule would close an algebraic loop.
    for rule in (Words.HOLD,) if old.is_output and abs(old.plant.Dyu).sum() else (Words.TUSTIN, Words.HOLD):
        found = Controller(*sampled(own.loop[:4], dt, is_tustin=rule is Words.TUSTIN), dt)
        if isinstance(kind, Shaped) and not isinstance(kind.shape, PID):  # its ties between entries do not carry over
            plain = new.with_static_gain()
            yield (
                rule,
                *with_controller(
                    plain, found if new.is_large else Controller.of_gain(dense(found.gain), old.order, dt)
                ),
            )
        else:
            gain = _as_pid(new, found) if isinstance(kind, Shaped) else found.gain
            yield rule, new, gain if new.is_large else dense(gain)


class _Sampler:
    def __init__(self, design: Result, run: Run) -> None:
        self.design, self.run = design, run

    def loss(self, found: Result) -> float:
        """The factor on the norm, in the terms of the continuous one."""
        scale = math.sqrt(found.request.plant.dt) if found.request.objective.name == "h2" else 1.0
        return (found.norm or 0.0) / scale / self.design.norm if self.design.norm else 1.0

    def bare(self, dt: float) -> tuple[Result, Request, Words]:
        """The better of the rules, certified for no more than stability and its norm; and the whole request."""
        trials = []
        for rule, request, K in _carried(
            self.design.request, self.design.gain, _sampled_request(self.design.request, dt)
        ):
            trials.append((certify_gain(request.minimizing().keeping(), K, self.run), request, rule))
        return min(trials, key=lambda trial: (not trial[0], trial[0].norm or 0.0))

    def whole(self, bare: Result, request: Request, rule: Words) -> Result:
        """A stable loop that only misses a goal is the start of a search. A design often meets its goals narrowly."""
        facts = {"dt": request.plant.dt}
        if not bare:
            return replace(bare, request=request)
        is_all = not request.required and request.level is None
        found = replace(bare, request=request) if is_all else certify_gain(request, bare.gain, self.run)
        if found:
            return found.preceded_by(Cause(rule, facts))
        if request.controller != self.design.request.controller:
            return found
        start = Controller.of_gain(bare.gain, request.order, request.plant.dt)
        searched = execute(request, Wishes(refine=True, start=start), self.run)
        return searched.with_origin(Cause(Words.RETUNED, facts)) if searched else found

    def shorter(self, dt: float, *, is_proven: bool) -> float | None:
        """The longest round time below this one that costs little. For stability alone, the next below the longest."""
        times = (
            float(f"{digit}e{power}") for power in range(math.ceil(math.log10(dt)), -300, -1) for digit in (5, 2, 1)
        )
        searches, has_room = 0, self.design.request.has_norm
        for time, _ in zip((time for time in times if time < dt), range(MOST_TRIALS), strict=False):
            try:
                trial = self.bare(time)
            except (InputError, TooLargeError, np.linalg.LinAlgError):
                continue
            if trial[0] and self.loss(trial[0]) < MILD_LOSS and has_room:
                if not is_proven or self.whole(*trial):
                    return time
                searches += 1
            has_room = has_room or bool(trial[0])
            if searches >= MOST_SEARCHES or self.run.clock.expired:
                break
        return None


def discretized(design: Result, dt: float, run: Run) -> Result:
    request, sampler = design.request, _Sampler(design, run)
    if request.box is not None:
        request.box.discretize(dt)  # it raises where that cannot be exact
    with quietly():
        try:
            found = sampler.whole(*sampler.bare(dt))
        except (InputError, TooLargeError, np.linalg.LinAlgError) as error:
            found = Result.undecided(request, Cause(Words.OVERFLOW, {"reason": error}))
        if not found:
            time = sampler.shorter(dt, is_proven=True)
            advice = Cause(Words.WOULD_DO if time else Words.NONE_WOULD, {"dt": time})
            is_refuted = found.status == DesignStatus.INFEASIBLE and time
            return found.preceded_by(*[Cause(Words.TOO_LONG, {"dt": dt})] * bool(is_refuted)).with_remark(advice)
        remarks = [Cause(Words.H2, {})] * any(goal.name == "h2" for goal in request.norms)
        remarks += [Cause(Words.VERTICES, {})] * (len(request.plants) > 1 and request.box is None)
        if (loss := sampler.loss(found)) >= MILD_LOSS:
            remarks.append(Cause(Words.LOSS, {"percent": 100 * (loss - 1)}))
            time = sampler.shorter(dt, is_proven=False)
            remarks += [Cause(Words.WOULD_BE_MILD, {"dt": time})] * bool(time)
    return replace(found, gap=None).with_remark(*remarks)
