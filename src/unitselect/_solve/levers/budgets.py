"""Counting the cost of a choice, by a chain of variables that each hold what is left of the budget.

The last variable is observed not to be overdrawn, which makes every dearer choice an impossible unit. The chain is a
reduced decision diagram: what is left is cut down to the most of it that the later levers could spend, so amounts that
afford the same choices are one state.

Costs such as 1.37 and 2.91 can still leave exponentially many amounts. Then some are rounded up to their neighbours, as
in a relaxed decision diagram (Andersen, Hadzic, Hooker and Tiedemann, 2007). That rules out no choice within the
budget, but lets in some that are slightly over it, so the caller must check each answer.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from unitselect._solve import tuning
from unitselect.model import Variable
from unitselect.objective import Event, Potential

_OVERDRAWN = "overdrawn"


def budget_chain(
    switches: Sequence[Variable], costs: Sequence[Fraction], budget: Fraction, new_name: Callable[[str], str]
) -> tuple[list[Variable], list[Event]]:
    """Return the chain's variables and the event that holds within the budget, or neither if every choice is."""
    if sum(costs) <= budget:
        return [], []
    scale = math.lcm(*(cost.denominator for cost in costs))
    prices = [int(cost * scale) for cost in costs]
    levels = [math.floor(budget * scale)]
    chain: list[Variable] = []
    for switch, price, spendable in zip(switches, prices, _later_spends(prices, levels[0]), strict=True):
        if not price:
            continue
        # What is left after each level, if the lever is left alone and if it is set.
        outcomes = [[_most_spendable(left, spendable) for left in (level, level - price)] for level in levels]
        reached = sorted({left for pair in outcomes for left in pair if left >= 0}, reverse=True)
        levels = sorted(reached[:: math.ceil(len(reached) / tuning.MAX_COST_LEVELS)])

        # The axes are the amount before and the switch. The last state of each variable is overdrawn.
        after = np.full((len(outcomes) + 1, len(switch.states)), len(levels))
        for row, (if_alone, if_set) in enumerate(outcomes):
            after[row, 0] = bisect_left(levels, if_alone)
            if if_set >= 0:
                after[row, 1:] = bisect_left(levels, if_set)
        table = np.eye(len(levels) + 1)[after if chain else after[0]]
        parents = (chain[-1].name, switch.name) if chain else (switch.name,)
        states = (*map(str, range(len(levels))), _OVERDRAWN)
        chain.append(Variable(new_name(f"{switch.name}__left"), states, parents, table))
    return chain, [Event(Potential(chain[-1].name), chain[-1].states[:-1])]


def _later_spends(prices: Sequence[int], budget: int) -> list[list[int]]:
    """For each lever, list the sums within the budget that the later ones can cost, or none if those are too many."""
    spends = [[0]]
    for price in reversed(prices[1:]):
        sums = {total for before in spends[-1] for total in (before, before + price) if total <= budget}
        spends.append(sorted(sums) if len(sums) <= tuning.MAX_SUMS_OF_COSTS else [])
    return spends[::-1]


def _most_spendable(left: int, spendable: Sequence[int]) -> int:
    if left < 0 or not spendable:
        return left
    return spendable[bisect_right(spendable, left) - 1]
