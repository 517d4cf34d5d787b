"""Fitting the regression of `model.regression`, for a variable with too many causes for a table.

Every weight has a standard normal prior, which is ridge regularisation. Newton's method finds the mode of the
posterior, and the curvature there gives Laplace's normal approximation to it.

Every cause has a term of its own. Interactions are added one at a time, each as an existing term with one more cause,
as in MARS (Friedman, 1991). The next is the one with the smallest p-value in a score test, for as long as that is
significant after Bonferroni's correction.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.special import chdtrc

from unitselect._studies.fitting import tuning
from unitselect._studies.fitting.cases import Cases, States
from unitselect.model import Tensor
from unitselect.model.regression import Regression, RegressionTerm


class LogisticLikelihood:
    """The likelihood of some cases, times the prior, as a function of a regression's coefficients.

    Attributes
    ----------
    outcomes, people
        The variable's state in each case, and the number of people, which is 0 where the state is unknown.
    columns
        For each term, the position among the coefficients of the weight that each case has.
    """

    def __init__(self, cases: Cases, name: str, terms: Sequence[RegressionTerm]) -> None:
        is_known = cases.are_known([name])
        self.outcomes = np.where(is_known, cases.states[name], 0)
        self.people = np.where(is_known, cases.counts, 0.0)
        self._state_count = cases.cardinality(name)
        starts = np.cumsum([self._state_count, *(math.prod(cases.shape(term)) for term in terms)])
        cells = np.array([cases.configurations(term) for term in terms])
        self.columns: States = starts[:-1, None] + np.where(is_known, cells, 0)
        self._prior_precision = np.full(starts[-1], tuning.WEIGHT_PRECISION)
        self._prior_precision[: self._state_count] = tuning.INTERCEPT_PRECISION

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return len(self._prior_precision)

    def sums(self, regression: Regression) -> Tensor:
        """Compute each case's sum of weights."""
        return np.asarray(regression.coefficients[self.columns].sum(axis=0))

    def probabilities(self, regression: Regression) -> Tensor:
        """Compute the probability of each state, in a row, for each case, in a column."""
        return np.exp(regression.log_probabilities(self.sums(regression)))

    def maximise(self, start: Regression) -> tuple[Regression, Tensor]:
        """Find the mode, and the Cholesky factor of the precision there."""
        current = start
        for _ in range(tuning.MAX_NEWTON_STEPS):
            precision_root = self.precision_root(current)
            step = self.newton_step(current, precision_root)
            if np.sum((step @ precision_root) ** 2) < tuning.NEWTON_TOLERANCE:
                break
            density = self._log_density(current)
            while self._log_density(moved(current, step)) < density:
                step /= 2
            current = moved(current, step)
        return current, precision_root

    def newton_step(self, regression: Regression, precision_root: Tensor) -> Tensor:
        """Compute the step towards the mode, given the Cholesky factor of the precision at or near here."""
        probabilities = self.probabilities(regression)
        residuals = self.people * (regression.scores[self.outcomes] - regression.scores @ probabilities)
        gradient = -self._prior_precision * regression.coefficients
        for columns in self.columns:
            gradient += np.bincount(columns, residuals, self.size)
        observed = np.bincount(self.outcomes, self.people, self._state_count)
        gradient[: self._state_count] += observed - probabilities @ self.people
        return np.asarray(cho_solve((precision_root, True), gradient))

    def precision_root(self, regression: Regression) -> Tensor:
        """Compute the lower Cholesky factor of minus the Hessian of the log density."""
        probabilities = self.probabilities(regression)
        deviations = regression.scores[:, None] - regression.scores @ probabilities
        covariances = self.people * probabilities * deviations
        variances = (covariances * deviations).sum(axis=0)

        precision = np.diag(self._prior_precision)
        intercepts = slice(self._state_count)
        expected = probabilities * self.people
        precision[intercepts, intercepts] += np.diag(expected.sum(axis=1)) - expected @ probabilities.T
        batch_size = tuning.DESIGN_BATCH_ENTRIES // self.size + 1
        for start in range(0, len(self.people), batch_size):
            batch = slice(start, start + batch_size)
            design = np.zeros((len(self.people[batch]), self.size))
            np.put_along_axis(design, self.columns[:, batch].T, 1.0, axis=1)
            precision += (design.T * variances[batch]) @ design
            mixed = covariances[:, batch] @ design
            precision[intercepts] += mixed
            precision[:, intercepts] += mixed.T
        return np.asarray(np.linalg.cholesky(precision))

    def _log_density(self, regression: Regression) -> float:
        log_probabilities = regression.log_probabilities(self.sums(regression))
        log_likelihood = log_probabilities[self.outcomes, np.arange(len(self.outcomes))] @ self.people
        return float(log_likelihood - self._prior_precision @ regression.coefficients**2 / 2)


def moved(regression: Regression, step: Tensor) -> Regression:
    """Add a step to a regression's coefficients."""
    return replace(regression, coefficients=regression.coefficients + step)


def covariance_root(precision_root: Tensor) -> Tensor:
    """Turn the lower Cholesky factor of a precision into a root of the covariance."""
    return np.asarray(solve_triangular(precision_root, np.eye(len(precision_root)), lower=True).T)


def fit_regression(cases: Cases, name: str, causes: Sequence[str]) -> tuple[Regression, Tensor]:
    """Choose a regression's terms, and give its mode with the Cholesky factor of the precision there."""
    cases = cases.complete_in([*causes, name])
    terms: tuple[RegressionTerm, ...] = tuple((cause,) for cause in causes)
    scores = _choose_scores(cases, name, causes)
    coefficients = np.zeros(0)
    while True:
        likelihood = LogisticLikelihood(cases, name, terms)
        coefficients = np.pad(coefficients, (0, likelihood.size - len(coefficients)))
        regression, precision_root = likelihood.maximise(Regression(terms, scores, coefficients))
        coefficients = regression.coefficients
        if len(terms) == len(causes) + tuning.MAX_INTERACTIONS:
            return regression, precision_root
        interaction = _next_interaction(cases, name, regression, tuning.ALPHA_INTERACTION)
        if interaction is None:
            return regression, precision_root
        terms += (interaction,)


def find_misfit(cases: Cases, name: str, regression: Regression) -> RegressionTerm | None:
    """Find some causes whose effect the data show not to be as the regression has it, or give None."""
    causes = regression.causes
    cases = cases.complete_in([*causes, name])
    probabilities = LogisticLikelihood(cases, name, regression.terms).probabilities(regression)
    for cause in causes:
        # Pearson's test of whether one score for each state can account for this cause.
        observed = cases.tabulate([cause, name])
        expected = np.stack([cases.tabulate([cause], of_state) for of_state in probabilities], axis=1)
        is_large = expected >= tuning.MIN_EXPECTED_COUNT
        statistic = np.sum((observed - expected)[is_large] ** 2 / expected[is_large])
        freedom = (cases.cardinality(cause) - 1) * (cases.cardinality(name) - 2)
        if freedom > 0 and chdtrc(freedom, statistic) < tuning.ALPHA_CHECK / len(causes):
            return (cause,)
    return _next_interaction(cases, name, regression, tuning.ALPHA_CHECK)


def _choose_scores(cases: Cases, name: str, causes: Sequence[str]) -> Tensor:
    """Score ordered states by their ranks, and others by correspondence analysis, over the same range."""
    ranks = np.arange(cases.cardinality(name), dtype=np.float64)
    if cases.variables[name].ordered or len(ranks) <= 2:
        return ranks
    observed = np.concatenate([cases.tabulate([cause, name]) for cause in causes])
    expected = np.outer(observed.sum(axis=1), observed.sum(axis=0)) / max(observed.sum(), 1)
    residuals = (observed - expected) / np.sqrt(expected + 1)
    first_axis = np.linalg.svd(residuals, full_matrices=False)[2][0]
    scores = first_axis / np.sqrt(observed.sum(axis=0) + 1)
    return np.asarray((scores - scores.min()) / (np.ptp(scores) or 1.0) * ranks[-1])


def _next_interaction(cases: Cases, name: str, regression: Regression, alpha: float) -> RegressionTerm | None:
    """Find the most significant term with one more cause than an existing one, if any is significant at `alpha`."""
    probabilities = LogisticLikelihood(cases, name, regression.terms).probabilities(regression)
    mean_scores = regression.scores @ probabilities
    residuals = cases.counts * (regression.scores[cases.states[name]] - mean_scores)
    variances = cases.counts * (regression.scores**2 @ probabilities - mean_scores**2)

    tried = set(map(frozenset, regression.terms))
    tests = []
    for term, cause in itertools.product(regression.terms, regression.causes):
        candidate = (*term, cause)
        size = math.prod(cases.shape(candidate))
        freedom = (math.prod(cases.shape(term)) - 1) * (cases.cardinality(cause) - 1)
        if frozenset(candidate) in tried or size > tuning.MAX_INTERACTION_CELLS or not freedom:
            continue
        tried.add(frozenset(candidate))
        cells = cases.configurations(candidate)
        information = np.bincount(cells, variances) + tuning.WEIGHT_PRECISION
        statistic = float(np.sum(np.bincount(cells, residuals) ** 2 / information))
        # Very small p-values all underflow to 0, and the statistic then decides.
        tests.append((float(chdtrc(freedom, statistic)), freedom - statistic, candidate))
    if not tests:
        return None
    p_value, _, best = min(tests)
    return best if p_value < alpha / len(tests) else None
