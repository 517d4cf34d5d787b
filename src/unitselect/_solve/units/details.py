"""What explains a selection: each unit's mix of response types, and the variables that make no difference to it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from unitselect._solve import tuning
from unitselect._solve.time_limits import with_time_limit
from unitselect._solve.units.problems import Unit
from unitselect._solve.units.valuation import UnitValuer
from unitselect._utils import tolerances
from unitselect._utils.errors import CouplingError, LimitError
from unitselect._utils.limits import Limits
from unitselect._worlds.merge import merge_worlds
from unitselect.model import Model
from unitselect.objective import RESPONSE_TYPES, Benefit, Objective


def response_type_objectives(benefit: Benefit) -> list[Objective]:
    """Return an objective for the probability of each response type, in the order of `RESPONSE_TYPES`."""
    return [Objective((replace(term, weight=1.0),)) for term in benefit.terms]


def label_mix(probabilities: Iterable[float]) -> dict[str, float]:
    """Name each of the four probabilities by its response type."""
    return dict(zip(RESPONSE_TYPES, probabilities, strict=True))


@dataclass(frozen=True)
class UnitDetails:
    """The details of ranked units. Each is computed on first use, for all the units at once.

    Attributes
    ----------
    model, objective, coupling
        The question that was answered.
    variables : tuple of str
        The unit variables.
    units, values : sequence
        The ranked units, and the value of each.
    limits : Limits
        The threads and the memory that may be used.
    seconds : float
        The time that each detail may take. One that needs more is None.
    """

    model: Model
    objective: Objective
    coupling: str | None
    variables: tuple[str, ...]
    units: Sequence[Unit]
    values: Sequence[float]
    limits: Limits
    seconds: float

    @cached_property
    def mixes(self) -> Sequence[dict[str, float] | None]:
        """Each unit's probabilities of the response types, if the objective is a benefit and they are determined."""
        unknown = [None] * len(self.units)
        if not isinstance(self.objective, Benefit):
            return unknown
        limits = with_time_limit(self.limits, self.seconds)
        try:
            probabilities_by_type = [
                self._values(objective, self.units, limits)
                for objective in response_type_objectives(self.objective)
            ]
        except (CouplingError, LimitError):
            return unknown
        return [label_mix(probabilities) for probabilities in zip(*probabilities_by_type, strict=True)]

    @cached_property
    def indifferent(self) -> Sequence[tuple[str, ...] | None]:
        """For each unit, the variables that can be changed alone, and whose every possible change keeps its value."""
        unknown = [None] * len(self.units)
        if len(self.variables) > tuning.MAX_VARIABLES_COMPARED:
            return unknown
        changes = [
            (rank, name, neighbour)
            for rank, unit in enumerate(self.units)
            for name, neighbour in self._neighbours(unit)
        ]
        neighbours = [neighbour for _, _, neighbour in changes]
        try:
            values = self._values(self.objective, neighbours, with_time_limit(self.limits, self.seconds))
        except LimitError:
            return unknown

        noise = tolerances.cancellation_error(self.objective.weights)
        keeps_value: list[dict[str, bool]] = [{} for _ in self.units]
        for (rank, name, _), value in zip(changes, values, strict=True):
            if not math.isnan(value):
                is_same = math.isclose(value, self.values[rank], rel_tol=tolerances.SAME_VALUE, abs_tol=noise)
                keeps_value[rank][name] = is_same and keeps_value[rank].get(name, True)
        return [tuple(name for name, is_same in by_name.items() if is_same) for by_name in keeps_value]

    def _neighbours(self, unit: Unit) -> Iterable[tuple[str, Unit]]:
        """Yield every unit that differs in one variable, with the name of that variable."""
        for position, name in enumerate(self.variables):
            for state in range(len(self.model[name].states)):
                if state != unit[position]:
                    yield name, (*unit[:position], state, *unit[position + 1 :])

    def _values(self, objective: Objective, units: Sequence[Unit], limits: Limits) -> list[float]:
        network = merge_worlds(self.model, objective, self.variables, self.coupling, limits)
        return list(UnitValuer([network], limits).values(units).tolist())
