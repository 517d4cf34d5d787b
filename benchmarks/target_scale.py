"""The CPU time and memory of `target`, `judge` and `apply`, beside an earlier release and EconML's DRPolicyTree.

    python benchmarks/target_scale.py [--peers PYTHON] [--release PYTHON] [--rows 20000,200000] [--large 20000000]

The first PYTHON has EconML and PyArrow, and the second has another release. On `--rows`, the call alone is
timed on one thread beside EconML's, and the whole command on a CSV beside the release's. The `--large` table is a
folder of Parquet files, and is timed as a command.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

ROWS_IN_A_FILE = 500_000
GOAL = ["--treatment", "t=1", "--outcome", "y=1", "--worth", "1", "--cost", "0.02"]
TIMED = """
import sys, time, warnings, lightgbm, pandas as pd, sklearn.linear_model
warnings.simplefilter("ignore")
rows = pd.read_parquet(sys.argv[1])
{setup}
started = time.process_time()
{call}
print(time.process_time() - started)
"""
OURS = "import unitselect as us; goal = us.profit(('t', 1), outcome='y', cost=0.02)"
PEER = "from targeting_peers import policy_tree; x = pd.get_dummies(rows.drop(columns=['t', 'y'])).to_numpy(float)"
CALLS = {
    "target": (OURS, "us.target(rows, goal, threads=1)"),
    "judge": (OURS, "us.judge(rows.assign(score=rows.x0), goal, score='score', threads=1)"),
    "DRPolicyTree": (PEER, "policy_tree(x, rows.t.to_numpy(), rows.y.to_numpy(), x[:1], 1, 0.02, 2)"),
    # The usual outcome models of a doubly robust score, cross-fitted on three folds.
    "outcome models": (
        "from sklearn.model_selection import cross_val_predict; x = rows.drop(columns='y')\n"
        "x = x.astype(dict.fromkeys(['kind0', 'kind1', 'code'], 'category'))",
        "cross_val_predict(lightgbm.LGBMClassifier(n_jobs=1, verbose=-1), x, rows.y, cv=3, method='predict_proba')",
    ),
}


def write_trial(folder, count):
    """It has 20 columns. The best policy gains 0.02: it treats the quarter with x0 > 0 and kind0 among a to e."""
    rng = np.random.default_rng(0)
    folder.mkdir()
    for start in range(0, count, ROWS_IN_A_FILE):
        size = min(ROWS_IN_A_FILE, count - start)
        columns = {f"x{i}": rng.normal(size=size).round(6) for i in range(12)}
        columns |= {f"n{i}": rng.poisson(3 + 10 * i, size) for i in range(5)}
        kinds = rng.integers(0, 10, (2, size))
        columns |= {f"kind{i}": pa.array(list("abcdefghij")).take(x) for i, x in enumerate(kinds)}
        columns["code"] = pa.array([f"S{x}" for x in range(300)]).take(rng.integers(0, 300, size))
        columns["t"] = rng.integers(0, 2, size)
        effect = 0.1 * ((columns["x0"] > 0) & (kinds[0] < 5))
        columns["y"] = (rng.random(size) < 0.3 + 0.1 * np.tanh(columns["x1"]) + columns["t"] * effect) * 1
        parquet.write_table(pa.table(columns), folder / f"part.{start}.parquet")
    return folder


def cpu_time(name, trial, python=sys.executable):
    setup, call = CALLS[name]
    paths = [os.environ.get("PYTHONPATH"), Path(__file__).parent]
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, filter(None, paths)))}
    line = [python, "-c", TIMED.format(setup=setup, call=call), trial]
    return float(subprocess.run(line, env=env, stdout=subprocess.PIPE, check=True).stdout)


def measure(title, *arguments):
    started = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "unitselect", *map(str, arguments)], stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    wall, cpu = time.perf_counter() - started, usage.ru_utime + usage.ru_stime
    print(
        f"== {title}: {wall:.1f} s, {cpu:.1f} s of CPU, {usage.ru_maxrss * 1024e-9:.2f} GB, status {status}",
        flush=True,
    )


def command_time(python, *arguments):
    line = [python, "-m", "unitselect", *map(str, arguments)]
    env = None if python == sys.executable else {**os.environ, "PYTHONPATH": ""}
    process = subprocess.Popen(line, env=env, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(line)}")
    return usage.ru_utime + usage.ru_stime


def compare_commands(trial, release):
    """The runs take turns, so that a change in the machine's speed falls on all alike."""
    csv.write_csv(parquet.read_table(trial), path := trial.with_suffix(".csv"))
    runs = [(release, []), (sys.executable, []), (sys.executable, ["--baseline", "all"])]
    times = [
        [command_time(python, "target", path, *GOAL, *stated) for python, stated in runs] for _ in range(5)
    ]
    other, plain, adjusted = np.median(times, axis=0)
    print(f"  the command: {plain:.1f} s of CPU, {plain / other:.2f} times the other release's {other:.1f}")
    print(f"  with --baseline all: {adjusted:.1f} s, {adjusted / other:.2f} times", flush=True)


def counts(text):
    return [int(x) for x in text.split(",") if x]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers")
    parser.add_argument("--release")
    parser.add_argument("--rows", type=counts, default="20000,200000")
    parser.add_argument("--judged", type=counts, default="1000000")
    parser.add_argument("--large", type=counts, default="2000000,20000000")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for count in options.rows:
            trial = write_trial(Path(scratch, f"timed{count}"), count)
            ours, rivals = cpu_time("target", trial), {}
            if options.peers:
                rivals["DRPolicyTree"] = cpu_time("DRPolicyTree", trial, options.peers)
            ratios = "".join(f", {ours / x:.2f} times {name}'s {x:.1f}" for name, x in rivals.items())
            print(f"target on {count:,} rows: {ours:.1f} s of CPU{ratios}", flush=True)
            if options.release:
                compare_commands(trial, options.release)
        for count in options.judged:
            trial = write_trial(Path(scratch, f"judged{count}"), count)
            ours, models = cpu_time("judge", trial), cpu_time("outcome models", trial)
            print(
                f"judge on {count:,} rows: {ours:.1f} s of CPU, {ours / models:.2f} times LightGBM's {models:.1f}",
                flush=True,
            )
        for count in options.large:
            trial, policy = write_trial(Path(scratch, f"large{count}"), count), Path(scratch, "policy.json")
            measure(f"target on {count:,} rows", "target", trial, *GOAL, "-o", policy)
            measure(f"apply on {count:,} rows", "apply", policy, trial, "-o", Path(scratch, "out.parquet"))


if __name__ == "__main__":
    main()
