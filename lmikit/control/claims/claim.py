"""A claim, the loops that it speaks of, the hints that it may use, and what it finds."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from lmikit.control.analysis.box_search import find_on_box
from lmikit.control.analysis.evidence import Evidence, Inequality
from lmikit.control.analysis.large.gramians import Unstable
from lmikit.control.analysis.losses import Links
from lmikit.control.causes import Cause, Reason
from lmikit.control.systems import Plant
from lmikit.control.systems.feedback import Large, Measured, changed
from lmikit.control.systems.regions import Side
from lmikit.support.clock import Clock
from lmikit.support.matrices import Array, Matrix, dense
from lmikit.support.tiles import Exhausted


def corners_of(vertices: Sequence[Plant]) -> list[Plant]:
    """List plants whose closed loops have those of the whole polytope between them, whatever the gain is.

    The vertices are enough unless both the actuators and the sensors vary. Then the loop has products of varying
    parts, as in B·K·Cy, and it takes the actuators of each vertex with the sensors of each.
    """

    def varies(*names: str) -> bool:
        return any(abs(getattr(each, name) - getattr(vertices[0], name)).sum() for each in vertices for name in names)

    if len(vertices) > 1 and isinstance(vertices[0], Measured) and varies("B", "D") and varies("Cy", "Dyw"):
        return [changed(plant, Cy=other.Cy, Dyw=other.Dyw) for plant, other in product(vertices, repeat=2)]
    return list(vertices)


@dataclass(frozen=True, eq=False)
class Loops:
    """A polytope of plants under one gain. A vertex can refute a claim, but only all ``corners`` can prove it.

    The gain holds a controller with ``order`` states, of which the first are ``integrators``. ``are_stable`` says that
    their stability is proven already. Of a box, the corners are control points with these ``weights``.
    """

    vertices: Sequence[Plant]
    corners: Sequence[Plant]
    K: Matrix
    order: int = 0
    integrators: int = 0
    are_stable: bool = False
    weights: Array | None = None
    links: Links | None = None  # that lose packets

    def inequality(self, kind: str, side: Side | None = None, bound: float = np.inf) -> Inequality:
        """State what evidence must show for these loops. The side is the stable one by default."""
        return Inequality(kind, side or Side.stable(self.dt), bound, self.weights, self.links)

    def on_box(self, goal: Inequality, norm: float, clock: Clock, *, is_least: bool = False) -> "Finding":
        """Search for evidence over the box, whose first vertex has this norm."""
        with suppress(np.linalg.LinAlgError):
            inside, K = self.vertices[0], dense(self.K)
            if found := find_on_box(self.corners, inside, K, goal, norm, clock, is_least=is_least):
                return Finding(evidence=found[:1], bound=found[1])
        return Finding(doubt=Reason.OUT_OF_TIME() if clock.expired else Reason.NO_BOX())

    @property
    def dt(self) -> float:
        return self.corners[0].dt

    @property
    def is_large(self) -> bool:
        return isinstance(self.corners[0], Large)

    @property
    def is_single(self) -> bool:
        return len(self.corners) == 1

    def at(self, vertex: Plant) -> "Loops":
        return Loops([vertex], [vertex], self.K, self.order, self.integrators, self.are_stable)


@dataclass(frozen=True)
class Hints:
    """What an earlier step has found. None of it is trusted.

    The objective's bound is sought just above ``bound`` and the true norm, but not above the ``ceiling``. With
    ``is_quick``, a large loop is proven by the ``evidence`` or not at all, and its true norm is not computed.
    The ``cases`` are positions in a box that are known to be bad.
    """

    evidence: tuple[Evidence, ...] = ()
    bound: float = 0.0
    ceiling: float = np.inf
    is_quick: bool = False
    clock: Clock = field(default_factory=Clock)
    cases: tuple[Array, ...] = ()

    @classmethod
    def at(cls, bound: float | None, evidence: tuple[Evidence, ...] = (), *, is_quick: bool = False) -> "Hints":
        """Ask for a bound that was proven before, and for no other."""
        return cls(evidence, bound or 0.0, bound or np.inf, is_quick)

    def first(self, kind: str) -> list[Evidence]:
        """Sort the evidence so that what was found for this kind of claim comes first."""
        return sorted(self.evidence, key=lambda each: each.kind != kind)


@dataclass(frozen=True, eq=False)
class Finding:
    """A claim is proven unless there is a ``breach`` or a ``doubt``. A norm has a true ``value`` and a ``bound``.

    There is no ``evidence`` where the proof takes no such matrices, as one by discs around the poles.
    """

    breach: Cause | None = None
    doubt: Cause | None = None
    evidence: tuple[Evidence, ...] = ()
    value: float | None = None
    bound: float | None = None
    remark: Cause | None = None  # why a proven norm has no value

    def __bool__(self) -> bool:
        return self.breach is None and self.doubt is None


class Claim(ABC):
    """A statement about each loop of a polytope."""

    @abstractmethod
    def prove(self, loops: Loops, hints: Hints) -> Finding:
        """Decide the claim without a solver."""


BETWEEN = Reason.UNPROVEN(goal="the plants between the vertices")


def worst(findings: Iterable[Finding]) -> Finding:
    """Choose a breach before a doubt, and that before the largest value."""
    return max(findings, key=lambda each: (each.breach is not None, not each, each.value or 0.0))


def by_gramians(find: Callable[[], Finding], clock: Clock) -> Finding:
    """Run a proof that needs the Gramians of a large loop, and turn their failure into a doubt."""
    try:
        return find()
    except Unstable:
        return Finding(doubt=Reason.NOT_DYING())
    except Exhausted:
        return Finding(doubt=Reason.OUT_OF_TIME() if clock.expired else Reason.NO_DECAY())
