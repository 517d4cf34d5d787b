"""Reading the decisions and the utilities of a TOML model, which make it an influence diagram.

::

    [decisions.Offer]
    states = ["no", "yes"]
    parents = ["Age"]

    [utilities.Cost]
    parents = ["Offer"]
    table = { no = 0, yes = -5 }

    [utilities.Margin]
    equation = "40 * Buy"

An equation gives its results to an auxiliary variable, whose states are the amounts, and the utility reads that.
"""

import numpy as np

from unitselect._utils.names import state_as_number
from unitselect.formats.parsing.declarations import Declarations
from unitselect.formats.toml.document import TomlValue
from unitselect.formats.toml.probability_tables import read_keyed_rows
from unitselect.model.validation import DECISION, UTILITY


def declare_decision(declared: Declarations, name: str, definition: TomlValue) -> None:
    """Declare a decision, whose states are its actions."""
    definition.check_keys(("states", "parents", "ordered"))
    if "states" not in definition:
        raise definition.error(f"the decision {name} must list its actions, as `states`")
    declared.declare(name, definition.listed_states(), definition.locate, DECISION)
    declared.details[name] = {"ordered": definition.get("ordered", bool, False)}


def declare_utility(declared: Declarations, name: str, definition: TomlValue) -> None:
    """Declare a utility, which has a table or an equation."""
    definition.check_keys(("table", "parents", "default", "equation"))
    if ("table" in definition) == ("equation" in definition):
        raise definition.error(f"the utility {name} needs exactly one of table and equation")
    if "equation" in definition:
        definition.check_keys(("equation",))
    declared.declare(name, (), definition.locate, UTILITY)


def add_utility_table(declared: Declarations, name: str, definition: TomlValue) -> None:
    """Add a utility whose amounts are keyed by its parents' states, or are listed with the last changing fastest."""
    family = declared.add_family(name, definition.texts("parents"), definition.locate)
    table = definition["table"]
    if isinstance(table.value, dict):
        declared.fill_from_keyed_rows(family, read_keyed_rows(declared, family, definition))
        return
    if "default" in definition:
        raise table.error(f"{table.label} is a list, but only keyed amounts can have a default")
    amounts = np.array(table.value, dtype=object)
    if amounts.shape not in (family.shape[:-1], (family.row_count,)):
        raise table.error(
            f"{table.label} needs {family.row_count} amounts, one for each state of its parents"
        )
    family.table = np.array([table.number(amount) for amount in amounts.flat])


def add_utility_of_amount(declared: Declarations, name: str, amount: str, definition: TomlValue) -> None:
    """Add a utility that is the number which the state of the variable `amount` stands for."""
    numbers = []
    for state in declared.states[amount]:
        number = state_as_number(state)
        if number is None:
            raise definition["equation"].error(
                f"the equation of {name} must give numbers, but gives {state!r}"
            )
        numbers.append(float(number))
    declared.add_family(name, [amount], definition.locate).table = np.array(numbers)
