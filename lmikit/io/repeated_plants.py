"""A workspace often holds a plant twice: in a struct and loose, or in continuous time and sampled."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from lmikit.io.entry_values import is_same, is_scalar, plain
from lmikit.io.formats.entries import Opaque
from lmikit.io.workspace import Workspace
from lmikit.support.matrices import Array, Matrix, dense

MAX_STATES = 500
_SAMPLED = ("ad", "adis", "adisc", "adiscrete", "phi", "sysd")  # what people call a sampled copy


def is_sampled(twin: Array, A: Array, dt: float) -> bool:
    """By a hold, or by the rule of Euler or Tustin."""
    unit = np.eye(len(A))
    if not 0 < np.abs(dt * A).max() < 1e6:
        return False
    with np.errstate(all="ignore"):
        pairs = (
            (twin, scipy.linalg.expm(dt * A)),
            (twin, unit + dt * A),
            (twin - dt / 2 * A @ twin, unit + dt / 2 * A),
        )
        return any(np.abs(one - other).max() <= 1e-3 * np.abs(twin - unit).max() for one, other in pairs)


def own_time(workspace: Workspace, own: str, A: Matrix) -> str | None:
    """The entry with the sample time of a struct or object that holds the same A."""
    for name in (own, *workspace.entries):
        struct, _, short = name.rpartition(".")
        if struct and plain(short) == "a" and (other := workspace.peek(name)) is not None and is_same(other, A):
            return next((f"{struct}.{key}" for key in ("Ts", "dt") if f"{struct}.{key}" in workspace.entries), None)
    return None


def check_repeats(workspace: Workspace, name: str, A: Matrix, dt: float, *, is_stated: bool) -> float:
    """Name the other plants, and return the sample time that belongs to A: 0 if the file's belongs to its twin."""
    for other in workspace.entries if not workspace.is_chosen else ():
        struct, _, short = other.rpartition(".")
        if dt > 0 and not is_stated and isinstance(workspace.entries[other], Opaque) and plain(other) in _SAMPLED:
            workspace.notes.append(f"{other} may be {name} sampled at {dt:g}. If {name} is continuous, pass --dt 0.")
        twin = None if other == name or isinstance(workspace.entries[other], str) else workspace.peek(other)
        if twin is None or is_same(twin, A):
            continue
        choice = struct if struct and plain(short) == "a" else other
        option = f"system={choice!r} or --system {choice}"
        if not plain(short).startswith("a"):
            option = f"use={{'A': {other!r}, 'B': NAME}}, or --use A={other} and --use B=NAME"
        is_comparable = dt > 0 and twin.shape == A.shape == (A.shape[0],) * 2 and A.shape[0] <= MAX_STATES
        if is_comparable and is_sampled(dense(twin), dense(A), dt):
            reading = f"with dt={dt:g}, as you asked" if is_stated else "in continuous time"
            workspace.notes.append(
                f"{other} is {name} sampled at {dt:g}. {name} is used, {reading}. For {other}, pass {option}."
            )
            return dt if is_stated else 0.0
        is_realized = workspace.forms.get(struct) == "tf" and workspace.form != "tf"
        if (
            plain(short) in ("a", "ac", "ak", *_SAMPLED)
            and (sp.issparse(twin) or not is_scalar(twin))
            and not is_realized
        ):
            time = (
                f" If {name} is continuous, pass --dt 0."
                if dt > 0 and plain(short) in _SAMPLED and not is_stated
                else ""
            )
            workspace.notes.append(
                f"both {name} and {other} may be the plant's A. {name} is used. For {other}, pass {option}.{time}"
            )
    return dt
