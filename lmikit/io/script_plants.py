"""Which plant a script means: the one that its design call takes, or else its one ss. Names decide where none does."""

from dataclasses import replace

import numpy as np

from lmikit.errors import InputError
from lmikit.io.entry_values import plain
from lmikit.io.formats.entries import Opaque, is_unknown
from lmikit.io.formats.scripts.calls import PARTITIONED
from lmikit.io.formats.scripts.reader import Script
from lmikit.io.formats.scripts.uses import MAKING, Use
from lmikit.io.plant_choice import PLANTS
from lmikit.io.repeated_plants import MAX_STATES, is_sampled
from lmikit.io.workspace import Workspace
from lmikit.support.matrices import Array, dense


def _holds(whole: Array | None, A: Array) -> bool:
    starts = range(0 if whole is None else len(whole) - len(A) + 1)
    return whole is not None and any(np.array_equal(whole[k : k + len(A), k : k + len(A)], A) for k in starts)


class Named:
    """The plant that the names in a workspace give. Its A is empty if they give none."""

    def __init__(self, script: Script, workspace: Workspace | None) -> None:
        def matrix(name: str) -> Array:
            found = workspace.peek(name) if workspace and name in workspace.entries else None
            return np.zeros((0, 0)) if found is None else np.atleast_2d(dense(found))

        self.script, self.name = script, next(iter(workspace.names("A")), "") if workspace else ""
        self.root, self.A = self.name.partition(".")[0], matrix(self.name)
        self.inputs = {name: matrix(name) for name in (workspace.names("B") if workspace else ())}
        self.exists = bool(self.inputs) and 0 < len(self.A) == len(self.A.T)

    def inputs_of(self, use: Use) -> list[str]:
        return [name for name, B in self.inputs.items() if use.has("B", B)]

    def is_copied_by(self, use: Use) -> bool:
        """Tell whether a call takes this plant sampled, augmented or otherwise worked on, and not just a part of it."""
        if not (self.exists and use.behind):
            return False
        other, sources = use.known("A"), (self.script[name] for name in use.behind[0])
        if use.has("A", self.A):
            return use.known("B") is None and not set().union(*use.behind).isdisjoint(self.inputs)
        is_alike = _holds(other, self.A) or self._is_sampled_by(use)
        if self.root in use.behind[0] or any(isinstance(M, np.ndarray) and np.array_equal(M, self.A) for M in sources):
            return is_alike or other is None or "." in self.name or len(other) == len(self.A) > 1
        if other is None and use.function in PARTITIONED:  # sysic puts such a plant together from names in texts
            return not _may_be_a_weight(self)
        return is_alike and len(self.A) > 1

    def _is_sampled_by(self, use: Use) -> bool:
        if (other := use.known("A")) is None or not (n := len(self.A)) <= len(other) <= MAX_STATES:
            return False
        values = [self.script.get(name) for name in ("Ts", "dt", *sorted(use.behind[0]))]
        steps = [each.item() for each in values if isinstance(each, np.ndarray) and each.size == 1][:50]
        steps += [each.at for each in self.script.uses if each.at]
        return any(is_sampled(block, self.A, abs(h)) for h in steps for block in (other[:n, :n], other[-n:, -n:]))

    def as_seen_by(self, use: Use) -> Use:
        """Say what a call on a copy tells of the time base of the plant itself."""
        is_kept = use.dt == 0 or use.label == self.name or _holds(use.known("A"), self.A)
        dt = use.dt if is_kept else 0.0 if self._is_sampled_by(use) else None
        return replace(use, entries={"A": self.A}, dt=dt, at=None)


def _distinct(uses: list[Use]) -> list[Use]:
    """Keep the last call for each known plant, and none for a plant that is made from another's."""

    def gives_way(use: Use, other: Use) -> bool:
        if use.has_plant_of(other):
            return uses.index(other) > uses.index(use)
        is_made_from = use.behind and other.behind and other.label in use.behind[0] and use.label != other.label
        return bool(is_made_from) and use.label not in other.behind[0] and len(use.known("A")) >= len(other.known("A"))

    known = [use for use in uses if use.has_plant_of(use)]
    return [use for use in known if not any(gives_way(use, other) for other in known)]


def _several(uses: list[Use]) -> str:
    listed = " and ".join(f"{use.label or 'one'} in {use}" for use in uses[:6])
    name = uses[0].label or "NAME"
    return (
        f"the script has several plants: {listed}. Pick one by a name that it still has at the end, as in "
        f"system={name!r} or --system {name}; or keep only its lines."
    )


def _refuse_a_flaw(named: Named) -> None:
    """Raise if each model of the plant has a property that is not computed, such as a delay."""
    own = [use for use in named.script.uses if use.function in MAKING and use.has("A", named.A)]
    if own and all(use.flaw for use in own):
        raise InputError(own[0].flaw.refusal(f"The model of {named.name}"))


def _by_designs(named: Named, designs: list[Use], notes: list[str]) -> Use | None:
    if not (plants := _distinct(designs)):
        _refuse_a_flaw(named)
    own = sorted((use for use in plants if use.has("A", named.A)), key=lambda use: bool(named.inputs_of(use)))[-1:]
    is_whole = named.exists and len(plants) > 1 and all(named.root in use.behind[0] for use in plants)
    if own or is_whole or any(map(named.is_copied_by, designs)):
        if others := [use for use in plants if use not in own and not named.is_copied_by(use)]:
            notes.append(f"{named.name} is used, but {_several([*others, *own])}")
        return own[0] if own else None
    if not plants:
        key = "A" if designs[0].known("A") is None else "B"
        what, value = f"The {key} that {designs[0]} takes", designs[0].entries.get(key)
        what = f"{designs[0].label}, which {designs[0]} takes," if designs[0].label and key == "A" else what
        raise InputError(value.refusal(what) if isinstance(value, Opaque) else f"{what} is no real matrix. Mend it.")
    if len(plants) > 1:
        raise InputError(_several(plants))
    return plants[0]


def _may_be_a_weight(named: Named) -> bool:
    return getattr(named.script.get(named.root), "form", "") == "tf" and plain(named.root) not in PLANTS


def _refuse_a_stand_in(named: Named) -> None:
    """A transfer function may be a weight or a controller, if what people call the plant is not known."""
    for name, value in named.script.items() if _may_be_a_weight(named) else ():
        if plain(name) in PLANTS and is_unknown(value) and named.root not in named.script.ingredients([name]):
            raise InputError(f"{value.refusal(name)} If {named.root} is the plant, pass --system {named.root}.")


def _by_models(named: Named, uses: list[Use]) -> Use | None:
    """An ss is often a closed loop or a controller, so matrices that are called A and B go before another one."""
    models = [use for use in uses if use.function in MAKING]
    own = [use for use in models if use.has("A", named.A)]
    _refuse_a_flaw(named)
    _refuse_a_stand_in(named)
    riccati = [use for use in uses if use.function.endswith("are") and not use.is_dual]
    plants = _distinct([use for use in models if not use.flaw] or riccati)
    if len(plants) == 1 and plants[0].function == "set" and (own or len(models) == 1) and "." not in named.name:
        return plants[0]
    if named.exists and (own or named.A.size > 1 or "." in named.name or any(map(named.is_copied_by, plants))):
        return None
    if len(plants) > 1:
        raise InputError(_several(plants))
    return plants[0] if plants else None


def chosen_call(named: Named, notes: list[str]) -> Use | None:
    """Find the call whose plant counts. There is none if the plant that the names give stands as it is."""
    designs = [use for use in named.script.uses if use.is_design]
    return _by_designs(named, designs, notes) if designs else _by_models(named, named.script.uses)
