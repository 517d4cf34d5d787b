"""`decide` beside pyAgrum where that answers, and beside a mixed-integer programme in HiGHS on forgetful diagrams.

Times are wall-clock, from the diagram in memory to the strategy. Each is the least of a few runs, if it is short.
"""

import argparse
import json
import math
import time
import warnings

import numpy as np
import pyagrum
from decision_programme import Programme
from problems import SHARED, duration, print_header, print_row

import unitselect as us

REPEAT_SECONDS = 1.0
MOST_REPEATS = 5
# HiGHS may miss each row by 1e-6, which on small probabilities can move its optimum in the fifth digit.
TOLERANCE = 1e-4
# The decisions of a fresh diagram, and how many nodes each sees.
SIZES = [(5, 2), (10, 1), (10, 2), (20, 1), (20, 2), (4, 3), (6, 3)]


def timed(function, *arguments, **options):
    seconds = []
    while len(seconds) < MOST_REPEATS and sum(seconds) < REPEAT_SECONDS:
        started = time.perf_counter()
        result = function(*arguments, **options)
        seconds.append(time.perf_counter() - started)
    return result, min(seconds)


def by_pyagrum(network):
    """Its value, or None if it refuses the diagram."""
    inference = pyagrum.ShaferShenoyLIMIDInference(network)
    if not inference.isSolvable():
        return None
    inference.makeInference()
    return inference.MEU()["mean"]


def by_programme(diagram, seconds):
    return Programme(diagram).solve(seconds)


def check(name, solution, value, bound):
    """Stop unless each side's value is within the other's bound."""
    slack = TOLERANCE * max(1, abs(solution.value))
    if value > solution.bound + slack or solution.value > bound + slack:
        raise SystemExit(f"{name}: {solution.value} to {solution.bound}, but a peer has {value} to {bound}")


def fresh_diagram(seed, decisions, sees):
    """Draw stages, each of a decision, two chance variables and a utility, whose parents are among the latest nodes."""
    generator = np.random.default_rng([seed, decisions, sees])
    builder = us.ModelBuilder()
    cards = {}

    def latest(count, among=6):
        return generator.permutation(list(cards)[-among:])[:count].tolist()

    def add_chance(name, parents):
        shape = [cards[parent] for parent in parents]
        cards[name] = int(generator.integers(2, 4))
        builder.table(name, range(cards[name]), parents, generator.dirichlet([0.5] * cards[name], shape))

    add_chance("A", [])
    add_chance("B", ["A"])
    for stage in range(decisions):
        decision = f"D{stage}"
        builder.decision(decision, (0, 1), latest(sees, among=4))
        cards[decision] = 2
        add_chance(f"X{stage}", list(dict.fromkeys([decision, *latest(2)])))
        add_chance(f"Y{stage}", latest(3))
        parents = list(dict.fromkeys([decision, *latest(2)]))
        builder.utility(f"U{stage}", generator.normal(0, 30, [cards[parent] for parent in parents]), parents)
    return builder.build()


def markov_process(seed, stages):
    generator = np.random.default_rng(seed)
    builder = us.ModelBuilder().root("S0", generator.dirichlet([1] * 3))
    for stage in range(stages):
        family = [f"S{stage}", f"D{stage}"]
        builder.decision(family[1], range(3), family[:1]).utility(
            f"U{stage}", generator.normal(size=9), family
        )
        builder.table(f"S{stage + 1}", range(3), family, generator.dirichlet([1] * 3, 9))
    return builder.build()


def diagnosis(seed, signs):
    generator = np.random.default_rng(seed)
    builder = us.ModelBuilder().root("Cause", generator.dirichlet([4] * 3))
    names = [f"S{number}" for number in range(signs)]
    for name in names:
        builder.table(name, (0, 1), ["Cause"], generator.dirichlet([4, 4], 3))
    return builder.decision("D", range(3), names).utility("U", np.eye(3), ["Cause", "D"]).build()


def large_soluble_cases(seed):
    print_header("Diagram", "`decide`", "pyAgrum", "Its time over ours")
    diagrams = {f"A process of {stages} stages": markov_process(seed, stages) for stages in (200, 500)}
    diagrams |= {f"A decision that sees {signs} signs": diagnosis(seed, signs) for signs in (18, 20)}
    for name, diagram in diagrams.items():
        solution, ours = timed(us.decide, diagram)
        value, theirs = timed(by_pyagrum, us.to_pyagrum(diagram))
        check(name, solution, value, math.inf)
        remark = "" if math.isclose(value, solution.value, abs_tol=1e-6) else ", not optimal"
        print_row(name, duration(ours), duration(theirs) + remark, f"{theirs / ours:.2g}")


def shared_cases(seconds):
    print_header("Case", "`decide`", "pyAgrum", "Its time over ours", "HiGHS", "Its time over ours")
    for case in json.loads((SHARED / "cases" / "decisions.json").read_text()):
        name = case["model"].rpartition("/")[2].split(".")[0]
        diagram = us.read(SHARED / case["model"])
        solution, ours = timed(us.decide, diagram, time_limit=seconds)
        check(name, solution, case["value"], case["value"])
        cells = [duration(ours) + ("" if solution.status == "optimal" else ", not proven")]

        value, theirs = timed(by_pyagrum, us.to_pyagrum(diagram))
        is_optimal = value is not None and math.isclose(value, case["value"], abs_tol=1e-6)
        if value is None:
            cells += ["refuses", ""]
        else:
            check(name, solution, value, math.inf)
            cells += [duration(theirs) + ("" if is_optimal else ", not optimal"), f"{theirs / ours:.2g}"]

        if is_optimal:
            cells += ["", ""]
        else:
            (proven, value, bound), theirs = timed(by_programme, diagram, seconds)
            check(name, solution, value, bound)
            cells += [duration(theirs) + ("" if proven else ", not proven"), f"{theirs / ours:.2g}"]
        print_row(name, *cells)


def fresh_cases(seconds, seeds):
    print_header(
        "Decisions", "Each sees", "Proven", "Total time", "HiGHS proves", "Its total time", "Largest gap"
    )
    for decisions, sees in SIZES:
        ours = []
        theirs = []
        gaps = []
        for seed in seeds:
            diagram = fresh_diagram(seed, decisions, sees)
            solution, taken = timed(us.decide, diagram, time_limit=seconds)
            ours.append((solution.status == "optimal", taken))
            gaps.append(solution.bound - solution.value)
            (proven, value, bound), taken = timed(by_programme, diagram, seconds)
            theirs.append((proven, taken))
            check(f"seed {seed}", solution, value, bound)
            if value > solution.value + TOLERANCE * max(1, abs(value)):
                print(
                    f"HiGHS has the better strategy for seed {seed}: {value:.6g} against {solution.value:.6g}"
                )
        print_row(decisions, sees, *summary(ours), *summary(theirs), f"{max(gaps):.2g}")


def summary(runs):
    return f"{sum(proven for proven, _ in runs)} of {len(runs)}", duration(
        math.fsum(taken for _, taken in runs)
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--seed", type=int, default=100, help="that of the first fresh diagram of each size")
    parser.add_argument("--draws", type=int, default=5)
    options = parser.parse_args()
    if (SHARED / "cases").is_dir():
        shared_cases(options.seconds)
    else:
        print("The shared cases were skipped: set UNITSELECT_SHARED.")
    large_soluble_cases(options.seed)
    fresh_cases(options.seconds, range(options.seed, options.seed + options.draws))


if __name__ == "__main__":
    warnings.simplefilter("ignore", us.UnitSelectWarning)
    main()
