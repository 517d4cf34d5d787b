"""A program written against a release keeps working: its names, signatures, flags and JSON fields stay.

Each `release-*.json` beside this file records one release. To record a new one, run this file with its name.
"""

import dataclasses
import inspect
import io
import json
import sys
import tempfile
from contextlib import chdir, redirect_stdout, suppress
from importlib import import_module
from pathlib import Path

import pytest
import typer

from unitselect.cli.app import build_app, main

HERE = Path(__file__).parent
MODULES = ["", ".api", ".circuit.toolkit", ".data", ".data.tables", ".formats", ".model", ".objective"]
MODULES += [".paper", ".report"]
MODEL = str(HERE.parents[1] / "examples" / "advertising.toml")
PATHS = {"MODEL": MODEL, "DIAGRAM": str(HERE.parents[1] / "examples" / "renewal.toml")}
GOAL = "--treatment Ad=yes --outcome Buy=yes --benefit 45,-15,-10,-60"
TRIAL = "Age,Ad,Buy\n" + "young,yes,yes\nyoung,no,no\nolder,yes,no\nolder,no,yes\n" * 30
SCORES = "Age,Ad,Buy,Today,First,Second\n" + "".join(
    f"{row},{'yes' if i % 3 else 'no'},{i % 7 - 3},{i % 11 - 5}\n" for i, row in enumerate(TRIAL.split()[1:])
)
COMMANDS = [
    f"select MODEL --units History,Age {GOAL} --engine circuit",
    f"select MODEL --units History,Age {GOAL} --engine search",
    "query MODEL P(Buy=yes)",
    "map MODEL --vars Age",
    "rmap MODEL --units Age --target Buy=yes",
    f"policy MODEL --units History,Age {GOAL}",
    f"score MODEL trial.csv --units Age {GOAL} -o scored.csv",
    f"bounds trial.csv --units Age {GOAL}",
    f"bounds MODEL --units Age {GOAL}",
    "fit trial.csv --graph Age->Buy,Ad->Buy -o fitted.toml",
    "inspect MODEL",
    "simulate MODEL --rows 10 --do Ad=yes -o simulated.csv",
    "convert MODEL model.bif",
    f"plan MODEL --units Age {GOAL}",
    "compile MODEL --units Age -o model.usc",
    *(f"evaluate model.usc {query}" for query in ("", "--marginals", "--mpe", "--check", "--target Buy=yes")),
    f"reduce MODEL --units Age {GOAL} -o reduced.bif",
    "generate 10 -o random.bif",
    f"select MODEL --units History,Age {GOAL} --max-conditions 1",
    f"policy MODEL --units History,Age {GOAL} --depth 2",
    f"bounds trial.csv --units Age {GOAL} --graph Age->Buy,Ad->Buy,Ad<->Buy",
    "target trial.csv --treatment Ad=yes --outcome Buy=yes --worth 10 --cost 1 -o policy.json",
    "apply policy.json trial.csv -o applied.csv",
    f"judge MODEL {GOAL} --policy policy.json",
    f"judge scores.csv {GOAL} --policy policy.json --against Today",
    f"judge scores.csv {GOAL} --score First,Second",
    "decide DIAGRAM",
    "decide MODEL --levers Ad --objective P(Buy=yes)",
]


def parameters(function):
    """A line for each parameter, with its position if it has one, and its default."""
    with suppress(ValueError):
        for position, part in enumerate(inspect.signature(function).parameters.values()):
            yield f"({part.name})"
            if part.kind is not part.KEYWORD_ONLY:
                yield f"({part.name} at {position})"
            if part.default is None or isinstance(part.default, str | int | float | tuple):
                yield f"({part.name}={part.default!r})"


def required(function):
    with suppress(ValueError):
        found = inspect.signature(function).parameters.values()
        return [
            x.name for x in found if x.default is x.empty and x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD)
        ]
    return []


def python_surface():
    import unitselect as us

    model = us.read(MODEL)
    goal = us.benefit(("Ad", "yes"), outcome=("Buy", "yes"), payoffs=(45, -15, -10, -60))
    segment = us.bounds(model, goal, ["Age"]).segments[0]
    returned = (us.policy(model, goal, ["History", "Age"]).rules[0], segment, segment.treated)
    things = {f"returned {type(x).__name__}": type(x) for x in returned}
    for suffix in MODULES:
        module = import_module(f"unitselect{suffix}")
        things |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    for name, thing in list(things.items()):
        if inspect.isclass(thing) and thing.__module__.startswith("unitselect"):
            fields = [x.name for x in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
            members = [x for x in (*dir(thing), *fields) if not x.startswith("_") and x not in dir(Exception)]
            things |= {f"{name}.{member}": getattr(thing, member, None) for member in members}
    ours = {k: v for k, v in things.items() if callable(v) and "unitselect" in getattr(v, "__module__", "")}
    has = {name: sorted(parameters(thing)) if name in ours else [] for name, thing in things.items()}
    return has, {name: required(thing) for name, thing in ours.items()}


def command_surface():
    has, needs = {}, {}
    for name, command in typer.main.get_command(build_app()).commands.items():
        options = [x for x in command.params if x.param_type_name == "option"]
        has[f"command {name}"] = sorted(flag for option in options for flag in option.opts)
        has[f"command {name}"] += [f"argument {n}" for n in range(len(command.params) - len(options))]
        needs[f"command {name}"] = [option.opts[0] for option in options if option.required]
    return has, needs


def fields(document, path=""):
    yield path
    if isinstance(document, dict):
        for key, value in document.items():
            yield from fields(value, f"{path}.{key}")
    elif isinstance(document, list):
        for item in document:
            yield from fields(item, f"{path}[]")


def json_surface():
    has = {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("trial.csv").write_text(TRIAL)
        Path("scores.csv").write_text(SCORES)
        for line in COMMANDS:
            with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "utf-8")) as out, suppress(SystemExit):
                main([PATHS.get(word, word) for word in line.split()] + ["--json"])
            out.seek(0)
            has[f"json {line}"] = sorted(set(fields(json.load(out))))
    return has, {}


def surface():
    parts = [python_surface(), command_surface(), json_surface()]
    return {
        kind: {k: v for part in parts for k, v in part[i].items()} for i, kind in enumerate(("has", "needs"))
    }


@pytest.fixture(scope="module")
def today():
    return surface()


@pytest.mark.parametrize("record", sorted(HERE.glob("release-*.json")), ids=lambda path: path.stem)
def test_nothing_released_is_gone_or_newly_required(record, today):
    released = json.loads(record.read_text())
    assert released["has"].keys() - today["has"].keys() == set()
    gone = {name: set(parts) - set(today["has"][name]) for name, parts in released["has"].items()}
    assert {name: parts for name, parts in gone.items() if parts} == {}
    added = {
        name: set(today["needs"].get(name, ())) - set(parts) for name, parts in released["needs"].items()
    }
    assert {name: parts for name, parts in added.items() if parts} == {}


if __name__ == "__main__":
    sections = (
        f'"{kind}": {{\n'
        + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(rows.items()))
        + "\n}"
        for kind, rows in surface().items()
    )
    (HERE / f"release-{sys.argv[1]}.json").write_text("{" + ",\n".join(sections) + "}\n")
