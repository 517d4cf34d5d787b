"""How a trial's evidence is stored in a saved policy."""

import re
from collections.abc import Sequence
from typing import get_args

from unitselect.results.evidence import (
    ArmSummary,
    Balance,
    Estimate,
    Evidence,
    Fingerprint,
    Rival,
    StudySummary,
)
from unitselect.results.findings import Finding, Kind, Reading
from unitselect.results.storage.schema import (
    FLAG,
    NUMBER,
    TEXT,
    WHOLE,
    ByName,
    Field,
    ListOf,
    OrNull,
    Pair,
    Plain,
    Record,
    one_of,
    require,
)

_ESTIMATE = Record(Estimate, gain=NUMBER, lower=NUMBER, upper=NUMBER)
_HEXADECIMAL = Plain(
    "hexadecimal bytes", lambda x: type(x) is str and bool(re.fullmatch("([0-9a-f]{2})*", x))
)
_READING = Record(
    Reading, option=TEXT, supposing=TEXT, everyone=OrNull(_ESTIMATE), policy=Field(OrNull(_ESTIMATE), None)
)
_FINDING = Record(
    Finding,
    kind=one_of(*get_args(Kind)),
    columns=ListOf(TEXT),
    fact=TEXT,
    advice=TEXT,
    readings=ListOf(_READING),
    decisive=FLAG,
)
_SUMMARY = Record(
    StudySummary,
    arms=ByName(Record(ArmSummary, rows=WHOLE, outcome=NUMBER, overlap=Field(ListOf(NUMBER), ()))),
    balance=ByName(Record(Balance, before=NUMBER, after=NUMBER)),
    share_trimmed=Field(NUMBER, 0.0),
    trimmed=Field(OrNull(TEXT), None),
)
EVIDENCE = Record(
    Evidence,
    estimate=_ESTIMATE,
    confidence=NUMBER,
    rows=WHOLE,
    held_out=WHOLE,
    everyone=ByName(_ESTIMATE),
    band=ListOf(Pair(NUMBER, NUMBER)),
    flexible=Field(OrNull(_ESTIMATE), None),
    validation=Field(ListOf(NUMBER), ()),
    best_case=Field(OrNull(NUMBER), None),
    pooled=Field(FLAG, False),
    seed=Field(WHOLE, 0),
    judged=Field(OrNull(WHOLE), None),
    findings=Field(ListOf(_FINDING), ()),
    summary=Field(_SUMMARY, StudySummary()),
    over_everyone=Field(OrNull(_ESTIMATE), None),
    over_incumbent=Field(OrNull(_ESTIMATE), None),
    spend=Field(OrNull(NUMBER), None),
    spend_curve=Field(ListOf(Pair(NUMBER, _ESTIMATE)), ()),
    importance=Field(ByName(_ESTIMATE), {}),
    stability=Field(OrNull(NUMBER), None),
    fingerprint=Field(OrNull(Record(Fingerprint, columns=ListOf(TEXT), signs=_HEXADECIMAL)), None),
    adjusted_for=Field(OrNull(ListOf(TEXT)), None),
    rival=Field(OrNull(Record(Rival, action=TEXT, share=NUMBER, gain=NUMBER, lead=_ESTIMATE)), None),
    baseline_narrowing=Field(OrNull(NUMBER), None),
    rows_needed=Field(OrNull(WHOLE), None),
)


def check_evidence(evidence: Evidence, actions: Sequence[str], curve_points: int) -> None:
    require(len(evidence.band) == curve_points, "its curve and its band differ in length")
    require(tuple(evidence.everyone) == tuple(actions[1:]), "its evidence does not fit its actions")
