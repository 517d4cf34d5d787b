"""`decide` as its page tells a user to run it, and its results in every medium."""

import html
import json
import pickle
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from processes import EXAMPLES, dask_cluster, interrupted, python, unitselect

import unitselect as us
from unitselect.report import plot_graph, plot_segments, write_report

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "decide.md").read_text(encoding="utf-8")
RENEWAL = EXAMPLES / "renewal.toml"
BAKERY = EXAMPLES / "bakery.toml"
STEPS = "".join(re.findall(r"```console\n(.*?)```", PAGE, re.DOTALL)).replace("\\\n", "").split("$ ")[1:]


@pytest.mark.slow
@pytest.mark.parametrize("step", STEPS, ids=range(len(STEPS)))
def test_the_tutorials_commands_print_what_it_shows(step):
    line, *shown = step.splitlines()
    run = unitselect(*shlex.split(line)[1:], cwd=ROOT)
    assert run.returncode == 0, run.stderr
    assert [printed.rstrip() for printed in run.stdout.splitlines()] == shown


@pytest.mark.slow
def test_the_tutorials_program_runs():
    program = re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1]
    run = python(f"{program}\nprint(solution.value, best.actions)", cwd=ROOT)
    assert run.stdout == "1.5 {'Yeast': 'fresh'}\n", run.stderr


def test_the_json_of_a_diagram(cli):
    result = cli("decide", RENEWAL, "--json").json
    assert (result["status"], result["recall"], result["value"]) == ("optimal", False, result["bound"])
    assert result["strategy"]["Call"][0] == {
        "when": {"Usage": "high"},
        "action": "no",
        "share": pytest.approx(0.61),
    }
    assert cli("decide", RENEWAL, "--json", "--recall").json["value"] > result["value"]


def test_the_json_of_levers(cli):
    options = shlex.split(
        "--levers Yeast,Flour --objective P(Rise=yes) --cost Yeast=3 --spend 2 --top 9 --json"
    )
    result = cli("decide", BAKERY, *options).json
    assert [(choice["actions"], choice["cost"]) for choice in result["choices"]] == [
        ({"Flour": "strong"}, 1),
        ({}, 0),
        ({"Flour": "weak"}, 1),
    ]
    assert (
        result["bound"]
        == result["choices"][0]["value"]
        == pytest.approx(us.query(BAKERY, "P(Rise[Flour=strong]=yes)"))
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([BAKERY], "give both --levers"),
        (
            [BAKERY, "--levers", "Yeest", "--objective", "P(Rise=yes)"],
            "in --levers: unknown variable 'Yeest'",
        ),
        ([RENEWAL, "--top", "2"], "--top is for the levers of a causal model"),
        ([RENEWAL, "--engine", "magic"], "unknown engine"),
    ],
)
def test_bad_input_has_status_2(cli, arguments, message):
    run = cli("decide", *arguments)
    assert run.status == 2 and message in run.err


def test_frames_and_files(tmp_path):
    solution = us.decide(RENEWAL)
    frame = solution.to_frame()
    assert list(frame) == ["decision", "Usage", "Mood", "action", "share"]
    assert frame.groupby("decision").share.sum().tolist() == pytest.approx([1, 1])
    solution.save(tmp_path / "rules.csv")
    assert pd.read_csv(tmp_path / "rules.csv").action.tolist() == frame.action.tolist()
    assert pickle.loads(pickle.dumps(solution)) == solution

    frame = us.decide(BAKERY, "P(Rise=yes)", "Yeast,Flour", max_actions=1, top=2).to_frame()
    assert list(frame) == ["Yeast", "Flour", "value", "cost"]
    assert frame[["Yeast", "Flour"]].fillna("").to_numpy().tolist() == [["fresh", ""], ["", "strong"]]


def test_pages_have_the_graph_and_the_answer_and_keep_names_as_text(tmp_path):
    name = "<script>x</script>"
    diagram = us.ModelBuilder().decision(name, ["<b>", "no"]).utility("U", [1, 0], [name]).build()
    model = us.ModelBuilder().root(name, {"<b>": 0.5, "no": 0.5}).build()
    for result in (us.decide(diagram), us.decide(model, f'P("{name}"="<b>")', [name])):
        write_report(result, tmp_path / "page.html")
        page = (tmp_path / "page.html").read_text(encoding="utf-8")
        assert 'id="graph"' in page and f"{name}=<b>" in html.unescape(page)
        for text in (page, result._repr_html_(), plot_graph(result).svg, plot_segments(result).svg):
            assert "<script" not in text and "<b>" not in text


def test_a_long_list_of_rules_is_shown_as_a_short_tree_with_its_exact_loss():
    generator = np.random.default_rng(0)
    builder = us.ModelBuilder().root("H", [0.2, 0.3, 0.5])
    names = [f"S{number}" for number in range(9)]
    for name in names:
        builder.table(name, (0, 1), ["H"], generator.dirichlet([4, 4], 3))
    signs = builder.build()
    solution = us.decide(builder.decision("D", range(3), names).utility("U", lambda H, D: H == D).build())
    rules, loss = solution._summarize("D")
    events = [
        ", ".join([f"H={rule.action}", *(f"{name}={state}" for name, state in rule.when.items())])
        for rule in rules
    ]
    assert sum(us.query(signs, f"P({event})") for event in events) == pytest.approx(solution.value - loss)
    assert len(rules) <= 8 and loss > 0
    for text in (solution._repr_html_(), solution.report()):
        assert f"D has {len(solution.strategy['D'])} rules" in text
    assert "The strategy, simplified" in solution.report()


def team(count, sees):
    """Decisions that each see signs of their own, and earn by agreeing with each other and with the signs' cause."""
    generator = np.random.default_rng(0)
    builder = us.ModelBuilder().root("H", [0.25] * 4)
    for member in range(count):
        names = [f"S{member}_{number}" for number in range(sees)]
        for name in names:
            builder.table(name, (0, 1), ["H"], generator.dirichlet([2, 2], 4))
        builder.decision(f"D{member}", range(3), names)
    decisions = [f"D{member}" for member in range(count)]
    return builder.utility("U", generator.normal(size=[4] + [3] * count), ["H", *decisions]).build()


@pytest.mark.slow
@pytest.mark.parametrize("limit", ["time", "interrupt"])
def test_a_stopped_command_prints_a_strategy_and_a_bound(limit, tmp_path):
    us.write(team(4, 5), tmp_path / "team.toml")
    arguments = ["decide", tmp_path / "team.toml", "--json", "--report", tmp_path / "page.html"]
    run = (
        unitselect(*arguments, "--time-limit", 1)
        if limit == "time"
        else interrupted(*arguments, once="searching")
    )
    result = json.loads(run.stdout)
    assert (run.returncode, result["status"], result["stats"]["stopped_by"]) == (3, "stopped", limit)
    assert len(result["strategy"]) == 4 and result["value"] < result["bound"]
    assert "with no proof" in (tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_cluster_gives_the_same_answers(tmp_path):
    pytest.importorskip("distributed")
    with dask_cluster(tmp_path) as (address, _):
        assert us.decide(RENEWAL, scheduler=address).value == pytest.approx(us.decide(RENEWAL).value)
        question = (BAKERY, "P(Rise=yes)", "Yeast,Flour,Proof")
        shared = us.decide(*question, max_actions=2, scheduler=address)
        assert shared.best.actions == us.decide(*question, max_actions=2).best.actions
