"""A fitted model keeps its posterior, its latent marks and its means in every format."""

import re
from pathlib import Path

import numpy as np
import pytest

import unitselect as us
from unitselect.formats import tuning

SAMPLES = Path(__file__).with_name("samples")
TEXT = (SAMPLES / "version4.toml").read_text(encoding="utf-8")
EFFECT = "E(spend[t=1]) - E(spend[t=0])"

pytestmark = pytest.mark.filterwarnings("ignore:.*(substitute|other tools|replaced)")


@pytest.mark.parametrize("name", ["version4.toml", "version4.bif"])
def test_version_4(name):
    model = us.read(SAMPLES / name)
    assert model["u"].latent
    assert model["spend"].means == pytest.approx((4.81, 28.36), abs=0.005)
    assert us.query(model, EFFECT) == pytest.approx(2.26, abs=0.005)
    assert us.credible_interval(model, EFFECT) == pytest.approx((1.0, 3.8), abs=0.4)
    assert "a and copy" in us.inspect(model).to_dict()["assumptions"][-1]


@pytest.mark.parametrize("suffix", ["toml", "bif", "net", "xmlbif", "uai"])
def test_every_format_gives_the_same_interval(tmp_path, suffix):
    model = us.read(SAMPLES / "version4.toml")
    us.write(model, tmp_path / f"model.{suffix}")
    read_back = us.read(tmp_path / f"model.{suffix}")
    assert np.array_equal(read_back["spend"].row_means, model["spend"].row_means)
    for question in (EFFECT, "P(a=1 | b=1)"):
        assert us.credible_interval(read_back, question) == us.credible_interval(model, question)


def test_a_model_that_was_edited_loses_its_intervals(write):
    edited = re.sub(r"prior = \[.*\]", "prior = [0.5, 0.5]", TEXT, count=1)
    with pytest.warns(us.UnitSelectWarning, match="changed after it was fitted"):
        model = us.read(write(edited, "model.toml"))
    assert us.credible_interval(model, EFFECT) is None


@pytest.mark.parametrize(
    ("pattern", "replacement"),
    [
        (r"fingerprint = .*", ""),
        (r"smoothing = .*", "smoothing = -1"),
        (r"seed = .*", 'seed = "x"'),
        (r"dependences = .*", "dependences = [1]"),
        (r"tables\.t\.cells = .*", 'tables.t.cells = { shape = [2], values = "0 9" }'),
        (r"tables\.t\.counts = .*", 'tables.t.counts = { shape = [1, 2], values = "5 nan" }'),
        (r"tables\.t\.counts = .*", 'tables.t.counts = { shape = [2], values = "5 5" }'),
        (r"tables\.t\..*", ""),
        (r"regressions\.y\.terms = .*", 'regressions.y.terms = [["t"]]'),
    ],
)
def test_a_damaged_posterior_is_an_error_with_its_place(write, pattern, replacement):
    damaged, count = re.subn(pattern, replacement, TEXT)
    assert count
    with pytest.raises(us.FormatError, match=r"line \d+: the posterior is damaged"):
        us.read(write(damaged, "model.toml"))


def test_a_posterior_that_is_too_large_costs_the_intervals_and_not_the_model(tmp_path, monkeypatch):
    model = us.read(SAMPLES / "version4.toml")
    monkeypatch.setattr(tuning, "MAX_FILE_BYTES", len(TEXT) - 1000)
    with pytest.warns(us.UnitSelectWarning, match="posterior is left out"):
        us.write(model, tmp_path / "model.toml")
    assert us.query(tmp_path / "model.toml", EFFECT) == us.query(model, EFFECT)
