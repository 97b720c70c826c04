"""Probes of a problem: how its optimum moves with the data, and what its parts are at a point."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from lmikit.model.expressions.affine import Affine
from lmikit.model.expressions.constraints import Constraint, statement_of
from lmikit.model.expressions.convex import Combination, Convex, as_combination
from lmikit.model.expressions.expression import Expression, as_affine
from lmikit.model.expressions.varying import at_any_point
from lmikit.model.problems.solution import Point, Solution
from lmikit.support.matrices import Matrix, dense


def _expression(part: Expression | Constraint) -> Expression:
    if isinstance(part, Expression):
        return part
    statement = statement_of(part)
    return Expression(statement.affine.constant, statement.affine.terms, statement.written)


def value_of(part: Expression | Constraint, point: Point | Solution) -> Matrix:
    """Of a constraint, the value of the side that is held against zero."""
    value = point[_expression(part)]
    return value if sp.issparse(value) else np.reshape(value, _expression(part).shape)


def arbitrary_point(parts: Sequence[Expression | Constraint]) -> Point:
    """A point for the variables of these parts that has no special structure. It is the same each time."""
    structures = dict.fromkeys(structure for part in parts for structure in as_affine(_expression(part)).structures)
    random = np.random.default_rng(0)
    return Point({structure: random.normal(size=structure.count) for structure in structures})


def change_of_optimum(solution: Solution, solved: Sequence[Constraint], changed: Sequence[Constraint]) -> float:
    """To first order, if each solved constraint gives way to its changed twin. They are real, in the same variables."""
    pairs = zip(solved, changed, strict=True)
    changes = ((solution.dual(old), value_of(old, solution) - value_of(new, solution)) for old, new in pairs)
    return float(sum(np.sum(dense(dual) * dense(change)) for dual, change in changes))


def _affine_parts(whole: Affine | Combination) -> list[Affine]:
    if isinstance(whole, Affine):
        return [whole]
    return [whole.linear, *(part for _, atom in whole.atoms for part in _affine_parts(atom.argument))]


def fingerprint_of(parts: Sequence[Expression | Constraint | Convex]) -> list[str]:
    """Describe these parts by their text and their values at an arbitrary point, in each process alike."""
    affines = list[Affine]()
    for part in parts:
        if isinstance(part, Constraint):
            statements = statement_of(part), *statement_of(part).extras
            affines += [each.affine for each in statements]
            affines += [bound.matrix for bound in statements[0].log_bounds]
        else:
            affines += _affine_parts(as_combination(part) if isinstance(part, Convex) else as_affine(part))
    random, plain = np.random.default_rng(0), list(map(at_any_point, affines))
    structures = dict.fromkeys(structure for M in plain for structure in M.structures)
    values = {structure: random.normal(size=structure.count) for structure in structures}
    return [*map(repr, parts), *(f"{x:.9g}" for M in plain for x in dense(M.value(values)).ravel())]
