"""What to say when no controller was found within a budget of links."""

from collections.abc import Callable
from itertools import islice

from lmikit.control.causes import Reason
from lmikit.control.check.diagnosis import obstruction
from lmikit.control.links.possible_links import Choice, Links
from lmikit.control.request import Diagnosis, Result, Run

MOST_WORK = 4e5  # graphs times the square of the states, up to which all graphs are tested
MOST_GRAPHS = 3000
SEARCHED = 6  # graphs without a fixed mode, for which a controller is searched


def amount(links: Links, cost: float) -> str:
    return f"{cost:g} link{'s' * (cost != 1)}" if links.are_alike else f"links that cost {cost:g}"


def shortage(links: Links, budget: float, enough: float, run: Run, attempt: Callable[[Choice], bool]) -> Result | None:
    """Infeasible if every graph within the budget has a fixed mode. None if an attempt on another graph succeeds.

    ``enough`` is the least cost that is known to suffice.
    """
    request, modes, free = links.request, list[complex](), 0
    choices = links.largest_choices(budget)
    for choice in islice(choices, int(min(MOST_GRAPHS, max(MOST_WORK / request.plant.states**2, 2)))):
        if run.clock.expired or free >= SEARCHED:
            free += 1
            break
        if choice is None:
            continue
        if (found := obstruction(links.request_for(choice))) is not None and found.diagnosis is not None:
            modes += [mode for mode in found.diagnosis.modes if mode not in modes]
        elif attempt(choice):
            return None
        else:
            free += 1
    advice = Reason.SPARSEST(amount=amount(links, enough), cost=enough)
    if free or any(True for _ in choices):
        most = amount(links, int(budget) if links.are_alike else budget)
        return Result.undecided(request, Reason.NONE_FOUND(budget=most), advice)
    task = "stabilize the plant" if len(request.regions) == 1 else "put the poles where they are asked"
    cause = Reason.NONE_POSSIBLE(budget=amount(links, budget), task=task)
    return Result.infeasible(request, cause, advice, diagnosis=Diagnosis("fixed_mode", tuple(modes)))
