"""Messages name options that exist: flags in the command, and keywords in Python.

The `cli` fixture also checks the flags in every message that any test draws from a command.
"""

import ast
import inspect
import os
from pathlib import Path

import pytest
from flags import mentions, options
from processes import unitselect

import unitselect as us
from unitselect.option_names import METHODS, SWITCHES, keyword_of

SOURCE = Path(us.__file__).parent
READERS = [name for name, flags in options().items() if "sheet" in flags]
# The modules, of those that read tables, whose advice only some commands can print.
ONLY_FOR = {
    ("columns/categories.py", "bins"): ["bounds", "fit"],
    ("columns/categories.py", "cuts"): ["bounds", "fit"],
    ("columns/categories.py", "match-case"): ["bounds", "fit"],
    ("columns/head_counts.py", "count"): ["bounds", "fit", "target"],
    ("columns/samples.py", "successes"): ["bounds"],
    ("columns/samples.py", "count"): ["bounds"],
    ("tables/extending.py", "column"): ["score"],
}


def written_flags():
    for path in SOURCE.rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        docstrings = {x.value for x in ast.walk(tree) if isinstance(x, ast.Expr)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in docstrings:
                for flag, command in mentions(node.value):
                    yield path.relative_to(SOURCE).as_posix(), flag, command


def test_every_option_that_a_message_names_exists():
    functions = [getattr(us, name) for name in us.__all__ if not name.endswith(("Error", "Warning"))]
    keywords = {
        x for function in (*functions, us.Policy.to_sql) for x in inspect.signature(function).parameters
    }
    found = [x for x in written_flags() if not x[0].startswith("cli/")]
    assert len(found) > 50
    for module, flag, command in found:
        having = [name for name, flags in options().items() if flag in flags]
        assert having and (keyword_of(flag) in keywords or flag in METHODS), (module, flag)
        assert (flag in SWITCHES or flag in METHODS) == options()[having[0]][flag].is_flag, (module, flag)
        if module.startswith(("tables/", "columns/")) and not command:
            assert set(ONLY_FOR.get((module, flag), READERS)) <= set(having), (module, flag)
        if module == "design/diagnosis.py" and not command and flag != "propensity":
            assert {"target", "bounds"} <= set(having), (module, flag)
        assert not command or command in having, (module, flag)


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ("give --units or --ignore, but not both", "give `units=` or `ignore=`, but not both"),
        ("If so (--adjust a,b), no", 'If so (`adjust="a,b"`), no'),
        ("give --as-text app", 'give `as_text="app"`'),
        ('Give --date-order day-first or --control "".', 'Give `date_order="day-first"` or `control=""`.'),
        ("--split says how, so it needs --budget", "`split=True` says how, so it needs `budget=`"),
        ("add --max-conditions 3 --min-share 0.05.", "add `max_conditions=3` `min_share=0.05`."),
        ("--bins age=0 keeps all; --cuts age=1,2", '`bins={"age": 0}` keeps all; `bins={"age": [1, 2]}`'),
        ("as in --outcome y=won. Its values", 'as in `outcome=("y", "won")`. Its values'),
        (
            "name the control (--control). Use `bounds --graph`",
            "name the control (`control=`). Use `bounds(graph=)`",
        ),
        ("no row has x='--as-text', nor A--b", "no row has x='--as-text', nor A--b"),
    ],
)
def test_python_reads_keywords(written, read):
    assert str(us.OptionError(written)) == str(us.UnitSelectWarning(written)) == read


def test_the_command_reads_flags_and_python_keywords(cli, write):
    path = write("x;y\n1.200;a\n3.400;b\n")
    assert (
        "--decimal"
        in cli("fit", path, "--graph", "x->y", "--bins", "x=2", "-o", path.with_suffix(".toml")).err
    )
    with pytest.raises(us.DataError, match=r"with `decimal=`$"):
        us.fit(path, "x->y", bins={"x": 2})


@pytest.mark.slow
@pytest.mark.parametrize("setting", ["ignore", "error::UserWarning"])
def test_the_commands_warnings_are_its_output(setting, write):
    path = write("x,y\n" + "a,1\nA,0\nb,1\n" * 50)
    environment = {**os.environ, "PYTHONWARNINGS": setting}
    run = unitselect("fit", path, "--graph", "x->y", "-o", path.with_suffix(".toml"), env=environment)
    assert (
        run.returncode == 0
        and "warning: letter case was ignored in x (a = A). Give --match-case" in run.stderr
    )


@pytest.mark.slow
def test_help_shows_no_value_for_a_switch_and_ends_with_the_outputs(cli):
    assert "<bool>" not in cli("--help").out
    for command in options():
        text = cli(command, "--help").out
        assert "<bool>" not in text and text.index("--json") > text.rindex("─ Output ─")
