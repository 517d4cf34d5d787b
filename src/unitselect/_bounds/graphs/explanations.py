"""The words that go with bounds under a graph: assumptions, notes on a segment, and why the data were refused."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from unitselect._bounds import tuning
from unitselect._bounds.graphs.analysis import GraphAnalysis, UnitBounds
from unitselect._bounds.graphs.fitting import RefutedError
from unitselect._bounds.graphs.rates import MeasuredRate
from unitselect._bounds.graphs.strata import natural_tables
from unitselect._bounds.graphs.study import CountTable, GraphStudy
from unitselect._results.bounds import Segment
from unitselect._results.phrases import count_of
from unitselect._tables.columns.traits import Trait
from unitselect._utils.errors import DataError
from unitselect._utils.limits import Limits
from unitselect._utils.mentions import option, phrase
from unitselect._utils.names import listing
from unitselect.model.causal_graph import CausalGraph


def segment_notes(
    bounds: UnitBounds, empty_stratum: str | None, inexact_independences: Sequence[str]
) -> tuple[str, ...]:
    """List what a reader should know of one segment's bounds."""
    notes = []
    if empty_stratum:
        notes.append(f"the stratum {empty_stratum} is empty, so the bounds allow for whatever happens there")
    if bounds.rates_were_moved or inexact_independences:
        missed = f"the claim that {inexact_independences[0]}" if inexact_independences else "the graph"
        notes.append(
            f"the data miss {missed} by no more than chance can explain, so the nearest rates that fit were used"
        )
    reason = bounds.why_not_sharp
    if reason and bounds.low == bounds.high:
        notes.append(f"{reason}, so every model that fits has this value, but none was found to witness it")
    elif reason:
        notes.append(f"{reason}, so the bounds are valid but may be wider than need be")
    return tuple(notes)


def list_assumptions(
    study: GraphStudy, graph: CausalGraph, segments: Sequence[Segment], *, exact_limits: bool
) -> tuple[str, ...]:
    """List what the result rests on. The first sentence is about the graph, and the last about the intervals."""
    return (*_causal_assumptions(study, graph), _describe_intervals(segments, exact_limits=exact_limits))


def refutation_error(
    study: GraphStudy, rates: Sequence[MeasuredRate], alpha: float, limits: Limits
) -> DataError:
    """Explain that some rates conflict, and suggest which assumption may be wrong."""
    has_several_tables = len({rate.factor.table.name for rate in rates}) > 1
    arrows = _monotone_arrows_to_blame(study, alpha, limits)
    if arrows:
        noun = "arrows" if len(arrows) > 1 else "arrow"
        culprit = f"the monotone {noun} {listing(map(study.describe_arrow, arrows))}"
        hint = f"The graph fits without that. If the states are in the wrong order, give {option('order')}"
    else:
        culprit = "the graph"
        hint = "An arrow or a hidden cause may be missing"
        if has_several_tables:
            hint += ", or the two tables may not be of the same population"
            if all(not rate.stratum and rate.factor.variable in study.units for rate in rates):
                name = study.variables[rates[0].factor.variable].name
                hint += f". If the trial's design set the mix of {name}, add it to {option('randomized')}"
    trial = study.tables[0]
    for variable in sorted(trial.randomized):
        for parent in study.parents[variable]:
            if parent not in trial.states:
                arrow = study.describe_arrow((parent, variable))
                hint += f". If {arrow} holds in {trial.name} too, that trial is confounded"

    descriptions = []
    for rate in rates[: tuning.MAX_RATES_IN_A_MESSAGE]:
        where = f" in {rate.factor.table.name}" if has_several_tables else ""
        descriptions.append(rate.describe(study) + where)
    if len(rates) > len(descriptions):
        descriptions.append("and more")
    return DataError(
        f"the data refute {culprit} beyond chance. No model has rates near to all of these: "
        f"{'; '.join(descriptions)}. {hint}"
    )


def _monotone_arrows_to_blame(study: GraphStudy, alpha: float, limits: Limits) -> list[tuple[int, int]]:
    """Find one monotone arrow, or else all of them, without which the data fit. Return none if that does not help."""
    candidates = [[arrow] for arrow in study.monotone]
    if len(study.monotone) > 1:
        candidates.append(list(study.monotone))
    for dropped in candidates:
        weaker = replace(study, monotone=tuple(arrow for arrow in study.monotone if arrow not in dropped))
        try:
            ended_in_time = GraphAnalysis(weaker, [], alpha, limits).is_ready
        except RefutedError:
            continue
        return dropped if ended_in_time else []
    return []


def _causal_assumptions(study: GraphStudy, graph: CausalGraph) -> Iterator[str]:
    if graph.hidden:
        confounded = "; and of ".join(" and ".join(effects) for effects in graph.hidden)
        yield f"The graph has every direct effect, and no hidden common causes but those of {confounded}."
    else:
        yield "The graph has every direct effect, and there are no hidden common causes."
    for table in study.tables:
        for variable in sorted(table.randomized):
            yield _describe_randomisation(study, graph, table, variable)
    if len(study.tables) > 1:
        yield "The two tables are separate samples of one population."
    yield from study.missingness
    for arrow in study.monotone:
        cause, effect = (study.variables[variable] for variable in arrow)
        yield (
            f"For everyone, {effect.name} ({listing(effect.states)}) never falls as "
            f"{cause.name} ({listing(cause.states)}) rises."
        )
    for variable in study.knotted:
        knots = study.variables[variable].states
        yield (
            f"Everyone's {study.variables[variable].name} is from {knots[0]} to {knots[-1]}, as in the data. "
            f"Each person was shared between the nearest two of {len(knots)} values, which keeps every mean."
        )
    causes = sorted({parent for parents in study.parents for parent in parents}.difference(study.units))
    binned = study.names(cause for cause in causes if Trait.of(study.variables[cause]).is_binned)
    if binned:
        yield f"Only the bin of {listing(binned)} matters to other variables, and not the amount within it."
    yield "People were drawn one by one, do not affect each other, and have only the states that the data list."
    if not natural_tables(study):
        yield "No table shows the units as they naturally are, so their shares are only a guess from the rows."


def _describe_randomisation(study: GraphStudy, graph: CausalGraph, table: CountTable, variable: int) -> str:
    name = study.variables[variable].name
    recorded = listing(study.names(parent for parent in study.parents[variable] if parent in table.states))
    odds = f"odds that depend only on {recorded}" if recorded else "the same odds for everyone"
    columns = set(study.names(table.states))
    drawn_parents = sorted([*graph.parents[name], *graph.latent_parents.get(name, ())])
    unrecorded = [parent for parent in drawn_parents if parent not in columns]
    if unrecorded:
        odds += f", whatever {listing(unrecorded)}"
    return f"In {table.name}, chance decided {name}, at {odds}."


def _describe_intervals(segments: Sequence[Segment], *, exact_limits: bool) -> str:
    exact_count = sum(segment.limits == "exact" for segment in segments)
    if exact_count == len(segments):
        why = "" if exact_limits else ", as the counts or the problem did not suit large-sample ones"
        return f"The confidence intervals are exact{why}. They hold for any counts."
    exceptions = ""
    if exact_count:
        how_many = count_of(exact_count, "segment")
        exceptions = f" They are exact in {how_many} where the counts or the problem did not allow that."
    return phrase(
        "The confidence intervals rest on large samples.{} With {}, all hold for any counts.",
        exceptions,
        option("exact-limits", True),
    )
