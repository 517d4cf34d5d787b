"""The subcommand `fit`, which estimates a model from data and a causal graph."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from unitselect._utils.errors import OptionError
from unitselect.cli import options, table_flags, terminal


def command(
    *,
    data: Annotated[Path, Argument(metavar="DATA", help="A CSV, TSV, Parquet, xlsx or Stata file.")],
    graph: Annotated[
        str,
        Option(
            "--graph",
            metavar="GRAPH",
            help="Arrows such as `U->Y, X->Y, U [latent]`, or a dagitty or DOT file.",
        ),
    ],
    output: Annotated[
        Path, Option("--output", "-o", metavar="MODEL", help="The model to write. TOML keeps the most.")
    ],
    states: Annotated[
        list[str] | None,
        Option(
            "--states", metavar="U=3", help="The number of states of a latent variable, if it is not two."
        ),
    ] = None,
    prior: Annotated[
        Path | None,
        Option("--prior", metavar="MODEL", help="An expert's model, to add imaginary people from."),
    ] = None,
    prior_weight: Annotated[
        float | None, Option("--prior-weight", metavar="N", help="The number of those people.")
    ] = None,
    compact: Annotated[
        str | None,
        Option("--compact", metavar="A,B", help="Fit these by logistic regression, in place of full tables."),
    ] = None,
    seed: Annotated[
        int,
        Option("--seed", metavar="N", help="Decides the imputations, and the draws behind the intervals."),
    ] = 0,
    smoothing: Annotated[
        float,
        Option("--smoothing", metavar="N", help="Imaginary typical people added to each row of a table."),
    ] = 1.0,
    order: options.Order = None,
    coupling: options.Coupling = None,
    binning: table_flags.BinningFlags,
    table: table_flags.TableFlags,
    as_json: options.Json = False,
) -> None:
    """Estimate a model from data and a causal graph, with blanks and latent variables."""
    from unitselect._utils.names import listing
    from unitselect.api import fit

    with terminal.progress_display() as progress:
        model = fit(
            data,
            graph,
            states=_parse_state_counts(states or []),
            prior=prior,
            prior_weight=prior_weight,
            compact=compact,
            smoothing=smoothing,
            seed=seed,
            **binning.keywords(),
            order=options.parse_named_lists("--order", order),
            coupling=coupling,
            **vars(table),
            output=output,
            progress=progress,
        )
    fitted = [variable for variable in model.variables if not variable.auxiliary]
    if as_json:
        variables = [
            {
                "name": variable.name,
                "states": variable.states,
                "parents": model.causes(variable.name),
                "bins": variable.bins,
                "means": variable.means,
                "latent": variable.latent,
            }
            for variable in fitted
        ]
        terminal.print_json({"model": str(output), "variables": variables, "assumptions": model.assumptions})
    else:
        rows = [
            (variable.name, listing(variable.states), listing(model.causes(variable.name)))
            for variable in fitted
        ]
        terminal.print_table(("variable", "states", "causes"), rows, text_columns=3)
        terminal.print_line(f"\nWrote {output}.")
    terminal.print_assumptions(model.assumptions)


def _parse_state_counts(settings: list[str]) -> dict[str, int]:
    """Parse the settings of ``--states``, each of which may have several with commas between them."""
    from unitselect.objective import parse_names

    counts = {}
    single_settings = [single for setting in settings for single in parse_names(setting)]
    for name, (count, *_) in options.parse_named_lists("--states", single_settings).items():
        if not count.isdecimal():
            raise OptionError(f"--states needs a whole number for {name}, not {count!r}")
        counts[name] = int(count)
    return counts
