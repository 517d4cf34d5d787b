"""Writing a model in Python."""

import inspect
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from functools import partial
from numbers import Real
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from unitselect._utils.errors import ModelError
from unitselect._utils.names import describe_argument, find_state, find_variable, listing
from unitselect._utils.notices import warn
from unitselect.model import tuning
from unitselect.model.influence_diagram import make_model
from unitselect.model.labelled_tables import as_sequence, is_pandas, is_series
from unitselect.model.model import Model
from unitselect.model.validation import DECISION, UTILITY, check_no_utility_among
from unitselect.model.variable import Variable

_Row = TypeVar("_Row")


class ModelBuilder:
    """Build a causal model in Python, one variable at a time.

    Add causes before their effects. Each method returns the builder, so calls can be chained. With a `decision` or a
    `utility`, the model is an `InfluenceDiagram`.

    Parameters
    ----------
    name : str, default ""
        The model's name, for reports.
    coupling : {"monotone", "independent"}, optional
        How variables with noisy tables behave across worlds, unless they state a coupling of their own.

    See Also
    --------
    read : Read a model from a file.
    fit : Estimate a model's tables from data.

    Examples
    --------
    >>> import unitselect as us
    >>> model = (
    ...     us.ModelBuilder("Ads")
    ...     .root("Age", {"young": 0.4, "old": 0.6})
    ...     .root("Keen", 0.3)
    ...     .table("Ad", (0, 1), ["Keen"], [[0.9, 0.1], [0.4, 0.6]])
    ...     .equation("Buy", lambda Age, Keen, Ad: Keen or (Ad and Age == "young"))
    ...     .build()
    ... )
    >>> round(us.query(model, "P(Buy[Ad=1]=1, Buy[Ad=0]=0)"), 2)
    0.28
    """

    def __init__(self, name: str = "", *, coupling: str | None = None) -> None:
        self._name = name
        self._coupling = coupling
        self._variables: list[Variable] = []
        self._values: dict[str, tuple[Any, ...]] = {}
        self._kinds: dict[str, str] = {}

    def root(
        self,
        name: str,
        prior: float | Mapping[Any, float] | Sequence[float],
        *,
        ordered: bool = False,
        latent: bool = False,
    ) -> Self:
        """Add a variable with no causes.

        Parameters
        ----------
        name : str
            The variable's name.
        prior : float, mapping or sequence of float
            A mapping or a pandas Series from states to probabilities, a list of the probabilities of the states
            0, 1, …, or one number for Pr(1) of a variable with the states 0 and 1.
        ordered : bool, default False
            Whether the states rise as they are listed, so that a rule may test for "at or below".
        latent : bool, default False
            Whether nobody observes it, so that ``units="all"``, ``levers="all"`` and `simulate` leave it out.

        Returns
        -------
        ModelBuilder
            This builder.

        Raises
        ------
        ModelError
            If the prior has none of those forms.
        """
        distribution: Any = prior.item() if isinstance(prior, np.ndarray) and not prior.ndim else prior
        if is_pandas(distribution) and distribution.ndim == 2 and 1 in distribution.shape:
            distribution = distribution.squeeze(axis=int(distribution.shape[1] == 1))
        if is_series(distribution):
            ordered = ordered or getattr(distribution.index.get_level_values(0), "ordered", False)
            distribution = _series_as_mapping(name, distribution)
        if isinstance(distribution, Mapping):
            return self.table(
                name, tuple(distribution), (), list(distribution.values()), ordered=ordered, latent=latent
            )
        if isinstance(distribution, Real | Decimal):
            row: Any = [1 - distribution, distribution]
            return self.table(name, (0, 1), (), row, ordered=ordered, latent=latent)
        if isinstance(distribution, str | bytes | set | frozenset) or not isinstance(distribution, Iterable):
            raise ModelError(
                f"the prior of {name} must be a probability, a list of probabilities or a mapping from states to "
                f"probabilities, not {describe_argument(distribution)}"
            )
        probabilities = as_sequence(distribution, f"the prior of {name}")
        return self.table(name, range(len(probabilities)), (), probabilities, ordered=ordered, latent=latent)

    def table(
        self,
        name: str,
        states: Iterable[Any],
        parents: Sequence[str],
        rows: ArrayLike,
        *,
        coupling: str | None = None,
        ordered: bool = False,
        latent: bool = False,
    ) -> Self:
        """Add a variable by its conditional probability table.

        Parameters
        ----------
        name : str
            The variable's name.
        states : sequence
            Its states. Their names are their text, and later equations get them as they are given here.
        parents : sequence of str
            The names of its causes.
        rows : array-like, mapping or pandas object
            A distribution of the states for each joint state of the parents, with the last parent changing
            fastest. Mappings, Series and frames go by their labels, and all else by position.
        coupling : {"monotone", "independent"}, optional
            How this variable behaves across worlds, if it is noisy. By default it has the model's coupling.
        ordered : bool, default False
            Whether the states rise as they are listed, so that a rule may test for "at or below".
        latent : bool, default False
            Whether nobody observes it, so that ``units="all"``, ``levers="all"`` and `simulate` leave it out.

        Returns
        -------
        ModelBuilder
            This builder.

        Raises
        ------
        ModelError
            If the states or the parents have no order. The table itself is checked by `build`.
        """
        values = as_sequence(states, f"the states of {name}")
        self._values[str(name)] = values
        table: Any = rows  # The model checks and converts it.
        causes = _parents(name, parents)
        self._variables.append(
            Variable(name, tuple(map(str, values)), causes, table, coupling, ordered=ordered, latent=latent)
        )
        return self

    def equation(
        self,
        name: str,
        mechanism: Callable[..., Any],
        *,
        states: Iterable[Any] | None = None,
        parents: Sequence[str] | None = None,
        coupling: str | None = None,
        ordered: bool = False,
        latent: bool = False,
    ) -> Self:
        """Add a variable by a function of its parents.

        The function is called once for each joint state of the parents, with their states as they were declared.

        Parameters
        ----------
        name : str
            The variable's name.
        mechanism : callable
            A function that returns a state, or a mapping from states to probabilities.
        states : sequence, optional
            The variable's states. By default they are the values that the function returns, or 0 and 1 if those
            are truth values.
        parents : sequence of str, optional
            The names of its causes. By default they are the names of the function's arguments.
        coupling : {"monotone", "independent"}, optional
            How this variable behaves across worlds, if it is noisy. By default it has the model's coupling.
        ordered : bool, default False
            Whether the states rise as they are listed, so that a rule may test for "at or below".
        latent : bool, default False
            Whether nobody observes it, so that ``units="all"``, ``levers="all"`` and `simulate` leave it out.

        Returns
        -------
        ModelBuilder
            This builder.

        Raises
        ------
        ModelError
            If a parent has not been added yet, the function fails, or the table would be too large.
        """
        if not callable(mechanism):
            raise ModelError(
                f"the mechanism of {name} must be a function, not {describe_argument(mechanism)}"
            )
        causes = _argument_names(name, mechanism) if parents is None else _parents(name, parents)
        rows = self._tabulate(name, mechanism, causes, partial(_as_distribution, name))
        if isinstance(states, set | frozenset) and not ordered:
            # The results name their states, so only a monotone coupling would feel the order.
            states = sorted(states, key=None if _are_numbers(states) else str)
            warn(f"the states of {name} are a set, which has no order: they were taken as {listing(states)}")
        values = _returned_states(rows) if states is None else as_sequence(states, f"the states of {name}")
        names = tuple(map(str, values))
        table = np.zeros((len(rows), len(values)))
        for number, row in enumerate(rows):
            for state, probability in row.items():
                try:
                    table[number, find_state(name, names, state)] += probability
                except (TypeError, ValueError, OverflowError):
                    raise ModelError(
                        f"the mechanism of {name} gave {probability!r} as a probability"
                    ) from None
        return self.table(name, values, causes, table, coupling=coupling, ordered=ordered, latent=latent)

    def decision(self, name: str, states: Iterable[Any], parents: Sequence[str] = ()) -> Self:
        """Add a decision, for which `decide` is to find a rule.

        Parameters
        ----------
        name : str
            The decision's name.
        states : sequence
            Its actions. Their names are their text, and later functions get them as they are given here.
        parents : sequence of str, default ()
            The variables and decisions that are known when it is made.

        Returns
        -------
        ModelBuilder
            This builder.

        Raises
        ------
        ModelError
            If the states or the parents have no order.
        """
        self._kinds[str(name)] = DECISION
        return self.table(name, states, parents, ())

    def utility(
        self, name: str, amounts: Callable[..., float] | ArrayLike, parents: Sequence[str] | None = None
    ) -> Self:
        """Add a utility. `decide` maximises the mean of the sum of all utilities, so a cost is a negative one.

        Parameters
        ----------
        name : str
            The utility's name.
        amounts : callable, array-like, mapping or pandas object
            A function from the parents' states to a number, or a number for each of their joint states, with the
            last parent changing fastest. Mappings, Series and frames go by their labels, and what they omit is 0.
        parents : sequence of str, optional
            The variables and decisions on which it depends. By default they are the names of the function's arguments.

        Returns
        -------
        ModelBuilder
            This builder.

        Raises
        ------
        ModelError
            If a parent of a function has not been added yet, the function fails, or the table would be too large.

        Examples
        --------
        >>> import unitselect as us
        >>> diagram = (
        ...     us.ModelBuilder()
        ...     .root("Keen", 0.3)
        ...     .decision("Ad", (0, 1), ["Keen"])
        ...     .equation("Buy", lambda Keen, Ad: Keen and Ad)
        ...     .utility("Profit", lambda Buy, Ad: 10 * Buy - 2 * Ad)
        ...     .build()
        ... )
        >>> round(us.decide(diagram).value, 2)
        2.4
        """
        if parents is not None:
            causes = _parents(name, parents)
        else:
            causes = _argument_names(name, amounts) if callable(amounts) else ()
        table: Any = self._tabulate(name, amounts, causes, float) if callable(amounts) else amounts
        self._kinds[str(name)] = UTILITY
        return self.table(name, (), causes, table)

    def build(self) -> Model:
        """Check the variables, and make the model.

        Returns
        -------
        Model
            The model, which later calls of this builder do not change.

        Raises
        ------
        ModelError
            If a table does not fit its variable, a parent is unknown, or the graph has a cycle.
        """
        return make_model(self._variables, self._kinds, name=self._name, coupling=self._coupling)

    def _tabulate(
        self, name: str, mechanism: Callable[..., Any], causes: Sequence[str], convert: Callable[[Any], _Row]
    ) -> list[_Row]:
        """Call a function for each joint state of the causes, and `convert` each of its results."""
        check_no_utility_among(map(str, causes), name, self._kinds)
        try:
            domains = [self._values[find_variable(cause, self._values)] for cause in causes]
        except ModelError as error:
            raise ModelError(f"the parents of {name} must be added before it: {error}") from None
        if math.prod(map(len, domains)) > tuning.MAX_MECHANISM_ROWS:
            raise ModelError(
                f"{name} would have more than {tuning.MAX_MECHANISM_ROWS:,} rows. Split it into steps, or "
                "write it as an equation in a TOML model, which does that for you"
            )
        rows = []
        for arguments in itertools.product(*domains):
            try:
                result = mechanism(*arguments)
                if result is None:
                    raise ValueError("it returned nothing")
                rows.append(convert(result))
            except Exception as error:
                inputs = ", ".join(
                    f"{cause}={value!r}" for cause, value in zip(causes, arguments, strict=True)
                )
                raise ModelError(f"the mechanism of {name} failed for {inputs}: {error!r}") from error
        return rows


def _as_distribution(name: str, result: Any) -> Mapping[Any, Any]:
    """Turn what a mechanism returned into the probabilities of states."""
    if is_series(result):
        return _series_as_mapping(name, result)
    return result if isinstance(result, Mapping) else {result: 1.0}


def _parents(name: str, names: Iterable[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else as_sequence(names, f"the parents of {name}")


def _argument_names(name: str, mechanism: Callable[..., Any]) -> tuple[str, ...]:
    try:
        return tuple(inspect.signature(mechanism).parameters)
    except (TypeError, ValueError):
        raise ModelError(f"the mechanism of {name} does not name its arguments: give parents=") from None


def _series_as_mapping(name: str, series: Any) -> dict[Any, Any]:
    """Map the states in a Series to their probabilities.

    `value_counts` lists states by frequency, so numbers and ordered categories are put back in their order.
    """
    if series.index.nlevels > 1 or not series.index.is_unique:
        raise ModelError(f"a Series of probabilities for {name} must have each state once, as its index")
    index = series.index.get_level_values(0)
    if getattr(index, "ordered", False) or _are_numbers(index):
        series = series.iloc[index.argsort()]
    return dict(zip(series.index.get_level_values(0), series.tolist(), strict=True))


def _are_numbers(states: Iterable[Any]) -> bool:
    return all(isinstance(state, int | float | np.number | np.bool_) for state in states)


def _returned_states(rows: Iterable[Mapping[Any, Any]]) -> tuple[Any, ...]:
    seen = dict.fromkeys(state for row in rows for state in row)
    if set(seen) <= {0, 1}:
        return (0, 1)
    if _are_numbers(seen):
        return tuple(sorted(int(state) if isinstance(state, bool) else state for state in seen))
    return tuple(seen)
