"""The key figures, the rules and the diagram of a `Solution`."""

from collections.abc import Mapping, Sequence

from unitselect._results.display.charts import BarChart, ChartRow
from unitselect._results.display.page import KeyFigure, Page
from unitselect._results.phrases import describe, percent
from unitselect._results.rule_tree import Rule
from unitselect._results.solution import Solution
from unitselect._results.views.causal_graph import diagram_graph


def solution_page(solution: Solution, rules_by_decision: Mapping[str, Sequence[Rule]], note: str) -> Page:
    """Build the page of a solution that has a strategy, with the rules that its view shows and any `note` on them."""
    limit = "least" if solution.minimize else "most"
    rows = [
        ChartRow(
            label=_rule_sentence(decision, rule),
            tone="undecided",
            bar=(0.0, 100 * rule.share),
            cells=(percent(rule.share),),
        )
        for decision, rules in rules_by_decision.items()
        for rule in rules
    ]
    return Page(
        key_figures=[
            KeyFigure(
                f"{solution.value:.6g}",
                "expected utility of the full strategy" if note else "expected utility of this strategy",
            ),
            KeyFigure(f"{solution.bound:.6g}", f"the {limit} that any strategy can reach"),
            KeyFigure("With recall" if solution.recall else "As drawn", "what the decisions see"),
        ],
        main_chart=BarChart(
            title="The strategy, simplified" if note else "The strategy",
            caption=note or "The rules of a decision do not overlap, and cover every case that can arise.",
            label_heading="Rule",
            bar_heading="Percentage of cases",
            cell_headings=("Share",),
            rows=rows,
        ),
        graph=diagram_graph(solution.model),
        last_assumption="The probabilities and the utilities of the diagram are right",
    )


def _rule_sentence(decision: str, rule: Rule) -> str:
    action = describe({decision: rule.action})
    return f"{action} if {describe(rule.when)}" if rule.when else f"{action} always"
