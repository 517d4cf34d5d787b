"""What the tables measure: conditional probabilities, called *rates*, as ratios of polynomials in atoms.

A table's distribution is factorised by the chain rule, in causal order. Suppose that the table has all the ancestors of
a variable V, and that C is V's c-component among the variables up to V. Then V depends on the earlier variables only
through C and the parents of C, and (Tian and Pearl, 2002)::

    P(v | earlier variables) = Q[C] / Q[C without V]

where Q[S] is the probability that each variable of S responds to its parents' states with its own. Both are single
atoms of one c-component, so each c-component can be treated alone. The rate of a variable with an unrecorded ancestor
is a ratio of longer polynomials. So is that of a partly observed variable, which comes last and is measured only in the
strata that record it.

Each rate also gets a Clopper–Pearson interval, with a Bonferroni correction so that all hold at once.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from unitselect._bounds import tuning
from unitselect._bounds.arrays import FloatArray
from unitselect._bounds.graphs.responses import ResponseIndex, cancel_common_factors
from unitselect._bounds.graphs.study import CountTable, GraphStudy
from unitselect._bounds.intervals import IntervalArray, clopper_pearson
from unitselect._bounds.programmes.diagram import TooLargeError
from unitselect._bounds.programmes.polynomials import Monomial, Polynomial, linear_combination
from unitselect._results.phrases import figure
from unitselect._utils.errors import LimitError
from unitselect._utils.limits import Limits
from unitselect._utils.mentions import option
from unitselect.model.grids import ANY


class ChainFactor(NamedTuple):
    """One factor of a table's distribution: that of a variable, given the earlier ones.

    Attributes
    ----------
    table, variable
        The rows of the table that have the variable, and the variable.
    earlier
        The variables that come before it in the factorisation.
    given
        Those of them that it depends on. The graph makes it independent of the others.
    component
        Its c-component among itself and the earlier variables, in rising order. This is empty if the variable was
        randomised, or if the table lacks one of its causes.
    """

    table: CountTable
    variable: int
    earlier: tuple[int, ...]
    given: tuple[int, ...]
    component: tuple[int, ...] = ()

    def recorded_states(self, stratum: Sequence[int]) -> dict[int, int]:
        """Map the `given` variables to their states in a stratum. A blank tells no more than the others do."""
        return {other: state for other, state in zip(self.given, stratum, strict=True) if state != ANY}


class MeasuredRate(NamedTuple):
    """The probability of one state of a variable within one stratum, in the model and in the data.

    Attributes
    ----------
    numerator, denominator
        The probability in terms of atoms.
    successes, total
        The people with the state, and all the people in the stratum.
    low, high
        Its confidence interval.
    factor, state, stratum
        The factor that it belongs to, the variable's state, and the states of the factor's `given` variables.
    is_binary
        Whether the variable has two states, so that either rate determines the other.
    """

    numerator: Polynomial
    denominator: Polynomial
    successes: float
    total: float
    low: float
    high: float
    factor: ChainFactor
    state: int
    stratum: tuple[int, ...]
    is_binary: bool

    @property
    def observed(self) -> float:
        """The proportion in the data."""
        return self.successes / self.total

    def excess_over(self, value: float) -> Polynomial:
        """Return ``numerator − value · denominator``, which has the sign of the rate less the value."""
        return linear_combination((1, self.numerator), (-value, self.denominator))

    def describe(self, study: GraphStudy) -> str:
        """Write it as in ``P(Y=1 | X=0) = 0.25 (5 of 20)``."""
        event = study.describe_states([self.factor.variable], [self.state])
        if state_of := self.factor.recorded_states(self.stratum):
            event += f" | {study.describe_states(state_of, state_of.values())}"
        return f"P({event}) = {figure(self.observed)} ({self.successes:,.0f} of {self.total:,.0f})"


@dataclass
class Measurements:
    """All that the tables of a study measure.

    Attributes
    ----------
    rates
        The rates.
    products
        The atoms that the graph makes equal to products of others, with those products.
    is_complete
        False if some rates were left out because their polynomials were too long.
    """

    rates: list[MeasuredRate] = field(default_factory=list)
    products: dict[int, Monomial] = field(default_factory=dict)
    is_complete: bool = True


def factorise(study: GraphStudy, table: CountTable) -> Iterator[ChainFactor]:
    """Yield a factor for each variable of a table. Those that lack a cause come last, and depend on all before."""
    earlier: list[int] = []
    for variable in sorted(table.fully_observed):
        parents = set(study.parents[variable])
        has_all_parents = parents <= set(earlier)
        if variable in table.randomized and parents & set(table.states) <= set(earlier):
            # A propensity may depend on the variable's parents and on the other randomised variables.
            given = earlier
            if has_all_parents:
                given = [other for other in earlier if other in parents or other in table.randomized]
            yield ChainFactor(table, variable, tuple(earlier), tuple(given))
            earlier.append(variable)
        elif has_all_parents:
            natural = [other for other in (*earlier, variable) if other not in table.randomized]
            roots = study.component_roots_among(natural)
            component = sorted(member for member in roots if roots[member] == roots[variable])
            families = {other for member in component for other in (member, *study.parents[member])}
            given = sorted(families - {variable})
            yield ChainFactor(table, variable, tuple(earlier), tuple(given), tuple(component))
            earlier.append(variable)
    for variable in (*sorted(table.fully_observed - set(earlier)), *table.partly_observed):
        yield ChainFactor(table.recording(variable), variable, tuple(earlier), tuple(earlier))
        earlier.append(variable)


def measure_rates(responses: ResponseIndex, alpha: float, limits: Limits) -> Measurements:
    """Measure every rate of every table. Their intervals all hold with a probability of at least 1 − `alpha`."""
    study = responses.study
    measurements = Measurements()
    factors = [
        factor
        for table in study.tables
        for factor in factorise(study, table)
        if factor.variable not in table.randomized and study.sizes[factor.variable] > 1
    ]
    for factor in factors:
        state_count = study.sizes[factor.variable]
        is_binary = state_count == 2
        strata, stratum_of_row = factor.table.strata(factor.given)
        new_rates = len(strata) * state_count
        if len(measurements.rates) + new_rates > tuning.MAX_RATES:
            raise LimitError(
                f"the graph needs over {tuning.MAX_RATES:,} rates, of which {new_rates:,} are of "
                f"{study.variables[factor.variable].name}. Give it or its causes fewer states, with "
                f"{option('bins')}"
            )
        counts = factor.table.counts(factor.variable, state_count, stratum_of_row)
        if study.knotted:
            counts = counts.round(tuning.DECIMALS_OF_A_COUNT)
        totals = counts.sum(axis=1)
        # The strata are fixed before the variable is drawn, so alpha need only be shared among those that occur.
        tail = alpha / (2 * len(factors) * len(strata) * (1 if is_binary else state_count))
        interval = _interval_of_shares if factor.variable in study.knotted else clopper_pearson
        intervals = interval(counts.ravel(), np.repeat(totals, state_count), tail)
        lows = intervals.low.reshape(-1, state_count).tolist()
        highs = intervals.high.reshape(-1, state_count).tolist()
        for row, stratum in enumerate(map(tuple, strata.tolist())):
            limits.check_time()
            state_of = factor.recorded_states(stratum)
            try:
                if factor.component:
                    denominator, numerators = _ratios_of_atoms(
                        responses, factor, state_of, measurements.products
                    )
                else:
                    denominator, numerators = _ratios_of_sums(responses, factor, state_of)
            except TooLargeError:
                measurements.is_complete = False
                break
            total = float(totals[row])
            by_state = zip(numerators, counts[row].tolist(), lows[row], highs[row], strict=True)
            measurements.rates += [
                MeasuredRate(
                    numerator, denominator, count, total, low, high, factor, state, stratum, is_binary
                )
                for state, (numerator, count, low, high) in enumerate(by_state)
            ]
    return measurements


def _interval_of_shares(counts: FloatArray, totals: FloatArray, tail: float) -> IntervalArray:
    """Compute exact intervals for counts that are sums of fractions of people.

    Such a sum has at most e times the tail of a binomial count (Bentkus, 2004).
    """
    return IntervalArray(
        clopper_pearson(np.floor(counts), np.rint(totals), tail / math.e).low,
        clopper_pearson(np.ceil(counts), np.rint(totals), tail / math.e).high,
    )


def _ratios_of_atoms(
    responses: ResponseIndex, factor: ChainFactor, state_of: dict[int, int], products: dict[int, Monomial]
) -> tuple[Polynomial, Sequence[Polynomial]]:
    """Return Q[C without V], and Q[C] for each state of V.

    If C falls into several c-components without V, the denominator is their product, and is added to `products`.
    """
    study = responses.study
    *others, variable = factor.component
    coordinates = {
        member: responses.coordinate(member, tuple([state_of[parent] for parent in study.parents[member]]))
        for member in factor.component
    }
    literals = {member: (coordinates[member], 1 << state_of[member]) for member in others}
    denominator = responses.monomial(literals.values())
    if len(others) > 1:
        roots = study.component_roots_among(others)
        factors = responses.independent_monomial(
            [literals[member] for member in others if roots[member] == root] for root in set(roots.values())
        )
        if len(factors) > 1:
            products[denominator[0]] = factors
    numerators = [
        {responses.monomial([*literals.values(), (coordinates[variable], 1 << state)]): 1.0}
        for state in range(study.sizes[variable])
    ]
    return {denominator: 1.0}, numerators


def _ratios_of_sums(
    responses: ResponseIndex, factor: ChainFactor, state_of: dict[int, int]
) -> tuple[Polynomial, Sequence[Polynomial]]:
    """Return the probability of the stratum, and its joint probability with each state, in the stratum's arm."""
    arm = {variable: ~state_of[variable] for variable in factor.table.randomized if variable in state_of}
    sources = responses.world(arm)
    in_stratum = [(sources[variable], 1 << state) for variable, state in state_of.items()]
    denominator = responses.probability_factors(in_stratum)
    numerators = [
        responses.probability_factors([*in_stratum, (sources[factor.variable], 1 << state)])
        for state in range(responses.study.sizes[factor.variable])
    ]
    ratios = cancel_common_factors(denominator, numerators)
    return ratios.denominator, ratios.numerators
