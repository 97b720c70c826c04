"""Find back ends through the entry-point group ``lmikit.backends``. Nothing else in lmikit loads a solver."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points

from lmikit.errors import InputError, MissingDependencyError, require_choice
from lmikit.lowering.solving.backend import Backend


@cache
def _entries() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group="lmikit.backends")}


@cache
def _load(name: str) -> Backend:
    if not _entries():
        raise MissingDependencyError("No back end is registered. In the lmikit checkout, run: pip install .")
    require_choice("back end", name, sorted(_entries()))
    try:
        backend = _entries()[name].load()
    except Exception as error:
        raise MissingDependencyError(
            f"The back end {name!r} cannot be loaded: {error}. Reinstall its package."
        ) from error
    if not isinstance(backend, Backend):
        raise MissingDependencyError(f"The entry point {name!r} must name an lmikit.backend.Backend.")
    return backend


def find_backend(choice: str | Backend) -> tuple[Backend, str | None]:
    """A back end that can run, and the solver named after its colon."""
    name, _, solver = ("", "", "") if isinstance(choice, Backend) else str(choice).partition(":")
    backend = choice if isinstance(choice, Backend) else _load(name)
    if solver and not backend.takes_solver:
        raise InputError(f"The back end {name!r} has no choice of solver. Write backend={name!r}.")
    if problem := backend.missing():
        raise MissingDependencyError(f"The back end {backend.name!r} cannot run: {problem}")
    return backend, solver or None


def backends() -> dict[str, str | None]:
    """Each registered back end's name, with None if it can run and otherwise with how to install it.

    Returns
    -------
    dict
        By name: None, or the advice as text.

    Examples
    --------
    >>> import lmikit as lk
    >>> print(lk.backends()["cvxopt"])
    None
    """
    found: dict[str, str | None] = {}
    for name in sorted(_entries()):
        try:
            found[name] = _load(name).missing()
        except MissingDependencyError as error:
            found[name] = str(error)
    return found
