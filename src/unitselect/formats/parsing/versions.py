"""The versions of the TOML model, and of our notes in other formats.

A file is written with the lowest version that can hold its model, so that older releases can read it if possible.
"""

from typing import Any

from unitselect.model import Model, Variable
from unitselect.model.posterior import posterior_of

VERSIONS = (1, 2, 3, 4)
"""The versions that can be read."""

DIAGRAM_VERSION = 3
"""The version of the TOML model that adds decisions and utilities. Other formats have those of their own."""

_POSTERIOR_VERSION = 4
_VERSION_OF_KEY = {"ordered": 2, "latent": 4, "means": 4, "row_means": 4}
"""The version that added each key of a variable, if it was not the first."""


def stored_details(variable: Variable) -> dict[str, Any]:
    """Return what a file stores of a variable besides its states and table, with None for a key to leave out."""
    # Bins imply an order, so it is stored only for a variable without them.
    needs_order = variable.ordered and variable.bins is None
    return {
        "coupling": variable.coupling,
        "auxiliary": variable.auxiliary or None,
        "bins": variable.bins,
        "ordered": needs_order or None,
        "latent": variable.latent or None,
        "means": variable.means,
        "row_means": None if variable.row_means is None else variable.row_means.ravel().tolist(),
    }


def lowest_version(model: Model) -> int:
    """Return the lowest version that can hold a model's chance variables and the states of its decisions."""
    if posterior_of(model):
        return _POSTERIOR_VERSION
    keys = {key for formula in model.formulas.values() for key in formula.fields}
    for variable in model.variables:
        keys.update(key for key, value in stored_details(variable).items() if value is not None)
    return max((_VERSION_OF_KEY.get(key, 1) for key in keys), default=1)
