"""Building a witness: a structural causal model whose atoms have the values of a solution.

Each block's atoms are first turned into a distribution over a few joint assignments of its responses. The blocks that
lie within one hidden cause are then coupled through one variable, whose states are *response types*. Finally each
variable of the graph becomes a function of its parents and of those hidden variables.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from unitselect._bounds import tuning
from unitselect._bounds.arrays import FloatArray, IndexArray
from unitselect._bounds.graphs.analysis import GraphAnalysis
from unitselect._bounds.graphs.responses import ResponseIndex
from unitselect._bounds.graphs.study import GraphStudy
from unitselect._bounds.programmes.blocks import CoordinateBlock
from unitselect._bounds.programmes.highs import SolverContext
from unitselect._bounds.programmes.linear import LinearForm, LinearProgramme
from unitselect._bounds.programmes.polynomials import Point, scale_by, substitute
from unitselect._utils import tolerances
from unitselect._utils.errors import LimitError
from unitselect.model import Variable

NO_MODEL_FOUND = "no model was found that fits the data"


class _BlockDistribution(NamedTuple):
    """Joint assignments of a block's responses, one to a row, and their cumulative probabilities."""

    assignments: IndexArray
    cumulative: FloatArray


def merge_points(points: Sequence[Point | None]) -> tuple[Point, list[int]]:
    """Merge points greedily, skipping any that disagrees with those before. Also list the positions of those merged."""
    merged: Point = {}
    positions = []
    for position, point in enumerate(points):
        if point is None:
            continue
        if all(abs(merged.get(atom, value) - value) <= tolerances.PROGRAMME for atom, value in point.items()):
            merged |= point
            positions.append(position)
    return merged, positions


def witness_variables(analysis: GraphAnalysis, point: Point) -> list[Variable]:
    """Build the graph's variables, and then the hidden ones, of a model that has the atoms of a point."""
    study = analysis.study
    region = analysis.fitted_region
    blocks = analysis.blocks.all_blocks()
    subproblems = (region.subproblem_of(block.atoms[0]) for block in blocks)
    full_point = region.complete(_with_possible_conditions(analysis, point), subproblems)
    if full_point is None:
        raise LimitError(NO_MODEL_FOUND)
    groups: dict[object, dict[CoordinateBlock, _BlockDistribution]] = {}
    for block in blocks:
        distribution = _block_distribution(block, full_point, region.context)
        groups.setdefault(_owner_of(study, block), {})[block] = distribution

    hidden: dict[str, Variable] = {}
    response_tables: list[dict[str, IndexArray]] = [{} for _ in study.variables]
    for distributions in groups.values():
        cause, tables = _response_type_variable(analysis.responses, distributions)
        while cause.name in hidden or cause.name in study.number_of:
            cause = replace(cause, name=f"{cause.name}_")
        hidden[cause.name] = cause
        for variable, table in tables.items():
            response_tables[variable][cause.name] = table
    observed = [
        _mechanism(study, variable, tables, hidden) for variable, tables in enumerate(response_tables)
    ]
    used = {parent for variable in observed for parent in variable.parents}
    return observed + [cause for name, cause in hidden.items() if name in used]


def _with_possible_conditions(analysis: GraphAnalysis, point: Point) -> Point:
    """Extend a point so that every unit and condition occurs, where the data leave that open.

    It maximises the probability of each condition, and averages the solutions.
    """
    region = analysis.fitted_region
    values_of: dict[int, list[float]] = {}
    for estimand in analysis.estimands:
        for condition in estimand.conditions:
            likeliest = region.minimise(scale_by(-1, substitute(condition, analysis.fit.fixed_atoms)))
            for atom, value in (likeliest.point or {}).items():
                # A mean of solutions is a solution only where the constraints are linear.
                if atom not in values_of or region.subproblem_of(atom).is_linear:
                    values_of.setdefault(atom, []).append(value)
    return {atom: math.fsum(values) / len(values) for atom, values in values_of.items()} | point


def _owner_of(study: GraphStudy, block: CoordinateBlock) -> object:
    """Return a key that is the same for the blocks which can share a hidden variable.

    Those are the blocks within one hidden cause, or of one unconfounded variable. A block that spans several hidden
    causes has its own, and its distribution keeps them independent.
    """
    variables = frozenset(block.shape.families)
    for effects in study.hidden:
        if variables <= effects:
            return effects
    return variables if len(variables) == 1 else block


def _block_distribution(block: CoordinateBlock, point: Point, context: SolverContext) -> _BlockDistribution:
    """Find a distribution with the point's atoms, by minimising the total absolute error."""
    programme = LinearProgramme([block], context)
    total_error: LinearForm = {}
    for atom in block.atoms:
        excess = programme.add_column(0.0, 1.0)
        shortfall = programme.add_column(0.0, 1.0)
        programme.add_row(
            {programme.column_of[atom]: 1.0, excess: -1.0, shortfall: 1.0}, point[atom], point[atom]
        )
        total_error |= {excess: 1.0, shortfall: 1.0}
    error, values = programme.minimise(total_error)
    if values is None or block.shape.is_split or error > tolerances.ATTAINED * len(block.atoms):
        raise LimitError(NO_MODEL_FOUND)
    assignments, probabilities = zip(*programme.distribution(), strict=True)
    return _BlockDistribution(
        np.array([assignment.values for assignment in assignments]),
        np.cumsum(probabilities) / math.fsum(probabilities),
    )


def _response_type_variable(
    responses: ResponseIndex, distributions: Mapping[CoordinateBlock, _BlockDistribution]
) -> tuple[Variable, dict[int, IndexArray]]:
    """Couple some blocks through one hidden variable.

    No atom spans two blocks, so they may be coupled in any way. Coupling them by quantiles needs only as many states
    as they have assignments in all. If even that is too many, the variable gets the parents that stratify the blocks,
    and its states are reused in each stratum.

    Returns
    -------
    variable : Variable
        The hidden variable.
    tables : dict
        For each variable that it affects, the response to each setting of the parents and each response type.
    """
    study = responses.study
    members = sorted({variable for block in distributions for variable in block.shape.families})
    entries_per_type = max(math.prod(study.parent_sizes(member)) * study.sizes[member] for member in members)
    stratifiers = []
    if (
        entries_per_type * len(_quantile_cuts(distributions.values()))
        > tuning.MAX_UNSTRATIFIED_WITNESS_ENTRIES
    ):
        stratifiers = _stratifying_parents(responses, members, distributions)
    blocks_by_stratum: dict[tuple[int, ...], list[CoordinateBlock]] = {}
    for block in distributions:
        variable, setting = responses.coordinates[block.coordinates[0]]
        stratum = tuple(setting[study.parents[variable].index(parent)] for parent in stratifiers)
        blocks_by_stratum.setdefault(stratum, []).append(block)
    cuts = {
        stratum: _quantile_cuts(distributions[block] for block in blocks)
        for stratum, blocks in blocks_by_stratum.items()
    }
    type_count = max(map(len, cuts.values())) - 1
    _check_table_size(entries_per_type * type_count)

    probabilities = np.zeros([*(study.sizes[parent] for parent in stratifiers), type_count])
    probabilities[..., 0] = 1  # For the strata that have no block.
    tables = {member: np.zeros([*study.parent_sizes(member), type_count], np.intp) for member in members}
    for stratum, blocks in blocks_by_stratum.items():
        widths = np.diff(cuts[stratum])
        probabilities[stratum][: len(widths)] = widths
        midpoints = cuts[stratum][:-1] + widths / 2
        for block in blocks:
            assignments, cumulative = distributions[block]
            by_type = assignments[np.searchsorted(cumulative[:-1], midpoints)]
            for coordinate, states in zip(block.coordinates, by_type.T, strict=True):
                variable, setting = responses.coordinates[coordinate]
                tables[variable][setting][: len(states)] = states
    name = "_".join(["hidden" if len(members) > 1 else "noise", *study.names(members)])
    labels = tuple(f"k{number + 1}" for number in range(type_count))
    coupling = "monotone" if stratifiers else None
    return Variable(name, labels, tuple(study.names(stratifiers)), probabilities, coupling), tables


def _quantile_cuts(distributions: Iterable[_BlockDistribution]) -> FloatArray:
    """List the points from 0 to 1 at which the assignment of some block changes."""
    cuts = np.unique(np.concatenate([[0.0], *(distribution.cumulative for distribution in distributions)]))
    return cuts[np.diff(cuts, prepend=-1.0) > tolerances.SHARE]


def _stratifying_parents(
    responses: ResponseIndex, members: list[int], blocks: Iterable[CoordinateBlock]
) -> list[int]:
    """List the parents that all the members share, and that have a single state throughout each block."""
    study = responses.study
    shared = set.intersection(*(set(study.parents[member]) for member in members))
    shared -= {cause for cause, _ in study.monotone}
    for block in blocks:
        first_state: dict[int, int] = {}
        for coordinate in block.coordinates:
            variable, setting = responses.coordinates[coordinate]
            for parent, state in zip(study.parents[variable], setting, strict=True):
                if first_state.setdefault(parent, state) != state:
                    shared.discard(parent)
    return sorted(shared)


def _mechanism(
    study: GraphStudy,
    variable: int,
    response_tables: Mapping[str, IndexArray],
    hidden: Mapping[str, Variable],
) -> Variable:
    """Build one variable of the graph from its responses, which are given by the name of each hidden variable."""
    placeholder = study.variables[variable]
    size = study.sizes[variable]
    parents = study.parents[variable]
    if not response_tables:
        # It was only ever randomised, so it keeps the trial's shares, with at least one person in each state.
        table = next(table for table in study.tables if variable in table.states).recording(variable)
        counts = np.maximum(np.bincount(table.states[variable], table.people, size), 1)
        return replace(placeholder, table=counts / counts.sum())
    first_cause = next(iter(response_tables))
    if not parents and first_cause.startswith("noise"):
        marginal = np.bincount(response_tables[first_cause], hidden[first_cause].table, size)
        return replace(placeholder, table=marginal.astype(np.float64))

    setting_shape = study.parent_sizes(variable)
    type_counts = [responses.shape[-1] for responses in response_tables.values()]
    _check_table_size(math.prod([*setting_shape, *type_counts, size]))
    # Each response is set by one hidden variable and is 0 in the others' tables, so they can be added.
    states = np.zeros(setting_shape, np.intp)
    for earlier_causes, responses in enumerate(response_tables.values()):
        states = states[..., None] + responses.reshape([*setting_shape, *[1] * earlier_causes, -1])
    for axis, parent in enumerate(parents):
        if (parent, variable) in study.monotone:
            # Responses that nothing asks about are still 0, and must rise to match their neighbours.
            states = np.maximum.accumulate(states, axis=axis)
    return replace(placeholder, parents=(*study.names(parents), *response_tables), table=np.eye(size)[states])


def _check_table_size(entries: int) -> None:
    if entries > tuning.MAX_WITNESS_ENTRIES:
        raise LimitError(f"the model would need a table of {entries:,} entries")
