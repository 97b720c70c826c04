"""Which plant a file means, where it holds several."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from lmikit.errors import FileError
from lmikit.io.entry_values import is_same, is_scalar, plain
from lmikit.io.formats.entries import Opaque, is_unknown
from lmikit.support.files import PathLike
from lmikit.support.matrices import Matrix

_FORMS = (None, "ss", "cell", "tf")  # in the order of preference. None is a struct, or an object in a .mat file
PLANTS = ("plant", "sys", "model", "p", "g", "gp")  # what people call the plant, among other objects


def _struct(name: str) -> str:
    return name.rpartition(".")[0]


@dataclass(frozen=True)
class Choice:
    entries: Mapping[str, object]
    forms: Mapping[str, str]
    peek: Callable[[str], Matrix | None]
    path: PathLike

    def is_parameter(self, name: str) -> bool:
        return (matrix := self.peek(name)) is not None and is_scalar(matrix)

    def _completing(self, loose: str, found: list[str]) -> str:
        """An object with the same A, if a script has since used B, C or D for something unknown."""
        if not any(is_unknown(self.entries.get(key)) for key in "BCD") or (A := self.peek(loose)) is None:
            return loose
        objects = [name for name in found if self.forms.get(_struct(name)) == "ss"]
        return next((name for name in objects if (other := self.peek(name)) is not None and is_same(other, A)), loose)

    def _likeliest(self, found: list[str]) -> str:
        ranks = {name: _FORMS.index(self.forms.get(_struct(name))) for name in found}
        best = min(ranks.values())
        structs = {_struct(name): name for name in found[::-1] if ranks[name] == best}
        usual = [struct for struct in structs if best and plain(struct) in PLANTS]
        if len(structs) > 1 and len(usual) != 1:
            listed = ", ".join(list(structs)[::-1][:20])
            raise FileError(f"{self.path} holds several plants ({listed}). Pick one with system= or --system.")
        return structs[usual[0]] if usual else next(iter(structs.values()))

    def name_of_A(self, system: str | None, listing: str) -> str:
        found = [name for name in self.entries if plain(name.rpartition(".")[2]) == "a"]
        if system is not None:
            chosen = [name for name in found if _struct(name) == system]
            if not chosen and system not in self.entries:
                raise FileError(f"{self.path} has no plant named {system}. Name one of its entries: {listing}.")
            return chosen[0] if chosen else system
        if len(found) > 1:  # a number or an unknown a is a parameter, but an object of one state is a plant
            strays = {name for name in found if _struct(name) not in self.forms and self.is_parameter(name)}
            strays |= {name for name in found if name == "a" and isinstance(self.entries[name], Opaque)}
            is_loose = "A" in found and all(_struct(name) in self.forms for name in found if "." in name)
            found = [
                name for name in found if name not in strays or (name == "A" and is_loose and "B" in self.entries)
            ] or found
        if loose := [name for name in found if "." not in name]:
            return self._completing("A" if "A" in loose else loose[0], found)
        return self._likeliest(found) if found else "A"
