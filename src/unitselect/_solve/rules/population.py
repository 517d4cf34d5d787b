"""An objective as circuits from which the share and value of any segment can be read.

The value of a segment S is a sum of ratios, one for each distinct condition c of the objective's terms::

    value(S) = Σ_c E[payoff_c · 1(S, c)] / Pr(S, c)

Each numerator and denominator is a sum over the people in S, and so is a statistic of the search. It is computed by an
arithmetic circuit over indicators of the units' states. One pass up and down such a circuit gives the sum for S and,
as derivatives, that for S with any one more test (Darwiche, 2003). Each payoff table and each condition has a circuit
of its own, which holds only the variables that it depends on.

These circuits are free to take the variables in any order, unlike those of `UnitValuer`, which must decide the units
first. So they stay small where there are thousands of unit variables.
"""

import math
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from unitselect._core import _rules
from unitselect._solve import tuning
from unitselect._solve.rules.native_search import LeafScoring, native_limits
from unitselect._solve.rules.segment_space import Literals, SegmentSpace, SegmentStates
from unitselect._solve.rules.weight_circuits import compile_weight_circuit
from unitselect._solve.time_limits import with_time_limit
from unitselect._solve.units.conflicts import check_possible
from unitselect._solve.units.search import SearchJob, search_tree
from unitselect._solve.units.valuation import UnitValuer, zero_rounding_errors
from unitselect._utils import tolerances
from unitselect._utils.errors import LimitError
from unitselect._utils.limits import Limits, Progress
from unitselect._worlds.merge import (
    describe_assumptions,
    merge_by_condition,
    merge_worlds,
    share_network,
    terms_by_condition,
)
from unitselect._worlds.network import Factor, FactorNetwork
from unitselect.circuit.native import raise_if_stopped
from unitselect.model import Model, Tensor
from unitselect.objective import Objective

_Statistic = list[_rules.Circuit]
"""Circuits whose values add up."""

_EVERYONE: list[Literals] = [[]]
"""One path, with no literal."""


class SharesAndValues(NamedTuple):
    """The share and the value of each of some segments. A value is NaN if its segment is impossible."""

    shares: Tensor
    values: Tensor


class _ConditionCircuits(NamedTuple):
    """The circuits of one condition. The sum of the `numerators` over the `denominator` is its part of the value."""

    numerators: _Statistic
    denominator: _rules.Circuit


class Population:
    """A model's people, with the value that an objective has for any segment of them.

    Parameters
    ----------
    model : Model
        The causal model.
    objective : Objective
        An objective that has been resolved against the model.
    units : sequence of str
        The variables that may be tested.
    coupling : str or None
        The coupling that the caller stated.
    limits : Limits
        The caller's limits.
    negated : bool, default False
        Whether every value has the opposite sign.

    Attributes
    ----------
    space : SegmentSpace
        The unit variables and their tests.
    networks : list of FactorNetwork
        A network for each distinct condition. Their values add up.
    has_conditions : bool
        Whether any term has a condition. If none has, a segment's value is the mean of its units' values.
    startup_limits : Limits
        The limits within which the circuits are compiled, on first use. They run a little past the caller's.
    assumptions : tuple of str
        What the values rest on.
    """

    def __init__(
        self,
        model: Model,
        objective: Objective,
        units: Sequence[str],
        coupling: str | None,
        limits: Limits,
        negated: bool = False,
    ) -> None:
        self.model = model
        self.objective = objective
        self.coupling = coupling
        self.space = SegmentSpace([model[name] for name in units])
        self.units = tuple(variable.name for variable in self.space.variables)
        self.startup_limits = replace(
            limits, deadline=limits.deadline + tuning.STARTUP_GRACE_SECONDS, progress=None
        )

        networks = merge_by_condition(model, objective, units, coupling, self.startup_limits)
        self.assumptions = describe_assumptions(model, *(network.couplings for network in networks))
        self.networks = [network.negated() for network in networks] if negated else networks
        self._negated = negated
        self._conditions = list(terms_by_condition(objective)) or [()]
        self.has_conditions = any(self._conditions)
        self._mean_value: float | None = None

        if limits.progress:
            limits.progress(Progress("compiling", 0))
        # Each thread has its own tables for every circuit. Their size must not depend on the number of threads, or
        # that would change the order of additions, and so the last bits of the answer.
        circuit_count = sum(len(network.payoffs) + 2 for network in networks)
        self._max_pass_bytes = min(tuning.MAX_PASS_BYTES, limits.memory // (2 * circuit_count))

    # What the search needs

    def statistics(self) -> list[_Statistic]:
        """List each condition's numerator and denominator, then the share unless that is the only denominator."""
        statistics = []
        for numerators, denominator in self._circuits_by_condition:
            statistics += [numerators, [denominator]]
        if self.has_conditions:
            statistics.append([self._share_circuit])
        return statistics

    def scoring(self) -> LeafScoring:
        """Tell the search how to read the `statistics`."""
        ratios = [(2 * number, 2 * number + 1) for number in range(len(self.networks))]
        return LeafScoring(ratios=ratios, share_statistic=len(self.statistics()) - 1)

    @property
    def work_per_segment(self) -> float:
        """The multiplications that one segment's share and value take."""
        return sum(circuit.work for statistic in self.statistics() for circuit in statistic)

    # Shares and values

    def evaluate(self, segments: Sequence[SegmentStates], limits: Limits) -> SharesAndValues:
        """Compute each segment's share and value. A value is exactly 0 where its terms cancel."""
        return self.evaluate_paths(self.space.paths_of_segments(segments), limits)

    def evaluate_paths(self, paths: Sequence[Literals], limits: Limits) -> SharesAndValues:
        """Do the same for paths over the state tests. A share too small for a float makes its path look impossible."""
        sums = self._sums(self.statistics(), paths, limits)
        values = self._values_from_sums(sums)
        zero_rounding_errors(
            values,
            self.max_magnitude,
            lambda suspects: self._magnitudes([paths[number] for number in suspects.tolist()], limits),
        )
        return SharesAndValues(np.minimum(sums[:, -1], 1.0), values)

    def shares_of_paths(self, paths: Sequence[Literals], limits: Limits) -> Tensor:
        """Compute only the share of each path over the state tests."""
        return self._sums([[self._share_circuit]], paths, limits).ravel()

    def evaluate_extensions(self, paths: Sequence[Literals], limits: Limits) -> SharesAndValues:
        """Evaluate each path over the rules' tests with one more literal, in a row with a column for each literal."""
        # The last sum of each statistic is that of the path alone.
        return self._evaluate_extensions(self.space.native_tests, paths, slice(-1), limits)

    def evaluate_by_first_unit(self, segments: Sequence[SegmentStates], limits: Limits) -> SharesAndValues:
        """Evaluate each segment, in a row, within each state of the first unit variable, in a column."""
        paths = self.space.paths_of_segments(segments)
        return self._evaluate_extensions(self.space.state_tests, paths, slice(self.space.cards[0]), limits)

    def _evaluate_extensions(
        self, tests: _rules.Tests, paths: Sequence[Literals], literals: slice, limits: Limits
    ) -> SharesAndValues:
        statistics = self.statistics()
        stopped_by, sums = _rules.sums(
            tests, statistics, paths, _rules.Terms.SIGNED, True, _quiet_limits(limits)
        )
        raise_if_stopped(stopped_by, limits)
        sums = sums.reshape(len(paths), len(statistics), -1)[..., literals]
        return SharesAndValues(np.minimum(sums[:, -1], 1.0), self._values_from_sums(sums))

    # The whole population

    @property
    def mean_value(self) -> float:
        """The value of the whole population."""
        if self._mean_value is None:
            self._mean_value = float(self.evaluate([{}], self.startup_limits).values[0])
        return self._mean_value

    def mean_value_without_circuits(self) -> float:
        """Compute and keep `mean_value` by a short search, for when a limit leaves no time to compile."""
        return self._search_mean_value(with_time_limit(self.startup_limits, tuning.MEAN_GRACE_SECONDS))

    @cached_property
    def magnitude(self) -> float:
        """The mean of the absolute terms that a value adds up, which is the scale of its rounding error."""
        return float(self._magnitudes(_EVERYONE, self.startup_limits)[0])

    @cached_property
    def max_magnitude(self) -> float:
        """An upper bound on the magnitude of any segment."""
        largest_entries = (
            float(np.abs(payoff.table).max()) for network in self.networks for payoff in network.payoffs
        )
        # A constant counts once within the first payoff, and once more for the rounding of adding it there.
        return sum(largest_entries) + 2 * sum(abs(network.constant) for network in self.networks)

    @cached_property
    def payoff_range(self) -> tuple[float, float]:
        """The least and the most that the payoffs can add up to."""
        lowest = sum(network.lower_bound for network in self.networks)
        highest = sum(network.upper_bound for network in self.networks)
        return lowest, highest

    @cached_property
    def mean_absolute_value_bound(self) -> float:
        """An upper bound on the mean of the units' absolute values, if the objective has no conditions."""
        return self._sums(
            self.statistics()[:1], _EVERYONE, self.startup_limits, _rules.Terms.NET_MAGNITUDES
        ).item()

    def value_bound(self, negated: bool = False) -> float:
        """Bound any segment's value from above, by a short search for the best unit under each condition."""
        total = 0.0
        for network in self.networks:
            job = SearchJob(network.negated() if negated else network)
            limits = with_time_limit(self.startup_limits, tuning.BOUND_SECONDS / len(self.networks))
            bound = job.reported_value(search_tree(job, limits).bound)
            if bound == -math.inf:
                return bound
            # The search rounds its scores.
            bound += tolerances.TIE * abs(bound - job.network.constant)
            total += min(job.network.upper_bound, bound)
        return total

    def _search_mean_value(self, limits: Limits) -> float:
        if self._mean_value is None:
            network = merge_worlds(self.model, self.objective, (), self.coupling, limits)
            mean = UnitValuer([network], limits).value()
            if math.isnan(mean):
                check_possible(self.model, self.objective, (), self.coupling, limits)
            self._mean_value = 0.0 - mean if self._negated else mean
        return self._mean_value

    def _secure_mean_value(self) -> None:
        """Spend up to half the time left on the mean, so that there is an answer if compiling takes the rest."""
        limits = self.startup_limits
        if limits.deadline < math.inf:
            with suppress(LimitError):
                self._search_mean_value(replace(limits, deadline=limits.deadline - limits.seconds_left / 2))

    # Passes over the circuits

    def _sums(
        self,
        statistics: Sequence[_Statistic],
        paths: Sequence[Literals],
        limits: Limits,
        terms: _rules.Terms = _rules.Terms.SIGNED,
    ) -> Tensor:
        """Sum each statistic over each path of state tests, with a row for each path."""
        stopped_by, sums = _rules.sums(
            self.space.state_tests, statistics, paths, terms, False, _quiet_limits(limits)
        )
        raise_if_stopped(stopped_by, limits)
        return sums.reshape(len(paths), len(statistics))

    def _values_from_sums(self, sums: Tensor) -> Tensor:
        """Add up the conditions' ratios. The statistics lie along the second axis."""
        end = 2 * len(self.networks)
        numerators = sums[:, 0:end:2]
        denominators = sums[:, 1:end:2]
        # A denominator that has lost bits to underflow is as good as zero.
        denominators = np.where(denominators >= sys.float_info.min, denominators, np.nan)
        values: Tensor = (numerators / denominators).sum(axis=1)
        return values

    def _magnitudes(self, paths: Sequence[Literals], limits: Limits) -> Tensor:
        constants = sum(abs(network.constant) for network in self.networks)
        sums = self._sums(self.statistics(), paths, limits, _rules.Terms.MAGNITUDES)
        return self._values_from_sums(sums) + constants

    # Compiling

    @cached_property
    def _circuits_by_condition(self) -> list[_ConditionCircuits]:
        return [self._compile_condition(network) for network in self.networks]

    @cached_property
    def _share_circuit(self) -> _rules.Circuit:
        if () in self._conditions:
            return self._circuits_by_condition[self._conditions.index(())].denominator
        return self._compile(share_network(self.model, self.units), None)

    def _compile_condition(self, network: FactorNetwork) -> _ConditionCircuits:
        network, denominator = self._compile_denominator(network)
        # The constant joins the first payoff, which saves it a circuit.
        first, *others = network.payoffs or [Factor((), np.zeros(()), conditional=False)]
        with_constant = tolerances.snap_to_zero(
            np.asarray(first.table + network.constant), np.abs(first.table) + abs(network.constant)
        )
        payoffs = [first._replace(table=with_constant), *others]
        return _ConditionCircuits([self._compile(network, payoff) for payoff in payoffs], denominator)

    def _compile_denominator(self, network: FactorNetwork) -> tuple[FactorNetwork, _rules.Circuit]:
        """Compile the mass of a condition, and return it with the network, which is scaled up if that mass is tiny.

        Scaling the observations multiplies the numerators and the denominator alike, and so changes no value.
        """
        observation_count = sum(not factor.conditional for factor in network.factors)
        if not observation_count:
            return network, self._compile(network, None)
        scale = tuning.MIN_CONDITION_MASS ** (-1 / observation_count)
        for attempt in range(tuning.MAX_RESCALINGS):
            denominator = self._compile(network, None)
            mass = self._sums([[denominator]], _EVERYONE, self.startup_limits).item()
            if tuning.MIN_CONDITION_MASS <= mass < math.inf:
                return network, denominator
            if attempt == 0 and mass == 0:
                # It is either impossible, or has underflowed.
                check_possible(self.model, self.objective, (), self.coupling, self.startup_limits)
            if not math.isfinite(mass):
                break
            network = _scale_observations(network, scale)
        raise LimitError("a condition is too improbable for short rules: give fewer observations")

    def _compile(self, network: FactorNetwork, payoff: Factor | None) -> _rules.Circuit:
        return compile_weight_circuit(
            network,
            payoff,
            self._max_pass_bytes,
            self.startup_limits,
            before_slow_work=self._secure_mean_value,
        )


def _scale_observations(network: FactorNetwork, scale: float) -> FactorNetwork:
    factors = tuple(
        factor if factor.conditional else factor._replace(table=np.asarray(factor.table * scale))
        for factor in network.factors
    )
    return replace(network, factors=factors)


def _quiet_limits(limits: Limits) -> tuple[int, float, int, None]:
    threads, seconds, memory, _ = native_limits(limits)
    return threads, seconds, memory, None
