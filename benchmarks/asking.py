"""Answer the questions of `public_networks.py`, which come as lines of JSON on standard input.

It uses only the public API, so that any release can run it.
"""

import json
import statistics
import sys
import time
import warnings
from functools import lru_cache

import unitselect as us

SECONDS = 10
MEMORY = 4 * 10**9
LIMITS = {"threads": 2, "time_limit": SECONDS, "memory_limit": MEMORY}
# A quick question is asked again, for about this long and at most this often.
REPEAT_SECONDS = 0.15
MOST_REPEATS = 25

read = lru_cache(maxsize=2)(us.read)


def benefit(case):
    treatment = (case["treatment"], case["treated"])
    return us.benefit(
        treatment, case["control"], outcome=(case["outcome"], case["success"]), payoffs=case["payoffs"]
    )


def benefit_given_evidence(case):
    """Write the benefit function as four terms, each with the case's evidence for its condition."""
    if_treated, if_control = (
        f'{case["outcome"]}[{case["treatment"]}="{case[arm]}"]' for arm in ("treated", "control")
    )
    success = f'"{case["success"]}"'
    condition = '{}="{}"'.format(*case["evidence"])
    signs = [("=", "!="), ("=", "="), ("!=", "!="), ("!=", "=")]
    return " ".join(
        f"{payoff:+} * P({if_treated}{first}{success}, {if_control}{second}{success} | {condition})"
        for payoff, (first, second) in zip(case["payoffs"], signs, strict=True)
    )


def every_unit(case):
    model = read(case["model"])
    reached = model.descendants([case["treatment"]]) | {case["treatment"]}
    return [name for name in model if name not in reached]


TASKS = {
    "Best unit": lambda case: (us.select, {}),
    "With evidence": lambda case: (us.select, {"objective": benefit_given_evidence(case)}),
    "Top 10": lambda case: (us.select, {"top": 10}),
    "With a minimum share": lambda case: (us.select, {"min_share": case["min_share"]}),
    "Independent coupling": lambda case: (us.select, {"coupling": "independent"}),
    "Segment of 3 conditions": lambda case: (us.select, {"max_conditions": 3, "min_share": 0.05}),
    "Tree of depth 3": lambda case: (us.policy, {"depth": 3}),
    "Tree of depth 2, all variables": lambda case: (us.policy, {"depth": 2, "units": every_unit(case)}),
}


def ask_once(function, arguments):
    started = time.perf_counter()
    try:
        result = function(**arguments, **LIMITS)
    except us.LimitError:
        return {"outcome": "nothing", "seconds": time.perf_counter() - started}
    value = result.gain if function is us.policy else result.best and result.best.value
    if result.status == "optimal":
        return {"outcome": "proven", "value": value, "seconds": time.perf_counter() - started}
    # The limit is for all that the command prints, and the details of a unit are computed only now.
    estimated = result.to_dict().get("estimated")
    outcome = "stopped" if value is not None else "estimated" if estimated else "nothing"
    return {
        "outcome": outcome,
        "value": value,
        "bound": result.bound,
        "seconds": time.perf_counter() - started,
    }


def ask(task, case):
    function, changes = TASKS[task](case)
    question = {"model": read(case["model"]), "objective": benefit(case), "units": case["units"]}
    arguments = question | {"coupling": case["coupling"]} | changes
    answers = [ask_once(function, arguments)]
    while sum(answer["seconds"] for answer in answers) < REPEAT_SECONDS and len(answers) < MOST_REPEATS:
        answers.append(ask_once(function, arguments))
    return answers[0] | {"seconds": statistics.median(answer["seconds"] for answer in answers)}


if __name__ == "__main__":
    warnings.simplefilter("ignore", us.UnitSelectWarning)
    for line in sys.stdin:
        print(json.dumps(ask(*json.loads(line))), flush=True)
