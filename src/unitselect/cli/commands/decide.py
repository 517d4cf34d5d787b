"""The subcommand `decide`, which finds the best strategy of an influence diagram or the best levers of a model."""

from typing import Annotated

from typer import Exit, Option

import unitselect as us
from unitselect.cli import exit_status, model_flags, options, terminal
from unitselect.cli.options import LEVER_PANEL, option


def command(
    *,
    file: model_flags.ModelFileFlags,
    recall: Annotated[
        bool, Option("--recall", help="Let each decision also see all that earlier decisions saw and did.")
    ] = False,
    minimize: options.Minimize = False,
    levers: Annotated[
        str | None, option("--levers", "A,B", LEVER_PANEL, "The variables that may be set, or `all`.")
    ] = None,
    objective: Annotated[
        str | None, option("--objective", "EXPR", LEVER_PANEL, "What a choice is worth, such as `P(Y=1)`.")
    ] = None,
    max_actions: Annotated[
        int | None, option("--max-actions", "K", LEVER_PANEL, "Set at most K levers.")
    ] = None,
    cost: Annotated[
        str | None,
        option("--cost", "A=3,B=1", LEVER_PANEL, "The cost of setting each lever. The default is 1."),
    ] = None,
    spend: Annotated[
        float | None, option("--spend", "AMOUNT", LEVER_PANEL, "The most that a choice may cost.")
    ] = None,
    given: Annotated[
        str | None,
        option("--given", "EVENTS", LEVER_PANEL, "What really happened, such as `Y=no, A=a`, for recourse."),
    ] = None,
    top: Annotated[int, option("--top", "K", LEVER_PANEL, "How many choices to list.")] = 1,
    coupling: options.Coupling = None,
    report: options.Report = None,
    solver: model_flags.SolverFlags,
    as_json: options.Json = False,
) -> None:
    """Find the best strategy of an influence diagram, or the best levers to set."""
    from unitselect._results.views.recommendation import recommendation_view
    from unitselect._results.views.solution import solution_view

    with solver.keywords_with_progress() as solver_keywords:
        result = us.decide(
            file.read(),
            objective,
            levers,
            recall=recall,
            max_actions=max_actions,
            cost=cost,
            spend=spend,
            given=given,
            top=top,
            minimize=minimize,
            coupling=coupling,
            **solver_keywords,
            report=report,
        )
    if as_json:
        terminal.print_json(result.to_dict())
    else:
        view = (
            solution_view(result)
            if isinstance(result, us.Solution)
            else recommendation_view(result, in_full=True)
        )
        terminal.print_view(view, assumptions_on_stdout=True)
    if result.status == "stopped":
        raise Exit(exit_status.STOPPED)
