"""The centralized H2 design, which the Riccati equation gives exactly where D has full column rank.

An LMI fixes the gain only to the square root of its gap, and not at all along modes that cost little.
"""

from dataclasses import replace

from lmikit.control.analysis.coordinates import even_out
from lmikit.control.analysis.riccati import optimal_gain
from lmikit.control.check.gain_check import check_gain
from lmikit.control.convex.formulation import state_groups
from lmikit.control.request.request import Request
from lmikit.control.request.result import Result
from lmikit.control.request.run import Run
from lmikit.control.systems.plant import Plant, dense_plant
from lmikit.support.matrices import Array, dense


def centralized_gain(plant: Plant) -> Array | None:
    """The H2-optimal gain, computed in balanced units."""
    coordinates = even_out(plant)
    K = optimal_gain(dense_plant(coordinates.plant(plant)))
    return None if K is None else dense(coordinates.user_gain(K))


def is_centralized(request: Request) -> bool:
    """Whether the method is free to choose any gain on the states of one plant."""
    if request.needs_witness or request.is_output or not request.is_unstructured:
        return False
    return request.method == "centralized" or len(state_groups(request)) == 1


def lqr_design(request: Request, run: Run) -> Result | None:
    """The LQR gain, if the method is free to choose it and it meets all requirements."""
    if request.objective != "h2" or not is_centralized(request):
        return None
    K = centralized_gain(request.plant) if run.affords(request.plant.states, 45) else None
    if K is None or not (design := check_gain(request, K)):
        return None
    gap = design.bound / design.norm - 1 if design.bound and design.norm else None
    return replace(design, gap=gap).preceded_by("The gain is the LQR gain, from the Riccati equation.")
