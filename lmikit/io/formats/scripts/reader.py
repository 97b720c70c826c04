"""The entries of a script: the variables that it leaves behind."""

import re
import warnings
from collections.abc import Callable, Iterable

import numpy as np

from lmikit.io.formats.entries import Items, Opaque
from lmikit.io.formats.scripts.dialects import rewrite
from lmikit.io.formats.scripts.interpreter import Interpreter
from lmikit.io.formats.scripts.syntax import statements
from lmikit.io.formats.scripts.systems import StateSpace, Transfer, work_of
from lmikit.io.formats.scripts.uses import Use, uses_of
from lmikit.io.formats.scripts.values import Budget, Cell, Unknown, Value
from lmikit.support.files import PathLike

WAY_OUT = "Write its numbers out, or run the script and save the workspace as .mat"
# What these return is no part of a plant, even under a name such as E, C or D.
ANALYSES = {
    "acker", "bode", "care", "ctrb", "damp", "dare", "dlqe", "dlqr", "eig", "eigs", "gram", "icare", "idare", "impulse",
    "initial", "jordan", "kalman", "lqe", "lqg", "lqi", "lqr", "lqrd", "lqry", "lsim", "margin", "obsv", "pid",
    "pidtune", "place", "pole", "pzmap", "qr", "rank", "residue", "rlocus", "roots", "schur", "step", "stepinfo", "svd",
    "tzero", "zero",
}  # fmt: skip


class Script(dict[str, object]):
    """``scratch`` names the variables that are only steps of the script: its parameters, counters and results.

    ``stranger`` is why the script may have further variables, of which nothing is known.
    """

    uses: list[Use]
    scratch: set[str]
    read_names: set[str]
    ingredients: Callable[[Iterable[str]], set[str]]
    stranger: Opaque | None


def _opaque(unknown: Unknown) -> Opaque:
    own = "" if unknown.line == unknown.origin else f"set on line {unknown.line} and "
    advice = (
        WAY_OUT if unknown.advice is None else f"{unknown.advice}, or run the script and save the workspace as .mat"
    )
    what = f"{own}unknown, because line {unknown.origin} {unknown.cause}"
    return Opaque(what, advice, is_unknown=True, is_result=unknown.function in ANALYSES)


def _entry(value: Value, budget: Budget, *, is_matlab: bool) -> object:
    if isinstance(value, Unknown):
        return _opaque(value)
    if isinstance(value, dict):
        return {name: _entry(each, budget, is_matlab=is_matlab) for name, each in value.items()}
    if isinstance(value, Cell):
        return Items((_entry(each, budget, is_matlab=is_matlab) for each in value.items.ravel("F")), value.items.shape)
    if isinstance(value, StateSpace | Transfer):
        try:
            budget.spend(work_of(value) if isinstance(value, Transfer) else 0)
        except Unknown:
            return Opaque("one of too many transfer functions", "Keep fewer of them")
        return value.entries()
    if isinstance(value, np.ndarray):  # in other text than a .m file, [1, 2] may be a row or a column
        is_flat = not is_matlab and value.shape == (1, value.size) and value.size > 1
        return (value.ravel() if is_flat else value).astype(np.result_type(value, float), copy=False)
    return value if isinstance(value, str) else list(value)


def read_script(text: str, path: PathLike, *, is_matlab: bool) -> Script:
    is_python = not is_matlab and re.search(r"\b(np|numpy)\.|\[\s*+\[", text) is not None
    parsed = statements(rewrite(text, path))
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        (interpreter := Interpreter(parsed, len(text), is_python=is_python)).run()
        variables, budget = interpreter.variables, Budget(0)
        script = Script({name: _entry(each, budget, is_matlab=is_matlab) for name, each in variables.values.items()})
        script.uses = uses_of(interpreter.calls, variables, lambda value: _entry(value, budget, is_matlab=True))
    script.read_names, script.ingredients = variables.read_names, variables.ingredients
    script.stranger = _opaque(variables.stranger) if variables.stranger else None
    script.scratch = {
        name
        for name, value in script.items()
        if (isinstance(value, Opaque) and value.is_result)
        or (name in variables.read_names and (isinstance(value, Opaque) or getattr(value, "size", 0) == 1))
    }
    if passed := [f"line {line} ({words})" for line, words in interpreter.side_effects.passed.items()]:
        warnings.warn(
            f"{path}: these lines were not run, and may change its variables: {', '.join(passed[:5])}.", stacklevel=2
        )
    return script
