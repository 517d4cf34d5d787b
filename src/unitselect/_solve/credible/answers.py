"""The credible intervals of each kind of answer on a fitted model."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from unitselect._results.model_judgement import ModelJudgement
from unitselect._results.policy import Policy, action_names, columns_read
from unitselect._results.rule_tree import states_of
from unitselect._results.selection import Selection
from unitselect._solve.credible.intervals import ChoiceProcedure, Figures, Interval, IntervalFinder
from unitselect._solve.credible.stacks import Stack
from unitselect._solve.policies import PolicyQuestion, find_policy
from unitselect._solve.rules.policy_value import judge_on_model, treated_by_arm
from unitselect._solve.rules.treated import NamedSegment, TreatedSegment
from unitselect._solve.segment_selection import select_segments
from unitselect._solve.selection import select_units
from unitselect._solve.units.problems import UnitProblem
from unitselect._utils.errors import LimitError, ModelError, ObjectiveError
from unitselect._utils.limits import Limits
from unitselect._utils.notices import warn
from unitselect.model import Model, Tensor
from unitselect.objective import Benefit, Objective, as_objective
from unitselect.objective.goals import ArmObjectives, objectives_by_arm
from unitselect.objective.scope import QuestionScope

_STOPPED = "there is no credible interval, since the search was stopped"
_Answer = TypeVar("_Answer", Policy, Selection)


def value_interval(problem: UnitProblem, value: float, confidence: float, limits: Limits) -> Interval | None:
    """Give the interval of an objective's value in the whole population."""
    finder = IntervalFinder(problem.model, problem.coupling, confidence, limits)
    used = QuestionScope(problem.model, [problem.objective], ()).used
    intervals = finder.intervals(np.array([value]), partial(_values, problem.objective, [{}]), used)
    return _within_range(intervals[0], problem, value) if intervals else None


def with_unit_intervals(
    selection: Selection, problem: UnitProblem, confidence: float, limits: Limits
) -> Selection:
    """Give each unit or segment of a selection its interval."""
    if selection.status == "stopped":
        warn(_STOPPED)
        return selection
    model = problem.model
    finder = IntervalFinder(model, problem.coupling, confidence, limits)
    quiet_limits = finder.quiet_limits

    def figures_of(chosen: Selection) -> Figures:
        segments = [_segment(model, ranked.unit) for ranked in _unless_stopped(chosen).units]
        # Another model may have fewer units with the least share, or more.
        segments += segments[-1:] * len(selection.units)
        return partial(_values, problem.objective, segments[: len(selection.units)])

    def choose_again(other: Model) -> Figures:
        same_question = replace(problem, model=other, limits=quiet_limits)
        if selection.max_conditions is None:
            return figures_of(select_units(same_question, "auto", quiet_limits, None))
        return figures_of(select_segments(same_question, selection.max_conditions, quiet_limits))

    read = {name for ranked in selection.units for name in ranked.unit}
    intervals = finder.intervals(
        np.array([ranked.value for ranked in selection.units]),
        figures_of(selection),
        QuestionScope(model, [problem.objective], read).used,
        ChoiceProcedure(
            QuestionScope(model, [problem.objective], problem.units).used, choose_again, selection.minimize
        ),
    )
    if intervals is None:
        return selection
    units = [
        replace(ranked, credible=_within_range(interval, problem, ranked.value))
        for ranked, interval in zip(selection.units, intervals, strict=True)
    ]
    return replace(selection, units=units, confidence=confidence)


def with_gain_interval(policy: Policy, question: PolicyQuestion, confidence: float, limits: Limits) -> Policy:
    """Give a policy the interval of its gain."""
    model = policy.model
    assert model
    finder = IntervalFinder(model, question.coupling, confidence, limits)
    policy = replace(policy, confidence=confidence, fitted_people=finder.posterior.people)
    if policy.status == "stopped":
        warn(_STOPPED)
        return policy
    choice = _policy_choice(finder, question, question.arms)
    credible = _gain_interval(finder, question.arms, _treated_by_arm(policy, model), policy.gain, choice)
    return replace(policy, credible=credible)


def with_judged_interval(
    judgement: ModelJudgement,
    policy: Policy,
    model: Model,
    arms: ArmObjectives,
    coupling: str | None,
    confidence: float,
    limits: Limits,
) -> ModelJudgement:
    """Give a judgement its interval, which allows for the choice if the policy may have been chosen on its people."""
    finder = IntervalFinder(model, coupling, confidence, limits)
    assumptions = judgement.assumptions
    question = None
    if policy.fitted_people == finder.posterior.people:
        question = _question_of(policy, model, arms, coupling)
    else:
        assumptions += ("The policy was not chosen on the rows that the model was fitted to.",)

    if not judgement.couplings:
        treated = treated_by_arm(model, arms, policy.rule)
        choice = question and _policy_choice(finder, question, arms)
        credible = _gain_interval(finder, arms, treated, judgement.gain, choice)
    else:
        credible = _interval_under_any_coupling(finder, judgement, policy, arms, question)
    return replace(judgement, credible=credible, confidence=confidence, assumptions=assumptions)


def _unless_stopped(answer: _Answer) -> _Answer:
    """Refuse an answer that a limit or Ctrl-C cut short, since it was not chosen as the first one was."""
    if answer.status == "stopped":
        raise LimitError("a search was stopped before its end", "time")
    return answer


def _segment(model: Model, conditions: Mapping[str, str | tuple[str, ...]]) -> NamedSegment:
    return {name: frozenset(map(model[name].index, states_of(states))) for name, states in conditions.items()}


def _values(objective: Objective, segments: Sequence[NamedSegment], stack: Stack) -> Tensor:
    return stack.evaluate(objective, segments).values


def _within_range(interval: Interval, problem: UnitProblem, value: float) -> Interval:
    """Cut an interval down to the values that an objective of probabilities can have."""
    objective = problem.objective
    if any(term.means for term in objective.terms):
        return interval
    spans = [objective.payoffs] if isinstance(objective, Benefit) else [term.span for term in objective.terms]
    lowest = objective.constant + sum(map(min, spans))
    highest = objective.constant + sum(map(max, spans))
    return max(interval[0], min(lowest, value)), min(interval[1], max(highest, value))


# Gains


def _treated_by_arm(policy: Policy, model: Model) -> list[list[TreatedSegment]]:
    """List the segments that get each arm, under a policy that was found on a model with these same states."""
    return [
        [
            TreatedSegment(_segment(model, rule.when), action, rule.fraction)
            for rule in policy.rules
            if policy.action_of(rule) == action
        ]
        for action in action_names(policy.objective)[1:]
    ]


def _gains(arms: ArmObjectives, treated: Sequence[Sequence[TreatedSegment]], stack: Stack) -> Tensor:
    gains = np.zeros(stack.count)
    for objective, segments in zip(arms.objectives, treated, strict=True):
        if segments:
            shares, values = stack.evaluate(objective, [segment for segment, _, _ in segments])
            gains += (shares * np.nan_to_num(values)) @ np.array([fraction for _, _, fraction in segments])
    return gains[:, None]


def _gain_interval(
    finder: IntervalFinder,
    arms: ArmObjectives,
    treated: Sequence[Sequence[TreatedSegment]],
    gain: float,
    choice: ChoiceProcedure | None,
) -> Interval | None:
    if not any(treated):
        return 0.0, 0.0
    read = {name for segments in treated for segment, _, _ in segments for name in segment}
    used = QuestionScope(finder.model, arms.objectives, read).used
    intervals = finder.intervals(np.array([gain]), partial(_gains, arms, treated), used, choice)
    return intervals[0] if intervals else None


def _policy_choice(finder: IntervalFinder, question: PolicyQuestion, arms: ArmObjectives) -> ChoiceProcedure:
    """Describe the choice of a policy, whose gain is then counted by `arms`. Those need not be the question's own."""

    def choose_again(other: Model) -> Figures:
        policy = _find_quietly(other, question, finder)
        if arms.goal == question.arms.goal:
            return partial(_gains, arms, _treated_by_arm(policy, other))
        return partial(_gains, arms, treated_by_arm(other, arms, policy.rule))

    return ChoiceProcedure(_used_by_choice(finder.model, question, arms), choose_again)


def _interval_under_any_coupling(
    finder: IntervalFinder,
    judgement: ModelJudgement,
    policy: Policy,
    arms: ArmObjectives,
    question: PolicyQuestion | None,
) -> Interval | None:
    """Give an interval from the lower end of that of the worst case to the upper end of that of the best."""

    def bounds_of(judged: Policy, stack: Stack) -> Tensor:
        limits = finder.quiet_limits
        judgements = [judge_on_model(model, arms, judged.rule, None, limits) for model in stack.models()]
        return np.array([(each.gain_lower, each.gain_upper) for each in judgements])

    choice = None
    if question is not None:
        choice = ChoiceProcedure(
            _used_by_choice(finder.model, question, arms),
            lambda other: partial(bounds_of, _find_quietly(other, question, finder)),
        )
    used = QuestionScope(finder.model, arms.objectives, columns_read(policy)).used
    estimates = np.array([judgement.gain_lower, judgement.gain_upper])
    intervals = finder.intervals(estimates, partial(bounds_of, policy), used, choice)
    return (intervals[0][0], intervals[1][1]) if intervals else None


def _question_of(policy: Policy, model: Model, arms: ArmObjectives, coupling: str | None) -> PolicyQuestion:
    """Restate the question that a policy answered, on a model that may differ. Failing its own goal, it has `arms`."""
    if policy.objective is not None:
        with suppress(ModelError, ObjectiveError):
            arms = objectives_by_arm(as_objective(policy.objective), model)
    return PolicyQuestion(
        arms=arms,
        units=tuple(name for name in policy.units if name in model) or model.order[:1],
        coupling=policy.coupling or coupling,
        depth=policy.depth,
        budget=policy.budget,
        split=any(rule.fraction < 1 for rule in policy.rules),
    )


def _used_by_choice(model: Model, question: PolicyQuestion, arms: ArmObjectives) -> set[str]:
    return QuestionScope(model, [*question.arms.objectives, *arms.objectives], question.units).used


def _find_quietly(model: Model, question: PolicyQuestion, finder: IntervalFinder) -> Policy:
    finder.limits.check_time()
    return _unless_stopped(find_policy(model, question, finder.quiet_limits, compares_any_depth=False))
