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


def require_time_for(entries: int, limits: Limits | None) -> None:
    """Raise `LimitError` now if large tables could not be handed to the core in time, since that cannot be stopped."""
    if limits and entries > max(tuning.CHUNK_ENTRIES, limits.seconds_left * tuning.ENTRIES_COPIED_PER_SECOND):
        raise LimitError(f"tables of {entries:.3g} entries are too large to set up within the time limit", "time")
