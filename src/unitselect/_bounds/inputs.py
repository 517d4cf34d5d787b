"""The tables that `bounds` is given, and the handling of options that its cases share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from unitselect._bounds import tuning
from unitselect._bounds.arrays import FloatArray
from unitselect._studies.design.roles import Design, Goal, Roles, treatment_and_outcome_names
from unitselect._tables.columns.bins import BinChoices, Cuts
from unitselect._tables.columns.categories import choose_default_cuts
from unitselect._tables.columns.column import Column
from unitselect._tables.columns.column_types import distinct_amounts_if_many, may_be_codes
from unitselect._tables.columns.count_column import detect_count_column
from unitselect._tables.columns.partitions import can_be_read_again
from unitselect._tables.columns.row_counting import FrequencyTable
from unitselect._tables.io import ReadOptions, Source, open_table
from unitselect._utils.errors import OptionError
from unitselect._utils.mentions import option
from unitselect._utils.names import listing
from unitselect._utils.notices import silence_warnings, warn
from unitselect.objective.arguments import ALL


@dataclass(frozen=True)
class TableInputs:
    """The tables, and how to read them.

    Attributes
    ----------
    sources
        The data, and then any observational data.
    options
        How to read their cells.
    design
        The roles of special columns, and the meaning of a blank outcome.
    bins
        How the user asked to cut columns of numbers.
    match_case
        Whether labels that differ only in case are different states.
    """

    sources: Sequence[Source]
    options: ReadOptions
    design: Design
    bins: BinChoices | None
    match_case: bool


def refuse_options(reason: str, **options: object) -> None:
    """Raise `OptionError` for the first of these options that was given. The `reason` follows its name."""
    for name, value in options.items():
        is_empty = isinstance(value, list | tuple | dict) and not value
        if value is not None and value is not False and not is_empty:
            raise OptionError(f"{option(name.replace('_', '-'))} {reason}")


def expand_column_patterns(
    inputs: TableInputs, goal: Goal, units: list[str], adjust: list[str]
) -> tuple[list[str], list[str]]:
    """Replace patterns and ``all`` by the columns that they stand for. Return the units, and the other confounders."""
    data = inputs.sources[0]
    design = inputs.design
    has_patterns = adjust == [ALL] or any("*" in name or "?" in name for name in (*units, *adjust))
    if has_patterns and can_be_read_again(data):
        named = design.structural_columns(goal)
        with silence_warnings(), open_table(data, named, inputs.options) as table:
            count = detect_count_column(table, named, design.count)[1]
            roles = Roles.from_table(table, goal, replace(design, units=units, adjust=adjust, count=count))
        units = list(roles.units)
        adjust = list(roles.confounders)
    adjust = [name for name in adjust if name not in units]
    with_a_role = [*units, *treatment_and_outcome_names(goal)]
    for name in with_a_role:
        if [*with_a_role, *adjust].count(name) > 1:
            raise OptionError(f"{name} is named twice among the units, the treatment and the outcome")
    return units, adjust


def describe_dropped(
    sample: FrequencyTable, weights: FloatArray, lacking: Sequence[str], *, like: str
) -> tuple[str, ...]:
    """State the assumption that is made of the people whom the `weights` leave out of a sample, if there are any."""
    dropped = (sample.weights - weights).sum()
    if not dropped:
        return ()
    return (
        f"In {sample.name}, {dropped:,.0f} of {sample.weights.sum():,.0f} people were dropped for a blank "
        f"{' or '.join(lacking)}. They are assumed to be like {like}.",
    )


def default_bins(columns: Sequence[Column], weights: FloatArray) -> dict[str, Cuts]:
    """Choose cut points for the columns that have many different numbers.

    Whole numbers may be codes, such as those of shops, which bins would mix. Those are left uncut, with a warning.
    """
    amounts = []
    code_counts = {}
    for column in columns:
        numbers = distinct_amounts_if_many(column)
        if len(numbers) == 0:
            continue
        if may_be_codes(column, numbers):
            code_counts[column.name] = len(numbers)
        else:
            amounts.append(column)
    if code_counts:
        name, *others = code_counts
        message = (
            f"each of the {code_counts[name]:,} numbers in {name} makes its own segment. If they are amounts, "
            f"{option('bins', {name: tuning.SUGGESTED_COARSE_BINS})} gives fewer segments and surer answers"
        )
        if others:
            message += f". The same goes for {listing(others)}"
        warn(message)
    return choose_default_cuts(amounts, weights)
