"""The `unitselect` command: its subcommands, and how errors become exit statuses."""

import re
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from unitselect import __version__
from unitselect.cli import terminal
from unitselect.cli.commands import (
    apply,
    bounds,
    compile,
    convert,
    evaluate,
    fit,
    generate,
    inspect,
    judge,
    map,
    plan,
    policy,
    query,
    reduce,
    rmap,
    score,
    select,
    target,
)
from unitselect.cli.exit_status import without_tracebacks
from unitselect.cli.groups import with_groups_spread

_NEGATED_OBJECTIVE = re.compile(r"-(?!-).*(?:Pr?|E)\s*\(")
_COMMANDS = {
    "Start from data": (target, apply, judge, bounds, fit),
    "Ask a model": (select, query, policy, score, map, rmap),
    "Work with models": (inspect, convert, plan),
    "Circuits and the paper": (compile, evaluate, reduce, generate),
}


_OUTPUT_FLAGS = {"--output", "--report", "--json", "--sql", "--typed", "--witness", "--help"}
_OUTPUT_FLAGS |= {"--dialect", "--column", "--action-column", "--value-column"}


def _arranged(params: list[Any]) -> list[Any]:
    """The parameters as the help shows them: a switch has no value, and what is written comes last."""
    for param in params:
        if getattr(param, "is_flag", False):
            param.metavar = ""
        if _OUTPUT_FLAGS.intersection(param.opts):
            param.rich_help_panel = "Output"
    return sorted(params, key=lambda param: getattr(param, "rich_help_panel", None) == "Output")


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        params = super().get_params(ctx)
        for param in params:
            param.metavar = ""
        return params


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _arranged(super().get_params(ctx))

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Warn of an option with one value that was given several, since all but the last are dropped."""
        takes_value = {
            flag: option
            for option in self.params
            for flag in option.opts
            if flag.startswith("-") and not getattr(option, "is_flag", False)
        }
        given: dict[Any, list[str]] = {}
        words = iter(args)
        for word in words:
            flag, _, value = word.partition("=") if word.startswith("--") else (word[:2], "", word[2:])
            if flag in takes_value:
                given.setdefault(takes_value[flag], []).append(next(words, "") if word == flag else value)
        for option, values in given.items():
            if not option.multiple and len(set(values)) > 1:
                shown = " and ".join(repr(value) for value in values)
                terminal.note(
                    f"warning: {option.opts[0]} takes one value, but was given {shown}. Only the last is used"
                )
        return super().parse_args(ctx, args)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"unitselect {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Whom should we act on? Find the units that maximise a counterfactual objective, exactly."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        cls=_Group,
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for panel, modules in _COMMANDS.items():
        for module in modules:
            name = module.__name__.rpartition(".")[2]
            app.command(name, cls=_Command, rich_help_panel=panel)(with_groups_spread(module.command))
    return app


def main(arguments: list[str] | None = None) -> None:
    # An objective may start with a minus sign. A space before it keeps it from being read as an option.
    words = [
        f" {word}" if _NEGATED_OBJECTIVE.match(word) else word
        for word in (sys.argv[1:] if arguments is None else arguments)
    ]
    with without_tracebacks():
        build_app()(words, prog_name="unitselect")
