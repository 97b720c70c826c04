"""How an expression is shown, as text and as LaTeX."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmikit.model.expressions.weights import Parameter
from lmikit.support.display import for_latex
from lmikit.support.matrices import Matrix, format_shape, triplets

MAX_LENGTH = 4000
_GREEK = (
    "alpha|beta|gamma|delta|epsilon|varepsilon|zeta|eta|theta|vartheta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|"
    "upsilon|phi|varphi|chi|psi|omega|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Upsilon|Phi|Psi|Omega"
)
_NAME = re.compile(  # a letter, an accent and an index, as in Q_tilde, Qbar1, P_1_hat, Gamma2, lambda_max and Bw
    rf"(?P<letter>{_GREEK}|[A-Za-z])(?P<before>~|_?(?:tilde|hat|bar|dot))?"
    r"(?P<index>_(?!tilde$|hat$|bar$|dot$)[A-Za-z0-9]+(?:[_,][0-9a-z])*|[0-9]+|(?<=[A-Z])[a-z]{1,2})?"
    r"(?P<after>_(?:tilde|hat|bar|dot))?_?"
)

SUM, PRODUCT, ATOM = range(3)


@dataclass(frozen=True)
class Notation:
    text: str
    latex: str
    binding: int = ATOM

    def at(self, binding: int) -> "Notation":
        """Itself, in parentheses if it binds less tightly than that."""
        return self if self.binding >= binding else Notation(f"({self.text})", rf"\left({self.latex}\right)")


def _short(text: str, latex: str, binding: int = ATOM) -> Notation:
    return Notation(text, latex, binding) if len(latex) <= MAX_LENGTH else Notation("…", r"\cdots")


def latex_text(text: str) -> str:
    return r"\text{" + for_latex(text) + "}"


def name(text: str) -> Notation:
    """Typeset a name as a paper would, or else as plain text."""
    if not (match := _NAME.fullmatch(text)):
        return Notation(text, latex_text(text))
    symbol = match["letter"] if len(match["letter"]) == 1 else "\\" + match["letter"]
    for accent in filter(None, (match["before"], match["after"])):
        symbol = rf"\{accent.strip('_').replace('~', 'tilde')}{{{symbol}}}"
    index = (match["index"] or "").strip("_").replace("_", ",")
    if re.fullmatch(r"[A-Za-z]{3,}|" + _GREEK, index):
        index = "\\" + index if re.fullmatch(_GREEK, index) else rf"\mathrm{{{index}}}"
    return Notation(text, f"{symbol}_{{{index}}}" if index else symbol)


def _number(value: complex) -> Notation:
    text = f"{value:.4g}" if value.real and value.imag else f"{value.imag:.4g}j" if value.imag else f"{value.real:.4g}"
    latex = re.sub(r"e\+?(-?)0*(\d+)", r"{\\times}10^{\1\2}", text)
    latex = re.sub(r"(?<![\d.])1\{\\times\}", "", latex).replace("j", r"\mathrm{j}")
    return Notation(text, latex, SUM if text.startswith("-") or (value.real and value.imag) else ATOM)


def constant(matrix: Matrix) -> Notation:
    rows, cols, values = triplets(matrix)
    if len(values) == 0:
        return Notation("0", "0")
    if matrix.shape == (1, 1):
        return _number(values[0])
    if len(values) == matrix.shape[0] == matrix.shape[1] and (rows == cols).all() and (values == values[0]).all():
        unit = Notation("I", "I")
        return unit if values[0] == 1 else product(constant(np.array([[values[0]]])), unit, "*")
    return Notation(f"[{format_shape(matrix.shape)}]", rf"[{matrix.shape[0]}{{\times}}{matrix.shape[1]}]")


def total(left: Notation, right: Notation) -> Notation:
    if right.text in ("0", "-0"):
        return left
    if left.text in ("0", "-0"):
        return right
    if right.text.startswith("-"):
        return _short(f"{left.text} - {right.text[1:]}", f"{left.latex} - {right.latex[1:]}", SUM)
    return _short(f"{left.text} + {right.text}", f"{left.latex} + {right.latex}", SUM)


def equated(left: Notation, right: Notation) -> Notation:
    return _short(f"{left.text} = {right.text}", f"{left.latex} = {right.latex}", SUM)


def negative(inner: Notation) -> Notation:
    inner = inner.at(PRODUCT)
    return _short("-" + inner.text, "-" + inner.latex, SUM)


def product(left: Notation, right: Notation, sign: str) -> Notation:
    if left.text in ("1", "-1"):
        return right if left.text == "1" else negative(right)
    if right.text == "1":
        return left
    left, right = left.at(PRODUCT), right.at(PRODUCT)
    return _short(f"{left.text} {sign} {right.text}", rf"{left.latex}\,{right.latex}", PRODUCT)


def quotient(above: Notation, below: Notation) -> Notation:
    text = f"{above.at(PRODUCT).text} / {below.at(ATOM).text}"
    return _short(text, rf"\frac{{{above.latex}}}{{{below.latex}}}", PRODUCT)


def for_all(parameters: Sequence[Parameter]) -> Notation:
    """Say over which sets the parameters range."""
    texts, formulas = list[str](), list[str]()
    for each in parameters:
        ends = [_number(end) for end in each.ends or ()]
        own = f"[{ends[0].text}, {ends[1].text}]" if ends else f"the simplex of {each.size}"
        formula = rf"\left[{ends[0].latex}, {ends[1].latex}\right]" if ends else rf"\Delta_{{{each.size}}}"
        texts, formulas = [*texts, f"{each.name} in {own}"], [*formulas, rf"{name(each.name).latex} \in {formula}"]
    return _short("for all " + ", ".join(texts), r"\forall\, " + r",\; ".join(formulas))


def suffixed(inner: Notation, text: str, latex: str) -> Notation:
    inner = inner.at(ATOM)
    return _short(inner.text + text, f"{{{inner.latex}}}{latex}")


def call(function: str, *arguments: Notation) -> Notation:
    text, latex = ", ".join(a.text for a in arguments), ", ".join(a.latex for a in arguments)
    return _short(f"{function}({text})", rf"\operatorname{{{function}}}\left({latex}\right)")


def grid(rows: list[list[Notation]]) -> Notation:
    text = "; ".join(", ".join(cell.text for cell in row) for row in rows)
    latex = r" \\ ".join(" & ".join(f"{{{cell.latex}}}" for cell in row) for row in rows)
    return _short(f"[{text}]", rf"\begin{{bmatrix}} {latex} \end{{bmatrix}}")
