"""Drawing the units of random people, by ancestral sampling.

Variables are visited parents first, and each person's state is read from one uniform draw through the cumulative
distribution of their row. The seed is fixed, so that an answer which rests on a sample is the same in every run.
"""

from collections.abc import Hashable, Iterable, Sequence
from graphlib import TopologicalSorter

import numpy as np
from numpy.typing import NDArray

from unitselect._worlds.network import FactorNetwork
from unitselect.model import Model, Tensor

_Distribution = tuple[Hashable, Sequence[Hashable], Tensor]
"""A variable, its parents, and a table with their axes first. Its rows need not be normalised."""


def sample_units(
    source: Model | FactorNetwork, units: Sequence[str] | Sequence[int], count: int
) -> NDArray[np.int32]:
    """Draw `count` people, and return a row with the states of the `units` for each.

    The `units` are names in a model, and nodes in a network. A network's observations are ignored, so a unit that is
    drawn from one may be impossible.
    """
    if isinstance(source, Model):
        distributions = _model_distributions(source, [str(name) for name in units])
    else:
        distributions = _network_distributions(source)

    generator = np.random.default_rng(0)
    states: dict[Hashable, NDArray[np.int32]] = {}
    for variable, parents, table in distributions:
        states[variable] = draw_states(
            table[tuple(states[parent] for parent in parents)], generator.random(count)
        )
    return np.stack([states[unit] for unit in units], axis=1)


def draw_states(rows: Tensor, uniform_draws: Tensor) -> NDArray[np.int32]:
    """Read a state from each uniform draw, through its own row or one for all. The rows need not be normalised."""
    cumulative = np.cumsum(rows, axis=-1)
    is_passed = cumulative[..., :-1] <= uniform_draws[:, None] * cumulative[..., -1:]
    return np.asarray(is_passed.sum(axis=-1, dtype=np.int32))


def _model_distributions(model: Model, units: Sequence[str]) -> Iterable[_Distribution]:
    """Yield the units and their ancestors, parents first."""
    needed = model.ancestors(units) | set(units)
    for name in model.order:
        if name in needed:
            yield name, model[name].parents, model[name].table


def _network_distributions(network: FactorNetwork) -> Iterable[_Distribution]:
    """Yield every node, parents first. One that has no table is uniform."""
    factor_of = {factor.scope[-1]: factor for factor in network.factors if factor.conditional}
    parents = {
        node: factor_of[node].scope[:-1] if node in factor_of else () for node in range(len(network.cards))
    }
    for node in TopologicalSorter(parents).static_order():
        table = factor_of[node].table if node in factor_of else np.ones(network.cards[node])
        yield node, parents[node], table
