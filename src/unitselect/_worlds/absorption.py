"""Summing the copies of a large coupling into the payoff, so that they never need a table.

A dense table of two copies has an entry for each of their joint states in each case, and nearly all are zero. The
solvers need only the mean payoff, which the sparse joint distribution gives directly::

    payoff'(parents, rest) = Σ_copies Pr(copies | parents) · payoff(copies, rest)

That is bucket elimination (Dechter, 1999) of all the copies at once, and it changes no unit's value. The descendants of
the copies must go first, in the same way. Observations among them become a second table, the probability of the
evidence, by which the first is divided at the end.

Gains and losses are kept in separate tables. Nothing cancels in here, so the solvers can still bound their rounding.
"""

import math
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from unitselect._utils.limits import Limits
from unitselect._worlds import tuning
from unitselect._worlds.chunks import chunks
from unitselect._worlds.copies import states_in_range
from unitselect._worlds.cut_points import SparseRows
from unitselect._worlds.monotone import MonotoneCoupling
from unitselect._worlds.network import Factor, aligned_table
from unitselect.model import Tensor

# The last axis of the table that is being absorbed into.
_GAIN, _LOSS, _EVIDENCE = range(3)


class WorldTables(NamedTuple):
    """All that the worlds of one condition add to a network."""

    factors: list[Factor]
    couplings: list[MonotoneCoupling]
    payoffs: list[Factor]


class _Family(NamedTuple):
    """Some nodes, and their joint distribution given their parents: that of a coupling or of a single factor.

    Attributes
    ----------
    rows : callable
        Lists the distribution for a range of the parents' joint states.
    row_entries : int
        The most entries that it lists for one of those.
    """

    source: MonotoneCoupling | Factor
    heads: tuple[int, ...]
    parents: tuple[int, ...]
    rows: Callable[[int, int], SparseRows]
    row_entries: int


def absorb_large_couplings(
    tables: WorldTables, cards: Sequence[int], units: Collection[int], limits: Limits | None
) -> WorldTables:
    """Sum out the copies whose tables would be large, with all their descendants.

    The tables are returned as they are if a unit variable is among those, or if the payoff would grow too large.
    """
    large = [
        coupling for coupling in tables.couplings if coupling.table_entries > tuning.LARGE_COUPLING_TABLE
    ]
    if not large:
        return tables
    families = [_coupled_family(coupling) for coupling in tables.couplings]
    families += [_factor_family(factor) for factor in tables.factors if factor.conditional]
    to_absorb = _with_descendants({copy.node for coupling in large for copy in coupling.copies}, families)
    if not to_absorb.isdisjoint(units):
        return tables

    observations = [factor for factor in tables.factors if not factor.conditional]
    evidence, other_evidence = _divide_by_scope(observations, to_absorb)
    payoffs, other_payoffs = _divide_by_scope(tables.payoffs, to_absorb)
    scope = sorted({node for table in (*evidence, *payoffs) for node in table.scope})
    protected = {*units, *(node for table in (*other_evidence, *other_payoffs) for node in table.scope)}
    spared_entries = sum(coupling.table_entries for coupling in large)
    max_entries = min(tuning.MAX_ABSORBED_TABLE, tuning.ABSORBED_OVER_SPARED * spared_entries)
    steps = _plan_steps(set(scope), families, to_absorb, protected, cards, max_entries)
    if steps is None:
        return tables

    table = _first_table(scope, payoffs, evidence, cards)
    for family in steps:
        scope, table = _absorb(family, scope, table, cards, limits)
    absorbed = {id(family.source) for family in steps} | set(map(id, evidence))
    new_evidence, new_payoffs = _final_tables(tuple(scope), table)
    return WorldTables(
        [factor for factor in tables.factors if id(factor) not in absorbed] + new_evidence,
        [coupling for coupling in tables.couplings if id(coupling) not in absorbed],
        other_payoffs + new_payoffs,
    )


def _coupled_family(coupling: MonotoneCoupling) -> _Family:
    heads = tuple(copy.node for copy in coupling.copies)
    return _Family(
        coupling, heads, tuple(coupling.cases.parents), coupling.joint_rows, coupling.most_overlaps
    )


def _factor_family(factor: Factor) -> _Family:
    card = factor.table.shape[-1]
    return _Family(factor, factor.scope[-1:], factor.scope[:-1], partial(_nonzero_rows, factor.table), card)


def _nonzero_rows(table: Tensor, start: int, stop: int) -> SparseRows:
    rows = table.reshape(-1, table.shape[-1])[start:stop]
    row_numbers, columns = rows.nonzero()
    return SparseRows(row_numbers.searchsorted(np.arange(len(rows) + 1)), columns, rows[row_numbers, columns])


def _with_descendants(nodes: set[int], families: Sequence[_Family]) -> set[int]:
    """Add the heads of every family that has a parent among the nodes, until there are no more."""
    while (
        added := {
            head for family in families if not nodes.isdisjoint(family.parents) for head in family.heads
        }
        - nodes
    ):
        nodes = nodes | added
    return nodes


def _divide_by_scope(tables: Sequence[Factor], nodes: set[int]) -> tuple[list[Factor], list[Factor]]:
    """Return the tables that contain any of the nodes, and the others."""
    with_nodes = [table for table in tables if not nodes.isdisjoint(table.scope)]
    return with_nodes, [table for table in tables if nodes.isdisjoint(table.scope)]


def _plan_steps(
    scope: set[int],
    families: Sequence[_Family],
    to_absorb: set[int],
    protected: set[int],
    cards: Sequence[int],
    max_entries: int,
) -> list[_Family] | None:
    """Order the families of the `to_absorb` nodes, children first, or return None if a table would be too large.

    Each step is the one that leaves the smallest table. Any other family goes too if that makes the table smaller,
    unless it has a `protected` node.
    """

    def entries(nodes: set[int]) -> int:
        return math.prod(cards[node] for node in nodes)

    def scope_after(family: _Family) -> set[int]:
        return scope.difference(family.heads).union(family.parents)

    remaining = list(families)
    steps: list[_Family] = []
    while entries(scope) <= max_entries:
        needed = protected.union(*(family.parents for family in remaining))
        candidates = [
            family
            for family in remaining
            if needed.isdisjoint(family.heads)
            and (family.heads[0] in to_absorb or entries(scope_after(family)) < entries(scope))
        ]
        if not candidates:
            return steps if all(family.heads[0] not in to_absorb for family in remaining) else None
        step = min(candidates, key=lambda family: entries(scope_after(family)))
        # Any heads that the table lacks become axes of it for a moment.
        if entries(scope.union(step.heads)) > max_entries:
            return None
        scope = scope_after(step)
        steps.append(step)
        remaining = [family for family in remaining if family is not step]
    return None


def _first_table(
    scope: Sequence[int], payoffs: Sequence[Factor], evidence: Sequence[Factor], cards: Sequence[int]
) -> Tensor:
    """Tabulate the gain and the loss where the evidence holds and, if there is any evidence, where it does."""
    table = np.zeros([*(cards[node] for node in scope), _EVIDENCE + bool(evidence)])
    for payoff in payoffs:
        amounts = aligned_table(payoff, scope)
        table[..., _GAIN] += np.maximum(amounts, 0)
        table[..., _LOSS] += np.minimum(amounts, 0)
    table[..., _EVIDENCE:] = 1
    for observation in evidence:
        table *= aligned_table(observation, scope)[..., None]
    return table


def _absorb(
    family: _Family, scope: Sequence[int], table: Tensor, cards: Sequence[int], limits: Limits | None
) -> tuple[list[int], Tensor]:
    """Sum a family's heads out of a table, as the product of a sparse matrix with a dense one."""
    from scipy.sparse import csr_array

    def shape_of(nodes: Sequence[int]) -> list[int]:
        return [cards[node] for node in nodes]

    shared = [node for node in family.parents if node in scope]
    rest = [node for node in scope if node not in family.parents and node not in family.heads]
    # The table's last axis is given the number of no node.
    axes = [*shared, *family.heads, *rest, -1]
    aligned = aligned_table(Factor((*scope, -1), table, conditional=False), axes)
    head_states = math.prod(shape_of(family.heads))
    dense = np.broadcast_to(aligned, [*shape_of(axes[:-1]), table.shape[-1]])
    dense = np.ascontiguousarray(dense).reshape(math.prod(shape_of(shared)) * head_states, -1)

    parent_shape = shape_of(family.parents)
    result = np.empty((math.prod(parent_shape), dense.shape[1]))
    for start, stop in chunks(len(result), family.row_entries * dense.shape[1], limits):
        starts, columns, probabilities = family.rows(start, stop)
        if shared:
            states_of = states_in_range(family.parents, parent_shape, start, stop)
            shared_state = np.ravel_multi_index([states_of[node] for node in shared], shape_of(shared))
            columns = columns + np.repeat(shared_state * head_states, np.diff(starts))
        result[start:stop] = csr_array((probabilities, columns, starts), (stop - start, len(dense))) @ dense
    return [*family.parents, *rest], result.reshape(*parent_shape, *shape_of(rest), -1)


def _final_tables(scope: tuple[int, ...], table: Tensor) -> tuple[list[Factor], list[Factor]]:
    """Return the factor of the evidence, if there is any, and the mean gain and loss given that."""
    means = [table[..., _GAIN], table[..., _LOSS]]
    evidence = []
    if table.shape[-1] > _EVIDENCE:
        weight = table[..., _EVIDENCE].copy()
        evidence.append(Factor(scope, weight, conditional=False))
        means = [np.divide(mean, weight, out=np.zeros_like(weight), where=weight > 0) for mean in means]
    return evidence, [Factor(scope, mean.copy(), conditional=False) for mean in means if mean.any()]
