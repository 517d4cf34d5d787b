"""Two peers of targeting.py: grf's causal forest, and the best tree of depth 2 on that forest's doubly robust scores.

The second is the method of the R package policytree (Sverdrup and others, 2020), which has no binary build. Its search
is exhaustive, so any other exhaustive search finds as good a tree. This one tries 64 quantiles of each column, as
policytree does with a `split.step` of a 64th of the rows.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

CUTS = 64


def grf_choices(trial, rscript):
    """Whom each of the two peers would treat among the test rows."""
    both = pd.get_dummies(pd.concat([trial.train[trial.test.columns], trial.test])).to_numpy(float)
    train, test = np.split(both, [len(trial.train)])
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        observed = pd.DataFrame(train).assign(t=trial.train.t.to_numpy(), y=trial.train.y.to_numpy())
        observed.to_csv(folder / "train.csv", index=False)
        pd.DataFrame(test).to_csv(folder / "test.csv", index=False)
        subprocess.run([rscript, Path(__file__).with_suffix(".R"), folder], check=True)
        scores = np.loadtxt(folder / "scores.txt")
        effects = np.loadtxt(folder / "effects.txt")
    return {
        "grf, tree": best_tree(train, trial.worth * scores - trial.cost, test),
        "grf, forest": trial.worth * effects > trial.cost,
    }


def best_tree(train, gains, test):
    """Whom the tree of depth 2 with the greatest total of the `gains` treats, among the `test` rows."""
    edges = [np.unique(np.nanquantile(x, np.arange(1, CUTS) / CUTS, method="lower")) for x in train.T]
    bins, test_bins = (
        np.array([np.searchsorted(cuts, x) for cuts, x in zip(edges, rows.T, strict=True)])
        for rows in (train, test)
    )
    best = -np.inf
    for root, root_bins in enumerate(bins):
        # By the second column, the root's cut and the second cut: the gain of the rows that are below both.
        totals = np.array([np.bincount(root_bins * CUTS + x, gains, CUTS**2) for x in bins])
        left = totals.reshape(-1, CUTS, CUTS).cumsum(axis=1).cumsum(axis=2)
        sides = (left, left[:, -1:] - left)
        values = [np.maximum(x, 0) + np.maximum(x[:, :, -1:] - x, 0) for x in sides]
        by_cut = sum(x.max(axis=(0, 2)) for x in values)
        if by_cut.max() > best:
            best = by_cut.max()
            cut = by_cut.argmax()
            treated = [
                _treated_by_a_stump(side[:, cut], value[:, cut], test_bins)
                for side, value in zip(sides, values, strict=True)
            ]
            chosen = np.where(test_bins[root] <= cut, *treated)
    return chosen


def _treated_by_a_stump(below, values, test_bins):
    column, cut = np.unravel_index(values.argmax(), values.shape)
    above = below[column, -1] - below[column, cut]
    return np.where(test_bins[column] <= cut, below[column, cut] > 0, above > 0)
