"""The `unitselect` command, which Typer builds from the modules in `commands`."""

import re
import sys
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from unitselect import __version__
from unitselect.cli import terminal
from unitselect.cli.exit_status import without_tracebacks
from unitselect.cli.flag_groups import with_groups_spread
from unitselect.cli.options import OUTPUT_PANEL

# Each is the name of a module in `commands`.
_COMMANDS_BY_PANEL = {
    "Start from data": ("target", "apply", "judge", "bounds", "fit"),
    "Ask a model": ("select", "query", "policy", "decide", "score", "map", "rmap"),
    "Work with models": ("inspect", "convert", "simulate", "plan"),
    "Circuits and the paper": ("compile", "evaluate", "reduce", "generate"),
}
_OUTPUT_FLAGS = {
    "--output",
    "--report",
    "--json",
    "--sql",
    "--typed",
    "--dialect",
    "--witness",
    "--column",
    "--action-column",
    "--value-column",
    "--help",
}
_NEGATED_OBJECTIVE = re.compile(r"-(?!-).*(?:Pr?|E)\s*\(")


class _RootCommand(TyperGroup):
    """The command itself. Its options are all switches, so the help shows no values for them."""

    def get_params(self, ctx: Any) -> list[Any]:
        params = super().get_params(ctx)
        for param in params:
            param.metavar = ""
        return params


class _Subcommand(TyperCommand):
    """A subcommand, whose help ends with the options for output, and which warns of an option given twice."""

    def get_params(self, ctx: Any) -> list[Any]:
        params: list[Any] = super().get_params(ctx)
        for param in params:
            if _is_switch(param):
                param.metavar = ""
            if _OUTPUT_FLAGS.intersection(param.opts):
                param.rich_help_panel = OUTPUT_PANEL
        return sorted(params, key=lambda param: getattr(param, "rich_help_panel", None) == OUTPUT_PANEL)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        # The parser would drop all but the last value in silence.
        for option, values in _values_by_option(self.params, args).items():
            if not option.multiple and len(set(values)) > 1:
                shown = " and ".join(repr(value) for value in values)
                terminal.print_message(
                    f"warning: {option.opts[0]} takes one value, but was given {shown}. Only the last is used"
                )
        return super().parse_args(ctx, args)


def _is_switch(param: Any) -> bool:
    return bool(getattr(param, "is_flag", False))


def _values_by_option(params: list[Any], arguments: list[str]) -> dict[Any, list[str]]:
    """Collect every value that each option is given, as ``--flag value``, ``--flag=value`` or ``-fvalue``."""
    options_by_flag = {
        flag: param
        for param in params
        for flag in param.opts
        if flag.startswith("-") and not _is_switch(param)
    }
    values: dict[Any, list[str]] = {}
    words = iter(arguments)
    for word in words:
        if word.startswith("--"):
            flag, _, value = word.partition("=")
        else:
            flag = word[:2]
            value = word[2:]
        if flag not in options_by_flag:
            continue
        if word == flag:
            value = next(words, "")
        values.setdefault(options_by_flag[flag], []).append(value)
    return values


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


def build_app(wanted: str | None = None) -> typer.Typer:
    """Build the command with all its subcommands or, which is quicker, with the `wanted` one if there is such."""
    app = typer.Typer(
        cls=_RootCommand,
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    panel_of = {name: panel for panel, names in _COMMANDS_BY_PANEL.items() for name in names}
    for name in [wanted] if wanted in panel_of else panel_of:
        command = import_module(f"unitselect.cli.commands.{name}").command
        app.command(name, cls=_Subcommand, rich_help_panel=panel_of[name])(with_groups_spread(command))
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run the command with these arguments, or with those of the process, and exit with its status."""
    if arguments is None:
        arguments = sys.argv[1:]
    # An objective may start with a minus sign. A space before it keeps it from being read as an option.
    words = [f" {word}" if _NEGATED_OBJECTIVE.match(word) else word for word in arguments]
    with without_tracebacks():
        build_app(words[0] if words else None)(words, prog_name="unitselect")
