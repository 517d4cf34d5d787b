"""What a fitted model keeps of its data: enough to draw its tables from their posterior, and the checks that failed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from unitselect.model.regression import Regression
from unitselect.model.variable import Tensor

if TYPE_CHECKING:
    from unitselect.model.model import Model


@dataclass(frozen=True, eq=False)
class TableCounts:
    """The people in the cells of one variable's table.

    Attributes
    ----------
    cells
        The flat position in the table of each cell that has anyone.
    counts
        A row for each imputation of the blanks and the latent variables, with the people in each of those cells. There
        is only one row if the table needs no imputation.
    imaginary
        The imaginary people from an expert's model, in every cell of the table, or None.
    """

    cells: NDArray[np.int64]
    counts: Tensor
    imaginary: Tensor | None = None


@dataclass(frozen=True, eq=False)
class RegressionPosterior:
    """A normal posterior for the coefficients of a regression. Its `covariance_root` L has L Lᵀ as the covariance."""

    mean: Regression
    covariance_root: Tensor


@dataclass(frozen=True, eq=False)
class Posterior:
    """The uncertainty in a fitted model.

    Attributes
    ----------
    people
        The number of people in the data.
    smoothing, seed
        The options of `fit` with those names.
    tables, regressions
        Each variable that is not auxiliary is in one of these two.
    mean_errors
        For each variable with means, their standard errors, in a shape that broadcasts to that of its table.
    dependences
        The pairs of variables that go together in the data although the graph separates them, the worst first.
    poor_tables
        For each variable whose table failed a check, a sentence that says how.
    """

    people: int
    smoothing: float
    seed: int
    tables: Mapping[str, TableCounts]
    regressions: Mapping[str, RegressionPosterior]
    mean_errors: Mapping[str, Tensor]
    dependences: tuple[tuple[str, str], ...] = ()
    poor_tables: tuple[tuple[str, str], ...] = ()


def smoothed_table(counts: Tensor, smoothing: float) -> Tensor:
    """Estimate a table from the people in its cells.

    The probability of the state x, given the configuration u of the parents, is

        P(x | u) = (n(x, u) + s P(x)) / (n(u) + s)

    where n counts people, P(x) is the overall frequency of x, and s is the smoothing. This is the posterior mean under
    a Dirichlet prior of total weight s that is centred on the overall frequencies. The usual uniform prior would make a
    rare outcome look common wherever the data are sparse, and a policy would then chase exactly those units.
    """
    overall = overall_frequencies(counts)
    if counts.ndim == 1:
        return overall
    people = counts.sum(axis=-1, keepdims=True)
    table = np.broadcast_to(overall, counts.shape).copy()
    return np.asarray(
        np.divide(counts + smoothing * overall, people + smoothing, out=table, where=people > 0)
    )


def overall_frequencies(counts: Tensor) -> Tensor:
    """Compute the frequency of each state over all the rows of a table of counts. With nobody, they are equal."""
    totals = counts.reshape(-1, counts.shape[-1]).sum(axis=0)
    return np.asarray(totals / totals.sum() if totals.any() else np.full(len(totals), 1 / len(totals)))


def posterior_of(model: "Model") -> Posterior | None:
    """Give the posterior of a fitted model. This is no attribute, so that it stays out of the public interface."""
    return model._posterior


def attach_posterior(model: "Model", posterior: Posterior) -> None:
    """Make a model a fitted one."""
    model._posterior = posterior
