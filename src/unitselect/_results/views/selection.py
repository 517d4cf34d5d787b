"""The view of a `Selection`."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from unitselect._results import tuning
from unitselect._results.display.view import TextTable, View, cautions_on_figures, not_shown
from unitselect._results.phrases import (
    confidence_level,
    count_of,
    credible_text,
    describe,
    figure,
    interval_text,
    stop_reason,
)
from unitselect._results.selection import (
    EstimatedUnit,
    RankedUnit,
    Selection,
    rare_unit_advice,
    variable_names,
)
from unitselect._results.views.objective import question_of
from unitselect._tables.columns.traits import Trait
from unitselect.model.assumptions import without_cautions
from unitselect.objective import RESPONSE_TYPES, Benefit
from unitselect.objective.goals import ProfitObjective

if TYPE_CHECKING:
    from unitselect._results.display.page import Page

_FOOTNOTE = "* Changing this variable alone makes no difference to the unit's value."


def selection_view(selection: Selection, *, in_full: bool = False) -> View:
    """Build the view of a selection. Unless it is `in_full`, its table has only the first units."""
    without_units = View(
        question=question_of(selection.objective),
        status=selection.status,
        headline=_status_sentence(selection),
        cautions=cautions_on_figures(selection.assumptions),
        assumptions=without_cautions(selection.assumptions),
    )
    best = selection.best
    if selection.estimated:
        return without_units._replace(
            remarks=[_estimate_sentence(selection.estimated)], tables=_estimate_tables(selection.estimated)
        )
    if best is None:
        return without_units
    shown = selection.units if in_full else selection.units[: tuning.MAX_UNITS_IN_CARD]
    return without_units._replace(
        headline=_headline(selection, best),
        remarks=_remarks(selection, best),
        tables=[_unit_table(selection, shown)],
        # The remark that they do not pay needs the headline to say who they are.
        headline_in_table=not _does_not_pay(selection, best),
        build_page=partial(_build_page, selection),
    )


def _build_page(selection: Selection) -> "Page":
    from unitselect._results.views.selection_page import selection_page

    return selection_page(selection, charted_remarks=[_FOOTNOTE])


def _headline(selection: Selection, best: RankedUnit) -> str:
    rank = "worst unit" if selection.minimize else "best unit"
    if selection.status != "optimal":
        rank += " found so far"
    who = describe(best.unit) if len(best.unit) <= tuning.MAX_NAMES_IN_SENTENCE else "the first in the table"
    interval = f" ({credible_text(best.credible, selection.confidence)})" if best.credible else ""
    return f"The {rank} is {who}, with a value of {figure(best.value)} for each member{interval}."


def _estimate_sentence(estimated: EstimatedUnit) -> str:
    opening = "Estimated by sampling, and not exact"
    value = f"{figure(estimated.value)} (95% interval {figure(estimated.lower)} to {figure(estimated.upper)})"
    if not estimated.unit:
        return f"{opening}: everyone together has a value of {value}."
    return f"{opening}: the unit in the table has a value of {value}. Others may be better."


def _estimate_tables(estimated: EstimatedUnit) -> list[TextTable]:
    rows = [list(pair) for pair in estimated.unit.items()]
    return [TextTable(["variable", "state"], rows, text_columns=2)] if rows else []


def _does_not_pay(selection: Selection, best: RankedUnit) -> bool:
    return isinstance(selection.objective, Benefit | ProfitObjective) and best.value <= 0


def _remarks(selection: Selection, best: RankedUnit) -> list[str]:
    remarks = []
    if _does_not_pay(selection, best):
        remarks.append("Treating them does not pay.")
    if any(unit.indifferent for unit in selection.units):
        remarks.append(_FOOTNOTE)
    remarks.append(_status_sentence(selection))
    if advice := rare_unit_advice(selection):
        remarks.append(advice)
    return remarks


def _status_sentence(selection: Selection) -> str:
    """Say what the search has proven."""
    best = selection.best
    noun = "unit" if selection.max_conditions is None else "segment"
    is_beyond = f"{noun}'s value is {'below' if selection.minimize else 'above'}"
    if selection.status != "optimal":
        progress = (
            "These values are exact, but not proven the best" if best else f"No {noun} has an exact value yet"
        )
        return f"Stopped {stop_reason(selection.stats)}. {progress}. No {is_beyond} {selection.bound:.6g}."
    if best and selection.bound != best.value:
        return f"Optimal up to rounding: no {is_beyond} {selection.bound:.17g}."
    sentence = "Proven optimal"
    if selection.max_conditions is not None:
        sentence += f" among segments of at most {count_of(selection.max_conditions, 'condition')}"
    if selection.minimize:
        sentence += ": these are the lowest values"
    return f"{sentence}."


def _unit_table(selection: Selection, shown: Sequence[RankedUnit]) -> TextTable:
    """Tabulate the units, with a row for each. If they have very many variables, each has a column instead."""
    names = variable_names(shown)
    if selection.max_conditions is None:
        descriptions = [_state_cells(unit) for unit in shown]
    else:
        variables = [selection.model[name] for name in names]
        traits = [Trait(variable.name, variable.states, variable.bins) for variable in variables]
        descriptions = [[describe(segment.unit, traits)] for segment in shown]
        names = ["segment"]

    header = ["#", *names, "value", "share"]
    if selection.confidence:
        header.insert(-1, f"{confidence_level(selection.confidence)} credible")
    if shown[0].mix:
        header += [response_type.replace("_", "-") for response_type in RESPONSE_TYPES]
    rows = [
        [str(rank), *description, *_figure_cells(unit)]
        for rank, (unit, description) in enumerate(zip(shown, descriptions, strict=True), 1)
    ]
    note = not_shown(len(selection.units) - len(shown), "unit")
    if len(names) <= max(tuning.MAX_VARIABLES_ACROSS, len(shown)):
        return TextTable(header, rows, text_columns=len(names) + 1, note=note)
    transposed = [list(column) for column in zip(header, *rows, strict=True)]
    return TextTable(transposed[0], transposed[1:], text_columns=1, note=note)


def _state_cells(unit: RankedUnit) -> list[str]:
    """List a unit's states, with a star on those of the variables that make no difference."""
    indifferent = unit.indifferent or ()
    return [f"{state} *" if name in indifferent else state for name, state in unit.unit.items()]


def _figure_cells(unit: RankedUnit) -> list[str]:
    mix = [f"{probability:.1%}" for probability in (unit.mix or {}).values()]
    interval = [interval_text(unit.credible)] if unit.credible else []
    return [f"{unit.value:.6g}", *interval, _share_text(unit), *mix]


def _share_text(unit: RankedUnit) -> str:
    if unit.share >= tuning.MIN_SHARE_AS_PERCENT:
        return f"{100 * unit.share:.3g}%"
    return f"10^{unit.log10_share:.1f}"
