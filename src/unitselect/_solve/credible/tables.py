"""Other tables that a fitted model might have had: draws from its posterior, and fits to random halves of its people.

Given one imputation, each row of a full table has a Dirichlet posterior. Its prior has two parts:

- The imaginary people of the smoothing, and at least one. Were they spread as the variable is overall, they would
  dilute every effect in a sparse table. So with several parents they are spread as the parents' main effects predict.
  Those are fitted afresh to each draw's own weights, as in the Bayesian bootstrap (Rubin, 1981).
- One more person in each state, shared among the rows, so that a state which nobody had is not ruled out. A cell gets
  at most half a person, which is Jeffreys' prior.

The coefficients of a regression and the means of amounts have normal posteriors. A half of the people has twice the
variance of them all, so there the two halves are the estimate plus and minus one draw of its error.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from unitselect._solve.credible import tuning
from unitselect._utils.names import unused_name
from unitselect.model import Model, Tensor, Variable
from unitselect.model.posterior import Posterior, smoothed_table


@dataclass(frozen=True)
class ParameterSets:
    """Several sets of a model's parameters, such as posterior draws. Each array has a last axis for the sets.

    Attributes
    ----------
    count
        The number of parameter sets.
    tables
        Each full table.
    coefficients
        The coefficients of each regression.
    mean_shifts
        What is added to the means of each amount.
    """

    count: int
    tables: Mapping[str, Tensor]
    coefficients: Mapping[str, Tensor]
    mean_shifts: Mapping[str, Tensor]

    def only(self, number: int) -> "ParameterSets":
        """Pick out one of the parameter sets."""
        parts = (self.tables, self.coefficients, self.mean_shifts)
        return ParameterSets(
            1, *({name: array[..., [number]] for name, array in part.items()} for part in parts)
        )


class FittedPart:
    """The part of a fitted model that has some variables, which must include their own ancestors.

    Attributes
    ----------
    index
        The name of the variable that `stacked` adds.
    entry_count
        The entries in all its tables.
    has_regressions
        Whether any of its variables has a regression. Its auxiliary variables then differ from set to set.
    """

    def __init__(self, model: Model, posterior: Posterior, names: Collection[str]) -> None:
        self._model = model
        self._posterior = posterior
        self._variables = [variable for variable in model.variables if variable.name in names]
        self._counts = {name: counts for name, counts in posterior.tables.items() if name in names}
        self._regressions = {name: normal for name, normal in posterior.regressions.items() if name in names}
        self._mean_errors = {name: errors for name, errors in posterior.mean_errors.items() if name in names}
        self.index = unused_name("parameter_set", model)
        self.entry_count = sum(model[name].table.size for name in self._counts)
        self.has_regressions = bool(self._regressions)

    def draw(self, first: int, count: int, rng: np.random.Generator) -> ParameterSets:
        """Draw from the posterior. The draws take the imputations in turn, and the `first` has this number."""
        numbers = np.arange(first, first + count)
        tables = {}
        for name, counts in self._counts.items():
            people = self._with_imaginary(name, counts.counts[numbers % len(counts.counts)], 1.0)
            weights = rng.standard_gamma(people)
            has_main_effects = len(self._model[name].parents) > 1
            weights += rng.standard_gamma(self._prior(weights if has_main_effects else people))
            tables[name] = _normalised(weights)
        return ParameterSets(count, tables, *self._normal_parts(rng, count, np.ones(count)))

    def mean(self) -> ParameterSets:
        """Give the posterior mean, as one set."""
        tables = {}
        for name, counts in self._counts.items():
            people = self._with_imaginary(name, counts.counts.mean(axis=0, keepdims=True), 1.0)
            tables[name] = _normalised(people + self._prior(people))
        coefficients = {name: normal.mean.coefficients[:, None] for name, normal in self._regressions.items()}
        return ParameterSets(1, tables, coefficients, {})

    def halves(self, rng: np.random.Generator) -> tuple[ParameterSets, ParameterSets]:
        """Split the people in two at random. Give both halves as `fit` would estimate them, and both as `mean` would.

        The first half comes from one imputation, and the second is what that leaves of the mean counts. So the two
        differ by the error of imputing too.
        """
        imputation = rng.integers(1 << 30)
        as_fitted = {}
        as_mean = {}
        for name, counts in self._counts.items():
            imputed = counts.counts[imputation % len(counts.counts)]
            first = rng.binomial(imputed.astype(np.int64), 0.5)
            second = np.maximum(counts.counts.mean(axis=0) - first, 0)
            people = self._with_imaginary(name, np.array([first, second]), 0.5)
            smoothing = self._posterior.smoothing
            as_fitted[name] = np.stack(
                [smoothed_table(people[..., half], smoothing) for half in range(2)], axis=-1
            )
            as_mean[name] = _normalised(people + self._prior(people))
        normal_parts = self._normal_parts(rng, 1, np.array([1.0, -1.0]))
        return ParameterSets(2, as_fitted, *normal_parts), ParameterSets(2, as_mean, *normal_parts)

    def stacked(self, parameter_sets: ParameterSets) -> Model:
        """Make one model of several sets, whose uniform root `index` says which holds. A regression allows only one."""
        states = tuple(map(str, range(parameter_sets.count)))
        variables = [
            Variable(
                self.index,
                states,
                (),
                np.full(parameter_sets.count, 1 / parameter_sets.count),
                auxiliary=True,
            )
        ]
        cards = {
            variable.name: len(variable.states)
            for variable in self._model.variables
            if not variable.auxiliary
        }
        for variable in self._variables:
            name = variable.name
            if name in self._regressions:
                regression = replace(
                    self._regressions[name].mean, coefficients=parameter_sets.coefficients[name][:, 0]
                )
                *steps, last = regression.chain(variable, cards)
                variables += [*steps, self._with_table(last, last.table[..., None], parameter_sets)]
            elif name in self._counts:
                variables.append(self._with_table(variable, parameter_sets.tables[name], parameter_sets))
        return Model(variables, coupling=self._model.coupling)

    def _with_table(self, variable: Variable, tables: Tensor, parameter_sets: ParameterSets) -> Variable:
        """Make the index a variable's last parent."""
        row_means = None
        if variable.name in self._mean_errors:
            means = np.asarray(variable.means if variable.row_means is None else variable.row_means)
            shifted = means[..., None] + parameter_sets.mean_shifts.get(variable.name, 0.0)
            row_means = np.broadcast_to(shifted, tables.shape).swapaxes(-1, -2)
        parents = (*variable.parents, self.index)
        return replace(variable, parents=parents, table=tables.swapaxes(-1, -2), row_means=row_means)

    def _with_imaginary(self, name: str, counts: Tensor, share: float) -> Tensor:
        """Lay out rows of counts as tables along a last axis, with a share of any imaginary people from an expert."""
        stored = self._counts[name]
        shape = self._model[name].table.shape
        people = np.zeros((*shape, len(counts)))
        people.reshape(-1, len(counts))[stored.cells] = counts.T
        if stored.imaginary is not None:
            people += share * stored.imaginary[..., None]
        return people

    def _prior(self, people: Tensor) -> Tensor:
        """Compute the imaginary people in each cell, for tables of people along a last axis."""
        row_count = people[..., 0, 0].size
        smoothing = max(self._posterior.smoothing, 1.0)
        return smoothing * _main_effects_table(people) + 1 / max(row_count, 2)

    def _normal_parts(
        self, rng: np.random.Generator, count: int, signs: Tensor
    ) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
        """Draw `count` errors, multiply them by the `signs`, and give the coefficients and the shifts of the means."""
        coefficients = {}
        for name, normal in self._regressions.items():
            errors = normal.covariance_root @ rng.standard_normal((len(normal.covariance_root), count))
            coefficients[name] = normal.mean.coefficients[:, None] + errors * signs
        shifts = {
            name: errors[..., None] * rng.standard_normal((*errors.shape, count)) * signs
            for name, errors in self._mean_errors.items()
        }
        return coefficients, shifts


def _main_effects_table(people: Tensor) -> Tensor:
    """Fit a log-linear model with a main effect of each parent, by iterative proportional fitting.

    The axes are the parents, the variable and the parameter sets. With under two parents it gives the overall
    frequencies.
    """
    parent_axes = range(people.ndim - 2)
    overall = _normalised(people.sum(axis=tuple(parent_axes), keepdims=True))
    table = np.broadcast_to(overall, people.shape)
    if len(parent_axes) < 2:
        return table
    row_totals = people.sum(axis=-2, keepdims=True)
    others = [tuple(other for other in parent_axes if other != axis) for axis in parent_axes]
    # One imaginary person in each margin keeps a rare state of a parent near the overall frequencies.
    margins = [people.sum(axis=axes, keepdims=True) + overall for axes in others]
    for _ in range(tuning.MAIN_EFFECT_PASSES):
        for axes, margin in zip(others, margins, strict=True):
            expected = (row_totals * table).sum(axis=axes, keepdims=True) + overall
            table = _normalised(table * (margin / expected))
    return table


def _normalised(weights: Tensor) -> Tensor:
    """Scale tables along a last axis so that their rows sum to 1. No entry is left at zero, which a draw may reach."""
    weights = weights + tuning.MIN_DRAWN_WEIGHT
    return np.asarray(weights / weights.sum(axis=-2, keepdims=True))
