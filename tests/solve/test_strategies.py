"""The best strategy of an influence diagram, against trying every strategy."""

import json
import math
from collections import Counter

import numpy as np
import pytest
from diagrams import random_diagram, strategy_values, value_of_rules
from processes import EXAMPLES

import unitselect as us
from unitselect._solve import tuning

# Constants that send a tiny diagram down the path that a large one takes.
SETTINGS = {
    "as it comes": {},
    "checkpoints": {"DECISIONS_BETWEEN_CHECKPOINTS": 1},
    "arrays": {"CIRCUIT_CELLS_PER_NODE": 0},
    "enumeration": {"FEW_CASES": 0, "ENUMERATED_ENTRIES_PER_BATCH": 64},
    "search alone": {"SMALL_UTILITY_TABLE": 0, "MAX_TABLE_GROWTH": 0},
    "probing": {
        "FEW_CASES": 0,
        "MAX_ENUMERATION_WORK": 1,
        "MIN_WORK_BEFORE_PROBING": 1,
        "WORK_PER_PROBED_NODE": 0,
    },
    "bounds first": {"SMALL_UTILITY_TABLE": 8, "LARGE_UTILITY_TABLE": 0, "MAX_UPDATED_CELLS": 6},
}


def tune(monkeypatch, constants):
    for name, value in constants.items():
        monkeypatch.setattr(tuning, name, value)


def check_optimal(diagram, recall=False, minimize=False, **options):
    values = strategy_values(diagram, recall)
    best = values.min() if minimize else values.max()
    solution = us.decide(diagram, recall=recall, minimize=minimize, **options)
    assert solution.status == "optimal"
    assert solution.value == solution.bound == pytest.approx(best, abs=1e-9)
    assert value_of_rules(diagram, solution.to_dict()["strategy"], recall) == pytest.approx(best, abs=1e-9)
    return solution


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("batch", range(10))
def test_random_diagrams(batch, setting, monkeypatch):
    tune(monkeypatch, SETTINGS[setting])
    for seed in range(20 * batch, 20 * batch + 20):
        recall = seed % 4 == 0
        check_optimal(random_diagram(seed, recall), recall, minimize=seed % 3 == 0)


@pytest.mark.slow
def test_the_random_diagrams_reach_every_method(monkeypatch):
    used = Counter()
    for setting in ("as it comes", "enumeration", "bounds first"):
        with monkeypatch.context() as patch:
            tune(patch, SETTINGS[setting])
            for seed in range(200):
                used.update(us.decide(random_diagram(seed)).stats.keys())
    assert min(used[f"{kind}_decisions"] for kind in ("tabulated", "searched", "enumerated", "bounded")) >= 20


@pytest.mark.filterwarnings("ignore:this diagram needed no search")
@pytest.mark.parametrize("setting", ["search alone", "probing"])
@pytest.mark.parametrize("engine", ["circuit", "search", "ac-rmap", "ve-rmap"])
@pytest.mark.parametrize("batch", range(3))
def test_every_engine(batch, engine, setting, monkeypatch):
    tune(monkeypatch, SETTINGS[setting])
    for seed in range(15 * batch, 15 * batch + 15):
        check_optimal(random_diagram(seed), engine=engine)


@pytest.mark.filterwarnings("ignore:No proof is in reach")
@pytest.mark.parametrize("limit", ["size", "time"])
@pytest.mark.parametrize("batch", range(5))
def test_a_stopped_attempt_has_a_true_value_and_a_true_bound(batch, limit, monkeypatch):
    tune(monkeypatch, {"STRATEGY_FALLBACK_SECONDS": 60, "MAX_UPDATED_CELLS": 4})
    if limit == "size":
        tune(monkeypatch, {"SMALL_UTILITY_TABLE": 4, "MAX_CELLS": 4, "MAX_SEARCHED_CASES": 0})
    statuses = set()
    for seed in range(40 * batch, 40 * batch + 40):
        recall = seed % 2 == 0
        sign = -1 if seed % 3 == 0 else 1
        diagram = random_diagram(seed, recall)
        solution = us.decide(
            diagram, recall=recall, minimize=sign < 0, time_limit=1e-9 if limit == "time" else None
        )
        value = value_of_rules(diagram, solution.to_dict()["strategy"], recall)
        best = max(sign * strategy_values(diagram, recall))
        assert solution.value == pytest.approx(value, abs=1e-9)
        assert sign * solution.bound >= best - 1e-9
        assert solution.status == "stopped" or sign * value == pytest.approx(best, abs=1e-9)
        assert solution.stats.get("stopped_by") == (limit if solution.status == "stopped" else None)
        statuses.add(solution.status)
    assert "stopped" in statuses


def test_the_shared_cases(shared):
    for case in json.loads((shared / "cases" / "decisions.json").read_text()):
        solution = us.decide(shared / case["model"])
        assert (solution.status, solution.value) == ("optimal", pytest.approx(case["value"], abs=1e-6))
        if "with_recall" in case:
            assert us.decide(shared / case["model"], recall=True).value == pytest.approx(case["with_recall"])


def pig_farm(months):
    """The example of Lauritzen and Nilsson (2001). A state of 1 is ill, tested positive, or treated."""
    builder = us.ModelBuilder().root("H1", 0.1)
    for month in range(1, months):
        health, test, treat = (f"{letter}{month}" for letter in "HTD")
        builder.table(test, (0, 1), [health], [[0.9, 0.1], [0.2, 0.8]]).decision(treat, (0, 1), [test])
        builder.table(
            f"H{month + 1}", (0, 1), [health, treat], [[0.8, 0.2], [0.9, 0.1], [0.1, 0.9], [0.5, 0.5]]
        )
        builder.utility(f"Cost{month}", [0, -100], [treat])
    return builder.utility("Sale", [1000, 300], [f"H{months}"]).build()


def pig_farm_with_recall(months, well=0.9, ill=0.1):
    """Its optimum by a recursion on the joint probabilities of the history and the pig's health."""
    if months == 1:
        return 1000 * well + 300 * ill
    total = 0
    for w, i in ((0.9 * well, 0.2 * ill), (0.1 * well, 0.8 * ill)):
        left_alone = pig_farm_with_recall(months - 1, 0.8 * w + 0.1 * i, 0.2 * w + 0.9 * i)
        treated = pig_farm_with_recall(months - 1, 0.9 * w + 0.5 * i, 0.1 * w + 0.5 * i) - 100 * (w + i)
        total += max(left_alone, treated)
    return total


def test_the_published_pig_farm():
    solution = us.decide(pig_farm(4))
    assert round(solution.value) == 727
    assert [(rule.when, rule.action) for rule in solution.strategy["D1"]] == [({}, "0")]
    for decision in "23":
        assert all(rule.when == {f"T{decision}": rule.action} for rule in solution.strategy[f"D{decision}"])


@pytest.mark.parametrize(("months", "method"), [(4, "tabulated"), (8, "tabulated"), (11, "bounded")])
@pytest.mark.slow
def test_a_long_recall(months, method):
    solution = us.decide(pig_farm(months), recall=True)
    assert (solution.status, solution.value) == (
        "optimal",
        pytest.approx(pig_farm_with_recall(months), abs=1e-8),
    )
    assert solution.stats[f"{method}_decisions"] == months - 1


@pytest.mark.parametrize("recall", [False, True])
def test_a_long_markov_decision_process(recall):
    generator = np.random.default_rng(0)
    transitions = generator.dirichlet([1, 1, 1], (60, 3, 2))
    rewards = generator.normal(size=(60, 3, 2))
    builder = us.ModelBuilder().root("S0", [0.2, 0.3, 0.5])
    for stage in range(60):
        family = [f"S{stage}", f"D{stage}"]
        builder.decision(family[1], (0, 1), family[:1]).utility(f"U{stage}", rewards[stage], family)
        builder.table(f"S{stage + 1}", range(3), family, transitions[stage])
    solution = us.decide(builder.build(), recall=recall)

    values = np.zeros(3)
    for transition, reward in zip(transitions[::-1], rewards[::-1], strict=True):
        values = (reward + transition @ values).max(axis=1)
    shares = np.array([0.2, 0.3, 0.5])
    assert solution.value == pytest.approx(shares @ values)
    for stage, rules in enumerate(solution.strategy.values()):
        actions = np.zeros(3, dtype=int)
        for rule in rules:
            states = [int(rule.when[f"S{stage}"])] if rule.when else [0, 1, 2]
            actions[states] = int(rule.action)
            assert rule.share == pytest.approx(shares[states].sum())
        shares = shares @ transitions[stage][range(3), actions]


def signs(count):
    """A builder with a hidden cause, its signs, and the joint probability of each cause and pattern of signs."""
    generator = np.random.default_rng(count)
    builder = us.ModelBuilder().root("H", [0.2, 0.3, 0.5])
    joint = np.array([[0.2], [0.3], [0.5]])
    for number in range(count):
        table = generator.dirichlet([4, 4], 3)
        builder.table(f"S{number}", (0, 1), ["H"], table)
        joint = (joint[:, :, None] * table[:, None, :]).reshape(3, -1)
    return builder, [f"S{number}" for number in range(count)], joint


def test_a_decision_that_sees_sixteen_variables():
    builder, names, joint = signs(16)
    solution = us.decide(builder.decision("D", range(3), names).utility("U", lambda H, D: H == D).build())
    assert (solution.status, solution.value) == ("optimal", pytest.approx(joint.max(axis=0).sum()))
    assert math.fsum(rule.share for rule in solution.strategy["D"]) == pytest.approx(1)


@pytest.mark.slow
def test_a_wide_decision_that_must_agree_with_a_narrow_one():
    builder, names, joint = signs(16)
    builder.decision("Wide", range(3), names[2:]).decision("Narrow", range(3), names[:2])
    solution = us.decide(builder.utility("U", lambda H, Wide, Narrow: Wide == Narrow == H).build())
    by_case = joint.reshape(3, 4, -1)
    rules = np.indices([3] * 4).reshape(4, -1).T
    best = max(
        (by_case * (rule == np.arange(3)[:, None])[..., None]).sum(axis=1).max(axis=0).sum() for rule in rules
    )
    assert (solution.status, solution.value) == ("optimal", pytest.approx(best))


def test_two_decisions_that_see_the_same_many_variables():
    builder, names, joint = signs(12)
    builder.decision("A", range(3), names).decision("B", range(3), names)
    solution = us.decide(builder.utility("U", lambda H, A, B: A == B == H).build())
    assert (solution.status, solution.value) == ("optimal", pytest.approx(joint.max(axis=0).sum()))
    assert {name for rules in solution.strategy.values() for rule in rules for name in rule.when} <= set(
        names
    )


def test_parents_that_do_not_matter_cost_nothing():
    builder = us.ModelBuilder()
    for number in range(100):
        builder.root(f"X{number}", 0.5)
    builder.decision("D", (0, 1), [f"X{number}" for number in range(100)])
    solution = us.decide(builder.utility("U", lambda X3, X70, D: (X3 and X70) == D).build())
    assert solution.value == pytest.approx(1)
    assert sorted(len(rule.when) for rule in solution.strategy["D"]) == [1, 2, 2]


@pytest.mark.parametrize("recall", [False, True])
def test_many_decisions_that_see_nothing(recall):
    builder = us.ModelBuilder().decision("D0", (0, 1))
    for number in range(1, 60):
        builder.decision(f"D{number}", (0, 1))
        builder.utility(f"U{number}", [0, 1, 1, 0], [f"D{number - 1}", f"D{number}"])
    builder.utility("All", [0, 1, 1, 0], ["D0", "D59"])
    for number in range(30):
        builder.utility(f"Across{number}", [0, 1, 1, 0], [f"D{number}", f"D{59 - number}"])
    solution = us.decide(builder.build(), recall=recall)
    assert (solution.status, solution.value) == ("optimal", pytest.approx(90))


def test_a_decision_with_more_actions_than_a_word_has_bits():
    builder = us.ModelBuilder().root("Demand", [1 / 70] * 70).decision("Stock", range(70), ["Demand"])
    solution = us.decide(builder.utility("U", lambda Demand, Stock: -abs(Demand - Stock)).build())
    assert len(solution.strategy["Stock"]) == 70
    assert all(rule.when == {"Demand": rule.action} for rule in solution.strategy["Stock"])


def test_a_huge_penalty_does_not_hide_a_small_gain():
    builder = us.ModelBuilder().root("X", 0.5).decision("D", "abc", ["X"])
    solution = us.decide(builder.utility("U", [[1, 1.0001, -1e12], [1.0001, 1, -1e12]], ["X", "D"]).build())
    assert solution.value == pytest.approx(1.0001, abs=1e-9)
    assert {rule.when["X"]: rule.action for rule in solution.strategy["D"]} == {"0": "b", "1": "a"}


def test_a_diagram_with_no_decision_has_its_expected_utility():
    solution = us.decide(us.ModelBuilder().root("X", 0.25).utility("U", [0, 8], ["X"]).build())
    assert (solution.status, solution.value, solution.strategy) == ("optimal", 2, {})


def test_recall_says_when_it_took_the_order_from_the_listing():
    builder = us.ModelBuilder().root("X", 0.5).decision("B", (0, 1), ["X"]).decision("A", (0, 1))
    solution = us.decide(builder.utility("U", lambda X, A: X == A).build(), recall=True)
    assert solution.value == 1 and solution.assumptions[0].endswith("as listed: B, A.")
    assert us.decide(EXAMPLES / "renewal.toml", recall=True).assumptions == ()


@pytest.mark.slow
def test_too_many_cases_give_a_strategy_a_bound_and_the_reason():
    builder, names, _ = signs(2)
    for number in range(38):
        names.append(f"T{number}")
        builder.table(names[-1], (0, 1), ["H"], [[0.6, 0.4], [0.5, 0.5], [0.4, 0.6]])
    with pytest.warns(us.UnitSelectWarning, match="D has 40 observations that matter"):
        solution = us.decide(builder.decision("D", range(3), names).utility("U", lambda H, D: H == D).build())
    assert (solution.status, solution.stats["stopped_by"]) == ("stopped", "size")
    assert 0.5 < solution.value < solution.bound <= 1
