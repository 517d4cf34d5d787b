"""The tutorials' commands run, and print what they show."""

import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from processes import python

ROOT = Path(__file__).parents[2]
NUMBER = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
TUTORIAL = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")


def starts(found, expected):
    return found.startswith(expected.removesuffix("…"))


def about(found, expected):
    """Learnt figures move a little with the versions of the learners."""
    words = [NUMBER.sub("#", line).split() for line in (found, expected)]
    numbers = [[float(x) for x in NUMBER.findall(line)] for line in (found, expected)]
    return words[0] == words[1] and numbers[0] == pytest.approx(numbers[1], rel=0.03)


def follow(page, cli, monkeypatch):
    """Run a page's console blocks, and give the commands that they use."""
    sessions = "".join(re.findall(r"```console\n(.*?)```", page, re.DOTALL))
    goal, commands = "", []
    for step in sessions.split("$ ")[1:]:
        line, *shown = step.splitlines()
        program, *arguments = shlex.split(line.replace('"${goal[@]}"', goal))
        printed = []
        if program == "unitselect":
            run = cli(*arguments)
            assert run.status == 0, run.err
            printed = (run.out + run.err).splitlines()
            commands.append(arguments[0])
        elif program == "python":
            monkeypatch.setattr(sys, "argv", arguments)
            runpy.run_path(str(ROOT / arguments[0]), run_name="__main__")
        elif program == "cd":
            monkeypatch.chdir(arguments[0])
        elif program == "head":
            printed = Path(arguments[-1]).read_text(encoding="utf-8").splitlines()
        else:
            goal = re.fullmatch(r"goal=\((.*)\)", line)[1]
        for expected in shown:
            matches = about if arguments[0] == "target" or "credible" in expected else starts
            assert any(matches(found, expected) for found in printed), (expected, printed)
    return set(commands)


@pytest.mark.slow
def test_the_tutorial_on_a_fitted_model(cli, shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(shared / "data" / "trials" / "hillstrom.csv", tmp_path)
    page = (ROOT / "docs" / "model-tutorial.md").read_text(encoding="utf-8")
    assert follow(page, cli, monkeypatch) == {"target", "fit", "policy", "judge"}


@pytest.mark.slow
def test_a_graph_comes_from_pyagrum_as_the_manual_shows(shared, tmp_path):
    pytest.importorskip("pyagrum")
    shutil.copy(shared / "data" / "trials" / "hillstrom.csv", tmp_path)
    page = (ROOT / "docs" / "fit.md").read_text(encoding="utf-8")
    code = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    run = python(code + "print(*model['visit'].parents)", cwd=tmp_path)
    assert {"segment", "womens"} <= set(run.stdout.split()), run.stderr


@pytest.mark.slow
def test_the_tutorial(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert follow(TUTORIAL, cli, monkeypatch) == {"target", "apply", "bounds", "fit", "policy", "score"}

    Path("in_python.py").write_text(
        re.search(r"```python\n(.*?)```", TUTORIAL, re.DOTALL)[1], encoding="utf-8"
    )
    names = runpy.run_path("in_python.py")
    assert names["offers"].action.tolist() == names["pd"].read_csv("offers.csv").action.tolist()
    assert names["scored"].value.tolist() == pytest.approx(names["pd"].read_csv("scored.csv").value.tolist())
    assert {"rule.html", "bounds.html", "policy.html", "gain.svg"} <= {path.name for path in Path().iterdir()}
