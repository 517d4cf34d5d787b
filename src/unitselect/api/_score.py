"""`score`: the objective's value for each row of a table."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from unitselect._solve.scoring import RowScorer
from unitselect._tables.io import ReadOptions, Source
from unitselect._tables.io.adding_columns import NewColumn, add_columns
from unitselect._tables.io.writing import table_suffix
from unitselect._utils.arguments import checked
from unitselect._utils.files import PathLike
from unitselect._utils.limits import Limits, ProgressCallback
from unitselect._utils.notices import warn
from unitselect.api._support.notices import check_every_unit_options
from unitselect.formats import ModelSource, as_model
from unitselect.model.assumptions import cautions
from unitselect.objective import Objective, as_objective, unit_names
from unitselect.objective.profit import Profit
from unitselect.objective.scope import QuestionScope


@checked(writes={"output": table_suffix}, may_replace="rows")
def score(
    model: ModelSource,
    rows: Source,
    objective: Objective | Profit | str,
    units: str | Iterable[str],
    *,
    output: PathLike | None = None,
    column: str = "value",
    coupling: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    as_text: str | Iterable[str] | None = None,
    date_order: str | None = None,
    latest_year: int | None = None,
    engine: str = "auto",
    threads: int | None = None,
    time_limit: float | None = None,
    memory_limit: int | str | None = None,
    scheduler: object = None,
    progress: ProgressCallback | None = None,
) -> Any:
    """Add a column to a table, with the objective's value for each row.

    Each row is read as a unit, from the columns that are named for the `units` variables. A blank cell is summed out,
    so that its row gets the value given the other cells. A row that is impossible in the model, or has a state that
    the model lacks, gets no value.

    Parameters
    ----------
    model : Model, path or network
        A causal model, the path of a model file, or a Bayesian network of pgmpy or pyAgrum.
    rows : path or data frame
        The table, with a column for each unit variable. Its other columns are kept as they are.
    objective : Objective, Profit or str
        What a unit is worth: the result of `benefit` or `profit`, or text such as
        ``"P(Y[X=1]=1) - P(Y[X=0]=1)"``.
    units : str or list of str
        The variables that can be seen and chosen by, as a list or as text with commas. ``"all"`` stands for every
        variable that the treatment does not affect.
    output : path, optional
        A file to which the rows are streamed, in bounded memory. It may be the file that they come from, which then
        keeps its form and all else that it holds.
    column : str, default "value"
        The name of the new column.
    coupling : {"monotone", "independent"}, optional
        How a variable with a noisy table behaves across worlds. It is required if the answer depends on it and the
        model does not state one.
    encoding : str, optional
        The encoding of a text file. By default it is detected.
    decimal : {".", ","}, optional
        The decimal mark of numbers that are written as text. By default it is inferred.
    sheet : str, optional
        The name of the sheet to read from a workbook.
    as_text : str or list of str, optional
        Columns whose cells are labels, even if they look like numbers or dates.
    date_order : {"day-first", "month-first", "year-first"}, optional
        How to read a date such as 01/02/03.
    latest_year : int, optional
        The latest year that a two-digit year can mean.
    engine : str, default "auto"
        An engine, as for `select`. Rows are always valued by a circuit, so any but ``"auto"`` and ``"circuit"`` only
        draws a warning.
    threads : int, optional
        A number of threads, as for `select`. Rows are valued on one, so more only draw a warning.
    time_limit : float, optional
        The most seconds to spend.
    memory_limit : int or str, optional
        The most memory to use, in bytes or as text such as ``"2GB"``.
    scheduler : str or distributed.Client, optional
        A Dask cluster, as for `select`. Rows are valued on this machine, so it only draws a warning.
    progress : callable, optional
        A function that is called with a `Progress` from time to time.

    Returns
    -------
    data frame or summary
        The rows with the new column: a frame of the same library, or of pandas if they came from a file. With `output`
        it is a summary, with the counts ``rows``, ``positive`` (those above zero) and ``empty`` (those with no
        value), and the ``assumptions``.

    Raises
    ------
    FormatError
        If a file cannot be read or written.
    ModelError
        If the model is not valid, or has no variable or state of a given name.
    ObjectiveError
        If the objective is malformed.
    CouplingError
        If the answer depends on a coupling, and none is stated.
    DataError
        If the table lacks a unit variable's column, or cannot be used.
    OptionError
        If an option has a value that makes no sense.
    LimitError
        If a limit is reached before every row has a value.

    See Also
    --------
    policy : Turn the values into rules.
    apply : Give each row the action of a saved policy.

    Examples
    --------
    >>> import pandas as pd
    >>> import unitselect as us
    >>> goal = us.benefit(("Ad", "yes"), outcome=("Buy", "yes"), payoffs=(45, -15, -10, -60))
    >>> customers = pd.DataFrame({"History": ["lapsed", "loyal", "new"], "Age": ["young", "older", None]})
    >>> scored = us.score("examples/advertising.toml", customers, goal, ["History", "Age"])
    >>> [round(float(value), 2) for value in scored["value"]]
    [0.26, -14.85, -2.92]
    """
    options = ReadOptions(encoding, decimal, sheet, as_text, date_order, latest_year)
    limits = Limits.starting_now(threads, time_limit, memory_limit, progress)
    check_every_unit_options(engine, threads, scheduler)
    causal_model = as_model(model)
    resolved = as_objective(objective).resolve(causal_model)
    names = unit_names(causal_model, units, resolved)
    scope = QuestionScope(causal_model, [resolved], names)
    scope.check_identified()

    scorer = RowScorer(causal_model, resolved, names, coupling, limits)
    frame = add_columns(rows, names, options, [NewColumn(column, float)], scorer.score_batches, output)
    summary = scorer.summary()
    summary = replace(summary, assumptions=(*summary.assumptions, *scope.warn_of_timing(), *scope.cautions()))
    if sentences := cautions(summary.assumptions):
        warn("\n  ".join(sentences))
    return frame if output is None else summary
