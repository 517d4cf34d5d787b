"""Measure how often the credible intervals of a fitted model hold the truth, on the studies of tests/fitted_studies.py.

    python benchmarks/credible.py [--draws 400] [--jobs 2] [STUDY ...]

The intervals are at 95%. A policy counts only in the draws where it treats someone.
"""

import argparse
import sys
import time
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import fitted_studies

STUDIES = (*fitted_studies.WITHOUT_EFFECT, *fitted_studies.WITH_EFFECT, *fitted_studies.WRONG_GRAPHS)
QUESTIONS = ["policy", "select", "query"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", help="the names of some studies. By default, all")
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    print(
        "| Study | Covered: policy, select, query | Above zero | Width | Flattery | Policies | Cautioned | Seconds |"
    )
    print("|---" * 8 + "|")
    for make in STUDIES:
        if arguments.studies and make.__name__ not in arguments.studies:
            continue
        started_at = time.perf_counter()
        runs = Parallel(arguments.jobs)(
            delayed(fitted_studies.outcomes)(make, seed) for seed in range(arguments.draws)
        )
        seconds = (time.perf_counter() - started_at) * arguments.jobs / arguments.draws
        rows = pd.DataFrame([row for run in runs for row in run])
        means = rows.groupby("question").mean().reindex(QUESTIONS)
        cells = [
            make.__doc__,
            *(", ".join(f"{share:.1%}" for share in means[name]) for name in ("covered", "above_zero")),
            *(", ".join(f"{figure:.2g}" for figure in means[name]) for name in ("width", "flattery")),
            str((rows.question == "policy").sum()),
            f"{means.cautioned['select']:.1%}",
            f"{seconds:.2f}",
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
