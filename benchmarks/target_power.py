"""How often `target` proves a gain, beside the plain test that an analyst would run on the same draws.

    python benchmarks/target_power.py [--draws 100] [--only everyone pairs]

Where everyone gains alike, the peer is Welch's t-test, or the paired one. Where a small group gains, it is CART: a tree
of depth 1 or 2 is grown on half of the rows, and a t-test on the other half judges the people whom it picks. The depth
that does better over all the draws is the one that counts. Every test is one-sided, at 2.5%.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.tree import DecisionTreeRegressor

import unitselect as us

ALPHA = 0.025


def people(rng, count):
    columns = {f"x{i}": rng.normal(size=count).round(2) for i in range(1, 5)}
    labels = rng.choice([f"k{i}" for i in range(20)], count)
    return pd.DataFrame(columns).assign(age=rng.integers(18, 80, count), g=labels)


def successes(count, base, effect):
    def draw(rng):
        rows = people(rng, count)
        arms = rng.integers(0, 2, count)
        return rows.assign(t=arms, y=(rng.random(count) < base + arms * effect(rows)) * 1)

    return draw


def matched(rng, count=1000):
    pair = np.repeat(np.arange(count), 2)
    arms = (np.arange(2 * count) + rng.integers(0, 2, count)[pair]) % 2
    outcomes = rng.normal(size=count)[pair] + rng.normal(0, 0.5, 2 * count) + 0.06 * arms
    return people(rng, 2 * count).assign(pair=pair, t=arms, y=outcomes)


def welch(trial, cost):
    treated, control = (trial.y[trial.t == arm] for arm in (1, 0))
    if min(len(treated), len(control)) < 5:
        return [False]
    return [stats.ttest_ind(treated - cost, control, equal_var=False, alternative="greater").pvalue < ALPHA]


def paired(trial, cost):
    treated, control = (trial.y[trial.t == arm] for arm in (1, 0))
    return [stats.ttest_rel(treated - cost, control, alternative="greater").pvalue < ALPHA]


def cart(trial, cost):
    covariates = pd.get_dummies(trial.drop(columns=["t", "y"]))
    scores = (trial.y - trial.y.mean()) * (4 * trial.t - 2) - cost
    learning = np.arange(len(trial)) < len(trial) // 2
    proven = []
    for depth in (1, 2):
        tree = DecisionTreeRegressor(max_depth=depth, min_samples_leaf=50, random_state=0)
        picked = tree.fit(covariates[learning], scores[learning]).predict(covariates) > 0
        proven += welch(trial[picked & ~learning], cost)
    return proven


# How a trial is drawn, the cost, the options of `target`, and the peer.
DESIGNS = {
    "everyone": (successes(3000, 0.3, lambda x: 0.065), 0.02, {}, welch),
    "everyone, small": (successes(400, 0.3, lambda x: 0.14), 0.02, {}, welch),
    "pairs": (matched, 0, {"strata": "pair"}, paired),
    "tail, free": (successes(6000, 0.3, lambda x: 0.3 * (x.x1 > 1.645)), 0, {}, cart),
    "tail": (successes(6000, 0.3, lambda x: 0.3 * (x.x1 > 1.645)), 0.02, {}, cart),
    "tail, costly": (successes(6000, 0.3, lambda x: 0.35 * (x.x1 > 1.645)), 0.05, {}, cart),
    "tail, rare": (successes(20_000, 0.1, lambda x: 0.12 * (x.x2 < -1.645)), 0.01, {}, cart),
    "one label": (successes(4000, 0.2, lambda x: 0.4 * (x.g == "k3")), 0.03, {}, cart),
    "two columns": (successes(10_000, 0.3, lambda x: 0.3 * ((x.x1 > 0.8) & (x.age > 64))), 0.02, {}, cart),
}


def proven(name, seed):
    """Whether `target` proves a gain, and then whether each form of the peer does."""
    draw, cost, stated, peer = DESIGNS[name]
    trial = draw(np.random.default_rng([3, seed, *name.encode()]))
    policy = us.target(trial, us.profit(("t", 1), outcome="y", cost=cost), seed=seed, threads=1, **stated)
    return [policy.verdict == "pays", *peer(trial, cost)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--only", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    options = parser.parse_args()
    warnings.simplefilter("ignore", us.UnitSelectWarning)
    for name in options.only:
        ours, *peers = np.sum([proven(name, seed) for seed in range(options.draws)], axis=0)
        peer = DESIGNS[name][-1].__name__
        ratio = ours / max(*peers, 1)
        print(f"{name:16} {ours:4} of {options.draws}, {peer} {max(peers)}, ratio {ratio:.2f}", flush=True)


if __name__ == "__main__":
    main()
