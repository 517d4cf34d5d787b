"""The terminal, the notebook's card and the page say the same of a result."""

import html
from dataclasses import replace

import pandas as pd
import pytest
from processes import EXAMPLES

import unitselect as us
from unitselect._results.result import view_of
from unitselect.cli.terminal import print_view

pytestmark = pytest.mark.filterwarnings("ignore::unitselect.UnitSelectWarning")
CAUTION = "Caution: the model fits its data badly."
UNITS = ["History", "Age"]
BENEFIT = us.benefit(("Ad", "yes"), outcome=("Buy", "yes"), payoffs=(45, -15, -10, -60))


@pytest.fixture(scope="module")
def results():
    model = us.read(EXAMPLES / "advertising.toml")
    policy = us.policy(model, BENEFIT, UNITS, depth=2)
    trial = pd.DataFrame(
        {"Ad": ["yes", "no"] * 200, "Buy": ["yes", "no", "yes", "yes"] * 100, "offer": "yes"}
    )
    profit = us.profit(("Ad", "yes"), outcome=("Buy", "yes"))
    return {
        "policy": policy,
        "selection": us.select(model, BENEFIT, UNITS, minimize=True),
        "bounds": us.bounds(model, BENEFIT, UNITS),
        "judgement": us.judge(trial, profit, actions="offer", baseline=[]),
        "model judgement": us.judge(model, BENEFIT, policy=policy),
        "solution": us.decide(EXAMPLES / "renewal.toml", recall=True),
        "recommendation": us.decide(model, "P(Buy=yes)", ["Ad"]),
    }


@pytest.mark.parametrize(
    "kind", ["policy", "selection", "bounds", "judgement", "model judgement", "solution", "recommendation"]
)
def test_every_medium_has_each_remark_caution_and_assumption_once(results, kind, capsys):
    result = replace(results[kind], assumptions=("The sky is blue.", CAUTION))
    view = view_of(result)
    print_view(view)
    printed = capsys.readouterr()
    assert view.remarks and CAUTION in printed.out
    for text in (
        printed.out + printed.err,
        html.unescape(result._repr_html_()),
        html.unescape(result.report()),
    ):
        for sentence in (*view.remarks, CAUTION, "should not be believed", "The sky is blue."):
            assert text.count(sentence) == 1, sentence


def test_only_a_page_builds_the_charts(results):
    def response_mixes(policy, rules):
        raise RuntimeError("the solver was called")

    policy = replace(results["policy"], _mixes=response_mixes)
    print_view(view_of(policy))
    policy._repr_html_()
    with pytest.raises(RuntimeError, match="the solver was called"):
        policy.report()


def test_a_card_shows_only_the_first_units_and_the_terminal_shows_all(cli):
    model = EXAMPLES / "outage.toml"
    names = list(us.read(model))[:6]
    selection = us.select(model, "P(Outage=yes)", names, top=60)
    assert "Not shown: 10 more units" in selection._repr_html_()
    run = cli("select", model, "--objective", "P(Outage=yes)", "--units", ",".join(names), "--top", "60")
    assert "Not shown" not in run.out and "\n60 " in run.out
