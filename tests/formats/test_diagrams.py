"""Influence diagrams in every format that has them."""

import xml.etree.ElementTree as ET

import numpy as np
import pytest
from diagrams import random_diagram, strategy_values
from model_files import SAMPLES

import unitselect as us

SUFFIXES = ["toml", "net", "xmlbif", "xdsl"]
# At the park under a clear sky, and on the porch under a grey one, with the food in either place.
PICNIC_VALUE = 0.56 * 7 + 0.03 * -8 + 0.14 * 6 + 0.27 * 4 + 1.5


def picnic():
    builder = us.ModelBuilder("picnic").root("Rain", {"no": 0.7, "yes": 0.3})
    builder.table("Sky", ["clear", "grey"], ["Rain"], [[0.8, 0.2], [0.1, 0.9]])
    builder.decision("Place", ["park", "porch", "home"], ["Sky"])
    builder.utility("Fun", [[10, 6, 2], [-5, 4, 3]], ["Rain", "Place"])
    return builder.utility("Fare", {"park": -3}, "Place").utility("Food", lambda: 1.5).build()


def contents(diagram):
    nodes = {node.name: (node.states, node.parents, node.table.tolist()) for node in diagram.variables}
    return nodes, diagram.decisions, diagram.utilities


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_each_format_gives_the_builders_diagram(suffix):
    diagram = us.read(SAMPLES / f"picnic.{suffix}")
    assert contents(diagram) == contents(picnic())
    assert us.decide(diagram).value == pytest.approx(PICNIC_VALUE)


def test_the_weights_of_utilities_are_stated():
    (sentence,) = us.decide(SAMPLES / "picnic.xdsl").assumptions
    assert "Fun by 0.5" in sentence and "Fare by -1.5" in sentence and "Food" not in sentence


def test_a_sum_finds_its_utility_however_an_accent_is_encoded(write):
    text = (SAMPLES / "picnic.xdsl").read_text()
    text = text.replace('id="Fun"', 'id="F\u00eate"').replace("<parents>Fun", "<parents>Fe\u0302te")
    assert us.decide(write(text, "picnic.xdsl")).value == pytest.approx(PICNIC_VALUE)


def test_version_3_opens_and_is_written_as_it_was(tmp_path):
    diagram = us.convert(SAMPLES / "version3.toml", tmp_path / "copy.toml")
    assert (tmp_path / "copy.toml").read_text() == (SAMPLES / "version3.toml").read_text()
    assert diagram["Place"].ordered and diagram.causes("Fare") == ("Place",)
    assert us.decide(diagram).value == pytest.approx(PICNIC_VALUE)


@pytest.mark.parametrize("suffix", ["net", "xmlbif"])
def test_other_formats_keep_an_equations_amounts_and_an_order(suffix, tmp_path):
    us.convert(SAMPLES / "version3.toml", tmp_path / f"copy.{suffix}")
    copy = us.read(tmp_path / f"copy.{suffix}")
    assert copy["Place"].ordered and us.decide(copy).value == pytest.approx(PICNIC_VALUE)


@pytest.mark.parametrize("suffix", ["toml", "net", "xmlbif", "xml.gz"])
@pytest.mark.parametrize("seed", range(20))
def test_a_diagram_is_saved_bit_for_bit(seed, suffix, tmp_path):
    diagram = random_diagram(seed)
    us.write(diagram, tmp_path / f"diagram.{suffix}")
    assert contents(us.read(tmp_path / f"diagram.{suffix}")) == contents(diagram)


@pytest.mark.filterwarnings("ignore:.*cannot hold every name")
@pytest.mark.parametrize("suffix", ["toml", "net", "xmlbif"])
def test_awkward_names_and_long_tables_are_kept(suffix, tmp_path):
    builder = us.ModelBuilder().root("utility", np.full(40, 1 / 40))
    builder.decision("Go on?", [f"<={number}" for number in range(30)], ["utility"])
    diagram = builder.utility("Net gain, €", np.arange(1200) / 7, ["utility", "Go on?"]).build()
    us.write(diagram, tmp_path / f"diagram.{suffix}")
    assert contents(us.read(tmp_path / f"diagram.{suffix}")) == contents(diagram)


def test_normalising_leaves_utilities_alone(tmp_path):
    assert contents(us.read(SAMPLES / "picnic.net", normalize=True)) == contents(picnic())


@pytest.mark.parametrize("suffix", ["bif", "uai"])
def test_a_format_without_decisions_is_refused(suffix, tmp_path):
    with pytest.raises(us.FormatError, match=r"Place is a decision node.*Use one of \.toml, \.net, \.xmlbif"):
        us.write(picnic(), tmp_path / f"picnic.{suffix}")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("seed", range(20))
def test_pyagrum_and_we_read_each_others_diagrams(seed, tmp_path):
    gum = pytest.importorskip("pyagrum")
    diagram = random_diagram(seed)
    best = pytest.approx(strategy_values(diagram).max(), rel=1e-4, abs=1e-4)
    us.write(diagram, tmp_path / "ours.bifxml")
    assert us.decide(gum.loadID(str(tmp_path / "ours.bifxml"))).value == best
    theirs = us.to_pyagrum(diagram)
    assert us.decide(theirs).value == best
    theirs.saveBIFXML(str(tmp_path / "theirs.bifxml"))
    assert us.decide(tmp_path / "theirs.bifxml").value == best


def test_pyagrum_solves_our_file_to_the_same_value(tmp_path):
    gum = pytest.importorskip("pyagrum")
    # pyAgrum cannot solve a diagram in which a utility has no parents.
    nodes = [node for node in picnic().variables if node.name != "Food"]
    us.write(
        us.InfluenceDiagram(nodes, decisions="Place", utilities=["Fun", "Fare"]), tmp_path / "picnic.bifxml"
    )
    inference = gum.ShaferShenoyLIMIDInference(gum.loadID(str(tmp_path / "picnic.bifxml")))
    inference.makeInference()
    assert inference.MEU()["mean"] == pytest.approx(PICNIC_VALUE - 1.5)


@pytest.mark.parametrize(
    ("suffix", "old", "new", "message"),
    [
        ("toml", '["Sky"]', '["Sky", "Fun"]', "line 12: Place has the utility Fun as a parent"),
        ("toml", '["Sky"]', '["Skye"]', "line 12: .*unknown variable 'Skye'"),
        (
            "toml",
            '["Rain"]\ntable = [',
            '["Place"]\ntable = [[1, 0], ',
            "line 7: .*cycle: Sky -> Place -> Sky",
        ),
        (
            "toml",
            'states = ["park", "porch", "home"]',
            "",
            "line 12: the decision Place must list its actions",
        ),
        ("toml", '["Sky"]', '["Sky"]\nprior = 0.5', "line 15: unexpected key 'prior'"),
        ("toml", ", [-5, 4, 3]", "", "line 18: Fun.table needs 6 amounts"),
        ("toml", "-5, 4, 3", '-5, "4", 3', "line 18: Fun.table must hold numbers"),
        ("toml", "default = 0", "", "line 20: Fare has no row for Place=porch"),
        ("toml", "park = -3", "park = nan", "line 22: the utility Fare for Place=park is nan"),
        ("toml", "table = 1.5", "", "line 25: the utility Food needs exactly one of table and equation"),
        ("toml", "table = 1.5", 'equation = "2 * Fun"', "line 26: Food has the utility Fun as a parent"),
        ("toml", "table = 1.5", 'equation = "Place"', "line 26: the equation of Food must give numbers"),
        ("toml", "utilities.Food", "utilities.Sky", "line 25: the variable Sky is declared twice"),
        ("net", "(Sky | Rain)", "(Sky | Fare)", "line 9: Sky has the utility Fare as a parent"),
        ("net", "(Place | Sky)", "(Place | Place)", "line 10: .*cycle: Place -> Place"),
        ("net", "discrete decision", "continuous decision", "line 4: Place is a continuous node"),
        ("net", "(-3 0 0)", "(-3 0)", "line 16: the table of Fare needs 3 entries"),
        ("net", "(-3 0 0)", "(-3 -inf 0)", "line 16: the utility Fare for Place=porch is -inf"),
        ("net", "potential (Food) { data = 1.5; }", "", "line 7: Food has no table"),
        ("xmlbif", "<GIVEN>Sky", "<GIVEN>Food", "line 11: Place has the utility Food as a parent"),
        ("xmlbif", "Sky</FOR><GIVEN>Rain", "Sky</FOR><GIVEN>Sky", "line 10: .*cycle: Sky -> Sky"),
        ("xdsl", "<parents>Sky", "<parents>Total", "line 7: Place has the utility Total as a parent"),
        ("xdsl", "<parents>Sky", "<parents>Food", "line 7: Place has the utility Food as a parent"),
        ("xdsl", "Fun Fare</parents>", "Fun Total</parents>", "line 11: .*cycle: Outing -> Total -> Outing"),
        ("xdsl", "Fun Fare</parents>", "Fun Sky</parents>", "line 11: Outing .* weights depend on Sky"),
        ("xdsl", "Fun Fare</parents>", "Fun Fair</parents>", "line 11: .*unknown variable 'Fair'"),
        ("xdsl", "0.25 -1", "0.25", "line 11: Outing needs 2 weights, but has 1"),
        (
            "xdsl",
            "<weights>0.25 -1</weights>",
            "<expression>Fun*Fare</expression>",
            "line 11: .* by an expression",
        ),
        ("xdsl", 'mau id="Total"', 'mau id="Fun"', "line 12: the variable Fun is declared twice"),
        ("xdsl", "</nodes>", '<equation id="Wind"/></nodes>', "line 13: Wind is a continuous equation node"),
    ],
)
def test_faults_name_the_line_and_the_cause(suffix, old, new, message, write):
    text = (SAMPLES / f"picnic.{suffix}").read_text()
    assert text.count(old) == 1
    with pytest.raises(us.FormatError, match=message):
        us.read(write(text.replace(old, new), f"picnic.{suffix}"))


def test_the_builder_and_the_class_refuse_the_same_faults():
    with pytest.raises(us.ModelError, match="X has the utility U as a parent"):
        us.ModelBuilder().utility("U", 1).equation("X", lambda U: U)
    with pytest.raises(us.ModelError, match="D has the utility U as a parent"):
        us.ModelBuilder().utility("U", 1).decision("D", (0, 1), ["U"]).build()
    with pytest.raises(us.ModelError, match="cycle: A -> B -> A"):
        us.ModelBuilder().decision("A", (0, 1), ["B"]).decision("B", (0, 1), ["A"]).build()
    with pytest.raises(us.ModelError, match="U failed for D=0"):
        us.ModelBuilder().decision("D", (0, 1)).utility("U", lambda D: "much")
    with pytest.raises(us.ModelError, match="unknown variable 'E'"):
        us.InfluenceDiagram([us.Variable("D", "ab", (), None)], decisions=["D", "E"])
    with pytest.raises(us.ModelError, match="has no utility"):
        us.decide(us.ModelBuilder().decision("D", (0, 1)).build())


@pytest.mark.parametrize(
    "ask",
    [
        lambda model: us.query(model, "P(Rain=no)"),
        lambda model: us.select(model, "P(Rain=no)", ["Sky"]),
        lambda model: us.policy(model, "P(Rain=no)", ["Sky"]),
        lambda model: us.plan(model, "P(Rain=no)", ["Sky"]),
        lambda model: us.objective_model(model, "P(Rain=no)", ["Sky"]),
        lambda model: us.bounds(
            model, us.benefit(("Sky", "grey"), outcome=("Rain", "no"), payoffs=(1, 0, 0, 0)), "Sky"
        ),
        lambda model: us.rmap(model, ["Sky"], "Rain=no"),
        lambda model: us.map(model, ["Sky"]),
        us.compile,
        us.to_pgmpy,
    ],
)
def test_what_needs_a_distribution_refuses_a_diagram(ask):
    for source in (picnic(), SAMPLES / "picnic.net"):
        with pytest.raises(
            us.ModelError, match=r"Place is a decision node.*only decide, inspect and convert"
        ):
            ask(source)


def test_inspect_lists_and_draws_each_kind():
    inspection = us.inspect(SAMPLES / "version3.toml")
    kinds = {variable.name: (variable.kind, variable.parents) for variable in inspection.variables}
    assert (kinds["Place"], kinds["Fare"], len(kinds)) == (("decision", ("Sky",)), ("utility", ("Place",)), 6)
    assert inspection.to_frame().loc["Fare", "equation"].startswith("-3")
    groups = ET.fromstring(inspection.to_svg()).iterfind(".//{*}g[{*}title]")
    shapes = {group[2].text: (group[1].tag.rpartition("}")[2], group[1].get("rx")) for group in groups}
    assert (shapes["Place"], shapes["Fun"]) == (("rect", "0"), ("path", None)) and shapes["Sky"][1] != "0"
    assert inspection.to_svg().count("stroke-dasharray") == 1
