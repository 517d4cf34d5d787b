"""The view of a `Policy`.

A policy from a trial has estimates with confidence intervals. One from a model, or from gains that the caller gave,
has exact gains and a bound from the search. The two have different tables and sentences.
"""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from unitselect._results import tuning
from unitselect._results.display.view import TextTable, View, cautions_on_figures
from unitselect._results.estimate import with_interval
from unitselect._results.evidence import Evidence
from unitselect._results.phrases import (
    confidence_level,
    count_of,
    describe,
    figure,
    interval_text,
    label_of,
    percent,
)
from unitselect._results.policy import Policy, columns_read
from unitselect._results.rule_tree import Rule, interval_of
from unitselect._results.views.credible import credible_sentences
from unitselect._results.views.evidence import (
    ONE_READING_CAVEAT,
    baseline_advice,
    comparison_sentences,
    gain_sentences,
    is_exactly_zero,
    study_sentences,
    withheld_verdict,
)
from unitselect._results.views.objective import question_of
from unitselect._results.views.policy_rules import describe_rule, grouped_rules, ranked_leaves
from unitselect._utils import tolerances
from unitselect._utils.mentions import option
from unitselect._utils.names import listing
from unitselect._utils.trees import Split
from unitselect.model.assumptions import without_cautions

if TYPE_CHECKING:
    from unitselect._results.display.page import Page


def policy_view(policy: Policy) -> View:
    """Build the view of a policy."""
    if evidence := policy.evidence:
        rules: Sequence[Rule] = policy.rules
        headline = _trial_headline(policy, evidence)
        remarks = _trial_remarks(policy, evidence)
        table = _leaf_table(policy, evidence)
    else:
        rules = grouped_rules(policy)
        headline = _exact_headline(policy, rules)
        remarks = _exact_remarks(policy)
        table = _rule_table(policy, rules)
    return View(
        question=question_of(policy.objective),
        status=policy.verdict or policy.status,
        headline=headline,
        cautions=cautions_on_figures(policy.assumptions),
        remarks=remarks,
        tables=[table],
        assumptions=without_cautions(policy.assumptions),
        build_page=partial(_build_page, policy, rules),
    )


def _build_page(policy: Policy, rules: Sequence[Rule]) -> "Page":
    from unitselect._results.views.policy_page import exact_policy_page, trial_policy_page

    if policy.evidence:
        return trial_policy_page(policy, policy.evidence)
    return exact_policy_page(policy, rules)


def _whom(policy: Policy, rules: Sequence[Rule]) -> str:
    """Describe the people whom the policy treats."""
    if policy.share > 1 - tolerances.WHOLE_POPULATION:
        return "everyone"
    share = percent(policy.share)
    if policy.ensemble:
        return f"the {share} with the highest values"
    if len(rules) == 1 and rules[0].fraction == 1:
        return f"the {share} with {describe_rule(policy, rules[0])}"
    return f"the {share} who are picked by {count_of(len(rules), 'rule')}"


# Policies with exact gains


def _candidate_noun(policy: Policy) -> str:
    """Name what the search chose among."""
    return "unit" if policy.tree is None else f"rule of depth {policy.depth}"


def _exact_headline(policy: Policy, rules: Sequence[Rule]) -> str:
    gain = f"{figure(policy.gain)} per head of the population"
    if policy.rules and policy.confidence is None:
        return f"Treat {_whom(policy, rules)}, for a gain of {gain}."
    if policy.rules:
        return f"In the fitted tables it is best to treat {_whom(policy, rules)}, for a gain of {gain}."
    candidate = _candidate_noun(policy)
    if policy.status == "stopped":
        return f"No {candidate} that pays was found in time."
    no_unit_pays = policy.tree is None and all(gain <= 0 for _, gain in policy.curve)
    if policy.budget is None or no_unit_pays:
        return f"Treat nobody: no {candidate} has a value above zero."
    return f"Treat nobody: no {candidate} that pays fits the budget of {percent(policy.budget)}."


def _exact_remarks(policy: Policy) -> list[str]:
    everyone = "The best single arm for everyone" if len(policy.actions) > 2 else "Treating everyone"
    verb = "loses" if policy.gain_everyone < 0 else "gains"
    remarks = credible_sentences(policy.credible, policy.confidence) if policy.rules else []
    remarks.append(f"{everyone} {verb} {figure(abs(policy.gain_everyone))}, and treating nobody gains 0.")

    beyond_bound = f"more than {policy.bound:.6g} (this one gains {policy.gain:.6g})."
    if policy.status == "stopped":
        remarks.append(f"The search stopped at a limit. No {_candidate_noun(policy)} gains {beyond_bound}")
    elif policy.status != "optimal" and policy.rules:
        remarks.append(
            f"This is not proven to be the best use of the budget, but no policy within it gains {beyond_bound}"
        )

    unrestricted = policy.unrestricted
    if unrestricted and unrestricted.gain > 0:
        kept = percent(min(policy.gain / unrestricted.gain, 1))
        gain = figure(unrestricted.gain)
        if unrestricted.error is None:
            remarks.append(f"It keeps {kept} of the {gain} that a policy of any depth would gain.")
        else:
            remarks.append(
                f"It keeps about {kept} of what a policy of any depth would gain: {gain}, estimated from a sample "
                f"with a standard error of {figure(unrestricted.error)}."
            )

    # A tree from given gains has no objective. Its numeric columns were binned, so the proof is of less than this.
    if policy.tree is not None and policy.objective is not None and policy.status == "optimal":
        within_budget = "" if policy.budget is None else " within the budget"
        remarks.append(f"Proven optimal among trees of depth {policy.depth}{within_budget}.")
    return remarks


def _rule_table(policy: Policy, rules: Sequence[Rule]) -> TextTable:
    """Tabulate the rules that treat. Those that do not fit are added up in a last row."""
    has_several_arms = len(policy.actions) > 2
    text_headings = ["treat when", "action"] if has_several_arms else ["treat when"]
    rows = []
    for rule in rules[: tuning.MAX_TABLE_ROWS]:
        row = [describe_rule(policy, rule)]
        if has_several_arms:
            row.append(rule.action)
        rows.append([*row, figure(rule.value), percent(rule.share), figure(rule.gain)])

    note = ""
    if smaller := rules[tuning.MAX_TABLE_ROWS :]:
        empty_cells = [""] * len(text_headings)
        total_share = percent(sum(rule.share for rule in smaller))
        total_gain = figure(sum(rule.gain for rule in smaller))
        rows.append([f"({count_of(len(smaller), 'smaller rule')})", *empty_cells, total_share, total_gain])
        note = f"Every rule is listed by {option('json')}."
    return TextTable([*text_headings, "value", "share", "gain"], rows, len(text_headings), note)


# Policies from a trial


def _policy_noun(policy: Policy) -> str:
    return "policy" if policy.ensemble else "rule"


def _whom_with_arm(policy: Policy) -> str:
    """Describe the people whom the policy treats and, if there are several arms, what they get."""
    whom = _whom(policy, policy.rules)
    if len(policy.actions) <= 2:
        return whom
    if policy.ensemble and policy.ensemble.only_arm:
        arms = {policy.actions[policy.ensemble.only_arm]}
    else:
        arms = {rule.action for rule in policy.rules}
    return f"{whom}, with {arms.pop()}" if len(arms) == 1 else f"{whom}, each with their own arm"


def _trial_headline(policy: Policy, evidence: Evidence) -> str:
    whom = _whom_with_arm(policy)
    noun = _policy_noun(policy)
    if evidence.in_doubt:
        claim = f"it pays to treat {whom}" if policy.share else "the treatment pays"
        return withheld_verdict(evidence, claim)
    if policy.verdict == "nobody":
        within_budget = "" if policy.budget is None else " within the budget"
        return f"Treat nobody: no {noun} was found that pays{within_budget}."
    if policy.verdict == "pays":
        return f"Treat {whom}: it pays."
    if evidence.estimate.upper < 0:
        return f"Do not act: the best {noun} found, to treat {whom}, loses on the rows that judged it."
    return f"Do not act yet: the trial does not show that it pays to treat {whom}."


def _trial_remarks(policy: Policy, evidence: Evidence) -> list[str]:
    noun = _policy_noun(policy)
    remarks = [
        *gain_sentences(evidence, policy.share),
        *comparison_sentences(evidence, policy.share),
        *study_sentences(evidence, policy.share),
    ]
    stated_columns = evidence.adjusted_for or ()
    if unstated_columns := [name for name in columns_read(policy) if name not in stated_columns]:
        names = listing(unstated_columns, tuning.MAX_NAMES_IN_SENTENCE)
        remarks.append(f"The {noun} reads {names}, which must have been recorded before treatment.")
    remarks += baseline_advice(evidence)
    if evidence.spend_curve:
        remarks.append(f"The {noun} spends {figure(evidence.spend)} per head.")
    if evidence.stability is not None and 0 < policy.share < 1:
        remarks.append(
            f"Another trial of this size would agree on about {evidence.stability:.0%} of those whom either treats."
        )
    return remarks + _flexible_advice(evidence)


def _flexible_advice(evidence: Evidence) -> list[str]:
    """Say what a flexible policy would add to a short rule."""
    improvement = evidence.flexible
    if improvement is None:
        return []
    flexible_policy = f"A value for each person ({option('flexible', True)})"
    if is_exactly_zero(improvement):
        return [f"{flexible_policy} would treat the same people."]
    caveat = "" if improvement.lower > 0 else ", which is no clear improvement"
    return [f"{flexible_policy} would add {with_interval(improvement, evidence.confidence)}{caveat}."]


def _leaf_table(policy: Policy, evidence: Evidence) -> TextTable:
    """Tabulate every leaf with its confidence interval. A policy with no split has no rows."""
    leaves = ranked_leaves(policy) if isinstance(policy.tree, Split) else []
    rows = [
        [
            describe(leaf.when, policy.traits),
            label_of(leaf.action),
            percent(leaf.share),
            figure(leaf.value),
            interval_text(interval_of(leaf)),
        ]
        for leaf in leaves
    ]
    header = ["when", "action", "share", "value if treated", f"{confidence_level(evidence.confidence)} CI"]
    return TextTable(header, rows, text_columns=2, note=ONE_READING_CAVEAT if evidence.in_doubt else "")
