"""The credible interval of some figures of a fitted model.

It starts as the equal-tailed interval of the figure over draws from the posterior. Two things would make that too
confident, and each moves only the end that it threatens.

The winner's curse
    A unit or a rule that is best in the fitted tables is best partly by luck, and a weak prior does not discount that.
    So the choice is made again on random halves of the people, and valued each time on the other half. The optimism is
    the posterior mean less that cross-validated figure, and the lower end falls by it. The variance between the splits
    is added to that of the posterior, as Chernozhukov and others (2018) do for cross-fitting.
Bias at a kink
    Under a coupling, a share of responders is like max(0, effect), which noise can only raise. At a kink the bias b of
    the estimate grows as the root of the variance, and a draw has twice that variance. So the draws have a bias of
    √2 b, and lie (√2 - 1) b from the estimate on average, from which b is found.

Last, the interval is stretched to hold the figure that the fitted tables give.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from unitselect._solve.credible import tuning
from unitselect._solve.credible.stacks import Stack
from unitselect._solve.credible.tables import FittedPart, ParameterSets
from unitselect._utils.errors import CouplingError, ImpossibleError, LimitError
from unitselect._utils.limits import Limits, Progress
from unitselect._utils.mentions import option
from unitselect._utils.notices import silence_warnings, warn
from unitselect.model import Model, Tensor
from unitselect.model.posterior import Posterior, posterior_of

Interval = tuple[float, float]

Figures = Callable[[Stack], Tensor]
"""A function that computes some figures, each in a column, under each parameter set, in a row."""

_KINK_FACTOR = math.sqrt(2) / (math.sqrt(2) - 1)


@dataclass(frozen=True)
class ChoiceProcedure:
    """How an answer was chosen on the fitted tables.

    Attributes
    ----------
    used
        The variables that it could depend on, with their ancestors.
    repeat
        A function that chooses in the same way on another model, and gives the figures of what it chose.
    minimize
        Whether it looked for the lowest figures.
    """

    used: Collection[str]
    repeat: Callable[[Model], Figures]
    minimize: bool = False


@dataclass(frozen=True)
class IntervalFinder:
    """A fitted `model`, with the `coupling`, the `confidence` and the `limits` that a caller gave."""

    model: Model
    coupling: str | None
    confidence: float
    limits: Limits

    def intervals(
        self,
        estimates: Tensor,
        figures: Figures,
        used: Collection[str],
        choice: ChoiceProcedure | None = None,
    ) -> list[Interval] | None:
        """Give an interval for each figure, or warn and give None if they are out of reach.

        `estimates` are the figures in the model itself, and `used` the variables that they depend on.
        """
        try:
            with silence_warnings():
                lower, upper = self._ends(figures, used, choice)
        except KeyboardInterrupt:
            warn("there is no credible interval, since the work on it was interrupted")
            return None
        except (CouplingError, ImpossibleError, LimitError) as error:
            warn(f"there is no credible interval, since other draws of the tables gave no answer: {error}")
            return None
        return list(zip(np.fmin(lower, estimates).tolist(), np.fmax(upper, estimates).tolist(), strict=True))

    def _ends(
        self, figures: Figures, used: Collection[str], choice: ChoiceProcedure | None
    ) -> tuple[Tensor, Tensor]:
        part = self._part(used)
        probe = self._stack(part, part.mean())
        (at_mean,) = figures(probe)
        draws = self._draw(part, figures, probe)
        if np.isnan(draws).any():
            raise ImpossibleError("a unit or a condition is too rare in some of them")
        centre = draws.mean(axis=0)
        below, above = self._margins(draws)

        if choice:
            held_out = self._cross_validate(choice)
            optimism = centre - held_out.mean(axis=0)
            margin = NormalDist().inv_cdf((1 + self.confidence) / 2) * held_out.std(axis=0, ddof=1)
            if choice.minimize:
                above = np.hypot(above, margin) + np.maximum(-optimism, 0)
            else:
                below = np.hypot(below, margin) + np.maximum(optimism, 0)
        if probe.is_coupled:
            bias = _KINK_FACTOR * (centre - at_mean)
            below += np.maximum(bias, 0)
            above += np.maximum(-bias, 0)
        return centre - below, centre + above

    def _draw(self, part: FittedPart, figures: Figures, probe: Stack) -> Tensor:
        """Compute the figures for as many draws as the work allows. The `probe` has done so for one parameter set."""
        count = int(np.clip(tuning.POSTERIOR_WORK / probe.work, tuning.MIN_DRAWS, tuning.MAX_DRAWS))
        batch_size = 1 if part.has_regressions else max(int(tuning.MAX_STACK_SIZE / probe.size), 1)
        rng = np.random.default_rng([self.posterior.seed, 0])
        batches = []
        for first in range(0, count, batch_size):
            self._report("drawing from the posterior", first / count)
            batches.append(figures(self._stack(part, part.draw(first, min(batch_size, count - first), rng))))
        return np.concatenate(batches)

    def _margins(self, draws: Tensor) -> tuple[Tensor, Tensor]:
        """Find how far the interval reaches below and above the mean of the draws."""
        tail = (1 - self.confidence) / 2
        if tail * len(draws) >= tuning.MIN_DRAWS_IN_TAIL:
            lower, upper = np.quantile(draws - draws.mean(axis=0), [tail, 1 - tail], axis=0, method="weibull")
            return -lower, upper
        from scipy.special import stdtrit

        # The quantiles of so few draws would be noisy, so this is the prediction interval of a normal sample.
        margin = stdtrit(len(draws) - 1, 1 - tail) * draws.std(axis=0, ddof=1) * math.sqrt(1 + 1 / len(draws))
        return margin, margin.copy()

    def _cross_validate(self, choice: ChoiceProcedure) -> Tensor:
        """Choose on each half of the people and value on the other. Give the mean of the two, for each split."""
        part = self._part(choice.used)
        rng = np.random.default_rng([self.posterior.seed, 1])
        held_out = []
        for split in range(tuning.SPLITS):
            self._report("choosing again on halves", split / tuning.SPLITS)
            as_fitted, as_mean = part.halves(rng)
            both_ways = []
            for half in range(2):
                figures = choice.repeat(part.stacked(as_fitted.only(half)))
                both_ways.append(figures(self._stack(part, as_mean.only(1 - half)))[0])
            held_out.append(np.mean(both_ways, axis=0))
        return np.array(held_out)

    @property
    def posterior(self) -> Posterior:
        """The model's posterior."""
        posterior = posterior_of(self.model)
        assert posterior
        return posterior

    @property
    def quiet_limits(self) -> Limits:
        """The limits for the many small solves, whose own progress would only flicker."""
        return replace(self.limits, progress=None)

    def _part(self, used: Collection[str]) -> FittedPart:
        part = FittedPart(self.model, self.posterior, used)
        if part.entry_count > tuning.MAX_DRAWN_ENTRIES:
            raise LimitError(
                f"they would have {part.entry_count:,} entries each, and the most is {tuning.MAX_DRAWN_ENTRIES:,}. "
                f"Fit the largest with {option('compact', command='fit')}",
                "memory",
            )
        return part

    def _stack(self, part: FittedPart, parameter_sets: ParameterSets) -> Stack:
        return Stack(part, parameter_sets, self.coupling, self.quiet_limits)

    def _report(self, stage: str, fraction: float) -> None:
        if self.limits.progress:
            self.limits.progress(Progress(stage, 0, fraction=fraction))
