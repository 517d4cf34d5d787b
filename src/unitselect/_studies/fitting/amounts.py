"""The amounts that the states of a numeric column stand for.

A bin stands for the mean of the amounts in it. A cause may also shift amounts within a bin, and one mean for each bin
would hide that part of its effect. So each row of the table has means of its own, shrunk as its probabilities are:

    m(x, u) = (sum of the amounts with x and u + s m(x)) / (n(x, u) + s)

The posterior of a mean is taken to be normal, with the bin's variance over the people that it rests on.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from unitselect._studies.fitting.cases import Cases
from unitselect._utils.names import state_as_number
from unitselect.model import Tensor


class Amounts(NamedTuple):
    """The `means` of a variable's states, any `row_means`, and the standard `errors` of the finer of the two."""

    means: tuple[float, ...]
    row_means: Tensor | None
    errors: Tensor


def estimate_amounts(
    rows: Cases, name: str, causes: Sequence[str], moments: tuple[Tensor, Tensor], smoothing: float
) -> Amounts | None:
    """Estimate a variable's amounts, or give None if its states are not amounts, or are plain numbers.

    `moments` are the mean and the variance of the column in each of the `rows`. With `causes`, there are row means,
    which have an axis of length 1 for each cause that is never known.
    """
    variable = rows.variables[name]
    amounts, variances = moments
    are_plain_numbers = all(state_as_number(label) is not None for label in variable.labels)
    if are_plain_numbers or not np.isfinite(amounts[rows.are_known([name])]).all():
        return None
    people = rows.tabulate([name])
    means = rows.tabulate([name], amounts) / np.maximum(people, 1)
    if not variable.cuts:
        return Amounts(tuple(means.tolist()), None, np.zeros(len(means))) if people.all() else None

    # A bin with nobody stands for its middle, or for its only edge.
    edges = np.array([variable.cuts[0], *variable.cuts, variable.cuts[-1]])
    means = np.where(people > 0, means, edges[:-1] / 2 + edges[1:] / 2)
    residuals = amounts - means[rows.states[name]]
    bin_variances = rows.tabulate([name], variances + residuals**2) / np.maximum(people - 1, 1)
    known_causes = [cause for cause in causes if rows.are_known([cause]).any()]
    if not known_causes:
        return Amounts(tuple(means.tolist()), None, np.sqrt(bin_variances / np.maximum(people, 1)))

    members = [*known_causes, name]
    shape = [rows.cardinality(member) if member in members else 1 for member in (*causes, name)]
    weights = np.maximum(rows.tabulate(members) + smoothing, 1).reshape(shape)
    row_means = means + rows.tabulate(members, residuals).reshape(shape) / weights
    row_means = np.broadcast_to(row_means, rows.shape([*causes, name]))
    return Amounts(tuple(means.tolist()), row_means, np.sqrt(bin_variances / weights))
