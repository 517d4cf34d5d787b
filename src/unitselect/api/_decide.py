"""`decide`: the best strategy of an influence diagram, or the best levers of a causal model."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from unitselect._results.recommendation import Choice, Recommendation
from unitselect._results.solution import Solution, StrategyRule
from unitselect._solve.units.problems import Request
from unitselect._solve.units.registry import find_engine
from unitselect._utils.arguments import checked
from unitselect._utils.errors import ModelError, OptionError
from unitselect._utils.files import PathLike
from unitselect._utils.limits import Limits, ProgressCallback
from unitselect._utils.mentions import option
from unitselect.api._support.notices import repeat_cautions
from unitselect.formats import ModelSource
from unitselect.formats._as_model import as_model_or_diagram
from unitselect.model import InfluenceDiagram
from unitselect.model.influence_diagram import why_a_diagram
from unitselect.objective import Objective
from unitselect.objective.arguments import Conditions, as_events
from unitselect.objective.levers import lever_costs, lever_names, lever_objective
from unitselect.objective.scope import QuestionScope

__all__ = ["Choice", "Recommendation", "Solution", "StrategyRule", "decide"]


@checked(writes={"report": None})
def decide(
    model: ModelSource,
    objective: Objective | str | None = None,
    levers: str | Iterable[str] | None = None,
    *,
    recall: bool = False,
    max_actions: int | None = None,
    cost: Mapping[str, float] | float | str | None = None,
    spend: float | None = None,
    given: Conditions = None,
    top: int = 1,
    minimize: bool = False,
    coupling: str | None = None,
    engine: str = "auto",
    threads: int | None = None,
    time_limit: float | None = None,
    memory_limit: int | str | None = None,
    scheduler: object = None,
    progress: ProgressCallback | None = None,
    report: PathLike | None = None,
) -> Solution | Recommendation:
    """Find the best strategy of an influence diagram, or the best levers to set on a causal model, with proof.

    In a diagram, each decision sees its parents and nothing else, and the utilities add up. The best strategy is a
    rule for each decision that maximises their expected sum. The diagram need not have perfect recall.

    With `levers`, a choice sets some of them, and the others keep their own causes. The best choice has the highest
    value of the objective in the world where it is made. With `given`, that is recourse: what would have helped a
    person of whom this is known?

    At a limit or Ctrl-C, the result has the status ``"stopped"``, the best answer so far, and a proven bound.

    Parameters
    ----------
    model : Model, InfluenceDiagram, path or network
        An influence diagram or a causal model, the path of its file, or a network of pgmpy or pyAgrum.
    objective : Objective or str, optional
        With `levers`, what a choice is worth, such as ``"P(Y=1)"`` or ``"E(Revenue) - 20*P(Churn=yes)"``. Its terms
        have no conditions.
    levers : str or list of str, optional
        The variables that may be set, as a list or as text with commas. ``"all"`` stands for every cause of the
        objective's variables, direct or not, that is not latent.
    recall : bool, default False
        Whether each decision of a diagram also sees all that earlier decisions saw and did. Where the arrows do not
        order two decisions, the one that is listed first is the earlier.
    max_actions : int, optional
        The most levers that a choice may set.
    cost : mapping, float or str, optional
        The cost of setting each lever, as a mapping, as text such as ``"A=3,B=1"``, or as one number for all. A lever
        that is not named costs 1. Costs are not taken from the value.
    spend : float, optional
        The most that a choice may cost.
    given : str or mapping, optional
        Evidence from the real world, such as ``"Y=no, A=a"``.
    top : int, default 1
        How many of the best choices to return. Of those with equal values, the cheaper wins.
    minimize : bool, default False
        Whether to look for the lowest value and not the highest.
    coupling : {"monotone", "independent"}, optional
        How a variable with a noisy table behaves across worlds. It is required if the evidence makes the answer depend
        on it and the model does not state one.
    engine : {"auto", "circuit", "search", "ac-rmap", "ve-rmap"}, default "auto"
        The method, as for `select`. In a diagram it serves the decisions that must be searched together.
    threads : int, optional
        The number of threads. By default every core is used.
    time_limit : float, optional
        The most seconds to spend on a proof.
    memory_limit : int or str, optional
        The most memory to use, in bytes or as text such as ``"2GB"``.
    scheduler : str or distributed.Client, optional
        A Dask cluster whose workers share the search, as its address or its client.
    progress : callable, optional
        A function that is called with a `Progress` from time to time.
    report : path, optional
        Where to write an HTML page that explains the result.

    Returns
    -------
    Solution or Recommendation
        For a diagram, its best strategy and that strategy's value. For levers, the best choices, best first.

    Raises
    ------
    FormatError
        If a file cannot be read or written.
    ModelError
        If the model is not valid, has no variable or state of a given name, or is a diagram with no utility.
    ObjectiveError
        If the objective is malformed, or has a condition.
    CouplingError
        If the answer depends on a coupling, and none is stated.
    ImpossibleError
        If the evidence has probability zero.
    OptionError
        If an option has a value that makes no sense, or is for the other kind of question.

    See Also
    --------
    select : Find the best units, which are observed and not set.
    policy : Find whom to treat, under a budget or as a tree of some depth.

    References
    ----------
    - Steffen Lauritzen and Dennis Nilsson, "Representing and Solving Decision Problems with Limited Information",
      Management Science, 2001.

    Examples
    --------
    >>> import unitselect as us
    >>> solution = us.decide("examples/renewal.toml")
    >>> solution.status, round(solution.value, 2)
    ('optimal', 71.86)

    What one change would have saved the prisoner, if the captain is known to have signalled?

    >>> levers = ["Captain", "A", "B"]
    >>> given = "Dead=1, Captain=1"
    >>> best = us.decide("examples/firing_squad.toml", "P(Dead=0)", levers, max_actions=1, given=given).best
    >>> best.actions, round(best.value, 2)
    ({'Captain': '0'}, 0.9)
    """
    limits = Limits.starting_now(threads, time_limit, memory_limit, progress)
    find_engine(engine, scheduler)
    loaded = as_model_or_diagram(model)
    result: Solution | Recommendation
    if isinstance(loaded, InfluenceDiagram):
        from unitselect._solve.strategies import solve_diagram

        lever_options = {
            "levers": levers,
            "objective": objective,
            "max-actions": max_actions,
            "cost": cost,
            "spend": spend,
            "given": given,
            "top": None if top == 1 else top,
        }
        _check_diagram(loaded, lever_options)
        result = solve_diagram(
            loaded, recall=recall, minimize=minimize, engine=engine, limits=limits, scheduler=scheduler
        )
    else:
        from unitselect._solve.choices import choose_levers
        from unitselect._solve.levers.ranking import LeverQuestion

        if levers is None or objective is None:
            raise OptionError(
                f"the model has no decisions or utilities, so give both {option('levers')}, the variables that may be "
                f"set, and {option('objective')}, what they should raise"
            )
        if recall:
            raise OptionError(
                f"{option('recall', True)} is for the decisions of an influence diagram, not for levers"
            )
        resolved = lever_objective(loaded, objective)
        question = LeverQuestion(
            model=loaded,
            objective=resolved,
            costs=lever_costs(loaded, lever_names(loaded, levers, resolved), cost),
            max_actions=max_actions,
            spend=spend,
            given=tuple(event.resolve(loaded) for event in as_events(given)),
            coupling=coupling,
            request=Request(top, minimize),
        )
        scope = QuestionScope(loaded, [resolved, question.evidence], (), question.costs)
        scope.check_identified()
        result = choose_levers(question, engine, limits, scheduler)
        result = replace(result, assumptions=(*result.assumptions, *scope.cautions()))

    repeat_cautions(result.assumptions)
    if report is not None:
        result.report(report)
    return result


def _check_diagram(diagram: InfluenceDiagram, lever_options: Mapping[str, object]) -> None:
    for flag, value in lever_options.items():
        if value is not None:
            raise OptionError(
                f"{option(flag)} is for the levers of a causal model, but {why_a_diagram(diagram)}"
            )
    if not diagram.utilities:
        raise ModelError("the influence diagram has no utility, so no strategy is better than another")
