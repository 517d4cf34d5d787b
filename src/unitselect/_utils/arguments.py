"""The one place where the arguments of public functions are checked, and their outputs guarded.

A parameter's name means the same in every function, so one table says what each name admits. Models, objectives,
tables and lists of variables are checked where they are read, since that needs the thing itself.
"""

import inspect
import math
import os
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from decimal import Decimal
from functools import wraps
from numbers import Integral, Real
from typing import Any, ParamSpec, TypeVar

import numpy as np

from unitselect._utils import tuning
from unitselect._utils.couplings import check_coupling
from unitselect._utils.errors import OptionError
from unitselect._utils.files import PathLike, check_outputs
from unitselect._utils.limits import parse_size
from unitselect._utils.mentions import option
from unitselect._utils.notices import group_column_warnings

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")
_Check = Callable[[str, Any], Any]

_INPUT_PARAMETERS = (
    "self",
    "model",
    "data",
    "rows",
    "features",
    "observational",
    "graph",
    "path",
    "policy",
    "against",
    "result",
    "parameters",
    "prior",
)
"""The parameters that may be a file, or something that was read from one."""

_ORIGINS = "_read_from"
"""The attribute that maps each file that a result was made from to whether the result was opened from it."""

_WORDS_FOR_NO = ("false", "no", "off", "0", "none")


def checked(
    *,
    writes: Mapping[str, Callable[[PathLike], object] | None] | None = None,
    may_replace: str = "",
    remembers: bool = True,
    counts: Collection[str] = (),
) -> Callable[[Callable[_Parameters, _Result]], Callable[_Parameters, _Result]]:
    """Make a decorator that checks a public function's arguments before it runs.

    No output may be an input, nor a file that an input was read from.

    Parameters
    ----------
    writes
        Each parameter that names an output, with a check of the path's suffix if it has one.
    may_replace
        An input that an output may replace. The function must then see to it that nothing is lost.
    remembers
        Whether the result records the files that it was made from, so that it is never saved over one.
    counts
        The parameters that are counts here, though their names mean something else in other functions.
    """
    suffix_checks = writes or {}
    own_checks: dict[str, _Check] = dict.fromkeys(suffix_checks, _path) | dict.fromkeys(counts, _count)

    def decorate(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
        signature = inspect.signature(function)
        optional = {name for name, parameter in signature.parameters.items() if parameter.default is None}

        @wraps(function)
        def call(*args: _Parameters.args, **keywords: _Parameters.kwargs) -> _Result:
            bound = signature.bind(*args, **keywords)
            arguments = bound.arguments
            for name, value in arguments.items():
                check = own_checks.get(name) or _CHECKS.get(name)
                if name in optional and _means_none(value, check):
                    arguments[name] = None
                elif check:
                    arguments[name] = check(name, value)
            inputs = {
                name: arguments[name]
                for name in _INPUT_PARAMETERS
                if name in arguments and name not in own_checks
            }
            _check_outputs(arguments, suffix_checks, inputs, may_replace)
            with group_column_warnings():
                result = function(*bound.args, **bound.kwargs)
            if remembers and _is_ours(result):
                _record_origins(result, inputs)
            return result

        return call

    return decorate


def origins(thing: object) -> tuple[PathLike, ...]:
    """List the files that a thing is, or was made from."""
    if isinstance(thing, str | os.PathLike):
        if "\0" in str(thing):
            return ()
        return (os.path.abspath(os.path.expanduser(thing)),)
    return tuple(_recorded_origins(thing))


def _means_none(value: object, check: _Check | None) -> bool:
    """Tell whether an optional argument is switched off, as by `report=False` or `progress=False`."""
    return value is None or (value is False and check in (_path, _function, _mapping))


def _check_outputs(
    arguments: Mapping[str, Any],
    suffix_checks: Mapping[str, Callable[[PathLike], object] | None],
    inputs: Mapping[str, object],
    may_replace: str,
) -> None:
    outputs = {name: arguments[name] for name in suffix_checks if arguments.get(name) is not None}
    if not outputs:
        return
    for name, path in outputs.items():
        if check_suffix := suffix_checks[name]:
            check_suffix(path)
    protected: list[PathLike] = []
    for name, thing in inputs.items():
        protected += _irreplaceable_origins(thing) if name == may_replace else origins(thing)
    check_outputs(outputs.values(), protected)


def _record_origins(result: object, inputs: Mapping[str, object]) -> None:
    was_opened_from = {path: name == "path" for name, thing in inputs.items() for path in origins(thing)}
    vars(result)[_ORIGINS] = was_opened_from | _recorded_origins(result)


def _recorded_origins(thing: object) -> dict[PathLike, bool]:
    return vars(thing).get(_ORIGINS, {}) if _is_ours(thing) else {}


def _is_ours(thing: object) -> bool:
    return type(thing).__module__.startswith("unitselect.") and hasattr(thing, "__dict__")


def _irreplaceable_origins(thing: object) -> list[PathLike]:
    """List what even a thing that may be saved back must not replace: a folder, or a file it was only made from."""
    if isinstance(thing, str | os.PathLike):
        return [path for path in origins(thing) if os.path.isdir(path)]
    return [path for path, was_opened in _recorded_origins(thing).items() if not was_opened]


# Each check below takes a parameter's name and its argument, and returns the argument in its plain form.


def _path(name: str, value: Any) -> PathLike:
    text = os.fsdecode(value) if isinstance(value, str | bytes | os.PathLike) else ""
    if text and "\0" not in text:
        is_text_path = isinstance(value, os.PathLike) and isinstance(os.fspath(value), str)
        return value if is_text_path else text
    hint = ". Give its name in place of the open file" if hasattr(value, "read") else ""
    raise OptionError(f"{name} must be the path of a file, not {_quote(value)}{hint}")


def _path_or_object(name: str, value: Any) -> Any:
    """Check an input that may be a path or the thing itself."""
    return _path(name, value) if isinstance(value, str | bytes | os.PathLike) else value


def _integer(minimum: int, title: str = "") -> _Check:
    def check(name: str, value: Any) -> int:
        if isinstance(value, Integral) and int(value) >= minimum:
            return int(value)
        raise OptionError(
            f"{title or name} must be a whole number of at least {minimum}, not {_quote(value)}"
        )

    return check


def _count(name: str, value: Any) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1:
        return int(value)
    raise OptionError(f"{option(name)} must be a whole number of at least 1, not {_quote(value)}")


def _number(admits: Callable[[float], bool], demand: str) -> _Check:
    def check(name: str, value: Any) -> float:
        if isinstance(value, Real | Decimal):
            with suppress(OverflowError, ValueError):
                # A 32-bit 0.3 is meant as 0.3.
                number = float(str(value) if isinstance(value, np.floating) else value)
                if admits(number):
                    return number
        raise OptionError(f"{demand}, not {_quote(value)}")

    return check


def _flag(name: str, value: Any) -> bool:
    with suppress(TypeError, ValueError):
        if not (isinstance(value, str) and value.lower() in _WORDS_FOR_NO):
            return bool(value)
    raise OptionError(f"{name} must be True or False, not {_quote(value)}")


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise OptionError(f"{name} must be text, not {_quote(value)}")
    return value


def _column(name: str, value: Any) -> str:
    """Check a column's name, which in a frame may be a number."""
    return str(value) if isinstance(value, Integral) and not isinstance(value, bool) else _text(name, value)


def _names(name: str, value: Any) -> Any:
    if not np.iterable(value) or isinstance(value, bytes):
        raise OptionError(f"{name} must be a list of names, not {_quote(value)}")
    return value if isinstance(value, str) else [str(item) for item in value]


def _mapping(name: str, value: Any) -> dict[str, Any]:
    """Check a mapping, a pandas Series or pairs."""
    with suppress(TypeError, ValueError):
        return {str(key): item for key, item in dict(value).items()}
    raise OptionError(f"{name} must map columns to what each is given, not {_quote(value)}")


def _function(name: str, value: Any) -> Any:
    if not callable(value):
        raise OptionError(
            f"{name} must be a function that takes a Progress, such as print, not {_quote(value)}"
        )
    return value


def _propensity(name: str, value: Any) -> Any:
    if isinstance(value, str):
        return value
    # A pandas Series has keys too, but it is a propensity for each row.
    if hasattr(value, "keys") and not hasattr(value, "index"):
        return {str(arm): _propensity(name, propensity) for arm, propensity in dict(value).items()}
    return _one_propensity(name, value)


def _label(name: str, value: Any) -> str:
    """Check a value that a cell could hold."""
    if not isinstance(value, str | Real | Decimal | np.bool_):
        raise OptionError(f"{name} must be drop or a value of the outcome, not {_quote(value)}")
    return str(value).strip()


def _coupling(name: str, value: Any) -> str:
    check_coupling(_text(name, value))
    return str(value)


def _quote(value: object) -> str:
    text = repr(value)
    return text if len(text) <= tuning.MAX_SHOWN_LENGTH and "\n" not in text else f"a {type(value).__name__}"


_one_propensity = _number(lambda x: 0 < x < 1, "a propensity is a column's name or a number between 0 and 1")
_min_share = _number(lambda x: 0 <= x <= 1, "the least share must be a probability between 0 and 1")
_CHECKS: dict[str, _Check] = {
    **dict.fromkeys(
        ("model", "data", "rows", "observational", "policy", "graph", "features", "prior"), _path_or_object
    ),
    **dict.fromkeys(("minimize", "split", "no_contrarians", "match_case", "normalize", "prune"), _flag),
    **dict.fromkeys(("log", "flexible", "typed", "exact_limits", "recall"), _flag),
    **dict.fromkeys(("engine", "encoding", "decimal", "row_order", "exploit", "library"), _text),
    **dict.fromkeys(("count", "successes", "column", "sheet", "cluster", "weights", "strata"), _column),
    **dict.fromkeys(
        ("only", "keep", "ignore", "adjust", "randomized", "as_text", "baseline", "compact"), _names
    ),
    **dict.fromkeys(("action_column", "value_column", "date_order", "dialect"), _text),
    **dict.fromkeys(("bins", "order", "states"), _mapping),
    "path": _path,
    "progress": _function,
    "coupling": _coupling,
    "top": _integer(1),
    "threads": _integer(1),
    "depth": _integer(0),
    "max_conditions": _integer(0, "the most conditions"),
    "max_actions": _integer(0, "the most actions"),
    "memory_limit": lambda _, value: value if parse_size(value) else None,
    "time_limit": _number(lambda x: x > 0, "the time limit must be a positive number of seconds"),
    "min_share": lambda name, value: 0.0 if value is None else _min_share(name, value),
    "budget": _number(lambda x: 0 <= x <= 1, "the budget is a share of the population, from 0 to 1"),
    "confidence": _number(lambda x: 0 < x < 1, "the confidence must be between 0 and 1, such as 0.95"),
    "smoothing": _number(lambda x: 0 <= x < math.inf, "the smoothing must be a number that is 0 or more"),
    "prior_weight": _number(lambda x: 0 < x < math.inf, "the prior's weight is a number of people above 0"),
    "min_leaf": _integer(1),
    "holdout": _number(lambda x: 0.05 <= x <= 0.95, "the holdout is a share of the rows, from 0.05 to 0.95"),
    "spend": _number(lambda x: 0 <= x < math.inf, "the spend must be a number that is 0 or more"),
    "trim": _number(lambda x: 0 <= x < 0.5, "the trim is a propensity from 0 to below 0.5, such as 0.05"),
    "propensity": _propensity,
    "blank_outcome": _label,
    "latest_year": _integer(1000, "the latest year"),
    "seed": _integer(0, "the seed"),
}
