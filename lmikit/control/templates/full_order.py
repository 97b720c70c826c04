"""Output feedback of the plant's own order, in the variables of Scherer, Gahinet and Chilali (1997).

Their congruence makes the closed loop's A·Q, B, C·Q, D and Q affine in (X, Y, Â, B̂, Ĉ, D̂), so the inequalities of state
feedback apply to them as they stand. Neither D nor Dyw needs full rank.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np

from lmikit.control.systems.feedback import Controller
from lmikit.control.systems.plant import Plant
from lmikit.control.templates import domains, norms
from lmikit.control.templates.composition import Goal
from lmikit.model import (
    Constraint,
    Expression,
    I,
    Point,
    bmat,
    full,
    hstack,
    patterned,
    scalar,
    strict,
    symmetric,
    trace,
)
from lmikit.support.matrices import Array, dense


@dataclass(frozen=True)
class FullOrder:
    """``cost`` is γ for H∞, and the square of the bound for H2. ``gains`` is [D̂, Ĉ; B̂, Â]."""

    plant: Plant
    X: Expression
    Y: Expression
    gains: Expression
    constraints: list[Constraint]
    cost: Expression | None

    def controller(self, point: Point) -> Controller:
        """The controller for Dyu = 0. Its states come from U·Vᵀ = I − XY, with U and V of one size."""
        A, B, Cy, X, Y = self.plant.A, self.plant.B, self.plant.Cy, point[self.X], point[self.Y]
        hat = Controller.of_gain(dense(point[self.gains]), len(A), self.plant.dt)
        left, values, right = np.linalg.svd(np.eye(len(A)) - X @ Y)
        Ut_inverse, V_inverse = left / np.sqrt(values), right / np.sqrt(values)[:, None]
        C, Bk = hat.C - hat.D @ Cy @ X, hat.B - Y @ B @ hat.D
        Ak = hat.A - Bk @ Cy @ X - Y @ B @ C - Y @ (A + B @ hat.D @ Cy) @ X
        return Controller(V_inverse @ Ak @ Ut_inverse, V_inverse @ Bk, C @ Ut_inverse, hat.D, self.plant.dt)


def full_order(plant: Plant, goal: Goal, feedthrough: Array) -> FullOrder:
    """``feedthrough`` is the mask of the controller's D."""
    A, B, Bw, C, D, Dw, Cy, Dyw = plant.A, plant.B, plant.Bw, plant.C, plant.D, plant.Dw, plant.Cy, plant.Dyw
    (n, m), p = B.shape, len(Cy)
    X, Y = symmetric("X", n), symmetric("Y", n)
    Ah, Bh, Ch, Dh = full("A^", n, n), full("B^", n, p), full("C^", m, n), patterned("D^", feedthrough)

    Q = bmat([[X, I], [I, Y]])
    F = bmat([[A @ X + B @ Ch, A + B @ Dh @ Cy], [Ah, Y @ A + Bh @ Cy]])
    inputs = bmat([[Bw + B @ Dh @ Dyw], [Y @ Bw + Bh @ Dyw]])
    H, direct = hstack([C @ X + D @ Ch, C + D @ Dh @ Cy]), cast("Expression", Dw + D @ Dh @ Dyw)

    def dynamics(F: Expression) -> domains.Dynamics:
        if not plant.dt:
            return domains.continuous(F)
        step = float(np.linalg.norm(A - np.eye(n)) / np.sqrt(n))
        return domains.delta(F, Q, Q, step) if 0 < step < 0.1 else domains.discrete(F, Q, Q)

    main = dynamics(F)
    cost: Expression | None = None
    negative = [domains.discrete((F - centre * Q) / radius, Q, Q).N for centre, radius in goal.disks]
    negative += [] if goal.abscissa is None else [dynamics(F - goal.abscissa * Q).N]
    if goal.objective == "stabilize":
        negative.append(main.N)
    elif goal.objective == "hinf":
        negative.append(norms.bounded_real(main, inputs, H, direct, cost := scalar("gamma")))
    else:
        cost = trace(W := symmetric("W", len(C)))
        negative.append(bmat([[main.N, main.inputs @ inputs], ["*", -I]]))
        negative.append(-bmat([[W, H, direct], ["*", Q, 0], ["*", "*", I]] if plant.dt else [[W, H], ["*", Q]]))
        negative += [] if goal.level is None else [norms.bounded_real(main, inputs, H, direct, goal.level)]
    constraints = strict([Q >> 0, *(M << 0 for M in negative)])
    return FullOrder(plant, X, Y, bmat([[Dh, Ch], [Bh, Ah]]), constraints, cost)
