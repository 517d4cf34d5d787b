"""Turning the measured rates into constraints: at the nearest rates that a model can have, or within their intervals.

The bounds take the rates as true. But a graph restricts the data, as the instrumental inequality does, and sampling
error alone can break such a restriction. No model then has the measured rates. If none has rates within their
confidence intervals either, the data refute the graph. Otherwise the rates are moved to the nearest that fit, by
weighted least squares: a move costs about its square in standard errors. The squares are piecewise linear, so that the
programme stays linear.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from scipy.special import chdtri

from unitselect._bounds import tuning
from unitselect._bounds.graphs.rates import MeasuredRate, Measurements
from unitselect._bounds.graphs.response_blocks import ResponseBlocks
from unitselect._bounds.programmes.blocks import CoordinateBlock
from unitselect._bounds.programmes.highs import SolverContext
from unitselect._bounds.programmes.mccormick import McCormickRelaxation
from unitselect._bounds.programmes.polynomials import (
    Minimum,
    Monomial,
    Point,
    Polynomial,
    PolynomialConstraint,
    degree,
    linear_combination,
    substitute,
    tangent,
    unknowns,
    value_at,
)
from unitselect._bounds.programmes.region import FeasibleRegion
from unitselect._bounds.programmes.subproblems import Subproblem
from unitselect._utils import tolerances
from unitselect._utils.errors import LimitError
from unitselect._utils.limits import Limits


class RefutedError(Exception):
    """No model has rates within all the confidence intervals. The `rates` are some that conflict."""

    def __init__(self, rates: Sequence[MeasuredRate]) -> None:
        self.rates = rates


class _LeastSquares(NamedTuple):
    """Constraints that let each rate move by way of auxiliary unknowns, the cost of those, and their ranges."""

    constraints: list[PolynomialConstraint]
    cost: Polynomial
    ranges: dict[int, tuple[float, float]]


def graph_constraints(measurements: Measurements, blocks: ResponseBlocks) -> list[PolynomialConstraint]:
    """List the constraints that the graph imposes whatever the data are."""
    products = [
        PolynomialConstraint({(atom,): 1.0, factors: -1.0}) for atom, factors in measurements.products.items()
    ]
    return blocks.independences + products


def interval_constraints(rates: Sequence[MeasuredRate]) -> Iterator[PolynomialConstraint]:
    """Yield the constraints that keep each rate within its confidence interval."""
    for rate in rates:
        if rate.low > 0:
            yield PolynomialConstraint(rate.excess_over(rate.low), is_equality=False)
        # Within a c-component, one state's lower limit is the other's upper limit.
        is_implied = rate.is_binary and len(rate.factor.component) > 1
        if rate.high < 1 and not is_implied:
            shortfall = linear_combination((-1, rate.numerator), (rate.high, rate.denominator))
            yield PolynomialConstraint(shortfall, is_equality=False)


class RateFit:
    """The nearest rates that some model has. Creating it raises `RefutedError` if none is within the intervals.

    Parameters
    ----------
    measurements, blocks
        The rates and the blocks of the study.
    confidence_region
        The models whose rates are all within their intervals. Each of its subproblems is fitted alone.

    Attributes
    ----------
    fixed_atoms
        The atoms whose values follow from the fitted rates.
    moved_blocks
        The blocks whose fitted rates differ from the measured ones.
    misfitted_blocks
        Those of them for which the search found no rates that are near enough for chance to explain the move.
    rates_of, graph_constraints_of
        The rates and the graph's constraints, by subproblem.
    """

    def __init__(
        self, measurements: Measurements, blocks: ResponseBlocks, confidence_region: FeasibleRegion
    ) -> None:
        self.fixed_atoms: Point = {}
        self.moved_blocks: set[CoordinateBlock] = set()
        self.misfitted_blocks: set[CoordinateBlock] = set()
        self.rates_of: dict[Subproblem, list[MeasuredRate]] = defaultdict(list)
        self.graph_constraints_of: dict[Subproblem, list[PolynomialConstraint]] = defaultdict(list)
        self._products = measurements.products
        self._confidence_region = confidence_region
        self._context = confidence_region.context
        self._constraints_of: dict[Subproblem, list[PolynomialConstraint]] = {}
        for rate in measurements.rates:
            if subproblems := confidence_region.subproblems(rate.numerator, rate.denominator):
                self.rates_of[subproblems[0]].append(rate)
        for constraint in graph_constraints(measurements, blocks):
            subproblem = confidence_region.subproblems(constraint.polynomial)[0]
            self.graph_constraints_of[subproblem].append(constraint)
        for subproblem in dict.fromkeys([*self.rates_of, *self.graph_constraints_of]):
            self._context.limits.check_time()
            self._fit(subproblem)

    @property
    def constraints(self) -> list[PolynomialConstraint]:
        """The constraints of the graph and of the fitted rates."""
        return [constraint for constraints in self._constraints_of.values() for constraint in constraints]

    def move_to_nearest(self, subproblem: Subproblem, *, known_infeasible: bool) -> None:
        """Move a subproblem's rates to the nearest that fit.

        Unless the measured rates are `known_infeasible`, a search must first settle whether they fit.
        """
        rates = self.rates_of[subproblem]
        structure = self.graph_constraints_of[subproblem]
        if not rates:
            return
        if self._confidence_region.relaxation([subproblem], {}).minimise(0, 0.0).bound == math.inf:
            raise RefutedError(_conflicting_rates(subproblem, rates, structure, self._context))
        problem = _least_squares(rates, self.fixed_atoms, self._context.limits)
        work_budget = 0 if known_infeasible else tuning.WORK_FOR_NEAREST_RATES
        nearest = self._solve_least_squares(subproblem, structure, problem, work_budget, tolerances.ATTAINED)
        no_move = tolerances.ATTAINED * max(problem.cost.values())
        is_settled = known_infeasible or nearest.bound > no_move or nearest.value < no_move
        if not (nearest.point and is_settled):
            return
        point = nearest.point
        has_products = not all(constraint.is_linear for constraint in problem.constraints)
        if has_products and all(constraint.is_linear for constraint in structure):
            point = self._descend(subproblem, point)
        values = [_rate_at(rate, point) for rate in rates]
        if has_products and _implausible_rates(rates, values, _chi_squared(rates, point)):
            self.misfitted_blocks.update(subproblem.blocks)
        self._set_rates(subproblem, values)

    def _descend(self, subproblem: Subproblem, point: Point) -> Point:
        """Improve a fit to rates that are products, for which an incumbent may be far from the nearest.

        This is the Gauss–Newton method with a trust region. The graph's constraints must be linear, so that every
        step ends at a model.
        """
        rates = self.rates_of[subproblem]
        atoms = [atom for block in subproblem.blocks for atom in block.atoms]
        chi_squared = _chi_squared(rates, point)
        radius = tuning.FIRST_TRUST_RADIUS
        for _ in range(tuning.MAX_TRUST_REGION_STEPS):
            problem = _least_squares(rates, point, self._context.limits)
            origin = point | dict.fromkeys(problem.ranges, 0.0)
            tangents = [
                PolynomialConstraint(linear_combination((1, tangent(constraint.polynomial, origin))))
                for constraint in problem.constraints
            ]
            trust_region = [
                PolynomialConstraint({(atom,): sign, (): radius - sign * point[atom]}, is_equality=False)
                for atom in atoms
                for sign in (1.0, -1.0)
            ]
            step = self._solve_least_squares(
                subproblem,
                [*self.graph_constraints_of[subproblem], *trust_region],
                problem._replace(constraints=tangents),
                work_budget=0,
                gap=0.0,
            ).point
            if step is None:
                break
            gain = chi_squared - _chi_squared(rates, step)
            if gain > 0:
                point = step
                chi_squared -= gain
            else:
                radius /= 2
            if abs(gain) < tuning.NEGLIGIBLE_CHI_SQUARED:
                break
        return point

    def _fit(self, subproblem: Subproblem) -> None:
        rates = self.rates_of[subproblem]
        self._set_rates(subproblem, [rate.observed for rate in rates])
        if len({(rate.factor, rate.stratum) for rate in rates}) <= 1:
            # The rates of one variable in one stratum cannot conflict.
            return
        with suppress(LimitError):
            feasibility = self._check_feasibility(subproblem)
            if feasibility.bound == math.inf and self._fit_products(subproblem):
                feasibility = self._check_feasibility(subproblem)
            if feasibility.point is None:
                self.move_to_nearest(subproblem, known_infeasible=feasibility.bound == math.inf)

    def _check_feasibility(self, subproblem: Subproblem) -> Minimum:
        constraints = self._constraints_of[subproblem]
        return McCormickRelaxation(subproblem.blocks, constraints, {}, self._context).minimise(0, 0.0)

    def _solve_least_squares(
        self,
        subproblem: Subproblem,
        structure: Sequence[PolynomialConstraint],
        problem: _LeastSquares,
        work_budget: float,
        gap: float,
    ) -> Minimum:
        constraints = [*structure, *problem.constraints]
        relaxation = McCormickRelaxation(
            subproblem.blocks, constraints, problem.cost, self._context, problem.ranges
        )
        return relaxation.minimise(work_budget, gap)

    def _set_rates(self, subproblem: Subproblem, values: Sequence[float]) -> None:
        """Take these values for a subproblem's rates, and rebuild its constraints."""
        rates = self.rates_of[subproblem]
        fixed, remaining = _fix_atoms(rates, values, self._products)
        remaining += self.graph_constraints_of[subproblem]
        if not subproblem.is_linear:
            atoms = [atom for block in subproblem.blocks for atom in block.atoms]
            products = {atom: self._products[atom] for atom in atoms if atom in self._products}
            self._fix_products(subproblem, fixed, remaining, products)
            for atom in atoms:
                self.fixed_atoms.pop(atom, None)
        self._constraints_of[subproblem] = _constraints_at(fixed, remaining)
        self.fixed_atoms |= fixed
        if any(
            abs(value - rate.observed) > tolerances.ATTAINED
            for value, rate in zip(values, rates, strict=True)
        ):
            self.moved_blocks.update(subproblem.blocks)

    def _fix_products(
        self,
        subproblem: Subproblem,
        fixed: Point,
        remaining: Sequence[PolynomialConstraint],
        products: Mapping[int, Monomial],
    ) -> None:
        """Add to `fixed` the atoms of the product equations that the data identify.

        It alternates two steps until nothing changes. An atom is fixed if its minimum and maximum under the linear
        constraints meet, or if it is the last unknown of a product.
        """
        involved = dict.fromkeys(atom for whole, factors in products.items() for atom in (whole, *factors))
        while unfixed := [atom for atom in involved if atom not in fixed]:
            linear = [
                constraint
                for constraint in _constraints_at(fixed, remaining)
                if degree(constraint.polynomial) == 1
            ]
            programme = McCormickRelaxation(subproblem.blocks, linear, {}, self._context).programme
            for atom in unfixed:
                minimum = programme.minimise({programme.column_of[atom]: 1.0}).bound
                maximum = -programme.minimise({programme.column_of[atom]: -1.0}).bound
                if not math.isfinite(minimum - maximum):
                    return
                if maximum - minimum <= tolerances.PROGRAMME:
                    fixed[atom] = max(minimum, 0.0)
            if not _propagate_products(products, fixed):
                return

    def _fit_products(self, subproblem: Subproblem) -> bool:
        """Move to the nearest rates that satisfy the product equations among fixed atoms, and return whether it did.

        These are equality constraints on the data, such as Verma's, which a sample almost never meets exactly. The
        Gauss–Newton method replaces each by its tangent, solves the least squares, and repeats.
        """
        rates = self.rates_of[subproblem]
        structure = self.graph_constraints_of[subproblem]
        point = self.fixed_atoms
        linear = [constraint for constraint in structure if constraint.is_linear]
        equations = [
            constraint.polynomial
            for constraint in structure
            if not constraint.is_linear and all(atom in point for atom in unknowns(constraint.polynomial))
        ]
        problem = _least_squares(rates, self.fixed_atoms, self._context.limits)
        if not equations or not all(constraint.is_linear for constraint in problem.constraints):
            return False
        for _ in range(tuning.MAX_GAUSS_NEWTON_STEPS):
            # The combination drops the zeros that a tangent lists.
            tangents = [
                PolynomialConstraint(linear_combination((1, tangent(equation, point))))
                for equation in equations
            ]
            nearest = self._solve_least_squares(
                subproblem, linear + tangents, problem, work_budget=0, gap=0.0
            )
            if nearest.point is None:
                return False
            point = nearest.point
            if max(abs(value_at(equation, point)) for equation in equations) <= tolerances.SHARE:
                values = [_rate_at(rate, point) for rate in rates]
                if implausible := _implausible_rates(rates, values, chi_squared=nearest.value):
                    raise RefutedError(implausible)
                self._set_rates(subproblem, values)
                return True
        return False


def _implausible_rates(
    rates: Sequence[MeasuredRate], values: Sequence[float], chi_squared: float
) -> list[MeasuredRate]:
    """List the rates whose fitted values leave their intervals, if the fit as a whole also fails a χ² test."""
    outside = [rate for rate, value in zip(rates, values, strict=True) if not rate.low <= value <= rate.high]
    if outside and chi_squared > chdtri(len(rates), tuning.ALPHA_OF_PRODUCT_EQUATIONS):
        one_of_each_pair = [rate for rate in outside if rate.state > 0 or not rate.is_binary]
        return one_of_each_pair or outside
    return []


def _standard_error(rate: MeasuredRate) -> float:
    smoothed = (rate.successes + 1) / (rate.total + 2)
    return math.sqrt(smoothed * (1 - smoothed) / rate.total)


def _chi_squared(rates: Sequence[MeasuredRate], point: Point) -> float:
    return math.fsum(((_rate_at(rate, point) - rate.observed) / _standard_error(rate)) ** 2 for rate in rates)


def _propagate_products(products: Mapping[int, Monomial], fixed: Point) -> bool:
    """Solve each product equation that has one unknown left, and return whether any had.

    The largest products go first, since dividing by their factors loses the least precision.
    """
    count_before = len(fixed)
    for whole in sorted(products, key=lambda atom: -fixed.get(atom, 0.0)):
        unfixed = [atom for atom in products[whole] if atom not in fixed]
        fixed_part = math.prod(fixed.get(atom, 1.0) for atom in products[whole])
        if not unfixed:
            fixed.setdefault(whole, fixed_part)
        elif whole in fixed and len(unfixed) == 1 and fixed_part > tolerances.RARE_CONDITION:
            fixed[unfixed[0]] = fixed[whole] / fixed_part
    return len(fixed) > count_before


def _rate_at(rate: MeasuredRate, point: Point) -> float:
    """Evaluate a rate at a point. In a stratum that is empty there, it keeps its measured value."""
    denominator = value_at(rate.denominator, point)
    if denominator > tolerances.SHARE:
        return min(max(value_at(rate.numerator, point) / denominator, 0.0), 1.0)
    return rate.observed


def _fix_atoms(
    rates: Sequence[MeasuredRate], values: Sequence[float], products: Mapping[int, Monomial]
) -> tuple[Point, list[PolynomialConstraint]]:
    """Compute the atoms that the values of the rates fix by the chain rule, and a constraint for each other rate."""
    fixed: Point = {}
    remaining = []
    for rate, value in zip(rates, values, strict=True):
        if rate.factor.component:
            ((atom,),) = rate.numerator
            (denominator,) = rate.denominator
            factors = products.get(denominator[0], denominator) if denominator else ()
            if atom not in fixed and all(factor in fixed for factor in factors):
                fixed[atom] = math.prod((fixed[factor] for factor in factors), start=value)
                continue
        remaining.append(PolynomialConstraint(rate.excess_over(value)))
    return fixed, remaining


def _constraints_at(fixed: Point, equalities: Sequence[PolynomialConstraint]) -> list[PolynomialConstraint]:
    """State the value of each fixed atom, and substitute those values into some equalities."""
    values = [PolynomialConstraint({(atom,): 1.0, (): -value}) for atom, value in fixed.items()]
    return values + [PolynomialConstraint(substitute(equality.polynomial, fixed)) for equality in equalities]


def _least_squares(rates: Sequence[MeasuredRate], fixed: Point, limits: Limits) -> _LeastSquares:
    """Set up the piecewise linear least squares.

    Each rate has an unknown for each direction and each piece. The piece from s to t standard errors is a chord of
    the parabola, so it costs s + t for each standard error. The last piece goes on for as far as a rate can move.
    """
    problem = _LeastSquares([], {}, {})
    auxiliaries = itertools.count(-1, -1)
    knots = tuning.LEAST_SQUARES_KNOTS
    for rate in rates:
        limits.check_time()
        # The constraint is the rate times its denominator, so its standard error is scaled alike.
        stratum_share = substitute(rate.denominator, fixed).get((), 0.0) or 1.0
        standard_error = stratum_share * _standard_error(rate)
        residual = rate.excess_over(rate.observed)
        for start, end in itertools.pairwise(knots):
            length = 1.0 if end == knots[-1] else (end - start) * standard_error
            for sign in (1.0, -1.0):
                move = next(auxiliaries)
                residual[(move,)] = sign
                problem.cost[(move,)] = (start + end) / standard_error
                problem.ranges[move] = (0.0, length)
        problem.constraints.append(PolynomialConstraint(residual))
    return problem


def _conflicting_rates(
    subproblem: Subproblem,
    rates: Sequence[MeasuredRate],
    structure: Sequence[PolynomialConstraint],
    context: SolverContext,
) -> list[MeasuredRate]:
    """Find rates whose intervals cannot all hold.

    Each limit gets a slack, and the weighted sum of the slacks is minimised. The limits with a positive dual value
    there are the ones in conflict.
    """
    constraints = []
    rate_of_slack: dict[int, MeasuredRate] = {}
    for rate in rates:
        for constraint in interval_constraints([rate]):
            slack = -1 - len(rate_of_slack)
            rate_of_slack[slack] = rate
            constraints.append(
                PolynomialConstraint(constraint.polynomial | {(slack,): 1.0}, is_equality=False)
            )
    cost: Polynomial = {(slack,): math.sqrt(rate.total) for slack, rate in rate_of_slack.items()}
    ranges = dict.fromkeys(rate_of_slack, (0.0, 1.0))
    relaxation = McCormickRelaxation(subproblem.blocks, [*constraints, *structure], cost, context, ranges)
    reduced_costs = relaxation.reduced_costs(rate_of_slack)
    largest_cost = max(cost.values())
    conflicting: dict[object, MeasuredRate] = {}
    for (slack, rate), reduced_cost in zip(rate_of_slack.items(), reduced_costs, strict=False):
        dual_value = cost[(slack,)] / largest_cost - reduced_cost
        if dual_value > tolerances.ATTAINED:
            # Of a variable with two states, one rate tells both.
            conflicting.setdefault((rate.factor, rate.stratum, 0 if rate.is_binary else rate.state), rate)
    return list(conflicting.values())
