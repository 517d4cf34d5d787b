"""The rows of a table as discrete variables, with the number of people who have each combination of their states."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unitselect._tables.columns.bins import Cuts, variable_cuts
from unitselect._tables.columns.categories import (
    DiscreteVariable,
    arrange_states,
    categorise,
    choose_default_cuts,
)
from unitselect._tables.columns.column_types import distinct_amounts_if_many
from unitselect._tables.columns.row_counting import FrequencyTable
from unitselect._tables.io import cells
from unitselect._utils.errors import DataError
from unitselect._utils.names import listing
from unitselect.model import Model, Tensor, Variable
from unitselect.model.grids import ANY, row_keys

States = NDArray[np.intp]


@dataclass(frozen=True)
class Cases:
    """Some combinations of states, each with its number of people.

    Attributes
    ----------
    variables
        The states of each variable.
    states
        For each variable, its state in each case, or `ANY` where that is unknown.
    counts
        The number of people with each case.
    """

    variables: dict[str, DiscreteVariable]
    states: dict[str, States]
    counts: Tensor

    def cardinality(self, name: str) -> int:
        """Count the states of a variable."""
        return len(self.variables[name].labels)

    def shape(self, names: Iterable[str]) -> tuple[int, ...]:
        """Give the shape of a table over some variables."""
        return tuple(map(self.cardinality, names))

    def are_known(self, names: Iterable[str]) -> NDArray[np.bool_]:
        """Mark the cases that have a state of each of these variables."""
        is_known = np.ones(len(self.counts), dtype=bool)
        for name in names:
            is_known &= self.states[name] != ANY
        return is_known

    def subset(self, rows: NDArray[np.bool_] | NDArray[np.intp]) -> "Cases":
        """Select some cases, by a mask or by their positions."""
        states = {name: codes[rows] for name, codes in self.states.items()}
        return Cases(self.variables, states, self.counts[rows])

    def complete_in(self, names: Sequence[str]) -> "Cases":
        """Keep only these variables, and the cases that have them all."""
        states = {name: self.states[name] for name in names}
        return Cases(self.variables, states, self.counts).subset(self.are_known(names))

    def configurations(self, names: Sequence[str]) -> NDArray[np.int64]:
        """Compute, for each case, its cell in a table over these variables. It is meaningless where one is unknown."""
        return row_keys((self.states[name] for name in names), self.shape(names), len(self.counts))

    def tabulate(self, names: Sequence[str], amounts: Tensor | float = 1.0) -> Tensor:
        """Add up an amount for each person in a table over some variables, where they are all known."""
        shape = self.shape(names)
        is_known = self.are_known(names)
        weights = (self.counts * amounts)[is_known]
        sums = np.bincount(self.configurations(names)[is_known], weights, math.prod(shape))
        return sums.astype(np.float64).reshape(shape)

    def merged(self) -> "Cases":
        """Keep each case that anyone has once, in an order that does not depend on that of the rows."""
        occupied = self.subset(self.counts > 0)
        keys = row_keys(
            (codes - ANY for codes in occupied.states.values()),
            (size + 1 for size in self.shape(self.states)),
            len(occupied.counts),
        )
        _, first_rows, case_of_row = np.unique(keys, return_index=True, return_inverse=True)
        counts = np.bincount(case_of_row, occupied.counts).astype(np.float64)
        return replace(occupied.subset(first_rows), counts=counts)


class StateOptions(NamedTuple):
    """What decides the states of the variables.

    Attributes
    ----------
    bins, orders, match_case
        The options of `fit`. A column with many distinct numbers is cut by the default rule, unless it is in `bins`.
    latent_states
        The states of each latent variable.
    expert
        A model whose states the variables that it shares are to have, or None.
    """

    bins: Mapping[str, int | Cuts]
    orders: Mapping[str, Iterable[object]]
    match_case: bool
    latent_states: Mapping[str, tuple[str, ...]]
    expert: Model | None


def discretise(sample: FrequencyTable, names: Sequence[str], options: StateOptions) -> Cases:
    """Make a case of each row of the sample. The variables are the `names`, which are its columns or are latent."""
    is_known = {name: ~sample.missing_rows(name) & (sample.weights > 0) for name in sample.columns}
    for name, has_value in is_known.items():
        if not has_value.any():
            raise DataError(
                f"the column {name} of {sample.name} has no values. If it was not measured, add `{name} [latent]` "
                "to the graph"
            )
    continuous = [
        column
        for name, column in sample.columns.items()
        if name not in options.bins and len(distinct_amounts_if_many(column))
    ]
    bins = {**options.bins, **choose_default_cuts(continuous, sample.weights)}

    variables = {}
    states = {name: np.full(len(sample.weights), ANY, dtype=np.intp) for name in names}
    for name in names:
        if name in options.latent_states:
            variables[name] = DiscreteVariable(name, options.latent_states[name], [], ordered=False)
            continue
        column = sample.columns[name]
        variable = categorise([column], sample.weights, bins.get(name, 0), match_case=options.match_case)
        if variable.cuts:
            # The states after the bins are for cells with no amount.
            is_known[name] &= variable.codes[0] <= len(variable.cuts)
        variable = arrange_states(variable, is_known[name])
        if options.expert and name in options.expert:
            variable = _with_states_of(options.expert[name], variable)
        variables[name] = arrange_states(variable, None, options.orders.get(name))
        states[name][is_known[name]] = variables[name].codes[0]
    return Cases(variables, states, sample.weights)


def _with_states_of(expert: Variable, variable: DiscreteVariable) -> DiscreteVariable:
    """Give a variable the states that an expert's model has for it, among which may be some that nobody has."""
    if variable.cuts and variable.cuts == variable_cuts(expert):
        return replace(variable, labels=expert.states)
    finder = cells.LabelFinder(expert.states)
    positions = [finder.find_value(label) for label in variable.labels]
    unknown = [label for label, position in zip(variable.labels, positions, strict=True) if position is None]
    if unknown:
        raise DataError(
            f"the data have states of {variable.name} that the prior model lacks: {listing(unknown)}. "
            f"Its states are: {listing(expert.states)}"
        )
    codes = np.array(positions, dtype=np.intp)[variable.codes[0]]
    return replace(variable, labels=expert.states, codes=[codes], ordered=variable.ordered or expert.ordered)
