"""The tuning constants of `bounds`.

Budgets of *work* are in the units of `programmes.highs.SolverContext`: one small linear programme, or about a third of
a millisecond. The tolerances that the whole library shares are in `_utils.tolerances`.
"""

from unitselect._utils import tolerances

# Trials and models

CONFIDENCE_BOXES = 24
"""The number of boxes that cover the confidence region of a segment's two success rates."""

OBSERVATIONAL_SHARE_OF_ALPHA = 0.2
"""The part of a segment's significance level that goes to the observational data. The trial gets the rest."""

MAX_MODEL_STRATA = 1 << 18
"""The most strata, over all segments, that are bounded separately on a model."""

MAX_MODEL_PROGRAMME_SIZE = 2_000
"""A model goes to the graph's solver if its polynomials' terms and its tables' entries are no more than this."""

WORK_FOR_A_MODEL = 4_000
"""The most work that the solver may then do for PNS, over all segments. If that is enough, PN and PS get as much."""

# Messages

SUGGESTED_COARSE_BINS = 4
"""The number of bins that a warning suggests for a column whose every number makes a segment."""

SUGGESTED_FINE_BINS = 32
"""The number of bins that a finding suggests for a confounder whose bins may be too coarse."""

MAX_RATES_IN_A_MESSAGE = 6
"""The most conflicting rates that a refutation lists."""

MAX_QUOTED_HEADER_LENGTH = 60
"""The most characters of a column's name that an error quotes."""

# Checks of the design

MAX_PEOPLE_CHECKED = 300_000
"""The most people that the checks read. A larger table is sampled."""

HIGHEST_CODE_FOR_A_BLANK = -99
"""An outcome at or below this may be a code for a blank, so the checks run even if there are no other columns."""

INSTRUMENT_MARGIN = 0.02
"""The share of an instrument's variance that a column must explain. One that explains less is likelier an outcome."""

MIN_DETECTABLE_CHI_SQUARED = 10
"""A test can clear a column only if an imbalance at the margin would give at least this χ²."""

OUTCOME_QUANTILES = (0, 0.2, 0.4, 0.6, 0.8)
"""Where the outcome is cut when the test of an instrument conditions on it."""

MIN_OUTCOMES_PER_ARM = 3
"""With fewer outcomes than this in an arm of a segment, a reading allows that segment any gain."""

MAX_ADJUSTMENT_STRATA = 64
"""The most strata that unbalanced columns may make, when the bounds are computed again within them."""

MAX_ADJUSTMENT_BINS = 16
"""The most bins that such a column of numbers is cut into."""

MIN_ADJUSTMENT_BINS = 8
"""The fewest such bins, since coarser ones would leave much of the bias in."""

# Reading a study under a graph

MIN_SHARE_OF_BLANKS = 0.5
"""A variable's blanks are kept if indicators account for more than this part of them. A rare state may be all blank by
chance, and a few stray blanks must not hide an indicator."""

MAX_VALUES_WITHOUT_KNOTS = 24
"""An averaged column with more different values than this is reduced to knots."""

KNOT_COUNT = 16
"""The number of those knots."""

DECIMALS_OF_A_COUNT = 8
"""Shares of people add up to whole ones but for rounding, so their counts are rounded to this many places."""

# The size of the programmes

MAX_RATES = 500_000
"""The most rates that a study may have. More are an error."""

MAX_MONOMIALS = 200_000
"""The most terms in the polynomial of one probability. A longer one is left out, which widens the bounds."""

MAX_IDENTIFYING_ASSIGNMENTS = 4096
"""The most joint states of a set of variables and their parents for which identifying products are written."""

MAX_INDEPENDENCE_PRODUCTS = 256
"""The most joint assignments for which an independence is written, since each needs a product of its own."""

MAX_MONOMIALS_FOR_LIMITS = 20_000
"""Exact intervals drop the nonlinear constraints if a subproblem's monomials, times its units, are more than this."""

# Fitting the rates

INDEPENDENCE_SHARE_OF_ALPHA = 0.1
"""Independences are tested at this part of alpha, since a wrong refusal is worse than a wide interval."""

ALPHA_OF_PRODUCT_EQUATIONS = 1e-4
"""The significance level at which the χ² of a fit to the graph's equality constraints refutes the graph."""

LEAST_SQUARES_KNOTS = (0.0, 0.1, 0.3, 0.7, 1.5, 3.0, 6.0)
"""The moves of a rate, in standard errors, at which its piecewise linear cost equals the square."""

MAX_GAUSS_NEWTON_STEPS = 12
"""The most steps of the fit to the equality constraints."""

MAX_TRUST_REGION_STEPS = 60
"""The most steps of the fit to rates that are products of unknowns."""

FIRST_TRUST_RADIUS = 0.25
"""How far an atom may move in one such step. It halves after each step that makes the fit worse."""

NEGLIGIBLE_CHI_SQUARED = 1e-3
"""That fit stops when a step changes its χ² by less than this."""

WORK_FOR_NEAREST_RATES = 200
"""The work for deciding whether the measured rates fit, where the root relaxation leaves that open."""

# Budgets of an analysis

WORK_FOR_BOUNDS = 12_000
"""The work of one search for a bound. It is divided by the number of units."""

SEARCH_SHARE_OF_WORK = 0.25
"""Where all the work is capped, it is at most this part of the cap. That leaves room for both ends to overrun."""

MIN_WORK_FOR_BOUNDS = 100
"""The least work of such a search, however many units there are."""

WORK_FOR_LIMITS = 800
"""The work of one search for an exact confidence limit, divided likewise. A limit need not be tight to be valid."""

MIN_WORK_FOR_LIMITS = 30
"""The least work of such a search."""

GAP_OF_LIMITS = 1.0
"""An exact limit may be wider than need be by this many standard errors of the largest table."""

QUICK_DIAGRAM_EDGES = 5_000
"""When time runs out on large diagrams, a second analysis uses diagrams of at most this many edges."""

GRACE_SHARE_OF_TIME = 0.25
"""The part of the time limit that the second analysis may add."""

MAX_GRACE_SECONDS = 10
"""The most seconds that it may add."""

SECONDS_PER_NARROWING_STEP = 10
"""The time for each step of the report's account of what each assumption contributes."""

# Large-sample confidence intervals

MIN_LARGE_SAMPLE = 100
"""A variable that was seen in fewer people than this gets exact intervals."""

MIN_LARGE_SAMPLE_PER_STRATUM = 5
"""So does one that was seen in fewer people than this for each of its strata, on average."""

MAX_LIKELIHOOD_RATES = 20_000
"""So does a unit that involves more rates than this."""

MAX_EFFECTIVE_SAMPLE = 1e9
"""A larger stratum counts as this many people, or its standard error would be lost in the solver's tolerance."""

FIRST_DEVIANCE_KNOT = 0.6
"""The first knot of a deviance, in standard errors and divided by √(rates): small beside an even share of χ²."""

LAST_DEVIANCE_KNOT = 6.0
"""The knots double until they reach this many standard errors."""

CHORD_INFLATION = 9 / 8
"""A chord between knots that double is up to an eighth above the parabola, so the budget of deviance grows by this.

With one degree of freedom it does not. An end then uses only half of its alpha, which more than makes up for it.
"""

MIN_EXPECTED_SHARE = 1e-3
"""A count's expected value may fall to this part of what was seen, and no further."""

LIKELIHOOD_TOLERANCE = 1e-2
"""A search has settled when a step changes the deviance by this, or the value by this part of its whole move."""

MAX_LIKELIHOOD_STEPS = 40
"""The most linear programmes in one such search."""

MAX_IDLE_STEPS = 3
"""A search stops after more steps than this in a row without a gain."""

# Witnesses

WITNESS_TOLERANCE = 10 * tolerances.ATTAINED
"""How far a witness may miss a constraint or a measured probability."""

MAX_UNSTRATIFIED_WITNESS_ENTRIES = 200_000
"""If a table of a witness would be larger, its response types are listed within strata."""

MAX_WITNESS_ENTRIES = 30_000_000
"""A witness with a larger table is too large to be of use, and is refused."""

LATENT_JOINT_STATES = 500
"""About how many joint states the hidden causes of a c-component get in a latent-variable fit."""

MAX_LATENT_STATES = 24
"""The most states of one such hidden cause."""

MAX_LATENT_ARRAY_SIZE = 4_000_000
"""The most entries in an array of that fit."""

MAX_LATENT_STEPS = 1000
"""The most steps of the Levenberg–Marquardt method."""

MAX_LATENT_WORK = 200_000_000
"""The most entries of derivatives that all those steps compute, which is about a second's work."""

INITIAL_DAMPING = 0.01
"""The damping of the first step, relative to the squared error."""

DAMPING_DECREASE = 3
"""The damping is divided by this after a step that lowers the error."""

DAMPING_INCREASE = 10
"""It is multiplied by this after a step that does not."""

MAX_DAMPING = 1e6
"""The fit gives up at this damping."""

# Decision diagrams

MAX_DIAGRAM_EDGES = 2_000_000
"""The most edges of one diagram. That many take a few seconds and 300 MB."""

MAX_PIECE_EDGES = 100_000
"""The most edges of each piece, once a block has to be split."""

MAX_ASSIGNMENTS_IN_ANY_ORDER = 256
"""A block with no more joint assignments than this is small in any order, so no orders are compared."""

MAX_COORDINATE_ORDERS = 24
"""The most orders whose sizes are estimated."""

SIZE_PROBES = 3
"""The number of random descents in one estimate."""

MAX_SHARING_FACTOR = 30
"""Sharing nodes rarely saves more than this factor on an estimate, except along chains of forbidden cubes."""

SURELY_SMALL_EDGES = 20_000
"""Even with forbidden cubes, an order that is estimated below this is built at once."""

COMPETING_ORDERS = 3
"""Otherwise this many of the best orders compete."""

COMPETING_BUDGET_DIVISORS = (100, 10)
"""They do so in rounds, each with the budget of edges divided by one of these."""

LAST_ATTEMPT_BUDGET_DIVISOR = 4
"""If none wins and the best is estimated to pass the budget, its last attempt has the budget divided by this."""

NODES_BETWEEN_TIME_CHECKS = 64
"""How many nodes are built between two looks at the clock."""

WIDE_NODE_EDGES = 16
"""The clock is also read after each node with more edges than this."""

# Linear programmes

FLOW_EDGES = 2_000
"""A diagram of this many edges always enters as a flow. Column generation wins once edges far outnumber rows."""

FLOW_EDGES_PER_CUBE = 40
"""A flow may have this many more edges for each cube."""

FLOW_EDGES_PER_FIXED_ATOM = 120
"""Or it may have this many for each atom whose value is fixed, since column generation then wins later."""

ARTIFICIAL_PENALTIES = (2.0, 50.0, 2e3, 1e5)
"""The costs of missing an atom, in turn, relative to the largest cost. A low one steadies the dual values."""

MAX_GENERATION_ROUNDS = 500
"""The most rounds of column generation in one minimisation."""

WARM_START_COLUMNS_PER_CUBE = 8
"""How many recent assignments a diagram keeps for each cube, to start its next programme with."""

MIN_COEFFICIENT_OF_A_BOUND = 1e-4
"""A constraint on one column with a smaller coefficient stays a row, since dividing would magnify its rounding."""

MAX_ITERATIONS_PER_ROW = 200
"""The simplex method may take this many iterations for each row."""

BASE_ITERATIONS = 20_000
"""It may take this many more, whatever the size."""

LONG_SOLVE_ITERATIONS = 1_000
"""After a solve of more iterations than this, one in the opposite direction starts without a basis."""

MAX_CACHED_PROGRAMMES = 64
"""How many linear programmes, and how many projections, a region keeps."""

# The count of work

NONZEROS_PER_WORK = 40_000
"""One unit of work is this many nonzeros of the matrix, times simplex iterations."""

OVERHEAD_ITERATIONS = 5
"""Each solve is charged this many iterations more than it took."""

WORK_OF_A_ROW_CHANGE = 0.05
"""The work of changing one row of a loaded programme."""

WORK_OF_PRICING = 10
"""The fixed work of one pricing pass over a diagram."""

PRICED_EDGES_PER_WORK = 4000
"""Such a pass costs one more unit for this many edges."""

RLT_BASE_WORK = 20
"""The fixed work of one RLT relaxation. This and the next two were fitted to the times of the interior-point method."""

RLT_WORK_EXPONENT = 1.4
"""The rest of its work is its number of unknowns to this power, over the divisor."""

RLT_WORK_DIVISOR = 120
"""The divisor of that power."""

# Multilinear polynomials

MAX_PROJECTED_ATOMS = 100
"""The most atoms that a subproblem is projected on."""

MAX_PROJECTION_DIMENSION = 7
"""The most dimensions in which vertices are enumerated. The facets of a hull multiply too fast beyond that."""

SMALL_PROJECTION_DIMENSION = 4
"""Up to this dimension there are so few vertices that trying them all beats any relaxation."""

MAX_VERTICES_BY_DIMENSION = (0, 2, 2000, 2000, 2000, 1000, 500, 200)
"""About the most vertices that are enumerated in each dimension from 0."""

VERTEX_OVERRUN_FACTOR = 2
"""Trying every vertex may take this many programmes for each unit of a search's budget."""

FREE_VERTEX_PROGRAMMES = 4
"""It may take this many more, whatever the budget."""

MAX_RLT_UNKNOWNS = 1e6
"""The most unknowns of an RLT relaxation."""

MAX_RLT_NODE_WORK = 24_000
"""The most work that one such relaxation may be predicted to take."""

RLT_OVERRUN_FACTOR = 4
"""Nor may it be predicted to take more than this many times the work that is left."""

MAX_DESCENT_SUBPROBLEMS = 100
"""The most subproblems for which block coordinate descent looks for a better incumbent."""

MAX_DESCENT_SWEEPS = 20
"""The most sweeps of that descent."""

MAX_RELAXED_MONOMIALS = 2_000
"""A multilinear polynomial with more terms does not go on to McCormick envelopes."""

# Spatial branch and bound

MCCORMICK_SHARE_OF_WORK = 0.25
"""The part of the available work that a search on McCormick envelopes gets."""

TIGHTENING_WORK = 300
"""Tightening the ranges, and each local search, get this work whatever the budget. Loose envelopes are useless."""

MAX_TIGHTENING_ROUNDS = 6
"""The most rounds of tightening at the root."""

MAX_TIGHTENED_FACTORS = 150
"""With more factors than this, none is tightened."""

USEFUL_SHRINKAGE = 0.8
"""Another round follows if some range shrank below this part of its width."""

MIN_FACTOR_RANGE = 100 * tolerances.PROGRAMME
"""No narrower range is tightened or cut, since its envelope would be lost in the solver's tolerance."""

LOCAL_SEARCH_ROUNDS_AT_ROOT = 12
"""The most programmes of a local search at the root."""

LOCAL_SEARCH_ROUNDS_AT_NODE = 3
"""The most programmes of one at a later node."""

NODES_BETWEEN_LOCAL_SEARCHES = 16
"""One node in this many starts a local search."""

BRANCHING_WEIGHT_OF_SOLUTION = 0.75
"""A range is cut at a weighted mean of the relaxed solution, with this weight, and of its own middle."""

MIN_GAIN_PER_DOUBLING = 0.25
"""A search stops if doubling its work closed less than this part of the gap."""

WIDE_GAP = 0.05
"""In that rule, a wider gap counts as this wide."""

# Ratios

MAX_DINKELBACH_STEPS = 30
"""The most steps of Dinkelbach's method."""

MAX_INEXACT_DINKELBACH_STEPS = 3
"""The method stops after this many steps whose own minimisation left a gap."""

# The size of an answer

MAX_SEGMENTS = 1 << 16
"""The most segments that `bounds` works on."""
