"""The values of a design LMI's unknowns, as stored designs keep them, and the evidence that is in them."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from lmikit.control.analysis.evidence import Evidence
from lmikit.control.templates.vertex import Setup
from lmikit.support.matrices import Matrix, dense, multiply

_NAME = re.compile(r"[QW](\d*)(.*)")  # the number of a vertex, and the requirement


def _by_vertex(values: Mapping[str, Matrix], letter: str, requirement: str) -> list[Matrix]:
    names = (_NAME.fullmatch(name) for name in values if name.startswith(letter))
    found = sorted((int(name[1] or 0), name[0]) for name in names if name and name[2] == requirement)
    return [values[name] for _, name in found]


@dataclass(frozen=True)
class Witness:
    """``slack`` is G. ``lyapunov`` has the matrices Q by name, the objective's first, and ``others`` the rest.

    The ``parts`` come from further LMIs, each for one claim of a requirement.
    """

    setup: Setup
    slack: Matrix | None
    lyapunov: Mapping[str, Matrix]
    others: Mapping[str, Matrix]
    parts: "tuple[Witness, ...]" = ()

    @property
    def first(self) -> Matrix:
        return next(iter(self.lyapunov.values()))

    def evidence(self, objective: str, level: float | None = None) -> Iterator[Evidence]:
        """Turn each Lyapunov matrix into evidence for the user's plant, given what the LMI had as its objective."""
        coordinates = self.setup.coordinates
        gramian = coordinates.rate / coordinates.disturbance**2  # the scale where Q is to exceed a Gramian
        scale = gramian
        if objective == "hinf" and not self.setup.squared:
            scale *= coordinates.unit("hinf") * (self._number("gamma") or level or 1.0)
        yield self._for("", objective, scale)
        weighted = [name.removeprefix("lambda") for name in self.others if name.startswith("lambda")]
        for own in weighted:
            scale = gramian / (self._number("lambda" + own) or 1.0)
            if own.startswith("_limits"):
                yield self._for(own, "peaks", scale * coordinates.rate)
            else:
                yield self._for(own, "h2", scale) if own.startswith("_h2") else self._for("_hinf" + own, "hinf", scale)
        requirements = dict.fromkeys(name[2] for name in map(_NAME.fullmatch, self.lyapunov) if name)
        for requirement in (each for each in requirements if each.startswith(("_decay", "_disk", "_damping"))):
            yield self._for(requirement, "stabilize", 1.0)
        for part in self.parts:
            yield from part.evidence("stabilize")

    def _number(self, name: str) -> float | None:
        return float(dense(self.others[name]).item()) if name in self.others else None

    def _for(self, requirement: str, kind: str, scale: float) -> Evidence:
        coordinates = self.setup.coordinates

        def in_users_states(M: Matrix) -> Matrix:
            return multiply(multiply(coordinates.T, M), coordinates.T.T)

        P = map(in_users_states, _by_vertex(self.lyapunov, "Q", requirement) or [self.first])
        W = tuple(each / coordinates.output**2 for each in _by_vertex(self.others, "W", requirement))
        evidence = Evidence(tuple((each + each.T) / 2 for each in P), kind, scale, is_transposed=True, W=W)
        if self.slack is None:
            return evidence
        return replace(evidence, G=in_users_states(self.slack), epsilon=(self.setup.epsilon or 1.0) / coordinates.rate)
