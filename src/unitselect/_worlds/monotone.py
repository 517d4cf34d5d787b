"""The copies of one variable under the monotone coupling.

Their joint distribution is sparse. Given the parents, two copies with k states have at most 2k - 1 joint states. So it
is listed a few cases at a time, where a *case* is a joint state of the parents of all the copies. `absorption` uses
those lists as they are. Where the copies stay in the network, they get tables in one of two exact forms:

- The chain rule gives every copy a table on the earlier copies and on all their parents. That adds no node, but grows
  exponentially with the number of copies.
- The shared draw becomes a node, whose states are the intervals between all the cuts.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from unitselect._utils.errors import LimitError
from unitselect._utils.limits import Limits
from unitselect._worlds import tuning
from unitselect._worlds.chunks import chunks, require_time_for
from unitselect._worlds.copies import Cases, WorldCopy, restrict_table
from unitselect._worlds.cut_points import CutPoints, SparseRows
from unitselect._worlds.network import NetworkBuilder
from unitselect.model import Tensor, Variable

# The details of one answer merge the worlds several times over, so a large table's cuts last as long as its model.
_KEPT_CUT_POINTS = WeakKeyDictionary[Variable, dict[tuple[int, ...], CutPoints]]()


class MonotoneCoupling:
    """Some copies of a variable that share one uniform draw, and have no tables yet.

    Parameters
    ----------
    builder : NetworkBuilder
        The network in which the copies are nodes.
    variable : Variable
        The variable that they are copies of.
    copies : sequence of WorldCopy
        The copies.
    run_starts : sequence of int
        If there are any, each copy has one state for each run of the variable's states, and the runs begin there.
    limits : Limits, optional
        Work on a large table raises `LimitError` once their deadline has passed.
    """

    def __init__(
        self,
        builder: NetworkBuilder,
        variable: Variable,
        copies: Sequence[WorldCopy],
        run_starts: Sequence[int] = (),
        limits: Limits | None = None,
    ) -> None:
        self.copies = copies
        self._builder = builder
        self._variable = variable
        self._run_starts = run_starts or range(len(variable.states))
        self._limits = limits
        self._table = np.add.reduceat(variable.table, self._run_starts, axis=-1)
        self.cases = Cases(builder.cards, self._table, copies)

    @cached_property
    def _cut_points(self) -> CutPoints:
        rows = self._variable.table.reshape(-1, len(self._variable.states))
        if rows.size < tuning.MIN_ENTRIES_TO_KEEP_CUTS:
            return CutPoints(rows, self._run_starts, self._limits)
        kept = _KEPT_CUT_POINTS.setdefault(self._variable, {})
        runs = tuple(self._run_starts)
        if runs not in kept:
            kept[runs] = CutPoints(rows, runs, self._limits)
        return kept[runs]

    @property
    def table_entries(self) -> int:
        """The size of the largest table that `define_copies` would make."""
        return self._entries_with_noise if self._prefers_noise else self._entries_by_chain_rule

    @property
    def most_overlaps(self) -> int:
        """An upper bound on the joint states that the copies can have in one case."""
        return len(self.copies) * int(np.count_nonzero(self._table, axis=-1).max())

    def joint_rows(self, start: int, stop: int) -> SparseRows:
        """List the joint distribution of the copies in a range of the `cases`."""
        return self._cut_points.overlaps(self.cases.rows_read(start, stop))

    def define_copies(self) -> None:
        """Give the copies tables with their joint distribution, or raise `LimitError` if those would be too large."""
        if self.table_entries > tuning.MAX_COUPLING_TABLE:
            raise LimitError(
                f"the monotone coupling of {self._variable.name} needs a table of {self.table_entries:.3g} entries"
            )
        require_time_for(self.table_entries, self._limits)
        if self._prefers_noise:
            self._define_with_shared_noise()
            return
        self._builder.define(self.copies[0].node, *restrict_table(self._table, self.copies[0].parents))
        for count in range(2, len(self.copies) + 1):
            self._define_given_earlier(self.copies[:count])

    def define_copies_apart(self) -> None:
        """Give each copy its own distribution alone, for a caller that will tie them together itself."""
        for copy in self.copies:
            self._builder.define(copy.node, *restrict_table(self._table, copy.parents))

    @property
    def _entries_by_chain_rule(self) -> int:
        return math.prod([self.cases.count] + [len(self._run_starts)] * len(self.copies))

    @property
    def _entries_with_noise(self) -> int:
        return self._table.size * len(self._cut_points.cuts)

    @property
    def _prefers_noise(self) -> bool:
        entries = self._entries_by_chain_rule
        if entries <= tuning.SMALL_JOINT_TABLE:
            return False
        penalty = tuning.SHARED_NOISE_PENALTY if entries <= tuning.MAX_COUPLING_TABLE else 1
        return entries > penalty * self._entries_with_noise

    def _define_given_earlier(self, copies: Sequence[WorldCopy]) -> None:
        """Define the last of some copies by the chain rule."""
        cases = Cases(self._builder.cards, self._table, copies)
        card = len(self._run_starts)
        earlier_states = card ** (len(copies) - 1)
        likeliest_state = self._table.reshape(-1, card).argmax(axis=1)
        conditional = np.zeros((cases.count * earlier_states, card))
        for start, stop in chunks(cases.count, earlier_states * card, self._limits):
            rows_read = cases.rows_read(start, stop)
            starts, joint_states, widths = self._cut_points.overlaps(rows_read)
            entries = joint_states + np.repeat(
                np.arange(stop - start) * earlier_states * card, np.diff(starts)
            )
            totals = np.bincount(entries // card, widths, (stop - start) * earlier_states)
            rows = conditional[start * earlier_states : stop * earlier_states]
            rows.ravel()[entries] = widths / totals[entries // card]
            # Where the earlier states are impossible any distribution will do, and a single state adds least work.
            impossible = np.flatnonzero(totals == 0)
            rows[impossible, likeliest_state[rows_read[impossible // earlier_states, -1]]] = 1
        parents = [*cases.parents, *(copy.node for copy in copies[:-1])]
        self._builder.define(
            copies[-1].node, parents, conditional.reshape(*cases.shape, *[card] * len(copies))
        )

    def _define_with_shared_noise(self) -> None:
        cut_points = self._cut_points
        intervals = np.arange(len(cut_points.cuts) - 1)
        noise = self._builder.add_defined_node((), cut_points.interval_widths())
        response_function: Tensor = np.empty((len(cut_points.ranks), len(intervals), len(self._run_starts)))
        for start, stop in chunks(len(response_function), response_function[0].size, self._limits):
            ranks = cut_points.ranks[start:stop, None, :]
            in_state = (ranks[..., :-1] <= intervals[:, None]) & (intervals[:, None] < ranks[..., 1:])
            response_function[start:stop] = in_state
        response_function = response_function.reshape(*self._table.shape[:-1], len(intervals), -1)
        for copy in self.copies:
            self._builder.define(copy.node, *restrict_table(response_function, (*copy.parents, noise)))
