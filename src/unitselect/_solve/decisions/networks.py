"""A decision problem as a network of factors, on which the solver of units can work.

A settled decision is a deterministic variable, and an open one acts at random. The rule of a decision that is to be
searched becomes a unit variable for each case, whose state is the action in that case. Multiplexers pass on the one for
the case at hand. A unit is then a strategy, and its value is the expected utility.
"""

from collections.abc import Collection, Sequence

import numpy as np

from unitselect._solve.decisions.problem import DecisionProblem
from unitselect._worlds.network import Factor, FactorNetwork, NetworkBuilder


def build_network(
    problem: DecisionProblem,
    utilities: Collection[str],
    *,
    units: Sequence[str] = (),
    searched: Sequence[str] = (),
) -> FactorNetwork:
    """Build the network whose payoffs are some of the utilities.

    Its unit variables are the nodes named as `units`, and then the cases of each `searched` decision, with the last
    parent changing fastest.
    """
    builder = NetworkBuilder()
    nodes: dict[str, int] = {}
    case_nodes: dict[str, list[int]] = {decision: [] for decision in searched}
    payoffs = []
    constant = 0.0
    for name in problem.in_order(problem.ancestors([*utilities, *units, *searched])):
        parents = [nodes[parent] for parent in problem.parents[name]]
        if name in problem.tables:
            nodes[name] = builder.add_defined_node(parents, problem.tables[name])
        elif name in case_nodes:
            nodes[name] = _add_multiplexers(builder, parents, problem.cards[name], case_nodes[name])
        elif name in problem.rules:
            nodes[name] = builder.add_defined_node(parents, np.eye(problem.cards[name])[problem.rules[name]])
        elif name in problem.cards:
            nodes[name] = _add_uniform_root(builder, problem.cards[name])
        elif parents:
            payoffs.append(Factor(tuple(parents), problem.utilities[name], conditional=False))
        else:
            constant += float(problem.utilities[name])
    unit_nodes = [nodes[name] for name in units] + [node for cases in case_nodes.values() for node in cases]
    return FactorNetwork(
        tuple(builder.cards), tuple(builder.factors), tuple(payoffs), tuple(unit_nodes), constant
    )


def _add_uniform_root(builder: NetworkBuilder, card: int) -> int:
    return builder.add_defined_node((), np.full(card, 1 / card))


def _add_multiplexers(
    builder: NetworkBuilder, parents: Sequence[int], actions: int, case_nodes: list[int]
) -> int:
    """Add a node for the action in each case to `case_nodes`, and return a node that copies the one that applies.

    The first parent chooses among the results of the others, one state at a time, so that every table is small.
    """
    if not parents:
        case_nodes.append(_add_uniform_root(builder, actions))
        return case_nodes[-1]
    first, *others = parents
    identity = np.eye(actions)
    chosen = _add_multiplexers(builder, others, actions, case_nodes)
    for state in range(1, builder.cards[first]):
        candidate = _add_multiplexers(builder, others, actions, case_nodes)
        # The axes are the parent, the choice so far, the candidate and the new choice.
        table = np.tile(identity[:, None, :], (builder.cards[first], 1, actions, 1))
        table[state] = identity
        chosen = builder.add_defined_node((first, chosen, candidate), table)
    return chosen
