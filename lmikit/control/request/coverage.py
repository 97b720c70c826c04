"""Refuse the mixes of options that the proof does not cover."""

from lmikit.control.analysis.box_search import MOST_STATES
from lmikit.control.claims import Below, Inside, Small
from lmikit.control.goals import H2
from lmikit.control.goals.gain_limit import GainLimit
from lmikit.control.goals.goal import Goal
from lmikit.control.goals.poles import Stability
from lmikit.control.request.request import Request
from lmikit.errors import InputError


def _beyond(request: Request, *kinds: type) -> list[Goal]:
    """List the goals that make a claim of another kind."""
    goals = request.objective, *request.required
    return [goal for goal in goals if not all(isinstance(claim, kinds) for claim in goal.claims(request.plant.dt))]


def _refuse(subject: str, lacking: dict[str, object]) -> None:
    for what in (what for what, is_asked in lacking.items() if is_asked):
        raise InputError(f"The proof for {subject} does not cover {what}.")


def require_covered(request: Request, lyapunov: str) -> None:
    common: dict[str, object] = {
        'marginal_modes="keep". Leave that out': request.goals.keeps_marginal,
        'lyapunov="sparse", since its matrices are dense. Leave that out': lyapunov == "sparse",
    }
    if request.setpoints:
        _refuse("lk.Tracking", common | {"several plants or intervals. Give one plant": len(request.hull.plants) > 1})
        if (count := request.integrators) < request.setpoints:
            raise InputError(
                f"Each setpoint takes an input of its own that may read its output. There are {request.setpoints} "
                f"setpoints, and only {count} such inputs. Track fewer outputs by y=, or add edges."
            )
    if request.links is not None:
        others = (goal for goal in (request.objective, *request.required) if not isinstance(goal, H2 | GainLimit))
        lacking = {
            "several plants or intervals. Give one plant": len(request.hull.plants) > 1,
            "a delay, controller= or order=. Ask for a plain gain": request.is_shaped or request.order,
            'method="centralized", which knows no links. Leave that out': not request.method.is_bound,
            "a measurement with Dyu. Filter u or y": request.is_output and abs(request.plant.Dyu).sum(),
        }
        goals = (f'{goal}. Ask for objective="h2", lk.H2 or gain_limit' for goal in others if goal != Stability())
        _refuse("links that lose packets", common | lacking | dict.fromkeys(goals, True))
    if request.box is not None:
        varying = set(request.box.changes) if request.is_output else set()
        has_Dyu = "Dyu" in varying or (request.is_output and abs(request.plant.Dyu).sum())
        has_product = varying & {"B", "D"} and varying & {"Cy", "Dyw"}
        is_large = request.plant.states + request.order > MOST_STATES
        lacking = {
            "a measurement with Dyu. Filter u or y": has_Dyu,
            "intervals in both the actuators (B, D) and the sensors (Cy, Dyw), which multiply in the loop. Give "
            "the sensors a filter, whose A then holds their intervals": has_product,
            f"a loop with more than {MOST_STATES} states. Give a list of vertices": is_large,
        }
        goals = (f"{goal}. Ask for that of plant.at(point)" for goal in _beyond(request, Below, Inside, Small))
        _refuse("a plant with intervals", common | lacking | dict.fromkeys(goals, True))


def require_plain_plants(request: Request, task: str) -> None:
    """Refuse intervals and lossy links where a task knows nothing of them."""
    if request.box is not None:
        raise InputError(f"{task} takes no plant with intervals. Give plant.at(point), or a list of such vertices.")
    if request.links is not None:
        raise InputError(f"{task} takes no network with a loss. Leave it out here, and give it to lk.synthesize.")
