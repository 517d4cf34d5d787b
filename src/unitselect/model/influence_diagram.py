"""An influence diagram: a causal model with decisions and utilities (Howard and Matheson, 1984)."""

from collections.abc import Iterable, Mapping

from unitselect._utils.errors import ModelError
from unitselect._utils.names import find_variable
from unitselect.model.model import Model, as_iterable
from unitselect.model.validation import DECISION, UTILITY
from unitselect.model.variable import Formula, Variable


class InfluenceDiagram(Model):
    """A model that has decisions and utilities beside its chance variables.

    A decision's parents are what is known when it is made, and the utilities add up. `read` and `ModelBuilder` give
    one of these wherever there is such a node. `decide` solves it, and it can be inspected and saved. It has no
    distribution until its decisions have rules, so the functions that need one refuse it.

    Parameters
    ----------
    variables : iterable of Variable
        The nodes of all three kinds, in any order. A decision has no table, so give it None. A utility has no states,
        and its table has an axis for each parent, with the amount for each of their joint states.
    decisions : iterable of str, default ()
        The names of the decisions.
    utilities : iterable of str, default ()
        The names of the utilities.
    name : str, default ""
        The diagram's name, for reports.
    coupling : {"monotone", "independent"}, optional
        The coupling, as for `Model`. It is kept, but no strategy depends on it.
    assumptions : iterable of str, default ()
        Sentences that every answer on the diagram repeats.
    formulas : mapping, optional
        The ``formulas`` of another diagram, as for `Model`.

    Attributes
    ----------
    decisions, utilities : tuple of str
        Their names, in the order of the `variables`.

    Raises
    ------
    ModelError
        If a table does not fit its node, a parent is unknown or is a utility, or the graph has a cycle.

    See Also
    --------
    decide : Find the best strategy.
    ModelBuilder : Write a diagram in Python.

    Examples
    --------
    >>> import unitselect as us
    >>> diagram = us.read("examples/renewal.toml")
    >>> diagram.decisions, diagram.utilities
    (('Call', 'Offer'), ('CallCost', 'Margin'))
    >>> diagram["Offer"].parents
    ('Mood',)
    """

    def __init__(
        self,
        variables: Iterable[Variable],
        *,
        decisions: Iterable[str] = (),
        utilities: Iterable[str] = (),
        name: str = "",
        coupling: str | None = None,
        assumptions: Iterable[str] = (),
        formulas: Mapping[str, Formula] | None = None,
    ) -> None:
        kinds = dict.fromkeys(map(str, as_iterable(decisions)), DECISION)
        for utility in map(str, as_iterable(utilities)):
            if kinds.setdefault(utility, UTILITY) != UTILITY:
                raise ModelError(f"{utility} cannot be both a decision and a utility")
        if not kinds:
            raise ModelError("an influence diagram needs a decision or a utility. Without one, make a Model")
        self._kinds = kinds
        super().__init__(variables, name=name, coupling=coupling, assumptions=assumptions, formulas=formulas)
        for node in self._kinds:
            find_variable(node, self._by_name)
        self.decisions = tuple(node for node in self if self._kinds.get(node) == DECISION)
        self.utilities = tuple(node for node in self if self._kinds.get(node) == UTILITY)


def node_kinds(model: Model) -> Mapping[str, str]:
    """Map each decision to `DECISION` and each utility to `UTILITY`. A plain model has none."""
    return model._kinds


def make_model(
    variables: Iterable[Variable],
    kinds: Mapping[str, str],
    *,
    name: str,
    coupling: str | None = None,
    assumptions: Iterable[str] = (),
    formulas: Mapping[str, Formula] | None = None,
) -> Model:
    """Make an influence diagram if `kinds` marks any decision or utility, and otherwise a plain model."""
    if not kinds:
        return Model(variables, name=name, coupling=coupling, assumptions=assumptions, formulas=formulas)
    return InfluenceDiagram(
        variables,
        decisions=[node for node, kind in kinds.items() if kind == DECISION],
        utilities=[node for node, kind in kinds.items() if kind == UTILITY],
        name=name,
        coupling=coupling,
        assumptions=assumptions,
        formulas=formulas,
    )


def why_a_diagram(model: Model) -> str:
    """Begin the message that refuses an influence diagram, by naming its first decision or utility."""
    name, kind = next(iter(node_kinds(model).items()))
    return f"{name} is a {kind} node, so the model is an influence diagram"
