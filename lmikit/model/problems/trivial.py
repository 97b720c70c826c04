"""Point out an answer that proves nothing, such as P = 0 for P ⪰ 0 and He(PA) ⪯ 0."""

from lmikit.console import printable
from lmikit.lowering.solving.verdicts import Status
from lmikit.model.expressions.constraints import Relation
from lmikit.model.problems.logarithms import Solved
from lmikit.model.problems.model import Model

ADVICE = (
    " But no constraint has a constant or is strict, so zero meets them all, and this proves nothing about a system. "
    "If you mean P ≻ 0, use lk.strict."
)


def advice_on_zero(model: Model, solved: Solved) -> str:
    """Give advice if a problem with matrix inequalities is solved by zero, whatever its data are."""
    program = solved.lowered.program
    if solved.outcome.status != Status.OPTIMAL or program.strict_rows.any() or program.has_constants:
        return ""
    has_lmi = any(each.relation == Relation.SEMIDEFINITE for each in model.statements)
    return printable(ADVICE) if has_lmi and not model.log_bounds else ""
