"""Simulated rows follow the model's exact probabilities, in a frame and in every kind of file."""

import json
import shutil

import numpy as np
import oracle
import pandas as pd
import pytest
from processes import EXAMPLES, unitselect

import unitselect as us
from unitselect._solve import tuning

ADVERTISING = EXAMPLES / "advertising.toml"
MODEL = us.read(ADVERTISING)
PEOPLE = 40_000


def random_model(seed):
    """Four variables with some zeros in their tables, declared with effects before their causes."""
    rng = np.random.default_rng(seed)
    graph = {"Y": ("M", "Z"), "M": ("X",), "X": ("Z",), "Z": ()}
    sizes = {"Y": 2, "M": 2, "X": 3, "Z": 2}
    variables = []
    for name, parents in graph.items():
        table = rng.random([sizes[x] for x in (*parents, name)])
        table[(table < 0.2) & (table < table.max(axis=-1, keepdims=True))] = 0
        variables.append(
            us.Variable(name, tuple("abc"[: sizes[name]]), parents, table / table.sum(-1, keepdims=True))
        )
    return us.Model(variables, coupling="monotone")


def exact(model, cell, world):
    events = [(name, world, [state]) for name, state in zip(model, cell, strict=True)]
    return oracle.unit_values(model, ([(1, events, [])], 0), [])[()][0]


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(
    ("do", "worlds"),
    [
        (None, [{}]),
        ("X=b", [{"X": "b"}]),
        ({"X": ["a", "c"]}, [{"X": "a"}, {"X": "c"}]),
        ("X in {a, b}, M != a, M=b", [{"X": "a", "M": "b"}, {"X": "b", "M": "b"}]),
    ],
)
def test_the_rows_follow_the_exact_distribution(seed, do, worlds):
    model = random_model(seed)
    frame = us.simulate(model, PEOPLE, do=do, seed=seed)
    assert list(frame) == ["Y", "M", "X", "Z"]
    shares = frame.value_counts(normalize=True).to_dict()
    for cell in oracle.joint(model):
        p = np.mean([exact(model, cell, world) for world in worlds])
        assert abs(shares.get(cell, 0) - p) <= 5 * np.sqrt(p * (1 - p) / PEOPLE)


def test_a_seed_gives_the_same_people_whatever_the_batches_the_count_or_the_intervention(monkeypatch):
    frame = us.simulate(MODEL, 500, seed=3)
    assert not frame.equals(us.simulate(MODEL, 500, seed=4))
    monkeypatch.setattr(tuning, "SIMULATION_BATCH_CELLS", 1000)
    stages = []
    assert us.simulate(MODEL, 700, seed=3, progress=stages.append).head(500).equals(frame)
    assert len(stages) > 1 and stages[-1].fraction == 1
    treated = us.simulate(MODEL, 500, seed=3, do="Ad=yes")
    assert treated[frame.Ad == "yes"].equals(frame[frame.Ad == "yes"])


@pytest.mark.parametrize("suffix", ["csv", "tsv", "csv.gz", "parquet", "xlsx"])
def test_a_file_has_the_rows_of_the_frame(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(tuning, "SIMULATION_BATCH_CELLS", 200)
    model = us.Model(
        [
            us.Variable("y", ("0", "1"), (), [0.5, 0.5]),
            us.Variable("dose", ("-0.5", "2"), (), [0.5, 0.5]),
            us.Variable("agent", ("007", "8"), (), [0.5, 0.5]),
            us.Variable("spend", ("<=5", ">5"), (), [0.5, 0.5], bins=(5,), means=(1.25, 9.5)),
        ]
    )
    path = tmp_path / f"rows.{suffix}"
    assert us.simulate(model, 100, seed=1, output=path).columns == tuple(model)
    if suffix == "parquet":
        written = pd.read_parquet(path)
    elif suffix == "xlsx":
        written = pd.read_excel(path, dtype={"agent": str})
    else:
        written = pd.read_csv(path, sep="\t" if suffix == "tsv" else ",", dtype={"agent": str})
    pd.testing.assert_frame_equal(written, us.simulate(model, 100, seed=1))
    assert set(written.spend) == {1.25, 9.5} and set(written.agent) == {"007", "8"}


@pytest.mark.parametrize(
    ("states", "kind"),
    [
        (("-1", "9007199254740993"), "i"),
        (("0.0", "1.0"), "f"),
        (("1", "1e-05"), "f"),
        *(
            (("1", other), "O")
            for other in ("1.0", "1.10", "+2", "007", "1_0", "nan", "inf", "1e999999999", "9" * 20, "many")
        ),
    ],
)
def test_states_are_numbers_only_if_nothing_is_lost(tmp_path, states, kind):
    model = us.Model([us.Variable("v", states, (), [0.5, 0.5])])
    column = us.simulate(model, 50).v
    assert column.dtype.kind == kind
    assert set(column) == set(map({"i": int, "f": float, "O": str}[kind], states))
    us.simulate(model, 50, output=tmp_path / "v.csv")
    assert set((tmp_path / "v.csv").read_text().split()) == {"v", *states}


def test_latent_and_auxiliary_variables_have_no_column_but_act():
    latent = us.Variable("U", ("no", "yes"), (), [0.5, 0.5], latent=True)
    step = us.Variable("step", ("0", "1"), ("U",), np.eye(2), auxiliary=True)
    model = us.Model([latent, step, us.Variable("Y", ("0", "1"), ("step",), np.eye(2))])
    assert us.simulate(model, 3, do={"U": True}).to_dict("list") == {"Y": [1, 1, 1]}
    with pytest.raises(us.ModelError, match="no observed variable"):
        us.simulate(us.Model([latent]), 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"rows": rows}, "rows.* whole number of at least 1") for rows in (0, 2.5, "10", "", True, None)),
        ({"rows": 10**15}, "would not fit in memory"),
        ({"do": "Ad=yes, Ad=no"}, "contradictory .* Ad=yes and Ad=no"),
        ({"do": "Add=yes"}, "do=.* unknown variable 'Add'"),
        ({"do": {"Ad": "maybe"}}, "Ad has no state 'maybe'"),
        ({"do": {"Ad": []}}, "leaves Ad with no state"),
        ({"do": "Ad=yes,no"}, "X in {a, b}"),
        ({"do": "Buy[Ad=yes]=yes"}, "sets variables"),
        ({"model": EXAMPLES / "renewal.toml"}, "only decide"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(us.UnitSelectError, match=message):
        us.simulate(**{"model": MODEL, "rows": 5, **options})


@pytest.mark.slow
def test_the_command(tmp_path):
    path = tmp_path / "trial.parquet"
    settings = ["--do", "Ad in {no, yes}", "--do", "Age=young,History=new"]
    done = unitselect("simulate", ADVERTISING, "--rows", 200, *settings, "--seed", 7, "-o", path, "--json")
    do = {"Ad": ["no", "yes"], "Age": ["young"], "History": ["new"]}
    assert json.loads(done.stdout) == {
        "rows": 200,
        "columns": list(pd.read_parquet(path)),
        "do": do,
        "seed": 7,
        "assumptions": [],
    }
    assert pd.read_parquet(path).equals(us.simulate(MODEL, 200, do=do, seed=7))


@pytest.mark.slow
def test_the_command_never_replaces_its_model(tmp_path):
    path = shutil.copy(ADVERTISING, tmp_path / "model.toml")
    done = unitselect("simulate", path, "--rows", 5, "-o", path)
    assert done.returncode and "Traceback" not in done.stderr
    assert path.read_text() == ADVERTISING.read_text()
