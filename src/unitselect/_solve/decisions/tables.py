"""The probability and the expected utility of every joint state of some nodes.

A unit circuit gives both, on any network that the solver can take, but it spends a node on each joint state. A large
table is far cheaper to fill in arrays, by summing the other nodes out of pairs of a probability and a mean utility
(Jensen, Jensen and Dittmer, 1994)::

    (p, u) · (q, v) = (p q, u + v)          Σ (p, u) = (Σ p, Σ p u / Σ p)

So arrays are used for a large table, unless the rest of the network would make them much larger still.
"""

import math
from collections.abc import Collection, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from unitselect._solve import tuning
from unitselect._solve.decisions.networks import build_network
from unitselect._solve.decisions.problem import DecisionProblem
from unitselect._utils.limits import Limits
from unitselect._worlds.network import Factor, FactorNetwork, aligned_table
from unitselect.circuit.unit_circuit import UnitCircuit
from unitselect.model import Tensor
from unitselect.model.grids import joint_states
from unitselect.model.validation import MAX_PARENTS
from unitselect.paper.ordering import constrained_min_fill


class UtilityTable(NamedTuple):
    """The joint states of some nodes, as arrays with an axis for each node.

    Attributes
    ----------
    probabilities : ndarray
        The probability of each joint state.
    values : ndarray
        The expected sum of some utilities, given the joint state. It means nothing where that is impossible.
    """

    probabilities: Tensor
    values: Tensor


def max_cells(limits: Limits) -> int:
    """Count the joint states that a table may have."""
    return min(tuning.MAX_CELLS, limits.memory // tuning.BYTES_PER_CELL)


def utility_table(
    problem: DecisionProblem, nodes: Sequence[str], utilities: Collection[str], limits: Limits
) -> UtilityTable:
    """Tabulate the probability and the expected utility of each joint state of some nodes."""
    network = build_network(problem, utilities, units=nodes)
    shape = problem.shape(nodes)
    if nodes and math.prod(shape) > tuning.CIRCUIT_CELLS_PER_NODE * len(network.cards):
        scopes = [factor.scope for factor in (*network.factors, *network.payoffs)]
        order = constrained_min_fill(network.cards, scopes, network.units)
        steps = zip(order.variables, order.message_sizes, strict=True)
        largest_bucket = max(network.cards[node] * size for node, size in steps)
        max_entries = min(
            tuning.MAX_ENTRIES_PER_CELL * math.prod(shape), limits.memory // tuning.BYTES_PER_ENTRY
        )
        if largest_bucket <= max_entries and order.width <= MAX_PARENTS:
            return _by_arrays(
                network, [node for node in order.variables if node not in network.units], limits
            )
    return _by_circuit(network, shape, limits)


def _by_circuit(network: FactorNetwork, shape: Sequence[int], limits: Limits) -> UtilityTable:
    circuit = UnitCircuit(network, limits)
    count = math.prod(shape)
    batches = [
        circuit.evaluate(joint_states(shape, start, min(start + tuning.ROWS_PER_BATCH, count)))
        for start in range(0, count, tuning.ROWS_PER_BATCH)
    ]
    log_probabilities, values = (np.concatenate(parts).reshape(shape) for parts in zip(*batches, strict=True))
    return UtilityTable(np.exp(log_probabilities), np.nan_to_num(values))


def _by_arrays(network: FactorNetwork, hidden_nodes: Sequence[int], limits: Limits) -> UtilityTable:
    factors = list(network.factors)
    payoffs = list(network.payoffs)
    for node in hidden_nodes:
        limits.check_time()
        factor_bucket = [factor for factor in factors if node in factor.scope]
        payoff_bucket = [payoff for payoff in payoffs if node in payoff.scope]
        factors = [factor for factor in factors if node not in factor.scope]
        payoffs = [payoff for payoff in payoffs if node not in payoff.scope]

        joint = _combined(np.multiply, factor_bucket, _scope(node, factor_bucket))
        marginal = Factor(joint.scope[1:], np.asarray(joint.table.sum(axis=0)), conditional=False)
        factors.append(marginal)
        if payoff_bucket:
            scope = _scope(node, [joint, *payoff_bucket])
            conditional = joint._replace(
                table=joint.table / np.where(marginal.table > 0, marginal.table, 1.0)
            )
            weighted = aligned_table(conditional, scope) * _combined(np.add, payoff_bucket, scope).table
            payoffs.append(Factor(scope[1:], np.asarray(weighted.sum(axis=0)), conditional=False))

    probabilities = _combined(np.multiply, factors, network.units).table
    constant = Factor((), np.array(network.constant), conditional=False)
    values = _combined(np.add, [constant, *payoffs], network.units).table
    return UtilityTable(probabilities, np.broadcast_to(values, probabilities.shape))


def _scope(node: int, tables: Sequence[Factor]) -> tuple[int, ...]:
    """List a node, and then the others that the tables have."""
    return (node, *sorted({other for table in tables for other in table.scope} - {node}))


def _combined(operation: np.ufunc, tables: Sequence[Factor], scope: tuple[int, ...]) -> Factor:
    """Multiply or add some tables. An axis that none of them has is of length 1."""
    smallest_first = sorted(tables, key=lambda factor: (factor.table.size, factor.scope))
    return Factor(scope, reduce(operation, (aligned_table(table, scope) for table in smallest_first)), False)
