"""Blanks in the data of `bounds`: those that the graph accounts for are kept, and dropping others is an assumption."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from confounded import EFFECT, ends, only_segment, table
from processes import unitselect
from pytest import approx
from scipy.optimize import linprog

import unitselect as us

pytestmark = pytest.mark.filterwarnings("ignore::unitselect.UnitSelectWarning")

SELF_CENSORING = "X -> Y -> R, X -> R"
PEOPLE = 10**9
BENEFIT = us.benefit(("X", 1), outcome=("Y", 1), payoffs=(1, 0, 0, -1))
NONRESPONSE = pd.DataFrame(
    {
        "X": [1, 1, 1, 0, 0, 0],
        "Y": ["1", "0", "", "1", "0", ""],
        "R": [1, 1, 0, 1, 1, 0],
        "n": [3750, 1250, 5000, 1250, 3750, 5000],
    }
)


def censored(data, **indicators):
    """Blank out each named variable where its indicator is 0."""
    return data.assign(**{name: data[name].where(data[other] > 0) for name, other in indicators.items()})


def population(random, parents):
    """Tabulate a random binary network whose causes come first, and return its joint distribution and its tables."""
    rates = {name: random.uniform(0.15, 0.85, [2] * len(causes)) for name, causes in parents.items()}
    data = table(parents, 1.0)
    for name, causes in parents.items():
        rate = rates[name][tuple(data[cause] for cause in causes)]
        data["n"] *= np.where(data[name], rate, 1 - rate)
    return data.assign(n=(data.n * PEOPLE).round()), rates


def test_the_command_gives_the_worst_case_bounds(tmp_path):
    NONRESPONSE.to_csv(tmp_path / "data.csv", index=False)
    options = ("--count", "n", "--randomized", "X", "--graph", SELF_CENSORING, "--objective", EFFECT)
    result = json.loads(unitselect("bounds", tmp_path / "data.csv", *options, "--json").stdout)
    (segment,) = result["segments"]
    assert (segment["lower"], segment["upper"], segment["sharp"]) == (approx(-0.25), approx(0.75), True)
    assert (segment["decision"], result["findings"]) == ("undecided", [])
    assert any("(10,000) were kept" in sentence for sentence in result["assumptions"])


@pytest.mark.parametrize("seed", range(20))
def test_an_instrument_with_lost_outcomes_agrees_with_a_programme_over_response_types(seed):
    random = np.random.default_rng(seed)
    # X responds to Z, Y to X, and R to both X and Y.
    types = np.array(list(itertools.product((0, 1), repeat=8)))
    person = np.arange(len(types))
    weights = random.multinomial(10**6, random.dirichlet(np.full(len(types), 0.05)))
    rows, cells = [], []
    for z in (0, 1):
        x = types[:, z]
        y = types[person, 2 + x]
        r = types[person, 4 + 2 * x + y]
        for seen_x, seen_y in itertools.product((0, 1), (0, 1, None)):
            cells.append((x == seen_x) & (r == 0 if seen_y is None else (r == 1) & (y == seen_y)))
            rows.append((z, seen_x, seen_y, int(seen_y is not None), weights @ cells[-1]))
    data = pd.DataFrame(rows, columns=[*"ZXYRn"])
    effect = types[:, 3] - types[:, 2]
    truth = [sign * linprog(sign * effect, A_eq=cells, b_eq=data.n / 10**6).fun for sign in (1, -1)]
    graph = "Z -> X -> Y -> R, X -> R, X <-> Y, Y <-> R, X <-> R"
    segment = only_segment(data, graph=graph, randomized="Z")
    assert ends(segment) == approx(truth, abs=1e-7)
    assert segment.sharp


@pytest.mark.parametrize("seed", range(20))
def test_each_segment_ranges_over_all_ways_to_fill_its_blanks(seed):
    data, _ = population(np.random.default_rng(seed), {"W": "", "X": "W", "Y": "WX", "R": "WXY"})
    graph = f"{SELF_CENSORING}, W -> X, W -> Y, W -> R"
    result = us.bounds(censored(data, Y="R"), EFFECT, "W", graph=graph, randomized="X", count="n")
    for segment in result.segments:
        rows = data[int(segment.unit["W"]) == data.W]
        effects = []
        for fills in itertools.product((0, 1), repeat=2):
            successes = rows.n * np.where(rows.R, rows.Y, np.take(fills, rows.X))
            control, treated = successes.groupby(rows.X).sum() / rows.n.groupby(rows.X).sum()
            effects.append(treated - control)
        assert ends(segment) == approx((min(effects), max(effects)), abs=1e-7)
        assert segment.sharp
        assert segment.share == approx(rows.n.sum() / data.n.sum())


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("indicators", [{"Y": "R"}, {"W": "R"}, {"W": "R", "Y": "R"}, {"W": "R", "Y": "S"}])
def test_blanks_that_depend_only_on_recorded_variables_are_recovered(seed, indicators):
    parents = {"V": "", "W": "V", "X": "", "Y": "VWX", "R": "VX", "S": "V"}
    data, rates = population(np.random.default_rng(seed), parents)
    graph = [(cause, name) for name, causes in parents.items() for cause in causes]
    truth = data.n @ np.diff(rates["Y"])[data.V, data.W, 0] / data.n.sum()
    segment = only_segment(censored(data, **indicators), graph=graph, randomized="X")
    assert ends(segment) == approx((truth, truth), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", "WX")
def test_a_confounder_or_a_treatment_may_cause_its_own_blanks(seed, name):
    data, rates = population(np.random.default_rng(seed), {"W": "", "X": "W", "Y": "WX", "R": "WXY"})
    graph = f"{SELF_CENSORING}, W -> X, W -> Y, W -> R"
    segment = only_segment(censored(data, **{name: "R"}), graph=graph)
    truth = data.n @ np.diff(rates["Y"])[data.W, 0] / data.n.sum()
    assert segment.lower < truth < segment.upper
    with pytest.raises(us.DataError, match=f"{name} is never recorded in some states of R"):
        only_segment(censored(data, **{name: "R"}), graph=graph, randomized="X")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("name", "causes"), [("W", ""), ("X", ""), ("Y", "Y")])
def test_a_sample_that_overdetermines_the_tables_is_fitted_closely(seed, name, causes):
    random = np.random.default_rng(seed)
    parents = {"W": "", "X": "W", "Y": "WX", "R": causes}
    data, rates = population(random, parents)
    truth = data.n @ np.diff(rates["Y"])[data.W, 0] / data.n.sum()
    sample = data.assign(n=random.multinomial(10**8, data.n / data.n.sum()))
    graph = ", ".join(["R", *(f"{cause} -> {effect}" for effect in parents for cause in parents[effect])])
    segment = only_segment(censored(sample, **{name: "R"}), graph=graph)
    assert ends(segment) == approx((truth, truth), abs=0.003)


def test_the_confidence_interval_holds_the_bounds_of_the_population():
    random = np.random.default_rng(0)
    shares = NONRESPONSE.n / NONRESPONSE.n.sum()
    samples = (NONRESPONSE.assign(n=random.multinomial(600, shares)) for _ in range(20))
    segments = [only_segment(sample, graph=SELF_CENSORING, randomized="X") for sample in samples]
    assert sum(one.confidence_lower < -0.25 and one.confidence_upper > 0.75 for one in segments) >= 18


def test_a_lost_amount_may_be_anything_in_the_range_that_was_seen():
    random = np.random.default_rng(0)
    x = np.arange(400) % 2
    y = random.random(400) + x
    data = censored(pd.DataFrame({"X": x, "Y": y, "R": (random.random(400) < y) * 1, "n": 1}), Y="R")
    least, most = (data.Y.fillna(end).groupby(x).mean() for end in (data.Y.min(), data.Y.max()))
    segment = only_segment(data, "E(Y[X=1]) - E(Y[X=0])", SELF_CENSORING, randomized="X")
    assert ends(segment) == approx((least[1] - most[0], most[1] - least[0]))


def test_a_few_stray_blanks_do_not_hide_an_indicator():
    strays = pd.DataFrame({"X": [0, 1], "Y": "", "R": 1, "n": 1})
    result = us.bounds(pd.concat([NONRESPONSE, strays]), EFFECT, graph=SELF_CENSORING, count="n")
    assert ends(result.segments[0]) == approx((-0.25, 0.75), abs=1e-3)
    assert any("The others who lack Y (2) are assumed" in sentence for sentence in result.assumptions)


def test_a_blank_outcome_may_still_be_given_a_value():
    assert only_segment(NONRESPONSE, graph=SELF_CENSORING, blank_outcome=0).value == approx(0.25)


@pytest.mark.parametrize(
    "options", [{}, {"adjust": "R"}, {"graph": "X -> Y"}, {"graph": SELF_CENSORING, "blank_outcome": "drop"}]
)
def test_dropping_rows_is_an_assumption(options):
    result = us.bounds(NONRESPONSE, BENEFIT, count="n", **options)
    assert result.segments[0].value == approx(0.5)
    dropped = "10,000 of 20,000 people were dropped for a blank Y. They are assumed to be like the others"
    assert any(dropped in sentence for sentence in result.assumptions)
    complete = us.bounds(NONRESPONSE[NONRESPONSE.R == 1], BENEFIT, count="n", **options)
    assert not any("dropped" in sentence for sentence in complete.assumptions)
