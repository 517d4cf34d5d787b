"""Changing what decisions observe: to give them recall, or to restate a problem in an easier form."""

from collections.abc import Sequence

import numpy as np

from unitselect._solve.decisions.problem import ActionTable, DecisionProblem


def decision_order(problem: DecisionProblem) -> tuple[list[str], bool]:
    """Order the open decisions in time, and tell whether the arrows alone fix that order.

    Each next decision is the first, as they were declared, of those that have no other one among their ancestors.
    """
    waiting = {decision: problem.ancestors(problem.parents[decision]) for decision in problem.open_decisions}
    order = []
    is_fixed = True
    while waiting:
        ready = [decision for decision, ancestors in waiting.items() if waiting.keys().isdisjoint(ancestors)]
        is_fixed = is_fixed and len(ready) == 1
        order.append(ready[0])
        del waiting[ready[0]]
    return order, is_fixed


def with_recall(problem: DecisionProblem, order: Sequence[str]) -> DecisionProblem:
    """Let each decision see all that those before it in the order saw and did. The oldest parents come first."""
    history: dict[str, None] = {}
    observations = {}
    for decision in order:
        history |= dict.fromkeys(problem.parents[decision])
        observations[decision] = list(history)
        history[decision] = None
    return problem.observing(observations)


def with_inferable_actions(problem: DecisionProblem, decisions: Sequence[str]) -> DecisionProblem:
    """Let each of these decisions see any earlier one whose action it could work out, since it sees all its parents.

    That leaves the optimum as it is, but may make the problem soluble. `rules_on_parents` undoes it.
    """
    observations: dict[str, list[str]] = {}
    for decision in sorted(problem.in_order(decisions), key=lambda name: len(problem.parents[name])):
        seen = list(problem.parents[decision])
        for earlier, its_parents in observations.items():
            if earlier not in seen and set(its_parents) <= set(seen):
                seen.append(earlier)
        observations[decision] = seen
    return problem.observing(observations)


def rules_on_parents(solved: DecisionProblem, original: DecisionProblem) -> DecisionProblem:
    """Give the open decisions of the `original` problem any rules that they have in the `solved` one.

    Their parents there may be fewer, or may include decisions whose actions can be inferred.
    """
    rules = {}
    for decision in original.open_decisions:
        if decision in solved.rules:
            parents = original.parents[decision]
            shape = original.shape(parents)
            states = dict(zip(parents, np.indices(shape, sparse=True), strict=True))
            rules[decision] = np.broadcast_to(_action_in(solved, decision, states), shape)
    return original.with_rules(rules)


def _action_in(solved: DecisionProblem, decision: str, states: dict[str, ActionTable]) -> ActionTable:
    """Look up a decision's action in each case, and add those of the decisions that it infers to the `states`."""
    for parent in solved.parents[decision]:
        if parent not in states:
            states[parent] = _action_in(solved, parent, states)
    return np.asarray(solved.rules[decision][tuple(states[parent] for parent in solved.parents[decision])])


def without_inferable_actions(problem: DecisionProblem) -> DecisionProblem:
    """Hide from each open decision those whose actions it could work out. That leaves the optimum as it is."""
    observations = {}
    for decision in problem.open_decisions:
        parents = problem.parents[decision]
        observations[decision] = [
            parent
            for parent in parents
            if parent not in problem.decisions or not set(problem.parents[parent]) <= set(parents)
        ]
    return problem.observing(observations)
