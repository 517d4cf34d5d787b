"""Columns of a table, held as their distinct cells so that each is interpreted only once."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from unitselect.columns.amounts import read_amounts
from unitselect.columns.bins import Cuts
from unitselect.columns.scales import DAY, Amounts, Numbers, Scale
from unitselect.errors import DataError
from unitselect.mentions import option
from unitselect.notices import warn_of_column
from unitselect.tables import Batch, Table, cells
from unitselect.tables.arrays import as_floats, as_numpy, mask_array, matches, readable, text_array

MOST_NUMBERS_COUNTED = 50_000
_FEW_CELLS = 100
_STORED_COUNTS = (
    "durations were compared with the cuts as the counts that they are stored as, in {columns}. "
    "Learn the rule again to have cuts that hold in any unit"
)


@dataclass(frozen=True)
class Column:
    """`codes` gives each row's position among the `distinct` cells, and `places` its number in the table.

    Its type may have `declared` it to be categories, with an `order` from low to high. In a sample, a row stands for
    `occurrences` rows of the table. A column that was cut as it was read has its `cuts`, and some of the `uncut`
    amounts and their `uncut_scale`.
    """

    name: str
    table: Table
    distinct: Any
    codes: NDArray[np.int32]
    places: NDArray[np.int64]
    order: tuple[str, ...] = ()
    declared: bool = False
    occurrences: NDArray[np.float64] | None = None
    cuts: Cuts | None = None
    uncut: NDArray[np.float64] | None = None
    uncut_scale: Scale | None = None

    @classmethod
    def of(
        cls, name: str, table: Table, array: Any, places: NDArray[np.int64], *, unsaved_too: bool = False
    ) -> "Column":
        """A workbook's formula with no saved value is an error, unless the caller takes those `unsaved_too`."""
        order: tuple[str, ...] = ()
        # Stata also labels the codes among amounts, as in 999 for a refusal.
        declared = (pa.types.is_dictionary(array.type) and table.kind != "Stata") or name in table.categorical
        try:
            if pa.types.is_dictionary(array.type):
                order = tuple(_texts(readable(array.dictionary))) if array.type.ordered else ()
                array = readable(array.dictionary).take(array.indices)
            encoded = pc.dictionary_encode(readable(array), null_encoding="encode")
        except pa.ArrowException:
            raise DataError(
                f"the column {name} of {table.name} holds {array.type}, not labels or numbers"
            ) from None
        codes = as_numpy(encoded.indices, np.int32)
        column = cls(name, table, encoded.dictionary, codes, places, order, declared)
        if table.sheet and not unsaved_too:
            for text in filter(cells.is_unsaved, column.texts):
                raise DataError(cells.unsaved_complaint(table.name, text))
        return column

    @classmethod
    def joined(cls, batches: Sequence[Sequence["Column"]]) -> list["Column"]:
        """The columns of several batches, end to end."""
        places = np.concatenate([batch[0].places for batch in batches])
        columns = []
        for parts in zip(*batches, strict=True):
            arrays = [part.distinct for part in parts]
            if len({array.type for array in arrays}) > 1:
                # Partitions may differ in type, as when only one of them has a blank.
                arrays = [text_array(part.texts) for part in parts]
            encoded = pc.dictionary_encode(pa.concat_arrays(arrays), null_encoding="encode")
            renumbered = np.split(as_numpy(encoded.indices, np.int32), np.cumsum([*map(len, arrays)]))
            codes = np.concatenate([new[part.codes] for new, part in zip(renumbered, parts, strict=False)])
            order = common_order(part.order for part in parts)
            first, declared = parts[0], any(part.declared for part in parts)
            columns.append(cls(first.name, first.table, encoded.dictionary, codes, places, order, declared))
        return columns

    def on(self, rows: NDArray[np.intp]) -> "Column":
        """The codes of some rows. What was worked out about the distinct cells is kept."""
        return Column.attached({**vars(self), "codes": self.codes[rows]}, self.table)

    def detached(self) -> dict[str, Any]:
        """What can be set aside on disk, with what was slow to work out."""
        return {**vars(self), "table": None, "spelled": self.spelled, "missing": self.missing}

    @classmethod
    def attached(cls, fields: dict[str, Any], table: Table) -> "Column":
        column = object.__new__(cls)
        vars(column).update(fields, table=table)
        return column

    @property
    def repeats(self) -> NDArray[np.float64]:
        """How many of the table's rows each row stands for."""
        return np.ones(len(self.codes)) if self.occurrences is None else self.occurrences

    @property
    def named_as_text(self) -> bool:
        return bool(self.table.as_text and self.table.as_text.intersection(self.table.matching(self.name)))

    @property
    def is_text(self) -> bool:
        """Whether the cells are known to be text, so that 1.10 is not another way to write 1.1."""
        return self.named_as_text or (self.table.typed and self.has_texts)

    @property
    def has_texts(self) -> bool:
        return self.distinct.type in (pa.string(), pa.large_string())

    @property
    def has_truths(self) -> bool:
        return bool(pa.types.is_boolean(self.distinct.type))

    @cached_property
    def texts(self) -> list[str]:
        """The distinct cells as text. A null or a NaN is blank."""
        return _texts(self.distinct)

    def text(self, cell: int) -> str:
        return _texts(self.distinct.slice(cell, 1))[0]

    @cached_property
    def missing(self) -> NDArray[np.bool_]:
        """Which distinct cells say that there is no value."""
        missing = np.isnan(self.amounts)
        if self.has_texts and np.count_nonzero(missing) > _FEW_CELLS:
            # No spelling of a blank has these digits, outside a terminal's colour codes.
            missing &= ~matches(self.distinct, r"^[^\x1b]*[1-9]")
        missing[missing] = [cells.is_missing(text) for text in self.texts_of(missing)]
        return missing

    def texts_of(self, chosen: NDArray[np.bool_]) -> list[str]:
        """The text of some distinct cells, without the cost of that of all."""
        return _texts(self.distinct.filter(mask_array(chosen)))

    @cached_property
    def spelled(self) -> Amounts:
        return read_amounts(self.distinct, self.table)

    @property
    def scale(self) -> Scale:
        return self.uncut_scale or self.spelled.scale

    @property
    def amounts(self) -> Numbers:
        """Each distinct cell's amount on the column's `scale`, or NaN."""
        return self.spelled.values

    @cached_property
    def numbers(self) -> Numbers:
        """The amounts that can be added up: numbers, money, percentages as fractions, and durations in days."""
        if not self.spelled.scale.is_temporal:
            return self.amounts
        if self.scale.measure != "duration":
            return np.full(len(self.distinct), math.nan)
        warn_of_column("durations were counted in days in {columns}", self.name)
        return self.amounts / DAY

    @cached_property
    def numerals(self) -> Numbers:
        """The amounts of the cells that are a number and nothing else. As a label, 5 is 5.0 but not $5."""
        return np.where(self.spelled.bare, self.amounts, math.nan)

    def amounts_on(self, scale: Scale, *, durations_as_stored: bool = False) -> Numbers:
        """Each distinct cell's amount on a scale that other rows have settled, or NaN."""
        if durations_as_stored and not scale.is_temporal and pa.types.is_duration(self.distinct.type):
            warn_of_column(_STORED_COUNTS, self.name, str(self.distinct.type))
            return as_floats(self.distinct.view(pa.int64()))
        found = read_amounts(self.distinct, self.table, scale)
        self._refuse_ambiguous(found)
        return found.values

    def first_place(self, cell: int) -> str:
        """Where a distinct cell first appears."""
        return self.table.place(int(self.places[np.argmax(self.codes == cell)]))

    def number_fault(self, cell: int, found: Amounts | None = None) -> DataError:
        """The error for a distinct cell that should have been a number."""
        found = found or self.spelled
        if not found.ambiguous[cell]:
            cause = "is not a number. Correct it, or leave the cell blank"
        elif found.scale.measure != "date":
            cause = (
                "could have a decimal mark or a thousands separator. Say which is the decimal mark with "
                f"{option('decimal')}"
            )
        elif found.scale.date_order:
            cause = (
                f"is not a {found.scale.date_order} date. Correct it, or state the order with "
                f"{option('date-order')}"
            )
        else:
            cause = (
                "could have the day or the month first, and the column's other dates do not settle which. "
                f"Give {option('date-order', 'day-first')} or {option('date-order', 'month-first')}"
            )
        text = cells.tidy(self.text(cell))[:60]
        return DataError(f"{self.first_place(cell)}: {text!r} in the column {self.name} {cause}")

    def check_readable(self) -> None:
        """Refuse a cell that could be either of two amounts."""
        self._refuse_ambiguous(self.spelled)

    def _refuse_ambiguous(self, found: Amounts) -> None:
        if found.ambiguous.any():
            raise self.number_fault(int(found.ambiguous.argmax()), found)

    def check_amounts(self) -> None:
        """Refuse a cell that is neither an amount nor missing."""
        for cell in np.flatnonzero(np.isnan(self.amounts) & ~self.missing).tolist():
            raise self.number_fault(cell)

    def check_numbers(self) -> None:
        """Refuse a cell that is neither a number nor missing."""
        for cell in np.flatnonzero(np.isnan(self.numbers) & ~self.missing).tolist():
            raise self.number_fault(cell)

    def counts(self) -> NDArray[np.float64]:
        """Each row's cell as a number of people. A blank is nobody."""
        for cell, (text, number) in enumerate(zip(self.texts, self.numbers, strict=True)):
            if math.isnan(number) and cells.tidy(text):
                raise self.number_fault(cell)
            if number < 0 or number % 1 > 0 or number > 2**53:
                raise DataError(
                    f"{self.first_place(cell)}: {cells.tidy(text)!r} in the column {self.name} is not a count. "
                    "Counts are whole numbers of people, not weights or shares"
                )
        return np.nan_to_num(self.numbers)[self.codes]


def _texts(array: Any) -> list[str]:
    if pa.types.is_floating(array.type):
        # Arrow prints a 32-bit float as it was typed, and Python would not.
        return ["" if text in (None, "nan") else text for text in array.cast(pa.string()).to_pylist()]
    return ["" if value is None else str(value) for value in array.to_pylist()]


def common_order(orders: Iterable[Sequence[str]]) -> tuple[str, ...]:
    """The longest of some orders, if the others agree with it."""
    distinct = sorted({tuple(order) for order in orders}, key=len)
    for order in distinct[:-1]:
        remaining = iter(distinct[-1])
        if not all(label in remaining for label in order):
            return ()
    return distinct[-1]


def column_batches(table: Table, names: Sequence[str]) -> Iterator[list[Column]]:
    """The named columns, a batch at a time, to the end of the table."""
    empty = True
    for batch in named_batches(table, names):
        empty = False
        yield [Column.of(name, table, x, batch.places) for name, x in zip(names, batch.columns, strict=True)]
    if empty:
        raise DataError(f"{table.name} has no rows below its header")


def named_batches(table: Table, names: Sequence[str]) -> Iterator[Batch]:
    """The cells of the named columns, as they are."""
    positions = table.positions(names)
    headings = [table.header[position].strip() for position in positions]
    for batch in table.batches:
        arrays, places = [batch.columns[position] for position in positions], batch.places
        if len(names) > 1 and (repeated := _repeated_headers(arrays, headings)).any():
            arrays, places = [array.filter(mask_array(~repeated)) for array in arrays], places[~repeated]
        if len(places):
            yield Batch(arrays, places)


def _repeated_headers(arrays: Sequence[Any], headings: Sequence[str]) -> NDArray[np.bool_]:
    """Files that were joined end to end repeat their header."""
    found = np.ones(len(arrays[0]), dtype=bool)
    for array, heading in zip(arrays, headings, strict=True):
        if not found.any() or array.type not in (pa.string(), pa.large_string()):
            return np.zeros_like(found)
        same = pc.is_in(pc.utf8_trim(array, "\ufeff "), text_array([heading]).cast(array.type))
        found &= as_numpy(same, np.uint8) > 0
    return found
