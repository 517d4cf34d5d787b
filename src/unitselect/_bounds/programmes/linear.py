"""Linear programmes over the atoms of some blocks, solved by HiGHS.

Each atom is a column, and the rows of a decision diagram keep the atoms to values that some distribution gives them.
A diagram enters the programme in one of two ways.

- A small one enters as a *flow*, with a column for each edge and a row for each node.
- A large one enters by *column generation*. Each column is one joint assignment, and a convexity row makes their
  probabilities add up to 1. After each solve, the diagram finds the assignments with negative reduced costs, and those
  are added. The optimum so far, plus the most negative reduced cost of each diagram, is a valid lower bound at every
  round, so stopping early loses only tightness. Artificial columns let each atom be missed at a penalty, which keeps
  the restricted programme feasible. The penalty rises until they are unused.
"""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import highspy
import numpy as np

from unitselect._bounds import tuning
from unitselect._bounds.arrays import FloatArray
from unitselect._bounds.programmes.blocks import CoordinateBlock
from unitselect._bounds.programmes.diagram import DecisionDiagram, JointAssignment, incidence_matrix
from unitselect._bounds.programmes.highs import SolverContext, check_status, set_options
from unitselect._bounds.programmes.polynomials import Point
from unitselect._utils import tolerances
from unitselect._utils.errors import LimitError

LinearForm: TypeAlias = dict[int, float]
"""A coefficient for each of some columns."""

_Row: TypeAlias = tuple[LinearForm, float, float]
"""A form, and the lowest and highest value that it may have."""

_ModelStatus = highspy.HighsModelStatus

# Values of the option `simplex_strategy`.
_ANY_SIMPLEX = 0
_DUAL_SIMPLEX = 1


class LinearResult(NamedTuple):
    """The result of a linear programme.

    Attributes
    ----------
    bound
        A lower bound on the minimum. It is +∞ if the programme is infeasible, and −∞ if nothing was proven.
    values
        The value of each column, or None if no solution was found. After a limit, they may not be optimal.
    """

    bound: float
    values: FloatArray | None = None


class _LoadedDiagram(NamedTuple):
    """A diagram in the solver. It has a row for each cube, and then those of its nodes or just a convexity row."""

    diagram: DecisionDiagram
    first_row: int
    is_flow: bool


def _is_small(diagram: DecisionDiagram) -> bool:
    return diagram.edge_count <= tuning.FLOW_EDGES + tuning.FLOW_EDGES_PER_CUBE * diagram.cube_count


class LinearProgramme:
    """A feasible set over which any number of linear forms can be minimised.

    Add all the columns and rows before the first call of `minimise`. After that, `set_bounds` and `set_row` change
    the programme and keep the solver's basis.

    Parameters
    ----------
    blocks
        The blocks whose atoms are the first columns.
    context
        The limits and the count of work.
    interior_point
        Whether to use the interior-point method, which suits a programme that is solved only once.
    dual_simplex
        Whether to use the dual simplex method. It suits many columns with two bounds each, since it moves any number
        of them from one bound to the other in one iteration.
    gap
        Column generation stops this near to the optimum, relative to the largest cost.

    Attributes
    ----------
    column_of
        The column of each unknown.
    lower, upper
        The bounds of each column.
    """

    def __init__(
        self,
        blocks: Iterable[CoordinateBlock],
        context: SolverContext,
        *,
        interior_point: bool = False,
        dual_simplex: bool = False,
        gap: float = tolerances.PROGRAMME,
    ) -> None:
        self.context = context
        self.column_of: dict[int, int] = {}
        self.lower: list[float] = []
        self.upper: list[float] = []
        self._interior_point = interior_point
        self._dual_simplex = dual_simplex
        self._gap = gap
        self._rows: list[_Row] = []
        self._diagram_columns: list[tuple[DecisionDiagram, list[int]]] = []
        self._is_infeasible = False

        # The state of the solver, from the first call of `minimise`.
        self._solver: Any = None
        self._loaded: list[_LoadedDiagram] = []
        self._first_flow_column: dict[_LoadedDiagram, int] = {}
        self._artificial_columns: list[int] = []
        self._first_generated_column = 0
        self._generated: dict[tuple[_LoadedDiagram, JointAssignment], None] = {}  # An ordered set.
        self._last_costs = np.zeros(0)
        self._last_iterations = 0
        self._last_solution: Any = None

        for block in blocks:
            first = len(self.lower)
            pieces = block.shape.pieces(context.limits.check_time)
            count = 1 + max(max(piece.positions) for piece in pieces)
            self.lower += [0.0] * count
            self.upper += [1.0] * count
            self.column_of.update(zip(block.atoms, itertools.count(first)))
            for diagram, positions in pieces:
                self._diagram_columns.append((diagram, [first + position for position in positions]))

    def add_column(self, lower: float, upper: float) -> int:
        """Add a column with these bounds, and return its number."""
        self.lower.append(lower)
        self.upper.append(upper)
        return len(self.lower) - 1

    def add_row(self, form: LinearForm, lower: float, upper: float) -> int:
        """Require ``lower ≤ form ≤ upper``, and return the row's number."""
        self._rows.append((form, lower, upper))
        return len(self._rows) - 1

    def restrict(self, form: LinearForm, lower: float, upper: float) -> None:
        """Require ``lower ≤ form ≤ upper``, by a column's bounds in place of a row where that will do."""
        if not form:
            self._is_infeasible |= lower > tolerances.PROGRAMME or upper < -tolerances.PROGRAMME
            return
        column, coefficient = next(iter(form.items()))
        if len(form) > 1 or abs(coefficient) < tuning.MIN_COEFFICIENT_OF_A_BOUND:
            self.add_row(form, lower, upper)
            return
        lower, upper = sorted((lower / coefficient, upper / coefficient))
        lower = max(lower, self.lower[column])
        upper = min(upper, self.upper[column])
        self._is_infeasible |= (lower - upper) * abs(coefficient) > tolerances.PROGRAMME
        # Bounds that cross within the tolerance become one value in the column's old range.
        self.upper[column] = max(upper, self.lower[column])
        self.lower[column] = min(lower, upper)

    def set_bounds(self, column: int, lower: float, upper: float) -> None:
        """Change the bounds of a column."""
        self.lower[column] = lower
        self.upper[column] = upper
        if self._solver is not None:
            check_status(self._solver.changeColBounds(column, lower, upper))

    def set_row(self, row: int, form: LinearForm, lower: float, upper: float) -> None:
        """Change the bounds of a row, and those of its coefficients that `form` has."""
        if self._solver is None:
            old_form = self._rows[row][0]
            self._rows[row] = (old_form | form, lower, upper)
            return
        self.context.work += tuning.WORK_OF_A_ROW_CHANGE
        for column, coefficient in form.items():
            check_status(self._solver.changeCoeff(row, column, coefficient))
        check_status(self._solver.changeRowBounds(row, lower, upper))

    def point_of(self, values: FloatArray) -> Point:
        """Convert the values of the columns into those of the unknowns."""
        numbers = values.tolist()
        return {unknown: numbers[column] for unknown, column in self.column_of.items()}

    def reduced_costs(self) -> list[float]:
        """Return each column's reduced cost in the last solution, relative to the largest cost."""
        return list(self._last_solution.col_dual)

    def distribution(self) -> list[tuple[JointAssignment, float]]:
        """Return the last solution of a programme with one diagram, as assignments and their probabilities."""
        (loaded,) = self._loaded
        return self._distribution_of(loaded, np.array(self._last_solution.col_value))

    def minimise(self, form: Mapping[int, float]) -> LinearResult:
        """Minimise a linear form of the columns."""
        if self._is_infeasible:
            return LinearResult(math.inf)
        if self._solver is None:
            try:
                self._load()
            except LimitError:
                # Half a programme must not be solved by a later call.
                self._solver = None
                self._loaded = []
                self._artificial_columns = []
                self._generated = {}
                raise
        scale = max(map(abs, form.values()), default=0.0) or 1.0
        costs = np.zeros(len(self.lower))
        costs[list(form)] = [coefficient / scale for coefficient in form.values()]
        check_status(self._solver.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs))
        # From the opposite end of a large flow polytope, a cold start is quicker than the old basis.
        was_long = self._last_iterations > tuning.LONG_SOLVE_ITERATIONS
        if was_long and not self._artificial_columns and self._last_costs @ costs < 0:
            check_status(self._solver.clearSolver())
        self._last_costs = costs
        bound, values = self._generate_columns(costs) if self._artificial_columns else self._run_solver()
        if values is None:
            return LinearResult(bound * scale)
        self._save_warm_starts(values)
        return LinearResult(bound * scale, values[: len(costs)])

    def _distribution_of(
        self, loaded: _LoadedDiagram, values: FloatArray
    ) -> list[tuple[JointAssignment, float]]:
        if loaded.is_flow:
            first = self._first_flow_column[loaded]
            return list(loaded.diagram.decompose_flow(values[first : first + loaded.diagram.edge_count]))
        columns = zip(self._generated, values[self._first_generated_column :].tolist(), strict=False)
        return [
            (assignment, probability)
            for (owner, assignment), probability in columns
            if owner is loaded and probability > tolerances.SHARE
        ]

    def _save_warm_starts(self, values: FloatArray) -> None:
        for loaded in self._loaded:
            diagram = loaded.diagram
            if not _is_small(diagram):
                used = [assignment for assignment, _ in self._distribution_of(loaded, values)]
                newest_first = list(dict.fromkeys(used + diagram.warm_start))
                diagram.warm_start = newest_first[: tuning.WARM_START_COLUMNS_PER_CUBE * diagram.cube_count]

    def _load(self) -> None:
        """Pass the whole programme to a solver."""
        solver = self.context.borrow_solver(self)
        self._solver = solver
        set_options(solver, presolve="on" if self._interior_point else "off")
        # The count of work is fitted to IPX. "ipm" may mean HiPO, but is the only name that older versions know.
        method = "ipx" if self._interior_point else "simplex"
        if solver.setOptionValue("solver", method) == highspy.HighsStatus.kError:
            set_options(solver, solver="ipm")
        check_status(solver.addVars(len(self.lower), np.array(self.lower), np.array(self.upper)))
        row_count = self._load_rows()
        for loaded in self._loaded:
            self._load_diagram_columns(loaded)
        self._first_generated_column = int(solver.getNumCol())
        generates = bool(self._artificial_columns)
        max_iterations = tuning.MAX_ITERATIONS_PER_ROW * row_count + tuning.BASE_ITERATIONS
        set_options(
            solver,
            simplex_strategy=_DUAL_SIMPLEX if self._dual_simplex and not generates else _ANY_SIMPLEX,
            simplex_iteration_limit=min(max_iterations, highspy.kHighsIInf),
            # Column generation solves again and again, and would undo the perturbation each time.
            primal_simplex_bound_perturbation_multiplier=0.0 if generates else 1.0,
        )
        for loaded in self._loaded:
            if not loaded.is_flow:
                diagram = loaded.diagram
                assignments = diagram.warm_start
                if not assignments:
                    _, assignments = diagram.cheapest_assignments(np.zeros(diagram.cube_count), 1.0)
                self._add_assignments(loaded, assignments)

    def _load_rows(self) -> int:
        """Decide how each diagram enters, load its rows after the caller's, and return the number of rows."""
        rows = list(self._rows)
        for diagram, columns in self._diagram_columns:
            fixed_atoms = sum(self.lower[column] == self.upper[column] for column in columns)
            is_flow = (
                _is_small(diagram) or diagram.edge_count <= tuning.FLOW_EDGES_PER_FIXED_ATOM * fixed_atoms
            )
            self._loaded.append(_LoadedDiagram(diagram, len(rows), is_flow))
            # The diagram's own columns fill these in: each atom's definition, flow conservation, and the total of 1.
            rows += [({column: -1.0}, 0.0, 0.0) for column in columns]
            if is_flow:
                rows += [({}, 0.0, 0.0)] * (diagram.node_count - 1)
            rows.append(({}, 1.0, 1.0))
        forms, lower, upper = zip(*rows, strict=True)
        starts = np.cumsum([0, *map(len, forms)], dtype=np.int32)[:-1]
        indices = np.array([column for form in forms for column in form], np.int32)
        entries = np.array([coefficient for form in forms for coefficient in form.values()])
        check_status(
            self._solver.addRows(
                len(rows), np.array(lower), np.array(upper), len(indices), starts, indices, entries
            )
        )
        return len(rows)

    def _load_diagram_columns(self, loaded: _LoadedDiagram) -> None:
        """Load a column for each edge of a flow, or else two artificial columns for each atom."""
        diagram = loaded.diagram
        if loaded.is_flow:
            self._first_flow_column[loaded] = self._add_columns(diagram.flow_matrix, loaded.first_row)
            return
        identity = incidence_matrix([(cube,) for cube in range(diagram.cube_count)], diagram.cube_count)
        for matrix in (identity, -identity):
            first = self._add_columns(matrix, loaded.first_row)
            self._artificial_columns += range(first, first + diagram.cube_count)

    def _add_columns(self, matrix: Any, first_row: int) -> int:
        """Add a non-negative column of no cost for each row of a sparse matrix, and return the first's number."""
        first = int(self._solver.getNumCol())
        count = matrix.shape[0]
        zeros = np.zeros(count)
        upper = np.full(count, math.inf)
        starts = matrix.indptr[:-1].astype(np.int32)
        indices = (matrix.indices + first_row).astype(np.int32)
        check_status(
            self._solver.addCols(count, zeros, zeros, upper, len(indices), starts, indices, matrix.data)
        )
        return first

    def _add_assignments(self, loaded: _LoadedDiagram, assignments: Sequence[JointAssignment]) -> bool:
        """Add a column for each assignment that has none, and return whether there was any."""
        new = [assignment for assignment in assignments if (loaded, assignment) not in self._generated]
        if new:
            convexity_row = loaded.diagram.cube_count
            entries = [(*assignment.cubes, convexity_row) for assignment in new]
            self._add_columns(incidence_matrix(entries, convexity_row + 1), loaded.first_row)
            self._generated |= {(loaded, assignment): None for assignment in new}
        return bool(new)

    def _run_solver(self) -> LinearResult:
        """Solve the programme as it is loaded, and count the work."""
        self.context.check_work()
        solver = self._solver
        seconds_left = self.context.limits.seconds_left
        if not seconds_left:
            return LinearResult(-math.inf)
        set_options(solver, time_limit=solver.getRunTime() + seconds_left)
        status = _run_for_status(solver)
        if status not in (_ModelStatus.kOptimal, _ModelStatus.kInfeasible, _ModelStatus.kTimeLimit):
            # A stale basis is the usual cause.
            check_status(solver.clearSolver())
            status = _run_for_status(solver)
        info_status, iterations = solver.getInfoValue("simplex_iteration_count")
        self._last_iterations = iterations if info_status == highspy.HighsStatus.kOk else 0
        # The caller counts the work of the interior-point method.
        passes = 0 if self._interior_point else max(self._last_iterations, 0) + tuning.OVERHEAD_ITERATIONS
        self.context.work += 1 + passes * solver.getNumNz() / tuning.NONZEROS_PER_WORK
        if status != _ModelStatus.kOptimal:
            return LinearResult(math.inf if status == _ModelStatus.kInfeasible else -math.inf)
        self._last_solution = solver.getSolution()
        return LinearResult(solver.getObjectiveValue(), np.array(self._last_solution.col_value))

    def _generate_columns(self, costs: FloatArray) -> LinearResult:
        """Minimise by column generation, raising the penalty of the artificial columns until none is used."""
        artificials = np.array(self._artificial_columns, np.int32)
        costed = np.flatnonzero(costs)
        at_lower = costs[costed] * np.array(self.lower)[costed]
        at_upper = costs[costed] * np.array(self.upper)[costed]
        # A lower bound above the highest possible cost proves that nothing is feasible.
        highest_cost = np.maximum(at_lower, at_upper).sum()
        bound = -math.inf
        last_feasible = None
        rounds = 0
        for penalty in tuning.ARTIFICIAL_PENALTIES:
            penalties = np.full(len(artificials), penalty)
            check_status(self._solver.changeColsCost(len(artificials), artificials, penalties))
            while True:
                value, values = self._run_solver()
                rounds += 1
                if value == math.inf:
                    return LinearResult(math.inf)
                if values is None or rounds > tuning.MAX_GENERATION_ROUNDS:
                    return LinearResult(bound, last_feasible)
                is_feasible = values[artificials].sum() <= tolerances.PROGRAMME
                if is_feasible:
                    last_feasible = values
                    if len(costed) == 0:
                        return LinearResult(0.0, values)
                saving, has_new_columns = self._price_columns(np.array(self._last_solution.row_dual))
                bound = max(bound, value - saving)
                if bound > highest_cost + penalty * tolerances.PROGRAMME:
                    return LinearResult(math.inf)
                gap = self._gap if is_feasible else tolerances.PROGRAMME
                if not has_new_columns or value - bound <= gap:
                    break
            if is_feasible:
                return LinearResult(bound, values)
        return LinearResult(bound, last_feasible)

    def _price_columns(self, duals: FloatArray) -> tuple[float, bool]:
        """Add assignments with negative reduced costs.

        Returns
        -------
        saving : float
            The most by which further columns could lower the objective.
        has_new_columns : bool
            Whether any was added.
        """
        saving = 0.0
        has_new_columns = False
        for loaded in self._loaded:
            if loaded.is_flow:
                continue
            diagram = loaded.diagram
            convexity_row = loaded.first_row + diagram.cube_count
            prices = -duals[loaded.first_row : convexity_row]
            convexity_dual = float(duals[convexity_row])
            minimum, assignments = diagram.cheapest_assignments(prices, convexity_dual - tolerances.PROGRAMME)
            saving += max(0.0, convexity_dual - minimum)
            has_new_columns |= self._add_assignments(loaded, assignments)
            self.context.work += tuning.WORK_OF_PRICING + diagram.edge_count / tuning.PRICED_EDGES_PER_WORK
        return saving, has_new_columns


def _run_for_status(solver: Any) -> Any:
    if solver.run() == highspy.HighsStatus.kError:
        return _ModelStatus.kSolveError
    return solver.getModelStatus()
