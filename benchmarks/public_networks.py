"""The best unit and the best short rules on large public networks, beside pyAgrum and an earlier release.

Each run has 10 s of wall time, two threads and 4 GB. pyAgrum has the same, and is handed the merged and pruned twin
network. It is timed on the joint of the units and both outcomes, from which the best unit is read.
"""

import argparse
import json
import math
import os
import statistics
import subprocess
import sys
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

from asking import MEMORY, SECONDS, TASKS
from fresh_questions import fresh
from problems import SHARED, cases, duration, isolated, print_header, print_row
from speed import peer

HARDEST_NETWORKS = ("barley", "diabetes", "link", "mildew", "munin", "munin1")
# The shared questions have no evidence and no minimum share.
SHARED_TASKS = ("Best unit", "Segment of 3 conditions", "Tree of depth 3", "Tree of depth 2, all variables")
TOLERANCE = 1e-6


def start_solver(stack, python, environment):
    """Start `asking.py` under an interpreter, and return a function that puts a task on a problem to it."""
    command = [python, Path(__file__).with_name("asking.py")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    process = stack.enter_context(subprocess.Popen(command, **pipes, text=True, env=environment))

    def ask(task, problem):
        case = problem.case | {"model": str(SHARED / problem.case["model"])}
        print(json.dumps([task, case]), file=process.stdin, flush=True)
        return json.loads(process.stdout.readline())

    return ask


def check_agreement(name, answers):
    """Exit unless every value is within every other answer's bound."""
    values = [answer["value"] for answer in answers if answer.get("value") is not None]
    bounds = [answer["value"] if answer["outcome"] == "proven" else answer.get("bound") for answer in answers]
    if any(value > bound + TOLERANCE for value in values for bound in bounds if bound is not None):
        raise SystemExit(f"{name}: the answers disagree: {answers}")


def summary(problems, answers):
    """Describe one solver's answers, in a cell for each column of the table."""
    outcomes = Counter(answer["outcome"] for answer in answers)
    proven_times = [answer["seconds"] for answer in answers if answer["outcome"] == "proven"] or [math.nan]
    overrun = max(answer["seconds"] for answer in answers) - SECONDS
    unproven = Counter(
        problem.name
        for problem, answer in zip(problems, answers, strict=True)
        if answer["outcome"] != "proven"
    )
    return (
        f"{outcomes['proven']} of {len(answers)}",
        duration(statistics.median(proven_times)),
        duration(max(proven_times)),
        outcomes["estimated"],
        outcomes["nothing"],
        duration(overrun) if overrun > 0 else "",
        ", ".join(f"{count} {name}" for name, count in unproven.items()),
    )


def ratios(slower_times, faster_times):
    """Return the ratio of two lists' totals, and their median ratio."""
    median = statistics.median(slow / fast for slow, fast in zip(slower_times, faster_times, strict=True))
    return f"{sum(slower_times) / sum(faster_times):.3g}×", f"{median:.3g}×"


def run_task(task, problems, solvers):
    """Put each problem to each solver in turn, and print a row for each solver."""
    answers = [[ask(task, problem) for ask in solvers.values()] for problem in problems]
    for problem, pair in zip(problems, answers, strict=True):
        check_agreement(problem.name, pair)
    proven_by_all = [pair for pair in answers if all(answer["outcome"] == "proven" for answer in pair)]
    times = [[pair[column]["seconds"] for pair in proven_by_all] for column in range(len(solvers))]
    for column, label in enumerate(solvers):
        slower_by = ratios(times[column], times[0]) if column and proven_by_all else ("", "")
        print_row(task, label, *summary(problems, [pair[column] for pair in answers]), *slower_by)


def against_pyagrum(problems, solvers):
    peer_times = []
    times = {label: [] for label in solvers}
    for problem in problems:
        question = problem.load()
        if 8 * math.prod(len(question["model"][name].states) for name in question["units"]) > MEMORY:
            continue
        theirs, _ = isolated(peer, problem, 2, seconds=2 * SECONDS, memory=MEMORY) or (None, 0)
        if not theirs or theirs[1] > SECONDS:
            continue
        peer_times.append(theirs[1])
        for label, ask in solvers.items():
            answer = ask("Best unit", problem)
            check_agreement(problem.name, [answer, {"outcome": "proven", "value": theirs[0]}])
            times[label].append(answer["seconds"])
    print_header(
        "Solver", "pyAgrum finishes", "pyAgrum", "Solver, same cases", "Ratio of totals", "Median ratio"
    )
    for label, own_times in times.items():
        totals = duration(sum(peer_times)), duration(sum(own_times))
        print_row(label, f"{len(peer_times)} of {len(problems)}", *totals, *ratios(peer_times, own_times))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", help=f"the starts of any of these: {'; '.join(TASKS)}")
    parser.add_argument(
        "--fresh", type=int, metavar="SEED", help="draw new questions on the six hardest networks"
    )
    parser.add_argument("--each", type=int, default=10, help="the fresh questions on each network")
    parser.add_argument(
        "--release", metavar="PYTHON", help="an interpreter that has another release installed"
    )
    options = parser.parse_args()
    is_fresh = options.fresh is not None
    problems = fresh(HARDEST_NETWORKS, options.each, options.fresh) if is_fresh else cases("real")
    tasks = [
        task for task in (TASKS if is_fresh else SHARED_TASKS) if task.startswith(tuple(options.tasks) or "")
    ]

    with ExitStack() as stack:
        solvers = {"This one": start_solver(stack, sys.executable, os.environ)}
        if options.release:
            solvers["The release"] = start_solver(stack, options.release, os.environ | {"PYTHONPATH": ""})
        outcomes = (
            "Proven",
            "Median",
            "Slowest",
            "Only estimated",
            "No answer",
            "Over the limit by",
            "Not proven",
        )
        print_header("Task", "Solver", *outcomes, "Slower in total", "Slower at the median")
        for task in tasks:
            run_task(task, problems, solvers)
        if not is_fresh:
            against_pyagrum(problems, solvers)


if __name__ == "__main__":
    main()
