"""A good unit with a sampled value, for a run that was stopped before it had valued any unit exactly.

One sample of the population chooses the unit. A second, of people who are in that unit, estimates its value, so the
choice does not bias the estimate.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from unitselect._solve import tuning
from unitselect._solve.importance import ImportanceSampler, States, entries_at
from unitselect._solve.units.problems import Unit
from unitselect._utils.limits import Limits
from unitselect._worlds.network import FactorNetwork
from unitselect.model import Tensor

# The 97.5% quantile of the normal distribution.
_Z = 1.959963984540054


class SampledValue(NamedTuple):
    """An estimate of a value, and the ends of its 95% confidence interval."""

    value: float
    lower: float
    upper: float


def promising_unit(
    network: FactorNetwork, shared_draws: Sequence[Sequence[int]], *, minimize: bool
) -> Unit | None:
    """Choose the unit of one sampled person, or return None if the sample has nobody who fits the evidence.

    Each state of each unit variable is scored by the mean payoff of those who have it, and the person with the best
    total is chosen. That unit is sure to be possible, as a combination of the best states would not be.
    """
    sampler = ImportanceSampler(network, shared_draws, fixed={})
    states, log_weights = sampler.sample(tuning.PEOPLE_TO_CHOOSE_FROM, np.random.default_rng(0))
    is_possible = np.isfinite(log_weights)
    if not is_possible.any():
        return None
    payoffs = _payoffs(network, states, len(log_weights))[is_possible]
    deviations = payoffs.mean() - payoffs if minimize else payoffs - payoffs.mean()
    columns = [states[node][is_possible] for node in network.units]
    scores = np.zeros(len(payoffs))
    for column in columns:
        scores += (np.bincount(column, deviations) / (np.bincount(column) + tuning.SCORE_SHRINKAGE))[column]
    return tuple(int(column[scores.argmax()]) for column in columns)


def sample_value(
    network: FactorNetwork, shared_draws: Sequence[Sequence[int]], unit: Unit, limits: Limits, seed: int = 1
) -> SampledValue:
    """Estimate a unit's value from batches of people: at least one, and more until the deadline."""
    sampler = ImportanceSampler(network, shared_draws, dict(zip(network.units, unit, strict=True)))
    generator = np.random.default_rng(seed)
    payoffs = []
    log_weights = []
    for _ in range(tuning.MAX_SAMPLE_BATCHES):
        batch = sampler.sample(tuning.PEOPLE_PER_BATCH, generator)
        payoffs.append(_payoffs(network, batch.states, tuning.PEOPLE_PER_BATCH))
        log_weights.append(batch.log_weights)
        if not limits.seconds_left:
            break
    return _weighted_mean(
        np.concatenate(payoffs), np.concatenate(log_weights), network.lower_bound, network.upper_bound
    )


def _payoffs(network: FactorNetwork, states: States, count: int) -> Tensor:
    return sum((entries_at(payoff, states) for payoff in network.payoffs), np.full(count, network.constant))


def _weighted_mean(payoffs: Tensor, log_weights: Tensor, lowest: float, highest: float) -> SampledValue:
    """Estimate a mean that lies between `lowest` and `highest`, by self-normalised importance sampling.

    The standard error is that of the delta method. As in the interval of Agresti and Coull (1998), it counts z²/2
    imaginary people at each extreme, so a rare payoff that the sample has missed is still allowed for. They have the
    weight of one effective person, and so take over where a few weights dwarf the rest.
    """
    if not np.isfinite(log_weights).any():
        return SampledValue((lowest + highest) / 2, lowest, highest)
    weights = np.exp(log_weights - log_weights.max())
    value = float(np.average(payoffs, weights=weights))

    effective_weight = float(np.square(weights).sum() / weights.sum())
    imaginary_count = _Z**2 / 2
    total_weight = float(weights.sum()) + 2 * imaginary_count * effective_weight
    centre = (
        value * float(weights.sum()) + imaginary_count * effective_weight * (lowest + highest)
    ) / total_weight
    squares = float(np.square(weights * (payoffs - centre)).sum())
    squares += imaginary_count * effective_weight**2 * ((lowest - centre) ** 2 + (highest - centre) ** 2)
    margin = _Z * math.sqrt(squares) / total_weight
    lower = max(centre - margin, lowest)
    upper = min(centre + margin, highest)
    return SampledValue(min(max(value, lower), upper), lower, upper)
