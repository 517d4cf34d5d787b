"""Ruling out actions before a long search, by probing as the presolve of an integer programme does.

The search's own bound knows nothing of the order of decisions, and a relaxation's is often far tighter. So each action
that differs from a good strategy's is forced in its case, and the relaxation is solved again. If that cannot beat the
good strategy, the action is ruled out. Each one that goes tightens the relaxation, so this is repeated while any does.
"""

from collections.abc import Iterator

import numpy as np

from unitselect._solve.decisions.best_response import action_values, best_rule, expected_utility, is_no_better
from unitselect._solve.decisions.problem import ActionMask
from unitselect._solve.decisions.relaxation import Relaxation
from unitselect._solve.decisions.updating import ValuedStrategy
from unitselect._utils.limits import Limits


def probe_actions(
    relaxation: Relaxation, incumbent: ValuedStrategy, allowed: dict[str, ActionMask], limits: Limits
) -> Iterator[float]:
    """Clear from `allowed` the actions that no strategy above the incumbent takes, and yield ever lower upper bounds.

    The incumbent's own actions stay.
    """
    has_changed = True
    while has_changed:
        bound = expected_utility(relaxation.solved(allowed), limits)
        yield bound
        if is_no_better(bound, incumbent.value):
            return
        has_changed = False
        # The later decisions are settled once, for all the probes of an earlier one.
        relaxed = relaxation.problem
        for decision in reversed(relaxation.order):
            table = action_values(relaxed, decision, limits)
            mask = allowed[decision]
            for *case, action in np.argwhere(mask).tolist():
                if action == incumbent.problem.rules[decision][*case]:
                    continue
                forced = mask.copy()
                forced[*case] = np.arange(mask.shape[-1]) == action
                probe = relaxation.solved(allowed, relaxed.with_rules({decision: best_rule(table, forced)}))
                if is_no_better(expected_utility(probe, limits), incumbent.value):
                    mask[*case, action] = False
                    has_changed = True
            relaxed = relaxed.with_rules({decision: best_rule(table, mask)})
