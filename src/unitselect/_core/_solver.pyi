"""The native searches for the best unit: the tree search and the chain search, from ``core/units/``.

Both release the GIL while they work. Neither raises at a limit or on Ctrl-C. Each returns why it stopped,
with the best that it found and an upper bound. Results are plain tuples, so that they can be sent to other
machines.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

# "time", "memory", "interrupt", "effort" or "range", or None if the search ran to its end.
_Reason: TypeAlias = str | None
# (mantissa, scale), for the number mantissa * 2 ** (512 * scale).
_Wide: TypeAlias = tuple[float, int]
# An edge of the search tree: (rank among its siblings, variable, state, cutoff).
_Decision: TypeAlias = tuple[int, int, int, float]
# A unit's score, or a task's upper bound, with the path to its node. Of equal scores the earlier path wins.
_ScoredPath: TypeAlias = tuple[_Wide, list[_Decision]]
# (score and path, the states of the unit variables, value, mass).
_BestUnit: TypeAlias = tuple[_ScoredPath, list[int], _Wide, _Wide]
# (scope, table, whether it is a distribution of the last variable, whether it counts towards a share).
_Factor: TypeAlias = tuple[tuple[int, ...], NDArray[np.float64], bool, bool]
# (relative gap, the objective's constant, its smallest step). See core/common/resolution.hpp.
_Resolution: TypeAlias = tuple[float, float, float]

class Network:
    """A checked copy of a network: each variable's cardinality, the tables, and the unit variables.

    A network that is not well formed raises ValueError.
    """

    def __init__(
        self,
        cards: Sequence[int],
        factors: Iterable[_Factor],
        payoffs: Iterable[_Factor],
        units: Sequence[int],
        /,
    ) -> None: ...

class Search:
    """A tree search on one network, which can be run whole or one task at a time.

    Parameters
    ----------
    network : Network
        The network to search.
    most_probable : bool
        Whether to maximise a unit's mass, which is marginal MAP, in place of its value.
    least_share : float
        The smallest share of a unit that counts.
    allowed : sequence of (int, sequence of int)
        Variables that are limited to some of their states.
    threads : int
        The most threads to use.
    max_work : float
        The table entries after which the search stops, for "effort".
    resolution : tuple of float
        The gap between value and bound at which a long search ends.
    memory : int
        The memory limit, in bytes.
    techniques : mapping of str to float
        Switches and sizes that differ from their defaults. ``core/units/request.hpp`` lists them.
    """

    def __init__(
        self,
        network: Network,
        most_probable: bool,
        least_share: float,
        allowed: Sequence[tuple[int, Sequence[int]]],
        threads: int,
        max_work: float,
        resolution: _Resolution,
        memory: int,
        techniques: Mapping[str, float],
        /,
    ) -> None: ...
    def run(
        self,
        task: _ScoredPath | None,
        known: _ScoredPath | None,
        task_count: int,
        entries: float,
        seconds: float,
        progress: Callable[[int, _Wide | None, _Wide], None] | None,
        /,
    ) -> tuple[_Reason, _BestUnit | None, _Wide, list[_ScoredPath], dict[str, int]]:
        """Search the whole tree, split it into tasks, or search one task.

        Parameters
        ----------
        task : tuple or None
            A task that an identical search returned, or None for the whole tree.
        known : tuple or None
            The score and path of an incumbent, which a unit must beat.
        task_count : int
            With no `task`, a number above 0 asks for about that many tasks in place of a full search.
        entries : float
            With a `task`, the work after which what is left comes back as tasks.
        seconds : float
            The time limit.
        progress : callable or None
            Called from time to time with the nodes, the incumbent's score if there is one, and the bound.

        Returns
        -------
        tuple
            Why it stopped, the best unit if one beat `known`, an upper bound on the score, the open tasks,
            and the statistics.
        """

class ChainSearch:
    """A chain search of a network with unit variables and one payoff.

    The first four arguments are those of `Network`. The first `warm_up_work` table entries are done on one thread.
    """

    def __init__(
        self,
        cards: Sequence[int],
        factors: Sequence[_Factor],
        payoffs: Sequence[_Factor],
        units: Sequence[int],
        resolution: _Resolution,
        threads: int,
        warm_up_work: float,
        memory: int,
        /,
    ) -> None: ...
    def run(
        self,
        known: float,
        max_work: float,
        seconds: float,
        progress: Callable[[int, float, float], None] | None,
        /,
    ) -> tuple[_Reason, list[int], _Wide, _Wide, int, int]:
        """Search for a unit whose value is above `known`, and go on from where the last call stopped.

        It stops, for "effort", after about `max_work` table entries on each thread, or if it finds no chain.
        It calls `progress` with the nodes, the incumbent's value and the bound.

        Returns
        -------
        tuple
            Why it stopped, the best unit's states (empty if none beat `known`), the best value, an upper bound,
            the number of nodes, and the number of threads.
        """

    @property
    def has_given_up(self) -> bool:
        """Whether another call would be of no use."""

    @property
    def bytes_held(self) -> int:
        """The memory that it keeps between calls."""

def find_overlaps(
    ranks: NDArray[np.int64],
    rounded: NDArray[np.float64],
    residuals: NDArray[np.float64],
    rows_read: NDArray[np.int64],
    narrow_fraction: float,
    /,
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float64], NDArray[np.int64]]:
    """List the joint states of copies under the monotone coupling, as ``core/couplings/overlaps.hpp`` describes.

    Returns
    -------
    tuple
        Where each case's overlaps start, their joint states, their widths, and three numbers for each narrow one.
    """
