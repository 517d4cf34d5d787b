"""Bounds on each segment's benefit, from the counts of a trial and perhaps of observational data.

The formulas assume that the rates come from one population, and that any assumption of no contrarians holds. Measured
rates may break either. If they do so significantly, the observational data or the assumption are dropped for that
segment. If sampling error can explain it, the rates are moved to the nearest that agree. Both get a note.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from unitselect._bounds.arrays import BoolArray, FloatArray
from unitselect._bounds.closed_form.confidence import confidence_boxes, confidence_limits, contradicts_trial
from unitselect._bounds.closed_form.counting import CountedTrial, JointCounts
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
from unitselect._studies.design.roles import DROP
from unitselect._utils import tolerances
from unitselect._utils.names import listing


@dataclass(frozen=True)
class _SegmentRates:
    """The success rates a and b, which are NaN in an empty arm, and the observational joint shares or zeros."""

    treated: FloatArray
    control: FloatArray
    joint: FloatArray

    @classmethod
    def from_counts(cls, trial: JointCounts, observational: JointCounts | None) -> "_SegmentRates":
        if observational is None:
            joint = np.zeros_like(trial.cells)
        else:
            joint = np.nan_to_num(divide_or_nan(observational.cells, observational.total))
        treated = divide_or_nan(trial.cells[TREATED_SUCCESS], trial.treated)
        control = divide_or_nan(trial.cells[CONTROL_SUCCESS], trial.control)
        return cls(treated, control, joint)

    def reconcile(self) -> "_SegmentRates":
        """Move a and b to the nearest values with P(x,y) ≤ P(y_x) ≤ 1 − P(x,y')."""
        joint = self.joint
        treated = np.clip(self.treated, joint[TREATED_SUCCESS], 1 - joint[TREATED_FAILURE])
        control = np.clip(self.control, joint[CONTROL_SUCCESS], 1 - joint[CONTROL_FAILURE])
        return _SegmentRates(treated, control, joint)

    def pool_arms(self, trial: JointCounts, where: BoolArray) -> "_SegmentRates":
        """Give both arms their pooled rate in some segments."""
        successes = trial.cells[TREATED_SUCCESS] + trial.cells[CONTROL_SUCCESS]
        pooled = divide_or_nan(successes, trial.treated + trial.control)
        return _SegmentRates(
            np.where(where, pooled, self.treated), np.where(where, pooled, self.control), self.joint
        )


class _ScreenedEvidence(NamedTuple):
    """What is left to rely on in each segment, once the data have been checked against the assumptions.

    Attributes
    ----------
    measured, rates
        The rates as they were measured, and with the arms pooled where monotonicity requires it.
    observational
        The observational counts, without the segments in which they contradict the trial.
    is_monotone
        Where it is still assumed that there are no contrarians.
    notes
        Each note, with the segments that it applies to.
    """

    measured: _SegmentRates
    rates: _SegmentRates
    observational: JointCounts | None
    is_monotone: BoolArray
    notes: dict[str, BoolArray]


def bound_counted_trial(counted: CountedTrial, confidence: float, no_contrarians: bool) -> Bounds:
    """Bound the benefit in each segment, with confidence intervals that hold for all segments at once."""
    trial = counted.trial
    payoffs = counted.benefit.payoffs
    alpha = (1 - confidence) / np.count_nonzero(trial.treated + trial.control)
    measured, rates, observational, is_monotone, notes = _screen_evidence(counted, alpha, no_contrarians)

    benefit = _bounds_at(payoffs, rates, is_monotone)
    pns = _bounds_at(RESPONDERS, rates, is_monotone)
    pn, ps = _pn_and_ps(rates, pns, is_monotone, has_observational=observational is not None)
    # Where the trial alone identifies the benefit, all of alpha is better spent on the trial.
    is_identified = no_contrarians or has_gain_equality(payoffs)
    informative = None if is_identified else observational
    limits = confidence_limits(payoffs, confidence_boxes(trial, informative, alpha), is_monotone)

    shares = trial.total / trial.total.sum()
    treated_arms = _arms(measured.treated, trial.treated, trial.cells[TREATED_SUCCESS])
    control_arms = _arms(measured.control, trial.control, trial.cells[CONTROL_SUCCESS])
    segments = [
        Segment(
            unit=unit,
            share=float(shares[i]),
            lower=float(benefit.low[i]),
            upper=float(benefit.high[i]),
            confidence_lower=float(min(limits.low[i], benefit.low[i])),
            confidence_upper=float(max(limits.high[i], benefit.high[i])),
            treated=treated_arms[i],
            control=control_arms[i],
            difference=_float_or_none(measured.treated[i] - measured.control[i]),
            pns=pns.at(i),
            pn=pn.at(i),
            ps=ps.at(i),
            observed_count=None if counted.observational is None else int(counted.observational.total[i]),
            notes=tuple(note for note, applies in notes.items() if applies[i]),
        )
        for i, unit in enumerate(counted.units)
    ]
    warn_of_notes(segments)
    return Bounds(
        sort_by_confidence(segments), counted.benefit, confidence, _list_assumptions(counted, no_contrarians)
    )


def _screen_evidence(counted: CountedTrial, alpha: float, no_contrarians: bool) -> _ScreenedEvidence:
    trial = counted.trial
    notes = {"the treated arm is empty": trial.treated == 0, "the control arm is empty": trial.control == 0}
    observational = counted.observational
    if observational is not None:
        contradicts = contradicts_trial(observational, trial, alpha)
        notes["the observational data contradict the trial, so only the trial is used"] = contradicts
        notes["there are no observational data"] = observational.total == 0
        observational = observational.only_in(~contradicts)
    measured = _SegmentRates.from_counts(trial, observational)

    is_monotone = np.full(len(counted.units), no_contrarians)
    if no_contrarians:
        contrarians = confidence_limits(CONTRARIANS, confidence_boxes(trial, observational, alpha))
        has_contrarians = contrarians.low > tolerances.SHARE
        notes["the data show that there are contrarians, so the bounds allow for them"] = has_contrarians
        is_monotone &= ~has_contrarians
    seems_harmful = is_monotone & (measured.treated < measured.control)
    notes["the treated did worse, which with no contrarians is read as no effect"] = seems_harmful
    rates = measured.pool_arms(trial, where=seems_harmful)

    reconciled = measured.reconcile()
    shift = abs(reconciled.treated - measured.treated) + abs(reconciled.control - measured.control)
    was_shifted = shift > tolerances.SHARE
    notes["the observational data contradict the trial slightly, which chance can explain"] = was_shifted
    return _ScreenedEvidence(measured, rates, observational, is_monotone, notes)


def _float_or_none(number: float) -> float | None:
    return None if math.isnan(number) else float(number)


def _arms(rates: FloatArray, sizes: FloatArray, successes: FloatArray) -> list[Arm]:
    return [
        Arm(_float_or_none(rate), int(size), int(count))
        for rate, size, count in zip(rates, sizes, successes, strict=True)
    ]


def _bounds_at(payoffs: tuple[float, ...], rates: _SegmentRates, is_monotone: BoolArray) -> IntervalArray:
    """Bound a benefit at the reconciled rates, but never outside the bounds that the trial gives alone."""
    from_trial = benefit_bounds(payoffs, RateLimits.from_rates(rates.treated, rates.control), is_monotone)
    reconciled = rates.reconcile()
    all_evidence = RateLimits.from_rates(reconciled.treated, reconciled.control, reconciled.joint)
    return benefit_bounds(payoffs, all_evidence, is_monotone).clip_to(from_trial)


def _pn_and_ps(
    rates: _SegmentRates, pns: IntervalArray, is_monotone: BoolArray, *, has_observational: bool
) -> tuple[IntervalArray, IntervalArray]:
    """Bound PN and PS, for those who chose their treatment if there are any, and otherwise for those in the trial."""
    if has_observational:
        reconciled = rates.reconcile()
        necessary, sufficient = pn_ps_numerators(
            reconciled.treated, reconciled.control, reconciled.joint, is_monotone
        )
        treated_successes = rates.joint[TREATED_SUCCESS]
        control_failures = rates.joint[CONTROL_FAILURE]
    else:
        necessary = sufficient = pns
        treated_successes = rates.treated
        control_failures = 1 - rates.control
    # A condition of probability 0 leaves the result undefined, as an empty arm should.
    has_both_arms = ~np.isnan(rates.treated + rates.control)
    return (
        conditional_bounds(necessary, has_both_arms * treated_successes),
        conditional_bounds(sufficient, has_both_arms * control_failures),
    )


def _list_assumptions(counted: CountedTrial, no_contrarians: bool) -> tuple[str, ...]:
    benefit = counted.benefit
    sentences = [
        f"The treatment ({benefit.treatment[0]}) was assigned at random within each segment, and one "
        "person's treatment does not affect another.",
        "The segments were fixed before treatment, and chosen without looking at the outcomes.",
        *counted.dropped,
    ]
    if counted.blank_outcome not in (None, DROP):
        sentences.append(f"A blank {benefit.outcome[0]} means {counted.blank_outcome}.")
    if counted.other_arms:
        sentences.append(
            f"The other arms ({listing(counted.other_arms)}) count only towards the segments' shares."
        )
    if counted.observational is None:
        sentences.append("PN and PS are for people who are treated at random, as in the trial.")
    else:
        sentences.append(
            "The observational data are a separate sample of the same population, who chose their own treatment. "
            "PN and PS are for such people."
        )
    if no_contrarians:
        sentences.append("Nobody is a contrarian: the treatment never turns a success into a failure.")
    elif has_gain_equality(benefit.payoffs):
        sentences.append("The payoffs have gain equality, so the two success rates alone fix the benefit.")
    return tuple(sentences)
