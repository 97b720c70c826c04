"""A problem from an SDPA file."""

import numpy as np

from lmikit.lowering.program.coefficients import CONSTANT, Table
from lmikit.model.expressions import notation
from lmikit.model.expressions.entrywise import elementwise
from lmikit.model.expressions.expression import Expression, as_affine
from lmikit.model.expressions.terms import Core, Term
from lmikit.model.expressions.variables import Variable, full, structure_of
from lmikit.model.problems.problem import Problem
from lmikit.sdpa.reader import read_program
from lmikit.support.files import PathLike
from lmikit.support.matrices import Shape, assemble


def _expression(table: Table, shape: Shape, x: Variable, name: str) -> Expression:
    fixed, free = table[table.unknowns == CONSTANT], table[table.unknowns != CONSTANT]
    core = Core(structure_of(x), shape, free.rows, free.cols, free.unknowns, free.values)
    shown = notation.call(name, as_affine(x).shown)
    return Expression(assemble(fixed.rows, fixed.cols, fixed.values, shape), (Term.of(core),), shown)


def read_sdpa(path: PathLike) -> Problem:
    """Read an SDPA file, sparse or dense, plain or gzipped. The problem has one variable, the column ``"x"``.

    Each matrix block becomes a constraint, and all scalar inequalities together one more.

    Parameters
    ----------
    path
        The file.

    Returns
    -------
    Problem
        It minimizes the file's cost.

    Examples
    --------
    >>> import lmikit as lk
    >>> t = lk.scalar("t")
    >>> _ = lk.Problem([t >= 2], minimize=t).export("tiny.dat-s")
    >>> round(lk.read_sdpa("tiny.dat-s").solve().objective, 4)
    2.0
    """
    program, maximize = read_program(path)
    x, is_scalar = full("x", program.count, 1), program.sizes == 1
    table = program.table[np.argsort(program.table.blocks, kind="stable")]
    bounds = np.searchsorted(table.blocks, np.arange(len(is_scalar) + 1))
    constraints = []
    for number, block in enumerate(np.flatnonzero(~is_scalar), start=1):
        upper, size = table[bounds[block] : bounds[block + 1]], int(program.sizes[block])
        lower = Table(upper.blocks, upper.cols, upper.rows, upper.unknowns, upper.values)[upper.rows != upper.cols]
        constraints.append(_expression(Table.joined([upper, lower]), (size, size), x, f"F{number}") >> 0)
    if is_scalar.any():
        scalars = table[is_scalar[table.blocks]]
        column = Table(
            scalars.blocks, (np.cumsum(is_scalar) - 1)[scalars.blocks], scalars.cols, scalars.unknowns, scalars.values
        )
        constraints.append(elementwise(_expression(column, (int(is_scalar.sum()), 1), x, "f")) >= 0)
    cost = program.c[None, :] @ x
    return Problem(constraints, maximize=-cost) if maximize else Problem(constraints, minimize=cost)
