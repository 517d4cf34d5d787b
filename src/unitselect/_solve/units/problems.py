"""The questions that every engine is asked, and the form of its answer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from unitselect._utils import tolerances
from unitselect._utils.limits import Limits
from unitselect._worlds.merge import merge_worlds, share_network
from unitselect._worlds.network import FactorNetwork
from unitselect.model import MarkovNetwork, Model
from unitselect.objective import Objective

Unit = tuple[int, ...]
"""The position of each unit variable's state."""

RankingEntry = tuple[Unit, float]
"""A unit and its value."""


@dataclass(frozen=True)
class Request:
    """A request for the `top` best units, or the worst with `minimize`, of those with at least `min_share`."""

    top: int = 1
    minimize: bool = False
    min_share: float = 0.0

    @property
    def share_threshold(self) -> float:
        """The minimum share, lowered slightly so that a unit with exactly that share is not lost to rounding."""
        return self.min_share * (1 - tolerances.SHARE)


@dataclass(frozen=True)
class UnitProblem:
    """The problem of ranking units by an objective.

    Attributes
    ----------
    model : Model
        The causal model.
    objective : Objective
        An objective that has been resolved against the model.
    units : tuple of str
        The unit variables. With none, the problem asks for the objective's value in the whole population.
    coupling : str or None
        The coupling that the caller stated.
    request : Request
        Which units are wanted.
    reverse_map : bool
        Whether the objective is one probability in the real world, which the paper's engines need not reduce.
    limits : Limits or None
        The limits of building its network.
    """

    model: Model
    objective: Objective
    units: tuple[str, ...]
    coupling: str | None = None
    request: Request = Request()
    reverse_map: bool = False
    limits: Limits | None = None

    @cached_property
    def network(self) -> FactorNetwork:
        """The network of all the objective's worlds."""
        return merge_worlds(
            self.model,
            self.objective,
            self.units,
            self.coupling,
            self.limits,
            shares=bool(self.request.min_share),
        )

    @cached_property
    def share_network(self) -> FactorNetwork:
        """A network whose weighted factors give each unit's share."""
        if self.network.gives_shares:
            return self.network
        return share_network(self.model, self.units)


@dataclass(frozen=True)
class MapProblem:
    """The marginal MAP problem: finding the most probable states of some variables, together with the evidence.

    Attributes
    ----------
    source : Model or MarkovNetwork
        The distribution.
    variables : sequence of str
        The variables to maximise over. All others are summed out.
    evidence : mapping of str to tuple of int
        The positions of the states that are left to each observed variable.
    """

    source: Model | MarkovNetwork
    variables: Sequence[str]
    evidence: Mapping[str, tuple[int, ...]]


@dataclass(frozen=True)
class Ranking:
    """An engine's answer.

    Attributes
    ----------
    entries : tuple of (unit, value)
        Possible units, best first. An optimal ranking has none only if no unit qualifies. In a MAP problem a value is
        the natural logarithm of Pr(u, e), which is that of the unit's weight less `log_total`.
    optimal : bool
        Whether the ranking is proven.
    bound : float or None
        A bound on the best value. An optimal ranking has one only if rounding may hide a better unit.
    stats : mapping
        Counts of the work that was done. A ranking that is not optimal names the limit under "stopped_by".
    log_total : float or None
        In a MAP problem, the logarithm of the total weight. If that is out of reach it is None, and the values are
        the logarithms of weights.
    """

    entries: tuple[RankingEntry, ...]
    optimal: bool = True
    bound: float | None = None
    stats: Mapping[str, object] = field(default_factory=dict)
    log_total: float | None = 0.0

    @property
    def stopped_by(self) -> str | None:
        """The limit that stopped the engine, or None if the ranking is optimal."""
        return None if self.optimal else str(self.stats["stopped_by"])

    def negated(self) -> "Ranking":
        """Return the ranking with the opposite sign on each value and on the bound."""
        # Subtracting from zero never gives -0.0.
        entries = tuple((unit, 0.0 - value) for unit, value in self.entries)
        return replace(self, entries=entries, bound=None if self.bound is None else 0.0 - self.bound)
