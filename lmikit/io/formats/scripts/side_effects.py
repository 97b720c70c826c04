"""The calls that reach a script's variables otherwise than by an assignment, such as ``load`` and ``eval``."""

import fnmatch
from collections.abc import Callable, Iterable, Iterator
from pathlib import PurePath

from lmikit.io.formats.scripts.expressions import CALLABLE
from lmikit.io.formats.scripts.syntax import Node
from lmikit.io.formats.scripts.systems import StateSpace, Transfer, is_harmless
from lmikit.io.formats.scripts.targets import assigned_in, names_in
from lmikit.io.formats.scripts.values import Unknown, Value
from lmikit.io.formats.scripts.variables import Variables

_LOADS = ("load", "run", "source", "uiopen", "uiimport", "sim", "keyboard", "assignin")
_EVALUATES = ("eval", "evalc", "evalin")
_CLEARS = ("clear", "clearvars")
_DECLARES = ("syms", "global", "persistent")
_REACHING = {*_LOADS, *_EVALUATES, *_CLEARS, *_DECLARES}
# A name that stands alone may be another script. These are not.
_HARMLESS = {
    "axes", "axis", "beep", "box", "cla", "clc", "clf", "close", "colorbar", "commandwindow", "datacursormode", "diary",
    "drawnow", "echo", "error", "exit", "figure", "format", "gca", "gcf", "grid", "help", "hold", "home", "legend",
    "more", "ngrid", "pause", "pkg", "quit", "rng", "rotate3d", "save", "sgrid", "shg", "snapnow", "tic", "toc",
    "warning", "who", "whos", "workspace", "zgrid", "zoom", "ans", "disp", "fprintf", "plot", "subplot", "title",
    "xlabel", "ylabel",
}  # fmt: skip


def _calls(statement: Node) -> Iterator[tuple[Node, bool]]:
    """Each name that may be a call, and whether it is a statement of its own."""
    alone = {id(part) for node in statement.walk() if node.kind == "block" for part in node.parts} | {id(statement)}
    for node in statement.walk():
        if node.kind == "unreadable":
            for name in sorted(_REACHING.intersection(names_in(node.text))):
                yield Node("path", name, (Node("(", parts=(node,)),), node.line), True
        elif node.kind in ("command", "path") and node.text not in CALLABLE and node.text not in _HARMLESS:
            yield node, id(node) in alone


def _cleared(words: list[str], names: Iterable[str]) -> list[str]:
    """The variables that ``clear`` with these words removes."""
    at = next((at for at, word in enumerate(words) if word in ("-except", "-x")), len(words))
    patterns = [word for word in words[:at] if not word.startswith("-") and word not in ("all", "variables")]

    def matches(name: str, listed: list[str]) -> bool:
        return any(fnmatch.fnmatchcase(name, pattern) for pattern in listed)

    is_all = not patterns and {"-global", "-g", "-f"}.isdisjoint(words)
    return [name for name in names if (is_all or matches(name, patterns)) and not matches(name, words[at + 1 :])]


def _loaded(words: list[str]) -> list[str]:
    """The variables that ``load`` sets, if its words tell."""
    file, *names = [word for word in words if not word.startswith("-")] or [""]
    found = names or [PurePath(file).stem] * (PurePath(file).suffix in (".txt", ".dat", ".csv"))
    return found if all(name.isidentifier() for name in found) else []


class SideEffects:
    """``passed`` has the lines that may have changed variables which are still taken as they were."""

    def __init__(self, variables: Variables, attempt: Callable[[Node], Value], statements: list[Node]) -> None:
        self._variables, self._attempt, self.passed = variables, attempt, dict[int, str]()
        self._globals: set[str] = set()
        self._calls: dict[int, list[tuple[Node, bool]]] = {}
        functions = [
            node for statement in statements for node in statement.walk() if node.kind == "function_definition"
        ]
        is_prying = any(node.text in ("assignin", "evalin") for function in functions for node in function.walk())
        nested = [node for function in functions for part in function.parts for node in part.walk()]
        self._prying = {
            node.text for node in (functions if is_prying else nested) if node.kind == "function_definition"
        }

    def of(self, statement: Node, *, is_certain: bool) -> Iterator[tuple[str, Unknown]]:
        """The variables that it makes unknown. It ``is_certain`` unless it has a branch that may not be taken."""
        if id(statement) not in self._calls:
            self._calls[id(statement)] = list(_calls(statement))
        for call, is_alone in self._calls[id(statement)]:
            if call.text not in self._variables:
                line = call.line or statement.line
                cause = Unknown(f"calls {call.text}, which lmikit does not follow", function=call.text).stored_on(line)
                for name in self._changed(call, cause, is_alone=is_alone, is_certain=is_certain):
                    yield name, cause

    def _doubt(self, names: Iterable[str], words: list[str], cause: Unknown) -> None:
        if names := [name for name in names if name in self._variables]:
            self.passed[cause.line or 0] = " ".join(words)[:30]
            self._variables.doubt(names, cause)

    def _changed(self, call: Node, cause: Unknown, *, is_alone: bool, is_certain: bool) -> list[str]:
        name, variables = call.text, self._variables
        given = call.parts[0].parts if call.kind == "path" and call.parts else call.parts
        values = [self._attempt(part) for part in given] if name in _REACHING or name == "set" else []
        words = [value for value in values if isinstance(value, str)]
        is_plain = len(words) == len(values)
        if name in _CLEARS and is_plain and is_certain and "-regexp" not in words:
            return variables.remove(_cleared(words, variables.values))
        if name in _CLEARS:
            return _cleared(words if is_plain and "-regexp" not in words else [], variables.values)
        if name in _EVALUATES and is_plain and _REACHING.isdisjoint(names_in(" ".join(words))):
            return [each for word in words for each in assigned_in(word)]
        if name in _EVALUATES:
            variables.stranger = cause
            return list(variables.values)
        if name in _DECLARES:
            declared = [each for word in words for each in names_in(word)[:1]]
            self._globals.update(declared if name == "global" else ())
            return declared
        if name == "set" and values and isinstance(values[0], StateSpace | Transfer):
            return [] if all(map(is_harmless, values[1::2], [*values[2::2], None])) else [given[0].text]
        if name == "load" and (not is_alone or (is_plain and _loaded(words))):
            return _loaded(words) if is_alone else []
        if name in _LOADS or name in self._prying or (is_alone and not call.parts and variables.is_builtin(name)):
            self._doubt(variables.values, [name, *words], cause)
            variables.stranger = cause
            return words[1:2] if name == "assignin" else []
        self._doubt(self._globals, [name], cause)
        return []
