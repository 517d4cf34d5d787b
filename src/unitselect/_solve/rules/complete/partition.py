"""Dividing all units into few enough cells to value one by one.

A cell fixes some unit variables and leaves the others free. Cells come in blocks, each of which is a full grid of the
variables that matter in one part of the space. A small problem is a single block, with a cell for every unit.

A large one is divided from the top down, by following the decisions of its circuits. For each part, a `ValueDiagram`
says which variables the value still depends on, and bounds it. The part becomes a block if those variables make a small
grid, or a single cell if the bounds already decide what to do with it. Otherwise it is split on the topmost variable.
"""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unitselect._solve import tuning
from unitselect._solve.rules.arms import best_arms
from unitselect._solve.rules.complete.value_diagram import ValueDiagram, ValueRange
from unitselect._solve.units.engine_choice import may_compile_within
from unitselect._solve.units.row_valuer import RowValuer
from unitselect._solve.units.valuation import UnitValuer
from unitselect._utils.errors import LimitError
from unitselect._utils.limits import Limits, format_size
from unitselect._utils.mentions import option
from unitselect._utils.notices import warn
from unitselect._worlds.merge import merge_by_condition
from unitselect._worlds.network import FactorNetwork
from unitselect.circuit.unit_circuit import UnitCircuit
from unitselect.model import Model
from unitselect.model.grids import ANY, joint_states
from unitselect.objective import Objective


class CellBlock(NamedTuple):
    """A grid of cells over some `variables`, with all others as in `row`. `cells` are the numbers of those cells."""

    row: NDArray[np.int32]
    variables: list[int]
    cells: range

    def rows(self, cards: Sequence[int], start: int, stop: int) -> NDArray[np.int32]:
        """Return a row of states for each cell with a number from `start` to below `stop`."""
        rows = np.tile(self.row, (stop - start, 1))
        shape = [cards[variable] for variable in self.variables]
        rows[:, self.variables] = joint_states(shape, start - self.cells.start, stop - self.cells.start)
        return rows


@dataclass(frozen=True)
class CellPartition:
    """All the units, divided into cells that have been valued.

    Attributes
    ----------
    cards : sequence of int
        The cardinality of each unit variable.
    blocks : sequence of CellBlock
        The cells, block by block.
    values : ndarray
        Each cell's mean value under its best arm, which is NaN if the cell is impossible.
    shares : ndarray
        Each cell's share of the population.
    arms : ndarray of int
        Each cell's best arm.
    gain_everyone : float
        The gain of giving everyone the best single arm.
    """

    cards: Sequence[int]
    blocks: Sequence[CellBlock]
    values: NDArray[np.float64]
    shares: NDArray[np.float64]
    arms: NDArray[np.int32]
    gain_everyone: float

    @property
    def are_single_units(self) -> bool:
        """Whether each cell is a single unit."""
        return len(self.values) == math.prod(self.cards)

    def row(self, cell: int) -> NDArray[np.int32]:
        """Return a cell's states, with `ANY` for each free variable."""
        block = next(block for block in self.blocks if cell in block.cells)
        return block.rows(self.cards, cell, cell + 1).reshape(-1)


def compile_for_listing(
    model: Model, objective: Objective, units: Sequence[str], coupling: str | None, limits: Limits
) -> RowValuer:
    """Compile an objective for `partition_units`, or raise `LimitError` early if its list would be out of reach."""
    unit_count = math.prod(len(model[name].states) for name in units)
    networks = merge_by_condition(model, objective, units, coupling, limits)
    likely_to_compile = [may_compile_within(network, tuning.LIST_DECISIONS, limits) for network in networks]
    if unit_count <= _max_cells(limits):
        if unit_count > tuning.SLOW_UNIT_COUNT or (
            unit_count > tuning.FEW_CELLS and not all(likely_to_compile)
        ):
            _warn_of_wait(unit_count, "minutes or more")
        return RowValuer(model, objective, units, coupling, limits, unit_count)

    # The units are too many to value one by one, so only circuits that are small enough to read are of any use.
    edges = sum(
        _count_edges(network, is_likely, limits)
        for network, is_likely in zip(networks, likely_to_compile, strict=True)
    )
    if edges > tuning.MAX_EDGES_TO_READ:
        raise _too_many_cells_error(limits)
    return RowValuer(model, objective, units, coupling, limits)


def partition_units(
    arms: Sequence[RowValuer],
    model: Model,
    coupling: str | None,
    cards: Sequence[int],
    limits: Limits,
    *,
    needs_ranking: bool,
) -> CellPartition:
    """Divide the units into cells, in each of which all units pay under the same best arm, or none pays.

    With `needs_ranking`, as for a budget, the units of a cell that pays also have the same value.
    """
    blocks: list[CellBlock] = []
    cell_count = 0
    for row, variables in _grids(arms, model, coupling, cards, needs_ranking, limits):
        end = cell_count + math.prod(cards[variable] for variable in variables)
        if end > _max_cells(limits):
            raise _too_many_cells_error(limits)
        blocks.append(CellBlock(row, variables, range(cell_count, end)))
        cell_count = end

    has_been_warned = cell_count == math.prod(cards) and cell_count > tuning.SLOW_UNIT_COUNT
    if cell_count > tuning.FEW_CELLS and not has_been_warned:
        _warn_if_slow(arms, blocks, cards, cell_count)

    values = np.empty(cell_count)
    shares = np.empty(cell_count)
    best_arm = np.empty(cell_count, np.int32)
    gain_by_arm = np.zeros(len(arms))
    for block in blocks:
        for start in block.cells[:: tuning.ROWS_PER_BATCH]:
            stop = min(start + tuning.ROWS_PER_BATCH, block.cells.stop)
            rows = block.rows(cards, start, stop)
            values_by_arm = np.array([arm.values(rows) for arm in arms])
            shares[start:stop] = arms[0].shares(rows)
            best_arm[start:stop], values[start:stop] = best_arms(values_by_arm)
            gain_by_arm += np.nan_to_num(values_by_arm) @ shares[start:stop]
    return CellPartition(cards, blocks, values, shares, best_arm, float(gain_by_arm.max()))


def _max_cells(limits: Limits) -> int:
    return min(tuning.MAX_CELLS, limits.memory // tuning.BYTES_PER_CELL)


def _count_edges(network: FactorNetwork, likely_to_compile: bool, limits: Limits) -> int:
    """Compile a network within a limited number of decisions, and count the edges of its circuit."""
    decisions = tuning.LIST_DECISIONS
    # Determinism makes a few very wide circuits tiny, which a short attempt shows. A time limit buys a full one.
    if not likely_to_compile and limits.deadline == math.inf:
        short_attempt = max(
            tuning.SHORT_ATTEMPT_WORK // len(network.cards), tuning.MIN_SHORT_ATTEMPT_DECISIONS
        )
        decisions = min(short_attempt, decisions)
    try:
        return UnitCircuit(network, limits, decisions).stats["circuit_edges"]
    except LimitError:
        limits.check_time()
        raise _too_many_cells_error(limits) from None


def _grids(
    arms: Sequence[RowValuer],
    model: Model,
    coupling: str | None,
    cards: Sequence[int],
    needs_ranking: bool,
    limits: Limits,
) -> Iterator[tuple[NDArray[np.int32], list[int]]]:
    """Yield each block's fixed states, and the variables of its grid."""
    all_free = np.full(len(cards), ANY, dtype=np.int32)
    max_first_block = min(_max_cells(limits), tuning.MAX_FIRST_BLOCK_CELLS)
    edges = sum(len(circuit.arrays.states) for arm in arms for circuit in arm.circuits)
    are_few = math.prod(cards) <= min(max_first_block, max(tuning.FEW_CELLS, tuning.UNITS_PER_EDGE * edges))
    can_read_circuits = edges <= tuning.MAX_EDGES_TO_READ and not any(arm.hidden for arm in arms)
    if are_few or not can_read_circuits:
        yield all_free, list(range(len(cards)))
        return

    has_conditions = any(term.given for term in arms[0].objective.terms)
    diagrams = [
        ValueDiagram(arm.circuits, cards, has_conditions, _magnitude(model, arm.objective, coupling, limits))
        for arm in arms
    ]
    pending = [all_free]
    work = 0
    while pending:
        limits.check_time()
        row = pending.pop()
        ranges = [diagram.value_range(row.tolist()) for diagram in diagrams]
        work += sum(value_range.work for value_range in ranges) + len(cards)
        if work > tuning.MAX_PARTITION_WORK:
            raise _too_many_cells_error(limits)

        variables = list(
            dict.fromkeys(variable for value_range in ranges for variable in value_range.variables)
        )
        max_block = max_first_block if row is all_free else tuning.MAX_BLOCK_CELLS
        if math.prod(cards[variable] for variable in variables) <= max_block:
            yield row, sorted(variables)
        # Under a condition, the value of a row with blanks is not the mean of its units' values by their shares.
        elif not has_conditions and _is_decided(ranges, needs_ranking):
            yield row, []
        else:
            topmost = variables[0]
            for state in range(cards[topmost]):
                part = row.copy()
                part[topmost] = state
                pending.append(part)


def _is_decided(ranges: Sequence[ValueRange], needs_ranking: bool) -> bool:
    """Tell from each arm's range of values whether all the units of a part can be dealt with alike."""
    if all(value_range.high <= 0 for value_range in ranges):
        return True
    *others, best = sorted(ranges, key=lambda value_range: value_range.low)
    one_arm_wins = best.low > 0 and all(other.high < best.low for other in others)
    return one_arm_wins and not needs_ranking


def _magnitude(model: Model, objective: Objective, coupling: str | None, limits: Limits) -> float:
    """Compute the mean of the absolute terms that a value adds up, or 0 if they have one sign and cannot cancel."""
    weights = objective.weights
    if not min(weights) < 0 < max(weights):
        return 0.0
    unsigned = [network.unsigned() for network in merge_by_condition(model, objective, (), coupling, limits)]
    magnitude = UnitValuer(unsigned, limits).value()
    return 0.0 if math.isnan(magnitude) else magnitude


def _warn_if_slow(
    arms: Sequence[RowValuer], blocks: Sequence[CellBlock], cards: Sequence[int], cell_count: int
) -> None:
    """Time a few cells, and warn if valuing them all will take long."""
    largest = max(blocks, key=lambda block: len(block.cells))
    timed_count = min(tuning.ROWS_TIMED, len(largest.cells))
    started_at = time.thread_time()
    arms[0].values(largest.rows(cards, largest.cells.start, largest.cells.start + timed_count))
    seconds = (time.thread_time() - started_at) * len(arms) * cell_count / timed_count
    if seconds > tuning.LONG_WAIT_SECONDS:
        _warn_of_wait(cell_count, f"about {seconds:,.0f} seconds")


def _warn_of_wait(count: int, wait: str) -> None:
    warn(
        f"listing all {count:,} kinds of unit may take {wait}. {option('depth', 3)} finds the best short rule"
    )


def _too_many_cells_error(limits: Limits) -> LimitError:
    max_cells = _max_cells(limits)
    if max_cells == tuning.MAX_CELLS:
        capacity = "the most that a policy can hold"
    else:
        capacity = f"fit in {format_size(limits.memory)}"
    return LimitError(
        "the value depends on too many of these unit variables at once: there are more kinds of unit than "
        f"{capacity} ({max_cells:,})"
    )
