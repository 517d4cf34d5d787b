"""Answering `decide` for an influence diagram: solving it, and putting the strategy in the diagram's own words."""

import math
import time
from dataclasses import replace
from functools import partial

from unitselect._results.solution import Solution
from unitselect._solve import tuning
from unitselect._solve.decisions.best_response import expected_utility, is_no_better
from unitselect._solve.decisions.descriptions import describe_strategy, summarize_decision
from unitselect._solve.decisions.induction import Induction
from unitselect._solve.decisions.information import decision_order, with_recall
from unitselect._solve.decisions.problem import DecisionProblem
from unitselect._solve.decisions.relaxation import upper_bound
from unitselect._solve.decisions.tables import max_cells
from unitselect._solve.decisions.updating import ValuedStrategy, good_strategy
from unitselect._solve.time_limits import with_time_limit
from unitselect._solve.units.ranking import NETWORK_ENGINES, with_negated_progress
from unitselect._utils.limits import Limits
from unitselect._utils.names import listing
from unitselect._utils.notices import warn
from unitselect.model import InfluenceDiagram


def solve_diagram(
    diagram: InfluenceDiagram, *, recall: bool, minimize: bool, engine: str, limits: Limits, scheduler: object
) -> Solution:
    """Find the best strategy of a diagram. At a limit, find a good one and a bound."""
    started_at = time.perf_counter()
    as_drawn = DecisionProblem.of(diagram, minimize=minimize)
    order, is_order_fixed = decision_order(as_drawn)
    assumptions = diagram.assumptions
    if recall and not is_order_fixed:
        assumptions += (
            f"The arrows leave the order of the decisions open, so it was taken as listed: {listing(order)}.",
        )
    problem = with_recall(as_drawn, order) if recall else as_drawn
    exact = Induction(problem, with_negated_progress(limits) if minimize else limits, engine, scheduler).run()
    _warn_of_unused_options(exact, engine, scheduler)

    # Describing a strategy takes about as long as finding it did, and must not cost the answer.
    no_deadline = limits.with_grace(math.inf)
    stopped_by = exact.stopped_by
    if stopped_by:
        found, bound = _fall_back(exact, as_drawn if recall else None, limits)
    else:
        found = ValuedStrategy(exact.problem, expected_utility(exact.problem, no_deadline))
        bound = found.value
    if found and is_no_better(bound, found.value):
        stopped_by = None
        bound = found.value
    elif exact.reason:
        warn(f"No proof is in reach: {exact.reason}.")

    def signed(value: float) -> float:
        # Subtracting from zero never gives -0.0.
        return 0.0 - value if minimize else value

    described, strategy = (
        describe_strategy(found.problem, exact.known_values, diagram, no_deadline) if found else (problem, {})
    )
    stats: dict[str, object] = {"engine": engine, **exact.stats, "seconds": time.perf_counter() - started_at}
    if stopped_by:
        stats["stopped_by"] = stopped_by
    return Solution(
        status="stopped" if stopped_by else "optimal",
        value=signed(found.value) if found else None,
        bound=signed(bound),
        strategy={decision: strategy[decision] for decision in order if decision in strategy},
        recall=recall,
        minimize=minimize,
        assumptions=assumptions,
        stats=stats,
        model=diagram,
        _summarize=partial(summarize_decision, described, diagram, no_deadline),
    )


def _fall_back(
    exact: Induction, as_drawn: DecisionProblem | None, limits: Limits
) -> tuple[ValuedStrategy | None, float]:
    """Find a good strategy and an upper bound. Under recall, the strategy starts from the best one `as_drawn`."""
    seconds = tuning.STRATEGY_FALLBACK_SECONDS
    if exact.stopped_by != "interrupt":
        seconds = max(seconds, min(limits.seconds_left / 3, tuning.MAX_STRATEGY_FALLBACK_SECONDS))
    limits = replace(limits, threads=1)
    source = exact
    if as_drawn and not exact.incumbent:
        source = Induction(as_drawn, with_time_limit(limits, seconds)).run()
    start = source.problem.with_rules(source.incumbent)
    found = good_strategy(exact.problem, start, with_time_limit(limits, seconds))
    target = found.value if found else -math.inf
    bound = upper_bound(exact.problem, target, max_cells(limits), with_time_limit(limits, seconds))
    return found, min(exact.bound, bound)


def _warn_of_unused_options(exact: Induction, engine: str, scheduler: object) -> None:
    if exact.stopped_by or exact.stats["searched_decisions"]:
        return
    if engine not in NETWORK_ENGINES:
        warn(f"this diagram needed no search, so the {engine} engine was not used")
    if scheduler is not None:
        warn("this diagram needed no search, so the scheduler was not used")
