"""The proof behind a certified design."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from lmikit.control.claims import Claim, Finding, Hints
from lmikit.control.goals.goal import Goal
from lmikit.control.request.witness import Witness
from lmikit.support.matrices import Matrix


class Proven(NamedTuple):
    """One claim of a goal, for the goal's view with this number."""

    goal: Goal
    view: int
    claim: Claim
    finding: Finding


@dataclass(frozen=True, eq=False)
class Proof:
    """Each claim of the request that asks this ``question``, proven for the gain K. Only ``certify`` makes one.

    The objective's claim comes first. With the ``witness``, a stored design is proven again without a solver.
    """

    question: tuple[object, ...]
    K: Matrix
    proven: tuple[Proven, ...]
    bound: float | None
    norm: float | None
    witness: Witness | None

    def hints(self) -> Hints:
        """Offer the evidence to another check of the same gain, which is to prove the same bound."""
        evidence = tuple(each for proven in self.proven for each in proven.finding.evidence)
        return Hints.at(self.bound, evidence, is_quick=self.norm is None)

    def loosened(self, bound: float | None) -> "Proof":
        """Claim this bound instead, if it is the larger."""
        return replace(self, bound=max(self.bound, bound)) if self.bound and bound else self
