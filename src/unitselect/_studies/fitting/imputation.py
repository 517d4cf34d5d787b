"""Imputing blanks and latent variables by Gibbs sampling, as in the data augmentation of Tanner and Wong (1987).

A *sweep* draws every table given the completed rows, and then every blank given the tables and the rest of its row.
Once the chain has settled, its rows are draws from their posterior, provided that the blanks are missing at random.

1. With latent variables the posterior has several modes. So several short chains start, each with every latent variable
   as a noisy copy of one of its children, and the one that fits best goes on.
2. The burn-in is doubled until the fit stops rising.
3. The statistics of evenly spaced sweeps are kept, as multiple imputations (Rubin, 1987).
4. Their mean gives the estimate. Many tables of a latent variable may fit equally well while their mean does not, so
   some steps of stochastic EM lead back from the mean to tables that fit.

The *fit* of a sweep is log p(known, imputed) - log q(imputed), where q is the distribution that the blanks were drawn
from. It is the log likelihood of what is known if q is their exact posterior.
"""

from collections.abc import Collection, Mapping
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from unitselect._solve.sampling import draw_states
from unitselect._studies.fitting import tuning
from unitselect._studies.fitting.cases import Cases, States
from unitselect._studies.fitting.completions import EnumeratedCases, lay_out
from unitselect._studies.fitting.families import Family
from unitselect._studies.fitting.relabelling import align_labels
from unitselect._utils.limits import Progress, ProgressCallback
from unitselect.formats.causal_graph import DirectedGraph
from unitselect.model import Tensor
from unitselect.model.posterior import overall_frequencies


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
    cases: Cases,
    graph: DirectedGraph,
    families: Mapping[str, Family],
    exchangeable: Collection[str],
    seed: int,
    progress: ProgressCallback | None,
) -> Imputations:
    """Run the sampler. The `exchangeable` variables are latent ones whose states nothing but the data tells apart."""
    sampler = _GibbsSampler(cases, graph, families, np.random.default_rng(seed), progress)
    sampler.start_from_best_chain()
    burn_in, has_settled = sampler.burn_in()

    spacing = max(tuning.MIN_SPACING, tuning.SWEEPS_PER_BURN_IN * burn_in // tuning.IMPUTATIONS)
    sampler.plan(spacing * tuning.IMPUTATIONS + bool(graph.latent) * tuning.EM_STEPS)
    kept = [sampler.statistics_after(spacing) for _ in range(tuning.IMPUTATIONS)]
    statistics = {name: np.array([imputation[name] for imputation in kept]) for name in families}
    completed = sampler.rows.merged()
    for name in exchangeable:
        align_labels(name, {child: family.members for child, family in families.items()}, statistics)

    estimates = {name: imputations.mean(axis=0) for name, imputations in statistics.items()}
    if graph.latent:
        estimates = sampler.refine(estimates)
    return Imputations(statistics, estimates, completed, has_settled)


class _GibbsSampler:
    """One chain, whose state is its `rows` and the parameters of the families."""

    def __init__(
        self,
        cases: Cases,
        graph: DirectedGraph,
        families: Mapping[str, Family],
        rng: np.random.Generator,
        progress: ProgressCallback | None,
    ) -> None:
        self._cases = cases
        self._graph = graph
        self._families = families
        self._rng = rng
        self._progress = progress
        self._layout = lay_out(cases, graph)
        self._families_of = {
            name: [family for family in families.values() if name in family.members] for name in graph.order
        }
        self.rows = self._layout.rows
        self._sweep_count = 0
        self._planned_sweeps = 0

    def plan(self, sweeps: int) -> None:
        """Say how many more sweeps are expected, for the reports of progress."""
        self._planned_sweeps = self._sweep_count + sweeps

    def start_from_best_chain(self) -> None:
        """Fill in the blanks at random. With latent variables, do so several times and keep the best start."""
        starts = tuning.STARTS if self._graph.latent else 1
        self.plan(
            starts * tuning.SWEEPS_PER_START + tuning.MIN_BURN_IN + tuning.MIN_SPACING * tuning.IMPUTATIONS
        )
        chains = []
        for start in range(starts):
            self._follow(self._random_rows(start))
            fits = [self._sweep() for _ in range(tuning.SWEEPS_PER_START)]
            chains.append((np.mean(fits[-len(fits) // 4 :]), self.rows))
        _, best_rows = max(chains, key=lambda chain: chain[0])
        self._follow(best_rows)

    def burn_in(self) -> tuple[int, bool]:
        """Sweep until the last quarter fits no better than the one before. Give the sweeps, and whether it did."""
        fits: list[float] = []
        length = tuning.MIN_BURN_IN
        while True:
            self.plan(
                length
                - len(fits)
                + max(tuning.MIN_SPACING * tuning.IMPUTATIONS, tuning.SWEEPS_PER_BURN_IN * length)
            )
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
        for name, family in self._families.items():
            family.estimate_from(estimates[name])
        steps = [self.statistics_after(1, draws_parameters=False) for _ in range(tuning.EM_STEPS)]
        return {
            name: np.mean([step[name] for step in steps[len(steps) // 2 :]], axis=0) for name in estimates
        }

    def _random_rows(self, start: int) -> Cases:
        """Draw each blank by its variable's frequencies, and make each latent variable resemble one of its children."""
        rows = Cases(self.rows.variables, deepcopy(self.rows.states), self.rows.counts.copy())
        guesses = {}
        for name in reversed(self._graph.order):
            children = [child for child in self._graph.order if name in self._graph.parents[child]]
            frequencies = overall_frequencies(self._cases.tabulate([name]))
            guesses[name] = np.log(frequencies + tuning.MIN_WEIGHT)[:, None]
            if name in self._graph.latent and children:
                child = children[start % len(children)]
                guesses[name] = self._resemblance(len(frequencies), rows, child)
            if name in self._layout.blanks:
                positions = self._layout.blanks[name]
                logits = np.broadcast_to(guesses[name], (len(frequencies), len(rows.counts)))
                rows.states[name][positions], _ = self._draw_from(logits[:, positions])
        for cases in self._layout.enumerated:
            logits = np.zeros(cases.rows.shape)
            for name, guess in guesses.items():
                by_row = np.broadcast_to(guess, (len(guess), len(rows.counts)))
                logits += by_row[rows.states[name][cases.rows], cases.rows]
            self._share_out(rows, cases, logits)
        return rows

    def _resemblance(self, cardinality: int, rows: Cases, child: str) -> Tensor:
        """Give logits, with a column for each row, that favour one state of a latent variable for each of a child's."""
        # The commonest states of the child go to different ones.
        ranks = np.argsort(np.argsort(-rows.tabulate([child]), kind="stable"))
        favoured = np.minimum(ranks, cardinality - 1)[rows.states[child]]
        return np.asarray(
            tuning.START_LOGIT * (np.arange(cardinality)[:, None] == favoured), dtype=np.float64
        )

    def _follow(self, rows: Cases) -> None:
        self.rows = rows
        for family in self._families.values():
            family.follow(rows)
            family.update(self._rng)

    def _sweep(self, *, draws_parameters: bool = True) -> float:
        """Draw the blanks and then the parameters, and give the fit."""
        fit = 0.0
        for name, positions in self._layout.blanks.items():
            fit -= self._draw_blanks(name, positions)
        for cases in self._layout.enumerated:
            logits = sum(family.row_log_likelihoods(cases.rows.ravel()) for family in self._families.values())
            fit -= self._share_out(self.rows, cases, np.reshape(logits, cases.rows.shape))
        for family in self._families.values():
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
        drawn, log_probability = self._draw_from(logits)
        changes = drawn - self.rows.states[name][positions]
        for family in families:
            family.shift(name, positions, changes)
        self.rows.states[name][positions] = drawn
        return log_probability

    def _draw_from(self, logits: Tensor) -> tuple[States, float]:
        """Draw a state for each column of logits, and give the log probability of all those draws."""
        weights = np.exp(logits - logits.max(axis=0))
        drawn = draw_states(weights.T, self._rng.random(logits.shape[1:])).astype(np.intp)
        probabilities = weights[drawn, np.arange(len(drawn))] / weights.sum(axis=0)
        return drawn, float(np.log(probabilities).sum())

    def _share_out(self, rows: Cases, cases: EnumeratedCases, logits: Tensor) -> float:
        """Share each case's people among its completions, and give the sum of their log probabilities."""
        logits = logits - logits.max(axis=1, keepdims=True)
        log_probabilities = logits - np.log(np.exp(logits).sum(axis=1, keepdims=True))
        people = self._rng.multinomial(cases.people, np.exp(log_probabilities))
        rows.counts[cases.rows] = people
        return float(np.sum(people * log_probabilities))
