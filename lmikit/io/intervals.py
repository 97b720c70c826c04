"""A JSON plant file whose matrices have formulas in named intervals."""

from typing import Any

from lmikit.errors import InputError, ModelError
from lmikit.io.entry_values import read_value
from lmikit.io.formats.entries import Entries
from lmikit.io.jobs import read_matrix
from lmikit.io.vertices import layers
from lmikit.io.workspace import SPELLINGS
from lmikit.model import Box, Expression, constant, interval
from lmikit.support.matrices import dense

_KEYS = {name: key for key in ("A", "B", "Bw", "C", "D", "Dw", "Cy", "Dyw", "Dyu") for name in (key, *SPELLINGS[key])}


def _has_text(value: object) -> bool:
    rows = value if isinstance(value, list) else []
    return any(isinstance(each, str) for row in rows for each in (row if isinstance(row, list) else [row]))


def _named(name: str, value: Any) -> Expression:
    numbers = dense(read_value(value, name)).ravel().tolist()
    if len(numbers) != 1 + isinstance(value, list):
        raise InputError(f'The interval {name} needs its two ends, as in "{name}": [1, 3].')
    return interval(name, *numbers) if isinstance(value, list) else constant(name, numbers[0])


def to_corners(entries: Entries) -> Box | None:
    """Replace each matrix that has formulas with the list of its control points, and give their box."""
    if not isinstance(given := entries.get("intervals"), dict):
        return None
    if not (written := {name: value for name, value in entries.items() if name in _KEYS and _has_text(value)}):
        return None
    if stacked := [name for name, value in entries.items() if name in _KEYS and layers(value)]:
        raise InputError(f"{stacked[0]} has vertices, and the file also has intervals. Use one of the two.")
    try:
        variables = {name: _named(name, value) for name, value in given.items()}
        matrices = {name: read_matrix(value, variables, name) for name, value in written.items()}
        for name in (name for name in variables if name not in given):
            raise InputError(f'A formula uses {name}. Give it under "intervals", with its two ends or as one number.')
        for name, value in written.items():  # a flat list is a column of B, and a row of anything else
            is_row = _KEYS[name] not in ("B", "Bw") and not isinstance(value[0], list)
            matrices[name] = matrices[name].T if is_row else matrices[name]
        box, points = Box.of(matrices)
    except ModelError as error:
        raise InputError(str(error)) from error
    entries.update({name: [point[name] for point in points] for name in written})
    entries["intervals"] = {k: ends for k, ends in given.items() if isinstance(ends, list) and k not in box.intervals}
    if not entries["intervals"]:  # the others are reported as unused
        del entries["intervals"]
    return box
