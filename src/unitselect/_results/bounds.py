"""The result of `bounds`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol, TypeAlias

from unitselect._results import tuning
from unitselect._results.findings import Finding
from unitselect._results.phrases import describe
from unitselect._results.result import Columns, Result, with_unit_columns
from unitselect._utils.arguments import checked
from unitselect._utils.errors import OptionError
from unitselect._utils.mentions import option
from unitselect._utils.names import listing
from unitselect._utils.notices import warn
from unitselect.model import Model
from unitselect.model.causal_graph import CausalGraph
from unitselect.objective import Objective

if TYPE_CHECKING:
    from unitselect._results.display.view import View

Interval: TypeAlias = tuple[float, float]
Decision: TypeAlias = Literal["target", "skip", "undecided"]


@dataclass(frozen=True)
class Arm:
    """The outcomes in the treated arm or the control arm of one segment.

    Attributes
    ----------
    rate : float or None
        The rate of success, or None if the arm is empty.
    count : int or None
        The number of people in the arm. It is None if the rate comes from a model.
    successes : int or None
        How many of them succeeded, or None in that same case.
    """

    rate: float | None
    count: int | None = None
    successes: int | None = None


@dataclass(frozen=True)
class Segment:
    """The bounds on the value of one segment of the population.

    The bounds would remain with endless data, because nobody is seen both with and without the treatment. The
    confidence interval adds sampling error to them, and the `decision` follows it.

    Attributes
    ----------
    unit : mapping of str to str
        The state of each unit variable.
    share : float
        The segment's share of the population.
    lower : float
        The lower bound on the value for one member, if the measured rates are the true ones.
    upper : float
        The upper bound on that value.
    confidence_lower : float
        The lower end of the confidence interval. From a model, it is the lower bound.
    confidence_upper : float
        The upper end of the confidence interval. From a model, it is the upper bound.
    treated : Arm
        The outcomes of the treated. It is empty under a causal graph.
    control : Arm
        The outcomes of the controls. It is empty under a causal graph.
    difference : float or None
        The rate of success of the treated, less that of the controls, if both are known.
    pns : (float, float) or None
        The bounds on the probability of necessity and sufficiency, which is the share of responders. This and the
        next two are None under a causal graph.
    pn : (float, float) or None
        The bounds on the probability of necessity: that a treated success would have failed without the treatment.
    ps : (float, float) or None
        The bounds on the probability of sufficiency: that an untreated failure would have succeeded with it.
    observed_count : int or None
        The number of the segment's people in the observational data, if such data were given.
    notes : tuple of str
        Remarks on this segment, such as why its bounds are wide.
    sharp : bool or None
        Under a causal graph or on a model, whether both bounds are proven to be attained. For a trial it is None.
    attained : (float, float) or None
        Under a causal graph, the least and the greatest value of the models that were found. On a model, the bounds
        if they are sharp.
    doubted : bool
        Whether a finding undermines the confidence interval.
    limits : {"exact", "large-sample"} or None
        Under a causal graph, which kind of confidence interval this is.
    """

    unit: Mapping[str, str]
    share: float
    lower: float
    upper: float
    confidence_lower: float
    confidence_upper: float
    treated: Arm
    control: Arm
    difference: float | None
    pns: Interval | None
    pn: Interval | None
    ps: Interval | None
    observed_count: int | None = None
    notes: tuple[str, ...] = ()
    sharp: bool | None = None
    attained: Interval | None = None
    doubted: bool = False
    limits: Literal["exact", "large-sample"] | None = None

    @property
    def value(self) -> float | None:
        """The value if it is point-identified, so that the bounds meet, and otherwise None."""
        return self.lower if self.lower == self.upper else None

    @property
    def decision(self) -> Decision:
        """The decision on the segment.

        It is "target" if the confidence interval lies above zero, and "skip" if it lies at or below zero. It is
        "undecided" otherwise, and whenever the segment is `doubted`.
        """
        if self.doubted:
            return "undecided"
        if self.confidence_lower > 0:
            return "target"
        return "skip" if self.confidence_upper <= 0 else "undecided"

    def to_dict(self) -> dict[str, Any]:
        """Convert the segment to its form in the command's JSON.

        Returns
        -------
        dict
            The attributes, the value and the decision. Only under a causal graph or on a model does it have
            ``sharp``, ``attained`` and ``limits``.
        """
        document = {
            **vars(self),
            "unit": dict(self.unit),
            "treated": dict(vars(self.treated)),
            "control": dict(vars(self.control)),
            "value": self.value,
            "decision": self.decision,
        }
        if self.sharp is None:
            del document["sharp"], document["attained"], document["limits"]
        return document


class NarrowingStep(NamedTuple):
    """The bounds of some segments once one more assumption joins those before it.

    Attributes
    ----------
    assumption
        The assumption, in words.
    intervals
        The bounds of each segment, or None where it has no value.
    sharp
        Whether each segment's bounds are proven sharp.
    """

    assumption: str
    intervals: tuple[Interval | None, ...]
    sharp: tuple[bool, ...]


class BoundsFollowUp(Protocol):
    """The further questions that the data and the graph behind some bounds can answer. `_bounds` implements it."""

    def witness(self, units: Sequence[Mapping[str, Any]], end: str, time_limit: float | None) -> Model:
        """Find a model that attains one `end` of the bounds, for the first unit and as many others as it can."""

    def narrowing(self, segments: Sequence[Segment]) -> Iterator[NarrowingStep]:
        """Yield the segments' bounds under ever more of the assumptions."""


@dataclass(frozen=True, repr=False)
class Bounds(Result):
    """The bounds on the value of every segment of a population, as `bounds` finds them.

    The table of `to_frame` has a row for each segment.

    Attributes
    ----------
    segments : tuple of Segment
        The segments, with the highest lower confidence limit first. Under a causal graph, the best worst case is
        first.
    objective : Objective
        The objective whose value is bounded.
    confidence : float or None
        The probability that the confidence intervals of all the segments hold at once. It is None for a model, which
        has no sampling error.
    assumptions : tuple of str
        What the bounds rest on.
    model : Model or None
        The model that the rates came from, if they did not come from data.
    doubts : tuple of str
        The messages of the `findings`.
    graph : CausalGraph or None
        The causal graph, if one was given.
    stopped : bool
        Whether the time limit left some bounds wider than they need be. They are still valid.
    findings : tuple of Finding
        The signs in the data that an assumption fails.

    See Also
    --------
    unitselect.bounds : Bound the value of each segment.

    Examples
    --------
    >>> import pandas as pd
    >>> import unitselect as us
    >>> trial = pd.DataFrame(
    ...     {
    ...         "plan": ["basic"] * 4 + ["premium"] * 4,
    ...         "offer": [1, 1, 0, 0] * 2,
    ...         "renewed": [1, 0] * 4,
    ...         "people": [600, 400, 100, 900, 900, 100, 880, 120],
    ...     }
    ... )
    >>> goal = us.benefit(("offer", 1), outcome=("renewed", 1), payoffs=(100, -30, 0, -140))
    >>> result = us.bounds(trial, goal, ["plan"], count="people")
    >>> for segment in result.segments:
    ...     print(segment.unit, round(segment.lower, 1), round(segment.upper, 1), segment.decision)
    {'plan': 'basic'} 46.0 47.0 target
    {'plan': 'premium'} -25.4 -24.4 skip
    """

    segments: tuple[Segment, ...]
    objective: Objective
    confidence: float | None
    assumptions: tuple[str, ...]
    model: Model | None = None
    doubts: tuple[str, ...] = ()
    graph: CausalGraph | None = None
    stopped: bool = False
    _enquiry: BoundsFollowUp | None = field(default=None, compare=False)
    findings: tuple[Finding, ...] = ()

    def __repr__(self) -> str:
        decisions = [segment.decision for segment in self.segments]
        counts = ", ".join(f"{decisions.count(kind)} {kind}" for kind in ("target", "skip", "undecided"))
        return f"<Bounds on {len(decisions)} segments: {counts}>"

    @checked()
    def witness(
        self, unit: Mapping[str, object] | None = None, *, end: str = "lower", time_limit: float | None = None
    ) -> Model:
        """Find a causal model that fits the graph and the data, and attains one end of a segment's bounds.

        Such a model shows that the bound cannot be narrowed without a further assumption. If the bound is not sharp,
        the model has the most extreme value that was found, and a warning says so.

        Parameters
        ----------
        unit : mapping, optional
            The state of each unit variable in the segment. By default the model serves the first segment, and every
            other that the same model can serve.
        end : {"lower", "upper"}, default "lower"
            Which bound to attain.
        time_limit : float, optional
            The most seconds to spend.

        Returns
        -------
        Model
            The witness, whose assumptions say which segments it serves.

        Raises
        ------
        OptionError
            If the bounds were not found under a causal graph, or if `unit` does not name exactly the unit variables.
        LimitError
            If no such model was found within the limits on time and size.
        """
        if self._enquiry is None:
            raise OptionError(f"a witness needs bounds that were found under a graph ({option('graph')})")
        if end not in ("lower", "upper"):
            raise OptionError(f"the end must be 'lower' or 'upper', not {end!r}")
        if unit is None:
            return self._enquiry.witness([segment.unit for segment in self.segments], end, time_limit)
        names = self.segments[0].unit.keys()
        if not (isinstance(unit, Mapping) and unit.keys() == names):
            raise OptionError(f"the unit must give a state to each of: {listing(names) or 'nothing'}")
        return self._enquiry.witness([unit], end, time_limit)

    def to_dict(self) -> dict[str, Any]:
        """Convert the bounds to what the command prints with ``--json``.

        Returns
        -------
        dict
            The keys ``segments``, ``confidence``, ``assumptions``, ``doubts`` and ``findings``.
        """
        return {
            "segments": [segment.to_dict() for segment in self.segments],
            "confidence": self.confidence,
            "assumptions": list(self.assumptions),
            "doubts": list(self.doubts),
            "findings": [finding.to_dict() for finding in self.findings],
        }

    def _columns(self) -> Columns:
        segments = self.segments
        figures = self._attribute_columns(
            "decision", "lower", "upper", "confidence_lower", "confidence_upper"
        )
        if self.graph:
            figures |= self._attribute_columns("sharp", "share") | self._interval_columns("attained")
        else:
            figures |= self._attribute_columns("difference", "share") | self._arm_columns()
            figures |= self._interval_columns("pns", "pn", "ps")
        figures["notes"] = ["; ".join(segment.notes) for segment in segments]
        if self.graph:
            figures |= self._attribute_columns("limits")
        elif self.model:
            figures |= self._attribute_columns("sharp")
        return with_unit_columns(list(segments[0].unit), [segment.unit for segment in segments], figures)

    def _attribute_columns(self, *names: str) -> Columns:
        return {name: [getattr(segment, name) for segment in self.segments] for name in names}

    def _interval_columns(self, *names: str) -> Columns:
        columns: Columns = {}
        for name in names:
            intervals = [getattr(segment, name) or (None, None) for segment in self.segments]
            columns[f"{name}_lower"] = [lower for lower, _ in intervals]
            columns[f"{name}_upper"] = [upper for _, upper in intervals]
        return columns

    def _arm_columns(self) -> Columns:
        arm_fields = ("count", "successes", "rate") if self.model is None else ("rate",)
        columns: Columns = {}
        for arm_name, arms in self._attribute_columns("treated", "control").items():
            for arm_field in arm_fields:
                columns[f"{arm_name}_{arm_field}"] = [getattr(arm, arm_field) for arm in arms]
        return columns

    def _view(self) -> "View":
        from unitselect._results.views.bounds import bounds_view

        return bounds_view(self)


def narrowing_steps(bounds: Bounds, segments: Sequence[Segment]) -> list[NarrowingStep]:
    """Bound the segments under ever more of the assumptions of a graph. A step that is too slow is left out."""
    return list(bounds._enquiry.narrowing(segments)) if bounds._enquiry else []


def sort_by_confidence(segments: list[Segment]) -> tuple[Segment, ...]:
    """Sort segments by their lower confidence limits, highest first, and break ties by the upper ones."""
    return tuple(sorted(segments, key=lambda segment: (-segment.confidence_lower, -segment.confidence_upper)))


def warn_of_notes(segments: Sequence[Segment]) -> None:
    """Warn once of each of the commonest notes, and name as many of its segments as fit on a line."""
    segments_by_note: dict[str, list[Segment]] = {}
    for segment in segments:
        for note in segment.notes:
            segments_by_note.setdefault(note, []).append(segment)
    commonest_first = sorted(segments_by_note, key=lambda note: -len(segments_by_note[note]))
    for note in commonest_first[: tuning.MAX_NOTE_WARNINGS]:
        affected = segments_by_note[note]
        names = [describe(segment.unit) for segment in affected[: tuning.MAX_SEGMENTS_IN_WARNING]]
        while len(names) > 1 and len("; ".join(names)) > tuning.MAX_SEGMENT_NAMES_LENGTH:
            names.pop()
        if len(affected) > len(names):
            names.append("and more")
        warn(f"in {len(affected):,} segment(s), {note} ({'; '.join(names)})")
