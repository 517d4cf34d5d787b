"""The forms in which callers may give objectives, unit variables and conditions."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping

from unitselect._utils.errors import ObjectiveError, OptionError
from unitselect._utils.mentions import option
from unitselect.model import Model
from unitselect.model.labelled_tables import is_series
from unitselect.model.model import observed_names
from unitselect.objective.goals import ProfitObjective
from unitselect.objective.parser import parse_events, parse_names, parse_objective
from unitselect.objective.profit import Profit
from unitselect.objective.terms import Event, Objective, Potential

ALL = "all"
Conditions = str | Mapping[str, object] | None
"""Text such as `"A=a, B in {x, y}"`, or a mapping from each variable to a state or a collection of states."""


def as_objective(objective: Objective | Profit | str) -> Objective:
    """Turn any form of an objective into an `Objective`.

    Parameters
    ----------
    objective : Objective, Profit or str
        An objective, what `unitselect.profit` returns, or text in the objective language.

    Returns
    -------
    Objective
        The objective, not yet resolved against a model.

    Raises
    ------
    ObjectiveError
        If the text cannot be read.
    """
    if isinstance(objective, Profit):
        return ProfitObjective.of(objective)
    return objective if isinstance(objective, Objective) else parse_objective(objective)


def as_events(conditions: Conditions) -> tuple[Event, ...]:
    """Turn conditions, as text or as a mapping, into events."""
    if conditions is None or isinstance(conditions, str):
        return parse_events(conditions or "")
    if is_series(conditions):
        conditions = dict(conditions)
    if not isinstance(conditions, Mapping):
        raise ObjectiveError(f"expected text such as 'A=a, B=b' or a mapping, not {conditions!r}")
    events = []
    for name, states in conditions.items():
        allowed = tuple(states) if isinstance(states, set | frozenset | list | tuple) else (states,)
        events.append(Event(Potential(str(name)), allowed))
    return tuple(events)


def unit_names(
    model: Model, units: str | Iterable[str], objective: Objective | None = None
) -> tuple[str, ...]:
    """Find the unit variables that a caller named.

    Parameters
    ----------
    model : Model
        The model that has them.
    units : str or iterable of str
        A list of names, or text with commas between them.
    objective : Objective, optional
        With an objective, ``"all"`` stands for every observed variable that its treatments cannot reach.

    Returns
    -------
    tuple of str
        The names, as the model spells them.

    Raises
    ------
    ModelError
        If a name is unknown.
    OptionError
        If there is no name, or one is listed twice.
    """
    names = [units] if isinstance(units, str) and units in model else parse_names(units)
    if names == [ALL] and ALL not in model and objective is not None:
        reached = model.descendants(objective.forced)
        return non_descendants(observed_names(model), reached)
    return check_unit_names([model[name].name for name in names])


def non_descendants(names: Iterable[str], reached: Collection[str]) -> tuple[str, ...]:
    """List what `all` stands for, given the treatments and all that they reach."""
    units = tuple(name for name in names if name not in reached)
    if not reached or not units:
        cause = "there is none" if reached else "the objective has no treatment"
        raise OptionError(
            f"{option('units', 'all')} is every variable that the treatment cannot reach, but {cause}"
        )
    return units


def check_unit_names(names: list[str]) -> tuple[str, ...]:
    """Check that there is at least one name, and none twice."""
    if not names:
        raise OptionError("name at least one variable to choose the states of")
    if len(set(names)) < len(names):
        raise OptionError(f"the variable {Counter(names).most_common(1)[0][0]} is listed twice")
    return tuple(names)
