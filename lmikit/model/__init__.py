"""The modelling language: variables, affine expressions, constraints, problems and solutions. No control theory."""

from lmikit.lowering.solving.registry import find_backend
from lmikit.lowering.solving.verdicts import Status
from lmikit.model.expressions import spellings as _spellings  # noqa: F401
from lmikit.model.expressions.blocks import blkdiag, bmat
from lmikit.model.expressions.box import Box, has_expression
from lmikit.model.expressions.constraints import Constraint, strict
from lmikit.model.expressions.entrywise import elementwise
from lmikit.model.expressions.expression import Expression, I, Operand
from lmikit.model.expressions.functions import (
    constant,
    diag,
    he,
    hstack,
    kron,
    multiply,
    semidefinite,
    sum,
    trace,
    vec,
    vstack,
)
from lmikit.model.expressions.nonlinear import logdet, max_eigenvalue, norm, sum_squares
from lmikit.model.expressions.parameters import interval, rate, simplex
from lmikit.model.expressions.variables import (
    Variable,
    block_diagonal,
    diagonal,
    full,
    hermitian,
    patterned,
    scalar,
    skew,
    symmetric,
    vector,
)
from lmikit.model.problems.affine_map import AffineMap
from lmikit.model.problems.bisection import Bisection, bisect
from lmikit.model.problems.evaluation import Assignment
from lmikit.model.problems.exchange import read_solution
from lmikit.model.problems.imported import read_sdpa
from lmikit.model.problems.problem import Problem, cost_of
from lmikit.model.problems.sensitivity import arbitrary_point, change_of_optimum, fingerprint_of, value_of
from lmikit.model.problems.solution import Point, Solution
from lmikit.model.problems.solving import in_a_loop

__all__ = [
    "AffineMap",
    "Assignment",
    "Bisection",
    "Box",
    "Constraint",
    "Expression",
    "I",
    "Operand",
    "Point",
    "Problem",
    "Solution",
    "Status",
    "Variable",
    "arbitrary_point",
    "bisect",
    "blkdiag",
    "block_diagonal",
    "bmat",
    "change_of_optimum",
    "constant",
    "cost_of",
    "diag",
    "diagonal",
    "elementwise",
    "find_backend",
    "fingerprint_of",
    "full",
    "has_expression",
    "he",
    "hermitian",
    "hstack",
    "in_a_loop",
    "interval",
    "kron",
    "logdet",
    "max_eigenvalue",
    "multiply",
    "norm",
    "patterned",
    "rate",
    "read_sdpa",
    "read_solution",
    "scalar",
    "semidefinite",
    "simplex",
    "skew",
    "strict",
    "sum",
    "sum_squares",
    "symmetric",
    "trace",
    "value_of",
    "vec",
    "vector",
    "vstack",
]
