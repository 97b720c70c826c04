"""The sample time of the plant's A. A file's Ts is often that of a sampled copy, or a simulation's step."""

import numpy as np

from lmikit.errors import InputError
from lmikit.io.entry_values import is_same, is_scalar
from lmikit.io.formats.entries import Opaque
from lmikit.io.formats.scripts.calls import PLACING, SAMPLING
from lmikit.io.formats.scripts.uses import SOME_TIME, Use
from lmikit.io.repeated_plants import MAX_STATES, check_repeats, is_sampled, own_time
from lmikit.io.workspace import Workspace
from lmikit.support.matrices import Matrix, dense

_WAY_OUT = "pass dt= or --dt: 0 for continuous time, and otherwise the sample time"


def _value(workspace: Workspace, entry: str) -> float | None:
    value = workspace.peek(entry)
    return float(dense(value).item()) if value is not None and is_scalar(value) else None


def _own_calls(workspace: Workspace, A: Matrix) -> list[Use]:
    return [use for use in workspace.uses if use.has("A", A)]


def _may_be_sampled(A: Matrix) -> bool:
    """Sampling puts poles near 1: on the right, and below 2 in size. A large A is judged by the mean of its poles."""
    poles = A.diagonal().mean() if len(A) > MAX_STATES else np.linalg.eigvals(np.nan_to_num(dense(A)))
    return bool(np.all((poles.real > 0) & (np.abs(poles) < 2)))


def _by_calls(workspace: Workspace, name: str, A: Matrix) -> tuple[float, Use] | None:
    """What a script does with A tells its time, unless its calls contradict each other. Placed poles count last."""
    for use, other in ((use, use.known("A")) for use in workspace.uses):
        if use.at and np.shape(other) == A.shape and not is_same(other, A) and is_sampled(dense(A), other, use.at):
            return use.at, use
    timed = [use for use in _own_calls(workspace, A) if use.dt is not None]
    timed = [use for use in timed if use.function not in PLACING] or timed
    times = {use.dt for use in timed}
    if times == {0} and all(use.function not in ("ss", *SAMPLING) and not use.form for use in timed):
        stated = [entry for entry in workspace.names("dt") if _value(workspace, entry)]
        is_unused = bool(stated) and stated[0].partition(".")[0] not in workspace.read_names
        if is_unused and _may_be_sampled(A):  # people also call lqr on a discrete plant, by mistake
            workspace.notes.append(
                f"{name} is read as discrete, by {stated[0]}. But {timed[0]} takes it for continuous. "
                "If it is, pass --dt 0."
            )
            return None
    if 0 in times and len(times) > 1:
        lines = " and ".join(str(next(use.line for use in timed if (use.dt == 0) == kind)) for kind in (True, False))
        workspace.notes.append(f"lines {lines} take {name} for continuous and for discrete. To settle it, {_WAY_OUT}.")
    elif len(times - {SOME_TIME}) == 1:
        return next((use.dt or 0.0, use) for use in timed if use.dt != SOME_TIME)
    return None


def _by_default(workspace: Workspace, name: str, A: Matrix) -> float:
    """Go by a design call alone, where the file states no sample time."""
    if not (uses := [use for use in _own_calls(workspace, A) if use.is_design or use.dt == SOME_TIME]):
        raise InputError(
            "the sample time is missing. Add dt (or Ts): 0 for continuous time, else the sample time. Or pass --dt."
        )
    use = next((use for use in uses if use.dt is not None), uses[0])
    time = "discrete, with dt = 1" if use.dt else "continuous"
    workspace.notes.append(f"{use} has no sample time, so {name} is read as {time}. Otherwise {_WAY_OUT}.")
    return float(bool(use.dt))


def _give_way(workspace: Workspace, dt: float, reason: str) -> None:
    for entry in workspace.names("dt"):
        if _value(workspace, entry) == dt:
            workspace.take(entry)
        else:
            workspace.leave(entry, reason)


def _require_own(workspace: Workspace, name: str, A: Matrix, entry: str, dt: float) -> None:
    """Nothing ties a loose Ts to A, so heed each sign that it belongs to another model."""
    is_used_as_discrete = any(use.dt for use in _own_calls(workspace, A))
    for call in (use for use in workspace.uses if use.at == dt and not is_used_as_discrete):
        raise InputError(
            f"line {call.line} samples a continuous model at {dt:g}, so {entry} may not be the sample time of {name}. "
            f"To settle it, {_WAY_OUT}."
        )
    for thing, value in workspace.entries.items():
        if isinstance(value, Opaque) and value.needs_extra:
            workspace.notes.append(
                f"{name} is read as discrete, with {entry} = {dt:g}. But {thing} was not read, and may show that it is "
                f"continuous. {value.advice}. Or {_WAY_OUT}."
            )
            return


def sample_time(workspace: Workspace, name: str, A: Matrix, stated: float | None) -> float:
    if stated is not None:
        for each in workspace.names("dt"):
            workspace.pass_over(each)
        return check_repeats(workspace, name, A, stated, is_stated=True) if isinstance(stated, int | float) else stated
    is_told = workspace.is_told("dt")
    if not (is_told or workspace.form) and (found := _by_calls(workspace, name, A)):
        dt, call = found
        time = f"has the sample time {dt:g}" if dt else "is continuous"
        _give_way(workspace, dt, f"{name} {time}, as {call} shows. Otherwise {_WAY_OUT}")
        return check_repeats(workspace, name, A, dt, is_stated=False)
    own = None if is_told else own_time(workspace, name, A)
    if (entry := own or workspace.name("dt")) is None:
        return _by_default(workspace, name, A)
    try:
        written = workspace.number(entry)
    except InputError as error:
        raise InputError(f"{error} Or {_WAY_OUT}.") from error
    if own:
        _give_way(workspace, written, f"{name} has the sample time {entry} = {written:g}")
    dt = check_repeats(workspace, name, A, 1.0 if written == -1 else written, is_stated=False)  # −1: "not stated"
    if dt > 0 and not (own or is_told):
        _require_own(workspace, name, A, entry, dt)
    return dt
