"""The sample time of the plant's A. A file's Ts is often that of a sampled copy, or a simulation's step."""

from lmikit.errors import InputError
from lmikit.io.entry_values import is_same, is_scalar
from lmikit.io.formats.entries import Opaque
from lmikit.io.formats.scripts.timing import HINTING, Call
from lmikit.io.repeated_plants import check_repeats, is_sampled, own_time
from lmikit.io.workspace import Workspace
from lmikit.support.matrices import Matrix, dense

_WAY_OUT = "pass dt= or --dt: 0 for continuous time, and otherwise the sample time"


def _value(workspace: Workspace, entry: str) -> float | None:
    value = workspace.peek(entry)
    return float(dense(value).item()) if value is not None and is_scalar(value) else None


def _by_calls(workspace: Workspace, name: str, A: Matrix) -> tuple[float, Call] | None:
    """What a script does with A tells its time, unless its calls contradict each other."""
    calls = [call for call in workspace.calls if call.A is not None and call.A.shape == A.shape]
    own = [call for call in calls if is_same(call.A, A)]
    for call in calls:
        if call.at and not is_same(call.A, A) and is_sampled(dense(A), dense(call.A), call.at):
            return call.at, call
    unread = [entry for entry in workspace.names("dt") if entry.partition(".")[0] not in workspace.read_names]
    if own and all(call.function in HINTING for call in own) and unread and _value(workspace, unread[0]):
        workspace.notes.append(
            f"{name} is read as discrete, by {unread[0]}. But {own[0].function} on line {own[0].line} takes it for "
            "continuous. If it is, pass --dt 0."
        )
        return None
    times = {call.dt for call in own}
    if 0 in times and len(times) > 1:
        lines = " and ".join(str(next(call.line for call in own if (call.dt == 0) == kind)) for kind in (True, False))
        workspace.notes.append(f"lines {lines} take {name} for continuous and for discrete. To settle it, {_WAY_OUT}.")
    elif len(times - {None}) == 1:
        return next((call.dt, call) for call in own if call.dt is not None)
    return None


def _give_way(workspace: Workspace, dt: float, reason: str) -> None:
    for entry in workspace.names("dt"):
        if _value(workspace, entry) == dt:
            workspace.take(entry)
        else:
            workspace.leave(entry, reason)


def _require_own(workspace: Workspace, name: str, A: Matrix, entry: str, dt: float) -> None:
    """Nothing ties a loose Ts to A, so heed each sign that it belongs to another model."""
    is_used_as_discrete = any(call.dt != 0 and call.A is not None and is_same(call.A, A) for call in workspace.calls)
    for call in (call for call in workspace.calls if call.at == dt and not is_used_as_discrete):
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
        _give_way(workspace, dt, f"{name} {time}, as {call.function} on line {call.line} shows. Otherwise {_WAY_OUT}")
        return check_repeats(workspace, name, A, dt, is_stated=False)
    own = None if is_told else own_time(workspace, name, A)
    if (entry := own or workspace.name("dt")) is None:
        raise InputError(
            "the sample time is missing. Add dt (or Ts): 0 for continuous time, else the sample time. Or pass --dt."
        )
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
