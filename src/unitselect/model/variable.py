"""One variable of a model, with its mechanism."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from unitselect._utils.names import find_state

Tensor = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Variable:
    """A discrete variable, with its conditional probability table.

    Parameters
    ----------
    name : str
        The variable's name.
    states : tuple of str
        The names of its states.
    parents : tuple of str
        The names of its direct causes.
    table : numpy.ndarray
        Pr(state | parents), with an axis for each parent, in order, and a last axis for the states.
    coupling : {"monotone", "independent"}, optional
        How the variable behaves across worlds, if it is noisy. By default it has the model's coupling.
    auxiliary : bool, default False
        Whether it is only a step in another variable's mechanism.
    bins : tuple of float, optional
        The rising cut points of a number that was binned. State i holds ``bins[i-1] < x <= bins[i]``.
    ordered : bool, default False
        Whether the states rise as they are listed. In a model, a variable with bins is always ordered.
    latent : bool, default False
        Whether nobody observes it. It is then left out of ``units="all"``, and of the rows that `simulate` draws.
    means : tuple of float, optional
        The amount that each state stands for in an expectation, such as the mean of each bin. By default the names
        of the states are read as numbers.
    row_means : numpy.ndarray, optional
        A refinement of `means` in the shape of `table`, for an amount that its causes shift within its bins.

    See Also
    --------
    ModelBuilder : An easier way to write variables.

    Examples
    --------
    >>> import unitselect as us
    >>> rain = us.Variable("Rain", ("no", "yes"), (), [0.8, 0.2])
    >>> wet = us.Variable("Wet", ("no", "yes"), ("Rain",), [[0.9, 0.1], [0.0, 1.0]])
    >>> model = us.Model([rain, wet])
    >>> model["Wet"].noisy
    True
    """

    name: str
    states: tuple[str, ...]
    parents: tuple[str, ...]
    table: Tensor
    coupling: str | None = None
    auxiliary: bool = False
    bins: tuple[float, ...] | None = None
    ordered: bool = False
    latent: bool = False
    means: tuple[float, ...] | None = None
    row_means: Tensor | None = None

    @cached_property
    def deterministic(self) -> bool:
        """Whether the parents fix the state."""
        return bool(np.count_nonzero(self.table) * len(self.states) == self.table.size)

    @property
    def noisy(self) -> bool:
        """Whether copies of the variable in different worlds need a coupling. A root's never do."""
        return bool(self.parents) and not self.deterministic

    def index(self, state: object) -> int:
        """Find the position of a state.

        Parameters
        ----------
        state : object
            The state's name, or a number or truth value that plainly means it. It is never a position.

        Returns
        -------
        int
            The position among `states`.

        Raises
        ------
        ModelError
            If no state matches, or several do.
        """
        return find_state(self.name, self.states, state)


class Formula(NamedTuple):
    """How a mechanism was written, before it was turned into tables.

    Attributes
    ----------
    kind
        Whether it was an equation, or which gate it was.
    fields
        Its fields in a TOML model.
    steps
        The auxiliary variables that were made of it.
    causes
        Its causes, in the order of the text.
    """

    kind: str
    fields: Mapping[str, Any]
    steps: tuple[str, ...]
    causes: tuple[str, ...]
