"""The case of `bounds` for a model with noisy tables: what holds of a benefit under every coupling.

The model fixes both success rates, not only in each segment but in each *stratum*, which is a joint state of the
outcome's other causes. Applying Tian and Pearl's bounds to each stratum and averaging is tighter than applying them to
the segment, and gives the exact value when the model is deterministic.

It is sharp if the outcome is the only noisy variable on the paths from the treatment, and has the treatment as a
parent. The two worlds then never share a row of its table, so one coupling attains the bounds of all strata at once.
Otherwise a small model goes to the solver for graphs. Only PNS needs solving, since the two rates fix the rest of the
benefit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from unitselect._bounds import tuning
from unitselect._bounds.arrays import BoolArray, FloatArray
from unitselect._bounds.closed_form.tian_pearl import (
    CONTRARIANS,
    CONTROL_FAILURE,
    CONTROL_SUCCESS,
    RESPONDERS,
    TREATED_FAILURE,
    TREATED_SUCCESS,
    RateLimits,
    benefit_bounds,
    conditional_bounds,
    divide_or_nan,
    has_gain_equality,
    pn_ps_numerators,
)
from unitselect._bounds.intervals import IntervalArray
from unitselect._results.bounds import Arm, Bounds, Segment, sort_by_confidence, warn_of_notes
from unitselect._solve.units.row_valuer import RowValuer
from unitselect._utils import tolerances
from unitselect._utils.errors import OptionError
from unitselect._utils.limits import Limits
from unitselect._worlds.strata import other_causes
from unitselect.model import Model
from unitselect.model.grids import joint_states
from unitselect.objective import Benefit, Event, Objective, Potential, Term, unit_names
from unitselect.objective.benefit import states_named
from unitselect.objective.scope import QuestionScope

_CONTRARIANS_NOTE = "the model has contrarians under every coupling, so the bounds allow for them"
_LOOSE_NOTE = "the model was not solved exactly, so the bounds are valid but may be wider than need be"


@dataclass(frozen=True)
class _StratumRates:
    """What the model says of each stratum. The strata of a segment are consecutive, and an impossible one has zeros.

    Attributes
    ----------
    variables
        The units and then the other causes, whose joint states are the strata.
    shares, segment_shares
        The probability of each stratum, and of each segment.
    treated, control
        The success rates a and b.
    joint
        The joint shares of treatment and outcome when nothing is forced, in the four rows that `tian_pearl` expects.
    """

    variables: Sequence[str]
    shares: FloatArray
    segment_shares: FloatArray
    treated: FloatArray
    control: FloatArray
    joint: FloatArray

    def mean(self, values: FloatArray) -> FloatArray:
        """Average a value over the strata of each segment."""
        totals = (values * self.shares).reshape(len(self.segment_shares), -1).sum(axis=1)
        return divide_or_nan(totals, self.segment_shares)

    def mean_bounds(self, bounds: IntervalArray) -> IntervalArray:
        return IntervalArray(self.mean(bounds.low), self.mean(bounds.high))


class _ResponderSolver:
    """Narrows the stratified bounds on the share of responders to the sharp ones, if the model is small enough.

    Attributes
    ----------
    was_stopped
        Whether the time limit cut it short.
    """

    def __init__(
        self, model: Model, benefit: Benefit, units: Sequence[str], strata: _StratumRates, limits: Limits
    ) -> None:
        self._model = model
        self._benefit = benefit
        self._units = units
        self._strata = strata
        self._limits = limits
        treatment = benefit.treatment[0]
        outcome = benefit.outcome[0]
        between = model.descendants([treatment]) & model.ancestors([outcome])
        self._paths = [name for name in model.order if name in between and name != treatment]
        causes = {parent for name in self._paths for parent in model[name].parents} - between
        has_all_causes = bool(self._paths) and causes <= set(strata.variables)
        noisy = [name for name in self._paths if model[name].noisy]
        self._is_sharp_already = has_all_causes and noisy == [outcome] and treatment in model[outcome].parents
        # In each stratum, the polynomial has a term for each state of the mediators in both worlds.
        terms = len(strata.shares) * math.prod(len(model[name].states) ** 2 for name in self._paths[:-1])
        size = terms + sum(model[name].table.size for name in self._paths)
        is_small = size <= tuning.MAX_MODEL_PROGRAMME_SIZE
        self._may_help = has_all_causes and is_small and not self._is_sharp_already
        self.was_stopped = False

    def narrow(self, pns: IntervalArray, among: FloatArray | float = 1.0) -> tuple[IntervalArray, BoolArray]:
        """Narrow each segment's bounds on the share of responders, and tell which are sharp.

        With `among`, only those responders count who are in this part of each stratum, such as the treated.
        """
        strata = self._strata
        is_open = pns.high - pns.low > tolerances.SHARE
        if not self._may_help or not is_open.any():
            return pns, self._is_sharp_already | ~is_open
        # It loads the linear solver.
        from unitselect._bounds.graphs.model_study import bound_responders, model_study

        study = model_study(self._model, self._benefit, strata.variables, self._paths, len(self._units))
        shares = (strata.shares * among).reshape(study.sizes[: len(strata.variables)])
        solved, is_sharp = bound_responders(study, shares, self._limits)
        part = strata.mean(among * np.ones_like(strata.shares))
        narrowed = IntervalArray(part * solved.low, part * solved.high).clip_to(pns)
        # Where the two agree, the closed form has the more exact digits.
        low, high = np.where(np.abs(np.subtract(narrowed, pns)) > tolerances.PROGRAMME, narrowed, pns)
        # Later questions are as hard as this one.
        self._may_help = bool(np.any(is_sharp & is_open))
        self.was_stopped = not self._limits.seconds_left
        return IntervalArray(low, np.where(solved.low == solved.high, low, high)), is_sharp | ~is_open


def bounds_on_model(
    model: Model, benefit: Benefit, units: Sequence[str], *, no_contrarians: bool, limits: Limits
) -> Bounds:
    """Bound a benefit in each segment of a model."""
    names = unit_names(model, units, benefit) if units else ()
    benefit = benefit.resolve(model)
    units = [model[name].name for name in names]
    _check_units(model, benefit, units)
    scope = QuestionScope(model, [benefit], units)
    scope.check_identified()
    strata = _stratum_rates(model, benefit, units)
    solver = _ResponderSolver(model, benefit, units, strata, limits)
    segments = _bound_segments(model, benefit, units, strata, solver, no_contrarians)
    warn_of_notes(segments)
    # The view says this once for all segments, so it needs no warning.
    segments = [
        segment if segment.sharp else replace(segment, notes=(*segment.notes, _LOOSE_NOTE))
        for segment in segments
    ]
    if no_contrarians:
        couplings = "Nobody is a contrarian, and the bounds hold under every coupling that agrees with that."
    else:
        couplings = (
            "The bounds hold under every coupling of the noisy tables, including any that the model names."
        )
    exactness = "The model's graph and tables are taken as exact, so there is no sampling error."
    return Bounds(
        sort_by_confidence(segments),
        benefit,
        None,
        (*model.assumptions, exactness, couplings, *scope.cautions()),
        model,
        stopped=solver.was_stopped,
    )


def _check_units(model: Model, benefit: Benefit, units: Sequence[str]) -> None:
    affected = model.descendants([benefit.treatment[0]])
    for name in units:
        if name in affected:
            raise OptionError(
                f"{name} depends on the treatment, so it cannot define a segment here. "
                "Use `select` with a coupling for such units"
            )
    segment_count = math.prod(len(model[name].states) for name in units)
    if segment_count > tuning.MAX_SEGMENTS:
        raise OptionError(
            f"these units make {segment_count:,} segments, and `bounds` lists at most {tuning.MAX_SEGMENTS:,}"
        )


def _bound_segments(
    model: Model,
    benefit: Benefit,
    units: Sequence[str],
    strata: _StratumRates,
    solver: _ResponderSolver,
    no_contrarians: bool,
) -> list[Segment]:
    """Bound each segment that is possible."""
    sizes = [len(model[name].states) for name in units]
    rates = RateLimits.from_rates(strata.treated, strata.control, strata.joint)
    treated = strata.mean(strata.treated)
    control = strata.mean(strata.control)
    pns, is_sharp = solver.narrow(strata.mean_bounds(benefit_bounds(RESPONDERS, rates)))

    has_contrarians = benefit_bounds(CONTRARIANS, rates).low > tolerances.SHARE
    # Responders outnumber contrarians by a − b.
    needs_contrarians = pns.low - (treated - control) > tolerances.ATTAINED
    is_refuted = no_contrarians & (needs_contrarians | (strata.mean(has_contrarians.astype(np.float64)) > 0))
    is_monotone = no_contrarians & ~is_refuted
    pns = IntervalArray(pns.low, np.where(is_monotone, pns.low, pns.high)).without_rounding(1.0)
    value = _benefit_at(benefit.payoffs, treated, control, pns)
    if has_gain_equality(benefit.payoffs):
        is_sharp |= ~is_monotone

    in_monotone = np.repeat(is_monotone, len(strata.shares) // len(is_monotone))
    necessary, sufficient = pn_ps_numerators(strata.treated, strata.control, strata.joint, in_monotone)

    def probability_of_causation(responders: IntervalArray, cell: int, other_cell: int) -> IntervalArray:
        # Within a stratum, the treatment that a person takes is independent of their response type.
        in_arm = strata.joint[cell] + strata.joint[other_cell]
        narrowed, _ = solver.narrow(strata.mean_bounds(responders), among=in_arm)
        return conditional_bounds(narrowed, strata.mean(strata.joint[cell]))

    pn = probability_of_causation(necessary, TREATED_SUCCESS, TREATED_FAILURE)
    ps = probability_of_causation(sufficient, CONTROL_FAILURE, CONTROL_SUCCESS)
    return [
        Segment(
            unit={name: model[name].states[state] for name, state in zip(units, states, strict=True)},
            share=float(strata.segment_shares[i]),
            lower=float(value.low[i]),
            upper=float(value.high[i]),
            confidence_lower=float(value.low[i]),
            confidence_upper=float(value.high[i]),
            treated=Arm(float(treated[i])),
            control=Arm(float(control[i])),
            difference=float(treated[i] - control[i]),
            pns=pns.at(i),
            pn=pn.at(i),
            ps=ps.at(i),
            notes=(_CONTRARIANS_NOTE,) if is_refuted[i] else (),
            sharp=bool(is_sharp[i]),
            attained=value.at(i) if is_sharp[i] else None,
        )
        for i, states in enumerate(joint_states(sizes))
        if strata.segment_shares[i] > 0
    ]


def _benefit_at(
    payoffs: Sequence[float], treated: FloatArray, control: FloatArray, pns: IntervalArray
) -> IntervalArray:
    """Evaluate Li and Pearl's formula for the benefit at both bounds on PNS."""
    responder, always, never, contrarian = payoffs
    sigma = 0.0 if has_gain_equality(payoffs) else responder - always - never + contrarian
    ends = (always - contrarian) * treated + (contrarian - never) * control + never + sigma * np.array(pns)
    return IntervalArray(ends.min(axis=0), ends.max(axis=0)).without_rounding(math.fsum(map(abs, payoffs)))


def _stratum_rates(model: Model, benefit: Benefit, units: Sequence[str]) -> _StratumRates:
    """Choose as many stratifying causes as there is room for, and evaluate the six rates in every stratum."""
    treatment, treated = benefit.treatment
    outcome, success = benefit.outcome
    segment_count = math.prod(len(model[name].states) for name in units)
    variables = [
        *units,
        *other_causes(model, treatment, outcome, tuning.MAX_MODEL_STRATA // segment_count, units),
    ]
    arms = (treated, benefit.control)
    successes = states_named(model[outcome], success)
    success_if_forced = [(Event(Potential(outcome, ((treatment, arm),)), successes),) for arm in arms]
    joint_cells = [
        (Event(Potential(treatment), (arm,)), Event(Potential(outcome), successes, failed))
        for arm in arms
        for failed in (False, True)
    ]
    circuit_units = variables
    if variables:
        strata = joint_states([len(model[name].states) for name in variables])
    else:
        # A circuit needs a unit variable. One that is left blank changes nothing.
        circuit_units = [model.order[0]]
        strata = np.full((1, 1), -1, dtype=np.int32)
    valuers = []
    for events in (*success_if_forced, *joint_cells):
        probability = Objective((Term(1.0, events),)).resolve(model)
        valuers.append(RowValuer(model, probability, circuit_units, None, Limits.starting_now()))
    rates = np.nan_to_num([valuer.values(strata) for valuer in valuers])
    shares = valuers[0].shares(strata)
    segment_shares = shares.reshape(segment_count, -1).sum(axis=1)
    return _StratumRates(
        variables, shares, segment_shares, treated=rates[0], control=rates[1], joint=rates[2:]
    )
