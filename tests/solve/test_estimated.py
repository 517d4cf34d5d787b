"""The sampled answer of a run that has valued no unit: its coverage, and how it reaches the user."""

import json
import subprocess
import sys

import numpy as np
import oracle
import pytest
from random_problems import many_state_problem, random_problem

import unitselect as us
from unitselect._solve import tuning
from unitselect._solve.units.estimation import promising_unit, sample_value
from unitselect._utils.limits import Limits
from unitselect._worlds import tuning as world_tuning
from unitselect._worlds.merge import merge_for_sampling

LIMITS = Limits.starting_now(threads=1)
BENEFIT = us.benefit(("X", "1"), outcome=("Y", "1"), payoffs=(45, -15, -10, -60))


@pytest.mark.parametrize(("proposal_work", "people"), [(10**6, 2000), (10**6, 10), (0, 2000), (0, 30)])
def test_the_interval_covers_the_oracles_value(monkeypatch, proposal_work, people):
    """The problems have conditions, nested worlds and both couplings. With no work, every bucket is split."""
    monkeypatch.setattr(tuning, "PROPOSAL_WORK", proposal_work)
    monkeypatch.setattr(tuning, "PEOPLE_PER_BATCH", people)
    monkeypatch.setattr(tuning, "MAX_SAMPLE_BATCHES", 1)
    covered = []
    widths = []
    for seed in range(300):
        model, objective, units, coupling = random_problem(seed)
        expected = oracle.unit_values(model, objective, units, coupling)
        resolved = us.parse_objective(oracle.as_text(objective)).resolve(model)
        network, shared_draws = merge_for_sampling(model, resolved, units, coupling)
        unit = promising_unit(network, shared_draws, minimize=False)
        assert (unit is None) == (not expected)
        if unit is None or not network.payoffs:
            continue
        truth, _ = expected[tuple(model[name].states[state] for name, state in zip(units, unit, strict=True))]
        for repeat in range(3):
            value, lower, upper = sample_value(network, shared_draws, unit, LIMITS, seed=3 * seed + repeat)
            assert lower <= value <= upper
            covered.append(lower - 1e-9 <= truth <= upper + 1e-9)
            widths.append((upper - lower) / (network.upper_bound + network.negated().upper_bound))
    assert len(covered) >= 400 and np.mean(covered) >= 0.94
    assert np.median(widths) < 2.5 / people**0.5


@pytest.mark.filterwarnings("ignore:Only one in")
def test_the_interval_covers_where_the_weights_are_uneven(monkeypatch):
    """Twelve unit variables are rare evidence, and a proposal that has had no work hardly looks ahead to it."""
    monkeypatch.setattr(tuning, "PROPOSAL_WORK", 0)
    monkeypatch.setattr(tuning, "MAX_SAMPLE_BATCHES", 1)
    monkeypatch.setattr(tuning, "PEOPLE_PER_BATCH", 200)
    covered = []
    for seed in range(40):
        model, objective, units = many_state_problem(seed, size=30, states=6, units=12)
        resolved = us.parse_objective(oracle.as_text(objective)).resolve(model)
        best = us.select(model, resolved, units, coupling="monotone").best
        unit = tuple(model[name].index(state) for name, state in best.unit.items())
        network, shared_draws = merge_for_sampling(model, resolved, units, "monotone")
        for repeat in range(10):
            _, lower, upper = sample_value(network, shared_draws, unit, LIMITS, seed=repeat)
            covered.append(lower - 1e-9 <= best.value <= upper + 1e-9)
    assert np.mean(covered) >= 0.93


@pytest.fixture
def small():
    """A model, and the exact value of each of its units."""
    builder = us.ModelBuilder().root("X", 0.5).table("U", ("a", "b", "c"), [], [0.2, 0.3, 0.5])
    rates = [0.5, 0.2, 0.4, 0.2, 0.9, 0.5]
    model = builder.table("Y", (0, 1), ["X", "U"], [[1 - rate, rate] for rate in rates]).build()
    exact = us.select(model, BENEFIT, "U", coupling="monotone", top=3)
    assert exact.estimated is None and exact.to_dict()["estimated"] is None
    return model, {ranked.unit["U"]: ranked.value for ranked in exact}


@pytest.mark.parametrize(
    ("options", "state"), [({}, "b"), ({"minimize": True}, "a"), ({"min_share": 0.4}, "c")]
)
def test_a_coupling_that_is_too_large_gives_a_sampled_unit(small, monkeypatch, options, state):
    model, values = small
    monkeypatch.setattr(world_tuning, "MAX_COUPLING_TABLE", 0)
    with pytest.warns(us.UnitSelectWarning, match="No exact value is in reach: the monotone coupling of Y"):
        selection = us.select(model, BENEFIT, "U", coupling="monotone", **options)
    estimated = selection.estimated
    assert (selection.status, selection.units, estimated.unit) == ("stopped", [], {"U": state})
    assert estimated.lower - 0.5 < values[state] < estimated.upper + 0.5 < estimated.lower + 4
    assert selection.bound == (-60 if "minimize" in options else 45)
    assert "Estimated by sampling, and not exact" in selection._repr_html_()


def test_segments_fall_back_on_everyone(small, monkeypatch):
    model, values = small
    monkeypatch.setattr(world_tuning, "CHUNK_ENTRIES", 1)
    monkeypatch.setattr(tuning, "STARTUP_GRACE_SECONDS", 0)
    estimated = us.select(
        model, BENEFIT, "U", coupling="monotone", max_conditions=1, time_limit=1e-9
    ).estimated
    mean = 0.2 * values["a"] + 0.3 * values["b"] + 0.5 * values["c"]
    assert estimated.unit == {} and estimated.lower - 0.5 < mean < estimated.upper + 0.5


def test_the_command_marks_a_sampled_answer(tmp_path):
    """The time is up while the coupling of C is being built."""
    rng = np.random.default_rng(0)
    states = range(36)
    builder = us.ModelBuilder().root("X", 0.5).table("A", states, ["X"], rng.dirichlet(np.ones(36), 2))
    builder.table("B", states, [], np.full(36, 1 / 36)).table(
        "C", states, ["A", "B"], rng.dirichlet(np.ones(36), 36**2)
    )
    us.write(builder.table("Y", (0, 1), ["C"], rng.dirichlet([1, 1], 36)).build(), tmp_path / "wide.bif")
    command = [sys.executable, "-m", "unitselect", "select", tmp_path / "wide.bif", "--units", "B"]
    command += ["--objective", "P(Y[X=1]=1, Y[X=0]=0)", "--coupling", "monotone", "--time-limit", "0.000001"]

    as_json = subprocess.run([*command, "--json"], capture_output=True, text=True, check=False)
    answer = json.loads(as_json.stdout)
    assert (as_json.returncode, answer["status"], answer["units"]) == (3, "stopped", [])
    assert list(answer["estimated"]) == ["unit", "value", "lower", "upper"]
    assert 0 < answer["estimated"]["lower"] < answer["estimated"]["value"] < answer["estimated"]["upper"] < 1

    report = tmp_path / "report.html"
    printed = subprocess.run(
        [*command, "--report", report], capture_output=True, text=True, check=False
    ).stdout
    for text in (" ".join(printed.split()), report.read_text(encoding="utf-8")):
        assert "No unit has an exact value yet" in text and "Estimated by sampling, and not exact" in text
