"""Trials to learn from and to be judged on: three public ones, and made-up ones whose truth is known."""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

SHARED = Path(os.environ.get("UNITSELECT_SHARED", Path(__file__).parents[2] / "shared"))
# The file, the treatment, its arm, the control, the outcome, columns to drop, the worth and the cost.
PUBLIC = {
    "starbucks": ("starbucks.csv.gz", "Promotion", "Yes", "No", "purchase", ["ID"], 10, 0.15),
    "hillstrom": (
        *("hillstrom.csv", "segment", "Womens E-Mail", "No E-Mail", "visit"),
        *(["conversion", "spend"], 1, 0.03),
    ),
    "information": ("information.csv.gz", "TREATMENT", 1, 0, "PURCHASE", ["UNIQUE_ID"], 1, 0.01),
}


@dataclass
class Case:
    """`train` has the columns t and y. Treating a row of `test` earns its item of `gains`, truly or on average."""

    train: pd.DataFrame
    test: pd.DataFrame
    gains: np.ndarray
    worth: float
    cost: float


@cache
def _public(name):
    """The columns, t and y, and each row's doubly robust gain from a model that is none of the contestants."""
    from sklearn.ensemble import HistGradientBoostingClassifier
    from sklearn.model_selection import cross_val_predict

    file, treatment, arm, control, outcome, dropped, worth, cost = PUBLIC[name]
    table = pd.read_csv(SHARED / "data" / "trials" / file)
    table = table[table[treatment].isin([arm, control])].reset_index(drop=True)
    t, y = (table[treatment] == arm).to_numpy(int), table[outcome].to_numpy(int)
    columns = table.drop(columns=[treatment, outcome, *dropped])
    model = HistGradientBoostingClassifier(max_depth=4, max_iter=60, random_state=0)
    rate = cross_val_predict(model, pd.get_dummies(columns), y, cv=3, method="predict_proba")[:, 1]
    effects = (y - rate) * (t / t.mean() - (1 - t) / (1 - t.mean()))
    return columns.assign(t=t, y=y), worth * effects - cost


def public(name, seed):
    table, gains = _public(name)
    first = np.random.default_rng(seed).permutation(len(table)) < len(table) // 2
    return Case(table[first], table[~first].drop(columns=["t", "y"]), gains[~first], *PUBLIC[name][-2:])


def _sigmoid(x):
    return 1 / (1 + np.exp(-x))


def _base(x):
    return _sigmoid(-1 + 0.6 * x.x0 - 0.4 * x.x3 + 0.3 * (x.g == "b"))


def _shifted(rate, logits):
    return _sigmoid(np.log(rate / (1 - rate)) + logits)


# The rows, the share treated, the cost, and the rates without and with treatment.
DESIGNS = {
    "step": (10_000, 0.5, 0.05, lambda x: (_base(x), _base(x) + 0.16 * ((x.x1 > 0.3) & (x.u < 70)))),
    "linear": (10_000, 0.5, 0.05, lambda x: (_base(x), _shifted(_base(x), 0.2 + 0.35 * x.x1 - 0.25 * x.x2))),
    "crossed": (
        20_000,
        0.5,
        0.02,
        lambda x: (_base(x), _shifted(_base(x), 0.1 + 0.5 * np.tanh(x.x1 * x.x2))),
    ),
    "bump": (10_000, 0.5, 0.07, lambda x: (_base(x), _shifted(_base(x), 0.9 * np.exp(-(x.x1**2)) - 0.1))),
    "groups": (
        *(10_000, 0.5, 0.05),
        lambda x: (_base(x), _shifted(_base(x), 0.7 * x.g.isin(["a", "d"]) - 0.4 * (x.k > 3))),
    ),
    "scaled": (10_000, 0.5, 0.09, lambda x: (_base(x) * 0.7, _base(x) * 1.0)),
    "rare": (
        *(60_000, 0.5, 0.008),
        lambda x: (_base(x) / 15, _base(x) / 15 + 0.03 * ((x.k <= 2) & (x.x2 > -0.5))),
    ),
    "uneven": (20_000, 0.85, 0.05, lambda x: (_base(x), _shifted(_base(x), 0.8 * _sigmoid(3 * x.x4) - 0.15))),
    "diffuse": (
        *(20_000, 0.5, 0.04),
        lambda x: (_base(x), _shifted(_base(x), 0.2 + 0.12 * sum(x[f"x{i}"] for i in range(1, 8)))),
    ),
    "small": (2_000, 0.5, 0.08, lambda x: (_base(x) * 0.7, _base(x) * 0.7 + 0.25 * (x.x1 > 0))),
    "flat": (10_000, 0.5, 0.03, lambda x: (_base(x) * 0.9, _base(x) * 0.9 + 0.06)),
    "useless": (10_000, 0.5, 0.02, lambda x: (_base(x), _base(x))),
}
# Mostly interactions and narrow groups.
FRESH_DESIGNS = {
    "three-way": (
        30_000,
        0.5,
        0.04,
        lambda x: (_base(x), _base(x) + 0.25 * ((x.x1 > 0) & (x.x2 > 0) & (x.k > 2))),
    ),
    "xor": (20_000, 0.5, 0.04, lambda x: (_base(x), _shifted(_base(x), 0.2 + 0.45 * np.sign(x.x1 * x.x5)))),
    "wavy": (20_000, 0.5, 0.04, lambda x: (_base(x), _shifted(_base(x), 0.2 + 0.5 * np.sin(2.5 * x.x2)))),
    "steps": (
        *(30_000, 0.5, 0.05),
        lambda x: (_base(x), _shifted(_base(x), 0.4 * sum([x.x1 > 0.5, x.u > 60, x.x6 < -0.3]) - 0.3)),
    ),
    "niche": (
        40_000,
        0.5,
        0.02,
        lambda x: (_base(x) * 0.7, _base(x) * 0.7 + 0.25 * ((x.x4 > 1) & (x.u < 50))),
    ),
    "by group": (
        *(20_000, 0.5, 0.04),
        lambda x: (_base(x), _shifted(_base(x), 0.2 + 0.45 * x.x1 * np.where(x.g.isin(list("ace")), 1, -1))),
    ),
}


def people(count, rng):
    shared = rng.normal(size=count)
    columns = {f"x{i}": (0.95 * rng.normal(size=count) + 0.3 * shared).round(3) for i in range(9)}
    columns["u"], columns["k"] = rng.integers(18, 100, count), rng.integers(1, 6, count)
    return pd.DataFrame(columns).assign(g=rng.choice(list("abcdef"), count))


def synthetic(name, seed):
    count, treated, cost, rates = (DESIGNS | FRESH_DESIGNS)[name]
    rng = np.random.default_rng([seed, *name.encode()])
    train, test = people(count, rng), people(20_000, rng)
    t = (rng.random(count) < treated).astype(int)
    y = (rng.random(count) < np.choose(t, [x.to_numpy() for x in rates(train)])).astype(int)
    without, with_treatment = rates(test)
    return Case(train.assign(t=t, y=y), test, (with_treatment - without).to_numpy() - cost, 1, cost)


def case(name, seed):
    return public(name, seed) if name in PUBLIC else synthetic(name, seed)
