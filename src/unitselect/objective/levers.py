"""The forms in which callers may give levers, their costs and their objective."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from unitselect._utils.errors import ModelError, ObjectiveError, OptionError
from unitselect._utils.mentions import option
from unitselect._utils.names import describe_argument, listing
from unitselect.model import Model
from unitselect.model.model import observed_names
from unitselect.objective import tuning
from unitselect.objective.arguments import ALL, as_objective, unit_names
from unitselect.objective.parser import parse_assignment, parse_names
from unitselect.objective.terms import Objective


def lever_objective(model: Model, objective: Objective | str) -> Objective:
    """Resolve the objective of a choice of levers, which may have no conditions."""
    resolved = as_objective(objective).resolve(model)
    for term in resolved.terms:
        if term.given:
            raise ObjectiveError(
                f"the term {term} has a condition, but an objective for levers may have none. "
                f"Put evidence from the real world in {option('given')}"
            )
    return resolved


def lever_names(model: Model, levers: str | Iterable[str], objective: Objective) -> tuple[str, ...]:
    """Find the levers that a caller named. `all` is every other observed cause of the objective's variables."""
    names = [levers] if isinstance(levers, str) and levers in model else parse_names(levers)
    if names != [ALL] or ALL in model:
        try:
            return unit_names(model, names)
        except ModelError as error:
            raise ModelError(f"in {option('levers')}: {error}") from None
    outcomes = {subject.variable for subject in objective.subjects}
    causes = model.ancestors(outcomes) - outcomes
    found = tuple(name for name in observed_names(model) if name in causes)
    if not found:
        cause = "each is latent" if any(model[name].latent for name in causes) else "there is none"
        raise OptionError(f"{option('levers', ALL)} is every cause of the objective's variables, but {cause}")
    return found


def lever_costs(
    model: Model, levers: Sequence[str], cost: Mapping[str, float] | float | str | None
) -> dict[str, float]:
    """Give each lever its cost, which is 1 unless `cost` says."""
    if isinstance(cost, str) and "=" in cost:
        try:
            pairs: Iterable[tuple[Any, Any]] = list(map(parse_assignment, parse_names(cost)))
        except ObjectiveError:
            raise OptionError(f"cannot read {option('cost', cost)}: write it like A=3,B=1.5") from None
    elif cost is not None and hasattr(cost, "items"):
        pairs = cost.items()
    else:
        return dict.fromkeys(levers, 1.0 if cost is None else _amount("a lever", cost))
    stated = {}
    for name, amount in pairs:
        try:
            lever = model[name].name
        except ModelError as error:
            raise ModelError(f"in {option('cost')}: {error}") from None
        if lever not in levers:
            raise OptionError(
                f"{option('cost')} names {lever}, which is not one of the levers: {listing(levers)}"
            )
        if lever in stated:
            raise OptionError(f"{option('cost')} names {lever} twice")
        stated[lever] = _amount(lever, amount)
    return dict.fromkeys(levers, 1.0) | stated


def _amount(lever: str, amount: Any) -> float:
    number = math.nan
    with suppress(TypeError, ValueError, OverflowError):
        # Through text, a 32-bit 0.3 is read as it was meant.
        number = float(str(amount))
    if not 0 <= number <= tuning.MAX_LEVER_COST:
        raise OptionError(
            f"the cost of {lever} must be a finite number that is 0 or more, not {describe_argument(amount)}"
        )
    return number
