"""Answering `decide` for levers: ranking the choices, and putting them in the model's own words."""

import math
import time
from contextlib import suppress

from unitselect._results.recommendation import Choice, Recommendation
from unitselect._solve import tuning
from unitselect._solve.levers.ranking import ChoiceSearch, LeverQuestion
from unitselect._solve.time_limits import seconds_for_details, with_time_limit
from unitselect._solve.units.conflicts import check_possible
from unitselect._utils.errors import LimitError
from unitselect._utils.limits import Limits
from unitselect._worlds.merge import describe_assumptions, merge_for_sampling


def choose_levers(question: LeverQuestion, engine: str, limits: Limits, scheduler: object) -> Recommendation:
    """Find the best choices of levers. At a limit, give the best so far and a bound."""
    started_at = time.perf_counter()
    model = question.model
    minimize = question.request.minimize
    search = ChoiceSearch(question, engine, limits, scheduler)
    # This network has no large tables. It names the couplings, or says which are missing, and bounds the payoffs.
    problem = search.unconstrained
    network, _ = merge_for_sampling(problem.model, problem.objective, problem.units, question.coupling)

    ranking = search.run()
    if ranking.optimal and not ranking.entries:
        check_possible(
            model, question.evidence, (), question.coupling, limits.with_grace(tuning.DETAILS_SECONDS)
        )
    seconds = time.perf_counter() - started_at
    baseline = math.nan
    with suppress(LimitError):
        baseline = search.value(
            search.no_action, with_time_limit(limits, seconds_for_details(seconds, ranking.optimal, limits))
        )

    choices = [
        Choice(search.switched.actions(unit), value, float(search.cost(unit)))
        for unit, value in ranking.entries
    ]
    bound = ranking.bound
    if bound is None and ranking.optimal:
        bound = (min if minimize else max)(choice.value for choice in choices)
    elif bound is None:
        bound = network.lower_bound if minimize else network.upper_bound
    return Recommendation(
        status="optimal" if ranking.optimal else "stopped",
        bound=bound,
        choices=choices,
        baseline=None if math.isnan(baseline) else baseline,
        minimize=minimize,
        assumptions=describe_assumptions(model, network.couplings),
        stats={"engine": engine, **ranking.stats, "seconds": seconds},
        model=model,
        objective=question.objective,
        levers=tuple(question.costs),
        given=question.given,
        max_actions=question.max_actions,
        spend=question.spend,
    )
