"""Output feedback of the plant's own order, in the variables of Scherer, Gahinet and Chilali (1997).

Their congruence makes the closed loop's A·Q, B, C·Q, D and Q affine in (X, Y, Â, B̂, Ĉ, D̂), so the inequalities of state
feedback apply to them as they stand. Neither D nor Dyw needs full rank.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np

from lmikit.control.systems import Controller, Plant
from lmikit.control.templates.vertex import Closed, Unknowns
from lmikit.model import Expression, I, Point, Solution, bmat, full, hstack, patterned, symmetric
from lmikit.support.matrices import Array, dense


@dataclass(frozen=True, kw_only=True)
class FullOrderUnknowns(Unknowns):
    """G is [X, I; I, Y], and Z is [D̂, Ĉ; B̂, Â]."""

    X: Expression
    Y: Expression
    hats: tuple[Expression, ...]

    @classmethod
    def of(cls, n: int, feedthrough: Array) -> "FullOrderUnknowns":
        """``feedthrough`` is the mask of the controller's D."""
        X, Y, (m, p) = symmetric("X", n), symmetric("Y", n), feedthrough.shape
        Ah, Bh, Ch, Dh = hats = full("A^", n, n), full("B^", n, p), full("C^", m, n), patterned("D^", feedthrough)
        return cls(bmat([[X, I], [I, Y]]), bmat([[Dh, Ch], [Bh, Ah]]), slack=False, X=X, Y=Y, hats=hats)

    def closed(self, plant: Plant) -> Closed:
        A, B, Bw, C, D, Dw, Cy, Dyw = plant.A, plant.B, plant.Bw, plant.C, plant.D, plant.Dw, plant.Cy, plant.Dyw
        X, Y, (Ah, Bh, Ch, Dh) = self.X, self.Y, self.hats
        F = bmat([[A @ X + B @ Ch, A + B @ Dh @ Cy], [Ah, Y @ A + Bh @ Cy]])
        H = hstack([C @ X + D @ Ch, C + D @ Dh @ Cy])
        return Closed(F, bmat([[Bw + B @ Dh @ Dyw], [Y @ Bw + Bh @ Dyw]]), H, cast("Expression", Dw + D @ Dh @ Dyw))

    def controller(self, plant: Plant, point: Solution | Point) -> Controller:
        """The controller for Dyu = 0. Its states come from U·Vᵀ = I − XY, with U and V of one size."""
        A, B, Cy, X, Y = plant.A, plant.B, plant.Cy, dense(point[self.X]), dense(point[self.Y])
        hat = Controller.of_gain(dense(point[self.Z]), len(A), plant.dt)
        left, values, right = np.linalg.svd(np.eye(len(A)) - X @ Y)
        Ut_inverse, V_inverse = left / np.sqrt(values), right / np.sqrt(values)[:, None]
        C, Bk = hat.C - hat.D @ Cy @ X, hat.B - Y @ B @ hat.D
        Ak = hat.A - Bk @ Cy @ X - Y @ B @ C - Y @ (A + B @ hat.D @ Cy) @ X
        return Controller(V_inverse @ Ak @ Ut_inverse, V_inverse @ Bk, C @ Ut_inverse, hat.D, plant.dt)
