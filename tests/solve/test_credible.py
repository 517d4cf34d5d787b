"""The credible intervals and the cautions of answers on a fitted model."""

import json
import warnings

import fitted_studies
import numpy as np
import pandas as pd
import pytest
from processes import EXAMPLES, unitselect
from scipy import stats

import unitselect as us
from unitselect._solve.credible import tuning

pytestmark = pytest.mark.filterwarnings("ignore::unitselect.UnitSelectWarning")

TRIAL = pd.DataFrame({"t": [0, 0, 1, 1], "y": [0, 1, 0, 1], "people": [30, 0, 24, 12]})
GOAL = us.profit(("t", 1), 0, outcome=("y", 1))
FLAGS = ("--treatment", "t=1", "--outcome", "y=1", "--worth", "1")


def fitted(make, seed=0):
    study = make(np.random.default_rng(seed))
    return study, us.fit(study.rows, study.graph, **study.options)


def cautions(result):
    return " ".join(sentence for sentence in result.assumptions if sentence.startswith("Caution: "))


# Exact posteriors


@pytest.mark.parametrize("confidence", [0.5, 0.9, 0.95])
@pytest.mark.parametrize(("arm", "failures", "successes"), [(0, 30, 0), (1, 24, 12)])
def test_a_rate_has_its_beta_posterior(confidence, arm, failures, successes):
    model = us.fit(TRIAL, "t -> y", count="people")
    posterior = stats.beta(successes + 12 / 66 + 0.5, failures + 54 / 66 + 0.5)
    interval = us.credible_interval(model, f"P(y[t={arm}]=1)", confidence=confidence)
    estimate = us.query(model, f"P(y[t={arm}]=1)")
    lower, upper = posterior.interval(confidence)
    assert interval == pytest.approx((min(lower, estimate), upper), abs=0.3 * posterior.std())


def test_a_fixed_policy_has_the_posterior_of_its_gain():
    people = np.array([[[150, 50], [140, 60]], [[60, 40], [30, 70]]])
    rows = pd.DataFrame(
        [(*cell, count) for cell, count in np.ndenumerate(people)], columns=["a", "t", "y", "n"]
    )
    rng = np.random.default_rng(0)
    share, treated, untreated = (rng.beta(*counts, 10**5) for counts in ((200, 400), (70, 30), (40, 60)))
    exact = np.quantile(share * (treated - untreated), [0.025, 0.975])
    policy = us.policy_tree(pd.DataFrame({"a": [0, 1]}), [-1, 1], depth=1)
    judgement = us.judge(
        us.fit(rows, "{a t} -> y", count="n"), us.profit(("t", 1), outcome=("y", 1)), policy=policy
    )
    assert judgement.credible == pytest.approx(exact, abs=0.006)
    assert "was not chosen on the rows" in judgement.assumptions[-1]


def test_draws_in_small_batches_or_few_give_much_the_same_interval(monkeypatch):
    _, model = fitted(fitted_studies.varied_effects)
    interval = us.credible_interval(model, GOAL)
    monkeypatch.setattr(tuning, "MAX_STACK_SIZE", 2000)
    assert us.credible_interval(model, GOAL) == pytest.approx(interval, abs=0.007)
    monkeypatch.setattr(tuning, "POSTERIOR_WORK", 1)
    assert us.credible_interval(model, GOAL) == pytest.approx(interval, abs=0.015)


# Coverage. benchmarks/credible.py has more kinds of study.


@pytest.mark.slow
@pytest.mark.parametrize("make", [fitted_studies.no_effect_blanks, fitted_studies.latent_cause])
def test_the_interval_holds_for_the_rule_that_was_chosen(make):
    rows = pd.DataFrame(row for seed in range(400) for row in fitted_studies.outcomes(make, seed, ["policy"]))
    assert len(rows) > 350
    assert rows.covered.mean() >= 0.9
    assert rows.cautioned.mean() <= 0.01
    if make in fitted_studies.WITHOUT_EFFECT:
        assert rows.above_zero.mean() <= 0.05
    else:
        assert rows.above_zero.mean() > 0.5


@pytest.mark.slow
def test_the_interval_holds_for_the_unit_that_was_chosen():
    outcomes = (fitted_studies.outcomes(fitted_studies.no_effect, seed, ["select"]) for seed in range(400))
    rows = pd.DataFrame(row for outcome in outcomes for row in outcome)
    assert rows.flattery.mean() > 0.2
    assert rows.covered.mean() >= 0.95


def test_the_lowest_values_are_allowed_for_in_the_other_direction():
    study, model = fitted(fitted_studies.no_effect)
    for ranked in us.select(model, GOAL, study.units, minimize=True, top=3):
        assert ranked.credible[0] < ranked.value < -0.1
        assert ranked.credible[1] > 0


def test_noise_does_not_pass_for_responders():
    study, model = fitted(fitted_studies.no_responders, seed=1)
    assert us.query(model, study.goal) > 0.02
    assert us.credible_interval(model, study.goal)[0] < 0


@pytest.mark.parametrize("options", [{}, {"depth": 2}, {"budget": 0.3, "split": True}])
def test_judge_knows_a_policy_that_was_chosen_on_the_same_people(tmp_path, options):
    study, model = fitted(fitted_studies.no_effect, seed=1)
    policy = us.policy(model, GOAL, study.units, output=tmp_path / "policy.json", **options)
    us.write(model, tmp_path / "model.bif")
    judgement = us.judge(tmp_path / "model.bif", GOAL, policy=tmp_path / "policy.json")
    assert us.Policy.load(tmp_path / "policy.json").credible == policy.credible
    assert judgement.credible == pytest.approx(policy.credible)
    assert judgement.gain > 0.03
    assert judgement.verdict == "unproven"
    refitted = us.fit(study.rows, f"{study.graph}, a -> b", seed=1)
    assert us.judge(refitted, GOAL, policy=policy).credible == pytest.approx(policy.credible, abs=0.02)
    doubled = us.judge(model, us.profit(("t", 1), outcome=("y", 1), worth=2), policy=policy)
    assert doubled.credible == pytest.approx(2 * np.array(policy.credible))


def test_an_open_coupling_gets_an_interval_around_its_bounds():
    study, model = fitted(fitted_studies.one_subgroup)
    policy = us.policy(model, GOAL, study.units, depth=2)
    judgement = us.judge(model, us.benefit(("t", 1), outcome=("y", 1), payoffs=(1, 0, 0, 0)), policy=policy)
    assert judgement.credible[0] < judgement.gain_lower < judgement.gain_upper < judgement.credible[1]


def test_each_arm_counts_in_the_gain():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"a": rng.integers(1, 3, 6000), "t": rng.integers(0, 3, 6000)})
    rows["y"] = (rng.random(6000) < 0.2 + 0.4 * (rows.t == rows.a)) * 1
    policy = us.policy(us.fit(rows, "{a t} -> y"), us.profit(("t", [1, 2]), 0, outcome=("y", 1)), ["a"])
    assert 0.35 < policy.credible[0] < 0.4 < policy.credible[1] < 0.45


def test_a_limit_costs_the_interval_and_not_the_answer():
    study, model = fitted(fitted_studies.no_effect)

    def interrupt(progress):
        if progress.stage == "choosing again on halves":
            raise KeyboardInterrupt

    with pytest.warns(us.UnitSelectWarning, match="no credible interval"):
        policy = us.policy(model, GOAL, study.units, progress=interrupt)
    assert (policy.status, policy.credible) == ("optimal", None)


def test_tables_that_are_too_large_to_draw_give_no_interval(monkeypatch):
    monkeypatch.setattr(tuning, "MAX_DRAWN_ENTRIES", 5)
    with pytest.warns(us.UnitSelectWarning, match="no credible interval.*6 entries each"):
        assert us.credible_interval(us.fit(TRIAL, "t -> y", count="people"), GOAL) is None


# What is refused, and what draws a caution


@pytest.mark.parametrize(
    ("graph", "is_refused"),
    [
        ("u -> {t y}, t -> y, a -> y", True),
        ("u -> {t a}, t -> a -> y", True),
        ("u -> t, u -> v -> y, t -> y, a -> y, v [latent]", True),
        ("u -> {t a}, {t a} -> y", False),
        ("u -> {a y}, t -> y", False),
        ("t -> u -> {a y}", False),
        ("u -> {t a}, t -> y -> a", False),
    ],
)
def test_only_a_confounded_treatment_is_refused(graph, is_refused):
    rows = pd.DataFrame(np.random.default_rng(0).integers(0, 2, (200, 3)), columns=["a", "t", "y"])
    model = us.fit(rows, f"{graph}, u [latent]")
    assert 0 < us.query(model, "P(y=1 | t=1)") < 1
    if is_refused:
        with pytest.raises(us.ModelError, match="effect of t is not identified"):
            us.query(model, GOAL)
    else:
        assert -1 < us.query(model, GOAL) < 1


def test_every_question_about_a_confounded_treatment_is_refused(cli, tmp_path):
    rows = pd.DataFrame(np.random.default_rng(0).integers(0, 2, (200, 3)), columns=["a", "t", "y"])
    rows.to_csv(tmp_path / "rows.csv")
    model = tmp_path / "model.toml"
    us.fit(rows, "u -> {t y}, {a t} -> y, u [latent]", output=model)
    us.policy(us.fit(rows, "{a t} -> y"), GOAL, ["a"], output=tmp_path / "policy.json")
    for arguments in [
        ("query", model, "P(y=1 | do(t=1))"),
        ("select", model, "--units", "a", *FLAGS),
        ("policy", model, "--units", "a", *FLAGS),
        ("score", model, tmp_path / "rows.csv", "--units", "a", *FLAGS, "-o", tmp_path / "scored.csv"),
        ("judge", model, "--policy", tmp_path / "policy.json", *FLAGS),
        ("bounds", model, *FLAGS),
        ("rmap", model, "--units", "a", "--target", "y[t=1]=1"),
        ("decide", model, "--levers", "t", "--objective", "P(y=1)"),
    ]:
        run = cli(*arguments)
        assert run.status == 2
        assert "the latent u confounds it with y" in run.err
        assert "bounds --graph" in run.err


def test_a_latent_variable_is_no_unit_unless_it_is_named():
    _, model = fitted(fitted_studies.latent_cause)
    policy = us.policy(model, GOAL, "all")
    assert (policy.units, cautions(policy)) == (("a", "b", "c"), "")
    assert "which nobody observed" in cautions(us.select(model, GOAL, ["u"]))


def test_a_contradiction_is_a_caution_only_where_the_question_uses_it():
    study = fitted_studies.varied_effects(np.random.default_rng(0))
    rows = study.rows.assign(leaf=study.rows.y ^ study.rows.a, copy=study.rows.b)
    with pytest.warns(us.UnitSelectWarning, match="no arrow explains"):
        model = us.fit(rows, f"{study.graph}, a -> leaf, c -> copy")
    assert not cautions(model)
    assert not cautions(us.policy(model, GOAL, study.units))
    assert "b and copy" in cautions(us.select(model, GOAL, ["copy"]))
    with pytest.warns(us.UnitSelectWarning, match="Caution: .*y and leaf"):
        us.query(model, "P(leaf=1 | y=1)")


@pytest.mark.parametrize("graph", ["a -> t, {b t} -> y", "dag { a {b t} -> y }"])
def test_a_confounder_that_the_graph_leaves_out_withholds_the_verdict(graph):
    model = us.fit(fitted_studies.omitted_confounder(np.random.default_rng(0)).rows, graph)
    judgement = us.judge(model, GOAL, policy=us.policy(model, GOAL, ["b"]))
    assert judgement.credible[0] > 0
    assert "a and y" in cautions(judgement)
    assert judgement.verdict == "unproven"


def test_a_table_with_hardly_anyone_in_each_row_draws_a_caution():
    study = fitted_studies.trial(np.random.default_rng(0), 300, fitted_studies.grid(a=8, b=8, c=4), 0.3, 0.1)
    assert "so few people in each row" in cautions(us.select(us.fit(study.rows, study.graph), GOAL, ["a"]))
    assert not cautions(us.select(us.fit(study.rows, study.graph, compact="y"), GOAL, ["a"]))


def test_a_rule_that_reads_what_the_treatment_affects_draws_a_caution():
    model = EXAMPLES / "advertising.toml"
    goal = us.benefit(("Ad", "yes"), outcome=("Buy", "yes"), payoffs=(45, -15, -10, -60))
    with pytest.warns(us.UnitSelectWarning, match="the treatment affects Buy"):
        policy = us.policy(model, goal, ["Buy", "Age"], depth=2)
    judgement = us.judge(model, goal, policy=policy)
    assert "the treatment affects Buy" in cautions(policy)
    assert (cautions(judgement), judgement.verdict) == (cautions(policy), "unproven")
    assert "The treatment affects Buy" in us.select(model, goal, ["Buy"]).assumptions[-1]
    with warnings.catch_warnings():
        warnings.simplefilter("error", us.UnitSelectWarning)
        assert us.policy(model, goal, "all", depth=2).units == ("History", "Age", "Device")


# The commands


@pytest.mark.slow
def test_the_commands_give_intervals_on_a_fitted_model_and_null_on_another(tmp_path):
    study = fitted_studies.latent_cause(np.random.default_rng(0))
    study.rows.to_csv(tmp_path / "rows.csv", index=False)

    def run(*arguments):
        finished = unitselect(*arguments, "--json", cwd=tmp_path)
        assert finished.returncode == 0, finished.stderr
        assert "aution" not in finished.stdout + finished.stderr
        return json.loads(finished.stdout)

    def intervals(model, *options):
        return [
            run("query", model, "P(y=1 | do(t=1))", *options)["credible"],
            run("policy", model, "--units", "all", *FLAGS, "-o", "policy.json", *options)["credible"],
            run("judge", model, "--policy", "policy.json", *FLAGS, *options)["credible"],
            run("select", model, "--units", "a,b", *FLAGS, *options)["units"][0]["credible"],
        ]

    run("fit", "rows.csv", "--graph", study.graph, "--states", "u=2", "--seed", "3", "-o", "model.toml")
    for wide, narrow in zip(
        intervals("model.toml"), intervals("model.toml", "--confidence", "0.6"), strict=True
    ):
        assert 0 < wide[0] < narrow[0] < narrow[1] < wide[1]
    us.write(us.Model(us.read(tmp_path / "model.toml").variables), tmp_path / "plain.toml")
    assert intervals("plain.toml") == [None] * 4
