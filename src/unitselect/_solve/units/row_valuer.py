"""Preparing an objective to be valued for many rows, in which some unit variables may be blank.

The rows are valued by a `UnitValuer` with compiled circuits, in which a blank is summed out. This module chooses the
networks for it. A hidden cause of many unit variables ties them all together, and a circuit over the units alone then
has a leaf for every unit. One that decides the hidden cause as well stays small, and leaving that cause blank in every
row sums it out exactly. Each row then costs more, so the two forms are compared by their estimated work.
"""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from unitselect._solve import tuning
from unitselect._solve.units.engine_choice import estimate_cost
from unitselect._solve.units.valuation import UnitValuer, zero_rounding_errors
from unitselect._utils.limits import Limits
from unitselect._worlds.merge import describe_assumptions, merge_by_condition, merge_worlds, share_network
from unitselect.model import Model, Tensor, check_coupling
from unitselect.model.grids import ANY
from unitselect.objective import Objective, Potential


class RowValuer:
    """An objective's values, and the shares, for rows of the unit variables' states. A state of `ANY` is a blank.

    Parameters
    ----------
    model : Model
        The causal model.
    objective : Objective
        An objective that has been resolved against the model.
    units : sequence of str
        The unit variables, in the order of a row.
    coupling : str or None
        The coupling that the caller stated.
    limits : Limits
        The limits of compiling, and of all later work.
    row_count : int, optional
        About how many rows will be valued. Without it the circuits decide the units alone, so that rules can be read
        from them.

    Attributes
    ----------
    circuits : list of UnitCircuit
        A circuit for each distinct condition. Their values add up.
    hidden : list of str
        The hidden variables that the circuits decide, ahead of the units.
    assumptions : tuple of str
        What the values rest on.
    """

    def __init__(
        self,
        model: Model,
        objective: Objective,
        units: Sequence[str],
        coupling: str | None,
        limits: Limits,
        row_count: int | None = None,
    ) -> None:
        check_coupling(coupling)
        self.objective = objective
        self._model = model
        self._limits = limits
        self.hidden: list[str] = []
        if row_count:
            self.hidden = _choose_hidden_variables(model, objective, units, coupling, limits, row_count)
        self._decided = [*self.hidden, *units]
        networks = merge_by_condition(model, objective, self._decided, coupling, limits)
        self.assumptions = describe_assumptions(model, *(network.couplings for network in networks))
        self._valuer = UnitValuer(networks, limits).compile()
        self.circuits = self._valuer.circuits

    def values(self, rows: NDArray[np.int32]) -> Tensor:
        """Compute each row's value. It is NaN if the row is impossible, and exactly 0 where its terms cancel."""
        rows = self._with_hidden_blank(rows)
        values = self._valuer.values(rows)
        weights = self.objective.weights
        if min(weights) < 0 < max(weights):
            zero_rounding_errors(
                values, sum(map(abs, weights)), lambda suspects: self._magnitude_valuer.values(rows[suspects])
            )
        return values

    def shares(self, rows: NDArray[np.int32]) -> Tensor:
        """Compute each row's share of the population."""
        return np.exp(self._share_valuer.log_masses(self._with_hidden_blank(rows)))

    @cached_property
    def _magnitude_valuer(self) -> UnitValuer:
        return UnitValuer([network.unsigned() for network in self._valuer.networks], self._limits).compile()

    @cached_property
    def _share_valuer(self) -> UnitValuer:
        return UnitValuer([share_network(self._model, self._decided)], self._limits).compile()

    def _with_hidden_blank(self, rows: NDArray[np.int32]) -> NDArray[np.int32]:
        if not self.hidden:
            return rows
        return np.pad(rows, ((0, 0), (len(self.hidden), 0)), constant_values=ANY)


def _choose_hidden_variables(
    model: Model,
    objective: Objective,
    units: Sequence[str],
    coupling: str | None,
    limits: Limits,
    row_count: int,
) -> list[str]:
    """Choose the hidden variables that the circuits should decide besides the units, if any."""

    def table_entries(hidden: list[str]) -> float:
        network = merge_worlds(model, objective, [*hidden, *units], coupling, limits)
        return estimate_cost(network, limits).total_entries

    candidates = [hidden for hidden in _candidate_hidden_sets(model, objective, units) if hidden]
    if not candidates:
        return []
    entries_for_units_alone = table_entries([])
    if entries_for_units_alone <= tuning.MIN_ENTRIES_TO_DECIDE_HIDDEN:
        return []
    entries_per_row, hidden = min((table_entries(candidate), candidate) for candidate in candidates)
    is_quicker = row_count * entries_per_row < entries_for_units_alone * tuning.ROW_ENTRIES_PER_DECISION
    return hidden if is_quicker and entries_per_row <= tuning.MAX_ENTRIES_PER_ROW else []


def _candidate_hidden_sets(model: Model, objective: Objective, units: Sequence[str]) -> list[list[str]]:
    """List two sets to try: the causes that the units share, and those with all else that the worlds share.

    Conditioning on either set calls for no coupling that the question does not need already.
    """
    child_counts = Counter(parent for variable in model.variables for parent in variable.parents)
    unit_causes = model.ancestors(units)

    # The list grows as it is read, so that it takes in nested potential outcomes at any depth.
    subjects = objective.subjects
    for subject in subjects:
        subjects += [setting for _, setting in subject.interventions if isinstance(setting, Potential)]
    affected = model.descendants(name for subject in subjects for name, _ in subject.interventions)
    same_in_all_worlds = model.ancestors(subject.variable for subject in subjects) - affected
    shared = (unit_causes | same_in_all_worlds) - set(units)

    # A root with one child is summed out at no cost.
    all_hidden = [
        name for name in model.order if name in shared and (child_counts[name] > 1 or model[name].parents)
    ]
    common_causes = [name for name in all_hidden if name in unit_causes and child_counts[name] > 1]
    return [common_causes, all_hidden]
