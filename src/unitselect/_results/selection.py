"""The result of `select` and of `rmap`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, Literal, Protocol

from unitselect._results import tuning
from unitselect._results.phrases import join_states
from unitselect._results.result import Columns, Result
from unitselect._utils.mentions import option
from unitselect._utils.names import unused_name
from unitselect.model import Model
from unitselect.objective import RESPONSE_TYPES, Objective

if TYPE_CHECKING:
    from unitselect._results.display.view import View


class _LazyUnitDetails(Protocol):
    """The facts about each unit of a ranking that need a solver, and are computed only if someone reads them."""

    @property
    def mixes(self) -> Sequence[dict[str, float] | None]: ...

    @property
    def indifferent(self) -> Sequence[tuple[str, ...] | None]: ...


@dataclass(frozen=True)
class RankedUnit:
    """One unit, or one segment, of a `Selection`.

    Attributes
    ----------
    unit : dict
        The state of each unit variable. A segment has only the variables that it tests, each with a state or a
        tuple of states.
    value : float
        The value of the objective, conditioned on the unit.
    share : float
        Pr(u), the unit's share of the population. It may underflow to 0.
    log10_share : float
        The logarithm of that share, which does not underflow.
    credible : (float, float) or None
        On a fitted model, the credible interval of the value, which allows for the unit having been chosen there.

    Examples
    --------
    >>> import unitselect as us
    >>> goal = us.benefit(("Ad", "yes"), outcome=("Buy", "yes"), payoffs=(45, -15, -10, -60))
    >>> best = us.select("examples/advertising.toml", goal, ["History", "Age", "Device"], min_share=0.1).best
    >>> best.unit
    {'History': 'new', 'Age': 'young', 'Device': 'phone'}
    >>> round(best.mix["responder"], 2), best.indifferent
    (0.21, ('Device',))
    """

    unit: dict[str, Any]
    value: float
    share: float
    log10_share: float
    _details: _LazyUnitDetails = field(repr=False, compare=False)
    _rank: int = field(repr=False, compare=False)
    credible: tuple[float, float] | None = None

    @property
    def mix(self) -> dict[str, float] | None:
        """The probability of each response type within the unit.

        The keys are "responder", "always_taker", "never_taker" and "contrarian". It is None unless the objective is a
        benefit function and the model determines these probabilities.
        """
        return self._details.mixes[self._rank]

    @property
    def indifferent(self) -> tuple[str, ...] | None:
        """The variables that can each be changed alone without changing the value, or None if that was not checked."""
        return self._details.indifferent[self._rank]


@dataclass(frozen=True)
class EstimatedUnit:
    """A good unit with a sampled value, which stands in where a stopped `Selection` has no exact one.

    It is not proven to be the best. The people who estimate its value are not those from whom it was chosen.

    Attributes
    ----------
    unit : dict
        The state of each unit variable. It is empty if segments were asked for, and then stands for everyone.
    value : float
        The estimate of the objective's value, conditioned on the unit.
    lower : float
        The lower end of the value's 95% confidence interval.
    upper : float
        The upper end of that interval.

    Examples
    --------
    Here the time is up while the two worlds of C are being coupled.

    >>> import numpy as np
    >>> import unitselect as us
    >>> rows = np.random.default_rng(0).dirichlet(np.ones(36), 36**2)
    >>> builder = us.ModelBuilder().root("X", 0.5).table("A", range(36), ["X"], rows[:2])
    >>> builder = builder.table("B", range(36), [], rows[2]).table("C", range(36), ["A", "B"], rows)
    >>> model = builder.table("Y", (0, 1), ["C"], [[0.9, 0.1], [0.2, 0.8]] * 18).build()
    >>> selection = us.select(model, "P(Y[X=1]=1, Y[X=0]=0)", ["B"], coupling="monotone", time_limit=1e-6)
    >>> selection.status, selection.units
    ('stopped', [])
    >>> estimated = selection.estimated
    >>> 0.1 < estimated.lower < estimated.value < estimated.upper < 0.3
    True
    """

    unit: dict[str, str]
    value: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Selection(Result):
    """The best units for an objective, as `select` or `rmap` finds them.

    Iterating over a selection gives its units. The table of `to_frame` has a row for each, with its states, its
    ``value``, its ``share``, any credible interval and any mix of response types. If a variable has one of those names,
    the figure's column gains an underscore.

    Attributes
    ----------
    status : {"optimal", "stopped"}
        Whether the units are proven the best, or a limit stopped the search. Their values are exact either way.
    bound : float
        A proven limit on the best value. When the status is optimal, it is that value but for rounding.
    units : list of RankedUnit
        The units, best first.
    minimize : bool
        Whether the lowest values are the best.
    assumptions : tuple of str
        What the values rest on.
    stats : mapping
        The engine that was used, the seconds that it took, and its own counts.
    model : Model
        The model that was asked.
    objective : Objective
        The objective that was optimised.
    max_conditions : int or None
        If it is set, the units are segments that at most this many conditions describe.
    estimated : EstimatedUnit or None
        If a limit came before any unit had an exact value, a good unit with a sampled one.
    confidence : float or None
        The level of the units' credible intervals, if they have any.

    See Also
    --------
    unitselect.select : Find the best units.

    Examples
    --------
    >>> import unitselect as us
    >>> goal = us.benefit(("Ad", "yes"), outcome=("Buy", "yes"), payoffs=(45, -15, -10, -60))
    >>> selection = us.select("examples/advertising.toml", goal, ["History", "Age"], top=2)
    >>> selection.status
    'optimal'
    >>> for ranked in selection:
    ...     print(ranked.unit, round(ranked.value, 2))
    {'History': 'new', 'Age': 'young'} 1.2
    {'History': 'lapsed', 'Age': 'young'} 0.26
    """

    status: Literal["optimal", "stopped"]
    bound: float
    units: list[RankedUnit]
    minimize: bool
    assumptions: tuple[str, ...]
    stats: Mapping[str, object] = field(compare=False)
    model: Model = field(repr=False, compare=False)
    objective: Objective = field(repr=False)
    max_conditions: int | None = field(default=None, repr=False)
    estimated: EstimatedUnit | None = None
    confidence: float | None = field(default=None, repr=False)

    def __iter__(self) -> Iterator[RankedUnit]:
        return iter(self.units)

    @property
    def best(self) -> RankedUnit | None:
        """The first unit. It is None only if the search was stopped before it had valued any."""
        return self.units[0] if self.units else None

    def to_dict(self) -> dict[str, Any]:
        """Convert the selection to what the command prints with ``--json``.

        Returns
        -------
        dict
            The keys ``status``, ``bound``, ``units``, ``estimated``, ``assumptions`` and ``stats``.
        """
        return {
            "status": self.status,
            "bound": self.bound,
            "units": [_unit_fields(unit) for unit in self.units],
            "estimated": asdict(self.estimated) if self.estimated else None,
            "assumptions": list(self.assumptions),
            "stats": dict(self.stats),
        }

    def _columns(self) -> Columns:
        units = self.units
        figures: Columns = {"value": [unit.value for unit in units], "share": [unit.share for unit in units]}
        if intervals := [unit.credible for unit in units if unit.credible]:
            figures["credible_lower"] = [lower for lower, _ in intervals]
            figures["credible_upper"] = [upper for _, upper in intervals]
        if units and units[0].mix:
            for response_type in RESPONSE_TYPES:
                figures[response_type] = [(unit.mix or {}).get(response_type) for unit in units]

        columns: Columns = {
            name: [_state_cell(unit, name) for unit in units] for name in variable_names(units)
        }
        for name, numbers in figures.items():
            columns[unused_name(name, columns)] = numbers
        return columns

    def _view(self) -> "View":
        from unitselect._results.views.selection import selection_view

        return selection_view(self)


def variable_names(units: Sequence[RankedUnit]) -> list[str]:
    """List the variables that any of the units has. Segments may each test different ones."""
    return list(dict.fromkeys(name for unit in units for name in unit.unit))


def rare_unit_advice(selection: Selection) -> str | None:
    """Advise looking for a segment instead, if hardly anyone is like the best unit."""
    best = selection.best
    if best is None or best.share >= tuning.MIN_ACTIONABLE_SHARE:
        return None
    if selection.max_conditions is not None or len(best.unit) < 2:
        return None
    return (
        f"Only one in 10^{-best.log10_share:.0f} is like this unit. To find a segment that can be acted on, "
        f"add {option('max-conditions', 3)} {option('min-share', 0.05)}."
    )


def _unit_fields(unit: RankedUnit) -> dict[str, Any]:
    return {
        "unit": {
            name: states if isinstance(states, str) else list(states) for name, states in unit.unit.items()
        },
        "value": unit.value,
        "credible": list(unit.credible) if unit.credible else None,
        "share": unit.share,
        "log10_share": unit.log10_share,
        "mix": unit.mix,
        "indifferent": None if unit.indifferent is None else list(unit.indifferent),
    }


def _state_cell(unit: RankedUnit, name: str) -> str | None:
    states = unit.unit.get(name)
    return join_states(states) if isinstance(states, tuple) else states
