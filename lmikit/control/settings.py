"""The tolerances, sizes and shares of time of a design. A constant that is part of one algorithm stands beside that."""

# The promise: a bound is within ACCURACY of its method's optimum. The next few share that room among them.
ACCURACY = 1e-3
TOLERANCE = 1e-4  # of a solve. Stopping early leaves a centred Q where the optimum has a singular one
COSTLY_TOLERANCE = 6e-4  # the same where one more iteration is not worth a digit that we do not promise
DEFAULT_SHARE = 8e-4  # of a bound, that is spent on a smaller gain
LARGE_SHARE = 1e-2  # the same where a large design is left with an extreme gain, whose loop is too stiff to check
SLACKS = (2e-5, 1e-4, 4e-4, 1e-2)  # by which a proven bound may stand above what is claimed, tried in turn
FINE_SLACK = 4e-4  # from which a proof in exact arithmetic is better than a looser bound
ROOM = (1.2e-4, 6e-4, 1.2e-2)  # that is left under a level for those slacks, in turn
TIGHTENING = 2e-5  # by which regions and levels shrink in an LMI, so that a gain on the boundary still meets them
INSIDE = 1e-4  # the same in a search
MARGINS = (0.02, 0.1, 0.3, 0.7, 1.5)  # that are tried in turn, where an LMI cannot prove a goal between vertices
LEAVING_LOSS = 1.01  # the factor on the norm that leaving a marginal mode alone may cost, where it idles a signal
BACK_OFFS = (4e-4, 8e-4, 5e-3, 5e-2, 0.5, 10.0)  # from an optimum at which no gain can be certified
FLOORS = (1e-4, 1e-3, 1e-2, 1e-1, 1.0)  # bounds to settle for in place of zero, beside the norm that is expected
ROUGH_TOLERANCE = 2e-2  # of a solve or a search whose cost only guides the design
SPARSE_MARGIN = 1e-6  # by which a large LMI must hold, for a sparse factorization to prove it
LEAK = 1e-5  # of a gain's largest entry. Below that, an entry outside the pattern is the solver's error
# The least progress of a descent. The H∞ norm has kinks, and an aim or a size needs few digits.
SEARCH_TOLERANCES = {"h2": 1e-7, "hinf": 1e-4, "stabilize": 1e-4, "aim": ROUGH_TOLERANCE, "size": 3e-3}

# Sizes at which the ways change.
WIDE = 150  # states past which the sparse path searches with sparse algebra, and a dense search counts its steps
DENSE_LIMIT = 400  # states up to which the check on the sparse path is dense
LMI_LIMIT = 250  # states past which a refinement does not wait for an LMI with a dense Lyapunov matrix
SEARCH_LIMIT = 1000  # states past which a search takes the sparse path unasked, if the plant is sparse
BRIEF_DESCENT = 150  # the iterations of a descent that the user has not asked for
COSTLY = 700  # unknowns from which COSTLY_TOLERANCE applies
QUICK_SOLVES = 20  # states up to which an LMI is about as quick as a search
SLOW_SOLVES = 60  # states from which a solve takes seconds

# The share of the bound that one more value of ε must promise, beyond ACCURACY.
SLOW_EPSILON_GAIN, AIM_EPSILON_GAIN = 0.02, 0.2

# What an engineer would accept. "Usual" is what the aim of stabilization gives without a pattern.
LARGEST_AIM = 15.0  # the usual gain, beside that of LQR with unit weights
WORTH_SHRINKING, EXTREME = 10.0, 100.0  # by which the feedback outweighs the plant's own dynamics
HUGE, UNUSABLE = 1e4, 1e7  # beside the usual gain: one that gets a warning, and one that z must put a price on
SLUGGISH, LIVELY = 0.03, 0.7  # beside the usual decay: a pole that is worth moving, and one that stabilization wants
DECAYS = (0.3, 0.03, 3e-3, 3e-4)  # beside the usual one, that are asked in turn of a sluggish loop
PACES = (10.0, 100.0, 1e3)  # beside the plant's own, below which the poles of a hasty loop are asked to be in turn
DECAY_PRICE = 3.0  # the factor on the gain that a faster decay may cost
AIM_SHARE = 1.0  # of the aim's cost, that is given up where a pattern has made the gain larger than usual
STRONG = 3.0  # beside the gain of LQR: one for the H∞ norm that is worth a comparison with that for H2
SAME_STRAIN = 0.99  # two controllers whose strains are nearer than this factor are equally gentle

# Shares of the time that is left.
LMI_TIME, OUTPUT_LMI_TIME = 0.7, 0.08  # before a search. The LMI of static output feedback is a poor start
BOUND_TIME = 0.15  # for the lower bound
HELPER_TIME = 0.3  # for coordinates, starts and other steps that only help
HALF_TIME = 0.5  # for one of two steps of equal worth
SEARCH_TIME, CAREFUL_SEARCH_TIME = 0.9, 0.6  # the second leaves time for a smaller gain or a certificate by LMI
SHRINKING_TIME, EXPLORING_TIME = 0.7, 0.35  # for a smaller gain, and for short descents from many starts

# What a step takes, in units of the time for the poles of the plant.
LOWERING_WORK, DIAGNOSIS_WORK, COORDINATES_WORK, RICCATI_WORK, SEARCH_WORK, AIM_WORK = 10, 20, 25, 45, 60, 80
CHECK_WORK = {"stabilize": 15, "h2": 15, "hinf": 80}
CENTRAL_WORK = 150
