"""Naming the conditions that cannot hold together, when a question turns out to be impossible."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

from unitselect._solve.units.portfolio import find_optimum
from unitselect._solve.units.search import SearchJob
from unitselect._utils.errors import ImpossibleError, LimitError
from unitselect._utils.limits import Limits
from unitselect._utils.names import listing
from unitselect._worlds.merge import merge_worlds, terms_by_condition
from unitselect.model import Model
from unitselect.objective import Event, Objective, Term

_Item = TypeVar("_Item")


def check_possible(
    model: Model, objective: Objective, units: Sequence[str], coupling: str | None, limits: Limits
) -> None:
    """Raise `ImpossibleError` if no unit is possible under all conditions, naming only the events that conflict."""
    # Fewer observations merge fewer worlds, which may call for a coupling. Any will do if the question needed none.
    coupling = coupling or model.coupling or "monotone"

    def is_conflict(numbered_events: Sequence[tuple[int, Event]]) -> bool:
        conditions: dict[int, list[Event]] = {}
        for condition_number, event in numbered_events:
            conditions.setdefault(condition_number, []).append(event)
        terms = tuple(Term(0.0, (), tuple(events)) for events in conditions.values())
        network = merge_worlds(model, Objective(terms), units, coupling, limits)
        return find_optimum(SearchJob(network), limits) is None

    numbered_events = [
        (number, event)
        for number, condition in enumerate(terms_by_condition(objective))
        for event in condition
    ]
    if not is_conflict(numbered_events):
        return
    conflict = shrink_conflict(is_conflict, numbered_events)
    events = [event for _, event in conflict]
    if len({number for number, _ in conflict}) > 1:
        raise ImpossibleError(
            f"no unit is possible under the conditions of all terms. These clash: {listing(events)}"
        )
    raise impossible_error([_printable(model, event) for event in events])


def impossible_error(events: Sequence[object]) -> ImpossibleError:
    """Make the error for events that have probability zero together."""
    if not events:
        return ImpossibleError("the model gives every assignment probability zero")
    if len(events) == 1:
        return ImpossibleError(f"the condition {events[0]} is impossible: it has probability zero")
    return ImpossibleError(f"these conditions cannot hold together: {listing(events)}")


def shrink_conflict(is_conflict: Callable[[Sequence[_Item]], bool], items: Sequence[_Item]) -> list[_Item]:
    """Reduce conflicting items to a subset that still conflicts, and from which none can be dropped.

    Runs of items are dropped wherever the rest still conflict. The runs halve in length down to single items, so a
    small conflict among many takes few tests. At a limit, some items that are not needed remain.
    """
    kept = list(items)
    run_length = len(items)
    with suppress(LimitError):
        while run_length > 1:
            run_length = (run_length + 1) // 2
            start = 0
            while start < len(kept):
                without_run = kept[:start] + kept[start + run_length :]
                if is_conflict(without_run):
                    kept = without_run
                else:
                    start += run_length
    return kept


def _printable(model: Model, event: Event) -> Event:
    """Restate an event that allows no state as the exclusion of them all."""
    if event.states:
        return event
    return Event(event.subject, model[event.subject.variable].states, negated=True)
