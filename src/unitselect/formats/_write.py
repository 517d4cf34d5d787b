"""The public function `write`, which saves a model in the format that a path's suffix names."""

import gzip
import os
from collections.abc import Iterator

import numpy as np

from unitselect._utils.arguments import checked
from unitselect._utils.errors import FormatError
from unitselect._utils.files import PathLike, atomic_writer, check_outputs
from unitselect._utils.names import listing
from unitselect._utils.notices import warn
from unitselect.formats import tuning
from unitselect.formats._as_model import ModelSource, as_model_or_diagram
from unitselect.formats.file_text import decode_text
from unitselect.formats.parsing.file_format import FileFormat
from unitselect.formats.parsing.versions import stored_details
from unitselect.formats.registry import FORMATS, format_by_suffix, parse_model
from unitselect.model import Model, Variable
from unitselect.model.influence_diagram import make_model, node_kinds, why_a_diagram
from unitselect.model.posterior import posterior_of


def writable_format(path: PathLike) -> FileFormat:
    """Return the format that a path's suffix stands for, which must be one that can be written."""
    file_format = format_by_suffix(os.fspath(path))
    if file_format is None or file_format.write is None:
        suffixes = listing(suffix for other in FORMATS if other.write for suffix in other.suffixes)
        raise FormatError(
            f"cannot write {os.fspath(path)}: its suffix must be one of {suffixes}, with .gz if you like"
        )
    return file_format


@checked(writes={"path": writable_format}, may_replace="model")
def write(model: ModelSource, path: PathLike) -> None:
    """Save a model in the format that the suffix of a path names.

    Every format keeps the names, the probabilities (bit for bit), the couplings, the bins, the orders of states, the
    assumptions and the posterior of a fitted model. What another tool's format has no place for goes into comments,
    which `read` understands and that tool ignores. A name that pgmpy or pyAgrum could not read is replaced, with a
    warning, and `read` restores it. Only TOML keeps equations and noisy gates as they were written. The other formats
    hold the tables that were made of them. An influence diagram can be saved as TOML, NET or XMLBIF.

    The text is read back before it is saved. If that fails, nothing is written, and an existing file is left as it is.

    Parameters
    ----------
    model : Model, path or network
        A causal model or an influence diagram, the path of its file, or a network of pgmpy or pyAgrum.
    path : path
        The file to write. Its suffix is ``.toml``, ``.bif``, ``.net``, ``.uai``, or for XMLBIF ``.xmlbif``,
        ``.bifxml`` or ``.xml``. A further ``.gz`` compresses it.

    Raises
    ------
    FormatError
        If the suffix is not one of these, if the file cannot be written, or if the model is too large to be read back.
    OptionError
        If `model` is the path of the same file.
    ModelError
        If `model` cannot stand for a model.

    See Also
    --------
    read : Read a model.
    convert : Read a file with options, and save it in another format.

    Examples
    --------
    >>> import unitselect as us
    >>> model = us.read("examples/advertising.toml")
    >>> us.write(model, "advertising.bif.gz")
    >>> us.read("advertising.bif.gz")["Age"].table.tolist()
    [0.45, 0.55]
    """
    name = os.fspath(path)
    if isinstance(model, str | os.PathLike):
        # A model in memory may be saved back to its file, as an editor would, but a file is no input of its own.
        check_outputs([path], [model])
    file_format = writable_format(path)
    model = as_model_or_diagram(model)
    try:
        data = _serialize_and_verify(model, file_format)
    except FormatError as error:
        raise FormatError(f"cannot write {name}: {error}") from None
    if name.lower().endswith(".gz"):
        data = gzip.compress(data, tuning.GZIP_LEVEL, mtime=0)
    with atomic_writer(path) as file:
        file.write(data)


def _serialize_and_verify(model: Model, file_format: FileFormat) -> bytes:
    """Return the bytes of a model's file, once the reader has accepted them. So its rules are stated only once."""
    assert file_format.write
    if node_kinds(model) and not file_format.holds_diagrams:
        suffixes = listing(other.suffixes[0] for other in FORMATS if other.write and other.holds_diagrams)
        raise FormatError(
            f"{why_a_diagram(model)}, which {file_format.name} cannot hold. Use one of {suffixes}"
        )
    entries = sum(variable.table.size for variable in model.variables)
    if entries > tuning.MAX_MODEL_ENTRIES:
        raise FormatError(
            f"its tables have {entries:,} entries, over the limit of {tuning.MAX_MODEL_ENTRIES:,} for a model file. "
            "Give the variables fewer parents or states"
        )
    writes_formulas = file_format.holds_everything and bool(model.formulas)
    try:
        data = _encode_within_limit(file_format.write(model), file_format)
        read_back = parse_model(decode_text("what would be written", data)).build()
        if not writes_formulas or _have_same_variables(model, read_back):
            return data
    except FormatError as error:
        if posterior_of(model):
            warn(
                f"the model's posterior is left out, so answers on the file have no credible intervals: {error}"
            )
        elif not writes_formulas:
            raise
    # Either the posterior is too large, or the formulas came from another model and do not give these tables.
    tables_alone = make_model(
        model.variables,
        node_kinds(model),
        name=model.name,
        coupling=model.coupling,
        assumptions=model.assumptions,
    )
    return _serialize_and_verify(tables_alone, file_format)


def _encode_within_limit(pieces: Iterator[str], file_format: FileFormat) -> bytes:
    data = bytearray()
    max_bytes = tuning.MAX_FILE_BYTES
    try:
        for piece in pieces:
            data += piece.encode()
            if len(data) > max_bytes:
                hint = "" if file_format.holds_everything else ". A .toml file stores a repeated row once"
                raise FormatError(
                    f"it would hold more than {max_bytes >> 20} MiB, the limit for a model file{hint}"
                )
    except UnicodeEncodeError:
        raise FormatError("a name in the model is not valid Unicode") from None
    return bytes(data)


def _have_same_variables(model: Model, other: Model) -> bool:
    if set(model) != set(other):
        return False
    return all(_is_same_variable(variable, other[variable.name]) for variable in model.variables)


def _is_same_variable(variable: Variable, other: Variable) -> bool:
    return (
        variable.states == other.states
        and variable.parents == other.parents
        and stored_details(variable) == stored_details(other)
        and np.array_equal(variable.table, other.table)
    )
