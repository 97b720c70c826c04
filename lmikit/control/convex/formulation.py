"""The LMI of a request, whatever its controller."""

from collections.abc import Mapping

from lmikit.control import settings
from lmikit.control.conditions import Stated
from lmikit.control.convex import own_methods
from lmikit.control.convex.full_order_lmi import FullOrderLMI
from lmikit.control.convex.output_lmi import OutputLMI
from lmikit.control.convex.state_lmi import StateLMI
from lmikit.control.request import Request
from lmikit.control.systems import Plant
from lmikit.control.templates.vertex import Setup
from lmikit.errors import InputError
from lmikit.model import Point, Solution, arbitrary_point
from lmikit.support.matrices import Matrix, triplets
from lmikit.support.memory import fits, require_memory

BYTES_PER_ENTRY = 2000.0  # of a Lyapunov matrix, for building and lowering its inequality


def gain_kind(request: Request) -> type[StateLMI]:
    """The LMI of a static gain around the request's ``gain_plant``. A search moves that gain in its coordinates."""
    return OutputLMI if request.is_output else StateLMI


def lmi_kind(request: Request) -> type[StateLMI]:
    return FullOrderLMI if request.controller.is_central else gain_kind(request)


def design_lmi(request: Request, setup: Setup, gain: Matrix | None = None) -> StateLMI:
    return lmi_kind(request)(request, setup, gain)


def require_stable_weights(request: Request) -> None:
    for goal in () if request.goals.keeps_marginal else request.norms:
        if goal.has_marginal_weight(request.plant.dt):
            raise InputError(
                f'The weight of {goal} has a pole on the stability boundary. Add marginal_modes="keep", with a '
                "controller that cancels it; or move the pole inside a little."
            )


def has_room_for_goals(request: Request) -> bool:
    """Tell whether the inequalities of all goals fit in memory. Margins alone take one for each input."""
    entries = request.plant.states**2 if request.sparsity is None else triplets(request.sparsity.Q)[0].size
    return fits(BYTES_PER_ENTRY * entries * len(request.plants) * (request.lmi_count - 1))


def require_solvable(request: Request, *, is_refined: bool = False) -> None:
    """Refuse a dense design that cannot fit, before anything of its size is built; and a method that is unsound."""
    n, plant, method = request.plant.states, request.plant, request.method
    require_stable_weights(request)
    if (
        method.lyapunov == "dense"
        and n > settings.LMI_LIMIT
        and (is_refined or request.is_shaped)
        and not request.controller.is_central
    ):
        way_out = 'For a sparse plant and graph, use lyapunov="sparse".'
        require_memory(150.0 * (n + plant.inputs + sum(plant.Dw.shape)) ** 2, f"A search for {n} dense states", way_out)
    elif method.lyapunov == "dense" or (not method.is_bound and request.has_sparse_lmi):
        unknowns = len(request.plants) * n * (n + 1) / 2 if method.slack or not method.is_bound else 0
        unknowns += n**2 * (request.is_output + request.controller.is_central)
        require_memory(
            3000.0 * unknowns + 600.0 * (n + plant.inputs + sum(plant.Dw.shape)) ** 2,
            f"A design for {n} states with method={method.name!r} and a dense Lyapunov matrix",
            'For a sparse plant and graph, use lyapunov="sparse".',
        )
    if not method.is_built_in and method.condition is None:
        own_methods.require_sound(request)


class Formulation:
    """The LMI of a design.

    Attributes
    ----------
    problem
        The ``Problem``. Its optimum is γ for ``"hinf"``, and the square of the bound for ``"h2"``.
    plant
        The plant that it is written for, which is the user's in balanced coordinates, before any dilation. For a
        ``Condition``, both are as the user gave them.
    """

    def __init__(
        self, request: Request, setup: Setup, gain: Matrix | None = None, metadata: Mapping[str, object] | None = None
    ) -> None:
        self.plant: Plant = request.plant
        self._lmi: Stated | StateLMI
        if (condition := request.method.condition) is not None:
            self._lmi, self.problem = condition, condition.restricted(request.level)
            return
        self._lmi = lmi = lmi_kind(request)(request, setup, gain, metadata)
        self.plant, self.problem = lmi.plant, lmi.problem
        ours, theirs = lmi.parts.extras.lyapunov | lmi.parts.extras.others, request.unknowns
        for name in () if request.method.is_built_in else arbitrary_point([theirs.G, theirs.Z, *theirs.side]).by_name():
            if name in ours:
                raise InputError(f"The LMI has a {name} of its own. Rename that variable of {request.method.name}.")

    def gain(self, solution: Solution | Point) -> Matrix:
        """K = Z·G⁻¹ in the user's coordinates, with exact zeros outside the pattern. It is not yet certified.

        Parameters
        ----------
        solution
            Of ``problem``.

        Returns
        -------
        array
            To certify it, pass it to ``lk.certify``.

        Examples
        --------
        >>> import lmikit as lk, numpy as np
        >>> plant = lk.Plant.from_weights([[1, 0.3], [0.3, 1]], np.eye(2), Q=1, R=1, dt=1)
        >>> lmi = lk.formulate(plant, objective="h2")
        >>> print(lk.certify(plant, None, lmi.gain(lmi.problem.solve())).status)
        certified
        """
        return self._lmi.gain(solution)
