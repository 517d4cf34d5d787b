"""The function `bounds`, which checks its options and chooses among the cases of a model, a trial and a graph."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from unitselect._bounds.inputs import TableInputs, expand_column_patterns, refuse_options
from unitselect._bounds.on_model import bounds_on_model
from unitselect._bounds.on_trial import bounds_on_trial
from unitselect._results.bounds import Bounds
from unitselect._studies.design.roles import Goal
from unitselect._tables.columns.bins import BinChoices
from unitselect._tables.io import ReadOptions, Source
from unitselect._tables.io.writing import table_suffix
from unitselect._utils.arguments import checked
from unitselect._utils.errors import LimitError, ObjectiveError
from unitselect._utils.files import PathLike
from unitselect._utils.limits import Limits, ProgressCallback
from unitselect._utils.mentions import option
from unitselect._utils.notices import warn
from unitselect.api._support.outputs import write_outputs
from unitselect.api._support.study_options import build_design, parse_column_list
from unitselect.formats import is_model, read_or_take
from unitselect.formats._write import writable_format, write
from unitselect.formats.causal_graph import GraphSource, read_confounded_graph
from unitselect.model import Model
from unitselect.objective import Benefit, Objective, as_objective, benefit
from unitselect.objective.benefit import only_arm
from unitselect.objective.profit import Profit


@checked(writes={"output": table_suffix, "report": None, "witness": writable_format})
def bounds(
    data: Source | Model,
    objective: Objective | Profit | str,
    units: str | Iterable[str] = (),
    *,
    observational: Source | None = None,
    confidence: float = 0.95,
    exact_limits: bool = False,
    no_contrarians: bool = False,
    graph: GraphSource | None = None,
    randomized: str | Iterable[str] | None = None,
    monotone: str | Iterable[str | tuple[str, str]] | None = None,
    order: Mapping[str, Iterable[object]] | None = None,
    adjust: str | Iterable[str] | None = None,
    cluster: str | None = None,
    weights: str | None = None,
    count: str | None = None,
    successes: str | None = None,
    ignore: str | Iterable[str] | None = None,
    blank_outcome: str | float | None = None,
    bins: BinChoices | None = None,
    match_case: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    as_text: str | Iterable[str] | None = None,
    date_order: str | None = None,
    latest_year: int | None = None,
    time_limit: float | None = None,
    progress: ProgressCallback | None = None,
    output: PathLike | None = None,
    report: PathLike | None = None,
    witness: PathLike | None = None,
) -> Bounds:
    """Bound the value of each segment, where the data or a model do not fix it.

    A counterfactual objective is often only partly identified: many causal models fit what is known, and they give it
    different values. This finds the lowest and the highest of those values in each segment. There are three cases.

    - For a randomised trial, it bounds a benefit or a profit.
    - With a `graph`, it bounds any objective over all the models that have that graph and reproduce the data. This
      covers non-compliance, hidden confounders and mediators.
    - For a model with noisy tables, it bounds a benefit over every coupling, and says whether that is ``sharp``.

    Bounds from data come with confidence intervals, and the table's other columns are checked against the stated
    design. A segment's decision is ``"target"`` only if its whole interval is above zero.

    Parameters
    ----------
    data : path, data frame, Model or network
        A table with a row for each person or group of people. Or else a causal model, the path of a model file, or a
        Bayesian network of pgmpy or pyAgrum.
    objective : Objective, Profit or str
        What to bound. Without a `graph` it must come from `benefit` or `profit`.
    units : str or list of str, default ()
        The variables whose combinations of states are the segments. By default everyone is one segment.
    observational : path or data frame, optional
        A second sample of the same population, who chose their own treatment. It tightens the bounds.
    confidence : float, default 0.95
        The probability that the confidence intervals of all segments hold at once.
    exact_limits : bool, default False
        Whether the confidence intervals under a graph must hold for any counts. By default they rest on large
        samples, unless the counts are small. Those of a benefit in a plain trial are always exact.
    no_contrarians : bool, default False
        Whether to assume that the treatment never turns a success into a failure. Under a graph, use `monotone`.
    graph : str, path or list of tuple, optional
        A causal graph such as ``"Z -> X -> Y, X <-> Y"``, a file of arrows, dagitty or DOT, or pairs of a cause and
        its effect. ``X <-> Y`` is a hidden common cause. The data are then observational, but for `randomized`.
    randomized : str or list of str, optional
        The variables of the graph that were assigned at random in `data`, with propensities that may depend on their
        parents.
    monotone : str or list of str or list of tuple, optional
        Arrows of the graph, such as ``"Z -> X"``, along which nobody's effect falls as the cause rises.
    order : dict, optional
        For some variables of the graph, their states from low to high. By default numbers go by size, and other labels
        by the alphabet.
    adjust : str or list of str, optional
        The columns within which the treatment was as good as random. With a `graph`, they are further variables that
        came first and may affect every other.
    cluster : str, optional
        Not supported here, since the intervals are for people who were randomised one by one. Use `target`.
    weights : str, optional
        Not supported here, since the intervals are for people who were drawn one by one. Use `target`.
    count : str, optional
        A column with the number of people that each row stands for.
    successes : str, optional
        A column with how many of those people succeeded, in place of a column for the outcome. It does not go with
        `graph` or `adjust`.
    ignore : str or list of str, optional
        Columns to leave out of the checks of the design.
    blank_outcome : str or float, optional
        The outcome that a blank stands for, or ``"drop"`` to leave such rows out. By default they are left out too,
        unless a variable of the `graph` records which outcomes are blank. The bounds then allow for any outcome there.
    bins : dict, optional
        For some columns of numbers, a number of bins or a list of cut points. With 0, each number is its own state.
    match_case : bool, default False
        Whether labels that differ only in upper and lower case are different states.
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
    time_limit : float, optional
        The most seconds to spend on the programmes of a graph or a model. Bounds that are unfinished by then are valid
        but wider. Making them may take up to a quarter longer, and the checks of the design still run in full.
    progress : callable, optional
        A function that is called with a `Progress` from time to time.
    output : path, optional
        Where to write the table of segments.
    report : path, optional
        Where to write an HTML page that explains the result.
    witness : path, optional
        Where to write a model that fits the `graph` and the data, and has the lower bounds as its values. If the
        segments need different models for that, a warning names those that it serves.

    Returns
    -------
    Bounds
        Each segment's bounds, confidence interval and decision, with the assumptions and any findings.

    Raises
    ------
    DataError
        If a table cannot be read, lacks a column or an arm, or refutes the graph or a monotone arrow.
    OptionError
        If options do not go together, or name a variable or an arrow that the graph lacks.
    ObjectiveError
        If the objective needs a graph and has none, or names a state that does not exist.
    ModelError
        If the graph is malformed or has a cycle, or the model is not valid.
    FormatError
        If a model file cannot be read, or a file cannot be written.
    ImpossibleError
        If a condition of the objective holds in no segment.
    LimitError
        If a graph makes too many segments or rates.

    See Also
    --------
    target : Learn from a trial whom to treat, without naming the segments.
    select : Find the best units of a model that fixes the objective.
    Bounds.witness : Build a model that attains one end of the bounds.

    Notes
    -----
    Let a and b be the success rates with and without treatment, and β, γ, θ and δ the payoffs of a responder, of one
    who always succeeds, of one who never does, and of a contrarian. Then (Li and Pearl, 2019)::

        benefit = (γ − δ)·a + δ·b + θ·(1 − b) + (β − γ − θ + δ)·PNS

    where PNS is the share of responders. A trial bounds it (Tian and Pearl, 2000)::

        max(0, a − b) ≤ PNS ≤ min(a, 1 − b)

    Under a graph, the objective and the data are polynomials in the probabilities of response functions, as in the
    linear programme of Balke and Pearl (1997). The bounds are the minimum and the maximum of the objective subject to
    the data. They are always valid, and a segment is ``sharp`` if models were found that attain both.

    References
    ----------
    - Balke and Pearl (1997). Bounds on treatment effects from studies with imperfect compliance.
    - Tian and Pearl (2000). Probabilities of causation: bounds and identification.
    - Li and Pearl (2019). Unit selection based on counterfactual logic.

    Examples
    --------
    In this trial, an offer raises purchases from 30% to 60% among new customers, and does nothing for old ones.

    >>> import pandas as pd
    >>> import unitselect as us
    >>> trial = pd.DataFrame(
    ...     [("new", 1, 1000, 600), ("new", 0, 1000, 300), ("old", 1, 1000, 500), ("old", 0, 1000, 500)],
    ...     columns=["customer", "offer", "people", "buyers"],
    ... )
    >>> goal = us.benefit(("offer", 1), outcome=("bought", 1), payoffs=(45, -15, -10, -60))
    >>> result = us.bounds(trial, goal, "customer", count="people", successes="buyers")
    >>> for segment in result.segments:
    ...     print(segment.unit, round(segment.lower, 1), round(segment.upper, 1), segment.decision)
    {'customer': 'new'} 5.0 8.0 target
    {'customer': 'old'} -12.5 -7.5 skip

    With non-compliance, the assignment Z is an instrument for the treatment X that people took.

    >>> counts = pd.DataFrame(
    ...     [(0, 0, 0, 919), (0, 0, 1, 81), (1, 0, 0, 315), (1, 0, 1, 73), (1, 1, 0, 139), (1, 1, 1, 473)],
    ...     columns=["Z", "X", "Y", "people"],
    ... )
    >>> effect = "P(Y[X=1]=1) - P(Y[X=0]=1)"
    >>> result = us.bounds(counts, effect, graph="Z -> X -> Y, X <-> Y", randomized="Z", count="people")
    >>> (everyone,) = result.segments
    >>> round(everyone.lower, 2), round(everyone.upper, 2), everyone.sharp
    (0.39, 0.78, True)
    """
    refuse_options(
        "is for `target`: `bounds` has confidence intervals only for people drawn and randomised one by one",
        cluster=cluster,
        weights=weights,
    )
    unit_names = parse_column_list(units)
    covariates = parse_column_list(adjust)
    randomized_names = parse_column_list(randomized)
    limits = Limits.starting_now(time_limit=time_limit, progress=progress)
    read_options = ReadOptions(encoding, decimal, sheet, as_text, date_order, latest_year)
    design = build_design(ignore=ignore, count=count, blank_outcome=blank_outcome)
    inputs = TableInputs(
        sources=[data] if observational is None else [data, observational],
        options=read_options,
        design=replace(design, successes=successes, accepts_baseline=False),
        bins=bins,
        match_case=match_case,
    )
    if graph is None:
        goal = _goal_without_a_graph(objective)
        refuse_options(
            f"needs {option('graph')}",
            randomized=randomized_names,
            monotone=monotone,
            order=order,
            witness=witness,
        )
    data_is_model = is_model(data)
    if graph is None and not data_is_model:
        unit_names, covariates = expand_column_patterns(inputs, goal, unit_names, covariates)

    if data_is_model:
        refuse_options(
            "is for a table of data, but this is a model",
            graph=graph,
            adjust=covariates,
            observational=observational,
            count=count,
            successes=successes,
            bins=bins,
        )
        if not isinstance(goal, Benefit):
            raise ObjectiveError(
                "on a model this profit is exact under any coupling, so use `select` or `policy`"
            )
        result = bounds_on_model(
            read_or_take(data, encoding), goal, unit_names, no_contrarians=no_contrarians, limits=limits
        )
    elif graph is None and not covariates and isinstance(goal, Benefit):
        result = bounds_on_trial(
            inputs, goal, unit_names, confidence=confidence, no_contrarians=no_contrarians, limits=limits
        )
    else:
        # It loads the linear solver.
        from unitselect._bounds.under_graph import GraphAssumptions, bounds_under_graph

        refuse_options(
            f"does not go with a graph or {option('adjust')}. "
            f"Give {option('graph')} and {option('monotone', 'X -> Y')}",
            no_contrarians=no_contrarians,
        )
        if graph is None:
            strata = [*unit_names, *covariates]
            assumptions = GraphAssumptions.for_adjustment(
                strata, goal, has_observational=observational is not None
            )
        else:
            assumptions = GraphAssumptions(read_confounded_graph(graph), randomized_names, monotone, order)
            assumptions = assumptions.with_covariates(covariates)
        result = bounds_under_graph(
            inputs,
            as_objective(objective),
            unit_names,
            assumptions,
            confidence=confidence,
            exact_limits=exact_limits,
            limits=limits,
        )
    write_outputs(result, output, report)
    return result if witness is None else _write_witness(result, witness, time_limit)


def _goal_without_a_graph(objective: object) -> Goal:
    """Check that an objective can be bounded without a graph, and write a profit on a success as a benefit."""
    if isinstance(objective, Benefit):
        return objective
    if not isinstance(objective, Profit):
        raise ObjectiveError(
            f"without a graph ({option('graph')}), bounds are known for a benefit ({option('benefit')}) or a "
            f"profit ({option('worth')}) only"
        )
    if objective.columns:
        raise ObjectiveError(
            f"a worth or cost such as {objective.columns[0]} needs a graph ({option('graph')}) that has it, "
            "or else `target`"
        )
    if objective.success is None or not objective.arms or isinstance(objective.worth, tuple):
        return objective
    worth = float(objective.worth)
    cost = float(objective.costs[0])
    # Subtracting from 0 keeps a cost of 0 from becoming a payoff of -0.0.
    return benefit(
        (objective.treatment, only_arm(objective.treatment, objective.arms)),
        objective.control,
        outcome=(objective.outcome, objective.success),
        payoffs=(worth - cost, 0 - cost, 0 - cost, -worth - cost),
    )


def _write_witness(result: Bounds, path: PathLike, time_limit: float | None) -> Bounds:
    """Write the witness of the worst case and return the result, which is marked as stopped if there is none."""
    try:
        write(result.witness(time_limit=time_limit), path)
    except LimitError as error:
        warn(f"no witness was written, since {error}")
        return replace(result, stopped=True)
    return result
