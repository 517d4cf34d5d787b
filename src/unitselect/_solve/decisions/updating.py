"""A good strategy, by single policy updating (Lauritzen and Nilsson, 2001).

Each decision in turn takes its best response to the others, until none gains. That ends at a local optimum, so it is
run from two starts: any rules that are known, and the strategy of a relaxation, cut down to what is really seen.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from unitselect._solve import tuning
from unitselect._solve.decisions.best_response import expected_utility, is_no_better, respond
from unitselect._solve.decisions.information import rules_on_parents
from unitselect._solve.decisions.problem import DecisionProblem
from unitselect._solve.decisions.relaxation import small_relaxations
from unitselect._utils.errors import LimitError
from unitselect._utils.limits import Limits


class ValuedStrategy(NamedTuple):
    """A `problem` in which every decision has a rule, and the expected utility of those rules."""

    problem: DecisionProblem
    value: float


def good_strategy(problem: DecisionProblem, start: DecisionProblem, limits: Limits) -> ValuedStrategy | None:
    """Find the best strategy that updating reaches in time, or None if it could value none.

    `start` has any rules to begin with, on parents that those decisions really have. A decision with too many parents
    for a small table keeps only the last of them.
    """
    narrowed = _narrowed(problem, start)
    decisions = narrowed.in_order(narrowed.open_decisions)
    found = []
    with suppress(LimitError):
        for strategy in _starts(narrowed, start, limits):
            for improved in _improvements(strategy, decisions, limits):
                found.append(improved)
    return max(found, key=lambda strategy: strategy.value, default=None)


def _narrowed(problem: DecisionProblem, start: DecisionProblem) -> DecisionProblem:
    observations = {}
    for decision in problem.open_decisions:
        seen = list(start.parents[decision]) if decision in start.rules else []
        for parent in reversed(problem.parents[decision]):
            if (
                parent not in seen
                and math.prod(problem.shape([parent, *seen, decision])) <= tuning.MAX_UPDATED_CELLS
            ):
                seen.insert(0, parent)
        observations[decision] = seen
    return problem.observing(observations)


def _starts(problem: DecisionProblem, start: DecisionProblem, limits: Limits) -> Iterator[DecisionProblem]:
    yield rules_on_parents(start, problem)
    if relaxations := small_relaxations(problem, limits):
        relaxation = relaxations[-1]
        rounded = relaxation.solved({})
        for decision in relaxation.order:
            rounded = respond(rounded.observing({decision: problem.parents[decision]}), decision, limits)
        yield problem.with_rules(rounded.rules)


def _improvements(problem: DecisionProblem, decisions: list[str], limits: Limits) -> Iterator[ValuedStrategy]:
    """Yield the strategy before each round of updating the decisions from the last to the first, while it gains."""
    best_value = -math.inf
    while True:
        if not problem.open_decisions:
            value = expected_utility(problem, limits)
            if is_no_better(value, best_value):
                return
            best_value = value
            yield ValuedStrategy(problem, value)
        for decision in reversed(decisions):
            problem = respond(problem, decision, limits)
