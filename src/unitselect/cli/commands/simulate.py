"""The subcommand `simulate`, which draws the rows of random people from a model."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

from unitselect.cli import model_flags, options, terminal


def command(
    *,
    file: model_flags.ModelFileFlags,
    rows: Annotated[int, Option("--rows", metavar="N", help="How many rows to draw.")],
    do: Annotated[
        list[str] | None,
        Option("--do", metavar="X=x", help="Set a variable. `X in {a, b}` assigns those states at random."),
    ] = None,
    seed: Annotated[int, Option("--seed", metavar="N", help="The same seed gives the same rows.")] = 0,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="Where to write: .csv, .tsv, .parquet or .xlsx.")
    ],
    as_json: options.Json = False,
) -> None:
    """Draw rows from a model, as they are observed or under an intervention."""
    from unitselect._results.phrases import count_of
    from unitselect.api import simulate
    from unitselect.model.assumptions import without_cautions

    with terminal.progress_display() as progress:
        summary = simulate(
            file.read(), rows, do=", ".join(do or ()), seed=seed, output=output, progress=progress
        )
    if as_json:
        terminal.print_json(asdict(summary))
        return
    # The result is the file, which may be standard output.
    terminal.print_message(f"Wrote {count_of(summary.rows, 'row')} to {output}.")
    terminal.print_assumptions(without_cautions(summary.assumptions))
