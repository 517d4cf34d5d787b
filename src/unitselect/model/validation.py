"""The checks that every model passes, however it was made."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from unitselect._utils import tolerances
from unitselect._utils.couplings import check_coupling
from unitselect._utils.errors import ModelError
from unitselect._utils.names import cycle_message, describe_argument, listing, suggestion
from unitselect._utils.notices import warn
from unitselect.model import tuning
from unitselect.model.labelled_tables import Axes, as_sequence, by_position
from unitselect.model.variable import Tensor, Variable

# An array in NumPy 1 has at most 32 axes.
MAX_PARENTS = 31

# The kinds of node that an influence diagram has beside its chance variables.
DECISION = "decision"
UTILITY = "utility"


class VariableError(ModelError):
    """A fault in one variable. A reader uses `variable` and `row` to point at the place in its file."""

    def __init__(self, message: str, variable: str = "", row: int | None = None) -> None:
        super().__init__(message)
        self.variable = variable
        self.row = row


class RowSumError(VariableError):
    """A row of sound entries whose sum is far from 1."""


def validate_variables(variables: Iterable[Variable], kinds: Mapping[str, str]) -> dict[str, Variable]:
    """Check the variables, and give copies by name, with read-only tables whose rows sum to 1.

    `kinds` marks the decisions, whose tables are empty, and the utilities, whose tables hold amounts.
    """
    declared: dict[str, Variable] = {}
    if isinstance(variables, str | bytes | Mapping) or not np.iterable(variables):
        variables = [variables]  # type: ignore[list-item]
    for variable in variables:
        if not isinstance(variable, Variable):
            raise ModelError(
                f"a Model is made of Variables, not of {describe_argument(variable)}. "
                "To open a file use read(path), and to write a model in Python use ModelBuilder"
            )
        if not isinstance(variable.name, str) or not variable.name:
            raise ModelError(f"a variable's name must be text and not empty, but one is {variable.name!r}")
        if variable.name in declared:
            raise VariableError(f"the variable {variable.name} is declared twice", variable.name)
        declared[variable.name] = variable
    declared = {name: _with_checked_names(variable, declared, kinds) for name, variable in declared.items()}
    if not declared:
        raise ModelError("the model has no variables")
    states = {name: variable.states for name, variable in declared.items()}
    rounded = []
    # Variables that were given one array go on sharing it.
    shared: dict[tuple[int, ...], tuple[Tensor, float]] = {}
    for name, variable in declared.items():
        if name in kinds:
            _check_parents_known(variable, states)
            table = (
                _check_amounts(variable, states) if kinds[name] == UTILITY else _read_only(np.empty(0), (0,))
            )
            object.__setattr__(variable, "table", table)
            continue
        parent_sizes = [len(states.get(parent, ())) for parent in variable.parents]
        key = (id(variable.table), len(variable.states), *parent_sizes)
        if key not in shared or not isinstance(variable.table, np.ndarray):
            shared[key] = check_table(variable, states)
        table, error = shared[key]
        # The variable is our own copy, and `replace` would take as long as all the checks.
        object.__setattr__(variable, "table", table)
        if variable.row_means is not None:
            object.__setattr__(variable, "row_means", _checked_row_means(variable))
        if error > tolerances.ROW_SUM_WARNED:
            rounded.append(name)
    if rounded:
        warn(f"rows that did not quite sum to 1 were renormalised in: {listing(rounded)}")
    return declared


def causal_order(variables: Mapping[str, Variable]) -> tuple[str, ...]:
    """Sort the names topologically: parents first, and otherwise as declared. A cycle is an error."""
    done: dict[str, None] = {}
    for start in variables:
        if start in done:
            continue
        # Depth first, without recursion: each variable on the path has the parents that are yet to be visited.
        path = {start: iter(variables[start].parents)}
        while path:
            name = next(reversed(path))
            parent = next((parent for parent in path[name] if parent not in done), None)
            if parent is None:
                path.popitem()
                done[name] = None
            elif parent in path:
                names = list(path)
                cycle = [parent, *reversed(names[names.index(parent) :])]
                raise VariableError(cycle_message(cycle), parent)
            else:
                path[parent] = iter(variables[parent].parents)
    return tuple(done)


def check_states(name: str, states: Sequence[str]) -> None:
    """Check that a variable has at least one state, and none twice."""
    if not states:
        raise VariableError(f"{name} has no states", name)
    _check_distinct(name, "state", states)


def _check_distinct(name: str, kind: str, names: Sequence[str]) -> None:
    if len(set(names)) < len(names):
        raise VariableError(f"{name} lists the {kind} {Counter(names).most_common(1)[0][0]!r} twice", name)


def check_no_utility_among(parents: Iterable[str], child: str, kinds: Mapping[str, str]) -> None:
    """Refuse a utility as a parent."""
    for parent in parents:
        if kinds.get(parent) == UTILITY:
            raise VariableError(
                f"{child} has the utility {parent} as a parent, but a utility can have no children", child
            )


def _with_checked_names(
    variable: Variable, declared: Mapping[str, Variable], kinds: Mapping[str, str]
) -> Variable:
    name = variable.name
    causes = variable.parents
    check_coupling(variable.coupling)
    states = tuple(map(str, as_sequence(variable.states, f"the states of {name}")))
    is_one_name = isinstance(causes, str) and causes in declared
    parents = tuple(map(str, [causes] if is_one_name else as_sequence(causes, f"the parents of {name}")))
    if kinds.get(name) != UTILITY:
        check_states(name, states)
    elif states:
        raise VariableError(f"{name} is a utility, so it must have no states", name)
    _check_distinct(name, "parent", parents)
    if kinds:
        check_no_utility_among(parents, name, kinds)
    if len(parents) > MAX_PARENTS and kinds.get(name) != DECISION:
        raise VariableError(f"{name} has {len(parents)} parents, over the limit of {MAX_PARENTS}", name)
    flags = (variable.auxiliary, variable.ordered, variable.latent)
    if not all(flag is None or isinstance(flag, int | np.bool_) for flag in flags):
        raise VariableError(f"`auxiliary`, `ordered` and `latent` of {name} must be True or False", name)
    bins = _checked_bins(variable, len(states))
    return Variable(
        name,
        states,
        parents,
        variable.table,
        variable.coupling,
        auxiliary=bool(variable.auxiliary),
        bins=bins,
        ordered=bool(variable.ordered) or bins is not None,
        latent=bool(variable.latent),
        means=_checked_means(variable, len(states)),
        row_means=variable.row_means,
    )


def _checked_bins(variable: Variable, states: int) -> tuple[float, ...] | None:
    if variable.bins is None:
        return None
    with suppress(TypeError, ValueError, OverflowError):
        bins = tuple(map(float, variable.bins))
        if len(bins) == states - 1 and all(
            low < high for low, high in pairwise((-math.inf, *bins, math.inf))
        ):
            return bins
    raise VariableError(
        f"the bins of {variable.name} must be {states - 1} rising numbers, one fewer than its states",
        variable.name,
    )


def _checked_means(variable: Variable, states: int) -> tuple[float, ...] | None:
    if variable.means is None:
        return None
    with suppress(TypeError, ValueError, OverflowError):
        means = tuple(map(float, variable.means))
        if len(means) == states and all(map(math.isfinite, means)):
            return means
    raise VariableError(
        f"the means of {variable.name} must be {states} finite numbers, one for each state", variable.name
    )


def _checked_row_means(variable: Variable) -> Tensor:
    with suppress(TypeError, ValueError, OverflowError):
        row_means = np.array(variable.row_means, dtype=np.float64)
        if variable.means is not None and np.isfinite(row_means).all():
            return _read_only(row_means, variable.table.shape)
    raise VariableError(
        f"the row means of {variable.name} must be {variable.table.size} finite numbers, one for each entry of its "
        "table, and it must have means too",
        variable.name,
    )


def check_table(variable: Variable, declared: Mapping[str, Sequence[str]]) -> tuple[Tensor, float]:
    """Check a variable's table, and give it in its full shape, with the largest distance of a row's sum from 1.

    `declared` has the states of the parents.
    """
    name = variable.name
    _check_parents_known(variable, declared)
    table = _as_array(
        variable, [*((parent, declared[parent]) for parent in variable.parents), (name, variable.states)]
    )
    shape = table.shape
    rows = table.reshape(-1, shape[-1])

    def fault(row: int, cause: str, kind: type[VariableError] = VariableError) -> VariableError:
        condition = row_name(row, variable.parents, declared)
        place = f"the row of {name} for {condition}" if condition else f"the prior of {name}"
        return kind(f"{place} {cause}", name, row)

    # A few entries are quicker to check without NumPy, and most tables are small and sound.
    if table.size <= tuning.MAX_SMALL_TABLE and all(
        min(row) >= 0 and abs(sum(row) - 1) < tolerances.ROW_SUM_KEPT / 2 for row in rows.tolist()
    ):
        return _read_only(rows, shape), 0.0
    if not rows.min() >= 0:
        row, column = np.argwhere(~(rows >= 0))[0]
        entry = rows[row, column]
        raise fault(int(row), f"has the negative entry {entry:g}" if entry < 0 else "has a NaN entry")
    with np.errstate(over="ignore"):
        sums = rows.sum(axis=1)
    errors = np.abs(sums - 1)
    worst = float(errors.max())
    if worst > tolerances.ROW_SUM_REFUSED:
        row = np.argmax(errors > tolerances.ROW_SUM_REFUSED)
        raise fault(int(row), f"sums to {sums[row]:.6g}, not 1", RowSumError)
    if worst > tolerances.ROW_SUM_KEPT:
        rows /= np.where(errors > tolerances.ROW_SUM_KEPT, sums, 1.0)[:, None]
    return _read_only(rows, shape), worst


def _check_amounts(utility: Variable, declared: Mapping[str, Sequence[str]]) -> Tensor:
    """Check the table of a utility, and give it with an axis for each parent."""
    table = _as_array(utility, [(parent, declared[parent]) for parent in utility.parents])
    # The comparison fails for NaN too.
    is_sound = np.abs(table.ravel()) <= tuning.MAX_UTILITY
    if not is_sound.all():
        row = int(is_sound.argmin())
        condition = row_name(row, utility.parents, declared)
        place = f"the utility {utility.name} for {condition}" if condition else f"the utility {utility.name}"
        cause = (
            f"is {table.flat[row]:g}, but must be a finite number of at most {tuning.MAX_UTILITY:g} in size"
        )
        raise VariableError(f"{place} {cause}", utility.name, row)
    return _read_only(table, table.shape)


def _check_parents_known(variable: Variable, declared: Mapping[str, Sequence[str]]) -> None:
    for parent in variable.parents:
        if parent not in declared:
            raise VariableError(
                f"{variable.name} has the unknown parent {parent!r}.{suggestion(parent, declared)}",
                variable.name,
            )


def _as_array(variable: Variable, axes: Axes) -> Tensor:
    """Copy a variable's table into an array with these axes. It may have been given flat, or as a list of rows."""
    name = variable.name
    try:
        table = np.array(by_position(variable.table, axes), dtype=np.float64, order="C")
    except ModelError as error:
        raise VariableError(f"in the table of {name}: {error}", name) from None
    except (TypeError, ValueError, OverflowError):
        raise VariableError(f"the table of {name} must be equal rows of numbers", name) from None
    shape = tuple(len(states) for _, states in axes)
    count = math.prod(shape)
    row_length = shape[-1] if shape else 1
    if table.shape not in (shape, (count,), (count // row_length, row_length)):
        raise VariableError(
            f"the table of {name} needs {count} entries ({count // row_length} rows of {row_length}), "
            f"but has {table.size} in the shape {table.shape}",
            name,
        )
    return table.reshape(shape)


def row_name(row: int, parents: Sequence[str], states: Mapping[str, Sequence[str]]) -> str:
    """Name a table's row by the states of the parents, as in `A=1, B=0`."""
    positions = np.unravel_index(row, [len(states[parent]) for parent in parents]) if parents else ()
    return ", ".join(f"{name}={states[name][int(at)]}" for name, at in zip(parents, positions, strict=True))


def _read_only(rows: Tensor, shape: tuple[int, ...]) -> Tensor:
    table = rows.reshape(shape)
    table.flags.writeable = False
    return table
