"""The engines ``auto``, ``circuit`` and ``search``, which rank the units of a merged network.

Everything below `rank_network` maximises. The worst units are found as the best units of the negated network.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from unitselect._solve import tuning
from unitselect._solve.units.cluster import open_search
from unitselect._solve.units.engine_choice import choose_engine, estimate_cost
from unitselect._solve.units.fallbacks import improve_stopped_ranking
from unitselect._solve.units.portfolio import search_in_turns
from unitselect._solve.units.problems import Ranking, RankingEntry, Request, UnitProblem
from unitselect._solve.units.recheck import Rechecker, recheck_rounding
from unitselect._solve.units.search import SearchJob
from unitselect._solve.units.top_units import TopUnitsSearch
from unitselect._solve.units.valuation import UnitValuer
from unitselect._utils import tolerances
from unitselect._utils.errors import LimitError, limit_of
from unitselect._utils.limits import Limits, Progress
from unitselect._worlds.network import FactorNetwork, observation
from unitselect.circuit.native import raise_if_stopped
from unitselect.circuit.unit_circuit import UnitCircuit

NETWORK_ENGINES = ("auto", "circuit", "search")
"""The engines that need only a network, and not the model and the objective that it was made from."""


def ranking_function(engine: str) -> Callable[[UnitProblem, Limits, object], Ranking]:
    """Return the function by which one of these engines ranks a problem, in the form that the registry holds."""

    def rank_problem(problem: UnitProblem, limits: Limits, scheduler: object) -> Ranking:
        return rank_network(problem.network, problem.request, engine, limits, scheduler)

    return rank_problem


def rank_network(
    network: FactorNetwork,
    request: Request,
    engine: str,
    limits: Limits,
    scheduler: object = None,
    techniques: Mapping[str, float] | None = None,
) -> Ranking:
    """Rank the units of a network. At a limit, return the best units so far and a bound.

    A request with a minimum share needs a network that gives shares. `techniques` are as in `SearchJob`.
    """
    if request.minimize:
        maximizing = replace(request, minimize=False)
        ranking = rank_network(
            network.negated(), maximizing, engine, with_negated_progress(limits), scheduler, techniques
        )
        return ranking.negated()

    job = SearchJob(network, techniques=techniques or {}, min_share=request.share_threshold)
    choice = choose_engine(network, request, engine, limits, has_scheduler=scheduler is not None)
    if choice.engine == "circuit":
        if (
            job.min_share
            and estimate_cost(network, limits).total_entries > tuning.MIN_ENTRIES_TO_DROP_RARE_STATES
        ):
            network = _without_rare_states(job, limits)
            job = replace(job, network=network)
        ranking = _rank_by_circuit(job, request.top, choice.max_decisions, limits)
        # A circuit that ran out of memory, or of its allowed decisions, leaves time for the search.
        search_can_take_over = (
            engine != "circuit" and ranking.stopped_by != "interrupt" and limits.seconds_left
        )
        if ranking.optimal or not search_can_take_over:
            return recheck_rounding(
                ranking, network, request.top, network.constant, _circuit_rechecker(job, limits)
            )

    ranking = rank_by_search(job, request.top, limits, scheduler)
    rechecker = search_rechecker(job, limits, scheduler)
    return recheck_rounding(ranking, network, request.top, network.constant, rechecker)


def rank_by_search(
    job: SearchJob, top: int, limits: Limits, scheduler: object = None, threshold: float | None = None
) -> Ranking:
    """Rank the `top` best units of a job by repeated searches. With a `threshold`, only those above it are ranked."""
    with open_search(scheduler) as search:
        ranking = TopUnitsSearch(job, top, limits, search, threshold).run()
    if ranking.bound is not None and not job.most_probable:
        ranking = replace(ranking, bound=min(ranking.bound, job.network.upper_bound))
    if threshold is None and not ranking.optimal:
        ranking = improve_stopped_ranking(ranking, job, top, limits)
    return replace(ranking, stats={"engine": "search", **ranking.stats})


def search_rechecker(job: SearchJob, limits: Limits, scheduler: object = None) -> Rechecker:
    """Return the means to recheck a ranking by the search."""
    limits = replace(limits, progress=None)

    def rank_above(network: FactorNetwork, top: int, threshold: float) -> Sequence[RankingEntry]:
        # The search must not take values that are near zero for ties, since those are the ones in question.
        exact_job = replace(job, network=network, techniques={**job.techniques, "flat_zero": False})
        ranking = rank_by_search(exact_job, top, limits, scheduler, threshold)
        raise_if_stopped(ranking.stopped_by, limits)
        return ranking.entries

    return Rechecker(lambda network: UnitValuer([network], limits), rank_above)


def _circuit_rechecker(job: SearchJob, limits: Limits) -> Rechecker:
    limits = replace(limits, progress=None)

    def rank_above(network: FactorNetwork, top: int, threshold: float) -> Sequence[RankingEntry]:
        stopped_by, entries = UnitCircuit(network, limits).best_units(top, job.min_share)
        raise_if_stopped(stopped_by, limits)
        return entries

    return Rechecker(lambda network: UnitValuer([network], limits).compile(), rank_above)


def _rank_by_circuit(job: SearchJob, top: int, max_decisions: int, limits: Limits) -> Ranking:
    stats: dict[str, object] = {"engine": "circuit"}
    entries: list[RankingEntry] = []
    try:
        circuit = UnitCircuit(job.network, limits, max_decisions)
        stats |= circuit.stats
        stopped_by, entries = circuit.best_units(top, job.min_share)
    except (LimitError, KeyboardInterrupt) as error:
        stopped_by = limit_of(error)
    # The pass ranks by sums that round a little differently from the values' own.
    entries.sort(key=lambda entry: -entry[1])
    if not stopped_by:
        return Ranking(tuple(entries), stats=stats)
    # The pass lists units best first, so if it listed any, the first is the optimum.
    bound = entries[0][1] if entries else job.network.upper_bound
    return Ranking(tuple(entries), optimal=False, bound=bound, stats={**stats, "stopped_by": stopped_by})


def _without_rare_states(job: SearchJob, limits: Limits) -> FactorNetwork:
    """Rule out each state that no unit with enough share has. The compiler would otherwise go through them all."""
    network = job.network
    limits = replace(limits, threads=1, progress=None)
    restrictions = []
    for node in network.units:
        common_states = []
        for state in range(network.cards[node]):
            share_job = SearchJob(
                network, most_probable=True, allowed={node: [state]}, max_work=tuning.WORK_PER_RARE_STATE
            )
            result = search_in_turns(share_job, limits)
            if result.stopped_by == "interrupt":
                raise KeyboardInterrupt
            if float(result.bound) * (1 + tolerances.TIE) >= job.min_share:
                common_states.append(state)
        restrictions.append(observation(node, network.cards[node], common_states))
    return replace(network, factors=(*network.factors, *restrictions))


def with_negated_progress(limits: Limits) -> Limits:
    """Wrap the progress function, so that the caller sees the signs of the objective that it asked about."""
    report = limits.progress
    if report is None:
        return limits

    def negate(number: float | None) -> float | None:
        return None if number is None else 0.0 - number

    def report_negated(progress: Progress) -> None:
        report(replace(progress, best=negate(progress.best), bound=negate(progress.bound)))

    return replace(limits, progress=report_negated)
