"""Keep symbolic objects out of NumPy arrays."""

import inspect
import sys
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from lmikit.errors import ModelError
from lmikit.support.matrices import Array

NUMPY_FUNCTIONS: dict[object, Callable[..., Any]] = {}  # ours, by NumPy's
_ADVICE = "Use lk.bmat, lk.blkdiag, lk.trace, lk.kron or lk.multiply to build expressions, and solution[X] for numbers."


class Symbolic:
    __array_ufunc__ = None  # NumPy then hands `A @ X` and the like to our reflected operators
    __array_priority__ = 1000

    def __array__(self, dtype: object = None, copy: object = None) -> Array:
        # SciPy's sparse operators defer to ours only after np.asanyarray has given them a 0-d object array.
        if sys._getframe(1).f_globals.get("__name__", "").startswith("scipy.sparse"):  # noqa: SLF001
            box = np.empty((), object)
            box[()] = self
            return box
        raise ModelError(f"{self!r} is symbolic and cannot become a NumPy array. {_ADVICE}")

    def __array_function__(
        self, function: Callable[..., object], types: object, args: tuple[object, ...], kwargs: dict[str, object]
    ) -> object:
        if (ours := NUMPY_FUNCTIONS.get(function)) is None:
            raise ModelError(f"np.{function.__name__} cannot take the symbolic {self!r}. {_ADVICE}")
        try:
            inspect.signature(ours).bind(*args, **kwargs)
        except TypeError as error:
            raise ModelError(f"np.{function.__name__} takes fewer options on an expression: {error}.") from None
        return ours(*args, **kwargs)

    def __float__(self) -> NoReturn:
        raise ModelError(f"{self!r} is symbolic and has no value yet. {_ADVICE}")

    def __bool__(self) -> NoReturn:
        raise ModelError(
            f"{self!r} has no truth value. Put constraints in a list for lk.Problem, one comparison each "
            "(not `a <= x <= b`), and test numbers from solution[X]."
        )
