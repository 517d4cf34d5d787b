"""The TOML model: its keys, its errors, and the meaning of its noisy gates."""

import itertools
import math

import numpy as np
import oracle
import pytest
from model_files import EXAMPLES, SAMPLES, conditional, contents, garden

import unitselect as us
from unitselect._utils.errors import FormatError
from unitselect.formats import read, write

pytestmark = pytest.mark.filterwarnings("error")


def probability(model, events, given=(), coupling=None):
    """Compute the probability of counterfactual events with the oracle."""
    return oracle.unit_values(model, ([(1, events, given)], 0), [], coupling)[()][0]


def test_version_1():
    model = read(SAMPLES / "version1.toml")
    assert (model.name, model.coupling, model.assumptions[0]) == (
        "Every key",
        "monotone",
        "Nothing else causes both.",
    )
    assert (model["Age"].bins, model["Noise"].auxiliary, model["Ad"].coupling) == ((40,), True, "independent")
    assert conditional(model, "Seen")[..., 0] == pytest.approx(0.9 * np.outer([1, 0.2], [0.7, 1]))
    assert conditional(model, "Mood").tolist() == [[0, 1, 0], [0.5, 0, 0.5]]
    assert model["Buy"].parents == ("Seen", "Noise", "Age", "Mood")


@pytest.mark.parametrize(
    "path", [SAMPLES / "version1.toml", SAMPLES / "gates.xdsl", *sorted(EXAMPLES.glob("*.toml"))]
)
def test_formulas_are_written_back_as_formulas(tmp_path, path):
    model = read(path)
    write(model, tmp_path / "once.toml")
    again = read(tmp_path / "once.toml")
    write(again, tmp_path / "twice.toml")
    assert contents(again) == contents(model)
    assert again.formulas == model.formulas
    assert (tmp_path / "once.toml").read_text() == (tmp_path / "twice.toml").read_text()


def test_firing_squad():
    order = 0.6
    nerves = 0.1
    value = probability(
        read(EXAMPLES / "firing_squad.toml"), [("Dead", {"A": "0"}, {"0"})], [("Dead", {}, {"1"})]
    )
    assert value == pytest.approx(nerves * (1 - order) / (1 - (1 - nerves) * (1 - order)))


def test_a_gate_of_forty_causes_is_solved():
    model = read(EXAMPLES / "outage.toml")
    gate = model.formulas["Outage"].fields
    others = [1 - model[cause].table[1] * p for cause, p in gate["noisy_or"].items() if cause != "Disk1"]
    no_other_cause = (1 - gate["leak"]) * math.prod(others)
    disk = gate["noisy_or"]["Disk1"]
    value = us.query(model, "P(Outage[Disk1=0]=no | Outage=yes, Disk1=1)")
    assert value == pytest.approx(no_other_cause * disk / (1 - no_other_cause * (1 - disk)))


def test_one_number_is_the_probability_of_yes_wherever_it_is_listed(toml):
    model = toml('A = {states = ["Yes", "No"], prior = 0.55}', "B = {states = [false, true], prior = 1}")
    assert (model["A"].table.tolist(), model["B"].table.tolist()) == ([0.55, 0.45], [0, 1])
    assert toml("A = {states = [2, 1, 0], prior = 2}")["A"].table.tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "", "line 1: a TOML model must begin with the line: version = 1"),
        ("version = 1", "version = 99", "line 1: the file has version 99"),
        ('name = "garden"', 'coupling = "monotonic"', "line 2: unknown coupling 'monotonic'. Did you mean"),
        ('name = "garden"', "name = “garden”", "line 2: this is not valid TOML.*straight quotes"),
        ("prior = 0.3", "priors = 0.3", "line 6: unexpected key 'priors' in Rain. Did you mean 'prior'"),
        ("prior = 0.3", "", "line 4: Rain needs exactly one of prior, table"),
        ("prior = 0.3", "prior = 30", "line 6: Rain.prior must be a probability from 0 to 1"),
        ("prior = 0.3", "prior = 0.3\nbins = [2, 1]", "line 6: the bins of Rain must be 1 rising"),
        (
            '["no", "yes"]',
            '["hail", "sun"]',
            "line 6: Rain.prior must be a list with a probability for each state",
        ),
        ('["no", "yes"]', '[1, "1"]', "line 4: Rain lists the state '1' twice"),
        ("default = [0.7, 0.3]", "", "line 11: Wet has no row for Rain=no, Soil=clay"),
        ("table.no.loam", "table.no.lome", "line 16: Soil has no state 'lome'"),
        ("table.no.loam", "table.maybe", "line 16: Wet.table.maybe must go on to name a state of Soil"),
        ("[0.8, 0.2]", "[0.8]", "line 16: Wet.table.no.loam needs 2 entries"),
        ("[0.8, 0.2]", '["0.8", 0.2]', "line 16: Wet.table.no.loam must hold numbers"),
        ('["Rain", "Soil"]', '"Rain"', "line 13: Wet.parents must be a list"),
        pytest.param("[0.8, 0.2]", "[" * 5000, "nest deeper than the limit", id="deep list"),
        pytest.param("table.no.loam", "a." * 50_000 + "a", "line 16: values nest deeper", id="deep key"),
    ],
)
def test_faults(load, old, new, message):
    with pytest.raises(FormatError, match=message):
        load(garden("toml", (old, new)))


def test_noisy_max_is_the_maximum_of_independent_contributions(toml):
    rng = np.random.default_rng(0)
    links = rng.dirichlet([1, 1, 1], (3, 2))
    leak = rng.dirichlet([1, 1, 1])
    lines = [f"Y.noisy_max.X{n}.{s} = {links[n, s].tolist()}" for n in range(3) for s in range(2)]
    model = toml(
        *(f"X{n}.prior = 0.5" for n in range(3)), "Y.states = [0, 1, 2]", f"Y.leak = {leak.tolist()}", *lines
    )
    table = conditional(model, "Y")
    for key in itertools.product(range(2), repeat=3):
        at_most = leak.cumsum() * math.prod(links[n, s].cumsum() for n, s in enumerate(key))
        assert table[key].cumsum() == pytest.approx(at_most)


@pytest.mark.parametrize("idle", [0, 40])
def test_a_gates_counterfactuals_do_not_depend_on_its_width(toml, idle):
    lines = [line for n in range(idle) for line in (f"Z{n}.prior = 0", f"Y.noisy_or.Z{n} = 1")]
    model = toml(
        "A.prior = 1", "B.prior = 1", "Y.noisy_or.A = 0.8", *lines, "Y.noisy_or.B = 0.5", "Z.equation = 'Y'"
    )
    assert max(variable.table.size for variable in model.variables) <= 16
    assert probability(model, [("Y", {"A": "0"}, {"0"})], [("Y", {}, {"1"})]) == pytest.approx(
        0.8 * 0.5 / 0.9
    )
    assert probability(model, [("Y", {"A": "0"}, {"1"}), ("Y", {"B": "0"}, {"1"})]) == pytest.approx(
        0.8 * 0.5
    )
    assert probability(model, [("Z", {"Y": "0"}, {"0"})]) == pytest.approx(1)


def test_a_link_with_two_random_rows_takes_a_coupling(toml):
    lines = ["X.prior = [0.5, 0.25, 0.25]", "Y.noisy_or.X = {1 = 0.4, 2 = 0.7}"]
    both = [("Y", {"X": "1"}, {"1"}), ("Y", {"X": "2"}, {"1"})]
    assert [v.name for v in toml(*lines).variables if v.noisy] == ["Y__by_X"]
    assert probability(toml(*lines, "Y.coupling = 'monotone'"), both) == pytest.approx(0.4)
    assert probability(toml(*lines, "Y.coupling = 'independent'"), both) == pytest.approx(0.28)


def test_steps_keep_clear_of_declared_names(toml):
    model = toml("A.prior = 0.5", "Y = {noisy_or = {A = 0.5}, leak = 0.1}", "Y__leak.prior = 0.9")
    assert not model["Y__leak"].auxiliary
    assert conditional(model, "Y")[:, 1] == pytest.approx([0.1, 0.55])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Y.noisy_or.X = 0.5", "X is not a yes-or-no"),
        ("Y.noisy_or.Z = 0.5", "unknown variable 'Z'"),
        ("Y.noisy_or.Y = 0.5", "cycle"),
        ("Y = {states = [0, 1, 2], noisy_or = {}}", "use noisy_max"),
        ("Y = {states = [0, 1], noisy_max = {X = {2 = [0.5, 0.2]}}}", "the row of Y for X=2 sums to 0.7"),
        ("Y = {states = [0, 1], noisy_max = {}, leak = [0.5, 0.2]}", "the leak of Y sums to 0.7"),
        ("Y = {states = [0, 1], noisy_max = {}, order = [1]}", "each of its states once"),
    ],
)
def test_gate_faults(toml, line, message):
    with pytest.raises(FormatError, match=f"line 4: .*{message}"):
        toml("X.prior = [0.5, 0.25, 0.25]", line)
