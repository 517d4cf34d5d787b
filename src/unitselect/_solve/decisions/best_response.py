"""The best rule for one decision, while the others keep their rules or act at random.

This is `policy` with several arms. One table over the decision and its parents gives the expected utility of each
action in each case, and the rule takes the best.
"""

import math

import numpy as np

from unitselect._solve.decisions.networks import build_network
from unitselect._solve.decisions.problem import ActionMask, ActionTable, DecisionProblem
from unitselect._solve.decisions.tables import UtilityTable, utility_table
from unitselect._solve.units.valuation import UnitValuer
from unitselect._utils import tolerances
from unitselect._utils.limits import Limits


def action_values(problem: DecisionProblem, decision: str, limits: Limits) -> UtilityTable:
    """Tabulate the utilities that a decision affects, for each case and action, as if it had no rule."""
    reopened = problem.observing({decision: problem.parents[decision]})
    return utility_table(reopened, problem.family(decision), problem.utilities_below([decision]), limits)


def best_rule(table: UtilityTable, allowed: ActionMask | None = None) -> ActionTable:
    """Take the best action in each case, of any that are `allowed`, from a table whose last axis is the decision."""
    values = table.values if allowed is None else np.where(allowed, table.values, -math.inf)
    return np.asarray(values.argmax(axis=-1))


def respond(
    problem: DecisionProblem, decision: str, limits: Limits, allowed: ActionMask | None = None
) -> DecisionProblem:
    """Give a decision its best rule, in place of any that it has."""
    return problem.with_rules({decision: best_rule(action_values(problem, decision, limits), allowed)})


def expected_utility(problem: DecisionProblem, limits: Limits) -> float:
    """Compute the expected sum of all utilities, with any open decision acting at random."""
    return UnitValuer([build_network(problem, problem.utilities)], limits).value()


def is_no_better(value: float, known: float) -> bool:
    """Tell whether an expected utility, or a bound on one, is at most one that is known, but for rounding."""
    return value <= known or math.isclose(value, known, rel_tol=tolerances.SAME_VALUE)
