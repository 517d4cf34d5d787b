"""The subcommand `query`, which computes a probability or an objective in a model."""

from typing import Annotated

from typer import Argument

from unitselect.cli import model_flags, options, terminal


def command(
    *,
    file: model_flags.ModelFileFlags,
    expression: Annotated[str, Argument(metavar="EXPR", help="Such as `P(Y[X=1]=1 | X=0, Y=0)`.")],
    coupling: options.Coupling = None,
    confidence: options.Credibility = 0.95,
    solver: model_flags.SolverFlags,
    as_json: options.Json = False,
) -> None:
    """Compute a probability, or any objective, over the whole population."""
    from unitselect._results.phrases import credible_text
    from unitselect.api._query import answer_query

    with solver.keywords_with_progress() as solver_keywords:
        answer = answer_query(file.read(), expression, coupling, confidence, **solver_keywords)
    if as_json:
        terminal.print_json(answer._asdict())
        return
    # Scripts read the value from standard output, so nothing else goes there.
    terminal.print_line(f"{answer.value:.12g}")
    if answer.credible:
        terminal.print_message(credible_text(answer.credible, confidence))
    for sentence in answer.assumptions:
        terminal.print_message(f"Assumption: {sentence}")
