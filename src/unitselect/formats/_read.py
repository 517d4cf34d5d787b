"""The public functions `read` and `read_network`, which open a model file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from unitselect._utils.arguments import checked
from unitselect._utils.errors import FormatError, LimitError, ModelError
from unitselect._utils.files import PathLike
from unitselect.formats.dialects.uai import UAI, holds_weights
from unitselect.formats.file_text import load_text
from unitselect.formats.parsing.declarations import Declarations
from unitselect.formats.registry import detect_format, parse_model
from unitselect.model import MarkovNetwork, Model
from unitselect.model.markov import bayesian_variables
from unitselect.model.validation import RowSumError

_INFERRED_ARROWS = (
    "The network was given as undirected. Its arrows are the only ones that make its tables distributions."
)


@checked()
def read(
    path: PathLike, *, encoding: str | None = None, row_order: str | None = None, normalize: bool = False
) -> Model:
    """Read a causal model or an influence diagram from a file.

    The file may be in BIF, XMLBIF, Hugin's NET, GeNIe's XDSL, DSC, UAI or unitselect's own TOML. Its content decides
    the format, and its suffix matters only if the content does not. It may be compressed with gzip, bzip2 or xz, or be
    the only file in a zip archive.

    A row of probabilities that sums to within 0.01 of 1 is renormalised, with a warning if it is off by more than
    0.0001. Any other row is an error, except in a NET file, which may hold weights.

    Parameters
    ----------
    path : path
        The model file.
    encoding : str, optional
        The encoding of a text file. By default it is detected.
    row_order : {"last-fastest", "first-fastest"}, optional
        Which parent changes fastest down the rows of a table, in a UAI, XDSL or NET file. By default it is the last,
        unless the file is recognised as one of pyAgrum or pgmpy. A UAI file of the type ``CAUSAL`` requires it if it
        makes a difference.
    normalize : bool, default False
        Whether to divide every row by its sum, for a file whose rows are counts or weights.

    Returns
    -------
    Model
        The model. It is an `InfluenceDiagram` if the file has decisions or utilities.

    Raises
    ------
    FormatError
        If the file cannot be opened, is not a valid model, or exceeds a limit on size. The message gives the line
        where there is one.
    OptionError
        If `encoding` or `row_order` is unknown, or if `row_order` is given for another format.
    LimitError
        If there is not enough memory to read the file.

    See Also
    --------
    read_network : Read a file that may hold a Markov network.
    write : Save a model.
    inspect : Describe the variables of a model.

    Examples
    --------
    >>> import unitselect as us
    >>> model = us.read("examples/advertising.toml")
    >>> model["Device"].states
    ('phone', 'desktop')
    >>> model["Device"].parents
    ('Age',)
    >>> model["Device"].table.tolist()
    [[0.8, 0.2], [0.4, 0.6]]
    """
    with _reporting_lack_of_memory(path):
        declared = parse_model(load_text(path, encoding), row_order)
        if declared.factors is not None:
            try:
                return model_from_markov(MarkovNetwork(declared.states, tuple(declared.factors)))
            except ModelError as error:
                raise declared.source.error(error) from None
        try:
            return declared.build(normalize=normalize)
        except FormatError as error:
            if not _is_uai_row_sum_error(declared, error):
                raise
            _require_weights(declared, error)
            advice = "If the tables hold weights, or evidence is folded into them, only map can use them"
            raise FormatError(f"{error}. {advice}") from None


@checked()
def read_network(
    path: PathLike, *, encoding: str | None = None, row_order: str | None = None
) -> Model | MarkovNetwork:
    """Read a Bayesian or a Markov network from a file.

    `map` needs only a product of non-negative tables, so this accepts more than `read` does. A UAI file of the type
    ``MARKOV`` gives a Markov network. So does, with a warning, one of the type ``BAYES`` whose tables hold weights or
    have evidence folded into them, as some from the UAI competitions do.

    Parameters
    ----------
    path : path
        The model file, in any format that `read` takes.
    encoding : str, optional
        The encoding of a text file. By default it is detected.
    row_order : {"last-fastest", "first-fastest"}, optional
        Which parent changes fastest down the rows of a table, in a UAI, XDSL or NET file, as for `read`.

    Returns
    -------
    Model or MarkovNetwork
        A model if the file declares conditional distributions, and otherwise a Markov network.

    Raises
    ------
    FormatError
        If the file cannot be opened, is not a valid network, or exceeds a limit on size.
    OptionError
        If `encoding` or `row_order` is unknown, or if `row_order` is given for another format.
    LimitError
        If there is not enough memory to read the file.

    See Also
    --------
    read : Read a causal model.
    map : Find the most probable states of some variables.

    Examples
    --------
    The variables and states of a UAI file are named by their indices.

    >>> from pathlib import Path
    >>> import unitselect as us
    >>> _ = Path("pair.uai").write_text("MARKOV  2  2 2  1  2 0 1  4  1 2 3 4")
    >>> network = us.read_network("pair.uai")
    >>> network.states
    {'0': ('0', '1'), '1': ('0', '1')}
    >>> us.map(network, vars=["0"]).assignment
    {'0': '1'}
    """
    with _reporting_lack_of_memory(path):
        declared = parse_model(load_text(path, encoding), row_order)
        if declared.factors is not None:
            return MarkovNetwork(declared.states, tuple(declared.factors))
        try:
            return declared.build()
        except FormatError as error:
            if not _is_uai_row_sum_error(declared, error):
                raise
            _require_weights(declared, error)
        declared.source.warn(
            "some rows do not sum to 1, as when they hold weights or evidence is folded into them, so the file was "
            "read as a Markov network: a product of its tables as they stand, divided by its total"
        )
        factors = [
            ((*variable.parents, variable.name), variable.table.copy()) for variable in declared.variables()
        ]
        return MarkovNetwork(declared.states, tuple(factors), declared.name)


def model_from_markov(network: MarkovNetwork) -> Model:
    """Make a model of a Markov network whose factors are the tables of a Bayesian network."""
    variables = bayesian_variables(network)
    if not variables:
        raise ModelError(
            "a Markov network has no causal reading, so only map, compile and inspect can use it"
        )
    return Model(variables, name=network.name, assumptions=_INFERRED_ARROWS)


def _is_uai_row_sum_error(declared: Declarations, error: FormatError) -> bool:
    return isinstance(error.__cause__, RowSumError) and detect_format(declared.source) is UAI


def _require_weights(declared: Declarations, row_sum_error: FormatError) -> None:
    """Raise the error about a row's sum, with advice, unless the tables seem to be meant as weights."""
    if not holds_weights([variable.table for variable in declared.variables()]):
        advice = "If the tables are meant as weights for map, begin the file with MARKOV"
        raise FormatError(f"{row_sum_error}. {advice}") from None


@contextmanager
def _reporting_lack_of_memory(path: PathLike) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise LimitError(f"there is not enough memory to read {os.fspath(path)}", "memory") from None
