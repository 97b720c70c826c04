"""A small tree of our own, from the grammar's.

The grammar groups ``a^b^c`` and ``a < b & c`` otherwise than MATLAB does, and gives the dot of ``1./x`` to the number.
So each run of operators is flattened, and grouped again by MATLAB's table of precedence.
"""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import tree_sitter

from lmikit.io.formats.scripts.dialects import Source
from lmikit.io.formats.scripts.parsing import UNREADABLE, parse

MAX_NESTING = 40  # of brackets and blocks

_LEVELS = (
    ("||",), ("&&",), ("|",), ("&",), ("<", "<=", ">", ">=", "==", "~="), (":",), ("+", "-"),
    ("*", "/", "\\", ".*", "./", ".\\"),
)  # fmt: skip
_LEVEL = {operator: level for level, operators in enumerate(_LEVELS) for operator in operators}
_SIGNS, _POWERS, _TRANSPOSES = ("+", "-", "~"), ("^", ".^"), ("'", ".'")
_RUNS = (
    "binary_operator", "boolean_operator", "comparison_operator", "not_operator", "postfix_operator", "range",
    "unary_operator",
)  # fmt: skip
_BLOCKS = (
    "block", "case_clause", "catch_clause", "else_clause", "elseif_clause", "for_statement", "function_definition",
    "if_statement", "iterator", "otherwise_clause", "switch_statement", "try_statement", "while_statement",
)  # fmt: skip
_STEP = re.compile(r"(\+\+|--) *+[A-Za-z]|[A-Za-z)}](\+\+|--)")  # with which Octave changes a variable in passing
_PLAIN_ROW = re.compile(r"(?>(?:[-+]?+(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?+\d++)?+(?: *+, *+| ++|$))+)")


@dataclass(frozen=True, slots=True)
class Node:
    """The kinds are the grammar's, and these:

    ``chain`` has operands with operators of one level between them, ``sign`` an operator before its operand, and
    ``numbers`` a row of plain numbers as its text. ``path`` has a name, and then a ``field``, ``(`` or ``{`` for each
    step. ``unreadable`` has the text of what could not be parsed.
    """

    kind: str
    text: str = ""
    parts: tuple["Node", ...] = ()
    line: int = 0

    def walk(self) -> Iterator["Node"]:
        pending = [self]
        while pending:
            yield (node := pending.pop())
            pending.extend(node.parts[::-1])


class _Unreadable(Exception):
    pass


def _text(node: tree_sitter.Node) -> str:
    return (node.text or b"").decode()


def _next_is(tokens: deque[Node], operators: Iterable[str]) -> bool:
    return bool(tokens) and tokens[0].kind == "operator" and tokens[0].text in operators


def _signed(tokens: deque[Node], *, is_exponent: bool = False) -> Node:
    signs = []
    while _next_is(tokens, _SIGNS):
        signs.append(tokens.popleft().text)
    if not tokens or tokens[0].kind == "operator" or len(signs) > 4:
        raise _Unreadable
    parts = [tokens.popleft()]
    if is_exponent and signs and _next_is(tokens, _POWERS + _TRANSPOSES):
        raise _Unreadable  # MATLAB and Octave disagree on a^-b^c
    while not is_exponent and _next_is(tokens, _POWERS + _TRANSPOSES):
        parts.append(tokens.popleft())
        parts.append(_signed(tokens, is_exponent=True) if parts[-1].text in _POWERS else Node("nothing"))
    node = Node("chain", parts=tuple(parts)) if len(parts) > 1 else parts[0]
    for sign in signs[::-1]:
        node = Node("sign", sign, (node,))
    return node


def _grouped(tokens: deque[Node], lowest: int = 0) -> Node:
    node = _signed(tokens)
    while tokens and (level := _LEVEL.get(tokens[0].text, -1)) >= lowest:
        parts = [node]
        while _next_is(tokens, _LEVELS[level]):
            parts += [tokens.popleft(), _grouped(tokens, level + 1)]
        is_range = _LEVELS[level] == (":",)
        node = Node("range", parts=tuple(parts[::2])) if is_range else Node("chain", parts=tuple(parts))
    return node


class _Converter:
    def __init__(self, source: Source, origins: list[int]) -> None:
        self.source, self.origins = source, origins

    def _run(self, node: tree_sitter.Node, depth: int) -> Node:
        tokens, pending, dot = deque[Node](), [node], -1
        while pending:
            if (each := pending.pop()).type in _RUNS:
                pending.extend(each.children[::-1])
            elif each.is_named:
                tokens.append(self.expression(each, depth))
                dot = each.end_byte if each.type == "number" and tokens[-1].text.endswith(".") else -1
            else:
                has_dot = each.start_byte == dot and each.type in ("*", "/", "\\", "^", "'")
                tokens.append(Node("operator", "." * has_dot + _text(each)))
        grouped = _grouped(tokens)
        if tokens:
            raise _Unreadable
        return grouped

    def _steps(self, node: tree_sitter.Node, depth: int) -> list[Node]:
        """A name that follows a dot is a field."""
        if depth > MAX_NESTING:
            raise _Unreadable
        if node.type == "field_expression":
            return [step for child in node.named_children for step in self._steps(child, depth + 1)]
        if node.type != "function_call":
            return [Node("field", _text(node)) if node.type == "identifier" else Node(node.type)]
        head, bracket, *rest = node.children
        given = [each for child in rest if child.type == "arguments" for each in child.children if each.type != ","]
        arguments = list[Node]()
        for each in given:  # Name=value means 'Name', value
            if each.type == "=" and arguments and arguments[-1].kind == "path":
                arguments[-1] = Node("string", arguments[-1].text)
            else:
                arguments.append(self.expression(each, depth + 1))
        return [*self._steps(head, depth + 1), Node(bracket.type, parts=tuple(arguments))]

    def expression(self, node: tree_sitter.Node, depth: int) -> Node:
        kind = node.type
        if depth > MAX_NESTING:
            raise _Unreadable
        if kind in _RUNS:
            return self._run(node, depth)
        if kind in ("identifier", "function_call", "field_expression"):
            head, *steps = self._steps(node, depth)
            return Node("path", head.text, tuple(steps)) if head.kind == "field" else Node(head.kind)
        if kind == "row" and _PLAIN_ROW.fullmatch(text := _text(node).strip()):
            return Node("numbers", text)
        if kind in ("matrix", "cell", "row", "parenthesis", "multioutput_variable"):
            return Node(kind, parts=tuple(self.expression(child, depth + 1) for child in node.named_children))
        if kind == "string":
            index = _text(node)[1:-1]
            if not (index.isdigit() and int(index) < len(self.source.texts)):
                raise _Unreadable
            return Node(kind, self.source.texts[int(index)])
        return Node(kind, _text(node) if kind == "number" else "")

    def _statement(self, node: tree_sitter.Node, depth: int) -> tuple[str, str, tuple[Node, ...]]:
        kind, children = node.type, node.named_children
        if depth > 2 * MAX_NESTING or (kind == "command" and _text(node) == UNREADABLE):
            raise _Unreadable
        if kind == "function_definition":
            name = node.child_by_field_name("name")
            inner = [self.statement(child, depth + 1) for child in children if child.type == "block"]
            line = self.source.lines[self.origins[node.start_point[0]]]
            listed = [child for child in children if child.type == "function_arguments"]
            given = [Node("parameter", _text(each), line=line) for child in listed for each in child.named_children]
            return kind, _text(name) if name else "", (*given, *inner)
        if kind in _BLOCKS:
            return kind, "", tuple(self.statement(child, depth + 1) for child in children)
        if kind in ("command", "global_operator", "persistent_operator"):
            command, *words = (self.source.restored(word) for word in _text(node).split())
            return "command", command, tuple(Node("string", word) for word in words)
        if _STEP.search(_text(node)):
            raise _Unreadable
        if kind == "assignment":
            return kind, "", tuple(self.expression(child, 0) for child in children)
        expression = self.expression(node, 0)
        return expression.kind, expression.text, expression.parts

    def statement(self, node: tree_sitter.Node, depth: int = 0) -> Node:
        first, last = (self.origins[min(row, len(self.origins) - 1)] for row, _ in (node.start_point, node.end_point))
        try:
            return Node(*self._statement(node, depth), self.source.lines[first])
        except _Unreadable:
            if node.type not in _BLOCKS:
                return Node("unreadable", self.source.rows[first], line=self.source.lines[first])
            return Node("try_statement", parts=_unreadable(self.source, first, last + 1), line=self.source.lines[first])


def _unreadable(source: Source, start: int, stop: int) -> tuple[Node, ...]:
    return tuple(Node("unreadable", source.rows[row], line=source.lines[row]) for row in range(start, stop))


def statements(source: Source) -> list[Node]:
    parsed, origins, covered = parse(source.rows)
    converter = _Converter(source, origins)
    return [*map(converter.statement, parsed), *_unreadable(source, covered, len(source.rows))]
