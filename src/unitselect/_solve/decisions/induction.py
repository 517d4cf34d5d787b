"""Settling the groups of decisions one after another, each by the cheapest exact method that suits it."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from unitselect._solve import tuning
from unitselect._solve.decisions.best_response import is_no_better, respond
from unitselect._solve.decisions.enumeration import Enumeration
from unitselect._solve.decisions.information import (
    rules_on_parents,
    with_inferable_actions,
    without_inferable_actions,
)
from unitselect._solve.decisions.joint_search import JointSearch
from unitselect._solve.decisions.node_removal import remove_last_decisions
from unitselect._solve.decisions.problem import ActionTable, DecisionProblem
from unitselect._solve.decisions.relaxation import upper_bound
from unitselect._solve.decisions.relevance import decision_groups, minimal_reduction
from unitselect._solve.decisions.tables import max_cells
from unitselect._solve.decisions.updating import good_strategy
from unitselect._utils.errors import LimitError, limit_of
from unitselect._utils.limits import Limits, Progress
from unitselect._utils.names import listing
from unitselect.model import Tensor


class Induction:
    """One attempt to solve a problem exactly.

    Attributes
    ----------
    problem : DecisionProblem
        The problem, with the rules that are proven to be part of a best strategy.
    known_values : dict
        For some of those decisions, the value of each action in each case, if the later ones act at their best.
    stopped_by : str or None
        The limit that ended the attempt, if one did.
    reason : str
        If that was a limit on size, what was too large.
    incumbent : dict
        If a search was stopped, the best rules that it had found for its group.
    bound : float
        An upper bound on the expected utility, which is finite only if the search of the last group was stopped.
    stats : Counter
        How many decisions each method settled, and the cases that were searched.
    """

    def __init__(
        self, problem: DecisionProblem, limits: Limits, engine: str = "auto", scheduler: object = None
    ) -> None:
        self.problem = problem
        self.known_values: dict[str, Tensor] = {}
        self.stopped_by: str | None = None
        self.reason = ""
        self.incumbent: Mapping[str, ActionTable] = {}
        self.bound = math.inf
        self.stats: Counter[str] = Counter()
        self._limits = limits
        self._engine = engine
        self._scheduler = scheduler

    def run(self) -> "Induction":
        """Settle all the decisions, or as many as the limits allow, and return this attempt."""
        try:
            self.problem = self._settle_by_removal(self.problem)
            self.problem = self._smallest_form(self.problem)
            self.problem = self._settle_by_bounds(self.problem)
            for group in decision_groups(self.problem, self.problem.open_decisions, self._limits):
                self.problem = self._settle(self.problem, group)
        except (LimitError, KeyboardInterrupt) as error:
            self.stopped_by = limit_of(error)
            self.reason = str(error) if self.stopped_by == "size" else ""
        return self

    def _settle_by_removal(self, problem: DecisionProblem) -> DecisionProblem:
        removed = remove_last_decisions(problem, self._limits)
        self.known_values = {name: decision.values for name, decision in removed.items()}
        self.stats += Counter(tabulated_decisions=len(removed))
        reduced = problem.observing({name: decision.parents for name, decision in removed.items()})
        return reduced.with_rules({name: decision.rule for name, decision in removed.items()})

    def _smallest_form(self, problem: DecisionProblem) -> DecisionProblem:
        """Drop non-requisite parents, and inferable actions too if a short search then replaces large tables."""
        decisions = problem.open_decisions
        reduced = minimal_reduction(problem, decisions, self._limits)
        if reduced.largest_family(decisions) <= tuning.SMALL_UTILITY_TABLE:
            return reduced
        lean = minimal_reduction(without_inferable_actions(problem), decisions, self._limits)
        return lean if max(map(lean.case_count, decisions)) <= tuning.FEW_CASES else reduced

    def _settle_by_bounds(self, problem: DecisionProblem) -> DecisionProblem:
        """Before filling very large tables, try whether a strategy that sees little meets a relaxation's bound."""
        limits = self._limits
        decisions = problem.open_decisions
        if problem.largest_family(decisions) < tuning.LARGE_UTILITY_TABLE:
            return problem
        found = good_strategy(problem, problem, limits)
        if found is None:
            return problem
        bound = upper_bound(problem, found.value, tuning.SMALL_UTILITY_TABLE, limits)
        if not is_no_better(bound, found.value):
            return problem
        self.stats["bounded_decisions"] += len(decisions)
        return found.problem

    def _settle(self, problem: DecisionProblem, group: Sequence[str]) -> DecisionProblem:
        if len(group) == 1:
            return self._settle_alone(problem, group[0])
        if restated := self._as_soluble(problem, group):
            solved, order = restated
            for decision in order:
                solved = self._settle_alone(solved, decision)
            return rules_on_parents(solved, problem)
        enumeration = Enumeration(problem, group)
        if enumeration.is_worthwhile(self._limits):
            rules = enumeration.best_rules(self._limits)
            self.stats["enumerated_decisions"] += len(group)
            return problem.with_rules(rules)
        return self._search(problem, group)

    def _settle_alone(self, problem: DecisionProblem, decision: str) -> DecisionProblem:
        limits = self._limits
        if problem.largest_family([decision]) > max_cells(limits):
            raise LimitError(
                f"{decision} has {len(problem.parents[decision])} observations that matter, "
                "whose cases are too many for a table",
                "size",
            )
        # Its rules are worked out after the limit, however long that takes.
        if problem.largest_family([decision]) > tuning.DESCRIBED_CELLS_PER_SECOND * (limits.seconds_left + 1):
            raise LimitError("there is no time for a table", "time")
        problem = respond(problem, decision, limits)
        self.stats["tabulated_decisions"] += 1
        return problem

    def _as_soluble(
        self, problem: DecisionProblem, group: Sequence[str]
    ) -> tuple[DecisionProblem, list[str]] | None:
        """Restate a group with inferable actions, and order it, if that makes it soluble with tables little larger."""
        limits = self._limits
        informed = with_inferable_actions(problem, group)
        if all(informed.parents[decision] == problem.parents[decision] for decision in group):
            return None
        informed = minimal_reduction(informed, group, limits)
        allowed = max(tuning.SMALL_UTILITY_TABLE, tuning.MAX_TABLE_GROWTH * problem.largest_family(group))
        if informed.largest_family(group) > min(allowed, max_cells(limits)):
            return None
        groups = decision_groups(informed, group, limits)
        return (informed, [decision for (decision,) in groups]) if len(groups) == len(group) else None

    def _search(self, problem: DecisionProblem, group: Sequence[str]) -> DecisionProblem:
        cases = sum(map(problem.case_count, group))
        if cases > tuning.MAX_SEARCHED_CASES:
            raise LimitError(
                f"the rules of {listing(group)} depend on each other, and have too many cases to search together",
                "size",
            )
        others = [decision for decision in problem.open_decisions if decision not in group]
        # While other decisions act at random, the search's values are not those of any strategy.
        limits = _without_values_in_progress(self._limits) if others else self._limits
        search = JointSearch(problem.at_random(others), self._engine, limits, self._scheduler)
        self.stats["searched_decisions"] += len(group)
        self.stats["searched_cases"] += cases
        try:
            search.run()
        except (LimitError, KeyboardInterrupt):
            self.incumbent = search.rules
            self.bound = math.inf if others else search.bound
            raise
        return problem.with_rules(search.rules)


def _without_values_in_progress(limits: Limits) -> Limits:
    report = limits.progress
    if report is None:
        return limits
    return replace(limits, progress=lambda progress: report(Progress(progress.stage, progress.nodes)))
