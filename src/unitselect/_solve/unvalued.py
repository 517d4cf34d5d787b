"""The answer of a `select` that was stopped before it had valued any unit or segment exactly."""

import math
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

from unitselect._results.selection import EstimatedUnit, Selection
from unitselect._solve import tuning
from unitselect._solve.time_limits import with_time_limit
from unitselect._solve.units.fallbacks import commonest_unit
from unitselect._solve.units.problems import UnitProblem
from unitselect._utils.errors import LimitError, limit_of
from unitselect._utils.limits import Limits
from unitselect._utils.notices import warn
from unitselect._worlds.merge import describe_assumptions, merge_for_sampling, share_network


def stats_of_failure(engine: str, error: LimitError | KeyboardInterrupt) -> dict[str, object]:
    """Name the limit that stopped a run before its search. A limit on size is explained in a warning."""
    stopped_by = limit_of(error)
    if stopped_by == "size":
        warn(f"No exact value is in reach: {error}.")
    return {"engine": engine, "stopped_by": stopped_by}


def unvalued_selection(
    problem: UnitProblem,
    bound: float | None,
    stats: Mapping[str, object],
    limits: Limits,
    started_at: float,
    max_conditions: int | None = None,
) -> Selection:
    """Build a selection with no units, and with a sampled estimate in their place.

    Without a `bound` from a search, it has that of the payoffs. Of segments, it estimates the one that is everyone.
    """
    # The sampler is slow to import, and seldom needed.
    from unitselect._solve.units.estimation import promising_unit, sample_value

    limits = with_time_limit(replace(limits, threads=1), tuning.SAMPLING_SECONDS)
    model, request = problem.model, problem.request
    names = problem.units if max_conditions is None else ()
    network, shared_draws = merge_for_sampling(model, problem.objective, names, problem.coupling)
    if bound is None:
        bound = network.lower_bound if request.minimize else network.upper_bound
    lowest, highest = (bound, math.inf) if request.minimize else (-math.inf, bound)

    estimated = None
    with suppress(KeyboardInterrupt):
        if names and request.min_share:
            unit = commonest_unit(share_network(model, names), request.share_threshold, limits)
        else:
            unit = promising_unit(network, shared_draws, minimize=request.minimize)
        if unit is not None:
            states = {name: model[name].states[state] for name, state in zip(names, unit, strict=True)}
            # No unit's value is beyond the bound, whatever the sample says.
            figures = (
                min(max(figure, lowest), highest)
                for figure in sample_value(network, shared_draws, unit, limits)
            )
            estimated = EstimatedUnit(states, *figures)

    return Selection(
        status="stopped",
        bound=bound,
        units=[],
        minimize=request.minimize,
        assumptions=describe_assumptions(model, network.couplings),
        stats={**stats, "seconds": time.perf_counter() - started_at},
        model=model,
        objective=problem.objective,
        max_conditions=max_conditions,
        estimated=estimated,
    )
