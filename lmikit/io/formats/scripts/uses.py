"""What each call of a script says of the plant that it takes."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lmikit.io.formats.scripts import calls
from lmikit.io.formats.scripts.calls import Call, Calls
from lmikit.io.formats.scripts.systems import MODELS, StateSpace, Transfer
from lmikit.io.formats.scripts.values import Budget, Unknown, Value, known
from lmikit.io.formats.scripts.variables import Variables

MAKING = ("ss", "set")
SOME_TIME = -1.0  # a sample time that is not stated, as MATLAB writes it


@dataclass(frozen=True, eq=False)
class Use:
    """The ``entries`` A, B and so on, of which any may be opaque, with the ``names`` that they have in the call.

    ``dt`` is the sample time that it gives to A, if it tells. It may sample A ``at`` another. ``behind`` has the
    variables that A, and that B, is computed from. ``form`` is that of a model, and a ``flaw`` why it is not known.
    """

    function: str
    line: int
    entries: dict[str, Any]
    names: dict[str, str] = field(default_factory=dict)
    behind: tuple[set[str], ...] = ()
    dt: float | None = None
    at: float | None = None
    form: str = ""
    is_dual: bool = False
    flaw: Any = None

    def __str__(self) -> str:
        return f"{self.function} on line {self.line}"

    @property
    def label(self) -> str:
        """The name of its plant, if that has one."""
        return self.names.get("model") or self.names.get("A", "")

    @property
    def is_design(self) -> bool:
        return self.function in calls.DESIGNS and not self.is_dual

    def has(self, key: str, value: Any) -> bool:
        return self.known(key) is not None and np.array_equal(self.known(key), value)

    def has_plant_of(self, other: "Use") -> bool:
        return all(self.has(key, other.known(key)) for key in "AB")

    def known(self, key: str) -> Any:
        """Give an entry if it is a real matrix."""
        value = self.entries.get(key)
        return value if isinstance(value, np.ndarray) and value.ndim == 2 and np.isrealobj(value) else None


def _number(values: list[Value]) -> float | None:
    is_number = values and isinstance(values[0], np.ndarray) and values[0].size == 1 and np.isrealobj(values[0])
    return float(values[0].item()) if is_number else None


def _time_of_poles(poles: Value) -> float | None:
    """People place poles where they are stable."""
    if not (isinstance(poles, np.ndarray) and poles.size):
        return None
    is_left, is_small = (poles.real < 0).all(), (np.abs(poles) < 1).all()
    return None if is_left == is_small else 0.0 if is_left else SOME_TIME


def _keys(call: Call, has_model: bool) -> list[str]:
    """Name its arguments."""
    first, name = ["model"] if has_model else ["A", "B"], call.function
    rest = {"ss": "CD", "lqrd": "QR", **dict.fromkeys(calls.PARTITIONED, ("measurements", "controls"))}
    return [*first, *rest.get(name, "QRN" if name in calls.OPTIMAL else ())]


def _made(call: Call) -> Value:
    """Give the model that a call of ss makes, or why it is not known."""
    try:
        return MODELS["ss"](Budget(0), *map(known, call.values[:4]), *call.values[4:])
    except Unknown as unknown:
        return unknown.stored_on(call.line)
    except (ArithmeticError, LookupError, TypeError, ValueError):
        return None


def _of_model(use: Use, model: StateSpace | Transfer) -> Use:
    rest, own = {key: value for key, value in use.entries.items() if key != "model"}, use.entries["model"]
    entries = rest | (own if isinstance(own, dict) else {"A": own})
    return replace(use, entries=entries, dt=model.Ts or 0.0, form=getattr(own, "form", "tf"))


def _use(call: Call, variables: Variables, entry: Callable[[Value], Any]) -> Use:
    name, (first, *rest) = call.function, call.values
    cause, first = (first, call.replaces) if call.replaces and isinstance(first, Unknown) else (None, first)
    keys, behind = (
        _keys(call, has_model := isinstance(first, StateSpace | Transfer)),
        map(variables.behind, call.sources),
    )
    entries, names = (dict(zip(keys, each, strict=False)) for each in (map(entry, [first, *rest]), call.names))
    if is_dual := call.is_dual or name in calls.FILTERS:
        names = {f"noise{k}": each for k, each in enumerate(call.names[1:])}
    at = _number(call.values[1 if has_model else calls.SAMPLING[name] :]) if name in calls.SAMPLING else None
    use = Use(name, call.line, entries, names, tuple(behind), at=at, is_dual=is_dual, flaw=cause and entry(cause))
    if has_model:
        return _of_model(use, first)
    if name == "ss":
        dt = made.Ts if isinstance(made := _made(call), StateSpace) else _number(rest[3:4]) if rest[3:] else 0.0
        return replace(use, dt=dt, flaw=entry(made) if isinstance(made, Unknown) and "property" in made.cause else None)
    if name in calls.PLACING:
        return replace(use, dt=_time_of_poles(rest[-1]))
    return replace(use, dt=0.0 if name in calls.CONTINUOUS else SOME_TIME if name in calls.DISCRETE else None)


def uses_of(found: Calls, variables: Variables, entry: Callable[[Value], Any]) -> list[Use]:
    """List them by line. A model that was changed counts as it ends up, unless a variable still holds it as it was."""
    held, uses = {id(value) for value in variables.values.values()}, list[Use]()
    for call in sorted(found.found.values(), key=lambda call: call.line):
        if call.replaces is not None and id(call.replaces) not in held:
            old = _use(replace(call, values=[call.replaces]), variables, entry)
            made = [use for use in uses if use.function in MAKING and use.dt == old.dt and use.has_plant_of(old)]
            uses = [use for use in uses if use not in made[-1:]]
        uses.append(_use(call, variables, entry))
    return uses
