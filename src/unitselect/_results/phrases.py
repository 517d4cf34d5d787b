"""Formatting units, rules and numbers for people to read."""

import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from unitselect._results import tuning
from unitselect._tables.columns.traits import OTHER, Trait
from unitselect._utils import tolerances

# An amount in the label of a bin, such as -1.5e3, 30%, 2024-01-31, 12:30 or 3 days.
_AMOUNT = r"-?[0-9](?:[-+:%0-9e]|\.(?!\.)| [0-9a-z]+)*"
# The label of the first bin (<=10), of a middle one (10..20), or of the last (>20).
_BIN = re.compile(rf"<=(?P<first>{_AMOUNT})|(?P<low>{_AMOUNT})\.\.(?P<high>{_AMOUNT})|>(?P<last>{_AMOUNT})")
_COMPARISON = re.compile(r"[<>]=? ?[-$€£]?[0-9]")
_STOP_REASONS = {
    "time": "at the time limit",
    "memory": "at the memory limit",
    "size": "at a limit on size",
    "interrupt": "by an interrupt",
    "worker": "by a failure in the cluster",
}


class _BinEnds(NamedTuple):
    """The ends of a range of amounts, as its label spells them. An open end is None."""

    low: str | None
    high: str | None

    def __str__(self) -> str:
        if self.low is None:
            return "any number" if self.high is None else f"<={self.high}"
        return f">{self.low}" if self.high is None else f"{self.low}..{self.high}"


def label_of(state: str) -> str:
    """Give the name of a state or an arm, in a form that can be seen even if it is blank."""
    return state or "(blank)"


def join_states(states: Sequence[str]) -> str:
    """Join some states with "or". Adjacent bins are merged, so ``<=10`` and ``10..20`` become ``<=20``."""
    parts: list[str | _BinEnds] = []
    for state in states:
        match = _BIN.fullmatch(state)
        if not match:
            parts.append(label_of(state))
            continue
        low = match["low"] or match["last"]
        high = match["high"] or match["first"]
        previous = parts[-1] if parts else None
        if isinstance(previous, _BinEnds) and low is not None and previous.high == low:
            parts[-1] = _BinEnds(previous.low, high)
        else:
            parts.append(_BinEnds(low, high))
    return " or ".join(map(str, parts))


def describe(unit: Mapping[str, str | Sequence[str]], traits: Sequence[Trait] = ()) -> str:
    """Describe a unit, a segment or the conditions of a rule, as in ``months<=12, plan=basic or family``.

    A condition on one of the `traits`, whose states are all known, may be told by the states that it leaves out.
    """
    traits_by_name = {trait.name: trait for trait in traits}
    conditions = []
    for name, condition in unit.items():
        states = [condition] if isinstance(condition, str) else condition
        trait = traits_by_name.get(name)
        if trait and trait.cuts is None:
            conditions.append(_describe_labels(trait, states))
        else:
            conditions.append(_describe_states(name, states))
    return ", ".join(conditions) or "everyone"


def _describe_states(name: str, states: Sequence[str]) -> str:
    text = join_states(states)
    return f"{name}{text}" if _COMPARISON.match(text) else f"{name}={text}"


def _describe_labels(trait: Trait, states: Sequence[str]) -> str:
    """Describe a condition on a categorical column by the labels that pass or, if that is clearer, those that fail."""
    passing = set(states)
    failing = [state for state in trait.states if state not in passing]
    # A strict rule leaves new labels alone, so it must not read as if it took all but a few, unless the list is long.
    most_listed = tuning.MAX_STATES_NAMED if trait.strict else 2
    is_shorter_negated = len(states) > max(most_listed, len(failing))
    if not failing or not (OTHER in passing or is_shorter_negated):
        return _describe_states(trait.name, _shorten(states))

    failing_labels = ", ".join(map(label_of, _shorten(failing)))
    if trait.strict and OTHER not in passing:
        return f"{trait.name} is any known label but {failing_labels}"
    if len(failing) > 1:
        return f"{trait.name} is none of {failing_labels}"
    return f"{trait.name}!={join_states(failing)}"


def _shorten(states: Sequence[str]) -> Sequence[str]:
    """Replace the end of a long list of states with its count."""
    if len(states) <= tuning.MAX_STATES_NAMED:
        return states
    kept = tuning.MAX_STATES_NAMED - 2
    return [*states[:kept], f"{len(states) - kept} more"]


def figure(number: float | None) -> str:
    """Format a number to three significant digits, or whole from 1,000 up. From 1e-9 to 1e15 it has no exponent."""
    if number is None:
        return ""
    if 999.5 <= abs(number) < 1e15:
        return f"{number:,.0f}"
    # Adding zero turns -0.0 into 0.0.
    text = f"{number + 0.0:.3g}"
    return f"{Decimal(text):f}" if 1e-9 <= abs(number) < 1 else text


def interval_text(interval: tuple[float, float] | None) -> str:
    """Format an interval, as one number if its ends look alike."""
    if interval is None:
        return ""
    lower, upper = map(figure, interval)
    return lower if lower == upper else f"{lower} to {upper}"


def percent(share: float) -> str:
    """Format a share as a percentage, which reads as 0% or 100% only if it is."""
    if tolerances.SHARE < 1 - share < 0.0005:
        return ">99.9%"
    return "<0.01%" if 0 < share < 0.0001 else f"{100 * share:.3g}%"


def confidence_level(confidence: float) -> str:
    """Format a confidence level, such as 95%."""
    return f"{100 * confidence:g}%"


def credible_text(interval: tuple[float, float], confidence: float | None) -> str:
    """Format a credible interval, as in "95% credible interval 5.21 to 6.83"."""
    level = f"{confidence_level(confidence)} " if confidence else ""
    return f"{level}credible interval {interval_text(interval)}"


def stop_reason(stats: Mapping[str, object]) -> str:
    """Say what stopped a solver, in words that follow "Stopped"."""
    return _STOP_REASONS.get(str(stats.get("stopped_by")), "early")


def count_of(count: int, noun: str, plural: str = "") -> str:
    """Format a count with its noun, whose plural adds an "s" unless it is given."""
    if count != 1:
        noun = plural or f"{noun}s"
    return f"{count:,} {noun}"
