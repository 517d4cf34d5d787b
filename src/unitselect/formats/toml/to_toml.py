"""Writing a TOML model.

A table gets a line for each row, so that a change to the model shows as a small diff. An equation or a gate is written
as its formula, and its auxiliary variables are left out, since reading the formula makes them again.
"""

import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from unitselect.formats import tuning
from unitselect.formats.formulas.gates import gate_assumptions
from unitselect.formats.parsing.numbers import iterate_rows
from unitselect.formats.parsing.stored_posterior import store_posterior
from unitselect.formats.parsing.versions import DIAGRAM_VERSION, lowest_version, stored_details
from unitselect.model import Model, Variable
from unitselect.model.influence_diagram import node_kinds
from unitselect.model.validation import DECISION, UTILITY

_SECTION_OF_KIND = {None: "variables", DECISION: "decisions", UTILITY: "utilities"}
_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")
_NEEDS_ESCAPE = re.compile(r'["\\\x00-\x1f\x7f]')
_SHORT_ESCAPES = {'"': '\\"', "\\": "\\\\", "\n": "\\n", "\t": "\\t"}
# Whole lines with no control character but tabs, which a multi-line literal string can hold.
_PRINTABLE_LINES = re.compile(r"[^\x00-\x08\x0b-\x1f\x7f]*\n")


def write_toml(model: Model) -> Iterator[str]:
    """Yield the text of a model's TOML file."""
    # Reading the gates adds their assumptions again.
    implied = gate_assumptions(model.formulas)
    assumptions = [sentence for sentence in model.assumptions if sentence not in implied]
    kinds = node_kinds(model)
    header = {
        "version": max(lowest_version(model), DIAGRAM_VERSION if kinds else 1),
        "name": model.name or None,
        "coupling": model.coupling,
        "assumptions": assumptions or None,
    }
    yield from _format_fields(header)
    auxiliaries = {name for formula in model.formulas.values() for name in formula.steps}
    for variable in model.variables:
        if variable.name in auxiliaries:
            continue
        kind = kinds.get(variable.name)
        yield f"\n[{_SECTION_OF_KIND[kind]}.{_format_key(variable.name)}]\n"
        if variable.name in model.formulas:
            yield from _format_fields(model.formulas[variable.name].fields)
        else:
            fields = {
                "states": variable.states or None,
                **stored_details(variable),
                "parents": variable.parents or None,
            }
            yield from _format_fields(fields)
            if kind == UTILITY:
                yield from _format_amounts(model, variable)
            elif kind is None:
                yield from _format_table(model, variable)
    if posterior := store_posterior(model):
        yield "\n# The data behind the credible intervals. They hold only for the tables above as they are.\n"
        yield "[posterior]\n"
        yield from _format_fields(posterior)


def _format_amounts(model: Model, utility: Variable) -> Iterator[str]:
    """Yield a utility's table, keyed by its parents' states unless it has no parents or is very long."""
    amounts = next(iterate_rows(utility.table.reshape(-1)))
    if not utility.parents or len(amounts) > tuning.MAX_KEYED_AMOUNTS:
        yield f"table = {amounts!r}\n"
        return
    keys = itertools.product(*(map(_format_key, model[parent].states) for parent in utility.parents))
    for key, amount in zip(keys, amounts, strict=True):
        yield f"table.{'.'.join(key)} = {amount!r}\n"


def _format_table(model: Model, variable: Variable) -> Iterator[str]:
    """Yield a variable's prior or its keyed rows. In a large table, a row that most rows repeat becomes the default."""
    rows = variable.table.reshape(-1, len(variable.states))
    if not variable.parents:
        yield f"prior = {next(iterate_rows(rows))!r}\n"
        return

    # If most rows are equal, each of their entries is the median of its column.
    middle = len(rows) // 2
    median_row = np.array([np.partition(column, middle)[middle] for column in rows.T])
    row_indices = np.flatnonzero((rows != median_row).any(axis=1))
    if len(rows) >= tuning.MIN_ROWS_FOR_DEFAULT and 2 * len(row_indices) < len(rows):
        yield f"default = {_format_row(variable, next(iterate_rows(median_row)))}\n"
        if len(row_indices) == 0:
            yield "table = {}\n"
    else:
        row_indices = np.arange(len(rows))

    keys_by_parent = [
        np.array([_format_key(state) for state in model[parent].states], dtype=object)
        for parent in variable.parents
    ]
    for start in range(0, len(row_indices), tuning.TOML_ROWS_PER_BATCH):
        batch = row_indices[start : start + tuning.TOML_ROWS_PER_BATCH]
        states_by_parent = np.unravel_index(batch, variable.table.shape[:-1])
        key_columns = [keys[states] for keys, states in zip(keys_by_parent, states_by_parent, strict=True)]
        for key, row in zip(zip(*key_columns, strict=True), iterate_rows(rows[batch]), strict=True):
            yield f"table.{'.'.join(key)} = {_format_row(variable, row)}\n"


def _format_row(variable: Variable, row: list[float]) -> str:
    """Format a row as a list, or as the name of its certain state if the variable is deterministic."""
    if variable.deterministic and 1.0 in row:
        return _format_value(variable.states[row.index(1.0)])
    return repr(row)


def _format_fields(fields: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """Yield an assignment for each field that is not None. A table too long for one line is split by dotted keys."""
    for key, value in fields.items():
        if value is None:
            continue
        dotted_key = prefix + _format_key(key)
        text = _format_value(value)
        too_long = len(dotted_key) + len(text) > tuning.TOML_LINE_CHARACTERS
        if too_long and value and isinstance(value, dict):
            yield from _format_fields(value, f"{dotted_key}.")
        elif too_long and key == "assumptions":
            items = "".join(f"  {_format_value(item)},\n" for item in value)
            yield f"{dotted_key} = [\n{items}]\n"
        elif key == "equation" and _PRINTABLE_LINES.fullmatch(value) and "'''" not in value:
            yield f"{dotted_key} = '''\n{value}'''\n"
        else:
            yield f"{dotted_key} = {text}\n"


def _format_key(key: str) -> str:
    return key if _BARE_KEY.fullmatch(key) else _format_value(key)


def _format_value(value: Any) -> str:
    if isinstance(value, str):
        return f'"{_NEEDS_ESCAPE.sub(_escape_character, value)}"'
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_format_value, value))}]"
    if isinstance(value, dict):
        assignments = (f"{_format_key(key)} = {_format_value(item)}" for key, item in value.items())
        return "{ " + ", ".join(assignments) + " }"
    return str(value).lower()


def _escape_character(match: re.Match[str]) -> str:
    return _SHORT_ESCAPES.get(match[0], f"\\u{ord(match[0]):04x}")
