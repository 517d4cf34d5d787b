"""The chain search, in the C++ core, which suits networks with many states and many zeros.

It starts at the payoff and takes in the network piece by piece, computing only the products that are not zero, where
the tree search works on dense tables. It computes in ordinary doubles, and stops by "range" if those do not suffice.
"""

import math
from collections import Counter

from unitselect._core import _solver
from unitselect._solve import tuning
from unitselect._solve.units.search import Incumbent, NodeKey, SearchJob, SearchResult, report_progress
from unitselect._utils.limits import Limits
from unitselect._worlds.network import Factor, FactorNetwork, aligned_table, observation
from unitselect.circuit.native import WIDE_INFINITY, Wide


def suits_chain(job: SearchJob) -> bool:
    """Tell whether the chain can search a job, and may be quicker at it than the tree."""
    network = job.network
    if not job.techniques.get("chain", True) or not network.payoffs:
        return False
    if job.most_probable or job.min_share or job.max_work < math.inf:
        return False
    # On binary networks the tree is quicker, since its propagation finds nearly all the zeros.
    if max(network.cards) <= 2:
        return False
    if len(network.factors) > tuning.MAX_CHAIN_FACTORS:
        return False
    payoff_entries = math.prod(network.cards[node] for node in _payoff_nodes(network))
    return (
        max([payoff_entries, *(factor.table.size for factor in network.factors)])
        <= tuning.MAX_CHAIN_TABLE_ENTRIES
    )


class ChainSearch:
    """A chain search of one job, which runs in turns and keeps its progress from one to the next."""

    def __init__(self, job: SearchJob, threads: int, memory: int) -> None:
        self._job = job
        network = job.network
        restrictions = [
            observation(node, network.cards[node], states) for node, states in job.allowed.items()
        ]
        # The chain needs a unit, so an extra node with a single state stands in if there is none.
        extra_node = len(network.cards)
        self._native = _solver.ChainSearch(
            (*network.cards, 1),
            (*network.factors, *restrictions),
            [_sum_payoffs(network)],
            network.units or (extra_node,),
            job.resolution,
            threads,
            job.techniques.get("chain_warm_up", tuning.CHAIN_WARM_UP_WORK),
            memory,
        )

    @property
    def has_given_up(self) -> bool:
        """Whether another turn would be of no use."""
        return self._native.has_given_up

    @property
    def bytes_held(self) -> int:
        """The memory that it keeps between turns."""
        return self._native.bytes_held

    def run(self, max_work: float, limits: Limits, to_beat: NodeKey | None) -> SearchResult:
        """Search for a unit that beats a key, for about `max_work` table entries on each thread."""
        job = self._job
        network = job.network

        def poll(nodes: int, best: float, bound: float) -> None:
            best_value = Wide((best, 0)) if best > -math.inf else None
            bound = min(bound, network.upper_bound - network.constant)
            report_progress(job, limits, nodes, best_value, Wide((bound, 0)))

        known_value = float(Wide(to_beat[0])) if to_beat else -math.inf
        stopped_by, states, value, bound, nodes, threads = self._native.run(
            known_value, max_work, limits.seconds_left, poll if limits.progress else None
        )
        best = None
        if states:
            best = Incumbent((value, []), tuple(states[: len(network.units)]), Wide(value))
        return SearchResult(
            stopped_by,
            best,
            bound=WIDE_INFINITY if stopped_by == "range" else Wide(bound),
            stats=Counter(nodes=nodes, chains=1, threads=threads),
        )


def _payoff_nodes(network: FactorNetwork) -> list[int]:
    return sorted({node for payoff in network.payoffs for node in payoff.scope})


def _sum_payoffs(network: FactorNetwork) -> Factor:
    """Add all the payoffs into one table."""
    scope = _payoff_nodes(network)
    first, *others = (aligned_table(payoff, scope) for payoff in network.payoffs)
    return Factor(tuple(scope), sum(others, first).copy(), conditional=False)
