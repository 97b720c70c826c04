"""A user's own method. Its G and Z are any expressions in the user's units, so balancing transforms them."""

from dataclasses import replace
from typing import cast

import numpy as np
import scipy.sparse as sp

from lmikit.control import settings
from lmikit.control.request import Request
from lmikit.control.templates.vertex import Setup, Unknowns
from lmikit.errors import InputError
from lmikit.model import Constraint, Expression, Point, arbitrary_point, full, he, patterned, value_of
from lmikit.support.blocks import invert_blocks
from lmikit.support.matrices import Matrix, dense, diagonal, entries_at, multiply, triplets


def _values(request: Request, point: Point | None = None) -> list[Matrix]:
    """Evaluate the method's G, Z and constraints, by default at an arbitrary point."""
    parts: list[Expression | Constraint] = [request.unknowns.G, request.unknowns.Z, *request.unknowns.side]
    point = arbitrary_point(parts) if point is None else point
    return [value_of(part, point) for part in parts]


def is_homogeneous(request: Request) -> bool:
    return request.method.function is None or not any(abs(M).sum() for M in _values(request, arbitrary_point([])))


def fingerprint(request: Request) -> list[object]:
    """Describe a method so that two functions with one name differ, and in each process alike."""
    if request.method.condition is not None:
        return request.method.condition.fingerprint()
    entries = [[rows, cols, [f"{x:.9g}" for x in values]] for rows, cols, values in map(triplets, _values(request))]
    return [*entries, *map(repr, request.unknowns.side)]


def in_pattern(request: Request, K: Matrix) -> Matrix:
    """The gain with exact zeros outside the pattern, if it has no more than the solver's error there."""
    rows, cols, values = triplets(K)
    leaks = np.abs(values) * (entries_at(pattern := request.graph.gain_pattern, rows, cols) == 0)
    if leaks.max(initial=0) > settings.LEAK * np.abs(values).max(initial=0):
        worst = leaks.argmax()
        raise InputError(
            f"Z·G⁻¹ of the method {request.method.name} leaves the network's pattern, as at K[{rows[worst]}, "
            f"{cols[worst]}]. Keep Z within network.gain_pattern, and G within network.slack_pattern('invariant')."
        )
    return sp.csr_array(K) * pattern if sp.issparse(K) else K * dense(pattern)


def require_sound(request: Request) -> None:
    """Refuse a method whose gain leaves the pattern. If it has constraints, only a solution can tell that."""
    G, Z, *side = _values(request)
    try:
        K = multiply(Z, invert_blocks(G))
    except np.linalg.LinAlgError:
        raise InputError(f"G of the method {request.method.name} is singular. Give it a free diagonal.") from None
    if not side:
        in_pattern(request, K)


def in_units(request: Request, setup: Setup, slack: bool, back: Matrix) -> Unknowns:
    """Write the method's G and Z in balanced units. ``back`` takes what the gain reads to its balanced form."""
    (m, n), coordinates = request.graph.gain_pattern.shape, setup.coordinates
    if request.method.function is None:
        return Unknowns(full("G'", n) if slack else he(full("G'", n)) / 2, full("Z'", m, n), slack)
    given, is_gramian = request.unknowns, request.objective.name == "h2" or setup.squared
    disturbance, output = coordinates.disturbance, coordinates.output
    scale = disturbance / coordinates.rate * (disturbance if is_gramian else 1 / output)
    G, side = given.G, given.side
    if not slack and abs((sample := _values(request)[0]) - sample.T).sum():
        G, side = he(G) / 2, (*side, G == G.T)
    G = cast("Expression", scale * back @ G @ back.T)
    Z = cast("Expression", scale * diagonal(1 / coordinates.inputs) @ given.Z @ back.T)
    return replace(given, G=G, Z=Z, slack=slack, side=side)


def exported(request: Request, own: Unknowns) -> Unknowns:
    """Give an export G′ and Z′ as variables, so that its solution can be read without the function."""
    copies = patterned("G'", request.slack_pattern) == own.G, patterned("Z'", _values(request)[1]) == own.Z
    return replace(own, side=(*own.side, *copies))
