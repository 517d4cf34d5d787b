import itertools
from xml.etree import ElementTree

import pandas as pd
import pytest
from model_files import EXAMPLES, SAMPLES, WET

import unitselect as us
from unitselect._results.drawing.graph_svg import graph_svg
from unitselect._results.drawing.layers import layered_layout
from unitselect._utils.errors import OptionError
from unitselect.formats import inspect, read, write
from unitselect.model import ModelBuilder


def labels(svg):
    return [node.text for node in ElementTree.fromstring(svg).iterfind(".//{*}g/{*}g/{*}text")]


def test_inspect_prints_a_table(cli):
    done = cli("inspect", SAMPLES / "garden.bif")
    assert done.status == 0
    assert "garden: 3 variables, 2 edges" in done.out
    assert "Wet noisy dry, damp Rain, Soil" in " ".join(done.out.split())
    assert "--coupling" in done.out


def test_inspect_folds_steps_away(cli):
    facts = cli("inspect", EXAMPLES / "outage.toml", "--json").json
    outage = facts["variables"][40]
    assert (len(facts["variables"]), facts["noisy"]) == (42, [])
    assert (outage["name"], outage["kind"], len(outage["parents"])) == ("Outage", "noisy-OR", 40)


def test_inspect_draws_part_of_a_model(cli, tmp_path):
    done = cli(
        "inspect", EXAMPLES / "firing_squad.toml", "--only", "B", "--graph", tmp_path / "g.svg", "--json"
    )
    assert [row["name"] for row in done.json["variables"]] == ["Order", "Captain", "B"]
    assert labels((tmp_path / "g.svg").read_text()) == ["Order", "Captain", "B"]
    assert cli("inspect", EXAMPLES / "firing_squad.toml", "--graph", tmp_path / "g.png").status == 2


def test_inspect_sees_the_noise_in_steps_without_their_formula(cli, toml, tmp_path):
    causes = ["A.prior = [0.5, 0.25, 0.25]", "X.noisy_or.A = {1 = 0.4}", "Y.noisy_or.A = {1 = 0.4, 2 = 0.7}"]
    write(toml(*causes), tmp_path / "m.bif")
    facts = cli("inspect", tmp_path / "m.bif", "--json").json
    assert ([row["kind"] for row in facts["variables"]], facts["noisy"]) == (
        ["root", "auxiliary noise", "noisy"],
        ["Y"],
    )


def test_inspect_lists_a_markov_network(cli, tmp_path):
    (tmp_path / "m.uai").write_text("MARKOV 2 2 3 1 2 0 1 6 1 2 3 4 5 6")
    assert cli("inspect", tmp_path / "m.uai", "--json").json["variables"][1]["states"] == ["0", "1", "2"]
    assert "only map" in cli("inspect", tmp_path / "m.uai").out
    assert cli("inspect", tmp_path / "m.uai", "--graph", tmp_path / "g.svg").status == 2


def test_convert(cli, tmp_path):
    assert cli("convert", SAMPLES / "garden.xdsl", tmp_path / "m.toml").status == 0
    assert read(tmp_path / "m.toml")["Wet"].table.tolist() == WET
    refused = cli("convert", SAMPLES / "causal.uai", tmp_path / "m.net")
    assert (refused.status, "--row-order" in refused.err, (tmp_path / "m.net").exists()) == (2, True, False)
    done = cli("convert", SAMPLES / "causal.uai", tmp_path / "m.net", "--row-order", "first-fastest")
    assert "first parent changing fastest" in done.err


def test_an_inspection_is_saved_and_reported_as_other_results_are(tmp_path):
    inspection = inspect(read(SAMPLES / "garden.net"))
    inspection.save(tmp_path / "variables.csv")
    saved = pd.read_csv(tmp_path / "variables.csv", index_col="name")
    assert list(saved.index) == inspection.to_frame("polars")["name"].to_list() == list(inspection.model)
    assert saved.loc["Soil", "states"] == "sand, loam, clay"
    assert "1 noisy table without a coupling" in inspection.report()
    assert "sand, loam, clay" in inspection.report()


def test_inspection_in_python():
    inspection = inspect(read(SAMPLES / "garden.net"))
    assert inspection.noisy == ("Wet",)
    assert inspection.to_frame().loc["Soil", "states"] == ("sand", "loam", "clay")
    with pytest.raises(OptionError, match="only to a file"):
        inspect(inspection.model, encoding="cp1252")


def test_names_stay_text_in_a_page():
    name = '<script>"&\x01'
    model = ModelBuilder(name).root(name, {name: 0.5, "b": 0.5}).build()
    assert labels(graph_svg(model, highlight={name: "unit"})) == ['<script>"&\ufffd']
    for page in (model._repr_html_(), inspect(model)._repr_html_()):
        assert "&lt;script&gt;" in page
        assert "<script" not in page


def test_roles_are_checked():
    with pytest.raises(OptionError, match="unit, treatment, outcome"):
        graph_svg(read(SAMPLES / "garden.bif"), highlight={"Rain": "cause"})


def test_layout_keeps_nodes_apart_and_causes_above():
    parents = {f"V{n}": [f"V{m}" for m in range(n) if (7 * n + 3 * m) % 11 == 0] for n in range(40)}
    layout = layered_layout(parents, dict.fromkeys(parents, 50))
    for (tail, head), path in layout.edges.items():
        assert [point.layer for point in path] == list(
            range(layout.nodes[tail].layer, layout.nodes[head].layer + 1)
        )
        assert len(path) > 1
    for one, other in itertools.combinations(layout.nodes.values(), 2):
        assert one.layer != other.layer or abs(one.x - other.x) >= 50


def test_latent_variables_are_marked():
    model = (
        us.ModelBuilder()
        .root("A", 0.5, latent=True)
        .root("B", [0.5, 0.5], latent=True)
        .root("C", {"only": 1}, latent=True)
        .table("D", (0, 1), ["A"], [[1, 0], [0, 1]], latent=True)
        .equation("E", lambda B, D: B and D, latent=True)
        .equation("Y", lambda E: E)
        .build()
    )
    inspection = us.inspect(model)
    assert [variable["latent"] for variable in inspection.to_dict()["variables"]] == [True] * 5 + [False]
    for text in (str(inspection._view().tables), inspection._repr_html_(), inspection.to_svg()):
        assert "E (latent)" in text and "Y (latent)" not in text
    # The legend has the sixth outline.
    assert inspection.to_svg().count("stroke-dasharray") == 6
