"""What `target` earns beside grf, EconML's DRPolicyTree and CausalForestDML, and boosted S- and T-learners.

    python benchmarks/targeting.py --peers PYTHON --grf RSCRIPT [--splits 3] [--only starbucks,step] [--cache FOLDER]

PYTHON is one that has EconML, which pins its own versions, and RSCRIPT one that has grf. The peers' choices are kept in
the cache, so those are needed only once.

All learn from the same rows. A public trial is halved, and the other half gives the gain by doubly
robust scores. A made-up trial gives the regret: the best possible gain, less the true gain. Both are for 1,000
people. Standard errors are over splits; a public trial's splits share their rows, so its own noise comes on top.
"""

import argparse
import itertools
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from targeting_grf import grf_choices
from trial_cases import DESIGNS, PUBLIC, case

import unitselect as us

HERE = Path(__file__).parent
# The settings of `target` were chosen on seeds before this one.
FIRST_SEED = 200
TREES = ["grf, tree", "DRPolicyTree 2", "DRPolicyTree 3"]
OTHERS = ["grf, forest", "CausalForestDML", "S-learner", "T-learner"]


def earned(name, seed, cache):
    """Each contestant's gain or regret, and each one's gain from every test row."""
    trial = case(name, seed)
    goal = us.profit(("t", 1), outcome="y", worth=trial.worth, cost=trial.cost)
    treats = {**np.load(cache / f"{name}-{seed}.npz"), **np.load(cache / f"{name}-{seed}-grf.npz")}
    for label, flexible in (("rule", False), ("flexible", True)):
        policy = us.target(trial.train, goal, flexible=flexible, seed=seed, threads=1)
        treats[label] = policy.apply(trial.test)["action"].to_numpy() == "1"
    gains = pd.DataFrame({label: 1000 * chosen * trial.gains for label, chosen in treats.items()})
    return gains.mean() if name in PUBLIC else 1000 * np.maximum(trial.gains, 0).mean() - gains.mean(), gains


def run_peers(names, seeds, options):
    """On the trials that the cache lacks."""
    for seed, name in itertools.product(seeds, names):
        econml, grf = (options.cache / f"{name}-{seed}{ending}.npz" for ending in ("", "-grf"))
        if not (options.peers or econml.exists()) or not (options.grf or grf.exists()):
            sys.exit("the peers have not been run on these trials: give --peers and --grf")
        if not econml.exists():
            line = [options.peers, HERE / "targeting_peers.py", options.cache, f"{name}:{seed}"]
            subprocess.run(line, check=True)
        if not grf.exists():
            np.savez(grf, **grf_choices(case(name, seed), options.grf))


def with_errors(values):
    return values.mean().combine(
        values.sem(), lambda mean, error: f"{mean:.1f} ± {error:.1f}".removesuffix(" ± nan")
    )


def show(title, results, rows, best):
    totals = sum(results.values())
    table = {name: with_errors(values) for name, values in {**results, "total": totals}.items()}
    print(f"\n{title}\n{pd.DataFrame(table).T[['rule', *TREES, 'flexible', *OTHERS]].to_string()}")
    for ours, rivals in (("rule", TREES), ("flexible", TREES + OTHERS)):
        rival = best(rivals, key=totals.mean().get)
        ratio = totals[ours].mean() / totals[rival].mean()
        error = (totals[ours] - ratio * totals[rival]).sem() / totals[rival].mean()
        line = f"{ours} / {rival}: {ratio:.2f} ± {error:.2f}".removesuffix(" ± nan")
        if rows:
            noise = np.sqrt(sum((x[ours] - x[rival]).sem() ** 2 for x in rows)) / totals[rival].mean()
            line += f" (± {noise:.2f} from the test rows of one split)"
        print(line)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers")
    parser.add_argument("--grf")
    parser.add_argument("--splits", type=int, default=3)
    parser.add_argument("--only", default=",".join([*PUBLIC, *DESIGNS]))
    parser.add_argument("--cache", type=Path, default=HERE / "results" / "targeting")
    options = parser.parse_args()
    names, seeds, started = (
        options.only.split(","),
        range(FIRST_SEED, FIRST_SEED + options.splits),
        time.process_time(),
    )
    options.cache.mkdir(parents=True, exist_ok=True)
    run_peers(names, seeds, options)
    warnings.simplefilter("ignore", us.UnitSelectWarning)
    for kind, title, best in ((PUBLIC, "Held-out gain", max), (DESIGNS, "Regret", min)):
        runs = {name: [earned(name, seed, options.cache) for seed in seeds] for name in names if name in kind}
        if runs:
            results = {name: pd.DataFrame([mean for mean, _ in found]) for name, found in runs.items()}
            show(title, results, [found[0][1] for found in runs.values() if kind is PUBLIC], best)
    print(f"\n{time.process_time() - started:.0f} s of CPU time, without the peers")


if __name__ == "__main__":
    main()
