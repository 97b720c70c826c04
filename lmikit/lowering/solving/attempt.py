"""One run of a back end on a program, and what came of it."""

from dataclasses import dataclass, replace

import numpy as np

from lmikit.errors import LmikitError, SolverError
from lmikit.lowering.presolve.dependence import drop_dependent
from lmikit.lowering.presolve.step import Chain
from lmikit.lowering.program.program import Program
from lmikit.lowering.solving.backend import Answer, Backend, Options
from lmikit.lowering.solving.optimality import is_descent_ray
from lmikit.lowering.solving.verdicts import Finding
from lmikit.support.clock import Clock
from lmikit.support.matrices import Array
from lmikit.support.memory import require_memory
from lmikit.support.signals import interruptions

NO_SOLVER = "no solver was needed"
OUT_OF_TIME = "time limit reached"


@dataclass(frozen=True)
class Attempt:
    """A finding for the last program of ``chain``."""

    chain: Chain
    finding: Finding
    solver_status: str = ""
    backend: str = ""
    iterations: int | None = None
    notes: tuple[str, ...] = ()
    is_zero: bool = False  # whether it is optimal by the rule for an optimum of zero

    @property
    def gap(self) -> float | None:
        """In the user's units."""
        return None if self.finding.bracket is None else self.finding.bracket.width * self.chain.unit


def _without_unknowns(program: Program) -> list[Array]:
    """The certificate that a constant is not semidefinite, which is zero if it is."""
    sizes = np.sqrt(np.abs(program.constant[program.diagonal]))
    scales = program.outer(1 / np.where(sizes > 0, sizes, 1.0))
    return program.split(program.negative_part(program.constant * scales) * scales)


def _ask(backend: Backend, program: Program, options: Options) -> Answer:
    """What the user's signal handlers and progress function raise passes unchanged. What a solver raises does not."""
    with interruptions() as raised:

        def report(line: str) -> None:
            try:
                options.progress(line)
            except BaseException as error:
                raised.append(error)
            if raised:
                raise raised[0]

        try:
            return backend.solve(program, replace(options, progress=report))
        except (LmikitError, MemoryError):
            raise
        except Exception as error:
            if error in raised:
                raise
            cause = f"{type(error).__name__}: {error}"
            raise SolverError(f"The back end {backend.name!r} failed with {cause}. Try another back end.") from error


def run(program: Program, backend: Backend, options: Options, clock: Clock, *, thorough: bool) -> tuple[Answer, str]:
    """The answer for a program with semidefinite blocks only, and a note on the unknowns that were dropped."""
    require_memory(
        backend.memory(program),
        f"Solving for {program.count} unknowns in blocks of up to "
        f"{program.sizes.max(initial=0)} rows with {backend.name}",
        'Give the variables a sparse pattern (for a controller, lyapunov="sparse"), try another back end, or export '
        "the problem and solve it on a larger machine.",
    )
    thorough = thorough and not clock.expired
    step, ray = drop_dependent(program, thorough=thorough)
    if ray is not None and is_descent_ray(program, ray):
        return Answer(NO_SOLVER, ray), step.note
    if step.program.count == 0:
        return Answer(NO_SOLVER, np.zeros(program.count), _without_unknowns(program)), step.note
    if clock.expired:
        return Answer(OUT_OF_TIME, is_out_of_time=True), step.note
    answer = _ask(backend, step.program, replace(options, time_limit=clock.remaining))
    if answer.is_out_of_time:
        clock.run_out()

    def restored(x: Array | None) -> Array | None:
        return None if x is None or np.size(x) != step.program.count else step.primal(np.ravel(x))

    return replace(answer, x=restored(answer.x), recession=restored(answer.recession)), step.note
