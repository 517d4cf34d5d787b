"""Any argument gives what the caller meant, or one of our errors."""

import inspect
import json
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from processes import EXAMPLES

import unitselect as us

MODEL = us.read(EXAMPLES / "advertising.toml")
BENEFIT = us.benefit(("Ad", "yes"), outcome=("Buy", "yes"), payoffs=(45, -15, -10, -60))
TRIAL = pd.DataFrame({"Age": ["young", "older"] * 40, "Ad": ["yes", "yes", "no", "no"] * 20})
TRIAL["Buy"] = ["yes", "no", "no", "yes", "no"] * 16
CALLS = {
    "select": (MODEL, BENEFIT, ["Age"]),
    "query": (MODEL, "P(Buy=yes)"),
    "credible_interval": (us.fit(TRIAL, "Ad -> Buy"), "P(Buy=yes)"),
    "rmap": (MODEL, ["Age"], "Buy=yes"),
    "map": (MODEL, ["Age"]),
    "plan": (MODEL, BENEFIT, ["Age"]),
    "policy": (MODEL, BENEFIT, ["Age"]),
    "score": (MODEL, TRIAL, BENEFIT, ["Age"]),
    "simulate": (MODEL, 10),
    "bounds": (TRIAL, BENEFIT, ["Age"]),
    "fit": (TRIAL, "Ad -> Buy"),
    "policy_tree": (TRIAL[["Age"]], np.arange(80) % 2 - 0.5),
    "apply": (us.policy(MODEL, BENEFIT, ["Age"], depth=1), TRIAL),
    "judge": (MODEL, BENEFIT),
    "decide": (MODEL, "P(Buy=yes)", ["Age"]),
    "compile": (MODEL,),
    "objective_model": (MODEL, BENEFIT, ["Age"]),
    "inspect": (MODEL,),
    "read": (EXAMPLES / "advertising.toml",),
    "write": (MODEL, "model.bif"),
    "convert": (MODEL, "model.bif"),
    "generate": (10,),
    "parse_objective": ("P(Buy=yes)",),
}
KEYWORDS = {"judge": {"policy": CALLS["apply"][0]}}
MISTAKES = [
    None,
    True,
    -1,
    2.5,
    float("nan"),
    10**400,
    "",
    "no\0such",
    b"\xff",
    [3],
    {"Age": 2},
    np.ones(2),
    print,
]


@pytest.mark.filterwarnings("ignore::unitselect.UnitSelectWarning")
@pytest.mark.parametrize("name", CALLS)
def test_a_wrong_argument_is_never_a_raw_exception(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    function, raw = getattr(us, name), []
    signature = inspect.signature(function)
    for parameter in signature.parameters:
        for mistake in MISTAKES:
            # Text would be taken for an address, and connected to.
            if parameter != "scheduler" or not isinstance(mistake, str):
                try:
                    with suppress(us.UnitSelectError):
                        function(
                            **{
                                **signature.bind_partial(*CALLS[name]).arguments,
                                **KEYWORDS.get(name, {}),
                                parameter: mistake,
                            }
                        )
                except Exception as error:
                    raw.append(f"{parameter}={mistake!r:.20}: {error!r:.80}")
    assert raw == []


@pytest.mark.parametrize("budget", [np.float32(0.3), Fraction(3, 10), Decimal("0.3")])
def test_any_kind_of_number_serves(budget):
    result, expected = (us.policy(MODEL, BENEFIT, ["History", "Age"], budget=x) for x in (budget, 0.3))
    assert json.dumps(result.to_dict()) == json.dumps(expected.to_dict())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"report": True}, "path of a file"),
        ({"progress": True}, "a function"),
        ({"minimize": "no"}, "True or False"),
    ],
)
def test_the_message_says_what_was_wanted(options, message):
    with pytest.raises(us.OptionError, match=message):
        us.select(MODEL, BENEFIT, ["Age"], **options)


def test_false_switches_an_output_off():
    assert us.select(MODEL, BENEFIT, ["Age"], report=False, progress=False).status == "optimal"


def test_an_open_file_is_not_a_path():
    with open(EXAMPLES / "advertising.toml") as file, pytest.raises(us.OptionError, match="its name"):
        us.read(file)


@pytest.mark.parametrize(
    "payoffs", [{45, -15, -10, -60}, frozenset((1, 2, 3, 4)), dict.fromkeys((1, 2, 3, 4))]
)
def test_payoffs_with_no_order_are_refused(payoffs):
    with pytest.raises(us.ObjectiveError, match=r"no order|these keys"):
        us.benefit(("Ad", "yes"), outcome=("Buy", "yes"), payoffs=payoffs)


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_payoffs_by_name_go_by_name(kind):
    named = kind({"contrarian": -60, "never-taker": -10, "Always taker": -15, "responder": 45})
    assert us.benefit(("Ad", "yes"), outcome=("Buy", "yes"), payoffs=named) == BENEFIT
