"""The key figures and the charts of a `Policy`."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from unitselect._results import tuning
from unitselect._results.display.charts import Band, BarChart, ChartRow, GainChart, Marker
from unitselect._results.display.page import GraphFigure, KeyFigure, Page, Section, with_rows_not_shown
from unitselect._results.evidence import Evidence
from unitselect._results.findings import finding_sentences
from unitselect._results.phrases import (
    confidence_level,
    credible_text,
    describe,
    figure,
    interval_text,
    label_of,
    percent,
)
from unitselect._results.policy import Policy
from unitselect._results.rule_tree import Rule, Tree, interval_of
from unitselect._results.views.causal_graph import model_graph
from unitselect._results.views.evidence import ONE_READING_CAVEAT, is_exactly_zero, with_reading_caveat
from unitselect._results.views.objective import payoffs_of, price_sentences
from unitselect._results.views.policy_rules import describe_rule, ranked_leaves, response_mixes
from unitselect._results.views.study_sections import (
    chart_section,
    comparison_chart,
    estimate_bands,
    estimate_row,
    estimated_gain_figure,
    finding_sections,
    interval_tone,
    study_sections,
)
from unitselect._utils.trees import Split, height, leaves
from unitselect.objective import Benefit, as_objective
from unitselect.objective.profit import Profit


def exact_policy_page(policy: Policy, rules: Sequence[Rule]) -> Page:
    """Build the page of a policy from a model or from given gains, whose `rules` are grouped for reading."""
    label = "gain per head"
    if policy.credible and policy.rules:
        label += f" ({credible_text(policy.credible, policy.confidence)})"
    return Page(
        key_figures=_key_figures(policy, KeyFigure(figure(policy.gain), label)),
        main_chart=_rule_chart(policy, rules),
        gain_chart=_exact_gain_chart(policy),
        graph=_graph(policy),
        sections=_tree_sections(policy),
        payoffs=payoffs_of(policy.objective),
    )


def trial_policy_page(policy: Policy, evidence: Evidence) -> Page:
    """Build the page of a policy that was learnt from a trial."""
    comparison = comparison_chart([estimate_row("This policy", evidence.estimate)], evidence, "This policy")
    sections = [*finding_sections(evidence.findings), *_tree_sections(policy)]
    if policy.tree is None:
        main_chart = comparison
    else:
        main_chart = _leaf_chart(policy, evidence)
        sections.append(chart_section(comparison))
    sections += _explanation_sections(policy, evidence)
    sections += study_sections(evidence.summary)
    return Page(
        key_figures=_key_figures(policy, estimated_gain_figure(evidence)),
        main_chart=main_chart,
        gain_chart=_estimated_gain_chart(policy, evidence),
        sections=sections,
        payoffs=payoffs_of(policy.objective),
        charted_remarks=finding_sentences(evidence.findings),
        further_assumptions=price_sentences(policy.objective),
    )


def _key_figures(policy: Policy, gain: KeyFigure) -> list[KeyFigure]:
    return [
        KeyFigure(percent(policy.share), "of the population treated"),
        gain,
        KeyFigure(figure(policy.gain_everyone), "if everyone is treated"),
        KeyFigure("0", "if nobody is"),
    ]


def _rule_chart(policy: Policy, rules: Sequence[Rule]) -> BarChart:
    shown = rules[: tuning.MAX_CHART_ROWS]
    mixes = response_mixes(policy, shown)
    rows = [
        ChartRow(
            label=describe_rule(policy, rule),
            tone="target",
            bar=(0, rule.value),
            cells=(figure(rule.value), percent(rule.share), figure(rule.gain)),
            mix=tuple(mixes[position].values()) if mixes else None,
            badge=rule.action if len(policy.actions) > 2 else "",
        )
        for position, rule in enumerate(shown)
    ]
    how_to_read = "Treat anyone who matches a rule, and nobody else. No one matches two."
    caption = how_to_read if rules else "There are none."
    return BarChart(
        title="The rules",
        caption=with_rows_not_shown(caption, len(rules), "rule"),
        label_heading="Treat when",
        bar_heading="Value per person",
        cell_headings=("Value", "Share", "Gain per head"),
        rows=rows,
    )


def _exact_gain_chart(policy: Policy) -> GainChart | None:
    if not policy.curve:
        return None
    shares, gains = zip(*policy.curve, strict=True)
    return GainChart(
        caption="People are added from the most valuable down. Past the peak, each one costs more than they bring.",
        bands=[Band("Gain", shares, gains, gains)],
        markers=[
            Marker("This policy", policy.share, policy.gain, chosen=True),
            Marker("Everyone", shares[-1], gains[-1]),
        ],
        budget=policy.budget,
    )


def _graph(policy: Policy) -> GraphFigure | None:
    if policy.model is None or policy.objective is None:
        return None
    units = policy.units if policy.tree is None else [trait.name for trait in policy.traits]
    return model_graph(policy.model, as_objective(policy.objective), units)


def _estimated_gain_chart(policy: Policy, evidence: Evidence) -> GainChart | None:
    if not policy.curve:
        return None
    points = [(*point, *interval) for point, interval in zip(policy.curve, evidence.band, strict=True)]
    caption = (
        f"Measured on {evidence.judged_rows:,} of the {evidence.rows:,} rows. "
        "People are added in the order that was learnt, the most promising first."
    )
    return GainChart(
        caption=with_reading_caveat(caption, evidence),
        bands=estimate_bands("Estimated gain", points, evidence.confidence),
        markers=[
            Marker("This policy", policy.share, policy.gain, chosen=True),
            Marker("Everyone", 1.0, policy.gain_everyone),
        ],
        budget=policy.budget,
    )


def _leaf_chart(policy: Policy, evidence: Evidence) -> BarChart:
    level = confidence_level(evidence.confidence)
    source = "all the rows" if evidence.pooled else "rows that did not choose it"
    caption = (
        f"What treating one person in each leaf gained on {source}, whether or not the rule treats them. The line "
        f"shows each leaf's own {level} confidence interval"
    )
    caption += f". {ONE_READING_CAVEAT}" if evidence.in_doubt else ", and is grey where that includes zero."
    counted_rows = "Rows" if evidence.pooled else "Held out"
    counts_heading = f"{counted_rows}: {' / '.join(map(label_of, policy.actions))}"
    ranked = ranked_leaves(policy)
    return BarChart(
        title="The evidence for each leaf",
        caption=with_rows_not_shown(caption, len(ranked), "leaf", "leaves"),
        label_heading="Leaf",
        bar_heading="Value if treated",
        cell_headings=("Value", f"{level} CI", "Share", "Action", counts_heading),
        rows=[_leaf_row(policy, evidence, leaf) for leaf in ranked[: tuning.MAX_CHART_ROWS]],
    )


def _leaf_row(policy: Policy, evidence: Evidence, leaf: Rule) -> ChartRow:
    interval = interval_of(leaf)
    counts = " / ".join(f"{count:,}" for count in leaf.counts)
    return ChartRow(
        label=describe(leaf.when, policy.traits),
        tone=interval_tone(*interval) if interval and not evidence.in_doubt else "undecided",
        bar=(leaf.value, leaf.value),
        cells=(
            figure(leaf.value),
            interval_text(interval),
            percent(leaf.share),
            label_of(leaf.action),
            counts,
        ),
        whisker=interval,
        note="" if interval else "no held-out row is in this leaf",
    )


def _explanation_sections(policy: Policy, evidence: Evidence) -> Iterator[Section]:
    """Yield the sections on the gain at other spends, the importance of each column, and the policy's stability."""
    if evidence.spend_curve:
        yield _spend_section(policy, evidence)

    importances = [
        estimate_row(column, loss)
        for column, loss in evidence.importance.items()
        if not is_exactly_zero(loss)
    ]
    if importances:
        chart = BarChart(
            title="Which columns carry the gain",
            caption="The gain per head that is lost on the held-out rows when a column is shuffled, "
            "and so tells nothing.",
            label_heading="Column",
            bar_heading="Gain lost",
            cell_headings=("Lost", f"{confidence_level(evidence.confidence)} CI"),
            rows=importances,
        )
        yield chart_section(chart)

    if evidence.stability is not None and policy.share:
        row = ChartRow(
            label="Treated alike by both",
            tone="target",
            bar=(0, evidence.stability),
            cells=(percent(evidence.stability),),
            whisker=(0, 1),
        )
        chart = BarChart(
            title="How stable the list is",
            caption="Of those whom this trial or another like it would treat, the share on whom they would agree.",
            label_heading="People",
            bar_heading="Share",
            cell_headings=("Share",),
            rows=[row],
        )
        yield chart_section(chart)


def _spend_section(policy: Policy, evidence: Evidence) -> Section:
    points = [(0.0, 0.0, 0.0, 0.0)]
    for spend, estimate in evidence.spend_curve:
        points.append((spend, estimate.gain, estimate.lower, estimate.upper))
    chart = GainChart(
        caption="Each further unit of cost goes to the person and the arm where it gains most, while any gains.",
        bands=estimate_bands("A value for each person", points, evidence.confidence),
        markers=[Marker("This policy", evidence.spend or 0.0, policy.gain, chosen=True)],
        by_spend=True,
    )
    return Section("What spending more earns", chart.caption, "curve.html", {"chart": chart})


@dataclass(frozen=True)
class _TreeBox:
    """A node of the drawn tree. Only a leaf has an `action` and a `value`, and only a split has `children`."""

    label: str
    share: str
    children: Sequence["_TreeBox"] = ()
    action: str = ""
    treats: bool = False
    value: str = ""

    @property
    def min_width(self) -> float:
        """The characters that the subtree needs across, if it is drawn from the top down with no word broken.

        It is infinite if some word fits no box.
        """
        words = f"{self.label} {self.share}, {self.value} {self.action}".split()
        longest_word = max(map(len, words))
        if longest_word > tuning.TREE_BOX_WIDTH:
            return math.inf
        return max(longest_word + tuning.TREE_BOX_MARGINS, sum(child.min_width for child in self.children))


def _tree_sections(policy: Policy) -> list[Section]:
    """Draw the rule as a tree, if it has a split and is not too large for the page."""
    if not isinstance(policy.tree, Split):
        return []
    leaf_count = len(leaves(policy.tree))
    if leaf_count > tuning.MAX_CHART_ROWS:
        return []
    all_states = {trait.name: trait.states for trait in policy.traits}
    root = _tree_box(policy, policy.tree, "Everyone", all_states)
    is_top_down = (
        leaf_count <= tuning.MAX_LEAVES_SIDE_BY_SIDE
        and height(policy.tree) <= tuning.MAX_TOP_DOWN_HEIGHT
        and root.min_width <= tuning.TREE_PAGE_WIDTH
    )
    caption = "Follow the branches that fit a person. A value is the gain from treating one of them."
    return [Section("The rule", caption, "tree.html", {"root": root, "wide": is_top_down}, leads=True)]


def _tree_box(policy: Policy, node: Tree, label: str, reaching: Mapping[str, Sequence[str]]) -> _TreeBox:
    """Build the boxes of a subtree. `reaching` has the states of each column with which a person can get there."""
    share = percent(sum(leaf.share for leaf in leaves(node)))
    if isinstance(node, Rule):
        action = policy.action_of(node)
        treatment = _treatment_name(policy)
        return _TreeBox(
            label,
            share,
            action=f"{treatment}={label_of(action)}" if treatment else action,
            treats=action != policy.actions[0],
            value=figure(node.value),
        )
    column = node.test.column
    passing = set(node.test.states)
    children = []
    for child, passes in ((node.yes, True), (node.no, False)):
        states = [state for state in reaching[column] if (state in passing) == passes]
        child_label = describe({column: states}, policy.traits)
        children.append(_tree_box(policy, child, child_label, {**reaching, column: states}))
    return _TreeBox(label, share, children)


def _treatment_name(policy: Policy) -> str:
    """Give the name of the treatment's column or variable, or nothing if the objective names none."""
    if isinstance(policy.objective, Profit):
        return policy.objective.treatment
    if isinstance(policy.objective, Benefit):
        return policy.objective.treatment[0]
    return ""
