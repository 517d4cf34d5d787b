"""Describing a set of units by few disjoint rules.

A cube is a set of units that fixes some variables and leaves the others free, which is what one rule describes.
Finding the fewest cubes that cover a set is NP-hard, so this is a heuristic in two steps. `cover` divides a grid of
cells as a decision tree would, until each branch is all chosen or all excluded. `merge_cubes` then joins cubes that
differ in one variable.

There may be 100,000 branches, so all those of one shape advance together, as rows of NumPy arrays.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from unitselect._utils.limits import Limits
from unitselect.model.grids import ANY, row_keys

# A cell's mark has a bit for each action that will not do for it. One rule can cover some cells unless the OR of
# their marks has every bit. These are the marks for two actions, which are to leave alone and to treat.
EMPTY = 0
"""A cell with nobody in it, which rules may cover or not."""
CHOSEN = 1
"""A cell that the rules must cover."""
EXCLUDED = 2
"""A cell that the rules must not cover."""


class Cubes(NamedTuple):
    """Disjoint cubes.

    Attributes
    ----------
    rows : ndarray of int
        A row of states for each cube, with `ANY` for a free variable.
    totals : ndarray
        A row for each cube, with two sums over its cells, such as its share and its gain.
    """

    rows: NDArray[np.int32]
    totals: NDArray[np.float64]


class _Branches(NamedTuple):
    """Branches of the decision tree whose grids have the same shape. Each array has a row for each branch.

    Attributes
    ----------
    marks : ndarray
        The mark of each cell of the grid, flattened.
    totals : ndarray
        The two figures of each of those cells.
    variables : ndarray
        The variable of each axis of the grid.
    rows : ndarray
        The states that have been fixed on the way to the branch.
    """

    marks: NDArray[Any]
    totals: NDArray[np.float64]
    variables: NDArray[np.intp]
    rows: NDArray[np.int32]

    def where(self, mask: NDArray[np.bool_]) -> "_Branches":
        """Return only some of the branches."""
        return _Branches(self.marks[mask], self.totals[mask], self.variables[mask], self.rows[mask])


def cover(
    row: NDArray[np.int32],
    variables: Sequence[int],
    cards: Sequence[int],
    marks: NDArray[np.uint8],
    totals: NDArray[np.float64],
    limits: Limits,
) -> list[Cubes]:
    """Find cubes that hold every chosen cell of a grid, and no excluded one.

    The grid runs over the `variables`, with all others as in `row`. `cards` has the cardinality of every unit variable,
    and `marks` and `totals` have an entry for each cell of the grid.
    """
    leaves = divide_grid(row, variables, cards, marks, CHOSEN | EXCLUDED, totals, limits)
    return [Cubes(cubes.rows[kinds == CHOSEN], cubes.totals[kinds == CHOSEN]) for cubes, kinds in leaves]


def divide_grid(
    row: NDArray[np.int32],
    variables: Sequence[int],
    cards: Sequence[int],
    marks: NDArray[Any],
    mixed: int,
    totals: NDArray[np.float64],
    limits: Limits,
) -> Iterator[tuple[Cubes, NDArray[Any]]]:
    """Divide a grid into cubes in each of which some action will do, and yield batches of them with their marks.

    `mixed` is the mark that has the bit of every action. The other arguments are those of `cover`.
    """
    root = _Branches(marks[None], totals[None], np.array([variables], dtype=np.intp), row[None])
    branches_by_shape = {tuple(cards[variable] for variable in variables): [root]}
    while branches_by_shape:
        next_level = defaultdict(list)
        for shape, batches in branches_by_shape.items():
            limits.check_time()
            branches = _Branches(*map(np.concatenate, zip(*batches, strict=True)))
            kinds = np.bitwise_or.reduce(branches.marks, axis=1)
            is_mixed = kinds == mixed
            yield Cubes(branches.rows[~is_mixed], branches.totals[~is_mixed].sum(axis=1)), kinds[~is_mixed]
            if is_mixed.any():
                for axis, children in _remove_one_axis(branches.where(is_mixed), shape, mixed):
                    next_level[shape[:axis] + shape[axis + 1 :]].append(children)
        branches_by_shape = next_level


def _remove_one_axis(
    branches: _Branches, shape: tuple[int, ...], mixed: int
) -> Iterator[tuple[int, _Branches]]:
    """Yield the children of mixed branches, each batch with the axis that it has lost.

    An axis's influence is the part of the lines of cells along it that are mixed. An axis with no influence is summed
    out, and its variable stays free. If there is none, the branch is split on the axis with the most.
    """
    influence = np.array(
        [np.mean(_merge_marks(branches.marks, shape, axis) == mixed, axis=1) for axis in range(len(shape))]
    )
    has_idle_axis = influence.min(axis=0) == 0
    # A split makes a branch for each state, so a variable with many must matter more to be worth it.
    influence_per_bit = influence / np.log2(np.maximum(shape, 2))[:, None]
    axes = np.where(has_idle_axis, influence.argmin(axis=0), influence_per_bit.argmax(axis=0))

    for axis, is_idle in sorted(set(zip(axes.tolist(), has_idle_axis.tolist(), strict=True))):
        marks, totals, variables, rows = branches.where((axes == axis) & (has_idle_axis == is_idle))
        count = len(rows)
        other_variables = np.delete(variables, axis, axis=1)
        totals_by_state = _by_state(totals, shape, axis)
        if is_idle:
            summed_totals = totals_by_state.sum(axis=2).reshape(count, -1, 2)
            yield axis, _Branches(_merge_marks(marks, shape, axis), summed_totals, other_variables, rows)
            continue
        marks_by_state = _by_state(marks, shape, axis)
        for state in range(shape[axis]):
            child_rows = rows.copy()
            child_rows[np.arange(count), variables[:, axis]] = state
            child_marks = marks_by_state[:, :, state].reshape(count, -1)
            child_totals = totals_by_state[:, :, state].reshape(count, -1, 2)
            yield axis, _Branches(child_marks, child_totals, other_variables, child_rows)


def _by_state(cells: NDArray[np.generic], shape: tuple[int, ...], axis: int) -> NDArray[Any]:
    """View flattened grids with four axes: the branch, all before the `axis`, its state, and all after it."""
    return cells.reshape(len(cells), math.prod(shape[:axis]), shape[axis], -1)


def _merge_marks(marks: NDArray[Any], shape: tuple[int, ...], axis: int) -> NDArray[Any]:
    """Combine the marks of each line of cells along an axis."""
    by_state = _by_state(marks, shape, axis)
    merged: NDArray[Any] = by_state[:, :, 0].copy()
    for state in range(1, shape[axis]):
        merged |= by_state[:, :, state]
    return merged.reshape(len(marks), -1)


def merge_cubes(batches: Sequence[Cubes], cards: Sequence[int], limits: Limits) -> Cubes:
    """Join any cubes that differ in one variable and together have all of its states, until no more can be joined."""
    cubes = Cubes(*map(np.concatenate, zip(*batches, strict=True)))
    count_before = math.inf
    while len(cubes.rows) < count_before:
        count_before = len(cubes.rows)
        fixed_variables = np.flatnonzero((cubes.rows != ANY).any(axis=0)).tolist()
        for variable in fixed_variables:
            limits.check_time()
            others = [other for other in fixed_variables if other != variable]
            cubes = _merge_along(cubes, variable, others, cards)
    return cubes


def _merge_along(cubes: Cubes, variable: int, others: Sequence[int], cards: Sequence[int]) -> Cubes:
    """Join each group of cubes that agree on the `others` and have every state of the `variable`."""
    rows, totals = cubes
    # Adding 1 makes a code of `ANY` too.
    keys = row_keys(
        (rows[:, other] + 1 for other in others), (cards[other] + 1 for other in others), len(rows)
    )
    _, first_rows, groups, group_sizes = np.unique(
        keys, return_index=True, return_inverse=True, return_counts=True
    )
    is_complete = group_sizes == cards[variable]
    if not is_complete.any():
        return cubes
    joined_rows = rows[first_rows[is_complete]]
    joined_rows[:, variable] = ANY
    joined_totals = np.stack([np.bincount(groups, column)[is_complete] for column in totals.T], axis=1)
    stays = ~is_complete[groups]
    return Cubes(np.vstack([rows[stays], joined_rows]), np.vstack([totals[stays], joined_totals]))
