"""Blanks and latent variables in `fit`, against posteriors that are computed exactly."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import gammaln

import unitselect as us

pytestmark = pytest.mark.filterwarnings("ignore::unitselect.UnitSelectWarning")


def exact_mean_counts(rows, parents, smoothing):
    """Sum over every way to fill the blanks of some binary columns, each weighted by its marginal likelihood."""
    blanks = np.argwhere(rows.isna().to_numpy())
    totals = dict.fromkeys(parents, 0.0)
    mass = 0.0
    for filling in itertools.product((0, 1), repeat=len(blanks)):
        cells = rows.to_numpy(copy=True)
        cells[tuple(blanks.T)] = filling
        filled = dict(zip(rows, cells.T.astype(int), strict=True))
        counts = {name: np.zeros((2,) * (len(causes) + 1)) for name, causes in parents.items()}
        log_weight = 0.0
        for name, causes in parents.items():
            np.add.at(counts[name], tuple(filled[member] for member in (*causes, name)), 1)
            prior = smoothing * np.array([1 - rows[name].mean(), rows[name].mean()])
            log_weight += (
                gammaln(counts[name] + prior).sum() - gammaln(counts[name].sum(-1) + smoothing).sum()
            )
        mass += np.exp(log_weight)
        totals = {name: totals[name] + np.exp(log_weight) * counts[name] for name in parents}
    return {name: total / mass for name, total in totals.items()}


@pytest.mark.slow
@pytest.mark.parametrize("copies", [1, 2], ids=["single people", "enumerated cases"])
def test_the_tables_come_from_the_exact_posterior_of_the_counts(copies):
    known = [(0, 0, 0)] * 5 + [(1, 1, 1)] * 4 + [(1, 0, 0), (0, 1, 1), (1, 1, 0), (0, 0, 1)]
    incomplete = [(None, 1, 1), (None, 0, 0), (1, None, 1), (None, None, 0)] * copies
    rows = pd.DataFrame(known + incomplete, columns=list("ABC"), dtype=float)
    parents = {"A": (), "B": ("A",), "C": ("A", "B")}
    models = [us.fit(rows, "A -> B, {A B} -> C", smoothing=2, seed=seed) for seed in range(20)]
    for name, counts in exact_mean_counts(rows, parents, smoothing=2).items():
        overall = counts.reshape(-1, 2).sum(axis=0) / len(rows)
        exact = (counts + 2 * overall) / (counts.sum(axis=-1, keepdims=True) + 2)
        assert_allclose(np.mean([model[name].table for model in models], axis=0), exact, atol=0.012)


def test_the_interval_is_that_of_the_exact_posterior():
    """X is blank more often after Y=1. Weighting draws from a flat prior by the likelihood gives the posterior."""
    counts = {(0, 0): 60, (0, 1): 12, (1, 0): 25, (1, 1): 30, (None, 0): 20, (None, 1): 70}
    x, untreated, treated = np.random.default_rng(0).random((3, 2_000_000))
    joint = {(0, 1): (1 - x) * untreated, (1, 1): x * treated}
    joint |= {(0, 0): 1 - x - joint[0, 1], (1, 0): x - joint[1, 1]}
    joint |= {(None, y): joint[0, y] + joint[1, y] for y in (0, 1)}
    log_likelihood = sum(people * np.log(joint[cell]) for cell, people in counts.items())
    order = np.argsort(treated - untreated)
    weights = np.cumsum(np.exp(log_likelihood - log_likelihood.max())[order])
    exact = np.interp([0.025, 0.975], weights / weights[-1], (treated - untreated)[order])

    rows = pd.DataFrame([(*cell, people) for cell, people in counts.items()], columns=["X", "Y", "people"])
    models = [us.fit(rows, "X -> Y", count="people", seed=seed) for seed in range(5)]
    intervals = [us.credible_interval(model, "P(Y[X=1]=1) - P(Y[X=0]=1)") for model in models]
    assert_allclose(np.mean(intervals, axis=0), exact, atol=0.015)


def mixture(shares, rates):
    builder = us.ModelBuilder().root("U", shares, latent=True)
    for name, rates_by_state in rates.items():
        builder.table(name, (0, 1), ["U"], [[1 - rate, rate] for rate in rates_by_state])
    return builder.build(), f"U -> {{{' '.join(rates)}}}, U [latent]"


def test_a_latent_variable_is_recovered_but_for_its_labels():
    truth, graph = mixture([0.7, 0.3], {"A": (0.1, 0.8), "B": (0.3, 0.9), "C": (0.7, 0.2)})
    model = us.fit(us.simulate(truth, 30_000), graph)
    order = np.argsort(-model["U"].table)
    assert model["U"].latent
    for name in truth:
        assert_allclose(model[name].table[order], truth[name].table, atol=0.02)


@pytest.mark.parametrize("size", [300, 5000, 10**7])
def test_a_latent_variable_that_is_not_identified_still_fits_the_rows(size):
    shares = np.array([0.4, 0.1, 0.15, 0.35])
    rows = pd.DataFrame({"A": [0, 0, 1, 1], "B": [0, 1, 0, 1], "people": (shares * size).astype(int)})
    model = us.fit(rows, "U -> A, U -> B, U [latent]", count="people")
    assert us.query(model, "P(A=1, B=1)") == pytest.approx(0.35, abs=0.3 / size**0.5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_two_rare_states_of_a_latent_variable_are_told_apart(seed):
    rates = dict.fromkeys("ABC", (0.05, 0.9, 0.05)) | dict.fromkeys("DEF", (0.05, 0.05, 0.9))
    truth, graph = mixture([0.9, 0.04, 0.06], rates)
    model = us.fit(us.simulate(truth, 5000, seed=seed), graph, states={"U": 3}, seed=seed)
    assert_allclose(np.sort(model["U"].table), [0.04, 0.06, 0.9], atol=0.015)


def messy():
    truth, graph = mixture([0.6, 0.4], {"A": (0.1, 0.8), "B": (0.3, 0.9), "C": (0.7, 0.2)})
    rows = us.simulate(truth, 300)
    return rows.mask(np.random.default_rng(0).random(rows.shape) < 0.1), graph


def test_one_seed_gives_one_model_in_any_order_of_the_rows():
    rows, graph = messy()
    counted = rows.value_counts(dropna=False).rename("people").reset_index()
    model, *same = (us.fit(rows, graph), us.fit(rows[::-1], graph), us.fit(counted, graph, count="people"))
    for other in same:
        assert np.array_equal(other["A"].table, model["A"].table)
        assert us.credible_interval(other, "P(A=1 | B=1)") == us.credible_interval(model, "P(A=1 | B=1)")
    assert not np.array_equal(us.fit(rows, graph, seed=1)["A"].table, model["A"].table)


def test_progress_runs_to_its_end():
    reports = []
    us.fit(*messy(), progress=reports.append)
    assert all(0 < report.fraction <= 1 for report in reports)
    assert reports[-1].fraction == 1
