"""Networks with many states and many zeros: the chain, the tree's filtering, and what a stopped run falls back on."""

import itertools
import math
import random
from dataclasses import replace

import numpy as np
import oracle
import pytest
from pytest import approx
from random_problems import many_state_problem, random_problem
from random_techniques import random_techniques

import unitselect as us
from unitselect._solve import tuning
from unitselect._solve.units.chain import ChainSearch
from unitselect._solve.units.fallbacks import improve_stopped_ranking
from unitselect._solve.units.portfolio import search_in_turns
from unitselect._solve.units.problems import Ranking, Request
from unitselect._solve.units.ranking import rank_network
from unitselect._solve.units.search import SearchJob, search_tree
from unitselect._solve.units.valuation import UnitValuer
from unitselect._utils.limits import Limits
from unitselect._worlds.merge import merge_worlds
from unitselect._worlds.network import Factor, FactorNetwork
from unitselect.circuit.unit_circuit import UnitCircuit

LIMITS = Limits.starting_now(threads=1)


def merged(model, objective, units, coupling="monotone"):
    return merge_worlds(model, us.parse_objective(oracle.as_text(objective)).resolve(model), units, coupling)


def by_chain(network, to_beat=None):
    """Find the best unit by the chain. That needs a payoff, so a constant objective is given one that is always 0."""
    if not network.payoffs:
        nothing = Factor((), np.zeros(()), conditional=False)
        network = replace(network, payoffs=(nothing,))
    outcome = ChainSearch(SearchJob(network), 1, LIMITS.memory).run(math.inf, LIMITS, to_beat)
    assert not outcome.stopped_by
    return outcome.best


@pytest.mark.parametrize("seed", range(120))
def test_the_chain_matches_the_oracle(seed):
    if seed % 3:
        model, objective, units, coupling = random_problem(seed)
    else:
        model, objective, units = many_state_problem(seed // 3, 5, 7, 3, most_draws=600)
        coupling = "monotone"
    units = units[: seed % 5]
    expected = oracle.unit_values(model, objective, units, coupling)
    network = merged(model, objective, units, coupling)
    best = by_chain(network)
    named = best and tuple(model[name].states[state] for name, state in zip(units, best.states, strict=True))
    oracle.assert_ranking([(named, float(best.value) + network.constant)] if best else [], expected, top=1)


@pytest.mark.parametrize("seed", range(40))
def test_chain_tree_and_circuit_agree_beyond_the_oracle(seed):
    network = merged(*many_state_problem(seed, size=16, states=6, units=7))
    rng = random.Random(seed)
    circuit = UnitCircuit(network, LIMITS)
    expected = [value for _, value in circuit.best_units(3)[1]]
    best = by_chain(network)
    assert float(best.value) + network.constant == approx(expected[0], abs=1e-9)
    assert circuit.evaluate(np.array([best.states]))[1][0] == approx(expected[0], abs=1e-9)
    assert by_chain(network, best.key) is None
    for techniques in ({"first_turn": 0}, random_techniques(rng) | {"most_entries": 1 << 20, "chain": False}):
        entries = rank_network(network, Request(3), "search", LIMITS, techniques=techniques).entries
        assert [value for _, value in entries] == approx(expected, abs=1e-9)
        assert circuit.evaluate(np.array([unit for unit, _ in entries]))[1].tolist() == approx(
            expected, abs=1e-9
        )


@pytest.mark.parametrize("seed", range(30))
def test_a_chain_search_in_short_turns_on_threads_finds_the_optimum(seed):
    """With no warm-up and tiny turns, it pauses, hands nodes over and changes chains all the time."""
    network = merged(*many_state_problem(seed, size=30, states=6, units=14))
    optimum = float(search_tree(SearchJob(network), LIMITS).best.value)
    rng = random.Random(seed)
    job = SearchJob(network, techniques={"chain_warm_up": rng.choice([0, 1e5, 1e7])})
    chain = ChainSearch(job, rng.choice([1, 2, 4]), LIMITS.memory)
    max_work = 1e4
    outcome = chain.run(max_work, LIMITS, None)
    assert outcome.stopped_by == "effort"
    while outcome.stopped_by:
        assert not chain.has_given_up and float(outcome.bound) >= optimum - 1e-7
        max_work *= 1.3
        outcome = outcome.followed_by(chain.run(max_work, LIMITS, outcome.key_to_beat(None)), job)
    assert float(outcome.best.value) == approx(optimum, abs=1e-7)
    assert UnitValuer([network], LIMITS).value(outcome.best.states) == approx(
        optimum + network.constant, abs=1e-7
    )


def test_the_chain_keeps_to_its_turn_while_it_builds_its_pieces():
    """Multiplying these tables out takes thousands of times the work that is allowed."""
    rng = np.random.default_rng(0)
    cards = (12,) * 8
    scopes = itertools.combinations(range(8), 3)
    factors = tuple(Factor(scope, rng.random((12, 12, 12)), conditional=False) for scope in scopes)
    network = FactorNetwork(cards, factors, (Factor((0,), np.arange(12.0), conditional=False),), units=(7,))
    chain = ChainSearch(SearchJob(network), 1, LIMITS.memory)
    outcome = chain.run(1e6, LIMITS, None)
    assert (outcome.stopped_by, outcome.best, chain.has_given_up) == ("effort", None, False)


def test_a_chain_that_gives_up_hands_its_unit_to_the_tree(monkeypatch):
    for turn in ("SHORT_CHAIN", "SECOND_TREE", "LONG_CHAIN"):
        monkeypatch.setattr(tuning, f"{turn}_TURN_WORK", 1e6)
    turns = 0
    for seed in range(8):
        network = merged(*many_state_problem(seed, size=30, states=6, units=12))
        outcome = search_in_turns(SearchJob(network, techniques={"first_turn": 0}), LIMITS)
        turns += outcome.stats["chains"]
        assert float(outcome.best.value) == approx(
            float(search_tree(SearchJob(network), LIMITS).best.value), abs=1e-9
        )
    assert turns > 0


def test_a_chain_beyond_the_range_of_a_float_leaves_the_answer_to_the_tree():
    builder = us.ModelBuilder().root("H", [0.2, 0.3, 0.5])
    for name, last_row in zip("ABC", ([0, 1], [0, 1], [1, 0]), strict=True):
        builder.table(name, (0, 1), ["H"], [[1, 1e-200], [1, 2e-200], last_row])
    model = builder.build()
    network = merge_worlds(model, us.parse_objective("P(H=1 | A=1, B=1)").resolve(model), ["C"], None)
    chain = ChainSearch(SearchJob(network), 1, LIMITS.memory)
    assert chain.run(math.inf, LIMITS, None).stopped_by == "range" and chain.has_given_up
    best = search_in_turns(SearchJob(network, techniques={"first_turn": 0}), LIMITS).best
    assert (best.states, float(best.value)) == ((1,), approx(2.4 / 2.6))


def test_forty_states_are_coupled_exactly():
    rng = np.random.default_rng(0)
    states = range(40)
    tables = [rng.dirichlet(np.ones(40), rows) for rows in (4, 40, 40)]
    builder = us.ModelBuilder().root("X", 0.5).root("U", 0.5).table("A", states, ["X", "U"], tables[0])
    model = builder.table("B", states, ["A"], tables[1]).table("C", states, ["B"], tables[2]).build()

    def coupled(table):
        ends = np.cumsum(table, axis=1)
        starts = ends - table
        return np.maximum(np.minimum.outer(ends, ends) - np.maximum.outer(starts, starts), 0)

    first, second, third = map(coupled, tables)
    same = [
        np.einsum("ab,acbd,cd->", first[2 + u, :, u], second, third[:, 7, :, 7], optimize=True)
        for u in (0, 1)
    ]
    result = us.select(model, "P(C[X=1]=7, C[X=0]=7)", "U", coupling="monotone", top=2)
    assert [unit.value for unit in result] == approx(sorted(map(float, same), reverse=True), rel=1e-10)


@pytest.fixture
def patient(monkeypatch):
    for name in ("FALLBACK_SECONDS", "FALLBACK_VALUE_SECONDS"):
        monkeypatch.setattr(tuning, name, 60)


@pytest.mark.parametrize("seed", range(40))
def test_a_run_that_is_stopped_at_once_is_as_good_as_the_mean(patient, seed):
    model, objective, units, coupling = random_problem(seed)
    if seed % 2:
        objective = [(weight, events, []) for weight, events, _ in objective[0]], objective[1]
    expected = oracle.unit_values(model, objective, units, coupling)
    network = merged(model, objective, units, coupling)
    ranking = improve_stopped_ranking(Ranking((), False), SearchJob(network), 1, LIMITS)
    assert len(ranking.entries) == bool(expected)
    for states, value in ranking.entries:
        assert value == approx(
            expected[tuple(model[x].states[at] for x, at in zip(units, states, strict=True))][0]
        )
        assert not seed % 2 or value >= sum(value * share for value, share in expected.values()) - 1e-9


def test_a_stopped_marginal_map_is_as_good_as_its_explanation(patient):
    model, _, units = many_state_problem(3, size=40, states=6, units=20)
    whole = us.map(model).assignment
    stopped = us.map(model, units, time_limit=1e-9)
    cut_down = us.query(model, f"P({', '.join(f'{name}={whole[name]}' for name in units)})")
    assert stopped.status == "stopped" and stopped.probability >= cut_down * (1 - 1e-9)


def test_a_search_whose_value_and_bound_meet_is_optimal():
    """Every unit ties, and the limit comes before the search has seen that."""
    builder = us.ModelBuilder().root("H", 0.5)
    units = [f"U{number}" for number in range(40)]
    for name in units:
        builder.root(name, 0.5)
    model = builder.equation("Y", lambda U0, H: U0 or H).build()
    result = us.select(model, "P(Y=1)", units, engine="search", time_limit=1e-9)
    assert (result.status, result.best.value, result.bound) == ("optimal", 1, 1)
