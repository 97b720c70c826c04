"""Check a proof file of lmikit in exact arithmetic:  python -I -S verify.py proof.json

This file needs the standard library alone, and may be copied anywhere. It reads the file's ``statement``, and trusts
nothing of its ``evidence``. A JSON number means the nearest double, and a number in quotes means what it says.

Each claim comes down to some matrices M being positive definite. For each, the evidence has a lower triangular S such
that S·M·Sᵀ is diagonally dominant, which proves it by Gershgorin's theorem.
"""

from __future__ import annotations

import hashlib
import json
import math
import re
import sys
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import reduce
from itertools import chain, pairwise, product
from operator import mul, sub
from typing import Any, NamedTuple

MOST_BYTES, MOST_ROWS, MOST_BITS = 64_000_000, 1000, 20_000
MOST_STEPS = 3e9  # products of small integers, in one file. That takes a few minutes
MOST_COEFFICIENTS = 20_000  # of the inequality over a box
Part = dict[str, Any]
Noises = list[tuple[Fraction, "Loop"]]  # the parts of a loop that links lose, each with its variance


class Refused(Exception):
    """The file does not prove its statement."""


class TooLarge(Refused):
    """The check would take more than the limits above allow."""


def require(condition: object, reason: str, error: type[Refused] = Refused) -> None:
    if not condition:
        raise error(reason)


def number(value: Any) -> Fraction:
    is_text = isinstance(value, str) and re.fullmatch(r"-?\d{1,4000}(/\d{1,4000}|(\.\d{1,99})?(e[+-]?\d{1,3})?)", value)
    require(is_text or type(value) in (int, float), f"{value!r:.30} is not a number")
    return Fraction(value)


def indices(values: Sequence[int], size: int) -> list[int]:
    is_valid = all(type(k) is int and 0 <= k < size for k in values) and len(set(values)) == len(values)
    require(is_valid, "an index is repeated or out of range")
    return list(values)


class Matrix:
    """Rows of integers, all over one positive denominator."""

    steps = 0.0  # that have been spent on the present file

    def __init__(self, rows: list[list[int]], width: int, denominator: int = 1) -> None:
        self.rows, self.height, self.width, self.denominator = rows, len(rows), width, denominator
        self.spend(10 + self.height * width)

    @classmethod
    def spend(cls, steps: float) -> None:
        cls.steps += steps
        require(cls.steps < MOST_STEPS, "the matrices or their numbers are too large to check", TooLarge)

    @classmethod
    def of(cls, rows: Sequence[Sequence[Fraction]], width: int) -> Matrix:
        common = 1
        for denominator in {each.denominator for row in rows for each in row}:
            common = math.lcm(common, denominator)
            require(common.bit_length() < MOST_BITS, "the numbers of a matrix are too long", TooLarge)
        cls.spend(len(rows) * width * common.bit_length() / 10)
        return cls([[each.numerator * (common // each.denominator) for each in row] for row in rows], width, common)

    @property
    def T(self) -> Matrix:
        columns = [list(column) for column in zip(*self.rows, strict=True)] or [[] for _ in range(self.width)]
        return Matrix(columns, self.height, self.denominator)

    def __add__(self, other: Matrix) -> Matrix:
        require((self.height, self.width) == (other.height, other.width), "the sizes of two matrices do not fit")
        common = math.lcm(self.denominator, other.denominator)
        p, q, pairs = common // self.denominator, common // other.denominator, zip(self.rows, other.rows, strict=True)
        return Matrix([[p * a + q * b for a, b in zip(*pair, strict=True)] for pair in pairs], self.width, common)

    def __sub__(self, other: Matrix) -> Matrix:
        return self + other * -1

    def __mul__(self, factor: Fraction | int) -> Matrix:
        top, bottom = factor.as_integer_ratio()
        return Matrix([[top * each for each in row] for row in self.rows], self.width, self.denominator * bottom)

    def __matmul__(self, other: Matrix) -> Matrix:
        """Zeros of the left factor are skipped, so the sparser one is put there."""
        require(self.width == other.height, "the sizes of two matrices do not fit")
        if self.nonzeros() * other.width > 2 * other.nonzeros() * self.height:
            return (other.T @ self.T).T
        self.spend(self.nonzeros() * other.width * (1 + self.bits() * other.bits() / 50_000))
        rows = []
        for row in self.rows:
            values, used = [a for a in row if a], [b for a, b in zip(row, other.rows, strict=True) if a]
            rows.append([sum(map(mul, values, column)) for column in zip(*used, strict=True)] or [0] * other.width)
        return Matrix(rows, other.width, self.denominator * other.denominator)

    def nonzeros(self) -> int:
        return sum(self.width - row.count(0) for row in self.rows)

    def bits(self) -> int:
        return max((max(max(row), -min(row)) for row in self.rows if row), default=0).bit_length()

    def dot(self, other: Matrix) -> Fraction:
        """Sum the products of corresponding entries."""
        require((self.height, self.width) == (other.height, other.width), "the sizes of two matrices do not fit")
        total = sum(sum(map(mul, *pair)) for pair in zip(self.rows, other.rows, strict=True))
        return Fraction(total, self.denominator * other.denominator)


def read(rows: Any, height: int | None = None, width: int | None = None) -> Matrix:
    """Read a list of rows, which must have the sizes that are given."""
    require(isinstance(rows, list) and rows and all(isinstance(row, list) for row in rows), "a matrix has no rows")
    height, width = len(rows) if height is None else height, len(rows[0]) if width is None else width
    require(max(height, width) <= MOST_ROWS, f"a matrix has more than {MOST_ROWS} rows or columns", TooLarge)
    require(len(rows) == height and {len(row) for row in rows} == {width}, f"a matrix is not {height} by {width}")
    return Matrix.of([[number(each) for each in row] for row in rows], width)


def optional(part: Part, name: str, height: int, width: int) -> Matrix:
    """Read a matrix that is zero unless it is given."""
    return read(part[name], height, width) if name in part else Matrix([[0] * width for _ in range(height)], width)


def pick(chosen: Sequence[int], size: int) -> Matrix:
    """Return these rows of the identity matrix."""
    require(size <= MOST_ROWS, f"an inequality has more than {MOST_ROWS} rows", TooLarge)
    return Matrix([[0] * k + [1] + [0] * (size - k - 1) for k in indices(chosen, size)], size)


def parts(*sizes: int) -> list[Matrix]:
    """Return the matrices that take consecutive parts of these sizes from a vector."""
    return [pick(range(sum(sizes[:k]), sum(sizes[: k + 1])), sum(sizes)) for k in range(len(sizes))]


def inverse(M: Matrix) -> Matrix:
    """Invert by Gauss–Jordan elimination without fractions (Bareiss), in which each division is exact."""
    n, last = M.height, 1
    Matrix.spend(n**3 * (1 + (n * M.bits()) ** 2 / 50_000))
    rows = [row + unit for row, unit in zip(M.rows, parts(n)[0].rows, strict=True)]
    for k in range(n):
        rows[k:] = sorted(rows[k:], key=lambda row: row[k] == 0)
        require((top := rows[k])[k], "the loop through Dyu has no unique solution")
        rows = [r if r is top else [(top[k] * a - r[k] * b) // last for a, b in zip(r, top, strict=True)] for r in rows]
        last = top[k]
    return Matrix([row[n:] for row in rows], n) * Fraction(M.denominator, last)


class Inequality(NamedTuple):
    """The symmetric part of M is to be positive definite, or semidefinite if the inequality is not strict."""

    name: str
    M: Matrix
    is_strict: bool = True

    def is_shown_by(self, factor: list[list[int]]) -> bool:
        """The factor has the rows of S, each up to its diagonal entry, which must not be zero."""
        n = self.M.height
        is_triangular = [len(row) for row in factor] == list(range(1, n + 1)) and all(row[-1] for row in factor)
        require(is_triangular and all(type(a) is int for row in factor for a in row), "a factor is malformed")
        S = Matrix([row + [0] * (n - len(row)) for row in factor], n)
        rows = (S @ (S @ (self.M + self.M.T)).T).rows
        return all(2 * row[k] - sum(map(abs, row)) >= int(self.is_strict) for k, row in enumerate(rows))


class Loop(NamedTuple):
    """ẋ or x⁺ = Ax + Bw, and z = Cx + Dw."""

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix


def system(part: Part) -> Loop:
    """Read a controller or a weight, which is its D alone if it has no states."""
    D, order = read(part["D"]), len(part.get("A", ()))
    shapes = {"A": (order, order), "B": (order, D.width), "C": (D.height, order)}
    A, B, C = (optional(part, name, *shape) for name, shape in shapes.items())
    return Loop(A, B, C, D)


def close(statement: Part, plant: Part, claim: Part, own: Loop) -> Loop:
    """Close the loop of one plant, from the claim's entries of w to its entries of z, through its weight."""
    A = read(plant["A"])
    if statement["feedback"] == "observer":  # its error is fed back through −L, with no B and no D
        require(not own.A.height and not set(plant) & {"B", "D", "Dw", "Dyu"}, "an observer has only L")
    B = parts(A.height)[0] * -1 if statement["feedback"] == "observer" else read(plant["B"])
    n, m, p, outputs = A.height, B.width, own.D.width, len(plant.get("C", ()))
    Bw = read(plant["Bw"]) if "Bw" in plant else optional({}, "", n, 0)
    into, out = (pick(claim.get(k, range(size)), size) for k, size in (("w", Bw.width), ("z", outputs)))
    empty = optional({}, "", 0, out.height)
    weight = system(claim["weight"]) if "weight" in claim else Loop(parts(0)[0], empty, empty.T, parts(out.height)[0])
    x, memory, filtered, chosen = parts(n, own.A.height, weight.A.height, into.height)
    w, y = into.T @ chosen, x
    if {"state": False, "output": True, "observer": True}[statement["feedback"]]:
        Dyu = optional(plant, "Dyu", p, m)
        y = read(plant["Cy"]) @ x + optional(plant, "Dyw", p, Bw.width) @ w + Dyu @ own.C @ memory
        y = inverse(parts(p)[0] - Dyu @ own.D) @ y if (Dyu @ own.D).nonzeros() else y
        require(len(statement["plants"]) == 1 or not Dyu.nonzeros(), "a polytope cannot have Dyu")
    u = own.C @ memory + own.D @ y
    C, D, Dw = (optional(plant, name, outputs, size) for name, size in (("C", n), ("D", m), ("Dw", Bw.width)))
    z = out @ (C @ x + D @ u + Dw @ w)
    step = x.T @ (A @ x + B @ u + Bw @ w) + memory.T @ (own.A @ memory + own.B @ y)
    step, z = step + filtered.T @ (weight.A @ filtered + weight.B @ z), weight.C @ filtered + weight.D @ z
    state = parts(x.width - into.height, into.height)[0]
    return Loop(state @ step @ state.T, state @ step @ chosen.T, z @ state.T, z @ chosen.T)


def corners(plants: list[Part]) -> list[Part]:
    """List plants whose closed loops have those of the whole polytope in their convex hull.

    Where actuators and sensors both vary, the loop has products such as B·K·Cy, so each pair of vertices is needed.
    """
    names = set(plants[0]) & {"A", "B", "Bw", "C", "D", "Dw", "Cy", "Dyw", "Dyu", "dt"}
    require(all(set(each) == names for each in plants), "a plant has a matrix that is unknown, or that others lack")
    require(all(each["dt"] == plants[0]["dt"] for each in plants) and number(plants[0]["dt"]) >= 0, "dt is wrong")
    varying = {name for each in plants for name in each if each[name] != plants[0][name]}
    if not (varying & {"B", "D"} and varying & {"Cy", "Dyw"}):
        return plants
    require(len(plants) <= 64, "the polytope has too many pairs of vertices", TooLarge)
    return [one | {name: other[name] for name in varying & {"Cy", "Dyw"}} for one, other in product(plants, repeat=2)]


class Side(NamedTuple):
    """The poles s with |s − centre| < radius. Without a radius, those with a·Re s ± b·Im s < centre for (a, b)."""

    centre: Fraction
    radius: Fraction | None = None
    normal: tuple[Fraction, Fraction] | None = None

    def moved(self, A: Matrix) -> Matrix:
        """Return a matrix whose poles are in the left half-plane, or in the disk around zero, if A's are inside."""
        if self.normal is not None:
            (a, b), (up, low) = self.normal, parts(A.height, A.height)
            A = (up.T @ A @ up + low.T @ A @ low) * a + (up.T @ A @ low - low.T @ A @ up) * b
        return A - parts(A.height)[0] * self.centre


def polygon(points: list[list[object]], slope: Fraction) -> list[Side]:
    """List the sides of a polygon within the convex set of all z with Im z ≥ 0 and |z| ≤ exp(−slope·arg z).

    A corner x + iy comes with a bound t on its argument. The two Taylor sums end so that they err on the safe side.
    """
    require(3 <= len(points) <= 100, "the polygon has too few or too many corners")
    found = [[number(each) for each in point] for point in points]
    require(Matrix.of([*found, [slope] * 3], 3).bits() < 2000, "the polygon's numbers are too long", TooLarge)
    for x, y, t in found:
        cosine, shrinking = Fraction(1), Fraction(1)
        for k in range(20, 0, -1):
            cosine = 1 - t * t * cosine / (2 * k * (2 * k - 1))
        for k in range(99, 0, -1):
            shrinking = 1 - 2 * slope * t * shrinking / k
        is_below = t > Fraction(314159266, 10**8) or x * abs(x) >= cosine * abs(cosine) * (x * x + y * y)
        require(y >= 0 and t >= 0 and is_below and x * x + y * y <= shrinking, "a corner has too little damping")
    require(found[0][1] == found[-1][1] == 0 and found[0][0] > found[-1][0], "the polygon does not end on the axis")
    return [Side((v - y) * x + (x - u) * y, None, (v - y, x - u)) for (x, y, _), (u, v, _) in pairwise(found)]


def sides(claim: Part, evidence: Part, is_discrete: bool) -> list[Side]:
    """List half-planes or disks in all of which the poles must lie."""
    if claim["kind"] == "decay":
        require(not is_discrete, "a decay rate belongs to continuous time")
        return [Side(-number(claim["rate"]))]
    if claim["kind"] == "disk":
        require(number(claim["radius"]) > 0, "the radius is not positive")
        return [Side(number(claim["centre"]), number(claim["radius"]))]
    if claim["kind"] == "damping":
        ratio, (a, b) = number(claim["ratio"]), map(number, evidence["normal"])
        require(a > 0 and b >= 0 and b * b >= ratio * ratio * (a * a + b * b), "the sector has too little damping")
        return polygon(evidence["corners"], b / a) if is_discrete else [Side(Fraction(0), None, (a, b))]
    return [Side(Fraction(0), Fraction(1) if is_discrete else None)]


def decrease(loop: Loop, P: Matrix, G: Matrix | None, side: Side, claim: Part, part: Part, share: int = 1) -> Matrix:
    """Form share·(γ²|w|² − |z|²) − scale·(the rise of xᵀPx), without w for H2, and without z too for the poles.

    With a G, a free δ stands for the change of x, and a term that vanishes along the loop makes the rise linear in it.
    """
    (A, B, C, D), kind = loop, claim["kind"]
    x, w, free = parts(A.height, B.width if kind == "hinf" else 0, 0 if G is None else A.height)
    step, now = A @ x + B @ w if kind == "hinf" else A @ x, x * (side.radius or 1)
    z = C @ x + D @ w if kind == "hinf" else C @ x if kind == "h2" else w
    change = step - now if side.radius else step
    delta = change if G is None else free
    rise = (now * 2 + delta if side.radius else now * 2).T @ (P @ delta)
    if G is not None:
        lead = now + delta * (1 if side.radius else number(part["epsilon"]))
        rise = rise + (G @ lead).T @ (change - delta) * 2
    M = rise * -number(part.get("scale", 1))
    return M + (w.T @ w * number(claim["bound"]) ** 2 - z.T @ z) * share if kind in ("hinf", "h2") else M


def dissipation(loops: list[Loop], noises: Noises, side: Side, claim: Part, part: Part) -> Iterator[Inequality]:
    """Yield P ≻ 0, and the decrease along each loop, in the mean over the noises. With a G, each loop has its own P."""
    n, scale = loops[0].A.height, number(part.get("scale", 1))
    G, basis = (read(part[name], n, n) if name in part else None for name in ("G", "basis"))
    require(scale > 0 and len(part["P"]) in (1, 1 if G is None else len(loops)), "the scale or the list of P is wrong")
    require(not noises or not (G or part.get("transposed") or part.get("columns")), "the evidence suits no loss")
    all_P = [read(P, n, n) if basis is None else basis.T @ read(P, n, n) @ basis for P in part["P"]]
    require(not any((P - P.T).nonzeros() for P in all_P), "P is not symmetric")
    yield from (Inequality("P", P) for P in all_P)
    for k, loop in enumerate(loops):
        M = decrease(loop, P := all_P[k % len(all_P)], G, side, claim, part)
        for chance, (A, _, C, _) in noises:
            M = M - (A.T @ P @ A * scale + C.T @ C * (claim["kind"] == "h2")) * chance
        yield Inequality(f"the inequality of loop {k + 1}", M)
    if claim["kind"] == "h2":
        lost = sum(chance * (scale * B.dot(all_P[0] @ B) + D.dot(D)) for chance, (_, B, _, D) in noises)
        yield from variance(loops, all_P, all_P[0] if G is None else G, number(claim["bound"]) ** 2 - lost, part)


def variance(loops: list[Loop], all_P: list[Matrix], G: Matrix, square: Fraction, part: Part) -> Iterator[Inequality]:
    """Bound the squared H2 norm by scale·tr(BᵀPB) + tr(DᵀD), which scale·P above the Gramian allows.

    In the ``columns`` of B that the evidence names, a matrix W exceeds BᵀPB, since G + Gᵀ − P ⪯ GᵀP⁻¹G.
    """
    columns, width, scale = part.get("columns", []), loops[0].B.width, number(part.get("scale", 1))
    chosen, others = pick(columns, width), pick([k for k in range(width) if k not in columns], width)
    for k, (_, B, _, D) in enumerate(loops):
        P, covered = all_P[k % len(all_P)], Fraction(0)
        if columns:
            W, (v, x) = read(part["W"][k % len(part["W"])]), parts(len(columns), P.height)
            yield Inequality("W", v.T @ W @ v + (B @ chosen.T @ v + x).T @ (G @ x) * 2 - x.T @ P @ x)
            covered = W.dot(parts(len(columns))[0])
        for rest in (each.B @ others.T for each in (loops if len(all_P) > 1 else loops[k : k + 1])):
            require(scale * (covered + rest.dot(P @ rest)) + D.dot(D) < square, "the evidence gives a larger bound")


def on_box(loops: list[Loop], box: Part, side: Side, claim: Part, part: Part) -> Iterator[Inequality]:
    """Yield the coefficients of the decrease in t and 1 − t, for P = Σ sᵖ·Pₚ with s = t − (1 − t) and t from 0 to 1.

    The loop is a mean of those at the corners. Where the decrease holds, P is regular, so P ≻ 0 at s = 0 is enough.
    """
    n, degrees, powers, square = loops[0].A.height, box["degrees"], part["powers"], number(claim.get("bound", 0)) ** 2
    steps = [max(each) + part["elevation"] for each in zip(*powers, strict=True)]
    is_whole = all(type(k) is int and 0 <= k < 200 for k in chain(degrees, steps, [part["elevation"]], *powers))
    is_first_alone = not any(powers[0]) and all(map(any, powers[1:]))
    require(is_whole and is_first_alone and part.get("scale", 1) == 1, "the powers or the scale of P are wrong")
    count = math.prod(degree + step + 1 for degree, step in zip(degrees, steps, strict=True))
    require(count <= MOST_COEFFICIENTS, f"the box takes {count} inequalities", TooLarge)
    all_P, places = [read(P, n, n) for P in part["P"]], product(*(range(degree + 1) for degree in degrees))
    require(not any((P - P.T).nonzeros() for P in all_P), "P is not symmetric")
    yield Inequality("P", all_P[0])
    total: dict[tuple[int, ...], Matrix] = {}
    corners = list(zip(places, loops, map(number, box["weights"]), strict=True))
    for k, (P, own) in enumerate(zip(all_P, powers, strict=True)):
        term, is_first = {}, k == 0
        for j, loop, weight in corners:
            M = decrease(loop, P, P if side.radius else None, side, claim, part, is_first)
            if claim["kind"] == "h2":  # the room under the bound becomes one more entry on the diagonal
                (up, low), (_, B, _, D) = parts(M.height, 1), loop
                M = up.T @ M @ up + low.T @ low * ((square - D.dot(D)) * is_first - B.dot(P @ B))
            term[j] = M * (weight * math.prod(map(math.comb, degrees, j)))
        for axis, step in ((axis, step) for axis, count in enumerate(steps) for step in range(count)):
            by_t = {(*j[:axis], j[axis] + 1, *j[axis + 1 :]): M for j, M in term.items()}
            term = added({j: M * -1 for j, M in term.items()} if step < own[axis] else term, by_t)
        total = added(total, term)
    yield from (Inequality(f"the coefficient {j}", total[j]) for j in sorted(total))


def added(one: dict[Any, Matrix], other: dict[Any, Matrix]) -> dict[Any, Matrix]:
    return one | {j: one[j] + M if j in one else M for j, M in other.items()}


def under_loss(statement: Part, claim: Part) -> tuple[list[Loop], Noises]:
    """Split the loop into its mean, and an uncorrelated part of variance p·(1 − p) for each link that it uses."""
    (plant,), own, loss = statement["plants"], system(statement["controller"]), statement["loss"]
    K, p, readers, senders = own.D, number(loss["share"]), loss["readers"], loss["senders"]
    is_plain = not (own.A.height or optional(plant, "Dyu", K.width, K.height).nonzeros() or "box" in statement)
    require(is_plain and 0 <= p < 1 and number(plant["dt"]) > 0, "this loop cannot have a loss")
    require(claim["kind"] in ("h2", "stability"), "this claim cannot be made under a loss")
    blocks = ((i, j, owned(readers, i) @ K @ owned(senders, j)) for i, j in product(set(readers), set(senders)))
    links = [block for i, j, block in blocks if i != j and block.nonzeros()]
    K = reduce(sub, (link * p for link in links), K)
    mean, *others = (close(statement, plant, claim, own._replace(D=D)) for D in (K, *(K + link for link in links)))
    return [mean], [(p - p * p, Loop(*map(sub, loop, mean))) for loop in others]


def owned(agents: list[int], agent: int) -> Matrix:
    rows = pick([k for k, each in enumerate(agents) if each == agent], len(agents))
    return rows.T @ rows


def require_pattern(own: Loop, claim: Part) -> None:
    """Follow each signal through the nonzero entries of the controller, and note when it first reaches each input."""
    reads, late = (optional(claim, name, own.D.height, own.D.width).rows for name in ("reads", "late"))
    Matrix.spend(own.D.width * (own.A.height + own.D.height) * own.A.height)
    for j in range(own.D.width):
        arrivals = [(i, 0) for i, row in enumerate(own.D.rows) if row[j]]
        states, seen = {k for k, row in enumerate(own.B.rows) if row[j]}, set[int]()
        for time in range(1, own.A.height + 1):
            arrivals += [(i, time) for k in states for i, row in enumerate(own.C.rows) if row[k]]
            seen |= states
            states = {i for k in states for i, row in enumerate(own.A.rows) if row[k]} - seen
        for i, time in arrivals:
            require(reads[i][j], f"input {i} reads signal {j}, which it may not")
            require(not late[i][j] or time >= number(claim["delay"]), f"input {i} reads signal {j} too early")


def of_controller(statement: Part, claim: Part, evidence: Part | None) -> Iterator[Inequality]:
    if claim["kind"] == "pattern":
        return require_pattern(system(statement["controller"]), claim)
    if evidence is None:  # each norm's inequality proves stability, and each claim is checked
        has_norm = any(each["kind"] in ("hinf", "h2") for each in statement["claims"])
        return require(claim["kind"] == "stability" and has_norm, "it has no evidence")
    plants, is_discrete = corners(statement["plants"]), number(statement["plants"][0]["dt"]) > 0
    require(number(claim.get("bound", 1)) > 0, "the bound is not positive")
    require("box" not in statement or plants is statement["plants"], "a box cannot vary actuators and sensors")
    loops, noises = under_loss(statement, claim) if "loss" in statement else ([], [])
    loops = loops or [close(statement, plant, claim, system(statement["controller"])) for plant in plants]
    is_infinite = claim["kind"] == "h2" and not is_discrete and any(loop.D.nonzeros() for loop in loops)
    require(not is_infinite, "w reaches z directly, so the norm is infinite")
    for side, part in zip(sides(claim, evidence, is_discrete), evidence["parts"], strict=True):
        moved = [loop._replace(A=side.moved(loop.A)) for loop in loops]
        if part.get("transposed"):  # the transposed loop has the same poles and norms
            moved = [Loop(A.T, C.T, B.T, D.T) for A, B, C, D in moved]
        if "powers" in part:
            yield from on_box(moved, statement["box"], side, claim, part)
        else:
            yield from dissipation(moved, noises, side, claim, part)


def value(expression: Part, point: Sequence[Fraction]) -> Matrix:
    """Evaluate constant + Σ left·X·right, where an entry [i, j, k, factor] adds factor·point[k] to X[i, j]."""
    total = read(expression["constant"])
    for term in expression["terms"]:
        left, right = read(term["left"]), read(term["right"])
        X = [[Fraction(0)] * right.height for _ in range(left.width)]
        for i, j, k, factor in term["entries"]:
            require(min(i, j, k) >= 0, "an index is negative")
            X[i][j] += number(factor) * point[k]
        total = total + left @ Matrix.of(X, right.height) @ right
    return total


def of_point(statement: Part) -> Iterator[Inequality]:
    point = [number(each) for each in statement["point"]]
    for constraint in statement["constraints"]:
        name, relation, M = f"{constraint['name']}", constraint["relation"], value(constraint, point)
        if relation in (">>", ">>="):
            yield Inequality(name, M, relation == ">>")
        else:
            signs = {">": {1}, ">=": {0, 1}, "==": {0}}[relation]
            require({(a > 0) - (a < 0) for row in M.rows for a in row} <= signs, f"{name} does not hold")


def weighted_sum(statement: Part, evidence: Part) -> tuple[Fraction, Fraction, Fraction]:
    """Write the sum of all ⟨Z, F(x)⟩ as c + g·x. Return c, the sum of |g|, and the strict constraints' weight.

    At a solution, the sum is at least the margin times that weight. A semidefinite constraint's Z is given as L·Lᵀ.
    """
    constant, weight, slopes = Fraction(0), Fraction(0), dict.fromkeys(range(len(statement["unknowns"])), Fraction(0))
    for constraint, given in zip(statement["constraints"], evidence["multipliers"], strict=True):
        relation, Z = constraint["relation"], read(given)
        if relation in (">>", ">>="):
            Z, weight = Z @ Z.T, weight + Z.dot(Z) * (relation == ">>")
        elif relation != "==":
            require(relation in (">", ">=") and min(map(min, Z.rows)) >= 0, "a multiplier is negative")
            weight += Fraction(sum(map(sum, Z.rows)), Z.denominator) * (relation == ">")
        constant += Z.dot(read(constraint["constant"]))
        for term in constraint["terms"]:
            Y = read(term["left"]).T @ Z @ read(term["right"]).T
            for i, j, k, factor in term["entries"]:
                require(min(i, j) >= 0, "an index is negative")
                slopes[k] += number(factor) * Fraction(Y.rows[i][j], Y.denominator)
    return constant, Fraction(sum(map(abs, slopes.values()))), weight


def inequalities(statement: Part, claim: Part, evidence: Any) -> Iterator[Inequality]:
    """Check all of a claim that needs no factor, and yield the inequalities that are left."""
    kind = claim["kind"]
    require(kind in CLAIMS and set(claim) <= {"kind", *CLAIMS[kind][1].split()}, "this claim is not known")
    if kind == "feasible":
        yield from of_point(statement)
    elif kind == "infeasible":
        constant, slope, weight = weighted_sum(statement, evidence)
        radius, margin = number(claim["radius"]), number(claim["margin"])
        is_short = constant + radius * slope < margin * weight or constant + radius * slope <= 0 < weight
        require(radius > 0 and margin >= 0 and is_short, "the multipliers show no contradiction within that radius")
    elif kind in ("at_most", "at_least"):
        reached = value(statement["objective"], [number(each) for each in statement["point"]]).dot(parts(1)[0])
        require((reached - number(claim["bound"])) * (1 if kind == "at_most" else -1) <= 0, "the value is beyond it")
    else:
        yield from of_controller(statement, claim, evidence)


CLAIMS = {  # the words of each kind, and the entries that it may have
    "pattern": ("Each input depends only on the signals that the pattern allows", "reads late delay"),
    "stability": ("The closed loop is stable", ""),
    "hinf": ("The H-infinity norm from w to z is below {bound}", "bound w z weight"),
    "h2": ("The H2 norm from w to z is below {bound}", "bound w z weight"),
    "decay": ("Each pole has a real part below -({rate})", "rate"),
    "disk": ("Each pole is within {radius} of {centre}", "centre radius"),
    "damping": ("Each pole has a damping ratio of at least {ratio}", "ratio"),
    "feasible": ("The point meets each constraint", ""),
    "at_most": ("At the point, the objective is at most {bound}", "bound"),
    "at_least": ("At the point, the objective is at least {bound}", "bound"),
    "infeasible": ("No solution has all its entries below {radius} in size", "radius margin"),
}
DETAILS = {
    "w": ", for the entries {w} of w",
    "z": ", for the entries {z} of z",
    "weight": ", with z through the claim's weight",
    "late": ", and on the late ones only after {delay} samples",
    "margin": ", if each strict inequality is to hold by a margin of {margin}",
}


def in_words(claim: Part) -> str:
    details = (text for name, text in DETAILS.items() if claim.get(name, 0) != 0)
    return "".join([CLAIMS[claim["kind"]][0], *details, "."]).format(**claim)


def subject(statement: Part) -> list[str]:
    """Say what the claims are about."""
    if "constraints" in statement:
        names, point = statement["unknowns"], statement.get("point", ())
        lines = [f"In {len(names)} unknowns, the constraints are:"]
        lines += [f"  {each['name']}" for each in statement["constraints"]]
        return lines + [f"  {name} = {each}" for name, each in zip(names, point, strict=False) if len(names) <= 100]
    plants, own = statement["plants"], system(statement["controller"])
    which = "the plant" if len(plants) == 1 else f"each fixed plant in the convex hull of {len(plants)} vertices"
    if "box" in statement:
        ranges = ", ".join(f"{name} in {ends}" for name, ends in statement["box"]["intervals"].items())
        which = f"each fixed plant of the box {ranges}, as its {len(plants)} corners and their weights give it"
        require(min(map(number, statement["box"]["weights"])) > 0, "a weight is not positive")
    time = f"the sample time {plants[0]['dt']}" if number(plants[0]["dt"]) else "continuous time"
    if statement["feedback"] == "observer":
        return [f"For {which}, with {own.D.height} states and {time}, the loop is that of the error of an observer:"]
    loss = "in the mean square, if each link loses the share {share} of its packets,"
    return [
        f"For {which}, with {len(plants[0]['A'])} states, {own.D.height} inputs and {time},",
        *([loss.format(**statement["loss"])] if "loss" in statement else []),
        f"under positive {statement['feedback']} feedback by a controller with {own.A.height} states:",
    ]


def check(document: Part) -> list[str]:
    """Return the statement in words, or raise ``Refused`` with the claim that fails."""
    Matrix.steps, place = 0.0, "The file"
    try:
        require(document["format"] == "lmikit-proof", "it is no proof of lmikit")
        require(document["version"] == 1, "its version needs a newer checker")
        statement, evidence = document["statement"], document["evidence"]
        require(("plants" in statement) != ("constraints" in statement), "it needs either plants or constraints")
        require(0 < len(statement["claims"]) == len(evidence), "it needs some claims, and evidence for each")
        lines = subject(statement)
        for count, (claim, own) in enumerate(zip(statement["claims"], evidence, strict=True), start=1):
            place = f"Claim {count} ({claim['kind']})"
            for k, inequality in enumerate(inequalities(statement, claim, own)):
                require(inequality.is_shown_by(own["factors"][k]), f"{inequality.name} is not shown to hold")
            lines.append(f"{count}. {in_words(claim)}")
        return lines + [f"Not covered: {each}" for each in list.copy(statement["not_covered"])]
    except Refused as error:
        raise type(error)(f"{place} is not proven: {error}.") from None
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError) as error:
        cause = f"the entry {error} is missing or unknown" if isinstance(error, KeyError) else error
        raise Refused(f"{place} is not proven, because the file is damaged: {cause}.") from None


def without_repeats(pairs: list[tuple[str, Any]]) -> Part:
    require(len(dict(pairs)) == len(pairs), "The file has a name twice in one object, so it can be read in two ways.")
    return dict(pairs)


def report(path: str) -> tuple[int, list[str]]:
    """Return the exit status and the lines to print: 0 if all is proven, 1 if not, and 2 for an unreadable file."""
    try:
        with open(path, "rb") as file:
            data = file.read(MOST_BYTES + 1)
        require(len(data) <= MOST_BYTES, f"The file is too large: it has more than {MOST_BYTES} bytes.")
        lines = check(json.loads(data, object_pairs_hook=without_repeats))
        status, lines = (
            0,
            [*lines, f"Each claim holds exactly. The file's SHA-256 is {hashlib.sha256(data).hexdigest()}."],
        )
    except Refused as error:
        status, lines = 1, [str(error)]
    except (OSError, ValueError, RecursionError, MemoryError) as error:
        status, lines = 2, [f"{path} cannot be read as JSON ({error}). Name a file that save_proof has written."]
    return status, ["".join(each if each.isprintable() else "?" for each in line[:2000]) for line in lines]


if __name__ == "__main__":
    code, text = report(sys.argv[1]) if len(sys.argv) == 2 else (2, ["Usage: python verify.py proof.json"])
    stream = sys.stderr if code else sys.stdout
    print("\n".join(text).encode(stream.encoding, "replace").decode(stream.encoding), file=stream)
    sys.exit(code)
