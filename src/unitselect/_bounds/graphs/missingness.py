"""Deciding which blanks the graph accounts for, as a missingness graph does (Mohan and Pearl, 2021).

An *indicator* of a variable V is another variable with a state in which V is never recorded. Dropping the rows that
lack V would condition on the indicator, whose causes the graph states and may include V itself. So if such states hold
most of V's blanks, V is *partly observed*: its rows are kept, and `rates` measures V only in the strata that record it.
In the others V may have any distribution that the graph allows. A row with any other blank is dropped.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from unitselect._bounds import tuning
from unitselect._bounds.arrays import BoolArray, FloatArray
from unitselect._bounds.inputs import describe_dropped
from unitselect._tables.columns.categories import categorise
from unitselect._tables.columns.row_counting import BinningPlan, FrequencyTable
from unitselect._utils.names import listing
from unitselect._utils.notices import silence_warnings


class Missingness(NamedTuple):
    """What becomes of the blanks of one sample.

    Attributes
    ----------
    weights
        The people in each row, or 0 if the row is dropped.
    blanks
        For each partly observed variable, the rows that lack it. An indicator comes before what it indicates.
    indicators
        The indicators of those variables.
    assumptions
        What is assumed of the people with blanks, in words.
    """

    weights: FloatArray
    blanks: Mapping[str, BoolArray]
    indicators: frozenset[str]
    assumptions: tuple[str, ...]

    def recorded_weights(self, name: str) -> FloatArray:
        """Return the weights, with zeros also for the rows that lack one variable."""
        return np.where(self.blanks.get(name, False), 0.0, self.weights)


def find_missingness(
    sample: FrequencyTable,
    binning: BinningPlan,
    *,
    always_dropped: Collection[str],
    averaged: Collection[str],
    match_case: bool,
) -> Missingness:
    """Find the partly observed variables of a sample, and drop the rows that lack any other.

    An `averaged` variable is no indicator, since each of its many values may belong to one person.
    """
    is_blank = {name: sample.missing_rows(name) for name in sample.columns}
    lacking = {name: sample.weights @ rows for name, rows in is_blank.items()}
    # For each partly observed variable and each of its indicators, the rows in which that rules out a record.
    ruled_out: dict[str, dict[str, BoolArray]] = {}
    for name in sorted(lacking, key=lacking.__getitem__):
        if name in always_dropped or not lacking[name]:
            continue
        recorded = np.where(is_blank[name], 0.0, sample.weights)
        by_indicator = {
            other: _in_states_without(recorded, sample, other, binning, match_case) & ~is_blank[other]
            for other in sample.columns
            if lacking[other] < lacking[name] and other not in averaged
        }
        by_indicator = {other: rows for other, rows in by_indicator.items() if sample.weights @ rows}
        if _people_in_any(by_indicator, sample.weights) > tuning.MIN_SHARE_OF_BLANKS * lacking[name]:
            ruled_out[name] = by_indicator

    required = {name: column for name, column in sample.columns.items() if name not in ruled_out}
    weights = replace(sample, columns=required).complete_case_weights()
    for name in ruled_out:
        # This refuses a variable that no row has.
        if not weights @ ~is_blank[name]:
            sample.complete_case_weights()
    assumptions = describe_dropped(
        sample, weights, [name for name in required if lacking[name]], like="the others in every way"
    )
    blanks = {name: is_blank[name] for name in ruled_out if weights @ is_blank[name]}
    for name, rows in blanks.items():
        assumptions += _describe_kept(sample.name, name, ruled_out[name], weights * rows)
    indicators = frozenset(other for name in blanks for other in ruled_out[name])
    return Missingness(weights, blanks, indicators, assumptions)


def _in_states_without(
    people: FloatArray, sample: FrequencyTable, name: str, binning: BinningPlan, match_case: bool
) -> BoolArray:
    """Mark the rows in which a variable has a state that none of some `people` have."""
    column = sample.columns[name]
    # The column is encoded again later, which warns of anything odd.
    with silence_warnings():
        (codes,) = categorise([column], sample.weights, binning.bins_for(column), match_case=match_case).codes
    return np.asarray(np.bincount(codes, people)[codes] == 0)


def _people_in_any(row_sets: Mapping[str, BoolArray], people: FloatArray) -> float:
    return float(np.sum(people * np.any(list(row_sets.values()), axis=0)))


def _describe_kept(
    table: str, name: str, ruled_out: Mapping[str, BoolArray], lacking: FloatArray
) -> tuple[str, ...]:
    explained = _people_in_any(ruled_out, lacking)
    sentence = (
        f"In {table}, {name} is never recorded in some states of {listing(ruled_out)}. The people in those "
        f"({explained:,.0f}) were kept, and may have any {name} that the graph allows."
    )
    if others := round(lacking.sum() - explained):
        sentence += (
            f" The others who lack {name} ({others:,}) are assumed to be like those who have it and are the same "
            "in the recorded variables."
        )
    return (sentence,)
