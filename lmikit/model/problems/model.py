"""Statements and a cost: a problem with nothing of how the user wrote it."""

from dataclasses import dataclass
from functools import cached_property

from lmikit.errors import ModelError
from lmikit.model.expressions.constraints import LogBound, Statement
from lmikit.model.expressions.convex import Lifted
from lmikit.model.expressions.terms import Structure
from lmikit.model.expressions.weights import Parameter, parameters_of
from lmikit.model.problems.lower import Lowered, lower
from lmikit.support.matrices import dense


@dataclass(frozen=True)
class Model:
    statements: tuple[Statement, ...]
    cost: Lifted | None = None

    @cached_property
    def all_statements(self) -> list[Statement]:
        """The given ones first, and then the LMIs that stand behind them and behind the cost."""
        extras = [extra for statement in self.statements for extra in statement.extras]
        return [*self.statements, *extras, *(self.cost.statements if self.cost else ())]

    @cached_property
    def owners(self) -> list[int | None]:
        """For each of all the statements, the number of the given one that it serves. None stands for the cost."""
        owners = [number for number, statement in enumerate(self.statements) for _ in statement.extras]
        return [*range(len(self.statements)), *owners, *(None for _ in (self.cost.statements if self.cost else ()))]

    @cached_property
    def structures(self) -> list[Structure]:
        parts = [statement.affine for statement in self.all_statements] + ([self.cost.cost] if self.cost else [])
        return list(dict.fromkeys(structure for part in parts for structure in part.structures))

    @cached_property
    def log_bounds(self) -> list[LogBound]:
        own = [bound for statement in self.statements for bound in statement.log_bounds]
        return [*own, *(self.cost.log_bounds if self.cost else ())]

    @cached_property
    def parameters(self) -> list[Parameter]:
        return parameters_of(weight for statement in self.statements for weight in statement.weights)

    @property
    def constant(self) -> float | None:
        """That of the cost."""
        return None if self.cost is None else float(dense(self.cost.cost.constant).item())

    def lower(self) -> Lowered:
        """Make the program, without the log bounds."""
        if self.parameters:
            raise ModelError("A problem with parameters is no single LMI. Take problem.expanded() for one that is.")
        return lower(self.all_statements, self.cost.cost if self.cost else None, self.structures)

    def require_lmi_form(self, taker: str) -> None:
        if self.log_bounds:
            raise ModelError(
                f"This problem has no LMI form, which {taker} needs. An LMI can hold det(X)^(1/n), but not its "
                f"logarithm, so log det of {self.log_bounds[0].matrix.shown.text} could stand only beside constants "
                "and beside other log dets with weights in whole ratios. Call solve() with its default back end, or "
                "bound the other terms by constants in constraints of their own."
            )
