"""What a search that was stopped falls back on, in a fraction of a second, so that its answer is never a poor one.

- A best unit is at least as good as the population's mean, by the method of conditional expectations.
- With a minimum share, there is some unit that has it, if the most probable unit does.
- A marginal MAP answer is at least as probable as the most probable explanation, cut down to the variables asked for.

If these take too long, the best unit so far stands.
"""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from unitselect._solve import tuning
from unitselect._solve.sampling import sample_units
from unitselect._solve.time_limits import with_time_limit
from unitselect._solve.units.portfolio import find_optimum, search_in_turns
from unitselect._solve.units.problems import Ranking, RankingEntry, Unit
from unitselect._solve.units.search import SearchJob
from unitselect._solve.units.valuation import UnitValuer
from unitselect._utils.errors import LimitError
from unitselect._utils.limits import Limits
from unitselect._worlds.chunks import require_time_for
from unitselect._worlds.network import FactorNetwork


def improve_stopped_ranking(ranking: Ranking, job: SearchJob, top: int, limits: Limits) -> Ranking:
    """Put a fallback unit at the head of a ranking if it is better. If it meets the bound, it is optimal after all."""
    limits = with_time_limit(replace(limits, threads=1), tuning.FALLBACK_SECONDS)
    best_value = ranking.entries[0][1] if ranking.entries else -math.inf
    with suppress(LimitError, KeyboardInterrupt):
        for unit, value in _fallback_units(job, best_value, limits):
            if value > best_value and unit not in dict(ranking.entries):
                ranking = replace(ranking, entries=((unit, value), *ranking.entries)[:top])
                best_value = value

    if (
        top == 1
        and ranking.entries
        and ranking.bound is not None
        and job.gap_is_closed(best_value, ranking.bound)
    ):
        stats = {name: figure for name, figure in ranking.stats.items() if name != "stopped_by"}
        return Ranking(ranking.entries, stats=stats)
    return ranking


def _fallback_units(job: SearchJob, best_value: float, limits: Limits) -> Iterator[RankingEntry]:
    """Yield units that may beat the best value so far, the quickest to find first."""
    has_no_unit = best_value == -math.inf
    if job.most_probable:
        yield from _projected_explanation(job, limits)
        return
    if job.min_share:
        if has_no_unit:
            yield from _common_unit(job, limits)
        return
    network = job.network
    if not network.units:
        return

    if has_no_unit:
        # Valuing one unit is often far quicker than the mean, and the best of a few random people seldom falls short.
        valuer = UnitValuer([network], limits)
        people = sample_units(network, network.units, tuning.FALLBACK_SAMPLE_SIZE)
        for unit in dict.fromkeys(map(tuple, people.tolist())):
            value = valuer.value(unit)
            if value > best_value:
                best_value = value
            yield unit, value
    yield from _unit_above_the_mean(job, best_value, limits)


def _unit_above_the_mean(job: SearchJob, best_value: float, limits: Limits) -> Iterator[RankingEntry]:
    """Yield a unit that is at least as good as the mean, unless the best value so far is already.

    A few variables at a time are fixed to the states with the highest conditional mean, so that mean never falls.
    """
    require_time_for(job.network.entry_count, limits)
    network = _with_units_summed_out(job.network)
    optimum = find_optimum(SearchJob(network), limits)
    if not optimum or job.reported_value(optimum.value) <= best_value:
        return
    fixed: dict[int, list[int]] = {}
    for group in _small_groups(job.network):
        optimum = find_optimum(SearchJob(replace(network, units=group), allowed=dict(fixed)), limits)
        if not optimum:
            return
        fixed |= {node: [state] for node, state in zip(group, optimum.states, strict=True)}
    unit = tuple(fixed[node][0] for node in job.network.units)
    yield unit, job.reported_value(optimum.value)


def _with_units_summed_out(network: FactorNetwork) -> FactorNetwork:
    # A unit has a table under each condition. Their product is no distribution, so it must not be taken to sum to 1.
    table_counts = Counter(factor.scope[-1] for factor in network.factors if factor.conditional)
    factors = []
    for factor in network.factors:
        if factor.conditional and table_counts[factor.scope[-1]] > 1:
            factor = factor._replace(conditional=False)
        factors.append(factor)
    return replace(network, factors=tuple(factors), units=())


def _small_groups(network: FactorNetwork) -> Iterator[tuple[int, ...]]:
    """Divide the unit nodes, in order, into groups that have few joint states. A group has at least one node."""
    group: list[int] = []
    for node in network.units:
        joint_states = math.prod(network.cards[member] for member in (*group, node))
        if group and joint_states > tuning.FALLBACK_STATES_AT_ONCE:
            yield tuple(group)
            group = []
        group.append(node)
    yield tuple(group)


def commonest_unit(network: FactorNetwork, min_share: float, limits: Limits) -> Unit | None:
    """Return the most probable unit that a short search finds, if it has enough share."""
    share_job = SearchJob(network, most_probable=True, max_work=tuning.FALLBACK_COMMON_UNIT_WORK)
    commonest = search_in_turns(share_job, limits).best
    return commonest.states if commonest and float(commonest.value) >= min_share else None


def _common_unit(job: SearchJob, limits: Limits) -> Iterator[RankingEntry]:
    """Yield the commonest unit, if it has enough share and is possible."""
    unit = commonest_unit(job.network, job.min_share, limits)
    if unit is None:
        return
    value = UnitValuer([job.network], limits.with_grace(tuning.FALLBACK_VALUE_SECONDS)).value(unit)
    if not math.isnan(value):
        yield unit, value


def _projected_explanation(job: SearchJob, limits: Limits) -> Iterator[RankingEntry]:
    """Yield the units' states in the most probable explanation, unless that is what the job asks for anyway."""
    network = job.network
    all_nodes = tuple(range(len(network.cards)))
    if not network.units or all(node in network.units or node in job.allowed for node in all_nodes):
        return
    explanation = search_in_turns(replace(job, network=replace(network, units=all_nodes)), limits).best
    if not explanation:
        return
    allowed = {**job.allowed, **{node: [explanation.states[node]] for node in network.units}}
    optimum = find_optimum(replace(job, allowed=allowed), limits.with_grace(tuning.FALLBACK_VALUE_SECONDS))
    if optimum:
        yield optimum.states, job.reported_value(optimum.value)
