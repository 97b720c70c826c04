"""The modelling language: variables, affine expressions, constraints, problems and solutions. No control theory."""

from lmikit.lowering.solving.registry import find_backend
from lmikit.lowering.solving.verdicts import Status
from lmikit.model import spellings as _spellings  # noqa: F401
from lmikit.model.bisection import Bisection, bisect
from lmikit.model.blocks import blkdiag, bmat
from lmikit.model.constraints import Constraint, strict
from lmikit.model.entrywise import elementwise
from lmikit.model.evaluation import Assignment
from lmikit.model.exchange import read_solution
from lmikit.model.expression import Expression, I, Operand
from lmikit.model.functions import constant, diag, he, hstack, kron, multiply, semidefinite, sum, trace, vec, vstack
from lmikit.model.imported import read_sdpa
from lmikit.model.nonlinear import logdet, max_eigenvalue, norm
from lmikit.model.problem import Problem
from lmikit.model.sensitivity import change_of_optimum
from lmikit.model.solution import Point, Solution
from lmikit.model.variables import (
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

__all__ = [
    "Assignment",
    "Bisection",
    "Constraint",
    "Expression",
    "I",
    "Operand",
    "Point",
    "Problem",
    "Solution",
    "Status",
    "Variable",
    "bisect",
    "blkdiag",
    "block_diagonal",
    "bmat",
    "change_of_optimum",
    "constant",
    "diag",
    "diagonal",
    "elementwise",
    "find_backend",
    "full",
    "he",
    "hermitian",
    "hstack",
    "kron",
    "logdet",
    "max_eigenvalue",
    "multiply",
    "norm",
    "patterned",
    "read_sdpa",
    "read_solution",
    "scalar",
    "semidefinite",
    "skew",
    "strict",
    "sum",
    "symmetric",
    "trace",
    "vec",
    "vector",
    "vstack",
]
