"""The public function `as_model` and its relatives, which accept a model in any form that a caller may have it."""

import os
from typing import Any

from unitselect._utils.compression import content_suffix
from unitselect._utils.errors import ModelError, OptionError
from unitselect._utils.files import PathLike
from unitselect.formats._from_pgmpy import from_pgmpy, markov_from_pgmpy
from unitselect.formats._from_pyagrum import from_pyagrum
from unitselect.formats._read import model_from_markov, read, read_network
from unitselect.formats.registry import FORMATS
from unitselect.model import InfluenceDiagram, MarkovNetwork, Model
from unitselect.model.influence_diagram import why_a_diagram

ModelSource = Model | PathLike | Any
"""A model, the path of a model file, or a network of pgmpy or pyAgrum."""

_MODEL_SUFFIXES = frozenset(suffix for file_format in FORMATS for suffix in file_format.suffixes)
_MODEL_LIBRARIES = ("pgmpy", "pyagrum")


def as_model(source: ModelSource) -> Model:
    """Turn whatever stands for a model into a `Model`.

    A model is returned as it is, a path is read, and a network of pgmpy or pyAgrum is converted. A Markov network is
    accepted if its factors are the tables of a Bayesian network. The model then states as an assumption that its
    arrows were inferred.

    Parameters
    ----------
    source : Model, MarkovNetwork, path or network
        A causal model, a Markov network, the path of a model file, or a network of pgmpy or pyAgrum.

    Returns
    -------
    Model
        The model.

    Raises
    ------
    FormatError
        If a file cannot be read as a model.
    ModelError
        If `source` is none of these, is a Markov network with no causal reading, or is an influence diagram.

    See Also
    --------
    as_network : Accept any Markov network too.

    Examples
    --------
    >>> from unitselect.formats import as_model
    >>> model = as_model("examples/firing_squad.toml")
    >>> as_model(model) is model
    True
    """
    model = as_model_or_diagram(source)
    _refuse_diagram(model)
    return model


def as_model_or_diagram(source: ModelSource) -> Model:
    """Do what `as_model` does, but accept an influence diagram too."""
    network = read(source) if isinstance(source, str | os.PathLike) else as_any_network(source)
    return network if isinstance(network, Model) else model_from_markov(network)


def as_network(source: ModelSource | MarkovNetwork) -> Model | MarkovNetwork:
    """Turn whatever stands for a Bayesian or a Markov network into a `Model` or a `MarkovNetwork`.

    Parameters
    ----------
    source : Model, MarkovNetwork, path or network
        A causal model, a Markov network, the path of a model file, a Bayesian network of pgmpy or pyAgrum, or a
        Markov network of pgmpy.

    Returns
    -------
    Model or MarkovNetwork
        The network. One that has either type already is returned as it is.

    Raises
    ------
    FormatError
        If a file cannot be read as a network.
    ModelError
        If `source` is none of these, or is an influence diagram.

    See Also
    --------
    as_model : Require a causal model.
    read_network : Read a network from a file.
    """
    network = as_any_network(source)
    _refuse_diagram(network)
    return network


def as_any_network(source: ModelSource | MarkovNetwork) -> Model | MarkovNetwork:
    """Do what `as_network` does, but accept an influence diagram too."""
    if isinstance(source, Model | MarkovNetwork):
        return source
    if isinstance(source, str | os.PathLike):
        return read_network(source)
    return _from_library_network(source)


def is_model(source: object) -> bool:
    """Say whether an argument that may be a model or a table of data is a model.

    A path is judged by its suffix alone, ignoring that of any compression. The file is not opened.

    Parameters
    ----------
    source : object
        A path or an object.

    Returns
    -------
    bool
        True for a `Model`, an object of pgmpy or pyAgrum, or a path with the suffix of a model format.

    Examples
    --------
    >>> from unitselect.formats import is_model
    >>> is_model("alarm.bif.gz"), is_model("trial.csv")
    (True, False)
    """
    if isinstance(source, str | os.PathLike):
        return content_suffix(os.fspath(source)) in _MODEL_SUFFIXES
    return isinstance(source, Model) or _library_of(type(source)) in _MODEL_LIBRARIES


def read_or_take(source: ModelSource, encoding: str | None) -> Model:
    """Read a model from a path with a given encoding, or convert an object as `as_model` does.

    Parameters
    ----------
    source : Model, path or network
        A causal model, the path of a model file, or a Bayesian network of pgmpy or pyAgrum.
    encoding : str or None
        The encoding of the file, or None to detect it. It is ignored unless `source` is a path.

    Returns
    -------
    Model
        The model.

    Raises
    ------
    FormatError
        If a file cannot be read as a model.
    ModelError
        If `source` cannot stand for a model.
    """
    return as_model(read(source, encoding=encoding) if isinstance(source, str | os.PathLike) else source)


def file_options(source: ModelSource, **options: Any) -> dict[str, Any]:
    """Return those options of `read` that are set, and refuse them unless `source` is a path."""
    set_options = {name: value for name, value in options.items() if value not in (None, False, "")}
    if set_options and not isinstance(source, str | os.PathLike):
        raise OptionError(f"{min(set_options)} applies only to a file")
    return set_options


def _refuse_diagram(network: Model | MarkovNetwork) -> None:
    if isinstance(network, InfluenceDiagram):
        raise ModelError(f"{why_a_diagram(network)}, which only decide, inspect and convert can use")


def _library_of(cls: type) -> str:
    """Name the top-level package that defines a class, which needs no import of that package."""
    return cls.__module__.partition(".")[0].lower()


def _from_library_network(network: Any) -> Model | MarkovNetwork:
    """Convert a network of pgmpy or pyAgrum, or of a subclass of one."""
    libraries = set(map(_library_of, type(network).__mro__))
    if "pgmpy" in libraries:
        is_undirected = hasattr(network, "get_factors") and not hasattr(network, "cpds")
        return markov_from_pgmpy(network) if is_undirected else from_pgmpy(network)
    if "pyagrum" in libraries:
        return from_pyagrum(network)
    type_name = type(network).__name__
    message = f"expected a model, a path, or a network of pgmpy or pyAgrum, but got a {type_name}"
    if hasattr(network, "read"):
        message += ": give its name in place of the open file"
    elif type_name == "ModelBuilder":
        message += ": call its build()"
    raise ModelError(message)
