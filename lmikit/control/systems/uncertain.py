"""A plant whose entries depend on intervals."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from lmikit.control.systems.plant import ALL_MATRICES, Plant
from lmikit.errors import InputError
from lmikit.model import Box, blkdiag, bmat, has_expression
from lmikit.support.matrices import Array, dense


def _divided_by_masses(given: dict[str, Any]) -> dict[str, Any]:
    """Divide out an E with intervals, which must be diagonal."""
    whole = Uncertain(given["E"], given["B"], given["Bw"], dt=0)
    if any(np.count_nonzero(dense(each.A)) > np.count_nonzero(each.A.diagonal()) for each in whole.corners):
        raise InputError("An E with intervals must be diagonal. Otherwise write out the entries of E⁻¹A and E⁻¹B.")
    E = bmat(given["E"]) if isinstance(given["E"], list) else given["E"]
    inverse = blkdiag(*(1 / E[k, k] for k in range(whole.states)))
    names = [name for name in ("A", "B", "Bw") if given[name] is not None]
    parts = {name: bmat(given[name]) if isinstance(given[name], list) else given[name] for name in names}
    return given | {name: inverse @ part for name, part in parts.items()} | {"E": None}


class Uncertain(Plant):
    """Each of its plants is a mean of the ``corners``, which are its control points over the ``box``."""

    box: Box
    corners: tuple[Plant, ...]

    def __init__(self, *matrices: Any, **named: Any) -> None:
        given = dict.fromkeys(("Bw", "E")) | dict(zip((*ALL_MATRICES[:6], "dt"), matrices, strict=False)) | named
        dt = given.pop("dt", None)
        box, points = Box.of(_divided_by_masses(given) if has_expression(given["E"]) else given)
        vars(self).update(vars(self.of(box, [Plant(**each, dt=dt) for each in points])))

    @classmethod
    def of(cls, box: Box, corners: Sequence[Plant]) -> "Uncertain":
        if len(corners) != box.weights.size:
            raise ValueError("its box does not fit its plants")
        vars(plant := object.__new__(cls)).update(box=box, corners=tuple(corners), dt=corners[0].dt)
        return plant

    @cached_property
    def changes(self) -> dict[str, Array]:
        """For each matrix that varies, its differences from that of the first corner."""
        stacks = {name: np.array([dense(getattr(each, name)) for each in self.corners]) for name in ALL_MATRICES}
        return {name: stack - stack[0] for name, stack in stacks.items() if (stack != stack[0]).any()}

    def __getattr__(self, name: str) -> Any:
        """Give a matrix that varies as an expression."""
        if name not in ALL_MATRICES:
            raise AttributeError(name)
        points = [getattr(each, name) for each in self.corners]
        vars(self)[name] = self.box.expression(name, list(map(dense, points))) if name in self.changes else points[0]
        return vars(self)[name]

    def __repr__(self) -> str:
        return f"{self.corners[0]!r}"[:-1] + f", intervals {', '.join(self.box.intervals)}>"

    def at_position(self, position: Array) -> Plant:
        shares, first = self.box.shares(position), {name: getattr(self.corners[0], name) for name in ALL_MATRICES}
        moved = {name: dense(first[name]) + np.tensordot(shares, each, 1) for name, each in self.changes.items()}
        return Plant(**first | moved, dt=self.dt)

    def at(self, point: Mapping[str, float]) -> Plant:
        return self.at_position(self.box.position(point))

    def named(self, position: Array) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in self.box.point(position).items())

    @cached_property
    def middle(self) -> Plant:
        return self.at_position(np.full(len(self.box.parameters), 0.5))

    def closed_loop(self, K: object) -> NoReturn:
        raise InputError("A plant with intervals has many closed loops. Choose one with plant.at(point).")

    def discretize(self, dt: float) -> "Uncertain":
        """Sampling is linear in all matrices but A, whose exponential is no ratio of polynomials."""
        if "A" in self.changes and not self.dt:
            raise InputError(
                "A plant whose A has intervals cannot be sampled exactly. Sample one of its plants with "
                "plant.at(point).discretize(dt), or write the discrete plant with the intervals."
            )
        return self.of(self.box, [each.discretize(dt) for each in self.corners])
