"""The mechanism of each variable, as the Gibbs sampler of `imputation` sees it.

A *family* is a variable with its causes. It holds one draw of its parameters, and follows the states of its members in
the rows, which the sampler changes in place. A row in which the variable itself is left unknown adds nothing to its
likelihood.
"""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from unitselect._studies.fitting import tuning
from unitselect._studies.fitting.cases import Cases, States
from unitselect._studies.fitting.completions import Completions
from unitselect._studies.fitting.logistic import LogisticLikelihood, covariance_root, fit_regression, moved
from unitselect.model import Tensor
from unitselect.model.posterior import RegressionPosterior, overall_frequencies


class Family(Protocol):
    """What the sampler asks of a mechanism. `members` are the causes, and last the variable itself."""

    members: tuple[str, ...]

    def update(self, rng: np.random.Generator | None) -> float:
        """Give the rows' log likelihood, and then draw the parameters given the rows. With no `rng`, estimate them."""

    def log_likelihoods(self, name: str, positions: States) -> Tensor:
        """Compute the log likelihood at the `positions` of a member's blanks, in a row for each of its states."""

    def shift(self, name: str, positions: States, changes: States) -> None:
        """Take note that these `changes` were added to a member's states, at the `positions` of its blanks."""

    def row_log_likelihoods(self, positions: States) -> Tensor:
        """Compute the log likelihood of some rows as they are."""

    def statistics(self) -> Tensor:
        """Give what is to be kept of the rows as they were at the last `update`."""

    def estimate_from(self, statistics: Tensor) -> None:
        """Set the parameters to the estimate that these statistics give."""


class TableFamily:
    """A full table, whose rows have Dirichlet priors. Its statistics are the people in each cell.

    The prior has the weight `smoothing` in each row, spread as the `known` cases are, and any `imaginary` people.
    """

    def __init__(
        self,
        layout: Completions,
        members: Sequence[str],
        known: Cases,
        smoothing: float,
        imaginary: Tensor | None,
    ) -> None:
        self.members = tuple(members)
        self._shape = known.shape(members)
        self._size = math.prod(self._shape)
        self._prior = smoothing * overall_frequencies(known.tabulate(members[-1:]))
        if imaginary is not None:
            self._prior = self._prior + imaginary
        # The last entry is for the rows that add nothing.
        self._log_table = np.zeros(self._size + 1)
        self._counts = np.zeros(self._shape)

        rows = layout.rows
        self._rows = rows
        is_counted = rows.are_known(self.members[-1:])
        self._cells = np.where(is_counted, rows.configurations(self.members), self._size)
        may_change = layout.may_change(self.members)
        self._changing = np.flatnonzero(may_change)
        self._fixed_counts = np.bincount(self._cells, rows.counts * ~may_change, self._size + 1)
        # How far one more state of a member moves the cell of each row in which it is blank.
        self._strides = {
            name: math.prod(self._shape[axis + 1 :]) * is_counted[layout.blanks[name]]
            for axis, name in enumerate(self.members)
            if name in layout.blanks
        }

    def update(self, rng: np.random.Generator | None) -> float:
        changing = self._changing
        counts = self._fixed_counts + np.bincount(
            self._cells[changing], self._rows.counts[changing], self._size + 1
        )
        log_likelihood = float(counts @ self._log_table)
        self._counts = counts[:-1].reshape(self._shape).astype(np.float64, copy=False)
        weights = self._counts + self._prior
        self._set_table(weights if rng is None else rng.standard_gamma(weights))
        return log_likelihood

    def log_likelihoods(self, name: str, positions: States) -> Tensor:
        strides = self._strides[name]
        first_cells = self._cells[positions] - strides * self._rows.states[name][positions]
        states = np.arange(self._rows.cardinality(name))[:, None]
        return np.asarray(self._log_table.take(first_cells + strides * states))

    def shift(self, name: str, positions: States, changes: States) -> None:
        self._cells[positions] += self._strides[name] * changes

    def row_log_likelihoods(self, positions: States) -> Tensor:
        return self._log_table[self._cells[positions]]

    def statistics(self) -> Tensor:
        return self._counts

    def estimate_from(self, statistics: Tensor) -> None:
        self._set_table(statistics + self._prior)

    def _set_table(self, weights: Tensor) -> None:
        # An entry of zero could leave a row with no possible state.
        weights = weights + tuning.MIN_WEIGHT
        self._log_table[:-1] = np.log(weights / weights.sum(axis=-1, keepdims=True)).ravel()


class RegressionFamily:
    """A regression, which is drawn from Laplace's approximation. Its statistics are the coefficients at the mode.

    Its terms are chosen once, on the rows as they first are. The rows change little from one sweep to the next, so
    one step of Newton's method keeps up with the mode.
    """

    def __init__(self, layout: Completions, members: Sequence[str]) -> None:
        self.members = tuple(members)
        self._update_count = 0
        rows = layout.rows
        *causes, name = self.members
        self._mode, self._precision_root = fit_regression(rows, name, causes)
        self._rows = rows
        self._is_counted = rows.are_known([name])
        self._likelihood = LogisticLikelihood(rows, name, self._mode.terms)
        self._covariance_root = covariance_root(self._precision_root)
        self.estimate_from(self._mode.coefficients)

    def update(self, rng: np.random.Generator | None) -> float:
        self._likelihood.people = self._rows.counts * self._is_counted
        log_likelihood = float(self.row_log_likelihoods(np.arange(len(self._sums))) @ self._rows.counts)
        self._update_count += 1
        if self._update_count % tuning.SWEEPS_PER_HESSIAN == 0:
            self._precision_root = self._likelihood.precision_root(self._mode)
            self._covariance_root = covariance_root(self._precision_root)
        self._mode = moved(self._mode, self._likelihood.newton_step(self._mode, self._precision_root))
        noise = 0.0 if rng is None else self._covariance_root @ rng.standard_normal(self._likelihood.size)
        self.estimate_from(self._mode.coefficients + noise)
        return log_likelihood

    def log_likelihoods(self, name: str, positions: States) -> Tensor:
        if name == self.members[-1]:
            return self._current.log_probabilities(self._sums[positions])
        changes = np.arange(self._rows.cardinality(name))[:, None] - self._rows.states[name][positions]
        return self._log_likelihoods_at(positions, self._sums_after(name, positions, changes))

    def shift(self, name: str, positions: States, changes: States) -> None:
        if name == self.members[-1]:
            self._likelihood.outcomes[positions] += changes
            return
        self._sums[positions] = self._sums_after(name, positions, changes)
        for term, strides in self._strides(name, positions).items():
            self._likelihood.columns[term, positions] += strides * changes

    def row_log_likelihoods(self, positions: States) -> Tensor:
        return np.asarray(self._log_likelihoods_at(positions, self._sums[None, positions])[0])

    def statistics(self) -> Tensor:
        return self._mode.coefficients

    def estimate_from(self, statistics: Tensor) -> None:
        self._current = moved(self._mode, statistics - self._mode.coefficients)
        self._sums = self._likelihood.sums(self._current)

    def posterior(self, modes: Tensor) -> RegressionPosterior:
        """Combine the modes of several imputations by Rubin's rules: the variances within and between them add up."""
        covariance = self._covariance_root @ self._covariance_root.T + np.cov(modes.T)
        mean = moved(self._mode, modes.mean(axis=0) - self._mode.coefficients)
        return RegressionPosterior(mean, np.asarray(np.linalg.cholesky(covariance)))

    def _strides(self, cause: str, positions: States) -> dict[int, States]:
        """Find, for the number of each term with this cause, how far one more state of it moves each row's weight."""
        return {
            number: math.prod(self._rows.shape(term[term.index(cause) + 1 :])) * self._is_counted[positions]
            for number, term in enumerate(self._mode.terms)
            if cause in term
        }

    def _sums_after(self, cause: str, positions: States, changes: States) -> Tensor:
        weights = self._current.coefficients
        sums = self._sums[positions]
        for term, strides in self._strides(cause, positions).items():
            columns = self._likelihood.columns[term, positions]
            sums = sums + weights[columns + strides * changes] - weights[columns]
        return sums

    def _log_likelihoods_at(self, positions: States, sums: Tensor) -> Tensor:
        """Compute the log likelihood of some rows, with a row for each row of `sums`."""
        outcomes = self._likelihood.outcomes[None, None, positions]
        log_likelihoods = np.take_along_axis(self._current.log_probabilities(sums), outcomes, axis=0)[0]
        return np.asarray(log_likelihoods * self._is_counted[positions])
