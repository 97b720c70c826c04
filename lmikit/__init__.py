"""Linear matrix inequalities that read like the paper, and certified distributed controllers u = +Kx.

The public interface is what this module, ``lmikit.plot``, ``lmikit.backend`` and ``lmikit.testing`` export.
"""

from importlib import metadata as _metadata

from lmikit import plot
from lmikit.control.entry_points import certify, compare, formulate, synthesize
from lmikit.control.sets.inclusions import Certificate
from lmikit.control.sets.membership import Membership, contains
from lmikit.control.synthesis.design import Design, Designs
from lmikit.control.synthesis.formulation import Formulation
from lmikit.control.synthesis.result import DesignStatus, Diagnosis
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
from lmikit.io.plants import load
from lmikit.lowering.solving.registry import backends
from lmikit.model import (
    Constraint,
    Expression,
    I,
    Problem,
    Solution,
    Status,
    Variable,
    blkdiag,
    block_diagonal,
    bmat,
    elementwise,
    full,
    he,
    kron,
    multiply,
    patterned,
    read_sdpa,
    read_solution,
    scalar,
    skew,
    strict,
    symmetric,
    trace,
)
from lmikit.studies.sweep import sweep

__version__ = _metadata.version("lmikit")

__all__ = [
    "Certificate",
    "Constraint",
    "Design",
    "DesignStatus",
    "Designs",
    "Diagnosis",
    "Expression",
    "FileError",
    "Formulation",
    "I",
    "InputError",
    "LmikitError",
    "Membership",
    "MissingDependencyError",
    "ModelError",
    "Network",
    "NoResultError",
    "Plant",
    "Problem",
    "Solution",
    "SolverError",
    "Status",
    "TooLargeError",
    "Variable",
    "backends",
    "blkdiag",
    "block_diagonal",
    "bmat",
    "certify",
    "compare",
    "contains",
    "elementwise",
    "formulate",
    "full",
    "he",
    "kron",
    "load",
    "load_design",
    "multiply",
    "patterned",
    "plot",
    "read_exported_design",
    "read_sdpa",
    "read_solution",
    "save_design",
    "scalar",
    "skew",
    "strict",
    "sweep",
    "symmetric",
    "synthesize",
    "trace",
]
