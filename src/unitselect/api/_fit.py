"""The function `fit`, which estimates a causal model from a graph and data."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral

from unitselect._studies.fitting import tuning
from unitselect._studies.fitting.cases import StateOptions, discretise
from unitselect._studies.fitting.estimation import FitOptions, estimate_model
from unitselect._tables.columns.bins import BinChoices, Cuts, checked_bins, variable_cuts
from unitselect._tables.columns.categories import checked_orders
from unitselect._tables.columns.row_counting import BinningPlan, read_frequency_table
from unitselect._tables.io import ReadOptions, Source
from unitselect._utils.arguments import checked
from unitselect._utils.errors import OptionError
from unitselect._utils.files import PathLike
from unitselect._utils.limits import ProgressCallback
from unitselect._utils.mentions import option
from unitselect._utils.names import listing
from unitselect.formats import ModelSource, as_model
from unitselect.formats._write import writable_format, write
from unitselect.formats.causal_graph import DirectedGraph, GraphSource, read_graph
from unitselect.model import Model
from unitselect.objective import parse_names


@checked(writes={"output": writable_format})
def fit(
    data: Source,
    graph: GraphSource,
    *,
    states: Mapping[str, int] | None = None,
    prior: ModelSource | None = None,
    prior_weight: float | None = None,
    compact: str | Iterable[str] | None = None,
    smoothing: float = 1.0,
    seed: int = 0,
    bins: BinChoices | None = None,
    order: Mapping[str, Iterable[object]] | None = None,
    coupling: str | None = None,
    count: str | None = None,
    match_case: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    as_text: str | Iterable[str] | None = None,
    date_order: str | None = None,
    latest_year: int | None = None,
    output: PathLike | None = None,
    progress: ProgressCallback | None = None,
) -> Model:
    """Estimate a causal model from a graph and a table of data.

    Each variable of the graph is a column of the data, unless it is marked as latent. Every row counts, and its blanks
    are taken to be missing at random. This assumes that the graph is right, and shows every common cause.

    The model is then checked against the data, and a warning names any part of it that fails. A question that uses
    that part gets a caution. One whose treatment a latent variable confounds is refused.

    Parameters
    ----------
    data : path or data frame
        The path of a file or of a folder of Parquet files, or a pandas, Polars, Arrow or Dask frame.
    graph : str, path or iterable of (str, str)
        Arrows such as ``"A->Y, X->Y"``, the path of a file of arrows, dagitty or DOT, or (cause, effect) pairs.
        ``U [latent]`` marks a variable that has no column.
    states : dict of {str: int}, optional
        The number of states of a latent variable. By default it has those of the prior model, or else two.
    prior : Model, path or network, optional
        An expert's model, whose graph may differ. It needs `prior_weight`.
    prior_weight : float, optional
        The number of imaginary people from that model who are added to the data.
    compact : str or list of str, optional
        Variables that get a regularised logistic regression on their causes in place of a full table. One whose table
        would be too large gets that anyway.
    smoothing : float, default 1.0
        The number of imaginary people who are added to each row of a table. Their states are spread as the variable's
        are in the whole sample. With 0, the tables are plain frequencies.
    seed : int, default 0
        The seed of the imputations, and of the draws behind the model's credible intervals.
    bins : dict of {str: int or list of float}, optional
        For a column of numbers, a number of equally filled bins, or the cut points. With 0, every value is a state. By
        default, a column with more than 20 different numbers is cut into 4 bins, with a warning.
    order : dict of {str: list}, optional
        A variable's states, from low to high. The monotone coupling depends on this order.
    coupling : {"monotone", "independent"}, optional
        How a variable with a noisy table behaves across worlds. It is stored in the model, so that later questions
        need not state it.
    count : str, optional
        The column with the number of people in each row, if the table is a summary.
    match_case : bool, default False
        Whether labels that differ only in their case are different states.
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
    output : path, optional
        Where to write the model, in the format that its suffix names.
    progress : callable, optional
        A function that is called with a `Progress` from time to time.

    Returns
    -------
    Model
        The fitted model. It keeps the posterior of its tables, so that answers on it have credible intervals.

    Raises
    ------
    ModelError
        If the graph is malformed, or has a cycle, a bidirected edge or an undirected edge.
    DataError
        If the data cannot be read, lack a column of the graph or do not suit the prior model, or if the tables would be
        too large.
    FormatError
        If the file of the graph cannot be read, or the model cannot be written in the format of `output`.
    OptionError
        If an option has a value that is not allowed, such as `bins` for a column that is not in the graph.

    See Also
    --------
    target : Learn whom to treat from a trial, with no graph.
    bounds : Bound an objective under a graph that has hidden confounding.
    simulate : Draw rows from a model.

    Notes
    -----
    The probability of the state x, given the configuration u of the variable's parents, is::

        P(x | u) = (n(x, u) + smoothing * P(x)) / (n(u) + smoothing)

    Here n counts people, and P(x) is the overall frequency of x. This is the posterior mean under a Dirichlet prior
    that is centred on the overall frequencies, so a rare outcome stays rare where the data are sparse. A configuration
    that nobody has gets the overall frequencies, with a warning. With blanks or latent variables, the counts are
    means over the imputations of a Gibbs sampler.

    Examples
    --------
    >>> import pandas as pd
    >>> import unitselect as us
    >>> trial = pd.DataFrame(
    ...     {
    ...         "offer": ["none", "none", "discount", "discount"],
    ...         "renewed": ["no", "yes", "no", "yes"],
    ...         "people": [600, 400, 450, 550],
    ...     }
    ... )
    >>> model = us.fit(trial, "offer -> renewed", count="people")
    >>> model["renewed"].parents
    ('offer',)
    >>> effect = us.query(model, "P(renewed[offer=discount]=yes) - P(renewed[offer=none]=yes)")
    >>> round(float(effect), 2)
    0.15
    """
    if (prior is None) != (prior_weight is None):
        raise OptionError(
            f"give both {option('prior')}, an expert's model, and {option('prior-weight')}, the number of people "
            "that it is worth"
        )
    directed = read_graph(graph)
    expert = None if prior is None else as_model(prior)
    columns = [name for name in directed.parents if name not in directed.latent]
    state_options = StateOptions(
        bins=_expert_bins(expert, columns) | checked_bins(bins, columns),
        orders=checked_orders(order, columns),
        match_case=match_case,
        latent_states=_latent_states(directed, states or {}, expert),
        expert=expert,
    )
    fit_options = FitOptions(
        smoothing=smoothing,
        coupling=coupling,
        compact=_compact_names(directed, compact or ()),
        expert=expert,
        expert_people=prior_weight or 0.0,
        seed=seed,
        progress=progress,
    )
    read_options = ReadOptions(encoding, decimal, sheet, as_text, date_order, latest_year)
    binning = BinningPlan(state_options.bins, bin_integers=True, keeps_moments=True)
    sample = read_frequency_table(data, columns, read_options, count, binning=binning)
    rows = discretise(sample, list(directed.parents), state_options)
    moments = {name: sample.amount_moments(name) for name in columns}
    model = estimate_model(rows, moments, directed, fit_options)
    if output is not None:
        write(model, output)
    return model


def _expert_bins(expert: Model | None, columns: Sequence[str]) -> dict[str, int | Cuts]:
    """Cut each column as the expert's model does, or not at all if that has it without bins."""
    if expert is None:
        return {}
    return {name: variable_cuts(expert[name]) or 0 for name in columns if name in expert}


def _latent_states(
    graph: DirectedGraph, stated: Mapping[str, object], expert: Model | None
) -> dict[str, tuple[str, ...]]:
    """Name the states of each latent variable: as the expert's model does, or else from 0."""
    for name in stated:
        if name not in graph.latent:
            raise OptionError(
                f"{option('states')} is for latent variables, and {name} is not one. If it was not measured, add "
                f"`{name} [latent]` to the graph"
            )
    states = {}
    for name in graph.latent:
        count = stated.get(name, tuning.DEFAULT_LATENT_STATES)
        if not (isinstance(count, Integral) and 2 <= int(count) <= tuning.MAX_LATENT_STATES):
            raise OptionError(f"{name} needs from 2 to {tuning.MAX_LATENT_STATES} states, not {count!r}")
        states[name] = expert[name].states if expert and name in expert else tuple(map(str, range(count)))
        if name in stated and len(states[name]) != count:
            raise OptionError(
                f"{name} has {len(states[name])} states in the prior model, so it cannot have {count}"
            )
    return states


def _compact_names(graph: DirectedGraph, compact: str | Iterable[str]) -> list[str]:
    with_causes = [name for name, parents in graph.parents.items() if parents]
    names = [compact] if isinstance(compact, str) and compact in with_causes else parse_names(compact)
    for name in names:
        if name not in with_causes:
            raise OptionError(
                f"cannot give {name!r} a compact table. The variables that have causes are: {listing(with_causes)}"
            )
    return names
