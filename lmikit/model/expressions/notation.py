"""How an expression is shown, as text and as LaTeX."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmikit.model.expressions.weights import Parameter
from lmikit.support.matrices import Matrix, format_shape, triplets

MAX_LENGTH = 4000
_GREEK = {"alpha", "beta", "gamma", "delta", "epsilon", "eta", "theta", "lambda", "mu", "nu", "rho", "sigma", "tau"}
_GREEK |= {
    "kappa",
    "omega",
    "phi",
    "pi",
    "psi",
    "xi",
    "zeta",
    "Delta",
    "Gamma",
    "Lambda",
    "Omega",
    "Phi",
    "Pi",
    "Psi",
    "Sigma",
    "Theta",
}
_ESCAPES = {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
_ESCAPES |= {"<": r"\textless{}", ">": r"\textgreater{}", "\n": " ", "\r": " "} | {c: "\\" + c for c in "{}$%#&_"}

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
    return r"\text{" + "".join(_ESCAPES.get(character, character) for character in text) + "}"


def name(text: str) -> Notation:
    if text in _GREEK:
        return Notation(text, "\\" + text)
    if match := re.fullmatch(r"([A-Za-z])(~?)_?([0-9]*)", text):
        letter = rf"\tilde{{{match[1]}}}" if match[2] else match[1]
        return Notation(text, letter + (f"_{{{match[3]}}}" if match[3] else ""))
    if match := re.fullmatch(r"([A-Z])_?([a-z]{1,2})", text):
        return Notation(text, f"{match[1]}_{{{match[2]}}}")
    return Notation(text, latex_text(text))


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
