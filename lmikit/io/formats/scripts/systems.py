"""The models that a script may build: ``ss``, ``tf`` and ``zpk``, and ``c2d`` of them."""

from dataclasses import dataclass, replace

import numpy as np

from lmikit.control.systems.transfer import MAX_ORDER, companion
from lmikit.io.formats.entries import Entries, Model, Opaque
from lmikit.io.formats.scripts import operators
from lmikit.io.formats.scripts.functions import Function, exponential
from lmikit.io.formats.scripts.values import (
    Budget,
    Cell,
    Unknown,
    Value,
    array,
    integer,
    matrix,
    outside,
    real,
    scalar,
    text,
    vector,
)
from lmikit.io.formats.statespace import realization
from lmikit.support.matrices import Array

_LABELS = (
    "statename", "inputname", "outputname", "stateunit", "inputunit", "outputunit", "name", "notes", "u", "y",
    "stname", "inname", "outname", "userdata", "inputgroup", "outputgroup",
)  # fmt: skip
Ratio = tuple[Array, Array]  # of two polynomials


@dataclass(frozen=True)
class StateSpace:
    """``is_realized`` if it comes from a transfer function. MATLAB would then choose other states than we do."""

    A: Array
    B: Array
    C: Array
    D: Array
    Ts: float
    is_realized: bool = False

    def field(self, name: str) -> Array:
        if name.lower() == "ts":
            return np.array([[self.Ts]])
        if name.upper() not in tuple("ABCD"):
            raise outside(f"the property {name}")
        if self.is_realized:
            advice = "Name the transfer function itself, with system= or --system; or write the matrices out"
            raise Unknown("takes matrices from a transfer function, whose states are MATLAB's own choice", advice)
        return getattr(self, name.upper())  # type: ignore[no-any-return]

    def entries(self) -> Entries | Opaque:
        matrices = {"A": self.A, "B": self.B, "C": self.C, "D": self.D, "E": np.zeros((0, 0))}
        return Model(matrices | {"Ts": np.array([[self.Ts]])}, "tf" if self.is_realized else "ss")


@dataclass(frozen=True)
class Transfer:
    rows: tuple[tuple[Ratio, ...], ...]
    Ts: float | None  # None for a constant, which fits any

    @property
    def only(self) -> Ratio:
        if (len(self.rows), len(self.rows[0])) != (1, 1):
            raise outside("arithmetic on a transfer matrix")
        return self.rows[0][0]

    def entries(self) -> Entries | Opaque:
        above, below = ([[ratio[side] for ratio in row] for row in self.rows] for side in (0, 1))
        return realization(above, below, np.array([[self.Ts or 0.0]]))


def is_label(name: str) -> bool:
    """Whether a property leaves the dynamics as they are."""
    return name.lower() in _LABELS


def is_harmless(name: Value, value: Value) -> bool:
    """Whether a property is a label, or a delay of zero."""
    is_zero = isinstance(value, np.ndarray) and not value.any()
    return isinstance(name, str) and (is_label(name) or (is_zero and name.lower().endswith("delay")))


def with_property(budget: Budget, model: StateSpace, name: str, value: Value) -> StateSpace:
    """Change a matrix or the sample time."""
    parts = {key: value if key.lower() == name.lower() else model.field(key) for key in ("A", "B", "C", "D", "Ts")}
    return _ss(budget, *parts.values())


def _timed(rest: tuple[Value, ...]) -> float:
    """The sample time in what follows a model's data. Pairs of a name and a value may only label it."""
    Ts, pairs = (rest[0], rest[1:]) if len(rest) % 2 else (np.zeros((1, 1)), rest)
    for name, value in zip(map(text, pairs[::2]), pairs[1::2], strict=True):
        if name.lower() == "ts":
            Ts = value
        elif not is_harmless(name, value):
            raise outside(f"a model with the property {name}")
    time = scalar(Ts) if array(Ts).size else -1.0
    if not (0 <= time < np.inf or time == -1):
        raise Unknown("has a sample time below zero")
    return time


def _state_space(budget: Budget, model: Value) -> StateSpace:
    if isinstance(model, StateSpace):
        return model
    budget.spend(work_of(as_transfer(model)))
    if isinstance(found := as_transfer(model).entries(), Opaque):
        raise Unknown(f"has {found.what}", found.advice)
    return StateSpace(found["A"], found["B"], found["C"], found["D"], found["Ts"].item(), is_realized=True)


def work_of(model: Transfer) -> float:
    """Of its realization."""
    order = sum(len(below) for row in model.rows for _, below in row)
    return 1e6 + 10 * min(order, MAX_ORDER) ** 3


def _ss(budget: Budget, *given: Value) -> StateSpace:
    if len(given) == 1:
        return _state_space(budget, given[0])
    A, B, C, D = (matrix(real(each)).copy() for each in given[:4])
    budget.allow([A.size + B.size + C.size + len(C) * B.shape[1]])
    C = C if C.size else np.zeros((0, len(A)))
    D = D if D.any() or D.size > 1 else np.zeros((len(C), B.shape[1]))
    if not (A.shape == (len(B), C.shape[1]) == A.T.shape and D.shape == (len(C), B.shape[1])):
        raise Unknown("gives ss matrices whose sizes do not fit", "Mend the line")
    return StateSpace(A, B, C, D, _timed(given[4:]))


def _polynomial(value: Value) -> Array:
    if vector(real(value)).size > 2 * MAX_ORDER or not value.size or len(value) > 1:
        raise outside("a polynomial that is empty, very long, or not a row")
    return vector(value).copy()


def _tf(budget: Budget, *given: Value) -> Transfer | StateSpace:
    if isinstance(given[0], str):
        Ts = _timed(given[1:]) if given[1:] else -1.0 * (given[0] == "z")
        if (given[0], bool(Ts)) not in (("s", False), ("p", False), ("z", True)):
            raise outside("such a variable of a transfer function")
        return Transfer((((np.array([1.0, 0]), np.ones(1)),),), Ts)
    if len(given) == 1:
        return replace(given[0], is_realized=True) if isinstance(given[0], StateSpace) else as_transfer(given[0])
    boxed = [each.items if isinstance(each, Cell) else np.array([[None]]) for each in given[:2]]
    above, below = np.broadcast_arrays(*boxed)
    budget.spend(5000 * above.size)
    if above.ndim != 2 or not above.size:
        raise outside("an empty transfer matrix, or an array of them")
    rows = tuple(
        tuple((_polynomial(given[0] if a is None else a), _polynomial(given[1] if b is None else b)) for a, b in pairs)
        for pairs in map(zip, above, below)
    )
    return Transfer(rows, _timed(given[2:]))


def _zpk(budget: Budget, *given: Value) -> Transfer | StateSpace:
    if len(given) < 3 or isinstance(given[0], str):
        return _tf(budget, *given)
    if max(array(each).size for each in given[:2]) > MAX_ORDER:
        raise outside("a polynomial that is very long")
    zeros, poles = (np.atleast_2d(np.poly(vector(each) if each.size else [])) for each in given[:2])
    return _tf(budget, scalar(given[2]) * zeros, poles, *given[3:])


def as_transfer(value: Value) -> Transfer:
    if isinstance(value, StateSpace):
        raise outside("arithmetic on an ss object")
    return value if isinstance(value, Transfer) else Transfer((((np.array([scalar(value)]), np.ones(1)),),), None)


def _common_time(models: list[Transfer]) -> float | None:
    if len(times := {model.Ts for model in models} - {None}) > 1:
        raise Unknown("joins models whose sample times differ", "Mend the line")
    return next(iter(times), None)


def combined(operator: str, left: Value, right: Value, budget: Budget) -> Transfer:
    """Arithmetic on transfer functions with one input and one output."""
    (a, b), (c, d), times = as_transfer(left).only, as_transfer(right).only, np.convolve
    count = abs(integer(right)) if operator == "^" else 1
    if count * max(len(a) - 1, len(b) - 1, 1) + max(len(c), len(d)) > 2 * MAX_ORDER:
        raise outside("a polynomial that is very long")
    budget.spend(5000 * count)
    if operator == "^":
        powers = [np.ones(1), np.ones(1)]
        for _ in range(count):
            powers = [times(powers[0], a), times(powers[1], b)]
        ratio = (powers[0], powers[1]) if c[0] >= 0 else (powers[1], powers[0])
    elif operator in ("+", "-"):
        ratio = np.polyadd(times(a, d), times(c if operator == "+" else -c, b)), times(b, d)
    elif operator in ("*", "/"):
        ratio = (times(a, c), times(b, d)) if operator == "*" else (times(a, d), times(b, c))
    else:
        raise outside(f"{operator} on a transfer function")
    return Transfer(((ratio,),), _common_time([as_transfer(left), as_transfer(right)]))


def joined(parts: list[Value], axis: int, budget: Budget) -> Transfer:
    models = [as_transfer(part) for part in parts]
    budget.spend(5000 * sum(len(model.rows) * len(model.rows[0]) for model in models))
    if axis == 0 and len({len(model.rows[0]) for model in models}) == 1:
        return Transfer(tuple(row for model in models for row in model.rows), _common_time(models))
    if axis == 1 and len({len(model.rows) for model in models}) == 1:
        rows = zip(*(model.rows for model in models), strict=True)
        return Transfer(tuple(tuple(ratio for part in row for ratio in part) for row in rows), _common_time(models))
    raise Unknown("joins transfer matrices whose sizes do not fit", "Mend the line")


def _held(budget: Budget, A: Array, B: Array, Ts: float) -> tuple[Array, Array]:
    budget.allow([size := len(A) + B.shape[1]] * 2)
    budget.cube(size, 20)
    both = exponential(Ts * np.vstack([np.hstack([A, B]), np.zeros((B.shape[1], size))]))
    return both[: len(A), : len(A)], both[: len(A), len(A) :]


def _c2d(budget: Budget, *given: Value) -> StateSpace | tuple[Array, Array]:
    if isinstance(given[0], np.ndarray):
        A, B, Ts = given
        return _held(budget, matrix(real(A)), matrix(real(B)), scalar(Ts))
    model, time, method = _state_space(budget, given[0]), scalar(given[1]), [text(each) for each in given[2:]]
    if model.Ts or not time > 0:
        raise Unknown("samples a discrete model, or at a time that is not positive", "Mend the line")
    if method in ([], ["zoh"]):
        A, B = _held(budget, model.A, model.B, time)
        return replace(model, A=A, B=B, Ts=time)
    if method != ["tustin"]:
        raise outside(f"c2d by the method {method[0]}")
    unit = np.eye(len(model.A))
    inverse = operators.solve(unit - time / 2 * model.A, unit, budget)
    B = time * inverse @ model.B
    # MATLAB and Octave scale the states of Tustin's rule differently.
    return StateSpace(2 * inverse - unit, B, model.C @ inverse, model.D + model.C @ B / 2, time, is_realized=True)


def _ssdata(budget: Budget, model: Value) -> tuple[Array, ...]:
    return tuple(map(_state_space(budget, model).field, ("A", "B", "C", "D", "Ts")))


def _tf2ss(_: Budget, numerators: Value, denominator: Value) -> tuple[Array, ...]:
    """The controller form, which MATLAB documents."""
    below = np.trim_zeros(_polynomial(denominator), "f")
    above = [np.trim_zeros(_polynomial(row[None]), "f") for row in matrix(numerators)[: MAX_ORDER + 1]]
    if len(below) < 2 or len(above) > MAX_ORDER or max(map(len, above)) > len(below):
        raise Unknown("has a transfer function that is constant or not proper")
    return companion(above, below)


MODELS: dict[str, Function] = {"ss": _ss, "tf": _tf, "zpk": _zpk, "c2d": _c2d, "ssdata": _ssdata, "tf2ss": _tf2ss}
