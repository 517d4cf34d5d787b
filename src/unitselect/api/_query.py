"""`query`: the value of an objective over the whole population."""

from typing import NamedTuple

from unitselect._solve.selection import population_value
from unitselect._solve.units.problems import UnitProblem
from unitselect._utils.arguments import checked
from unitselect._utils.limits import Limits, ProgressCallback
from unitselect.api._support.notices import repeat_cautions
from unitselect.formats import ModelSource, as_model
from unitselect.model.posterior import posterior_of
from unitselect.objective import Objective, as_objective
from unitselect.objective.profit import Profit
from unitselect.objective.scope import QuestionScope


@checked()
def query(
    model: ModelSource,
    objective: Objective | Profit | str,
    *,
    coupling: str | None = None,
    engine: str = "auto",
    threads: int | None = None,
    time_limit: float | None = None,
    memory_limit: int | str | None = None,
    scheduler: object = None,
    progress: ProgressCallback | None = None,
) -> float:
    """Compute a probability, or any objective, over the whole population.

    The answer is exact. It may be observational, as in ``P(Y=1 | X=1)``, interventional, as in ``P(Y[X=1]=1)``, or
    counterfactual, as in ``P(Y[X=1]=1 | X=0, Y=0)``.

    Parameters
    ----------
    model : Model, path or network
        A causal model, the path of a model file, or a Bayesian network of pgmpy or pyAgrum.
    objective : Objective, Profit or str
        What to compute: text such as ``"P(Y[X=1]=1) - P(Y[X=0]=1)"``, or the result of `benefit` or `profit`.
    coupling : {"monotone", "independent"}, optional
        How a variable with a noisy table behaves across worlds. It is required if the answer depends on it and the
        model does not state one.
    engine : {"auto", "circuit", "search", "ac-rmap", "ve-rmap"}, default "auto"
        The method. ``"circuit"`` uses the circuit compiler, which suits deterministic tables, ``"search"`` uses
        variable elimination on dense tables, and ``"auto"`` chooses between those two. The others are the methods of
        Huang and Darwiche.
    threads : int, optional
        The number of threads. By default every core is used.
    time_limit : float, optional
        The most seconds to spend.
    memory_limit : int or str, optional
        The most memory to use, in bytes or as text such as ``"2GB"``.
    scheduler : str or distributed.Client, optional
        A Dask cluster, as its address or its client. A query is one sum, and is not split among its workers.
    progress : callable, optional
        A function that is called with a `Progress` from time to time.

    Returns
    -------
    float
        The objective's value.

    Raises
    ------
    FormatError
        If the model's file cannot be read.
    ModelError
        If the model is not valid, has no variable or state of a given name, or is a fitted one in which a latent
        variable confounds the treatment.
    ObjectiveError
        If the objective is malformed.
    CouplingError
        If the answer depends on a coupling, and none is stated.
    ImpossibleError
        If a condition has probability zero.
    OptionError
        If an option has a value that makes no sense.
    LimitError
        If a limit is reached before there is an answer, or the model is too large for the coupling's tables.

    See Also
    --------
    credible_interval : Give the interval of this value, on a fitted model.
    select : Find the units in which an objective is highest.
    score : Compute an objective for each row of a table.

    Examples
    --------
    In Pearl's firing squad the prisoner is dead. Would he be alive if rifleman A had held his fire?

    >>> import unitselect as us
    >>> round(us.query("examples/firing_squad.toml", "P(Dead[A=0]=0 | Dead=1)"), 4)
    0.0625
    """
    answer = answer_query(
        model,
        objective,
        coupling,
        engine=engine,
        threads=threads,
        time_limit=time_limit,
        memory_limit=memory_limit,
        scheduler=scheduler,
        progress=progress,
    )
    repeat_cautions(answer.assumptions)
    return answer.value


class QueryAnswer(NamedTuple):
    """All that the command `query` prints. `credible` is None unless the model is a fitted one."""

    value: float
    credible: tuple[float, float] | None
    assumptions: tuple[str, ...]


@checked()
def answer_query(
    model: ModelSource,
    objective: Objective | Profit | str,
    coupling: str | None = None,
    confidence: float | None = None,
    engine: str = "auto",
    threads: int | None = None,
    time_limit: float | None = None,
    memory_limit: int | str | None = None,
    scheduler: object = None,
    progress: ProgressCallback | None = None,
) -> QueryAnswer:
    """Answer a query as `query` does, with its assumptions and, if there is a `confidence`, its interval."""
    limits = Limits.starting_now(threads, time_limit, memory_limit, progress)
    causal_model = as_model(model)
    resolved = as_objective(objective).resolve(causal_model)
    scope = QuestionScope(causal_model, [resolved], ())
    scope.check_identified()
    problem = UnitProblem(causal_model, resolved, units=(), coupling=coupling, limits=limits)
    value, assumptions = population_value(problem, engine, limits, scheduler)
    credible = None
    if confidence is not None and posterior_of(causal_model):
        # This loads the solvers of short rules.
        from unitselect._solve.credible.answers import value_interval

        credible = value_interval(problem, value, confidence, limits)
    return QueryAnswer(value, credible, (*assumptions, *scope.cautions()))
