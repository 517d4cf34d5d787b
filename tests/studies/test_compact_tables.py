"""A variable with many causes gets a regression, which the solvers take as a chain of tables."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, softmax
from sklearn.linear_model import LogisticRegression

import unitselect as us

pytestmark = pytest.mark.filterwarnings("ignore::unitselect.UnitSelectWarning")


def causes(rng, size, count, cardinality=2):
    return pd.DataFrame(rng.integers(0, cardinality, (size, count))).add_prefix("x")


def fit_y(rows, **options):
    return us.fit(rows, [(name, "y") for name in rows if name != "y"], **options)


def probabilities(model, people, state=1):
    return us.score(model, people, f"P(y={state})", list(people)).value.to_numpy()


def cautions(model):
    return [
        sentence for sentence in us.inspect(model).to_dict()["assumptions"] if sentence.startswith("Caution")
    ]


def test_the_table_is_scikit_learns_ridge_regression_but_for_rounding():
    rng = np.random.default_rng(0)
    people = causes(rng, 300, 5, cardinality=3)
    outcomes = rng.random(300) < expit(people @ rng.normal(0, 0.5, 5))
    model = fit_y(people.assign(y=outcomes * 1), compact="y")
    indicators = pd.get_dummies(people.astype(str))
    peer = LogisticRegression(tol=1e-8, max_iter=1000).fit(indicators, outcomes)
    assert_allclose(probabilities(model, people), peer.predict_proba(indicators)[:, 1], atol=0.01)
    averaged = us.query(model, "P(y=1 | x1=0, x2=0, x3=0, x4=0)")
    assert probabilities(model, (0 * people[:1]).assign(x0=None)) == pytest.approx([averaged])
    assert set(model.causes("y")) == set(people)
    assert "y follows a logistic regression on its causes, with no interactions." in model.assumptions


@pytest.mark.slow
@pytest.mark.parametrize("blank_share", [0, 0.05])
def test_thirty_causes_give_the_right_rule_from_a_file(tmp_path, blank_share):
    rng = np.random.default_rng(0)
    people = causes(rng, 8000, 29).assign(t=rng.integers(0, 2, 8000))
    rates = expit((people - 0.5) @ rng.normal(0, 0.3, 30) + 1.2 * people.t * (2 * people.x7 - 1))
    rows = people.assign(y=(rng.random(8000) < rates) * 1)
    fit_y(rows.mask(rng.random(rows.shape) < blank_share), output=tmp_path / "model.toml")
    model = us.read(tmp_path / "model.toml")
    assert (tmp_path / "model.toml").stat().st_size < 500_000
    assert any("only the interactions x7 × t." in sentence for sentence in model.assumptions)
    assert not cautions(model)
    assert np.abs(probabilities(model, people[:500]) - rates[:500]).mean() < 0.035
    policy = us.policy(model, us.profit(("t", 1), outcome=("y", 1)), "all", depth=1)
    assert [rule.when for rule in policy.rules] == [{"x7": "1"}]
    assert 0 < policy.credible[0] < policy.gain < policy.credible[1]


def nominal(rng, logits_of):
    people = causes(rng, 6000, 3)
    rates = softmax(np.column_stack(logits_of(people)), axis=1)
    outcomes = (rng.random((6000, 1)) > rates.cumsum(axis=1)).sum(axis=1)
    return people, rates, fit_y(people.assign(y=np.array(list("abc"))[outcomes]), compact=["y"])


def test_states_in_no_order_get_scores_from_the_data():
    people, rates, model = nominal(
        np.random.default_rng(0), lambda x: (x.x0 + x.x1, 2 * (x.x0 + x.x1), 0 * x.x0)
    )
    assert_allclose(probabilities(model, people, "b"), rates[:, 1], atol=0.03)
    assert not cautions(model)


def test_a_regression_that_the_data_contradict_draws_a_caution():
    _, _, model = nominal(np.random.default_rng(0), lambda x: (2 * x.x0, 2 * x.x1, 0 * x.x0))
    assert "the data contradict the compact table of y" in cautions(model)[0]


def test_a_regression_that_nobody_is_in_is_uniform():
    model = us.fit({"x": [0, 1]}, "x -> u, u [latent]", states={"u": 3}, compact="u")
    assert us.query(model, "P(u=0)") == pytest.approx(1 / 3)


def test_a_latent_cause_and_a_blank_outcome_go_through_a_regression():
    rng = np.random.default_rng(0)
    hidden = rng.integers(0, 2, 4000)
    rows = pd.DataFrame({name: hidden ^ (rng.random(4000) < 0.15) for name in "abc"})
    rows["t"] = rng.integers(0, 2, 4000)
    rows["y"] = (rng.random(4000) < expit(2 * hidden + rows.t - 1.5)) * 1
    rows["later"] = rows.y ^ (rng.random(4000) < 0.1)
    rows["y"] = rows.y.mask(rng.random(4000) < 0.6 * rows.later)
    model = us.fit(rows, "u -> {a b c y}, t -> y -> later, u [latent]", compact="y")
    lower, upper = us.credible_interval(model, "P(y[t=1]=1)")
    assert lower < (expit(-0.5) + expit(1.5)) / 2 < upper < lower + 0.06
