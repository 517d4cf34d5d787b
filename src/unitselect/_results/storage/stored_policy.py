"""Reading and writing the file of a saved policy.

The file is one JSON object, with a line for each key. Each version of the format only adds to the last, so one schema
reads them all. pydantic derives that schema from the dataclasses, so their fields are the file's keys, and a new field
needs a default. Loading checks the format and the version, then the sizes of the numbers, then the schema, and last
that the parts agree. Nothing in the file is run as code.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, TypeVar

import numpy as np
from pydantic import ConfigDict, TypeAdapter, ValidationError

from unitselect._results.acting.ensemble import Ensemble
from unitselect._results.evidence import Evidence
from unitselect._results.rule_tree import Rule, Unrestricted
from unitselect._results.storage.consistency import check_number_sizes, check_policy
from unitselect._results.storage.stored_trees import (
    StoredEnsemble,
    StoredSplit,
    restore_ensemble,
    restore_tree,
    store_ensemble,
    store_tree,
)
from unitselect._tables.columns.traits import Trait
from unitselect._utils.decoding import decode
from unitselect._utils.errors import FormatError, UnitSelectError
from unitselect._utils.files import PathLike, full_path, write_text
from unitselect.objective import Benefit, Objective, benefit, parse_objective
from unitselect.objective.profit import Profit

_FORMAT = "unitselect policy"
_VERSION = 3
_Stored = TypeVar("_Stored")


@dataclass(frozen=True)
class _StoredBenefit:
    """The arguments that build a benefit function."""

    treatment: tuple[str, str | tuple[str, ...]]
    control: str
    outcome: tuple[str, str | tuple[str, ...]]
    payoffs: tuple[float, ...]


@dataclass(frozen=True)
class _StoredPolicy:
    """The attributes of a `Policy`, all but its model. An objective of another kind is stored as its text."""

    __pydantic_config__ = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)

    objective: str | _StoredBenefit | Profit | None
    rules: tuple[Rule, ...]
    gain: float
    share: float
    gain_everyone: float
    status: Literal["optimal", "unproven", "stopped"]
    bound: float
    budget: float | None
    curve: tuple[tuple[float, float], ...]
    units: tuple[str, ...]
    assumptions: tuple[str, ...]
    coupling: Literal["monotone", "independent"] | None
    tree: StoredSplit | Rule | None
    depth: int | None
    unrestricted: Unrestricted | None
    actions: tuple[str, ...]
    traits: tuple[Trait, ...]
    evidence: Evidence | None
    ensemble: StoredEnsemble | None
    credible: tuple[float, float] | None = None
    confidence: float | None = None
    fitted_people: int | None = None


@dataclass(frozen=True)
class _StoredEffects:
    """A model of the treatment effects. A `PolicyLearner` keeps one beside its policy."""

    __pydantic_config__ = _StoredPolicy.__pydantic_config__

    ensemble: StoredEnsemble


_POLICY_SCHEMA = TypeAdapter(_StoredPolicy)
_EFFECTS_SCHEMA = TypeAdapter(_StoredEffects)


def write_policy(policy: Any, path: PathLike) -> None:
    """Write a `Policy` to a file, atomically."""
    write_text(path, policy_to_json(policy))


def read_policy(path: PathLike) -> dict[str, Any]:
    """Read a file as the keywords of the policy's constructor, all but its model."""
    try:
        text = decode(full_path(path).read_bytes(), name=str(path))
    except OSError as error:
        raise FormatError(f"cannot read {path}: {error.strerror or error}") from error
    return policy_from_json(text, str(path))


def policy_to_json(policy: Any) -> str:
    """Give the text of a `Policy`'s file."""
    stored = _StoredPolicy(**{field.name: getattr(policy, field.name) for field in fields(_StoredPolicy)})
    stored = replace(
        stored,
        objective=_store_objective(policy.objective),
        tree=policy.tree and store_tree(policy.tree),
        ensemble=policy.ensemble and store_ensemble(policy.ensemble),
    )
    return _to_json(stored, _POLICY_SCHEMA)


def policy_from_json(text: str, name: str) -> dict[str, Any]:
    """Read that text as the keywords of the policy's constructor. Errors call it by its `name`."""
    document = _parse_document(text, name)
    with _reporting_damage(name):
        stored = _validate(document, _POLICY_SCHEMA)
        parts = vars(stored) | {
            "objective": _restore_objective(stored.objective),
            "tree": stored.tree and restore_tree(stored.tree),
            "ensemble": stored.ensemble and restore_ensemble(stored.ensemble),
        }
        check_policy(parts)
    return parts


def ensemble_to_json(ensemble: Ensemble) -> str:
    """Give the text of a policy's file that holds only an ensemble."""
    return _to_json(_StoredEffects(store_ensemble(ensemble)), _EFFECTS_SCHEMA)


def ensemble_from_json(text: str, name: str) -> Ensemble:
    """Undo `ensemble_to_json`. Errors call the text by its `name`."""
    document = _parse_document(text, name)
    with _reporting_damage(name):
        return restore_ensemble(_validate(document, _EFFECTS_SCHEMA).ensemble)


def json_of_version_2(attributes: dict[str, Any]) -> str:
    """Give the text of a file of version 2, from the attributes of a policy that release 0.3.0 pickled."""

    def to_json_value(value: Any) -> Any:
        return value.item() if isinstance(value, np.generic) else vars(value)

    keys = {field.name for field in fields(_StoredPolicy)}
    parts = {key: value for key, value in attributes.items() if key in keys}
    return json.dumps({"format": _FORMAT, "version": 2, **parts}, default=to_json_value)


def _to_json(stored: _Stored, schema: TypeAdapter[_Stored]) -> str:
    # Some figures are NumPy's, which pydantic would warn of.
    parts = schema.dump_python(stored, warnings=False)
    document = {"format": _FORMAT, "version": _VERSION, **parts}
    encoder = json.JSONEncoder(allow_nan=False, separators=(",", ":"), default=lambda number: number.item())
    lines = [f"{json.dumps(name)}: {encoder.encode(value)}" for name, value in document.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _parse_document(text: str, name: str) -> dict[str, Any]:
    """Parse the text, check its format and its version, and give the other keys."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise FormatError(f"{name} is not a saved policy, or is damaged: it is not JSON ({error})") from None
    if not isinstance(document, dict) or document.pop("format", None) != _FORMAT:
        raise FormatError(
            f"{name} is not a saved policy. Save one with `target` or `policy`, as a .json file"
        )
    version = document.pop("version", None)
    if version not in range(1, _VERSION + 1):
        raise FormatError(
            f"{name} is a policy of version {version!r:.20}, and this release reads up to version "
            f"{_VERSION}. If a later release wrote it, upgrade unitselect"
        )
    return document


def _validate(document: dict[str, Any], schema: TypeAdapter[_Stored]) -> _Stored:
    check_number_sizes(document)
    # Only from JSON text does strict validation take a list for a tuple.
    return schema.validate_json(json.dumps(document))


@contextmanager
def _reporting_damage(name: str) -> Iterator[None]:
    """Turn whatever goes wrong within into a `FormatError` that says the file of this `name` is damaged."""
    try:
        yield
    except ValidationError as error:
        raise FormatError(f"{name} is damaged: {_describe_error(error)}") from None
    except UnitSelectError as error:
        raise FormatError(f"{name} is damaged: {error}") from None
    except RecursionError:
        raise FormatError(f"{name} is damaged: a tree is too deep") from None


def _store_objective(objective: Objective | Profit | None) -> str | _StoredBenefit | Profit | None:
    if isinstance(objective, Benefit):
        treatment = _store_event(*objective.treatment)
        outcome = _store_event(*objective.outcome)
        return _StoredBenefit(treatment, str(objective.control), outcome, objective.payoffs)
    return str(objective) if isinstance(objective, Objective) else objective


def _store_event(variable: object, states: object) -> tuple[str, str | tuple[str, ...]]:
    """Spell a variable and its state or states as text. A caller may have given them as numbers."""
    if isinstance(states, tuple | list):
        return str(variable), tuple(map(str, states))
    return str(variable), str(states)


def _restore_objective(stored: str | _StoredBenefit | Profit | None) -> Objective | Profit | None:
    if isinstance(stored, _StoredBenefit):
        return benefit(**vars(stored))
    return parse_objective(stored) if isinstance(stored, str) else stored


def _describe_error(error: ValidationError) -> str:
    """Say where the file departs from the schema.

    A value that may have several types has an error for each. The one that got deepest tells most.
    """
    deepest = max(error.errors(), key=lambda details: len(details["loc"]))
    place = ".".join(f"{step!s:.40}" for step in deepest["loc"]) or "its content"
    message = deepest["msg"]
    return f"{place}: {message[0].lower()}{message[1:]}"
