"""Turning cases into a model with its posterior.

A variable's mechanism is a full table or, if that would be too large, a regression. Those that no blank touches are
estimated directly, and the others from imputations.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from unitselect._studies.fitting import tuning
from unitselect._studies.fitting.amounts import estimate_amounts
from unitselect._studies.fitting.cases import Cases
from unitselect._studies.fitting.completions import find_needed, lay_out
from unitselect._studies.fitting.expert import imaginary_people
from unitselect._studies.fitting.families import Family, RegressionFamily, TableFamily
from unitselect._studies.fitting.imputation import Imputations, impute
from unitselect._studies.fitting.independences import find_dependences
from unitselect._studies.fitting.logistic import covariance_root, fit_regression
from unitselect._studies.fitting.remarks import (
    describe_fit,
    find_poor_tables,
    warn_of_failed_checks,
    warn_of_unseen_rows,
)
from unitselect._utils.errors import DataError
from unitselect._utils.limits import ProgressCallback
from unitselect._utils.mentions import option
from unitselect._utils.names import listing
from unitselect._utils.notices import warn
from unitselect.formats.causal_graph import DirectedGraph
from unitselect.formats.tuning import MAX_MODEL_ENTRIES
from unitselect.model import Model, Tensor, Variable
from unitselect.model.posterior import (
    Posterior,
    RegressionPosterior,
    TableCounts,
    attach_posterior,
    smoothed_table,
)
from unitselect.model.validation import MAX_PARENTS


@dataclass(frozen=True)
class FitOptions:
    """The options of `fit` that bear on the estimates. `expert` is its prior, and `expert_people` that one's weight."""

    smoothing: float
    coupling: str | None
    compact: Collection[str]
    expert: Model | None
    expert_people: float
    seed: int
    progress: ProgressCallback | None


def estimate_model(
    rows: Cases, moments: Mapping[str, tuple[Tensor, Tensor]], graph: DirectedGraph, options: FitOptions
) -> Model:
    """Estimate a model with this graph. `moments` are those of each column's amounts in each of the `rows`."""
    cases = rows.merged()
    members = {name: (*parents, name) for name, parents in graph.parents.items()}
    is_needed = find_needed(cases, graph)
    incomplete = [name for name in members if np.any(is_needed[name] & ~cases.are_known(members[name]))]
    compact = _choose_compact(cases, members, incomplete, options.compact)
    imaginary = _expert_counts(cases, members, compact, options)

    families: dict[str, Family] = {}
    imputations = Imputations({}, {}, cases, has_settled=True)
    if incomplete:
        rng = np.random.default_rng(options.seed)
        layout = lay_out(cases, is_needed, rng)
        for name in incomplete:
            if name in compact:
                families[name] = RegressionFamily(layout, members[name])
            else:
                families[name] = TableFamily(
                    layout, members[name], cases, options.smoothing, imaginary.get(name)
                )
        anchored = {member for name in imaginary for member in members[name]}
        exchangeable = [name for name in graph.latent if name not in anchored]
        imputations = impute(layout, graph, families, exchangeable, rng, options.progress)

    variables = []
    tables = {}
    regressions = {}
    mean_errors = {}
    cards = {name: cases.cardinality(name) for name in members}
    for name, categories in cases.variables.items():
        variable = Variable(
            name,
            categories.labels,
            graph.parents[name],
            np.empty(0),
            bins=categories.cuts,
            ordered=categories.ordered,
            latent=name in graph.latent,
        )
        if name in moments:
            has_row_means = (
                name not in compact and math.prod(cases.shape(members[name])) <= tuning.MAX_ROW_MEANS
            )
            causes = variable.parents if has_row_means else ()
            if amounts := estimate_amounts(rows, name, causes, moments[name], options.smoothing):
                variable = replace(variable, means=amounts.means, row_means=amounts.row_means)
                mean_errors[name] = amounts.errors
        if name in compact:
            regressions[name] = _regression_posterior(cases, variable, families.get(name), imputations)
            variables += regressions[name].mean.chain(variable, cards)
            continue
        counts = imputations.estimates[name] if name in families else cases.tabulate(members[name])
        tables[name] = _occupied_cells(imputations.statistics.get(name, counts[None]), imaginary.get(name))
        table = smoothed_table(counts + imaginary.get(name, 0.0), options.smoothing)
        variables.append(replace(variable, table=table))

    model = Model(variables, coupling=options.coupling)
    posterior = Posterior(
        int(cases.counts.sum()), options.smoothing, options.seed, tables, regressions, mean_errors
    )
    posterior = replace(
        posterior,
        dependences=find_dependences(graph, imputations.completed),
        poor_tables=find_poor_tables(model, posterior, imputations),
    )
    attach_posterior(model, posterior)
    model.assumptions = describe_fit(model, posterior, cases, options.expert_people)
    warn_of_unseen_rows(model, posterior)
    warn_of_failed_checks(posterior)
    return model


def _choose_compact(
    cases: Cases, members: Mapping[str, Sequence[str]], incomplete: Collection[str], stated: Collection[str]
) -> list[str]:
    """List the variables that get a regression, and refuse a model that is too large even so."""
    compact = []
    entries = {}
    for name, family in members.items():
        size = math.prod(cases.shape(family))
        max_size = tuning.MAX_IMPUTED_ENTRIES if name in incomplete else tuning.MAX_TABLE_ENTRIES
        state_count = sum(cases.shape(family))
        could_be_compact = len(family) > 1 and state_count <= tuning.MAX_REGRESSION_STATES
        is_too_large = size > tuning.MAX_TABLE_ENTRIES or len(family) > MAX_PARENTS + 1
        if could_be_compact and (name in stated or size > max_size or is_too_large):
            compact.append(name)
        elif is_too_large or name in stated:
            widest = max(family, key=cases.cardinality)
            raise DataError(
                f"{name} and its causes have {state_count:,} states, of which {widest} has "
                f"{cases.cardinality(widest):,}. A compact table takes at most {tuning.MAX_REGRESSION_STATES:,}, and a "
                f"full one would have {size:,} entries. Give it fewer causes or fewer bins. To learn whom to treat "
                "from a trial with such columns, use `unitselect target`"
            )
        else:
            entries[name] = size
    if sum(entries.values()) > MAX_MODEL_ENTRIES:
        largest = max(entries, key=entries.__getitem__)
        raise DataError(
            f"the tables would have {sum(entries.values()):,} entries in all, and the most is {MAX_MODEL_ENTRIES:,}. "
            f"Give {option('compact', largest)}, or fewer causes or bins"
        )
    return compact


def _expert_counts(
    cases: Cases, members: Mapping[str, Sequence[str]], compact: Collection[str], options: FitOptions
) -> dict[str, Tensor]:
    """Compute the imaginary people of each full table whose variables the expert's model all has."""
    expert = options.expert
    if expert is None:
        return {}
    covered = [
        name
        for name, family in members.items()
        if name not in compact and all(member in expert for member in family)
    ]
    if not covered:
        raise DataError(
            f"the prior model covers none of the tables, since it needs a variable and all its causes. Its variables "
            f"are: {listing(expert)}"
        )
    if uncovered := [name for name in members if name not in covered]:
        warn(
            f"the prior adds nothing to the tables of {listing(uncovered)}. It covers only a full table whose "
            "variables are all in its model"
        )
    return {name: imaginary_people(expert, options.expert_people, cases, members[name]) for name in covered}


def _regression_posterior(
    cases: Cases, variable: Variable, family: Family | None, imputations: Imputations
) -> RegressionPosterior:
    if isinstance(family, RegressionFamily):
        return family.posterior(imputations.statistics[variable.name])
    mode, precision_root = fit_regression(cases, variable.name, variable.parents)
    return RegressionPosterior(mode, covariance_root(precision_root))


def _occupied_cells(counts: Tensor, imaginary: Tensor | None) -> TableCounts:
    """Keep the cells that have anyone in any of the imputations, which lie along the first axis of the `counts`."""
    flat_counts = counts.reshape(len(counts), -1)
    cells = np.flatnonzero(flat_counts.any(axis=0))
    return TableCounts(cells, flat_counts[:, cells], imaginary)
