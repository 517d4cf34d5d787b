"""Rewriting an equation's expression, so that a chain can read its inputs cheaply and in a good order."""

from collections.abc import Hashable, Iterator, Mapping, Sequence

from unitselect.formats.formulas.inequalities import as_sum_at_most
from unitselect.formats.formulas.operands import (
    FOLDS,
    Call,
    DeferredArguments,
    Operand,
    StateLookup,
    state_lookups,
)
from unitselect.formats.formulas.variable_order import UNRANKED


def input_indices(operand: Operand) -> Iterator[int]:
    """Iterate over the index of each input that an operand reads, from left to right, with repeats."""
    return (lookup.input_index for lookup in state_lookups(operand))


def sort_fold_arguments(operand: Operand, input_ranks: Sequence[int]) -> Operand:
    """Sort the arguments of each sum, conjunction or other fold by the highest rank among their inputs."""
    if not isinstance(operand, Call):
        return operand

    def highest_rank(argument: Operand) -> int:
        return max((input_ranks[index] for index in input_indices(argument)), default=UNRANKED)

    arguments = [sort_fold_arguments(argument, input_ranks) for argument in operand.arguments]
    if operand.function in FOLDS:
        arguments.sort(key=highest_rank)
    return Call(operand.function, tuple(arguments))


def structure_key(operand: Operand, new_index_of: Mapping[int, int]) -> Hashable:
    """Make a key that is equal for operands which are the same once their inputs are renumbered."""
    if isinstance(operand, StateLookup):
        return StateLookup, new_index_of[operand.input_index], operand.values
    if isinstance(operand, Call):
        return operand.function, *(structure_key(argument, new_index_of) for argument in operand.arguments)
    return operand


def renumber_and_defer(operand: Operand, new_index_of: Mapping[int, int]) -> Operand:
    """Renumber the inputs, and turn the arguments of each fold into a linked list of `DeferredArguments`.

    Substituting an input then visits only the head of each list, so it takes constant time however long the fold is.
    A comparison of weighted sums becomes a `SumAtMost`, which does the same.
    """
    return _renumber_and_defer(operand, new_index_of)[0]


def _renumber_and_defer(operand: Operand, new_index_of: Mapping[int, int]) -> tuple[Operand, int | None]:
    """Return the rewritten operand, and the lowest new index among its inputs, which is None for a constant."""
    if isinstance(operand, StateLookup):
        index = new_index_of[operand.input_index]
        return StateLookup(index, operand.values), index
    if not isinstance(operand, Call):
        return operand, None
    if inequality := as_sum_at_most(operand, new_index_of):
        return inequality, inequality.term.input_index
    rewritten = [_renumber_and_defer(argument, new_index_of) for argument in operand.arguments]
    unknowns = [(argument, first_input) for argument, first_input in rewritten if first_input is not None]
    if operand.function not in FOLDS:
        arguments = tuple(argument for argument, _ in rewritten)
        return Call(operand.function, arguments), min(first_input for _, first_input in unknowns)
    last_argument, first_input = unknowns.pop()
    deferred = DeferredArguments(first_input, (last_argument,))
    for argument, first_input in reversed(unknowns):
        deferred = DeferredArguments(min(first_input, deferred.first_input), (argument, deferred))
    constants = [argument for argument, first_input in rewritten if first_input is None]
    return Call(operand.function, (*constants, deferred)), deferred.first_input
