"""Reading a table as a frequency table: each distinct row once, with the number of people that it stands for.

`bounds` and `fit` need only counts, so their memory depends on the distinct rows and not on all the rows. The source
may have a row for each person, or may be a summary with a column of counts.

A continuous column makes almost every row distinct. So once there are many distinct rows, and the caller will bin some
column, the rows are spooled to disk. The cuts are found there, by `streaming_bins`, and the rows are counted with
their amounts binned. The result is the same as if they had been binned in memory.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unitselect._tables import tuning
from unitselect._tables.columns.bins import Cuts
from unitselect._tables.columns.categories import check_cuttable, column_quantile_cuts, too_few_values_error
from unitselect._tables.columns.column import Column
from unitselect._tables.columns.column_types import (
    blank_out_strays,
    distinct_amounts_if_many,
    may_be_codes,
    missing_unless_label,
)
from unitselect._tables.columns.count_column import detect_count_column
from unitselect._tables.columns.dictionary_column import DictionaryColumn, encode_batch, select_columns
from unitselect._tables.columns.distinct_rows import CountedRows, DistinctRowCounter
from unitselect._tables.columns.scales import Numbers
from unitselect._tables.columns.schema import BottomKSketch, Field
from unitselect._tables.columns.streaming_bins import collapse_to_bins, streaming_quantile_cuts
from unitselect._tables.io import ReadOptions, Source, Table, cells, open_table
from unitselect._tables.io.arrays import text_array
from unitselect._tables.io.spool import Spool
from unitselect._tables.io.table import metadata_only
from unitselect._utils.errors import DataError, OptionError
from unitselect._utils.mentions import option
from unitselect._utils.notices import warn, warn_of_column

_NA_KEPT_WARNING = "NA was kept as a state of {columns}. If it means a gap, leave those cells blank"


@dataclass(frozen=True)
class FrequencyTable:
    """The distinct rows of a table, with their frequencies.

    Attributes
    ----------
    name
        What messages call the table.
    columns
        The columns that were asked for, by name.
    weights
        The number of people that each distinct row stands for.
    binned_moments
        What `amount_moments` gives for each column that was binned while it was read, if the plan kept that.
    """

    name: str
    columns: dict[str, Column]
    weights: NDArray[np.float64]
    binned_moments: Mapping[str, Numbers] = field(default_factory=dict)

    def amount_moments(self, name: str) -> tuple[Numbers, Numbers]:
        """Return the mean and the variance of a column's numbers, among the people of each distinct row.

        Where there is no number, as for a date or a duration, they are NaN and 0. A table that may have been binned
        must come from `read_frequency_table`, with a plan that `keeps_moments`.
        """
        column = self.columns[name]
        means, variances = self.binned_moments[name] if column.cuts else _unbinned_moments(column)
        return means, np.where(np.isnan(means), 0.0, variances)

    def weights_without(self, dropped: NDArray[np.bool_], lacking: str) -> NDArray[np.float64]:
        """Return the weights with zeros for the `dropped` rows, and warn of those. `lacking` names what they lack."""
        weights = np.where(dropped, 0.0, self.weights)
        if not weights.any():
            raise DataError(f"{self.name} has no usable rows: all lack a value of {lacking}")
        if dropped.any():
            column = next(iter(self.columns.values()))
            row_counts = column.source_row_counts
            has_one_person_per_row = np.array_equal(self.weights, row_counts)
            people = "" if has_one_person_per_row else f" ({int(self.weights[dropped].sum())} people)"
            first_place = column.row_place(dropped.argmax())
            warn(
                f"dropped {int(row_counts[dropped].sum())} of {int(row_counts.sum())} rows{people} that lack a value "
                f"of {lacking}, first at {first_place}"
            )
        return weights

    def missing_rows(self, name: str) -> NDArray[np.bool_]:
        """Mark the rows that lack a value of a column, and warn if NA is kept as a label there."""
        column = self.columns[name]
        missing_values = missing_unless_label(column)
        if np.any(column.missing & ~missing_values):
            warn_of_column(_NA_KEPT_WARNING, name)
        return missing_values[column.codes]

    def complete_case_weights(self) -> NDArray[np.float64]:
        """Return the weights of the complete cases, with zeros for the rows that have a missing value."""
        is_incomplete = np.zeros(len(self.weights), dtype=bool)
        descriptions = []
        for name, column in self.columns.items():
            missing_rows = self.missing_rows(name)
            if missing_rows.any():
                is_incomplete |= missing_rows
                descriptions.append(f"{name} ({int(column.source_row_counts[missing_rows].sum())})")
        return self.weights_without(is_incomplete, " or ".join(descriptions))


@dataclass(frozen=True)
class BinningPlan:
    """How the caller will bin the columns, so that those of a large table can be binned while it is read.

    Attributes
    ----------
    bins
        For some columns, a number of bins, the cuts, or 0 to keep every value. Any other column gets the default bins
        if it has many distinct amounts.
    needed
        Rows that have a missing value in one of these columns do not count towards the quantiles.
    reference
        A table that was read earlier. The columns that it has take their quantiles from it, so that the bins agree.
    bin_integers
        Whether a column of many plain integers is binned by default. Otherwise they are kept, as they may be codes.
    blanks
        For some columns, the text with which to fill the missing values.
    keeps_moments
        Whether the mean and the variance of the amounts that are binned are kept, for `FrequencyTable.amount_moments`.
    """

    bins: Mapping[str, int | Cuts]
    needed: Sequence[str] = ()
    reference: FrequencyTable | None = None
    bin_integers: bool = False
    blanks: Mapping[str, str] = field(default_factory=dict)
    keeps_moments: bool = False

    def bins_for(self, column: Column) -> int | Cuts:
        """Return the number of bins or the cuts for a column, or 0 if it keeps its values."""
        if column.name in self.bins:
            return self.bins[column.name]
        amounts = distinct_amounts_if_many(column)
        if len(amounts) and (self.bin_integers or not may_be_codes(column, amounts)):
            return tuning.DEFAULT_BINS
        return 0

    def may_merge_rows(self, columns: Sequence[DictionaryColumn]) -> bool:
        """Tell whether one of these columns might be binned, as far as that can be known before they are parsed."""
        return any(
            self.bins.get(column.name, len(column.distinct) > tuning.MAX_UNBINNED_VALUES)
            for column in columns
        )

    def quantile_weights(self, columns: Iterable[Column], weights: Numbers) -> Numbers:
        """Return the rows' weights, with zeros for those that lack one of the `needed` columns."""
        for column in columns:
            if column.name in self.needed:
                weights = np.where(column.missing[column.codes], 0.0, weights)
        return weights


class _ParsedRows(NamedTuple):
    """Some distinct rows, parsed with the schema.

    The rows of `totals` count the source's rows, the people and, if there is a column for them, the successes. The
    `moments` are as in `CountedRows`.
    """

    columns: list[Column]
    totals: Numbers
    moments: Mapping[str, Numbers] = {}

    @property
    def people(self) -> Numbers:
        people: Numbers = self.totals[1]
        return people


def read_frequency_table(
    source: Source,
    names: Sequence[str],
    options: ReadOptions,
    count: str | None,
    *,
    count_is_optional: bool = False,
    binning: BinningPlan | None = None,
) -> FrequencyTable:
    """Read some columns of a table as a frequency table.

    Parameters
    ----------
    source, names, options
        The table, the columns to read, and how to read them.
    count
        The column with the number of people in each row. If it is None, such a column may still be detected.
    count_is_optional
        Whether a table that lacks the column `count` is read as if none had been named. Otherwise it is an error.
    binning
        How the caller will bin the columns.
    """
    with open_table(source, names, options) as table:
        if count is not None and count_is_optional and not table.matching(count):
            count = None
        table, count = detect_count_column(table, names, count)
        rows = _count_rows(table, names, [count] if count else [], binning)
    if not rows.people.any():
        raise DataError(f"every count in the column {count} of {table.name} is zero or blank")
    columns = {column.name: column for column in rows.columns}
    return FrequencyTable(table.name, columns, rows.people, rows.moments)


def read_success_counts(
    source: Source,
    names: Sequence[str],
    options: ReadOptions,
    count: str | None,
    successes: str,
    outcome: tuple[str, object],
    *,
    binning: BinningPlan | None = None,
) -> FrequencyTable:
    """Read a table that has a `count` of people and a count of their `successes` in each row.

    Each distinct row becomes two, one for its successes and one for its failures. They differ in a new column, for
    which `outcome` gives the name and the state that is a success. The rest is as for `read_frequency_table`.
    """
    if count is None:
        raise OptionError(
            f"{option('successes')} needs {option('count')}, the column with the number of people in each row"
        )
    with open_table(source, [*names, count, successes], options) as table:
        rows = _count_rows(table, names, [count, successes], binning)
    source_rows, people, success_counts = rows.totals
    places = np.tile(rows.columns[0].places, 2)
    # Messages count each row of the source once, so it is credited to the first of its two rows.
    occurrences = np.concatenate([source_rows, np.zeros_like(source_rows)])
    columns = {
        column.name: replace(column, codes=np.tile(column.codes, 2), places=places, occurrences=occurrences)
        for column in rows.columns
    }
    outcome_name, success = outcome
    outcome_labels = text_array([str(success), f"not {success}"])
    outcome_codes = np.repeat(np.array([0, 1], np.int32), len(source_rows))
    raw_outcome = DictionaryColumn(outcome_name, table, outcome_labels, outcome_codes, places)
    columns[outcome_name] = Column.with_own_field(raw_outcome)
    return FrequencyTable(table.name, columns, np.concatenate([success_counts, people - success_counts]))


def _count_rows(
    table: Table, names: Sequence[str], count_names: Sequence[str], binning: BinningPlan | None
) -> _ParsedRows:
    """Count the distinct rows of the named columns. `count_names` are any columns of people and of their successes."""
    all_names = [*names, *count_names]
    counter = DistinctRowCounter()
    sketches = [BottomKSketch(name, table) for name in all_names]
    with Spool() as spool:
        for rows in _read_batches(table, all_names, fill_values=binning.blanks if binning else {}):
            counter.add(rows)
            is_large = counter.distinct_count > tuning.MAX_UNBINNED_ROWS
            if binning and is_large and binning.may_merge_rows(rows.columns):
                _spool_rows(counter.take(), table, sketches, spool)

        if binning is None or not len(spool):
            rows = counter.take()
            schema = [Field.of(column.distinct, table) for column in rows.columns]
            return _merge_parts([_parse_rows(rows, schema, len(count_names))], binning)

        if counter:
            _spool_rows(counter.take(), table, sketches, spool)
        schema = [Field.of(sketch.sample(), table) for sketch in sketches]
        parts = (_parse_rows(rows, schema, len(count_names)) for rows in spool)
        return _merge_parts(_bin_parts(parts, binning), binning)


def _read_batches(
    table: Table, names: Sequence[str], fill_values: Mapping[str, str]
) -> Iterator[CountedRows]:
    """Yield the named columns of each batch, with a count of one for each row. A table with no rows is an error."""
    has_rows = False
    for batch in select_columns(table, names):
        has_rows = True
        columns = [
            _fill_missing(column, fill_values[column.name]) if column.name in fill_values else column
            for column in encode_batch(table, names, batch)
        ]
        yield CountedRows(columns, np.ones((1, len(batch.places))))
    if not has_rows:
        raise DataError(f"{table.name} has no rows below its header")


def _fill_missing(column: DictionaryColumn, fill_value: str) -> DictionaryColumn:
    texts = [fill_value if cells.is_missing(text) else text for text in column.texts]
    return replace(column, distinct=text_array(texts))


def _spool_rows(rows: CountedRows, table: Table, sketches: Sequence[BottomKSketch], spool: Spool) -> None:
    """Move some rows to disk, and add their values to the sketches from which the schema will be inferred."""
    for sketch, column in zip(sketches, rows.columns, strict=True):
        sketch.add(column.distinct)
    columns = [replace(column, table=metadata_only(table)) for column in rows.columns]
    spool.add(CountedRows(columns, rows.totals))


def _parse_rows(rows: CountedRows, schema: Sequence[Field], count_column_count: int) -> _ParsedRows:
    """Give the columns their fields, and turn the last `count_column_count` of them into totals."""
    columns = [
        Column.with_field(raw, column_field) for raw, column_field in zip(rows.columns, schema, strict=True)
    ]
    source_rows = rows.totals[0]
    if not count_column_count:
        return _ParsedRows(columns, np.array([source_rows, source_rows]))
    count_columns = columns[-count_column_count:]
    totals = [source_rows * column.counts() for column in count_columns]
    has_excess_successes = totals[-1] > totals[0]
    if has_excess_successes.any():
        people, successes = count_columns
        place = people.row_place(has_excess_successes.argmax())
        raise DataError(f"{place}: {successes.name} is more than {people.name}")
    return _ParsedRows(columns[:-count_column_count], np.array([source_rows, *totals]))


def _merge_parts(parts: Iterable[_ParsedRows], binning: BinningPlan | None) -> _ParsedRows:
    """Merge the equal rows of some parts. With `binning`, strays become blanks, except where every value is kept."""
    counter = DistinctRowCounter()
    for part in parts:
        counter.add(CountedRows(part.columns, part.totals, part.moments))
    rows = counter.take()
    columns = []
    # Every part has the same fields and cuts, so they are taken from the last.
    for raw, template in zip(rows.columns, part.columns, strict=True):
        column = replace(
            Column.with_field(raw, template.field), cuts=template.cuts, occurrences=rows.totals[0]
        )
        if binning and binning.bins.get(column.name) != 0:
            column = blank_out_strays(column)
        columns.append(column)
    return _ParsedRows(columns, rows.totals, rows.moments)


def _bin_parts(parts: Iterable[_ParsedRows], binning: BinningPlan) -> Iterator[_ParsedRows]:
    """Yield the parts with their amounts binned.

    They are parsed once and spooled with their parsed amounts, since finding the cuts takes several passes.
    """
    row_count = 0
    with Spool() as spool:
        for part in parts:
            row_count += len(part.people)
            spool.add(([column.attributes_for_spool() for column in part.columns], part.totals))
        templates = part.columns

        def read_parts() -> Iterator[_ParsedRows]:
            for saved_columns, totals in spool:
                columns = [
                    Column.from_attributes({**attributes, "field": template.field})
                    for attributes, template in zip(saved_columns, templates, strict=True)
                ]
                yield _ParsedRows(columns, totals)

        cuts_by_column = [
            _cuts_for_spooled_column(template, position, read_parts, row_count, binning)
            for position, template in enumerate(templates)
        ]
        for part in read_parts():
            binned_columns = [
                collapse_to_bins(column, cuts) if cuts else column
                for column, cuts in zip(part.columns, cuts_by_column, strict=True)
            ]
            moments = {
                column.name: _unbinned_moments(column)
                for column, cuts in zip(part.columns, cuts_by_column, strict=True)
                if cuts and binning.keeps_moments
            }
            yield _ParsedRows(binned_columns, part.totals, moments)


def _unbinned_moments(column: Column) -> Numbers:
    """Give each row its own number as a mean, above a variance of 0."""
    # The `numbers` of durations come with a warning, which a caller that only bins them must not get.
    numbers = np.full(len(column.distinct), np.nan) if column.scale.is_temporal else column.numbers
    return np.array([numbers[column.codes], np.zeros(len(column.codes))])


def _cuts_for_spooled_column(
    column: Column,
    position: int,
    read_parts: Callable[[], Iterator[_ParsedRows]],
    row_count: int,
    binning: BinningPlan,
) -> Cuts:
    """Choose the cuts for the column at a `position` in the spooled parts, or none if it keeps its values.

    `column` is any one part of it, and `row_count` is the number of rows in all the parts.
    """
    reference = binning.reference
    reference_column = reference.columns.get(column.name) if reference else None
    bins = binning.bins_for(column if reference_column is None else reference_column)
    if not isinstance(bins, int):
        return bins
    if bins == 0:
        return ()
    if reference and reference_column is not None:
        weights = binning.quantile_weights(reference.columns.values(), reference.weights)
        return column_quantile_cuts(reference_column, weights, bins)

    def read_weighted_amounts() -> Iterator[tuple[Numbers, Numbers]]:
        for part in read_parts():
            weights = binning.quantile_weights(part.columns, part.people)
            piece = part.columns[position]
            amounts = piece.amounts[piece.codes]
            is_used = (weights > 0) & ~np.isnan(amounts)
            yield amounts[is_used], weights[is_used]

    if cuts := streaming_quantile_cuts(read_weighted_amounts, row_count, bins, column.scale):
        return cuts
    # A value that is not a number is the more helpful thing to report, if there is one.
    for part in read_parts():
        check_cuttable(part.columns[position])
    raise too_few_values_error(column.name)
