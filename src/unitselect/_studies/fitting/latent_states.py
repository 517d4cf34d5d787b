"""Rearranging the states of a latent variable, in the counts of the tables that it is in.

Split and merge
    A sampler can get stuck with one kind of people spread over two states, and two kinds in one. It is freed by merging
    the two most alike states and splitting another, as in the SMEM algorithm of Ueda and others (2000).
Label switching
    Nothing in the likelihood tells the states apart, so they may change places from one imputation to another, which
    would blur the mean. Each imputation is given the labels that bring it nearest to the others (Stephens, 2000).

Throughout, `members` has the variables along the axes of each table, of which the table's own variable is the last.
"""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import xlogy

from unitselect._studies.fitting import tuning
from unitselect.model import Tensor


def merge_and_split(
    name: str, members: Mapping[str, Sequence[str]], counts: Mapping[str, Tensor], attempt: int
) -> dict[str, Tensor]:
    """Propose other counts. Successive attempts split each state in turn, each time by the next child's table.

    The new state takes most of the people who lack the commonest state of their row in that table.
    """
    proposal = {child: table.copy() for child, table in counts.items()}
    tables = {
        child: np.moveaxis(proposal[child], family.index(name), 0)
        for child, family in members.items()
        if name in family
    }
    children = [child for child in tables if child != name]
    if not children:
        return proposal
    states = range(len(tables[children[0]]))

    def loss_from_merging(pair: tuple[int, int]) -> float:
        apart = [tables[child][list(pair)] for child in children]
        return sum(_log_likelihood(table) - _log_likelihood(table.sum(axis=0)) for table in apart)

    kept, freed = min(itertools.combinations(states, 2), key=loss_from_merging)
    for table in tables.values():
        table[kept] += table[freed]

    others = [state for state in states if state != freed]
    rounds, position = divmod(attempt, len(others))
    split = others[position]
    guide = children[(rounds + position) % len(children)]
    people = tables[guide][split]
    is_commonest = people == people.max(axis=-1, keepdims=True)
    shares = np.where(is_commonest, 1 - tuning.SPLIT_SHARE, tuning.SPLIT_SHARE)
    overall_share = np.sum(people * shares) / max(people.sum(), 1)
    for child, table in tables.items():
        table[freed] = table[split] * (shares if child == guide else overall_share)
        table[split] -= table[freed]
    return proposal


def _log_likelihood(counts: Tensor) -> float:
    """Compute the log likelihood of a table's counts, at its own frequencies."""
    totals = counts.sum(axis=-1)
    return float(xlogy(counts, counts).sum() - xlogy(totals, totals).sum())


def align_labels(name: str, members: Mapping[str, Sequence[str]], counts: Mapping[str, Tensor]) -> None:
    """Reorder the states in each imputation, in place. They lie along a first axis, and the last keeps its labels."""
    tables = [
        np.moveaxis(counts[child], 1 + family.index(name), 1)
        for child, family in members.items()
        if name in family
    ]
    if not tables:
        return
    profiles = np.concatenate([table.reshape(*table.shape[:2], -1) for table in tables], axis=2)
    aligned_total = profiles[-1].copy()
    for imputation in reversed(range(len(profiles) - 1)):
        _, order = linear_sum_assignment(aligned_total @ profiles[imputation].T, maximize=True)
        aligned_total += profiles[imputation][order]
        for table in tables:
            table[imputation] = table[imputation][order]
