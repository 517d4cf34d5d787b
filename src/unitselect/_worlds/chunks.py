"""Dividing the work on a large table, so that it holds little memory and ends soon after a deadline."""

from collections.abc import Iterator

from unitselect._utils.errors import LimitError
from unitselect._utils.limits import Limits
from unitselect._worlds import tuning


def chunks(count: int, entries_each: int, limits: Limits | None) -> Iterator[tuple[int, int]]:
    """Divide `count` items into ranges of a moment's work, and raise `LimitError` between two if time is up.

    A small table is one range. It is therefore built even after the deadline, and a stopped run has a network.
    """
    step = max(tuning.CHUNK_ENTRIES // entries_each, 1)
    for start in range(0, count, step):
        if start and limits:
            limits.check_time()
        yield start, min(start + step, count)


def has_time_for(entries: int, limits: Limits) -> bool:
    """Tell whether tables can be handed to the core before the deadline. Its copying of them cannot be stopped."""
    return entries <= max(tuning.CHUNK_ENTRIES, limits.seconds_left * tuning.ENTRIES_COPIED_PER_SECOND)


def require_time_for(entries: int, limits: Limits | None) -> None:
    """Raise `LimitError` now, unless there is time for tables of so many entries."""
    if limits and not has_time_for(entries, limits):
        raise LimitError(
            f"tables of {entries:.3g} entries are too large to set up within the time limit", "time"
        )
