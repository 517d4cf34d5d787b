"""The engines, by name. ``tests/solve/test_registry.py`` puts the same cases to each one that is listed here."""

from collections.abc import Callable
from importlib import import_module
from operator import attrgetter
from typing import Any, NamedTuple

from unitselect._solve.units import marginal_map
from unitselect._solve.units.problems import MapProblem, Ranking, UnitProblem
from unitselect._solve.units.ranking import ranking_function
from unitselect._utils.errors import OptionError
from unitselect._utils.limits import Limits
from unitselect._utils.names import suggestion


class Engine(NamedTuple):
    """A way to solve both kinds of problem.

    Attributes
    ----------
    rank : callable
        Ranks the units of a problem, given the limits and a Dask scheduler or None.
    most_probable : callable
        Solves a marginal MAP problem, given the same.
    supports_scheduler : bool
        Whether it can share its work among the workers of a cluster. If not, its scheduler is always None.
    reduction_sizes : callable or None
        For an engine that solves the paper's objective model, a function that returns that model's sizes.
    """

    rank: Callable[[UnitProblem, Limits, object], Ranking]
    most_probable: Callable[[MapProblem, Limits, object], Ranking]
    supports_scheduler: bool = False
    reduction_sizes: Callable[[UnitProblem], dict[str, object]] | None = None


def _on_first_use(module: str, name: str) -> Callable[..., Any]:
    """Return a function that imports one of this package and calls it. The paper's engines are slow to load."""

    def call(*arguments: object) -> Any:
        return attrgetter(name)(import_module(f".{module}", __package__))(*arguments)

    return call


def _paper_engine(module: str) -> Engine:
    return Engine(
        _on_first_use(module, "ENGINE.rank"),
        _on_first_use(module, "ENGINE.most_probable"),
        reduction_sizes=_on_first_use("paper_engines", "reduction_sizes"),
    )


ENGINES = {
    "auto": Engine(ranking_function("auto"), marginal_map.most_probable, supports_scheduler=True),
    "circuit": Engine(ranking_function("circuit"), _paper_engine("ac_rmap").most_probable),
    "search": Engine(ranking_function("search"), marginal_map.most_probable, supports_scheduler=True),
    "ac-rmap": _paper_engine("ac_rmap"),
    "ve-rmap": _paper_engine("ve_rmap"),
}


def find_engine(name: str, scheduler: object = None) -> Engine:
    """Look up an engine, and raise `OptionError` if it is unknown or cannot use the scheduler."""
    if name not in ENGINES:
        raise OptionError(
            f"unknown engine {name!r}.{suggestion(name, ENGINES)} The engines are: {', '.join(ENGINES)}"
        )
    if scheduler is not None and not ENGINES[name].supports_scheduler:
        alternatives = " or ".join(other for other, engine in ENGINES.items() if engine.supports_scheduler)
        raise OptionError(f"the {name} engine runs in one process: with a scheduler, use {alternatives}")
    return ENGINES[name]
