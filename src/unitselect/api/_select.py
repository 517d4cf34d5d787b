"""`select`: the units or the segments with the highest value of an objective."""

from collections.abc import Iterable

from unitselect._results.selection import EstimatedUnit, RankedUnit, Selection, rare_unit_advice
from unitselect._solve.selection import select_units
from unitselect._solve.units.problems import Request, UnitProblem
from unitselect._utils.arguments import checked
from unitselect._utils.files import PathLike
from unitselect._utils.limits import Limits, ProgressCallback
from unitselect._utils.notices import warn
from unitselect.api._support.answers import completed_selection
from unitselect.api._support.notices import check_short_rule_options, repeat_cautions
from unitselect.formats import ModelSource, as_model
from unitselect.objective import Objective, as_objective, unit_names
from unitselect.objective.profit import Profit
from unitselect.objective.scope import QuestionScope

__all__ = ["EstimatedUnit", "RankedUnit", "Selection", "select"]


@checked(writes={"report": None})
def select(
    model: ModelSource,
    objective: Objective | Profit | str,
    units: str | Iterable[str],
    *,
    max_conditions: int | None = None,
    top: int = 1,
    minimize: bool = False,
    min_share: float = 0.0,
    coupling: str | None = None,
    confidence: float = 0.95,
    engine: str = "auto",
    threads: int | None = None,
    time_limit: float | None = None,
    memory_limit: int | str | None = None,
    scheduler: object = None,
    progress: ProgressCallback | None = None,
    report: PathLike | None = None,
) -> Selection:
    """Find the units with the highest value of an objective, with proof.

    A unit is a state for each of the `units` variables. With many of those, the best unit is often very rare. Then set
    `min_share`, or ask with `max_conditions` for the best segment: the people who pass or fail each of a few tests.

    At a limit or Ctrl-C, the result has the status ``"stopped"``, the best units so far, and a proven bound. If no
    unit has an exact value by then, ``estimated`` has a good one with a sampled value.

    Parameters
    ----------
    model : Model, path or network
        A causal model, the path of a model file, or a Bayesian network of pgmpy or pyAgrum.
    objective : Objective, Profit or str
        What a unit is worth: the result of `benefit` or `profit`, or text such as
        ``"P(Y[X=1]=1) - P(Y[X=0]=1)"``.
    units : str or list of str
        The variables that can be seen and chosen by, as a list or as text with commas. ``"all"`` stands for every
        observed variable that the treatment does not affect.
    max_conditions : int, optional
        Find segments of at most this many tests, and not whole units. A test asks whether a variable is in one state
        or, if its states are ordered, at or below one. Segments have a search of their own, so `engine` and
        `scheduler` are not used.
    top : int, default 1
        How many of the best units to return.
    minimize : bool, default False
        Whether to look for the lowest values and not the highest.
    min_share : float, default 0.0
        The least share of the population that a unit may have.
    coupling : {"monotone", "independent"}, optional
        How a variable with a noisy table behaves across worlds. It is required if the answer depends on it and the
        model does not state one.
    confidence : float, default 0.95
        The level of the credible intervals, if the model is a fitted one.
    engine : {"auto", "circuit", "search", "ac-rmap", "ve-rmap"}, default "auto"
        The method. ``"circuit"`` compiles all the units at once, ``"search"`` is branch and bound, and ``"auto"``
        chooses between those two. The others are the methods of Huang and Darwiche.
    threads : int, optional
        The number of threads. By default every core is used.
    time_limit : float, optional
        The most seconds to spend.
    memory_limit : int or str, optional
        The most memory to use, in bytes or as text such as ``"2GB"``.
    scheduler : str or distributed.Client, optional
        A Dask cluster whose workers share the work, as its address or its client.
    progress : callable, optional
        A function that is called with a `Progress` from time to time.
    report : path, optional
        Where to write an HTML page that explains the result.

    Returns
    -------
    Selection
        The best units, best first, each with its value and share. The ``unit`` of a segment holds only the variables
        that it tests, each with a state or a tuple of states.

    Raises
    ------
    FormatError
        If a file cannot be read or written.
    ModelError
        If the model is not valid, has no variable or state of a given name, or is a fitted one in which a latent
        variable confounds the treatment.
    ObjectiveError
        If the objective is malformed.
    CouplingError
        If the answer depends on a coupling, and none is stated.
    ImpossibleError
        If the objective's conditions cannot hold together, or no possible unit has `min_share`.
    OptionError
        If an option has a value that makes no sense.
    LimitError
        If a limit stops one of the engines of Huang and Darwiche, which have no answer until they end, or the model
        is too large for the coupling's tables or for segments.

    See Also
    --------
    policy : Find everyone who is worth treating, as rules.
    query : Compute an objective over the whole population.
    plan : Estimate what a question would cost, without solving it.

    Notes
    -----
    An objective is a weighted sum of counterfactual probabilities or expectations. The value of a unit u is that sum
    with every term also conditioned on u, in the real world::

        value(u) = constant + sum over k of  w_k * Pr(event_k | u, condition_k)

    A unit that has probability zero together with any term's condition is impossible, and is never returned.

    References
    ----------
    - Ang Li and Judea Pearl, "Unit Selection Based on Counterfactual Logic", IJCAI, 2019.
    - Haiying Huang and Adnan Darwiche, "Causal Unit Selection using Tractable Arithmetic Circuits", 2024.

    Examples
    --------
    >>> import unitselect as us
    >>> goal = us.benefit(("Ad", "yes"), outcome=("Buy", "yes"), payoffs=(45, -15, -10, -60))
    >>> selection = us.select("examples/advertising.toml", goal, ["History", "Age"])
    >>> selection.status
    'optimal'
    >>> selection.best.unit
    {'History': 'new', 'Age': 'young'}
    >>> round(selection.best.value, 2), round(selection.best.share, 3)
    (1.2, 0.225)

    The best segment that one test describes:

    >>> units = ["History", "Age", "Device"]
    >>> us.select("examples/advertising.toml", goal, units, max_conditions=1).best.unit
    {'Age': 'young'}
    """
    limits = Limits.starting_now(threads, time_limit, memory_limit, progress)
    causal_model = as_model(model)
    resolved = as_objective(objective).resolve(causal_model)
    names = unit_names(causal_model, units, resolved)
    QuestionScope(causal_model, [resolved], names).check_identified()
    problem = UnitProblem(
        causal_model, resolved, names, coupling, Request(top, minimize, min_share), limits=limits
    )
    if max_conditions is None:
        selection = select_units(problem, engine, limits, scheduler)
    else:
        # The solvers of short rules take longer to import than a small problem takes to solve.
        from unitselect._solve.segment_selection import select_segments

        check_short_rule_options(engine, scheduler)
        selection = select_segments(problem, max_conditions, limits)

    selection = completed_selection(selection, problem, confidence, limits)
    repeat_cautions(selection.assumptions)
    if advice := rare_unit_advice(selection):
        warn(advice)
    if report is not None:
        from unitselect.report import write_report

        write_report(selection, report)
    return selection
