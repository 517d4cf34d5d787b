"""Imputing blanks and latent variables by Gibbs sampling, as in the data augmentation of Tanner and Wong (1987).

A *sweep* draws every table given the completed rows, and then every blank given the tables and the rest of its row.
Once the chain has settled, its rows are draws from their posterior, provided that the blanks are missing at random.

1. With latent variables the posterior has several modes. So their states are merged and split in several ways, each
   followed by some steps of stochastic EM, and whichever fits best is kept.
2. The burn-in is doubled until the fit stops rising.
3. The statistics of evenly spaced sweeps are kept, as multiple imputations (Rubin, 1987).
4. Their mean gives the estimate. Many tables of a latent variable may fit equally well while their mean does not, so
   some steps of stochastic EM lead back from the mean to tables that fit.

The *fit* of a sweep is log p(known, imputed) - log q(imputed), where q is the distribution that the blanks were drawn
from. It is the log likelihood of what is known if q is their exact posterior.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from unitselect._solve.sampling import draw_states
from unitselect._studies.fitting import tuning
from unitselect._studies.fitting.cases import Cases, States
from unitselect._studies.fitting.completions import Completions, EnumeratedCases
from unitselect._studies.fitting.families import Family, TableFamily
from unitselect._studies.fitting.latent_states import align_labels, merge_and_split
from unitselect._utils.limits import Progress, ProgressCallback
from unitselect.formats.causal_graph import DirectedGraph
from unitselect.model import Tensor


class Imputations(NamedTuple):
    """What a run of the sampler found.

    Attributes
    ----------
    statistics
        For each family, its statistics in each imputation, along a first axis.
    estimates
        For each family, the statistics from which to estimate it.
    completed
        The cases as the last imputation had them. Barren blanks are still blank.
    has_settled
        Whether the fit had stopped rising by the end of the burn-in.
    """

    statistics: dict[str, Tensor]
    estimates: dict[str, Tensor]
    completed: Cases
    has_settled: bool


def impute(
    layout: Completions,
    graph: DirectedGraph,
    families: Mapping[str, Family],
    exchangeable: Sequence[str],
    rng: np.random.Generator,
    progress: ProgressCallback | None,
) -> Imputations:
    """Run the sampler. The `exchangeable` variables are latent ones whose states nothing but the data tells apart."""
    sampler = _GibbsSampler(layout, graph, families, rng, progress)
    table_members = {
        name: family.members for name, family in families.items() if isinstance(family, TableFamily)
    }
    sampler.find_best_mode(exchangeable, table_members)
    burn_in, has_settled = sampler.burn_in()

    kept = [sampler.statistics_after(_spacing(burn_in)) for _ in range(tuning.IMPUTATIONS)]
    statistics = {name: np.array([imputation[name] for imputation in kept]) for name in families}
    completed = sampler.rows.merged()
    for name in exchangeable:
        # The weights of a regression are not relabelled, so its members' states must stay as they are.
        if all(child in table_members for child, family in families.items() if name in family.members):
            align_labels(name, table_members, statistics)

    estimates = {name: imputations.mean(axis=0) for name, imputations in statistics.items()}
    if graph.latent:
        estimates = sampler.refine(estimates)
    return Imputations(statistics, estimates, completed, has_settled)


def _spacing(burn_in: int) -> int:
    """Choose the sweeps from one imputation to the next, after a burn-in of so many."""
    return max(tuning.MIN_SPACING, tuning.SWEEPS_PER_BURN_IN * burn_in // tuning.IMPUTATIONS)


class _GibbsSampler:
    """One chain, whose state is its `rows` and the parameters of the families."""

    def __init__(
        self,
        layout: Completions,
        graph: DirectedGraph,
        families: Mapping[str, Family],
        rng: np.random.Generator,
        progress: ProgressCallback | None,
    ) -> None:
        self._families = families
        self._rng = rng
        self._progress = progress
        self._layout = layout
        self._families_of = {
            name: [family for family in families.values() if name in family.members] for name in graph.order
        }
        self.rows = self._layout.rows
        self._sweep_count = 0
        self._planned_sweeps = 0
        self._refining_sweeps = tuning.EM_STEPS if graph.latent else 0
        for family in families.values():
            family.update(None)

    def find_best_mode(self, latent: Sequence[str], table_members: Mapping[str, Sequence[str]]) -> None:
        """Try merging and splitting the states of some latent variables, and go on from what fits best."""
        attempts = sorted(
            (attempt, name)
            for name in latent
            for attempt in range(
                min(tuning.SPLITS_PER_STATE * (self.rows.cardinality(name) - 1), tuning.MAX_SPLITS)
            )
        )
        search_sweeps = tuning.FIRST_SWEEPS + len(attempts) * tuning.SWEEPS_PER_SPLIT
        self._plan(search_sweeps + tuning.MIN_BURN_IN, tuning.MIN_BURN_IN)
        best = self.statistics_after(tuning.FIRST_SWEEPS, draws_parameters=False)
        best_fit = -np.inf
        for attempt, name in attempts:
            self._estimate_from(merge_and_split(name, table_members, best, attempt))
            # The other blanks have little bearing on the modes, and would take most of the time.
            for _ in range(tuning.SWEEPS_PER_SPLIT):
                fit = self._sweep(draws_parameters=False, only=latent)
            if fit > best_fit:
                best_fit = fit
                best = self.statistics_after(0)
        self._estimate_from(best)

    def burn_in(self) -> tuple[int, bool]:
        """Sweep until the last quarter fits no better than the one before. Give the sweeps, and whether it did."""
        fits: list[float] = []
        length = tuning.MIN_BURN_IN
        while True:
            self._plan(length - len(fits), length)
            fits += [self._sweep() for _ in range(length - len(fits))]
            *_, earlier, later = np.array_split(fits, 4)
            has_settled = bool(later.mean() - earlier.mean() <= tuning.MAX_SETTLED_RISE * later.std())
            if has_settled or length >= tuning.MAX_BURN_IN:
                return length, has_settled
            length *= 2

    def statistics_after(self, sweeps: int, *, draws_parameters: bool = True) -> dict[str, Tensor]:
        """Make some sweeps, and give each family's statistics."""
        for _ in range(sweeps):
            self._sweep(draws_parameters=draws_parameters)
        return {name: family.statistics() for name, family in self._families.items()}

    def refine(self, estimates: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """Take steps of stochastic EM from some estimates, and give the mean of the statistics in the later half."""
        self._estimate_from(estimates)
        steps = [self.statistics_after(1, draws_parameters=False) for _ in range(tuning.EM_STEPS)]
        return {
            name: np.mean([step[name] for step in steps[len(steps) // 2 :]], axis=0) for name in estimates
        }

    def _plan(self, sweeps_left: int, burn_in: int) -> None:
        """Expect a `burn_in` of this length to end after `sweeps_left`, for the reports of progress."""
        later_sweeps = _spacing(burn_in) * tuning.IMPUTATIONS + self._refining_sweeps
        self._planned_sweeps = self._sweep_count + sweeps_left + later_sweeps

    def _estimate_from(self, statistics: Mapping[str, Tensor]) -> None:
        for name, family in self._families.items():
            family.estimate_from(statistics[name])

    def _sweep(self, *, draws_parameters: bool = True, only: Collection[str] | None = None) -> float:
        """Draw the blanks and then the parameters, and give the fit. It may `only` concern some variables."""
        fit = 0.0
        for name, positions in self._layout.blanks.items():
            if only is None or name in only:
                fit -= self._draw_blanks(name, positions)
        for cases in self._layout.enumerated:
            fit -= self._share_out(cases)
        for family in self._families.values():
            if only is None or any(name in family.members for name in only):
                fit += family.update(self._rng if draws_parameters else None)

        self._sweep_count += 1
        if self._progress:
            self._progress(Progress("imputing", 0, fraction=self._sweep_count / self._planned_sweeps))
        return fit

    def _draw_blanks(self, name: str, positions: States) -> float:
        """Draw one variable for some people, and give the log probability of that draw."""
        families = self._families_of[name]
        logits = families[0].log_likelihoods(name, positions)
        for family in families[1:]:
            logits += family.log_likelihoods(name, positions)
        weights = np.exp(logits - logits.max(axis=0))
        drawn = draw_states(weights.T, self._rng.random(len(positions)))
        changes = drawn - self.rows.states[name][positions]
        for family in families:
            family.shift(name, positions, changes)
        self.rows.states[name][positions] = drawn
        return float(np.log(weights[drawn, np.arange(len(drawn))] / weights.sum(axis=0)).sum())

    def _share_out(self, cases: EnumeratedCases) -> float:
        """Share each case's people among its completions, and give the sum of their log probabilities."""
        logits = np.zeros(cases.rows.shape)
        for family in self._families.values():
            logits += family.row_log_likelihoods(cases.rows.ravel()).reshape(logits.shape)
        logits -= logits.max(axis=1, keepdims=True)
        log_probabilities = logits - np.log(np.exp(logits).sum(axis=1, keepdims=True))
        people = self._rng.multinomial(cases.people, np.exp(log_probabilities))
        self.rows.counts[cases.rows] = people
        return float(np.sum(people * log_probabilities))
