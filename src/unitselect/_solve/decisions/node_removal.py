"""Backward induction from the end of a diagram, in time linear in its length.

While the last open decision relies on no other, it is settled, and the utilities below it are replaced by one on its
parents: the value of its best action. That is the node removal of Shachter (1986), and it changes the value of no
strategy of the earlier decisions. Each table then needs only the few nodes between one decision and the next.
"""

from typing import NamedTuple

import numpy as np

from unitselect._solve import tuning
from unitselect._solve.decisions.best_response import action_values, best_rule
from unitselect._solve.decisions.problem import ActionTable, DecisionProblem
from unitselect._solve.decisions.relevance import bayes_ball, children_of, descendants
from unitselect._utils.limits import Limits
from unitselect._utils.names import unused_name
from unitselect.model import Tensor


class RemovedDecision(NamedTuple):
    """A decision's requisite `parents`, its best `rule`, and the `values` of each action in each case."""

    parents: tuple[str, ...]
    rule: ActionTable
    values: Tensor


def remove_last_decisions(problem: DecisionProblem, limits: Limits) -> dict[str, RemovedDecision]:
    """Settle the last decisions of a problem that has no rules yet, while that is exact and their tables are small."""
    remainder = _Remainder(problem)
    removed = {}
    for decision in reversed(problem.in_order(problem.decisions)):
        local = remainder.problem_of(decision) if limits.seconds_left else None
        if local is None or local.largest_family([decision]) > tuning.SMALL_UTILITY_TABLE:
            break
        table = action_values(local, decision, limits)
        removed[decision] = RemovedDecision(local.parents[decision], best_rule(table), table.values)
        remainder.absorb(decision, local, np.asarray(table.values.max(axis=-1)))
    return removed


class _Remainder:
    """What is left of a diagram. It changes in place, so that a step takes no pass over all of it."""

    def __init__(self, problem: DecisionProblem) -> None:
        self._problem = problem
        self._parents = dict(problem.parents)
        self._children = children_of(problem)
        self._utilities = dict(problem.utilities)
        self._open = set(problem.decisions)
        self._position = {name: number for number, name in enumerate(problem.parents)}

    def problem_of(self, decision: str) -> DecisionProblem | None:
        """Cut out the nodes that matter to a decision, or return None if another open decision is among them."""
        cards = self._problem.cards
        reach = bayes_ball(self._parents, self._children, self._utilities, decision)
        requisite = reach.requisite - {decision}
        if not self._open.isdisjoint(requisite):
            return None
        parents = {name: self._parents[name] for name in requisite}
        parents[decision] = reach.requisite_among(self._parents[decision], cards)
        tables = {name: self._problem.tables[name] for name in requisite if name not in self._utilities}
        # Any other node that these read is observed, so its distribution makes no difference.
        for name in {parent for names in parents.values() for parent in names} - parents.keys():
            parents[name] = ()
            tables[name] = np.full(cards[name], 1 / cards[name])
        in_order = sorted(parents, key=self._position.__getitem__)
        utilities = {name: self._utilities[name] for name in in_order if name in self._utilities}
        return DecisionProblem(
            cards, {name: parents[name] for name in in_order}, tables, utilities, (decision,)
        )

    def absorb(self, decision: str, local: DecisionProblem, best_values: Tensor) -> None:
        """Replace the utilities of a decision's own problem by its best values, and drop what then leads to none."""
        name = unused_name(f"value of {decision}", self._position)
        self._position[name] = len(self._position)
        self._parents[name] = local.parents[decision]
        self._children[name] = set()
        self._utilities[name] = best_values
        for parent in local.parents[decision]:
            self._children[parent].add(name)

        self._open.remove(decision)
        barren = [node for node in descendants(self._children, decision) if not self._children[node]]
        while barren:
            node = barren.pop()
            self._utilities.pop(node, None)
            for parent in self._parents.pop(node):
                self._children[parent].remove(node)
                if not self._children[parent] and parent not in self._open:
                    barren.append(parent)
