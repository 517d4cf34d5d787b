"""Short rules as the docs say to ask for them, and what the command loads."""

import json
import runpy
import subprocess
import sys

import pandas as pd
import pytest
from processes import EXAMPLES, unitselect
from pytest import approx

import unitselect as us

LIFT = "P(Y[X=1]=1) - P(Y[X=0]=1)"
AGES = ("<=30", "30..50", "50..70", ">70")


@pytest.fixture
def shop(tmp_path):
    """The offer works on the middle-aged outside Bath, and puts everyone else off."""
    builder = (
        us.ModelBuilder().root("Town", {"Ayr": 0.4, "Bath": 0.3, "Cork": 0.2, "Deal": 0.1}).root("X", 0.5)
    )
    builder.root("Age", dict(zip(AGES, (0.1, 0.4, 0.3, 0.2), strict=True))).root("Idle", 0.5)
    builder.equation("Y", lambda X, Town, Age: (Town != "Bath" and ".." in Age) == X)
    # This format has no place for an order, so the bins are known by their names.
    us.write(builder.build(), tmp_path / "shop.net")
    return tmp_path / "shop.net", "--units", "Town,Age,Idle", "--objective", LIFT


BEST = {"Town": ["Ayr", "Cork", "Deal"], "Age": ["30..50", "50..70"]}


@pytest.mark.slow
def test_a_tree_is_saved_and_applied(shop, tmp_path):
    saved, page, rows, out = (tmp_path / name for name in ("policy.json", "page.html", "rows.csv", "out.csv"))
    run = unitselect("policy", *shop, "--depth", 3, "-o", saved, "--report", page, "--json")
    printed = json.loads(run.stdout)
    assert (run.returncode, run.stderr, printed["status"]) == (0, "", "optimal")
    assert [rule["when"] for rule in printed["rules"]] == [BEST]
    assert (printed["gain"], printed["bound"], printed["kept"]) == approx((0.49, 0.49, 1))
    assert "Bath" in page.read_text()
    rows.write_text("Town,Age\nAyr,31\nAyr,30\nBath,40\nDeal,70\nDeal,71\n")
    assert unitselect("apply", saved, rows, "-o", out).returncode == 0
    assert list(pd.read_csv(out)["action"]) == ["treat", "skip", "skip", "treat", "skip"]


def test_the_complete_list_is_saved_as_a_policy_or_a_table(cli, shop, tmp_path):
    for name in ("policy.json", "rules.csv"):
        assert cli("policy", *shop, "-o", tmp_path / name).status == 0
    people = pd.DataFrame({"Town": ["Cork", "Bath"], "Age": [45, 45]})
    assert list(us.Policy.load(tmp_path / "policy.json").apply(people)["action"]) == ["treat", "skip"]
    assert pd.read_csv(tmp_path / "rules.csv")["gain"].sum() == approx(0.49)


def test_the_terminal_says_what_is_proven_and_what_is_kept(cli, shop):
    shown = cli("policy", *shop, "--depth", 2).out
    assert "Proven optimal among trees of depth 2." in shown
    assert f"It keeps {0.42 / 0.49:.1%} of the 0.49 that a policy of any depth would gain." in shown
    assert cli("policy", *shop, "--depth", 3, "--budget", 0.28, "--json").json["gain"] == approx(0.28)


def test_segments_are_shown_in_every_form(cli, shop, tmp_path):
    options = ("select", *shop, "--max-conditions", 3, "--min-share", 0.45, "--top", 2)
    best, second = cli(*options, "--json", "--report", tmp_path / "page.html").json["units"]
    assert (best["unit"], best["value"], best["share"]) == (BEST, approx(1), approx(0.49))
    assert (second["unit"]["Age"], second["value"]) == (list(AGES[:3]), approx(0.75))
    assert "Town!=Bath, Age=30..70" in cli(*options).out
    assert "30..70" in (tmp_path / "page.html").read_text()
    frame = us.select(shop[0], LIFT, shop[2], max_conditions=1, top=3).to_frame()
    assert (set(frame.columns[:2]), list(frame.columns[2:])) == ({"Town", "Age"}, ["value", "share"])


def test_a_segment_has_its_mix_of_response_types(shop):
    benefit = us.benefit(("X", 1), outcome=("Y", 1), payoffs=(1, 0, 0, -2))
    for most, responders in [(0, 0.49), (1, 0.7)]:
        best = us.select(shop[0], benefit, shop[2], max_conditions=most).best
        assert best.mix == approx(
            {"responder": responders, "always_taker": 0, "never_taker": 0, "contrarian": 1 - responders}
        )


def test_options_that_cannot_be_met(cli, shop):
    for command, *bad in [
        ("policy", "--depth", -1),
        ("policy", "--depth", 2, "--budget", 0.2, "--split"),
        ("policy", "--depth", 2, "--engine", "fast"),
        ("select", "--max-conditions", -1),
    ]:
        assert cli(command, *shop, *bad).status == 2
    assert "engine was not used" in cli("select", *shop, "--max-conditions", 1, "--engine", "ve-rmap").err
    assert cli("policy", *shop, "--depth", 10**30, "--json").json["gain"] == approx(0.49)
    assert cli("select", *shop, "--max-conditions", 10**30, "--top", 10**30, "--json").json[
        "bound"
    ] == approx(1)


@pytest.fixture
def crowd(tmp_path):
    """Sixty signs of one hidden trait."""
    builder = us.ModelBuilder().root("X", 0.5).root("H", 0.5)
    for number in range(60):
        builder.table(f"U{number}", (0, 1), ["H"], [[0.6, 0.4], [0.4 - number / 1000, 0.6 + number / 1000]])
    us.write(builder.equation("Y", lambda X, H: X == H).build(), tmp_path / "crowd.bif")
    return tmp_path / "crowd.bif", "--units", ",".join(f"U{x}" for x in range(60)), "--objective", LIFT


@pytest.mark.slow
def test_many_variables_lead_to_the_short_rules(cli, crowd):
    refused = cli("policy", *crowd)
    rare = cli("select", *crowd)
    assert (refused.status, "--depth" in refused.err) == (3, True)
    assert (rare.status, "--max-conditions" in rare.out, "--max-conditions" in rare.err) == (0, True, True)
    assert "estimated from a sample" in cli("policy", *crowd, "--depth", 2).out


@pytest.mark.slow
def test_a_stopped_search_prints_its_rule_and_exits_with_3(cli, crowd):
    for command, option in [("policy", "--depth"), ("select", "--max-conditions")]:
        run = cli(command, *crowd, option, 9, "--time-limit", 0.5, "--json")
        assert (run.status, run.json["status"], run.json["bound"] <= 1) == (3, "stopped", True)


@pytest.mark.parametrize("short", [False, True])
def test_cautions_are_repeated_beside_the_answer(cli, shop, tmp_path, short):
    caution = "Caution: most rows of the table of Y rest on no data."
    model = us.read(shop[0])
    us.write(us.Model(model.variables, assumptions=(caution,)), tmp_path / "doubtful.toml")
    for command, option in [("policy", "--depth"), ("select", "--max-conditions")]:
        run = cli(command, tmp_path / "doubtful.toml", *shop[1:], *([option, 2] * short))
        assert (run.out.count(caution), run.err.count(caution)) == (1, 1)
    with pytest.warns(us.UnitSelectWarning, match=caution):
        us.policy(tmp_path / "doubtful.toml", LIFT, "Town")


def test_the_demo_ends_with_a_short_rule(capsys):
    policy = runpy.run_path(EXAMPLES / "demo.py")["policy"]
    assert (policy.depth, policy.status, policy.gain > 0) == (2, "optimal", True)
    assert f"It earns {policy.gain:+.2f} a head" in capsys.readouterr().out.splitlines()[-1]


def test_a_small_select_loads_only_what_it_needs():
    """Most of its time goes to imports."""
    program = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr)); "
        "from unitselect.__main__ import run; run()"
    )
    model = EXAMPLES / "advertising.toml"
    question = ["select", model, "--objective", "P(Buy[Ad=yes]=yes)", "--units", "Age", "--json"]
    ran = subprocess.run(
        [sys.executable, "-c", program, *question], capture_output=True, text=True, check=True
    )
    loaded = set(ran.stderr.split())
    assert "unitselect._solve.selection" in loaded
    ours = (
        "paper",
        "circuit.toolkit",
        "_solve.rules",
        "_solve.importance",
        "cli.commands.target",
        "_studies",
    )
    assert loaded.isdisjoint(
        {"asyncio", "scipy", "pandas", "pyarrow", *(f"unitselect.{name}" for name in ours)}
    )
