"""Answering `select` with `max_conditions`: finding the best segments, and describing them."""

import math
import time

from unitselect._results.selection import RankedUnit, Selection
from unitselect._solve.rules.population import Population
from unitselect._solve.rules.segments import SegmentDetails, best_segments
from unitselect._solve.time_limits import seconds_for_details
from unitselect._solve.units.problems import UnitProblem
from unitselect._solve.unvalued import stats_of_failure, unvalued_selection
from unitselect._utils.errors import LimitError
from unitselect._utils.limits import Limits


def select_segments(problem: UnitProblem, max_conditions: int, limits: Limits) -> Selection:
    """Find the best segments that so many tests of a problem's unit variables can describe."""
    started_at = time.perf_counter()
    minimize = problem.request.minimize
    try:
        population = Population(
            problem.model, problem.objective, problem.units, problem.coupling, limits, negated=minimize
        )
        best = best_segments(population, max_conditions, problem.request, limits)
    except LimitError as error:
        return unvalued_selection(
            problem, None, stats_of_failure("rules", error), limits, started_at, max_conditions
        )
    seconds = time.perf_counter() - started_at

    def with_callers_sign(value: float) -> float:
        # Adding to zero, or subtracting from it, never gives -0.0.
        return 0.0 - value if minimize else 0.0 + value

    stats = {"engine": "rules", "nodes": best.nodes, "seconds": seconds}
    if best.stopped_by:
        stats["stopped_by"] = best.stopped_by
        if not best.segments:
            bound = with_callers_sign(best.bound)
            return unvalued_selection(problem, bound, stats, limits, started_at, max_conditions)

    details = SegmentDetails(
        model=problem.model,
        objective=problem.objective,
        coupling=problem.coupling,
        variables=problem.units,
        segments=[valued.segment for valued in best.segments],
        limits=limits.with_grace(math.inf),
        seconds=seconds_for_details(seconds, not best.stopped_by, limits),
    )
    ranked_segments = [
        RankedUnit(
            population.space.describe(segment),
            with_callers_sign(value),
            share,
            math.log10(share),
            details,
            rank,
        )
        for rank, (segment, value, share) in enumerate(best.segments)
    ]
    return Selection(
        status="stopped" if best.stopped_by else "optimal",
        bound=with_callers_sign(best.bound),
        units=ranked_segments,
        minimize=minimize,
        assumptions=population.assumptions,
        stats=stats,
        model=problem.model,
        objective=problem.objective,
        max_conditions=max_conditions,
    )
