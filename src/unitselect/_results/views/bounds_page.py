"""The key figures and the charts of `Bounds`."""

from collections.abc import Sequence
from typing import cast

from unitselect._results import tuning
from unitselect._results.bounds import Arm, Bounds, NarrowingStep, Segment, narrowing_steps
from unitselect._results.display.charts import (
    Axis,
    Band,
    BarChart,
    ChartRow,
    GainChart,
    Marker,
    running_totals,
)
from unitselect._results.display.page import GraphFigure, KeyFigure, Page, Section, with_rows_not_shown
from unitselect._results.findings import finding_sentences
from unitselect._results.phrases import confidence_level, describe, interval_text, percent
from unitselect._results.views.causal_graph import confounded_graph, model_graph, trial_graph
from unitselect._results.views.objective import payoffs_of
from unitselect._results.views.study_sections import finding_sections
from unitselect._utils import tolerances
from unitselect.objective import Benefit


def bounds_page(bounds: Bounds) -> Page:
    """Build the page of bounds. Under a graph, this solves the bounds of a few segments again."""
    shown = _segments_shown(bounds.segments)
    gain_chart = _gain_chart(bounds)
    # The first band has the running totals of the bounds, with the targets first.
    totals = gain_chart.bands[0]
    target_count = _count_targets(bounds.segments)

    sections = finding_sections(bounds.findings)
    causation: list[tuple[str, ...]] = []
    if bounds.graph:
        sections.append(_narrowing_section(bounds, shown[: tuning.MAX_NARROWING_SEGMENTS]))
    else:
        for segment in shown:
            probabilities = (segment.pns, segment.pn, segment.ps)
            causation.append((describe(segment.unit), *map(interval_text, probabilities)))

    return Page(
        key_figures=[
            KeyFigure(percent(totals.shares[target_count]), "of the population targeted"),
            KeyFigure(
                interval_text((totals.lows[target_count], totals.highs[target_count])), "gain per head"
            ),
            KeyFigure(interval_text((totals.lows[-1], totals.highs[-1])), "if everyone is treated"),
        ],
        main_chart=_segment_chart(bounds, shown),
        gain_chart=gain_chart,
        graph=_graph(bounds),
        sections=sections,
        payoffs=payoffs_of(bounds.objective),
        causation=causation,
        charted_remarks=finding_sentences(bounds.findings),
    )


def _count_targets(segments: Sequence[Segment]) -> int:
    return sum(segment.decision == "target" for segment in segments)


def _segments_shown(segments: Sequence[Segment]) -> Sequence[Segment]:
    """Choose the rows of the chart: the first segments or, if none of those is a target, the largest."""
    first = segments[: tuning.MAX_CHART_ROWS]
    if len(first) == len(segments) or _count_targets(first):
        return first
    shares = sorted((segment.share for segment in segments), reverse=True)
    min_share = shares[tuning.MAX_CHART_ROWS - 1]
    largest = [segment for segment in segments if segment.share >= min_share or segment.decision == "target"]
    return largest[: tuning.MAX_CHART_ROWS]


def _gain_chart(bounds: Bounds) -> GainChart:
    targets_first = sorted(bounds.segments, key=lambda segment: segment.decision != "target")
    shares = running_totals(segment.share for segment in targets_first)

    def running_gains(end: str) -> list[float]:
        return running_totals(segment.share * getattr(segment, end) for segment in targets_first)

    lows = running_gains("lower")
    bands = [Band("Range of the gain", shares, lows, running_gains("upper"))]
    if bounds.confidence is not None:
        label = f"With sampling error ({confidence_level(bounds.confidence)})"
        bands.append(
            Band(
                label,
                shares,
                running_gains("confidence_lower"),
                running_gains("confidence_upper"),
                faint=True,
            )
        )
    target_count = _count_targets(bounds.segments)
    marker = Marker(
        "The targeted segments, at the low end", shares[target_count], lows[target_count], chosen=True
    )
    return GainChart(
        caption="Targets are added first, and then the other segments in the order of the table.",
        bands=bands,
        markers=[marker],
    )


def _graph(bounds: Bounds) -> GraphFigure:
    units = list(bounds.segments[0].unit)
    if bounds.graph:
        return confounded_graph(bounds.graph, bounds.objective, units)
    if bounds.model:
        return model_graph(bounds.model, bounds.objective, units)
    return trial_graph(cast(Benefit, bounds.objective), units)


def _segment_chart(bounds: Bounds, shown: Sequence[Segment]) -> BarChart:
    measure = "Benefit" if isinstance(bounds.objective, Benefit) else "Value"
    columns = {measure: [interval_text((segment.lower, segment.upper)) for segment in shown]}
    if bounds.confidence is not None:
        columns[f"{confidence_level(bounds.confidence)} CI"] = [
            interval_text((segment.confidence_lower, segment.confidence_upper)) for segment in shown
        ]
    if bounds.graph or bounds.model:
        columns["Sharp"] = ["yes" if segment.sharp else "not proven" for segment in shown]
    if bounds.graph:
        if any(segment.attained and not segment.sharp for segment in shown):
            columns["Attained"] = [interval_text(segment.attained) for segment in shown]
    else:
        columns["Success if treated"] = [_arm_cell(segment.treated) for segment in shown]
        columns["Success if not"] = [_arm_cell(segment.control) for segment in shown]
        columns["A/B difference"] = [_difference_cell(segment.difference) for segment in shown]
    columns["Share"] = [percent(segment.share) for segment in shown]

    rows = [
        ChartRow(
            label=describe(segment.unit),
            tone=segment.decision,
            bar=(segment.lower, segment.upper),
            cells=tuple(cells),
            whisker=(segment.confidence_lower, segment.confidence_upper),
            badge=segment.decision,
            note="; ".join(segment.notes),
        )
        for segment, *cells in zip(shown, *columns.values(), strict=True)
    ]
    return BarChart(
        title="The segments",
        caption=with_rows_not_shown(_segment_caption(bounds, measure), len(bounds.segments), "segment"),
        label_heading="Segment",
        bar_heading=f"{measure} per person",
        cell_headings=tuple(columns),
        rows=rows,
    )


def _segment_caption(bounds: Bounds, measure: str) -> str:
    caption = f"Nobody is seen both with and without treatment, so the {measure.lower()} is often a range."
    caption += " It is shown as a bar."
    if bounds.confidence is not None:
        level = confidence_level(bounds.confidence)
        caption += f" The thin line adds sampling error, with {level} confidence for all segments at once."
    caption += " A segment is a target only if all of this lies above zero."
    if bounds.graph:
        caption += " A range is sharp if models that fit the graph and the data reach both of its ends."
    elif bounds.model:
        caption += " A range is sharp if couplings of the model's tables reach both of its ends."
    return caption


def _arm_cell(arm: Arm) -> str:
    if arm.rate is None:
        return "nobody"
    if arm.count is None:
        return percent(arm.rate)
    return f"{percent(arm.rate)} of {arm.count:,}"


def _difference_cell(difference: float | None) -> str:
    return "" if difference is None else f"{100 * difference:+.1f} pts"


def _narrowing_section(bounds: Bounds, shown: Sequence[Segment]) -> Section:
    """Chart each segment's bounds as the assumptions are added one by one."""
    steps = narrowing_steps(bounds, shown)
    tables = [
        (describe(segment.unit), _narrowing_rows(steps, position)) for position, segment in enumerate(shown)
    ]
    ends = []
    for _, rows in tables:
        ends += [end for row in rows for end in row.bar]
    axis = Axis.spanning(ends, tuning.CHART_MARGIN, 100 - tuning.CHART_MARGIN)
    caption = "Each line adds to what is assumed above it. These ranges ignore sampling error."
    if len(shown) < len(bounds.segments):
        caption += f" Shown are the first {len(shown)} segments."
    values = {"tables": tables, "axis": axis}
    return Section("How far each assumption narrows the range", caption, "narrowing.html", values)


def _narrowing_rows(steps: Sequence[NarrowingStep], position: int) -> list[ChartRow]:
    """Make a row for each step that has bounds for the segment at this position."""
    rows: list[ChartRow] = []
    previous_width = 0.0
    for step in steps:
        interval = step.intervals[position]
        if interval is None:
            continue
        lower, upper = interval
        width = upper - lower
        if previous_width - width > tolerances.SAME_VALUE:
            narrower_by = percent(1 - width / previous_width)
        else:
            narrower_by = "none" if rows else ""
        tone = _bounds_tone(lower, upper)
        note = "" if step.sharp[position] else "not proven sharp"
        rows.append(
            ChartRow(step.assumption, tone, interval, (interval_text(interval), narrower_by), note=note)
        )
        previous_width = width
    return rows


def _bounds_tone(lower: float, upper: float) -> str:
    """Choose a colour as a segment's decision is made, so that an upper bound of exactly zero is a skip."""
    if lower > 0:
        return "target"
    return "skip" if upper <= 0 else "undecided"
