"""The k best units, from a search that finds one at a time.

This is the method of Lawler (1972). Once the best unit of a set is known, the rest of the set divides into one subset
for each unit variable: the units in which that variable is the first to differ from the best. The next best unit is the
best of one of these. Lawler solves every subset at once. Here a subset inherits its parent's value as an upper bound,
and is searched only when that bound is the highest in the queue, and only for units that beat the k-th best so far.

The invariant is that every unit which may belong in the ranking has been found, or lies in a subset that is in the
queue or is being worked on. With n unit variables it takes at most about k · n searches.
"""

import heapq
import itertools
from collections import Counter
from dataclasses import dataclass, replace

from unitselect._solve.units.problems import Ranking
from unitselect._solve.units.search import AllowedStates, Incumbent, NodeKey, SearchFunction, SearchJob
from unitselect._utils.errors import LimitError, limit_of
from unitselect._utils.limits import Limits, Progress
from unitselect.circuit.native import WIDE_INFINITY, Wide


@dataclass(frozen=True)
class _UnitSubset:
    """The units of a parent set that first differ from its best unit at one position.

    Attributes
    ----------
    bound : Wide
        An upper bound on the values of its units.
    parent : mapping
        The states that the parent set allows.
    excluded : tuple of int
        The parent's best unit. If it is empty, the subset is all of the parent.
    position : int
        The first unit variable that differs from `excluded`.
    best : Incumbent or None
        The subset's own best unit, once it has been searched.
    """

    bound: Wide
    parent: AllowedStates
    excluded: tuple[int, ...] = ()
    position: int = 0
    best: Incumbent | None = None

    def allowed_states(self, job: SearchJob) -> AllowedStates:
        """Return the restrictions that describe this subset to a search."""
        if not self.excluded:
            return self.parent
        unit_nodes = job.network.units
        allowed = dict(self.parent)
        for node, state in zip(unit_nodes[: self.position], self.excluded, strict=False):
            allowed[node] = [state]
        differing = unit_nodes[self.position]
        states = self.parent.get(differing, range(job.network.cards[differing]))
        allowed[differing] = [state for state in states if state != self.excluded[self.position]]
        return allowed


class TopUnitsSearch:
    """One run of Lawler's method, for the `top` best units of a job whose values are above any `threshold`."""

    def __init__(
        self, job: SearchJob, top: int, limits: Limits, search: SearchFunction, threshold: float | None = None
    ) -> None:
        self._job = job
        self._top = top
        self._limits = limits
        self._search = search
        self._threshold_key: NodeKey | None = None
        if threshold is not None:
            self._threshold_key = ((threshold - job.network.constant, 0), [])
        self._queue: list[tuple[tuple[float, ...], _UnitSubset]] = []
        self._serial_numbers = itertools.count()
        self._current = _UnitSubset(WIDE_INFINITY, job.allowed)
        # The best units so far, best first.
        self._leaders: list[Incumbent] = []
        self._stats: Counter[str] = Counter()

    def run(self) -> Ranking:
        """Rank the units. At a limit or Ctrl-C, return the best so far and a bound."""
        stopped_by = None
        self._push(self._current)
        try:
            while self._queue and not stopped_by and self._may_enter_ranking(self._queue[0][1].bound):
                # It becomes current before it leaves the queue, so that the bound holds whenever Ctrl-C comes.
                self._current = self._queue[0][1]
                heapq.heappop(self._queue)
                if self._current.best:
                    self._divide(self._current, self._current.best)
                else:
                    stopped_by = self._search_subset(self._current)
        except (LimitError, KeyboardInterrupt) as error:
            stopped_by = limit_of(error)

        leaders = sorted(self._leaders, key=lambda unit: unit.value, reverse=True)
        entries = tuple((unit.states, self._job.reported_value(unit.value)) for unit in leaders)
        if not stopped_by:
            return Ranking(entries, stats=dict(self._stats))
        stats = {**self._stats, "stopped_by": stopped_by}
        return Ranking(entries, optimal=False, bound=self._upper_bound(), stats=stats)

    def _key_to_beat(self) -> NodeKey | None:
        if len(self._leaders) == self._top:
            return self._leaders[-1].score.parts, []
        return self._threshold_key

    def _may_enter_ranking(self, bound: Wide) -> bool:
        return len(self._leaders) < self._top or bound > self._leaders[-1].score

    def _upper_bound(self) -> float:
        bounds = [self._current.bound]
        if self._queue:
            bounds.append(self._queue[0][1].bound)
        bounds += [unit.value for unit in self._leaders]
        return self._job.reported_value(max(bounds))

    def _push(self, subset: _UnitSubset) -> None:
        # The highest bound comes first. Among equal bounds the newest subset does, since it is the smallest.
        falling_bound = [-number for number in subset.bound.sort_key]
        heapq.heappush(self._queue, ((*falling_bound, -next(self._serial_numbers)), subset))

    def _search_subset(self, subset: _UnitSubset) -> str | None:
        """Find a subset's best unit, and queue the subset again to be divided. Return the limit reached, if any."""
        self._limits.check_time()
        allowed = subset.allowed_states(self._job)
        if not all(allowed.values()):
            return None
        limits = self._limits
        if limits.progress:
            limits = replace(limits, progress=self._report_progress)
        result = self._search(replace(self._job, allowed=allowed), limits, self._key_to_beat())

        threads = max(self._stats["threads"], result.stats["threads"])
        self._stats.update(result.stats)
        self._stats["threads"] = threads
        self._current = replace(subset, bound=min(subset.bound, result.bound))
        if result.best:
            candidates = sorted([*self._leaders, result.best], key=lambda unit: unit.score, reverse=True)
            self._leaders = candidates[: self._top]
            self._push(_UnitSubset(min(result.best.score, subset.bound), allowed, best=result.best))
        return result.stopped_by

    def _divide(self, subset: _UnitSubset, best: Incumbent) -> None:
        """Queue all of a subset but its best unit, as one new subset for each unit variable."""
        self._report_progress(Progress("searching", 0))
        variable_count = len(best.states)

        def frees_a_power_of_two(position: int) -> bool:
            return (variable_count - position).bit_count() == 1

        # Subsets that free 1, 2, 4... variables go in last, and so are tried first. One of them often holds a tie.
        for position in sorted(range(variable_count), key=frees_a_power_of_two):
            self._push(_UnitSubset(subset.bound, subset.parent, best.states, position))

    def _report_progress(self, progress: Progress) -> None:
        """Pass on the progress of the first search as it is, and restate any other for the whole ranking."""
        if not self._limits.progress:
            return
        if self._current.excluded or self._current.best:
            best_value = self._job.reported_value(self._leaders[0].value) if self._leaders else None
            progress = Progress(
                "ranking", self._stats["nodes"] + progress.nodes, best_value, self._upper_bound()
            )
        self._limits.progress(progress)
