"""Counting a trial, and any observational data, by segment, arm and outcome."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from unitselect._bounds.arrays import BoolArray, FloatArray, IndexArray
from unitselect._bounds.closed_form.tian_pearl import (
    CONTROL_FAILURE,
    CONTROL_SUCCESS,
    TREATED_FAILURE,
    TREATED_SUCCESS,
)
from unitselect._bounds.inputs import default_bins, describe_dropped
from unitselect._studies.design.labels import NO_ARM, OTHER_ARM, match_arms, match_successes
from unitselect._tables.columns.bins import Cuts, scale_from_labels
from unitselect._tables.columns.categories import DiscreteVariable, categorise
from unitselect._tables.columns.row_counting import FrequencyTable
from unitselect._tables.columns.scales import NUMBER_SCALE
from unitselect._tables.columns.traits import Trait
from unitselect._tables.io import cells
from unitselect._utils.errors import DataError
from unitselect.model.grids import row_keys
from unitselect.objective import Benefit

_CONTROL_ARM = 0
_TREATED_ARM = 1

# While counting, two more rows follow the four cells: the successes and the failures of any other arm.
_OTHER_SUCCESS = 4
_COUNTED_ROWS = 6


@dataclass(frozen=True)
class JointCounts:
    """The people of one table, with a column for each segment.

    Attributes
    ----------
    cells
        A row for each of (x,y), (x,y'), (x',y) and (x',y').
    total
        All the people, including those with any other treatment.
    """

    cells: FloatArray
    total: FloatArray

    @property
    def treated(self) -> FloatArray:
        """The size of the treated arm."""
        return np.asarray(self.cells[TREATED_SUCCESS] + self.cells[TREATED_FAILURE])

    @property
    def control(self) -> FloatArray:
        """The size of the control arm."""
        return np.asarray(self.cells[CONTROL_SUCCESS] + self.cells[CONTROL_FAILURE])

    def only_in(self, kept: BoolArray) -> "JointCounts":
        """Return the counts with nobody in the segments that are not `kept`."""
        return JointCounts(self.cells * kept, self.total * kept)


@dataclass(frozen=True)
class CountedTrial:
    """A trial and any observational data, reduced to counts.

    Attributes
    ----------
    benefit
        The benefit, in the data's own spellings.
    units
        The states of each segment.
    trial, observational
        The counts.
    other_arms
        The arms of the trial that the benefit does not compare.
    traits
        How the treatment, the outcome and each unit variable were read.
    blank_outcome
        What the user said that a blank outcome means.
    dropped
        What is assumed of the people who were dropped for a blank, in words.
    """

    benefit: Benefit
    units: list[dict[str, str]]
    trial: JointCounts
    observational: JointCounts | None
    other_arms: tuple[str, ...]
    traits: Mapping[str, Trait]
    blank_outcome: str | None
    dropped: tuple[str, ...]


def count_by_segment(
    samples: Sequence[FrequencyTable],
    benefit: Benefit,
    units: Sequence[str],
    *,
    bins: Mapping[str, int | Cuts],
    match_case: bool,
    blank_outcome: str | None,
) -> CountedTrial:
    """Count the trial, which is the first sample, and the observational data if there is a second."""
    trial = samples[0]

    def encode(name: str, weights: FloatArray, cuts: int | Cuts) -> DiscreteVariable:
        return categorise([sample.columns[name] for sample in samples], weights, cuts, match_case=match_case)

    treatment = encode(benefit.treatment[0], trial.weights, bins.get(benefit.treatment[0], 0))
    outcome = encode(benefit.outcome[0], trial.weights, bins.get(benefit.outcome[0], 0))
    arm_labels, arm_of_label = _find_arms(treatment, trial.weights, benefit)
    is_blank = [cells.is_missing(label) for label in outcome.labels]
    successes, success_of_label = match_successes(
        outcome.name, outcome.labels, is_blank, benefit.outcome[1], blank_outcome
    )

    # Each of these lists has an array for each sample.
    arms = [arm_of_label[codes] for codes in treatment.codes]
    outcomes = [success_of_label[codes] for codes in outcome.codes]
    weights = [
        sample.weights_without((arm == NO_ARM) | np.isnan(success), f"{treatment.name} or {outcome.name}")
        for sample, arm, success in zip(samples, arms, outcomes, strict=True)
    ]
    dropped: tuple[str, ...] = ()
    for sample, people, row_arms, success in zip(samples, weights, arms, outcomes, strict=True):
        blanks = {treatment.name: row_arms == NO_ARM, outcome.name: np.isnan(success)}
        lacking = [name for name, rows in blanks.items() if sample.weights @ rows]
        dropped += describe_dropped(sample, people, lacking, like="the others in their segment")
    for arm, label in enumerate(arm_labels):
        if not weights[0][arms[0] == arm].any():
            raise DataError(f"the trial has no complete row with {treatment.name}={label}")
    all_bins = {
        **bins,
        **default_bins([trial.columns[name] for name in units if name not in bins], weights[0]),
    }
    unit_variables = [encode(name, weights[0], all_bins.get(name, 0)) for name in units]
    segments, memberships = _find_segments(unit_variables, weights)
    counts = [
        _count_cells(*arrays, segment_count=len(segments))
        for arrays in zip(arms, outcomes, weights, memberships, strict=True)
    ]

    control_label, treated_label = arm_labels
    observational = counts[1] if len(counts) > 1 else None
    if observational is not None and not observational.cells.any():
        raise DataError(
            f"nobody in {samples[1].name} has {treatment.name}={treated_label} or {control_label}"
        )
    other_codes = np.unique(treatment.codes[0][(weights[0] > 0) & (arms[0] == OTHER_ARM)])
    return CountedTrial(
        benefit=replace(
            benefit,
            treatment=(treatment.name, treated_label),
            control=control_label,
            outcome=(outcome.name, successes[0] if len(successes) == 1 else successes),
        ),
        units=segments,
        trial=counts[0],
        observational=observational,
        other_arms=tuple(treatment.labels[code] for code in other_codes),
        traits={variable.name: _trait_of(variable) for variable in (treatment, outcome, *unit_variables)},
        blank_outcome=blank_outcome,
        dropped=dropped,
    )


def _find_arms(
    treatment: DiscreteVariable, weights: FloatArray, benefit: Benefit
) -> tuple[tuple[str, ...], IndexArray]:
    """Find the control and the treatment among the labels that the trial has. Also return the arm of every label."""
    in_trial = np.unique(treatment.codes[0][weights > 0])
    is_blank = np.array([cells.is_missing(label) for label in treatment.labels])
    labels = [treatment.labels[code] for code in in_trial]
    arm_labels, arms_in_trial = match_arms(
        treatment.name, labels, is_blank[in_trial].tolist(), [benefit.treatment[1]], benefit.control
    )
    arm_of_a_blank = NO_ARM if arm_labels[_CONTROL_ARM] else _CONTROL_ARM
    arm_of_label = np.where(is_blank, arm_of_a_blank, OTHER_ARM)
    arm_of_label[in_trial] = arms_in_trial
    return arm_labels, arm_of_label


def _find_segments(
    variables: Sequence[DiscreteVariable], weights: Sequence[FloatArray]
) -> tuple[list[dict[str, str]], list[IndexArray]]:
    """List the segments that have anyone in them, and for each sample, the segment of each row that has weight."""
    has_weight = np.concatenate(weights) > 0
    columns = [np.concatenate(variable.codes)[has_weight] for variable in variables]
    keys = row_keys(columns, (len(variable.labels) for variable in variables), int(has_weight.sum()))
    _, first_rows, segment_of_row = np.unique(keys, return_index=True, return_inverse=True)
    segments = [
        {
            variable.name: variable.labels[codes[row]]
            for variable, codes in zip(variables, columns, strict=True)
        }
        for row in first_rows
    ]
    sample_ends = np.cumsum([np.count_nonzero(people) for people in weights[:-1]], dtype=np.intp)
    return segments, np.split(segment_of_row, sample_ends)


def _count_cells(
    arms: IndexArray,
    outcomes: FloatArray,
    weights: FloatArray,
    segment_of_row: IndexArray,
    *,
    segment_count: int,
) -> JointCounts:
    # Each arm's row of failures follows its row of successes.
    rows = np.select(
        [arms == _TREATED_ARM, arms == _CONTROL_ARM], [TREATED_SUCCESS, CONTROL_SUCCESS], _OTHER_SUCCESS
    )
    rows += outcomes != 1
    has_weight = weights > 0
    keys = rows[has_weight] * segment_count + segment_of_row
    counts = np.bincount(keys, weights[has_weight], _COUNTED_ROWS * segment_count).reshape(_COUNTED_ROWS, -1)
    return JointCounts(counts[:_OTHER_SUCCESS].astype(np.float64), counts.sum(axis=0))


def _trait_of(variable: DiscreteVariable) -> Trait:
    scale = scale_from_labels(variable.labels) if variable.cuts else NUMBER_SCALE
    return Trait(variable.name, variable.labels, variable.cuts, scale)
