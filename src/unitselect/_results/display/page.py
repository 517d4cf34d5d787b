"""The parts of a view that only the HTML page and the plots show: key figures, charts and further sections."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from unitselect._results import tuning
from unitselect._results.display.charts import BarChart, GainChart
from unitselect._results.display.view import not_shown


class KeyFigure(NamedTuple):
    """A number that is set in large type below the headline, and what it means."""

    number: str
    meaning: str


class GraphFigure(NamedTuple):
    """A causal graph as SVG text, with its caption and its heading."""

    svg: str
    caption: str
    title: str = "The causal graph"


@dataclass(frozen=True)
class Section:
    """A further section of a page.

    Attributes
    ----------
    title, caption
        Its heading, and the sentences below that.
    template
        The name of the template that draws its body.
    values
        What the template draws. It reads them as ``section.values``.
    leads
        Whether it comes before the main chart. Otherwise it comes just before the assumptions.
    """

    title: str
    caption: str
    template: str
    values: Mapping[str, object]
    leads: bool = False


@dataclass(frozen=True, kw_only=True)
class Page:
    """What a page shows beyond the sentences of its view.

    Attributes
    ----------
    key_figures
        The numbers below the headline.
    main_chart
        The rules, segments or units, each with a bar.
    gain_chart
        The gain against the share treated, if it is known.
    graph
        The causal graph, if there is one.
    sections
        Any further sections.
    payoffs
        The payoffs of the four response types, if the objective is a benefit function.
    causation
        A row for each segment, with its name and its probabilities of causation: PNS, PN and PS.
    charted_remarks
        Those remarks of the view that a chart shows, and that the page therefore does not repeat as text.
    further_assumptions
        What the reader of a page must be told because they did not type the command, such as the prices.
    last_assumption
        What every answer of its kind rests on, without a full stop.
    """

    key_figures: Sequence[KeyFigure]
    main_chart: BarChart
    gain_chart: GainChart | None = None
    graph: GraphFigure | None = None
    sections: Sequence[Section] = ()
    payoffs: Sequence[float] | None = None
    causation: Sequence[tuple[str, ...]] = ()
    charted_remarks: Sequence[str] = ()
    further_assumptions: Sequence[str] = ()
    last_assumption: str = "The people to be treated are like those whom the data or the model describe"


def with_rows_not_shown(caption: str, row_count: int, noun: str, plural: str = "") -> str:
    """Add to a chart's caption how many of its `row_count` rows are left out, if any are."""
    note = not_shown(row_count - tuning.MAX_CHART_ROWS, noun, plural)
    return f"{caption} {note}" if note else caption
