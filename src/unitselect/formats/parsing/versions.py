"""The versions of the TOML model, and of our notes in other formats.

A file is written with the lowest version that can hold its model, so that older releases can read it if possible.
"""

from typing import Any

from unitselect.model import Model, Variable

VERSIONS = (1, 2)
"""The versions of notes that can be read. Version 2 adds the key ``ordered``."""

DIAGRAM_VERSION = 3
"""The version of the TOML model that adds decisions and utilities. Other formats have those of their own."""

TOML_VERSIONS = (*VERSIONS, DIAGRAM_VERSION)


def stored_details(variable: Variable) -> dict[str, Any]:
    """Return what a file stores of a variable besides its states and table, with None for a key to leave out."""
    # Bins imply an order, so it is stored only for a variable without them.
    needs_order = variable.ordered and variable.bins is None
    return {
        "coupling": variable.coupling,
        "auxiliary": variable.auxiliary or None,
        "bins": variable.bins,
        "ordered": needs_order or None,
    }


def lowest_version(model: Model) -> int:
    """Return the lowest version that can hold a model's chance variables and the states of its decisions."""
    if any("ordered" in formula.fields for formula in model.formulas.values()):
        return 2
    if any(stored_details(variable)["ordered"] for variable in model.variables):
        return 2
    return 1
