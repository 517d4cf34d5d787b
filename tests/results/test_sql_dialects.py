"""SQL for a named engine gives the actions of `apply` on that engine. Engines that cannot be run here are parsed."""

import datetime as dt
import os

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import sqlglot
from databases import ENGINES, actions_on, has_type
from processes import unitselect
from sqlglot import exp

import unitselect as us

pytestmark = pytest.mark.filterwarnings("ignore::unitselect.UnitSelectWarning")
DIALECTS = (*ENGINES, "spark", "bigquery", "snowflake", "tsql")
LABELS = [
    "Zürich",
    "Zurich",
    "Łódź",
    "O'Neil",
    "a\\b",
    "a\\",
    'say "no"',
    "x'); DROP TABLE people; --",
    "50%",
    "東京",
]
NAMES = ['the "plan"', "it's `order`"]
ARMS = ["mail's", "Anruf\\ü"]
START = dt.datetime(2022, 1, 1)
TOKYO = dt.timezone(dt.timedelta(hours=9))


def moments(step, count=40):
    return [START + index * dt.timedelta(**step) for index in range(count)]


def near(cells):
    return [cell + dt.timedelta(seconds=shift) for cell in cells for shift in (0, 0.5, 1, -0.5)]


# Each kind of column: its SQL type, the cells of a trial, and further cells that the rule is then applied to.
COLUMNS = {
    "labels": ("text", LABELS, ["Zürch", "new", "ab"]),
    "truths": ("boolean", [True, False], []),
    "codes": ("integer", [10, 20, 30, 40], [35, -1]),
    "labelled codes": ("integer", pd.Categorical([1, 2, 3, 10]), [4]),
    "counts": ("integer", list(range(0, 400, 10)), [5, 205, 10**12]),
    "few tenths": ("real", [0.1, 0.2, 0.3, 0.7], [0.35]),
    "tenths": ("real", [x / 10 for x in range(12)], [0.35, -1.0]),
    "fractions": ("double", [x / 7 for x in range(40)], [0.1 + 0.2, 1e-9]),
    "prices": ("decimal", [round(x * 1.1, 2) for x in range(30)], [3.31, 3.29]),
    "days": ("date", [x.date() for x in moments({"days": 1})], [dt.date(1999, 1, 1)]),
    "moments": ("timestamp", moments({"hours": 5}), near(moments({"hours": 1}, 200))),
    "zoned": (
        "zoned",
        [x.replace(tzinfo=TOKYO) for x in moments({"hours": 17})],
        [x.replace(tzinfo=TOKYO) for x in moments({"hours": 3}, 230)],
    ),
    "times": (
        "time",
        [x.time() for x in moments({"minutes": 35})],
        [x.time() for x in near(moments({"hours": 1}))],
    ),
    "durations": (
        "duration",
        [dt.timedelta(hours=7 * x) for x in range(40)],
        [dt.timedelta(days=x) for x in range(12)],
    ),
}


def random_case(seed):
    """A rule on two columns, and rows for it, with blanks."""
    rng = np.random.default_rng(seed)
    kinds = [list(COLUMNS)[seed % len(COLUMNS)], rng.choice(list(COLUMNS)[:9])]
    features, columns, gains = {}, {}, np.zeros((400, 2))
    for name, kind, weight in zip(NAMES, kinds, (1, 0.5), strict=True):
        sql_type, known, further = COLUMNS[kind]
        blanks = [None] * rng.integers(2)
        codes = rng.integers(len(known) + len(blanks), size=400)
        cells = [[*known, *blanks][code] for code in codes]
        features[name] = pd.Categorical(cells) if isinstance(known, pd.Categorical) else pd.Series(cells)
        gains += weight * rng.normal(size=(len(known) + 1, 2)).cumsum(axis=0)[codes]
        pool = [*np.array(known, dtype=object).tolist(), *further, None]
        columns[name] = sql_type, [pool[index] for index in rng.permutation(900) % len(pool)]
    gains -= gains.mean(axis=0)
    return us.policy_tree(
        pd.DataFrame(features), dict(zip(ARMS, gains.T, strict=True)), 3, threads=1
    ), columns


def applied(policy, columns):
    rows = pa.table({name: pa.array(cells) for name, (_, cells) in columns.items()})
    return policy.apply(rows)["action"].to_pylist()


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("seed", range(3 * len(COLUMNS)))
def test_an_engine_gives_the_actions_of_apply(seed, engine):
    policy, columns = random_case(seed)
    if not all(has_type(engine, kind) for kind, _ in columns.values()):
        with pytest.raises(us.OptionError, match="has no type for a duration"):
            policy.to_sql(dialect=engine)
        return
    expected = applied(policy, columns)
    assert len(set(expected)) > 1
    found = actions_on(engine, policy.to_sql(dialect=engine), columns)
    rows = zip(*(cells for _, cells in columns.values()), expected, found, strict=True)
    assert [row for row in rows if row[-2] != row[-1]][:3] == []


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("treated", [True, False])
def test_a_boolean_from_a_csv_is_true_on_every_engine(engine, treated, write):
    policy = us.policy_tree(write("vip\nTrue\nFalse\n"), [1, -1] if treated else [-1, 1], 1)
    expected = ["treat", "skip", "skip"] if treated else ["skip", "treat", "skip"]
    columns = {"vip": ("boolean", [True, False, None])}
    assert actions_on(engine, policy.to_sql(dialect=engine), columns) == expected
    if engine != "mysql":
        assert actions_on(engine, policy.to_sql(typed=True), columns) == expected


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize("seed", range(len(COLUMNS)))
def test_every_dialect_parses_with_the_rule_s_own_columns_and_actions(seed, dialect):
    policy, columns = random_case(seed)
    lacking = {"duration": ("sqlite", "snowflake", "tsql"), "time": ("spark",)}
    if dialect in lacking.get(columns[NAMES[0]][0], ()):
        with pytest.raises(us.OptionError, match=f"{dialect} has no type"):
            policy.to_sql(dialect=dialect)
        return
    (parsed,) = sqlglot.parse(f"SELECT {policy.to_sql(dialect=dialect)} FROM people", dialect)
    assert {x.name for x in parsed.find_all(exp.Column)} == {x.name for x in policy.traits}
    assert {x.args["true"].name for x in parsed.find_all(exp.If)} <= {*policy.actions, ""}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_labels_are_parsed_back_as_they_were(dialect):
    for label in LABELS:
        policy = us.policy_tree({"plan": [label, "a", "b"]}, [1, -1, -1], 1)
        parsed = sqlglot.parse_one(policy.to_sql(dialect=dialect), dialect)
        assert label in {x.name for test in parsed.find_all(exp.In) for x in test.expressions}


def test_sql_that_an_engine_might_misread_comes_with_a_warning():
    for labels in (["Zürich", "Zurich"], ["a\\b", "c"]):
        with pytest.warns(
            us.UnitSelectWarning, match="not every engine .* labels of town. Name yours with `dialect="
        ):
            us.policy_tree({"town": labels}, [1, -1], 1).to_sql(typed=True)
    policy = us.policy_tree({"seen": moments({"days": 1})}, np.arange(40) - 19.5, 1)
    for options in ({"typed": True}, {"dialect": "mysql"}, {"dialect": "spark"}):
        with pytest.warns(us.UnitSelectWarning, match="time zone to be UTC"):
            policy.to_sql(**options)


@pytest.mark.slow
def test_the_command_prints_exact_sql_or_says_why_not(tmp_path):
    policy = us.policy_tree({"town": ["Łódź", "Ayr", "Bath"]}, [1, -1, -1], 1)
    policy.save(path := tmp_path / "policy.json")
    run = unitselect("apply", path, "--sql", "--dialect", "mysql", encoding="utf-8")
    assert (run.stdout, run.stderr) == (policy.to_sql(dialect="mysql") + "\n", "") and "'Łódź'" in run.stdout
    run = unitselect("apply", path, "--sql", env={**os.environ, "PYTHONIOENCODING": "cp1252"})
    assert (run.returncode, run.stdout) == (2, "") and "cannot hold in cp1252" in run.stderr


def test_a_dialect_is_checked_before_any_work(cli):
    goal = ["target", "absent.csv", "--treatment", "t=1", "--outcome", "y=1"]
    assert "Did you mean 'postgres'" in cli(*goal, "--sql", "--dialect", "postgresql").err
    assert "needs --sql" in cli(*goal, "--dialect", "postgres").err
