"""The subcommand `select`, which finds the best units or segments in a model."""

from typing import Annotated

from typer import Exit, Option

import unitselect as us
from unitselect.cli import exit_status, model_flags, options, terminal


def command(
    *,
    file: model_flags.ModelFileFlags,
    units: options.Units,
    goal: model_flags.ObjectiveFlags,
    coupling: options.Coupling = None,
    max_conditions: Annotated[
        int | None,
        Option(
            "--max-conditions", metavar="K", help="Find the best segment that at most K conditions describe."
        ),
    ] = None,
    top: options.Top = 1,
    minimize: options.Minimize = False,
    min_share: options.MinShare = 0.0,
    report: options.Report = None,
    confidence: options.Credibility = 0.95,
    solver: model_flags.SolverFlags,
    as_json: options.Json = False,
) -> None:
    """Find the units, or the short segments, with the best value of an objective."""
    from unitselect._results.views.selection import selection_view

    objective = goal.parse()
    with solver.keywords_with_progress() as solver_keywords:
        selection = us.select(
            file.read(),
            objective,
            units,
            max_conditions=max_conditions,
            top=top,
            minimize=minimize,
            min_share=min_share,
            coupling=coupling,
            confidence=confidence,
            **solver_keywords,
            report=report,
        )
    if as_json:
        terminal.print_json(selection.to_dict())
    else:
        terminal.print_view(selection_view(selection, in_full=True), assumptions_on_stdout=True)
    if selection.status == "stopped":
        raise Exit(exit_status.STOPPED)
