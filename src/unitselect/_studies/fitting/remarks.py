"""What is said of a fitted model: its assumptions, the tables that fail a check, and the warnings of `fit`.

A failed check is kept with the posterior, and becomes a caution only on a question that uses that part of the model.
"""

import math

import numpy as np

from unitselect._results.phrases import count_of
from unitselect._studies.fitting import tuning
from unitselect._studies.fitting.cases import Cases
from unitselect._studies.fitting.imputation import Imputations
from unitselect._studies.fitting.logistic import find_misfit
from unitselect._utils.mentions import option
from unitselect._utils.names import listing
from unitselect._utils.notices import warn
from unitselect.model import Model, Variable
from unitselect.model.assumptions import guessed_order
from unitselect.model.posterior import Posterior, TableCounts
from unitselect.model.validation import row_name
from unitselect.objective.scope import describe_dependences


def describe_fit(
    model: Model, posterior: Posterior, cases: Cases, imaginary_people: float
) -> tuple[str, ...]:
    """List what every answer on a fitted model rests on."""
    latent = [variable for variable in model.variables if variable.latent]
    beyond_latent = f" beyond {listing(variable.name for variable in latent)}" if latent else ""
    expert = (
        f", and from {imaginary_people:,.15g} imaginary people of a prior model" if imaginary_people else ""
    )
    sentences = [
        f"The graph is right, and there is no hidden confounding{beyond_latent}: it shows every common cause of its "
        "variables.",
        f"The tables are estimates from {posterior.people:,} cases{expert}.",
    ]
    with_blanks = [name for name in cases.states if not (model[name].latent or cases.are_known([name]).all())]
    if with_blanks:
        sentences.append(
            f"The blanks in {listing(with_blanks)} are missing at random: whether a cell is blank depends only on what "
            "was recorded in the graph's columns."
        )
    for variable in latent:
        sentences.append(
            f"The latent variable {variable.name} has {count_of(len(variable.states), 'state')}."
        )
    for name, regression in posterior.regressions.items():
        interactions = [" × ".join(term) for term in regression.mean.terms if len(term) > 1]
        which = f"only the interactions {listing(interactions)}" if interactions else "no interactions"
        sentences.append(f"{name} follows a logistic regression on its causes, with {which}.")
    for variable in model.variables:
        if variable.bins and variable.means and variable.parents and variable.row_means is None:
            sentences.append(f"The known causes of {variable.name} do not shift its amount within a bin.")
    return (*sentences, *_guessed_orders(model))


def find_poor_tables(
    model: Model, posterior: Posterior, imputations: Imputations
) -> tuple[tuple[str, str], ...]:
    """List each variable whose table fails a check, with a sentence that says how."""
    poor = []
    for name, counts in posterior.tables.items():
        share = _share_from_smoothing(model[name], counts)
        if share > tuning.MAX_SHARE_FROM_SMOOTHING:
            sentence = (
                f"the table of {name} has so few people in each row that {share:.0%} of it is a guess. Give it fewer "
                "causes or fewer bins, or fit it as a compact table."
            )
            poor.append((name, sentence))
    for name, regression in posterior.regressions.items():
        if causes := find_misfit(imputations.completed, name, regression.mean):
            sentence = (
                f"the data contradict the compact table of {name}, which misses some of how it depends on "
                f"{listing(causes)}. Give it fewer causes, or use `unitselect target` on a trial."
            )
            poor.append((name, sentence))
    if not imputations.has_settled:
        sentence = "the imputation of blanks and latent variables had not settled. Give those fewer states."
        poor += [(name, sentence) for name in imputations.statistics]
    return tuple(poor)


def _share_from_smoothing(variable: Variable, counts: TableCounts) -> float:
    """Estimate the weight that one imaginary person has in the row of the table that a new person would fall in.

    For a row of n people that weight is 1 / (n + 1). Each person in it stands in for a new one, and is left out.
    """
    cardinality = len(variable.states)
    rows, row_of_cell = np.unique(counts.cells // cardinality, return_inverse=True)
    people = np.bincount(row_of_cell, counts.counts[-1])
    if not variable.parents or not people.any():
        return 0.0
    imaginary = (
        0.0 if counts.imaginary is None else counts.imaginary.reshape(-1, cardinality)[rows].sum(axis=1)
    )
    return float(np.sum(people / np.maximum(people + imaginary, 1)) / people.sum())


def warn_of_failed_checks(posterior: Posterior) -> None:
    """Give one warning of all the checks that failed."""
    sentences = list(dict.fromkeys(sentence for _, sentence in posterior.poor_tables))
    if posterior.dependences:
        sentences.insert(0, describe_dependences(posterior.dependences))
    if sentences:
        warn(
            "\n  ".join(
                [*sentences, "An answer that uses such a part of the model will come with a caution."]
            )
        )


def warn_of_unseen_rows(model: Model, posterior: Posterior) -> None:
    """Warn of the configurations of a variable's parents that nobody has, real or imaginary."""
    remarks = {}
    for name, counts in posterior.tables.items():
        variable = model[name]
        is_seen = np.zeros(math.prod(variable.table.shape[:-1]), dtype=bool)
        is_seen[counts.cells // len(variable.states)] = True
        if counts.imaginary is not None:
            is_seen |= counts.imaginary.any(axis=-1).ravel()
        if variable.parents and not is_seen.all():
            states = {parent: model[parent].states for parent in variable.parents}
            remarks[name] = (
                f"{np.count_nonzero(~is_seen):,} of the {len(is_seen):,} parent configurations of {name} are unseen "
                f"in the data, such as {row_name(int(is_seen.argmin()), variable.parents, states)}"
            )
    if remarks:
        first, *others = remarks
        likewise = f" So are some of {listing(others)}." if others else ""
        warn(
            f"{remarks[first]}.{likewise} They were given the variable's overall frequencies, which is a guess"
        )


def _guessed_orders(model: Model) -> list[str]:
    """List an assumption for each noisy variable whose order of states was guessed, and warn if the coupling uses it.

    With two states, the monotone coupling is the same whichever comes first.
    """
    guessed = [
        variable
        for variable in model.variables
        if variable.noisy and len(variable.states) > 2 and not (variable.ordered or variable.latent)
    ]
    if guessed and model.coupling == "monotone":
        names = listing(variable.name for variable in guessed)
        orders = "; ".join(
            f"{variable.name}: {listing(variable.states)}" for variable in guessed[: tuning.MAX_ORDERS_SHOWN]
        )
        warn(
            "the monotone coupling depends on the order of states, which was guessed from the alphabet for "
            f"{names} ({orders}). State it with {option('order', {guessed[0].name: ['LOW', ..., 'HIGH']})}"
        )
    return [guessed_order(variable.name, variable.states) for variable in guessed]
