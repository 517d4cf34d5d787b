"""Access to the linear solver HiGHS: its options, its errors, a pool of solvers, and a count of the work done."""

import math
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import highspy

from unitselect._utils import tolerances
from unitselect._utils.errors import LimitError
from unitselect._utils.limits import Limits


@contextmanager
def resetting_highs_threads() -> Iterator[None]:
    """Reset the thread scheduler of HiGHS on leaving, so that the caller's own use of HiGHS is not affected.

    The first solve fixes the number of threads for all later ones from the same thread, until a reset.
    """
    try:
        yield
    finally:
        # Later versions renamed it, since it never touched other threads.
        reset = getattr(highspy.Highs, "resetThreadScheduler", highspy.Highs.resetGlobalScheduler)
        reset(True)


def check_status(status: highspy.HighsStatus) -> None:
    """Raise `LimitError` if a call failed, since the solver then holds a different programme from ours.

    A warning only means that a tiny coefficient was dropped.
    """
    if status == highspy.HighsStatus.kError:
        raise LimitError("the linear solver refused a programme")


def set_options(solver: Any, /, **options: object) -> None:
    """Set options of a solver."""
    for name, value in options.items():
        check_status(solver.setOptionValue(name, value))


@dataclass
class SolverContext:
    """What all the programmes of one analysis share: the limits, a count of their work, and a pool of solvers.

    Searches have budgets of work and not of time, so that a run repeats exactly. One unit of work is one small
    programme, or about a third of a millisecond. A search may overrun its budget, but no programme is begun after
    `max_work`.
    """

    limits: Limits
    max_work: float = math.inf
    work: float = 0.0
    _idle_solvers: list[Any] = field(default_factory=list)

    def check_work(self) -> None:
        """Raise `LimitError` if all the work that was allowed is done."""
        if self.work > self.max_work:
            raise LimitError("the budget of work is spent")

    def borrow_solver(self, owner: object) -> Any:
        """Return an empty solver, which goes back to the pool when its owner is gone.

        Creating a solver costs more than solving a small programme.
        """
        if self._idle_solvers:
            solver = self._idle_solvers.pop()
            check_status(solver.clearModel())
        else:
            solver = highspy.Highs()  # type: ignore[no-untyped-call]
            set_options(
                solver,
                output_flag=False,
                primal_feasibility_tolerance=tolerances.PROGRAMME,
                dual_feasibility_tolerance=tolerances.PROGRAMME,
                small_matrix_value=tolerances.SHARE,
            )
        weakref.finalize(owner, self._idle_solvers.append, solver)
        return solver
