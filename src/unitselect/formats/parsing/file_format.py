"""The description of a file format, as the registry lists it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from unitselect.formats.parsing.declarations import Declarations
from unitselect.model import Model


class FileFormat(NamedTuple):
    """A format of model files, with its reader and its writer.

    Attributes
    ----------
    name
        Its name in messages.
    suffixes
        The suffixes of its files, in lower case.
    opening
        A regular expression for how its files begin. It is matched after any comments, and ignores case.
    read
        A function that fills in a `Declarations` from its source text.
    write
        A function that yields the text of a model's file in pieces, or None if the format is only read.
    has_row_order
        Whether the tools that write it disagree on the order of a table's rows, so that the user may state it.
    holds_everything
        Whether it has a place for all that a model holds. Other formats keep the rest in notes.
    holds_diagrams
        Whether it has decisions and utilities.
    """

    name: str
    suffixes: tuple[str, ...]
    opening: str
    read: Callable[[Declarations], None]
    write: Callable[[Model], Iterator[str]] | None = None
    has_row_order: bool = False
    holds_everything: bool = False
    holds_diagrams: bool = False
