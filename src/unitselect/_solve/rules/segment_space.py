"""The tests that can be put to a model's unit variables, and the segments that they describe.

A literal is a test with its outcome. Of T tests, literal t says that test t passes, and literal T + t that it fails.
The core takes a segment as a path, which is a list of literals.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from unitselect._core import _rules
from unitselect._solve.rules.tree import Test
from unitselect.model import Variable
from unitselect.model.grids import ANY

SegmentStates = Mapping[int, frozenset[int]]
"""A segment, as the states that it allows to some of the unit variables. Both are given by their positions."""

Literals = Sequence[int]
"""The literals that all hold in a segment."""


class SegmentSpace:
    """The tests on some unit variables.

    There are two sets of them. `tests` are those that a rule may ask. `state_tests` ask about each single state, so
    that any segment at all can be written as a path over them.
    """

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.variables = variables
        self.cards = [len(variable.states) for variable in variables]
        self.tests = [
            test for column, variable in enumerate(variables) for test in _tests_on(column, variable)
        ]

    @cached_property
    def native_tests(self) -> _rules.Tests:
        """The core's form of `tests`."""
        ranges = [(test.column, test.passing_states.start, test.state) for test in self.tests]
        return _rules.Tests(self.cards, ranges)

    @cached_property
    def state_tests(self) -> _rules.Tests:
        """The core's form of a test for each state of each variable."""
        ranges = [(column, state, state) for column, card in enumerate(self.cards) for state in range(card)]
        return _rules.Tests(self.cards, ranges)

    def segment(self, outcomes: Sequence[tuple[Test, bool]]) -> SegmentStates:
        """Find the segment in which each test is passed or failed, as stated."""
        allowed: dict[int, frozenset[int]] = {}
        for test, passed in outcomes:
            all_states = frozenset(range(self.cards[test.column]))
            passing = frozenset(test.passing_states)
            states = passing if passed else all_states - passing
            allowed[test.column] = allowed.get(test.column, all_states) & states
        return allowed

    def segment_of_literals(self, literals: Literals) -> SegmentStates:
        """Find the segment that some literals of `tests` describe."""
        count = len(self.tests)
        return self.segment([(self.tests[literal % count], literal < count) for literal in literals])

    def describe(self, segment: SegmentStates) -> dict[str, str | tuple[str, ...]]:
        """Name the variables of a segment, each with its one state or a tuple of its states."""
        description: dict[str, str | tuple[str, ...]] = {}
        for column, states in segment.items():
            variable = self.variables[column]
            names = tuple(variable.states[state] for state in sorted(states))
            description[variable.name] = names[0] if len(names) == 1 else names
        return description

    def paths_of_segments(self, segments: Sequence[SegmentStates]) -> list[list[int]]:
        """Write each segment as a path over `state_tests`, which fails each state that is not allowed."""
        first_tests = self._first_state_tests
        test_count = first_tests[-1]
        return [
            [
                test_count + first_tests[column] + state
                for column, allowed in segment.items()
                for state in range(self.cards[column])
                if state not in allowed
            ]
            for segment in segments
        ]

    def paths_of_units(self, rows: NDArray[np.int32]) -> list[list[int]]:
        """Write each row of states as a path over `state_tests`, which passes each state that is not `ANY`."""
        paths: list[list[int]] = (rows + np.array(self._first_state_tests[:-1])).tolist()
        is_known = rows != ANY
        for position in np.flatnonzero(~is_known.all(axis=1)):
            paths[position] = list(compress(paths[position], is_known[position]))
        return paths

    @cached_property
    def _first_state_tests(self) -> list[int]:
        """The number of each variable's first state test, and then the count of them all."""
        return [0, *np.cumsum(self.cards, dtype=int).tolist()]


def _tests_on(column: int, variable: Variable) -> list[Test]:
    """List the different ways to divide people by one variable."""
    ordered = variable.ordered
    # Some formats keep bins only in the states' names. Reading those loads the table libraries, which takes a while.
    if not ordered and variable.states[0].startswith("<="):
        from unitselect._tables.columns.bins import variable_cuts

        ordered = variable_cuts(variable) is not None
    test_count = len(variable.states)
    # The last state's test would pass everyone if the states are ordered, and mirror the first's if there are two.
    if ordered or test_count <= 2:
        test_count -= 1
    return [Test(column, state, ordered) for state in range(test_count)]
