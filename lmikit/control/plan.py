"""From a request to its list of steps. This is the only place that chooses a way, and it computes nothing."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from textwrap import indent
from typing import TypeAlias

from lmikit.control import occasions as when
from lmikit.control import settings
from lmikit.control.check.extreme_gains import may_run_away
from lmikit.control.occasions import Occasion
from lmikit.control.reductions.controllers import OfFullOrder, WithoutShape, WithoutStates
from lmikit.control.reductions.marginal import LeavingAlone
from lmikit.control.reductions.nominal import Nominal, OnTheHull
from lmikit.control.reductions.objectives import Aim, BesideH2, ForH2
from lmikit.control.reductions.reduction import Afresh, Reduction
from lmikit.control.reductions.stand_in import StandIn, asks_the_same, needs_stand_in
from lmikit.control.request import Request
from lmikit.control.request.coverage import require_plain_plants
from lmikit.control.search.alternating import Alternate, require_supported
from lmikit.control.search.gentler import SensiblePace, SmallerGain
from lmikit.control.search.local import Descend, NearestMiss, RoomForProofs, Unguided
from lmikit.control.search.multistart import Multistart
from lmikit.control.search.robust import GrowingLoss, OverWorstCases, SmallerOverWorstCases
from lmikit.control.search.sparse import SparseAlgebra
from lmikit.control.starts.cheap import BesideZero, CutLqr, Discounted, Pushed, ScaledUp, Zero
from lmikit.control.starts.condition import OwnCondition
from lmikit.control.starts.convex import Lmi, Lqr, Riccati, WithinReason
from lmikit.control.starts.given import Given
from lmikit.control.steps import Step
from lmikit.control.systems import Controller
from lmikit.control.verdicts import FixedByStructure, FixedModes, InfiniteNorm, LowerBound
from lmikit.errors import InputError


@dataclass(frozen=True)
class Wishes:
    """What the user has said of the way, beside the request."""

    refine: bool | str = False
    start: Controller | None = None
    has_named_method: bool = False
    has_named_objective: bool = True
    has_time_limit: bool = False


@dataclass(frozen=True)
class Entry:
    """A step, or a reduction with the ``plan`` for its simpler request.

    It may use a ``share`` of the time that is left. Ending a helper early does not cut the design short.
    """

    step: Step | Reduction
    occasion: Occasion = when.ALWAYS
    share: float = 1.0
    is_helper: bool = False
    plan: "Plan" = ()

    def __str__(self) -> str:
        line = f"{self.step}{f', if {self.occasion.text}' * bool(self.occasion.text)}"
        return "\n".join([line, *(indent(str(entry), "  ") for entry in self.plan)])


Plan: TypeAlias = tuple[Entry, ...]
Planner: TypeAlias = Callable[[Request, Wishes], Plan]


def _reduced(
    reduction: Reduction, planner: Planner, request: Request, wishes: Wishes, occasion: Occasion = when.ALWAYS,
    helper_share: float | None = None,
) -> Entry:  # fmt: skip
    inner = planner(reduction.outline(request), wishes)
    return Entry(reduction, occasion, helper_share or 1.0, helper_share is not None, inner)


def _is_wide(request: Request) -> bool:
    """Tell whether the plant is so large and sparse that its searches use the sparse algebra."""
    return request.is_large or (request.method.lyapunov == "sparse" and request.plant.states > settings.WIDE)


def _aim(request: Request) -> Aim:
    return Aim(is_rough=request.is_large or request.plant.states > settings.DENSE_LIMIT)


def _occasion_to_search(request: Request, wishes: Wishes) -> Occasion | None:
    """A named method gives its own gain on the states, and the centralized controller is the optimum already."""
    has_own_design = wishes.has_named_method and request.controller.has_lmi and request.objective.has_lmi
    if (has_own_design or request.controller.is_central) and not wishes.refine:
        return when.STARTED if request.is_output else None
    if request.level is not None or not request.has_norm:
        return when.FAILED
    return when.ALWAYS if wishes.refine and not request.goals.is_aim else when.UNFINISHED


def _multistart(request: Request, wishes: Wishes) -> Multistart:
    """A time limit is also a budget, so a search goes on for longer under one, if its descents are cheap."""
    if request.setpoints:  # each point takes several step responses
        return Multistart(starts=5, most=5, agreement=2, patience=1)
    if request.required or not request.is_plain:
        return Multistart(starts=12, most=10, agreement=3, patience=2)
    factor = 3 if wishes.has_time_limit else 1
    return Multistart(starts=70, most=10 * factor, agreement=4 * factor, patience=4 * factor)


def _descents(request: Request, wishes: Wishes, occasion: Occasion) -> Plan:
    """Output feedback and shaped controllers have many local optima. So do several goals, until one gain meets them."""
    has_many_optima = (request.is_output or request.is_shaped) and not request.controller.is_central
    if request.goals.is_aim:
        return (Entry(Descend(draws=40 if has_many_optima or not request.is_plain else 10), occasion),)
    many = _multistart(request, wishes)
    if request.is_plain and not wishes.refine:  # the user wants a controller, and has not asked for the last digits
        brief = Entry(Descend(draws=10, iterations=settings.BRIEF_DESCENT), occasion)
        return (brief, Entry(many, occasion & when.FAILED)) if has_many_optima or request.required else (brief,)
    if has_many_optima:
        return (Entry(many, occasion),)
    if not (request.is_plain or request.controller.is_central):
        return Entry(Descend(), occasion & when.DESIGNED), Entry(many, occasion & when.FAILED)
    single = Entry((Alternate if wishes.refine == "alternating" else Descend)(draws=10), occasion)
    return (single, Entry(many, occasion & when.FAILED)) if request.required and not request.order else (single,)


def _gentler(request: Request, wishes: Wishes) -> Plan:
    """A level leaves room for a smaller gain even before any search."""
    occasion = when.DESIGNED if wishes.refine and request.level is not None else when.SEARCHED
    smaller = () if request.goals.is_aim else (Entry(SmallerGain(), occasion & when.LARGE_GAIN),)
    has_idle_states = request.order and not request.is_plain and wishes.start is None
    return (*smaller, Entry(SensiblePace(), when.SEARCHED)) if has_idle_states else smaller


def _lower_bound(occasion: Occasion) -> Entry:
    return Entry(LowerBound(), occasion & when.NO_BOUND, settings.BOUND_TIME, is_helper=True)


def _searches(request: Request, wishes: Wishes, occasion: Occasion) -> Plan:
    if request.box or request.links:
        return tuple(replace(each, occasion=occasion & each.occasion) for each in _robust_searches(request, wishes))
    steps = [_lower_bound(when.ALWAYS if wishes.refine else occasion)]
    if _has_cheap_starts(request) and (not request.is_output or request.plant.states > settings.QUICK_SOLVES):
        steps.append(Entry(Discounted(), occasion & when.NO_START, settings.HALF_TIME, is_helper=True))
    descents = _descents(request, wishes, occasion)
    if len(request.plants) > 1 and request.required:
        descents = tuple(replace(entry, share=settings.HALF_TIME) for entry in descents)
        descents += (Entry(RoomForProofs(), occasion & when.FAILED),)
    if request.tracking is not None and request.tracking.settling:
        descents += (Entry(Unguided(), occasion & when.FAILED),)
    return *steps, *descents, *_gentler(request, wishes)


def _has_cheap_starts(request: Request) -> bool:
    is_static = not (request.order or request.is_shaped or request.goals.keeps_marginal)
    return is_static and not (request.is_output and abs(request.plant.Dyu).sum())


def _nearest_miss(request: Request) -> Plan:
    has_goals = bool(request.required) or not request.is_plain
    return (Entry(NearestMiss(), when.FAILED),) if has_goals and request.plant.states <= settings.WIDE else ()


def _convex(request: Request, wishes: Wishes, share: float = 1.0, *, is_brief: bool = False) -> Plan:
    """Riccati equations are exact for a centralized design. The LMI serves where a further goal binds."""
    lmi, diagnosis = Lmi(request.method.name, is_brief), (Entry(FixedModes()),) * request.is_output
    if request.controller.is_central and request.objective.is_plain:
        steps: Plan = Entry(Riccati()), Entry(lmi, when.NOT_AS_ASKED if request.required else when.FAILED, share)
    elif request.is_centralized:
        lqr = (Entry(Lqr()),) * (request.objective.name == "h2")
        steps = *lqr, Entry(lmi, when.FAILED, share), Entry(Riccati(), when.IN_DOUBT)
    else:
        steps = (Entry(lmi, share=share, is_helper=bool(wishes.refine)),)
    return *diagnosis, *steps, Entry(WithinReason(), when.UNUSABLE, share)


def _beside_zero(request: Request, occasion: Occasion | None) -> Plan:
    """No design should be worse than no controller. Where no search may run, the message says so."""
    if request.order or request.is_large or not request.has_norm or (occasion is None and request.goals.is_aim):
        return ()
    step, own = BesideZero() if occasion is None else Zero(), when.DESIGNED if occasion is when.STARTED else when.ALWAYS
    return (Entry(step, own, settings.HELPER_TIME, is_helper=True),)


def _is_lmi_slow(request: Request, wishes: Wishes) -> bool:
    """Tell whether the search should go first. The time of a dense LMI grows as the fourth power of the states."""
    if request.is_centralized or request.method.lyapunov == "sparse" or not _has_cheap_starts(request):
        return False
    if wishes.refine is True and not request.goals.is_aim:
        return request.plant.states > (settings.SLOW_SOLVES if wishes.has_time_limit else settings.LMI_LIMIT)
    is_free = request.goals.is_aim and not wishes.has_named_method and len(request.plants) == 1
    return request.plant.states > (settings.QUICK_SOLVES if is_free else settings.LMI_LIMIT if wishes.refine else 1e9)


def _search_first(request: Request, wishes: Wishes, occasion: Occasion) -> Plan:
    """The LMI follows if there is no design. A refinement also waits for it, so as to end no worse."""
    steps = Entry(CutLqr(), share=settings.HALF_TIME, is_helper=True), *_searches(request, wishes, occasion)
    if request.plant.states > settings.LMI_LIMIT:
        return *steps, Entry(FixedModes(), when.FAILED)
    lmi = Entry(Lmi(request.method.name), occasion, settings.LMI_TIME, is_helper=True)
    return *steps, lmi, Entry(Descend(), occasion & when.DESIGNED & when.UNREFINED)


def _with_lmi(request: Request, wishes: Wishes) -> Plan:
    """Plan for a controller that an LMI designs. Where G = Q fails, a search is far cheaper than trying each ε."""
    occasion = _occasion_to_search(request, wishes)
    if occasion is not None and _is_lmi_slow(request, wishes):
        return *_search_first(request, wishes, occasion), *_nearest_miss(request)
    is_searched = occasion not in (None, when.STARTED)
    has_epsilon = request.method.slack and not request.plant.dt and not request.is_centralized
    is_slow = has_epsilon and request.plant.states > settings.QUICK_SOLVES
    is_brief = is_searched and is_slow and not wishes.has_named_method
    share = settings.OUTPUT_LMI_TIME if wishes.refine and request.is_output and not request.order else settings.LMI_TIME
    steps = _convex(request, wishes, share if is_searched else 1.0, is_brief=is_brief)
    steps += _beside_zero(request, occasion)
    if request.is_output and not wishes.refine:
        steps += (_lower_bound(when.ALWAYS),)
    steps += () if occasion is None else _searches(request, wishes, occasion)
    return *steps, *(Entry(Lmi(request.method.name), when.FAILED),) * is_brief, *_nearest_miss(request)


def _by_stand_in(request: Request, wishes: Wishes) -> Plan:
    """A stand-in that asks the same gets the whole plan. Any other only gives a start."""
    occasion = _occasion_to_search(request, wishes)
    if asks_the_same(request):
        first = _reduced(StandIn(), _dense, request, wishes)
        return first, *(() if occasion is None else _searches(request, replace(wishes, refine=False), when.STARTED))
    is_lost = occasion is not None and may_run_away(request) and not request.controller.is_central
    first = _reduced(StandIn(is_lost), _dense, request, replace(wishes, refine=False), helper_share=settings.HALF_TIME)
    searches = () if occasion is None else _searches(request, wishes, occasion)
    return first, _lower_bound(when.ALWAYS), *searches, *_nearest_miss(request)


def _shaped(request: Request, wishes: Wishes) -> Plan:
    """Only a search designs it. It starts from a method's gain if the user names one, or if nothing else stabilizes."""
    refining, plain = replace(wishes, refine=True), WithoutShape()
    by_method = when.ALWAYS if wishes.has_named_method else when.NO_START
    return (
        Entry(plain, plan=(Entry(FixedModes()),)),
        Entry(FixedByStructure()),
        Entry(Pushed(draws=4), when.NO_START, settings.BOUND_TIME, is_helper=True),
        _reduced(plain, _dense, request, refining, by_method, settings.HELPER_TIME),
        *_searches(request, refining, when.ALWAYS),
        *_nearest_miss(request),
    )


def _of_fixed_order(request: Request, wishes: Wishes) -> Plan:
    refining, time = replace(wishes, refine=True), settings.HELPER_TIME
    is_full = len(request.plants) == len(request.graph.agents) == 1 and request.order >= request.plant.states
    return (
        *([_reduced(OfFullOrder(), _convex, request, wishes, helper_share=time)] if is_full else []),
        _reduced(WithoutStates(), _with_lmi, request, refining, helper_share=time),
        *_searches(request, refining, when.FAILED if request.level is not None else when.UNFINISHED),
        *_nearest_miss(request),
    )


def _for_stability(request: Request, wishes: Wishes, planner: Planner) -> Plan:
    """If the LMI for the aim is undecided, the smaller one for stability alone may still decide."""
    has_lmi = request.is_plain and request.controller.has_lmi and all(goal.has_lmi for goal in request.required)
    is_in_reach = request.method.lyapunov == "sparse" or request.plant.states <= settings.LMI_LIMIT
    alone = (Entry(Lmi(request.method.name), when.UNDECIDED),) * (has_lmi and is_in_reach)
    return _reduced(_aim(request), planner, request, wishes), *alone


def _by_controller(request: Request, wishes: Wishes) -> Plan:
    if request.is_shaped:
        return _shaped(request, wishes)
    if needs_stand_in(request):
        return _by_stand_in(request, wishes)
    return _with_lmi(request, wishes) if request.controller.has_lmi else _of_fixed_order(request, wishes)


def _by_condition(request: Request, wishes: Wishes) -> Plan:
    """A condition is solved as the user wrote it. Only ``refine`` searches on from its gain."""
    first = Entry(OwnCondition(request.method.name), share=settings.LMI_TIME if wishes.refine else 1.0)
    if not wishes.refine:
        return (first,)
    if request.has_norm:
        return first, *_searches(request, wishes, when.ALWAYS if request.level is None else when.FAILED)
    aim = _aim(request)
    return first, Entry(aim, when.FAILED, plan=_searches(aim.outline(request), wishes, when.FAILED))


def _robust_searches(request: Request, wishes: Wishes) -> Plan:
    if request.links is not None:
        many = (Entry(_multistart(request, wishes)),) * (request.is_output and bool(wishes.refine))
        return Entry(GrowingLoss(), when.FAILED), Entry(Descend(draws=10)), *many, *_gentler(request, wishes)
    search = Entry(OverWorstCases(settings.BRIEF_DESCENT * (2 if wishes.refine else 1)))
    return search, *(Entry(SmallerOverWorstCases(), when.DESIGNED & when.LARGE_GAIN),) * (not request.goals.is_aim)


def _robust(request: Request, wishes: Wishes) -> Plan:
    """Plan for a box or for lossy links. A named method gives its own gain for a box, as it does for a polytope."""
    if request.box and wishes.has_named_method and request.controller.has_lmi and not wishes.refine:
        return (_reduced(OnTheHull(), _dense, request, wishes),)
    if not request.has_norm:
        return (_reduced(_aim(request), _robust, request, wishes),)
    first = _reduced(Nominal(), _dense, request, replace(wishes, refine=False), helper_share=settings.HELPER_TIME)
    return first, *_robust_searches(request, wishes)


def _dense(request: Request, wishes: Wishes) -> Plan:
    if request.box or request.links:
        return _robust(request, wishes)
    if request.method.condition is not None:
        return _by_condition(request, wishes)
    if not request.has_norm:
        return _for_stability(request, wishes, _dense)
    steps = _by_controller(request, wishes)
    if request.goals.keeps_marginal and not request.controller.is_central and _occasion_to_search(request, wishes):
        return _reduced(LeavingAlone(), _by_controller, request, wishes, helper_share=settings.HALF_TIME), *steps
    return steps


def _sparse_lmi(request: Request, wishes: Wishes) -> Plan:
    if not request.has_norm:
        return _for_stability(request, wishes, _sparse_lmi)
    lmi = Lmi(request.method.name, is_analysed=not request.goals.is_aim, has_own_bound=wishes.has_named_method)
    return Entry(lmi, when.FAILED), Entry(WithinReason(), when.UNUSABLE)


def _sparse_searches(request: Request, wishes: Wishes, occasion: Occasion) -> Plan:
    """A descent of the H∞ norm starts from that of the H2 norm, scaled up if no requirement stands in the way."""
    descent, steps = Entry(Descend(SparseAlgebra), occasion), list[Entry]()
    if request.objective.name == "hinf":
        steps.append(Entry(ForH2(), occasion & when.NO_START, settings.HALF_TIME, True, (Entry(descent.step),)))
    if request.objective.name == "hinf" and not (request.required or request.order):
        steps.append(Entry(ScaledUp(), occasion & when.FAILED & when.STARTED))
    if request.goals.within is None and request.level is None:
        return *steps, descent
    smaller = Entry(SmallerGain(SparseAlgebra), when.SEARCHED)
    return *steps, replace(descent, share=settings.HALF_TIME), smaller


def _sparse(request: Request, wishes: Wishes) -> Plan:
    """A descent is quicker than the sparse LMI, and ends lower. So with ``refine``, the LMI is the last resort."""
    occasion = _occasion_to_search(request, wishes)
    if not request.has_sparse_lmi:
        return _sparse_searches(request, wishes, when.UNFINISHED if request.level is None else when.FAILED)
    lmi = _sparse_lmi(request, wishes)
    if occasion is None:
        return *lmi, *_beside_zero(request, occasion)
    searches = _sparse_searches(request, wishes, occasion)
    is_searchable = len(request.plants) == 1 and all(goal.suits_large_plants for goal in request.required)
    if wishes.refine and request.has_norm and is_searchable:
        return *searches, *lmi
    return *lmi, *_beside_zero(request, occasion), *searches


def _from_the_start(request: Request, wishes: Wishes) -> Plan:
    """The result is never worse than a start that meets the goals. If no search from it does, it is set aside."""
    wishes = replace(wishes, refine=wishes.refine or True)
    occasion = _occasion_to_search(request, wishes) or when.ALWAYS
    if _is_wide(request):
        return _sparse_searches(request, wishes, occasion)
    if request.has_norm:
        own = _searches(request, wishes, occasion)
    else:
        aim = _aim(request)
        own = (Entry(aim, when.FAILED, plan=_searches(aim.outline(request), wishes, when.FAILED)),)
    return *own, _reduced(Afresh(), _dense, request, replace(wishes, start=None), when.FAILED)


def _beside_h2(request: Request, wishes: Wishes) -> Plan:
    """The H∞ norm is the default, though LQR weights suggest the H2 norm. So the message compares the two gains."""
    is_default = not wishes.has_named_objective and request.has_norm and request.level is None
    is_state_gain = not (request.is_output or request.is_shaped)
    if (
        not (is_default and is_state_gain and request.method.condition is None and request.objective.name == "hinf")
        or request.has_free_inputs
        or abs(request.plant.Dw).sum()
    ):
        return ()
    planner, wishes = _sparse if _is_wide(request) else _dense, replace(wishes, start=None)
    return (_reduced(BesideH2(), planner, request, wishes, when.STRONG, settings.HALF_TIME),)


def plan(request: Request, wishes: Wishes) -> Plan:
    """List the steps of a design, cheap ones first."""
    if wishes.refine == "alternating":
        if _is_wide(request):
            raise InputError('refine="alternating" solves dense LMIs, for which this plant is too large. Use True.')
        require_plain_plants(request, 'refine="alternating"')
        require_supported(request)
    given = () if wishes.start is None else (Entry(Given(wishes.start)),)
    if request.has_infinite_norm:
        return *given, Entry(InfiniteNorm(), when.FAILED)
    planner = _from_the_start if given else _sparse if _is_wide(request) else _dense
    return *given, *planner(request, wishes), *_beside_h2(request, wishes)
