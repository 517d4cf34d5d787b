"""A saved rule gives a row the same action in a file, in any frame and in SQL, and that is the action it reads as."""

import datetime as dt
import decimal
import sqlite3
import warnings
from contextlib import closing

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from dask import config

import unitselect as us

pytestmark = pytest.mark.filterwarnings("ignore::unitselect.UnitSelectWarning")
BLANKS = [None, "", " ", "NA", "n/a", "NaN", "null", "#N/A", "."]
HOSTILE = "x'); DROP TABLE people; --"
START = pd.Timestamp("2022-01-01")


def labels(rng):
    known = ["North", "south", "New York", "Île", "O'Neil", HOSTILE, *rng.choice(["NA", "East", None], 1)]
    typed = ["south ", "\tSOUTH", "new   york", "New\xa0York", "île", "ÎLE", "O’Neil", "na", "Mars", "1"]
    return known, [*known, *typed, *BLANKS]


def ranges(rng):
    return ["<18", "18-24", "25-34", "35+"], ["<18", " 18-24", "25-34", "35+", "65+", *BLANKS]


def many_labels(rng):
    known = [*"abc" * 2100, *(f"rare {i}" for i in range(2100))]
    return known, ["a", "B", "c ", "rare 7", "rare 2000", "new", *BLANKS]


def codes(rng):
    new = [10, 20, 30, 40, 35, 999, -1]
    as_text = [*map(str, new), " 30 ", "30.0", "3e1", "none", *BLANKS]
    return [10, 20, 30, 40, *[np.nan] * rng.integers(2)], (new, [*new, np.nan], as_text)[rng.integers(3)]


def declared(rng):
    return pd.Categorical([1, 2, 3, 10]), ([1, 2, 3, 4, 10], [1.0, 2.0, 3.5, np.nan], ["1", " 2", "07"])[
        rng.integers(3)
    ]


def truths(rng):
    return ([True, False], [0, 1])[rng.integers(2)], ([True, False], [0, 1, 2], ["TRUE", "false", "1", ""])[
        rng.integers(3)
    ]


def fractions(rng):
    tenths = np.arange(1, rng.choice([5, 12])) / 10
    odd = np.array([*tenths, np.nan, np.inf, -np.inf, 0.1 + 0.2, 0.35])
    return tenths.astype(rng.choice(["f4", "f8"])), odd.astype(rng.choice(["f4", "f8"]))


def long_integers(rng):
    known = 10**18 + np.arange(rng.choice([3, 40])) * rng.choice([1, 10**15])
    new = [*known, *known + 1]
    return known, list(map(str, new)) if rng.integers(2) else new


def digits(rng):
    return [*range(0, 200, 5), *[np.nan] * rng.integers(2)], [
        *map(str, range(-9, 220)),
        "?",
        "18-24",
        "inf",
        *BLANKS,
    ]


def thousands(rng):
    return np.arange(0, 5000, 50), [
        spelling.format(x) for x in range(0, 5000, 25) for spelling in ("{}", "{:,}")
    ]


def money(rng):
    amounts = np.arange(-500, 3000, 100.25)
    if rng.integers(2):
        known = [f"${x:,.2f}" if x > 0 else f"(${-x:,.2f})" for x in amounts]
    else:
        known = [f"{x:,.2f} €".translate(str.maketrans(",.", ".,")) for x in amounts]
    return known, [*known, "unknown", *BLANKS] if rng.integers(2) else amounts


def measures(rng):
    unit = rng.choice([" kg", "km", "°C", " GB"])
    known = [f"{x / 2}{unit}" for x in range(-20, 60)]
    return known, [*known, "7", "7 lb", *BLANKS]


def abbreviations(rng):
    known = [f"${x}K" if x < 1000 else f"${x / 1000}M" for x in range(25, 2000, 25)]
    return known, [*known, "$950", "$1.2B", "600k", "unknown", *BLANKS]


def percentages(rng):
    known = [f"{x}%" for x in range(rng.choice([4, 30]))]
    return known, [*known, *BLANKS] if rng.integers(2) else np.arange(30) / 100


def dates(rng):
    moments = START + pd.to_timedelta(np.arange(0, 24 * 400, 7), unit="h")
    spelling = rng.choice(["%Y-%m-%d", "%Y-%m-%dT%H:%M", "%d/%m/%Y", "%m-%d-%Y %H:%M"])
    texts = list(moments.strftime(str(spelling)))
    unpadded = [text.lstrip("0").replace("/0", "/") for text in texts]
    return texts, ([*moments, *[pd.NaT] * 99], [*texts, *unpadded, *["soon", *BLANKS] * 30])[rng.integers(2)]


def times(rng):
    known = [f"{minute // 60}:{minute % 60:02}" for minute in range(0, 1440, 5)]
    return known, [*known, *(f"{text:0>5}:30" for text in known), *BLANKS]


def hours(rng):
    moments = START + pd.to_timedelta(np.arange(0, 3000, 15), unit="min")
    return moments, moments if rng.integers(2) else moments.strftime("%Y-%m-%d %H:%M")


KINDS = [labels, ranges, many_labels, codes, declared, truths, fractions, long_integers, digits, money]
KINDS += [thousands, percentages, dates, times, hours, measures, abbreviations]


def by_sqlite(sql, rows):
    # pandas 2.1.0 would write moments as numbers.
    rows = rows.assign(
        **{name: x.dt.strftime("%Y-%m-%d %H:%M:%S") for name, x in rows.select_dtypes("datetime").items()}
    )
    with closing(sqlite3.connect(":memory:")) as database:
        rows.to_sql("people", database, index=False)
        return [action for (action,) in database.execute(f"SELECT {sql} FROM people")]


def by_duckdb(sql, rows):
    with duckdb.connect(config={"threads": 1}) as database:
        database.register("people", rows)
        return [action for (action,) in database.execute(f"SELECT {sql} FROM people").fetchall()]


def lazy(rows, parts=3):
    with config.set({"dataframe.convert-string": False}):
        return dd.from_pandas(rows, npartitions=parts)


def routes(policy, rows, folder):
    rows.assign(row=1).to_csv(folder / "rows.csv", index=False)
    policy.apply(folder / "rows.csv", output=folder / "out.parquet")
    return {
        "file": list(pd.read_parquet(folder / "out.parquet").action),
        "Polars": list(policy.apply(pl.from_pandas(rows))["action"]),
        "Dask": list(policy.apply(lazy(rows)).compute(scheduler="sync").action),
        "SQLite": by_sqlite(policy.to_sql(), rows),
        "DuckDB": by_duckdb(policy.to_sql(), rows),
    }


@pytest.mark.parametrize("seed", range(3 * len(KINDS)))
def test_every_route_gives_the_same_action(seed, tmp_path):
    rng = np.random.default_rng(seed)
    kinds = {
        'basket  "size" ': KINDS[seed % len(KINDS)](rng),
        "value": rng.choice(KINDS[:2] + KINDS[3:])(rng),
    }
    count = max(300, *(len(known) for known, _ in kinds.values()))

    def drawn(which, count):
        pools = {name: pd.Series(pair[which]) for name, pair in kinds.items()}
        return pd.DataFrame({k: x.iloc[rng.permutation(count) % len(x)].array for k, x in pools.items()})

    features = drawn(0, count)
    effects = sum(rng.normal(size=(count, 2))[pd.factorize(x)[0]] for _, x in features.items())
    learnt = us.policy_tree(features, {HOSTILE: effects[:, 0], "call": effects[:, 1]}, 2, threads=1)
    learnt.save(tmp_path / "policy.json")
    policy, rows = us.Policy.load(tmp_path / "policy.json"), drawn(1, 1500)
    assert policy == learnt
    assert (policy.apply(features).action != "skip").mean() == pytest.approx(policy.share)
    expected = policy.apply(rows).action
    for route, actions in routes(policy, rows, tmp_path).items():
        assert rows[expected != actions].to_dict("records")[:3] == [], route


def rule_on(cells, good, name="x"):
    return us.policy_tree({name: cells}, np.where(good, 1.0, -1.0), 1)


@pytest.mark.parametrize(
    ("known", "good", "new"),
    [
        ([10, 20, 30, 40], [0, 0, 1, 1], [35, 999, None]),
        (["a", "b", "b", "b"], [0, 1, 1, 1], ["new", "other", None]),
        (["<18", "18-24", "25-34", "35+"], [0, 1, 1, 1], ["65+", "0-5", ""]),
        (range(20), np.arange(20) > 3, ["many", "few", "NA"]),
    ],
)
def test_those_whom_the_rule_does_not_name_are_left_alone_and_counted(known, good, new, tmp_path):
    policy, rows = rule_on(known, good), pd.DataFrame({"x": [known[-1], *new]})
    rows = rows.astype({"x": "string"}) if rows.x.dtype == object else rows
    with pytest.warns(us.UnitSelectWarning, match=r"never seen .* x \(2 row.*left alone.* 1 row"):
        expected = list(policy.apply(rows).action)
    assert expected == ["treat", "skip", "skip", "skip"]
    assert all(actions == expected for actions in routes(policy, rows, tmp_path).values())


def test_a_new_label_among_rare_ones_is_counted_and_a_rare_one_is_not():
    known, _ = many_labels(None)
    policy = rule_on(known, [label != "a" for label in known])
    with warnings.catch_warnings(action="error"):
        assert set(policy.apply({"x": ["rare 7", "b"]}).action) == {"treat"}
    with pytest.warns(us.UnitSelectWarning, match=r"1 row.*'new'.*taken as rare labels"):
        assert list(policy.apply({"x": ["new", "a"]}).action) == ["treat", "skip"]


def test_a_32_bit_float_at_the_cut_is_at_the_cut(tmp_path):
    tenths = np.arange(10) / 10
    policy, rows = rule_on(tenths, tenths > 0.3), pd.DataFrame({"x": tenths.astype("f4")})
    for actions in routes(policy, rows, tmp_path).values():
        assert actions == ["skip"] * 4 + ["treat"] * 6


@pytest.mark.parametrize(
    "cells",
    [
        pd.Series(pd.to_timedelta(np.arange(15, 45), unit="D")),
        pd.Series(START + pd.to_timedelta(np.arange(30), unit="D")),
        pd.Series([dt.time(12, minute) for minute in range(30)]),
        pd.Series(np.arange(30) / 7),
        pd.Series(["a"] * 15 + [None] + ["b"] * 14),
    ],
    ids=["duration", "date", "time", "number", "label"],
)
def test_sql_on_a_typed_table(cells):
    policy = rule_on(cells, np.arange(30) < 15)
    for typed in (False, True):
        assert by_duckdb(policy.to_sql(typed=typed), cells.to_frame("x")) == ["treat"] * 15 + ["skip"] * 15


def test_dates_that_sql_cannot_read_are_refused():
    policy = rule_on(["1 Jan 2022", "1 Feb 2022"], [0, 1])
    with pytest.raises(us.OptionError, match="SQL cannot read x as the trial spelled it"):
        policy.to_sql()
    assert "\"x\" >= TIMESTAMP '2022-01-02 00:00:00'" in policy.to_sql(typed=True)


@pytest.mark.slow
def test_sql_names_a_column_as_the_trial_did():
    rows = pd.DataFrame({"basket  size ": np.arange(800) // 2 % 20, "t": np.arange(800) % 2})
    rows["y"] = rows.t * (rows["basket  size "] > 9)
    policy = us.target(rows, us.profit(("t", 1), outcome="y", cost=0.5), depth=1, threads=1)
    assert by_duckdb(policy.to_sql(), rows) == np.where(rows["basket  size "] > 9, "1", "0").tolist()


def test_the_new_columns_give_way_or_are_named(cli, tmp_path):
    policy, rows = rule_on([1, 2], [0, 1], "value"), pd.DataFrame({"value": [1, 2]})
    with pytest.warns(us.UnitSelectWarning, match="so the new one is 'policy_value'"):
        assert policy.apply(rows).values.tolist() == [[1, "skip", -1], [2, "treat", 1]]
    with pytest.raises(us.DataError, match="already has a column called 'value'"):
        policy.apply(rows, action_column="value")
    policy.save(tmp_path / "policy.json")
    rows.to_csv(path := tmp_path / "rows.csv", index=False)
    cli(
        "apply",
        tmp_path / "policy.json",
        path,
        "-o",
        path,
        "--action-column",
        "offer",
        "--value-column",
        "uplift",
    )
    assert path.read_text() == "value,offer,uplift\n1,skip,-1\n2,treat,1\n"


def test_a_dask_frame_stays_lazy_and_keeps_its_objects():
    objects = {"price": decimal.Decimal("1.10"), "day": dt.date(2022, 1, 1), "tags": ["a"], "flag": True}
    rows = pd.DataFrame(
        {"x": [1, 2, 2, 1], **{k: [x, None, x, x] for k, x in objects.items()}}, index=[3, 5, 5, 9]
    )
    computed = []

    def watched(part):
        computed.append(len(part))
        return part

    acted = rule_on([1, 2], [0, 1]).apply(lazy(rows, 2).map_partitions(watched, meta=rows[:0]))
    assert not computed
    found = acted.compute(scheduler="sync")
    assert list(found.action) == ["skip", "treat", "treat", "skip"] and found.dtypes.equals(acted.dtypes)
    pd.testing.assert_frame_equal(found[list(rows)], rows)
    model = us.ModelBuilder().root("x", {"1": 0.5, "2": 0.5}).build()
    pd.testing.assert_frame_equal(us.score(model, lazy(rows), "P(x=1)", "x").compute()[list(rows)], rows)


def test_lots_are_the_same_in_a_dask_frame():
    model = us.ModelBuilder().root("x", 0.5).build()
    policy, rows = us.policy(model, "P(x=1)", "x", budget=0.2, split=True), pd.DataFrame({"x": [1] * 60})
    expected = list(policy.apply(rows).action)
    assert len(set(expected)) == 2 and list(policy.apply(lazy(rows)).compute().action) == expected


def test_a_blank_control_is_an_empty_action(tmp_path):
    rule_on([1, 2], [0, 1]).save(path := tmp_path / "policy.json")
    path.write_text(path.read_text().replace('"skip"', '""'))
    policy, rows = us.Policy.load(path), pd.DataFrame({"x": [1, 2, 3]})
    assert all(actions == ["", "treat", ""] for actions in routes(policy, rows, tmp_path).values())
    assert [leaf["action"] for leaf in policy.to_dict()["leaves"]] == ["", "treat"]


def test_a_label_that_engines_put_in_lower_case_differently_still_matches_itself(tmp_path):
    policy, rows = rule_on(["İzmir", "a", "b"], [1, 0, 0]), pd.DataFrame({"x": ["İzmir ", "a"]})
    assert all(actions == ["treat", "skip"] for actions in routes(policy, rows, tmp_path).values())
