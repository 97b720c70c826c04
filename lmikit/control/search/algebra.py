"""What a search asks of the linear algebra that measures a closed loop."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from lmikit.control.controllers import Layout
from lmikit.control.goals.goal import Slope
from lmikit.control.request import Request, Run
from lmikit.control.search.bfgs import Effort
from lmikit.support.matrices import Array, Matrix


class Round(NamedTuple):
    """One descent of a search.

    The ``weight`` is that of the penalties, and the ``barrier`` that of the guard. A smooth stand-in for a peak is the
    sharper, the higher its ``power``. The search ends once ``patience`` rounds in a row have gained nothing.
    """

    effort: Effort
    weight: float
    patience: float = 0
    power: int = 16
    barrier: float = 0.0
    has_quadratic_steps: bool = False


class Measures(NamedTuple):
    """The logarithms of the norm and of the size of the gain, and the amounts by which the requirements are missed.

    The ``guard`` is a barrier that keeps the poles in their regions. All gradients are in the places of the layout.
    """

    norm: Slope
    size: Slope | None
    breaches: list[Slope]
    guard: Slope | None = None


class Algebra(ABC):
    """The loops of a request, in coordinates that suit gains near K. It measures the size only if it ``has_size``."""

    is_exact: ClassVar[bool]  # if not, its measures are true only where ``make_true`` was called
    room: ClassVar[float]  # by which a search stays inside each requirement
    proposals: ClassVar[int]  # the most gains of one descent that are worth a check

    layout: Layout
    unit = 1.0  # of the norm, in its coordinates

    def __init__(self, request: Request, run: Run, K: Matrix | None, *, has_size: bool = False) -> None:
        self.request, self.run, self.has_size = request, run, has_size

    @abstractmethod
    def gain(self, x: Array) -> Matrix:
        """Give the gain in the user's units for these numbers."""

    @abstractmethod
    def numbers(self, K: Matrix) -> Array:
        """Give the numbers of a gain in the user's units."""

    @abstractmethod
    def stabilized(self, K: Matrix | None) -> Array | None:
        """Find numbers near a gain at which the loop can be measured. Without a gain, start from rest."""

    @abstractmethod
    def rounds(self, iterations: int) -> list[Round]:
        """List the rounds of a search, each of at most this many iterations."""

    @abstractmethod
    def measure(self, x: Array) -> Measures | None:
        """Measure the loop at these numbers, unless it is unstable."""

    def make_true(self, x: Array, current: Round) -> bool:
        """Adapt all stand-ins to a point, and tell whether that was possible."""
        return True

    def scales(self) -> Array | None:
        """Give units for the numbers, in which the Hessian has about a unit diagonal at the last point."""
        return None
