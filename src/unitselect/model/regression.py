"""A compact mechanism for a variable with many causes: a logistic regression, as a chain of small tables.

Each *term* is one cause or a few, and has a weight for each of their joint states. With η the sum of the weights that
apply to a person, the state k has the probability

    P(k | causes) ∝ exp(intercept_k + score_k · η)

With two states this is logistic regression. With the ranks of ordered states as their scores it is the
adjacent-category model, and with any other scores it is the stereotype model (Anderson, 1984).

The solvers take only tables. So the weights are rounded to whole numbers of one step, and auxiliary variables add them
up a term at a time. The model is the rounded one, and the answers on it are exact.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from unitselect._utils.names import unused_name
from unitselect.model import tuning
from unitselect.model.grids import align_axes
from unitselect.model.variable import Tensor, Variable

RegressionTerm = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Regression:
    """The parameters of a regression.

    Attributes
    ----------
    terms
        The causes in each term.
    scores
        The score of each of the variable's states.
    coefficients
        The intercept of each state, and then the weights of each term, with its last cause changing fastest.
    """

    terms: tuple[RegressionTerm, ...]
    scores: Tensor
    coefficients: Tensor

    @property
    def causes(self) -> list[str]:
        """The causes, each of which has a term of its own."""
        return [term[0] for term in self.terms if len(term) == 1]

    def weights(self, cards: Mapping[str, int]) -> dict[RegressionTerm, Tensor]:
        """Give each term's weights, with an axis for each of its causes. `cards` has their cardinalities."""
        weights = {}
        start = len(self.scores)
        for term in self.terms:
            shape = [cards[cause] for cause in term]
            end = start + int(np.prod(shape))
            weights[term] = self.coefficients[start:end].reshape(shape)
            start = end
        return weights

    def log_probabilities(self, sums: Tensor) -> Tensor:
        """Compute the logarithm of each state's probability, along a new first axis, for some sums of weights."""
        logits = np.multiply.outer(self.scores, sums)
        logits += self.coefficients[: len(self.scores)].reshape(-1, *[1] * sums.ndim)
        logits -= logits.max(axis=0)
        return np.asarray(logits - np.log(np.exp(logits).sum(axis=0)))

    def chain(self, variable: Variable, cards: Mapping[str, int]) -> list[Variable]:
        """Make the auxiliary variables of the running sum, and last the `variable` itself with its new table."""
        weights = _without_nested_terms(self.weights(cards))
        step = sum(float(np.ptp(table)) for table in weights.values()) / tuning.REGRESSION_STEPS or 1.0
        # Small weights go first, which keeps most tables small. Terms that share causes stay together, at the end.
        terms = sorted(weights, key=lambda term: (len(term) > 1, np.ptp(weights[term])))
        chain: list[Variable] = []
        previous: RegressionTerm = ()
        sums = np.zeros((), dtype=np.int64)
        offset = 0.0
        for term in terms:
            excess = weights[term] - weights[term].min()
            steps = np.rint(excess / step).astype(np.int64)
            offset += float(np.mean(weights[term] - step * steps))
            reached = np.add.outer(sums, steps)
            sums = np.unique(reached)
            name = unused_name(f"{variable.name}__sum{len(chain) + 1}", cards)
            table = (reached[..., None] == sums).astype(np.float64)
            chain.append(Variable(name, tuple(map(str, sums)), (*previous, *term), table, auxiliary=True))
            previous = (name,)
        table = np.exp(self.log_probabilities(offset + step * sums)).T
        return [*chain, replace(variable, parents=previous, table=table)]


def _without_nested_terms(weights: Mapping[RegressionTerm, Tensor]) -> dict[RegressionTerm, Tensor]:
    """Add each term into a larger one that has all its causes, if there is one. Fewer weights are then rounded."""
    merged: dict[RegressionTerm, Tensor] = {}
    for term in sorted(weights, key=len, reverse=True):
        host = next((larger for larger in merged if set(term) <= set(larger)), None)
        if host is None:
            merged[term] = weights[term]
        else:
            merged[host] = merged[host] + align_axes(weights[term], term, host)
    return merged
