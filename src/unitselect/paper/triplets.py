"""Build the triplet model of one term of an objective, as in Figure 1b of Huang and Darwiche (2024).

A triplet model has a copy of the causal model for each world, and the copies share their roots. In a hypothetical
world, each variable that is intervened on loses its parents. A counterfactual probability is then an observational one
on the copies. This is the twin network of Balke and Pearl (1994), with more worlds.

The paper has exactly three worlds, and a structural equation for every variable that is not a root. Here a term has as
many worlds as it names, and a variable may have a noisy table. Worlds share one node for a noisy variable until an
intervention reaches it, just as they would share its hidden noise. After that its copies are joined by its coupling.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from unitselect._utils.names import unused_name
from unitselect._worlds.copies import WorldCopy
from unitselect._worlds.independent import define_independent_copies
from unitselect._worlds.monotone import MonotoneCoupling
from unitselect._worlds.network import NetworkBuilder, indicator
from unitselect.model import Model, Tensor, Variable
from unitselect.objective import Event, Potential, Term

_Interventions = tuple[tuple[str, object], ...]
"""The interventions that define a world. The real world has none."""

_REAL_WORLD = 0
"""Worlds are numbered in the order in which a term mentions them, after this one."""


class NodeEvent(NamedTuple):
    """The event that a node is in one of some states."""

    node: int
    states: frozenset[int]


class NamedNetworkBuilder(NetworkBuilder):
    """A network under construction whose nodes and states have names, so that it can become a `Model`."""

    def __init__(self) -> None:
        super().__init__()
        self._names: dict[int, str] = {}
        self._state_names: dict[int, tuple[str, ...]] = {}
        self._used_names: set[str] = set()

    def add_named(self, name: str, states: Sequence[str]) -> int:
        """Add a node that has no table yet. If its name is taken, underscores are appended until it is not."""
        node = self.add_node(len(states))
        self._assign_name(node, name, states)
        return node

    def add_binary(self, name: str, parents: Sequence[int], probabilities: Tensor) -> int:
        """Add a node with the states 0 and 1. `probabilities` has its probability of 1 for each row of its parents."""
        node = self.add_named(name, ("0", "1"))
        return self.define(node, parents, np.stack([1 - probabilities, probabilities], axis=-1))

    def ancestors(self, nodes: Iterable[int]) -> set[int]:
        """Find the nodes themselves and all their ancestors."""
        return _ancestors(nodes, {factor.scope[-1]: factor.scope[:-1] for factor in self.factors})

    def to_variables(self) -> list[Variable]:
        """Make a variable for each node, in the order of the nodes."""
        for node, card in enumerate(self.cards):
            # Only a coupling adds nodes without naming them.
            if node not in self._names:
                self._assign_name(node, f"Coupling_{node}", [str(state) for state in range(card)])
        variables = []
        for factor in sorted(self.factors, key=lambda factor: factor.scope[-1]):
            *parents, node = factor.scope
            parent_names = tuple(self._names[parent] for parent in parents)
            variables.append(Variable(self._names[node], self._state_names[node], parent_names, factor.table))
        return variables

    def _assign_name(self, node: int, name: str, states: Sequence[str]) -> None:
        name = unused_name(name, self._used_names)
        self._used_names.add(name)
        self._names[node] = name
        self._state_names[node] = tuple(states)


class TripletModel:
    """The copies of a model for the worlds of one term, with the term's events on their nodes.

    Parameters
    ----------
    network
        The network to add the nodes to.
    model
        The causal model.
    number
        The term's number, counting from 1, which goes into the names of the nodes.
    shared_units
        Existing nodes to use for some unit variables in the real world. Those that are roots already have their tables.

    Attributes
    ----------
    unit_nodes
        The node of each unit variable in the real world. This and the three lists are filled by `build`.
    interventions
        The state of each node that is intervened on.
    conditions, outcomes
        The events that the term is conditioned on, and those whose probability it takes.
    """

    def __init__(
        self, network: NamedNetworkBuilder, model: Model, number: int, shared_units: Mapping[str, int]
    ) -> None:
        self._network = network
        self._model = model
        self._number = number
        self._shared_units = shared_units
        self._nodes_by_world: dict[_Interventions, dict[str, int]] = {(): {}}
        # The variable and the parent nodes of each copy that `build` must still give a table.
        self._copies: dict[int, tuple[Variable, tuple[int, ...]]] = {}
        # Nodes with one identity take the same value in every run of the model. The identity of a node that is
        # intervened on is ~state. That of a copy is the first copy of its variable whose parents have the same
        # identities.
        self._identity: dict[int, int] = {}
        self._first_copy: dict[tuple[str, tuple[int, ...]], int] = {}
        self.unit_nodes: dict[str, int] = {}
        self.interventions: list[NodeEvent] = []
        self.conditions: list[NodeEvent] = []
        self.outcomes: list[NodeEvent] = []

    def build(self, term: Term, units: Sequence[str], couplings: Mapping[str, str], prune: bool) -> None:
        """Add the nodes and their tables. With `prune`, only the ancestors of the units and the events are copied."""
        self.unit_nodes = {name: self._node_for(Potential(name)) for name in units}
        self.conditions = self._node_events(term.given)
        self.outcomes = self._node_events(term.events)
        if not prune:
            for interventions in list(self._nodes_by_world):
                for name in self._model.order:
                    self._node_for(Potential(name, interventions))
        self._define_tables(couplings)

    def _define_tables(self, couplings: Mapping[str, str]) -> None:
        """Give each copy its variable's table, or couple it with the other copies of a noisy variable."""
        queried = [*self.unit_nodes.values(), *(event.node for event in self.conditions + self.outcomes)]
        # A barren copy cannot affect the answer, so it needs no coupling.
        relevant = _ancestors(queried, {node: parents for node, (_, parents) in self._copies.items()})
        noisy_copies: dict[Variable, list[WorldCopy]] = {}
        for node, (variable, parents) in self._copies.items():
            if variable.noisy and node in relevant:
                noisy_copies.setdefault(variable, []).append(WorldCopy(node, parents))
            else:
                self._network.define(node, parents, variable.table)
        for variable, copies in noisy_copies.items():
            if len(copies) == 1:
                node, parents = copies[0]
                self._network.define(node, parents, variable.table)
            else:
                # If `couplings` lacks the variable, then every coupling gives the same objective.
                if couplings.get(variable.name) == "monotone":
                    MonotoneCoupling(self._network, variable, copies).define_copies()
                else:
                    define_independent_copies(self._network, variable, copies)

    def _node_events(self, events: Iterable[Event]) -> list[NodeEvent]:
        """Find the node of each event, and intersect the events that fall on one node."""
        allowed_states: dict[int, frozenset[int]] = {}
        for event in events:
            states = frozenset(map(self._model[event.subject.variable].index, event.states))
            node = self._node_for(event.subject)
            allowed_states[node] = allowed_states.get(node, states) & states
        return [NodeEvent(node, states) for node, states in allowed_states.items()]

    def _node_for(self, potential: Potential) -> int:
        """Find the node of a variable in a world, adding it and its ancestors there if they are missing."""
        node_of = self._nodes_by_world.setdefault(potential.interventions, {})
        world = list(self._nodes_by_world).index(potential.interventions)
        settings = dict(potential.interventions)
        # The stack is explicit, since a model may be deeper than Python's recursion limit.
        stack = [potential.variable]
        while stack:
            name = stack.pop()
            if name in node_of:
                continue
            variable = self._model[name]
            setting = settings.get(name)
            if isinstance(setting, Potential):
                # In a nested counterfactual, the variable takes its value from another world.
                node_of[name] = self._node_for(setting)
            elif name in settings:
                node_of[name] = self._add_intervention(variable, variable.index(setting), world)
            elif missing_parents := [parent for parent in variable.parents if parent not in node_of]:
                stack += [name, *missing_parents]
            else:
                parents = tuple(node_of[parent] for parent in variable.parents)
                node_of[name] = self._find_or_add_copy(variable, parents, world)
        return node_of[potential.variable]

    def _add_intervention(self, variable: Variable, state: int, world: int) -> int:
        """Add a root that is certain to be in `state`."""
        node = self._add_node(variable, world)
        self._network.define(node, (), indicator(len(variable.states), [state]))
        self._identity[node] = ~state
        self.interventions.append(NodeEvent(node, frozenset([state])))
        return node

    def _find_or_add_copy(self, variable: Variable, parents: tuple[int, ...], world: int) -> int:
        """Copy a variable into a world, unless it is a root or noisy and an identical copy exists.

        A deterministic variable is copied even then, as it is in the paper.
        """
        signature = (variable.name, tuple(self._identity[parent] for parent in parents))
        if signature in self._first_copy and (variable.noisy or not parents):
            return self._first_copy[signature]
        is_shared_unit = world == _REAL_WORLD and variable.name in self._shared_units
        if is_shared_unit:
            node = self._shared_units[variable.name]
        else:
            # A root belongs to every world, so it is named for the real one.
            node = self._add_node(variable, world if parents else _REAL_WORLD)
        self._identity[node] = self._first_copy.setdefault(signature, node)
        if parents or not is_shared_unit:
            self._copies[node] = (variable, parents)
        return node

    def _add_node(self, variable: Variable, world: int) -> int:
        name = f"{variable.name}_t{self._number}"
        if world != _REAL_WORLD:
            name += f"_w{world}"
        return self._network.add_named(name, variable.states)


def _ancestors(nodes: Iterable[int], parents: Mapping[int, Sequence[int]]) -> set[int]:
    """Find the nodes themselves and all their ancestors."""
    ancestors: set[int] = set()
    frontier = set(nodes)
    while frontier:
        ancestors |= frontier
        frontier = {parent for node in frontier for parent in parents.get(node, ())} - ancestors
    return ancestors
