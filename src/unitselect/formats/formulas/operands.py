"""The expressions of which equations are made, and their partial evaluation, one input at a time.

An operand is a constant, a lookup of a value by the state of an input, or a call of a function on other operands.
`substitute` fixes the state of one input and simplifies what is left. Operands are hashable, so two settings of the
inputs that leave the same expression can be merged, which is what keeps a decision diagram small.

Arithmetic is exact, on integers and fractions. Truth values are the integers 0 and 1.
"""

import bisect
import math
import operator
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

from unitselect.formats import tuning

Number = int | Fraction

_NUMBER = re.compile(r"[-+]?(?:[0-9]{1,300}\.?[0-9]{0,300}|\.[0-9]{1,300})(?:[eE][-+]?[0-9]{1,3})?")
_TRUTH_OF_WORD = {"true": 1, "yes": 1, "on": 1, "false": 0, "no": 0, "off": 0}
# The value that decides a conjunction or a disjunction, whatever its other arguments are.
_DECIDING_VALUE = {"and": 0, "or": 1}


@dataclass(frozen=True)
class Undefined:
    """The result of a failed calculation, such as a division by zero.

    It is an error only if it reaches the equation's result, so that a condition can guard against it.
    """

    cause: str


Constant = Number | str | Undefined


@dataclass(frozen=True, eq=False)
class StateLookup:
    """An operand that has one of `values` for each state of the equation's input with the index `input_index`."""

    input_index: int
    values: tuple[Constant, ...]


class Call(NamedTuple):
    """A function that is applied to operands, of which at least one is not yet a constant."""

    function: str
    arguments: tuple["Operand", ...]


@dataclass(frozen=True, eq=False)
class DeferredArguments:
    """The last arguments of a fold, which are not visited until the input with the index `first_input` is read."""

    first_input: int
    arguments: tuple["Operand", ...]


@dataclass(frozen=True, eq=False)
class SumTerm:
    """One term of a sum of whole numbers, linked to the next.

    Attributes
    ----------
    input_index, amounts
        The input that it reads, and what it adds under each state of that.
    next_term
        The term with the next input, if there is one.
    least_rest, greatest_rest
        The extremes of what all the later terms add.
    possible_rests
        All the totals that they can add, in rising order, unless those are too many.
    """

    input_index: int
    amounts: tuple[int, ...]
    next_term: "SumTerm | None" = field(repr=False)
    least_rest: int
    greatest_rest: int
    possible_rests: Sequence[int] | None


class SumAtMost(NamedTuple):
    """An operand that is 1 if a term and all those after it add up to at most `limit`, and otherwise 0."""

    term: SumTerm
    limit: int

    def given(self, state_index: int) -> "SumAtMost | int":
        """Return what is left once the first term's input has a state. Limits that come to the same are made equal."""
        term = self.term
        limit = self.limit - term.amounts[state_index]
        if term.next_term is None or not term.least_rest <= limit < term.greatest_rest:
            return int(limit >= term.greatest_rest)
        if term.possible_rests:
            limit = term.possible_rests[bisect.bisect_right(term.possible_rests, limit) - 1]
        return SumAtMost(term.next_term, limit)


Operand = Constant | StateLookup | Call | DeferredArguments | SumAtMost
_NOT_CONSTANT = (StateLookup, Call, DeferredArguments, SumAtMost)


def state_lookups(operand: Operand) -> Iterator[StateLookup]:
    """Yield the lookups of an operand that has not been rewritten, from left to right."""
    if isinstance(operand, StateLookup):
        yield operand
    elif isinstance(operand, Call):
        for argument in operand.arguments:
            yield from state_lookups(argument)


@lru_cache(maxsize=1 << 12)
def state_value(state: str) -> Number | str:
    """Return a state as a number if it is written as one, and otherwise as it is."""
    return _int_if_whole(Fraction(state)) if _NUMBER.fullmatch(state) else state


def as_number(value: Constant) -> Number | Undefined:
    """Convert a constant to a number. Words such as yes and no count as 1 and 0, and other words are undefined."""
    if isinstance(value, str):
        return _TRUTH_OF_WORD.get(
            value.lower(), Undefined(f"{value!r} is neither a number nor a truth value")
        )
    return value


def substitute(operand: Operand, input_index: int, state_index: int) -> Operand:
    """Fix the state of an input, and return what is left of the operand. Inputs must be fixed in rising order."""
    if isinstance(operand, StateLookup):
        return operand.values[state_index] if operand.input_index == input_index else operand
    if isinstance(operand, SumAtMost):
        return operand.given(state_index) if operand.term.input_index == input_index else operand
    if not isinstance(operand, Call):
        return operand
    expanded = list(operand.arguments)
    last = expanded[-1]
    while isinstance(last, DeferredArguments) and last.first_input <= input_index:
        expanded[-1:] = last.arguments
        last = expanded[-1]
    arguments = [substitute(argument, input_index, state_index) for argument in expanded]
    if all(map(operator.is_, arguments, operand.arguments)):
        return operand
    return apply_function(operand.function, arguments)


def apply_function(function: str, arguments: Sequence[Operand]) -> Operand:
    """Apply a function, and evaluate it as far as its constant arguments allow."""
    if function == "if":
        return _apply_if(*arguments)
    constants = [argument for argument in arguments if not isinstance(argument, _NOT_CONSTANT)]
    unknowns = [argument for argument in arguments if isinstance(argument, _NOT_CONSTANT)]
    if function in FOLDS and constants:
        # The constants become one running total, so that equal totals give equal operands.
        total = _fold(function, constants)
        is_decided = function in _DECIDING_VALUE and total == _DECIDING_VALUE[function]
        if is_decided or not unknowns:
            return total
        return Call(function, (total, *unknowns))
    if unknowns:
        return Call(function, tuple(arguments))
    if function == "==":
        return _test_equality(constants)
    return _calculate(_FUNCTIONS[function], constants)


def _apply_if(condition: Operand, if_true: Operand, if_false: Operand) -> Operand:
    if isinstance(condition, _NOT_CONSTANT):
        return Call("if", (condition, if_true, if_false))
    truth = as_number(condition)
    if isinstance(truth, Undefined):
        return truth
    return if_true if truth else if_false


def _test_equality(pair: Sequence[Constant]) -> Constant:
    """Compare two words as text, and anything else as numbers. A word with no value as a number equals no number."""
    if all(isinstance(value, str) for value in pair):
        return int(pair[0] == pair[1])
    if any(isinstance(value, str) and isinstance(as_number(value), Undefined) for value in pair):
        return next((value for value in pair if isinstance(value, Undefined)), 0)
    return _calculate(operator.eq, pair)


def _fold(function: str, values: Sequence[Any]) -> Constant:
    """Combine constants with one of the `FOLDS`."""
    # Tabulating a count spends most of its time on sums of integers.
    if function == "+" and set(map(type, values)) == {int}:
        count: int = sum(values)
        if count.bit_length() <= tuning.MAX_NUMBER_BITS:
            return count
    if function in ("and", "or", "xor"):
        numbers = map(as_number, values)
        values = [number if isinstance(number, Undefined) else int(bool(number)) for number in numbers]
        # A deciding value wins even over an undefined one.
        if function in _DECIDING_VALUE and _DECIDING_VALUE[function] in values:
            return _DECIDING_VALUE[function]
    total: Constant = as_number(values[0])
    for value in values[1:]:
        total = _calculate(FOLDS[function], (total, value))
    return total


def _calculate(function: Callable[..., Any], values: Sequence[Constant]) -> Constant:
    """Call a function on constants as numbers. An undefined argument, or a failure, gives an undefined result."""
    numbers = [as_number(value) for value in values]
    for number in numbers:
        if isinstance(number, Undefined):
            return number
    try:
        result = _int_if_whole(function(*numbers))
        if _bit_length(result) > tuning.MAX_NUMBER_BITS:
            raise OverflowError
    except ZeroDivisionError:
        return Undefined("it divides by zero")
    except OverflowError:
        return Undefined(f"a number needs more than {tuning.MAX_NUMBER_BITS} bits")
    except ValueError as error:
        return Undefined(str(error))
    return result


def _int_if_whole(number: Number) -> Number:
    return int(number) if number.denominator == 1 else number


def _bit_length(number: Number) -> int:
    return max(number.numerator.bit_length(), number.denominator.bit_length())


def _power(base: Number, exponent: Number) -> Number:
    if not isinstance(exponent, int):
        raise ValueError("an exponent must be a whole number")
    if (_bit_length(base) - 1) * abs(exponent) > tuning.MAX_NUMBER_BITS:
        raise OverflowError
    return Fraction(base) ** exponent


FOLDS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "*": operator.mul,
    "min": min,
    "max": max,
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
}
"""The associative and commutative functions, which take any number of arguments in any order."""

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "negative": operator.neg,
    "not": operator.not_,
    "/": Fraction,
    "//": operator.floordiv,
    "%": operator.mod,
    "**": _power,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "abs": abs,
    "floor": math.floor,
    "ceil": math.ceil,
    "round": round,
}
