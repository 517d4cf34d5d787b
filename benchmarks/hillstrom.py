"""Fit a policy on half of Hillstrom's e-mail trial, and see what it earns on the other half.

    python benchmarks/hillstrom.py [--splits 20]

A visit is worth 1 and an e-mail costs 0.03. Those payoffs have gain equality, so the held-out half can measure the
gain with no assumption beyond its randomisation. Gains are for 1,000 customers, with 95% intervals.

A second table sets what its policies claim, and their credible intervals, beside what they earn as columns are added.
It also uses the Starbucks trial, where a purchase is worth 10 and a promotion costs 0.15.
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import unitselect as us

COST = 0.03
CONTROL = "No E-Mail"
UNITS = ["mens", "womens", "newbie", "channel"]
GRAPH = [*((name, "visit") for name in [*UNITS, "segment"]), ("mens", "womens")]


def measured(rows, arm, chosen):
    """The gain for 1,000 customers of mailing the chosen ones, and its 95% margin."""
    mailed, left = (rows.segment == arm).to_numpy(), (rows.segment == CONTROL).to_numpy()
    visits = rows.visit.to_numpy()
    with_mail, without = (chosen * (visits - COST))[mailed], (chosen * visits)[left]
    variance = with_mail.var(ddof=1) / len(with_mail) + without.var(ddof=1) / len(without)
    return 1000 * (with_mail.mean() - without.mean()), 1000 * 1.96 * variance**0.5


def evaluate(trial, arm, seed):
    order = np.random.default_rng(seed).permutation(len(trial))
    seen, held_out = trial.iloc[order[::2]], trial.iloc[order[1::2]]
    payoffs = (1 - COST, -COST, -COST, -1 - COST)
    benefit = us.benefit(("segment", arm), CONTROL, outcome=("visit", 1), payoffs=payoffs)
    model = us.fit(seen, GRAPH)
    policy = us.policy(model, benefit, UNITS)
    chosen = (us.score(model, held_out, benefit, UNITS).value > 0).to_numpy(dtype=float)
    return policy, *(measured(held_out, arm, who) for who in (chosen, 1.0, chosen - 1))


def claimed_and_earned(trial, arms, outcome, worth, cost, units, seed):
    """(Whether there is a caution, the gain that the model claims, its interval, the gain on the other half)"""
    (column, arm, control), order = arms, np.random.default_rng(seed).permutation(len(trial))
    seen, held_out = trial.iloc[order[::2]], trial.iloc[order[1::2]]
    goal = us.profit((column, arm), control, outcome=(outcome, 1), worth=worth, cost=cost)
    policy = us.policy(us.fit(seen, [(name, outcome) for name in (*units, column)]), goal, units)
    chosen = policy.apply(held_out).action == arm
    treated = (chosen * (worth * held_out[outcome] - cost))[held_out[column] == arm].mean()
    earned = treated - (chosen * worth * held_out[outcome])[held_out[column] == control].mean()
    is_cautioned = any(sentence.startswith("Caution: ") for sentence in policy.assumptions)
    return is_cautioned, *(1000 * np.array([policy.gain, *policy.credible, earned]))


def print_claims(hillstrom, starbucks, splits):
    mailing = (hillstrom, ("segment", "Womens E-Mail", CONTROL), "visit", 1, COST)
    promotion = (starbucks, ("Promotion", "Yes", "No"), "purchase", 10, 0.15)
    print("\n| Trial | Units | Cautioned | Claimed | Interval | Held out |\n" + "|---" * 6 + "|")
    for name, setting, columns, counts in (
        (
            "Hillstrom",
            mailing,
            ["womens", "newbie", "zip_code", "recency"],
            (2, 4),
        ),
        ("Starbucks", promotion, ["V4", "V5", "V1", "V6", "V7", "V2", "V3"], (2, 7)),
    ):
        for count in counts:
            runs = [claimed_and_earned(*setting, columns[:count], seed) for seed in range(splits)]
            cautioned, claimed, lower, upper, earned = np.mean(runs, axis=0)
            print(
                f"| {name} | {count} | {cautioned:.0%} | {claimed:.1f} | {lower:.1f} to {upper:.1f} | {earned:.1f} |"
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--splits", type=int, default=20, help="random halvings to average over")
    splits = parser.parse_args().splits
    path = Path(os.environ.get("UNITSELECT_SHARED", "../shared"), "data", "trials", "hillstrom.csv")
    if not path.is_file():
        raise SystemExit(f"skipped: {path} is absent. Set UNITSELECT_SHARED")
    # The cautions are read from the policies, and counted.
    warnings.simplefilter("ignore", us.UnitSelectWarning)
    trial = pd.read_csv(path)
    print("| E-mail | Mailed | Predicted | Held out | Mailing everyone | Difference | Mean difference |")
    print("|---" * 7 + "|")
    for arm in ("Womens E-Mail", "Mens E-Mail"):
        runs = [evaluate(trial, arm, seed) for seed in range(splits)]
        policy, *gains = runs[0]
        intervals = " | ".join(f"{gain:.1f} ± {margin:.1f}" for gain, margin in gains)
        mean = np.mean([run[-1][0] for run in runs])
        print(f"| {arm} | {policy.share:.0%} | {1000 * policy.gain:.1f} | {intervals} | {mean:.1f} |")
    print_claims(trial, pd.read_csv(path.with_name("starbucks.csv.gz")), splits)


if __name__ == "__main__":
    main()
