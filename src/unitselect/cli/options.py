"""The single arguments and options that several subcommands share, each as an annotated type."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from unitselect._utils.errors import OptionError

# The titles of the panels into which the help sorts the options.
OBJECTIVE_PANEL = "Objective"
LEVER_PANEL = "Levers"
POLICY_PANEL = "Policy"
DESIGN_PANEL = "Design of the study"
GRAPH_PANEL = "Causal graph"
TABLE_PANEL = "Table of data"
MODEL_PANEL = "Model file"
SOLVER_PANEL = "Solver"
OUTPUT_PANEL = "Output"


def option(flag: str, metavar: str | None, panel: str, text: str) -> object:
    """Declare an option that the help shows in a `panel`, with this `text` and without its default."""
    return Option(flag, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


ModelPath = Annotated[Path, Argument(metavar="MODEL", help="A model file, in any format that we read.")]
Units = Annotated[str, Option("--units", metavar="A,B", help="The variables that describe a unit.")]
Given = Annotated[str | None, Option("--given", metavar="EVENTS", help="Evidence, such as `C=c, D=d`.")]
Top = Annotated[int, Option("--top", metavar="K", help="How many units to list.")]
Minimize = Annotated[bool, Option("--minimize", help="Look for the lowest values.")]
MinShare = Annotated[
    float, Option("--min-share", metavar="P", help="Leave out units that are rarer than this.")
]
Budget = Annotated[
    float | None, Option("--budget", metavar="SHARE", help="Treat at most this share of the population.")
]
Order = Annotated[
    list[str] | None, Option("--order", metavar="V=low,high", help="A variable's states, from low to high.")
]
Confidence = Annotated[
    float, Option("--confidence", metavar="P", help="The level of the confidence intervals.")
]
Credibility = Annotated[
    float, Option("--confidence", metavar="P", help="The level of the credible intervals, on a fitted model.")
]
Typed = Annotated[
    bool, Option("--typed", help="With --sql: short standard SQL, for clean columns of the right types.")
]
DialectName = Annotated[
    str | None,
    Option(
        "--dialect",
        metavar="NAME",
        help="With --sql: the typed form for sqlite, duckdb, postgres, mysql, spark, bigquery, snowflake or tsql.",
    ),
]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
TableOutput = Annotated[
    Path | None,
    Option("--output", "-o", metavar="FILE", help="Also write the table as .csv, .tsv, .parquet or .xlsx."),
]
Report = Annotated[
    Path | None, Option("--report", metavar="OUT.html", help="Also write a page that explains the result.")
]
Coupling = Annotated[
    str | None,
    option(
        "--coupling",
        "KIND",
        OBJECTIVE_PANEL,
        "How noisy tables behave across worlds: monotone or independent.",
    ),
]
RowOrder = Annotated[
    str | None,
    option(
        "--row-order",
        "ORDER",
        MODEL_PANEL,
        "The parent that changes fastest, which a CAUSAL UAI file leaves open: last-fastest or first-fastest.",
    ),
]
Engine = Annotated[
    str, option("--engine", "NAME", SOLVER_PANEL, "auto, circuit, search, ac-rmap or ve-rmap.")
]
TimeLimit = Annotated[float | None, option("--time-limit", "SECONDS", SOLVER_PANEL, "Stop after this long.")]
MemoryLimit = Annotated[
    str | None,
    option("--memory-limit", "SIZE", SOLVER_PANEL, "Such as 2GB. The default follows the free memory."),
]
Scheduler = Annotated[
    str | None, option("--scheduler", "ADDRESS", SOLVER_PANEL, "A Dask scheduler to share the work.")
]


def parse_named_lists(flag: str, settings: list[str] | None) -> dict[str, list[str]]:
    """Parse the settings of a repeated option, such as ``--cuts age=30,50``, into a list for each name."""
    from unitselect.objective import parse_names

    lists: dict[str, list[str]] = {}
    for setting in settings or ():
        name, equals, values = (part.strip() for part in setting.partition("="))
        if not (name and equals and values):
            raise OptionError(
                f"cannot read {flag} {setting!r}: it needs a column, an equals sign and a value"
            )
        if name in lists:
            raise OptionError(f"{flag} is given twice for {name}")
        lists[name] = parse_names(values)
    return lists
