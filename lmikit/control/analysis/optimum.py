"""Norms that no controller can beat, from Riccati equations.

Each step gives the controller more power than it has, so the bound stays true. An input that costs nothing may set the
states that it drives at will, which turns a singular problem into a regular one with the same infimum (Stoorvogel,
1990). Zeros on the stability boundary are moved off it by discounting the future. A level is ruled out only on
evidence that is checked, and never because an equation could not be solved.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from lmikit.control.analysis.games import Channels, Game
from lmikit.control.analysis.norms import quietly
from lmikit.control.systems.feedback import Measured
from lmikit.control.systems.plant import Plant
from lmikit.support.matrices import Array, null_basis, solve_cleanly

CANCELLED = 1e-13  # the share of its terms, below which a sum is zero
DOUBT = 1e-10  # the share of its terms that is taken off each piece of evidence
ALLOWANCE = 1e-6  # the share that is taken off the bound
RESOLUTION = 5e-5  # of the bisection
DISCOUNTS = (0.0, 1e-9, 1e-7, 1e-5, 1e-3)  # rates, beside the size of A
LEVELS = (1e-9, 1e12)  # the range that is searched, for a balanced plant


def _product(left: Array, right: Array) -> Array:
    product = left @ right
    return np.where(np.abs(product) > CANCELLED * (np.abs(left) @ np.abs(right)), product, 0.0)


def _kernel(matrix: Array) -> tuple[Array, Array]:
    """``null_basis``, whatever the units of the rows and columns."""
    matrix = matrix / (np.abs(matrix).max(axis=1, initial=0, keepdims=True) + 1e-300)
    sizes = np.abs(matrix).max(axis=0, initial=0)
    sizes = np.where(sizes > 0, sizes, 1.0)
    kept, basis = null_basis(matrix / sizes, 10 * CANCELLED)
    basis = basis @ np.delete(basis, kept, 0).T  # in the order of the other columns
    return kept, basis * np.delete(sizes, kept) / sizes[:, None]


def _regular(channels: Channels) -> tuple[Channels, Array]:
    """The plant whose inputs all have a cost, and the map to its states."""
    A, Bw, B, C, Dw, D, dt = channels
    into = np.eye(len(A))
    while not dt and (found := _kernel(D))[1].size:
        kept, pushes = found[0], _product(B, found[1])
        pushes = pushes[:, _kernel(pushes)[0]]
        set_at_will, rest = _kernel(pushes.T)
        B = _product(rest.T, np.hstack([B[:, kept], _product(A, pushes)]))
        D = np.hstack([D[:, kept], _product(C, pushes)])
        A, C = _product(rest.T, np.delete(A, set_at_will, 1)), np.delete(C, set_at_will, 1)
        Bw, into = _product(rest.T, Bw), _product(rest.T, into)
    return Channels(A, Bw, B, C, Dw, D, dt), into


def _discounted(channels: Channels, rate: float) -> Channels:
    A, Bw, B, C, Dw, D, dt = channels
    if not dt:
        return channels._replace(A=A - rate * np.eye(len(A)))
    root = np.sqrt(1 + rate)
    return Channels(A / (1 + rate), Bw / root, B / root, C / root, Dw, D, dt)


def _unreached(channels: Channels, point: complex) -> float:
    """The gain from w to z at one frequency, if u does its best there (Parrott's bound)."""
    A, Bw, B, C, Dw, D, _ = channels
    n, outputs = len(A), np.hstack([C, D])
    basis, triangle = np.linalg.qr(np.hstack([A - point * np.eye(n), B]).conj().T, mode="complete")
    motion = -basis[:, :n] @ scipy.linalg.solve_triangular(triangle[:n], Bw, trans="C")
    others = np.linalg.qr(outputs @ basis[:, n:], mode="complete")[0][:, B.shape[1] :]
    left, terms = others.conj().T @ (outputs @ motion + Dw), np.abs(outputs) @ np.abs(motion) + np.abs(Dw)
    return float(np.linalg.svd(left, compute_uv=False).max(initial=0) - DOUBT * np.linalg.norm(terms))


def _largest(matrix: Array) -> float:
    return float(np.linalg.eigvalsh(matrix).max(initial=0))


def _is_indefinite(X: Array) -> bool:
    sizes = np.sqrt(np.abs(X.diagonal()) + DOUBT * np.abs(X).max(initial=0)) + 1e-150
    return _largest(-X / np.outer(sizes, sizes)) > 1e-3


@dataclass(frozen=True)
class _Side:
    """The game of control, or that of estimation. ``calm`` is the one without a disturbance."""

    calm: Game
    into: Array

    def whole(self, game: Game) -> Array:
        return np.asarray(self.into.T @ game.X @ self.into)

    def rules_out(self, game: Game, *, reads_w: bool) -> bool:
        """Whether u is sure to lose."""
        channels, square = game.channels, game.level**2 * (1 + ALLOWANCE)
        if not game.is_solved:
            try:
                return any(_unreached(channels, point) > game.level for point in game.equation.boundary_points()[:20])
            except (np.linalg.LinAlgError, ValueError):
                return False
        terms = np.abs(channels.Bw.T) @ np.abs(game.X * bool(channels.dt)) @ np.abs(channels.Bw)
        if _largest(game.exposure if reads_w else game.weights[0]) > square + DOUBT * _largest(terms):
            return True
        return _is_indefinite(game.X) and game.calm_decay < 0


def _channels(plant: Plant) -> list[Channels]:
    return [Channels.for_control(plant), *([Channels.for_estimation(plant)] if isinstance(plant, Measured) else [])]


def _sides(plant: Plant) -> tuple[list[_Side], float]:
    """Those that can be solved, under the least discount that serves the most; and that discount."""
    regular, found = [_regular(each) for each in _channels(plant)], []
    size = np.abs(plant.A - bool(plant.dt) * np.eye(plant.states)).max() or 1.0
    for rate in DISCOUNTS:
        sides = [_Side(Game(_discounted(each, rate * size), np.inf), into) for each, into in regular]
        found.append(([side for side in sides if side.calm.is_solved], rate * size))
        if len(found[-1][0]) == len(regular):
            break
    return max(found, key=lambda pair: len(pair[0]))


def _trace(left: Array, right: Array, terms: Array | None = None) -> float:
    """tr(left·right) of semidefinite matrices, from below."""
    return max(float(np.sum(left * right) - DOUBT * np.sum(np.abs(left if terms is None else terms) * abs(right))), 0.0)


def _least_h2(plant: Plant) -> float:
    """The cost of control from full information, plus that of estimating its input."""
    (sides, rate), squares = _sides(plant), [0.0]
    for side in sides:
        game, Bw, Dw = side.calm, side.calm.channels.Bw, side.calm.channels.Dw
        square = _trace(game.X, Bw @ Bw.T) + float(np.sum(Dw**2))
        if plant.dt and isinstance(plant, Measured):
            square += (1 + DOUBT) * float(np.sum(game.weights[1] * game.reaction))
        squares.append(square)
    if len(sides) < 2:
        return float(np.sqrt(max(squares)))
    (X, Y), control, estimation = (side.whole(side.calm) for side in sides), *(side.calm for side in sides)
    if not plant.dt:
        half, sizes = X @ (plant.A - rate * np.eye(len(X))), np.abs(X) @ np.abs(plant.A)
        extra = _trace(half + half.T + plant.C.T @ plant.C, Y, 2 * sizes + np.abs(plant.C.T) @ np.abs(plant.C))
    else:
        F, F0, Cy, Dyw = control.best, control.reaction, estimation.channels.B.T, estimation.channels.D.T
        prior, shared = F @ Y @ F.T + F0 @ F0.T, F @ Y @ Cy.T + F0 @ Dyw.T
        extra = _trace(prior - shared @ np.linalg.solve(estimation.weights[2], shared.T), control.weights[2], prior)
    return float(np.sqrt(max(squares[1] + extra, squares[2])))


def _uncancelled(effect: Array, inputs: Array) -> float:
    """The norm of the part of an effect on z that these inputs cannot cancel."""
    left = _product(np.linalg.qr(_kernel(inputs.T)[1])[0].T, effect)
    return float(np.linalg.svd(left, compute_uv=False).max(initial=0))


def _at_both_ends(channels: Channels) -> float:
    """Parrott's bound at the frequencies ∞ and 0, where the relaxations above lose it."""
    A, Bw, B, C, Dw, D, dt = channels
    balance, outputs = np.hstack([A - bool(dt) * np.eye(len(A)), B]), np.hstack([C, D])
    kept, free = _kernel(balance)
    if len(kept) < len(A):
        return _uncancelled(Dw, D)
    at_rest = np.vstack([solve_cleanly(balance[:, kept], -Bw), np.eye(Bw.shape[1])])
    steady = _uncancelled(_product(np.hstack([outputs[:, kept], Dw]), at_rest), _product(outputs, free))
    return max(_uncancelled(Dw, D), steady)


def _least_hinf(plant: Plant, stop: Callable[[], bool]) -> float:
    sides, direct = _sides(plant)[0], max(map(_at_both_ends, _channels(plant)))
    if not isinstance(plant, Measured):
        direct = max(direct, float(np.linalg.norm(plant.Dw, 2)))

    def is_ruled_out(level: float) -> bool | None:
        """None if there is no evidence either way."""
        pairs = [(side, Game(side.calm.channels, level)) for side in sides]
        if any(side.rules_out(game, reads_w=isinstance(plant, Measured)) for side, game in pairs):
            return True
        if not all(game.is_solved and not _is_indefinite(game.X) for _, game in pairs):
            return None
        if len(pairs) < 2:
            return False
        X, Y = (side.whole(game) for side, game in pairs)
        coupling, terms = (np.abs(np.linalg.eigvals(M)).max() for M in (X @ Y, np.abs(X) @ np.abs(Y)))
        return bool(coupling - DOUBT * terms > level**2)

    proven, high = direct, LEVELS[1]
    for is_doubt_low in (True, False) if sides else ():  # an equation fails more often below the optimum than above
        low = max(proven, LEVELS[0])
        while high > (1 + RESOLUTION) * low and not stop():
            verdict = is_ruled_out(level := float(np.sqrt(low * high)))
            low, high = (level, high) if verdict or (verdict is None and is_doubt_low) else (low, level)
            proven = level if verdict else proven
    return proven


def least_norm(plant: Plant, objective: str, stop: Callable[[], bool]) -> float:
    """For a dense, balanced plant. It is the infimum over all controllers, unless the evidence falls short of that."""
    with quietly():
        return (1 - ALLOWANCE) * (_least_h2(plant) if objective == "h2" else _least_hinf(plant, stop))
