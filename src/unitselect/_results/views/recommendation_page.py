"""The key figures, the chart and the graph of a `Recommendation`."""

from unitselect._results import tuning
from unitselect._results.display.charts import BarChart, ChartRow
from unitselect._results.display.page import KeyFigure, Page, with_rows_not_shown
from unitselect._results.phrases import figure
from unitselect._results.recommendation import Choice, Recommendation
from unitselect._results.views.causal_graph import lever_graph
from unitselect._results.views.recommendation import actions_of


def recommendation_page(result: Recommendation) -> Page:
    """Build the page of a recommendation that has at least one choice."""
    best = result.choices[0]
    key_figures = [
        KeyFigure(figure(best.value), "value of the best choice"),
        KeyFigure(figure(best.cost), "its cost"),
    ]
    caption = "A choice sets some levers, and the others keep their own causes. The best comes first."
    if result.baseline is not None:
        key_figures.append(KeyFigure(figure(result.baseline), "value if nothing is set"))
        caption += " Each bar starts from the value if nothing is set."
    return Page(
        key_figures=key_figures,
        main_chart=BarChart(
            title="The best choices",
            caption=with_rows_not_shown(caption, len(result.choices), "choice"),
            label_heading="Set",
            bar_heading="Value",
            cell_headings=("Value", "Cost"),
            rows=[_choice_row(result, choice) for choice in result.choices[: tuning.MAX_CHART_ROWS]],
        ),
        graph=lever_graph(result.model, result.objective, result.levers, result.given),
        last_assumption="The model is right, and setting a lever changes no other mechanism",
    )


def _choice_row(result: Recommendation, choice: Choice) -> ChartRow:
    start = result.baseline or 0.0
    tone = "undecided"
    if result.baseline is not None and figure(choice.value) != figure(start):
        tone = "target" if (choice.value < start) == result.minimize else "skip"
    return ChartRow(
        label=actions_of(choice),
        tone=tone,
        bar=(min(start, choice.value), max(start, choice.value)),
        cells=(figure(choice.value), figure(choice.cost)),
    )
