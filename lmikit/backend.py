"""What the author of a back end needs, and all that the built-in ones import. See docs/backends.md."""

from lmikit.errors import InputError
from lmikit.lowering.program.iterative.matrix_free import MatrixFree
from lmikit.lowering.program.program import Program
from lmikit.lowering.program.schur import Schur
from lmikit.lowering.solving.backend import Answer, Backend, Options
from lmikit.sdpa.outputs import read_answer
from lmikit.sdpa.writer import write_program
from lmikit.support.clock import Clock
from lmikit.support.memory import fits
from lmikit.support.signals import interruptions, terminable
from lmikit.support.threads import all_threads

__all__ = [
    "Answer",
    "Backend",
    "Clock",
    "InputError",
    "MatrixFree",
    "Options",
    "Program",
    "Schur",
    "all_threads",
    "fits",
    "interruptions",
    "read_answer",
    "terminable",
    "write_program",
]
