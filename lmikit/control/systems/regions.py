"""Regions of the complex plane for the closed loop's poles."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lmikit.support.matrices import Array


def format_pole(pole: complex) -> str:
    return f"{pole.real:.6g}" if abs(pole.imag) <= 1e-9 * abs(pole) else f"{pole.real:.6g} ± {abs(pole.imag):.6g}j"


class Side(NamedTuple):
    """The poles s with |s − centre| < radius; or without a radius, those with Re(s/normal) < centre."""

    centre: float
    radius: float | None
    normal: complex = 1

    @classmethod
    def stable(cls, dt: float) -> "Side":
        return cls(0.0, 1.0 if dt else None)


@dataclass(frozen=True)
class Region:
    """Where the poles must lie: in a disk, or with no radius to the left of ``centre``."""

    centre: float
    radius: float | None
    name: str

    @property
    def has_unit(self) -> bool:
        """Whether the excess is a distance."""
        return True

    def sides(self) -> list[Side]:
        """List half-planes or disks. A pair of conjugate poles that is inside all of them is inside the region."""
        return [Side(self.centre, self.radius)]

    def for_any_pole(self) -> "Region":
        """The same, with an excess that leads inwards from anywhere."""
        return self

    def tightened(self, share: float, dt: float) -> "Region":
        """Ask for more by this share: of the rate of a decay, and of the radius of any other disk."""
        if self.radius is None:
            return replace(self, centre=self.centre * (1 + share))
        return replace(self, radius=self.radius ** (1 + share) if dt and not self.centre else self.radius * (1 - share))

    def in_unit(self, rate: float) -> "Region":
        """The region for the time t′ = rate·t."""
        return replace(self, centre=self.centre / rate, radius=self.radius and self.radius / rate)

    def excess(self, poles: Array) -> Array:
        """How far each pole is outside; negative inside."""
        offsets = poles - self.centre
        return np.asarray(offsets.real if self.radius is None else np.abs(offsets) - self.radius)

    def slope(self, pole: complex) -> complex:
        """A change δ of the pole changes its excess by the real part of slope·δ."""
        return 1.0 if self.radius is None else complex(np.exp(-1j * np.angle(pole - self.centre)))

    def edge(self, reach: float) -> Array:
        """Points along it, for a picture that reaches this far from the origin."""
        if self.radius is None:
            return np.array([complex(self.centre, -reach), complex(self.centre, reach)])
        return np.asarray(self.centre + self.radius * np.exp(2j * np.pi * np.linspace(0, 1, 400)))

    def nearest_outside(self, pole: complex) -> complex:
        """The pole itself if it is outside, and otherwise the nearest point of the edge."""
        if self.excess(np.array(pole)) >= 0:
            return complex(pole)
        if self.radius is None:
            return complex(self.centre, pole.imag)
        return complex(self.centre + self.radius * np.exp(1j * np.angle(pole - self.centre)))


def as_rates(poles: Array, is_discrete: bool) -> Array:
    """s for a continuous pole, and log z for a discrete one."""
    return np.log(np.where(np.abs(poles) > 1e-300, poles, 1e-300) + 0j) if is_discrete else np.asarray(poles, complex)


def turn_of(normal: complex) -> Array:
    """Its Kronecker product with A is stable if the poles of A lie on the inner side of a line with this normal."""
    return np.array([[normal.real, normal.imag], [-normal.imag, normal.real]])


@dataclass(frozen=True)
class Damped(Region):
    """The part of the stable region with more than this damping: a sector, or in discrete time its image by exp."""

    damping: float
    is_ratio: bool = True  # whether the excess is the damping that is missing, or that times |s|

    def tightened(self, share: float, dt: float) -> "Damped":
        return replace(self, damping=self.damping + share * min(self.damping, 1 - self.damping))

    @property
    def has_unit(self) -> bool:
        return not self.is_ratio

    def for_any_pole(self) -> Region:
        """The ratio has no slope on the real axis, and lets poles creep towards the origin."""
        return replace(self, is_ratio=False)

    @property
    def ray(self) -> complex:
        """The upper edge of the sector."""
        return complex(-self.damping, np.sqrt(1 - self.damping**2))

    def excess(self, poles: Array) -> Array:
        s = as_rates(poles, self.radius is not None)
        excess = s.real + self.damping * np.abs(s)
        return np.asarray(excess / np.maximum(np.abs(s), 1e-300) if self.is_ratio else excess)

    def slope(self, pole: complex) -> complex:
        s = complex(as_rates(np.array(pole), self.radius is not None)) or 1.0
        in_s = (1 - s.real / s) / abs(s) if self.is_ratio else 1 + self.damping * abs(s) / s
        return in_s if self.radius is None else in_s / (pole or 1.0)

    def edge(self, reach: float) -> Array:
        half = self.ray * (np.array([reach, 0]) if self.radius is None else np.linspace(np.pi / self.ray.imag, 0, 200))
        half = half if self.radius is None else np.exp(half)
        return np.append(half, half[::-1].conj())

    def nearest_outside(self, pole: complex) -> complex:
        """Of a pole inside, the point of the edge with the same |s|."""
        if self.excess(np.array(pole)) >= 0:
            return complex(pole)
        on_edge = abs(complex(as_rates(np.array(pole), self.radius is not None))) * self.ray
        if self.radius is None:
            return on_edge
        return complex(np.exp(on_edge * min(1.0, np.pi / (on_edge.imag or 1.0))))

    def sides(self, angles: Iterable[float] = ()) -> list[Side]:
        """The discrete region has a dent on the negative axis. Cut off there, it is convex, and holds its chords."""
        if self.radius is None:
            return [Side(0.0, None, -1j * self.ray)]
        corners = self.corners(angles)
        normals = [(a, -1j * (b - a) / abs(b - a)) for a, b in pairwise(corners)]
        return [*(Side((a / normal).real, None, normal) for a, normal in normals), Side(-corners[-1].real, None, -1)]

    def corners(self, angles: Iterable[float] = ()) -> Array:
        """Choose nine points on the upper edge of the discrete region, denser near 1, and more at these angles.

        The last lies above the point where the edge meets the negative axis.
        """
        edge = self.edge(1.0)[199::-1]
        last = np.angle(edge[np.flatnonzero(np.append(edge.real < edge[-1].real, True))[0] - 1])
        chosen = np.union1d(last * np.array([0, 1, 3, 7, 14, 24, 36, 50, 64]) / 64, [a for a in angles if 0 < a < last])
        return np.asarray(np.exp(self.ray * chosen / self.ray.imag))
