"""Undoing label switching, by which the states of a latent variable change places from one imputation to another.

Nothing in the likelihood tells such states apart, and tables that are averaged across a switch would be blurred. So
each imputation is given the labels that bring it nearest to the mean of the others, as in Stephens (2000).
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from unitselect.model import Tensor


def align_labels(name: str, members: Mapping[str, Sequence[str]], counts: Mapping[str, Tensor]) -> None:
    """Reorder the states of a latent variable in each imputation's `counts`, in place. The last keeps its labels.

    Each family's counts have an axis for the imputations, and then one for each of its `members`.
    """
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
