"""`rmap`: the units under which a target is most probable."""

from collections.abc import Iterable

from unitselect._results.selection import Selection
from unitselect._solve.selection import select_units
from unitselect._solve.units.problems import Request, UnitProblem
from unitselect._utils.arguments import checked
from unitselect._utils.errors import ObjectiveError
from unitselect._utils.limits import Limits, ProgressCallback
from unitselect.api._support.answers import completed_selection
from unitselect.api._support.notices import repeat_cautions
from unitselect.formats import ModelSource, as_model
from unitselect.objective import Objective, Term, unit_names
from unitselect.objective.arguments import Conditions, as_events
from unitselect.objective.scope import QuestionScope


@checked()
def rmap(
    model: ModelSource,
    units: str | Iterable[str],
    target: Conditions,
    given: Conditions = None,
    *,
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
) -> Selection:
    """Solve Reverse-MAP: find the units u with the highest Pr(target | u, given).

    `map` asks which states are most probable in the light of the evidence. Reverse-MAP asks which states would make
    the target most probable, however rare they are. It is `select` with a single probability as the objective.

    At a limit or Ctrl-C, the result has the status ``"stopped"``, the best units so far, and a proven bound.

    Parameters
    ----------
    model : Model, path or network
        A causal model, the path of a model file, or a Bayesian network of pgmpy or pyAgrum.
    units : str or list of str
        The variables to choose states for, as a list or as text with commas.
    target : str or mapping
        The events whose joint probability is maximised: text such as ``"A=a, B in {x, y}"``, or a mapping from each
        variable to a state or a collection of states. Text may have interventions, as in ``"Y[X=1]=1"``.
    given : str or mapping, optional
        The events that are observed, in the same form.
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

    Returns
    -------
    Selection
        The best units, best first. The value of each is the target's probability.

    Raises
    ------
    FormatError
        If the model's file cannot be read.
    ModelError
        If the model is not valid, has no variable or state of a given name, or is a fitted one in which a latent
        variable confounds the treatment.
    ObjectiveError
        If the target is empty, or an event is malformed.
    CouplingError
        If the answer depends on a coupling, and none is stated.
    ImpossibleError
        If the given events cannot hold together, or no possible unit has `min_share`.
    OptionError
        If an option has a value that makes no sense.
    LimitError
        If a limit stops one of the engines of Huang and Darwiche, which have no answer until they end, or the model
        is too large for the coupling's tables.

    See Also
    --------
    map : Find the most probable states.
    select : Maximise any objective.

    Notes
    -----
    The two problems differ in their denominator, which here depends on the unit::

        MAP:          argmax over u of  Pr(u, target, given)
        Reverse-MAP:  argmax over u of  Pr(u, target, given) / Pr(u, given)

    References
    ----------
    - Haiying Huang and Adnan Darwiche, "Causal Unit Selection using Tractable Arithmetic Circuits", 2024.

    Examples
    --------
    Which customers are the most likely to buy, of those who saw no ad?

    >>> import unitselect as us
    >>> best = us.rmap("examples/advertising.toml", "History", "Buy=yes", given="Ad=no").best
    >>> best.unit, round(best.value, 2)
    ({'History': 'loyal'}, 0.44)
    """
    limits = Limits.starting_now(threads, time_limit, memory_limit, progress)
    causal_model = as_model(model)
    term = Term(1.0, as_events(target), as_events(given))
    if not term.events:
        raise ObjectiveError("the target is empty: give at least one event, as in Y=1")
    is_factual = not any(event.subject.interventions for event in (*term.events, *term.given))
    names = unit_names(causal_model, units)
    objective = Objective((term,)).resolve(causal_model)
    QuestionScope(causal_model, [objective], names).check_identified()
    request = Request(top, minimize, min_share)
    problem = UnitProblem(
        causal_model, objective, names, coupling, request, reverse_map=is_factual, limits=limits
    )
    selection = completed_selection(
        select_units(problem, engine, limits, scheduler), problem, confidence, limits
    )
    repeat_cautions(selection.assumptions)
    return selection
