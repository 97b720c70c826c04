"""Linear matrix inequalities that read like the paper, and certified distributed controllers u = +Kx.

The public interface is what this module, ``lmikit.plot``, ``lmikit.backend`` and ``lmikit.testing`` export.
"""

from importlib import metadata as _metadata
from typing import TYPE_CHECKING as _TYPE_CHECKING

from lmikit import plot
from lmikit.control.conditions import Condition
from lmikit.control.convex.formulation import Formulation
from lmikit.control.design import Design, Designs
from lmikit.control.entry_points import certify, compare, formulate, synthesize
from lmikit.control.goals import H2, Hinf, InputLimits, Margins, Poles, Tracking
from lmikit.control.links.tradeoff import Tradeoff
from lmikit.control.methods import Method
from lmikit.control.observers import Observer, observer
from lmikit.control.request.result import DesignStatus, Diagnosis
from lmikit.control.sets.inclusions import Certificate
from lmikit.control.sets.membership import Membership, contains
from lmikit.control.sparsification import sparsify
from lmikit.control.systems.network import Network
from lmikit.control.systems.plant import Plant
from lmikit.errors import (
    FileError,
    InputError,
    LmikitError,
    MissingDependencyError,
    ModelError,
    NoResultError,
    SolverError,
    TooLargeError,
)
from lmikit.io.designs import load_design, read_exported_design, save_design
from lmikit.io.observers import load_observer, save_observer
from lmikit.io.plants import load
from lmikit.lowering.solving.registry import backends
from lmikit.model import (
    Bisection,
    Constraint,
    Expression,
    I,
    Problem,
    Solution,
    Status,
    Variable,
    bisect,
    blkdiag,
    block_diagonal,
    bmat,
    constant,
    diag,
    diagonal,
    elementwise,
    full,
    he,
    hermitian,
    hstack,
    interval,
    kron,
    logdet,
    max_eigenvalue,
    multiply,
    norm,
    patterned,
    rate,
    read_sdpa,
    read_solution,
    scalar,
    semidefinite,
    simplex,
    skew,
    strict,
    sum_squares,
    symmetric,
    trace,
    vec,
    vector,
    vstack,
)
from lmikit.model import sum as sum  # not in __all__, where `from lmikit import *` would hide Python's own
from lmikit.studies.experiment import reproduce
from lmikit.studies.study import Study, study
from lmikit.studies.sweep import sweep

__version__ = _metadata.version("lmikit")

__all__ = [
    "H2",
    "Bisection",
    "Certificate",
    "Condition",
    "Constraint",
    "Design",
    "DesignStatus",
    "Designs",
    "Diagnosis",
    "Expression",
    "FileError",
    "Formulation",
    "Hinf",
    "I",
    "InputError",
    "InputLimits",
    "LmikitError",
    "Margins",
    "Membership",
    "Method",
    "MissingDependencyError",
    "ModelError",
    "Network",
    "NoResultError",
    "Observer",
    "Plant",
    "Poles",
    "Problem",
    "Solution",
    "SolverError",
    "Status",
    "Study",
    "TooLargeError",
    "Tracking",
    "Tradeoff",
    "Variable",
    "backends",
    "bisect",
    "blkdiag",
    "block_diagonal",
    "bmat",
    "certify",
    "compare",
    "constant",
    "contains",
    "diag",
    "diagonal",
    "elementwise",
    "formulate",
    "full",
    "he",
    "hermitian",
    "hstack",
    "interval",
    "kron",
    "load",
    "load_design",
    "load_observer",
    "logdet",
    "max_eigenvalue",
    "multiply",
    "norm",
    "observer",
    "patterned",
    "plot",
    "rate",
    "read_exported_design",
    "read_sdpa",
    "read_solution",
    "reproduce",
    "save_design",
    "save_observer",
    "scalar",
    "semidefinite",
    "simplex",
    "skew",
    "sparsify",
    "strict",
    "study",
    "sum_squares",
    "sweep",
    "symmetric",
    "synthesize",
    "trace",
    "vec",
    "vector",
    "vstack",
]

if not _TYPE_CHECKING:  # a type checker would take every name for valid
    from lmikit.foreign import refuse as __getattr__  # noqa: F401
