"""Write a solution as a file for the exact checker: a feasible point, or multipliers that show that there is none."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np

from lmikit import verify
from lmikit.errors import LmikitError, NoResultError
from lmikit.lowering.solving.backend import Options
from lmikit.lowering.solving.search import Settings
from lmikit.lowering.solving.verdicts import Status
from lmikit.model.expressions.affine import Affine
from lmikit.model.expressions.constraints import Relation, Statement
from lmikit.model.expressions.terms import Role, Structure
from lmikit.model.problems.exact_points import Equations, rounded
from lmikit.model.problems.logarithms import Solved
from lmikit.model.problems.model import Model
from lmikit.model.problems.solving import solve_model
from lmikit.support.clock import Clock
from lmikit.support.documents import Document
from lmikit.support.files import PathLike
from lmikit.support.matrices import Array, Matrix, dense
from lmikit.support.proof_files import plain, too_large, with_factors, write_proof
from lmikit.support.threads import one_thread

SHARES = (*(10.0**k for k in range(-14, -3)), 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1.0)  # of the way inwards
NOTICEABLE = 1e-2  # the share of the objective whose loss gets a warning
CLEAR = 1e-9  # of its terms: a contradiction that needs no margin
LARGEST_RADIUS = 300  # as a power of ten
FEASIBLE = {"kind": "feasible"}
BETWEEN_THE_POINTS = "All other values of the parameters than those named: proven in floating point only."


def _names(structure: Structure) -> list[str]:
    name = {Role.IMAGINARY: f"Im {structure.name}", Role.AUXILIARY: f"auxiliary {structure.name}"}.get(
        structure.role, structure.name
    )
    if structure.role == Role.VECTOR or structure.shape == (1, 1):
        return [f"{name}[{i}]" if structure.role == Role.VECTOR else name for i in structure.rows]
    return [f"{name}[{i}, {j}]" for i, j in zip(structure.rows, structure.cols, strict=True)]


def _expression(affine: Affine, offsets: dict[Structure, int]) -> Document:
    if max([*affine.shape, *(side for term in affine.terms for side in term.core.shape)]) > verify.MOST_ROWS:
        raise too_large(f"a constraint or a variable has more than {verify.MOST_ROWS} rows")
    terms = []
    for term in (term for term in affine.terms if term.core.values.size):
        core = term.core
        columns = core.rows, core.cols, core.unknowns + offsets[core.structure], core.values
        entries = list(zip(*(each.tolist() for each in columns), strict=True))
        terms.append({"left": dense(term.left).real, "right": dense(term.right).real, "entries": entries})
    return {"constant": dense(affine.constant).real, "terms": terms}


def _relation(statement: Statement) -> str:
    if statement.relation == Relation.EQUAL:
        return "=="
    return (">>" if statement.relation == Relation.SEMIDEFINITE else ">") + ("" if statement.is_strict else "=")


def _root(Z: Array) -> Array:
    """Return an L with L·Lᵀ near Z, in which each row keeps its relative accuracy."""
    sizes = np.sqrt(np.abs(Z.diagonal()))
    safe = np.where(sizes > 0, sizes, 1.0)
    values, vectors = np.linalg.eigh((Z + Z.T) / 2 / np.outer(safe, safe))
    return np.asarray(sizes[:, None] * vectors * np.sqrt(np.maximum(values, 0)))


def _outwards(value: Fraction, digits: int, *, is_up: bool) -> float:
    """Round a value up or down to a decimal whose nearest double is still on that side."""
    context = Context(min(digits, 15), ROUND_CEILING if is_up else ROUND_FLOOR)
    bound = context.divide(Decimal(value.numerator), Decimal(value.denominator))
    if is_up:
        return float(bound if float(bound) >= value else context.next_plus(bound))
    return float(bound if float(bound) <= value else context.next_minus(bound))


@dataclass(frozen=True, eq=False)
class Provable:
    """What a solution keeps for its proof file. ``sign`` is −1 if the objective was maximized."""

    model: Model
    sign: int
    x: Array | None
    margin: float
    blocks: Callable[[], list[Matrix]] | None = None
    first_blocks: tuple[int, ...] = ()

    @classmethod
    def of(cls, model: Model, sign: int, solved: Solved) -> "Provable | None":
        outcome, lowered = solved.outcome, solved.lowered
        if outcome.status == Status.OPTIMAL and outcome.x is not None:
            return cls(model, sign, _flat(model, solved), solved.margin)
        if outcome.status == Status.INFEASIBLE and outcome.duals is not None and not model.log_bounds:
            return cls(model, sign, None, solved.margin, outcome.duals, tuple(lowered.first_blocks))
        return None

    def __reduce__(self) -> tuple[type["Provable"], tuple[object, ...]]:
        blocks = self.blocks and self.blocks().copy
        return Provable, (self.model, self.sign, self.x, self.margin, blocks, self.first_blocks)

    def __deepcopy__(self, _memo: object) -> "Provable":
        return self

    @property
    def _offsets(self) -> dict[Structure, int]:
        starts = np.cumsum([0, *(each.count for each in self.model.structures)]).tolist()
        return dict(zip(self.model.structures, starts, strict=False))

    def _statement(self) -> tuple[Document, list[int]]:
        """State the constraints that have entries, and list their numbers in the model."""
        model, offsets, constraints = self.model, self._offsets, []
        numbers = [k for k, each in enumerate(model.all_statements) if 0 not in each.affine.shape]
        for k in numbers:
            statement, owner = model.all_statements[k], model.owners[k]
            name = "the objective" if owner is None else repr(model.statements[owner])[1:-1]
            name = name if owner == k else f"an LMI that stands for part of {name}"
            constraints.append(
                {"name": name, "relation": _relation(statement), **_expression(statement.affine, offsets)}
            )
        unknowns = [name for structure in model.structures for name in _names(structure)]
        return plain({"unknowns": unknowns, "constraints": constraints, "claims": [], "not_covered": []}), numbers

    def save(self, path: PathLike, digits: int | None) -> Path:
        """Write the proof file."""
        with one_thread():
            statement, numbers = self._statement()
            verify.Matrix.steps = 0.0
            if self.x is None:
                return write_proof(path, statement, [self._refute(statement, numbers)])
            return write_proof(path, statement, self._prove(statement, self.x, digits))

    def _refute(self, statement: Document, numbers: list[int]) -> Document:
        """Claim the largest radius that the multipliers give, as a power of ten."""
        assert self.blocks is not None
        blocks, multipliers, terms = self.blocks(), [], 0.0
        for k in numbers:
            own, (first, last) = self.model.all_statements[k], self.first_blocks[k : k + 2]
            is_matrix = own.relation == Relation.SEMIDEFINITE
            Z = dense(blocks[first]) if is_matrix else np.reshape(blocks[first:last], own.affine.shape)
            multipliers.append(_root(Z) if is_matrix else Z if own.relation == Relation.EQUAL else np.maximum(Z, 0))
            terms += float(np.abs(Z * dense(own.affine.constant)).sum())
        evidence = plain({"multipliers": multipliers})
        constant, slope, weight = verify.weighted_sum(statement, evidence)
        margin = self.margin if weight else 0.0
        if weight and not margin and constant >= -CLEAR * terms:  # only the strictness is contradicted
            margin = 10.0 ** math.ceil(math.log10(1e3 * CLEAR * terms / weight)) if terms else 1.0
        if (room := Fraction(margin) * weight - constant) <= 0:
            raise NoResultError("The certificate of infeasibility does not hold in exact arithmetic, for any radius.")
        radius = min(room / slope, Fraction(10**LARGEST_RADIUS)) if slope else Fraction(10**LARGEST_RADIUS)
        power = math.floor(math.log10(radius) - 1e-6)
        statement["claims"].append({"kind": "infeasible", "radius": float(f"1e{power}"), "margin": margin})
        statement["not_covered"].append("Solutions beyond that radius: ruled out in floating point only.")
        return dict(evidence)

    def _inner_points(self) -> Iterator[Array]:
        """Yield a point at which all inequalities are strict, and then one that is as far inside as they allow."""
        statements = [replace(each, extras=(), log_bounds=()) for each in self.model.all_statements]
        for kept in ([each.strictly() for each in statements], statements):
            try:
                solved = solve_model(Model(tuple(kept)), None, Settings(None, Options(), Clock()))
            except LmikitError:
                continue
            if solved.outcome.status == Status.OPTIMAL:
                yield _flat(self.model, solved)

    def _points(self, x: Array) -> Iterator[Array]:
        """Yield the solver's point, and then points ever further inside."""
        yield x
        for inner in self._inner_points():
            yield from (x + share * (inner - x) for share in SHARES)

    def _prove(self, statement: Document, x: Array, digits: int | None) -> list[Document | None]:
        """Choose the point, with as many constraints as can be proven there, and bound the objective."""
        constraints, equations = statement["constraints"], Equations(statement["constraints"])
        is_shown = [each.role != Role.AUXILIARY for each in self.model.structures for _ in range(each.count)]
        best: tuple[list[object], list[Document | None]] | None = None
        for candidate in self._points(x):
            point = equations.mended(rounded(candidate, digits, is_shown))
            found = [with_factors({"constraints": [each], "point": point}, FEASIBLE, {}) for each in constraints]
            if best is None or found.count(None) < best[1].count(None):
                best = point, found
            if None not in found:
                break
        assert best is not None
        statement["point"], found = best
        for failed in (each for each, own in zip(constraints, found, strict=True) if own is None):
            if digits is not None:
                raise NoResultError(f"No point with {digits} digits was found that meets {failed['name']}. Give more.")
            statement["not_covered"].append(f"{failed['name']}: met up to round-off only.")
            warnings.warn(
                f"The proof file does not cover {failed['name']}, which holds only up to round-off.", stacklevel=4
            )
        statement["constraints"] = [each for each, own in zip(constraints, found, strict=True) if own is not None]
        statement["claims"].append(FEASIBLE)
        if any(each.point for each in self.model.statements):
            statement["not_covered"].append(BETWEEN_THE_POINTS)
        evidence: list[Document | None] = [{"factors": [each for own in found if own for each in own["factors"]]}]
        statement["not_covered"] += [
            f"The log det of {bound.matrix.shown.text}: evaluated in floating point only."
            for bound in self.model.log_bounds
        ]
        return evidence + self._bound_objective(statement, x, digits)

    def _bound_objective(self, statement: Document, x: Array, digits: int | None) -> list[Document | None]:
        if (cost := self.model.cost) is None:
            return []
        statement["not_covered"].append("That no point has a better objective: checked in floating point only.")
        if cost.logarithm is not None or cost.log_bounds:
            statement["not_covered"].append("The value of the objective, a logarithm: computed in floating point only.")
            return []
        statement["objective"] = plain(_expression(cost.cost if self.sign > 0 else -cost.cost, self._offsets))
        proven, solved = (
            verify.value(statement["objective"], list(map(verify.number, point))).dot(verify.parts(1)[0])
            for point in (statement["point"], x.tolist())
        )
        bound = _outwards(proven, digits or 10, is_up=self.sign > 0)
        if digits is not None and self.sign * (proven - solved) > NOTICEABLE * abs(solved) > 0:
            warnings.warn(
                f"With {digits} digits, the objective is proven at {bound}, not {float(solved):.6g}.", stacklevel=5
            )
        statement["claims"].append({"kind": "at_most" if self.sign > 0 else "at_least", "bound": bound})
        return [None]


def _flat(model: Model, solved: Solved) -> Array:
    """List the values of the model's unknowns at the solved point, with zeros for those that the solve did not have."""
    assert solved.outcome.x is not None
    values = solved.lowered.values(solved.outcome.x)
    return np.concatenate([np.zeros(0), *(values.get(each, np.zeros(each.count)) for each in model.structures)])
