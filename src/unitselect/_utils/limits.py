"""The threads, time and memory that one call may use."""

import math
import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import psutil

from unitselect._utils import tuning
from unitselect._utils.errors import LimitError, OptionError

_SIZE = re.compile(r"(\d+\.?\d*|\.\d+)\s*(?:([kmgt])(i?))?b?", re.IGNORECASE)
# A control group's limit and usage, and its page cache's lines in memory.stat, in versions 2 and 1.
_CGROUP_FILES = (
    ("memory.max", "memory.current", ("active_file", "inactive_file")),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")),
)


@dataclass(frozen=True)
class Progress:
    """The state of running work, as it is passed to a ``progress`` function.

    Attributes
    ----------
    stage : str
        What is being done, in a word or two.
    nodes : int
        How many nodes the search has visited, or 0 if the work is not a search.
    best : float or None
        The value of the best answer so far, once there is one.
    bound : float or None
        A proven limit on the best value, once there is one.
    fraction : float or None
        The part of the stage that is done, from 0 to 1, if that is known.

    Examples
    --------
    >>> import unitselect as us
    >>> def show(progress):
    ...     print(f"{progress.stage}: {progress.best} of at most {progress.bound}")
    >>> show(us.Progress("searching", nodes=1200, best=4.5, bound=6.0))
    searching: 4.5 of at most 6.0

    Give such a function as ``progress=show`` to `select`, `policy`, `target` and the others.
    """

    stage: str
    nodes: int
    best: float | None = None
    bound: float | None = None
    fraction: float | None = None


ProgressCallback = Callable[[Progress], None]


@dataclass(frozen=True)
class Limits:
    """The resources of one call.

    Attributes
    ----------
    threads
        The most threads to use.
    deadline
        When to stop, on the clock of `time.monotonic`.
    memory
        The bytes that a solver may allocate.
    progress
        The function to tell of progress, if there is one.
    """

    threads: int
    deadline: float
    memory: int
    progress: ProgressCallback | None = None

    @classmethod
    def starting_now(
        cls,
        threads: int | None = None,
        time_limit: float | None = None,
        memory_limit: int | str | None = None,
        progress: ProgressCallback | None = None,
    ) -> "Limits":
        """Turn the options of a public function into limits, and start the clock."""
        memory = int(_available_memory(int(time.monotonic())) * tuning.SHARE_OF_FREE_MEMORY)
        if memory_limit is not None:
            # The limit is for the whole process, but a large host program must not starve the solver.
            limit = parse_size(memory_limit)
            memory = min(memory, max(limit - _process(os.getpid()).memory_info().rss, limit // 2))
        return cls(
            threads=min(int(threads), tuning.MAX_THREADS) if threads else _usable_cores(),
            deadline=math.inf if time_limit is None else time.monotonic() + float(time_limit),
            memory=max(memory, tuning.MIN_MEMORY_BUDGET),
            progress=progress,
        )

    @property
    def seconds_left(self) -> float:
        """The time until the deadline, which is 0 once it has passed."""
        return max(0.0, self.deadline - time.monotonic())

    def with_grace(self, seconds: float) -> "Limits":
        """Allow at least this much more time, with no progress, for small work that follows a solve."""
        return replace(self, deadline=max(self.deadline, time.monotonic() + seconds), progress=None)

    def check_time(self) -> None:
        """Raise a `LimitError` if the deadline has passed."""
        if not self.seconds_left:
            raise LimitError("stopped at the time limit, before there was an answer", "time")


@lru_cache(maxsize=1)
def _process(pid: int) -> psutil.Process:
    """Return psutil's handle on a process. Making one takes a twentieth of the time of a small solve."""
    return psutil.Process(pid)


def parse_size(size: int | str) -> int:
    """Count the bytes in a size such as `2GB` or `512MiB`."""
    match = _SIZE.fullmatch(str(size).strip())
    if not match or not float(match[1]):
        raise OptionError(f"cannot read the memory limit {size!r}: write it like 500MB or 2GB")
    number, prefix, is_binary = match.groups()
    power = "kmgt".index(prefix.lower()) + 1 if prefix else 0
    base = 1024 if is_binary else 1000
    # The core counts bytes in 64 bits.
    size_in_bytes = int(min(float(number) * base**power, 2.0**62))
    if not power and size_in_bytes < tuning.MIN_SIZE_WITHOUT_UNIT:
        raise OptionError(f"the memory limit {size!r} would be in bytes: add a unit, as in 500MB or 2GB")
    return size_in_bytes


def format_size(size: float) -> str:
    """Write a number of bytes with three digits and a decimal unit."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@lru_cache(maxsize=1)
def _available_memory(second: int) -> int:
    """Find the least room left by the machine, the process's control groups and its address-space limit.

    Finding it takes as long as a small solve, so it is found once for each `second`.
    """
    room = [psutil.virtual_memory().available]
    room += (free for folder in _cgroup_folders() for free in _room_in_cgroup(folder))
    if hasattr(psutil, "RLIMIT_AS"):
        process = _process(os.getpid())
        address_space = process.rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            room.append(address_space - process.memory_info().vms)
    return int(min(room))


def _cgroup_folders() -> Iterator[Path]:
    membership = Path("/proc/self/cgroup")
    if not membership.exists():
        return
    for line in membership.read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            innermost = Path(group.lstrip("/"))
            for folder in (innermost, *innermost.parents):
                yield Path("/sys/fs/cgroup", controllers, folder)


def _room_in_cgroup(folder: Path) -> Iterator[int]:
    """Yield the bytes left under a control group's limit. Its page cache is free, since the kernel gives it back."""
    for limit_file, usage_file, cache_lines in _CGROUP_FILES:
        try:
            room = int((folder / limit_file).read_text()) - int((folder / usage_file).read_text())
        except (OSError, ValueError):
            continue
        with suppress(OSError, ValueError):
            counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
            room += sum(int(counts.get(name, 0)) for name in cache_lines)
        yield room
