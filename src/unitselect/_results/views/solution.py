"""The view of a `Solution`."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING

from unitselect._results import tuning
from unitselect._results.display.view import TextTable, View, cautions_on_figures
from unitselect._results.phrases import count_of, describe, figure, percent, stop_reason
from unitselect._results.rule_tree import Rule, merge_rules
from unitselect._results.solution import Solution, StrategyRule
from unitselect._utils.mentions import option
from unitselect.model import InfluenceDiagram
from unitselect.model.assumptions import without_cautions

if TYPE_CHECKING:
    from unitselect._results.display.page import Page


def solution_view(solution: Solution) -> View:
    """Build the view of a solution. A decision with too many rules to read is shown by a shallow tree."""
    rules_by_decision = {}
    notes = []
    for decision, rules in solution.strategy.items():
        shown = _merged_rules(rules, solution.model)
        if sum(len(rule.when) for rule in shown) > tuning.MAX_CONDITIONS_OF_DECISION:
            shown, loss = solution._summarize(decision)
            notes.append(
                f"{decision} has {count_of(len(rules), 'rule')}, which {option('json')} lists. Shown in their place "
                f"is the best short tree, which would give up {figure(loss)} of the expected utility."
            )
        rules_by_decision[decision] = sorted(shown, key=lambda rule: -rule.share)

    rows = [
        [
            "" if number else decision,
            describe(rule.when) if rule.when else "always",
            rule.action,
            percent(rule.share),
        ]
        for decision, rules in rules_by_decision.items()
        for number, rule in enumerate(rules)
    ]
    note = " ".join(notes)
    return View(
        question="What is the best strategy?",
        status=solution.status,
        headline=_headline(solution),
        cautions=cautions_on_figures(solution.assumptions),
        remarks=[_status_sentence(solution), *_information_sentences(solution)],
        tables=[TextTable(["decision", "when", "action", "share"], rows, text_columns=3, note=note)],
        assumptions=without_cautions(solution.assumptions),
        build_page=None
        if solution.value is None
        else partial(_build_page, solution, rules_by_decision, note),
    )


def _build_page(solution: Solution, rules_by_decision: Mapping[str, Sequence[Rule]], note: str) -> "Page":
    from unitselect._results.views.solution_page import solution_page

    return solution_page(solution, rules_by_decision, note)


def _merged_rules(rules: Sequence[StrategyRule], diagram: InfluenceDiagram) -> list[Rule]:
    """Merge a decision's rules as a policy's are. They have no value of their own, and none is shown."""
    unmerged = [Rule(rule.when, value=0.0, share=rule.share, action=rule.action) for rule in rules]
    tested = dict.fromkeys(name for rule in rules for name in rule.when)
    return merge_rules(unmerged, {name: diagram[name].states for name in tested})


def _headline(solution: Solution) -> str:
    if solution.value is None:
        return "No strategy has a value yet."
    rank = "best strategy" if solution.status == "optimal" else "best strategy found so far"
    return f"The {rank} has an expected utility of {solution.value:.6g}."


def _status_sentence(solution: Solution) -> str:
    if solution.status == "optimal":
        return "Proven optimal: this is the lowest." if solution.minimize else "Proven optimal."
    beyond = "below" if solution.minimize else "above"
    return (
        f"Stopped {stop_reason(solution.stats)}, with no proof. No strategy is {beyond} {solution.bound:.6g}."
    )


def _information_sentences(solution: Solution) -> list[str]:
    """Say what the decisions were allowed to see."""
    if solution.recall:
        return [
            "Solved with recall: each decision sees its parents, and all that earlier decisions saw and did."
        ]
    sentences = ["Solved as drawn: each decision sees its parents and nothing else."]
    if _forgets(solution.model):
        sentences.append(
            f"With {option('recall', True)} it also sees all that earlier decisions saw and did."
        )
    return sentences


def _forgets(diagram: InfluenceDiagram) -> bool:
    """Tell whether recall would add an arrow. If not, each decision's family holds that of the one before."""
    decisions = sorted(
        (diagram[name] for name in diagram.decisions), key=lambda decision: len(decision.parents)
    )
    return any(
        not {earlier.name, *earlier.parents} <= set(later.parents) for earlier, later in pairwise(decisions)
    )
