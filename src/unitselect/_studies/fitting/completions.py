"""Laying out the cases as rows in which the blanks can be filled in.

A blank with no known descendant is *barren*. It sums out of the likelihood exactly, so it stays blank. A case with
other blanks is laid out in whichever way takes fewer rows:

- as a row for each of its people, whose blanks are drawn one variable at a time, or
- as a row for each way to complete it, among which its people are shared out in one multinomial draw.

So the work grows no faster than the rows of the data, and a summary of millions of people costs little.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unitselect._solve.sampling import draw_states
from unitselect._studies.fitting.cases import Cases, States
from unitselect.formats.causal_graph import DirectedGraph
from unitselect.model.posterior import overall_frequencies


class EnumeratedCases(NamedTuple):
    """Cases with the same number of completions. `rows` has a row of positions for each, and `people` their counts."""

    rows: States
    people: NDArray[np.int64]


@dataclass(frozen=True)
class Completions:
    """The rows that a sampler changes.

    Attributes
    ----------
    rows
        The rows. A single person's blanks start as draws from their variables' frequencies.
    blanks
        For each variable, the positions of the single people for whom it must be drawn, if there are any.
    enumerated
        The other cases that have blanks.
    """

    rows: Cases
    blanks: dict[str, States]
    enumerated: list[EnumeratedCases]

    def may_change(self, names: Iterable[str]) -> NDArray[np.bool_]:
        """Mark the rows whose number of people, or whose state of one of these variables, is drawn."""
        is_drawn = np.zeros(len(self.rows.counts), dtype=bool)
        for name in self.blanks.keys() & names:
            is_drawn[self.blanks[name]] = True
        for cases in self.enumerated:
            is_drawn[cases.rows] = True
        return is_drawn


def find_needed(cases: Cases, graph: DirectedGraph) -> dict[str, NDArray[np.bool_]]:
    """Mark, for each variable, the cases in which it or one of its descendants is known."""
    is_needed = {name: cases.are_known([name]) for name in graph.order}
    for name in reversed(graph.order):
        for parent in graph.parents[name]:
            is_needed[parent] |= is_needed[name]
    return is_needed


def lay_out(
    cases: Cases, is_needed: Mapping[str, NDArray[np.bool_]], rng: np.random.Generator
) -> Completions:
    """Make the rows for some cases. `is_needed` is what `find_needed` gives for them."""
    is_blank = {name: needed & ~cases.are_known([name]) for name, needed in is_needed.items()}
    completion_counts = np.ones(len(cases.counts))
    for name, blanks in is_blank.items():
        # Once there are more completions than people, their number does not matter, and must not overflow.
        completion_counts[blanks & (completion_counts <= cases.counts)] *= cases.cardinality(name)
    is_enumerated = completion_counts <= cases.counts
    row_counts = np.minimum(completion_counts, cases.counts).astype(np.intp)
    first_rows = np.cumsum(row_counts) - row_counts
    case_of_row = np.repeat(np.arange(len(row_counts)), row_counts)
    rows = replace(cases.subset(case_of_row), counts=(cases.counts / row_counts)[case_of_row])

    # A row's number within its case, read in mixed radix, gives the states of its blanks.
    numbers = np.arange(len(case_of_row)) - first_rows[case_of_row]
    individual_blanks = {}
    for name, blanks in is_blank.items():
        positions = np.flatnonzero(blanks[case_of_row])
        numbers[positions], rows.states[name][positions] = np.divmod(
            numbers[positions], cases.cardinality(name)
        )
        if len(individuals := positions[~is_enumerated[case_of_row[positions]]]):
            individual_blanks[name] = individuals
            frequencies = overall_frequencies(cases.tabulate([name]))
            rows.states[name][individuals] = draw_states(frequencies, rng.random(len(individuals)))

    enumerated = []
    for size in np.unique(row_counts[is_enumerated & (row_counts > 1)]).tolist():
        has_size = is_enumerated & (row_counts == size)
        positions = first_rows[has_size, None] + np.arange(size)
        enumerated.append(EnumeratedCases(positions, cases.counts[has_size].astype(np.int64)))
    return Completions(rows, individual_blanks, enumerated)
