"""The public function `convert`, which reads a model and saves it in another format."""

import os

from unitselect._utils.arguments import checked
from unitselect._utils.files import PathLike
from unitselect.formats._as_model import ModelSource, as_model_or_diagram, file_options
from unitselect.formats._read import read
from unitselect.formats._write import writable_format, write
from unitselect.model import Model


@checked(writes={"out": writable_format})
def convert(
    model: ModelSource,
    out: PathLike,
    *,
    encoding: str | None = None,
    row_order: str | None = None,
    normalize: bool = False,
) -> Model:
    """Save a model in another format, and return it.

    This is `read` followed by `write`. It is also the way to repair a file that needs options to be read: the
    converted file needs none.

    Parameters
    ----------
    model : Model, path or network
        A causal model or an influence diagram, the path of its file, or a network of pgmpy or pyAgrum.
    out : path
        The file to write. Its suffix names the format, as for `write`.
    encoding : str, optional
        The encoding of a text file. By default it is detected.
    row_order : {"last-fastest", "first-fastest"}, optional
        Which parent changes fastest down the rows of a table, in a UAI, XDSL or NET file, as for `read`.
    normalize : bool, default False
        Whether to divide every row by its sum, for a file whose rows are counts or weights.

    Returns
    -------
    Model
        The model that was saved.

    Raises
    ------
    FormatError
        If the model cannot be read, or `out` cannot be written.
    OptionError
        If `out` is the file that the model comes from, or if `encoding`, `row_order` or `normalize` is given for a
        model that is not a path.
    ModelError
        If `model` cannot stand for a model.

    See Also
    --------
    read : Read a model.
    write : Save a model.

    Examples
    --------
    >>> from pathlib import Path
    >>> import unitselect as us
    >>> model = us.convert("examples/firing_squad.toml", "squad.bif")
    >>> print(Path("squad.bif").read_text())
    network ...
    probability ( Dead | A, B ) {
      (0, 0) 1.0, 0.0;
      (0, 1) 0.0, 1.0;
    ...
    """
    options = file_options(model, encoding=encoding, row_order=row_order, normalize=normalize)
    loaded = read(model, **options) if isinstance(model, str | os.PathLike) else as_model_or_diagram(model)
    write(loaded, out)
    return loaded
