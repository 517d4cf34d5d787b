"""Limits for the small pieces of work that have a time of their own, apart from the caller's deadline."""

import time
from dataclasses import replace

from unitselect._solve import tuning
from unitselect._utils.limits import Limits


def with_time_limit(limits: Limits, seconds: float) -> Limits:
    """Return the same threads and memory, with a deadline so many seconds from now and no reports of progress."""
    return replace(limits, deadline=time.monotonic() + seconds, progress=None)


def seconds_for_details(solve_seconds: float, finished: bool, limits: Limits) -> float:
    """Allow each of the two details as long as the solve took, or a few seconds, within half of the time left."""
    if not finished:
        return tuning.MIN_DETAILS_SECONDS
    seconds = min(max(solve_seconds, tuning.DETAILS_SECONDS), limits.seconds_left / 2)
    return max(seconds, tuning.MIN_DETAILS_SECONDS)
