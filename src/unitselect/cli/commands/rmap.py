"""The subcommand `rmap`, which finds the units that make a target most likely."""

from typing import Annotated

from typer import Exit, Option

import unitselect as us
from unitselect.cli import exit_status, model_flags, options, terminal


def command(
    *,
    file: model_flags.ModelFileFlags,
    units: options.Units,
    target: Annotated[str, Option("--target", metavar="EVENTS", help="What to make likely, such as `Y=y`.")],
    given: options.Given = None,
    coupling: options.Coupling = None,
    top: options.Top = 1,
    minimize: options.Minimize = False,
    min_share: options.MinShare = 0.0,
    confidence: options.Credibility = 0.95,
    solver: model_flags.SolverFlags,
    as_json: options.Json = False,
) -> None:
    """Find the units that make a target most likely (Reverse-MAP)."""
    from unitselect._results.views.selection import selection_view

    with solver.keywords_with_progress() as solver_keywords:
        selection = us.rmap(
            file.read(),
            units,
            target,
            given,
            top=top,
            minimize=minimize,
            min_share=min_share,
            coupling=coupling,
            confidence=confidence,
            **solver_keywords,
        )
    if as_json:
        terminal.print_json(selection.to_dict())
    else:
        terminal.print_view(selection_view(selection, in_full=True), assumptions_on_stdout=True)
    if selection.status == "stopped":
        raise Exit(exit_status.STOPPED)
