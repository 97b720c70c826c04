"""A design condition whose whole inequality is the user's."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from lmikit.control.systems import Network, Plant
from lmikit.errors import InputError
from lmikit.model import Constraint, Expression, Point, Problem, Solution, cost_of, fingerprint_of, scalar
from lmikit.support.matrices import Array, Shape, as_matrix, as_number, dense, format_shape


@dataclass(frozen=True, eq=False)
class Condition:
    """What a method returns if its whole inequality is your own. lmikit certifies its gain without relying on it.

    For a polytope, a method that is written for one plant is called for each vertex, and the vertices share Z and G.
    A method that loops over its first argument gets the list of vertices.

    Parameters
    ----------
    problem
        The ``Problem`` to solve.
    gain
        The pair (Z, G) for K = Z·G⁻¹, an expression for K itself, or a function from the solution to K.
    bound
        What the condition claims for the norm that ``objective=`` names: a scalar expression, a number, or a
        function of the solution. Without it, the condition claims stability.
    """

    problem: Problem
    gain: Any
    bound: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.problem, Problem):
            raise InputError(f"A Condition takes an lk.Problem first, not {type(self.problem).__name__}.")
        is_pair = isinstance(self.gain, tuple | list) and len(self.gain) == 2
        if not (callable(self.gain) or isinstance(self.gain[0] if is_pair else self.gain, Expression)):
            raise InputError("A Condition's gain is (Z, G) for Z·G⁻¹, an expression, or a function of the solution.")
        if isinstance(self.bound, Expression) and self.bound.shape != (1, 1):
            raise InputError(f"The bound of a Condition must be a scalar, not {self.bound!r}.")


def _factors(condition: Condition) -> tuple[Any, ...]:
    """List Z and G, or K alone. A gain that is a function has no factors."""
    gain = condition.gain
    return () if callable(gain) else tuple(gain) if isinstance(gain, tuple | list) else (gain,)


def _value(part: Any, solution: Solution | Point) -> Any:
    return solution[part] if isinstance(part, Expression) else part(solution) if callable(part) else part


@dataclass(frozen=True, eq=False)
class Stated:
    """The conditions of a method for a gain of this shape: one, or one for each vertex of a polytope."""

    name: str
    shape: Shape
    conditions: tuple[Condition, ...]

    def __post_init__(self) -> None:
        factors, wanted = _factors(self.conditions[0]), (self.shape, (self.shape[1],) * 2)
        for part, shape in zip(factors, wanted, strict=False):
            if np.shape(part) != shape:
                raise InputError(f"The gain of {self.name} needs a {format_shape(shape)} matrix in place of {part!r}.")

    @property
    def has_bound(self) -> bool:
        return self.conditions[0].bound is not None

    @property
    def can_fix_gain(self) -> bool:
        return bool(_factors(self.conditions[0]))

    @cached_property
    def problem(self) -> Problem:
        """The problem for the whole set of plants. The vertices share the gain, and the worst cost counts."""
        first, *others = self.conditions
        if not others:
            return first.problem
        constraints: list[Constraint] = [
            each if each.name is None else each.named(f"{each.name} at vertex {number}")
            for number, condition in enumerate(self.conditions, start=1)
            for each in condition.problem.constraints
        ]
        pairs = (pair for each in others for pair in zip(_factors(each), _factors(first), strict=True))
        constraints += [own == shared for own, shared in pairs if isinstance(own, Expression) and own is not shared]
        worst = scalar("worst cost")
        costs = [cost <= worst for each in self.conditions if (cost := cost_of(each.problem)) is not None]
        return Problem([constraints, costs], minimize=worst if costs else None)

    def restricted(self, level: float | None, K: Array | None = None) -> Problem:
        """Ask for a bound of at most the level, and perhaps for this gain. A bound that is a function is minimized."""
        bounds, more = [each.bound for each in self.conditions], list[Constraint]()
        if level is not None:
            more += [bound <= level for bound in bounds if isinstance(bound, Expression)]
        if K is not None and not self.can_fix_gain:
            raise InputError(f"To test a given gain, {self.name} must state its own as gain=(Z, G), not as a function.")
        if K is not None:
            Z, *G = _factors(self.conditions[0])
            more.append(cast("Constraint", (K @ G[0] if G else K) == Z))
        has_cost = K is None or (level is not None and callable(bounds[0]))
        problem = self.problem
        return (
            Problem([problem.constraints, more], minimize=cost_of(problem) if has_cost else None) if more else problem
        )

    def gain(self, solution: Solution | Point) -> Array:
        """Compute K from a solution. A singular G raises NumPy's error."""
        first = self.conditions[0]
        values = [_value(each, solution) for each in _factors(first) or (first.gain,)]
        if any(isinstance(each, Expression) for each in values):
            raise InputError(f"The gain of {self.name} depends on parameters. A design needs one constant gain.")
        K, *G = (dense(as_matrix(each, f"The gain of {self.name}")) for each in values)
        K = K.T if 1 in K.shape and K.shape != self.shape else K  # a vector may be a row
        if K.shape != self.shape:
            raise InputError(f"The gain of {self.name} is {format_shape(K.shape)}, not {format_shape(self.shape)}.")
        return np.asarray(np.linalg.solve(G[0].T, K.T).T if G else K)

    def claim(self, solution: Solution | Point) -> float | None:
        """Compute the bound that the conditions claim at a solution."""
        values = (np.ravel(_value(each.bound, solution))[0] for each in self.conditions if each.bound is not None)
        return max((as_number(value, f"The bound of {self.name}") for value in values), default=None)

    def fingerprint(self) -> list[object]:
        """Describe the conditions so that two with one name differ, and in each process alike."""
        first, cost = self.conditions[0], cost_of(self.problem)
        parts = [*self.problem.constraints, *_factors(first), first.bound, cost]
        found: list[object] = [*fingerprint_of([each for each in parts if each is not None and not callable(each)])]
        for function in filter(callable, (first.gain, first.bound)):
            code, cells = getattr(function, "__code__", None), getattr(function, "__closure__", None) or ()
            found += [repr(function) if code is None else repr((code.co_code, code.co_consts, code.co_names))]
            with np.printoptions(threshold=2**31, floatmode="unique"):
                found += [repr(cell.cell_contents) for cell in cells] + [repr(getattr(function, "__defaults__", None))]
        return found


def stated(name: str, function: Callable[..., Any], plants: Sequence[Plant], network: Network) -> Stated | None:
    """Call a user's method. The result is None if it gives G and Z for one of our inequalities."""
    shape = sum(network.input_sizes), sum(network.state_sizes)
    try:
        first = function(plants[0], network)
    except TypeError:  # a plant is not iterable
        with suppress(TypeError, AttributeError):
            if isinstance(whole := function(list(plants), network), Condition):
                return Stated(name, shape, (whole,))
        raise
    if isinstance(first, Problem):
        raise InputError(f"The method {name} returns a Problem. Wrap it: lk.Condition(problem, gain=(Z, G)).")
    if not isinstance(first, Condition):
        return None
    if len(plants) > 1 and not _factors(first):
        raise InputError(f"For a polytope, {name} must state its gain as (Z, G), or loop over the plants by itself.")
    return Stated(name, shape, (first, *(function(plant, network) for plant in plants[1:])))
