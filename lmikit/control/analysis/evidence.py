"""The one inequality behind every proof for a closed loop, and its check.

Along the loop ẋ = Ax + Bw, z = Cx + Dw, the function xᵀPx rises at some rate. The inequality is

    γ²|w|² − |z|² − scale·rise > 0   for all (x, w) ≠ 0, with P ≻ 0.

For the H2 norm, w is left out, and scale·tr(BᵀPB) + tr(DᵀD) bounds the squared norm. For the poles, z is left out too.
With one P, the inequality holds between any loops for which it holds. With one P for each loop, it does so in its slack
form: δ stands for the change of x, and 2(x + εδ)ᵀGᵀ(change − δ) is added to the rise, which is zero along the loop.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import product
from operator import add
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lmikit.control.analysis.boxes import Expansion, Powers, holds_on_box
from lmikit.control.analysis.losses import Links
from lmikit.control.systems.feedback import Large, Measured, effective_gain, measured
from lmikit.control.systems.plant import Plant
from lmikit.control.systems.regions import Side
from lmikit.support.definite import MAX_EXACT, is_exactly_positive, is_proven_positive
from lmikit.support.exact import Exact
from lmikit.support.matrices import Array, Matrix, dense, is_positive_definite
from lmikit.support.rounded import Rounded

SPARE = 1e-10  # the share of a bound that is left over when a scale is fitted to it


@dataclass(frozen=True, eq=False)
class Evidence:
    """The matrices of the inequality, in the user's states. Nothing is trusted of them until they are checked.

    ``P`` has one matrix, or one for each loop. ``kind`` says what it was found for. Evidence that ``is_transposed`` is
    for the loops (Aᵀ, Cᵀ, Bᵀ, Dᵀ), which have the same poles and norms. With a ``basis`` T, the matrix is the exact
    product TᵀPT. Each ``W`` is to exceed BᵀPB in those ``columns`` of B, which keeps a bound convex where both vary.
    With ``powers``, the matrices P are the terms of one polynomial over a box, as in ``boxes.py``.
    """

    P: tuple[Matrix, ...]
    kind: str = "stabilize"
    scale: float = 1.0
    is_transposed: bool = False
    G: Matrix | None = None
    epsilon: float = 1.0
    basis: Matrix | None = None
    W: tuple[Matrix, ...] = ()
    columns: tuple[int, ...] = ()
    powers: Powers = ()
    elevation: int = 0

    def doubled(self) -> "Evidence":
        """Return the same for two copies of the loop, as a side that is turned has them."""

        def twice(M: Matrix | None) -> Any:
            return None if M is None else sp.block_diag([M, M], "csr") if sp.issparse(M) else np.kron(np.eye(2), M)

        return replace(self, P=tuple(map(twice, self.P)), G=twice(self.G), basis=twice(self.basis))

    def lyapunov(self, bound: float | None) -> Matrix:
        """Return the first P as textbooks scale it: for H∞, that of the bounded-real lemma with γ = bound."""
        P = self.P[0] if self.basis is None else _lyapunov(Arithmetic(Exact.of), self, 0).rounded()
        return P * (self.scale / bound if self.kind == "hinf" and bound else self.scale)


class Arithmetic(NamedTuple):
    """The numbers in which a matrix is formed: ``Exact``, ``Rounded``, or plain ones."""

    lift: Callable[[Matrix], Any] = lambda matrix: matrix
    is_sparse: bool = False

    def of(self, matrix: Matrix) -> Any:
        return self.lift(sp.csr_array(matrix) if self.is_sparse else dense(matrix))

    def rows(self, chosen: Sequence[int], size: int) -> Any:
        """Return these rows of the identity matrix."""
        places = np.arange(len(chosen)), np.asarray(chosen, np.int64)
        if self.is_sparse:
            return self.lift(sp.csr_array((np.ones(len(chosen)), places), shape=(len(chosen), size)))
        matrix = np.zeros((len(chosen), size))
        matrix[places] = 1
        return self.lift(matrix)

    def parts(self, *sizes: int) -> list[Any]:
        """Return the matrices that pick consecutive parts of these sizes from a vector."""
        ends = np.cumsum(sizes).tolist()
        return [self.rows(range(end - size, end), ends[-1]) for size, end in zip(sizes, ends, strict=True)]


@dataclass(frozen=True)
class Inequality:
    """What evidence is to show: poles inside the side; and a norm or, for ``"peaks"``, outputs below the bound.

    With ``weights``, the plants are the control points of a box. With ``links``, the rise is that in the mean.
    """

    kind: str
    side: Side
    bound: float = np.inf
    weights: Array | None = None
    links: Links | None = None

    def loop(self, numbers: Arithmetic, plant: Plant, K: Matrix, *, is_transposed: bool = False) -> tuple[Any, ...]:
        """Close the loop, with the side's centre moved to zero and its normal turned to the right."""
        lift, is_measured = numbers.of, isinstance(plant, Measured)
        gain = lift(effective_gain(plant, dense(K)) if is_measured and not isinstance(plant, Large) else K)
        if self.links is not None:
            gain = gain - lift(self.links.foreign * K) * self.links.loss
        feedback = gain @ lift(plant.Cy) if is_measured else gain
        A = _moved(numbers, lift(plant.A) + lift(plant.B) @ feedback, self.side)
        if self.kind == "stabilize":
            C, D = numbers.rows([], A.shape[0]), numbers.rows([], 0)
            return A.T if is_transposed else A, C.T, C, D
        B, C, D = lift(plant.Bw), lift(plant.C) + lift(plant.D) @ feedback, lift(plant.Dw)
        if is_measured:
            noise = gain @ lift(plant.Dyw)
            B, D = B + lift(plant.B) @ noise, D + lift(plant.D) @ noise
        return (A.T, C.T, B.T, D.T) if is_transposed else (A, B, C, D)


def _moved(numbers: Arithmetic, A: Any, side: Side) -> Any:
    if side.normal != 1:
        up, low = numbers.parts(*A.shape)
        along, across = up.T @ A @ up + low.T @ A @ low, up.T @ A @ low - low.T @ A @ up
        A = along * side.normal.real + across * side.normal.imag
    return A - numbers.parts(A.shape[0])[0] * side.centre if side.centre else A


def _lyapunov(numbers: Arithmetic, evidence: Evidence, number: int) -> Any:
    P = numbers.of(evidence.P[number % len(evidence.P)])
    return P if evidence.basis is None else numbers.of(evidence.basis).T @ P @ numbers.of(evidence.basis)


@dataclass(frozen=True)
class _Check:
    """Each method that takes an arithmetic and the number of a loop forms a matrix that must be positive definite."""

    evidence: Evidence
    inequality: Inequality
    plants: Sequence[Plant]
    K: Matrix

    @property
    def numbers(self) -> Arithmetic:
        """The cheapest arithmetic that can tell."""
        if self.evidence.basis is not None:
            return Arithmetic(Exact.of)
        return Arithmetic(Rounded.of, sp.issparse(self.evidence.P[0]))

    def loop(self, numbers: Arithmetic, number: int) -> tuple[Any, ...]:
        return self.inequality.loop(numbers, self.plants[number], self.K, is_transposed=self.evidence.is_transposed)

    def lyapunov(self, numbers: Arithmetic, number: int) -> Any:
        return _lyapunov(numbers, self.evidence, number)

    def noise(self, numbers: Arithmetic, name: str) -> tuple[Any, Any]:
        """Sum what lost packets add to xᵀPx and to |z|², as forms in what the matrix of this name leads to y."""
        links, plant, P = self.inequality.links, measured(self.plants[0]), self.lyapunov(numbers, 0)
        assert links is not None
        B, D, read = (numbers.of(getattr(plant, each)) for each in ("B", "D", name))
        parts = [numbers.of(part) for part in links.parts(dense(self.K))] or [numbers.of(0 * self.K)]
        sums = (read.T @ reduce(add, (part.T @ R @ part for part in parts)) @ read for R in (B.T @ P @ B, D.T @ D))
        rise, output = (each * links.loss - each * links.loss * links.loss for each in sums)
        return rise, output

    def decrease(self, numbers: Arithmetic, number: int) -> Any:
        evidence, kind, radius = self.evidence, self.inequality.kind, self.inequality.side.radius
        (A, B, C, D), P = self.loop(numbers, number), self.lyapunov(numbers, number)
        n, has_slack = A.shape[0], evidence.G is not None
        x, w, free = numbers.parts(n, B.shape[1] if kind == "hinf" else 0, n if has_slack else 0)
        step, z = (A @ x + B @ w, C @ x + D @ w) if kind == "hinf" else (A @ x, C @ x)
        now = x * (radius or 1.0)
        change = step - now if radius else step
        delta = free if has_slack else change
        half = now.T @ (pushed := P @ delta)
        if has_slack:
            lead = now + delta * (1.0 if radius else evidence.epsilon)
            half = half + (numbers.of(evidence.G) @ lead).T @ (change - delta)
        rise = half + half.T + delta.T @ pushed if radius else half + half.T
        decrease = rise * -evidence.scale
        if self.inequality.links is not None:
            rise, output = self.noise(numbers, "Cy")
            decrease = decrease - rise * evidence.scale - output * float(kind == "h2")
        if kind == "hinf":
            decrease = decrease + (w * self.inequality.bound).T @ (w * self.inequality.bound)
        return decrease - z.T @ z if kind in ("h2", "hinf") else decrease

    def cover(self, numbers: Arithmetic, number: int) -> Any:
        """Form what shows W ≻ BᵀPB, since G + Gᵀ − P ⪯ GᵀP⁻¹G."""
        evidence, B, P = self.evidence, self.loop(numbers, number)[1], self.lyapunov(numbers, number)
        G, chosen = P if evidence.G is None else numbers.of(evidence.G), numbers.rows(evidence.columns, B.shape[1])
        v, x = numbers.parts(len(evidence.columns), P.shape[0])
        half = (B @ chosen.T @ v + x).T @ (G @ x)
        return v.T @ numbers.of(evidence.W[number % len(evidence.W)]) @ v + half + half.T - x.T @ P @ x

    def ellipsoid(self, source: int, numbers: Arithmetic, number: int) -> Any:
        """Form what shows scale·P ≻ cᵀc for one row of C, which for transposed loops is an initial state."""
        C, P = self.loop(numbers, number)[2], self.lyapunov(numbers, number)
        x, v = numbers.parts(P.shape[0], 1)
        half = v.T @ numbers.rows([source], C.shape[0]) @ C @ x
        return x.T @ P @ x * self.evidence.scale + half + half.T + v.T @ v

    def is_positive(self, form: Callable[[Arithmetic, int], Any], number: int) -> bool:
        """Decide in floating point, and exactly where only the round-off stands in the way."""
        if isinstance(M := form(self.numbers, number), Rounded):
            if is_proven_positive(M.value, M.error):
                return True
            if M.shape[0] > MAX_EXACT or not is_positive_definite(dense(M.value + M.value.T)):
                return False
            M = form(Arithmetic(Exact.of), number)
        return is_exactly_positive(M, np.zeros(M.shape))

    def variances(self) -> list[tuple[float, float]]:
        """List pairs (a, b) such that the largest scale·a + b bounds the squared H2 norm of all loops between these."""
        evidence, numbers, found = self.evidence, self.numbers, []
        loops = [self.loop(numbers, number) for number in range(len(self.plants))]
        width, count = loops[0][1].shape[1], range(len(loops))
        others = numbers.rows(np.setdiff1d(np.arange(width), evidence.columns).tolist(), width)
        for own, other in product(count, count) if len(evidence.P) > 1 else zip(count, count, strict=True):
            B, D = loops[other][1] @ others.T, loops[own][3]
            covered = numbers.of(evidence.W[own % len(evidence.W)]).trace_from_above() if evidence.columns else 0.0
            direct = (D.T @ D).trace_from_above() if self.inequality.side.radius else 0.0
            found.append((covered + (B.T @ self.lyapunov(numbers, own) @ B).trace_from_above(), direct))
        if self.inequality.links is not None:
            (variance, direct), (rise, output) = found[0], self.noise(numbers, "Dyw")
            return [(variance + rise.trace_from_above(), direct + output.trace_from_above())]
        return found

    @property
    def fits(self) -> bool:
        """Whether the matrices have the right sizes and numbers. They may have been found for another claim."""
        evidence, plant, count = self.evidence, self.plants[0], len(self.evidence.columns)
        size = plant.states * (1 + (self.inequality.side.normal != 1))
        squares = [*evidence.P, *(M for M in (evidence.G, evidence.basis) if M is not None)]
        allowed = (len(evidence.powers) or 1,) if evidence.G is None else (1, len(self.plants))
        is_simple = evidence.G is None and not (evidence.is_transposed or count or evidence.powers)
        return (
            (is_simple or self.inequality.links is None)
            and all(M.shape == (size, size) for M in squares)
            and all(W.shape == (count, count) for W in evidence.W)
            and len(evidence.P) in allowed
            and (not count or len(evidence.W) in (1, len(self.plants)))
            and 0 < evidence.scale < np.inf
            and all(np.isfinite(abs(M).sum()) for M in (*squares, *evidence.W))
            and not any(abs(P - P.T).sum() for P in evidence.P)
        )


def fitted_to_bound(evidence: Evidence, inequality: Inequality, plants: Sequence[Plant], K: Matrix) -> Evidence:
    """Give evidence for an H2 norm the largest scale that the bound allows, which leaves the inequality most room."""
    if not (check := _Check(evidence, inequality, plants, K)).fits:
        return evidence
    square = inequality.bound**2 * (1 - SPARE)
    scales = [(square - direct) / variance for variance, direct in check.variances() if variance > 0]
    return replace(evidence, scale=min(scales, default=evidence.scale))


def holds(evidence: Evidence, inequality: Inequality, plants: Sequence[Plant], K: Matrix) -> bool:
    """Tell whether the evidence proves the inequality for all loops between those of these plants, round-off included.

    For ``"peaks"``, it speaks of the outputs in its ``columns``, from each column of Bw as the initial state.
    """
    check, kind = _Check(evidence, inequality, plants, K), inequality.kind
    if not check.fits:
        return False
    if evidence.powers:
        is_first_alone = not any(evidence.powers[0]) and all(map(any, evidence.powers[1:]))  # so it is P in the middle
        if inequality.weights is None or kind == "peaks" or not is_first_alone:
            return False
        loops = [check.loop(Arithmetic(Rounded.of), number) for number in range(len(plants))]
        expansion = Expansion(inequality.weights, evidence.powers, evidence.elevation)
        return holds_on_box(loops, expansion, evidence.P, (kind, inequality.side.radius, inequality.bound))
    forms: list[Callable[[Arithmetic, int], Any]] = [check.decrease]
    if kind in ("h2", "peaks") and evidence.columns:
        forms.append(check.cover)
    if kind == "h2":
        square = max(evidence.scale * variance + direct for variance, direct in check.variances())
        if not square < inequality.bound**2 * (1 - SPARE / 100):
            return False
    if kind == "peaks":
        square = evidence.scale * max((W.diagonal().max() for W in evidence.W), default=np.inf)
        if not (evidence.is_transposed and square < inequality.bound**2 * (1 - SPARE / 100)):
            return False
        forms += [partial(check.ellipsoid, source) for source in range(plants[0].Bw.shape[1])]
    return all(check.is_positive(check.lyapunov, number) for number in range(len(evidence.P))) and all(
        check.is_positive(form, number) for form in forms for number in range(len(plants))
    )
