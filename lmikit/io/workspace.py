"""Find the entries of a plant among all that a file holds, and keep track of those that are left unused."""

import re
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from lmikit.errors import FileError, InputError, TooLargeError, require_choice
from lmikit.io.formats.containers import content_of, read_table
from lmikit.io.formats.entries import Entries, Opaque
from lmikit.io.formats.tables import Table, has_decimal_commas, is_number, read_rows
from lmikit.support.documents import MAX_SIDE, decode_matrix
from lmikit.support.files import PathLike
from lmikit.support.matrices import Matrix, dense, format_shape

Sides: TypeAlias = tuple[int | None, int | None]  # None where any will do

SPELLINGS = {
    "A": (), "B": ("B2", "Bu"), "Bw": ("B1",), "C": ("C1",), "D": ("D12",), "Dw": ("D11",), "E": (),
    "Cy": ("C2",), "Dyw": ("D21",), "Dyu": ("D22",), "Q": (), "R": (), "N": (),
    "dt": ("Ts", "sample_time"), "controls": ("ncon", "ncont"), "measurements": ("nmeas",),
    "state_sizes": (), "input_sizes": (), "measurement_sizes": (), "agents": (), "index_base": (), "edges": (),
    "adjacency": ("Adj", "adjacency_matrix", "adj_matrix", "adjmat"), "graph": (),
    "mask": ("K_mask", "gain_mask", "mask_K", "K_pattern", "gain_pattern", "pattern", "K_sparsity", "sparsity"),
}  # fmt: skip
_OF_THE_PLANT = ("A", "B", "Bw", "C", "D", "Dw", "E", "Cy", "Dyw", "Dyu")
_REMARKS = re.compile(
    r"about|comments?|credit|date|description|licen[cs]e|name|notes?|readme|reference|seed|source|title|url|version"
)
_OPTIONS = ("objective", "method", "form", "lyapunov", "refine", "feedback", "cliques", "directed")


def plain(name: str) -> str:
    return re.sub(r"[\s_\-\u200b]", "", name).lower()


_KEYS = {plain(name): key for key, others in SPELLINGS.items() for name in (key, *others)}
_USUAL = {name for key, others in SPELLINGS.items() for name in (key, *others)}


def _numbers(value: object, depth: int = 0) -> object:
    """Numbers that were saved as text, such as "0.5", as numbers."""
    if isinstance(value, str) and is_number(value.strip()) and "," not in value:
        return float(value.lower().replace("d", "e"))
    if isinstance(value, list) and value and isinstance(value[0], str | list) and depth < 3:
        return [_numbers(item, depth + 1) for item in value]
    return value


def read_value(value: object, name: str, *, decimal_commas: bool = False) -> Matrix:
    """An entry as a matrix. A flat list stays flat, since it may be a row or a column."""
    if isinstance(value, Table):
        value = read_table(value, name, decimal_commas=decimal_commas)
    if isinstance(value, Opaque):
        raise InputError(f"{name} is {value.what}, and cannot be read. {value.advice}.")
    if sp.issparse(value) and max(value.shape) > MAX_SIDE:  # type: ignore[attr-defined]
        raise TooLargeError(f"{name} claims a side of {max(value.shape)}; the limit is {MAX_SIDE}.")  # type: ignore[attr-defined]
    matrix = decode_matrix(value := _numbers(value), name)
    return matrix.ravel() if isinstance(value, list | np.ndarray) and np.ndim(value) == 1 else matrix


def is_scalar(matrix: Matrix) -> bool:
    return matrix.shape in ((1,), (1, 1))


def fits(matrix: Matrix, sides: Sides) -> bool:
    shapes = [matrix.shape] if matrix.ndim == 2 else [(len(matrix), 1), (1, len(matrix))]
    return any(all(wanted in (None, side) for wanted, side in zip(sides, shape, strict=True)) for shape in shapes)


def is_same(one: Matrix, other: Matrix) -> bool:
    return one.shape == other.shape and not abs(one - other).sum()


def _is_struct(value: object) -> bool:
    return isinstance(value, dict) and not (
        ("shape" in value and set(value) <= {"shape", "rows", "cols", "values"}) or {"shape", "values"} <= set(value)
    )


def _leaves(entries: Entries, prefix: str = "") -> Iterator[tuple[str, object]]:
    for name, value in entries.items():
        if _is_struct(value) and prefix.count(".") < 4:
            yield from _leaves(value, f"{prefix}{name}.")
        elif value is not None:
            yield prefix + name, value


class Workspace:
    """The entries of a file under dotted names, such as ``sys.A``. ``notes`` collects what the user should be told.

    ``use`` names the entry for a key. ``system`` names the struct that holds the plant; or its A, as in ``"Ad"``.
    """

    def __init__(
        self, entries: Entries, path: PathLike, system: str | None, use: Mapping[str, str], ignore: Sequence[str]
    ) -> None:
        self.path, self.notes, self._used = path, list[str](), set[str]()
        self._all = dict(_leaves(entries))
        for key in use:
            require_choice("key", key, SPELLINGS)
        for name in (*use.values(), *ignore):
            if not any(f"{entry}.".startswith(f"{name}.") for entry in self._all):
                raise FileError(f"{path} has no entry {name}. It has: {', '.join(list(entries)[:20])}.")
        self._ignored = [entry for entry in self._all if any(f"{entry}.".startswith(f"{name}.") for name in ignore)]
        self.entries = {name: value for name, value in self._all.items() if name not in self._ignored}
        self._use, self._decimal_commas = dict(use), False
        self.is_chosen = system is not None or "A" in use
        self._names = self._visible(self._chosen(system))
        # If A has decimal commas, the other tables have them too.
        tables = [value for name in self.names("A") if isinstance(value := self.entries[name], Table)]
        self._decimal_commas = any(content_of(table, "A") is table and has_decimal_commas(table) for table in tables)

    def peek(self, name: str) -> Matrix | None:
        """An entry as a matrix if it is one, without using it."""
        try:
            return read_value(self.entries[name], name, decimal_commas=self._decimal_commas)
        except (InputError, TooLargeError):
            return None

    def _is_parameter(self, name: str) -> bool:
        return (matrix := self.peek(name)) is not None and is_scalar(matrix)

    def _chosen(self, system: str | None) -> str:
        """The name of the plant's A."""
        found = [name for name in self.entries if plain(name.rpartition(".")[2]) == "a"]
        if "A" in self._use:
            return self._use["A"]
        if system is not None:
            chosen = [name for name in found if name.rpartition(".")[0] == system]
            if not chosen and system not in self.entries:
                raise FileError(f"{self.path} has no plant named {system}. Its entries are: {self.listing}.")
            return chosen[0] if chosen else system
        if len(found) > 1:
            found = [name for name in found if not self._is_parameter(name)] or found
        structs = list(dict.fromkeys(name.rpartition(".")[0] for name in found))
        if len(structs) > 1 and "" not in structs:
            raise FileError(
                f"{self.path} holds several plants ({', '.join(structs)}). Pick one with system= or --system."
            )
        return next((name for name in found if "." not in name), found[0] if found else "A")

    def _visible(self, first: str) -> dict[str, list[str]]:
        """For each key, the entries that may stand for it: in the plant's struct, and otherwise outside any."""
        struct, _, short = first.rpartition(".")
        suffix = plain(short)[1:] if plain(short).startswith("a") else ""
        if not suffix and plain(short) != "a" and "A" not in self._use:
            self._use["A"] = first
        scopes: dict[str, dict[str, list[str]]] = {struct: {}, "": {}}
        for name in self.entries:
            scope, _, short = name.rpartition(".")
            if scope in scopes and name not in self._use.values() and (key := _KEYS.get(plain(short))):
                scopes[scope].setdefault(key, []).append(name)
        if struct and not all(
            map(self._is_parameter, scopes[""].get("A", []))
        ):  # the loose matrices are another plant's
            scopes[""] = {key: names for key, names in scopes[""].items() if key not in _OF_THE_PLANT}
        names = scopes[""] | scopes[struct]
        if suffix:  # Ad takes Bd and so on. Only the outputs are the same for a plant and its sampled twin
            names = {key: found for key, found in names.items() if key not in ("A", "B", "Bw", "E")}
            for name in self.entries:
                scope, _, short = name.rpartition(".")
                if (
                    scope == struct
                    and plain(short).endswith(suffix)
                    and _KEYS.get(plain(short).removesuffix(suffix)) in _OF_THE_PLANT
                ):
                    names[_KEYS[plain(short).removesuffix(suffix)]] = [name]
        shorts = {plain(name.rpartition(".")[2]): name for found in names.values() for name in found}
        if {"c", "c1", "d12"} <= set(shorts):  # in COMPleib's names, C is the measurement
            names["C"].remove(shorts["c"])
            names.setdefault("Cy", [shorts["c"]])
        return names | {key: [name] for key, name in self._use.items()}

    @property
    def listing(self) -> str:
        return ", ".join(list(dict.fromkeys(name.partition(".")[0] for name in self._all))[:20]) or "nothing"

    def names(self, key: str) -> list[str]:
        return [name for name in self._names.get(key, []) if name in self.entries]

    def is_told(self, key: str) -> bool:
        """Whether the user has named the entry for this key."""
        return key in self._use

    def name(self, key: str, sides: Sides = (None, None)) -> str | None:
        """The entry for a key. A matrix goes before a parameter, and the usual spelling before another letter case."""
        names = self.names(key)
        if len(names) > 1 and key in _OF_THE_PLANT:
            names = [name for name in names if not self._is_parameter(name)] or names
            names = [name for name in names if (M := self.peek(name)) is None or fits(M, sides)] or names
        shorts = {name: name.rpartition(".")[2] for name in names}
        usual = {plain(short) for short in shorts.values() if short in _USUAL}
        names = [name for name in names if shorts[name] in _USUAL or plain(shorts[name]) not in usual]
        for other in names[1:]:
            one, two = self.peek(names[0]), self.peek(other)
            if one is None or two is None or not is_same(dense(one).ravel(), dense(two).ravel()):
                raise FileError(
                    f"{self.path} has both {names[0]} and {other}, which both stand for {key}. Keep one, or pick one "
                    f"with {using(key, other)}."
                )
            self._used.add(other)
        return names[0] if names else None

    def take(self, name: str) -> object:
        self._used.add(name)
        return self.entries[name]

    def matrix(self, name: str) -> Matrix:
        return read_value(self.take(name), name, decimal_commas=self._decimal_commas)

    def number(self, name: str) -> float:
        value = self.take(name)
        if isinstance(value, Table) and isinstance(table := content_of(value, name), Table):
            rows = read_rows(table)
            if len(rows) == 1 and re.fullmatch(r"\d+,\d+", text := ",".join(rows[0].cells)):
                return float(text.replace(",", "."))  # one number is expected, so this comma is a decimal one
        if not is_scalar(matrix := self.matrix(name)):
            raise InputError(f"{name} must be one number.")
        return float(dense(matrix).item())

    def optional(self, key: str, sides: Sides, *, is_binding: bool) -> Matrix | None:
        """The matrix for a key, unless its entry must be something else.

        That holds for a number where a larger matrix is needed. If the key is not ``is_binding``, such as Q, it holds
        for whatever does not fit. Otherwise that is left for the plant to refuse.
        """
        if (name := self.name(key, sides)) is None:
            return None
        matrix = self.matrix(name) if is_binding or self.is_told(key) else self.peek(name)
        self._used.discard(name)
        if matrix is None:
            return None
        if 0 in matrix.shape or (key.startswith("D") and is_scalar(matrix) and not dense(matrix).any()):
            self._used.add(name)  # E = [] and D = 0, as people write them
            return None
        if not (fits(matrix, sides) or self.is_told(key) or (is_binding and not is_scalar(matrix))):
            self.leave(name, f"it is {format_shape(matrix.shape)}, which does not fit the plant as {key}")
            return None
        if is_scalar(matrix) and name.rpartition(".")[2] not in _USUAL and self.name("A") in _USUAL:
            self.notes.append(f"{name} is taken for {key}. If it is a parameter, pass {ignoring(name)}.")
        self._used.add(name)
        return matrix

    def announce(self, key: str, reading: str, name: str) -> None:
        """Say how an entry was read that may be something else, unless the user has said so."""
        if not self.is_told(key):
            self.notes.append(
                f"{reading} To leave it out, pass {ignoring(name)}. To confirm it, pass {using(key, name)}."
            )

    def pass_over(self, name: str) -> None:
        self._used.discard(name)
        self._ignored.append(name)

    def leave(self, name: str, reason: str) -> None:
        """Say why an entry is not used."""
        self.pass_over(name)
        self.notes.append(f"{name} is not used: {reason}.")

    @property
    def unused(self) -> list[str]:
        """A struct of which nothing is used goes by its own name."""
        touched = {name.partition(".")[0] for name in self._used}
        names = (
            name if name.partition(".")[0] in touched else name.partition(".")[0]
            for name in self._all
            if name not in self._used
        )
        return list(dict.fromkeys(names))

    def _may_matter(self, name: str) -> bool:
        parts, value = [plain(part) for part in name.split(".")], self._all[name]
        if name in self._used or name in self._ignored or any(map(_REMARKS.fullmatch, parts)):
            return False
        is_text = isinstance(value, str) or (isinstance(value, np.ndarray) and value.dtype.kind in "US")
        return not is_text or parts[-1] in (*_OPTIONS, *_KEYS) or self.peek(name) is not None

    def note_unused(self) -> None:
        """Name all that is left and could change the design, which is anything but a remark."""
        left = [name for name in self._all if self._may_matter(name)]
        missing = {plain(key): key for key in SPELLINGS if not self.names(key) and len(key) > 1}
        for name in [name for name in left[:100] if plain(name) not in _KEYS]:
            if near := get_close_matches(plain(name), list(missing), n=1, cutoff=0.75):
                self.notes.append(f"the key {name!r} is ignored. Did you mean {missing[near[0]]!r}?")
                left.remove(name)
        shown = [name for name in self.unused if name in {*left, *(each.partition(".")[0] for each in left)}]
        if shown:
            self.notes.append(
                f"these entries are not used: {', '.join(shown[:200])}{', …' * (len(shown) > 200)}. To use one, pass "
                "use={KEY: NAME} or --use KEY=NAME; to hear no more of it, ignore=[NAME] or --ignore NAME."
            )


def using(key: str, name: str) -> str:
    return f"use={{{key!r}: {name!r}}} or --use {key}={name}"


def ignoring(name: str) -> str:
    return f"ignore=[{name!r}] or --ignore {name}"
