"""The points at which the rows of a probability table cut the interval [0, 1], in exact arithmetic.

Under the monotone coupling, every row of a table reads one uniform draw through its own cumulative distribution. The
probability of a joint response is then the overlap of intervals, so rounding in a cumulative sum could make an
impossible response possible, or lose a rare one. The sums are therefore kept as integers, and two cuts are merged only
if they differ by no more than the rounding in the table's own entries.
"""

import itertools
import math
import operator
from collections import defaultdict
from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from unitselect._core import _solver
from unitselect._utils import tolerances
from unitselect._utils.limits import Limits
from unitselect._worlds import tuning
from unitselect._worlds.chunks import chunks
from unitselect._worlds.copies import Indices
from unitselect.model import Tensor

_MANTISSA_BITS = 53
# The binary places beyond the first of a table's smallest entry: its own, and more for the scaling of a row.
_SPARE_BITS = 128

# Below this, an entry that was computed as one minus the others has too few digits for the usual comparison of cuts.
_SMALL_ENTRY = 2.0 ** (tolerances.SAME_CUT_BITS - tolerances.REMAINDER_BITS)


class SparseRows(NamedTuple):
    """A matrix in compressed sparse row form: where each row's entries start, their columns, and their values."""

    starts: Indices
    columns: Indices
    values: Tensor


class CutPoints:
    """The partitions of [0, 1] by all the rows of a table.

    Parameters
    ----------
    rows : ndarray
        A distribution in each row.
    run_starts : sequence of int
        The first state of each run of states that counts as one.
    limits : Limits, optional
        For a large table, `LimitError` is raised once their deadline has passed.

    Attributes
    ----------
    cuts : list of int
        The distinct cuts of all rows in fixed point, rising from 0 to 1.
    ranks : ndarray
        Positions in `cuts`. A run's interval in a row goes from ``ranks[row, run]`` to ``ranks[row, run + 1]``.
    """

    def __init__(self, rows: Tensor, run_starts: Sequence[int], limits: Limits | None = None) -> None:
        # Every entry is a whole multiple of the last bit of the smallest, so their sums are exact in fixed point.
        _, least_exponent = math.frexp(rows.min(where=rows > 0, initial=1.0))
        self._one = 1 << (_SPARE_BITS - least_exponent)

        row_keys = [row.tobytes() for row in rows]
        some_row_with = dict(zip(row_keys, range(len(rows)), strict=True))
        number_of = dict(zip(some_row_with, range(len(rows)), strict=False))
        distinct_rows = rows[list(some_row_with.values())]
        cuts_by_row = []
        for start, stop in chunks(len(distinct_rows), rows.shape[1] * tuning.ENTRIES_PER_CUT, limits):
            cuts_by_row += _cumulative_sums(distinct_rows[start:stop], self._one)
        all_cuts, old_ranks = _CutMerger(distinct_rows, cuts_by_row).merge(limits)

        # Cuts that fall inside a run in every row are dropped.
        old_ranks = old_ranks[:, [*run_starts, -1]]
        is_used = np.bincount(old_ranks.ravel()) > 0
        self.cuts = list(itertools.compress(all_cuts, is_used.tolist()))
        new_rank = is_used.cumsum(dtype=np.int64) - 1
        self.ranks: Indices = np.ascontiguousarray(new_rank[old_ranks[[number_of[key] for key in row_keys]]])

        # A float and its residual hold each cut to twice the usual digits, which is enough unless a state is very rare.
        self._rounded = np.empty(len(self.cuts))
        self._residuals = np.empty(len(self.cuts))
        for start, stop in chunks(len(self.cuts), tuning.ENTRIES_PER_CUT, limits):
            cuts = self.cuts[start:stop]
            self._rounded[start:stop] = [cut / self._one for cut in cuts]
            residuals = map(operator.sub, cuts, _to_fixed_point(self._rounded[start:stop], self._one))
            self._residuals[start:stop] = [residual / self._one for residual in residuals]

    def overlaps(self, rows_read: Indices) -> SparseRows:
        """List the joint distribution of some copies. `rows_read` has the row that each reads, in each case."""
        starts, joint_states, widths, narrow = _solver.find_overlaps(
            self.ranks, self._rounded, self._residuals, rows_read, tuning.NARROW_INTERVAL
        )
        for position, low, high in narrow.reshape(-1, 3).tolist():
            widths[position] = (self.cuts[high] - self.cuts[low]) / self._one
        return SparseRows(starts, joint_states, widths)

    def interval_widths(self) -> Tensor:
        """Compute the length of the interval from each cut to the next."""
        return np.array([(high - low) / self._one for low, high in itertools.pairwise(self.cuts)])


def _to_fixed_point(numbers: Tensor, one: int) -> list[int]:
    """Multiply numbers by a power of two that makes them whole, and return them in one flat list."""
    mantissas, exponents = np.frexp(numbers.ravel())
    whole_mantissas = np.ldexp(mantissas, _MANTISSA_BITS).astype(np.int64)
    shifts = exponents + (one.bit_length() - 1 - _MANTISSA_BITS)
    return list(map(operator.lshift, whole_mantissas.tolist(), shifts.tolist()))


def _cumulative_sums(rows: Tensor, one: int) -> list[list[int]]:
    """Compute each row's cuts in fixed point, scaled to run from exactly 0 to exactly 1."""
    entries = _to_fixed_point(rows, one)
    cuts_by_row = []
    for start in range(0, len(entries), rows.shape[1]):
        sums = [0, *itertools.accumulate(entries[start : start + rows.shape[1]])]
        total = sums[-1]
        cuts_by_row.append([partial_sum * one // total for partial_sum in sums])
    return cuts_by_row


class _CutMerger:
    """Finds the cuts that really differ.

    0.1 + 0.2 in one row and 0.3 in another are one cut. Two cuts of the same row never are.
    """

    def __init__(self, rows: Tensor, cuts_by_row: list[list[int]]) -> None:
        self._rows = rows
        self._cuts_by_row = cuts_by_row
        self._one = cuts_by_row[0][-1]
        self._rows_with_cut = defaultdict[int, list[int]](list)

    def merge(self, limits: Limits | None) -> tuple[list[int], Indices]:
        """Return the merged cuts in rising order, and the position among them of each cut of each row."""
        row_chunks = partial(chunks, len(self._rows), self._rows.shape[1] * tuning.ENTRIES_PER_CUT, limits)
        for start, stop in row_chunks():
            for row in range(start, stop):
                for cut in self._cuts_by_row[row]:
                    self._rows_with_cut[cut].append(row)

        cuts = sorted(self._rows_with_cut)
        widest_tolerance = self._one >> tolerances.SAME_CUT_BITS
        merged: list[int] = []
        rank_of: dict[int, int] = {}
        rows_at_last_cut: list[int] = []
        for start, stop in chunks(len(cuts), tuning.ENTRIES_PER_CUT, limits):
            for cut in cuts[start:stop]:
                rows = self._rows_with_cut[cut]
                is_near = merged and cut - merged[-1] <= widest_tolerance and self._are_same(merged[-1], cut)
                if is_near and set(rows).isdisjoint(rows_at_last_cut):
                    rows_at_last_cut = rows_at_last_cut + rows
                else:
                    merged.append(cut)
                    rows_at_last_cut = rows
                rank_of[cut] = len(merged) - 1

        ranks = np.empty((len(self._rows), self._rows.shape[1] + 1), dtype=np.int64)
        for start, stop in row_chunks():
            ranks[start:stop] = [[rank_of[cut] for cut in row] for row in self._cuts_by_row[start:stop]]
        return merged, ranks

    def _are_same(self, low: int, high: int) -> bool:
        """Compare two cuts relative to their distance from the nearer end, so that rare states keep their digits."""
        distance_to_end = min(low, self._one - high)
        if high - low <= distance_to_end >> tolerances.SAME_CUT_BITS:
            return True
        loose_tolerance = min(self._one >> tolerances.REMAINDER_BITS, distance_to_end >> 2)
        return high - low <= loose_tolerance and (self._is_imprecise(low) or self._is_imprecise(high))

    def _is_imprecise(self, cut: int) -> bool:
        """Tell whether, in some row, a remainder lies between a cut and the nearer end of [0, 1]."""
        return any(
            (cut > self._cuts_by_row[row][state]) == (2 * cut < self._one)
            for row in set(self._rows_with_cut[cut])
            for state in _states_that_are_remainders(self._rows[row].tolist())
        )


def _states_that_are_remainders(row: list[float]) -> list[int]:
    """Find the small entries that look to have been computed as one minus the others, and so lack their last digits."""
    states = []
    for state, entry in enumerate(row):
        if not 0 < entry < _SMALL_ENTRY:
            continue
        others = row[:state] + row[state + 1 :]
        remainders = []
        for ordered in (others, others[::-1], sorted(others, reverse=True)):
            remainders.append(1 - sum(ordered))
            remainders.append(reduce(operator.sub, ordered, 1.0))
        if any(math.isclose(entry, remainder, rel_tol=tolerances.CANCELLATION) for remainder in remainders):
            states.append(state)
    return states
