"""In a loop, the answer to one feasibility problem often decides the next. It passes the same tests as a solver's."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from lmikit.lowering.program.program import Kind, Program
from lmikit.lowering.solving.feasibility import Condition, first_violated
from lmikit.lowering.solving.infeasibility import refutes
from lmikit.lowering.solving.polishing import interior_steps
from lmikit.support.matrices import Array

KEPT = 3  # answers, of which the last that served comes first


@dataclass(frozen=True, eq=False)
class Recalled:
    """A feasible point, or else the flat blocks of a certificate of infeasibility."""

    values: Array
    is_point: bool


@dataclass
class Memory:
    answers: deque[Recalled] = field(default_factory=lambda: deque(maxlen=KEPT))

    @staticmethod
    def suits(program: Program) -> bool:
        """Only a strict constraint is proven outright, with no tolerance that an old point could use."""
        return not program.c.any() and bool((program.kinds == Kind.STRICT).all())

    def recall(self, program: Program, evaluate: Callable[[Array], Iterable[Condition]]) -> Recalled | None:
        """Find an earlier point that is feasible here too, or an earlier certificate that a step or two can mend."""
        for answer in self.answers:
            if answer.is_point:
                found = answer if first_violated(evaluate(answer.values), 0.0) is None else None
            else:
                with np.errstate(all="ignore"):
                    mended = (z for z in interior_steps(program, answer.values) if refutes(program, z))
                    found = next((Recalled(z, is_point=False) for z in mended), None)
            if found is not None:
                self.answers.remove(answer)
                self.answers.appendleft(found)
                return found
        return None
