"""The ordered decision diagram of an equation, and its division into a chain of small tables.

The diagram is that of Bryant (1986), with an edge for each state of an input, and with no layer ever skipped. It has
a layer of nodes before each input and one after the last. For ``A + B + C >= 2``, the nodes after A and B are the
three cases that the rest must tell apart::

    false         if neither is 1
    the same as C if one is
    true          if both are

It is made in three steps, of which the first takes time proportional to the sum over the layers of nodes × states:

1. `expand_diagram` goes forwards. A node is the expression that is left once the earlier inputs are substituted, and
   nodes are merged if their expressions are equal.
2. `reduce_diagram` goes backwards, and merges the nodes that give the same result for all the remaining inputs.
3. `cut_into_links` groups consecutive layers into tables. The nodes of the layer at a cut become the states of an
   auxiliary variable.

Some inputs reach every node, so a fault that a condition guards against is never reported. The chain is deterministic,
so no answer depends on where it is cut.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unitselect._utils.errors import ModelError
from unitselect.formats import tuning
from unitselect.formats.formulas.operands import Call, Operand, SumAtMost, substitute

Transitions = NDArray[np.intp]
"""The edges out of one layer: ``transitions[node, state]`` is a node of the next layer."""


class TooIntricateError(ModelError):
    """An equation's diagram is too large in this order of its inputs."""


class EquationDiagram(NamedTuple):
    """A diagram before its reduction: the edges of each layer, and the constant at each node of the last."""

    layers: list[Transitions]
    results: list[Operand]


class ChainLink(NamedTuple):
    """One variable of a chain, as a function of the previous one, if there is one, and of some more inputs.

    Attributes
    ----------
    input_count
        How many inputs it reads.
    state_indices
        Its state, with an axis for the previous variable and for each of those inputs.
    cardinality
        Its number of states.
    """

    input_count: int
    state_indices: NDArray[np.intp]
    cardinality: int


def expand_diagram(
    expression: Operand, inputs: Sequence[str], states: Mapping[str, Sequence[str]], max_work: int
) -> EquationDiagram:
    """Build the diagram of an expression by substituting its `inputs` in turn, unless that takes over `max_work`."""
    layers = []
    nodes = [expression]
    work = 0
    forecast_work = 0
    for position, name in enumerate(inputs):
        cardinality = len(states[name])
        work += cardinality * sum(map(_substitution_work, nodes))
        if len(nodes) > tuning.WIDE_LAYER_NODES:
            # A wide layer with many inputs still to read is given up before that work is done.
            forecast_work += cardinality * len(nodes) * (len(inputs) - position)
        if max(work, forecast_work) > max_work:
            raise TooIntricateError(
                f"it is too intricate to tabulate: by {name}, {len(nodes):,} cases must be told apart. "
                "Give parts of it variables of their own, or round its weights"
            )
        next_nodes: dict[Operand, int] = {}
        state_indices = range(cardinality)
        transitions = [
            [
                next_nodes.setdefault(substitute(node, position, state), len(next_nodes))
                for state in state_indices
            ]
            for node in nodes
        ]
        layers.append(np.array(transitions))
        nodes = list(next_nodes)
    return EquationDiagram(layers, nodes)


def _substitution_work(operand: Operand) -> int:
    if isinstance(operand, Call):
        return tuning.CALL_WORK + sum(map(_substitution_work, operand.arguments))
    return tuning.CALL_WORK if isinstance(operand, SumAtMost) else 1


def path_to_result(diagram: EquationDiagram, result_index: int) -> list[int]:
    """Find the index of a state for each input, such that together they lead to one of the diagram's results."""
    node = result_index
    state_indices = []
    for transitions in reversed(diagram.layers):
        node, state_index = np.argwhere(transitions == node)[0]
        state_indices.append(state_index)
    return state_indices[::-1]


def reduce_diagram(layers: list[Transitions], result_states: NDArray[np.intp]) -> list[Transitions]:
    """Merge the nodes of each layer that lead to the same states, whatever the remaining inputs are.

    `result_states` has the variable's state at each node of the last layer. The last of the reduced layers leads
    straight to those states.
    """
    reduced_layers = []
    merged_index = result_states
    for transitions in reversed(layers):
        rows = list(map(tuple, merged_index[transitions].tolist()))
        index_of_row = {row: index for index, row in enumerate(sorted(set(rows)))}
        merged_index = np.array([index_of_row[row] for row in rows])
        reduced_layers.append(np.array(list(index_of_row)))
    return reduced_layers[::-1]


def cut_into_links(layers: list[Transitions], cardinality: int) -> list[ChainLink]:
    """Group the layers of a reduced diagram into the links of a chain, of which the last has `cardinality` states."""
    widths = [len(transitions) for transitions in layers] + [cardinality]
    full_table_entries = math.prod(transitions.shape[1] for transitions in layers) * cardinality
    finest_chain_entries = sum(layer.size * width for layer, width in zip(layers, widths[1:], strict=True))
    if full_table_entries <= max(tuning.SMALL_TABLE_ENTRIES, finest_chain_entries):
        max_rows = full_table_entries  # A chain would save nothing, so no link is cut short for its size.
    else:
        max_rows = tuning.ROWS_PER_LINK

    links = []
    start = 0
    while start < len(layers):
        tables = _compose_layers(layers, start, max_rows)
        end = start + len(tables)
        if end < len(layers) and widths[end] > widths[end + 1]:
            # A cut inside a term, such as `A and B`, would keep A waiting for the next link. Cut where it is narrowest.
            end = min(range(end, start, -1), key=widths.__getitem__)
        input_count = end - start
        links.append(ChainLink(input_count, tables[input_count - 1], widths[end]))
        start = end
    return links


def _compose_layers(layers: list[Transitions], start: int, max_rows: int) -> list[NDArray[np.intp]]:
    """List the tables of a link that begins at layer `start`, if it reads one input, two, and so on while it may."""
    if start == 0:
        # The first layer has one node, and the first link has no previous link among its parents.
        tables = [layers[0][0]]
        max_inputs = tuning.MAX_PARENTS_PER_LINK
    else:
        tables = [layers[start]]
        max_inputs = tuning.MAX_PARENTS_PER_LINK - 1
    for transitions in layers[start + 1 : start + max_inputs]:
        node_count, input_cardinality = transitions.shape
        row_count = tables[-1].size
        # A cut helps only if it merges some rows, by having fewer nodes.
        if row_count * input_cardinality > max_rows and row_count > node_count:
            break
        tables.append(transitions[tables[-1]])
    return tables
