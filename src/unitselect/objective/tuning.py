"""The tuning constants of the objective language."""

MAX_NESTING = 100
"""The deepest nesting of counterfactuals, which keeps every recursion over them within Python's limit."""

ERROR_CONTEXT = 60
"""The characters on each side of a syntax error that its message shows."""

MAX_LEVER_COST = 1e150
"""The largest cost of a lever, so that no sum of them overflows."""

MAX_DEPENDENCES_NAMED = 4
"""The most pairs of variables that a caution about the graph lists."""
