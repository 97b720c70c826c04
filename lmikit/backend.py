"""What the author of a back end needs. See docs/backends.md."""

from lmikit.lowering.program.program import Program
from lmikit.lowering.solving.backend import Answer, Backend, Options

__all__ = ["Answer", "Backend", "Options", "Program"]
