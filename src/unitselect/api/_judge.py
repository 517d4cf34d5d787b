"""The public function `judge`, which estimates the gain of a policy, some actions or a score from elsewhere."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from unitselect._results.judgement import Judgement
from unitselect._results.model_judgement import ModelJudgement
from unitselect._results.policy import Policy, columns_read
from unitselect._studies.design.reading import StudyReader
from unitselect._tables.columns.partitions import Partitions
from unitselect._tables.io import ReadOptions, Source
from unitselect._utils.arguments import checked
from unitselect._utils.dask_client import connect
from unitselect._utils.errors import OptionError
from unitselect._utils.files import PathLike
from unitselect._utils.limits import Limits, ProgressCallback
from unitselect._utils.mentions import option
from unitselect.api._apply import as_policy
from unitselect.api._support.judged_inputs import JudgedInputs
from unitselect.api._support.notices import repeat_cautions
from unitselect.api._support.study_options import build_design, check_trial_goal
from unitselect.formats import ModelSource, is_model, read_or_take
from unitselect.model import Model
from unitselect.model.posterior import posterior_of
from unitselect.objective import Objective, as_objective
from unitselect.objective.goals import objectives_by_arm
from unitselect.objective.profit import Profit
from unitselect.objective.scope import QuestionScope


@checked(writes={"report": None})
def judge(
    data: Source | ModelSource,
    objective: Objective | Profit | str,
    *,
    policy: Policy | PathLike | None = None,
    actions: Any = None,
    score: Any = None,
    against: Any = None,
    budget: float | None = None,
    coupling: str | None = None,
    baseline: str | Iterable[str] | None = None,
    strata: str | None = None,
    ignore: str | Iterable[str] | None = None,
    adjust: str | Iterable[str] | None = None,
    cluster: str | None = None,
    weights: str | None = None,
    count: str | None = None,
    propensity: float | str | Mapping[str, float | str] | None = None,
    trim: float | None = None,
    blank_outcome: str | float | None = None,
    confidence: float = 0.95,
    seed: int = 0,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    as_text: str | Iterable[str] | None = None,
    date_order: str | None = None,
    latest_year: int | None = None,
    report: PathLike | None = None,
    threads: int | None = None,
    time_limit: float | None = None,
    memory_limit: int | str | None = None,
    scheduler: object = None,
    progress: ProgressCallback | None = None,
) -> Judgement | ModelJudgement:
    """Estimate what a policy, a column of actions or an uplift score gains.

    Give exactly one of `policy`, `actions` and `score`. On a trial, the gain is per head, against treating nobody, and
    has a confidence interval. It is also compared with treating everyone, and with `against`. The trial is described
    and checked as for `target`. On a causal model, the gain of a `policy` is computed exactly, and no option that
    describes a trial may be given.

    What is judged must not have been made from the outcomes of these rows, which would flatter it. That is detected
    for a policy from `target`, whose verdict is then ``"unproven"``. It cannot be detected for actions or a score.

    Parameters
    ----------
    data : path, data frame, Model or network
        A trial, as a file, a folder of Parquet files or a data frame. Or a causal model, the path of a model file, or a
        Bayesian network of pgmpy or pyAgrum.
    objective : Profit, Benefit, Objective or str
        The treatment, the outcome and what they are worth, as made by `profit` or `benefit`. On a model it may be any
        objective.
    policy : Policy or path, optional
        A policy, or the path of one that was saved as ``.json``.
    actions : str or array-like, optional
        A column or an array that names an arm or the control for each row. With one arm, it may say yes or no. A blank
        is left untreated.
    score : str, array-like, list, mapping or data frame, optional
        A column or an array that ranks people for the only arm. It treats those above zero, so it should be a gain net
        of cost. A blank ranks last. Several scores may be given as a list of columns or arrays, as a mapping from names
        to arrays, or as a frame.
    against : str, array-like, Policy or path, optional
        What is done today: a column or an array of actions, a policy, or the path of one that was saved as ``.json``.
    budget : float, optional
        The largest share of the people that a `score` may treat, from 0 to 1. It then treats those who score highest.
    coupling : {"monotone", "independent"}, optional
        How a person's outcomes with and without treatment are related, if the objective depends on that. On a trial,
        only ``"monotone"`` is allowed, and the default is the worst coupling. On a model, the default is to give the
        gain under each coupling, and its bounds under any.
    baseline : str or list of str, optional
        The columns that were recorded before treatment, or ``"all"``. The estimate is adjusted for them, which narrows
        its interval. This and every other list of columns may hold patterns such as ``"spent_*"``.
    strata : str, optional
        A column of blocks, sites or pairs, within each of which the treatment was randomised.
    ignore : str or list of str, optional
        Columns that are not to be used.
    adjust : str or list of str, optional
        The confounders, on which the probability of treatment depended. ``"all"`` means the baseline, or without one,
        every column that has no other role.
    cluster : str, optional
        A column whose rows with the same value are not independent, because they were assigned together or are one
        person.
    weights : str, optional
        A column of sampling weights.
    count : str, optional
        A column with the number of people that each row stands for.
    propensity : float, str or mapping, optional
        The known probability of being treated: a number, a column, or a mapping with one of those for each arm. The
        control has the rest, unless the mapping names it too.
    trim : float, optional
        Set aside the people whose propensity for some arm is below this, which must be less than 0.5. Gains are then
        per head of the rest.
    blank_outcome : str or float, optional
        ``"drop"`` if blank outcomes are missing at random, or else the value that a blank means. By default they are
        taken as missing at random, with a warning, and the arms are checked for unequal attrition.
    confidence : float, default 0.95
        The level of every interval, which on a fitted model is a credible one.
    seed : int, default 0
        The seed of every random choice. One seed gives one answer, on any number of threads.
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
    report : path, optional
        Where to write an HTML page that explains the result.
    threads : int, optional
        The number of threads. By default every core is used.
    time_limit : float, optional
        The most seconds to spend.
    memory_limit : int or str, optional
        The most memory to use on a model, in bytes or as text such as ``"2GB"``.
    scheduler : str or distributed.Client, optional
        A Dask cluster whose workers share the work, as its address or its client.
    progress : callable, optional
        A function that is called with a `Progress` from time to time.

    Returns
    -------
    Judgement or ModelJudgement
        A `Judgement` on a trial, and a `ModelJudgement` on a model. That of a score also has its ``curve``,
        ``calibration``, ``autoc`` and ``qini``. With several scores it is the first one's, and ``others`` has the rest.

    Raises
    ------
    OptionError
        If there is not exactly one thing to judge, or an option makes no sense for it or for a model.
    DataError
        If the table cannot be read or used, a cell is not an action or a score, or what is judged reads the treatment
        or the outcome.
    ObjectiveError
        If the objective does not suit a trial, the policy has other actions than the trial, or a score is given for
        several arms.
    ModelError
        If the model is not valid, or lacks a variable that is named.
    FormatError
        If a saved policy or a model file cannot be read, or `report` cannot be written.
    LimitError
        If a limit ends the work before there is an answer.

    See Also
    --------
    target : Learn a policy from a trial.
    apply : Give new people their actions.

    Notes
    -----
    On a trial, every estimate is a weighted mean, over all the rows, of the cross-fitted doubly robust (AIPW) scores
    that `target` describes. Each comparison is paired on the same rows, so it is often much more precise than the two
    separate intervals suggest.

    The ranking of a score is measured by rank-weighted average treatment effects. If TOC(q) is the mean gain of the top
    share q less the mean gain of everyone, then::

        autoc = ∫ TOC(q) dq
        qini  = ∫ q TOC(q) dq

    Both are zero for a score that ranks people at random. People who tie share their ranks.

    References
    ----------
    - Robins, Rotnitzky and Zhao (1994). Estimation of regression coefficients when some regressors are not always
      observed. Journal of the American Statistical Association.
    - Yadlowsky, Fleming, Shah, Brunskill and Wager (2021). Evaluating treatment prioritization rules via rank-weighted
      average treatment effects.

    Examples
    --------
    In this made-up trial, a coupon raises the probability of buying by 0.6 times a customer's interest.

    >>> import numpy as np
    >>> import pandas as pd
    >>> import unitselect as us
    >>> rng = np.random.default_rng(0)
    >>> interest = rng.random(4000)
    >>> coupon = rng.integers(0, 2, 4000)
    >>> bought = rng.random(4000) < 0.2 + 0.6 * interest * coupon
    >>> trial = pd.DataFrame({"coupon": coupon, "bought": bought.astype(int)})

    A sale is worth 10 and a coupon costs 3, so a good score is 6 times the interest, less 3.

    >>> goal = us.profit(("coupon", 1), outcome=("bought", 1), worth=10, cost=3)
    >>> judgement = us.judge(trial, goal, score=6 * interest - 3)
    >>> judgement.verdict, round(judgement.share, 1)
    ('pays', 0.5)

    It gains more than treating everyone, and it ranks people better than a random order does.

    >>> bool(judgement.over_everyone.lower > 0), bool(judgement.autoc.lower > 0)
    (True, True)
    """
    if sum(argument is not None for argument in (policy, actions, score)) != 1:
        raise OptionError(f"give one of {option('policy')}, {option('actions')} and {option('score')}")
    limits = Limits.starting_now(threads, time_limit, memory_limit, progress)
    design = build_design(
        ignore=ignore,
        adjust=adjust,
        cluster=cluster,
        weights=weights,
        count=count,
        propensity=propensity,
        trim=trim,
        blank_outcome=blank_outcome,
        baseline=baseline,
        strata=strata,
    )
    result: Judgement | ModelJudgement
    if is_model(data):
        if policy is None or against is not None or budget is not None or design != build_design():
            raise OptionError(
                f"a model has no rows, so give only {option('policy')}, the goal, and perhaps "
                f"{option('coupling')}"
            )
        result = _judge_on_model(
            read_or_take(data, encoding), objective, policy, coupling, confidence, limits
        )
    else:
        # This loads LightGBM.
        from unitselect._studies.judging.judge import JudgeOptions, judge_study

        if budget is not None and score is None:
            raise OptionError(f"{option('budget')} picks the best by a score, so it needs {option('score')}")
        read_options = ReadOptions(encoding, decimal, sheet, as_text, date_order, latest_year)
        inputs = JudgedInputs()
        if score is not None:
            policies = inputs.add_scores(score)
        elif policy is not None:
            policies = [inputs.add_policy(policy)]
        else:
            policies = [inputs.add_actions(actions)]
        options = JudgeOptions(
            policies=policies,
            incumbent=inputs.add_incumbent(against),
            budget=budget,
            coupling=coupling,
            confidence=confidence,
            seed=seed,
        )
        goal = check_trial_goal(objective, coupling)
        reader = StudyReader(
            goal, replace(inputs.extend_design(design), learns_policy=False), read_options, seed
        )
        with connect(scheduler) as client:
            partitions = Partitions.of(inputs.extend_table(data), client, limits)
            result = judge_study(reader.read(partitions), options, limits)
    if report is not None:
        result.report(report)
    return result


def _judge_on_model(
    model: Model,
    objective: Objective | Profit | str,
    policy: Policy | PathLike,
    coupling: str | None,
    confidence: float,
    limits: Limits,
) -> ModelJudgement:
    from unitselect._solve.rules.policy_value import judge_on_model

    judged = as_policy(policy)
    arms = objectives_by_arm(as_objective(objective), model)
    # A column that the model lacks gets its error from the solver.
    scope = QuestionScope(model, arms.objectives, [name for name in columns_read(judged) if name in model])
    scope.check_identified()
    result = judge_on_model(model, arms, judged.rule, coupling, limits)
    result = replace(result, assumptions=(*result.assumptions, *scope.cautions_on_policy()))
    if posterior_of(model):
        from unitselect._solve.credible.answers import with_judged_interval

        result = with_judged_interval(result, judged, model, arms, coupling, confidence, limits)
    repeat_cautions(result.assumptions)
    return result
