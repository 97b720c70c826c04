"""What the author of a back end needs. See docs/backends.md."""

from lmikit.lowering.backend import Answer, Backend, Options
from lmikit.lowering.program import Program

__all__ = ["Answer", "Backend", "Options", "Program"]
