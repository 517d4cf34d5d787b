"""The parts of an objective, and their meaning on a model."""

import math
import re
from dataclasses import dataclass

from unitselect._utils.errors import ObjectiveError
from unitselect._utils.names import listing, state_as_number
from unitselect.model import Model

_PLAIN_NAME = re.compile(r"\w+|-?\d+(\.\d+)?")


def quote_name(name: object) -> str:
    """Spell a name as the objective language does, with quotes if it needs them."""
    text = str(name)
    if _PLAIN_NAME.fullmatch(text) and text not in ("in", "not"):
        return text
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


@dataclass(frozen=True)
class Potential:
    """A potential outcome: a variable in the world that some interventions make.

    Attributes
    ----------
    variable : str
        The variable's name.
    interventions : tuple of (str, object)
        Each variable that is set, with its state, or with a `Potential` for its value in another world. The real
        world has none.
    """

    variable: str
    interventions: tuple[tuple[str, object], ...] = ()

    def __str__(self) -> str:
        settings = ", ".join(
            f"{quote_name(name)}={value if isinstance(value, Potential) else quote_name(value)}"
            for name, value in self.interventions
        )
        return quote_name(self.variable) + (f"[{settings}]" if settings else "")

    @property
    def forced(self) -> list[str]:
        """The variables that are set, in this world or in one that it draws on."""
        names = [name for name, _ in self.interventions]
        for _, value in self.interventions:
            if isinstance(value, Potential):
                names += value.forced
        return names

    def resolve(self, model: Model) -> "Potential":
        """Check the names against a model.

        Parameters
        ----------
        model : Model
            The model whose names are meant.

        Returns
        -------
        Potential
            The same potential outcome in the model's own spellings, with its interventions sorted.

        Raises
        ------
        ModelError
            If a variable or a state is unknown.
        """
        settings: dict[str, object] = {}
        for name, given in self.interventions:
            variable = model[name]
            value = given
            if value == name and name not in variable.states:
                value = Potential(name)
            if isinstance(value, Potential):
                value = value.resolve(model)
                if value.variable != variable.name:
                    raise ObjectiveError(f"in {self}, {name} can only take its own value in another world")
            else:
                value = variable.states[variable.index(value)]
            if settings.setdefault(variable.name, value) != value:
                raise ObjectiveError(
                    f"contradictory interventions in {self}: {name} is set to both "
                    f"{settings[variable.name]} and {value}"
                )
        return Potential(model[self.variable].name, tuple(sorted(settings.items(), key=lambda item: item[0])))


@dataclass(frozen=True)
class Event:
    """The event that a potential outcome is in one of some states.

    Attributes
    ----------
    subject : Potential
        The variable, and its world.
    states : tuple
        The states in which the event holds.
    negated : bool
        Whether it holds in all the other states instead.
    """

    subject: Potential
    states: tuple[object, ...]
    negated: bool = False

    def __str__(self) -> str:
        if len(self.states) == 1:
            return f"{self.subject}{'!=' if self.negated else '='}{quote_name(self.states[0])}"
        operator = "not in" if self.negated else "in"
        states = ", ".join(map(quote_name, self.states))
        return f"{self.subject} {operator} {{{states}}}"

    def resolve(self, model: Model) -> "Event":
        """Check the names against a model.

        Parameters
        ----------
        model : Model
            The model whose names are meant.

        Returns
        -------
        Event
            The same event in the model's own spellings, and not negated.

        Raises
        ------
        ModelError
            If a variable or a state is unknown.
        """
        subject = self.subject.resolve(model)
        variable = model[subject.variable]
        named = {variable.index(state) for state in self.states}
        holding = set(range(len(variable.states))) - named if self.negated else named
        return Event(subject, tuple(variable.states[position] for position in sorted(holding)))


@dataclass(frozen=True)
class Mean(Event):
    """A potential outcome whose states are numbers, and whose expectation is asked for.

    It takes the place of an event's indicator in a `Term`.

    Attributes
    ----------
    subject : Potential
        The variable, and its world.
    states : tuple
        Once it is resolved, all the variable's states.
    negated : bool
        Always false.
    amounts : tuple of float
        Once it is resolved, the number that each state stands for.
    """

    states: tuple[object, ...] = ()
    amounts: tuple[float, ...] = ()

    def __str__(self) -> str:
        return str(self.subject)

    def resolve(self, model: Model) -> "Mean":
        """Check the names against a model, and find the amount that each state stands for.

        Parameters
        ----------
        model : Model
            The model whose names are meant.

        Returns
        -------
        Mean
            The same mean, with its states and their amounts.

        Raises
        ------
        ModelError
            If a variable or a state is unknown.
        ObjectiveError
            If the variable has no ``means``, and a state is not a number.
        """
        subject = self.subject.resolve(model)
        variable = model[subject.variable]
        if variable.means is not None:
            return Mean(subject, variable.states, amounts=variable.means)
        numbers = [state_as_number(state) for state in variable.states]
        if None in numbers:
            raise ObjectiveError(
                f"{variable.name} has no mean, since its states are not all numbers: {listing(variable.states)}. "
                "Ask for the probability of a state, as in "
                f"{quote_name(variable.name)}={quote_name(variable.states[-1])}"
            )
        return Mean(subject, variable.states, amounts=tuple(float(number or 0) for number in numbers))


@dataclass(frozen=True)
class Term:
    """One weighted probability or expectation of an objective.

    It is ``weight * P(events | given)``. If each event is a `Mean`, it is ``weight * E(their product | given)``.

    Attributes
    ----------
    weight : float
        The multiplier.
    events : tuple of Event
        The events that must all hold, in any worlds.
    given : tuple of Event
        The conditions, in any worlds.
    """

    weight: float
    events: tuple[Event, ...]
    given: tuple[Event, ...] = ()

    def __str__(self) -> str:
        condition = f" | {', '.join(map(str, self.given))}" if self.given else ""
        factor = {1: "", -1: "-"}.get(self.weight, f"{self.weight:.15g}*")  # type: ignore[call-overload]
        letter, joint = ("E", " * ") if self.means else ("P", ", ")
        return f"{factor}{letter}({joint.join(map(str, self.events))}{condition})"

    @property
    def means(self) -> list[Mean]:
        """The events that are expectations."""
        return [event for event in self.events if isinstance(event, Mean)]

    @property
    def span(self) -> tuple[float, float]:
        """The least and the most that the term can be for one person."""
        ends = [self.weight] if self.means else [0.0, self.weight]
        for amounts in (mean.amounts for mean in self.means if mean.amounts):
            ends = [end * amount for end in ends for amount in (min(amounts), max(amounts))]
        return min(ends), max(ends)


@dataclass(frozen=True)
class Objective:
    """A weighted sum of counterfactual probabilities and expectations, plus a constant.

    The value of a unit is this sum with every term also conditioned on the unit in the real world.

    Attributes
    ----------
    terms : tuple of Term
        The weighted probabilities and expectations.
    constant : float
        What is added to them.

    See Also
    --------
    parse_objective : Make one from text.
    benefit : Make the benefit function.

    Examples
    --------
    >>> import unitselect as us
    >>> objective = us.parse_objective("P(Buy[Ad=yes] != no) - P(Buy[Ad=no] != no)")
    >>> print(objective.resolve(us.read("examples/advertising.toml")))
    P(Buy[Ad=yes]=yes) - P(Buy[Ad=no]=yes)
    """

    terms: tuple[Term, ...]
    constant: float = 0.0

    def __post_init__(self) -> None:
        # The solvers add and subtract weights, so even a few times their total must not overflow.
        total = sum(4 * sum(map(abs, (term.weight, *term.span))) for term in self.terms)
        if not math.isfinite(total + abs(self.constant)):
            raise ObjectiveError("the objective's weights must be finite numbers")

    def __str__(self) -> str:
        parts = [str(term) for term in self.terms]
        if self.constant or not parts:
            parts.append(f"{self.constant:.15g}")
        text = parts[0]
        for part in parts[1:]:
            text += f" - {part[1:]}" if part.startswith("-") else f" + {part}"
        return text

    @property
    def weights(self) -> list[float]:
        """The constant and the ends of each term's span, whose sizes and signs say how much can cancel."""
        return [self.constant, *(end for term in self.terms for end in term.span)]

    @property
    def forced(self) -> list[str]:
        """The variables that some world sets."""
        return [name for subject in self.subjects for name in subject.forced]

    @property
    def subjects(self) -> list[Potential]:
        """All that the terms ask about, on either side of the bar."""
        return [event.subject for term in self.terms for event in (*term.events, *term.given)]

    def resolve(self, model: Model) -> "Objective":
        """Check the names against a model.

        Parameters
        ----------
        model : Model
            The model whose names are meant.

        Returns
        -------
        Objective
            The same objective in the model's own spellings, with no negated event.

        Raises
        ------
        ModelError
            If a variable or a state is unknown.
        """
        terms = tuple(
            Term(
                term.weight,
                tuple(event.resolve(model) for event in term.events),
                tuple(event.resolve(model) for event in term.given),
            )
            for term in self.terms
        )
        return Objective(terms, self.constant)
