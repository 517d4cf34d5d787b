"""A frequency table holds only the distinct rows, and gives what all the rows would."""

import numpy as np
import pandas as pd
import pytest

import unitselect as us
from unitselect._tables import tuning
from unitselect._tables.columns.bins import quantile_cuts
from unitselect._tables.columns.categories import categorise, choose_default_cuts
from unitselect._tables.columns.row_counting import BinningPlan, read_frequency_table, read_success_counts
from unitselect._tables.io import ReadOptions

pytestmark = pytest.mark.filterwarnings("ignore::unitselect.UnitSelectWarning")


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr("unitselect._tables.tuning.TEXT_BLOCK_CHARACTERS", 4000)
    monkeypatch.setattr(tuning, "MAX_UNBINNED_ROWS", 300)
    monkeypatch.setattr(tuning, "QUANTILE_BUCKETS", 64)


def amounts(seed, size=3000):
    rng = np.random.default_rng(seed)
    spend = rng.lognormal(size=size) * (rng.random(size) < rng.choice([0.4, 1]))
    frame = pd.DataFrame(
        {"spend": spend, "time": 1.7e9 + rng.normal(size=size), "y": rng.integers(0, 2, size)}
    )
    frame.loc[(frame.spend > 2) & (rng.random(size) < 0.5), "y"] = None
    frame.loc[rng.random(size) < 0.05, "time"] = None
    return frame.sort_values("spend") if seed % 2 else frame


def test_rows_are_held_once_with_their_first_places(write):
    path = write("a,b\n" + "x,1\nx,2\n" * 3000 + "a,b\ny,\nx,1\ny,\n")
    sample = read_frequency_table(path, ["a", "b"], ReadOptions(), None)
    column = sample.columns["b"]
    assert (sample.weights.tolist(), column.places.tolist()) == ([3001, 3000, 2], [2, 3, 6003])
    with pytest.warns(us.UnitSelectWarning, match="dropped 2 of 6003 rows that lack .* line 6003"):
        sample.weights_without(column.missing[column.codes], "b")


def test_a_summary_is_added_up(write):
    path = write("a,n,won\n" + "x,5,2\ny,3,3\n" * 1000)
    sample = read_success_counts(path, ["a"], ReadOptions(), "n", "won", ("y", 1))
    assert sample.weights.tolist() == [2000, 3000, 3000, 0]


@pytest.mark.parametrize("seed", range(6))
def test_amounts_are_cut_as_they_are_read(write, seed):
    frame = amounts(seed)
    path = write(frame.to_csv(index=False))
    binning = BinningPlan({"spend": 5, "y": 0}, ["y"])
    sample = read_frequency_table(path, list(frame), ReadOptions(), None, binning=binning)
    assert len(sample.weights) <= 5 * 5 * 3
    weights = binning.quantile_weights(sample.columns.values(), sample.weights)
    complete = frame.dropna(subset="y")
    for name, count in (("spend", 5), ("time", 4)):
        column = sample.columns[name]
        numbers = complete[name].dropna().to_numpy()
        bins = count if name == "spend" else choose_default_cuts([column], weights)[name]
        found = categorise([column], weights, bins)
        assert found.cuts == quantile_cuts(numbers, np.ones(len(numbers)), count)
        expected = pd.cut(numbers, [-np.inf, *found.cuts, np.inf]).value_counts().tolist()
        assert np.bincount(found.codes[0], weights)[: len(expected)].tolist() == expected


def test_a_second_table_takes_the_cuts_of_the_first(write):
    small = amounts(0, 100)
    large = amounts(2).assign(spend=lambda x: 3 * x.spend)
    first = read_frequency_table(small, ["spend"], ReadOptions(), None, binning=BinningPlan({}))
    path = write(large.to_csv(index=False))
    second = read_frequency_table(
        path, ["spend"], ReadOptions(), None, binning=BinningPlan({}, reference=first)
    )
    found = categorise([first.columns["spend"], second.columns["spend"]], first.weights, 4)
    assert found.cuts == quantile_cuts(small.spend.to_numpy(), np.ones(100), 4)
    expected = pd.cut(large.spend.to_numpy(), [-np.inf, *found.cuts, np.inf]).value_counts().tolist()
    assert np.bincount(found.codes[1], second.weights).tolist() == expected


def test_a_word_far_into_amounts_is_a_blank_and_is_named(write):
    path = write(amounts(0).to_csv(index=False) + "lots,1,1\n")
    with pytest.warns(us.UnitSelectWarning, match="blank in spend .1 cell.*'lots' at .*line 3002"):
        sample = read_frequency_table(
            path, ["spend", "y"], ReadOptions(), None, binning=BinningPlan({"spend": (1.0,)})
        )
    found = categorise([sample.columns["spend"]], sample.weights)
    assert found.labels == ("<=1", ">1", "") and sample.weights[found.codes[0] == 2].sum() == 1


def test_dates_are_cut_as_they_are_read(write):
    rng = np.random.default_rng(0)
    moments = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.uniform(0, 1461, 3000), unit="D")
    path = write("joined\n" + "\n".join(moments.strftime("%d/%m/%Y %H:%M")))
    sample = read_frequency_table(path, ["joined"], ReadOptions(), None, binning=BinningPlan({}))
    found = categorise([sample.columns["joined"]], sample.weights)
    assert len(sample.weights) == 4 and found.labels[:2] == ("<=2020-12-31", "2020-12-31..2021-12-31")
    assert np.bincount(found.codes[0], sample.weights).tolist() == np.bincount(moments.year - 2020).tolist()


@pytest.mark.parametrize("max_unbinned_rows", [300, 10**6])
@pytest.mark.parametrize("seed", range(4))
def test_the_moments_of_each_bin_are_those_of_its_people(write, monkeypatch, seed, max_unbinned_rows):
    monkeypatch.setattr(tuning, "MAX_UNBINNED_ROWS", max_unbinned_rows)
    frame = amounts(seed).assign(n=np.random.default_rng(seed).integers(0, 4, 3000))
    # The times have a large offset, and lie far from one of their cuts.
    bins = {"spend": 5, "time": (0.0, 1.7e9 + 1) if seed < 2 else (0.0,), "y": 0}
    sample = read_frequency_table(
        write(frame.to_csv(index=False)),
        list(bins),
        ReadOptions(),
        "n",
        binning=BinningPlan(bins, keeps_moments=True),
    )
    assert bool(sample.columns["time"].cuts) == (max_unbinned_rows == 300)
    people = frame.loc[frame.index.repeat(frame.n)]
    for name in ("spend", "time"):
        found = categorise([sample.columns[name]], sample.weights, bins[name])
        means, variances = sample.amount_moments(name)
        assert np.array_equal(np.isnan(means), found.codes[0] > len(found.cuts))
        assert not variances[np.isnan(means)].any()
        for position, numbers in people[name].groupby(np.searchsorted(found.cuts, people[name])):
            rows = found.codes[0] == position
            mean = np.average(means[rows], weights=sample.weights[rows])
            variance = np.average(variances[rows] + (means[rows] - mean) ** 2, weights=sample.weights[rows])
            assert mean == pytest.approx(numbers.mean(), rel=1e-13)
            assert variance == pytest.approx(np.nanvar(numbers), rel=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [100, 3000])
def test_dates_and_durations_have_no_moments(write, size):
    days = np.arange(size)
    frame = pd.DataFrame({"joined": np.datetime64("2010-01-01") + days, "wait": [f"{n} days" for n in days]})
    binning = BinningPlan({}, keeps_moments=True)
    sample = read_frequency_table(
        write(frame.to_csv(index=False)), list(frame), ReadOptions(), None, binning=binning
    )
    assert all(np.isnan(sample.amount_moments(name)[0]).all() for name in frame)
