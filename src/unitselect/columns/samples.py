"""People in a table: a row for each, or a row for each kind with a count. Only the distinct rows are kept."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unitselect.columns.bins import Cuts
from unitselect.columns.categories import DEFAULT_BINS, chosen_cuts, too_few_numbers
from unitselect.columns.distinct_cells import Column, column_batches
from unitselect.columns.distinct_rows import Gatherer, Rows
from unitselect.columns.early_cuts import cut, some_numbers, streamed_cuts
from unitselect.columns.head_counts import with_head_count
from unitselect.columns.kinds import (
    MOST_UNCUT_NUMBERS,
    NA_KEPT,
    are_codes,
    blanks,
    many_numbers,
    may_be_codes,
    outnumber,
    without_strays,
)
from unitselect.columns.scales import Numbers
from unitselect.errors import DataError, OptionError
from unitselect.mentions import option
from unitselect.notices import warn, warn_of_column
from unitselect.tables import ReadOptions, Source, Table, open_table
from unitselect.tables.arrays import text_array
from unitselect.tables.spool import Spool
from unitselect.tables.table import matching_columns

_MOST_ROWS_HELD_UNCUT = 1 << 16


@dataclass(frozen=True)
class Sample:
    """`weights` are the number of people that each distinct row stands for."""

    name: str
    columns: dict[str, Column]
    weights: NDArray[np.float64]

    def weights_without(self, lacking: NDArray[np.bool_], what: str) -> NDArray[np.float64]:
        """The weights once the rows that lack something are dropped, with a warning that counts them."""
        weights = np.where(lacking, 0.0, self.weights)
        if not weights.any():
            raise DataError(f"{self.name} has no usable rows: all lack a value of {what}")
        if lacking.any():
            column = next(iter(self.columns.values()))
            rows, people = column.repeats, int(self.weights[lacking].sum())
            counted = "" if np.array_equal(self.weights, rows) else f" ({people} people)"
            warn(
                f"dropped {int(rows[lacking].sum())} of {int(rows.sum())} rows{counted} that lack a value of "
                f"{what}, first at {column.table.place(int(column.places[lacking.argmax()]))}"
            )
        return weights

    def complete_weights(self) -> NDArray[np.float64]:
        """The weights once the rows that lack any column are dropped."""
        lacking, counts = np.zeros(len(self.weights), dtype=bool), []
        for name, column in self.columns.items():
            blank = blanks(column)
            if np.any(column.missing & ~blank):
                warn_of_column(NA_KEPT, name)
            if (rows := blank[column.codes]).any():
                lacking |= rows
                counts.append(f"{name} ({int(column.repeats[rows].sum())})")
        return self.weights_without(lacking, " or ".join(counts))


@dataclass(frozen=True)
class Cutting:
    """How the caller will cut the columns, so that a large table's can be cut as it is read.

    A column that is not in `bins` is cut if it has many numbers, which may all be whole only with `whole_too`. Bins
    are filled by the rows that have the `needed` columns, in this table or else in the sample that it is `like`.
    """

    bins: Mapping[str, int | Cuts]
    needed: Sequence[str] = ()
    like: Sample | None = None
    whole_too: bool = False
    blanks: Mapping[str, str] = field(default_factory=dict)
    """What a blank means in some columns."""

    def choice(self, column: Column, many: Numbers) -> int | Cuts:
        by_default = len(many) and (self.whole_too or not may_be_codes(column, many))
        return self.bins.get(column.name, DEFAULT_BINS if by_default else 0)

    def weights(self, columns: Sequence[Column], weights: Numbers) -> Numbers:
        for column in columns:
            if column.name in self.needed:
                weights = np.where(column.missing[column.codes], 0.0, weights)
        return weights


def read_sample(
    source: Source,
    names: Sequence[str],
    options: ReadOptions,
    count: str | None,
    *,
    rows_too: bool = False,
    cutting: Cutting | None = None,
) -> Sample:
    """The named columns. With `rows_too`, a table that lacks the column `count` has a row for each person."""
    with open_table(source, names, options) as table:
        if count is not None and rows_too and not matching_columns(table.header, count):
            count = None
        table, count = with_head_count(table, names, count)
        rows = _gathered(_counted(table, names, count, cutting), cutting, lambda part: part.totals[1])
    if not (weights := rows.totals[1]).any():
        raise DataError(f"every count in the column {count} of {table.name} is zero or blank")
    return Sample(table.name, {x.name: x for x in _finished(rows, cutting)}, weights)


def _counted(
    table: Table, names: Sequence[str], count: str | None, cutting: Cutting | None
) -> Iterator[Rows]:
    blanks = cutting.blanks if cutting else {}
    for columns in column_batches(table, [*names, *([count] if count else [])]):
        ones = np.ones(len(columns[0].codes))
        people = columns.pop().counts() if count else ones
        yield Rows(
            [_filled(x, blanks[x.name]) if x.name in blanks else x for x in columns], np.array([ones, people])
        )


def _filled(column: Column, text: str) -> Column:
    texts = [text if blank else own for own, blank in zip(column.texts, column.missing, strict=True)]
    return replace(column, distinct=text_array(texts))


def read_summary(
    source: Source,
    names: Sequence[str],
    options: ReadOptions,
    count: str | None,
    successes: str,
    outcome: tuple[str, object],
    *,
    cutting: Cutting | None = None,
) -> Sample:
    """A table with the `count` of people and their `successes` in each row, as two rows with an `outcome` each."""
    if count is None:
        raise OptionError(
            f"{option('successes')} needs {option('count')}, the column with the number of people in each row"
        )

    def batches() -> Iterator[Rows]:
        for *columns, everyone, winners in column_batches(table, [*names, count, successes]):
            people, hits = everyone.counts(), winners.counts()
            if np.any(hits > people):
                place = table.place(int(everyone.places[np.argmax(hits > people)]))
                raise DataError(f"{place}: {successes} is more than {count}")
            yield Rows(columns, np.array([np.ones(len(people)), people, hits]))

    with open_table(source, [*names, count, successes], options) as table:
        rows = _gathered(batches(), cutting, lambda part: part.totals[1])
    lines, people, hits = rows.totals
    places, once = np.tile(rows.columns[0].places, 2), np.concatenate([lines, 0 * lines])
    doubled = {
        x.name: replace(x, codes=np.tile(x.codes, 2), places=places, occurrences=once)
        for x in _finished(rows, cutting)
    }
    name, success = outcome
    outcomes = text_array([str(success), f"not {success}"])
    doubled[name] = Column(name, table, outcomes, np.repeat(np.array([0, 1], np.int32), len(rows)), places)
    return Sample(table.name, doubled, np.concatenate([hits, people - hits]))


def _finished(rows: Rows, cutting: Cutting | None) -> list[Column]:
    """The columns with their occurrences, and with no stray words unless each value is to be a state."""
    columns = [replace(x, occurrences=rows.totals[0]) for x in rows.columns]
    return [without_strays(x) if cutting and cutting.bins.get(x.name) != 0 else x for x in columns]


def _gathered(batches: Iterator[Rows], cutting: Cutting | None, people: Callable[[Rows], Numbers]) -> Rows:
    gatherer, waiting = Gatherer(), 0
    with Spool() as spool:
        for rows in batches:
            gatherer.add(rows)
            if cutting and gatherer.kinds > _MOST_ROWS_HELD_UNCUT and _may_shrink(rows, cutting):
                waiting += _set_aside(gatherer.take(), spool)
        if not (cutting and waiting):
            return gatherer.take()
        if gatherer:
            waiting += _set_aside(gatherer.take(), spool)
        parts = partial(_read_back, spool, rows.columns[0].table)
        plans = [_plan(parts, i, x.name, waiting, cutting, people) for i, x in enumerate(rows.columns)]
        for rows in parts():
            columns = [
                cut(x, plan["cuts"]) if plan else x for x, plan in zip(rows.columns, plans, strict=True)
            ]
            gatherer.add(Rows(columns, rows.totals))
    rows = gatherer.take()
    return Rows([replace(x, **plan) for x, plan in zip(rows.columns, plans, strict=True)], rows.totals)


def _may_shrink(rows: Rows, cutting: Cutting) -> bool:
    return any(cutting.choice(column, many_numbers(column)) for column in rows.columns)


def _set_aside(rows: Rows, spool: Spool) -> int:
    spool.add(([column.detached() for column in rows.columns], rows.totals))
    return len(rows)


def _read_back(spool: Spool, table: Table) -> Iterator[Rows]:
    for columns, totals in spool:
        yield Rows([Column.attached(column, table) for column in columns], totals)


def _plan(
    parts: Callable[[], Iterator[Rows]],
    position: int,
    name: str,
    size: int,
    cutting: Cutting,
    people: Callable[[Rows], Numbers],
) -> dict[str, Any]:
    """The fields that a column has once it is cut, or none if it is not to be."""
    first = next(parts()).columns[position]
    if cutting.bins.get(name, 0 if first.named_as_text or first.declared else None) == 0:
        return {}
    numbers, words = some_numbers(rows.columns[position] for rows in parts())
    many = numbers if outnumber(len(numbers), words) and len(numbers) > MOST_UNCUT_NUMBERS else numbers[:0]
    # The first rows may all be blank.
    telling = next((x for rows in parts() if (x := rows.columns[position]).spelled.found), first)
    many = many[:0] if are_codes(telling) else many
    choice = cutting.choice(telling, many)
    if cutting.like and (model := cutting.like.columns.get(name)):
        choice = cutting.choice(model, many := many_numbers(model))
        if choice and isinstance(choice, int):
            weights = cutting.weights(list(cutting.like.columns.values()), cutting.like.weights)
            choice = chosen_cuts(model, weights, choice)
    for rows in parts() if choice and not outnumber(len(numbers), words) else ():
        rows.columns[position].check_amounts()

    def amounts() -> Iterator[tuple[Numbers, Numbers]]:
        for rows in parts():
            column, weights = rows.columns[position], cutting.weights(rows.columns, people(rows))
            column.check_readable()
            found = column.amounts[column.codes]
            used = (weights > 0) & ~np.isnan(found)
            yield found[used], weights[used]

    if (
        choice
        and isinstance(choice, int)
        and not (choice := streamed_cuts(amounts, size, choice, telling.scale))
    ):
        raise too_few_numbers(name)
    return {"cuts": choice, "uncut": many, "uncut_scale": telling.scale} if choice else {}
