"""Measure `fit` on rows of public networks, with 5% blanks and a latent variable.

    python benchmarks/fitting.py regret [--runs 54] [--jobs 2]
    python benchmarks/fitting.py speed [--peer-seconds 240]

`regret` sets `fit` and `policy --depth 3` beside `target`, on the same rows. Each run draws a question: an outcome, one
of its ancestors as a treatment that is randomised, and a latent variable among the others. The cost is the mean effect,
so only targeting can gain. A question is drawn again if the true model's best tree gains under 0.01, before any rows
exist. The regret is the share of that tree's true gain that a policy loses.

`speed` times `fit` on alarm, beside the EM of pyAgrum and pgmpy, of which the latter drops rows with a blank. The error
is the mean absolute one, over the joint probabilities of every pair of observed variables.
"""

import argparse
import itertools
import multiprocessing
import os
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import unitselect as us

NETWORKS = Path(os.environ.get("UNITSELECT_SHARED", "../shared"), "data", "bif")
BLANKS = 0.05
MIN_GAIN = 0.01


def with_numbered_states(model):
    """Name the states s0, s1, ..., which every library reads alike."""
    return us.Model(
        replace(variable, states=tuple(f"s{number}" for number in range(len(variable.states))))
        for variable in model.variables
    )


def children(model, name):
    return [variable.name for variable in model.variables if name in variable.parents]


def messy_rows(model, latent, size, rng, complete=()):
    """Draw rows without the latent variable, and blank some cells of the columns that need not be complete."""
    rows = us.simulate(model, size, seed=int(rng.integers(1 << 30))).drop(columns=latent)
    is_blank = rng.random(rows.shape) < BLANKS
    return rows.mask(is_blank & ~rows.columns.isin(complete))


def fit_true_graph(model, latent, rows, seed=0):
    arrows = " ".join(f"{parent} -> {name}" for name in model for parent in model[name].parents)
    graph = f"dag {{ {' '.join(model)} {latent} [latent] {arrows} }}"
    return us.fit(rows, graph, states={latent: len(model[latent].states)}, seed=seed)


# Regret


def draw_question(network, rng):
    """Give the true model, the latent variable, the goal, the units and the best tree's gain."""
    while True:
        outcome = rng.choice([name for name in network if network[name].parents])
        ancestors = sorted(network.ancestors([outcome]) - {outcome})
        treatment = rng.choice(ancestors)
        control, arm = rng.choice(network[treatment].states, 2, replace=False)
        uniform = np.isin(network[treatment].states, [control, arm]) / 2
        model = us.Model(
            replace(variable, parents=(), table=uniform) if variable.name == treatment else variable
            for variable in network.variables
        )
        baseline = [name for name in model if name not in model.descendants([treatment])]
        causes = [
            name for name in baseline if name in model.ancestors([outcome]) and len(children(model, name)) > 1
        ]
        if not causes or len(baseline) < 2:
            continue
        latent = str(rng.choice(causes))
        units = [name for name in baseline if name != latent]
        success = (str(outcome), str(rng.choice(model[outcome].states)))
        effect = us.query(model, us.profit((str(treatment), arm), control, outcome=success))
        goal = us.profit((str(treatment), arm), control, outcome=success, cost=effect)
        best = us.policy(model, goal, units, depth=3).gain
        if effect >= 0 and best >= MIN_GAIN:
            return model, latent, goal, units, best


def compare(network, run, sizes):
    warnings.simplefilter("ignore", us.UnitSelectWarning)
    rng = np.random.default_rng(run)
    model, latent, goal, units, best = draw_question(network, rng)
    results = []
    for size in sizes:
        rows = messy_rows(model, latent, size, rng, complete=[goal.treatment])
        ours = us.policy(fit_true_graph(model, latent, rows), goal, units, depth=3, threads=1)
        learnt = us.target(rows, goal, baseline=units, depth=3, blank_outcome="drop", threads=1)
        our_gain, learnt_gain = (us.judge(model, goal, policy=policy).gain for policy in (ours, learnt))
        both_treat = bool(ours.rules and learnt.share)
        results.append(
            {
                "rows": size,
                "fit": 1 - our_gain / best,
                "target": 1 - learnt_gain / best,
                "covered": ours.credible[0] <= our_gain <= ours.credible[1] if ours.rules else np.nan,
                "width": np.ptp(ours.credible) / (learnt.gain_upper - learnt.gain_lower)
                if both_treat
                else np.nan,
                "cautioned": any(sentence.startswith("Caution: ") for sentence in ours.assumptions),
            }
        )
    return results


def measure_regret(runs, jobs, first_run):
    networks = [
        with_numbered_states(us.read(NETWORKS / f"{name}.bif.gz"))
        for name in ("insurance", "alarm", "hepar2")
    ]
    tasks = (
        delayed(compare)(networks[run % 3], run, (500, 2000, 8000))
        for run in range(first_run, first_run + runs)
    )
    results = pd.DataFrame(itertools.chain.from_iterable(Parallel(jobs)(tasks)))
    results = results.astype({"covered": float})
    print(
        "| Rows | Regret of `fit` | Of `target` | Ratio | Covered | Median width, to `target`'s | Cautioned |"
    )
    print("|---" * 7 + "|")
    for size, of_size in [*results.groupby("rows"), ("All", results)]:
        fit, target = of_size.fit.mean(), of_size.target.mean()
        print(
            f"| {size} | {fit:.1%} | {target:.1%} | {fit / target:.2f} | {of_size.covered.sum():.0f} of "
            f"{of_size.covered.count()} | {of_size.width.median():.2f} | {of_size.cautioned.sum():.0f} |"
        )


# Speed


def fit_with_pyagrum(model, latent, rows):
    import pyagrum

    template = us.to_pyagrum(model)
    learner = pyagrum.BNLearner(rows.assign(**{latent: None}).fillna("?"), template, ["?"])
    learner.useSmoothingPrior(0.1)
    learner.useEM(1e-4)
    return us.from_pyagrum(learner.learnParameters(template.dag()))


def fit_with_pgmpy(model, latent, rows):
    from pgmpy.models import DiscreteBayesianNetwork
    from pgmpy.parameter_estimator import DiscreteEM

    arrows = [(parent, name) for name in model for parent in model[name].parents]
    network = DiscreteBayesianNetwork(arrows, latents={latent})
    estimator = DiscreteEM(latent_card={latent: len(model[latent].states)}, seed=0, show_progress=False)
    network.add_cpds(*estimator.fit(network, rows).parameters_)
    return us.from_pgmpy(network)


def pairwise_frequencies(model, columns):
    """Estimate the joint probability of each pair of states of some columns, on 200,000 simulated people."""
    indicators = pd.get_dummies(us.simulate(model, 200_000)[columns]).astype("float32")
    return indicators.T @ indicators / len(indicators)


def time_one(fit, model, latent, rows, connection):
    warnings.simplefilter("ignore")
    started_at = time.perf_counter()
    fitted = fit(model, latent, rows)
    seconds = time.perf_counter() - started_at
    true, found = (pairwise_frequencies(each, rows.columns) for each in (model, fitted))
    error = true.sub(found, fill_value=0).abs().mean(axis=None)
    connection.send(f"{seconds:.1f} s, error {error:.4f}")


def measure_speed(peer_seconds):
    model = with_numbered_states(us.read(NETWORKS / "alarm.bif.gz"))
    latent = "INTUBATION"
    print("| Rows | unitselect | pyAgrum | pgmpy |\n|---|---|---|---|")
    for size in (200, 1000, 10_000, 100_000):
        rows = messy_rows(model, latent, size, np.random.default_rng(0))
        cells = []
        for fit in (
            (fit_true_graph, fit_with_pyagrum, fit_with_pgmpy) if size <= 10_000 else (fit_true_graph,)
        ):
            receiving, sending = multiprocessing.Pipe(duplex=False)
            process = multiprocessing.Process(target=time_one, args=(fit, model, latent, rows, sending))
            process.start()
            process.join(peer_seconds)
            if receiving.poll():
                cells.append(receiving.recv())
            else:
                cells.append(f"over {peer_seconds:g} s" if process.is_alive() else "failed")
            process.kill()
        print(f"| {size:,} | {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("measure", choices=["regret", "speed"])
    parser.add_argument("--runs", type=int, default=54, help="questions, each asked at every size")
    parser.add_argument("--first-run", type=int, default=0, help="the seed of the first question")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--peer-seconds", type=float, default=240, help="the most time for one fit")
    arguments = parser.parse_args()
    if not NETWORKS.is_dir():
        raise SystemExit(f"skipped: {NETWORKS} is absent. Set UNITSELECT_SHARED")
    if arguments.measure == "regret":
        measure_regret(arguments.runs, arguments.jobs, arguments.first_run)
    else:
        measure_speed(arguments.peer_seconds)


if __name__ == "__main__":
    main()
