"""The methods. Each is a function of a plant and a network that gives G and Z, and perhaps constraints on them.

Always K = Z·G⁻¹. A method with a slack variable has a Lyapunov matrix Q apart from G. One without has G = Q.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from lmikit.control.conditions import Condition, Stated
from lmikit.control.systems import Network, Plant
from lmikit.control.templates.vertex import Unknowns
from lmikit.errors import InputError, require_choice
from lmikit.model import Constraint, Expression, block_diagonal, he, multiply, patterned, scalar, strict, symmetric
from lmikit.support.matrices import compact, diagonal, format_shape

Function: TypeAlias = Callable[[Any, Network], Sequence[Any] | Condition]


@dataclass(frozen=True)
class Method:
    """A method of your own, for wherever the name of a method is taken. A bare function counts as one with slack.

    Parameters
    ----------
    function
        Takes a plant and a network. Returns expressions G and Z in the plant's units, and perhaps constraints too.
        Or it returns a ``Condition``, which holds a whole inequality.
    slack
        Whether G is a slack variable. If not, it is the Lyapunov matrix.
    name
        What it is listed and stored as. The default is the function's name.
    """

    function: Function
    slack: bool = False
    name: str | None = None

    def __post_init__(self) -> None:
        name = getattr(self.function, "__name__", "method") if self.name is None else self.name
        if not callable(self.function) or not isinstance(self.slack, bool) or not isinstance(name, str) or not name:
            raise InputError('Write lk.Method(function, slack=True or False, name="text"). The function gives G and Z.')
        object.__setattr__(self, "name", name)


MethodLike: TypeAlias = str | Method | Function


@dataclass(frozen=True)
class Recipe:
    """All that a design knows of a method. ``function`` is None once a user's own has done its work."""

    name: str
    function: Function | None
    slack: bool
    summary: str = ""
    dilated: Callable[[Network], Unknowns] | None = None  # as the paper prints it, where it uses cliques
    is_bound: bool = True  # by the network
    form: str = "reduced"
    lyapunov: str = "dense"
    condition: Stated | None = None  # what the function gave, if the whole inequality is the user's

    @property
    def is_built_in(self) -> bool:
        """Whether its G and Z are plain patterns, which may be declared in balanced coordinates as they are."""
        return bool(self.summary)

    def unknowns(self, plant: Plant, network: Network) -> Unknowns:
        parts = None if self.function is None else self.function(plant, network)
        if not isinstance(parts, Sequence) or len(parts) not in (2, 3):
            raise InputError(f"The method {self.name} must return G and Z and perhaps constraints, or an lk.Condition.")
        G, Z, side = *parts[:2], parts[2] if len(parts) > 2 else ()
        side = tuple(side) if isinstance(side, Iterable) and not isinstance(side, Expression) else (side,)
        n = sum(network.state_sizes)
        for name, part, shape in ("G", G, (n, n)), ("Z", Z, (sum(network.input_sizes), n)):
            if not isinstance(part, Expression) or part.shape != shape:
                raise InputError(f"{name} of {self.name} must be a {format_shape(shape)} expression, not {part!r}.")
        if strangers := [each for each in side if not isinstance(each, Constraint)]:
            raise InputError(f"{self.name} gives {strangers[0]!r} as a constraint. Compare it, as in G >> 0.")
        return Unknowns(G, Z, self.slack, side)


METHODS: dict[str, Recipe] = {}
GIVEN = Recipe("given", None, slack=False, summary="a gain that is only analysed")


def _method(summary: str, **traits: Any) -> Callable[[Function], Function]:
    def register(function: Function) -> Function:
        METHODS[function.__name__] = Recipe(function.__name__, function, summary=summary, **traits)
        return function

    return register


def recipe_of(method: MethodLike) -> Recipe:
    if isinstance(method, Method):
        return Recipe(str(method.name), method.function, method.slack)
    if callable(method):
        return recipe_of(Method(method, slack=True))
    require_choice("method", method, METHODS)
    return METHODS[method]


def by_name(methods: Iterable[MethodLike] | MethodLike) -> dict[str, MethodLike]:
    named: dict[str, MethodLike] = {}
    for method in [methods] if isinstance(methods, str) or not isinstance(methods, Iterable) else methods:
        if named.setdefault(name := method if isinstance(method, str) else recipe_of(method).name, method) != method:
            raise InputError(f"Two methods are named {name!r}. Name one with lk.Method(function, slack, name).")
    return named


def _gain(network: Network) -> Expression:
    return patterned("Z", network.gain_pattern)


def _clique_dilated(network: Network) -> Unknowns:
    """K_S as printed, Lemmas 5 and 9: Q̃ and Z̃ block-diagonal by clique, UQ̃ + Q̃U ⪰ ηU, η > 0."""
    Q, Z = network.clique_blocks("Q~", symmetric=True), network.clique_blocks("Z~", inputs=True)
    U, eta = network.U, scalar("eta")
    return Unknowns(Q, Z, slack=False, side=(U @ Q + Q @ U >> eta * U, eta > 0), U=U)


def _clique_ext_dilated(network: Network) -> Unknowns:
    """K_S,ext as printed, Theorems 1 and 2: G̃ and Z̃ block-diagonal by clique, G̃ᵀU + UG̃ ⪰ ηU, η > 0."""
    G, Z = network.clique_blocks("G~"), network.clique_blocks("Z~", inputs=True)
    U, eta = network.U, scalar("eta")
    return Unknowns(G, Z, slack=True, side=(G.T @ U + U @ G >> eta * U, eta > 0), U=U)


@_method("a Lyapunov matrix with one block for each agent; the quickest", slack=False)
def diag(plant: Plant, network: Network) -> Sequence[Any]:
    """K_diag: Q = blkdiag(Q₁, …, Q_N)."""
    return block_diagonal("Q", network.state_sizes, symmetric=True), _gain(network)


@_method("a slack variable with one block for each agent, and a full Lyapunov matrix", slack=True)
def ext(plant: Plant, network: Network) -> Sequence[Any]:
    """K_ext, Lemmas 1 and 8: G = blkdiag(G₁, …, G_N)."""
    return block_diagonal("G", network.state_sizes), _gain(network)


@_method("a Lyapunov matrix that couples agents which lie in the same cliques", slack=False, dilated=_clique_dilated)
def clique(plant: Plant, network: Network) -> Sequence[Any]:
    """K_S reduced: Q_ij is free where agents i and j lie in the same cliques."""
    return symmetric("Q", sum(network.state_sizes), network.slack_pattern("clique")), _gain(network)


@_method("the method of arXiv:2409.07666, which contains diag, ext and clique", slack=True, dilated=_clique_ext_dilated)
def clique_ext(plant: Plant, network: Network) -> Sequence[Any]:
    """K_S,ext reduced: G_ij is free where each clique of i holds j, and Vᵀ(G̃ + G̃ᵀ)V ≻ 0.

    Here G̃_k = (GΔ)[C_k, C_k] and V spans the null space of Eᵀ. If the pattern of G is symmetric, the inequality
    follows from G + Gᵀ ≻ 0.
    """
    pattern, dilation = network.slack_pattern("clique_ext"), network.dilation
    G, E, V = patterned("G", pattern), dilation.Ex, dilation.V
    if not abs((free := compact(pattern).astype(int)) - free.T).sum():
        return G, _gain(network)
    G_dilated = multiply(dilation.state_blocks, E @ G @ diagonal(dilation.state_copies) @ E.T)
    return G, _gain(network), [strict(V.T @ he(G_dilated) @ V >> 0)]


@_method("the freest slack variable that keeps the pattern; also for directed graphs", slack=True)
def invariant(plant: Plant, network: Network) -> Sequence[Any]:
    """G_kj is free where column k of S lies within column j, so that S·G⁻¹ ⊆ S.

    This is the sparsity invariance of Furieri, Zheng, Papachristodoulou and Kamgarpour (arXiv:1903.04096), applied
    to the slack variable.
    """
    return patterned("G", network.slack_pattern("invariant")), _gain(network)


@_method("no pattern at all, as a baseline", slack=False, is_bound=False)
def centralized(plant: Plant, network: Network) -> Sequence[Any]:
    """Q is full, and so is the gain pattern of the network that it is given."""
    return symmetric("Q", sum(network.state_sizes)), _gain(network)
