"""The numbers by which `auto` chooses, each with its reason.

They set what a run costs, and not whether it is right: its own ladder and its tests of mixing show
that. Costs are in the units of `planning.costs`, and energies in those of one site unless it says
otherwise.
"""

# Classes of cost of one round. Cheaper rounds get longer chains and more pilots.
TRIVIAL_COST, CHEAP_COST, MODEST_COST = 0.004, 0.1, 1.5

# Errors so small that nothing chases them or warns of them.
NEGLIGIBLE = 1e-4  # in a pure number such as m_z, relative to its natural size
NEGLIGIBLE_ENERGY = 3e-3  # relative to the standard deviation of H
NEGLIGIBLE_VARIANCE = 1e-2  # relative to the variance of H
NEGLIGIBLE_IN_TIME = 1e-3  # relative to a natural size; real time costs far more for each digit
FARTHEST_WATCHED = 2  # distance; further tails would ask for far larger bonds, and only get errors

# The pilots
SMALL_CHI = 8  # below it a sweep is no cheaper
FEWEST_PILOTS, MOST_PILOTS = 8, 64  # enough to see a memory of a half, and one of a sixth
PILOT_TRIALS = 4  # so many ranks can share each stage of one point's planning
SEARCH_STEPS = 16  # of Newton's method. Each may double β, so they reach any that can be cooled to
NEAR_BETA = 0.15  # a relative step of β so short that the next one is precise
COLDEST_SEARCH_CHI = 64  # enough to find the edge of a spectrum to a fraction of a percent
FLAT_WEIGHTS = 0.1  # a spread of log weights below which a chain gains nothing

# Mixing. A memory is the correlation between one round and the next.
SETTLING_ROUNDS = 4  # the fewest from which a memory is measured
LEAST_MEMORY = 0.3  # the pilots can't tell less from noise
SLOW_MEMORY = 0.7  # from here on other axes are worth a try, and a short burn-in may warn
FORGOTTEN = 0.03  # of its scatter, what a chain may keep of its start: a third of a default error
LONGEST_BURN_IN = 64  # rounds; a slower chain warns, and doesn't silently cost far more

# The noise of a round
# Of a cheap round, and of a costly one; n of them leave 1/n of what they foretell.
SIBLINGS = (16, 128)
SIBLINGS_FOR_EACH = 8  # of the cooled states, whose mean they correct
COOLED_STATES = (
    4,
    8,
    16,
    32,
    64,
)  # on a control rung. With more, little but FORETOLD would be left
MOST_CONTROL_RUNGS = 3  # each has half the bond dimension of the one above
FORETOLD = 0.1  # the share of a variance that the last state decides, which no sibling removes
# The variance with definite charges over that with random bases: without control variates, and
# with.
SYMMETRIC_NOISE = (5.0, 2.0)
DENSE_RUNG_GAIN = 4.0  # in cost x variance, by control rungs at a chi of about 100
SYMMETRIC_WIDENING = 1.5  # of chi, which takes back the twofold bias of definite charges

# The ladder
CLIMBERS = 4  # chains; what truncation does is much the same for all states
CHECKED_REALIZATIONS = 8
# Of the statistical error of the default number of realizations, the share that a bias may reach.
# It leaves room for the noise of its estimate, since a run warns where the share exceeds 1.
TOLERATED_BIAS = 0.6
# Control rungs make the statistical error so cheap that a bond to match it would use up their gain.
# With them a bias may be so many times as large, which about minimizes cost x error².
LEEWAY_WITH_RUNGS = 2.0
USUAL_FALL = 0.25  # of a truncation error, when chi doubles
WORTHWHILE_SAVING = 0.2  # of the cost; for less, a chi between two rungs is not worth its risk
FASTEST_PACE = 12.0  # shorter steps than these only add round-off
# Entanglement grows without end in real time, so `auto` stops at the later of these.
AFFORDABLE_EVOLVE_CHI, COSTLIEST_EVOLUTION = 48, 8.0
# A product state is evolved only a few times, and not for each of a hundred realizations.
FIRST_PRODUCT_CHI, COSTLIEST_PRODUCT_STATE = 32, 60.0

# Filters and curves
POLYNOMIAL_TOLERANCE = 1e-4  # of the narrowing's series, relative to the filtered state
FURTHER_TAU = 0.015  # over the standard deviation of H: short, yet far above round-off
MOST_STAGES = 6  # of annealing; more gain little in the entropy
MOST_WALKERS, ANNEALING_SHARE = 32, 0.1  # and what they may cost, beside a default chain's rounds
MOST_SHARING = 16  # points on one curve; each adds a measurement to every round
CURVE_REACH = 0.55  # the scatter of a log weight at a curve's end; a quarter of the samples is lost

# Calibrations must take seconds.
CALIBRATION_CHI = 32
CALIBRATION_BLOCK = 1400  # states
CALIBRATION_SITES = 100
CALIBRATION_BETA = 1.5
CALIBRATION_DEPTH = 0.6  # of a window's energy below the middle of the spectrum
CALIBRATION_WIDTH = 0.2  # of a window, over the standard deviation of H at β = 0
