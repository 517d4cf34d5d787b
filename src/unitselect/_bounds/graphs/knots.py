"""Reducing a column of many numbers to a variable with a few states, which has the same mean in every world.

The states are *knots*. A person whose value y lies between the knots a and b counts as (b − y)/(b − a) of a person at
a, and as the rest of one at b, which keeps their mean at y. That is the table of a variable which is drawn from the
true one by noise of its own, and so has the same place in the graph. Bounds on its mean therefore hold for the true
mean, and they are the same point if the data identify that.
"""

from dataclasses import replace

import numpy as np

from unitselect._bounds import tuning
from unitselect._bounds.arrays import FloatArray
from unitselect._bounds.graphs.study import CountTable
from unitselect.model.grids import ANY


def choose_knots(values: FloatArray, people: FloatArray) -> FloatArray:
    """Choose knots among the rising `values`, each of which is had by some `people`.

    Sharing a person between two knots adds the variance (y − a)(b − y). Starting from the two ends, each new knot goes
    at the mean of the interval in which the most variance is added.
    """

    def added_variance(start: int, end: int) -> float:
        inside = values[start:end]
        return float(people[start:end] @ ((inside - values[start]) * (values[end] - inside)))

    last = len(values) - 1
    variances = {(0, last): added_variance(0, last)}
    while len(variances) < tuning.KNOT_COUNT - 1 and max(variances.values()) > 0:
        start, end = max(variances, key=variances.__getitem__)
        del variances[start, end]
        mean = np.average(values[start + 1 : end], weights=people[start + 1 : end])
        middle = int(np.clip(np.searchsorted(values, mean), start + 1, end - 1))
        variances[start, middle] = added_variance(start, middle)
        variances[middle, end] = added_variance(middle, end)
    return np.asarray(values[np.unique(list(variances))])


def share_between_knots(
    table: CountTable, variable: int, values: FloatArray, knots: FloatArray
) -> CountTable:
    """Split each row between two knots, so that the variable's states index the `knots` and not the `values`."""
    if variable not in table.states:
        return table
    codes = table.states[variable]
    positions = np.where(codes == ANY, ANY, np.interp(values, knots, np.arange(len(knots)))[codes])
    below = positions.astype(np.intp)
    people = np.concatenate([1 - (positions - below), positions - below]) * np.tile(table.people, 2)
    states = {other: np.tile(codes, 2) for other, codes in table.states.items()}
    states[variable] = np.concatenate([below, below + 1])
    occupied = people > 0
    return replace(
        table, states={other: codes[occupied] for other, codes in states.items()}, people=people[occupied]
    )
