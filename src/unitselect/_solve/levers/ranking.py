"""The best choices of levers: by value, and then by cost.

An engine breaks ties in its own way, and choices often tie, since a lever may have no effect once another is set. So
after the first ranking, the problem is solved again for the choices that cost less than the last one ranked. Any choice
that should take its place has the same value and is among those. That is repeated until the last place stays as it is.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from unitselect._solve import tuning
from unitselect._solve.levers.budgets import budget_chain
from unitselect._solve.levers.switches import SwitchedModel
from unitselect._solve.time_limits import with_time_limit
from unitselect._solve.units.problems import Ranking, RankingEntry, Request, Unit, UnitProblem
from unitselect._solve.units.registry import find_engine
from unitselect._solve.units.valuation import UnitValuer
from unitselect._utils import tolerances
from unitselect._utils.errors import LimitError, limit_of
from unitselect._utils.limits import Limits
from unitselect._worlds.merge import merge_worlds
from unitselect._worlds.network import FactorNetwork
from unitselect.model import Model
from unitselect.objective import Event, Objective, Term

# Costs this close are the same, so that three thirds fit a budget of 1.
_SAME_COST = Fraction(tolerances.SHARE)


@dataclass(frozen=True)
class LeverQuestion:
    """What `decide` is asked about levers.

    Attributes
    ----------
    model : Model
        The causal model.
    objective : Objective
        A resolved objective with no conditions.
    costs : mapping of str to float
        The cost of each lever.
    max_actions : int or None
        The most levers that a choice may set.
    spend : float or None
        The most that a choice may cost.
    given : tuple of Event
        The resolved evidence from the real world.
    coupling : str or None
        The coupling that the caller stated.
    request : Request
        How many choices are wanted, and whether the lowest values are the best.
    """

    model: Model
    objective: Objective
    costs: Mapping[str, float]
    max_actions: int | None
    spend: float | None
    given: tuple[Event, ...]
    coupling: str | None
    request: Request

    @property
    def evidence(self) -> Objective:
        """An objective that is worth nothing, and has only the condition `given`."""
        return Objective((Term(0.0, (), self.given),))


class ChoiceSearch:
    """The ranking of one question's choices, each of which is a unit of the `switched` model."""

    def __init__(self, question: LeverQuestion, engine: str, limits: Limits, scheduler: object) -> None:
        self.switched = SwitchedModel(
            question.model, list(question.costs), question.objective, question.given
        )
        self._question = question
        self._engine = engine
        self._limits = limits
        self._scheduler = scheduler
        # A cost is taken as it was typed, so that sums are exact.
        self._costs = [Fraction(repr(question.costs[lever])) for lever in self.switched.switches]
        self._spend = None if question.spend is None else Fraction(repr(question.spend)) * (1 + _SAME_COST)
        self._values: dict[Unit, float] = {}
        self.no_action = (0,) * len(self._costs)

    def cost(self, unit: Unit) -> Fraction:
        """Add up the costs of the levers that a unit sets."""
        return sum((cost for cost, state in zip(self._costs, unit, strict=True) if state), Fraction(0))

    def run(self) -> Ranking:
        """Rank the choices. At a limit or Ctrl-C, return the best so far, and a bound if there is one."""
        first = self._rank_within(self._spend, self._limits)
        stopped_by = first.stopped_by
        try:
            if stopped_by:
                self._hill_climb(with_time_limit(self._limits, tuning.FALLBACK_SECONDS))
            else:
                # The bound of a cheaper problem would look like progress on this one.
                stopped_by = self._break_ties(replace(self._limits, progress=None))
        except (LimitError, KeyboardInterrupt) as error:
            stopped_by = stopped_by or limit_of(error)
        if not stopped_by:
            return replace(first, entries=self._leaders())
        bound = self._leaders()[0][1] if first.optimal and first.bound is None else first.bound
        return Ranking(
            self._leaders(), optimal=False, bound=bound, stats={**first.stats, "stopped_by": stopped_by}
        )

    def value(self, unit: Unit, limits: Limits) -> float:
        """Compute the value of an allowed choice, which is then among those that are known."""
        if unit not in self._values:
            network = self.unconstrained.network if any(unit) else self._network_of_no_action()
            self._values[unit] = UnitValuer([network], limits).value(unit if any(unit) else ())
        return self._values[unit]

    def _network_of_no_action(self) -> FactorNetwork:
        """Build the network of the objective in the real world, which is far smaller than one with a second world."""
        question = self._question
        terms = tuple(replace(term, given=question.given) for term in question.objective.terms)
        objective = Objective(terms or (Term(0.0, (), question.given),), question.objective.constant)
        limits = self._limits.with_grace(tuning.FALLBACK_SECONDS)
        return merge_worlds(question.model, objective, (), question.coupling, limits)

    @cached_property
    def unconstrained(self) -> UnitProblem:
        """The problem in which every choice is a possible unit."""
        return self._problem([], self._limits.with_grace(tuning.FALLBACK_SECONDS))

    def _break_ties(self, limits: Limits) -> str | None:
        """Look for cheaper choices that tie with the last one ranked, and return the limit that was reached, if any."""
        searched_below = None
        while len(leaders := self._leaders()) == self._question.request.top:
            last, _ = leaders[-1]
            if last == searched_below or not self.cost(last):
                break
            # An action with no effect is far quicker to find by leaving it out than by a search.
            for position in np.flatnonzero(last).tolist():
                self.value(_with_state(last, position, 0), limits)
            if self._leaders()[-1][0] == last:
                searched_below = last
                if stopped_by := self._rank_within(self.cost(last) * (1 - _SAME_COST), limits).stopped_by:
                    return stopped_by
        return None

    def _hill_climb(self, limits: Limits) -> None:
        """Change one lever of the best choice at a time, while that improves it. Doing nothing is tried first."""
        if math.isnan(self.value(self.no_action, limits)):
            self._values.clear()
            return
        visited = None
        while (best := self._leaders()[0][0]) != visited:
            visited = best
            for position, switch in enumerate(self.switched.switches.values()):
                for state in range(len(switch.states)):
                    limits.check_time()
                    neighbour = _with_state(best, position, state)
                    if self._is_allowed(neighbour, self._spend):
                        self.value(neighbour, limits)

    def _is_allowed(self, unit: Unit, spend: Fraction | None) -> bool:
        max_actions = self._question.max_actions
        is_within_count = max_actions is None or sum(map(bool, unit)) <= max_actions
        return is_within_count and (spend is None or self.cost(unit) <= spend)

    def _problem(self, budgets: Sequence[tuple[Sequence[Fraction], Fraction]], limits: Limits) -> UnitProblem:
        """Build the problem whose possible units keep to each pair of costs and a budget, or are little over."""
        question = self._question
        switched = self.switched
        switches = list(switched.switches.values())
        variables = list(switched.variables)
        constraints = []
        for costs, budget in budgets:
            chain, events = budget_chain(switches, costs, budget, switched.new_name)
            variables += chain
            constraints += events
        model = Model(variables, coupling=question.model.coupling)
        units = tuple(switch.name for switch in switches)
        objective = switched.objective(constraints)
        return UnitProblem(model, objective, units, question.coupling, question.request, limits=limits)

    def _rank_within(self, spend: Fraction | None, limits: Limits) -> Ranking:
        """Add the best choices within a spend to those that are known, and return the engine's last ranking."""
        request = self._question.request
        max_actions = self._question.max_actions
        budgets = [] if spend is None else [(self._costs, spend)]
        # The count needs no chain of its own if the spend implies it.
        if max_actions is not None and (
            spend is None or sum(sorted(self._costs)[: max_actions + 1]) <= spend
        ):
            budgets.append(([Fraction(1)] * len(self._costs), Fraction(max_actions)))
        problem = self._problem(budgets, limits) if budgets else self.unconstrained
        ranking = Ranking(())
        while True:
            try:
                ranking = find_engine(self._engine).rank(problem, limits, self._scheduler)
            except (LimitError, KeyboardInterrupt) as error:
                bound = ranking.entries[0][1] if ranking.entries else None
                return Ranking((), optimal=False, bound=bound, stats={"stopped_by": limit_of(error)})
            allowed = {unit: value for unit, value in ranking.entries if self._is_allowed(unit, spend)}
            self._values = allowed | self._values
            if (
                len(allowed) >= request.top
                or len(ranking.entries) < problem.request.top
                or not ranking.optimal
            ):
                return ranking
            longer = replace(request, top=problem.request.top * tuning.RANKING_GROWTH)
            problem = replace(problem, request=longer)

    def _leaders(self) -> tuple[RankingEntry, ...]:
        """List the best choices that are known. Values that differ only by rounding go by cost, then by actions."""
        request = self._question.request
        noise = tolerances.cancellation_error(self._question.objective.weights)
        keys = {}
        level = 0
        level_value = math.nan
        for unit, value in sorted(
            self._values.items(), key=lambda entry: entry[1], reverse=not request.minimize
        ):
            if not math.isclose(value, level_value, rel_tol=tolerances.SAME_VALUE, abs_tol=noise):
                level += 1
                level_value = value
            keys[unit] = (level, self.cost(unit), sum(map(bool, unit)))
        return tuple((unit, self._values[unit]) for unit in sorted(keys, key=keys.__getitem__)[: request.top])


def _with_state(unit: Unit, position: int, state: int) -> Unit:
    return (*unit[:position], state, *unit[position + 1 :])
