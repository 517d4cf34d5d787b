"""Rewriting a model so that a choice of levers is a unit.

Each lever gets a *switch*, a root whose first state leaves the lever alone and whose others each set it to one state.
A multiplexer stands between the lever and its children::

    causes -> lever -> multiplexer -> children
                        ^       ^
                   switch       acting

The root *acting* is off in the real world, where the multiplexer passes the lever on. Setting it makes the world of the
choice, where the switch decides. The objective is asked in that world and the evidence is observed in the real one, so
recourse is an ordinary counterfactual: it needs couplings, and merges its worlds, as any other does.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from unitselect._solve.units.problems import Unit
from unitselect._utils.names import unused_name
from unitselect.model import Model, Variable
from unitselect.objective import Event, Objective, Potential, Term


class SwitchedModel:
    """A model with a switch for each lever, and a question on it.

    Parameters
    ----------
    model : Model
        The causal model.
    levers : sequence of str
        The variables that may be set.
    objective : Objective
        A resolved objective with no conditions.
    given : sequence of Event
        The resolved evidence.

    Attributes
    ----------
    variables : list of Variable
        The variables of the new model, which are only those that the question needs.
    switches : dict
        The switch of each lever, with causes before their effects.
    """

    def __init__(
        self, model: Model, levers: Sequence[str], objective: Objective, given: Sequence[Event]
    ) -> None:
        self._model = model
        self._levers = levers
        self._objective = objective
        self._given = given
        self._taken = set(model)
        self._acting = self.new_name("acting")
        self._multiplexers = {lever: self.new_name(f"{lever}__set") for lever in levers}
        self.switches = {
            lever: _uniform_root(self.new_name(f"{lever}__switch"), 1 + len(model[lever].states))
            for lever in model.order
            if lever in self._multiplexers
        }
        subjects = [*objective.subjects, *(event.subject for event in given)]
        named = [name for subject in subjects for name in (subject.variable, *subject.forced)]
        needed = model.ancestors([*levers, *named])
        self.variables = [
            Variable(self._acting, ("off", "on"), (), np.array([1.0, 0.0])),
            *self.switches.values(),
            *map(self._multiplexer, levers),
            *(self._rewired(variable) for variable in model.variables if variable.name in needed),
        ]

    def new_name(self, name: str) -> str:
        """Find a name for a new variable that no other has."""
        name = unused_name(name, self._taken)
        self._taken.add(name)
        return name

    def objective(self, constraints: Sequence[Event]) -> Objective:
        """Restate the objective in the world of the choice, given the evidence and these events of the switches."""
        given = [Event(Potential(self._acting), ("off",)), *constraints]
        for event in self._given:
            given.append(replace(event, subject=self._potential(event.subject, ())))
            if event.subject.variable in self._multiplexers and not event.subject.interventions:
                # This adds no information, but lets the worlds share the lever's own value as a known state.
                given.append(event)
        acting = ((self._acting, "on"),)
        terms = []
        # If the objective is a constant, a term with no events carries the conditions.
        for term in self._objective.terms or [Term(0.0, ())]:
            events = (replace(event, subject=self._potential(event.subject, acting)) for event in term.events)
            terms.append(Term(term.weight, tuple(events), tuple(given)))
        return Objective(tuple(terms), self._objective.constant)

    def actions(self, unit: Unit) -> dict[str, str]:
        """Read the levers that a unit sets, in the order in which they were named."""
        states = dict(zip(self.switches, unit, strict=True))
        return {
            lever: self._model[lever].states[states[lever] - 1] for lever in self._levers if states[lever]
        }

    def _multiplexer(self, lever: str) -> Variable:
        states = self._model[lever].states
        identity = np.eye(len(states))
        # The axes are acting, the switch, the lever and the multiplexer.
        table = np.tile(identity, (2, 1 + len(states), 1, 1))
        table[1, 1:] = identity[:, None, :]
        return Variable(
            self._multiplexers[lever], states, (self._acting, self.switches[lever].name, lever), table
        )

    def _rewired(self, variable: Variable) -> Variable:
        return replace(
            variable, parents=tuple(_renamed(name, self._multiplexers) for name in variable.parents)
        )

    def _potential(self, subject: Potential, world: tuple[tuple[str, str], ...]) -> Potential:
        """Restate a potential outcome within a `world`. An intervention of its own overrides the choice."""
        settings = [
            (
                _renamed(name, self._multiplexers),
                self._potential(value, world) if isinstance(value, Potential) else value,
            )
            for name, value in subject.interventions
        ]
        interventions = sorted([*settings, *world], key=lambda setting: setting[0])
        return Potential(_renamed(subject.variable, self._multiplexers), tuple(interventions))


def _renamed(name: str, new_names: Mapping[str, str]) -> str:
    return new_names.get(name, name)


def _uniform_root(name: str, card: int) -> Variable:
    return Variable(name, tuple(map(str, range(card))), (), np.full(card, 1 / card))
