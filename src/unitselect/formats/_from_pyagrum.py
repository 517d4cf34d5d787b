"""The public function `from_pyagrum`. A network is read through its methods, so pyAgrum is never imported."""

from typing import Any

import numpy as np

from unitselect._utils.errors import ModelError
from unitselect.model import Model, Variable
from unitselect.model.influence_diagram import make_model
from unitselect.model.validation import DECISION, UTILITY


def from_pyagrum(network: Any) -> Model:
    """Convert a Bayesian network or an influence diagram of pyAgrum to a model.

    The labels of each variable become its states. Every function that takes a model also takes such a network, so
    this is needed only to keep the model, or to convert it just once.

    Parameters
    ----------
    network : pyagrum.BayesNet or pyagrum.InfluenceDiagram
        The network.

    Returns
    -------
    Model
        The model, which states no coupling. It is an `InfluenceDiagram` if there are decisions or utilities.

    Raises
    ------
    ModelError
        If `network` is neither of these, or has a table that is not a distribution.

    See Also
    --------
    to_pyagrum : Convert the other way.
    from_pgmpy : Convert a network of pgmpy.

    Examples
    --------
    >>> import pyagrum
    >>> import unitselect as us
    >>> model = us.from_pyagrum(pyagrum.fastBN("Rain{no|yes}->Wet{dry|damp}"))
    >>> model["Wet"].states, model["Wet"].parents
    (('dry', 'damp'), ('Rain',))
    """
    if isinstance(network, type):
        raise ModelError(f"expected a BayesNet of pyAgrum, but got the class {network.__name__}")
    if not hasattr(network, "cpt"):
        raise ModelError(f"expected a BayesNet of pyAgrum, but got a {type(network).__name__}")
    kinds = _node_kinds(network)
    variables = {node: _convert_node(network, node, kinds.get(node)) for node in sorted(network.nodes())}
    title = network.propertyWithDefault("name", "") if hasattr(network, "propertyWithDefault") else ""
    kinds_by_name = {variables[node].name: kind for node, kind in kinds.items()}
    return make_model(variables.values(), kinds_by_name, name=title)


def _node_kinds(network: Any) -> dict[int, str]:
    """Find the decisions and the utilities among a network's nodes, if it is an influence diagram."""
    if not hasattr(network, "isChanceNode"):
        return {}
    return {
        node: DECISION if network.isDecisionNode(node) else UTILITY
        for node in sorted(network.nodes())
        if not network.isChanceNode(node)
    }


def _convert_node(network: Any, node: int, kind: str | None) -> Variable:
    states = tuple(network.variable(node).labels())
    if kind == DECISION:
        parents = [network.variable(parent).name() for parent in sorted(network.parents(node))]
        return Variable(network.variable(node).name(), states, tuple(parents), np.empty(0))
    # A tensor names the child first, and its array has the axes the other way round.
    tensor = network.utility(node) if kind == UTILITY else network.cpt(node)
    name, *parents = tensor.names
    if kind == UTILITY:
        return Variable(name, (), tuple(reversed(parents)), tensor.toarray().reshape(-1))
    return Variable(name, states, tuple(reversed(parents)), tensor.toarray())
