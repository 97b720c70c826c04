"""What a pass returns."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from lmikit.lowering.program.program import Program
from lmikit.support.matrices import Array, Matrix


@dataclass(frozen=True)
class Scales:
    """F′(x′) = D·F(x)·D with D = diag(rows), x = unknowns·x′, and objective′ = objective / cost."""

    rows: Array
    unknowns: Array
    cost: float

    def by_block(self, program: Program) -> list[Array]:
        bounds = program.first_rows.tolist()
        return [self.rows[first:last] for first, last in pairwise(bounds)]

    def then(self, other: "Scales") -> "Scales":
        return Scales(self.rows * other.rows, self.unknowns * other.unknowns, self.cost * other.cost)


@dataclass(frozen=True)
class Step:
    """What a pass returns: the new program, and the way back from it.

    ``primal`` maps the new program's unknowns to the old one's. ``dual`` maps its list of dual blocks; it is told
    the weight of the objective, which is 1 for an optimum and 0 for a certificate of infeasibility. ``affine`` is
    the matrix with [x_old, 1] = affine @ [x_new, 1], where the pass removes or adds unknowns in that way. The old
    objective is ``unit`` times the new one.
    """

    program: Program
    note: str = ""
    primal: Callable[[Array], Array] = lambda x: x
    dual: Callable[[list[Matrix], float], list[Matrix]] = lambda duals, _weight: duals
    affine: Matrix | None = None
    unit: float = 1.0
    leaves_dependence: bool = False
    scales: Scales | None = None  # where the pass only applies these


def selection_step(program: Program, reduced: Program, kept: Array, note: str) -> Step:
    """The step that keeps these unknowns of ``program`` and sets the others to zero."""
    affine = sp.eye_array(program.count + 1, format="csc")[:, np.append(kept, True)]
    return Step(reduced, note, lambda x: np.asarray(affine @ np.append(x, 1.0))[:-1], affine=affine)


class Chain:
    """Steps taken so far, and the way back through them. A chain is never changed; ``then`` gives a longer one."""

    def __init__(self, program: Program, steps: Iterable[Step] = ()) -> None:
        self._first, self.steps = program, tuple(steps)

    @property
    def program(self) -> Program:
        return self.steps[-1].program if self.steps else self._first

    @property
    def unit(self) -> float:
        return math.prod(step.unit for step in self.steps)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(step.note for step in self.steps if step.note)

    def then(self, *steps: Step) -> "Chain":
        return Chain(self._first, [*self.steps, *steps])

    def primal(self, x: Array) -> Array:
        for step in reversed(self.steps):
            x = step.primal(x)
        return x

    def dual(self, z: Array, weight: float) -> list[Matrix]:
        """The first program's dual blocks, from a flat dual of the last."""
        duals: list[Matrix] = self.program.split(z)
        for step in reversed(self.steps):
            duals = step.dual(duals, weight)
        return duals
