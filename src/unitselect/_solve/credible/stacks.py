"""Valuing segments under many sets of a model's parameters at once.

The sets are stacked into one model, in which a root says which of them holds. A pass up and down its circuits then
gives a segment's sums under every parameter set, as the derivatives by that root's indicators.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from unitselect._solve.credible import tuning
from unitselect._solve.credible.tables import FittedPart, ParameterSets
from unitselect._solve.rules.population import Population, SharesAndValues
from unitselect._solve.rules.treated import NamedSegment
from unitselect._utils.limits import Limits
from unitselect.model import Model
from unitselect.objective import Objective


class Stack:
    """Some parameter sets for a part of a fitted model, as one model.

    Attributes
    ----------
    count
        The number of parameter sets.
    size
        The most numbers that any evaluation has held at once, roughly.
    work
        The work of making the parameter sets and of all the evaluations so far, in multiplications.
    is_coupled
        Whether any of those needed a coupling.
    """

    def __init__(
        self, part: FittedPart, parameter_sets: ParameterSets, coupling: str | None, limits: Limits
    ) -> None:
        self._part = part
        self._parameter_sets = parameter_sets
        self._coupling = coupling
        self._limits = limits
        self._model = part.stacked(parameter_sets)
        self.count = parameter_sets.count
        self.size = float(part.entry_count * parameter_sets.count)
        self.work = self.size * tuning.WORK_PER_DRAWN_ENTRY
        self.is_coupled = False

    def evaluate(self, objective: Objective, segments: Sequence[NamedSegment]) -> SharesAndValues:
        """Compute the share and the value of each segment, in a column, under each set, in a row."""
        self._limits.check_time()
        tested = sorted({name for segment in segments for name in segment})
        population = Population(
            self._model, objective, [self._part.index, *tested], self._coupling, self._limits
        )
        by_position = [
            {1 + tested.index(name): states for name, states in segment.items()} for segment in segments
        ]
        batch_size = tuning.MAX_STACK_SIZE // sum(population.space.cards) + 1
        batches = [
            population.evaluate_by_first_unit(by_position[start : start + batch_size], self._limits)
            for start in range(0, len(segments), batch_size)
        ]
        shares, values = (np.concatenate(parts).T for parts in zip(*batches, strict=True))

        entry_count = sum(network.entry_count for network in population.networks)
        self.size = max(self.size, entry_count, population.work_per_segment)
        self.work += (
            entry_count * tuning.WORK_PER_COMPILED_ENTRY + len(segments) * population.work_per_segment
        )
        for name in {name for network in population.networks for name in network.couplings}:
            self.is_coupled = True
            self.work += self._model[name].table.size * tuning.WORK_PER_COUPLED_ENTRY
        return SharesAndValues(shares * self.count, values)

    def models(self) -> Iterator[Model]:
        """Yield a model for each set, for bounds under any coupling, which cannot be found for all at once."""
        self.is_coupled = True
        for number in range(self.count):
            self._limits.check_time()
            self.work += tuning.WORK_PER_SEPARATE_MODEL
            yield self._part.stacked(self._parameter_sets.only(number))
