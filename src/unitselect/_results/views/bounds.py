"""The view of `Bounds`."""

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from unitselect._results import tuning
from unitselect._results.bounds import Arm, Bounds, Decision, Segment
from unitselect._results.display.view import TextTable, View, cautions_on_figures, not_shown
from unitselect._results.findings import finding_sentences
from unitselect._results.phrases import (
    confidence_level,
    count_of,
    describe,
    figure,
    interval_text,
    label_of,
    percent,
)
from unitselect._results.views.objective import question_of
from unitselect.model.assumptions import without_cautions

if TYPE_CHECKING:
    from unitselect._results.display.page import Page


def bounds_view(bounds: Bounds) -> View:
    """Build the view of bounds. Without a graph, a second table has the probabilities of causation."""
    targets = _segments_with(bounds, "target")
    undecided = _segments_with(bounds, "undecided")
    skipped = _segments_with(bounds, "skip")

    remarks = []
    if targets:
        status = "target"
        headline = f"Target {_whom(bounds, targets)}."
        remarks.append(_gain_sentence(bounds, targets))
    elif undecided:
        status = "undecided"
        headline = "Target nobody yet: no segment is sure to pay."
    else:
        status = "skip"
        headline = "Target nobody: no segment pays."
    if skipped and (targets or undecided):
        remarks.append(f"Skip {count_of(len(skipped), 'segment')} that cannot pay.")
    if undecided:
        remarks += _undecided_sentences(bounds, undecided)
    if bounds.model and (loose := sum(not segment.sharp for segment in bounds.segments)):
        remarks.append(
            f"The bounds of {count_of(loose, 'segment')} are not proven sharp: they hold, but may be too wide."
        )
    remarks += finding_sentences(bounds.findings)

    shown = list(bounds.segments)
    if len(shown) > tuning.MAX_TABLE_ROWS:
        surest_targets = targets[: tuning.MAX_TABLE_ROWS - 2 * tuning.OTHER_SEGMENTS_SHOWN]
        shown = surest_targets + _largest(undecided) + _largest(skipped)
    tables = [_segment_table(bounds, shown)]
    if not bounds.graph:
        tables.append(_causation_table(bounds, shown))

    return View(
        question=question_of(bounds.objective),
        status=status,
        headline=headline,
        cautions=cautions_on_figures(bounds.assumptions),
        remarks=remarks,
        tables=tables,
        assumptions=without_cautions(bounds.assumptions),
        build_page=partial(_build_page, bounds),
    )


def _build_page(bounds: Bounds) -> "Page":
    from unitselect._results.views.bounds_page import bounds_page

    return bounds_page(bounds)


def _segments_with(bounds: Bounds, decision: Decision) -> list[Segment]:
    return [segment for segment in bounds.segments if segment.decision == decision]


def _largest(segments: Sequence[Segment]) -> list[Segment]:
    return sorted(segments, key=lambda segment: -segment.share)[: tuning.OTHER_SEGMENTS_SHOWN]


def _whom(bounds: Bounds, targets: Sequence[Segment]) -> str:
    """Describe the targets: by their states if one phrase holds exactly them, and otherwise by their rows."""
    if len(targets) == len(bounds.segments):
        return "everyone"
    share = percent(math.fsum(segment.share for segment in targets))
    states = {
        name: tuple(dict.fromkeys(label_of(segment.unit[name]) for segment in targets))
        for name in targets[0].unit
    }
    is_every_combination = math.prod(map(len, states.values())) == len(targets)
    if is_every_combination and len(targets) <= tuning.MAX_SEGMENTS_NAMED:
        return f"the {share} with {describe(states)}"
    count = count_of(len(targets), "segment")
    if all(segment.decision == "target" for segment in bounds.segments[: len(targets)]):
        return f"the {share} in the first {count} listed"
    return f"the {share} in the {count} marked as targets"


def _gain_sentence(bounds: Bounds, targets: Sequence[Segment]) -> str:
    lower = math.fsum(segment.share * segment.lower for segment in targets)
    upper = math.fsum(segment.share * segment.upper for segment in targets)
    sentence = f"That gains {interval_text((lower, upper))} per head of the population"
    if bounds.confidence is None:
        return f"{sentence}."
    level = confidence_level(bounds.confidence)
    confidence_lower = math.fsum(segment.share * segment.confidence_lower for segment in targets)
    return f"{sentence}, and with {level} confidence at least {figure(confidence_lower)}."


def _undecided_sentences(bounds: Bounds, undecided: Sequence[Segment]) -> list[str]:
    count = count_of(len(undecided), "segment")
    if bounds.confidence is None:
        return [f"The model cannot decide {count}."]
    sentences = [f"The data cannot decide {count}."]
    if unidentified := sum(_has_unidentified_sign(bounds, segment) for segment in undecided):
        more_data = "more data" if bounds.graph else "a larger trial"
        sentences.append(
            f"For {unidentified:,} of them the bounds themselves include zero, so {more_data} alone may not help."
        )
    return sentences


def _has_unidentified_sign(bounds: Bounds, segment: Segment) -> bool:
    """Tell whether a segment's bounds hold zero for another reason than a loose relaxation or an empty arm."""
    is_sharp = bool(segment.sharp) if bounds.graph else segment.difference is not None
    return is_sharp and segment.value is None and segment.lower <= 0 <= segment.upper


def _segment_table(bounds: Bounds, shown: Sequence[Segment]) -> TextTable:
    measure = "value" if bounds.graph else "benefit"
    columns = {measure: [interval_text((segment.lower, segment.upper)) for segment in shown]}
    if bounds.confidence is not None:
        columns[f"{confidence_level(bounds.confidence)} CI"] = [
            interval_text((segment.confidence_lower, segment.confidence_upper)) for segment in shown
        ]
    if bounds.graph or bounds.model:
        columns["sharp"] = ["yes" if segment.sharp else "no" for segment in shown]
    if bounds.graph:
        if any(segment.attained and not segment.sharp for segment in shown):
            columns["attained"] = [interval_text(segment.attained) for segment in shown]
    else:
        columns["A/B diff."] = [figure(segment.difference) for segment in shown]
        columns["treated"] = [_arm_cell(segment.treated) for segment in shown]
        columns["control"] = [_arm_cell(segment.control) for segment in shown]
    columns["share"] = [percent(segment.share) for segment in shown]

    rows = [
        [*map(label_of, segment.unit.values()), segment.decision, *cells]
        for segment, *cells in zip(shown, *columns.values(), strict=True)
    ]
    text_headings = [*bounds.segments[0].unit, "decision"]
    note = not_shown(len(bounds.segments) - len(shown), "segment")
    return TextTable([*text_headings, *columns], rows, len(text_headings), note)


def _arm_cell(arm: Arm) -> str:
    return f"{arm.rate:.3g}" if arm.count is None else f"{arm.successes}/{arm.count}"


def _causation_table(bounds: Bounds, shown: Sequence[Segment]) -> TextTable:
    names = list(bounds.segments[0].unit)
    rows = [
        [*map(label_of, segment.unit.values()), *map(interval_text, (segment.pns, segment.pn, segment.ps))]
        for segment in shown
    ]
    return TextTable([*names, "PNS (responders)", "PN", "PS"], rows, text_columns=len(names))
