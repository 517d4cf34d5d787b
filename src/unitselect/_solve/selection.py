"""Answering `select`, `rmap` and `query`: running an engine, and putting its answer in the model's own words."""

import math
import time
from dataclasses import replace

from unitselect._results.selection import RankedUnit, Selection
from unitselect._solve import tuning
from unitselect._solve.rules.population import Population
from unitselect._solve.rules.segments import SegmentDetails, best_segments
from unitselect._solve.units.conflicts import check_possible
from unitselect._solve.units.details import UnitDetails
from unitselect._solve.units.problems import Ranking, UnitProblem
from unitselect._solve.units.registry import find_engine
from unitselect._solve.units.valuation import UnitValuer, largest_share
from unitselect._solve.unvalued import unvalued_selection
from unitselect._utils.errors import ImpossibleError, LimitError
from unitselect._utils.limits import Limits
from unitselect._utils.notices import warn
from unitselect._worlds.merge import describe_assumptions
from unitselect.circuit.native import raise_if_stopped


def select_units(problem: UnitProblem, engine: str, limits: Limits, scheduler: object) -> Selection:
    """Find the best units of a problem, with their shares."""
    started_at = time.perf_counter()
    model = problem.model
    try:
        network = problem.network
    except (LimitError, KeyboardInterrupt) as error:
        stopped_by = error.limit if isinstance(error, LimitError) else "interrupt"
        if stopped_by == "size":
            warn(f"No exact value is in reach: {error}.")
        return unvalued_selection(
            problem, None, {"engine": engine, "stopped_by": stopped_by}, limits, started_at
        )
    ranking = _rank(problem, engine, limits, scheduler)
    if not ranking.entries:
        return unvalued_selection(problem, ranking.bound, ranking.stats, limits, started_at)
    assumed = describe_assumptions(model, network.couplings)
    units = [unit for unit, _ in ranking.entries]
    values = [value for _, value in ranking.entries]
    # A unit's share takes a part of the work that its value took, so it needs no limit of its own.
    no_deadline = limits.with_grace(math.inf)
    shares = UnitValuer([problem.share_network], no_deadline).shares(units)
    seconds = time.perf_counter() - started_at

    details = UnitDetails(
        model=model,
        objective=problem.objective,
        coupling=problem.coupling,
        variables=problem.units,
        units=units,
        values=values,
        limits=no_deadline,
        seconds=_seconds_for_details(seconds, ranking.optimal, limits),
    )
    ranked_units = []
    for rank, (unit, value, share) in enumerate(zip(units, values, shares, strict=True)):
        states = {name: model[name].states[state] for name, state in zip(problem.units, unit, strict=True)}
        ranked_units.append(
            RankedUnit(states, value, share.probability, share.log / math.log(10), details, rank)
        )
    return Selection(
        status="optimal" if ranking.optimal else "stopped",
        bound=values[0] if ranking.bound is None else ranking.bound,
        units=ranked_units,
        minimize=problem.request.minimize,
        assumptions=assumed,
        stats={**ranking.stats, "seconds": seconds},
        model=model,
        objective=problem.objective,
    )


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
        if error.limit == "size":
            raise
        stats = {"engine": "rules", "stopped_by": error.limit}
        return unvalued_selection(problem, None, stats, limits, started_at, max_conditions)
    seconds = time.perf_counter() - started_at

    def with_callers_sign(value: float) -> float:
        # Adding to zero, or subtracting from it, never gives -0.0.
        return 0.0 - value if minimize else 0.0 + value

    details = SegmentDetails(
        model=problem.model,
        objective=problem.objective,
        coupling=problem.coupling,
        variables=problem.units,
        segments=[valued.segment for valued in best.segments],
        limits=limits.with_grace(math.inf),
        seconds=_seconds_for_details(seconds, not best.stopped_by, limits),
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
    stats = {"engine": "rules", "nodes": best.nodes, "seconds": seconds}
    if best.stopped_by:
        stats["stopped_by"] = best.stopped_by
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


def population_value(
    problem: UnitProblem, engine: str, limits: Limits, scheduler: object
) -> tuple[float, tuple[str, ...]]:
    """Compute the value of a problem that has no unit variables, and list what it rests on. A limit is an error."""
    ranking = _rank(problem, engine, limits, scheduler)
    if not ranking.entries:
        raise_if_stopped(ranking.stopped_by, limits)
    _, value = ranking.entries[0]
    return value, describe_assumptions(problem.model, problem.network.couplings)


def _rank(problem: UnitProblem, engine: str, limits: Limits, scheduler: object) -> Ranking:
    """Run an engine, and say why if no unit qualifies. The ranking has entries unless it was stopped."""
    ranking = find_engine(engine, scheduler).rank(problem, limits, scheduler)
    if ranking.optimal and not ranking.entries:
        limits = limits.with_grace(tuning.DETAILS_SECONDS)
        check_possible(problem.model, problem.objective, problem.units, problem.coupling, limits)
        largest = largest_share(problem.share_network, {}, limits)
        raise ImpossibleError(
            f"no possible unit has a share of {problem.request.min_share:g} or more. The largest share of any "
            f"unit is {largest.probability:.6g}"
        )
    return replace(ranking, stats={"engine": engine, **ranking.stats})


def _seconds_for_details(solve_seconds: float, finished: bool, limits: Limits) -> float:
    """Allow each of the two details as long as the solve took, or a few seconds, within half of the time left."""
    if not finished:
        return tuning.MIN_DETAILS_SECONDS
    seconds = min(max(solve_seconds, tuning.DETAILS_SECONDS), limits.seconds_left / 2)
    return max(seconds, tuning.MIN_DETAILS_SECONDS)
