"""The schema of a saved policy, and its file. Each version only adds to the last, so one schema reads all."""

import json
import sys
from typing import Any

from unitselect.columns.scales import PLAIN, Scale
from unitselect.decoding import decode
from unitselect.errors import FormatError, UnitSelectError
from unitselect.files import PathLike, full_path, write_text
from unitselect.objective import Benefit, Objective, benefit, parse_objective
from unitselect.objective.profit import Profit
from unitselect.results.acting.ensemble import Ensemble, Predictor
from unitselect.results.rule_tree import Fork, Rule, Trait, Tree, Unrestricted
from unitselect.results.storage.consistency import check_policy
from unitselect.results.storage.schema import (
    FLAG,
    NUMBER,
    TEXT,
    WHOLE,
    ByName,
    DamageError,
    Field,
    ListOf,
    OrNull,
    OrText,
    Pair,
    Plain,
    Record,
    one_of,
)
from unitselect.results.storage.stored_evidence import EVIDENCE

_FORMAT, _VERSION = "unitselect policy", 3


class _Tree:
    def read(self, stored: Any, place: str) -> Any:
        return (_FORK if isinstance(stored, dict) and "column" in stored else _RULE).read(stored, place)

    def write(self, tree: Tree) -> Any:
        return (_FORK if isinstance(tree, Fork) else _RULE).write(tree)


class _Goal:
    def read(self, stored: Any, place: str) -> Any:
        if isinstance(stored, str):
            return parse_objective(stored)
        return (_BENEFIT if isinstance(stored, dict) and "payoffs" in stored else _PROFIT).read(stored, place)

    def write(self, goal: Objective | Profit) -> Any:
        if isinstance(goal, Benefit):
            return _BENEFIT.write(goal)
        return _PROFIT.write(goal) if isinstance(goal, Profit) else str(goal)


class _Worth:
    """One amount or, since version 3, a pair of a name and an amount for each action."""

    _ONE = OrText(NUMBER)
    _BY_ARM = ListOf(Pair(TEXT, _ONE))

    def read(self, stored: Any, place: str) -> Any:
        return (self._BY_ARM if isinstance(stored, list) else self._ONE).read(stored, place)

    def write(self, worth: Any) -> Any:
        return (self._BY_ARM if isinstance(worth, tuple) else self._ONE).write(worth)


_TEXTS, _NUMBERS = ListOf(TEXT), ListOf(NUMBER)
_BENEFIT = Record(
    benefit,
    treatment=Pair(TEXT, OrText(_TEXTS)),
    control=TEXT,
    outcome=Pair(TEXT, OrText(_TEXTS)),
    payoffs=_NUMBERS,
)
_PROFIT = Record(
    Profit,
    treatment=TEXT,
    arms=_TEXTS,
    control=OrNull(TEXT),
    outcome=TEXT,
    success=OrNull(OrText(_TEXTS)),
    worth=_Worth(),
    costs=ListOf(OrText(NUMBER)),
)
# Nothing is multiplied by a column's amounts, so they may be as large as a float.
_AMOUNT = Plain("a finite number", lambda x: type(x) in (int, float) and abs(x) <= sys.float_info.max, float)
_SCALE = Record(
    Scale,
    measure=one_of("number", "money", "percent", "date", "time", "duration"),
    currency=Field(TEXT, ""),
    decimal=Field(one_of(".", ","), "."),
    date_order=Field(one_of("day-first", "month-first", "year-first"), ""),
    latest_year=Field(WHOLE, None),
    dressed=Field(FLAG, False),
    abbreviated=Field(FLAG, False),
)
_TRAIT = Record(
    Trait,
    name=TEXT,
    states=_TEXTS,
    cuts=Field(OrNull(ListOf(_AMOUNT)), None),
    scale=Field(_SCALE, PLAIN),
    span=Field(Pair(_AMOUNT, _AMOUNT), None),
    rare=Field(_TEXTS, ()),
    heading=Field(TEXT, None),
    strict=Field(FLAG, False),
)
_RULE = Record(
    Rule,
    when=ByName(OrText(_TEXTS)),
    value=NUMBER,
    share=NUMBER,
    fraction=Field(NUMBER, 1.0),
    action=Field(TEXT, ""),
    lower=Field(OrNull(NUMBER), None),
    upper=Field(OrNull(NUMBER), None),
    counts=Field(ListOf(WHOLE), ()),
)
_FORK = Record(Fork, column=TEXT, states=_TEXTS, yes=_Tree(), no=_Tree(), blank=Field(FLAG, False))
_PREDICTOR = Record(
    Predictor,
    base=NUMBER,
    logistic=FLAG,
    tables=Field(ListOf(Pair(WHOLE, _NUMBERS)), ()),
    # What a boosted tree may hold depends on the traits, so it is checked with them.
    trees=Field(ListOf(Plain("a boosted tree", lambda _: True)), ()),
    shares=Field(_NUMBERS, ()),
)
_ENSEMBLE = Record(
    Ensemble,
    traits=ListOf(_TRAIT),
    usual_codes=ListOf(WHOLE),
    predictors=ListOf(_PREDICTOR),
    usual_amounts=ByName(NUMBER),
    threshold=Field(NUMBER, 0.0),
    price=Field(NUMBER, 0.0),
    only_arm=Field(WHOLE, 0),
)
_POLICY = Record(
    dict,
    objective=OrNull(_Goal()),
    rules=ListOf(_RULE),
    gain=NUMBER,
    share=NUMBER,
    gain_everyone=NUMBER,
    status=one_of("optimal", "unproven", "stopped"),
    bound=NUMBER,
    budget=OrNull(NUMBER),
    curve=ListOf(Pair(NUMBER, NUMBER)),
    units=_TEXTS,
    assumptions=_TEXTS,
    coupling=OrNull(one_of("monotone", "independent")),
    tree=OrNull(_Tree()),
    depth=OrNull(WHOLE),
    unrestricted=OrNull(Record(Unrestricted, gain=NUMBER, error=Field(OrNull(NUMBER), None))),
    actions=_TEXTS,
    traits=ListOf(_TRAIT),
    evidence=OrNull(EVIDENCE),
    ensemble=OrNull(_ENSEMBLE),
)


def write_policy(policy: object, path: PathLike) -> None:
    document = {"format": _FORMAT, "version": _VERSION, **_POLICY.write(policy)}
    lines = [
        f"{json.dumps(name)}: {json.dumps(value, allow_nan=False, separators=(',', ':'))}"
        for name, value in document.items()
    ]
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read_policy(path: PathLike) -> dict[str, Any]:
    """The keywords of the policy's constructor, all but its model."""
    try:
        document = json.loads(decode(full_path(path).read_bytes(), name=str(path)))
    except OSError as error:
        raise FormatError(f"cannot read {path}: {error.strerror or error}") from error
    except (ValueError, RecursionError) as error:
        raise FormatError(f"{path} is not a saved policy, or is damaged: it is not JSON ({error})") from None
    if not isinstance(document, dict) or document.pop("format", None) != _FORMAT:
        raise FormatError(
            f"{path} is not a saved policy. Save one with `target` or `policy`, as a .json file"
        )
    if (version := document.pop("version", None)) not in range(1, _VERSION + 1):
        raise FormatError(
            f"{path} is a policy of version {version!r:.20}, and this release reads up to version "
            f"{_VERSION}. If a later release wrote it, upgrade unitselect"
        )
    try:
        parts: dict[str, Any] = _POLICY.read(document, "")
        check_policy(parts)
    except (DamageError, UnitSelectError) as error:
        raise FormatError(f"{path} is damaged: {error}") from None
    except RecursionError:
        raise FormatError(f"{path} is damaged: a tree is too deep") from None
    return parts
