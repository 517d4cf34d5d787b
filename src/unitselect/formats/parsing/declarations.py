"""The builder that every reader fills in. It turns what a file declares into a validated model.

It enforces the limits on a model's size, and remembers where each variable and each row stood in the file, so that
a fault which is found only when the model is validated still points at its line.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unitselect._utils import tolerances
from unitselect._utils.errors import FormatError, ModelError
from unitselect._utils.mentions import option
from unitselect._utils.names import TypedState, find_state, find_variable, listing, unused_name
from unitselect.formats import tuning
from unitselect.formats.parsing.model_text import Location, ModelText
from unitselect.formats.parsing.numbers import EntryOrder, decimal_comma_hint, parse_numbers, token_offset
from unitselect.formats.parsing.stored_posterior import restore_posterior
from unitselect.model import Model, Tensor, Variable
from unitselect.model.influence_diagram import make_model
from unitselect.model.markov import NamedTable
from unitselect.model.validation import (
    DECISION,
    MAX_PARENTS,
    UTILITY,
    RowSumError,
    VariableError,
    check_no_utility_among,
    check_states,
    row_name,
)
from unitselect.model.variable import Formula

KeyedRow = tuple[int | None, Tensor, Location]
"""A row that names its parents' states: its index in the table (None for the default row), entries and location."""


@dataclass
class Family:
    """A variable with its parents, and its conditional probability table as far as that has been read.

    Attributes
    ----------
    child
        The variable's name.
    parents
        Its parents' names.
    shape
        The cardinality of each parent, and then that of the child. A utility has one amount in each row.
    location
        Where the file defines the family.
    table
        The table, or None until it is read.
    locate_row
        A function from the index of a row to its location.
    """

    child: str
    parents: tuple[str, ...]
    shape: tuple[int, ...]
    location: Location
    table: Tensor | None = None
    locate_row: Callable[[int], Location] = field(default=lambda row: None)

    @property
    def row_count(self) -> int:
        """The number of rows, which is the number of joint states of the parents."""
        return math.prod(self.shape[:-1])

    def fill_deterministic(self, state_indices: Any) -> None:
        """Make the child a function of its parents, given the index of its state in each row."""
        self.table = one_hot_rows(np.broadcast_to(state_indices, self.shape[:-1]), self.shape[-1])


class Declarations:
    """A model while it is being read.

    A reader calls `declare` for each variable, then `add_family` and one of the ``fill`` methods for each table.
    Its caller then calls `build`.

    Attributes
    ----------
    source
        The file.
    row_order
        The order of rows that the user stated, if any.
    name, coupling, assumptions, formulas
        The model's attributes of those names.
    posterior
        The posterior of a fitted model as the file has it, and its location.
    states
        Each variable's states.
    kinds
        The kind of each decision and utility. A decision's family has no table, and may be left out if it is empty.
    families
        Each variable's parents and table.
    details
        Further keywords of each `Variable`, such as its coupling.
    factors
        The tables of an undirected network, which has them in place of families.
    allows_weights
        Whether the format lets a row hold weights, which are to be divided by their sum.
    """

    def __init__(self, source: ModelText, row_order: EntryOrder | None = None) -> None:
        self.source = source
        self.row_order = row_order
        self.name = ""
        self.coupling: str | None = None
        self.assumptions: list[str] = []
        self.formulas: dict[str, Formula] = {}
        self.posterior: tuple[Mapping[str, Any], Location] | None = None
        self.states: dict[str, tuple[str, ...]] = {}
        self.kinds: dict[str, str] = {}
        self.families: dict[str, Family] = {}
        self.details: defaultdict[str, dict[str, Any]] = defaultdict(dict)
        self.factors: list[NamedTable] | None = None
        self.allows_weights = False
        self._locations: dict[str, Location] = {}
        self._entry_count = 0

    # Variables

    def declare(self, name: str, states: Sequence[str], location: Location, kind: str | None = None) -> None:
        """Declare a variable with its states, or a node of another `kind`. The states of a utility are ignored."""
        if kind == UTILITY:
            states = ("amount",)
        if not name:
            raise self.source.error("a variable has no name", location)
        if name in self.states:
            raise self.source.error(f"the variable {name} is declared twice", location)
        if len(self.states) >= tuning.MAX_VARIABLES:
            cause = f"the model has more than {tuning.MAX_VARIABLES:,} variables, the limit"
            raise self.source.error(cause, location)
        try:
            check_states(name, states)
        except ModelError as error:
            raise self.source.error(error, location) from None
        self.states[name] = tuple(states)
        self._locations[name] = location
        if kind:
            self.kinds[name] = kind

    def declare_auxiliary(self, owner: str, label: str, states: Sequence[str], location: Location) -> str:
        """Declare an auxiliary variable in the mechanism of `owner`, and return the unused name that it gets."""
        name = unused_name(f"{owner}__{label}", self.states)
        self.declare(name, states, location)
        self.details[name]["auxiliary"] = True
        return name

    def resolve_variable(self, name: str, child: str, location: Location) -> str:
        """Return the declared variable that `name` refers to, in the definition of `child`."""
        try:
            return find_variable(name, self.states)
        except ModelError as error:
            raise self.source.error(f"in the definition of {child}: {error}", location) from None

    def state_index(self, name: str, state: object, location: Location) -> int:
        """Return the index of a state of the variable `name`."""
        try:
            return find_state(name, self.states[name], TypedState(state) if isinstance(state, str) else state)
        except ModelError as error:
            raise self.source.error(error, location) from None

    def rename(self, new_names: dict[str, str], new_states: dict[str, dict[str, str]]) -> None:
        """Rename variables and their states. Both mappings are keyed by the variables' names in the file."""
        old_states = self.states
        old_locations = self._locations
        old_kinds = self.kinds
        self.states = {}
        self._locations = {}
        self.kinds = {}
        for name, states in old_states.items():
            state_names = new_states.get(name, {})
            renamed_states = [state_names.get(state, state) for state in states]
            self.declare(new_names.get(name, name), renamed_states, old_locations[name], old_kinds.get(name))
        for family in self.families.values():
            family.child = new_names.get(family.child, family.child)
            family.parents = tuple(new_names.get(parent, parent) for parent in family.parents)
        self.families = {family.child: family for family in self.families.values()}

    # Tables

    def add_family(self, child: str, parents: Sequence[str], location: Location) -> Family:
        """Record the parents of a variable, and return its family for the caller to fill."""
        members = [
            name if name in self.states else self.resolve_variable(name, child, location)
            for name in (*parents, child)
        ]
        child = members[-1]
        if child in self.families:
            raise self.source.error(f"{child} has two tables", location)
        if self.kinds:
            self.check_parents(child, members[:-1], self.kinds, location)
        shape = tuple(len(self.states[name]) for name in members)
        if self.kinds.get(child) != DECISION:
            self.reserve_table(child, shape, location)
        family = Family(child, tuple(members[:-1]), shape, location)
        self.families[child] = family
        return family

    def check_parents(
        self, child: str, parents: Sequence[str], kinds: Mapping[str, str], location: Location
    ) -> None:
        """Refuse a parent that `kinds` marks as a utility, before the child's table is found not to fit."""
        try:
            check_no_utility_among(parents, child, kinds)
        except ModelError as error:
            raise self.source.error(error, location) from None

    def reserve_table(self, name: str, shape: Sequence[int], location: Location) -> None:
        """Count a table against the limits, before any memory is allocated for it."""
        parent_count = len(shape) - 1
        if parent_count > MAX_PARENTS:
            cause = f"the table of {name} has {parent_count} parents, over the limit of {MAX_PARENTS}"
            raise self.source.error(cause, location)
        size = math.prod(shape)
        self._entry_count += size
        if self._entry_count > tuning.MAX_MODEL_ENTRIES:
            raise self.source.error(
                f"the table of {name} would have {size:,} entries, "
                f"which takes the model over the limit of {tuning.MAX_MODEL_ENTRIES:,}",
                location,
            )

    def fill_from_text(self, family: Family, text: str, offset: int, order: EntryOrder) -> None:
        """Fill a whole table from the list of numbers in `text`, which stands at `offset` in the file."""
        size = math.prod(family.shape)
        owner = f"the table of {family.child}"
        values = parse_numbers(self.source, text, offset, owner, size)
        if len(values) != size:
            cause = f"needs {size} entries ({family.row_count} × {family.shape[-1]}), but has {len(values)}"
            raise self.source.error(f"{owner} {cause}{decimal_comma_hint(text)}", offset)
        if family.table is not None:
            raise self.source.error(f"{family.child} has two tables", offset)
        family.table = order.to_table(values, family.shape)
        family.locate_row = lambda row: offset + token_offset(text, order.row_start(row, family.shape))

    def parse_row(self, family: Family, text: str, offset: int) -> Tensor:
        """Parse the numbers of one row of a table."""
        cardinality = family.shape[-1]
        values = parse_numbers(self.source, text, offset, f"the table of {family.child}", cardinality)
        if len(values) != cardinality:
            cause = f"needs {cardinality} entries, but has {len(values)}{decimal_comma_hint(text)}"
            raise self.source.error(f"a row of {family.child} {cause}", offset)
        return values

    def row_index(self, family: Family, key: Sequence[str], location: Location) -> int:
        """Return the index of the row whose `key` names a state of each parent."""
        if len(key) != len(family.parents):
            cause = f"must name a state for each of its {len(family.parents)} parents, but names {len(key)}"
            raise self.source.error(f"a row of {family.child} {cause}", location)
        index = 0
        for parent, state in zip(family.parents, key, strict=True):
            index = index * len(self.states[parent]) + self.state_index(parent, state, location)
        return index

    def fill_from_keyed_rows(self, family: Family, keyed_rows: Iterable[KeyedRow]) -> None:
        """Fill a table from rows that come one by one, and refuse a row that comes twice."""
        rows: dict[int, Tensor] = {}
        locations = []
        default = None
        for index, row, location in keyed_rows:
            if index is None:
                if default is not None:
                    raise self.source.error(f"{family.child} has two default rows", location)
                default = (row, location)
            elif index in rows:
                cause = f"{family.child} has two rows for {self._describe_row(family, index)}"
                raise self.source.error(cause, location)
            else:
                rows[index] = row
                locations.append(location)
        self.fill_rows(family, list(rows), list(rows.values()), locations.__getitem__, default)

    def fill_rows(
        self,
        family: Family,
        indices: Sequence[int],
        rows: Tensor | Sequence[Tensor],
        locate: Callable[[int], Location],
        default: tuple[Tensor, Location] | None = None,
    ) -> None:
        """Fill distinct rows of a table at once.

        Parameters
        ----------
        family
            The family to fill. If it has a table already, the rows that are left out keep their entries.
        indices
            The index of each row in the table.
        rows
            The entries of each row.
        locate
            A function from a position in `rows` to that row's location.
        default
            The entries of every row that is left out, and their location.
        """
        index_array = np.asarray(indices, dtype=np.intp)
        if family.table is not None:
            family.table = family.table.reshape(family.row_count, -1)
        elif default is not None:
            family.table = np.tile(default[0], (family.row_count, 1))
        elif len(indices) == family.row_count:
            family.table = np.empty((family.row_count, family.shape[-1]))
        else:
            first_missing = min(set(range(len(indices) + 1)).difference(indices))
            cause = f"{family.child} has no row for {self._describe_row(family, first_missing)}"
            raise self.source.error(cause, family.location)
        if indices:
            family.table[index_array] = rows
        locate_earlier_row = family.locate_row

        def locate_row(row: int) -> Location:
            if row in index_array:
                return locate(int(np.argmax(index_array == row)))
            return default[1] if default else locate_earlier_row(row)

        family.locate_row = locate_row

    # Messages that several readers need

    def unsupported_node_error(self, name: str, kind: str, location: Location) -> FormatError:
        """Make the error for a node of a `kind` that models do not have, such as a continuous one."""
        article = "an" if kind.startswith(tuple("aeio")) else "a"
        remedy = "Make it discrete" if "continuous" in kind else "Remove it or make it a chance node"
        cause = f"{name} is {article} {kind} node, but only discrete chance, decision and utility nodes are supported"
        return self.source.error(f"{cause}. {remedy} in the tool that made the file", location)

    def assume_agrum_order(self) -> None:
        """Record that rows are read in aGrUM's order, and warn of it the first time."""
        reading = "rows were read with the first parent changing fastest, as pyAgrum writes them"
        assumption = f"The file's {reading}."
        if assumption not in self.assumptions:
            self.assumptions.append(assumption)
            self.source.warn(
                f"{reading}. If pyAgrum did not write this file, use "
                f"{option('row-order', 'last-fastest', command='convert')}"
            )

    # The result

    def variables(self) -> list[Variable]:
        """List the variables as the file has them, not yet validated."""
        variables = []
        for name, states in self.states.items():
            family = self.families.get(name)
            details = self.details.get(name, {})
            kind = self.kinds.get(name)
            if kind == DECISION:
                parents = family.parents if family else ()
                variables.append(Variable(name, states, parents, np.empty(0), **details))
            elif family is None or family.table is None:
                location = family.location if family else self._locations[name]
                raise self.source.error(f"{name} has no table", location)
            elif kind == UTILITY:
                variables.append(Variable(name, (), family.parents, family.table.reshape(-1)))
            else:
                variables.append(Variable(name, states, family.parents, family.table, **details))
        return variables

    def build(self, *, normalize: bool = False) -> Model:
        """Build and validate the model. With `normalize`, every row is first divided by its sum."""
        variables = self.variables()
        if self.allows_weights and not normalize:
            chance_variables = (variable for variable in variables if variable.name not in self.kinds)
            weighted = [variable.name for variable in chance_variables if _has_weights(variable.table)]
            if weighted:
                normalize = True
                self.source.warn(
                    "rows that do not sum to 1 were read as weights, and divided by their sums, "
                    f"in: {listing(weighted)}"
                )
        if normalize:
            variables = [
                variable if variable.name in self.kinds else _normalize_rows(variable)
                for variable in variables
            ]
        try:
            model = make_model(
                variables,
                self.kinds,
                name=self.name,
                coupling=self.coupling,
                assumptions=dict.fromkeys(self.assumptions),
                formulas=self.formulas,
            )
        except ModelError as error:
            raise self._locate_error(error) from error
        if self.posterior:
            stored, location = self.posterior
            restore_posterior(model, stored, self.source, location)
        return model

    def _locate_error(self, error: ModelError) -> FormatError:
        """Turn an error of validation into one that points at the faulty row or table in the file."""
        if not isinstance(error, VariableError) or error.variable not in self.families:
            return self.source.error(error)
        family = self.families[error.variable]
        location = None if error.row is None else family.locate_row(error.row)
        if location is None:
            location = family.location
        cause = str(error)
        if isinstance(error, RowSumError) and family.table is not None and _looks_like_counts(family.table):
            cause += f". If the rows are counts, use {option('normalize', True, command='convert')}"
        return self.source.error(cause, location)

    def _describe_row(self, family: Family, row: int) -> str:
        return row_name(row, family.parents, self.states) or "its prior"


def one_hot_rows(state_indices: NDArray[np.intp], cardinality: int) -> Tensor:
    """Make a deterministic table from the index of the certain state in each row."""
    return np.asarray(state_indices[..., None] == np.arange(cardinality), dtype=np.float64)


def _normalize_rows(variable: Variable) -> Variable:
    """Divide each row by its sum, unless that is 1 already, or is not a positive number."""
    with np.errstate(all="ignore"):
        sums = variable.table.sum(axis=-1, keepdims=True)
        needs_division = np.isfinite(sums) & (sums > 0) & (np.abs(sums - 1) > tolerances.ROW_SUM_KEPT)
        return replace(variable, table=variable.table / np.where(needs_division, sums, 1))


def _has_weights(table: Tensor) -> bool:
    """Say whether a table has no negative entry, and has a row whose positive sum is far from 1."""
    with np.errstate(all="ignore"):
        sums = table.sum(axis=-1)
        far_from_one = np.abs(sums - 1) > tolerances.ROW_SUM_REFUSED
    return bool(table.min() >= 0 and np.any(far_from_one & (sums > 0) & np.isfinite(sums)))


def _looks_like_counts(table: Tensor) -> bool:
    return bool(np.all(table == table.round()) and table.any(axis=-1).all())
