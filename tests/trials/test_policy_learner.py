"""`PolicyLearner` among scikit-learn's own tools."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_predict, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from trial_tables import drawn, target, treats

import unitselect as us

pytestmark = pytest.mark.filterwarnings("error::unitselect.UnitSelectWarning")


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(2000, 2)).round(1), columns=["a", "b"])
    rows = drawn(rng, 0.2, 0.5 * (X.a > 0), **X)
    return X, rows.y, rows.t


@pytest.fixture(scope="module")
def learner(data):
    return us.PolicyLearner(worth=1, cost=0.25, random_state=0).fit(*data[:2], treatment=data[2])


def test_one_fit_gives_the_rule_of_target_and_each_person_s_effect(data, learner):
    X, y, t = data
    policy = target(X.assign(t=t, y=y), cost=0.25, baseline="all")
    assert (learner.predict(X) == treats(policy, X)).all() and learner.policy_.gain == policy.gain
    assert learner.predict(X).dtype == t.dtype
    assert np.abs(learner.effect(X) - 0.5 * (X.a > 0)).mean() < 0.1
    assert (learner.n_features_in_, list(learner.feature_names_in_)) == (2, ["a", "b"])
    for same in (X[["b", "a"]], X.to_numpy(), X.to_numpy().tolist()):
        assert (learner.effect(same) == learner.effect(X)).all() and (
            learner.predict(same) == learner.predict(X)
        ).all()


def test_it_is_cloned_and_pickled(data, learner):
    X = data[0]
    assert (pickle.loads(pickle.dumps(learner)).effect(X) == learner.effect(X)).all()
    assert clone(learner).get_params() == learner.get_params()
    with pytest.raises(NotFittedError):
        clone(learner).predict(X)


@pytest.mark.slow
def test_a_pipeline_and_cross_validation_route_the_treatment(data):
    X, y, t = data
    pipeline = make_pipeline(StandardScaler(), us.PolicyLearner(cost=0.25, depth=1))
    assert np.mean(pipeline.fit(X, y, policylearner__treatment=t).predict(X) == (X.a > 0)) > 0.9
    with sklearn.config_context(enable_metadata_routing=True):
        routed = {"params": {"treatment": t}, "cv": 2}
        assert cross_validate(pipeline, X, y, **routed)["test_score"] == pytest.approx([0.12] * 2, abs=0.06)
        assert np.mean(cross_val_predict(pipeline, X, y, **routed) == (X.a > 0)) > 0.9
        search = GridSearchCV(us.PolicyLearner(cost=0.25), {"depth": [0, 1]}, cv=2, refit=False)
        assert search.fit(X, y, treatment=t).best_params_ == {"depth": 1}


@pytest.mark.slow
@pytest.mark.parametrize("arms", [("none", "mail", "call"), (0, 5, 7), (None, "mail", "call")])
def test_arms_come_back_as_they_were_given(arms):
    rng = np.random.default_rng(1)
    g, given = rng.integers(0, 3, (2, 1500))
    y = rng.random(1500) < 0.2 + 0.6 * (g == given) * (g > 0)
    learner = us.PolicyLearner(cost=0.2, control=arms[0]).fit(
        g[:, None], y, treatment=[arms[x] for x in given]
    )
    assert learner.predict([[0], [1], [2]]).tolist() == list(arms)
    assert learner.effect([[0], [1], [2]]).shape == (3, 2)


def test_bad_input_gets_a_clear_error(data, learner):
    X, y, t = data
    with pytest.raises(us.DataError, match="treatment=t"):
        us.PolicyLearner().fit(X, y)
    with pytest.raises(us.DataError, match="2,000 rows, but the treatment has 5 values"):
        us.PolicyLearner().fit(X, y, treatment=t[:5])
    with pytest.raises(us.OptionError, match="depth must be a whole number"):
        us.PolicyLearner(depth=-1).fit(X, y, treatment=t)
    with pytest.raises(us.DataError, match="has 1 features"):
        learner.predict(X[["a"]].to_numpy())
