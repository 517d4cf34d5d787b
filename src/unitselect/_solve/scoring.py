"""Answering `score`: the objective's value for each row of a table, a batch at a time."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unitselect._solve import tuning
from unitselect._solve.rules.population import Population
from unitselect._solve.units.row_valuer import RowValuer
from unitselect._tables.columns.batch_encoding import encoded_batches
from unitselect._tables.columns.column import Column
from unitselect._tables.columns.state_matching import UNKNOWN, StateMatcher, report_unknown_values
from unitselect._tables.columns.traits import Trait
from unitselect._tables.io import Batch, Table
from unitselect._utils.limits import Limits
from unitselect._utils.notices import warn
from unitselect.model import Model, Tensor
from unitselect.model.grids import ANY
from unitselect.model.posterior import posterior_of
from unitselect.objective import Objective
from unitselect.objective.scope import QuestionScope


@dataclass(frozen=True)
class ScoreSummary:
    """What `score` wrote to a file.

    Attributes
    ----------
    rows : int
        The number of rows.
    positive : int
        The number of rows whose value is above zero.
    empty : int
        The number of rows that have no value.
    assumptions : tuple of str
        What the values rest on.
    """

    rows: int
    positive: int
    empty: int
    assumptions: tuple[str, ...]


class _SegmentValuer:
    """The values of rows as segments, for a model with a regression.

    A circuit that decides all of its causes first would be huge. That of a `Population` follows its running sum.
    """

    def __init__(
        self, model: Model, objective: Objective, units: Sequence[str], coupling: str | None, limits: Limits
    ) -> None:
        self._population = Population(model, objective, units, coupling, limits)
        self._limits = limits
        self.assumptions = self._population.assumptions

    def values(self, rows: NDArray[np.int32]) -> Tensor:
        paths = self._population.space.paths_of_units(rows)
        return self._population.evaluate_paths(paths, self._limits).values


class RowScorer:
    """An objective that has been compiled to score a table, with counts of the rows that it has scored."""

    def __init__(
        self, model: Model, objective: Objective, units: Sequence[str], coupling: str | None, limits: Limits
    ) -> None:
        posterior = posterior_of(model)
        self._valuer: RowValuer | _SegmentValuer
        if posterior and not QuestionScope(model, [objective], units).used.isdisjoint(posterior.regressions):
            self._valuer = _SegmentValuer(model, objective, units, coupling, limits)
        else:
            self._valuer = RowValuer(model, objective, units, coupling, limits, tuning.ASSUMED_ROW_COUNT)
        self._state_matchers = [StateMatcher(Trait.of(model[name])) for name in units]
        self._limits = limits
        self._row_count = 0
        self._positive_count = 0
        self._empty_count = 0
        self._impossible_count = 0

    def score_batches(self, table: Table) -> Iterator[tuple[Batch, list[Tensor]]]:
        """Yield each batch of a table with its one new column, and at the end warn of rows that got no value."""
        scales = {matcher.trait.name: matcher.trait.scale for matcher in self._state_matchers}
        # This is for its error, if a column is missing.
        table.positions(list(scales))
        for batch, columns in encoded_batches(table, scales):
            yield batch, [self._score(columns, len(batch.places))]

        if self._row_count:
            report_unknown_values(self._state_matchers)
        else:
            warn(f"{table.name} has no rows below its header")
        if self._impossible_count:
            warn(f"{self._impossible_count:,} row(s) are impossible in the model, and got no value")

    def summary(self) -> ScoreSummary:
        """Summarise the rows that have been scored."""
        return ScoreSummary(
            self._row_count, self._positive_count, self._empty_count, self._valuer.assumptions
        )

    def _score(self, columns: Mapping[str, Column], row_count: int) -> Tensor:
        self._limits.check_time()
        states = np.empty((len(self._state_matchers), row_count), dtype=np.int32)
        for position, matcher in enumerate(self._state_matchers):
            column = columns[matcher.trait.name]
            states[position] = matcher.match(column).states[column.codes]
        has_unknown_state = (states == UNKNOWN).any(axis=0)
        # An unknown state is valued as a blank, and its row's value is then thrown away.
        values = self._valuer.values(np.ascontiguousarray(np.maximum(states, ANY).T))
        values[has_unknown_state] = math.nan

        is_empty = np.isnan(values)
        self._row_count += len(values)
        self._positive_count += int(np.count_nonzero(values > 0))
        self._empty_count += int(np.count_nonzero(is_empty))
        self._impossible_count += int(np.count_nonzero(is_empty & ~has_unknown_state))
        return values
