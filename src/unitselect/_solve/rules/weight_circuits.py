"""Compiling a network's total weight into an arithmetic circuit over indicators of its units' states.

There are two compilers. The first records variable elimination on tables, so its cost is known in advance, and is
exponential in the width of the elimination order. The second makes decisions from the top down, and can exploit
determinism in a network that is too wide for tables, but its cost is unknown until it ends. So tables go first, and
decisions are tried for a limited time only if a pass over the tables would be slow.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from unitselect._core import _rules
from unitselect._solve import tuning
from unitselect._solve.rules.native_search import native_limits
from unitselect._utils.errors import LimitError
from unitselect._utils.limits import Limits, format_size
from unitselect._utils.mentions import option
from unitselect._worlds.chunks import require_time_for
from unitselect._worlds.network import Factor, FactorNetwork
from unitselect.circuit.native import raise_if_stopped
from unitselect.circuit.toolkit.compiler import compile_graph
from unitselect.circuit.toolkit.parameters import label_entries


def compile_weight_circuit(
    network: FactorNetwork,
    payoff: Factor | None,
    max_pass_bytes: int,
    limits: Limits,
    before_slow_work: Callable[[], None],
) -> _rules.Circuit:
    """Compile the sum over all nodes of the product of the factors, times the `payoff` if there is one.

    A pass over tables fits within `max_pass_bytes`. `before_slow_work` is called as soon as it is clear that
    compiling, or one pass, will take seconds. It raises `LimitError` if neither compiler succeeds.
    """
    payoffs = [] if payoff is None else [payoff]
    factors = _relevant_factors(network, payoffs)
    # The compiler holds each table three times: as it came, with its signs, and without them.
    require_time_for(3 * sum(factor.table.size for factor in (*factors, *payoffs)), limits)
    stopped_by, by_tables = _rules.compile_tables(
        network.cards,
        factors,
        payoffs,
        network.units,
        max_pass_bytes,
        tuning.MAX_PASS_WORK,
        tuning.USE_SPARSE_TABLES,
        native_limits(limits),
    )
    # "Effort" only means that the network is too wide for tables.
    if stopped_by != "effort":
        raise_if_stopped(stopped_by, limits)
    if by_tables and by_tables.work <= tuning.SLOW_PASS_WORK:
        return by_tables

    before_slow_work()
    try:
        by_decisions = _compile_by_decisions(
            network, [*factors, *payoffs], _decision_limits(by_tables, limits)
        )
    except LimitError as error:
        if by_tables:
            return by_tables
        raise LimitError(
            "the model is too densely connected for short rules, within the time and "
            f"{format_size(limits.memory)}. Give fewer {option('units')} or a longer {option('time-limit')}, "
            "or look for the best single unit with `select`",
            error.limit,
        ) from None
    return by_tables if by_tables and by_tables.work < by_decisions.work else by_decisions


def _decision_limits(by_tables: _rules.Circuit | None, limits: Limits) -> Limits:
    """Set the time for which decisions are tried."""
    if by_tables:
        seconds = min(
            by_tables.work * tuning.DECISION_SECONDS_PER_MULTIPLICATION, tuning.MAX_DECISION_SECONDS
        )
    elif limits.deadline < math.inf:
        # With nothing to fall back on, decisions may have all the time that the caller gave.
        return limits
    else:
        seconds = tuning.MAX_DECISION_SECONDS
    return replace(limits, deadline=min(time.monotonic() + seconds, limits.deadline))


def _compile_by_decisions(
    network: FactorNetwork, factors: Sequence[Factor], limits: Limits
) -> _rules.Circuit:
    # Only zeros are exploited. Tied entries would be taken out of their sums, and a thousand halves in a row are too
    # small for a double.
    labels, parameters = label_entries([factor.table for factor in factors], "zeros")
    # A node that no table mentions must not be summed over.
    mentioned = {node for factor in factors for node in factor.scope}
    cards = [card if node in mentioned else 1 for node, card in enumerate(network.cards)]
    graph = compile_graph(cards, factors, labels, (), network.units, limits, "top-down")
    return _rules.GraphCircuit(graph, parameters.tolist())


def _relevant_factors(network: FactorNetwork, payoffs: Sequence[Factor]) -> list[Factor]:
    """List the observations, and the tables of all that they, the units and the payoffs depend on.

    Every other node is barren: its table sums to 1.
    """
    table_of = {factor.scope[-1]: factor for factor in network.factors if factor.conditional}
    relevant = [factor for factor in network.factors if not factor.conditional]
    pending = [*network.units, *(node for factor in (*relevant, *payoffs) for node in factor.scope)]
    while pending:
        table = table_of.pop(pending.pop(), None)
        if table:
            relevant.append(table)
            pending += table.scope
    return relevant
