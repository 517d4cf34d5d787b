"""Expectations of a variable whose amounts differ from one row of its table to another.

A cause may shift an amount within its bins, so a fitted model has a mean for each bin in each row. An auxiliary child
carries those means: it is either the lowest or the highest of them all, with the probabilities that give each row its
mean. An expectation of the variable is then an ordinary one of that child.
"""

from dataclasses import replace

import numpy as np

from unitselect._utils.names import unused_name
from unitselect.model import Model, Variable
from unitselect.objective import Event, Mean, Objective


def with_amount_variables(model: Model, objective: Objective) -> tuple[Model, Objective]:
    """Restate a resolved objective so that no expectation needs `row_means`. Most questions come back as they are."""
    averaged = {mean.subject.variable for term in objective.terms for mean in term.means}
    carriers = {name: _carrier(model, name) for name in sorted(averaged) if model[name].row_means is not None}
    if not carriers:
        return model, objective
    extended = Model([*model.variables, *carriers.values()], coupling=model.coupling)

    def restate(event: Event) -> Event:
        name = event.subject.variable
        if not isinstance(event, Mean) or name not in carriers or name in dict(event.subject.interventions):
            return event
        return Mean(replace(event.subject, variable=carriers[name].name)).resolve(extended)

    terms = tuple(replace(term, events=tuple(map(restate, term.events))) for term in objective.terms)
    return extended, Objective(terms, objective.constant)


def _carrier(model: Model, name: str) -> Variable:
    variable = model[name]
    row_means = np.asarray(variable.row_means)
    lowest = float(row_means.min())
    highest = float(row_means.max())
    is_highest = (row_means - lowest) / (highest - lowest or 1.0)
    return Variable(
        unused_name(f"{name}__amount", model),
        ("lowest", "highest"),
        (*variable.parents, name),
        np.stack([1 - is_highest, is_highest], axis=-1),
        auxiliary=True,
        means=(lowest, highest),
    )
