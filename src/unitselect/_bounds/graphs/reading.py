"""Reading the tables of a study under a graph, and checking the options against that graph."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from unitselect._bounds import tuning
from unitselect._bounds.arrays import FloatArray, IndexArray
from unitselect._bounds.graphs.knots import choose_knots, share_between_knots
from unitselect._bounds.graphs.missingness import Missingness, find_missingness
from unitselect._bounds.graphs.outcomes import OutcomeCleaner
from unitselect._bounds.graphs.preparation import affected_by, check_trial_is_unconfounded, prepare_graph
from unitselect._bounds.graphs.study import CountTable, GraphStudy
from unitselect._bounds.inputs import TableInputs, default_bins
from unitselect._studies.design.roles import DROP
from unitselect._tables.columns.bins import Cuts, checked_bins
from unitselect._tables.columns.categories import (
    DiscreteVariable,
    arrange_states,
    categorise,
    check_cuttable,
    checked_orders,
    column_quantile_cuts,
)
from unitselect._tables.columns.column import Column
from unitselect._tables.columns.row_counting import BinningPlan, FrequencyTable, read_frequency_table
from unitselect._tables.io import ReadOptions, Source, cells, open_table
from unitselect._utils.errors import DataError, ModelError, OptionError
from unitselect._utils.mentions import option
from unitselect._utils.names import find_variable, listing, suggestion
from unitselect._utils.notices import silence_warnings, warn
from unitselect.model import Model, Variable
from unitselect.model.causal_graph import CausalGraph
from unitselect.model.grids import ANY
from unitselect.objective import Benefit, Mean, Objective
from unitselect.objective.arguments import ALL, non_descendants

_OPPOSITE_LABELS = {"0": "1", "1": "0", "no": "yes", "yes": "no"}


class _Knots(NamedTuple):
    """The different values of a numeric column, and the knots that are its states."""

    values: FloatArray
    knots: FloatArray


@dataclass
class _VariableEncoder:
    """Turns the columns of the samples into variables, one at a time and with causes first.

    Attributes
    ----------
    missingness
        What becomes of each sample's blanks.
    stated_bins, bins, orders
        The bins that the user gave, those with the defaults added, and the orders of states that the user gave.
    queried, averaged
        The variables that the objective mentions, and those of which it needs only the mean.
    variables, states, knotted
        The result so far: the variables, each sample's codes of them, and those that have more values than knots.
    """

    graph: CausalGraph
    samples: Sequence[FrequencyTable]
    missingness: Sequence[Missingness]
    stated_bins: Mapping[str, int | Cuts]
    bins: Mapping[str, int | Cuts]
    orders: Mapping[str, list[object]]
    queried: Collection[str]
    averaged: Collection[str]
    monotone: Sequence[tuple[str, str]]
    match_case: bool
    variables: list[Variable] = field(default_factory=list)
    states: dict[int, dict[int, IndexArray]] = field(default_factory=dict)
    knotted: dict[int, _Knots] = field(default_factory=dict)

    def add(self, name: str) -> None:
        """Encode the next variable."""
        positions = [position for position, sample in enumerate(self.samples) if name in sample.columns]
        columns = [self.samples[position].columns[name] for position in positions]
        weights = [self.missingness[position].recorded_weights(name) for position in positions]
        categories = self._categories(name, columns, weights)
        for position, people, codes in zip(positions, weights, categories.codes, strict=True):
            states = np.full(len(people), ANY, np.intp)
            states[people > 0] = codes
            is_kept = self.missingness[position].weights > 0
            self.states.setdefault(position, {})[len(self.variables)] = states[is_kept]
        uniform = np.full(len(categories.labels), 1 / len(categories.labels))
        self.variables.append(Variable(name, categories.labels, (), uniform, bins=categories.cuts))

    def affects_blanks(self, name: str) -> bool:
        """Return whether a variable affects an indicator of blanks, or anything that is partly observed."""
        affected = affected_by(self.graph, [name])
        return any(not affected.isdisjoint({*found.indicators, *found.blanks}) for found in self.missingness)

    def _categories(
        self, name: str, columns: Sequence[Column], weights: Sequence[FloatArray]
    ) -> DiscreteVariable:
        knotted_names = [self.variables[variable].name for variable in self.knotted]
        knotted_names = [knotted for knotted in knotted_names if not self.affects_blanks(knotted)]
        if knotted_names and name in affected_by(self.graph, knotted_names):
            # Sharing people between knots would blur what follows from them. Ignoring that only widens the bounds.
            codes = [np.zeros(np.count_nonzero(people), np.intp) for people in weights]
            return DiscreteVariable(name, ("any",), codes)
        if name in self.averaged and name not in self.orders:
            categories, knots = _encode_numbers(columns, weights, self.stated_bins.get(name))
            if len(knots.knots) < len(knots.values):
                self.knotted[len(self.variables)] = knots
            return categories
        categories = categorise(columns, weights[0], self.bins.get(name, 0), match_case=self.match_case)
        categories = _settle_states(
            categories, weights, self.orders.get(name), is_queried=name in self.queried
        )
        if not categories.ordered and any(name in arrow for arrow in self.monotone):
            _warn_of_alphabetical_order(categories)
        return categories


def read_graph_study(
    inputs: TableInputs,
    graph: CausalGraph,
    objective: Objective,
    units: Sequence[str],
    *,
    randomized: Sequence[str],
    monotone: Sequence[tuple[str, str]],
    order: Mapping[str, Iterable[object]] | None,
    blank_arms: Mapping[str, str],
    may_model_blanks: bool,
) -> GraphStudy:
    """Read the tables, and number the variables and their states.

    Parameters
    ----------
    inputs
        The tables, and how to read them.
    graph, objective, units
        The question, as the user stated it.
    randomized
        The variables that were assigned at random in the first table.
    monotone
        The monotone arrows, as pairs of a cause and its effect.
    order
        For some variables, their states from low to high.
    blank_arms
        For a treatment whose control is a blank, the label that the blank takes.
    may_model_blanks
        Whether the graph may account for blanks. Otherwise every row with one is dropped.
    """
    randomized = _find_in_graph(graph, randomized, "the randomised variable")
    intervened, queried = _objective_variables(graph, objective)
    if list(units) == [ALL] and ALL not in graph.parents:
        units = non_descendants(sorted(graph.parents), {*intervened, *affected_by(graph, intervened)})
    units = _find_in_graph(graph, units, "the unit variable")
    _check_arrows_in_graph(graph, monotone)
    table_columns = _variables_in_each_table(
        inputs.sources, sorted(graph.parents), randomized, inputs.options
    )
    check_trial_is_unconfounded(graph, randomized, table_columns, [*units, *queried])
    averaged = _averaged_variables(graph, objective, [*units, *intervened, *randomized])
    graph = prepare_graph(graph, units, [*intervened, *randomized], averaged, table_columns)

    names = list(graph.parents)
    stated_bins = checked_bins(inputs.bins, names)
    orders = checked_orders(order, names)
    outcomes = OutcomeCleaner.for_objective(objective, names, inputs.design.blank_outcome)
    binning = BinningPlan(
        dict.fromkeys(queried, 0) | stated_bins | dict.fromkeys(averaged, 0),
        blanks={**blank_arms, **outcomes.blank_labels},
    )
    samples = _read_samples(inputs, table_columns, binning, outcomes, kept_as_written=orders)
    always_dropped = outcomes.named_states if outcomes.blank_outcome == DROP else ()
    missingness = [
        find_missingness(
            sample,
            binning,
            always_dropped=always_dropped if may_model_blanks else names,
            averaged=averaged,
            match_case=inputs.match_case,
        )
        for sample in samples
    ]
    _check_assignment_is_recorded(graph, randomized, missingness[0])
    encoder = _VariableEncoder(
        graph=graph,
        samples=samples,
        missingness=missingness,
        stated_bins=stated_bins,
        bins=_with_default_bins(binning.bins, samples, [found.weights for found in missingness]),
        orders=orders,
        queried=queried,
        averaged=averaged,
        monotone=monotone,
        match_case=inputs.match_case,
    )
    for name in names:
        encoder.add(name)

    number_of = {name: number for number, name in enumerate(names)}
    study = GraphStudy(
        variables=tuple(encoder.variables),
        parents=tuple(tuple(sorted(number_of[cause] for cause in graph.parents[name])) for name in names),
        hidden=tuple(frozenset(number_of[name] for name in effects) for effects in graph.hidden),
        monotone=tuple(sorted({(number_of[cause], number_of[effect]) for cause, effect in monotone})),
        tables=_count_tables(encoder, number_of, randomized),
        objective=objective.resolve(Model(encoder.variables)),
        units=tuple(number_of[name] for name in units),
        knotted=tuple(encoder.knotted),
        missingness=tuple(sentence for found in missingness for sentence in found.assumptions),
    )
    for variable in study.knotted:
        if encoder.affects_blanks(names[variable]):
            # Its effects cannot be ignored, and they depend on the amount and not only on the knot.
            study = study.confounded_with_children(variable)
    return study


def _check_assignment_is_recorded(graph: CausalGraph, randomized: Sequence[str], trial: Missingness) -> None:
    """Refuse a trial that only partly records an arm or what its propensity depended on. Its rates need both."""
    for name in randomized:
        if lacking := [other for other in (name, *graph.parents[name]) if other in trial.blanks]:
            raise DataError(
                f"{lacking[0]} is never recorded in some states of {listing(sorted(trial.indicators))}. Dropping "
                f"those rows could bias the bounds, and without {lacking[0]} they are no trial of {name}. To keep "
                f"them, leave {name} out of {option('randomized')}"
            )


def _find_in_graph(graph: CausalGraph, names: Iterable[str], role: str) -> list[str]:
    """Return the graph's own spelling of each name. The `role` is what an error calls such a variable."""
    variables = []
    for name in names:
        try:
            variable = find_variable(name, graph.parents)
        except ModelError:
            raise OptionError(
                f"{role} {name} is not in the graph.{suggestion(name, graph.parents)} "
                f"The graph's variables are: {listing(graph.parents)}"
            ) from None
        if variable in variables:
            raise OptionError(f"{role} {name} is listed twice")
        variables.append(variable)
    return variables


def _objective_variables(graph: CausalGraph, objective: Objective) -> tuple[list[str], list[str]]:
    """List the variables that the objective intervenes on, and all that it mentions."""
    mentioned = [objective.treatment[0], objective.outcome[0]] if isinstance(objective, Benefit) else []
    for subject in objective.subjects:
        mentioned += [subject.variable, *subject.forced]
    role = "the objective's variable"
    intervened = _find_in_graph(graph, dict.fromkeys(map(str, objective.forced)), role)
    return intervened, _find_in_graph(graph, dict.fromkeys(map(str, mentioned)), role)


def _check_arrows_in_graph(graph: CausalGraph, monotone: Sequence[tuple[str, str]]) -> None:
    for cause, effect in monotone:
        if cause not in graph.parents.get(effect, ()):
            arrows = listing(
                f"{parent} -> {name}" for name, parents in graph.parents.items() for parent in parents
            )
            raise OptionError(
                f"the monotone arrow {cause} -> {effect} is not in the graph, which has: {arrows}"
            )


def _variables_in_each_table(
    sources: Sequence[Source], names: Sequence[str], randomized: Sequence[str], options: ReadOptions
) -> list[list[str]]:
    """List the variables that each table has as columns. A pipe cannot be read twice, so it must have them all."""
    table_columns = []
    all_headers = []
    for position, source in enumerate(sources):
        if isinstance(source, str | os.PathLike) and not os.path.isfile(os.path.expanduser(source)):
            table_columns.append(list(names))
            continue
        with silence_warnings(), open_table(source, names, options) as table:
            present = [name for name in names if table.matching(name)]
            header = [
                cells.tidy(name)[: tuning.MAX_QUOTED_HEADER_LENGTH]
                for name in table.header
                if cells.tidy(name)
            ]
        absent = [name for name in randomized if name not in present]
        if position == 0 and absent:
            raise DataError(
                f"the randomised variable {absent[0]} is not a column of {table.name}."
                f"{suggestion(absent[0], header)} Its columns are: {listing(header)}"
            )
        if not present:
            raise DataError(
                f"{table.name} has none of the graph's variables. Its columns are: {listing(header)}"
            )
        table_columns.append(present)
        all_headers += header
    for name in names:
        if not any(name in columns for columns in table_columns):
            raise DataError(
                f"the graph's variable {name} has no column in the data."
                f"{suggestion(name, set(all_headers) - set(names))} "
                f"If it was not measured, add `{name} [latent]` to the graph. "
                f"The columns are: {listing(dict.fromkeys(all_headers))}"
            )
    return table_columns


def _averaged_variables(graph: CausalGraph, objective: Objective, needed_exactly: Iterable[str]) -> list[str]:
    """List the variables of which the study needs only the mean, and which affect nothing else that it needs."""
    means = set()
    others = set(needed_exactly)
    for term in objective.terms:
        for event in (*term.events, *term.given):
            variable = find_variable(event.subject.variable, graph.parents)
            if isinstance(event, Mean):
                means.add(variable)
            else:
                others.add(variable)
    return sorted(name for name in means - others if affected_by(graph, [name]).isdisjoint(means | others))


def _read_samples(
    inputs: TableInputs,
    table_columns: Sequence[Sequence[str]],
    binning: BinningPlan,
    outcomes: OutcomeCleaner,
    kept_as_written: Collection[str],
) -> list[FrequencyTable]:
    samples: list[FrequencyTable] = []
    for source, names in zip(inputs.sources, table_columns, strict=True):
        binning = replace(binning, needed=names, reference=samples[0] if samples else None)
        sample = read_frequency_table(
            source,
            names,
            inputs.options,
            inputs.design.count,
            count_is_optional=bool(samples),
            binning=binning,
        )
        columns = {
            name: column if name in kept_as_written else outcomes.clean(column)
            for name, column in sample.columns.items()
        }
        samples.append(replace(sample, columns=columns))
    return samples


def _with_default_bins(
    bins: Mapping[str, int | Cuts], samples: Sequence[FrequencyTable], weights: Sequence[FloatArray]
) -> dict[str, int | Cuts]:
    """Add default bins for the other columns, each from the first sample that has it."""
    all_bins = dict(bins)
    decided = set(bins)
    for sample, people in zip(samples, weights, strict=True):
        all_bins |= default_bins(
            [column for name, column in sample.columns.items() if name not in decided], people
        )
        decided.update(sample.columns)
    return all_bins


def _encode_numbers(
    columns: Sequence[Column], weights: Sequence[FloatArray], bins: int | Cuts | None
) -> tuple[DiscreteVariable, _Knots]:
    """Encode a variable that is averaged. Its labels are the knots, but its codes still index the values."""
    for column in columns:
        column.check_numbers()
    numbers = [
        column.numbers[column.codes[people > 0]] for column, people in zip(columns, weights, strict=True)
    ]
    values, codes = np.unique(np.concatenate(numbers), return_inverse=True)
    knots = values
    if bins:
        check_cuttable(columns[0], () if isinstance(bins, int) else bins)
        cuts = column_quantile_cuts(columns[0], weights[0], bins) if isinstance(bins, int) else bins
        cuts_and_ends = np.unique(np.clip([-np.inf, *cuts, np.inf], values[0], values[-1]))
        if len(cuts_and_ends) < len(values):
            knots = cuts_and_ends
    elif bins is None and len(values) > tuning.MAX_VALUES_WITHOUT_KNOTS:
        people_by_value = np.bincount(codes, np.concatenate([people[people > 0] for people in weights]))
        knots = choose_knots(values, people_by_value.astype(np.float64))
    if values.tolist() in ([0], [1]):
        # Nobody had the other outcome, but somebody might.
        codes = codes + int(values[0])
        values = knots = np.arange(2.0)
    codes_by_table = np.split(codes, np.cumsum([len(part) for part in numbers])[:-1])
    labels = tuple(map(cells.number_label, knots))
    return DiscreteVariable(columns[0].name, labels, codes_by_table, ordered=True), _Knots(values, knots)


def _settle_states(
    categories: DiscreteVariable,
    weights: Sequence[FloatArray],
    order: list[object] | None,
    *,
    is_queried: bool,
) -> DiscreteVariable:
    """Keep the complete rows, drop the labels of blanks, and add any states that nobody had.

    Such a state comes from the user's `order`, or is the opposite of a queried variable's only label.
    """
    codes = [part[people > 0] for part, people in zip(categories.codes, weights, strict=True)]
    used = set(np.concatenate(codes).tolist())
    kept = [
        code for code, label in enumerate(categories.labels) if code in used or not cells.is_missing(label)
    ]
    labels = [categories.labels[code] for code in kept]
    new_codes = np.zeros(len(categories.labels), np.intp)
    new_codes[kept] = np.arange(len(kept))
    if order is None and is_queried and len(labels) == 1:
        opposite = _OPPOSITE_LABELS.get(labels[0].lower())
        if opposite:
            order = [opposite, labels[0]] if opposite in ("0", "no") else [labels[0], opposite]
    finder = cells.LabelFinder(tuple(labels))
    unseen = list(dict.fromkeys(str(state) for state in order or () if finder.find_value(state) is None))
    if unseen:
        warn(f"no row has {categories.name}={' or '.join(unseen)}, but the bounds allow for it")
    categories = replace(categories, labels=(*labels, *unseen), codes=[new_codes[part] for part in codes])
    return arrange_states(categories, None, order)


def _warn_of_alphabetical_order(categories: DiscreteVariable) -> None:
    if [label.lower() for label in categories.labels] != ["no", "yes"]:
        warn(
            f"the states of {categories.name} were taken to rise alphabetically: {listing(categories.labels)}. "
            f"If they do not, give them from low to high with {option('order', {categories.name: [...]})}"
        )


def _count_tables(
    encoder: _VariableEncoder, number_of: Mapping[str, int], randomized: Sequence[str]
) -> tuple[CountTable, ...]:
    """Assemble the encoded samples. Only the first has `randomized` variables."""
    tables = []
    for position, (sample, found) in enumerate(zip(encoder.samples, encoder.missingness, strict=True)):
        is_first = position == 0
        is_ambiguous = not is_first and sample.name == encoder.samples[0].name
        table = CountTable(
            name="the observational data" if is_ambiguous else sample.name,
            states=encoder.states[position],
            people=found.weights[found.weights > 0],
            randomized=frozenset(number_of[name] for name in randomized if is_first),
            partly_observed=tuple(number_of[name] for name in found.blanks),
        )
        for variable, (values, knots) in encoder.knotted.items():
            table = share_between_knots(table, variable, values, knots)
        tables.append(table)
    return tuple(tables)
