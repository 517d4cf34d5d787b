"""A validated, immutable causal model."""

from collections.abc import Iterable, Iterator, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from unitselect._utils.couplings import check_coupling
from unitselect._utils.errors import ModelError
from unitselect._utils.names import describe_argument, find_variable
from unitselect.model.assumptions import parse_assumption
from unitselect.model.posterior import Posterior
from unitselect.model.summary import summary_html
from unitselect.model.validation import causal_order, validate_variables
from unitselect.model.variable import Formula, Variable


class Model:
    """A discrete causal Bayesian network.

    It is a structural causal model when only its roots are random. Otherwise a question that compares worlds may need
    a coupling. A model is checked when it is made, and does not change afterwards. Like a mapping, it iterates over
    the names of its variables, and ``model[name]`` is a `Variable`.

    Parameters
    ----------
    variables : iterable of Variable
        The variables, in any order.
    name : str, default ""
        The model's name, for reports.
    coupling : {"monotone", "independent"}, optional
        How variables with noisy tables behave across worlds, unless they state a coupling of their own.
    assumptions : iterable of str, default ()
        Sentences that every answer on the model repeats.
    formulas : mapping, optional
        The ``formulas`` of another model: the equations and gates that a reader turned into tables, which are kept
        so that they can be shown and saved.

    Attributes
    ----------
    order : tuple of str
        The names of the variables, with parents before their children.

    Raises
    ------
    ModelError
        If a table does not fit its variable, a parent is unknown, or the graph has a cycle.

    See Also
    --------
    read : Read a model from a file.
    ModelBuilder : Write a model in Python.
    fit : Estimate a model's tables from data.

    Examples
    --------
    >>> import unitselect as us
    >>> model = us.read("examples/advertising.toml")
    >>> model["Ad"].parents
    ('Intent', 'Device')
    >>> sorted(model.ancestors(["Ad"]))
    ['Ad', 'Age', 'Device', 'History', 'Intent']
    """

    # The decisions and the utilities, each with its kind. Only an influence diagram has any.
    _kinds: Mapping[str, str] = MappingProxyType({})
    # Only a model that `fit` made has one.
    _posterior: Posterior | None = None

    def __init__(
        self,
        variables: Iterable[Variable],
        *,
        name: str = "",
        coupling: str | None = None,
        assumptions: Iterable[str] = (),
        formulas: Mapping[str, Formula] | None = None,
    ) -> None:
        check_coupling(coupling)
        self._by_name = validate_variables(variables, self._kinds)
        self.variables = tuple(self._by_name.values())
        self.order = causal_order(self._by_name)
        self.name = "" if name is None else str(name)
        self.coupling = coupling
        self.assumptions = tuple(parse_assumption(str(sentence)) for sentence in as_iterable(assumptions))
        if formulas is not None and not (
            isinstance(formulas, Mapping)
            and all(isinstance(formula, Formula) for formula in formulas.values())
        ):
            raise ModelError(f"formulas must be those of another model, not {describe_argument(formulas)}")
        self.formulas = dict(formulas or {})

    def __getitem__(self, name: str) -> Variable:
        return self._by_name[find_variable(name, self._by_name)]

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name in self._by_name

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_name)

    def __len__(self) -> int:
        return len(self._by_name)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r} with {len(self)} variables>"

    def _repr_html_(self) -> str:
        return summary_html(self, [variable.name for variable in self.variables if not variable.auxiliary])

    def causes(self, name: str) -> tuple[str, ...]:
        """List a variable's parents as they were written.

        A large equation is stored as several auxiliary variables. Each of those stands here for its own causes.

        Parameters
        ----------
        name : str
            The variable's name.

        Returns
        -------
        tuple of str
            The names of the causes.
        """
        causes = dict.fromkeys(
            variable.name for variable in self._parents_through_steps(name) if not variable.auxiliary
        )
        formula = self.formulas.get(self[name].name)
        as_written = formula.causes if formula else ()
        return as_written if causes.keys() == set(as_written) else tuple(causes)

    def steps(self, name: str) -> tuple[Variable, ...]:
        """List the auxiliary variables between a variable and its causes.

        Parameters
        ----------
        name : str
            The variable's name.

        Returns
        -------
        tuple of Variable
            The steps into which its equation or gate was split, if it was.
        """
        return tuple(variable for variable in self._parents_through_steps(name) if variable.auxiliary)

    def _parents_through_steps(self, name: str) -> Iterable[Variable]:
        seen: dict[str, Variable] = {}
        pending = list(reversed(self[name].parents))
        while pending:
            parent = self._by_name[pending.pop()]
            if parent.name not in seen:
                seen[parent.name] = parent
                if parent.auxiliary:
                    pending += reversed(parent.parents)
        return seen.values()

    def _find_names(self, names: Iterable[str]) -> set[str]:
        # Text that names no variable may still be a run of one-letter names.
        is_letters = isinstance(names, str) and names not in self and all(letter in self for letter in names)
        if not is_letters:
            names = as_iterable(names)
        return {self[name].name for name in names}

    def ancestors(self, names: Iterable[str]) -> set[str]:
        """Find the direct and indirect causes of some variables.

        Parameters
        ----------
        names : iterable of str
            The variables to start from.

        Returns
        -------
        set of str
            The named variables and all their ancestors.
        """
        reached = self._find_names(names)
        pending = list(reached)
        while pending:
            for parent in self._by_name[pending.pop()].parents:
                if parent not in reached:
                    reached.add(parent)
                    pending.append(parent)
        return reached

    def descendants(self, names: Iterable[str]) -> set[str]:
        """Find the direct and indirect effects of some variables.

        Parameters
        ----------
        names : iterable of str
            The variables to start from.

        Returns
        -------
        set of str
            The named variables and all their descendants.
        """
        reached = self._find_names(names)
        for name in self.order:
            if not reached.isdisjoint(self._by_name[name].parents):
                reached.add(name)
        return reached


def observed_names(model: Model) -> list[str]:
    """List the variables that are neither latent nor auxiliary, as they were declared."""
    return [variable.name for variable in model.variables if not (variable.auxiliary or variable.latent)]


def as_iterable(items: Any) -> Iterable[Any]:
    """Let one item stand for a list of it."""
    if items is None:
        return ()
    return items if np.iterable(items) and not isinstance(items, str) else (items,)
