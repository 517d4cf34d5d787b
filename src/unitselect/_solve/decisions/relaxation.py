"""Upper bounds from a soluble problem in which the decisions see more than they do (Nilsson and Höhle, 2001).

Each decision is told the whole state of the world as it was some decisions ago, and all that was seen and done since.
With no such *delay* that is perfect information about the past. With the longest it is just recall, which gives the
tightest bound and the largest tables. Either way no decision relies on an earlier one, so backward induction is exact.
It stays so if some actions are ruled out in some of the true cases.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from unitselect._solve import tuning
from unitselect._solve.decisions.best_response import action_values, expected_utility, is_no_better, respond
from unitselect._solve.decisions.information import decision_order
from unitselect._solve.decisions.problem import ActionMask, DecisionProblem
from unitselect._solve.decisions.relevance import requisite_parents
from unitselect._utils.errors import LimitError
from unitselect._utils.limits import Limits
from unitselect._utils.names import unused_name


class Relaxation:
    """The relaxation of a problem's open decisions.

    If it `keeps_parents`, the true parents of each decision are the last of its new ones, even where those make them
    non-requisite. Only then can actions be ruled out.

    Attributes
    ----------
    order : list of str
        The open decisions, from the first to the last.
    problem : DecisionProblem
        The relaxed problem.
    cells : int
        The size of its largest table.
    """

    def __init__(self, problem: DecisionProblem, delay: int, limits: Limits, *, keeps_parents: bool) -> None:
        self.order, _ = decision_order(problem)
        self.problem = problem
        self._original = problem
        self._limits = limits
        for stage, decision in reversed(list(enumerate(self.order))):
            limits.check_time()
            first_stage = max(stage - delay, 0)
            told = _state_before(problem, self.order, first_stage) if stage >= delay else []
            told += [name for recent in self.order[first_stage:stage] for name in problem.family(recent)]
            parents = problem.parents[decision]
            seen = [*(name for name in dict.fromkeys(told) if name not in parents), *parents]
            kept = set(requisite_parents(self.problem.observing({decision: seen}), decision))
            if keeps_parents:
                kept.update(parents)
            self.problem = self.problem.observing({decision: [name for name in seen if name in kept]})
        self.cells = self.problem.largest_family(self.order)

    def solved(
        self, allowed: Mapping[str, ActionMask], start: DecisionProblem | None = None
    ) -> DecisionProblem:
        """Settle the relaxed problem with the allowed actions. In `start`, its last decisions are settled already."""
        problem = start or self.problem
        for decision in reversed(self.order):
            if decision not in problem.rules:
                problem = respond(problem, decision, self._limits, allowed.get(decision))
        return problem

    def regret_problem(self, allowed: Mapping[str, ActionMask]) -> DecisionProblem:
        """Restate the original problem with the relaxed optimum as a constant, less a regret for each decision.

        The regret of an action is what it loses in the relaxed problem, against the best that is allowed. Every
        strategy of allowed actions keeps its value, by the performance difference lemma (Kakade and Langford, 2002).
        No regret is below zero, so a search's bound starts at the relaxation's and not at the best outcome.
        """
        original = self._original
        solved = self.solved(allowed)
        parents = {name: seen for name, seen in original.parents.items() if name not in original.utilities}
        utilities = {}
        for decision in self.order:
            # Cases that the relaxed strategy avoids can still arise under another.
            earlier = self.order[: self.order.index(decision)]
            table = action_values(solved.observing(dict.fromkeys(earlier, ())), decision, self._limits)
            best = np.take_along_axis(table.values, solved.rules[decision][..., None], axis=-1)
            name = unused_name(f"regret of {decision}", parents)
            parents[name] = solved.family(decision)
            utilities[name] = np.where(
                allowed[decision] & (table.probabilities > 0), table.values - best, 0.0
            )
        constant = unused_name("relaxed optimum", parents)
        parents[constant] = ()
        utilities[constant] = np.array(expected_utility(solved, self._limits))
        return replace(original, parents=parents, utilities=utilities)


def small_relaxations(problem: DecisionProblem, limits: Limits) -> list[Relaxation]:
    """List the relaxations whose tables are quick to fill many times, and that keep parents, the loosest first."""
    relaxations = []
    for delay, max_cells in enumerate(tuning.MAX_CELLS_BY_DELAY):
        relaxation = Relaxation(problem, delay, limits, keeps_parents=True)
        if relaxation.cells <= max_cells:
            relaxations.append(relaxation)
    return relaxations


def upper_bound(problem: DecisionProblem, target: float, max_cells: int, limits: Limits) -> float:
    """Bound the expected utility by ever tighter relaxations, while they fit the limits and are above a `target`."""
    bound = sum(float(table.max()) for table in problem.utilities.values())
    with suppress(LimitError):
        for delay in range(len(problem.open_decisions) + 1):
            relaxation = Relaxation(problem, delay, limits, keeps_parents=False)
            if relaxation.cells > max_cells:
                break
            bound = min(bound, expected_utility(relaxation.solved({}), limits))
            if is_no_better(bound, target):
                break
    return bound


def _state_before(problem: DecisionProblem, order: Sequence[str], stage: int) -> list[str]:
    """List the nodes of the past that a later node reads. The past is all that must precede the stage's decision."""
    past = problem.ancestors(order[: stage + 1]) - {order[stage]}
    read_later = {
        parent for name, parents in problem.parents.items() if name not in past for parent in parents
    }
    return problem.in_order(past & read_later)
