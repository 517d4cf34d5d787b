"""The copies that a variable has in several worlds, and the rows of its table that they read."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unitselect.model import Tensor

Indices = NDArray[np.int64]


class WorldCopy(NamedTuple):
    """A variable in one world. Each parent is a node, or the negative number ``~state`` if the world fixes it."""

    node: int
    parents: tuple[int, ...]


def restrict_table(table: Tensor, parents: Sequence[int]) -> tuple[tuple[int, ...], Tensor]:
    """Fill in the parents that are fixed, and return the parent nodes and the table that remain."""
    if not parents or min(parents) >= 0:
        return tuple(parents), table
    restricted = table[tuple(slice(None) if parent >= 0 else ~parent for parent in parents)]
    return tuple(parent for parent in parents if parent >= 0), np.ascontiguousarray(restricted)


class Cases:
    """The joint states of the parent nodes of some copies, numbered with the last node changing fastest.

    Attributes
    ----------
    parents : list of int
        The parent nodes.
    shape : list of int
        Their cardinalities.
    count : int
        The number of cases.
    """

    def __init__(self, cards: Sequence[int], table: Tensor, copies: Sequence[WorldCopy]) -> None:
        self._table_shape = table.shape
        self._copies = copies
        self.parents = list(
            dict.fromkeys(parent for copy in copies for parent in copy.parents if parent >= 0)
        )
        self.shape = [cards[node] for node in self.parents]
        self.count = math.prod(self.shape)

    def rows_read(self, start: int, stop: int) -> Indices:
        """Compute the row of the table that each copy reads, in each of a range of cases."""
        states_of = states_in_range(self.parents, self.shape, start, stop)
        rows = np.zeros((stop - start, len(self._copies)), dtype=np.int64)
        for row, copy in zip(rows.T, self._copies, strict=True):
            for parent, card in zip(copy.parents, self._table_shape, strict=False):
                row *= card
                row += states_of[parent] if parent >= 0 else ~parent
        return rows


def states_in_range(nodes: Sequence[int], shape: Sequence[int], start: int, stop: int) -> dict[int, Indices]:
    """Return each node's state in each of a range of their joint states."""
    if not nodes:
        return {}
    return dict(zip(nodes, np.unravel_index(np.arange(start, stop), shape), strict=True))
