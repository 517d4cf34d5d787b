"""Setting up the programmes of a study, and solving them for each unit's bounds.

The bounds are the minimum and the maximum of the estimand over the models that have the fitted rates. Whatever the
searches prove is valid. The bounds are also *sharp* if each end has an incumbent that reaches it, and that incumbent
is known to belong to a model with the graph. Otherwise they come with the reason why not.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

from unitselect._bounds import tuning
from unitselect._bounds.graphs.estimands import Estimand, build_estimands, largest_weight
from unitselect._bounds.graphs.fitting import RateFit, graph_constraints, interval_constraints
from unitselect._bounds.graphs.identification import identifying_products
from unitselect._bounds.graphs.latent_fit import fit_latent_model
from unitselect._bounds.graphs.rates import measure_rates
from unitselect._bounds.graphs.response_blocks import build_blocks
from unitselect._bounds.graphs.responses import ResponseIndex
from unitselect._bounds.graphs.study import GraphStudy, Unit
from unitselect._bounds.programmes.blocks import CoordinateBlock
from unitselect._bounds.programmes.highs import SolverContext
from unitselect._bounds.programmes.polynomials import (
    Minimum,
    Point,
    Polynomial,
    PolynomialConstraint,
    product,
    scale_by,
    substitute,
    unknowns,
    value_at,
)
from unitselect._bounds.programmes.ratios import PolynomialRatio, bound_sum_of_ratios, polynomials_of
from unitselect._bounds.programmes.region import FeasibleRegion
from unitselect._bounds.programmes.subproblems import Subproblem, blocks_of
from unitselect._utils import tolerances
from unitselect._utils.errors import LimitError
from unitselect._utils.limits import Limits
from unitselect.model import Variable

# The reasons why bounds may not be sharp.
_OUT_OF_TIME = "the time limit was reached"
_TOO_HARD = "the problem is too hard to solve exactly"
_CAUSES_MERGED = "separate hidden causes were treated as one"
_CONDITION_EMPTY_AT_FIT = "nobody meets a condition at those rates, though some may"
_KNOTS_USED = "a column of many numbers was reduced to a few"
_CONDITION_TOO_RARE = "a condition is too rare for the precision of the solver"


@dataclass(frozen=True)
class UnitBounds:
    """The bounds on one unit's value, on the scale of the objective.

    Attributes
    ----------
    low, high
        The bounds.
    attained
        The lowest and the highest value of the models that were found.
    points
        The atoms of the incumbents at the lower and the upper end.
    why_not_sharp
        The reason in words, or nothing if the bounds are sharp.
    rates_were_moved
        Whether the bounds rest on other rates than were measured.
    """

    low: float
    high: float
    attained: tuple[float, float] | None = None
    points: tuple[Point | None, Point | None] = (None, None)
    why_not_sharp: str = ""
    rates_were_moved: bool = False

    @property
    def is_sharp(self) -> bool:
        """Whether models are known to reach both ends."""
        return not self.why_not_sharp


class GraphAnalysis:
    """The programmes of one study. Creating it raises `RefutedError` if the data refute the graph.

    Parameters
    ----------
    study, units
        The study, and the units to bound.
    alpha
        The probability with which the confidence intervals may fail.
    limits
        The time limit, and the function to tell of progress.
    max_edges
        A smaller budget for the diagrams than usual, for a quick analysis with wider bounds.
    max_work
        The most work in all. The units that it does not reach have trivial bounds.

    Attributes
    ----------
    estimands
        The estimand of each unit.
    is_ready
        Whether the set-up ended in time. If not, the attributes below are missing, and each unit has trivial bounds.
    blocks, fit
        The blocks of responses, and the fitted rates.
    fitted_region
        The models that have the fitted rates.
    confidence_region, confidence_constraints
        The models whose rates are all within their exact confidence intervals, and the constraints that say so.
    """

    def __init__(
        self,
        study: GraphStudy,
        units: Sequence[Unit],
        alpha: float,
        limits: Limits,
        max_edges: int | None = None,
        max_work: float = math.inf,
    ) -> None:
        self.study = study.without_redundant_confounding()
        self.alpha = alpha
        self.limits = limits
        self.unit_count = max(len(units), 1)
        self.context = SolverContext(limits, max_work)
        self.responses = ResponseIndex(self.study)
        self.estimands = list(build_estimands(self.responses, units, limits))
        self.is_ready = False
        self._scale = largest_weight(study.objective.terms)
        self._is_quick = max_edges is not None
        try:
            self._set_up(max_edges or tuning.MAX_DIAGRAM_EDGES)
        except LimitError as error:
            if error.limit != "time":
                raise

    def bounds_of(self, estimand: Estimand) -> UnitBounds | None:
        """Bound a unit's value at the fitted rates, or return None if the unit or a condition is impossible."""
        with suppress(LimitError):
            self.limits.check_time()
            bounds = self._solve(estimand)
            if bounds and bounds.low > bounds.high:
                # Crossed bounds prove that the rates break a nonlinear restriction, which the fit had not seen.
                self._refit(estimand)
                bounds = self._solve(estimand)
            if bounds is None and self._may_be_possible(estimand):
                return self._trivial_bounds(estimand, _CONDITION_EMPTY_AT_FIT, rates_were_moved=True)
            is_misfitted = not self.fit.misfitted_blocks.isdisjoint(self.relevant_blocks(estimand))
            if bounds and (bounds.low > bounds.high or is_misfitted):
                return self._trivial_bounds(estimand, _TOO_HARD, rates_were_moved=True)
            return bounds
        return self._trivial_bounds(estimand, self._why_unfinished, rates_were_moved=False)

    def relevant_blocks(self, estimand: Estimand) -> list[CoordinateBlock]:
        """List the blocks whose rates bear on an estimand."""
        if not self.is_ready:
            return []
        return blocks_of(self.confidence_region.subproblems(*estimand.polynomials))

    def may_exceed(self, edges: int) -> bool:
        """Return whether some block's diagrams have more edges than this, or are not built yet and might."""
        return not self.is_ready or any(block.shape.may_exceed(edges) for block in self.blocks.all_blocks())

    def region_for_limits(self, constraints: Sequence[PolynomialConstraint]) -> FeasibleRegion:
        """Set up a region for confidence limits, which need not be tight and so get less work and a wider gap."""
        largest_table = max((table.people.sum() for table in self.study.tables), default=1.0)
        # No proportion has a larger standard error than ½/√n.
        gap = tuning.GAP_OF_LIMITS * 0.5 / math.sqrt(largest_table)
        work_budget = max(tuning.WORK_FOR_LIMITS // self.unit_count, tuning.MIN_WORK_FOR_LIMITS)
        return FeasibleRegion(self.blocks.block_of, constraints, self.context, work_budget, gap)

    def to_objective_scale(self, low: float, high: float) -> tuple[float, float]:
        """Convert a range of an estimand into one of the objective.

        The solver's tolerance neither moves an end off zero nor parts ends that meet.
        """
        constant = self.study.objective.constant
        size = self._scale * tolerances.PROGRAMME / tolerances.CANCELLATION
        low = tolerances.snap_to_zero(constant + self._scale * low, size)
        high = tolerances.snap_to_zero(constant + self._scale * high, size)
        return (low, high) if tolerances.snap_to_zero(high - low, 2 * size) else (low, low)

    @cached_property
    def latent_model(self) -> list[Variable] | None:
        """A model with the fitted rates that was found without the programmes. It attains any identified value."""
        rates = self._measurements.rates
        fixed_atoms = self.fit.fixed_atoms
        numerators = [rate.numerator for rate in rates if rate.factor.component]
        atoms = [atom for numerator in numerators for atom in unknowns(numerator) if atom in fixed_atoms]
        if self._measurements.is_complete and len(atoms) == len(rates) and not self.study.monotone:
            with suppress(LimitError):
                return fit_latent_model(
                    self.responses, {atom: fixed_atoms[atom] for atom in atoms}, self.limits
                )
        return None

    def _set_up(self, max_edges: int) -> None:
        measurements = measure_rates(self.responses, self.alpha, self.limits)
        polynomials = (polynomial for estimand in self.estimands for polynomial in estimand.polynomials)
        queried_atoms = (atom for polynomial in polynomials for atom in unknowns(polynomial))
        measurements.products |= identifying_products(self.responses, queried_atoms)
        self._measurements = measurements
        self.limits.check_time()
        self.blocks = build_blocks(self.responses, max_edges)
        self.limits.check_time()
        self.confidence_constraints = [
            *interval_constraints(measurements.rates),
            *graph_constraints(measurements, self.blocks),
        ]
        self.confidence_region = self.region_for_limits(self.confidence_constraints)
        self.fit = RateFit(measurements, self.blocks, self.confidence_region)
        self.fitted_region = self._region_at_fit()
        self.is_ready = True

    def _region_at_fit(self) -> FeasibleRegion:
        work = int(min(tuning.WORK_FOR_BOUNDS, tuning.SEARCH_SHARE_OF_WORK * self.context.max_work))
        work_budget = max(work // self.unit_count, tuning.MIN_WORK_FOR_BOUNDS)
        gap = tolerances.ATTAINED / 2
        return FeasibleRegion(self.blocks.block_of, self.fit.constraints, self.context, work_budget, gap)

    def _refit(self, estimand: Estimand) -> None:
        """Move the rates that bear on an estimand, and forget what was derived from the old ones."""
        for subproblem in self.confidence_region.subproblems(*estimand.polynomials):
            self.fit.move_to_nearest(subproblem, known_infeasible=True)
        for cached in ("_is_whole_study_feasible", "latent_model"):
            vars(self).pop(cached, None)
        self.fitted_region = self._region_at_fit()

    def _may_be_possible(self, estimand: Estimand) -> bool:
        """Return whether a condition that is empty at the fitted rates may be so only because they were moved."""
        if not self.fit.moved_blocks:
            return False
        for divisor in estimand.divisors:
            if self.confidence_region.minimise(scale_by(-1, divisor)).bound >= -tolerances.SHARE:
                return False
        blocks = blocks_of(self.confidence_region.subproblems(*estimand.divisors))
        return not self.fit.moved_blocks.isdisjoint(blocks)

    def _trivial_bounds(self, estimand: Estimand, reason: str, *, rates_were_moved: bool) -> UnitBounds:
        low, high = self.to_objective_scale(*estimand.trivial_bounds())
        return UnitBounds(low, high, why_not_sharp=reason, rates_were_moved=rates_were_moved)

    def _solve(self, estimand: Estimand) -> UnitBounds | None:
        """Minimise and maximise an estimand. The bounds cross if the region turns out to be empty."""
        region = self.fitted_region
        fixed_atoms = self.fit.fixed_atoms
        ratios = [
            ratio._replace(
                numerator=substitute(ratio.numerator, fixed_atoms),
                denominator=substitute(ratio.denominator, fixed_atoms),
            )
            for ratio in estimand.ratios
        ]
        subproblems = region.subproblems(*polynomials_of(ratios))
        for cancelled in estimand.conditions:
            condition = substitute(cancelled, fixed_atoms)
            if _is_always_zero(region, condition):
                return None
            if not set(subproblems).isdisjoint(region.subproblems(condition)):
                # An optimum could empty this condition, so it goes back in, where it must stay positive.
                ratios = [_multiply_through(ratio, condition) for ratio in ratios]
        ends = bound_sum_of_ratios(region, ratios, jointly=True)
        if ends is None:
            return None
        moved = not self.fit.moved_blocks.isdisjoint(self.relevant_blocks(estimand))
        return replace(self._assess_sharpness(estimand, ratios, subproblems, *ends), rates_were_moved=moved)

    def _assess_sharpness(
        self,
        estimand: Estimand,
        ratios: Sequence[PolynomialRatio],
        subproblems: Sequence[Subproblem],
        minimum: Minimum,
        negated_maximum: Minimum,
    ) -> UnitBounds:
        """Turn the results of the two searches into bounds, and decide whether models attain them."""
        incumbents = [end.point for end in (minimum, negated_maximum) if end.point is not None]
        error = max((_error_from_rare_conditions(ratios, point) for point in incumbents), default=0.0)
        low = minimum.bound + estimand.omitted_low
        high = estimand.omitted_high - negated_maximum.bound
        if error:
            floor, ceiling = estimand.trivial_bounds()
            low = max(low - error, floor)
            high = min(high + error, ceiling)
        low, high = self.to_objective_scale(low, high)

        fixed_atoms = self.fit.fixed_atoms
        if error or any(
            _is_rare(divisor, point, fixed_atoms) for divisor in estimand.divisors for point in incumbents
        ):
            return UnitBounds(low, high, why_not_sharp=_CONDITION_TOO_RARE)
        if reason := self._why_relaxed(estimand, subproblems):
            if low == high and self.latent_model:
                return UnitBounds(low, high, attained=(low, high))
            return UnitBounds(low, high, why_not_sharp=reason)

        minimum = _verify_incumbent(minimum, subproblems)
        negated_maximum = _verify_incumbent(negated_maximum, subproblems)
        points = (minimum.point, negated_maximum.point)
        if all(end.value - end.bound <= tolerances.ATTAINED for end in (minimum, negated_maximum)):
            if self.study.knotted and low < high:
                return UnitBounds(low, high, points=points, why_not_sharp=_KNOTS_USED)
            return UnitBounds(low, high, attained=(low, high), points=points)
        values = [
            min(max(value, minimum.bound), -negated_maximum.bound)
            for value in (minimum.value, -negated_maximum.value)
            if math.isfinite(value)
        ]
        attained = None
        if values and not self.study.knotted:
            attained = self.to_objective_scale(min(values), max(values))
        return UnitBounds(low, high, attained, points, why_not_sharp=self._why_unfinished)

    @property
    def _why_unfinished(self) -> str:
        return _OUT_OF_TIME if self._is_quick or not self.limits.seconds_left else _TOO_HARD

    def _why_relaxed(self, estimand: Estimand, subproblems: Sequence[Subproblem]) -> str:
        """Say why a solution of the programme may belong to no model with the graph and the data, if it may."""
        if self.blocks.merged:
            return _CAUSES_MERGED
        is_split = any(block.shape.is_split for block in blocks_of(subproblems))
        omits_terms = estimand.omitted_low < estimand.omitted_high
        if is_split or omits_terms or not self._is_whole_study_feasible:
            return self._why_unfinished
        return ""

    @cached_property
    def _is_whole_study_feasible(self) -> bool:
        """Whether the subproblems that an estimand does not involve have solutions too, as a witness needs."""
        blocks = self.blocks.all_blocks()
        if not self._measurements.is_complete or any(block.shape.is_split for block in blocks):
            return False
        subproblems = dict.fromkeys(self.fitted_region.subproblem_of(block.atoms[0]) for block in blocks)
        # The fit has solved the linear ones.
        nonlinear = (subproblem for subproblem in subproblems if not subproblem.is_linear)
        return self.fitted_region.complete({}, nonlinear) is not None


def _is_always_zero(region: FeasibleRegion, probability: Polynomial) -> bool:
    scale = max(probability.values(), default=0.0)
    return not scale or abs(region.minimise(scale_by(-1 / scale, probability)).bound) <= tolerances.SHARE


def _multiply_through(ratio: PolynomialRatio, factor: Polynomial) -> PolynomialRatio:
    return ratio._replace(
        numerator=product([ratio.numerator, factor]), denominator=product([ratio.denominator, factor])
    )


def _verify_incumbent(minimum: Minimum, subproblems: Sequence[Subproblem]) -> Minimum:
    """Discard the incumbent unless it satisfies every constraint, by our own arithmetic and not the solver's."""
    point = minimum.point
    if point is None:
        return Minimum(minimum.bound)
    for subproblem in subproblems:
        if subproblem.first_atom not in point:
            continue
        for constraint in subproblem.constraints:
            value = value_at(constraint.polynomial, point)
            violation = abs(value) if constraint.is_equality else -value
            if violation > tuning.WITNESS_TOLERANCE:
                return Minimum(minimum.bound)
    return minimum


def _is_rare(condition: Polynomial, point: Point, fixed_atoms: Point) -> bool:
    """Return whether every monomial of a condition has a tiny factor.

    A product of many moderate probabilities is small too, but loses no precision.
    """
    for monomial in condition:
        factors = (point.get(atom, fixed_atoms.get(atom, 1.0)) for atom in monomial)
        if min(factors, default=1.0) >= tolerances.RARE_CONDITION:
            return False
    return True


def _error_from_rare_conditions(ratios: Sequence[PolynomialRatio], point: Point) -> float:
    """Estimate how far the solver's tolerance can move the value, where it is divided by a rare condition."""
    error = 0.0
    for numerator, denominator, low, high in ratios:
        terms = [*numerator.items(), *denominator.items()]
        scale = max((abs(coefficient) for monomial, coefficient in terms if monomial), default=0.0)
        if not scale or any(atom not in point for atom in unknowns(denominator)):
            continue
        probability = value_at(denominator, point) / scale
        if probability < tolerances.RARE_CONDITION:
            error += (high - low) * tolerances.PROGRAMME / max(probability, tolerances.PROGRAMME)
    return error
