"""The tuning constants of the model."""

MAX_MECHANISM_ROWS = 1 << 22
"""The most rows that `ModelBuilder.equation` tabulates, since it calls a Python function for each."""

MAX_SMALL_TABLE = 16
"""A table with up to this many entries is checked without NumPy, which is quicker for so few."""

MAX_VARIABLES_SHOWN = 200
"""The most variables that a notebook shows of a model."""

MAX_INDEPENDENCE_CELLS = 1 << 20
"""The most cells in a table whose independence is tested. A larger one is too thin to show anything."""

MAX_UTILITY = 1e150
"""The largest size of a utility. The solvers add and multiply utilities, and must not overflow."""

REGRESSION_STEPS = 256
"""The steps from the lowest sum of a regression's weights to the highest. Its tables grow as the square of this."""
