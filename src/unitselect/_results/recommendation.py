"""The result of `decide` on levers."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from unitselect._results.result import Columns, Result, with_unit_columns
from unitselect.model import Model
from unitselect.objective import Event, Objective

if TYPE_CHECKING:
    from unitselect._results.display.view import View


@dataclass(frozen=True)
class Choice:
    """One choice of levers in a `Recommendation`.

    Attributes
    ----------
    actions : dict
        The state to which each of some levers is set. The others keep their own causes.
    value : float
        The value of the objective in the world where the choice is made, given any evidence.
    cost : float
        The sum of those levers' costs.

    Examples
    --------
    >>> import unitselect as us
    >>> us.decide("examples/firing_squad.toml", "P(Dead=0)", ["A", "B"]).best
    Choice(actions={'A': '0', 'B': '0'}, value=1.0, cost=2.0)
    """

    actions: dict[str, str]
    value: float
    cost: float


@dataclass(frozen=True)
class Recommendation(Result):
    """The best choices of levers, as `decide` finds them.

    Iterating over a recommendation gives its choices. The table of `to_frame` has a row for each, with the state of
    each lever, its ``value`` and its ``cost``. A lever that is left alone is null, and one with the name of those two
    columns gains the prefix ``unit_``.

    Attributes
    ----------
    status : {"optimal", "stopped"}
        Whether the choices are proven the best, or a limit stopped the search. Their values are exact either way.
    bound : float
        A proven limit on the best value. When the status is optimal, it is that value but for rounding.
    choices : list of Choice
        The choices, best first. Of those with equal values, the cheaper comes first.
    baseline : float or None
        The value if no lever is set, or None if a limit left no time for it.
    minimize : bool
        Whether the lowest values are the best.
    assumptions : tuple of str
        What the values rest on.
    stats : mapping
        The engine that was used, the seconds that it took, and its own counts.
    model : Model
        The model that was asked.
    objective : Objective
        The objective that was optimised.
    levers : tuple of str
        The variables that could be set.
    given : tuple of Event
        The evidence from the real world.
    max_actions : int or None
        The most levers that a choice could set.
    spend : float or None
        The most that a choice could cost.

    See Also
    --------
    unitselect.decide : Find the best levers.

    Examples
    --------
    >>> import unitselect as us
    >>> result = us.decide("examples/firing_squad.toml", "P(Dead=0)", ["A", "B", "Captain"], max_actions=1, top=2)
    >>> for choice in result:
    ...     print(choice.actions, round(choice.value, 2))
    {'Captain': '0'} 0.9
    {'A': '0'} 0.4
    """

    status: Literal["optimal", "stopped"]
    bound: float
    choices: list[Choice]
    baseline: float | None
    minimize: bool
    assumptions: tuple[str, ...]
    stats: Mapping[str, object] = field(compare=False)
    model: Model = field(repr=False, compare=False)
    objective: Objective = field(repr=False)
    levers: tuple[str, ...] = field(repr=False)
    given: tuple[Event, ...] = field(repr=False)
    max_actions: int | None = field(repr=False)
    spend: float | None = field(repr=False)

    def __iter__(self) -> Iterator[Choice]:
        return iter(self.choices)

    @property
    def best(self) -> Choice | None:
        """The first choice. It is None only if the search was stopped before it had valued any."""
        return self.choices[0] if self.choices else None

    def to_dict(self) -> dict[str, Any]:
        """Convert the recommendation to what the command prints with ``--json``.

        Returns
        -------
        dict
            The keys ``status``, ``bound``, ``choices``, ``baseline``, ``assumptions`` and ``stats``.
        """
        return {
            "status": self.status,
            "bound": self.bound,
            "choices": [asdict(choice) for choice in self.choices],
            "baseline": self.baseline,
            "assumptions": list(self.assumptions),
            "stats": dict(self.stats),
        }

    def _columns(self) -> Columns:
        choices = self.choices
        figures: Columns = {
            "value": [choice.value for choice in choices],
            "cost": [choice.cost for choice in choices],
        }
        return with_unit_columns(self.levers, [choice.actions for choice in choices], figures)

    def _view(self) -> "View":
        from unitselect._results.views.recommendation import recommendation_view

        return recommendation_view(self)
