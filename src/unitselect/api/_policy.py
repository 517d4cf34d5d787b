"""`policy`: whom to treat under a model, as the best tree of some depth or as the complete list of rules."""

from collections.abc import Iterable
from dataclasses import replace

from unitselect._results.policy import Policy, columns_read
from unitselect._solve.policies import PolicyQuestion, find_policy
from unitselect._utils.arguments import checked
from unitselect._utils.errors import OptionError
from unitselect._utils.files import PathLike
from unitselect._utils.limits import Limits, ProgressCallback
from unitselect._utils.mentions import option
from unitselect.api._support.notices import (
    check_every_unit_options,
    check_short_rule_options,
    repeat_cautions,
)
from unitselect.api._support.outputs import policy_suffix, write_outputs
from unitselect.formats import ModelSource, as_model
from unitselect.model.posterior import posterior_of
from unitselect.objective import Objective, as_objective, unit_names
from unitselect.objective.goals import objectives_by_arm
from unitselect.objective.profit import Profit
from unitselect.objective.scope import QuestionScope


@checked(writes={"output": policy_suffix, "report": None})
def policy(
    model: ModelSource,
    objective: Objective | Profit | str,
    units: str | Iterable[str],
    *,
    depth: int | None = None,
    budget: float | None = None,
    split: bool = False,
    coupling: str | None = None,
    confidence: float = 0.95,
    output: PathLike | None = None,
    report: PathLike | None = None,
    engine: str = "auto",
    threads: int | None = None,
    time_limit: float | None = None,
    memory_limit: int | str | None = None,
    scheduler: object = None,
    progress: ProgressCallback | None = None,
) -> Policy:
    """Find whom to treat under a model, as rules, and what treating them gains.

    By default the policy treats every unit whose value is above zero, and lists them as disjoint rules. With `depth`
    it is the best decision tree of that depth. A tree chooses the few variables to ask about, so `units` may then name
    thousands. If a profit or a benefit has several arms, each rule has the best of them as its ``action``.

    At a limit or Ctrl-C, a tree has the status ``"stopped"``, and is the best so far, with a proven bound.

    Parameters
    ----------
    model : Model, path or network
        A causal model, the path of a model file, or a Bayesian network of pgmpy or pyAgrum.
    objective : Objective, Profit or str
        What treating a unit is worth: the result of `benefit` or `profit`, or text such as
        ``"P(Y[X=1]=1) - P(Y[X=0]=1)"``.
    units : str or list of str
        The variables that can be seen and chosen by, as a list or as text with commas. ``"all"`` stands for every
        observed variable that the treatment does not affect.
    depth : int, optional
        The most tests on any path of the tree. By default the policy is the complete list of rules.
    budget : float, optional
        The largest share of the population that may be treated, from 0 to 1. Units and leaves are treated whole.
    split : bool, default False
        Whether the unit in which the budget runs out may be treated in part, at random. It needs `budget`, and cannot
        be used with `depth`.
    coupling : {"monotone", "independent"}, optional
        How a variable with a noisy table behaves across worlds. It is required if the answer depends on it and the
        model does not state one.
    confidence : float, default 0.95
        The level of the credible interval, if the model is a fitted one.
    output : path, optional
        Where to save the policy: whole in a ``.json`` file, which `apply` reads, or as a table of its rules.
    report : path, optional
        Where to write an HTML page that explains the result.
    engine : str, default "auto"
        An engine, as for `select`. A policy always comes from circuits, so any but ``"auto"`` and ``"circuit"`` only
        draws a warning.
    threads : int, optional
        The number of threads that search for a tree. By default every core is used. The complete list uses one.
    time_limit : float, optional
        The most seconds to spend.
    memory_limit : int or str, optional
        The most memory to use, in bytes or as text such as ``"2GB"``.
    scheduler : str or distributed.Client, optional
        A Dask cluster, as for `select`. A policy is found on this machine, so it only draws a warning.
    progress : callable, optional
        A function that is called with a `Progress` from time to time.

    Returns
    -------
    Policy
        The rules, with their exact gain and share. The status is ``"unproven"`` if a complete list under a budget is
        not proven to be the best. On a fitted model, ``credible`` is the interval of the gain.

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
        If the objective's conditions cannot hold together.
    OptionError
        If an option has a value that makes no sense, or `split` is given without `budget` or with `depth`.
    LimitError
        If the complete list is too long or is stopped by a limit, or the model is too densely connected for a tree.

    See Also
    --------
    select : Find the single best unit or segment.
    target : Learn a policy from the rows of a trial, with no model.
    judge : Compute what a saved policy gains.
    apply : Give each row of a table its action.

    Notes
    -----
    The gain is per head of the whole population::

        gain = sum over the treated rules of  share * value

    The search for a tree is exact, by dynamic programming with bounds as in MurTree. Where MurTree counts rows, it
    reads sums over the model's people from arithmetic circuits.

    References
    ----------
    - Emir Demirović and others, "MurTree: Optimal Decision Trees via Dynamic Programming and Search", Journal of
      Machine Learning Research, 2022.

    Examples
    --------
    >>> import unitselect as us
    >>> goal = us.benefit(("Ad", "yes"), outcome=("Buy", "yes"), payoffs=(45, -15, -10, -60))
    >>> policy = us.policy("examples/advertising.toml", goal, ["History", "Age", "Device"], depth=2)
    >>> [rule.when for rule in policy.rules]
    [{'History': ('new', 'lapsed'), 'Age': 'young'}]
    >>> policy.status, round(policy.gain, 3), round(policy.share, 2)
    ('optimal', 0.305, 0.36)
    """
    if split and budget is None:
        raise OptionError(
            f"{option('split', True)} says how to spend the last of a budget, so it needs {option('budget')}"
        )
    if split and depth is not None:
        raise OptionError(
            f"a tree's leaves are treated whole, so give {option('split', True)} or {option('depth')}, but not both"
        )
    limits = Limits.starting_now(threads, time_limit, memory_limit, progress)
    if depth is None:
        check_every_unit_options(engine, threads, scheduler)
    else:
        check_short_rule_options(engine, scheduler)

    causal_model = as_model(model)
    arms = objectives_by_arm(as_objective(objective), causal_model)
    names = unit_names(causal_model, units, arms.objectives[0])
    QuestionScope(causal_model, arms.objectives, names).check_identified()
    question = PolicyQuestion(arms, names, coupling, depth, budget, split)
    result = find_policy(causal_model, question, limits)
    cautions = QuestionScope(causal_model, arms.objectives, columns_read(result)).cautions_on_policy()
    result = replace(result, assumptions=(*result.assumptions, *cautions))
    if posterior_of(causal_model):
        from unitselect._solve.credible.answers import with_gain_interval

        result = with_gain_interval(result, question, confidence, limits)
    repeat_cautions(result.assumptions)
    write_outputs(result, output, report)
    return result
