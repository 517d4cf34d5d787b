"""The best rules for a group in which one decision sees much, and the others have few strategies between them.

The wide decision has too many cases to search, but its best response to any rules of the narrow ones is plain. With all
of them acting at random, let T(x, c, a) be probability times expected utility, where x is a joint state of the narrow
decisions and their parents, c is a case of the wide one and a is its action. A strategy s of the narrow decisions is
then worth, up to a constant factor::

    Σ_c max_a Σ_x [x follows s] · T(x, c, a)

The inner sum is a matrix product, so one table and a few products value every s.
"""

import math
from collections.abc import Sequence

import numpy as np

from unitselect._solve import tuning
from unitselect._solve.decisions.problem import ActionTable, DecisionProblem
from unitselect._solve.decisions.tables import max_cells, utility_table
from unitselect._utils.limits import Limits
from unitselect.model import Tensor
from unitselect.model.grids import joint_states, row_keys


class Enumeration:
    """The enumeration of one group's narrow decisions, which are all but the one with the most cases."""

    def __init__(self, problem: DecisionProblem, group: Sequence[str]) -> None:
        self._problem = problem
        self._wide = max(group, key=problem.case_count)
        self._narrow = [decision for decision in group if decision != self._wide]
        narrow_nodes = dict.fromkeys(name for decision in self._narrow for name in problem.family(decision))
        wide_nodes = problem.family(self._wide)
        self._shared = [name for name in narrow_nodes if name in wide_nodes]
        self._narrow_only = [name for name in narrow_nodes if name not in wide_nodes]
        self._wide_only = [name for name in wide_nodes if name not in narrow_nodes]

    def is_worthwhile(self, limits: Limits) -> bool:
        """Tell whether the wide decision has too many cases for a quick search, and enumeration is in reach."""
        problem = self._problem
        if problem.case_count(self._wide) <= tuning.FEW_CASES:
            return False
        cells = self._size([*self._shared, *self._narrow_only, *self._wide_only])
        log_strategies = sum(
            problem.case_count(name) * math.log(problem.cards[name]) for name in self._narrow
        )
        return cells <= max_cells(limits) and log_strategies <= math.log(tuning.MAX_ENUMERATION_WORK / cells)

    def best_rules(self, limits: Limits) -> dict[str, ActionTable]:
        """Find the best rules of the whole group."""
        problem = self._problem
        axes = (self._shared, self._narrow_only, self._wide_only)
        utilities = problem.utilities_below([*self._narrow, self._wide])
        table = utility_table(problem, [name for names in axes for name in names], utilities, limits)
        gains = (table.probabilities * table.values).reshape([self._size(names) for names in axes])

        # A strategy has an action for each case of each narrow decision.
        cards = [problem.cards[name] for name in self._narrow for _ in range(problem.case_count(name))]
        count = math.prod(cards)
        batch_size = max(1, tuning.ENUMERATED_ENTRIES_PER_BATCH // (len(gains) * max(gains.shape[1:])))
        best_value = -math.inf
        for start in range(0, count, batch_size):
            limits.check_time()
            strategies = joint_states(cards, start, min(start + batch_size, count))
            responses = self._response_values(strategies, gains)
            values = responses.max(axis=-1).reshape(len(strategies), -1).sum(axis=1)
            best = int(values.argmax())
            if values[best] > best_value:
                best_value = values[best]
                rules = problem.rules_from_actions(self._narrow, strategies[best].tolist())
                rules[self._wide] = responses[best].argmax(axis=-1)
        return rules

    def _size(self, names: Sequence[str]) -> int:
        return math.prod(self._problem.shape(names))

    def _response_values(self, strategies: np.ndarray, gains: Tensor) -> Tensor:
        """Compute the inner sum, with an axis for the strategy and then one for each node of the wide family."""
        problem = self._problem
        nodes = [*self._shared, *self._narrow_only]
        states = dict(zip(nodes, joint_states(problem.shape(nodes)).T, strict=True))
        follows = np.ones((len(strategies), self._size(nodes)), dtype=bool)
        first_case = 0
        for decision in self._narrow:
            parents = problem.parents[decision]
            case = row_keys((states[name] for name in parents), problem.shape(parents), self._size(nodes))
            follows &= strategies[:, first_case + case] == states[decision]
            first_case += problem.case_count(decision)

        by_shared_state = follows.reshape(len(strategies), len(gains), -1).swapaxes(0, 1)
        sums = (by_shared_state.astype(np.float64) @ gains).swapaxes(0, 1)
        wide_nodes = [*self._shared, *self._wide_only]
        axes = [1 + wide_nodes.index(name) for name in problem.family(self._wide)]
        return np.asarray(sums.reshape(-1, *problem.shape(wide_nodes)).transpose(0, *axes))
