"""A design while it is being made. Its causes and its advice stay data until ``message`` puts them into words."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from enum import Enum, StrEnum

from lmikit.console import printable
from lmikit.control.causes import CHECKS, Cause, Reason
from lmikit.control.request.proof import Proof
from lmikit.control.request.request import Request
from lmikit.control.request.route import Leg
from lmikit.control.templates.vertex import Setup
from lmikit.support.matrices import Array, Matrix


class DesignStatus(StrEnum):
    """What was proven of a design. Each member equals its name in small letters, as text."""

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
        ``"level"``: the method cannot reach a level or another goal.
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
    DENSE = 'lyapunov="dense"'
    INVARIANT = 'method="invariant"'
    OWN_MATRICES = 'method="auto", which gives each requirement its own Lyapunov matrix'
    REFINE = "refine=True"
    EDGES = "more edges"
    KEEP = 'marginal_modes="keep", which leaves such a mode alone if w does not excite it or z does not see it'
    ORDER = "a controller with states, by order=1 or more"


@dataclass(frozen=True, eq=False)
class Result:
    """The fields of ``Design``. It is certified exactly if it has a proof, which holds its gain and its bound."""

    status: DesignStatus
    request: Request
    causes: tuple[Cause, ...]
    remedies: tuple[Remedy, ...] = ()
    remarks: tuple[Cause, ...] = ()
    proof: Proof | None = None
    gap: float | None = None
    lower_bound: float | None = None
    refined: bool = False
    diagnosis: Diagnosis | None = None
    backend: str = ""
    nearest: Matrix | None = None  # of a failure, the gain that came nearest to its goals
    setup: Setup | None = None  # of the LMI that the gain came from
    slope: float | None = None  # of the bound in log ε, where the LMI has an ε
    route: tuple[Leg, ...] = ()
    cases: tuple[Array, ...] = ()  # the worst positions in a box, with the one that decides first
    takes_infinite_gain: bool = False  # whether the optimum does, as far as was seen

    def __post_init__(self) -> None:
        if (self.status == DesignStatus.CERTIFIED) != (self.proof is not None):
            raise AssertionError("A result is certified exactly if it has a proof.")

    @classmethod
    def infeasible(cls, request: Request, *causes: Cause, diagnosis: Diagnosis | None = None) -> "Result":
        return cls(DesignStatus.INFEASIBLE, request, causes, diagnosis=diagnosis)

    @classmethod
    def undecided(cls, request: Request, *causes: Cause) -> "Result":
        return cls(DesignStatus.UNDECIDED, request, causes)

    @classmethod
    def out_of_time(cls, request: Request) -> "Result":
        return cls.undecided(request, Reason.OUT_OF_TIME())

    def __bool__(self) -> bool:
        return self.status == DesignStatus.CERTIFIED

    @property
    def is_hopeless(self) -> bool:
        """Whether no method or search can do better."""
        return self.diagnosis is not None and self.diagnosis.cause not in ("level", "relaxation")

    @property
    def certificate(self) -> Proof:
        """The proof of a certified result."""
        assert self.proof is not None
        return self.proof

    @property
    def gain(self) -> Matrix:
        """The gain of a certified result."""
        return self.certificate.K

    @property
    def K(self) -> Matrix | None:
        return None if self.proof is None else self.proof.K

    @property
    def bound(self) -> float | None:
        return None if self.proof is None else self.proof.bound

    @property
    def norm(self) -> float | None:
        return None if self.proof is None else self.proof.norm

    @property
    def headline(self) -> str:
        """The status, with the norm or else the bound. Those of an aim mean nothing to the user."""
        figure = f"norm {self.norm:.6g}" if self.norm else f"bound {self.bound:.6g}" if self.bound else ""
        return f"{self.status}, {figure}" if figure and not self.request.goals.is_aim else str(self.status)

    def preceded_by(self, *causes: Cause) -> "Result":
        return replace(self, causes=(*causes, *self.causes))

    def with_origin(self, *origin: Cause) -> "Result":
        """Replace all causes with these, except for what the check says."""
        return replace(self, causes=(*origin, *(cause for cause in self.causes if cause.reason in CHECKS)))

    def with_remark(self, *remarks: Cause) -> "Result":
        return replace(self, remarks=(*self.remarks, *remarks))

    def with_check_of(self, other: "Result") -> "Result":
        """Take the request and the proof of another certified result, with what its check says.

        The gap follows the bound, since the least possible bound stays where it is.
        """
        gap = self.gap and max((1 + self.gap) * (other.bound or 0.0) / (self.bound or 1.0) - 1, 0.0)
        causes = (*(cause for cause in self.causes if cause.reason not in CHECKS), *other.causes)
        gap = self.gap if other.bound == self.bound else gap
        return replace(self, request=other.request, proof=other.proof, cases=other.cases, causes=causes, gap=gap)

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
        return printable(" ".join(map(str, [*self.causes, *self._advice, *self.remarks])))
