"""Bounding the share of responders in a model with the graph's solver, which takes the model's tables as exact rates.

Only the variables on the paths from the treatment to the outcome differ between the two worlds. The rest of the model
matters only through the joint distribution of their other causes, so the study has just those causes and the paths.
Each table on a path enters as an experiment in which all its parents were randomised. It therefore counts even for
settings that never occur naturally.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from unitselect._bounds import tuning
from unitselect._bounds.arrays import BoolArray, FloatArray
from unitselect._bounds.graphs.analysis import GraphAnalysis
from unitselect._bounds.graphs.fitting import RefutedError
from unitselect._bounds.graphs.study import CountTable, GraphStudy
from unitselect._bounds.intervals import IntervalArray
from unitselect._bounds.programmes.highs import resetting_highs_threads
from unitselect._utils import tolerances
from unitselect._utils.errors import LimitError
from unitselect._utils.limits import Limits
from unitselect.model import Model
from unitselect.model.grids import joint_states
from unitselect.objective import Benefit, Objective


class ResponderBounds(NamedTuple):
    """The bounds on each segment's share of responders, and whether couplings are known to attain both."""

    share: IntervalArray
    is_sharp: BoolArray


def model_study(
    model: Model, benefit: Benefit, causes: Sequence[str], paths: Sequence[str], unit_count: int
) -> GraphStudy:
    """Make a study of the share of responders, which still lacks the distribution of the `causes`.

    The first `unit_count` of those are the units. The `paths` are in causal order, and leave out the treatment.
    """
    names = [*causes, benefit.treatment[0], *paths]
    number_of = {name: number for number, name in enumerate(names)}
    # With every arrow, the causes may have any joint distribution.
    parents = [*(tuple(range(number)) for number in range(len(causes))), ()]
    tables = []
    for name in paths:
        family = [number_of[member] for member in (*model[name].parents, name)]
        parents.append(tuple(sorted(family[:-1])))
        tables.append(_as_count_table(name, family, model[name].table, randomized=family[:-1]))
    responders = Objective((replace(benefit.terms[0], weight=1.0),))
    variables = tuple(model[name] for name in names)
    return GraphStudy(variables, tuple(parents), (), (), tuple(tables), responders, tuple(range(unit_count)))


@resetting_highs_threads()
def bound_responders(study: GraphStudy, cause_shares: FloatArray, limits: Limits) -> ResponderBounds:
    """Bound the share of responders in each segment. `cause_shares` has an axis for each cause.

    A segment that is impossible, or that the budget of work does not reach, gets the bounds 0 and 1.
    """
    units = joint_states([study.sizes[variable] for variable in study.units])
    result = ResponderBounds(
        IntervalArray(np.zeros(len(units)), np.ones(len(units))), np.zeros(len(units), bool)
    )
    possible = np.flatnonzero(cause_shares.reshape(len(units), -1).any(axis=1))
    causes = _as_count_table("the causes", range(cause_shares.ndim), cause_shares, randomized=())
    try:
        analysis = GraphAnalysis(
            replace(study, tables=(causes, *study.tables)),
            list(map(tuple, units[possible].tolist())),
            alpha=tolerances.SHARE,  # No confidence interval is used.
            limits=limits,
            max_edges=tuning.QUICK_DIAGRAM_EDGES,
            max_work=tuning.WORK_FOR_A_MODEL,
        )
    except (LimitError, RefutedError):
        # A model fits its own tables, so only rounding can refute it.
        return result
    for segment, estimand in zip(possible, analysis.estimands, strict=True):
        bounds = analysis.bounds_of(estimand)
        if bounds and not bounds.rates_were_moved:
            result.share.low[segment] = bounds.low
            result.share.high[segment] = bounds.high
            result.is_sharp[segment] = bounds.is_sharp
    return result


def _as_count_table(
    name: str, variables: Sequence[int], probabilities: FloatArray, *, randomized: Sequence[int]
) -> CountTable:
    """Make a row of each positive entry of an array that has an axis for each variable."""
    states = dict(zip(variables, np.argwhere(probabilities > 0).T, strict=True))
    people = np.ravel(probabilities)
    return CountTable(name, states, people[people > 0], frozenset(randomized))
