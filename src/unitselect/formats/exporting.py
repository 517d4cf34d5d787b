"""What `to_pgmpy` and `to_pyagrum` share: importing the library, and warning of what it cannot hold."""

from importlib import import_module
from types import ModuleType

from unitselect._utils.errors import OptionError
from unitselect._utils.names import listing
from unitselect._utils.notices import warn
from unitselect.model import Model
from unitselect.model.posterior import posterior_of


def import_peer_library(module: str) -> ModuleType:
    """Import a module of pgmpy or pyAgrum, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        extra = module.partition(".")[0]
        raise OptionError(f"{extra} is not installed: pip install 'unitselect[{extra}]'") from error


def warn_of_losses(model: Model, library: str) -> None:
    """Warn of everything in a model that a plain Bayesian network has no place for."""
    variables = model.variables
    is_present = {
        "couplings": bool(model.coupling) or any(variable.coupling for variable in variables),
        "bins": any(variable.bins is not None for variable in variables),
        "marks on ordered states": any(variable.ordered and variable.bins is None for variable in variables),
        "means of states": any(variable.means is not None for variable in variables),
        "marks on latent variables": any(variable.latent for variable in variables),
        "posterior": posterior_of(model) is not None,
        "assumptions": bool(model.assumptions),
        "marks on auxiliary variables": any(variable.auxiliary for variable in variables),
    }
    losses = [feature for feature, present in is_present.items() if present]
    if losses:
        warn(f"{library} has no place for the model's {listing(losses)}")
