"""What a back end is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass

from lmikit.lowering.program.program import Program
from lmikit.support.matrices import Array
from lmikit.support.progress import Report


@dataclass(frozen=True)
class Options:
    """How to solve. ``solver`` is what follows the colon in a name like ``"picos:mosek"``."""

    tolerance: float = 1e-7
    time_limit: float | None = None
    max_iterations: int | None = None
    progress: Report = lambda _line: None
    solver: str | None = None


@dataclass(frozen=True)
class Answer:
    """A solver's last numbers, whatever it made of them. lmikit decides what they prove.

    Attributes
    ----------
    words
        The solver's own reason for stopping. It is shown to the user and never believed.
    x
        The unknowns, or a direction of unbounded descent.
    duals
        A semidefinite Z_b for each block with Σ_b ⟨F_bk, Z_b⟩ = c_k, or a certificate of infeasibility.
    is_out_of_time
        Whether the solver stopped for the time limit, perhaps early, because its next step would not have fitted.
    recession
        Beside a certificate and in place of ``x``, the iterate's unknowns. They help to polish a singular certificate.
    """

    words: str
    x: Array | None = None
    duals: list[Array] | None = None
    iterations: int | None = None
    is_out_of_time: bool = False
    recession: Array | None = None


@dataclass(frozen=True)
class Backend:
    """A solver as lmikit sees it. Register one under the entry-point group ``lmikit.backends``.

    Attributes
    ----------
    solve
        Gets a program with at least one unknown and one block, and no equalities.
    missing
        Returns None if the solver can run, and otherwise how to install it.
    memory
        Estimates the bytes that a solve needs.
    splits_blocks
        Whether large sparse blocks should be split into small ones for it.
    takes_dependent_unknowns
        Whether it copes with linearly dependent coefficient matrices.
    takes_equalities
        Whether it treats the pairs of inequalities in ``program.equalities`` as equalities. Large sparse ones are then
        kept in that form, and otherwise eliminated wherever that fits.
    reads_sdpa
        Whether it is a program that runs on an SDPA file. It then gets only problems that such a file can hold.
    takes_solver
        Whether its name may be followed by a colon and the name of a solver.
    """

    name: str
    solve: Callable[[Program, Options], Answer]
    description: str = ""
    missing: Callable[[], str | None] = lambda: None
    memory: Callable[[Program], float] = lambda program: (
        8.0 * program.count**2 + 100.0 * program.starts[-1] + 150.0 * program.entry_count()
    )
    splits_blocks: bool = False
    takes_dependent_unknowns: bool = False
    takes_solver: bool = False
    takes_equalities: bool = False
    reads_sdpa: bool = False
