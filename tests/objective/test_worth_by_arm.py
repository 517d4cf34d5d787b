"""A worth that differs by arm, as when a discount lowers what a sale brings."""

import numpy as np
import pytest
from trial_tables import drawn

import unitselect as us

GOAL = ["--treatment", "t=1", "--outcome", "y=1"]


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(0)
    return drawn(rng, 0.5, 0.05, g=rng.choice(list("ab"), 3000))


@pytest.fixture(scope="module")
def plain(trial):
    rates = trial.groupby("t").y.mean()
    return 80 * rates[1] - 100 * rates[0]


@pytest.mark.parametrize("command", [["target"], ["judge", "--actions", "all"]])
def test_each_arm_s_successes_have_its_own_worth(command, trial, plain, cli, tmp_path):
    trial.assign(all=1).to_csv(tmp_path / "trial.csv", index=False)
    found = cli(*command, tmp_path / "trial.csv", *GOAL, "--worth", "1=80,0=100", "--json").json
    assert found["verdict"] != "pays" and found["gain_everyone"] == pytest.approx(plain, abs=0.1)


def test_bounds_and_a_model_agree_with_the_plain_difference(trial, plain):
    goal = us.profit(("t", 1), outcome=("y", 1), worth={0: 100, 1: 80})
    assert us.bounds(trial, goal).segments[0].value == pytest.approx(plain)
    model = us.fit(trial, "t -> y, g -> y", smoothing=0)
    assert us.policy(model, goal, ["g"], depth=0).gain_everyone == pytest.approx(plain, abs=0.1)


def test_a_saved_flexible_policy_keeps_the_worths(tmp_path):
    rng = np.random.default_rng(1)
    # Treating raises the rate by 0.1 for all, but the loyal would have paid the full price.
    loyal = rng.integers(0, 2, 6000)
    trial = drawn(rng, 0.05 + 0.8 * loyal, 0.1, loyal=loyal, sale=80)
    goal = us.profit(("t", 1), outcome="y", worth={1: "sale", 0: 100})
    us.target(trial, goal, flexible=True, output=tmp_path / "policy.json")
    policy = us.Policy.load(tmp_path / "policy.json")
    assert policy.objective.worth == (("0", 100), ("1", "sale"))
    assert list(policy.apply({"loyal": [0, 1], "sale": [80, 80]}).action) == ["1", "0"]


def test_a_blank_control_has_a_worth_and_the_default_is_one(trial, plain, cli, tmp_path):
    trial.assign(t=np.where(trial.t, "1", "")).to_csv(tmp_path / "trial.csv", index=False)
    line = ["target", tmp_path / "trial.csv", *GOAL, "--control", "", "--json"]
    assert cli(*line, "--worth", "=100,1=80").json["gain_everyone"] == pytest.approx(plain, abs=0.1)
    assert cli(*line).json == cli(*line, "--worth", "1").json


@pytest.mark.parametrize("worth", ["1=80", "0=100,1=80,2=60", "0=100,1=80,1.0=70", "0=100,1=80,1=70"])
def test_the_control_and_each_arm_need_one_worth(worth, trial, cli, tmp_path):
    trial.to_csv(tmp_path / "trial.csv", index=False)
    run = cli("target", tmp_path / "trial.csv", *GOAL, "--worth", worth)
    assert run.status == 2
    assert "one worth for the control and for each arm (0, 1)" in run.err or "names an arm twice" in run.err
