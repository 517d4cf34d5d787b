"""The key figures and the charts of a `Selection`."""

import math
from collections.abc import Sequence

from unitselect._results import tuning
from unitselect._results.display.charts import Band, BarChart, ChartRow, GainChart, Marker, running_totals
from unitselect._results.display.page import KeyFigure, Page, with_rows_not_shown
from unitselect._results.phrases import credible_text, describe, figure, percent
from unitselect._results.selection import RankedUnit, Selection, variable_names
from unitselect._results.views.causal_graph import model_graph
from unitselect._results.views.objective import payoffs_of
from unitselect._utils.names import listing
from unitselect.objective import RESPONSE_TYPES


def selection_page(selection: Selection, charted_remarks: Sequence[str]) -> Page:
    """Build the page of a selection that has at least one unit."""
    units = selection.units
    superlative = "worst" if selection.minimize else "best"
    caption = f"A unit is one combination of traits. The {superlative} comes first."
    value_label = f"value of the {superlative} unit"
    if interval := units[0].credible:
        value_label += f" ({credible_text(interval, selection.confidence)})"
        caption += " The line shows each unit's credible interval."
    shares = running_totals(unit.share for unit in units)
    gains = running_totals(unit.share * unit.value for unit in units)
    total_gain = math.fsum(unit.share * unit.value for unit in units)
    return Page(
        key_figures=[
            KeyFigure(figure(units[0].value), value_label),
            KeyFigure(percent(units[0].share), "of the population are in it"),
            KeyFigure(figure(total_gain), "gain per head from all units listed"),
        ],
        main_chart=BarChart(
            title=f"The {superlative} units",
            caption=with_rows_not_shown(caption, len(units), "unit"),
            label_heading="Unit",
            bar_heading="Value per person",
            cell_headings=("Value", "Share"),
            rows=[_unit_row(unit) for unit in units[: tuning.MAX_CHART_ROWS]],
        ),
        gain_chart=GainChart(
            caption="Only the listed units are added, in order. The policy command covers everyone.",
            bands=[Band("Gain", shares, gains, gains)],
            markers=[Marker(f"The {superlative} unit alone", shares[1], gains[1], chosen=True)],
        ),
        graph=model_graph(selection.model, selection.objective, variable_names(units)),
        payoffs=payoffs_of(selection.objective),
        charted_remarks=charted_remarks,
    )


def _unit_row(unit: RankedUnit) -> ChartRow:
    note = ""
    if unit.indifferent:
        note = f"changing just one of these makes no difference: {listing(unit.indifferent)}"
    return ChartRow(
        label=describe(unit.unit),
        tone="target" if unit.value > 0 else "skip",
        bar=(min(unit.value, 0), max(unit.value, 0)),
        cells=(figure(unit.value), percent(unit.share)),
        mix=tuple(unit.mix[response_type] for response_type in RESPONSE_TYPES) if unit.mix else None,
        whisker=unit.credible,
        note=note,
    )
