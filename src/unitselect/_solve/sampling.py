"""Drawing random people, by ancestral sampling.

Variables are visited parents first, and each person's state is read from one uniform draw through the cumulative
distribution of their row. The seed of `sample_units` is fixed, so that an answer which rests on a sample is the same in
every run.
"""

from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from graphlib import TopologicalSorter

import numpy as np
from numpy.typing import NDArray

from unitselect._solve import tuning
from unitselect._worlds.network import FactorNetwork
from unitselect.model import Model, Tensor

_Distribution = tuple[Hashable, Sequence[Hashable], Tensor]
"""A variable, its parents, and a table with their axes first. Its rows need not be normalised."""

_States = dict[Hashable, NDArray[np.int32]]


def sample_units(
    source: Model | FactorNetwork, units: Sequence[str] | Sequence[int], count: int
) -> NDArray[np.int32]:
    """Draw `count` people, and return a row with the states of the `units` for each.

    The `units` are names in a model, and nodes in a network. A network's observations are ignored, so a unit that is
    drawn from one may be impossible.
    """
    if isinstance(source, Model):
        distributions = list(_model_distributions(source, [str(name) for name in units], {}))
    else:
        distributions = list(_network_distributions(source))

    generator = np.random.default_rng(0)
    states = _sample_ancestrally(distributions, (generator.random(count) for _ in distributions))
    return np.stack([states[unit] for unit in units], axis=1)


def sample_people(
    model: Model, count: int, settings: Mapping[str, Collection[object]], seed: int
) -> Iterator[_States]:
    """Draw `count` people, and yield the states of every variable a batch at a time.

    Each variable in `settings` is cut from its parents, and takes the states listed with equal probability.
    """
    distributions = list(_model_distributions(model, model.order, settings))
    # A batch holds a draw for each variable, and then a row of one table at a time.
    cells_per_person = len(model) + max(len(variable.states) for variable in model.variables)
    batch_size = max(tuning.SIMULATION_BATCH_CELLS // cells_per_person, 1)
    generator = np.random.default_rng(seed)
    for start in range(0, count, batch_size):
        # A person's draws are consecutive, so they depend on neither the size of a batch nor the count.
        draws = generator.random((min(batch_size, count - start), len(distributions)))
        yield _sample_ancestrally(distributions, draws.T)


def _sample_ancestrally(distributions: Sequence[_Distribution], uniform_draws: Iterable[Tensor]) -> _States:
    """Turn the draws for each distribution, of which there is one for each person, into the people's states."""
    states: _States = {}
    for (variable, parents, table), draws in zip(distributions, uniform_draws, strict=True):
        states[variable] = draw_states(table[tuple(states[parent] for parent in parents)], draws)
    return states


def draw_states(rows: Tensor, uniform_draws: Tensor) -> NDArray[np.int32]:
    """Read a state from each uniform draw, through its own row or one for all. The rows need not be normalised."""
    cumulative = np.cumsum(rows, axis=-1)
    is_passed = cumulative[..., :-1] <= uniform_draws[:, None] * cumulative[..., -1:]
    return np.asarray(is_passed.sum(axis=-1, dtype=np.int32))


def _model_distributions(
    model: Model, names: Sequence[str], settings: Mapping[str, Collection[object]]
) -> Iterable[_Distribution]:
    """Yield the variables and their ancestors, parents first. One in `settings` is uniform on its states there."""
    needed = model.ancestors(names)
    for name in model.order:
        if name in settings:
            yield (
                name,
                (),
                np.array([state in settings[name] for state in model[name].states], dtype=np.float64),
            )
        elif name in needed:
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
