"""The limits of a fitted model, the settings of its sampler and its regressions, and the thresholds of its checks."""

# Size

MAX_TABLE_ENTRIES = 1 << 24
"""The most entries in a full table. A variable that would need more gets a regression."""

MAX_IMPUTED_ENTRIES = 1 << 16
"""The same for a table with blanks to impute, which is drawn afresh in every sweep."""

MAX_ROW_MEANS = 1 << 16
"""The most entries in a table whose rows have means of their own."""

DEFAULT_LATENT_STATES = 2
"""The states of a latent variable, unless they are stated."""

MAX_LATENT_STATES = 100
"""The most states that a latent variable may be given."""

# The Gibbs sampler

FIRST_SWEEPS = 10
"""The steps of stochastic EM that follow the first, random imputation."""

SPLITS_PER_STATE = 4
"""The attempts to merge and split the states of a latent variable, for each of its states beyond the first."""

MAX_SPLITS = 24
"""The most such attempts for one variable."""

SWEEPS_PER_SPLIT = 20
"""The steps of stochastic EM after which an attempt is judged."""

SPLIT_SHARE = 0.9
"""How cleanly a state is split: the share of each of the two kinds of people that goes to its own side."""

MIN_BURN_IN = 40
"""The first length of the burn-in, in sweeps."""

MAX_BURN_IN = 2560
"""The length beyond which the burn-in is not doubled."""

MAX_SETTLED_RISE = 1.0
"""The chain has settled once its fit rises by no more than so many of its own standard deviations."""

IMPUTATIONS = 50
"""The number of imputations that a model keeps."""

MIN_SPACING = 4
"""The fewest sweeps from one imputation to the next."""

SWEEPS_PER_BURN_IN = 2
"""A chain that is slow to settle is also slow to mix, so the imputations span at least so many burn-ins."""

EM_STEPS = 30
"""The steps of stochastic EM that refine the mean tables, if there are latent variables."""

MIN_WEIGHT = 1e-12
"""The people who are added to every cell within the sampler, so that no state is impossible."""

# Regressions

MAX_REGRESSION_STATES = 1 << 10
"""The most states that a variable and its causes may have in all. The work grows as the square of this."""

WEIGHT_PRECISION = 1.0
"""The precision of the normal prior of each weight, in log odds."""

INTERCEPT_PRECISION = 0.01
"""The precision of the normal prior of each intercept."""

ALPHA_INTERACTION = 0.01
"""The significance level at which an interaction is added, over all those that are tried."""

MAX_INTERACTIONS = 12
"""The most interactions in a regression. Each may tie more causes together, which makes the solvers slower."""

MAX_INTERACTION_CELLS = 64
"""The most weights in one interaction."""

MAX_NEWTON_STEPS = 100
"""The most steps of Newton's method. A concave density takes about ten."""

NEWTON_TOLERANCE = 1e-8
"""Newton's method ends when the square of its step, in standard deviations of the posterior, is below this."""

SWEEPS_PER_HESSIAN = 20
"""How often the sampler computes the curvature of a regression afresh."""

DESIGN_BATCH_ENTRIES = 1 << 20
"""About how many entries of a regression's design matrix are held at once."""

# Checks

ALPHA_CHECK = 0.001
"""The significance level of the test of the graph, over all its pairs, and of each test of a regression."""

MIN_MISPLACED_SHARE = 0.1
"""On enough data every graph is refuted, so a dependence must misplace this share of the people who vary."""

MAX_INDEPENDENCE_WORK = 2e8
"""The most pairs of variables times distinct cases. Beyond that, the test runs on a sample of the people."""

MIN_EXPECTED_COUNT = 5
"""The fewest people who must be expected in a cell for it to count in Pearson's test."""

MAX_SHARE_FROM_SMOOTHING = 1 / 3
"""A table is too sparse if the smoothing has more weight than this in it, as it has with under three people a row."""

# Messages

MAX_ORDERS_SHOWN = 3
"""The most variables whose guessed order of states a warning shows."""
