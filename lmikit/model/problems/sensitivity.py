"""How the optimum moves with the data, by the dual solution."""

from collections.abc import Sequence

import numpy as np

from lmikit.model.expressions.constraints import Constraint, statement_of
from lmikit.model.expressions.expression import Expression
from lmikit.model.problems.solution import Solution
from lmikit.support.matrices import dense


def change_of_optimum(solution: Solution, solved: Sequence[Constraint], changed: Sequence[Constraint]) -> float:
    """To first order, if each solved constraint gives way to its changed twin. They are real, in the same variables."""

    def value(constraint: Constraint) -> np.ndarray:
        statement = statement_of(constraint)
        return dense(solution[Expression(statement.affine.constant, statement.affine.terms, statement.written)])

    pairs = zip(solved, changed, strict=True)
    return float(sum(np.sum(dense(solution.dual(old)) * (value(old) - value(new))) for old, new in pairs))
