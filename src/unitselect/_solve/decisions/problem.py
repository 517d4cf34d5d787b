"""An influence diagram while it is being solved."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from graphlib import TopologicalSorter

import numpy as np
from numpy.typing import NDArray

from unitselect.model import InfluenceDiagram, Tensor

ActionTable = NDArray[np.intp]
"""A decision's rule: an array with an axis for each parent, which holds the position of the action to take."""

ActionMask = NDArray[np.bool_]
"""The actions that a decision may take in each case: an array with an axis for each parent, and one for the actions."""


@dataclass(frozen=True)
class DecisionProblem:
    """An influence diagram in which some decisions have rules. The others are open.

    Attributes
    ----------
    cards : mapping of str to int
        The cardinality of each chance variable and decision.
    parents : mapping of str to tuple of str
        The parents of every node, in a topological order of the nodes.
    tables : mapping of str to ndarray
        The conditional probability table of each chance variable.
    utilities : mapping of str to ndarray
        The amounts of each utility. Their expected sum is to be maximised.
    decisions : tuple of str
        All the decisions, in the order in which they were declared.
    rules : mapping of str to ndarray
        The rule of each decision that is settled.
    """

    cards: Mapping[str, int]
    parents: Mapping[str, tuple[str, ...]]
    tables: Mapping[str, Tensor]
    utilities: Mapping[str, Tensor]
    decisions: tuple[str, ...]
    rules: Mapping[str, ActionTable] = field(default_factory=dict)

    @classmethod
    def of(cls, diagram: InfluenceDiagram, *, minimize: bool) -> "DecisionProblem":
        """State the problem of a diagram. To minimise, its utilities are negated."""
        sign = -1.0 if minimize else 1.0
        others = {*diagram.decisions, *diagram.utilities}
        return cls(
            cards={variable.name: len(variable.states) for variable in diagram.variables if variable.states},
            parents={name: diagram[name].parents for name in diagram.order},
            tables={name: diagram[name].table for name in diagram if name not in others},
            utilities={name: np.asarray(sign * diagram[name].table) for name in diagram.utilities},
            decisions=diagram.decisions,
        )

    @property
    def open_decisions(self) -> list[str]:
        """The decisions that have no rule yet."""
        return [decision for decision in self.decisions if decision not in self.rules]

    def in_order(self, names: Iterable[str]) -> list[str]:
        """Sort some nodes, with parents before their children."""
        wanted = set(names)
        return [name for name in self.parents if name in wanted]

    def family(self, decision: str) -> tuple[str, ...]:
        """List a decision's parents, and then the decision."""
        return (*self.parents[decision], decision)

    def shape(self, names: Iterable[str]) -> tuple[int, ...]:
        """List the cardinalities of some nodes."""
        return tuple(self.cards[name] for name in names)

    def case_count(self, decision: str) -> int:
        """Count the cases that a decision can tell apart, which are the joint states of its parents."""
        return math.prod(self.shape(self.parents[decision]))

    def largest_family(self, decisions: Iterable[str]) -> int:
        """Count the most pairs of a case and an action that any of the decisions has."""
        return max((self.case_count(decision) * self.cards[decision] for decision in decisions), default=0)

    def rules_from_actions(self, decisions: Sequence[str], actions: Sequence[int]) -> dict[str, ActionTable]:
        """Divide a list of actions, for each case of each decision in turn, into rules."""
        ends = np.cumsum([self.case_count(decision) for decision in decisions])
        parts = np.split(np.array(actions, dtype=np.intp), ends[:-1])
        return {
            decision: part.reshape(self.shape(self.parents[decision]))
            for decision, part in zip(decisions, parts, strict=True)
        }

    def ancestors(self, names: Iterable[str]) -> set[str]:
        """Find the nodes and all their ancestors."""
        found = set(names)
        for name in reversed(list(self.parents)):
            if name in found:
                found.update(self.parents[name])
        return found

    def utilities_below(self, decisions: Iterable[str]) -> list[str]:
        """List the utilities that descend from any of the decisions."""
        found = set(decisions)
        for name, parents in self.parents.items():
            if not found.isdisjoint(parents):
                found.add(name)
        return [name for name in self.utilities if name in found]

    def observing(self, observations: Mapping[str, Sequence[str]]) -> "DecisionProblem":
        """Give some decisions new parents. They lose any rule that they had."""
        parents = {**self.parents, **{decision: tuple(seen) for decision, seen in observations.items()}}
        if any(not set(seen) <= set(self.parents[decision]) for decision, seen in observations.items()):
            parents = {name: parents[name] for name in TopologicalSorter(parents).static_order()}
        rules = {decision: rule for decision, rule in self.rules.items() if decision not in observations}
        return replace(self, parents=parents, rules=rules)

    def at_random(self, decisions: Sequence[str]) -> "DecisionProblem":
        """Turn some open decisions into chance variables, each of which takes every action equally often."""
        tables = {name: np.full(self.cards[name], 1 / self.cards[name]) for name in decisions}
        others = tuple(name for name in self.decisions if name not in tables)
        return replace(
            self.observing(dict.fromkeys(decisions, ())), tables={**self.tables, **tables}, decisions=others
        )

    def with_rules(self, rules: Mapping[str, ActionTable]) -> "DecisionProblem":
        """Settle some decisions, or change their rules."""
        return replace(self, rules={**self.rules, **rules})
