"""Parsing and formatting lists of numbers, and the orders in which such a list fills a table."""

import itertools
import re
from collections.abc import Iterator, Sequence
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unitselect.formats import tuning
from unitselect.formats.parsing.model_text import ModelText, excerpt
from unitselect.model import Tensor

_TOKEN = re.compile(r"[^\s,()]+")
# Commas and parentheses become spaces, and a typographic minus becomes a hyphen.
_PUNCTUATION = str.maketrans(",()\u2212", "   -")
# A chunk of text that ends between two numbers.
_CHUNK = re.compile(rf"(?s).{{1,{tuning.NUMBER_CHUNK_CHARACTERS}}}[^\s,()]*")


class EntryOrder(Enum):
    """The order in which a file lists the entries of a conditional probability table.

    For a child C with the parents A and B, the indices run from the slowest to the fastest as follows::

        LAST_FASTEST     A, B, C     the standard order, and that of our arrays
        FIRST_FASTEST    B, A, C     as aGrUM writes
        CHILD_SLOWEST    C, A, B     BIF's ``table``, and the older XMLBIF
        REVERSED         C, B, A     as pgmpy writes UAI

    The first two are the choices of the option ``row_order``.
    """

    LAST_FASTEST = "last-fastest"
    FIRST_FASTEST = "first-fastest"
    CHILD_SLOWEST = "child-slowest"
    REVERSED = "reversed"

    def to_table(self, values: NDArray[Any], shape: Sequence[int]) -> NDArray[Any]:
        """View values that are listed in this order as a table, with an axis for each parent and then the child."""
        *parents, child = range(len(shape))
        if self in (EntryOrder.FIRST_FASTEST, EntryOrder.REVERSED):
            parents.reverse()
        if self in (EntryOrder.CHILD_SLOWEST, EntryOrder.REVERSED):
            listed_axes = [child, *parents]
        else:
            listed_axes = [*parents, child]
        as_listed = values.reshape([shape[axis] for axis in listed_axes])
        return as_listed.transpose([listed_axes.index(axis) for axis in range(len(shape))])

    def row_start(self, row: int, shape: Sequence[int]) -> int:
        """Return the index in the list of the first entry of a row."""
        indices = self.to_table(np.arange(np.prod(shape)), shape)
        return int(indices.flat[row * shape[-1]])


def parse_numbers(source: ModelText, text: str, offset: int, owner: str, expected_count: int) -> Tensor:
    """Parse the numbers in `text`, which stands at `offset` in the file and belongs to `owner`.

    The caller must check how many there are. Only a list that is far longer than `expected_count` is refused here,
    before all of it is read.
    """
    chunks = []
    count = 0
    for chunk in parse_number_chunks(source, text, offset, owner):
        chunks.append(chunk)
        count += len(chunk)
        if count > expected_count + tuning.MAX_SURPLUS_NUMBERS:
            raise source.error(
                f"{owner} needs {expected_count:,} entries, but has over {count - 1:,}", offset
            )
    return chunks[0] if len(chunks) == 1 else np.concatenate([np.empty(0), *chunks])


def parse_number_chunks(source: ModelText, text: str, offset: int, owner: str) -> Iterator[Tensor]:
    """Parse the numbers in `text` a chunk at a time. Commas and parentheses only separate them."""
    for chunk in _CHUNK.finditer(text):
        spaced = chunk[0].translate(_PUNCTUATION)
        try:
            # Python would read 1_000 as a number.
            numbers = None if "_" in spaced else np.array(spaced.split(), dtype=np.float64)
        except ValueError:
            numbers = None
        if numbers is None:
            bad_token = next(token for token in _TOKEN.finditer(spaced) if not _is_number(token[0]))
            cause = f"expected a number in {owner}, but found {excerpt(bad_token[0])}"
            raise source.error(cause, offset + chunk.start() + bad_token.start())
        yield numbers


def token_offset(text: str, index: int) -> int:
    """Return the offset of the number with this `index` in a list, or that of the list's end if it is shorter."""
    token = next(itertools.islice(_TOKEN.finditer(text), index, None), None)
    return token.start() if token else len(text.rstrip())


def decimal_comma_hint(text: str) -> str:
    """Return a sentence to add to an error if a list seems to have decimal commas, and otherwise nothing."""
    if "." not in text and re.search(r"0,\d", text):
        return ". Write decimals with a point, not a comma"
    return ""


def format_rows(table: Tensor, separator: str) -> Iterator[str]:
    """Yield each row of a table as text, in the fewest digits that read back exactly."""
    return (separator.join(map(repr, row)) for row in iterate_rows(table))


def iterate_rows(table: Tensor) -> Iterator[list[float]]:
    """Yield each row of a table as a list of Python floats."""
    row_length = table.shape[-1] if table.ndim else 1
    rows = table.reshape(-1, row_length)
    batch_rows = 1 + tuning.ENTRIES_PER_BATCH // row_length
    for start in range(0, len(rows), batch_rows):
        # Adding zero turns -0.0 into 0.0.
        yield from (rows[start : start + batch_rows] + 0.0).tolist()


def _is_number(token: str) -> bool:
    try:
        float(token)
    except ValueError:
        return False
    return "_" not in token
