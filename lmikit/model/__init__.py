"""The modelling language: variables, affine expressions, constraints, problems and solutions. No control theory."""

from lmikit.lowering.solving.registry import find_backend
from lmikit.lowering.solving.verdicts import Status
from lmikit.model.blocks import blkdiag, bmat
from lmikit.model.constraints import Constraint, strict
from lmikit.model.entrywise import elementwise
from lmikit.model.evaluation import Assignment
from lmikit.model.exchange import read_solution
from lmikit.model.expression import Expression, I, Operand
from lmikit.model.functions import he, kron, multiply, trace
from lmikit.model.imported import read_sdpa
from lmikit.model.problem import Problem
from lmikit.model.solution import Point, Solution
from lmikit.model.variables import Variable, block_diagonal, full, patterned, scalar, skew, symmetric

__all__ = [
    "Assignment",
    "Constraint",
    "Expression",
    "I",
    "Operand",
    "Point",
    "Problem",
    "Solution",
    "Status",
    "Variable",
    "blkdiag",
    "block_diagonal",
    "bmat",
    "elementwise",
    "find_backend",
    "full",
    "he",
    "kron",
    "multiply",
    "patterned",
    "read_sdpa",
    "read_solution",
    "scalar",
    "skew",
    "strict",
    "symmetric",
    "trace",
]
