"""Answering `score`: the objective's value for each row of a table, a batch at a time."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from unitselect._solve import tuning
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
from unitselect.objective import Objective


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


def _in_order_of_steps(model: Model, units: Sequence[str]) -> list[str]:
    """Sort some units as the auxiliary steps of the mechanisms first read them.

    The compiler breaks ties in this order, and a chain of steps stays small only if its inputs are decided in turn.
    """
    first_reads = dict.fromkeys(
        parent for name in model.order if model[name].auxiliary for parent in model[name].parents
    )
    positions = {name: position for position, name in enumerate(first_reads)}
    return sorted(units, key=lambda name: positions.get(name, -1))


class RowScorer:
    """An objective that has been compiled to score a table, with counts of the rows that it has scored."""

    def __init__(
        self, model: Model, objective: Objective, units: Sequence[str], coupling: str | None, limits: Limits
    ) -> None:
        units = _in_order_of_steps(model, units)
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
