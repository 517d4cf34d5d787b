"""Answering `select`, `rmap` and `query`: running an engine, and putting its answer in the model's own words."""

import math
import time
from dataclasses import replace

from unitselect._results.selection import RankedUnit, Selection
from unitselect._solve import tuning
from unitselect._solve.time_limits import seconds_for_details
from unitselect._solve.units.conflicts import check_possible
from unitselect._solve.units.details import UnitDetails
from unitselect._solve.units.problems import Ranking, UnitProblem
from unitselect._solve.units.registry import find_engine
from unitselect._solve.units.valuation import UnitValuer, largest_share
from unitselect._solve.unvalued import stats_of_failure, unvalued_selection
from unitselect._utils.errors import ImpossibleError, LimitError
from unitselect._utils.limits import Limits
from unitselect._worlds.merge import describe_assumptions
from unitselect.circuit.native import raise_if_stopped


def select_units(problem: UnitProblem, engine: str, limits: Limits, scheduler: object) -> Selection:
    """Find the best units of a problem, with their shares."""
    started_at = time.perf_counter()
    model = problem.model
    # A misspelt engine is an error even if no network can be built.
    find_engine(engine, scheduler)
    try:
        network = problem.network
    except (LimitError, KeyboardInterrupt) as error:
        return unvalued_selection(problem, None, stats_of_failure(engine, error), limits, started_at)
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
        seconds=seconds_for_details(seconds, ranking.optimal, limits),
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
