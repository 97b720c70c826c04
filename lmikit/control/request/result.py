"""A design while it is being made. Its causes and its advice stay data until ``message`` puts them into words."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from enum import Enum, StrEnum

from lmikit.console import printable
from lmikit.control.convex.formulation import Setup, Witness
from lmikit.control.request.request import Request
from lmikit.support.matrices import Array, Matrix


class DesignStatus(StrEnum):
    CERTIFIED = "certified"
    INFEASIBLE = "infeasible"
    UNDECIDED = "undecided"


@dataclass(frozen=True)
class Diagnosis:
    """Why a design is infeasible.

    Attributes
    ----------
    cause
        ``"unstabilizable"``: no gain at all meets the pole requirements. ``"undetectable"``: none that reads only
        y does. ``"fixed_mode"``: none with this pattern does. ``"infinite_norm"``: the H2 norm is infinite.
        ``"level"``: the method cannot reach the H∞ level.
        ``"relaxation"``: the method's LMI is infeasible, though a gain may exist.
    modes
        The poles that cannot be moved.
    edges
        Pairs (reader, read), each of which would free the first of those modes.
    """

    cause: str
    modes: tuple[complex, ...] = ()
    edges: tuple[tuple[Hashable, Hashable], ...] = ()


class Remedy(Enum):
    """What the user might try next."""

    LARGER_LEVEL = "Raise gamma"
    LARGER_LIMIT = "a larger gain_limit"
    DENSE = 'lyapunov="dense"'
    INVARIANT = 'method="invariant"'
    OWN_MATRICES = 'method="auto", which gives each requirement its own Lyapunov matrix'
    REFINE = "refine=True"
    EDGES = "more edges"
    ORDER = "a controller with states, by order=1 or more"


@dataclass(frozen=True, eq=False)
class Result:
    """The fields of ``Design``, with the evidence behind them. ``causes`` and ``remarks`` are whole sentences."""

    status: DesignStatus
    request: Request
    causes: tuple[str, ...]
    remedies: tuple[Remedy, ...] = ()
    remarks: tuple[str, ...] = ()
    bound: float | None = None
    norm: float | None = None
    gap: float | None = None
    lower_bound: float | None = None
    refined: bool = False
    diagnosis: Diagnosis | None = None
    backend: str = ""
    K: Matrix | None = None
    P: tuple[Array, ...] = ()  # one for each vertex
    witness: Witness | None = None
    setup: Setup | None = None  # of the LMI that the gain came from
    slope: float | None = None  # of the bound in log ε, where the LMI has an ε
    takes_infinite_gain: bool = False  # whether the optimum does, as far as was seen

    @classmethod
    def infeasible(cls, request: Request, *causes: str, diagnosis: Diagnosis | None = None) -> "Result":
        return cls(DesignStatus.INFEASIBLE, request, causes, diagnosis=diagnosis)

    @classmethod
    def undecided(cls, request: Request, *causes: str) -> "Result":
        return cls(DesignStatus.UNDECIDED, request, causes)

    @classmethod
    def out_of_time(cls, request: Request) -> "Result":
        return cls.undecided(request, "The next step would not have ended within the time limit.")

    def __bool__(self) -> bool:
        return self.status == DesignStatus.CERTIFIED

    @property
    def gain(self) -> Matrix:
        """The gain of a certified result."""
        assert self.K is not None
        return self.K

    def preceded_by(self, cause: str) -> "Result":
        return replace(self, causes=(cause, *self.causes))

    def with_remark(self, remark: str) -> "Result":
        return replace(self, remarks=(*self.remarks, remark))

    def without(self, remedy: Remedy) -> "Result":
        return replace(self, remedies=tuple(each for each in self.remedies if each != remedy))

    @property
    def _advice(self) -> list[str]:
        options = ", or ".join(remedy.value for remedy in self.remedies if remedy != Remedy.LARGER_LEVEL)
        if Remedy.LARGER_LEVEL in self.remedies:
            return [f"Raise gamma, or try {options}." if options else "Raise gamma."]
        return [f"Try {options}."] if options else []

    @property
    def message(self) -> str:
        return printable(" ".join([*self.causes, *self._advice, *self.remarks]))
