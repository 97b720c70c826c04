"""Tables of results, as text and as HTML."""

import html
from collections.abc import Sequence


def cell(value: object) -> str:
    if value is None:
        return ""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def html_table(rows: Sequence[Sequence[str]], *, header: bool) -> str:
    """The first row is the heading with ``header``, and the first column without."""

    def tagged(text: str, is_heading: bool) -> str:
        tag = "th" if is_heading else "td"
        return f'<{tag} style="text-align: left">{html.escape(text)}</{tag}>'

    lines = (
        "".join(tagged(text, i == 0 if header else j == 0) for j, text in enumerate(row)) for i, row in enumerate(rows)
    )
    return '<table class="tex2jax_ignore mathjax_ignore">' + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def text_table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
