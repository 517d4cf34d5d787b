"""`plan`: what a question would cost, before any solving."""

from collections.abc import Iterable

from unitselect._results.plan import Plan as Plan
from unitselect._solve.planning import plan_problem
from unitselect._solve.units.problems import Request, UnitProblem
from unitselect._solve.units.registry import find_engine
from unitselect._utils.arguments import checked
from unitselect._utils.limits import Limits
from unitselect.formats import ModelSource, as_model
from unitselect.objective import Objective, as_objective, unit_names
from unitselect.objective.profit import Profit


@checked()
def plan(
    model: ModelSource,
    objective: Objective | Profit | str,
    units: str | Iterable[str] | None = None,
    *,
    top: int = 1,
    min_share: float = 0.0,
    coupling: str | None = None,
    engine: str = "auto",
    scheduler: object = None,
) -> Plan:
    """Estimate what a question would cost, and say which engine would answer it.

    It describes how `select` would answer or, without `units`, how `query` would. It solves nothing. Its estimates are
    those of variable elimination with no pruning, so the real work is often far less. A missing coupling is reported
    in the result, and is no error.

    Parameters
    ----------
    model : Model, path or network
        A causal model, the path of a model file, or a Bayesian network of pgmpy or pyAgrum.
    objective : Objective, Profit or str
        What a unit is worth: the result of `benefit` or `profit`, or text such as
        ``"P(Y[X=1]=1) - P(Y[X=0]=1)"``.
    units : str or list of str, optional
        The unit variables, as for `select`.
    top : int, default 1
        How many of the best units would be asked for.
    min_share : float, default 0.0
        The least share of the population that a unit may have.
    coupling : {"monotone", "independent"}, optional
        How a variable with a noisy table behaves across worlds.
    engine : {"auto", "circuit", "search", "ac-rmap", "ve-rmap"}, default "auto"
        The method. ``"circuit"`` compiles all the units at once, ``"search"`` is branch and bound, and ``"auto"``
        chooses between those two. The others are the methods of Huang and Darwiche.
    scheduler : str or distributed.Client, optional
        The Dask cluster that would share the work. Only whether there is one matters, and no connection is opened.

    Returns
    -------
    Plan
        The sizes of the problem, the estimates, and the engine with the reason for it.

    Raises
    ------
    FormatError
        If the model's file cannot be read.
    ModelError
        If the model is not valid, or has no variable or state of a given name.
    ObjectiveError
        If the objective is malformed.
    OptionError
        If an option has a value that makes no sense.
    LimitError
        If a coupling needs too large a table.

    See Also
    --------
    select : Find the best units.
    query : Compute an objective over the whole population.

    Examples
    --------
    >>> import unitselect as us
    >>> goal = us.benefit(("Ad", "yes"), outcome=("Buy", "yes"), payoffs=(45, -15, -10, -60))
    >>> plan = us.plan("examples/advertising.toml", goal, ["History", "Age"])
    >>> plan.engine, plan.reason
    ('circuit', 'the whole circuit is small')
    >>> plan.nodes_before_merging, plan.nodes_after_merging
    (84, 6)
    """
    # A wrong engine is refused before a large file is read.
    find_engine(engine, scheduler)
    limits = Limits.starting_now()
    causal_model = as_model(model)
    resolved = as_objective(objective).resolve(causal_model)
    names = () if units is None else unit_names(causal_model, units, resolved)
    problem = UnitProblem(
        causal_model, resolved, names, coupling, Request(top=top, min_share=min_share), limits=limits
    )
    return plan_problem(problem, engine, limits, scheduler)
