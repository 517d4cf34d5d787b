"""The copies of one variable under the independent coupling.

Each row of the table has a draw of its own. Copies whose parents are in the same states are then equal, and all others
are independent. That has two exact forms. The chain rule gives every copy a table on the earlier copies and on all
their parents, which adds no node, but grows exponentially with the number of copies. The other form adds nodes for the
noise, and its tables stay small however many copies there are.
"""

from collections.abc import Sequence

import numpy as np

from unitselect._worlds import tuning
from unitselect._worlds.copies import Cases, Indices, WorldCopy, restrict_table
from unitselect._worlds.network import NetworkBuilder
from unitselect.model import Tensor, Variable


def define_independent_copies(
    builder: NetworkBuilder, variable: Variable, copies: Sequence[WorldCopy], run_starts: Sequence[int] = ()
) -> None:
    """Define the copies of a variable in the `builder`, with their joint distribution.

    With `run_starts`, each copy has one state for each run of the variable's states, and the runs begin there.
    """
    table = np.add.reduceat(variable.table, run_starts or range(len(variable.states)), axis=-1)
    if Cases(builder.cards, table, copies).count * table.shape[-1] ** len(copies) <= tuning.SMALL_JOINT_TABLE:
        _define_by_chain_rule(builder, table, copies)
    else:
        _define_with_independent_noise(builder, table, copies)


def _define_by_chain_rule(builder: NetworkBuilder, table: Tensor, copies: Sequence[WorldCopy]) -> None:
    """Define each copy given the earlier ones."""
    card = table.shape[-1]
    builder.define(copies[0].node, *restrict_table(table, copies[0].parents))
    for count in range(2, len(copies) + 1):
        *earlier, last = copies[:count]
        cases = Cases(builder.cards, table, copies[:count])
        conditional = _independent_conditional(table.reshape(-1, card), cases.rows_read(0, cases.count))
        parents = [*cases.parents, *(copy.node for copy in earlier)]
        builder.define(last.node, parents, conditional.reshape(*cases.shape, *[card] * count))


def _independent_conditional(rows: Tensor, rows_read: Indices) -> Tensor:
    """Compute the last copy's distribution: its own row, unless it must equal an earlier copy that reads that row."""
    case_count, copy_count = rows_read.shape
    card = rows.shape[1]
    case, *earlier_states, state = np.indices((case_count, *[card] * copy_count), sparse=True)
    conditional: Tensor = rows[rows_read[case, -1], state]
    for earlier_copy, earlier_state in enumerate(earlier_states):
        reads_same_row = rows_read[case, earlier_copy] == rows_read[case, -1]
        conditional = np.where(reads_same_row, earlier_state == state, conditional)
    return conditional


def _define_with_independent_noise(
    builder: NetworkBuilder, table: Tensor, copies: Sequence[WorldCopy]
) -> None:
    """Define the independent coupling by small tables.

    Each copy starts as a fresh draw. It then passes through a multiplexer for each earlier copy, which puts that
    copy's state in its place if their parents agree.
    """
    identity = np.eye(table.shape[-1])
    multiplexer = np.stack(np.broadcast_arrays(identity[:, None, :], identity[None, :, :]))
    for position, copy in enumerate(copies):
        parents, last_table = restrict_table(table, copy.parents)
        for earlier in copies[:position]:
            parents_agree = _add_agreement_node(builder, table, copy, earlier)
            state_so_far = builder.add_defined_node(parents, last_table)
            parents = (parents_agree, state_so_far, earlier.node)
            last_table = multiplexer
        builder.define(copy.node, parents, last_table)


def _add_agreement_node(builder: NetworkBuilder, table: Tensor, one: WorldCopy, other: WorldCopy) -> int:
    """Add a binary node that is 1 where the parents of two copies are in the same states."""
    agree_so_far = builder.add_defined_node((), np.array([0.0, 1.0]))
    for parent, other_parent, card in zip(one.parents, other.parents, table.shape, strict=False):
        if parent != other_parent:
            still_agree = np.stack([np.zeros((card, card)), np.eye(card)])
            and_gate = np.stack([1 - still_agree, still_agree], axis=-1)
            agree_so_far = builder.add_defined_node(
                *restrict_table(and_gate, (agree_so_far, parent, other_parent))
            )
    return agree_so_far
