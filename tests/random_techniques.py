"""The search with its techniques switched and resized at random, and taken apart as a cluster would."""

import math

from unitselect._solve.units.cluster import beats
from unitselect._solve.units.search import run_native_search
from unitselect._utils.limits import Limits

SWITCHES = (
    "pruning",
    "collapse",
    "local_search",
    "propagation",
    "downstream_first",
    "shared_steps",
    "annealing",
    "relaxation",
    "masking",
    "chain",
    "filtering",
    "best_first",
    "parts",
    "cost_shifting",
    "beam",
    "promotion",
)


def random_techniques(rng):
    """Switch each technique on or off, and shrink the sizes at which they start, so that small problems use them."""
    return {name: rng.random() < 0.75 for name in SWITCHES} | {
        "first_turn": rng.choice([0, 0, 1e8]),
        "chain_warm_up": rng.choice([0, 1e8]),
        "leaf_entries": rng.choice([1, 1, 4, 64]),
        "sharpening_entries": rng.choice([0, 8, 256]),
        "slice_entries": rng.choice([2, 8, 64]),
        "bound_entries": rng.choice([1, 4, 16, 4096]),
        "most_entries": rng.choice([8, 64, 1 << 20]),
        "warm_up_entries": rng.choice([1, 3000, 1 << 20]),
    }


def solved_in_tasks(job, rng):
    """Find the best unit from tasks that are done in any order and in any number of pieces."""
    limits = Limits.starting_now(threads=1)
    split = run_native_search(job, job.native_search(1, limits.memory), limits, None, task_count=12)
    best = split.best
    worker = job.native_search(1, limits.memory)
    tasks = list(split.tasks)
    while tasks:
        task = tasks.pop(rng.randrange(len(tasks)))
        outcome = run_native_search(
            job, worker, limits, best and best.key, task=task, task_work=rng.choice([1, 1e5, math.inf])
        )
        tasks += outcome.tasks
        assert outcome.best is None or not beats(best and best.key, outcome.best.key)
        best = outcome.best or best
    return best
