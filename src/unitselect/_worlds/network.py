"""The network of numbered nodes and factors that the native solvers work on."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from unitselect._core import _solver
from unitselect.model import Tensor
from unitselect.model.grids import align_axes


class Factor(NamedTuple):
    """A table over some nodes.

    Attributes
    ----------
    scope : tuple of int
        The node of each axis of the table.
    table : ndarray
        A number for each joint state of the scope.
    conditional : bool
        Whether the table is the distribution of the scope's last node, given the others.
    weighted : bool
        Whether the factor counts towards a unit's share. One that does not still shapes values, and still decides
        which units are possible.
    """

    scope: tuple[int, ...]
    table: Tensor
    conditional: bool
    weighted: bool = True


@dataclass(frozen=True)
class FactorNetwork:
    """A product of factors, with the payoffs whose conditional mean is a unit's value.

    With u the states of the unit nodes, z those of all other nodes and F the product of the factors::

        value(u) = constant + Σ_z F(u, z) · Σ_k payoff_k(u, z) / Σ_z F(u, z)

    A unit is impossible if its denominator, which is called its mass, is zero.

    Attributes
    ----------
    cards : tuple of int
        The cardinality of each node.
    factors : tuple of Factor
        The probability tables, and an indicator for each observation.
    payoffs : tuple of Factor
        The tables whose sum is averaged.
    units : tuple of int
        The node of each unit variable.
    constant : float
        The part of the value that is the same for every unit.
    couplings : mapping of str to str
        The coupling of each variable on whose coupling the values depend.
    gives_shares : bool
        Whether the product of the weighted factors, summed over z, is Pr(u).
    stated_payoffs : tuple of Factor
        The objective's own payoffs, if they are known. Large couplings may have been summed into the network's.
    """

    cards: tuple[int, ...]
    factors: tuple[Factor, ...]
    payoffs: tuple[Factor, ...]
    units: tuple[int, ...]
    constant: float = 0.0
    couplings: Mapping[str, str] = field(default_factory=dict)
    gives_shares: bool = False
    stated_payoffs: tuple[Factor, ...] = ()

    def negated(self) -> "FactorNetwork":
        """Return the network in which every value has the opposite sign."""
        payoffs = tuple(payoff._replace(table=-payoff.table) for payoff in self.payoffs)
        return replace(self, payoffs=payoffs, constant=-self.constant)

    def unsigned(self) -> "FactorNetwork":
        """Return the network that adds up the absolute values of this one's terms, which bound its rounding error."""
        payoffs = tuple(payoff._replace(table=np.abs(payoff.table)) for payoff in self.payoffs)
        return replace(self, payoffs=payoffs, constant=abs(self.constant))

    @property
    def lower_bound(self) -> float:
        """A value that no unit falls below."""
        return -self.negated().upper_bound

    @property
    def upper_bound(self) -> float:
        """An upper bound on any unit's value: the constant, plus the largest entry of each payoff."""
        return self.constant + sum(float(payoff.table.max()) for payoff in self.payoffs)

    @property
    def entry_count(self) -> int:
        """The entries of all its tables together."""
        return sum(factor.table.size for factor in (*self.factors, *self.payoffs))

    @cached_property
    def finest_step(self) -> float:
        """The smallest positive difference between two entries of a stated payoff, or infinity if there is none."""
        # np.unique would import numpy.ma, which takes longer than most solves.
        steps = [np.diff(np.sort(payoff.table, axis=None)) for payoff in self.stated_payoffs or self.payoffs]
        return min((float(step[step > 0].min()) for step in steps if step.any()), default=math.inf)

    @cached_property
    def native(self) -> _solver.Network:
        """The C++ core's copy of the network."""
        return _solver.Network(self.cards, self.factors, self.payoffs, self.units)


class NetworkBuilder:
    """The nodes and factors of a network that is being built."""

    def __init__(self) -> None:
        self.cards: list[int] = []
        self.factors: list[Factor] = []

    def add_node(self, card: int) -> int:
        """Add a node with `card` states and no table yet, and return its number."""
        self.cards.append(card)
        return len(self.cards) - 1

    def define(self, node: int, parents: Sequence[int], table: Tensor) -> int:
        """Give a node its conditional probability table, and return the node."""
        self.factors.append(Factor((*parents, node), table, conditional=True))
        return node

    def add_defined_node(self, parents: Sequence[int], table: Tensor) -> int:
        """Add a node together with its conditional probability table, and return its number."""
        return self.define(self.add_node(table.shape[-1]), parents, table)


def ancestors(nodes: Iterable[int], parents: Mapping[int, Sequence[int]], excluded: set[int]) -> set[int]:
    """Find the nodes and their ancestors, but for the `excluded` ones, which must include their own ancestors."""
    found = set(nodes) - excluded
    pending = list(found)
    while pending:
        for parent in parents[pending.pop()]:
            if parent >= 0 and parent not in found and parent not in excluded:
                found.add(parent)
                pending.append(parent)
    return found


def aligned_table(factor: Factor, nodes: Sequence[int]) -> Tensor:
    """Return a view of a factor's table with an axis for each of the `nodes`, of length 1 where it lacks one."""
    return align_axes(factor.table, factor.scope, nodes)


def indicator(card: int, states: Iterable[int]) -> Tensor:
    """Return a vector of length `card` that is 1 at the `states` and 0 elsewhere."""
    table = np.zeros(card)
    table[list(states)] = 1.0
    return table


def observation(node: int, card: int, states: Iterable[int]) -> Factor:
    """Return the factor that restricts a node to some of its states."""
    return Factor((node,), indicator(card, states), conditional=False)
