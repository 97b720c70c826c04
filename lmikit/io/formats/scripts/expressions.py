"""The value of an expression, and the variable that an assignment leaves behind."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lmikit.io.formats.scripts import indexing, operators, systems
from lmikit.io.formats.scripts.functions import CONSTANTS, FUNCTIONS, items_of
from lmikit.io.formats.scripts.syntax import Node
from lmikit.io.formats.scripts.systems import MODELS, StateSpace, Transfer
from lmikit.io.formats.scripts.values import (
    Budget,
    Cell,
    Texts,
    Unknown,
    Value,
    array,
    cell_of,
    known,
    outside,
    scalar,
    shaped,
    truths,
)
from lmikit.io.formats.scripts.variables import Variables

DELETION = object()  # the [] of A(1, :) = []
_EMPTY = np.zeros((0, 0))
_NUMPY = (["array", "("], ["matrix", "("])  # the steps of np.array(...)
# How many of their first arguments may end up in an A or a B.
_INGREDIENTS = {"size": 0, "length": 0, "numel": 0, "ndims": 0, "isempty": 0, "ss": 2}
Watch = Callable[[str, tuple[Node, ...], list[Value]], None]
CALLABLE = FUNCTIONS | MODELS | CONSTANTS


def _number(text: str) -> Value:
    if text.lower().startswith(("0x", "0b")):
        raise outside("an integer type")
    value = float(text.lower().rstrip("ij").replace("d", "e"))
    return shaped(complex(0, value)) if text[-1] in "ijIJ" else np.array([[value]])


def is_true(value: Value) -> bool:
    return bool(truths(value).size and truths(value).all())


class Evaluator:
    """In Python's spelling, [[1, 2], [3, 4]] has two rows. ``watch`` sees each call before it is made."""

    def __init__(self, variables: Variables, budget: Budget, watch: Watch, *, is_python: bool) -> None:
        self.variables, self.budget, self.watch, self.is_python = variables, budget, watch, is_python
        self._ends: list[Value] = []

    def attempt(self, node: Node) -> Value:
        """Its value, or the Unknown that stands for that."""
        try:
            return self(node)
        except Unknown as unknown:
            return unknown

    def __call__(self, node: Node) -> Value:
        self.budget.spend()
        match node.kind:
            case "number":
                return _number(node.text)
            case "string":
                return node.text
            case "path":
                return self.outputs(node, 1)[0]
            case "parenthesis" if len(node.parts) == 1:
                return self(node.parts[0])
            case "chain":
                return self._chain(node)
            case "sign":
                if isinstance(value := self(node.parts[0]), Transfer):
                    return systems.combined(node.text, np.zeros((1, 1)), value, self.budget)
                return operators.signed(node.text, value, self.budget)
            case "range":
                return operators.colon([self(part) for part in node.parts], self.budget)
            case "matrix" | "cell":
                return self._brackets(node, is_python=self.is_python)
            case "end_keyword" if self._ends:
                return known(self._ends[-1])
            case "unreadable":
                raise Unknown("cannot be parsed, or is nested too deeply", "Mend the line")
        raise outside("a function handle" if node.kind in ("lambda", "handle_operator") else "a construct")

    def _chain(self, node: Node) -> Value:
        is_transposed = node.parts[0].kind == "matrix" and node.parts[2].kind == "nothing"
        value = self._brackets(node.parts[0], is_python=False) if is_transposed else self(node.parts[0])
        for operator, operand in zip((part.text for part in node.parts[1::2]), node.parts[2::2], strict=True):
            if operand.kind == "nothing":
                flipped = operators.transposed(items_of(value), operator)
                value = Cell(flipped) if isinstance(value, Cell) else flipped
            elif operator in ("&&", "||"):
                is_settled = is_true(np.array(scalar(value))) == (operator == "||")
                value = np.array([[is_true(np.array(scalar(value if is_settled else self(operand))))]])
            elif Transfer in (type(value), type(other := self(operand))):
                value = systems.combined(operator, value, other, self.budget)
            elif self.is_python and max(array(value).size, array(other).size) > 1:
                raise outside("arithmetic on Python's lists or arrays")
            else:
                value = operators.binary(operator, array(value), array(other), self.budget)
        return value

    def _joined(self, parts: list[Value], axis: int) -> Value:
        kinds = set(map(type, parts))
        if kinds and kinds <= {str, Texts}:
            return Texts(word for part in parts for word in ([part] if isinstance(part, str) else part))
        if Transfer in kinds:
            return systems.joined(parts, axis, self.budget)
        if kinds == {Cell}:
            return Cell(indexing.concatenate([part.items for part in parts], axis, self.budget))
        return indexing.concatenate([array(part) for part in parts], axis, self.budget)

    def _row(self, row: Node, *, is_cell: bool) -> Value:
        if row.kind == "numbers":
            numbers = np.array(row.text.replace(",", " ").split(), float)
            return cell_of(list(numbers[:, None, None])) if is_cell else numbers[None]
        if not is_cell:
            return self._joined([self(part) for part in row.parts], 1)
        items = [self.attempt(part) for part in row.parts]
        if any(isinstance(item, Cell) for item in items):
            raise outside("a cell within a cell")
        if any(isinstance(item, Unknown) for item in items) and any(each.kind == "{" for each in row.walk()):
            raise next(item for item in items if isinstance(item, Unknown))  # c{:} may stand for many items
        return cell_of(items)

    def _brackets(self, node: Node, *, is_python: bool) -> Value:
        lists = [part for row in node.parts for part in row.parts or [row]] if is_python else []
        if lists and all(part.kind == "matrix" for part in lists):
            return self._joined([self._brackets(part, is_python=False) for part in lists], 0)
        if node.kind == "cell" and not node.parts:
            return Cell(np.empty((0, 0), object))
        return self._joined([self._row(row, is_cell=node.kind == "cell") for row in node.parts], 0)

    def _indices(self, step: Node, M: Any) -> list[Value]:
        indices = []
        for part, extent in zip(step.parts, indexing.extents(M, len(step.parts)) if step.parts else (), strict=True):
            self._ends.append(np.array([[float(extent)]]))
            try:
                indices.append(indexing.ALL if part.kind == "spread_operator" else self(part))
            finally:
                self._ends.pop()
        return indices

    def _step(self, value: Value, step: Node) -> Value:
        if step.kind == "field" and isinstance(value, StateSpace):
            return value.field(step.text)
        if step.kind == "field" and isinstance(value, dict):
            if step.text not in value:
                raise Unknown(f"reads the field {step.text}, which is not set", "Mend the line")
            return known(value[step.text])
        if step.kind not in ("(", "{") or not isinstance(value, Cell if step.kind == "{" else Cell | np.ndarray):
            raise outside("such an index or field")
        found = indexing.read(items_of(value), self._indices(step, items_of(value)), self.budget)
        if step.kind == "(":
            return Cell(found) if isinstance(value, Cell) else found
        if found.size != 1:
            raise outside("a list of several items of a cell")
        return known(found.item())

    def _call(self, name: str, given: tuple[Node, ...], count: int) -> tuple[Value, ...]:
        count_of_data = _INGREDIENTS.get(name, len(given))
        values = [self.attempt(part) for part in given[:count_of_data]]
        with self.variables.aside():
            values += [self.attempt(part) for part in given[count_of_data:]]
        self.watch(name, given, values)
        if not self.variables.is_builtin(name) or name not in CALLABLE:
            raise self.variables.missing(name, is_called=bool(given))
        for index, value in enumerate(values):
            if not (
                name in MODELS and index and isinstance(label := values[index - 1], str) and systems.is_label(label)
            ):
                known(value)
        if name in CONSTANTS and not values:
            return (shaped(CONSTANTS[name]),)
        try:
            found = (FUNCTIONS.get(name) or MODELS[name])(self.budget, *values)
        except (ArithmeticError, LookupError, TypeError, ValueError) as error:  # as MATLAB would fail, or NumPy alone
            raise outside(f"{name} with such arguments") from error
        if name == "size" and count > 1 and len(values) == 1:
            found = (*np.append(found, [1] * count)[: count - 1], found[count - 1 :].prod())
        outputs = (
            found * count if name == "deal" and len(found) == 1 else found if isinstance(found, tuple) else (found,)
        )
        return tuple(shaped(each) if isinstance(each, np.ndarray | np.generic) else each for each in outputs)

    def outputs(self, node: Node, count: int) -> tuple[Value, ...]:
        """At least so many values of a name with its steps."""
        steps = node.parts
        if node.text in self.variables:
            found = (self.variables.read(node.text),)
        elif node.text in ("np", "numpy") and [step.text or step.kind for step in steps] in _NUMPY:
            inner, steps = steps[1].parts[0] if len(steps[1].parts) == 1 else Node("nothing"), ()
            found = (self._brackets(inner, is_python=True) if inner.kind == "matrix" else self(inner),)
        else:
            has_arguments = bool(steps) and steps[0].kind == "("
            found, steps = self._call(node.text, steps[0].parts if has_arguments else (), count), steps[has_arguments:]
        for step in steps:
            found = (self._step(found[0], step),)
        if len(found) < count:
            raise outside(f"{count} outputs of {node.text}")
        return found

    def changed(self, old: Value, steps: tuple[Node, ...], new: Value, line: int) -> Value:
        """``old``, or None, with ``new`` at the end of these steps. An unknown spoils only its own field or item."""
        if not steps:
            return _EMPTY if new is DELETION else new
        step, is_blank = steps[0], old is None or (isinstance(old, np.ndarray) and old.shape == (0, 0))
        if step.kind == "field" and isinstance(old, StateSpace | Transfer):
            return self._changed_model(old, steps, new, line)
        if step.kind == "field" and (is_blank or isinstance(known(old), dict)):
            fields = {} if is_blank else old
            try:
                return fields | {step.text: self.changed(fields.get(step.text), steps[1:], new, line)}
            except Unknown as unknown:
                return fields | {step.text: unknown.stored_on(line)}
        if step.kind == "{" and (is_blank or isinstance(known(old), Cell)):
            items = np.empty((0, 0), object) if is_blank else old.items
            indices = self._indices(step, items)
            if any(index is indexing.ALL or array(index).size != 1 for index in indices):
                raise outside("a list of several items of a cell")
            item = self.changed(self._item(items, indices) if steps[1:] else None, steps[1:], new, line)
            return Cell(indexing.write(items, indices, cell_of([item]).items, self.budget))
        if step.kind != "(" or steps[1:] or not (is_blank or isinstance(known(old), np.ndarray)):
            raise outside("such an assignment")
        M = _EMPTY if old is None else old
        if new is DELETION:
            return indexing.delete(M, self._indices(step, M), self.budget)
        return indexing.write(M, self._indices(step, M), array(new), self.budget)

    def _changed_model(self, old: StateSpace | Transfer, steps: tuple[Node, ...], new: Value, line: int) -> Value:
        if systems.is_harmless(name := steps[0].text, new):
            return old
        if isinstance(old, Transfer):
            raise outside(f"a change to the property {name}")
        value = self.changed(old.field(name).copy(), steps[1:], new, line)
        return systems.with_property(self.budget, old, name, known(value))

    def _item(self, items: Any, indices: list[Value]) -> Value | None:
        is_past = any(
            scalar(at) > side for at, side in zip(indices, indexing.extents(items, len(indices)), strict=True)
        )
        return None if is_past else indexing.read(items, indices, self.budget).item()
