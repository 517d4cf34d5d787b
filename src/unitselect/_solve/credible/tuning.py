"""The tuning constants of the credible intervals. Work is counted and not timed, so that a run repeats exactly."""

MAX_DRAWS = 1000
"""The most draws from a posterior. An end of a 95% interval then has an error of 0.08 standard deviations."""

MIN_DRAWS = 50
"""The fewest draws, however much work each takes."""

MAX_DRAWN_ENTRIES = 1 << 21
"""The most entries in the tables of one draw. Beyond that, even the fewest draws would be slow."""

POSTERIOR_WORK = 3e8
"""The multiplications that all the draws may take, which is a few tenths of a second's worth."""

WORK_PER_DRAWN_ENTRY = 400
"""The work of drawing one entry of a table, in multiplications."""

WORK_PER_COUPLED_ENTRY = 20_000
"""The further work for each entry, if the answer needs a coupling."""

WORK_PER_COMPILED_ENTRY = 50
"""The work of compiling one entry of a network."""

WORK_PER_SEPARATE_MODEL = 1e7
"""The work that is counted for a draw which is solved as a model of its own."""

MAX_STACK_SIZE = 1 << 20
"""About how many numbers a stack of draws may hold at once."""

MIN_DRAWS_IN_TAIL = 5
"""With fewer draws than this beyond each end of an interval, the ends come from a normal approximation."""

MIN_DRAWN_WEIGHT = 1e-12
"""The people who are added to every cell of a drawn table, so that no unit is impossible in it."""

MAIN_EFFECT_PASSES = 2
"""The passes of iterative proportional fitting over a table's parents. They only centre a weak prior."""

SPLITS = 6
"""The splits into halves on which a choice is made again. Each takes two solves."""
