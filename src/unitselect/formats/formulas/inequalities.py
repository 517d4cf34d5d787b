"""Recognising a comparison of weighted sums, so that a decision diagram can merge its cases early.

With arbitrary weights, n binary inputs give 2ⁿ different partial sums. But two of them are the same case unless the
remaining inputs can bring the total down on different sides of the threshold, so a diagram needs about 2^(n/2) nodes
(Hosaka et al., 1997). As in the subset sums of Horowitz and Sahni (1974), the sums that the last inputs can add are
listed, and what is left of the threshold is rounded down to one of them.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction

from unitselect.formats import tuning
from unitselect.formats.formulas.operands import (
    Call,
    Number,
    Operand,
    SumAtMost,
    SumTerm,
    Undefined,
    as_number,
    state_lookups,
    substitute,
)

# For each comparison, the sign that turns left - right into a sum that must be low, and whether it must be below 0.
_SIGN_AND_STRICTNESS = {"<": (1, True), "<=": (1, False), ">": (-1, True), ">=": (-1, False)}


class _NotLinearError(Exception):
    """An operand is not a sum of numbers that each depend on one input."""


class _LinearForm:
    """A constant, plus an amount for the state of each of some inputs."""

    def __init__(self) -> None:
        self.constant: Number = 0
        self.amounts = defaultdict[int, dict[int, Number]](dict)

    def add(self, operand: Operand, factor: Number) -> None:
        """Add a multiple of an operand, or raise `_NotLinearError`."""
        lookups = list(state_lookups(operand))
        if len({lookup.input_index for lookup in lookups}) == 1:
            index = lookups[0].input_index
            for state in range(len(lookups[0].values)):
                amount = factor * _number(substitute(operand, index, state))
                self.amounts[index][state] = self.amounts[index].get(state, 0) + amount
        elif not isinstance(operand, Call):
            self.constant += factor * _number(operand)
        elif operand.function == "+":
            for argument in operand.arguments:
                self.add(argument, factor)
        elif operand.function == "negative":
            self.add(operand.arguments[0], -factor)
        elif operand.function == "*" and len(operand.arguments) == 2:
            # A product's constants have been gathered in front.
            self.add(operand.arguments[1], factor * _number(operand.arguments[0]))
        elif operand.function == "/" and _number(operand.arguments[1]):
            self.add(operand.arguments[0], Fraction(factor, _number(operand.arguments[1])))
        else:
            raise _NotLinearError


def as_sum_at_most(comparison: Call, new_index_of: Mapping[int, int]) -> SumAtMost | None:
    """Restate a call as a bound on a sum of whole numbers, with its inputs renumbered, if it is one."""
    if comparison.function not in _SIGN_AND_STRICTNESS:
        return None
    sign, is_strict = _SIGN_AND_STRICTNESS[comparison.function]
    form = _LinearForm()
    try:
        form.add(comparison.arguments[0], sign)
        form.add(comparison.arguments[1], -sign)
    except _NotLinearError:
        return None

    numbers = [form.constant, *(amount for amounts in form.amounts.values() for amount in amounts.values())]
    scale = math.lcm(*(number.denominator for number in numbers))
    term = None
    least_sum = greatest_sum = 0
    sums: list[int] | None = [0]
    sums_listed = 0
    for index in sorted(form.amounts, key=new_index_of.__getitem__, reverse=True):
        amounts = tuple(int(amount * scale) for amount in form.amounts[index].values())
        term = SumTerm(new_index_of[index], amounts, term, least_sum, greatest_sum, sums)
        least_sum += min(amounts)
        greatest_sum += max(amounts)
        sums_listed += len(sums or ()) * len(amounts)
        if sums and sums_listed <= tuning.MAX_LISTED_SUMS:
            sums = sorted({total + amount for total in sums for amount in amounts})
        else:
            sums = None
    assert term is not None
    return SumAtMost(term, int(-form.constant * scale) - is_strict)


def _number(operand: Operand) -> Number:
    if not isinstance(operand, Number | str):
        raise _NotLinearError
    number = as_number(operand)
    if isinstance(number, Undefined):
        raise _NotLinearError
    return number
