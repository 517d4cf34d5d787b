"""Printing results, messages and progress. `print_view` is the terminal's renderer of a result's view.

Results go to standard output, and everything else goes to standard error. Names and labels come from users' files, so
they are never read as markup, and their control codes are escaped.
"""

import json
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from time import monotonic
from typing import TYPE_CHECKING, TextIO

from unitselect.cli import tuning

if TYPE_CHECKING:
    from unitselect._results.display.view import TextTable, View
    from unitselect._results.result import Result
    from unitselect._utils.limits import Progress, ProgressCallback

# Control codes other than tab and newline, and the marks that reorder the text around them.
_CONTROL_CODES = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_CLEAR_LINE = "\r\x1b[K"


def printable(text: object, stream: TextIO | None = None) -> str:
    """Escape the control codes in a text, and whatever the encoding of the stream (or standard output) lacks."""
    encoding = (stream or sys.stdout).encoding or "utf-8"
    escaped = _CONTROL_CODES.sub(lambda match: ascii(match[0])[1:-1], str(text))
    return escaped.encode(encoding, "backslashreplace").decode(encoding)


def print_line(text: object = "") -> None:
    """Print a line of the result, on standard output."""
    print(printable(text))


def print_message(text: object) -> None:
    """Print a warning, an error or a remark beside the result, on standard error."""
    # On a terminal, a line of progress may be in the way.
    start = _CLEAR_LINE if sys.stderr.isatty() else ""
    _write_to_stderr(start + printable(text, sys.stderr) + "\n")


def print_assumptions(sentences: Iterable[str]) -> None:
    """Print what a result rests on, on standard error."""
    for sentence in sentences:
        print_message(f"assumption: {sentence}")


def print_json(document: object) -> None:
    """Print a result as strict JSON, which has no NaN or infinity."""
    print(json.dumps(document, indent=2, allow_nan=False))


def print_result(result: "Result", *, as_json: bool) -> None:
    """Print a result as JSON, or else its view."""
    from unitselect._results.result import view_of

    if as_json:
        print_json(result.to_dict())
    else:
        print_view(view_of(result))


def print_view(view: "View", *, assumptions_on_stdout: bool = False) -> None:
    """Print the view of a result: its tables, then a line for each sentence, and then its assumptions."""
    for table in view.tables:
        _print_text_table(table)
    if not view.headline_in_table:
        print_line(view.headline)
    for sentence in (*view.cautions, *view.remarks):
        print_line(sentence)
    if assumptions_on_stdout:
        for sentence in view.assumptions:
            print_line(f"Assumption: {sentence}")
    else:
        print_assumptions(view.assumptions)


def print_view_on_stderr(view: "View") -> None:
    """Print a view without its tables, for a command whose standard output holds something else."""
    for sentence in view.sentences:
        print_message(sentence)
    print_assumptions(view.assumptions)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], *, text_columns: int = 0) -> None:
    """Print a table whose first `text_columns` are aligned left. The others hold numbers, and are aligned right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for position, title in enumerate(header):
        table.add_column(Text(printable(title)), justify="left" if position < text_columns else "right")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=tuning.CONSOLE_WIDTH).print(table)


def _print_text_table(table: "TextTable") -> None:
    from unitselect._results.display.view import labelled_lines

    if not table.rows:
        return
    if not table.header:
        print_line(labelled_lines(table.rows))
        return
    print_table(table.header, table.rows, text_columns=table.text_columns)
    print_line()
    if table.note:
        print_line(table.note)
        print_line()


@contextmanager
def progress_display() -> Iterator["ProgressCallback"]:
    """Show a solver's progress on standard error: one live line on a terminal, or a line now and then in a log."""
    is_live = sys.stderr.isatty()
    started_at = monotonic()
    shown_at = started_at

    def show(progress: "Progress") -> None:
        nonlocal shown_at
        now = monotonic()
        if now - started_at < tuning.SECONDS_BEFORE_PROGRESS:
            return
        if not is_live and now - shown_at < tuning.SECONDS_BETWEEN_LOG_LINES:
            return
        shown_at = now
        line = _progress_line(progress, seconds=now - started_at)
        _write_to_stderr(_CLEAR_LINE + line if is_live else f"{line}\n")

    try:
        yield show
    finally:
        if is_live and shown_at > started_at:
            _write_to_stderr(_CLEAR_LINE)


def _progress_line(progress: "Progress", seconds: float) -> str:
    line = f"{progress.stage}: {seconds:.0f} s"
    if progress.fraction is not None:
        bar = "#" * round(progress.fraction * tuning.PROGRESS_BAR_WIDTH)
        line += f" [{bar:-<{tuning.PROGRESS_BAR_WIDTH}}] {progress.fraction:.0%}"
    if progress.nodes:
        line += f", {progress.nodes:,} nodes"
    if progress.best is not None:
        line += f", best {progress.best:.6g}"
        if progress.bound is not None:
            line += f", bound {progress.bound:.6g}, gap {abs(progress.bound - progress.best):.3g}"
    return line


def discard_stream(stream: TextIO) -> None:
    """Send a stream that has failed to the null device. Python would otherwise fail again as it flushes at exit."""
    with suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _write_to_stderr(text: str) -> None:
    """Write a message if that can be done. A full or closed standard error must not cost the result."""
    try:
        sys.stderr.write(text)
        sys.stderr.flush()
    except OSError:
        discard_stream(sys.stderr)
