"""The search for the scalar ε of a slack method in continuous time."""

import math
from dataclasses import replace

from lmikit.control.synthesis.formulation import Setup, choose_coordinates, state_groups
from lmikit.control.synthesis.minimization import ACCURACY, minimize, rank
from lmikit.control.synthesis.request import Request
from lmikit.control.synthesis.result import DesignStatus, Result
from lmikit.control.synthesis.run import Run
from lmikit.control.synthesis.stabilization import stabilize
from lmikit.control.templates.structures import SLACK_METHODS
from lmikit.support.matrices import Matrix

EPSILONS = (1e-1, 1e-2, 1.0, 1e-3, 1e1, 1e-4, 1e2)  # in units of the closed loop's time scale


def search_epsilon(request: Request, setup: Setup, run: Run, gain: Matrix | None) -> Result:
    """The best design over ε for a slack method in continuous time, with the limit G = Q as a candidate."""
    solve = stabilize if request.objective == "stabilize" else minimize
    any_will_do = request.objective == "stabilize" or (request.objective == "hinf" and request.gamma is not None)
    is_exact = len(state_groups(request)) == 1 and not request.has_several_requirements and not request.is_output
    limit = solve(request, setup, run, gain)
    if (limit and any_will_do) or is_exact:
        return limit
    tried: dict[float, Result] = {}

    def best_of(*epsilons: float) -> float:
        for epsilon in epsilons:
            if epsilon not in tried and not (run.clock.expired and tried):
                tried[epsilon] = solve(request, replace(setup, epsilon=epsilon), run, gain)
        return min(tried, key=lambda epsilon: rank(tried[epsilon]))

    best = next((epsilon for epsilon in EPSILONS if tried[best_of(epsilon)]), None)
    if best is None and not limit:
        if undecided := [d for d in (limit, *tried.values()) if d.status == DesignStatus.UNDECIDED]:
            return undecided[0]
        verdict = next((d for d in (*tried.values(), limit) if d.diagnosis is not None), limit)
        return verdict.with_remark(f"That holds for G = Q and for each of the {len(tried)} values of ε tried.")
    if best is not None and not any_will_do:
        for factor in (10.0, 10**0.5, 10**0.25):  # walk downhill in log ε, then halve the step
            for _ in range(4 if factor == 10 else 1):
                centre = best
                for neighbour in (centre / factor, centre * factor):
                    if (best := best_of(round(neighbour, 6 - math.floor(math.log10(neighbour))))) != centre:
                        break
                if best == centre or (tried[best].bound or 0) > (1 - ACCURACY) * (tried[centre].bound or 0):
                    break
    return min([limit, *tried.values()], key=rank)


def lmi_design(request: Request, run: Run, gain: Matrix | None = None) -> Result:
    """The optimum of the method's LMI, over ε if it has one. With a ``gain``, the best certificate of that gain."""
    setup = Setup(choose_coordinates(request, gain), squared=True)
    if not request.plant.dt and request.method in SLACK_METHODS:
        return search_epsilon(request, setup, run, gain)
    return (stabilize if request.objective == "stabilize" else minimize)(request, setup, run, gain)
