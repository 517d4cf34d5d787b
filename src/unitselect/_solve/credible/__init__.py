"""Credible intervals for the answers on a fitted model.

`tables` draws the model's tables from their posterior, and `stacks` values an answer under many such draws at once.
`intervals` turns those values into an interval, which allows for a choice that was made on the same data. `answers`
does that for each kind of result.
"""
