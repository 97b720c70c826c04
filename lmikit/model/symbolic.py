"""Keep symbolic objects out of NumPy arrays."""

import sys
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from lmikit.errors import ModelError
from lmikit.support.matrices import Array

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
        self, function: Callable[..., object], types: object, args: object, kwargs: object
    ) -> NoReturn:
        raise ModelError(f"np.{function.__name__} cannot take the symbolic {self!r}. {_ADVICE}")

    def __float__(self) -> NoReturn:
        raise ModelError(f"{self!r} is symbolic and has no value yet. {_ADVICE}")

    def __bool__(self) -> NoReturn:
        raise ModelError(
            f"{self!r} has no truth value. Put constraints in a list for lk.Problem, one comparison each "
            "(not `a <= x <= b`), and test numbers from solution[X]."
        )
