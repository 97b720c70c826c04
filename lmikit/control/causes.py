"""Why a design is what it is. A cause stays data until it is shown, and its reason holds the words."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum


class Reason(Enum):
    QUOTED = "{text}"  # the message of a solve, of a network or of a stored design

    # The check.
    CHECKED = "Checked without the solver: the pattern, the poles, the {inequality} inequality and the true norm."
    CHECKED_STABLE = "Checked without the solver: the pattern, the poles and the Lyapunov inequality."
    CHECKED_SPARSELY = "Checked without the solver: the pattern and, by a sparse factorization, the LMI."
    CHECKED_LARGE = "Checked without the solver: the pattern and a sparse Lyapunov inequality."
    CHECKED_LARGE_H2 = "Checked without the solver: the pattern, a sparse Lyapunov inequality and the true norm."
    CHECKED_LARGE_HINF = (
        "Checked without the solver: the pattern, stability and the gain at every frequency. The true norm lies "
        "between norm and bound."
    )
    CHECKED_BOX = "The proof holds for all values of {names}."
    BRACKET = "The true norm lies between norm and bound."
    NO_DECAY = "The Gramians of this loop do not decay along the network, and would not fit in memory."
    NOT_DYING = "The loop's response does not die out, or grows too far on the way, as in a string-unstable chain."
    NO_NORM = "So the true norm is left out, and the bound is the LMI's."
    OFF_PATTERN = "K[{row}, {column}] is {value:.3g}, but the network allows only 0 there."
    OFF_STRUCTURE = "The gain does not have the structure that controller= asks for."
    UNSTABLE_FILTER = "The filter of the derivative is not stable."
    OFF_NETWORK = "The controller leads from signal {column} to input {row}{when}, which the network does not allow."
    LEFT_ALONE = "It leaves alone the marginal mode{s} at {modes}."
    OVERFLOW = "The gain is too large for floating point."
    ILL_POSED = "The loop through Dyu is not well posed: I − K·Dyu is singular, or nearly."
    AT_VERTEX = "At vertex {number}: {cause}"
    AT_POINT = "At {point}: {cause}"
    NO_BOX = "No values of the intervals were found that break a goal, but neither was a proof for all. Narrow them."
    CHECKED_LOSS = "The proof is in the mean square, at a loss of {loss:g}."
    MEAN_SQUARE = "At a loss of {loss:g}, the loop is not stable in the mean square."
    LARGEST_LOSS = "The gain stands a loss of up to {loss:.4g}."
    POLE_OUTSIDE = "The closed loop has a pole at {pole}, which breaks {goal}."
    ABOVE_LIMIT = "The gain has the norm {size:.6g}, which is above gain_limit={limit:.6g}."
    ABOVE_LEVEL = "The H∞ norm is {norm:.6g}, which is not below {level:.6g}."
    ABOVE_BOUND = "The norm is {norm:.6g}, which is not below the bound {bound:.6g}."
    DIRECT_PATH = "The H2 norm is infinite, because w reaches z directly in continuous time."
    UNPROVEN = "No proof was found for {goal}."
    NO_WITNESS = "The LMI does not hold strictly with this gain."
    CONTRADICTED = "The LMI holds with this gain, but another check contradicts it: {cause}"
    NO_WHOLE = "{known}, but no LMI certificate of the whole was found."
    ILL_CONDITIONED = "The loop is too ill-conditioned for a Lyapunov matrix to be checked."
    OTHER_SIGN = "The gain −K passes: is this one meant for u = −K{read}? lmikit uses u = +K{read}."
    STALE = "The saved design fails its check."

    # The diagnosis.
    UNREACHED = "{verdict}{where}: no input reaches its mode at {modes}. It needs another actuator."
    UNSEEN = "{verdict}{where}: no measurement sees its mode at {modes}. It needs another sensor."
    FIXED = "The pattern has {kind} at {modes}{where}, which no gain with it can move. To free it, let agent {edges}."
    BY_STRUCTURE = "No controller of this structure moves the mode at {modes}."
    NO_STEADY_STATE = "If that is a mode of an integral, no constant input holds these outputs at each setpoint."
    TOO_TIGHT = "No fixed mode of the plant or the pattern was found in the way, so this relaxation may be too tight."
    UNSEARCHED = "The plant is too large to search for fixed modes. This relaxation may just be too tight."
    EXACT_BUT_HARD = "The LMI is exact here, but too ill-conditioned to solve. Ask for less, or use more inputs."
    INFINITE = 'The H2 norm is infinite for every gain in continuous time. Set Dw to zero, or use objective="hinf".'
    CANCELLING = 'The H2 norm is finite only if Dw + D·K·Dyw = 0, which is not searched for. Use objective="hinf".'
    OUT_OF_REACH = "No controller reaches {goal}: none has a norm below {least:.6g}, which is {excess:.3g}% more."
    BELOW_OPTIMUM = "No {what} reaches gamma={level:.6g}: none has a norm below {least:.6g}."

    # The convex design.
    INFEASIBLE_LMI = "The LMI of {method} is infeasible."
    UNSOUND = (
        "The condition of {method} is unsound. It claims the bound {claim:.6g} for the objective {objective}, but its "
        "gain has the norm {norm:.6g}."
    )
    UNSTABLE_CLAIM = "The condition of {method} is unsound. Its gain should keep the pattern and stabilize."
    CLAIM_ABOVE = "The condition of {method} claims no less than {claim:.6g}."
    CLAIM_UNPROVEN = "The condition of {method} claims {claim:.6g}, which could be neither proven nor refuted."
    NO_HULL = 'The method has no gain for the polytope that holds the box. Try method="auto".'
    EACH_EPSILON = "That holds for G = Q and for each of the {count} values of ε tried."
    LIMIT_INFEASIBLE = "The LMI of {method} has no gain for G = Q."
    BEYOND_LMI = "The gain of {method} misses a goal that no LMI can hold."
    IDLE_IS_BETTER = 'K = 0 does better, with the norm {norm:.6g}. For a gain that beats it, use method="auto".'
    BESIDE_H2 = (
        "This H∞ design has a gain of {size:.3g}. The H2 design, which minimizes the cost of LQR, has a gain of "
        '{other:.3g}. Ask for that with objective="h2", or with --objective h2.'
    )
    LEVEL_MISSED = "{method} cannot reach gamma={level:.6g}: its best H∞ bound is about {least:.6g}."
    GOALS_MISSED = "{method} cannot reach {goals}: the LMI is infeasible with that, and feasible without."
    FAILED_CHECK = "The solver's gain failed the check."
    SINGULAR = "Its G is singular."
    NO_BOUND = "Any bound is too large to compute."
    INACCURATE = "The bound may be more than 0.1% above the optimum."
    ABOVE_OPTIMUM = "The bound is up to {percent:.3g}% above the method's optimum."
    RESTRICTED = 'The cliques are too large, so the LMI was restricted to neighbourhoods; backend="cvxopt" does not.'
    WITHOUT_NOISE = "The LMI leaves Dyw out, though the bound does not."
    BY_LQR = "The gain is the LQR gain, from the Riccati equation."
    BY_RICCATI = "The controller comes from Riccati equations."
    LIMIT_BINDS = "The limit on the gain binds."
    INFINITE_GAIN = "The optimum takes a far larger gain, perhaps an infinite one."
    EXTREME = "A gain of {size:.3g} with a pole at {pole:.3g} is extreme for this plant."
    EXTREME_LARGE = "A gain of {size:.3g} is extreme for this plant."
    SLUGGISH = (
        "A pole only {distance:.2g} inside the boundary is very slow. The goals do not mind: add lk.Poles(decay_rate=)."
    )
    FEW_INTEGRALS = (
        "It will not remove each offset: of the {signals} signals that it integrates, its inputs can hold only {count} "
        "at zero. Choose those by lk.Tracking(y=[...])."
    )
    IDLE_INTEGRALS = (
        "It will hardly remove an offset, since that fades with a time constant of {time:.3g}. Ask for {advice}."
    )
    ASK_LESS = "Ask for less, or set gain_limit; within needs a norm to minimize."
    GIVE_UP_BOUND = "For a smaller one, give up some of the bound with {within}, or set gain_limit."
    SET_LIMIT = "For a smaller one, set gain_limit."

    # The searches.
    REFINED = "Refined from {method}, whose gain has the norm {norm:.6g}."
    INSTEAD_OF_LMI = "The LMI of {method} is {status}, so this gain comes from a nonconvex search."
    FROM_IDLE = "The LMI of {method} did worse than no controller, so this gain comes from a search from K = 0."
    BEFORE_LMI = "The LMI of {method} would take too long, so this gain comes from a search from {start}."
    OVER_CASES = "The controller comes from a search over {count} worst case{s}."
    BY_SEARCH = "The controller comes from a nonconvex search."
    BEST_STATIC = "The best static gain has the norm {norm:.6g}."
    IDLE_STATES = "No controller was found that beats the static gain, so its states are idle."
    FROM_START = "Searched on from the start, whose norm is {norm:.6g}."
    AS_STARTED = "The search found nothing better than its start."
    NOT_FOUND = "The search found no controller that it could certify, though one may exist."
    NEAREST = "Of the nearest that was found: {cause}"
    SEARCH_FAILED = "A nonconvex search found no gain either, though one may exist."
    TRIED = "These were tried: {steps}."
    METHOD_UNUSED = "The search did not need the LMI of {method}, so that was not solved."
    NO_EFFECT = "{argument} has no effect, because {why}."
    TOO_MANY_LMIS = "The {count} inequalities of these goals do not fit in memory."
    OUT_OF_TIME = "The next step would not have ended within the time limit."
    CUT_SHORT = "The time limit cut this design short. With more time, the result may be better."

    # The choice of links.
    KEPT = "Kept {kept} of {count} possible links{cost}, and the norm is {loss:.2%} above that with all of them."
    HEURISTIC = "The links were chosen by a heuristic, so another choice may do better."
    NONE_WITH_ALL = "Even with all possible links, no controller was found."
    NONE_CERTIFIED = "No certified controller with at most {budget} was found.{best} Raise {what}."
    NONE_FOUND = "No controller with at most {budget} was found that meets the requirements, though one may exist."
    NONE_POSSIBLE = "No controller with at most {budget} can {task}: every such graph leaves a fixed mode."
    SPARSEST = "The sparsest controller that was found has {amount}, so raise links to {cost:g}."

    def __call__(self, **facts: object) -> "Cause":
        return Cause(self, facts)


CHECKS = (*(reason for reason in Reason if reason.name.startswith("CHECKED")), Reason.LEFT_ALONE)


@dataclass(frozen=True)
class Cause:
    """``reason`` is a member of ``Reason``, or of a goal's own enumeration of the same kind."""

    reason: Enum
    facts: Mapping[str, object]

    def __str__(self) -> str:
        return str(self.reason.value.format(**self.facts))
