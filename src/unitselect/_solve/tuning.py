"""The tuning constants of the solvers.

Most amounts of work are counts and not times, so that two runs take the same path and give the same answer. The tree
and the chain count the table entries that they visit, the circuit compiler counts its decisions (the
times that it branches on a variable), and the circuits of short rules count multiplications.
"""

# Choosing between the circuit and the search

MAX_NODES_TO_ESTIMATE = 3000
"""A network with more nodes cannot be given an elimination order in a moment, so its cost is taken to be infinite."""

MAX_COUNTABLE_ENTRIES = 1e100
"""An estimate of this many table entries or more is taken to be infinite."""

SMALL_NETWORK_NODES = 40
"""Only a network of at most this many nodes is checked for having a small circuit."""

SMALL_CIRCUIT_ENTRIES = 1 << 10
"""One best unit is read from a circuit if elimination would visit at most this many table entries."""

MIN_ENTRIES_TO_SWEEP = 1 << 24
"""A query tries the compiler's sweep above this many entries. Fewer take the search a few hundredths of a second."""

MIN_ENTRIES_FOR_QUERY_DECISIONS = 1 << 32
"""Above this many table entries a query is too wide for tables, so the compiler may make decisions as well."""

MAX_QUERY_DECISIONS = 1 << 24
"""The most decisions that the compiler may make for such a query, before the search takes over."""

MAX_ENTRIES_PER_DECISION = 10_000
"""Determinism and caching seldom let the compiler do the work of more table entries than this in one decision."""

DECISIONS_PER_SEARCH = 200
"""One small search takes about as long as this many of the compiler's decisions."""

MAX_DECISIONS = 1 << 40
"""The most decisions that are allowed in place of searches, however many those would be."""

MIN_ENTRIES_TO_DROP_RARE_STATES = 1 << 20
"""Above this many table entries, states that no unit with enough share can have are removed before compiling."""

WORK_PER_RARE_STATE = 2e7
"""The table entries that may be spent on proving that one state is too rare."""

# The turns of the tree search and the chain search

FIRST_TURN_WORK = 2e8
"""The tree's first turn in table entries, a tenth of a second. Most problems end in it, before the chain is planned."""

CHAIN_WARM_UP_WORK = 3e8
"""The chain works on one thread for this long, so that every run of an easy problem finds the same unit."""

SHORT_CHAIN_TURN_WORK = 2.5e9
"""The chain's first turn, on each thread. It takes about a second."""

SECOND_TREE_TURN_WORK = 1.2e9
"""The tree's next turn, on each thread, for the problems that it finds easy and the chain does not."""

LONG_CHAIN_TURN_WORK = 5e10
"""The chain's last turn, on each thread, unless it has given up. It takes some twenty seconds."""

MAX_CHAIN_FACTORS = 5000
"""A network with more factors than this is left to the tree."""

MAX_CHAIN_TABLE_ENTRIES = 1 << 24
"""So is one with a larger table than this. The chain needs all payoffs as one table."""

# Searching on a Dask cluster

WORKER_MEMORY_FRACTION = 0.6
"""The part of a worker's memory limit that its searches may use."""

MIN_TASKS = 128
"""The search is first split into at least this many tasks."""

TASKS_PER_THREAD = 8
"""Enough first tasks for each thread to even out the load. There are no more, since the client makes them alone."""

RUNNING_TASKS_PER_THREAD = 2
"""The tasks that are submitted at a time, for each thread of the cluster."""

MIN_TASK_WORK = 2e8
"""The table entries of the shortest task, which take a fraction of a second."""

MAX_TASK_WORK = 5e9
"""The table entries of the longest task, which take a few seconds."""

SECONDS_BETWEEN_STOP_CHECKS = 1.0
"""How often a running task asks the scheduler whether the search was stopped."""

# The fallback of a search that was stopped

FALLBACK_SECONDS = 0.3
"""The time in which to find a fair unit."""

FALLBACK_VALUE_SECONDS = 0.15
"""The time that is then left, at least, to value it."""

FALLBACK_SAMPLE_SIZE = 8
"""The random people whose units are tried."""

FALLBACK_STATES_AT_ONCE = 16
"""Unit variables are fixed in groups with up to this many joint states."""

FALLBACK_COMMON_UNIT_WORK = 5e8
"""The table entries that may be spent on finding the most probable unit."""

# The sampled value of a run that has valued no unit

SAMPLING_SECONDS = 0.2
"""After this time no further batch of people is drawn."""

PEOPLE_TO_CHOOSE_FROM = 1000
"""The size of the sample from which the unit is chosen."""

SCORE_SHRINKAGE = 10
"""A state's mean payoff is shrunk as if this many more people with the overall mean had it."""

PEOPLE_PER_BATCH = 1000
"""The people who are drawn at once, to estimate the unit's value."""

MAX_SAMPLE_BATCHES = 40
"""The most batches. With equal weights, their interval spans at most 1% of the range of the payoffs."""

PROPOSAL_WORK = 30_000_000
"""The table entries that the elimination for a proposal may visit, which take about a tenth of a second."""

PROPOSAL_WORK_OVER_BUCKET = 50
"""A mini-bucket may have the entries that are left of those, divided by this."""

MAX_NODES_TO_ORDER_FOR_SAMPLING = 600
"""More nodes than this are eliminated children first, since a min-fill order would take too long."""

MIN_SAMPLED_OVERLAP = 1e-15
"""Two copies' intervals that overlap by less than this are taken to have no draw in common."""

# Simulating rows

SIMULATION_BATCH_CELLS = 1 << 21
"""The most numbers that one batch of simulated people holds. The rows do not depend on it."""

BYTES_PER_SIMULATED_CELL = 24
"""About what a cell takes while a frame of simulated rows is made, for refusing one that would not fit."""

# Marginal MAP

MAX_TOTAL_WEIGHT_WORK = 4e9
"""The table entries that may be spent on a Markov network's total weight, which take a second or two."""

TOTAL_WEIGHT_GRACE_SECONDS = 0.25
"""The time for that total after a search that was stopped, and at least after any other."""

# The paper's engines

MAX_UNPRUNED_VARIABLES = 2500
"""The unpruned objective model's width is not reported beyond this size, as ordering it can outlast the answer."""

# Valuing given units

MAX_UNITS_WITHOUT_CIRCUIT = 8
"""Up to this many units are valued by a search each, with no attempt to compile."""

COMPILE_ATTEMPT_DIVISOR = 4
"""An attempt to compile may take the time of the searches that it would save, divided by this."""

MIN_ENTRIES_TO_DECIDE_HIDDEN = 1 << 15
"""A circuit over the units alone is used, with no look at hidden causes, if it takes at most this many entries."""

MAX_ENTRIES_PER_ROW = 1 << 17
"""A circuit that decides hidden causes too is not used if each row would take more table entries than this."""

ROW_ENTRIES_PER_DECISION = 500
"""The compiler makes one decision in the time that a row passes over this many table entries."""

ASSUMED_ROW_COUNT = 100_000
"""The number of rows that `score` expects, since it compiles its circuits before it has read the table."""

# The details of a selection

DETAILS_SECONDS = 5.0
"""The time for each detail after a solve that finished sooner than this, and for naming conditions that clash."""

MIN_DETAILS_SECONDS = 0.15
"""The time for each detail after a solve that was stopped, and at least after any other."""

MAX_VARIABLES_COMPARED = 200
"""With more unit variables than this, those that make no difference to a unit's value are not looked for."""

RULE_MIXES_SECONDS = 30
"""The time in which a report may work out the response types under each rule."""

MAX_RULE_MIXES_CELLS = 20_000_000
"""They are left out if the rules expand to more rows times unit variables than this."""

# The circuits of short rules

USE_SPARSE_TABLES = True
"""Whether a circuit may list only the products that are not zero. Tests switch this off."""

MAX_PASS_BYTES = 1 << 30
"""The most memory that one thread's pass over one circuit may take."""

SLOW_PASS_WORK = 1e9
"""Beyond this many multiplications in a pass, at which depth 2 takes about a minute, decisions are tried too."""

MAX_PASS_WORK = 1e12
"""Beyond this many multiplications in a pass, at which depth 2 takes most of a day, tables are not used."""

DECISION_SECONDS_PER_MULTIPLICATION = 5e-9
"""What decisions will save is not known, so they get a tenth of the time that tables would take to show it."""

MAX_DECISION_SECONDS = 30.0
"""The longest attempt to compile by decisions, unless there are no tables and the caller set a time limit."""

MIN_CONDITION_MASS = 2.0**-400
"""A condition rarer than this is scaled up, so that its segments stay within the range of a double."""

MAX_RESCALINGS = 64
"""A condition that is still too rare after this many attempts is refused."""

# Short rules at a limit

STARTUP_GRACE_SECONDS = 0.3
"""The time past the limit in which to compile, and to get as far as a greedy rule."""

MEAN_GRACE_SECONDS = 0.3
"""Failing that, the time in which to find the whole population's value."""

BOUND_SECONDS = 0.05
"""The time of the search for the best unit, whose bound holds for every segment."""

GREEDY_GRACE_SECONDS = 0.5
"""The time in which to grow a greedy rule, after a search with no time limit was stopped."""

MAX_GREEDY_LEAVES = 256
"""A greedy tree gets no further level once it has this many leaves. Deeper ones are not worth the wait."""

DEDUPLICATION_GRACE_SECONDS = 0.3
"""The least time in which to drop the segments that lie within a better one."""

# Segments

SEGMENT_OVERSAMPLING = 4
"""Some segments turn out to lie within a better one, so the search keeps this many times as many as are wanted."""

MAX_SEGMENTS_KEPT = 1 << 40
"""The most segments that the first search is asked to keep."""

# Trees on rows

MAX_TREE_DEPTH = 64
"""The deepest tree that may be asked for."""

MAX_COMBINATIONS_PER_ROW = 64
"""With more combinations of states than this for each row, few rows are likely to be alike, so none are merged."""

# The gain of a policy of any depth. Each of the counts stands for a few tenths of a second.

UNRESTRICTED_SECONDS = 1.0
"""The unrestricted gain is left out if it takes longer than this."""

UNRESTRICTED_GRACE_SECONDS = 0.3
"""It is also left out if it would end this long after the time limit."""

UNRESTRICTED_MAX_UNITS = 1 << 16
"""With up to this many units it may be exact. With more it is estimated from a sample."""

UNRESTRICTED_WORK = 1 << 26
"""The multiplications that may be spent on passes over the circuits of the short rule."""

UNRESTRICTED_SMALL_SAMPLE_WORK = 1 << 31
"""The multiplications that may be spent if the smallest sample needs more."""

UNRESTRICTED_DECISIONS = 1 << 15
"""The decisions that may be spent on a circuit over the units."""

MIN_SAMPLE_SIZE = 1 << 9
"""The people in the smallest sample."""

MAX_SAMPLE_SIZE = 1 << 14
"""The people in the largest sample."""

MAX_SAMPLED_STATES = 1 << 20
"""A sample above the smallest has at most this many people times unit variables."""

PACE_ALLOWANCE = 0.1
"""Valuing units one by one gives up once it is behind schedule by this part of its time."""

# Knapsacks

MAX_KNAPSACK_STEPS = 4000
"""The most items that the 0/1 knapsack considers flipping, before it gives up on a proof."""

MAX_KNAPSACK_STATES = 1 << 21
"""The most packings that it keeps, over all of its steps."""

MAX_FRONT_SIZE = 2000
"""The multiple-choice knapsack thins its Pareto front to at most this many packings."""

# The complete list of rules

FEW_CELLS = 1 << 16
"""This many units are valued one by one, with no look at the circuits' structure and no warning of a wait."""

UNITS_PER_EDGE = 10
"""Reading an edge of a circuit in Python costs about as much as valuing this many units natively."""

MAX_FIRST_BLOCK_CELLS = 1 << 22
"""The variables that matter make a single block if their grid has at most this many cells."""

MAX_BLOCK_CELLS = 1 << 12
"""Otherwise the units are divided until each block has at most this many."""

MAX_CELLS = 1 << 24
"""The most cells that a policy may have."""

BYTES_PER_CELL = 120
"""The memory that is reckoned for each cell."""

BYTES_PER_RULE = 1500
"""The memory that is reckoned for each rule."""

MAX_EDGES_TO_READ = 1 << 19
"""Circuits with more edges than this are not read for the variables that matter."""

MAX_PARTITION_WORK = 1 << 21
"""The most nodes of the value diagrams that may be visited, in all, while dividing the units."""

LIST_DECISIONS = 1 << 21
"""The decisions of a full attempt to compile units that are too many to list, which take about ten seconds."""

SHORT_ATTEMPT_WORK = 1 << 25
"""The decisions times nodes of a short attempt, about a second. A decision costs more in a larger network."""

MIN_SHORT_ATTEMPT_DECISIONS = 1 << 15
"""The fewest decisions of a short attempt."""

SLOW_UNIT_COUNT = 1 << 21
"""Listing more units than this is announced as slow before it starts."""

ROWS_TIMED = 1 << 11
"""Otherwise the wait is predicted from the time that this many cells take."""

LONG_WAIT_SECONDS = 10.0
"""A predicted wait is announced if it is longer than this."""

ROWS_PER_BATCH = 1 << 16
"""The cells that are valued in one call."""

MIN_GAIN_FOR_MORE_RULES = 1e-4
"""Each step away from treating in order of value adds rules, which a smaller part of the gain does not repay."""

CURVE_POINTS = 200
"""The evenly spaced shares at which the gain curve is given."""

# Judging a policy on a model

MAX_JUDGED_UNITS = 1 << 18
"""A flexible policy is judged unit by unit, and its variables may make this many."""

MAX_STRATA = 1 << 16
"""The most strata, over all treated segments, within which a benefit is bounded when no coupling is stated."""

# Influence diagrams

CIRCUIT_CELLS_PER_NODE = 128
"""A circuit fills this many cells of a table in the time that arrays spend on each node of the network."""

MAX_ENTRIES_PER_CELL = 256
"""Arrays are quicker than a circuit while none has more than this many entries for each cell of the table."""

BYTES_PER_ENTRY = 40
"""The memory that is reckoned for each entry of the largest array, of which a few are held at once."""

SMALL_UTILITY_TABLE = 1 << 14
"""A table of this many cases and actions takes about as long as a short search."""

LARGE_UTILITY_TABLE = 1 << 20
"""A table of this many takes about a second with its rules, so a proof by bounds is tried first."""

MAX_TABLE_GROWTH = 16
"""Larger tables may grow by this factor, where seeing inferable actions saves a search."""

FEW_CASES = 8
"""The rules of a decision with at most this many cases are searched quickly."""

MAX_SEARCHED_CASES = 1 << 12
"""The most cases that the decisions of one search may have between them. Each is a unit variable."""

MAX_ENUMERATION_WORK = 2e9
"""The most strategies times table entries that an enumeration may take, a few seconds. It is below 2³¹."""

ENUMERATED_ENTRIES_PER_BATCH = 1 << 20
"""The entries of the arrays in which a batch of strategies is valued."""

MIN_WORK_BEFORE_PROBING = 1e8
"""The table entries of a trial search, some 40 ms. Actions are probed only if it ends with no proof."""

WORK_PER_PROBED_NODE = 2e3
"""The trial gets this much more for each case times each decision times each node, a part of probing's cost."""

MAX_CELLS_BY_DELAY = (1 << 14, 1 << 10)
"""The largest table of a relaxation for probing, with no delay and with one. Longer delays do not repay their time."""

MAX_UPDATED_CELLS = 1 << 12
"""In single policy updating, a decision sees as much as fits in this many cases and actions."""

STRATEGY_FALLBACK_SECONDS = 0.5
"""The time that a stopped attempt may take past its limit for a strategy, and again for a bound."""

MAX_STRATEGY_FALLBACK_SECONDS = 3.0
"""The time for each of those if the attempt was stopped by size, and so has time left."""

DESCRIBED_CELLS_PER_SECOND = 2e6
"""The cases and actions that can be tabulated and put as rules in a second."""

DECISIONS_BETWEEN_CHECKPOINTS = 8
"""While a strategy is described, the past is summed out after this many decisions."""

MAX_CHECKPOINT_STATES = 256
"""That is done only if what the future reads of it has at most this many joint states."""

SHORT_STRATEGY_DEPTH = 3
"""A decision with too many rules to show is summarised by the best tree of this depth."""

# Levers

MAX_COST_LEVELS = 256
"""The most amounts left of a budget that its chain tells apart after any lever. Others are rounded up."""

MAX_SUMS_OF_COSTS = 1 << 14
"""The most sums of later levers' costs that are listed, to find which amounts afford the same choices."""

RANKING_GROWTH = 4
"""If rounding let in choices that cost too much, the ranking is made this many times as long."""
