"""Whether the bounds on a model are sharp, against a search of all the extreme couplings of its tables."""

import itertools
import json

import numpy as np
import pytest
from processes import unitselect
from pytest import approx
from scipy.optimize import linprog

import unitselect as us
from unitselect._bounds import tuning

RESPONDERS = us.benefit(("X", 1), outcome=("Y", 1), payoffs=(1, 0, 0, 0))


def binary_model(parents, rates):
    """Build a model from each variable's probability of being 1."""
    tables = {name: np.stack([1 - np.array(rate), rate], axis=-1) for name, rate in rates.items()}
    return us.Model([us.Variable(name, ("0", "1"), tuple(parents[name]), tables[name]) for name in parents])


def mediated(seed):
    """X acts on Y through M, and perhaps directly. U and W are causes of X and Y, and M may be deterministic."""
    random = np.random.default_rng(seed)
    parents = {"U": "", "W": "U", "X": "W", "M": "X", "Y": "WMX" if seed % 2 else "WM"}
    rates = {name: random.uniform(0.05, 0.95, [2] * len(causes)) for name, causes in parents.items()}
    if seed % 3 == 0:
        rates["M"] = random.integers(0, 2, 2).astype(float)
    return binary_model(parents, rates), rates


def responder_range(rates, shares_of_w):
    """Bound PNS by a linear programme over Y's response functions, at both extreme couplings of M."""
    functions = np.array(list(itertools.product((0, 1), repeat=rates["Y"].size)))
    marginals = np.vstack([functions.T, np.ones(len(functions))])
    # Y may ignore X, in which case both worlds read the same responses.
    responses = functions.reshape(len(functions), 2, 2, -1)
    untreated, treated = rates["M"]
    values = []
    for both in (max(untreated + treated - 1, 0), min(untreated, treated)):
        m_pairs = [[1 - untreated - treated + both, treated - both], [untreated - both, both]]
        cost = np.einsum("w,ab,fwa,fwb->f", shares_of_w, m_pairs, 1 - responses[..., 0], responses[..., -1])
        for sign in (1, -1):
            values.append(sign * linprog(sign * cost, A_eq=marginals, b_eq=[*rates["Y"].ravel(), 1]).fun)
    return np.array([min(values), max(values)])


@pytest.mark.parametrize("seed", range(30))
def test_a_small_model_has_sharp_bounds(seed):
    model, rates = mediated(seed)
    payoffs = np.random.default_rng(seed).integers(-9, 10, 4)
    benefit = us.benefit(("X", 1), outcome=("Y", 1), payoffs=payoffs)
    y = rates["Y"].reshape(2, 2, -1)
    if_untreated = y[..., 0] @ [1 - rates["M"][0], rates["M"][0]]
    if_treated = y[..., -1] @ [1 - rates["M"][1], rates["M"][1]]
    for segment in us.bounds(model, benefit, "U" if seed % 4 < 2 else ()).segments:
        w = rates["W"] @ [1 - (u := float(segment.unit.get("U", rates["U"]))), u]
        shares = np.array([1 - w, w])
        pns = responder_range(rates, shares)
        a, b = shares @ if_treated, shares @ if_untreated
        values = payoffs @ np.array([pns, a - pns, 1 - b - pns, pns - a + b])
        assert (segment.lower, segment.upper) == approx(sorted(values), abs=1e-7)
        assert segment.sharp
        assert segment.pns == approx(pns, abs=1e-7)
        treated = shares * rates["X"]
        untreated = shares - treated
        assert segment.pn == approx(responder_range(rates, treated) / (treated @ if_treated), abs=1e-7)
        assert segment.ps == approx(
            responder_range(rates, untreated) / (untreated @ (1 - if_untreated)), abs=1e-7
        )


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("budget", ["MAX_MODEL_PROGRAMME_SIZE", "WORK_FOR_A_MODEL"])
def test_beyond_a_budget_the_bounds_hold_and_claim_no_more(seed, budget, monkeypatch):
    model, rates = mediated(seed)
    monkeypatch.setattr(tuning, budget, seed)
    result = us.bounds(model, RESPONDERS)
    (segment,) = result.segments
    w = rates["W"] @ [1 - rates["U"], rates["U"]]
    low, high = responder_range(rates, [1 - w, w])
    assert segment.lower - 1e-7 <= low <= high <= segment.upper + 1e-7
    assert not segment.sharp or (segment.lower, segment.upper) == approx((low, high), abs=1e-7)
    assert ("not proven sharp" in result._repr_html_()) != segment.sharp
    assert not result.stopped


def test_a_time_limit_leaves_the_closed_form():
    result = us.bounds(mediated(1)[0], RESPONDERS, time_limit=1e-9)
    assert result.stopped
    assert result.to_frame().sharp.tolist() == [False]


def test_only_the_solver_sees_some_contrarians():
    parents = {"X": "", "M": "X", "N": "X", "Y": "MN"}
    rates = {"X": 0.5, "M": [0.0, 0.5], "N": [0.0, 0.0], "Y": [[0.5, 0.5], [0.9, 0.9]]}
    (segment,) = us.bounds(binary_model(parents, rates), RESPONDERS, no_contrarians=True).segments
    assert (segment.value, segment.sharp) == (approx(0.2), True)
    # X now brings on N more often than M, and N without M harms. It still helps on average.
    rates |= {"N": [0.0, 0.5], "Y": [[0.5, 0.0], [1.0, 1.0]], "M": [0.0, 0.4]}
    with pytest.warns(us.UnitSelectWarning, match="has contrarians"):
        (segment,) = us.bounds(binary_model(parents, rates), RESPONDERS, no_contrarians=True).segments
    assert (segment.difference, segment.value) == approx((0.05, 0.2))


def test_the_command_solves_the_asia_network(tmp_path):
    """The network is that of Lauritzen and Spiegelhalter (1988), without the X-ray."""
    variables = {
        "asia": ((), 0.01),
        "smoke": ((), 0.5),
        "tub": (["asia"], [0.01, 0.05]),
        "lung": (["smoke"], [0.01, 0.1]),
        "bronc": (["smoke"], [0.3, 0.6]),
        "either": (["lung", "tub"], [[0.0, 1.0], [1.0, 1.0]]),
        "dysp": (["bronc", "either"], [[0.1, 0.7], [0.8, 0.9]]),
    }
    parents, rates = ({name: pair[part] for name, pair in variables.items()} for part in (0, 1))
    us.write(binary_model(parents, rates), tmp_path / "asia.bif")
    options = ("--treatment", "asia=1", "--outcome", "dysp=1", "--benefit", "1,0,0,0", "--json")
    done = unitselect("bounds", tmp_path / "asia.bif", *options, "--report", tmp_path / "page.html")
    (segment,) = json.loads(done.stdout)["segments"]
    assert (segment["lower"], segment["upper"]) == approx((0.0143, 0.0236), abs=1e-4)
    assert segment["sharp"] is True
    assert "Sharp" in (tmp_path / "page.html").read_text(encoding="utf-8")
