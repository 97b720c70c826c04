"""Go through the statements of a script. One that is outside the subset makes unknown whatever it may set."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from lmikit.io.formats.scripts import indexing
from lmikit.io.formats.scripts.calls import Calls
from lmikit.io.formats.scripts.expressions import DELETION, Evaluator, is_true
from lmikit.io.formats.scripts.side_effects import SideEffects
from lmikit.io.formats.scripts.syntax import Node
from lmikit.io.formats.scripts.systems import StateSpace, Transfer
from lmikit.io.formats.scripts.targets import targets
from lmikit.io.formats.scripts.values import Budget, Cell, OutOfWork, Unknown, Value, matrix, outside, scalar
from lmikit.io.formats.scripts.variables import Variables

_JUMPS = ("break_statement", "continue_statement", "return_statement")


class _Jump(Exception):
    """A break, continue or return. With a ``doubt``, it is not known whether it is taken."""

    def __init__(self, kind: str, doubt: Unknown | None = None) -> None:
        self.kind, self.doubt = kind, doubt


class Interpreter:
    def __init__(self, statements: list[Node], length: int, *, is_python: bool) -> None:
        nodes = [node for statement in statements for node in statement.walk()]
        functions = [node.text for node in nodes if node.kind == "function_definition"]
        is_octave = any(node.kind == "command" and node.text == "pkg" for node in nodes)  # whose tf2ss differs
        self.budget, self.line, self._is_looping = Budget(length), 0, False
        self.variables = Variables(self.budget, [*functions, *["tf2ss"] * is_octave])
        self.calls = Calls(self.variables, self.budget)
        self.evaluate = Evaluator(self.variables, self.budget, self._watch, is_python=is_python)
        self.side_effects = SideEffects(self.variables, self.evaluate.attempt, statements)
        is_function_file = {node.kind for node in statements} == {"function_definition"}
        self._statements = statements[0].parts if is_function_file else statements

    def run(self) -> None:
        try:
            self._block(self._statements)
        except _Jump:
            return

    def _watch(self, name: str, nodes: tuple[Node, ...], values: list[Value]) -> None:
        self.calls.note(name, nodes, values, self.line)

    # ---- Statements that are computed

    def _block(self, statements: Iterable[Node]) -> None:
        for node in statements:
            self.line = node.line or self.line
            try:
                self._statement(node)
            except Unknown as unknown:
                if self._is_looping and isinstance(unknown, OutOfWork):
                    raise
                self._give_up(node, unknown)

    def _statement(self, node: Node) -> None:
        if node.kind == "function_definition":
            return
        self.variables.begin_statement()
        match node.kind:
            case "block":
                self._block(node.parts)
            case "assignment":
                self._assignment(node)
                self._disturb(node, is_certain=True)
            case "if_statement" | "switch_statement":
                self._block(self._branch(node))
            case "for_statement" | "while_statement":
                self._loop(node)
            case "try_statement":
                raise outside("a try, or a block that is nested too deeply")
            case "parameter":
                self._forget(Node("path", node.text), Unknown(f"takes {node.text} as an argument"))
            case kind if kind in _JUMPS:
                raise _Jump(kind)
            case "unreadable":
                self.evaluate(node)
            case _:
                self.calls.note_unseen(node, self.evaluate.attempt)
                self._disturb(node, is_certain=True)

    def _assignment(self, node: Node) -> None:
        left, right = node.parts[0], node.parts[-1]
        paths = left.parts if left.kind == "multioutput_variable" else (left,)
        try:
            if len(paths) > 1 and right.kind != "path":
                raise outside("several outputs of an expression")
            values = self.evaluate.outputs(right, len(paths)) if len(paths) > 1 else (self.evaluate(right),)
        except Unknown as unknown:
            if isinstance(unknown, OutOfWork):
                raise
            values = (unknown,) * len(paths)
            self.variables.consult(right)
            self.calls.note_unseen(node, self.evaluate.attempt)
        owned = [self.variables.own(value, self.line) for value in values[: len(paths)]]
        is_deletion = right.kind == "matrix" and not right.parts and len(paths) == 1
        for path, value in zip(paths, owned, strict=True):
            if path.kind == "path":
                self._set(path, DELETION if is_deletion else value)
            elif path.kind != "ignored_argument":
                raise outside("such an assignment")

    def _set(self, path: Node, value: Value) -> None:
        is_whole = all(step.kind == "field" for step in path.parts)  # a field needs nothing of the other fields
        old = self.variables.values.get(path.text) if is_whole else self.variables.to_change(path.text)
        doubt = self.variables.doubts.get(path.text) if path.parts else None
        if isinstance(value, Unknown) and old is not None and not (isinstance(old, np.ndarray) and not old.any()):
            value.function = old.function if isinstance(old, Unknown) and value.function else None
        if path.text in self.variables.frozen:
            self.variables.store(path.text, self.variables.frozen[path.text].stored_on(self.line))
        else:
            self._store(path.text, self.evaluate.changed(old, path.parts, value, self.line), is_change=bool(path.parts))
        if doubt is not None:
            self.variables.doubt([path.text], doubt)

    def _store(self, name: str, value: Value, *, is_change: bool) -> None:
        old = self.variables.values.get(name)
        self.variables.store(name, value)
        if is_change and isinstance(old, StateSpace | Transfer) and value is not old:
            with suppress(Unknown):
                self.calls.note_change(old, value, self.line)

    def _matches(self, subject: Value, case: Value) -> bool:
        if isinstance(case, Cell):
            return any(self._matches(subject, item) for item in case.items.flat)
        if isinstance(subject, str) and isinstance(case, str):
            return subject == case
        return scalar(subject) == scalar(case)

    def _branch(self, node: Node) -> tuple[Node, ...]:
        """The statements of the branch that is taken."""
        clauses = [part for part in node.parts if part.kind.endswith("_clause")]
        if node.kind == "if_statement":
            clauses.insert(0, Node("elseif_clause", parts=node.parts[: len(node.parts) - len(clauses)], line=node.line))
        subject = self.evaluate(node.parts[0]) if node.kind == "switch_statement" else None
        for clause in clauses:
            if clause.kind in ("else_clause", "otherwise_clause"):
                return clause.parts
            self.line, value = clause.line, self.evaluate(clause.parts[0])
            if is_true(value) if subject is None else self._matches(subject, value):
                return clause.parts[1:]
        return ()

    def _rounds(self, node: Node) -> Iterator[None]:
        head = node.parts[0]
        if node.kind == "while_statement":
            while is_true(self.evaluate(head)):
                yield
            return
        if head.kind != "iterator" or any(part.kind != "block" for part in node.parts[1:]):
            raise outside("such a loop")
        matrix(values := self.variables.own(self.evaluate(head.parts[1]), node.line))
        if not values.size:
            self._forget(head.parts[0], outside("the variable of an empty loop"))
        if values.shape[1] and not values.size:
            raise outside("a loop over empty columns")
        for column in range(values.shape[1]):
            self.variables.begin_statement()
            self._set(head.parts[0], indexing.read(values, [indexing.ALL, np.array([[column + 1.0]])], self.budget))
            yield

    def _loop(self, node: Node) -> None:
        was_looping, self._is_looping = self._is_looping, True
        try:
            with self.budget.loop():
                for _ in self._rounds(node):
                    try:
                        self._block(node.parts[1:])
                    except _Jump as jump:
                        if jump.doubt is not None:
                            raise jump.doubt from None
                        if jump.kind == "return_statement":
                            raise
                        if jump.kind == "break_statement":
                            break
        finally:
            self._is_looping, self.line = was_looping, node.line

    # ---- Statements that are not

    def _forget(self, path: Node, cause: Unknown) -> None:
        stored = cause.stored_on(self.line)
        stored.function = None
        try:
            self._set(path, stored)
        except Unknown:
            self._store(path.text, stored, is_change=True)

    def _give_up(self, node: Node, cause: Unknown) -> None:
        """Whatever the statement may set becomes unknown."""
        self.line = node.line or self.line
        self.variables.consult(node)
        for path in targets(node):
            self._forget(path, cause)
        self._disturb(node, is_certain=False)
        self.calls.note_unseen(node, self.evaluate.attempt)
        words = {each.kind for each in node.walk()} | {
            f"{word}_statement" for each in node.walk() if each.kind == "unreadable" for word in each.text.split()[:1]
        }
        cause = cause.stored_on(self.line)
        if "return_statement" in words:  # the script may end here, so later changes to its variables may not be made
            self.variables.frozen = dict.fromkeys(self.variables.values, cause) | self.variables.frozen
        if self._is_looping and (jumps := words.intersection(_JUMPS)):
            raise _Jump(jumps.pop(), cause)

    def _disturb(self, node: Node, *, is_certain: bool) -> None:
        for name, cause in self.side_effects.of(node, is_certain=is_certain):
            self._forget(Node("path", name, (Node("field", "set"),) * (cause.function == "set")), cause)
