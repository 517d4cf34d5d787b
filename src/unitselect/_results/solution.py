"""The result of `decide` on an influence diagram."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from unitselect._results.result import Columns, Result, with_unit_columns
from unitselect._results.rule_tree import Rule
from unitselect.model import InfluenceDiagram

if TYPE_CHECKING:
    from unitselect._results.display.view import View


@dataclass(frozen=True)
class StrategyRule:
    """One rule of a decision: the action to take in some cases.

    Attributes
    ----------
    when : dict
        The state that each of some of the decision's parents must have. With none, the rule always applies.
    action : str
        The state of the decision.
    share : float
        The probability that the rule applies, under the strategy.

    Examples
    --------
    >>> import unitselect as us
    >>> rule = us.decide("examples/renewal.toml").strategy["Call"][0]
    >>> rule.when, rule.action, round(rule.share, 2)
    ({'Usage': 'high'}, 'no', 0.61)
    """

    when: dict[str, str]
    action: str
    share: float


class Summary(NamedTuple):
    """A few `rules` that stand in for a decision's many, and the expected utility that is lost by following them."""

    rules: list[Rule]
    loss: float


@dataclass(frozen=True)
class Solution(Result):
    """The best strategy of an influence diagram, as `decide` finds it.

    The table of `to_frame` has a row for each rule, with the states that it requires, its ``decision``, its ``action``
    and its ``share``. A parent that a rule does not test is null, and one with the name of those three columns gains
    the prefix ``unit_``.

    Attributes
    ----------
    status : {"optimal", "stopped"}
        Whether the strategy is proven the best, or a limit came first. Its value is exact either way.
    value : float or None
        The expected sum of the utilities under the strategy. It is None, and there is no strategy, only if the limit
        left no time to value any.
    bound : float
        A proven limit on the value of any strategy. When the status is optimal, it is the value.
    strategy : dict of str to list of StrategyRule
        The rules of each decision, likeliest first. They are disjoint, and cover every case that can arise.
    recall : bool
        Whether each decision also saw all that earlier ones saw and did.
    minimize : bool
        Whether the lowest value is the best.
    assumptions : tuple of str
        What the value rests on.
    stats : mapping
        The engine, the seconds that it took, and how many decisions each method settled.
    model : InfluenceDiagram
        The diagram, as it was drawn.

    See Also
    --------
    unitselect.decide : Find the best strategy.

    Examples
    --------
    >>> import unitselect as us
    >>> solution = us.decide("examples/renewal.toml")
    >>> solution.status, round(solution.value, 2)
    ('optimal', 71.86)
    >>> [(rule.when, rule.action) for rule in solution.strategy["Call"]]
    [({'Usage': 'high'}, 'no'), ({'Usage': 'low'}, 'yes')]
    """

    status: Literal["optimal", "stopped"]
    value: float | None
    bound: float
    strategy: dict[str, list[StrategyRule]]
    recall: bool
    minimize: bool
    assumptions: tuple[str, ...]
    stats: Mapping[str, object] = field(compare=False)
    model: InfluenceDiagram = field(repr=False, compare=False)
    _summarize: Callable[[str], Summary] = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Convert the solution to what the command prints with ``--json``.

        Returns
        -------
        dict
            The keys ``status``, ``value``, ``bound``, ``recall``, ``strategy``, ``assumptions`` and ``stats``.
        """
        return {
            "status": self.status,
            "value": self.value,
            "bound": self.bound,
            "recall": self.recall,
            "strategy": {
                decision: [
                    {"when": dict(rule.when), "action": rule.action, "share": rule.share} for rule in rules
                ]
                for decision, rules in self.strategy.items()
            },
            "assumptions": list(self.assumptions),
            "stats": dict(self.stats),
        }

    def _columns(self) -> Columns:
        rules = [rule for rules in self.strategy.values() for rule in rules]
        figures: Columns = {
            "decision": [decision for decision, rules in self.strategy.items() for _ in rules],
            "action": [rule.action for rule in rules],
            "share": [rule.share for rule in rules],
        }
        tested = list(dict.fromkeys(name for rule in rules for name in rule.when))
        columns = with_unit_columns(tested, [rule.when for rule in rules], figures)
        return {"decision": columns.pop("decision"), **columns}

    def _view(self) -> "View":
        from unitselect._results.views.solution import solution_view

        return solution_view(self)
