"""The best levers to pull on a causal model, found by the solver of units.

`switches` rewrites the model so that a choice of levers is a unit, and `budgets` adds the variables that rule out the
choices which cost too much. `ranking` puts that problem to an engine, until the ties are broken by cost.
"""
