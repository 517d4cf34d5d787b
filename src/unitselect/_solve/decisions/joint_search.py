"""The best rules for decisions that rely on each other, as the best unit of a network with multiplexers.

Most groups take a moment. One that does not is first narrowed by `probing`, and restated by its regrets.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import compress

import numpy as np

from unitselect._solve import tuning
from unitselect._solve.decisions.best_response import is_no_better
from unitselect._solve.decisions.information import rules_on_parents
from unitselect._solve.decisions.networks import build_network
from unitselect._solve.decisions.probing import probe_actions
from unitselect._solve.decisions.problem import ActionMask, ActionTable, DecisionProblem
from unitselect._solve.decisions.relaxation import small_relaxations
from unitselect._solve.decisions.updating import good_strategy
from unitselect._solve.units.problems import Ranking, Request, Unit, UnitProblem
from unitselect._solve.units.ranking import NETWORK_ENGINES, rank_network, search_rechecker
from unitselect._solve.units.recheck import recheck_rounding
from unitselect._solve.units.registry import find_engine
from unitselect._solve.units.search import SearchJob, search_tree
from unitselect._utils.errors import LimitError
from unitselect._utils.limits import Limits, Progress
from unitselect._worlds.network import FactorNetwork, observation
from unitselect.model import Model, Variable
from unitselect.objective import Event, Objective, Potential, Term


class JointSearch:
    """The search for the rules of all the open decisions of a problem.

    Attributes
    ----------
    rules : dict
        The best rules so far, which are none at first.
    value, bound : float
        Their expected utility, and an upper bound on that of any.
    """

    def __init__(self, problem: DecisionProblem, engine: str, limits: Limits, scheduler: object) -> None:
        self.rules: Mapping[str, ActionTable] = {}
        self.value = -math.inf
        self.bound = math.inf
        self._problem = problem
        self._decisions = problem.open_decisions
        self._engine = engine
        self._limits = limits
        self._scheduler = scheduler

    def run(self) -> None:
        """Find the best rules. A limit raises `LimitError`, and leaves the attributes at what is known by then."""
        network = self._network(self._problem, {})
        ranking = None
        if len(network.units) > tuning.FEW_CASES:
            ranking = self._short_search(network)
            if ranking is None:
                network = self._presolved() or network
        if is_no_better(self.bound, self.value):
            return
        if self._engine not in NETWORK_ENGINES:
            ranking = find_engine(self._engine).rank(_as_unit_problem(network), self._limits, None)
        elif ranking is None or self._engine == "circuit":
            ranking = rank_network(network, Request(), self._engine, self._limits, self._scheduler)
        for actions, value in ranking.entries:
            self._offer(actions, value)
        if ranking.bound is not None:
            self.bound = min(self.bound, ranking.bound)
        if ranking.stopped_by:
            raise LimitError("the search was stopped", ranking.stopped_by)

    def _offer(self, actions: Unit, value: float) -> None:
        if value > self.value:
            self.rules = self._problem.rules_from_actions(self._decisions, actions)
            self.value = value

    def _network(self, problem: DecisionProblem, allowed: Mapping[str, ActionMask]) -> FactorNetwork:
        """Build the network in which each unit is a strategy of allowed actions."""
        network = build_network(problem, problem.utilities, searched=self._decisions)
        masks = (row for mask in allowed.values() for row in mask.reshape(-1, mask.shape[-1]))
        restrictions = [
            observation(node, len(mask), np.flatnonzero(mask).tolist())
            for node, mask in zip(network.units, masks, strict=False)
            if not mask.all()
        ]
        return replace(network, factors=(*network.factors, *restrictions))

    def _short_search(self, network: FactorNetwork) -> Ranking | None:
        """Search for a part of the time that probing would take, and return the ranking if that is enough."""
        probed_nodes = len(network.units) * len(self._decisions) * len(network.cards)
        job = SearchJob(
            network, max_work=tuning.MIN_WORK_BEFORE_PROBING + tuning.WORK_PER_PROBED_NODE * probed_nodes
        )
        result = search_tree(job, replace(self._limits, threads=1))
        self.bound = job.reported_value(result.bound) if result.stopped_by else math.inf
        if result.best:
            entry = (result.best.states, job.reported_value(result.best.value))
            if not result.stopped_by:
                rechecker = search_rechecker(SearchJob(network), self._limits)
                return recheck_rounding(Ranking((entry,)), network, 1, network.constant, rechecker)
            self._offer(*entry)
        if result.stopped_by == "interrupt":
            raise KeyboardInterrupt
        return None

    def _presolved(self) -> FactorNetwork | None:
        """Find a good strategy, probe against it, and build the network of what is left, if there is a relaxation."""
        problem = self._problem
        limits = self._limits
        incumbent = good_strategy(problem, problem.with_rules(self.rules), limits)
        if incumbent is None:
            return None
        incumbent = incumbent._replace(problem=rules_on_parents(incumbent.problem, problem))
        self.rules = {name: incumbent.problem.rules[name] for name in self._decisions}
        self.value = incumbent.value
        relaxations = small_relaxations(problem, limits)
        if not relaxations:
            return None

        allowed = {name: np.ones(problem.shape(problem.family(name)), dtype=bool) for name in self._decisions}
        for bound in probe_actions(relaxations[-1], incumbent, allowed, limits):
            self.bound = min(self.bound, bound)
            if limits.progress:
                limits.progress(Progress("probing", 0, self.value, self.bound))
        # The loosest relaxation has the smallest tables, which matters more to the search.
        return self._network(relaxations[0].regret_problem(allowed), allowed)


def _as_unit_problem(network: FactorNetwork) -> UnitProblem:
    """Restate a network as a model and an objective, which the paper's engines need.

    Each payoff becomes an event whose probability rises from 0 to 1 with it (Cooper, 1988).
    """
    variables = []
    conditions = []
    for factor in network.factors:
        *parents, node = map(str, factor.scope)
        states = tuple(map(str, range(factor.table.shape[-1])))
        if factor.conditional:
            variables.append(Variable(node, states, tuple(parents), factor.table))
        else:
            conditions.append(Event(Potential(node), tuple(compress(states, factor.table))))
    terms = []
    constant = network.constant
    for number, payoff in enumerate(network.payoffs):
        lowest = float(payoff.table.min())
        span = float(np.ptp(payoff.table)) or 1.0
        probability = (payoff.table - lowest) / span
        name = f"payoff {number}"
        table = np.stack([1 - probability, probability], axis=-1)
        variables.append(Variable(name, ("0", "1"), tuple(map(str, payoff.scope)), table))
        terms.append(Term(span, (Event(Potential(name), ("1",)),), tuple(conditions)))
        constant += lowest
    return UnitProblem(Model(variables), Objective(tuple(terms), constant), tuple(map(str, network.units)))
