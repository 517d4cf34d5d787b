"""The exact gain of a saved policy on a model.

The policy is restated as disjoint segments of the model's people. Its gain is the sum, over those segments, of the
share that is treated times the value of its treatment there.

If that depends on a coupling and none is stated, the gain is computed under each of ours, and is bounded under any. For
a benefit, the bounds come from those on the response types (Tian and Pearl, 2000), which need only the outcome's rates
with and without treatment, within strata of the outcome's other causes. Failing that, they are the extreme payoffs.
"""

import itertools
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from unitselect._results.acting.decision_rule import DecisionRule
from unitselect._results.acting.payoffs import linear_payoff
from unitselect._results.model_judgement import ModelJudgement
from unitselect._results.policy import action_names
from unitselect._solve import tuning
from unitselect._solve.rules.population import Population, SharesAndValues
from unitselect._solve.rules.treated import NamedSegment, TreatedSegment, treated_segments
from unitselect._utils import tolerances
from unitselect._utils.couplings import COUPLINGS
from unitselect._utils.errors import CouplingError, ModelError, ObjectiveError
from unitselect._utils.limits import Limits
from unitselect._utils.names import listing
from unitselect._worlds.amounts import with_amount_variables
from unitselect._worlds.strata import other_causes
from unitselect.model import Model, Tensor
from unitselect.objective import Benefit, Event, Objective, Potential, Term
from unitselect.objective.benefit import states_named
from unitselect.objective.goals import ArmObjectives
from unitselect.objective.profit import Profit


class _ExactGain(NamedTuple):
    """A policy's gain and treated share under one coupling, and the gain of giving everyone the best single arm."""

    gain: float
    share: float
    gain_everyone: float
    assumptions: tuple[str, ...]


def judge_on_model(
    model: Model, arms: ArmObjectives, rule: DecisionRule, coupling: str | None, limits: Limits
) -> ModelJudgement:
    """Compute what a policy gains on a model, or bound that if it depends on a coupling which was not stated."""
    if any(term.given for objective in arms.objectives for term in objective.terms):
        raise ObjectiveError("a policy's gain is a sum over people, so its objective can have no condition")
    all_treated = treated_by_arm(model, arms, rule)
    tested = list(
        dict.fromkeys(name for segments in all_treated for treated in segments for name in treated.segment)
    )
    # A population needs a unit variable, even if nothing is tested.
    tested = tested or [model.order[0]]
    treated_arms = [
        _TreatedArm(model, objective, segments, tested, limits)
        for objective, segments in zip(arms.objectives, all_treated, strict=True)
    ]

    try:
        exact = _exact_gain(treated_arms, coupling)
    except CouplingError as error:
        return _judge_without_coupling(model, treated_arms, error.variables)
    advantage = exact.gain - exact.gain_everyone
    return ModelJudgement(
        gain=exact.gain,
        gain_lower=exact.gain,
        gain_upper=exact.gain,
        share=exact.share,
        gain_everyone=exact.gain_everyone,
        over_everyone=tolerances.snap_to_zero(advantage, abs(exact.gain) + abs(exact.gain_everyone)),
        couplings={},
        assumptions=exact.assumptions,
    )


def treated_by_arm(model: Model, arms: ArmObjectives, rule: DecisionRule) -> list[list[TreatedSegment]]:
    """List the segments of a model's people to which a policy gives each of the goal's arms."""
    all_treated = treated_segments(rule, model)
    actions = {treated.action for treated in all_treated}
    arm_of_action = {action: _find_arm(model, arms, rule, action) for action in actions}
    by_arm: list[list[TreatedSegment]] = [[] for _ in arms.objectives]
    for treated in all_treated:
        segment = {model[name].name: states for name, states in treated.segment.items()}
        by_arm[arm_of_action[treated.action]].append(treated._replace(segment=segment))
    return by_arm


def _find_arm(model: Model, arms: ArmObjectives, rule: DecisionRule, action: str) -> int:
    """Find the goal's arm that an action means. A policy's only treatment may have any name but another state's."""
    control, *arm_names = action_names(arms.goal)

    def treatment_state(name: str) -> str | None:
        if not isinstance(arms.goal, Profit | Benefit):
            return None
        with suppress(ModelError):
            return states_named(model[arms.objectives[0].forced[0]], [name])[0]
        return None

    if treatment_state(rule.actions[0]) not in (None, control):
        raise ObjectiveError(
            f"the policy leaves people with {rule.actions[0]}, but the goal's control is {control}"
        )
    state = treatment_state(action)
    if state in arm_names:
        return arm_names.index(str(state))
    both_have_one_treatment = len(arm_names) == 1 and len(rule.actions) == 2
    if state is None and both_have_one_treatment:
        return 0
    raise ObjectiveError(
        f"the policy gives {action}, which is not among the goal's arms: {listing(arm_names)}"
    )


@dataclass(frozen=True)
class _TreatedArm:
    """One treatment's `objective`, the segments that are `treated` with it, and the variables that are `tested`."""

    model: Model
    objective: Objective
    treated: Sequence[TreatedSegment]
    tested: Sequence[str]
    limits: Limits

    def evaluate_treated(self, population: Population) -> SharesAndValues:
        """Compute the whole share and the value of each treated segment."""
        return self._evaluate(population, [treated.segment for treated in self.treated])

    @property
    def fractions(self) -> Tensor:
        """The part of each treated segment that gets the treatment."""
        return np.array([treated.fraction for treated in self.treated])

    def gain_bound(self, upper: bool) -> float:
        """Bound this arm's gain under any coupling, from above or from below."""
        objective = self.objective
        if isinstance(objective, Benefit):
            # The rates themselves need a coupling if the policy tests something that the treatment affects.
            with suppress(CouplingError):
                shares, rates = self._rates_by_stratum(objective)
                values = linear_payoff(objective, rates, {}, None, best=upper).gains(rates)[:, 0]
                magnitude = float(shares.sum()) * sum(map(abs, objective.payoffs))
                return tolerances.snap_to_zero(float(shares @ values), magnitude)

        if isinstance(objective, Benefit):
            possible_payoffs: list[Sequence[float]] = [objective.payoffs]
        else:
            _, restated = with_amount_variables(self.model, objective)
            possible_payoffs = [term.span for term in restated.terms]
        extreme = max if upper else min
        extreme_value = objective.constant + sum(map(extreme, possible_payoffs))
        population = Population(self.model, Objective(()), self.tested, None, self.limits)
        return float(self.evaluate_treated(population).shares @ self.fractions) * extreme_value

    def _evaluate(self, population: Population, segments: Sequence[NamedSegment]) -> SharesAndValues:
        """Compute the shares and values of segments. That of an impossible segment is 0."""
        if not segments:
            return SharesAndValues(np.zeros(0), np.zeros(0))
        column_of = {name: column for column, name in enumerate(population.units)}
        by_position = [{column_of[name]: states for name, states in segment.items()} for segment in segments]
        shares, values = population.evaluate(by_position, self.limits)
        return SharesAndValues(shares, np.nan_to_num(values))

    def _rates_by_stratum(self, benefit: Benefit) -> tuple[Tensor, Tensor]:
        """Compute, for each stratum of each segment, the treated share and the rates without and with treatment."""
        treatment, treated_state = benefit.treatment
        outcome, success = benefit.outcome
        causes = other_causes(self.model, treatment, outcome, tuning.MAX_STRATA // max(len(self.treated), 1))
        strata = []
        fractions = []
        for segment, _, fraction in self.treated:
            states_by_cause = [segment.get(name, range(len(self.model[name].states))) for name in causes]
            for states in itertools.product(*states_by_cause):
                fixed = {name: frozenset([state]) for name, state in zip(causes, states, strict=True)}
                strata.append({**segment, **fixed})
                fractions.append(fraction)

        variables = list(dict.fromkeys([*self.tested, *causes]))
        successes = states_named(self.model[outcome], success)
        populations = []
        for state in (benefit.control, treated_state):
            succeeds = Event(Potential(outcome, ((treatment, state),)), successes)
            success_rate = Objective((Term(1.0, (succeeds,)),))
            populations.append(Population(self.model, success_rate, variables, None, self.limits))
        untreated, treated = (self._evaluate(population, strata) for population in populations)
        return untreated.shares * fractions, np.column_stack([untreated.values, treated.values])


def _exact_gain(arms: Sequence[_TreatedArm], coupling: str | None) -> _ExactGain:
    gains = []
    shares = []
    mean_values = []
    assumptions: list[str] = []
    for arm in arms:
        population = Population(arm.model, arm.objective, arm.tested, coupling, arm.limits)
        segment_shares, values = arm.evaluate_treated(population)
        treated_shares = segment_shares * arm.fractions
        shares += treated_shares.tolist()
        gains += (treated_shares * values).tolist()
        mean_values.append(population.mean_value)
        assumptions += population.assumptions
    return _ExactGain(
        gain=tolerances.snap_to_zero(math.fsum(gains), math.fsum(map(abs, gains))),
        share=min(math.fsum(shares), 1.0),
        gain_everyone=max(mean_values),
        assumptions=tuple(dict.fromkeys(assumptions)),
    )


def _judge_without_coupling(
    model: Model, arms: Sequence[_TreatedArm], uncoupled: Sequence[str]
) -> ModelJudgement:
    """Compute the gain under each of our couplings, and bound it under any. The headline gain is the worst case."""
    exact_by_coupling = {coupling: _exact_gain(arms, coupling) for coupling in COUPLINGS}
    gains = {coupling: exact.gain for coupling, exact in exact_by_coupling.items()}
    # Rounding must not leave a coupling's gain outside the bounds.
    lower = min(sum(arm.gain_bound(upper=False) for arm in arms), *gains.values())
    upper = max(sum(arm.gain_bound(upper=True) for arm in arms), *gains.values())
    return ModelJudgement(
        gain=lower,
        gain_lower=lower,
        gain_upper=upper,
        share=exact_by_coupling[COUPLINGS[0]].share,
        gain_everyone=None,
        over_everyone=None,
        couplings=gains,
        assumptions=(*model.assumptions, f"No coupling was stated for {listing(uncoupled)}."),
    )
