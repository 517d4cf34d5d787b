"""A causal graph, its data and an objective, with variables and states as numbers."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from unitselect._bounds.arrays import FloatArray, IndexArray
from unitselect._bounds.programmes.polynomials import component_roots
from unitselect._results.phrases import describe
from unitselect.model import Variable
from unitselect.model.grids import ANY, row_keys
from unitselect.objective import Objective

Unit: TypeAlias = tuple[int, ...]
"""A state of each unit variable, which picks out one segment."""


@dataclass(frozen=True, eq=False)
class CountTable:
    """One table of data.

    Attributes
    ----------
    name
        What messages call it.
    states
        For each variable that the table has, the state in each row.
    people
        The number of people that each row stands for.
    randomized
        The variables that were assigned at random.
    partly_observed
        The variables that are blank in some rows, where their state is `ANY`. Whether one is may depend on those before
        it in this list, and on the fully observed ones (see `missingness`).
    """

    name: str
    states: dict[int, IndexArray]
    people: FloatArray
    randomized: frozenset[int]
    partly_observed: tuple[int, ...] = ()

    @property
    def fully_observed(self) -> set[int]:
        """The variables that every row has."""
        return self.states.keys() - self.partly_observed

    def recording(self, variable: int) -> "CountTable":
        """Keep the rows that have a variable."""
        if variable not in self.partly_observed:
            return self
        rows = self.states[variable] != ANY
        states = {other: codes[rows] for other, codes in self.states.items()}
        return replace(self, states=states, people=self.people[rows])

    def strata(self, variables: Sequence[int]) -> tuple[IndexArray, IndexArray]:
        """Group the rows by some variables.

        Returns
        -------
        settings : ndarray
            A row for each combination of states that occurs.
        stratum_of_row : ndarray
            The number of each row's combination.
        """
        columns = [self.states[variable] for variable in variables]
        codes = [column - ANY for column in columns]
        keys = row_keys(codes, (int(column.max()) + 1 for column in codes), len(self.people))
        _, first_rows, stratum_of_row = np.unique(keys, return_index=True, return_inverse=True)
        settings = np.array([column[first_rows] for column in columns], np.intp)
        return settings.reshape(len(columns), len(first_rows)).T, stratum_of_row

    def counts(self, variable: int, state_count: int, stratum_of_row: IndexArray) -> FloatArray:
        """Count the people in each stratum (rows) and each state of a variable (columns)."""
        cells = stratum_of_row * state_count + self.states[variable]
        counts = np.bincount(cells, self.people, (stratum_of_row.max() + 1) * state_count)
        return counts.reshape(-1, state_count).astype(np.float64)


@dataclass(frozen=True, eq=False)
class GraphStudy:
    """Everything that bounds under a graph are computed from.

    Attributes
    ----------
    variables
        The variables, numbered with causes first. Their own parents and tables are placeholders.
    parents
        The parents of each variable, in rising order.
    hidden
        For each hidden common cause, the variables that it affects.
    monotone
        The monotone arrows, as pairs of a cause and its effect.
    tables
        The data, and then any observational data.
    objective
        The objective, resolved against the variables.
    units
        The unit variables.
    knotted
        The variables whose many values were reduced to a few knots (see `knots`).
    missingness
        What is assumed of the people with blanks, in words.
    """

    variables: tuple[Variable, ...]
    parents: tuple[tuple[int, ...], ...]
    hidden: tuple[frozenset[int], ...]
    monotone: tuple[tuple[int, int], ...]
    tables: tuple[CountTable, ...]
    objective: Objective
    units: tuple[int, ...]
    knotted: tuple[int, ...] = ()
    missingness: tuple[str, ...] = ()

    @cached_property
    def number_of(self) -> dict[str, int]:
        """The number of each variable, by its name."""
        return {variable.name: number for number, variable in enumerate(self.variables)}

    @cached_property
    def sizes(self) -> list[int]:
        """The number of states of each variable."""
        return [len(variable.states) for variable in self.variables]

    @cached_property
    def component_of(self) -> dict[int, int]:
        """For each variable, the one that represents its c-component."""
        return self.component_roots_among(range(len(self.variables)))

    def component_roots_among(self, variables: Collection[int]) -> dict[int, int]:
        """Map each of some variables to the one that represents its c-component in the subgraph that they induce."""
        links = [[variable] for variable in variables]
        links += [sorted(effect for effect in effects if effect in variables) for effects in self.hidden]
        return component_roots(links)

    def components_among(self, variables: Collection[int]) -> dict[int, list[int]]:
        """List the members of each c-component of the subgraph that some variables induce, by its representative."""
        components: dict[int, list[int]] = {}
        for variable, root in self.component_roots_among(variables).items():
            components.setdefault(root, []).append(variable)
        return components

    def descendants(self, variables: Iterable[int]) -> set[int]:
        """Return some variables together with all that they affect."""
        reached = set(variables)
        for variable, parents in enumerate(self.parents):
            if not reached.isdisjoint(parents):
                reached.add(variable)
        return reached

    def parent_sizes(self, variable: int) -> list[int]:
        """List the number of states of each parent of a variable."""
        return [self.sizes[parent] for parent in self.parents[variable]]

    def names(self, variables: Iterable[int]) -> list[str]:
        """List the names of some variables."""
        return [self.variables[variable].name for variable in variables]

    def labels(self, variables: Iterable[int], states: Iterable[int]) -> dict[str, str]:
        """Map the names of some variables to the labels of their states."""
        return {
            self.variables[variable].name: self.variables[variable].states[state]
            for variable, state in zip(variables, states, strict=True)
        }

    def describe_states(self, variables: Iterable[int], states: Iterable[int]) -> str:
        """Write the states of some variables as in ``A=a, B=b``."""
        return describe(self.labels(variables, states))

    def describe_arrow(self, arrow: tuple[int, int]) -> str:
        """Write an arrow as in ``A -> B``."""
        return " -> ".join(self.names(arrow))

    def confounded_with_children(self, variable: int) -> "GraphStudy":
        """Let a variable's children depend on all that it depends on, which can only widen the bounds."""
        children = {child for child, parents in enumerate(self.parents) if variable in parents}
        parents = tuple(
            tuple(sorted({*causes, *self.parents[variable]})) if child in children else causes
            for child, causes in enumerate(self.parents)
        )
        causes = [effects for effects in self.hidden if variable in effects] or [frozenset([variable])]
        others = [effects for effects in self.hidden if variable not in effects]
        hidden = (*others, *(effects | children for effects in causes))
        # An arrow from one of its parents to a child now carries the path through the variable too.
        monotone = tuple(
            (cause, effect)
            for cause, effect in self.monotone
            if not (cause in self.parents[variable] and effect in children)
        )
        return replace(self, parents=parents, hidden=hidden, monotone=monotone)

    def without_redundant_confounding(self) -> "GraphStudy":
        """Remove the arrows from hidden causes that change no bound, which makes the c-components smaller.

        Suppose that a variable is the same in all worlds and has one hidden cause, and that every other effect of that
        cause has the variable and all its parents as parents. Whatever the hidden cause would tell those effects about
        the variable, they can read from the variable itself, so it can be cut loose.
        """
        intervened = [self.number_of[name] for name in self.objective.forced]
        intervened += [variable for table in self.tables for variable in table.randomized]
        intervened += [cause for cause, _ in self.monotone]
        varies_by_world = self.descendants(intervened)
        hidden = list(self.hidden)
        for variable, parents in enumerate(self.parents):
            causes = [effects for effects in hidden if variable in effects]
            if variable in varies_by_world or len(causes) != 1:
                continue
            others = causes[0] - {variable}
            if all({variable, *parents} <= set(self.parents[other]) for other in others):
                hidden[hidden.index(causes[0])] = others
        return replace(self, hidden=tuple(effects for effects in hidden if len(effects) > 1))
