"""What is peculiar to each of the other tools' formats."""

import numpy as np
import pytest
from model_files import SAMPLES, WET, conditional, garden

from unitselect._utils.errors import FormatError, UnitSelectWarning
from unitselect.formats import read, read_evidence, read_network, read_query
from unitselect.model import MarkovNetwork

pytestmark = pytest.mark.filterwarnings("error")
BIF_HEAD = garden("bif").partition("probability ( Wet")[0]


@pytest.mark.parametrize(
    "block",
    [
        'probability ( "Wet" "Rain" "Soil" ) { table .9 .8 .7 .4 .25 0 .1 .2 .3 .6 .75 1 ; }',
        "probability (Wet|Rain,Soil) {(yes,clay) 0 1; (no,sand) .9 .1; default .8 .2; (no,clay) .7 .3;"
        '(yes sand) .4 .6; ("yes", "loam") .25 .75;}',
        "probability /* a */ ( Wet | Rain, // b; }\n Soil ) { property see http://x.invalid/{y};\n"
        "table .9 .8 /* 1, 2; */ .7 .4 .25 .5 .1 .2 .3 .6 .75 .5; (yes, /* ) */ clay) 0, 1; }",
    ],
)
def test_bif_tables(load, block):
    assert load(BIF_HEAD + block)["Wet"].table.tolist() == WET
    assert load(block + BIF_HEAD)["Wet"].table.tolist() == WET


@pytest.mark.parametrize(
    ("written", "state"),
    [(s, s) for s in ("fine sand", ">=7.5", "Asy/Patch", "(0,5]", "[0_5)", "l'eau", '5"', "table", "砂")]
    + [('"a, (b); {c} // d"', "a, (b); {c} // d"), (r'"say \"hi\""', 'say "hi"')],
)
def test_bif_states(load, written, state):
    model = load(garden("bif", ("sand", written)))
    assert model["Soil"].states == (state, "loam", "clay")
    assert model["Wet"].table.tolist() == WET


@pytest.mark.parametrize("written", ["Soil type", '"Soil | type, (rough)"'])
def test_bif_variable_names(load, written):
    assert load(garden("bif", ("Soil", written)))["Wet"].parents == ("Rain", written.strip('"'))


@pytest.mark.parametrize("suffix", ["bif", "dsc"])
def test_number_like_states_are_not_positions(load, suffix):
    model = load(garden(suffix, ("sand", "2"), ("loam", "0"), ("clay", "1")))
    assert (model["Soil"].states, model["Wet"].table.tolist()) == (("2", "0", "1"), WET)


@pytest.mark.parametrize(
    ("suffix", "old", "new", "message"),
    [
        ("bif", "  (no, clay) 0.7, 0.3;\n", "", "line 18: Wet has no row for Rain=no, Soil=clay"),
        ("bif", "(no, clay)", "(no, loam)", "line 21: Wet has two rows for Rain=no, Soil=loam"),
        ("bif", "(no, clay)", "(no, cley)", "line 21: Soil has no state 'cley'. Did you mean 'clay'"),
        ("bif", "(no, clay)", "(no)", "line 21: .*each of its 2 parents, but names 1"),
        ("bif", "0.8, 0.2;", "0.8, 0.2", "line 20: expected ';'"),
        (
            "bif",
            "0.8, 0.2;",
            "0,8, 0,2;",
            "line 20: .*needs 2 entries, but has 4. Write decimals with a point",
        ),
        ("bif", "0.2, 0.5, 0.3", "0.5, 0.5", "line 16: the table of Soil needs 3 entries"),
        ("bif", "[ 3 ]", "[ 99999999999 ]", "line 7: Soil declares 99999999999 states, but lists 3"),
        ("bif", "Rain, Soil )", "Rain, Soyl )", "line 18: .*unknown variable 'Soyl'. Did you mean 'Soil'"),
        ("bif", "variable Soil", "variable Rain", "line 6: the variable Rain is declared twice"),
        ("bif", "( Soil )", "( Rain )", "line 15: Rain has two tables"),
        ("bif", "( Rain ) {\n  table", "( Rain | Wet ) {\n default", "line 12: .*cycle: Rain -> Wet -> Rain"),
        ("bif", "discrete [ 3 ]", "continuous", "line 7: Soil is a continuous node"),
        ("dsc", "(0, 2)", "(0, 3)", "line 24: .*position from 0 to 2 for Soil"),
        ("dsc", "(0, 0) :", "function: max; (0, 0) :", "line 20: Wet is given by an MSBN function"),
        ("net", "discrete node Soil", "continuous node Soil", "line 8: Soil is a continuous node"),
        ("net", "discrete node Soil", "function Soil", "line 8: Soil is a function node"),
        ("net", "data = ( 0.2 0.5 0.3 );", "", "line 11: Soil has no table"),
        ("net", "data = ( 0.2 0.5 0.3 )", "model_data = (Rain)", "line 11: Soil has an expression"),
        ("net", '"sand" "loam"', '"sand" loam', "line 8: the states of Soil have a stray"),
        ("xmlbif", '"nature"><NAME>Soil', '"continuous"><NAME>Soil', "line 6: Soil is a continuous node"),
        ("xmlbif", "</TABLE>\n", "", "line 18: this is not well-formed XML"),
        ("xdsl", "</nodes>", '<decision id="Dig"/></nodes>', "line 11: Dig has no states"),
        ("xdsl", "</nodes>", '<equation id="pH"/></nodes>', "line 11: pH is a continuous equation node"),
        ("uai", "3 0 1 2", "3 0 1 7", "line 6: .*from 0 to 2, not 7"),
        ("uai", "\n12\n", "\n10\n", "line 10: the table of variable 2 needs 12 entries, but declares 10"),
        ("uai", "2 3 2", "2 3000000000 2", "line 3: .*far more than the file has entries for"),
        ("uai", "3 0.2 0.5 0.3", "3 0.2 0.5 0.3 0.1", "line 13: 1 numbers are left over"),
        ("uai", '"version":1', '"version":99', "line 14: this unitselect comment has a 'version'"),
    ],
)
def test_faults_name_the_line_and_the_cause(load, suffix, old, new, message):
    with pytest.raises(FormatError, match=f"model, {message}"):
        load(garden(suffix, (old, new)))


@pytest.mark.parametrize(
    ("attributes", "states"),
    [
        ('subtype = number; states = ("" "" ""); state_values = (5 1 2.5);', ("5", "1", "2.5")),
        (
            'subtype = interval; states = ("" "" ""); state_values = (0 1 2 inf);',
            ("0 - 1", "1 - 2", "2 - inf"),
        ),
        ("states = ([0;1[ [1;2[ [2;3] );", ("[0;1[", "[1;2[", "[2;3]")),
        ('states = ("(0, 5]" "50%" "a;b");', ("(0, 5]", "50%", "a;b")),
        ('states = ("a""b" /* c */ "d");', ("a", "b", "d")),
    ],
)
def test_net_states(load, attributes, states):
    assert load(garden("net", ('states = ("sand" "loam" "clay");', attributes)))["Soil"].states == states


def test_net_class(load):
    model = load(
        "class plot { inputs = (); node_size = (8 4);\n" + garden("net").partition('lines";\n}')[2] + "}"
    )
    assert (model.name, model["Wet"].table.tolist()) == ("plot", WET)


def test_net_from_old_agrum_follows_its_comments(load):
    text = garden(
        "net", ("made up", "aGrUM"), ("no sand", "Rain=no Soil=sand"), ("no loam", "Rain=yes Soil=sand")
    )
    with pytest.warns(UnitSelectWarning, match="first parent changing fastest"):
        assert load(text)["Wet"].table[1, 0].tolist() == [0.8, 0.2]
    assert load(text, row_order="last-fastest")["Wet"].table.tolist() == WET


def test_old_xmlbif_has_the_child_slowest(load):
    text = garden(
        "xmlbif", ("<?xml version", "<?XML VERSION"), ("OUTCOME", "VALUE"), ("DEFINITION", "PROBABILITY")
    )
    head = text.partition("<TABLE>\n")[0]
    tail = "<!- old -></PROBABILITY></NETWORK></BIF>"
    assert (
        load(f"{head}<TABLE>.9 .8 .7 .4 .25 0 .1 .2 .3 .6 .75 1</TABLE>{tail}")["Wet"].table.tolist() == WET
    )
    rows = "<DEFAULT><TABLE>1 0</TABLE></DEFAULT><ENTRY><VALUE>yes</VALUE><VALUE>sand</VALUE><TABLE>0 1</TABLE></ENTRY>"
    assert load(head + rows + tail)["Wet"].table[..., 1].tolist() == [[0, 0, 0], [1, 0, 0]]


def test_weka_quotes_are_dropped(load):
    text = garden("xmlbif", ("dry", "&apos;(-inf-5]&apos;"), ("damp", r"&apos;\&apos;(5-inf)\&apos;&apos;"))
    assert load(text)["Wet"].states == ("(-inf-5]", "(5-inf)")


@pytest.mark.parametrize("suffix", ["xmlbif", "xdsl"])
def test_xml_entities_and_depth_are_refused(load, tmp_path, suffix):
    (tmp_path / "outside").write_text('<!ENTITY word "private">')
    uri = (tmp_path / "outside").as_uri()
    for doctype in (
        '[<!ENTITY a "aa"><!ENTITY word "&a;&a;">]',
        f'[<!ENTITY word SYSTEM "{uri}">]',
        f'SYSTEM "{uri}"',
    ):
        with pytest.raises(FormatError, match=r"XML entity '(a|word)' is refused|undefined entity"):
            load(garden(suffix, ("?>", f"?><!DOCTYPE x {doctype}>"), ("dry", "&word;")))
    assert len(load(garden(suffix, ("?>", f'?><!DOCTYPE x SYSTEM "{uri}">')))) == 3
    with pytest.raises(FormatError, match="nest deeper than the limit of 100"):
        load(garden(suffix, ("0.25", "<a>" * 100_000)))


def test_xdsl_noisy_max_and_deterministic_nodes():
    model = read(SAMPLES / "gates.xdsl")
    fever = conditional(model, "Fever")
    assert model.causes("Fever") == ("Flu", "Sun")
    assert fever[0, 0] == pytest.approx([0.01, 0.04, 0.95])
    none = 0.1 * 0.5 * 0.95
    not_high = 0.4 * 0.8 * 0.99
    assert fever[1, 1] == pytest.approx([1 - not_high, not_high - none, none])
    assert fever[2, 0, 2] == pytest.approx(0.4 * 0.95)
    assert model["Home"].table.argmax(axis=-1).tolist() == [[1, 1, 0], [1, 0, 0]]
    assert "noisy gate Fever" in model.assumptions[0]


def test_causal_uai_needs_its_row_order(load):
    with pytest.raises(FormatError, match=r"line 7: .*row_order="):
        read(SAMPLES / "causal.uai")
    for order, states in (("last", [[0, 0, 1], [1, 1, 1]]), ("first", [[0, 1, 1], [0, 1, 1]])):
        model = read(SAMPLES / "causal.uai", row_order=f"{order}-fastest")
        assert model["2"].table.argmax(axis=-1).tolist() == states
        assert f"{order} parent changing fastest" in model.assumptions[0]
    assert load("CAUSAL 2 3 2 2 1 0 2 0 1 3 .5 .25 .25 3 1 0 1")["1"].table[:, 1].tolist() == [1, 0, 1]
    with pytest.raises(FormatError, match="needs states from 0 to 1, but has 2"):
        load("CAUSAL 2 3 2 2 1 0 2 0 1 3 .5 .25 .25 3 1 0 2")


def test_markov_and_its_side_files(tmp_path):
    path = tmp_path / "m.uai"
    side = tmp_path / "side"
    path.write_text("MARKOV 3 2 3 2 2 2 1 0 0 6 1 2 3 4 5 6 1 7")
    network = read_network(path)
    assert [(scope, table.tolist()) for scope, table in network.factors] == [
        (("1", "0"), [[1, 2], [3, 4], [5, 6]]),
        ((), 7),
    ]
    with pytest.raises(FormatError, match="only map"):
        read(path)
    for text in ("2 1 2 0 1", "1\n2 1 2 0 1\n"):
        side.write_text(text)
        assert read_evidence(side, network) == {"1": "2", "0": "1"}
    assert read_evidence(side, read(SAMPLES / "garden.bif")) == {"Soil": "clay", "Rain": "yes"}
    for text, cause in (
        ("1 0 2", "from 0 to 1, not 2"),
        ("2 0 0 0 1", "two states"),
        ("2 0 0", "ends before"),
    ):
        side.write_text(text)
        with pytest.raises(FormatError, match=cause):
            read_evidence(side, network)
    side.write_text("2 2 0")
    assert read_query(side, network) == ["2", "0"]


def test_folded_evidence_serves_map_alone(tmp_path):
    path = tmp_path / "m.uai"
    path.write_text(garden("uai", ("0.25 0.75", "0.25 0")))
    with pytest.raises(FormatError, match=r"sums to 0\.25.*only map"):
        read(path)
    with pytest.warns(UnitSelectWarning, match="product of its tables"):
        network = read_network(path)
    assert isinstance(network, MarkovNetwork)
    np.testing.assert_array_equal(network.factors[2][1][1, 1], [0.25, 0])
    for mistyped_row, total in (("0.5 0.75", "1.25"), ("0.25 0.5", "0.75")):
        path.write_text(garden("uai", ("0.25 0.75", mistyped_row)))
        with pytest.raises(FormatError, match=f"sums to {total}, not 1. If .* begin the file with MARKOV$"):
            read_network(path)
