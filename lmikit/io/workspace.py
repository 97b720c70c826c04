"""Find the entries of a plant among all that a file holds, and keep track of those that are left unused."""

import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches

import numpy as np

from lmikit.errors import FileError, InputError, TooLargeError, require_choice
from lmikit.io.entry_values import Sides, fits, is_same, is_scalar, leaves, plain, read_value
from lmikit.io.formats.containers import content_of
from lmikit.io.formats.entries import Entries, Opaque, is_unknown
from lmikit.io.formats.scripts.reader import Script
from lmikit.io.formats.scripts.uses import Use
from lmikit.io.formats.tables import Table, has_decimal_commas, read_rows
from lmikit.io.plant_choice import Choice
from lmikit.io.vertices import layers
from lmikit.support.files import PathLike
from lmikit.support.matrices import Matrix, dense, format_shape

SPELLINGS = {
    "A": (), "B": ("B2", "Bu"), "Bw": ("B1",), "C": ("C1",), "D": ("D12",), "Dw": ("D11",), "E": (),
    "Cy": ("C2",), "Dyw": ("D21",), "Dyu": ("D22",), "Q": (), "R": (), "N": (),
    "dt": ("Ts", "sample_time"), "controls": ("ncon", "ncont"), "measurements": ("nmeas",),
    "state_sizes": (), "input_sizes": (), "measurement_sizes": (), "agents": (), "index_base": (), "edges": (),
    "adjacency": ("Adj", "adjacency_matrix", "adj_matrix", "adjmat"), "graph": (),
    "mask": ("K_mask", "gain_mask", "mask_K", "K_pattern", "gain_pattern", "pattern", "K_sparsity", "sparsity"),
}  # fmt: skip
OF_THE_PLANT = ("A", "B", "Bw", "C", "D", "Dw", "E", "Cy", "Dyw", "Dyu")
_REMARKS = re.compile(
    r"about|comments?|credit|date|description|licen[cs]e|name|notes?|readme|reference|seed|source|title|url|version"
)
_OPTIONS = ("objective", "method", "form", "lyapunov", "refine", "feedback", "cliques", "directed")


_KEYS = {plain(name): key for key, others in SPELLINGS.items() for name in (key, *others)}
_USUAL = {name for key, others in SPELLINGS.items() for name in (key, *others)}


class Workspace:
    """The entries of a file under dotted names, such as ``sys.A``. ``notes`` collects what the user should be told.

    ``use`` names the entry for a key. ``system`` names the struct that holds the plant; or its A, as in ``"Ad"``.
    """

    def __init__(
        self, entries: Entries, path: PathLike, system: str | None, use: Mapping[str, str], ignore: Sequence[str]
    ) -> None:
        self.path, self.notes, self._used = path, list[str](), set[str]()
        self.forms: dict[str, str] = {}
        self._all = dict(leaves(entries, self.forms))
        self.script = entries if isinstance(entries, Script) else None
        self.uses: list[Use] = []  # what a script's calls say of this plant and of others
        self.optimal: Use | None = None  # the call of lqr that the weights are from
        self.read_names = self.script.read_names if self.script is not None else set()
        self.vertex, self.stacks = 0, dict[str, int]()  # the vertex to read, and the entries that had several
        self.misfits: list[str] = []  # the entries that were used although their sizes do not fit
        for key in use:
            require_choice("key", key, SPELLINGS)
        for name in (*use.values(), *ignore):
            if not any(f"{entry}.".startswith(f"{name}.") for entry in self._all):
                raise FileError(f"{path} has no entry {name}. Name one of these: {', '.join(list(entries)[:20])}.")
        self._ignored = {entry for entry in self._all if any(f"{entry}.".startswith(f"{name}.") for name in ignore)}
        results = {name for name, value in self._all.items() if is_unknown(value) and value.is_result}
        self._ignored |= results - set(use.values())
        self.entries = {name: value for name, value in self._all.items() if name not in self._ignored}
        self._use, self._decimal_commas = dict(use), False
        self.is_chosen = system is not None or "A" in use
        self._varying: set[str] = set()
        self._choice = Choice(self.entries, self.forms, self.peek, path)
        self._names = self._visible(first := use.get("A") or self._choice.name_of_A(system, self.listing))
        self._drop_ingredients()
        self._varying = {name for key in OF_THE_PLANT if key != "E" for name in self.names(key)}
        self.form = self.forms.get(first.rpartition(".")[0])
        shape = np.shape(A) if isinstance(A := self.entries.get(first), np.ndarray) else ()
        self._is_first_axis = len(shape) == 3 and shape[0] != shape[1] == shape[2]  # as NumPy stacks them
        # If A has decimal commas, the other tables have them too.
        tables = [value for name in self.names("A") if isinstance(value := self.entries[name], Table)]
        self._decimal_commas = any(content_of(table, "A") is table and has_decimal_commas(table) for table in tables)

    def _at_vertex(self, name: str) -> object:
        value = self.entries[name]
        if name not in self._varying or (found := layers(value, is_first_axis=self._is_first_axis)) is None:
            return value
        self.stacks[name] = len(found)
        return found[min(self.vertex, len(found) - 1)]

    def peek(self, name: str) -> Matrix | None:
        """An entry as a matrix if it is one, without using it."""
        try:
            return read_value(self._at_vertex(name), name, decimal_commas=self._decimal_commas)
        except (InputError, TooLargeError):
            return None

    def _visible(self, first: str) -> dict[str, list[str]]:
        """For each key, the entries that may stand for it: in the plant's struct, and otherwise outside any."""
        struct, _, short = first.rpartition(".")
        suffix = plain(short)[1:] if plain(short).startswith("a") else ""
        if not suffix and plain(short) != "a" and "A" not in self._use:
            self._use["A"] = first
        scopes: dict[str, dict[str, list[str]]] = {struct: {}, "": {}}
        for name in self.entries:
            scope, _, short = name.rpartition(".")
            is_stray = (
                len(short) == 1 and short.islower() and first in _USUAL and isinstance(self.entries[name], Opaque)
            )
            if scope in scopes and not is_stray and (key := _KEYS.get(plain(short))):
                scopes[scope].setdefault(key, []).append(name)
        if struct and not all(
            map(self._choice.is_parameter, scopes[""].get("A", []))
        ):  # the loose matrices are another plant's
            scopes[""] = {key: names for key, names in scopes[""].items() if key not in OF_THE_PLANT}
        names = scopes[""] | scopes[struct]
        if suffix:  # Ad takes Bd and so on. Only the outputs are the same for a plant and its sampled twin
            names = {key: found for key, found in names.items() if key not in ("A", "B", "Bw", "E")}
            for name in self.entries:
                scope, _, short = name.rpartition(".")
                if (
                    scope == struct
                    and plain(short).endswith(suffix)
                    and _KEYS.get(plain(short).removesuffix(suffix)) in OF_THE_PLANT
                ):
                    names[_KEYS[plain(short).removesuffix(suffix)]] = [name]
        shorts = {plain(name.rpartition(".")[2]): name for found in names.values() for name in found}
        if {"c", "c1", "d12"} <= set(shorts):  # in COMPleib's names, C is the measurement
            names["C"].remove(shorts["c"])
            names.setdefault("Cy", [shorts["c"]])
        free = {key: [name for name in found if name not in self._use.values()] for key, found in names.items()}
        if "Bw" in self._use and not free.get("B"):  # the disturbance may enter as the input does
            free["B"] = names.get("B", [])
        return free | {key: [name] for key, name in self._use.items()}

    def _drop_ingredients(self) -> None:
        """What a script computes A and B from is a parameter, such as a damping D or a resistance R."""
        main = [name.partition(".")[0] for key in "AB" for name in self.names(key)]
        if self.script is None or not (ingredients := self.script.ingredients(main)):
            return
        states = max((getattr(self.entries[name], "shape", [0])[0] for name in self.names("A")), default=0)
        for key in (key for key in (*OF_THE_PLANT, *"QRN") if key not in self._use):
            for name in (name for name in self.names(key) if name in ingredients):
                shape = getattr(self.entries[name], "shape", (1, 1))
                is_output = key in ("C", "Cy") and shape[-1] == states > 1
                if (
                    is_output
                    or (name == key and len(key) > 1)
                    or (key in ("A", "B") and set(self.names(key)) <= ingredients)
                ):
                    continue
                self._names[key].remove(name)
                self._ignored.add(name)
                if name in _USUAL and (shape != (1, 1) or key == "D"):
                    self.notes.append(
                        f"{name} goes into A or B, so it is not used. To use it, pass {using(key, name)}."
                    )

    @property
    def listing(self) -> str:
        return ", ".join(list(dict.fromkeys(name.partition(".")[0] for name in self._all))[:20]) or "nothing"

    def names(self, key: str) -> list[str]:
        return [name for name in self._names.get(key, []) if name in self.entries]

    def is_told(self, key: str) -> bool:
        """Whether the user has named the entry for this key."""
        return key in self._use

    def tell(self, key: str, name: str = "", value: object = None) -> None:
        """Take an entry, which may be new, for a key, as if the user had named it. Without a name, take none."""
        self._names = {each: [other for other in names if other != name] for each, names in self._names.items()}
        self._names[key], self._use[key] = [name] if name else [], name
        if name:
            self._all[name] = self.entries[name] = value
            self._ignored.discard(name)

    def name(self, key: str, sides: Sides = (None, None)) -> str | None:
        """The entry for a key. A matrix goes before a parameter, and the usual spelling before another letter case."""
        names = self.names(key)
        if len(names) > 1 and key in OF_THE_PLANT:
            names = [name for name in names if not self._choice.is_parameter(name)] or names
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
        return self._at_vertex(name)

    def matrix(self, name: str) -> Matrix:
        return read_value(self.take(name), name, decimal_commas=self._decimal_commas)

    def number(self, name: str) -> float:
        value = self.take(name)
        if isinstance(value, Table) and isinstance(table := content_of(value, name), Table):
            rows = read_rows(table)
            if len(rows) == 1 and re.fullmatch(r"\d+,\d+", text := ",".join(rows[0].cells)):
                return float(text.replace(",", "."))  # one number is expected, so this comma is a decimal one
        if layers(value) or not is_scalar(matrix := self.matrix(name)):
            raise InputError(f"{name} must be one number. Give it one value.")
        return float(dense(matrix).item())

    def optional(self, key: str, sides: Sides, *, is_binding: bool) -> Matrix | None:
        """The matrix for a key, unless its entry must be something else.

        That holds for a number where a larger matrix is needed. If the key is not ``is_binding``, such as Q, it holds
        for whatever does not fit. Otherwise that is left for the plant to refuse.
        """
        if (name := self.name(key, sides)) is None:
            return None
        was_used, is_usual = name in self._used, name.rpartition(".")[2] in _USUAL or self.name("A") not in _USUAL
        try:
            matrix = self.matrix(name) if is_binding or self.is_told(key) else self.peek(name)
        except FileError:
            raise
        except InputError as error:
            raise InputError(f"{error} To do without it, pass {ignoring(name)}.") from error
        self._used -= set() if was_used else {name}
        if matrix is None:
            if is_unknown(value := self.entries[name]):
                self.leave(name, f"it is {value.what}")
            return None
        if 0 in matrix.shape or (key.startswith("D") and is_scalar(matrix) and not dense(matrix).any()):
            self._used.add(name)  # E = [] and D = 0, as people write them
            return None
        if not (
            fits(matrix, sides)
            or self.is_told(key)
            or (is_binding and not is_scalar(matrix) and (is_usual or self.script is None))
        ):
            if self.script is None or name not in self.script.scratch:
                self.leave(name, f"it is {format_shape(matrix.shape)}, which does not fit the plant as {key}")
            return None
        self.misfits += [name] * (not fits(matrix, sides))
        if is_scalar(matrix) and not is_usual:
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
        self._ignored.add(name)

    def leave(self, name: str, reason: str) -> None:
        """Say why an entry is not used."""
        self.pass_over(name)
        self.notes.append(f"{name} is not used: {reason}.")

    def drop(self, name: str, reason: str) -> None:
        """Leave an entry out before anything is read."""
        del self.entries[name]
        self.leave(name, reason)

    @property
    def used(self) -> list[str]:
        """An object goes by its own name."""
        names = (name.rpartition(".")[0] if name.rpartition(".")[0] in self.forms else name for name in self._used)
        order = {name: place for place, name in enumerate((*self.forms, *self._all))}
        return sorted(set(names), key=order.__getitem__)

    @property
    def unused(self) -> list[str]:
        """A struct of which nothing is used goes by its own name."""
        touched, used = {name.partition(".")[0] for name in self._used}, set(self.used)
        names = (
            name if name.partition(".")[0] in touched else name.partition(".")[0]
            for name in self._all
            if name not in self._used and name.rpartition(".")[0] not in used
        )
        return list(dict.fromkeys(names))

    def _may_matter(self, name: str) -> bool:
        parts, value = [plain(part) for part in name.split(".")], self._all[name]
        if name in self._used or name in self._ignored or any(map(_REMARKS.fullmatch, parts)):
            return False
        if self.script is not None and name.partition(".")[0] in self.script.scratch:
            return False
        is_text = isinstance(value, str) or (isinstance(value, np.ndarray) and value.dtype.kind in "US")
        return not is_text or parts[-1] in (*_OPTIONS, *_KEYS) or self.peek(name) is not None

    def note_unused(self) -> None:
        """Name all that is left and could change the design, which is anything but a remark."""
        touched = {name.partition(".")[0] for name in self._used}
        spent = self.script.ingredients(touched) - touched if self.script else set()
        left = [name for name in self._all if self._may_matter(name) and name.partition(".")[0] not in spent]
        missing = {plain(key): key for key in SPELLINGS if not self.names(key) and len(key) > 1}
        for name in [name for name in left[:100] if plain(name) not in _KEYS and name not in self.read_names]:
            if near := get_close_matches(plain(name), list(missing), n=1, cutoff=0.75):
                self.notes.append(f"the key {name!r} is ignored. Did you mean {missing[near[0]]!r}?")
                left.remove(name)
        mattering = {*left, *(each.partition(".")[0] for each in left)}
        shown = [name for name in self.unused if name in mattering]
        if shown:
            self.notes.append(
                f"these entries are not used: {', '.join(shown[:200])}{', …' * (len(shown) > 200)}. To use one, pass "
                "use={KEY: NAME} or --use KEY=NAME; to hear no more of it, ignore=[NAME] or --ignore NAME."
            )


def using(key: str, name: str) -> str:
    return f"use={{{key!r}: {name!r}}} or --use {key}={name}"


def ignoring(name: str) -> str:
    return f"ignore=[{name!r}] or --ignore {name}"
