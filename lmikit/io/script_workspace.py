"""Open the workspace of a script on the plant and the weights that its calls take. What the user names goes first."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lmikit.errors import FileError
from lmikit.io.formats.entries import Model, Opaque
from lmikit.io.formats.scripts.calls import OPTIMAL, PARTITIONED
from lmikit.io.formats.scripts.reader import Script
from lmikit.io.formats.scripts.uses import Use
from lmikit.io.script_plants import Named, chosen_call
from lmikit.io.workspace import OF_THE_PLANT, Workspace
from lmikit.support.files import PathLike


def _take(workspace: Workspace, use: Use, key: str) -> None:
    """Use an argument for a key: by its name if that still holds it, and otherwise as a new entry."""
    name, value = use.names.get(key, ""), use.entries[key]
    is_held = name in workspace.entries and (isinstance(value, Opaque) or use.has(key, workspace.peek(name)))
    workspace.tell(key, *((name, workspace.entries[name]) if is_held else (f"the {key} of {use}", value)))


def _as_struct(script: Script, use: Use) -> str:
    """Name the object that holds the plant of a call. If there is none, add one, with the outputs of its ss."""
    for name, value in script.items() if use.function not in PARTITIONED else ():
        if isinstance(value, Model) and all(use.has(key, value[key]) for key in "AB") and value["Ts"] == use.dt:
            return name
    alike = (each for each in (*script.uses, use)[::-1] if each.has_plant_of(use) and "C" in each.entries)
    made = next(alike, use)
    fields = {key: value for key, value in made.entries.items() if key not in ("Q", "R", "N")}
    script[str(use)] = Model(fields, made.form) if made.form else fields
    script.scratch.update(*use.behind, (name.partition(".")[0] for name in made.names.values()))
    return str(use)


def _strangers(workspace: Workspace, plant: Named) -> Iterator[tuple[str, str]]:
    """Yield the entries that their names would add to the plant but that belong to something else, with the reason."""
    script, is_new = plant.script, " on line " in plant.root
    for key in (key for key in (*OF_THE_PLANT[2:], "Q", "R", "N") if not workspace.is_told(key)):
        for name in (name for name in workspace.names(key) if "." not in name):
            takers, twin = [use for use in script.uses if name in use.names.values()], script.get(f"A{name[1:]}")
            shape = getattr(script[name], "shape", ())
            if key not in OF_THE_PLANT and takers and all(use.is_dual for use in takers):
                yield name, f"it is a covariance of {takers[0]}"
            elif name[1:].isdigit() and getattr(twin, "size", 0) > 1 and not np.array_equal(twin, plant.A):  # type: ignore[arg-type]
                yield name, f"it belongs to A{name[1:]}"
            elif is_new and key in OF_THE_PLANT and key[0] != "D" and len(plant.A) not in shape:
                yield name, f"it does not fit the plant of {plant.root}"
            elif is_new and key in OF_THE_PLANT and (workspace.names("controls") or not workspace.names("C")):
                yield name, f"it is no part of the plant of {plant.root}"


def _take_weights(workspace: Workspace, plant: Named, uses: list[Use], ignore: Sequence[str]) -> None:
    """Of several calls of lqr, that on the plant itself counts; then that with the named weights; and then the last."""

    def rank(use: Use) -> tuple[bool, bool, int]:
        is_named = all(key in workspace.entries and use.has(key, workspace.peek(key)) for key in "QR")
        return use.has("A", plant.A), is_named, use.line

    def fits(use: Use) -> bool:
        shapes = (getattr(use.known(key), "shape", plant.A.shape) for key in "AQ")
        return "R" in use.entries and use.form != "tf" and set(shapes) <= {plant.A.shape, (1, 1)}

    use = max((use for use in uses if use.function in OPTIMAL and fits(use)), key=rank, default=None)
    if use is None or any(workspace.is_told(key) or use.names.get(key) in ignore for key in "QRN"):
        return
    for key in "QRN":
        if key in use.entries:
            _take(workspace, use, key)
        else:
            workspace.tell(key)
    workspace.optimal = use


def open_script(
    script: Script, path: PathLike, system: str | None, use: Mapping[str, str], ignore: Sequence[str]
) -> Workspace:
    workspace, notes = None, list[str]()
    with suppress(FileError):  # the names give several plants. If no call chooses, that is raised again
        workspace = Workspace(script, path, system, use, ignore)
    named = Named(script, workspace)
    if system is not None or "A" in use:
        calls = (each for each in script.uses if each.is_design and each.has("A", named.A) and not named.inputs)
        call = next(calls, None)
    elif call := chosen_call(named, notes):
        has_parts = call.function in PARTITIONED and workspace is not None and workspace.names("Bw")
        is_changed = call.function in ("set", *PARTITIONED) and not has_parts
        system = _as_struct(script, call) if is_changed or not call.has("A", named.A) else None
        call = None if system or has_parts else call
    workspace = Workspace(script, path, system, use, ignore)
    if call is not None and "B" not in use and (inputs := named.inputs_of(call)) != list(named.inputs or [""]):
        _take(workspace, replace(call, names={"B": inputs[0]}) if inputs else call, "B")
    plant = Named(script, workspace)
    designs = [each for each in script.uses if each.is_design]
    own, copies = [each for each in designs if each.has("A", plant.A)], list(filter(plant.is_copied_by, designs))
    _take_weights(workspace, plant, [*copies, *own], ignore)
    for name, reason in list(_strangers(workspace, plant)):
        workspace.drop(name, reason)
    if copies and not own and (copy := copies[0]).label != plant.name:
        notes.append(f"{copy} takes {copy.label or 'a copy'}, which is made from {plant.root}. {plant.root} is used.")
    workspace.uses = [*script.uses, *map(plant.as_seen_by, copies)]
    workspace.notes += notes
    return workspace
