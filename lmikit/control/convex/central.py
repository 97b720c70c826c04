"""The centralized design from Riccati equations: a controller of full order, or a gain on all states.

A regular problem gets the central controller of its level. Where that does not exist, or is far faster than the plant,
each input gets a small price and each measurement a little noise. The penalty then goes from large to small, and the
gentlest controller that meets the level is taken.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmikit.control import settings
from lmikit.control.analysis.coordinates import Coordinates, by_response
from lmikit.control.analysis.effort import gain_size
from lmikit.control.analysis.games import Channels, Game, central_controller, central_gain
from lmikit.control.analysis.marginal import discounted
from lmikit.control.analysis.norms import norm_of, quietly
from lmikit.control.analysis.optimum import least_norm
from lmikit.control.analysis.riccati import decay
from lmikit.control.causes import Reason
from lmikit.control.check.certificate import certify
from lmikit.control.check.diagnosis import below_the_optimum
from lmikit.control.check.extreme_gains import exceeds, excess_drive, largest_factor, slowest_decay, wanted_decay
from lmikit.control.check.violations import violation
from lmikit.control.claims import Hints
from lmikit.control.goals.goal import Goals
from lmikit.control.goals.norm import Norm
from lmikit.control.methods import METHODS
from lmikit.control.request import Request, Result, Run
from lmikit.control.request.aim import state_weights
from lmikit.control.systems import Plant, dense_plant
from lmikit.control.systems.feedback import augment, loop_of, realized_gain
from lmikit.support.matrices import Array, dense

PENALTIES = tuple(10 ** np.arange(1, -12.1, -0.5))  # for a balanced plant
DETERRENTS = tuple(10 ** np.arange(14, 1, -0.5))  # larger ones, for where the optimum is zero
NEGLECTED = 1e3  # by which a weight on all states must speed up the slowest pole, to be needed
COMPARED = 4  # controllers that meet a level, of which the gentlest is taken
NEARLY_ZERO = 1e-4  # of the norm that the aim gives


def balanced_plant(request: Request, plant: Plant) -> tuple[Coordinates, Plant]:
    plant = augment(plant, 0) if request.is_output else dense_plant(plant)
    coordinates = by_response(plant) if request.is_output else replace(by_response(plant), measurements=None)
    return coordinates, dense_plant(coordinates.plant(plant))


def _alone(request: Request, goal: Norm) -> Request:
    """Make the request for this norm alone, whose optimum no controller of the request beats.

    A loop that keeps a marginal mode is not stable, so the optimum of stable loops says nothing of it. It is stable if
    the future is discounted, and that does not raise its norm.
    """
    plants = request.viewed_by(goal)
    if request.goals.keeps_marginal or request.goals.is_settled:
        plants = tuple(map(discounted, plants))
    controller = request.with_network(None).with_static_gain().controller
    return Request(plants, controller, Goals(goal.plain()), METHODS["centralized"])


def lower_bound(request: Request, run: Run) -> float | None:
    """A norm that no controller can beat, whatever its pattern and order; over vertices, the largest."""
    if not request.is_plain or request.goals.is_settled:
        return lower_bound(_alone(request, request.norms[0]), run)
    bounds = []
    for vertex in () if request.has_infinite_norm else request.plants:
        if run.affords(vertex.states, settings.SEARCH_WORK):
            coordinates, plant = balanced_plant(request, vertex)
            with suppress(np.linalg.LinAlgError):
                least = least_norm(plant, request.objective.name, lambda: run.clock.expired)
                bounds.append(least / coordinates.unit(request.objective.name))
    return max(filter(np.isfinite, bounds), default=None)


def out_of_reach(request: Request, least: float | None, run: Run) -> Result | None:
    """Give the verdict if a norm has a level that no controller reaches. ``least`` is the objective's optimum."""
    for goal in (each for each in request.norms if each.below):
        alone = request.with_goals(objective=goal, is_aim=False)
        optimum = least if goal is request.objective else lower_bound(alone, run)
        if (missed := below_the_optimum(alone, optimum)) is not None:
            return replace(missed, request=request, lower_bound=optimum if goal is request.objective else None)
    return None


def _penalized(channels: Channels, weights: Array, penalty: float) -> tuple[Array, Array]:
    """Add rows to C and D that put a price on the weighted states and on the inputs."""
    (n, m), rows = channels.B.shape, np.diag(weights)[weights > 0]
    C = np.vstack([channels.C, penalty * rows, np.zeros((m, n))])
    return C, np.vstack([channels.D, np.zeros((len(rows), m)), penalty * np.eye(m)])


def _typical(sizes: Array) -> float:
    return float(np.median(sizes)) if len(sizes) else 1.0


def _if_needed(channels: Channels, weights: Array) -> Array:
    """The weights on the states if z misses a mode on the stability boundary, which nothing else would move."""

    def slowest(weights: Array) -> float:
        C, D = _penalized(channels, weights, 1.0)
        try:
            return Game(channels._replace(C=C, D=D, Dw=np.zeros((len(C), channels.Bw.shape[1]))), np.inf).calm_decay
        except np.linalg.LinAlgError:
            return 0.0

    none = np.zeros(len(weights))
    return weights if slowest(weights) > NEGLECTED * slowest(none) else none


@dataclass(frozen=True)
class _Candidate:
    """A stabilizing gain in the user's units, with its norm and the factor by which it outweighs the plant."""

    K: Array
    norm: float
    drive: float


class Central:
    """The design by Riccati equations, with norms in the user's units. Pole regions are only checked."""

    def __init__(self, request: Request, run: Run) -> None:
        self.request = request
        self.run = run.saving(request.gain_plant.states, settings.CHECK_WORK[request.objective.name])
        self.coordinates, self.plant = balanced_plant(request, request.plant)
        self.unit = self.coordinates.unit(request.objective.name)

    @cached_property
    def least(self) -> float:
        return lower_bound(self.request, self.run.share(settings.HALF_TIME)) or 0.0

    @cached_property
    def _weights(self) -> list[Array]:
        """The aim's weights on the states, for control and for estimation, in balanced units."""
        request, coordinates, t = self.request, self.coordinates, self.coordinates.T.diagonal()
        A, dt, regions = request.plant.A, request.plant.dt, request.regions
        weights = state_weights(A, request.plant.B, dt, regions)[0] * t / _typical(coordinates.inputs)
        found = [_if_needed(Channels.for_control(self.plant), weights)]
        if coordinates.measurements is not None:
            weights = state_weights(A.T, request.plant.Cy.T, dt, regions)[0] / _typical(coordinates.measurements)
            found.append(_if_needed(Channels.for_estimation(self.plant), weights / t / coordinates.rate))
        return found

    def _regularized(self, penalty: float) -> Plant:
        if not penalty or self.run.is_over():
            return self.plant
        plant, (C, D) = self.plant, _penalized(Channels.for_control(self.plant), self._weights[0], penalty)
        Bw, Dyw = plant.Bw.T, plant.Dyw.T
        if self.request.is_output:
            Bw, Dyw = _penalized(Channels.for_estimation(plant), self._weights[1], penalty)
        Dw = np.pad(plant.Dw, ((0, len(C) - len(plant.C)), (0, len(Bw) - plant.Bw.shape[1])))
        return Plant(plant.A, plant.B, Bw.T, C, D, Dw, plant.dt, Cy=plant.Cy, Dyw=Dyw.T)

    def _gain(self, plant: Plant, level: float) -> Array | None:
        """Compute the central controller in the user's units, if it gives a stable loop."""
        if not self.run.affords(plant.states, settings.SEARCH_WORK):
            return None
        request, level = self.request, level * self.unit if self.request.objective.name == "hinf" else np.inf
        try:
            if request.is_output:
                controller = self.coordinates.user_controller(central_controller(plant, level))
                K = realized_gain(request.gain_plant, controller.gain)
            else:
                K = dense(self.coordinates.user_gain(central_gain(plant, level)))
            return K if decay(dense(loop_of(request.gain_plant, K).A), plant.dt) > 0 else None
        except (np.linalg.LinAlgError, ValueError):
            return None

    def _candidate(self, K: Array | None) -> _Candidate | None:
        request = self.request
        if K is None:
            return None
        try:
            norm = norm_of(loop_of(request.gain_plant, K).dense(), request.objective.name)
            return _Candidate(K, norm, excess_drive(request, K)) if np.isfinite(norm) else None
        except (np.linalg.LinAlgError, ValueError):
            return None

    def _meeting(self, level: float) -> list[_Candidate]:
        """Candidates within the level, the gentlest first."""
        request, found = self.request, []
        plain = self._candidate(self._gain(self.plant, level))
        if plain is not None and plain.norm <= level and not violation(request, plain.K):
            is_free = request.goals.within is not None or request.level is not None
            size = request.size_of(plain.K)
            is_gentle = plain.drive < settings.WORTH_SHRINKING and size < settings.HUGE
            if request.goals.is_aim or (is_gentle and not is_free and not wanted_decay(request, plain.K)):
                return [plain]
            found.append(plain)
        for penalty in PENALTIES if plain is not None or self.least > level / 10 else (*DETERRENTS, *PENALTIES):
            candidate = self._candidate(self._gain(self._regularized(penalty), level))
            if candidate is not None and candidate.norm <= level and not violation(request, candidate.K):
                found.append(candidate)
            if len(found) >= COMPARED:
                break
        return sorted(found, key=self._effort)

    def _effort(self, candidate: _Candidate) -> float:
        request = self.request
        effort = max(candidate.drive, 1.0) * request.size_of(candidate.K)
        if (wanted := wanted_decay(request, candidate.K)) is None:
            return effort
        return max(effort, 1.0) * settings.SLUGGISH * wanted / slowest_decay(request, candidate.K)

    def _certified(self, candidate: _Candidate, ceiling: float) -> Result | None:
        design = certify(self.request, candidate.K)
        if not design or (design.bound or 0.0) > ceiling:
            design = certify(self.request, candidate.K, Hints.at(ceiling)) if ceiling < np.inf else design
        return design or None

    def at_level(self, ceiling: float) -> Result | None:
        """The gentlest design whose bound is at most this."""
        for room in settings.ROOM:
            with quietly():
                candidates = self._meeting((1 - room) * ceiling)
            if design := next(filter(None, (self._certified(each, ceiling) for each in candidates[:3])), None):
                return design
            if not candidates:
                break
        return None

    def _descent(self) -> tuple[list[_Candidate], bool]:
        """H2 controllers for ever smaller penalties, and whether their norm tends to something other than zero.

        They end where the controller outweighs the plant too far. Towards an optimum of zero, that is soon.
        """
        request, found = self.request, list[_Candidate]()
        factor = largest_factor(request, is_near=self.least > 0)
        for penalty in (*DETERRENTS, *PENALTIES):
            if (candidate := self._candidate(self._gain(self._regularized(penalty), np.inf))) is None:
                continue
            if found and self._is_too_far(candidate, found[0], factor):
                break
            found.append(candidate)
        is_positive = self.least > 0 or (len(found) > 1 and found[-1].norm > 0.99 * found[-2].norm)
        return [each for each in found if not violation(request, each.K)], is_positive

    def _is_too_far(self, candidate: _Candidate, first: _Candidate, factor: float) -> bool:
        request = self.request
        if candidate.drive > max(factor / 10, 2 * first.drive) or exceeds(request, candidate.K, factor):
            return True
        if self.least:
            return False
        has_grown = gain_size(candidate.K) > 2 * gain_size(first.K)
        is_strained = has_grown and exceeds(request, candidate.K, settings.EXTREME)
        is_sluggish = slowest_decay(request, candidate.K) < settings.SLUGGISH**2 * slowest_decay(request, first.K)
        return (is_strained and candidate.norm < NEARLY_ZERO * first.norm) or (is_sluggish and not is_strained)

    def _usable(self, level: float) -> Result | None:
        design = self.at_level(level)
        is_unusable = design and self.request.has_free_inputs and exceeds(self.request, design.gain, settings.UNUSABLE)
        return None if is_unusable else design

    def best(self, share: float = settings.DEFAULT_SHARE) -> Result | None:
        """A design within this share of the optimum; failing that, of the best that a usable controller reaches."""
        if self.least and (design := self._usable((1 + share) * self.least)):
            return design
        with quietly():
            candidates, is_positive = self._descent()
        designs = (self._certified(each, np.inf) for each in sorted(candidates, key=lambda each: each.norm))
        if (design := next(filter(None, designs), None)) is None or not is_positive:
            return design
        low, high = max(self.least, 1e-3 * (design.bound or 0.0)), design.bound or 0.0
        while self.request.objective.name == "hinf" and high > (1 + share / 2) * low and not self.run.clock.expired:
            if found := self._usable(middle := float(np.sqrt(low * high))):
                design, high = found, found.bound or middle
            else:
                low = middle
        return self._usable((1 + share / 2) * high) or design

    def design(self) -> Result | None:
        request = self.request
        if request.level is not None:
            design = self.at_level(request.level) or (self.best() if request.level > self.least else None)
        elif request.goals.is_aim:
            design = self.at_level(np.inf)
        else:
            design = self.best(max(request.goals.within or 0.0, settings.DEFAULT_SHARE))
        if design is None or request.goals.is_aim:
            return design
        bound = design.bound or 0.0
        gap = bound / self.least - 1 if bound < self.least * (2 + (request.goals.within or 0.0)) else None
        return replace(design, gap=gap).preceded_by(Reason.BY_RICCATI())
