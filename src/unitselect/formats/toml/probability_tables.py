"""Reading the probabilities in a TOML model: single rows, and the tables and noisy gates that are made of rows.

A row is a distribution over a variable's states. It can be written in four ways::

    [0.7, 0.3]                 a probability for each state, in order
    { no = 0.7, yes = 0.3 }    probabilities by state, with 0 for any that is left out
    "yes"                      one certain state
    0.3                        the probability of yes, if the two states mean no and yes
"""

from collections.abc import Iterator, Sequence
from decimal import Context, Decimal
from functools import lru_cache

import numpy as np

from unitselect._utils.errors import ModelError
from unitselect._utils.names import find_state, listing
from unitselect.formats.formulas.gates import NoisyGate
from unitselect.formats.parsing.declarations import Declarations, Family, KeyedRow
from unitselect.formats.toml.document import RowRun, TomlValue
from unitselect.model import Tensor

# Enough decimal digits to subtract any double between 0 and 1, as Python prints it, from 1 exactly.
_EXACT_DIGITS = 400


def read_row(declared: Declarations, name: str, item: TomlValue) -> Tensor:
    """Read a distribution over the states of the variable `name`, in any of the four forms, or a utility."""
    if name in declared.kinds:
        return np.array([item.number(item.value)])
    states = declared.states[name]
    value = item.value
    if isinstance(value, list):
        if len(value) != len(states):
            raise item.error(
                f"{item.label} needs {len(states)} entries, for {listing(states)}, but has {len(value)}"
            )
        return np.array([item.number(entry) for entry in value])

    row = np.zeros(len(states))
    if isinstance(value, dict):
        indices = [declared.state_index(name, state, item.locate) for state in value]
        if len(set(indices)) < len(indices):
            raise item.error(f"{item.label} names a state of {name} twice")
        row[indices] = [item.number(entry) for entry in value.values()]
        return row
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    yes_index = _index_of_yes(states) if is_number else None
    if yes_index is not None:
        row[yes_index] = _read_probability(item)
        row[1 - yes_index] = _read_complement(item)
    elif isinstance(value, str | int):
        row[declared.state_index(name, value, item.locate)] = 1
    else:
        raise item.error(
            f"{item.label} must be a list with a probability for each state of {name}: {listing(states)}"
        )
    return row


def read_table_rows(declared: Declarations, family: Family, definition: TomlValue) -> Iterator[KeyedRow]:
    """Yield the rows of a variable's ``table``, which is either a list of them or keyed by the parents' states."""
    if isinstance(definition["table"].value, list):
        return _read_listed_rows(declared, family, definition)
    return read_keyed_rows(declared, family, definition)


def _read_listed_rows(declared: Declarations, family: Family, definition: TomlValue) -> Iterator[KeyedRow]:
    """Yield rows that are listed with the last parent changing fastest."""
    table = definition["table"]
    requirement = f"{table.label} needs {family.row_count} rows, one for each state of its parents"
    if "default" in definition:
        raise table.error(f"{requirement}, but only keyed rows can have a default")
    if len(table.value) != family.row_count:
        raise table.error(f"{requirement}, but it has {len(table.value)}")
    for index, value in enumerate(table.value):
        yield (
            index,
            read_row(declared, family.child, TomlValue(table.source, value, table.path)),
            table.locate,
        )


def read_keyed_rows(declared: Declarations, family: Family, definition: TomlValue) -> Iterator[KeyedRow]:
    """Yield the rows of a ``table`` that is keyed by the parents' states, and then any ``default``."""
    table = definition["table"]
    table.expect(dict)
    for item in _walk_keyed_rows(table, family.parents):
        location = item.locate if item.offset is None else item.offset
        parent_states = item.path[len(table.path) :]
        index = declared.row_index(family, parent_states, location)
        yield index, read_row(declared, family.child, item), location
    if "default" in definition:
        default = definition["default"]
        yield None, read_row(declared, family.child, default), default.locate


def _walk_keyed_rows(item: TomlValue, parents: Sequence[str]) -> Iterator[TomlValue]:
    """Yield the rows below `item`, which has one level of keys for each of the remaining `parents`."""
    if not parents:
        if isinstance(item.value, dict) and any(isinstance(value, RowRun) for value in item.value.values()):
            raise item.error(f"{item.label} has keyed rows, but the variable lists no parents")
        yield item
        return
    if not isinstance(item.value, dict):
        raise item.error(f"{item.label} must go on to name a state of {parents[0]}")
    for _, inner in item.items():
        if isinstance(inner.value, RowRun):
            yield from inner.value.parse(item)
        else:
            yield from _walk_keyed_rows(inner, parents[1:])


def read_gate(
    declared: Declarations, name: str, definition: TomlValue, kind: str, coupling: str | None
) -> NoisyGate:
    """Read the parameters of a gate, whose `kind` is ``noisy_or`` or ``noisy_max``."""
    cardinality = len(declared.states[name])
    order = _read_gate_order(declared, name, definition, kind)
    # A cause that does not act contributes the lowest level.
    inactive_row = np.zeros(cardinality)
    inactive_row[order[0]] = 1

    def read_contribution(item: TomlValue) -> Tensor:
        if kind == "noisy_max":
            return read_row(declared, name, item)
        return np.where(inactive_row, _read_complement(item), _read_probability(item))

    links = {}
    for written_cause, link in definition[kind].items():
        cause = declared.resolve_variable(written_cause, name, link.locate)
        cause_states = declared.states[cause]
        declared.reserve_table(name, (len(cause_states), cardinality), link.locate)
        rows = np.tile(inactive_row, (len(cause_states), 1))
        if isinstance(link.value, dict):
            for state, item in link.items():
                contribution = read_contribution(item)
                rows[declared.state_index(cause, state, item.locate)] = contribution
        else:
            yes_index = _index_of_yes(cause_states)
            if yes_index is None:
                raise link.error(
                    f"{cause} is not a yes-or-no, so {link.label} must be a table by state: {listing(cause_states)}"
                )
            rows[yes_index] = read_contribution(link)
        links[cause] = rows
    leak = read_contribution(definition["leak"]) if "leak" in definition else inactive_row
    return NoisyGate(links, leak, order, coupling)


def _read_gate_order(declared: Declarations, name: str, definition: TomlValue, kind: str) -> tuple[int, ...]:
    """Return the indices of a gate's states from lowest to highest: as ``order`` says, no before yes, or as listed."""
    states = declared.states[name]
    if kind == "noisy_or" and len(states) != 2:
        raise definition.error(f"{name} has {len(states)} states, but a noisy_or has two: use noisy_max")
    if "order" in definition:
        item = definition["order"]
        order = tuple(declared.state_index(name, state, item.locate) for state in item.expect(list))
        if sorted(order) != list(range(len(states))):
            raise item.error(f"the order of {name} must list each of its states once")
        return order
    if kind == "noisy_or" and _index_of_yes(states) == 0:
        return (1, 0)
    return tuple(range(len(states)))


@lru_cache(maxsize=256)
def _index_of_yes(states: tuple[str, ...]) -> int | None:
    """Return the index of the state that means yes, if the only other state means no."""
    try:
        no_index = find_state("", states, False)
        yes_index = find_state("", states, True)
    except ModelError:
        return None
    return yes_index if len(states) == 2 and no_index != yes_index else None


def _read_probability(item: TomlValue) -> float:
    probability = item.number(item.value)
    if not 0 <= probability <= 1:
        raise item.error(f"{item.label} must be a probability from 0 to 1, not {probability:g}")
    return probability


def _read_complement(item: TomlValue) -> float:
    """Subtract a probability from 1 in decimal, so that 0.55 leaves 0.45 and not 0.44999999999999996."""
    return float(Context(prec=_EXACT_DIGITS).subtract(1, Decimal(repr(_read_probability(item)))))
