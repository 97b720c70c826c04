"""Regions of the complex plane for the closed loop's poles."""

from dataclasses import dataclass, replace

import numpy as np

from lmikit.support.matrices import Array


def format_pole(pole: complex) -> str:
    return f"{pole.real:.6g}" if abs(pole.imag) <= 1e-9 * abs(pole) else f"{pole.real:.6g} ± {abs(pole.imag):.6g}j"


@dataclass(frozen=True)
class Region:
    """Where the poles must lie: in a disk, or with no radius to the left of ``centre``."""

    centre: float
    radius: float | None
    name: str

    def in_unit(self, rate: float) -> "Region":
        """The region for the time t′ = rate·t."""
        return replace(self, centre=self.centre / rate, radius=self.radius and self.radius / rate)

    def excess(self, poles: Array) -> Array:
        """How far each pole is outside; negative inside."""
        offsets = poles - self.centre
        return np.asarray(offsets.real if self.radius is None else np.abs(offsets) - self.radius)

    def nearest_outside(self, pole: complex) -> complex:
        """The pole itself if it is outside, and otherwise the nearest point of the edge."""
        if self.excess(np.array(pole)) >= 0:
            return complex(pole)
        if self.radius is None:
            return complex(self.centre, pole.imag)
        return complex(self.centre + self.radius * np.exp(1j * np.angle(pole - self.centre)))
