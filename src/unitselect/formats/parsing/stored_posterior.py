"""The posterior of a fitted model as plain data, which a TOML model and our notes in other formats both hold.

An array is its shape and one text of numbers, since a list of so many would be slow to parse. The posterior holds the
fingerprint of the tables that it belongs to, and is dropped if someone has edited those.
"""

import hashlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from unitselect.formats.parsing.model_text import Location, ModelText
from unitselect.model import Model, Tensor
from unitselect.model.posterior import (
    Posterior,
    RegressionPosterior,
    TableCounts,
    attach_posterior,
    posterior_of,
)
from unitselect.model.regression import Regression


def store_posterior(model: Model) -> dict[str, Any] | None:
    """Give the posterior as a file holds it, or None if the model was not fitted."""
    posterior = posterior_of(model)
    if posterior is None:
        return None
    tables = {}
    for name, table in posterior.tables.items():
        tables[name] = {key: _store_array(array) for key, array in vars(table).items() if array is not None}
    regressions = {
        name: {
            "terms": regression.mean.terms,
            "scores": _store_array(regression.mean.scores),
            "coefficients": _store_array(regression.mean.coefficients),
            "covariance_root": _store_array(regression.covariance_root),
        }
        for name, regression in posterior.regressions.items()
    }
    return {
        "fingerprint": _fingerprint(model),
        "people": posterior.people,
        "smoothing": posterior.smoothing,
        # The integers of TOML have only 64 bits.
        "seed": str(posterior.seed),
        "dependences": posterior.dependences,
        "poor_tables": posterior.poor_tables,
        "tables": tables,
        "regressions": regressions,
        "mean_errors": {name: _store_array(errors) for name, errors in posterior.mean_errors.items()},
    }


def restore_posterior(model: Model, stored: Mapping[str, Any], source: ModelText, location: Location) -> None:
    """Give a model the posterior that its file holds, unless its tables are no longer those that were fitted."""
    try:
        if stored["fingerprint"] != _fingerprint(model):
            source.warn(
                "the model was changed after it was fitted, so answers on it have no credible intervals and none of "
                "the checks of a fitted model. Fit it again, or delete its posterior"
            )
            return
        posterior = Posterior(
            people=int(stored["people"]),
            smoothing=float(stored["smoothing"]),
            seed=int(stored["seed"]),
            tables={name: _restore_counts(model, name, table) for name, table in stored["tables"].items()},
            regressions={
                name: _restore_regression(model, name, regression)
                for name, regression in stored["regressions"].items()
            },
            mean_errors={name: _restore_array(errors) for name, errors in stored["mean_errors"].items()},
            dependences=tuple((str(first), str(second)) for first, second in stored["dependences"]),
            poor_tables=tuple((str(name), str(reason)) for name, reason in stored["poor_tables"]),
        )
        _check_posterior(model, posterior)
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError):
        raise source.error("the posterior is damaged: fit the model again, or delete it", location) from None
    attach_posterior(model, posterior)


def _fingerprint(model: Model) -> str:
    """Compute a digest of a model's graph and tables, which is the same whatever format it was saved in."""
    digest = hashlib.sha256()
    for name in sorted(model):
        variable = model[name]
        digest.update(ascii((name, variable.states, variable.parents, variable.means)).encode())
        digest.update(variable.table.astype("<f8").tobytes())
    return digest.hexdigest()[:16]


def _store_array(array: np.ndarray[Any, Any]) -> dict[str, Any]:
    numbers = " ".join(repr(number).removesuffix(".0") for number in array.ravel().tolist())
    return {"shape": array.shape, "values": numbers}


def _restore_array(stored: Mapping[str, Any]) -> Tensor:
    array = np.array(stored["values"].split(), dtype=np.float64).reshape(stored["shape"])
    _require(np.isfinite(array).all())
    return array


def _restore_counts(model: Model, name: str, stored: Mapping[str, Any]) -> TableCounts:
    _require(name in model)
    table = model[name].table
    cells = _restore_array(stored["cells"])
    counts = _restore_array(stored["counts"])
    imaginary = _restore_array(stored["imaginary"]) if "imaginary" in stored else None
    _require(cells.ndim == 1 and ((cells >= 0) & (cells < table.size)).all())
    _require(counts.shape[1:] == cells.shape and len(counts) and ((counts >= 0) & (counts < 2**63)).all())
    _require(imaginary is None or (imaginary.shape == table.shape and (imaginary >= 0).all()))
    return TableCounts(cells.astype(np.int64), counts, imaginary)


def _restore_regression(model: Model, name: str, stored: Mapping[str, Any]) -> RegressionPosterior:
    _require(name in model)
    terms = tuple(map(tuple, stored["terms"]))
    _require({cause for term in terms for cause in term} == set(model.causes(name)))
    mean = Regression(terms, _restore_array(stored["scores"]), _restore_array(stored["coefficients"]))
    covariance_root = _restore_array(stored["covariance_root"])
    cardinality = len(model[name].states)
    size = cardinality + sum(math.prod(len(model[cause].states) for cause in term) for term in terms)
    _require(mean.scores.shape == (cardinality,) and mean.coefficients.shape == (size,))
    _require(covariance_root.shape == (size, size))
    return RegressionPosterior(mean, covariance_root)


def _check_posterior(model: Model, posterior: Posterior) -> None:
    fitted = {variable.name for variable in model.variables if not variable.auxiliary}
    _require(fitted == {*posterior.tables, *posterior.regressions})
    _require(0 <= posterior.smoothing < math.inf and posterior.seed >= 0)
    for name, errors in posterior.mean_errors.items():
        _require(name in fitted and model[name].means is not None)
        np.broadcast_to(errors, model[name].table.shape)


def _require(is_sound: object) -> None:
    if not is_sound:
        raise ValueError
