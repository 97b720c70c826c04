"""Is a gain in one of the paper's sets? For a given K each is an LMI, the nonconvex ones too."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from lmikit.backend import Backend
from lmikit.control import settings
from lmikit.control.analysis.coordinates import Coordinates
from lmikit.control.check.certificate import certify, lyapunov_matrices
from lmikit.control.claims import Hints
from lmikit.control.convex.epsilon import EPSILONS
from lmikit.control.convex.formulation import design_lmi, lmi_kind, require_solvable
from lmikit.control.convex.given_gain import certify_gain
from lmikit.control.methods import MethodLike
from lmikit.control.request import DesignStatus, Request, Run
from lmikit.control.request.arguments import Pattern, Plants, make_request
from lmikit.control.request.coverage import require_plain_plants
from lmikit.control.sets.inclusions import NONCONVEX, SETS, Certificate, Matrices
from lmikit.control.systems.network import neighbouring_states
from lmikit.control.systems.plant import as_gain
from lmikit.control.templates import nonconvex
from lmikit.control.templates.vertex import Setup
from lmikit.errors import InputError, NoResultError, require_choice
from lmikit.model import Expression, I, Problem, Solution, Status, bmat, he, patterned, strict, symmetric
from lmikit.support.clock import Clock
from lmikit.support.matrices import Array, MatrixLike, dense
from lmikit.support.threads import one_thread


@dataclass(frozen=True, eq=False)
class Membership:
    """Truthy if the gain is in the set, and falsy if it is not. If undecided, using it as a bool raises.

    Attributes
    ----------
    member
        True, False, or None for undecided.
    certificate
        Of a member, the matrices that show it. For a polytope or a ``Condition``, only the solution has them.
    solution
        The solve behind the answer, if one was needed. Of a non-member, its duals are the proof.
    """

    member: bool | None
    message: str
    certificate: Certificate | None = None
    solution: Solution | None = None

    def __bool__(self) -> bool:
        if self.member is None:
            raise NoResultError(f"Membership is undecided, so it is neither true nor false. {self.message}")
        return self.member


def _solve(problem: Problem, request: Request, run: Run) -> Solution:
    """Without a level, first look for a point near I in our own coordinates.

    A deadbeat loop is all round-off. Balancing would scale by that, and give matrices too graded to map or evaluate.
    """
    if request.level is None:
        plain = problem.solve(run.backend, time_limit=run.clock.remaining, margin=1.0, presolve=False, retries=0)
        if plain.status == Status.OPTIMAL:
            return plain
    return run.solve(problem)


def _convex(request: Request, K: Array, setup: Setup, run: Run) -> tuple[Solution, Matrices]:
    lmi, coordinates = design_lmi(request, setup, K), setup.coordinates
    if (solution := _solve(lmi.problem, request, run)).status != Status.OPTIMAL or solution.last_point is None:
        return solution, {}
    witness = lmi.witness(solution.last_point)
    own = {"Q": witness.first} | ({} if witness.slack is None else {"G": witness.slack})
    matrices: Matrices = {name: dense(coordinates.user_matrix(M)) for name, M in own.items()}
    return solution, matrices | ({} if setup.epsilon is None else {"epsilon": setup.epsilon / coordinates.rate})


def _nonconvex(
    request: Request, K: Array, method: str, coordinates: Coordinates, run: Run
) -> tuple[Solution, Matrices]:
    network, plant, side = request.graph, coordinates.plant(request.plant), []
    if method == "clique_nonconvex":
        blocks = network.clique_blocks("P~", symmetric=True)
        X = P = network.E.T @ blocks @ network.E
        side = [strict(blocks >> 0)]
    else:
        X, P = patterned("X", neighbouring_states(network)), symmetric("P", plant.states)
    level = request.level and request.level * coordinates.unit("hinf")
    matrix = nonconvex.inequality(plant, coordinates.own_gain(K), X, P, level)
    solution = _solve(Problem([strict(matrix << 0), *side]), request, run)
    if solution.status != Status.OPTIMAL:
        return solution, {}
    matrices = {name: dense(coordinates.user_inverse(solution[M])) for name, M in (("X", X), ("P", P))}
    if side:  # the transformation acts within each clique as it does on the whole state
        T = dense(network.dilation.state_blocks) * dense(network.E @ coordinates.T @ network.E.T)
        matrices["P~"] = dense(replace(coordinates, T=T).user_inverse(solution[blocks]))
    return solution, matrices


def _member(certificate: Certificate, solution: Solution | None = None) -> Membership:
    if certificate.holds():
        return Membership(True, f"The gain is in {certificate.method}.", certificate, solution)
    return Membership(None, "The certificate does not hold in floating point.", solution=solution)


def _for_each_epsilon(request: Request, K: Array) -> Problem:
    """Keep the principal blocks of a slack LMI in continuous time that hold neither ε nor Q. Each ε needs them."""
    own, level = request.unknowns, request.level
    constraints = [strict(he(own.G) >> 0), *([] if request.method.is_built_in else [*own.side, own.Z == K @ own.G])]
    for plant in request.plants:
        F, B, H, D = replace(own, Z=cast("Expression", K @ own.G)).closed(plant)
        rows = [[he(F), B, H.T], ["*", -level * I, D.T], ["*", "*", -level * I]] if level else [[he(F)]]
        constraints.append(strict(bmat(rows) << 0))
    return Problem(constraints)


def by_condition(request: Request, K: Array, run: Run) -> Membership:
    """Decide whether a user's condition has a solution with this gain, whether or not the condition is sound."""
    condition, level = request.method.condition, request.level
    assert condition is not None
    if level is not None and not condition.has_bound:
        raise InputError(f"{condition.name} claims no bound. Give its Condition one, or leave gamma out.")
    solution = condition.restricted(level, K).solve(run.backend, time_limit=run.clock.remaining)
    if solution.status == Status.INFEASIBLE:
        return Membership(False, f"The condition of {condition.name} is infeasible for this gain.", solution=solution)
    if solution.status != Status.OPTIMAL:
        return Membership(None, solution.message, solution=solution)
    if level is None or (claim := condition.claim(solution) or 0.0) <= level * (1 + 1e-7):
        return Membership(True, f"The gain is in {condition.name}.", solution=solution)
    member = False if claim > level * (1 + settings.ACCURACY) else None
    return Membership(member, f"For this gain, {condition.name} claims no less than {claim:.6g}.", solution=solution)


def _by_lmi(request: Request, gain: Array, method: str, run: Run) -> Membership:
    """Look for the matrices that put a gain in a set, over ε if the set has one."""
    coordinates = lmi_kind(request).coordinates(request, gain)
    searches = request.method.slack and not request.plant.dt
    for epsilon in (None, *EPSILONS, *(3 * epsilon for epsilon in EPSILONS)) if searches else (None,):
        if epsilon == EPSILONS[0] and (bare := run.solve(_for_each_epsilon(request, gain))).status == Status.INFEASIBLE:
            return Membership(False, f"No epsilon lets the LMI of {method} hold for this gain.", solution=bare)
        if method in NONCONVEX and request.method.is_built_in:
            solution, matrices = _nonconvex(request, gain, method, coordinates, run)
        else:
            solution, matrices = _convex(request, gain, Setup(coordinates, epsilon), run)
        if matrices and len(request.plants) > 1:
            return Membership(True, f"The gain is in {method}.", solution=solution)
        if matrices:
            return _member(Certificate(method, gain, matrices, request), solution)
    if searches:
        return Membership(None, "No epsilon that was tried gives a certificate, but another might.", solution=solution)
    if solution.status == Status.INFEASIBLE:
        return Membership(False, f"The LMI of {method} is infeasible for this gain.", solution=solution)
    return Membership(None, solution.message, solution=solution)


def contains(
    plant: Plants, network: Pattern, K: MatrixLike,
    *, method: MethodLike = "clique_ext", gamma: float | None = None, backend: str | Backend | None = None,
    time_limit: float | None = None,
) -> Membership:  # fmt: skip
    """Whether the gain u = +Kx lies in a set of stabilizing gains, or with ``gamma`` in its H∞ version.

    Parameters
    ----------
    plant, network
        A plant or the vertices of a polytope, and the network.
    K
        The gain.
    method
        A method of ``synthesize``, also your own; or ``"all"`` for every gain with the pattern. ``"clique_nonconvex"``
        is the set of Lemma 10 in arXiv:2409.07666, and ``"clique_ext_nonconvex"`` that of Lemmas 6 and 11.
    gamma
        An H∞ level.
    backend, time_limit
        As for ``Problem.solve``.

    Returns
    -------
    Membership
        It is true for a member, which then has a ``certificate``.

    Examples
    --------
    >>> import lmikit as lk, numpy as np, networkx as nx
    >>> plant = lk.Plant.from_weights([[1, 0.3], [0.3, 1]], np.eye(2), Q=1, R=1, dt=1)
    >>> bool(lk.contains(plant, nx.empty_graph(2), -np.eye(2), method="diag"))
    True
    """
    named = method if isinstance(method, str) else None
    if named is not None:
        require_choice("set", named, SETS)
    nearest = {"all": "auto", "clique_nonconvex": "clique", "clique_ext_nonconvex": "clique_ext"}.get(named or "")
    objective = "stabilize" if gamma is None else "hinf"
    request = make_request(plant, network, objective=objective, method=nearest or method, gamma=gamma)
    require_plain_plants(request, "lk.contains")
    method, is_nonconvex = named or request.method.name, named in NONCONVEX
    if request.is_shaped:
        raise InputError("The sets are defined for links without a delay. Use lk.certify.")
    if is_nonconvex and (len(request.plants) > 1 or not request.plant.dt):
        raise InputError(f"{method} is defined for one plant in discrete time. Use lk.certify.")
    gain, run = dense(as_gain(request.plant, K)), Run(backend, Clock(time_limit))

    with one_thread():
        if named not in ("all", "centralized"):
            require_solvable(request)
        direct = certify(request, gain, Hints(bound=gamma or 0.0))
        if direct.status == DesignStatus.INFEASIBLE:
            return Membership(False, direct.message)
        if named in ("all", "centralized"):
            if not direct:
                whole = certify_gain(request, gain, run) if len(request.plants) > 1 else direct
                return Membership(bool(whole) or None, whole.message)
            return _member(Certificate(method, gain, {"Q": np.linalg.inv(lyapunov_matrices(direct)[0])}, request))
        return by_condition(request, gain, run) if request.method.condition else _by_lmi(request, gain, method, run)
