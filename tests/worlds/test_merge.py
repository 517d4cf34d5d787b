"""Merging worlds and coupling their copies, against the oracle and against answers that are known."""

from collections import Counter

import oracle
import pytest
from random_problems import random_problem

import unitselect as us
from unitselect._worlds import independent, payoffs, tuning
from unitselect._worlds.merge import merge_worlds
from unitselect._worlds.monotone import MonotoneCoupling


def noisy_model(rows, **options):
    """Return a model in which X picks the row of Y's table."""
    builder = us.ModelBuilder().root("X", [1 / len(rows)] * len(rows))
    return builder.table("Y", range(len(rows[0])), ["X"], rows, **options).build()


def test_what_an_intervention_cannot_reach_is_shared():
    builder = us.ModelBuilder().root("A", 0.5).root("X", 0.5).root("Unused", 0.5).equation("B", lambda A: A)
    model = builder.equation("Y", lambda B, X: B ^ X).build()
    objective = us.benefit(("X", 1), outcome=("Y", 1), payoffs=(4, 0, 0, 1)).resolve(model)
    network = merge_worlds(model, objective, ["A"], None)
    assert (len(network.cards), len(network.payoffs)) == (4, 1)


@pytest.fixture
def large_forms_used(monkeypatch):
    """Make small problems take the forms that are meant for large tables, and collect the names of those taken."""
    monkeypatch.setattr(tuning, "SMALL_JOINT_TABLE", 0)
    monkeypatch.setattr(tuning, "MAX_PAYOFF_TABLE", 0)
    used = set()

    def watch(module, name, form):
        function = getattr(module, name)

        def watched(owner, *arguments):
            builder = getattr(owner, "_builder", owner)
            node_count = len(builder.cards)
            result = function(owner, *arguments)
            # Each of these forms adds nodes of its own.
            if len(builder.cards) > node_count:
                used.add(form)
            return result

        monkeypatch.setattr(module, name, watched)

    watch(MonotoneCoupling, "_define_with_shared_noise", "shared noise")
    watch(independent, "_define_with_independent_noise", "independent noise")
    watch(payoffs, "_chain_if_large", "chain of ANDs")
    return used


def test_the_forms_for_large_tables_match_the_oracle(large_forms_used, monkeypatch):
    rankings_checked = Counter()
    for seed in range(400):
        monkeypatch.setattr(tuning, "SHARED_NOISE_PENALTY", seed % 2)
        large_forms_used.clear()
        model, objective, units, kind = random_problem(seed)
        expected = oracle.unit_values(model, objective, units, kind)
        if not expected:
            with pytest.raises(us.ImpossibleError):
                us.select(model, oracle.as_text(objective), units, coupling=kind, top=1000)
            continue
        result = us.select(model, oracle.as_text(objective), units, coupling=kind, top=1000)
        oracle.assert_ranking([(tuple(unit.unit.values()), unit.value) for unit in result], expected)
        rankings_checked.update(["any form", *large_forms_used])

    assert rankings_checked["any form"] >= 200
    for form in ("shared noise", "independent noise", "chain of ANDs"):
        assert rankings_checked[form] >= 10, form


@pytest.mark.parametrize(("kind", "expected"), [("monotone", 0.7), ("independent", 0.7**15 * 0.9**15)])
def test_thirty_worlds_in_one_term(kind, expected):
    model = noisy_model([[0.3, 0.7], [0.1, 0.9]] * 15)
    events = ", ".join(f"Y[X={state}]=1" for state in range(30))
    assert us.query(model, f"P({events})", coupling=kind) == pytest.approx(expected)


def test_a_variables_own_coupling_beats_the_option():
    model = noisy_model([[0.7, 0.3], [0.4, 0.6]], coupling="independent")
    assert us.query(model, "P(Y[X=1]=1, Y[X=0]=0)", coupling="monotone") == pytest.approx(0.42)


def test_rounding_opens_no_gap_and_closes_none():
    model = noisy_model([[0.1, 0.2, 0.7], [0.15, 0.15, 0.7]])
    assert us.query(model, "P(Y[X=0]=2, Y[X=1]!=2) + P(Y[X=0]!=2, Y[X=1]=2)", coupling="monotone") == 0
    model = noisy_model([[0.1, 0.2, 0.7], [0.3, 1e-30, 0.7]])
    tiny = us.query(model, "P(Y[X=1]=1, Y[X=0]!=0)", coupling="monotone")
    assert tiny == pytest.approx(1e-30, rel=1e-9, abs=0)
