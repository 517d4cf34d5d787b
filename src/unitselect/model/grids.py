"""The joint states of some variables, as rows or as axes. In their numbering the last variable changes fastest."""

import math
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

ANY = -1
"""In a row of states, a variable that is left free."""


def joint_states(sizes: Sequence[int], start: int = 0, stop: int | None = None) -> NDArray[np.int32]:
    """List the joint states numbered from `start` to before `stop`, a row for each. `sizes` are the cardinalities."""
    numbers = np.arange(start, math.prod(sizes) if stop is None else stop, dtype=np.int32)
    columns = np.empty((len(sizes), len(numbers)), dtype=np.int32)
    for column, size in zip(columns[::-1], reversed(sizes), strict=True):
        rest = numbers // size
        column[:] = numbers - rest * size
        numbers = rest
    return columns.T


def row_keys(columns: Iterable[NDArray[np.integer]], sizes: Iterable[int], count: int) -> NDArray[np.int64]:
    """Give each of `count` rows a number that sorts as its cells do. A column's cells are from 0 to below its size."""
    keys = np.zeros(count, dtype=np.int64)
    key_limit = 1
    for column, size in zip(columns, sizes, strict=True):
        if key_limit * size >= 1 << 62:
            # The keys would overflow, so their ranks take their place.
            keys = np.unique(keys, return_inverse=True)[1]
            key_limit = count
        keys = keys * size + column
        key_limit *= size
    return keys


def align_axes(
    table: NDArray[np.float64], scope: Sequence[Hashable], wider: Sequence[Hashable]
) -> NDArray[np.float64]:
    """View a table over a `scope` as one over a `wider` scope, with an axis of length 1 for each that it lacks."""
    axes = [scope.index(variable) for variable in wider if variable in scope]
    lacking = [axis for axis, variable in enumerate(wider) if variable not in scope]
    return np.expand_dims(table.transpose(axes), lacking)
