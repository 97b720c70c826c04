"""The ways to solve a program, in the order in which they are tried. Each is a presolve and a plan."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

from lmikit.lowering.presolve.balance import balance, find_scales, rebalance
from lmikit.lowering.presolve.dependence import drop_spare_lines
from lmikit.lowering.presolve.empty import drop_empty_blocks
from lmikit.lowering.presolve.equalities import eliminate_equalities
from lmikit.lowering.presolve.faces import expose_equalities
from lmikit.lowering.presolve.finsler import remove_multipliers
from lmikit.lowering.presolve.linked import Equalities
from lmikit.lowering.presolve.pairs import pair_equalities
from lmikit.lowering.presolve.step import Chain, Scales
from lmikit.lowering.program.program import Kind, Program
from lmikit.lowering.solving.planning import (
    Plan,
    keeps_equalities,
    make_plan,
    plan_for_pairs,
    quick_try,
    second_opinion,
)
from lmikit.lowering.solving.recall import Memory
from lmikit.lowering.solving.search import DEFAULT_TOLERANCE, Settings

QUICK_RETRIES = 2


class Route(NamedTuple):
    chain: Chain
    plan: Plan
    settings: Settings


@dataclass
class Experience:
    """What one solve passes on to the next of its shape, as in a loop. It decides only what is tried first.

    It holds the units and the plan that decided a program in which the searches of the presolve found nothing.
    """

    scales: Scales | None = None
    plan: Plan | None = None
    memory: Memory | None = None  # of the last answers, where the caller wants only verdicts

    def learn(self, route: Route, chain: Chain) -> None:
        """The first plan stays, since it is the quickest."""
        steps = chain.steps
        units = [step.scales for step in steps if step.scales]
        if not units or route.plan.splits or any(step.leaves_dependence for step in steps):
            self.scales = self.plan = None
        else:
            is_only_scaled = all(step.scales or step.program is last.program for last, step in pairwise(steps))
            self.scales = reduce(Scales.then, units) if is_only_scaled else units[0]
            self.plan = self.plan or route.plan


def without_equalities(chain: Chain, keeps: Callable[[Equalities], bool], *, expose: bool) -> Chain:
    """Eliminate the given equalities and the hidden ones. Each kind can create more of the other.

    If ``keeps`` says so, the large sparse ones become pairs of inequalities instead.
    """
    while True:
        if expose:
            chain = chain.then(*expose_equalities(chain.program))
        if not (chain.program.kinds == Kind.ZERO).any():
            return chain
        system = Equalities(chain.program)
        kept = system.is_large_and_sparse & keeps(system)
        chain = chain.then(eliminate_equalities(system, kept))
        if kept.any():
            return chain.then(pair_equalities(chain.program))


def _presolved(program: Program, scales: Scales, settings: Settings, *, searches: bool) -> Iterator[Chain]:
    """The presolved program, and then the one that keeps its Finsler multipliers, which may have to be infinite."""
    start = Chain(program, [balance(program, scales)] if settings.presolve else [])
    whole = start.then(drop_spare_lines(start.program)) if settings.presolve else start
    whole = without_equalities(whole, lambda system: keeps_equalities(system, settings.backend), expose=searches)
    projections = list(remove_multipliers(whole.program)) if searches else []
    for chain in [whole.then(*projections), whole] if projections and settings.retries else [whole.then(*projections)]:
        chain = chain.then(drop_empty_blocks(chain.program))
        if settings.presolve and chain.program is not start.program:
            chain = chain.then(replace(balance(chain.program, rebalance(chain.program)), note=""))
        yield chain


def _fresh_routes(program: Program, scales: Scales, settings: Settings) -> Iterator[Route]:
    """The chosen back end, and then the other built-in one unless the user chose. A tiny program first gets
    Clarabel, which is quicker but fails more often.

    A loose tolerance ends with all that the default would have tried, so that it cannot lose a verdict.
    """
    for number, chain in enumerate(_presolved(program, scales, settings, searches=settings.presolve)):
        if settings.backend is None and (paired := plan_for_pairs(chain.program)):
            yield Route(chain, paired, settings)
            continue
        if settings.backend is None and settings.retries and not number and (quick := quick_try(chain.program)):
            yield Route(chain, quick, replace(settings, retries=min(settings.retries, QUICK_RETRIES), is_brief=True))
        first = make_plan(chain.program, settings.backend, may_restrict=settings.may_restrict)
        yield Route(chain, first, settings)
        if not settings.retries or first.is_restriction:
            return
        if settings.backend is None and (second := second_opinion(chain.program, first)):
            yield Route(chain, second, settings)
    if settings.options.tolerance > DEFAULT_TOLERANCE:
        options = replace(settings.options, tolerance=DEFAULT_TOLERANCE)
        yield from _fresh_routes(program, scales, replace(settings, options=options))


def routes(program: Program, settings: Settings, experience: Experience) -> Iterator[tuple[Scales, Route]]:
    """Each comes with the units that it starts from."""
    if (scales := experience.scales) is not None and experience.plan is not None:
        brief = replace(settings, retries=min(settings.retries, 1), is_brief=True, is_known=True)
        yield scales, Route(next(_presolved(program, scales, settings, searches=False)), experience.plan, brief)
    scales = find_scales(program)
    yield from ((scales, route) for route in _fresh_routes(program, scales, settings))
