"""Goals, controllers and uncertain matrices as text.

Nothing in it is run: calls are only taken apart, and sums only collected.
"""

import ast
from collections.abc import Mapping
from functools import reduce
from operator import mul
from typing import Any

import numpy as np

from lmikit.control.goals.goal import Goal, as_goal
from lmikit.errors import InputError
from lmikit.model import Expression, bmat, constant, scalar

LONGEST = 100_000  # letters of one text
EXAMPLE = "Hinf(w=[0], z=[0], below=1.2)"


def _parsed(text: str, what: str, example: str) -> ast.expr:
    try:
        if len(text) <= LONGEST:
            return ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        pass
    raise InputError(f"Cannot read {text[:60]!r} as {what}. Write it as in {example}.")


def read_goal(given: object) -> Goal:
    """From a call with plain values as its arguments, or from a dict with the key "goal"."""
    if not isinstance(given, str):
        return as_goal(given, "Each entry of require")
    call = _parsed(given.strip().removeprefix("lk."), "a goal", EXAMPLE)
    if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)) or call.args:
        raise InputError(f"Cannot read {given[:60]!r} as a goal. Name each argument, as in {EXAMPLE}.")
    try:
        arguments = {str(each.arg): ast.literal_eval(each.value) for each in call.keywords}
    except (ValueError, TypeError, RecursionError, MemoryError):
        raise InputError(
            f"The arguments in {given[:60]!r} must be plain numbers, lists or dicts, as in {EXAMPLE}."
        ) from None
    return as_goal({**arguments, "goal": call.func.id}, "The goal")


def read_objective(given: object) -> Goal | str:
    return given if isinstance(given, str) and "(" not in given else read_goal(given)


def _linear(node: ast.expr, variables: dict[str, Expression]) -> Any:
    if isinstance(node, ast.Constant) and type(node.value) in (int, float):
        return constant("number", node.value)
    if isinstance(node, ast.Name):
        return variables.setdefault(node.id, scalar(node.id))
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.UAdd):
        return (-1 if isinstance(node.op, ast.USub) else 1) * _linear(node.operand, variables)
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub | ast.Mult | ast.Div):
        left, right = _linear(node.left, variables), _linear(node.right, variables)
        if isinstance(node.op, ast.Add | ast.Sub):
            return left + right if isinstance(node.op, ast.Add) else left - right
        return left * right if isinstance(node.op, ast.Mult) else left / right
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow) and ast.unparse(node.right) in ("2", "3", "4"):
        if any(isinstance(each, ast.Pow) for each in ast.walk(node.left)):
            raise InputError(f"The entry {ast.unparse(node)[:60]!r} has a power of a power. Multiply it out.")
        return reduce(mul, [_linear(node.left, variables)] * int(ast.unparse(node.right)))
    raise InputError(f"Cannot compute {ast.unparse(node)[:60]!r}. Use numbers, names, +, -, *, / and **2 to **4.")


def read_matrix(rows: object, variables: dict[str, Expression], name: str = "the controller") -> Expression:
    """Read rows of numbers and formulas. A name that is not among the variables joins them."""
    rows = rows if isinstance(rows, list) else [rows]
    table = [row if isinstance(row, list) else [row] for row in rows]
    if not table or not table[0] or len({len(row) for row in table}) > 1:
        raise InputError(f'Give {name} as a list of equally long rows, as in [["k", 0], [0, "k"]].')

    def entry(value: object) -> Any:
        if isinstance(value, str):
            return _linear(_parsed(value.replace("^", "**"), f"an entry of {name}", '"2*k - 1"'), variables)
        return constant(f"An entry of {name}", np.reshape(value, (1, -1)))  # type: ignore[call-overload]

    try:
        return bmat([[entry(value) for value in row] for row in table])
    except RecursionError:
        raise InputError(f"An entry of {name} is nested too deeply. Give it fewer terms.") from None


def read_controller(given: object) -> Any:
    """A name; rows whose entries are numbers or sums of named numbers; or a dict of such under A, B, C and D."""
    if isinstance(given, str) and given.strip().startswith(("[", "{")):
        try:
            given = ast.literal_eval(_parsed(given, "a controller", '[["k", 0], [0, "k"]]'))
        except (ValueError, TypeError, RecursionError, MemoryError):
            raise InputError('Put the names in the controller in quotes, as in [["k", 0], [0, "k"]].') from None
    variables: dict[str, Expression] = {}
    if not isinstance(given, Mapping):
        return given if isinstance(given, str) else read_matrix(given, variables)
    if set(given) != set("ABCD"):
        raise InputError("A controller with states needs just the keys A, B, C and D. Give all four.")
    return tuple(0 if given[key] == 0 and key != "A" else read_matrix(given[key], variables) for key in "ABCD")
