"""Partial identification: the range of values that an objective can have, when no single model is implied.

`bounds` has three cases, each with an entry module here:

- `on_trial` bounds a benefit in a randomised trial, and `on_model` in a model with noisy tables. Both use the formulas
  of Tian and Pearl, in `closed_form`. A small model also goes to the solver for graphs.
- `under_graph` bounds any objective under a causal graph. `graphs` turns that into polynomial programmes, and
  `programmes` solves them.

Bounds from data then pass through `design_checks`, which widens their confidence intervals if the table's other columns
cast doubt on the stated design. `inputs`, `intervals`, `arrays` and `tuning` serve all of these.
"""
