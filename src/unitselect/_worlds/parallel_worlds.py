"""The nodes of several worlds, shared wherever two copies of a variable must be equal.

A world is the model under some interventions. A twin network (Balke and Pearl, 1994) copies every variable into each
world. But two copies whose parents are the same nodes, or are fixed to the same states, are the same random variable,
so here they are one node, as in the counterfactual graph of Shpitser and Pearl (2007). Ours differs in that noise need
not be explicit: the copies of a noisy variable that remain distinct are tied together by a coupling.

Throughout, the *value* of a variable in a world is its node, or the negative number ``~state`` if its state is known.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from unitselect._utils.limits import Limits
from unitselect._worlds.copies import WorldCopy, restrict_table
from unitselect._worlds.independent import define_independent_copies
from unitselect._worlds.monotone import MonotoneCoupling
from unitselect._worlds.network import Factor, NetworkBuilder, ancestors, observation
from unitselect._worlds.payoffs import Conjunction, ProductTerm, event_term
from unitselect.model import Model, Tensor, Variable
from unitselect.objective import Event, Potential, Term


class ParallelWorlds:
    """The worlds of all the terms that share one condition.

    Nodes are added as terms ask for them, through `product_term`. They get their tables last, in `define_nodes`,
    when it is known which of them matter.

    Parameters
    ----------
    model : Model
        The causal model.
    builder : NetworkBuilder
        The network that gets the nodes and factors.
    unit_nodes : mapping of str to int
        The node that each unit variable has in the real world.
    condition : sequence of Event
        The events that are observed.
    """

    def __init__(
        self, model: Model, builder: NetworkBuilder, unit_nodes: Mapping[str, int], condition: Sequence[Event]
    ) -> None:
        self._model = model
        self._variables = {variable.name: variable for variable in model.variables}
        self._builder = builder
        self._unit_nodes = unit_nodes
        # A node is identified by its variable and its parents' values. These two map each to the other.
        self._node_of: dict[tuple[str, tuple[int, ...]], int] = {}
        self._origin_of: dict[int, tuple[Variable, tuple[int, ...]]] = {}
        # Under each set of interventions, the values that have been found so far.
        self._worlds: dict[tuple[tuple[str, object], ...], dict[str, int]] = {(): {}}
        # The ~state of each node that is observed to be in a single state.
        self._observed: dict[int, int] = {}
        # The units and the observed nodes, on which every term is conditioned.
        self._conditioned_nodes = list(unit_nodes.values())

        if condition:
            # Causes come first: once X=x is observed, the world in which X is set to x is the real one.
            position = {name: number for number, name in enumerate(model.order)}
            for event in sorted(condition, key=lambda event: position[event.subject.variable]):
                self._observe(event)
        for name in unit_nodes:
            self._value_of(Potential(name))

    def product_term(self, term: Term) -> ProductTerm:
        """Write a term of the objective as a product over nodes."""
        if not term.means:
            return event_term(self._builder, term.weight, self._conjunction(term.events))
        weight = term.weight
        amounts: dict[int, Tensor] = {}
        for mean in term.means:
            value = self._value_of(mean.subject)
            if value < 0:
                weight *= mean.amounts[~value]
            else:
                amounts[value] = np.array(mean.amounts) * amounts.get(value, 1.0)
        return weight, amounts

    def likeliest_states(self) -> dict[int, int]:
        """Guess each node's likeliest state, by treating its parents as independent."""
        marginals: dict[int, Tensor] = {}
        for node, (variable, parent_values) in self._origin_of.items():
            parent_nodes, table = restrict_table(variable.table, parent_values)
            for parent in parent_nodes:
                table = np.tensordot(marginals[parent], table, 1)
            marginals[node] = table
        return {node: int(marginal.argmax()) for node, marginal in marginals.items()}

    def define_nodes(
        self,
        payoffs: list[Factor],
        added_factors: Sequence[Factor],
        coupling: str | None,
        limits: Limits | None,
    ) -> tuple[dict[str, str | None], list[MonotoneCoupling]]:
        """Give a table to each node that a unit, an observation or a payoff depends on.

        Parameters
        ----------
        payoffs : list of Factor
            The terms' payoff tables. They are changed in place, if states that they treat alike are joined.
        added_factors : sequence of Factor
            The factors that these worlds have added so far, among which are the AND nodes of large events.
        coupling : str or None
            The coupling that the caller stated.
        limits : Limits or None
            The limits of the work on large couplings.

        Returns
        -------
        couplings : dict
            The coupling of each variable that needs one. It is None, and the variable's nodes get no table, if none
            was stated.
        monotone : list of MonotoneCoupling
            The copies that share a draw. Their tables are left to the caller, since they may be large.
        """
        parents = {node: parent_values for node, (_, parent_values) in self._origin_of.items()}
        parents |= {factor.scope[-1]: factor.scope[:-1] for factor in added_factors if factor.conditional}
        needed_by_all = ancestors(self._conditioned_nodes, parents, set())
        needed_by_payoff = [ancestors(payoff.scope, parents, needed_by_all) for payoff in payoffs]
        noisy_copies = self._define_deterministic_nodes(needed_by_all.union(*needed_by_payoff))

        # Any other node is read by payoffs alone.
        needs_all_states = needed_by_all.union(
            *(parents[node] for nodes in needed_by_payoff for node in nodes)
        )
        couplings = {}
        monotone = []
        for variable, nodes in noisy_copies.items():
            for group in _jointly_needed_groups(nodes, needed_by_all, needed_by_payoff):
                if len(group) == 1:
                    self._builder.define(group[0], *restrict_table(variable.table, parents[group[0]]))
                    continue
                kind = variable.coupling or coupling or self._model.coupling
                couplings[variable.name] = kind
                if not kind:
                    continue
                run_starts: Sequence[int] = ()
                if needs_all_states.isdisjoint(group) and len(variable.states) > 2:
                    run_starts = _join_runs_of_states(group, payoffs, self._builder.cards)
                copies = [WorldCopy(node, parents[node]) for node in group]
                if kind == "monotone":
                    monotone.append(MonotoneCoupling(self._builder, variable, copies, run_starts, limits))
                else:
                    define_independent_copies(self._builder, variable, copies, run_starts)
        return couplings, monotone

    def _define_deterministic_nodes(self, needed: set[int]) -> dict[Variable, list[int]]:
        """Define the needed nodes that are functions of their parents, and return the others by their variable."""
        noisy_copies: dict[Variable, list[int]] = {}
        for node in sorted(needed & self._origin_of.keys()):
            variable, parent_values = self._origin_of[node]
            parent_nodes, table = restrict_table(variable.table, parent_values)
            # Fixing its parents can leave a noisy variable only rows with a single possible state.
            if variable.noisy and np.count_nonzero(table) > table.size // table.shape[-1]:
                noisy_copies.setdefault(variable, []).append(node)
            else:
                self._builder.define(node, parent_nodes, table)
        return noisy_copies

    def _conjunction(self, events: Iterable[Event]) -> Conjunction:
        """Find the states to which the events restrict each node. If a known state fails, its value has none left."""
        allowed: dict[int, frozenset[int]] = {}
        for event in events:
            variable = self._model[event.subject.variable]
            states = frozenset(map(variable.index, event.states))
            value = self._value_of(event.subject)
            if value < 0:
                if ~value not in states:
                    return {value: frozenset()}
            elif len(states) < len(variable.states):
                allowed[value] = allowed.get(value, states) & states
        return allowed

    def _observe(self, event: Event) -> None:
        for node, states in self._conjunction([event]).items():
            if node < 0:
                # The event contradicts a known state, so every unit has mass zero.
                self._builder.factors.append(Factor((), np.zeros(()), conditional=False))
                continue
            self._builder.factors.append(observation(node, self._builder.cards[node], states))
            self._conditioned_nodes.append(node)
            if len(states) == 1:
                self._observed[node] = ~min(states)

    def _value_of(self, subject: Potential) -> int:
        """Find the value of a potential outcome, adding any nodes that it needs."""
        world = self._worlds.get(subject.interventions)
        if world is None:
            world = {}
            for name, setting in subject.interventions:
                if isinstance(setting, Potential):
                    world[name] = self._value_of(setting)
                else:
                    world[name] = ~self._model[name].index(setting)
            self._worlds[subject.interventions] = world
        if subject.variable not in world:
            self._add_with_ancestors(subject.variable, world, is_real=not subject.interventions)
        value = world[subject.variable]
        return self._observed.get(value, value)

    def _add_with_ancestors(self, target: str, world: dict[str, int], is_real: bool) -> None:
        """Find the values of a variable and its ancestors in one world, depth first and without recursion."""
        # Most of the time of merging is spent in this loop, so its look-ups are bound to locals.
        variables = self._variables
        observed = self._observed
        node_of = self._node_of
        value_in_world = world.get
        pending = [target]
        while pending:
            name = pending.pop()
            if name in world:
                continue
            variable = variables[name]
            parent_values: tuple[Any, ...] = tuple(map(value_in_world, variable.parents))
            if None in parent_values:
                pending += (name, *variable.parents)
                continue
            if observed:
                parent_values = tuple(map(observed.get, parent_values, parent_values))
            node = node_of.get((name, parent_values))
            world[name] = self._add_node(variable, parent_values, is_real) if node is None else node

    def _add_node(self, variable: Variable, parent_values: tuple[int, ...], is_real: bool) -> int:
        name = variable.name
        is_unit = name in self._unit_nodes
        if is_unit and not is_real:
            # The real copy must claim the unit's node before another world's copy can equal it.
            self._value_of(Potential(name))
            if (name, parent_values) in self._node_of:
                return self._node_of[name, parent_values]
        node = self._unit_nodes[name] if is_unit and is_real else self._builder.add_node(len(variable.states))
        self._node_of[name, parent_values] = node
        self._origin_of[node] = (variable, parent_values)
        return node


def _join_runs_of_states(nodes: Sequence[int], payoffs: list[Factor], cards: list[int]) -> list[int]:
    """Make one state of each run of states that no payoff tells apart, and return where the runs start.

    The `nodes` are copies of one variable that only payoffs read. `payoffs` and `cards` are changed in place.
    """
    payoff_axes = [
        (number, payoff.scope.index(node))
        for number, payoff in enumerate(payoffs)
        for node in nodes
        if node in payoff.scope
    ]
    starts = {0}
    for number, axis in payoff_axes:
        changes = np.diff(payoffs[number].table, axis=axis).nonzero()[axis]
        starts.update((changes + 1).tolist())
    run_starts = sorted(starts)
    for number, axis in payoff_axes:
        payoff = payoffs[number]
        payoffs[number] = payoff._replace(table=payoff.table.take(run_starts, axis=axis))
    for node in nodes:
        cards[node] = len(run_starts)
    return run_starts


def _jointly_needed_groups(
    copies: Sequence[int], needed_by_all: set[int], needed_by_payoff: Sequence[set[int]]
) -> list[list[int]]:
    """Divide a variable's copies into the groups that need a joint distribution.

    Expectation is linear, so two copies need one only if a single payoff depends on both, directly or through a chain
    of other copies. If a unit or an observation depends on any copy, all are kept in one group.
    """
    if len(copies) == 1 or not needed_by_all.isdisjoint(copies):
        return [list(copies)]
    groups: list[set[int]] = []
    for needed in needed_by_payoff:
        together = needed.intersection(copies)
        overlapping = [group for group in groups if not group.isdisjoint(together)]
        groups = [group for group in groups if group.isdisjoint(together)]
        groups.append(together.union(*overlapping))
    return [sorted(group) for group in groups if group]
