"""Every numeric tolerance of the Python code, with its reason, and the one definition of zero."""

from collections.abc import Collection
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

_Numbers = TypeVar("_Numbers", float, NDArray[np.float64])

CANCELLATION = 1e-14
"""What is left of terms that should cancel, as a part of their total size: about 45 roundings of a double."""

SEPARATION = 8 * float(np.finfo(np.float64).eps)
"""A payoff table is a sum of smaller ones if it is so but for the few roundings of subtracting its entries."""

TIE = 2.0**-37
"""The search takes values this close for a tie, since their last bits depend on the order of additions."""

RESOLUTION = 1e-8
"""Rounding is worth a word once it can pass this part of a value, or of the least difference within one payoff."""

SAME_VALUE = 1e-11
"""Values that agree this closely are shown as alike. Two orders of a long elimination differ by far less."""

SAME_GAIN = 2.0**-40
"""Rules that differ by this part of their terms' size are equal, and the shorter wins. Their sums err by far less."""

TIED_BITS = 40
"""Units whose values share this many bits keep their order in a ranking, which makes for shorter rules."""

SHARE = 1e-12
"""The relative error of a share, which is a long sum of products. One at its floor or its budget is not lost."""

PROGRAMME = 1e-9
"""How far a linear programme may miss a row or its optimum. HiGHS takes nothing below a tenth of this."""

ATTAINED = 1e-8
"""A bound is sharp if a model comes this near to it, as a part of the largest weight: a few programmes' slack."""

RARE_CONDITION = 1e-7
"""A programme's slack is a hundredth of a probability this small, so nothing conditioned on it is called sharp."""

WHOLE_POPULATION = 1e-9
"""Millions of shares that add up to this near to 1 are everyone."""

ROW_SUM_KEPT = 1e-13
"""Rows this close to 1 stay as they are, so that a written model reads back bit for bit."""

ROW_SUM_WARNED = 1e-4
"""Files that print six digits miss 1 by less than this, and are renormalised without a word."""

ROW_SUM_REFUSED = 0.01 + SHARE
"""A row typed as 0.33, 0.33, 0.33 misses 1 by this much. A larger gap is a mistake."""

SAME_CUT_BITS = 47
"""Cumulative sums of two rows that share this many bits are one cut, as 0.1 + 0.2 and 0.3 are."""

REMAINDER_BITS = 52
"""An entry that was worked out as 1 - 0.9999 is only known to this many binary places, however small it is."""


def cancellation_error(weights: Collection[float]) -> float:
    """Bound the rounding error that is left in a mean of these weights, where those of opposite signs cancel."""
    return CANCELLATION * min(max([0.0, *weights]), -min([0.0, *weights]))


def snap_to_zero(value: _Numbers, size: float | NDArray[np.float64]) -> _Numbers:
    """Snap a value to exactly 0 if it is only the rounding error of terms whose absolute values add up to `size`.

    A treatment pays where its snapped value is above zero, and nowhere else.
    """
    is_rounding_error = np.abs(value) <= CANCELLATION * size
    if isinstance(value, np.ndarray):
        return np.where(is_rounding_error, 0.0, value)
    return 0.0 if is_rounding_error else value
