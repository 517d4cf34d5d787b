"""Testing a fitted model's graph against its data, by the ordered local Markov property.

Null hypothesis
    Given its parents, each variable is independent of every other variable that precedes it in the causal order.
Statistic and reference distribution
    Each such pair is tested within the configurations of the parents by `model.independence`, which bounds the tails
    of hypergeometric counts by Bennett's inequality. The pairs are combined by Bonferroni's correction.

Blanks and latent variables are taken from one imputation. Under the null hypothesis the rows so completed are a sample
from the model, as in the completed-data checks of Gelman and others (2005).

On enough data every graph is refuted, so a dependence is reported only if it is also large.
"""

import math
from dataclasses import replace

import numpy as np

from unitselect._studies.fitting import tuning
from unitselect._studies.fitting.cases import Cases
from unitselect.formats.causal_graph import DirectedGraph
from unitselect.model import Tensor
from unitselect.model.independence import check_independence
from unitselect.model.tuning import MAX_INDEPENDENCE_CELLS


def find_dependences(graph: DirectedGraph, cases: Cases) -> tuple[tuple[str, str], ...]:
    """List the pairs whose dependence contradicts the graph, each in the causal order, with the largest first.

    If the graph is right, the probability of finding any is below `tuning.ALPHA_CHECK`.
    """
    separated = {
        name: [earlier for earlier in graph.order[:position] if earlier not in graph.parents[name]]
        for position, name in enumerate(graph.order)
    }
    pair_count = sum(map(len, separated.values()))
    if pair_count * len(cases.counts) > tuning.MAX_INDEPENDENCE_WORK:
        cases = _subsample(cases, tuning.MAX_INDEPENDENCE_WORK / pair_count / cases.counts.sum())

    misplaced_shares = {}
    for name, earlier_names in separated.items():
        is_known = cases.are_known([name])
        configurations, strata = np.unique(cases.configurations(graph.parents[name]), return_inverse=True)
        rows = strata * cases.cardinality(name) + cases.states[name]
        for earlier in earlier_names:
            shape = (len(configurations), *cases.shape([name, earlier]))
            # So large a table is too sparse to show anything.
            if min(shape[1:]) <= 1 or math.prod(shape) > MAX_INDEPENDENCE_CELLS:
                continue
            are_known = is_known & cases.are_known([earlier])
            cells = (rows * shape[2] + cases.states[earlier])[are_known]
            counts = np.bincount(cells, cases.counts[are_known], math.prod(shape)).astype(np.float64)
            share = _misplaced_share(counts.reshape(shape), tuning.ALPHA_CHECK / pair_count)
            if share >= tuning.MIN_MISPLACED_SHARE:
                misplaced_shares[earlier, name] = share
    return tuple(sorted(misplaced_shares, key=lambda pair: -misplaced_shares[pair]))


def _subsample(cases: Cases, share: float) -> Cases:
    """Keep each person with the probability `share`. The seed is fixed, so the same cases give the same sample."""
    counts = np.random.default_rng(0).binomial(cases.counts.astype(np.int64), share).astype(np.float64)
    return replace(cases, counts=counts).subset(counts > 0)


def _misplaced_share(counts: Tensor, alpha: float) -> float:
    """Count the people whom independence puts in the wrong cell, or give 0 if it is not rejected.

    The count is a share of those outside the commonest state, of whichever variable has fewer such people.
    """
    misplaced = check_independence(counts, alpha).misplaced
    if not misplaced:
        return 0.0
    return float(misplaced / min(counts.sum() - counts.sum(axis=(0, axis)).max() for axis in (1, 2)))
