"""Drawing people who agree with some evidence, in all the worlds of a network, by importance sampling.

Evidence on twenty variables is far too rare to wait for. So the *upstream* nodes, the evidence and its ancestors, are
drawn from a proposal that looks ahead to it: mini-bucket elimination, with its buckets read backwards (Liu, Fisher and
Ihler, 2015). If no bucket has to be split, that is their exact posterior, and all weights are equal. The other nodes
are then drawn parents first, which needs no elimination however wide the worlds are together.

Copies under the monotone coupling have only their own tables here. Their shared draw is taken from the part of [0, 1]
that the upstream copies leave for it.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unitselect._solve import tuning
from unitselect._solve.sampling import draw_states
from unitselect._worlds.copies import restrict_table
from unitselect._worlds.network import Factor, FactorNetwork, aligned_table, ancestors
from unitselect.model import Tensor
from unitselect.paper.ordering import constrained_min_fill

States = dict[int, NDArray[np.int32]]
"""For each node, its state in each person."""


class WeightedSample(NamedTuple):
    """Some people, and the logarithm of each one's weight, which is minus infinity if the person is impossible."""

    states: States
    log_weights: Tensor


class ImportanceSampler:
    """A sampler of a network's nodes, given its observations and some `fixed` states.

    Parameters
    ----------
    network, shared_draws
        What `merge_for_sampling` returns.
    fixed : mapping of int to int
        The states of some nodes.
    """

    def __init__(
        self, network: FactorNetwork, shared_draws: Sequence[Sequence[int]], fixed: Mapping[int, int]
    ) -> None:
        self._cards = network.cards
        self._shared_draws = shared_draws
        self._fixed = fixed
        distributions = [factor for factor in network.factors if factor.conditional]
        self._distribution_of = {factor.scope[-1]: factor for factor in distributions}
        parents = defaultdict[int, list[int]](list)
        for factor in distributions:
            parents[factor.scope[-1]] += factor.scope[:-1]

        # A unit variable has a table under each condition, and all but one of them act as evidence.
        table_counts = Counter(factor.scope[-1] for factor in distributions)
        evidence = [*fixed, *(node for node, count in table_counts.items() if count > 1)]
        evidence += [node for factor in network.factors if not factor.conditional for node in factor.scope]
        self._upstream = ancestors(evidence, parents, set())
        self._upstream_factors = [
            factor
            for factor in network.factors
            if not factor.conditional or factor.scope[-1] in self._upstream
        ]
        causal_order = list(TopologicalSorter(parents).static_order())
        self._downstream = [node for node in causal_order if node not in self._upstream]
        self._buckets = self._eliminate([node for node in reversed(causal_order) if node in self._upstream])

    def sample(self, count: int, generator: np.random.Generator) -> WeightedSample:
        """Draw `count` people."""
        states = {node: np.full(count, state, dtype=np.int32) for node, state in self._fixed.items()}
        log_weights = np.zeros(count)
        # A person who meets a dead end has a weight of zero, or of zero over zero.
        with np.errstate(divide="ignore", invalid="ignore"):
            for node, bucket in reversed(self._buckets.items()):
                rows = reduce(
                    np.multiply, (_rows_for(node, table, states) for table in bucket), np.ones((count, 1))
                )
                states[node] = draw_states(rows, generator.random(count))
                log_weights -= np.log(rows[np.arange(count), states[node]] / rows.sum(axis=1))
            for factor in self._upstream_factors:
                log_weights += np.log(entries_at(factor, states))

            draw_of: dict[int, Tensor] = {}
            for copies in self._shared_draws:
                low, high, log_correction = self._room_for_draw(copies, states)
                draw_of |= dict.fromkeys(copies, low + (high - low) * generator.random(count))
                log_weights += log_correction
        for node in self._downstream:
            draws = draw_of[node] if node in draw_of else generator.random(count)
            states[node] = draw_states(_rows_for(node, self._distribution_of[node], states), draws)
        return WeightedSample(states, np.where(np.isfinite(log_weights), log_weights, -np.inf))

    def _room_for_draw(self, copies: Sequence[int], states: States) -> tuple[Tensor, Tensor, Tensor]:
        """Return the ends of the interval in which a shared draw must lie, and what that adds to the log weight.

        The upstream copies were weighted as if they were independent, whereas their probability is the interval's.
        """
        low, high, log_correction = np.zeros(1), np.ones(1), np.zeros(1)
        upstream_copies = [node for node in copies if node in self._upstream]
        for node in upstream_copies:
            factor = self._distribution_of[node]
            width = entries_at(factor, states)
            end = entries_at(factor._replace(table=factor.table.cumsum(axis=-1)), states)
            low = np.maximum(low, end - width)
            high = np.minimum(high, end)
            log_correction = log_correction - np.log(width)
        if len(upstream_copies) < 2:
            return low, high, np.zeros(1)
        # Intervals that only touch may seem to overlap by a rounding error.
        overlap = np.where(high - low > tuning.MIN_SAMPLED_OVERLAP, high - low, 0)
        return low, high, log_correction + np.log(overlap)

    def _eliminate(self, children_first: Sequence[int]) -> dict[int, list[Factor]]:
        """Run mini-bucket elimination on the upstream nodes that are not fixed, and return the buckets in order."""
        tables = []
        for factor in self._upstream_factors:
            values = [~self._fixed[node] if node in self._fixed else node for node in factor.scope]
            tables.append(Factor(*restrict_table(factor.table, values), conditional=False))
        order: Sequence[int] = [node for node in children_first if node not in self._fixed]
        if len(order) <= tuning.MAX_NODES_TO_ORDER_FOR_SAMPLING:
            order = constrained_min_fill(self._cards, (table.scope for table in tables), ()).variables
        position = {node: number for number, node in enumerate(order)}
        buckets: dict[int, list[Factor]] = {node: [] for node in order}

        def place(table: Factor) -> None:
            if table.scope:
                buckets[min(table.scope, key=position.__getitem__)].append(table)

        for table in tables:
            place(table)
        entries_left = tuning.PROPOSAL_WORK
        for node, bucket in buckets.items():
            max_entries = max(entries_left // tuning.PROPOSAL_WORK_OVER_BUCKET, 1)
            for scope, mini_bucket in self._split(bucket, max_entries):
                nodes = [node, *(scope - {node})]
                product = reduce(np.multiply, (aligned_table(table, nodes) for table in mini_bucket))
                message = product.sum(axis=0)
                place(Factor(tuple(nodes[1:]), message / (message.max() or 1), conditional=False))
                entries_left -= product.size * len(mini_bucket)
        return buckets

    def _split(self, bucket: Sequence[Factor], max_entries: int) -> Iterator[tuple[set[int], list[Factor]]]:
        """Divide a bucket into mini-buckets, largest table first, and yield each with its scope."""
        remaining = sorted(bucket, key=lambda table: -table.table.size)
        while remaining:
            first, *others = remaining
            scope, mini_bucket, remaining = set(first.scope), [first], []
            for table in others:
                entries = math.prod(self._cards[node] for node in scope.union(table.scope))
                if entries <= max(max_entries, first.table.size):
                    scope.update(table.scope)
                    mini_bucket.append(table)
                else:
                    remaining.append(table)
            yield scope, mini_bucket


def entries_at(factor: Factor, states: States) -> Tensor:
    """Look up a factor's entry for each person."""
    return np.asarray(factor.table[tuple(states[node] for node in factor.scope)])


def _rows_for(node: int, factor: Factor, states: States) -> Tensor:
    """Look up, for each person, a factor's entries under all the states of one node."""
    others = [other for other in factor.scope if other != node]
    return np.asarray(aligned_table(factor, [*others, node])[tuple(states[other] for other in others)])
