"""The subcommand `policy`, which finds the best policy in a model."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from unitselect.cli import exit_status, model_flags, options, terminal


def command(
    *,
    file: model_flags.ModelFileFlags,
    units: options.Units,
    goal: model_flags.ObjectiveFlags,
    coupling: options.Coupling = None,
    depth: Annotated[
        int | None,
        Option("--depth", metavar="D", help="Find the best tree with at most D tests on any path."),
    ] = None,
    budget: options.Budget = None,
    split: Annotated[
        bool, Option("--split", help="Spend the last of the budget on a random part of one unit.")
    ] = False,
    confidence: options.Credibility = 0.95,
    solver: model_flags.SolverFlags,
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Also save the policy as .json, for `apply`, or its rules as .csv, .tsv, .parquet or .xlsx.",
        ),
    ] = None,
    report: options.Report = None,
    as_json: options.Json = False,
) -> None:
    """Find whom to treat, as the best short tree or as a list of every unit that pays."""
    from unitselect.api import policy

    objective = goal.parse()
    with solver.keywords_with_progress() as solver_keywords:
        result = policy(
            file.read(),
            objective,
            units,
            depth=depth,
            budget=budget,
            split=split,
            coupling=coupling,
            confidence=confidence,
            output=output,
            report=report,
            **solver_keywords,
        )
    terminal.print_result(result, as_json=as_json)
    if result.status == "stopped":
        raise Exit(exit_status.STOPPED)
