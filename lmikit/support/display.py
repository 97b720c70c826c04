"""Tables of results, as text and as HTML."""

import html
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeVar

from lmikit.console import printable

Key = TypeVar("Key")
Value = TypeVar("Value")

_ESCAPES = {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
_ESCAPES |= {"<": r"\textless{}", ">": r"\textgreater{}", "\n": " ", "\r": " "} | {c: "\\" + c for c in "{}$%#&_"}


def cell(value: object) -> str:
    if value is None:
        return ""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def escaped(text: object) -> str:
    """Users' control characters must reach neither a terminal nor the XML of a picture."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in str(text))


def html_table(rows: Sequence[Sequence[str]], *, header: bool) -> str:
    """The first row is the heading with ``header``, and the first column without."""

    def tagged(text: str, is_heading: bool) -> str:
        tag = "th" if is_heading else "td"
        return f'<{tag} style="text-align: left">{html.escape(text)}</{tag}>'

    lines = (
        "".join(tagged(text, i == 0 if header else j == 0) for j, text in enumerate(row)) for i, row in enumerate(rows)
    )
    return '<table class="tex2jax_ignore mathjax_ignore">' + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def for_latex(text: str) -> str:
    return "".join(_ESCAPES.get(character, character) for character in text)


def latex_table(rows: Sequence[Sequence[str]]) -> str:
    """The first row is the heading. An empty group keeps a bracket or a star from continuing the line before."""
    heading, *body = ("{}" * row[0].startswith(("[", "*")) + " & ".join(map(for_latex, row)) + r" \\" for row in rows)
    columns = "l" + "r" * (len(rows[0]) - 1)
    return "\n".join(
        [rf"\begin{{tabular}}{{{columns}}}", r"\hline", heading, r"\hline", *body, r"\hline", r"\end{tabular}"]
    )


def text_table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


class Tabulated(Mapping[Key, Value]):
    """A mapping that prints as a table, whose first row is its heading."""

    _entries: dict[Key, Value]

    @abstractmethod
    def _rows(self) -> list[tuple[str, ...]]: ...

    def __getitem__(self, key: Key) -> Value:
        return self._entries[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        return printable(text_table(self._rows()))

    def _repr_html_(self) -> str:
        return html_table(self._rows(), header=True)
