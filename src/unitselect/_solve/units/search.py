"""The tree search: branch and bound for the single best unit, in the C++ core.

The search branches on unit variables, and does all else by variable elimination. This module describes a search, runs
it, and wraps its result. Its numbers are `Wide`, since a unit's mass can be far smaller than any float. They leave out
the network's constant, which `SearchJob.reported_value` adds.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from unitselect._core import _solver
from unitselect._utils import tolerances
from unitselect._utils.limits import Limits, Progress
from unitselect._worlds.network import FactorNetwork
from unitselect.circuit.native import Wide, WideParts

NodeKey = tuple[WideParts, list[tuple[int, int, int, float]]]
"""A rounded score, and the path to a node of the search tree. Of two equal scores, the earlier path wins.

A unit's key has its value, and the key of a subtree that is still to be searched has its upper bound.
"""

AllowedStates = Mapping[int, Sequence[int]]
"""The states that are left to some of the nodes."""

# These techniques are read in Python, and are unknown to the core.
_PORTFOLIO_TECHNIQUES = ("chain", "chain_warm_up", "first_turn")


class Incumbent(NamedTuple):
    """The best unit that a search has found: its key in the tree, its states, and its value before rounding."""

    key: NodeKey
    states: tuple[int, ...]
    value: Wide

    @property
    def score(self) -> Wide:
        """The rounded value, by which units are compared."""
        return Wide(self.key[0])


@dataclass(frozen=True)
class SearchJob:
    """A search for the best unit of a network.

    Attributes
    ----------
    network : FactorNetwork
        The network to search.
    most_probable : bool
        Whether to maximise the mass of the weighted factors, as marginal MAP does, and not the value.
    allowed : mapping
        The states to which some nodes are restricted.
    techniques : mapping of str to float
        Parts of the search to switch off or to resize, for tests and benchmarks.
    min_share : float
        The least share that a unit may have.
    max_work : float
        After this many table entries, or before a sum that would take more, the search stops by "effort".
    """

    network: FactorNetwork
    most_probable: bool = False
    allowed: AllowedStates = field(default_factory=dict)
    techniques: Mapping[str, float] = field(default_factory=dict)
    min_share: float = 0.0
    max_work: float = math.inf

    def native_search(self, threads: int, memory: int) -> _solver.Search:
        """Set the search up in the core. The result can be run many times, on different subtrees."""
        techniques = {
            name: value for name, value in self.techniques.items() if name not in _PORTFOLIO_TECHNIQUES
        }
        return _solver.Search(
            self.network.native,
            self.most_probable,
            self.min_share,
            list(self.allowed.items()),
            threads,
            self.max_work,
            self.resolution,
            memory,
            techniques,
        )

    @property
    def resolution(self) -> tuple[float, float, float]:
        """How near a bound must come to a value to prove it. ``core/common/resolution.hpp`` explains the fields."""
        return tolerances.RESOLUTION, self.network.constant, self.network.finest_step

    def gap_is_closed(self, value: float, bound: float) -> bool:
        """Tell whether an upper bound proves a value optimal. Both are as `reported_value` gives them."""
        if self.most_probable:
            return bound <= value + tolerances.TIE
        tolerance = tolerances.RESOLUTION * min(abs(value), self.network.finest_step)
        return bound - value <= tolerance + tolerances.TIE * abs(value - self.network.constant)

    def picklable(self) -> "SearchJob":
        """Return a copy without the core's cached network, which can be sent to another process."""
        return replace(self, network=replace(self.network))

    def reported_value(self, score: Wide) -> float:
        """Convert a number of the search to what a `Ranking` holds: a value, or the logarithm of a mass."""
        if self.most_probable:
            return score.log()
        return float(score) + self.network.constant


@dataclass(frozen=True)
class SearchResult:
    """The outcome of a search.

    Attributes
    ----------
    stopped_by : str or None
        The limit that ended the search, if one did.
    best : Incumbent or None
        The best unit. It is None if no unit beat the key that the search had to beat.
    bound : Wide
        An upper bound on the value of any unit.
    tasks : sequence of NodeKey
        The subtrees that are left, if the search was asked to hand them back.
    stats : Counter
        Counts of the work that was done.
    """

    stopped_by: str | None
    best: Incumbent | None
    bound: Wide
    tasks: Sequence[NodeKey] = ()
    stats: Counter[str] = field(default_factory=Counter)

    def key_to_beat(self, earlier: NodeKey | None) -> NodeKey | None:
        """Return the key that a further search has to beat, given the one that this search had to."""
        return self.best.key if self.best else earlier

    def followed_by(self, later: "SearchResult", job: SearchJob) -> "SearchResult":
        """Combine this result with that of a later search of the same job, which had to beat this one's best."""
        stats = self.stats + later.stats
        stats["threads"] = later.stats["threads"]
        combined = replace(
            later, best=later.best or self.best, bound=min(self.bound, later.bound), stats=stats
        )
        return combined.finished_if_proven(job, None)

    def finished_if_proven(self, job: SearchJob, to_beat: NodeKey | None) -> "SearchResult":
        """Clear `stopped_by` if the bound proves the best value. The search may only have been looking for a tie."""
        if not self.stopped_by:
            return self
        if self.best:
            value = self.best.value
        elif to_beat:
            value = Wide(to_beat[0])
        else:
            return self
        if job.gap_is_closed(job.reported_value(value), job.reported_value(self.bound)):
            return replace(self, stopped_by=None)
        return self


SearchFunction = Callable[[SearchJob, Limits, NodeKey | None], SearchResult]
"""A way to search for the best unit of a job that beats a key."""


def search_tree(job: SearchJob, limits: Limits, to_beat: NodeKey | None = None) -> SearchResult:
    """Search the whole tree on this machine's threads, and again on one thread if memory runs out."""
    result = run_native_search(job, job.native_search(limits.threads, limits.memory), limits, to_beat)
    result = result.finished_if_proven(job, to_beat)
    # With no limit on its work, the search only ever gives up on finding an earlier unit that ties.
    if result.stopped_by == "effort" and job.max_work == math.inf:
        return replace(result, stopped_by=None)
    if result.stopped_by != "memory" or result.stats["threads"] == 1:
        return result
    # The tables may fit if only one thread holds any.
    retry = run_native_search(job, job.native_search(1, limits.memory), limits, result.key_to_beat(to_beat))
    return result.followed_by(retry, job)


def run_native_search(
    job: SearchJob,
    search: _solver.Search,
    limits: Limits,
    to_beat: NodeKey | None,
    *,
    task: NodeKey | None = None,
    task_count: int = 0,
    task_work: float = math.inf,
) -> SearchResult:
    """Run a search that has been set up: to the end, or as one step of a distributed search.

    With `task_count`, it only splits the tree into about that many subtrees. With `task`, it searches that subtree,
    and hands back what is left of it after about `task_work` table entries.
    """

    def poll(nodes: int, best: WideParts | None, bound: WideParts) -> None:
        report_progress(job, limits, nodes, Wide(best) if best else None, Wide(bound))

    stopped_by, best, bound, tasks, stats = search.run(
        task, to_beat, task_count, task_work, limits.seconds_left, poll if limits.progress else None
    )
    incumbent = None
    if best:
        key, states, value, _mass = best
        incumbent = Incumbent(key, tuple(states), Wide(value))
    return SearchResult(stopped_by, incumbent, Wide(bound), tasks, Counter(stats))


def report_progress(job: SearchJob, limits: Limits, nodes: int, best: Wide | None, bound: Wide) -> None:
    """Pass the state of a search to the caller's progress function, if there is one."""
    if limits.progress:
        best_value = job.reported_value(best) if best else None
        limits.progress(Progress("searching", nodes, best_value, job.reported_value(bound)))
