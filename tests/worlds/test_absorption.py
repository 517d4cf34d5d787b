"""Large couplings, which are summed into the payoff and never tabulated."""

import math
import random

import numpy as np
import oracle
import pytest
from pytest import approx
from random_problems import many_state_problem, random_problem

import unitselect as us
from unitselect._utils.limits import Limits
from unitselect._worlds import absorption, tuning
from unitselect._worlds.merge import merge_worlds

BENEFIT = us.benefit(("X", "1"), outcome=("Y", "1"), payoffs=(45, -15, -10, -60))


def three_wide_variables(states):
    """X reaches A, and Y depends on C, whose parents are A and B. Returns the model and its tables."""
    rng = np.random.default_rng(0)
    tables = {
        "A": rng.dirichlet(np.ones(states), 2),
        "B": rng.dirichlet(np.ones(states)),
        "C": rng.dirichlet(np.ones(states), states**2),
        "Y": rng.dirichlet([1, 1], states),
    }
    builder = us.ModelBuilder().root("X", 0.5).table("A", range(states), ["X"], tables["A"])
    builder.table("B", range(states), [], tables["B"]).table("C", range(states), ["A", "B"], tables["C"])
    return builder.table("Y", (0, 1), ["C"], tables["Y"]).build(), tables


def overlaps(first_rows, second_rows):
    """The joint distribution of two monotone copies, with axes (first row, its state, second row, its state)."""
    first_ends, second_ends = np.cumsum(first_rows, axis=1), np.cumsum(second_rows, axis=1)
    starts = np.maximum.outer(first_ends - first_rows, second_ends - second_rows)
    return np.maximum(np.minimum.outer(first_ends, second_ends) - starts, 0)


def test_absorbed_couplings_match_the_oracle(monkeypatch):
    monkeypatch.setattr(tuning, "LARGE_COUPLING_TABLE", 0)
    monkeypatch.setattr(tuning, "ABSORBED_OVER_SPARED", math.inf)
    monkeypatch.setattr(tuning, "CHUNK_ENTRIES", 16)
    final_tables = absorption._final_tables
    with_evidence = []

    def watched(scope, table):
        evidence, payoffs = final_tables(scope, table)
        with_evidence.append(bool(evidence))
        return evidence, payoffs

    monkeypatch.setattr(absorption, "_final_tables", watched)
    for seed in range(1000):
        if seed % 4:
            model, objective, units, _ = random_problem(seed)
        else:
            model, objective, units = many_state_problem(seed, 5, 7, 3, most_draws=600)
        units = units[: seed % 3]
        resolved = us.parse_objective(oracle.as_text(objective)).resolve(model)
        earlier = len(with_evidence)
        merge_worlds(model, resolved, units, "monotone")
        expected = len(with_evidence) > earlier and oracle.unit_values(model, objective, units, "monotone")
        if not expected:
            continue
        engine = random.Random(seed).choice(["search", "circuit"])
        if units:
            selection = us.select(model, resolved, units, coupling="monotone", top=3, engine=engine)
            oracle.assert_ranking([(tuple(u.unit.values()), u.value) for u in selection], expected, top=3)
        else:
            assert us.query(model, resolved, coupling="monotone", engine=engine) == approx(expected[()][0])
    assert with_evidence.count(True) > 20 and with_evidence.count(False) > 20


def test_three_variables_of_48_states_need_no_large_table():
    model, tables = three_wide_variables(48)
    network = merge_worlds(model, BENEFIT.resolve(model), ["B"], "monotone")
    assert max(table.table.size for table in (*network.factors, *network.payoffs)) <= 48**3

    best = us.select(model, BENEFIT, ["B"], coupling="monotone").best
    rows_of_c = tables["C"].reshape(48, 48, 48)[:, int(best.unit["B"])]
    copies_of_a = overlaps(tables["A"][1:], tables["A"][:1])[0, :, 0]
    copies_of_c = np.einsum("ab,acbd->cd", copies_of_a, overlaps(rows_of_c, rows_of_c))
    (never, contrarian), (responder, always) = np.einsum(
        "cd,cydz->yz", copies_of_c, overlaps(*[tables["Y"]] * 2)
    )
    assert best.value == approx(45 * responder - 15 * always - 10 * never - 60 * contrarian, rel=1e-10)
    assert best.mix["responder"] == approx(responder, rel=1e-10)


def test_large_weights_that_cancel_in_an_absorbed_coupling_are_still_noticed(monkeypatch):
    """Responders and contrarians are equally common, so only the small payoff of the always-takers is left."""
    monkeypatch.setattr(tuning, "LARGE_COUPLING_TABLE", 0)
    builder = us.ModelBuilder().root("X", 0.5).root("H", 0.5).root("U", 0.5)
    rows = [[0.7, 0.3], [0.1, 0.9], [0.1, 0.9], [0.7, 0.3]]
    model = builder.table("Y", (0, 1), ["X", "H"], rows).build()
    goal = us.benefit(("X", "1"), outcome=("Y", "1"), payoffs=(1e11, 1, 0, -1e11))
    selection = us.select(model, goal, ["U"], coupling="monotone")
    assert selection.stats["rechecked"] and selection.bound >= 0.3 == approx(selection.best.value, abs=1e-3)


def test_the_deadline_holds_while_a_large_coupling_is_built():
    model, _ = three_wide_variables(40)
    with pytest.raises(us.LimitError, match="time limit"):
        merge_worlds(model, BENEFIT.resolve(model), ["B"], "monotone", Limits(1, -math.inf, 10**9))


def test_a_coupling_above_a_unit_variable_keeps_its_table_or_is_refused(monkeypatch):
    model, _ = three_wide_variables(6)
    objective = us.parse_objective("P(Y[X=1]=1)")
    expected = us.query(model, "P(Y[X=1]=1 | Y=0)", coupling="monotone")
    monkeypatch.setattr(tuning, "LARGE_COUPLING_TABLE", 0)
    values = {u.unit["Y"]: u.value for u in us.select(model, objective, ["Y"], coupling="monotone", top=2)}
    assert values["0"] == approx(expected)
    monkeypatch.setattr(tuning, "MAX_COUPLING_TABLE", 1000)
    with pytest.raises(us.LimitError, match="monotone coupling of C needs a table"):
        merge_worlds(model, objective.resolve(model), ["Y"], "monotone")
