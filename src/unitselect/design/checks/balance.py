"""Balance: among the rows that are analysed, does any column predict the arm?

Such a column is either a confounder or an effect of the treatment. No test can tell which, so the finding has a
reading for each. `balance_test.py` has the test.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from unitselect.design.checks.assignment import Assignment
from unitselect.design.checks.balance_test import unbalanced_columns
from unitselect.design.checks.doubts import Doubt, Supposition, as_typed, in_table_order
from unitselect.design.study import Covariate, Study
from unitselect.design.trial import Numbers, Trial, presence, ratio
from unitselect.model.names import listing
from unitselect.objective.profit import Profit
from unitselect.results.findings import Finding

ALPHA = 0.005
_MOST_NAMED = 8


def restates_the_arm(column: Covariate, trial: Trial) -> bool:
    """Whether it is the arm by another name, or a finer one: the control has one value, and each value one arm."""
    present = presence(column.keys, trial.arms)
    return bool(np.count_nonzero(present[:, 0]) == 1 and present.sum(axis=1).max() == 1)


def unbalanced(
    columns: Sequence[Covariate], trial: Trial, assignment: Assignment, observation_weights: Numbers
) -> set[str]:
    """The columns that predict the arm among the rows with an outcome, weighted as they are in the estimate."""
    analysed = np.flatnonzero(observation_weights > 0)
    assignment = replace(assignment, weights=assignment.weights * observation_weights)
    outcomes = centred_outcomes(trial)
    if len(analysed) < len(trial):
        columns = [x.on(analysed) for x in columns]
        assignment = assignment.on(analysed)
        outcomes = outcomes[analysed]
    return unbalanced_columns(columns, assignment, outcomes, ALPHA)


def centred_outcomes(trial: Trial) -> Numbers:
    """Each outcome less the mean of its arm, or 0 for a blank."""
    weights = trial.weights * trial.known
    totals = np.bincount(trial.arms, weights * np.nan_to_num(trial.outcomes)).astype(np.float64)
    means = ratio(totals, np.bincount(trial.arms, weights).astype(np.float64))
    return np.nan_to_num(trial.outcomes - means[trial.arms])


def doubt_of_imbalance(blamed: Collection[str], study: Study) -> Doubt:
    names = in_table_order(blamed, study)
    typed = as_typed(names, study.header)
    it = "it" if len(names) == 1 else "they"
    later = Supposition(f"--ignore {typed}", f"{it} came after the treatment")

    def adjusted(careful: Study) -> Study:
        roles = careful.roles.adjusting(names)
        return replace(careful, roles=roles).with_trial(propensities=None)

    option = f"--adjust {typed}"
    if study.trial.propensities is not None:
        with_stated = as_typed([*names, *study.design.propensity_columns], study.header)
        option = f"--adjust {with_stated} in place of --propensity"
    earlier = Supposition(option, f"{it} came before", adjusted)
    return Doubt(
        Finding("imbalance", names, _fact(names, study.trial), _advice(names, study)), (later, earlier)
    )


def doubt_of_baseline(blamed: Collection[str], study: Study) -> Doubt:
    """Columns that were recorded before treatment can only be confounders, so there is nothing left to settle."""
    names = in_table_order(blamed, study)
    fact = f"{_fact(names, study.trial)}, so the propensities were estimated from the baseline"
    advice = "Check that every column in --baseline was recorded before treatment"
    return Doubt(Finding("imbalance", names, fact, advice))


def doubt_of_cluster_odds(study: Study) -> Doubt:
    """Clusters that hold several arms widen an interval, but remove no bias if their odds differ."""
    name = str(study.design.cluster)
    typed = as_typed([name])

    def stratified(careful: Study) -> Study:
        return careful.with_design(strata=name).with_trial(strata=careful.trial.clusters)

    advice = f"If each {name} had odds of its own, also give --strata {typed}"
    return Doubt(
        Finding("imbalance", (name,), f"the odds of the arms differ by {name}", advice),
        (
            Supposition(f"--cluster {typed}", "the odds were the same"),
            Supposition(f"--strata {typed}", "each had its own", stratified),
        ),
    )


def _fact(names: Sequence[str], trial: Trial) -> str:
    verb = "predicts" if len(names) == 1 else "together predict"
    among = "" if trial.known.all() else " among the rows with an outcome"
    return f"{listing(names, _MOST_NAMED)} {verb} the arm{among}"


def _advice(names: Sequence[str], study: Study) -> str:
    goal = study.trial.goal
    if isinstance(goal, Profit) and (worths := [name for name in names if name in goal.worths]):
        example = ",".join(f"{action}=…" for action in study.trial.actions)
        return (
            f"If the treatment changes {worths[0]}, give the worth under each arm, as in --worth {example}, or give "
            f"what each row earned as the outcome. If it does not, give --adjust {as_typed(names, study.header)}"
        )
    it = "it" if len(names) == 1 else "they"
    typed = as_typed(names, study.header)
    if len(names) > _MOST_NAMED and "*" not in typed:
        singly = (
            "Each that came before the treatment belongs in --adjust, and each that came after in --ignore"
        )
    else:
        singly = f"If {it} came before the treatment, give --adjust {typed}, and if after, --ignore {typed}"
    if study.design.baseline is None and study.design.takes_baseline:
        return f"Name the columns that were recorded before treatment with --baseline. {singly}"
    return singly
