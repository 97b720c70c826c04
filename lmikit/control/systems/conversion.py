"""Read a user's system, of python-control, of SciPy or as a dict, and compare sample times."""

import math
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from lmikit.control.systems.transfer import Matrices, cascade, realize
from lmikit.errors import InputError
from lmikit.support.matrices import Array, as_matrix, as_number, dense

SAME_TIME = 1e-9  # the share by which two sample times may differ, as 0.3 and 3 * 0.1 do
MOST_POLES = 2000  # of a transfer function that is given in a program


class System(NamedTuple):
    """A system in state space. ``dt`` is None where any time base will do, and True for any discrete one."""

    A: Array
    B: Array
    C: Array
    D: Array
    dt: Any


def is_same_time(dt: float | None, other: float) -> bool:
    """Tell whether a system's time base fits a plant's sample time."""
    if dt is None or dt is True:
        return dt is None or other > 0
    return math.isclose(dt, other, rel_tol=SAME_TIME)


def _is_of_scipy(given: object) -> bool:
    signal = sys.modules.get("scipy.signal")  # importing it takes a second, and its systems cannot exist without it
    return signal is not None and isinstance(given, signal.lti | signal.dlti)


def is_system(given: object) -> bool:
    """Tell whether this is a transfer function or a system in state space, and not a plain matrix."""
    kinds = (("num", "den"), ("A", "B", "C", "D"))
    return _is_of_scipy(given) or any(all(hasattr(given, name) for name in names) for names in kinds)


def time_base(given: Any) -> Any:
    """Return the ``dt`` of a system. SciPy writes None for continuous time, where python-control means any time."""
    dt = given.get("dt") if isinstance(given, Mapping) else getattr(given, "dt", None)
    return 0.0 if dt is None and _is_of_scipy(given) else dt


def matrices_of(given: Any) -> Matrices:
    """Return A, B, C and D of something that ``is_system``. A transfer function gets a minimal realization."""
    if all(hasattr(given, name) for name in "ABCD"):
        return given.A, given.B, given.C, given.D
    if not _is_of_scipy(given):
        return realize(given.num, given.den, MOST_POLES)
    if hasattr(given, "gain"):
        return cascade(given.zeros, given.poles, given.gain)
    rows = np.atleast_2d(given.num)
    return realize([[row] for row in rows], [[given.den]] * len(rows), MOST_POLES)


def _balanced(A: Array, B: Array, C: Array, D: Array) -> Matrices:
    """Scale the states by powers of two. In the companion form of a slow filter, their sizes are decades apart."""
    if not A.size:
        return A, B, C, D
    border = np.block([[np.abs(A), np.abs(B).sum(axis=1, keepdims=True)], [np.abs(C).sum(axis=0), 0.0]])
    scales = scipy.linalg.lapack.dgebal(border * (1 - np.eye(len(border))), scale=1, permute=0)[3]
    t = scales[:-1] / scales[-1]
    return A * t / t[:, None], B / t[:, None], C * t, D


def _parts(given: Any, name: str) -> tuple[Any, ...]:
    if isinstance(given, Mapping) and given.keys() >= {"num", "den"}:
        num, den = (as_matrix(given[key], f"{name}'s {key}").ravel() for key in ("num", "den"))
        if not den.any() or not num.any() or len(np.trim_zeros(num, "f")) > len(np.trim_zeros(den, "f")):
            raise InputError(f"{name} must be proper, and not zero. Give den at least the degree of num.")
        return realize([[num]], [[den]], MOST_POLES)
    if isinstance(given, Mapping):
        return tuple(given.get(key, []) for key in "ABCD")
    if not is_system(given):
        return [], [], [], given
    try:
        return matrices_of(given) if hasattr(given, "A") else _balanced(*matrices_of(given))
    except InputError as error:
        raise InputError(f"{name} has no state-space form. {error}") from error


def as_system(given: Any, name: str) -> System:
    """Read a matrix, a system, or a dict with the keys A, B, C and D, or with num and den. Errors use the name."""
    parts, dt = zip(_parts(given, name), "ABCD", strict=True), time_base(given)
    A, B, C, D = (dense(as_matrix(part, f"{name}'s {key}")) for part, key in parts)
    dt = dt if dt is None or dt is True else as_number(dt, f"{name}'s dt", least=0)
    if not A.size and D.size:
        return System(np.zeros((0, 0)), np.zeros((0, D.shape[1])), np.zeros((len(D), 0)), D, dt)
    if not D.size or (A.shape, B.shape, C.shape) != ((len(A), len(A)), (len(A), D.shape[1]), (len(D), len(A))):
        raise InputError(f"{name}'s A, B, C and D do not fit each other. Check their sizes.")
    return System(A, B, C, D, dt)
