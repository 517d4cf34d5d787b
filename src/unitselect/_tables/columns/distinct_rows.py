"""A streaming group-by: equal rows are held once, with the sums of their counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from unitselect._tables.columns.dictionary_column import DictionaryColumn, concatenate_batches
from unitselect._tables.io.arrays import as_numpy
from unitselect.model.grids import row_keys


@dataclass(frozen=True)
class CountedRows:
    """Some rows, each with counts that add up when equal rows are merged.

    Attributes
    ----------
    columns
        The columns by which rows are compared.
    totals
        A matrix of shape (counts, rows). The first count is the number of the source's rows that each row stands for.
    moments
        For some columns, a matrix of shape (2, rows): the mean and the variance of the amounts behind each row. They
        are weighted by the second count, which is of people.
    """

    columns: Sequence[DictionaryColumn]
    totals: NDArray[np.float64]
    moments: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)

    def __len__(self) -> int:
        return int(self.totals.shape[1])

    def deduplicate(self) -> "CountedRows":
        """Merge equal rows. They stay in the order of their first appearances, and keep the places of those."""
        keys = row_keys(
            (column.codes for column in self.columns),
            (len(column.distinct) for column in self.columns),
            len(self),
        )
        arrow_keys = pa.Array.from_buffers(pa.int64(), len(keys), [None, pa.py_buffer(keys)])
        groups = as_numpy(pc.dictionary_encode(arrow_keys).indices, np.int32)
        # Arrow numbers the groups as it meets them, so a group first appears where the running maximum rises.
        first_rows = np.flatnonzero(np.diff(np.maximum.accumulate(groups), prepend=-1))
        places = self.columns[0].places[first_rows]
        return CountedRows(
            [replace(column, codes=column.codes[first_rows], places=places) for column in self.columns],
            np.array([np.bincount(groups, counts) for counts in self.totals], dtype=np.float64),
            {
                name: _pool_moments(moments, self.totals[1], groups, first_rows)
                for name, moments in self.moments.items()
            },
        )


def _pool_moments(
    moments: NDArray[np.float64],
    people: NDArray[np.float64],
    groups: NDArray[np.int32],
    first_rows: NDArray[np.intp],
) -> NDArray[np.float64]:
    """Pool the means and the variances of the rows in each group, by the law of total variance.

    Only deviations within a group are summed, since raw sums of squares cancel when the amounts have a large offset.
    """
    means, variances = moments
    shares = people / np.maximum(np.bincount(groups, people), 1)[groups]
    origins = means[first_rows]
    with np.errstate(over="ignore", invalid="ignore"):
        pooled_means = origins + np.bincount(groups, shares * (means - origins[groups]))
        squares = variances + (means - pooled_means[groups]) ** 2
        return np.array([pooled_means, np.bincount(groups, shares * squares)])


class DistinctRowCounter:
    """An accumulator of batches, which holds each distinct row about once. It is false while it is empty.

    Each batch is deduplicated as it comes. The batches are merged with one another only when the rows held have
    doubled since the last merge. So the total work is linear in the rows added, and the memory in the distinct rows.

    Attributes
    ----------
    distinct_count
        The number of distinct rows at the last merge.
    """

    def __init__(self) -> None:
        self._parts: list[CountedRows] = []
        self.distinct_count = 0

    def __bool__(self) -> bool:
        return bool(self._parts)

    def add(self, rows: CountedRows) -> None:
        """Add a batch."""
        self._parts.append(rows.deduplicate())
        if sum(map(len, self._parts)) >= 2 * self.distinct_count:
            self._merge()

    def take(self) -> CountedRows:
        """Return the distinct rows of all that was added, and become empty."""
        self._merge()
        self.distinct_count = 0
        return self._parts.pop()

    def _merge(self) -> None:
        if len(self._parts) > 1:
            columns = concatenate_batches([part.columns for part in self._parts])
            totals = np.hstack([part.totals for part in self._parts])
            moments = {
                name: np.hstack([part.moments[name] for part in self._parts])
                for name in self._parts[0].moments
            }
            self._parts = [CountedRows(columns, totals, moments).deduplicate()]
        self.distinct_count = len(self._parts[0])
