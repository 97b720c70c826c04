"""Text that standard output can print. A Windows code page has no γ, ∞ or ⪰."""

import codecs
import sys

PLAIN = "lmikit-plain"  # the name of the error handler that spells such characters out
_SPELLED = {
    "γ": "gamma", "ε": "epsilon", "ρ": "rho", "η": "eta", "∞": "inf", "−": "-", "×": "x", "±": "+/-", "·": "*",
    "⪰": ">=", "⪯": "<=", "≻": ">", "≺": "<", "≥": ">=", "≤": "<=", "≠": "!=", "…": "...", "ᵀ": "'", "ᴴ": "'",
    "²": "^2", "⁻": "^-", "¹": "1", "‖": "||",
}  # fmt: skip


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(_SPELLED.get(each) or ascii(each)[1:-1] for each in error.object[error.start : error.end]), error.end


codecs.register_error(PLAIN, _spell)


def printable(text: str) -> str:
    try:
        encoding = sys.stdout.encoding
        return text.encode(encoding, PLAIN).decode(encoding)
    except (AttributeError, TypeError, LookupError):  # there is no standard output, or it takes any text
        return text
