"""Estimating a model with `fit`: its tables, its states, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from processes import EXAMPLES

import unitselect as us
from unitselect._tables.columns.bins import variable_cuts

DATA = pd.DataFrame({"A": list("aaaaaabb"), "X": [0, 0, 0, 1, 1, 1, 1, 1], "Y": [0, 0, 1, 1, 1, 1, 0, 0]})


def test_without_smoothing_tables_are_frequencies():
    model = us.fit(DATA, "X->Y", smoothing=0)
    assert (model["Y"].parents, model["Y"].states) == (("X",), ("0", "1"))
    assert_allclose(model["X"].table, [3 / 8, 5 / 8])
    assert_allclose(model["Y"].table, [[2 / 3, 1 / 3], [2 / 5, 3 / 5]])
    assert "no hidden confounding" in model.assumptions[0]


def test_rows_shrink_towards_the_overall_frequencies():
    with pytest.warns(us.UnitSelectWarning, match="1 of the 4 parent configurations of Y .* A=b, X=0"):
        model = us.fit(DATA.assign(Y=[0, 0, 0, 1, 1, 0, 0, 0]), "A->Y, X->Y", smoothing=2)
    assert_allclose(model["Y"].table[..., 1], [[0.5 / 5, 2.5 / 5], [0.25, 0.5 / 4]])


def test_a_large_sample_recovers_its_model():
    rng = np.random.default_rng(0)
    probabilities = rng.random((3, 2))
    a = rng.integers(0, 3, 60_000)
    x = rng.random(len(a)) < 0.3 + 0.2 * a
    data = {"A": a, "X": x, "Y": rng.random(len(a)) < probabilities[a, x * 1]}
    assert_allclose(us.fit(data, "A->X, A->Y, X->Y")["Y"].table[..., 1], probabilities, atol=0.02)


def test_counts_give_what_rows_give():
    counted = us.fit(DATA.value_counts().rename("people").reset_index(), "A->X->Y", count="people")
    assert_allclose(counted["Y"].table, us.fit(DATA, "A->X->Y")["Y"].table)


def test_rows_with_gaps_count(write):
    with pytest.warns(us.UnitSelectWarning, match="NA was kept as a state of A"):
        model = us.fit(write("A,Y\nNA,1.0\nEU,0\nEU,NA\nUS,\n"), "A->Y")
    assert (model["A"].states, model["Y"].states) == (("EU", "NA", "US"), ("0", "1"))
    assert_allclose(model["A"].table, [0.5, 0.25, 0.25])
    assert "from 4 cases" in model.assumptions[1]
    assert "The blanks in Y are missing at random" in model.assumptions[2]


def test_blanks_in_a_leaf_move_nothing_above_it():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.integers(0, 2, (500, 3)), columns=["X", "Y", "Leaf"])
    with_blanks = rows.assign(Leaf=rows.Leaf.mask((rows.X == rows.Y) & (rng.random(500) < 0.8)))
    assert np.array_equal(us.fit(with_blanks, "X->Y->Leaf")["Y"].table, us.fit(rows, "X->Y")["Y"].table)


def test_states_are_in_natural_order_unless_one_is_given():
    data = {"N": [10, 9, -1], "T": ["t10", "t9", "T1"], "Y": ["low", "high", "mid"]}
    model = us.fit(data, "dag { N T Y }", order={"Y": ["low", "mid", "high"]})
    assert [variable.states for variable in model.variables] == [
        ("-1", "9", "10"),
        ("T1", "t9", "t10"),
        ("low", "mid", "high"),
    ]
    with pytest.raises(us.OptionError, match="each of these once"):
        us.fit(data, "N->Y", order={"Y": ["low", "high"]})


def test_ties_never_leave_a_bin_empty():
    model = us.fit({"spend": [0] * 90 + list(range(1, 11)), "Y": [0, 1] * 50}, "spend->Y", bins={"spend": 5})
    assert model["spend"].states == ("<=0", ">0")
    assert_allclose(model["spend"].table, [0.9, 0.1])


@pytest.mark.parametrize("name", ["model.toml", "model.bif"])
def test_bins_survive_in_the_file(cli, write, tmp_path, name):
    data = write("age,Y\n" + "".join(f"{age},{age % 2}\n" for age in range(-10, 60)))
    run = cli("fit", data, "--graph", "age->Y", "--cuts", "age=-2.5,30", "-o", tmp_path / name)
    assert run.status == 0
    assert "no hidden confounding" in run.err
    assert variable_cuts(us.read(tmp_path / name)["age"]) == (-2.5, 30)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (("--graph", "X->Y->X"), "cycle"),
        (("--graph", "X->Y, X<->Y"), "hidden confounding"),
        (("--graph", "U->X, U->Y"), "no column 'U'"),
        (("--smoothing", "-1"), "smoothing"),
        (("--bins", "Z=3"), "cannot cut 'Z'"),
        (("--states", "X=3"), "X is not one"),
        (("--graph", "U->X, U [latent]", "--states", "U=1"), "from 2 to 100 states"),
        (("--graph", "U->X, U [latent]", "--states", "U=many"), "needs a whole number for U"),
        (("--prior-weight", "10"), "give both --prior"),
        (("--prior", EXAMPLES / "advertising.toml", "--prior-weight", "10"), "covers none of the tables"),
        (("--prior", EXAMPLES / "advertising.toml", "--prior-weight", "0"), "above 0"),
        (("--compact", "X"), "The variables that have causes are: Y"),
    ],
)
def test_bad_input_writes_nothing(cli, write, tmp_path, extra, message):
    run = cli("fit", write(DATA.to_csv(index=False)), "--graph", "X->Y", "-o", tmp_path / "m.toml", *extra)
    assert run.status == 2
    assert message in run.err
    assert not (tmp_path / "m.toml").exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::unitselect.UnitSelectWarning")
def test_rows_that_nobody_has_take_no_space(tmp_path):
    frame = pd.DataFrame(np.random.default_rng(0).integers(0, 4, (200, 10)), columns=list("ABCDEFGHIY"))
    model = us.fit(frame, "{A B C D E F G H I} -> Y", output=tmp_path / "model.toml")
    assert (tmp_path / "model.toml").stat().st_size < 100_000
    assert np.array_equal(us.read(tmp_path / "model.toml")["Y"].table, model["Y"].table)


def test_a_table_that_is_too_large_even_to_be_compact_is_refused_with_a_way_out():
    frame = pd.DataFrame({name: [f"{name}{row % 600}" for row in range(1200)] for name in "ABY"})
    with pytest.raises(us.DataError, match=r"Y and its causes have 1,800 states.*unitselect target"):
        us.fit(frame, "{A B} -> Y")


def test_a_column_with_no_values_is_refused():
    with pytest.raises(us.DataError, match=r"add `U \[latent\]`"):
        us.fit(DATA.assign(U=None), "U->Y")


# An expert's model


def expert():
    builder = us.ModelBuilder().root("Z", 0.5).table("X", (0, 1), ["Z"], [[0.9, 0.1], [0.5, 0.5]])
    return builder.table("Y", (2, 1, 0), ["X"], [[0.1, 0.3, 0.6], [0.2, 0.7, 0.1]]).build()


def test_a_prior_adds_its_people_though_its_graph_and_its_states_differ():
    model = us.fit(DATA, "X->Y", prior=expert(), prior_weight=20, smoothing=0, order={"Y": [0, 1, 2]})
    people = np.array([[2, 1, 0], [2, 3, 0]]) + 20 * np.array([[0.7], [0.3]]) * [
        [0.6, 0.3, 0.1],
        [0.1, 0.7, 0.2],
    ]
    assert_allclose(model["X"].table, people.sum(axis=1) / 28)
    assert_allclose(model["Y"].table, people / people.sum(axis=1, keepdims=True))
    assert "20 imaginary people" in model.assumptions[1]


def test_a_heavier_prior_narrows_the_interval():
    light, heavy = (us.fit(DATA, "X->Y", prior=expert(), prior_weight=people) for people in (10, 10_000))
    assert np.ptp(us.credible_interval(light, "P(Y[X=1]=1)")) > 0.4
    assert us.credible_interval(heavy, "P(Y[X=1]=1)") == pytest.approx((0.684, 0.716), abs=0.003)


def test_a_prior_names_the_states_of_a_latent_variable():
    truth = us.read(EXAMPLES / "advertising.toml")
    graph = "History -> Intent, {Intent Device} -> Ad, Intent [latent]"
    model = us.fit(us.simulate(truth, 500), graph, prior=truth, prior_weight=2000)
    assert model["Intent"].states == ("browsing", "ready")
    assert_allclose(model["Ad"].table, truth["Ad"].table, atol=0.03)


def test_a_prior_that_lacks_a_state_or_a_variable_says_so():
    with pytest.raises(us.DataError, match="states of X that the prior model lacks: 7"):
        us.fit(DATA.replace({"X": {0: 7}}), "X->Y", prior=expert(), prior_weight=5)
    with pytest.warns(us.UnitSelectWarning, match="adds nothing to the tables of A, Y"):
        us.fit(DATA, "A->Y, X->Y", prior=expert(), prior_weight=5)


# Amounts


def spending():
    rng = np.random.default_rng(0)
    treated = rng.integers(0, 2, 4000)
    return pd.DataFrame({"t": treated, "spend": rng.lognormal(3 + 0.3 * treated).round(2)})


@pytest.mark.parametrize("engine", ["auto", "search", "ac-rmap", "ve-rmap"])
def test_an_amount_keeps_its_mean_and_the_whole_of_its_effect(engine):
    rows = spending()
    model = us.fit(rows, "t -> spend", bins={"spend": [10, 30]}, smoothing=0)
    assert_allclose(model["spend"].means, rows.spend.groupby(np.searchsorted([10, 30], rows.spend)).mean())
    assert us.query(model, "E(spend)", engine=engine) == pytest.approx(rows.spend.mean())
    untreated, treated = rows.groupby("t").spend.mean()
    goal = us.profit(("t", 1), outcome="spend", worth=2, cost=1)
    assert us.query(model, goal, engine=engine) == pytest.approx(2 * (treated - untreated) - 1)
    assert us.query(model, 'E(spend[spend="<=10"])', engine=engine) == pytest.approx(model["spend"].means[0])


def test_the_interval_of_an_amount_allows_for_its_spread_within_bins():
    rows = spending()
    model = us.fit(rows, "t -> spend", bins={"spend": 2})
    assert np.ptp(us.credible_interval(model, "E(spend)")) == pytest.approx(3.92 * rows.spend.sem(), rel=0.1)


def test_simulated_amounts_have_the_models_effect():
    model = us.fit(spending(), "t -> spend", bins={"spend": 2})
    mean = us.simulate(model, 100_000, do="t=1").spend.mean()
    assert mean == pytest.approx(us.query(model, "E(spend[t=1])"), rel=0.01)


def test_prices_are_amounts_and_so_is_a_bin_with_nobody(write):
    assert us.query(us.fit(write("price\n$5\n$10\n$15\n$10\n"), "dag { price }"), "E(price)") == 10
    assert us.fit({"x": [1, 3, 50]}, "dag { x }", bins={"x": [10, 20]})["x"].means == (2, 15, 50)
