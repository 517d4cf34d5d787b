"""The public function `to_pyagrum`, which imports pyAgrum only when it is called."""

from typing import Any

from unitselect._utils.arguments import checked
from unitselect.formats._as_model import ModelSource, as_model_or_diagram
from unitselect.formats.exporting import import_peer_library, warn_of_losses
from unitselect.model.influence_diagram import node_kinds
from unitselect.model.validation import DECISION, UTILITY


@checked()
def to_pyagrum(model: ModelSource) -> Any:
    """Convert a model to a Bayesian network of pyAgrum, or an influence diagram to one of pyAgrum's.

    The network has the model's variables, states and tables. An equation or a noisy gate arrives as the tables that
    were made of it, with any auxiliary variables as ordinary nodes. pyAgrum has no place for couplings, bins, orders of
    states or assumptions, and a warning lists those that are left behind.

    Parameters
    ----------
    model : Model, path or network
        A causal model, the path of a model file, or a Bayesian network of pgmpy or pyAgrum.

    Returns
    -------
    pyagrum.BayesNet or pyagrum.InfluenceDiagram
        The network, with a ``LabelizedVariable`` for every variable.

    Raises
    ------
    OptionError
        If pyAgrum is not installed.
    FormatError
        If a file cannot be read as a model.
    ModelError
        If `model` cannot stand for a model.

    See Also
    --------
    from_pyagrum : Convert the other way.
    to_pgmpy : Convert to a network of pgmpy.

    Examples
    --------
    >>> import unitselect as us
    >>> network = us.to_pyagrum("examples/firing_squad.toml")
    >>> sorted(network.names())
    ['A', 'B', 'Captain', 'Dead', 'Nerves', 'Order']
    """
    model = as_model_or_diagram(model)
    pyagrum = import_peer_library("pyagrum")
    warn_of_losses(model, "pyAgrum")
    kinds = node_kinds(model)
    network = pyagrum.InfluenceDiagram() if kinds else pyagrum.BayesNet(model.name)
    for variable in model.variables:
        # In pyAgrum a utility has one state.
        node = pyagrum.LabelizedVariable(variable.name, variable.name, list(variable.states or ["0"]))
        if kinds.get(variable.name) == DECISION:
            network.addDecisionNode(node)
        elif kinds.get(variable.name) == UTILITY:
            network.addUtilityNode(node)
        else:
            network.add(node)
    for name in model.order:
        # In pyAgrum the parent that is added first changes fastest, and in our tables the last does.
        for parent in reversed(model[name].parents):
            network.addArc(parent, name)
        if kinds.get(name) != DECISION:
            tensor = network.utility(name) if name in kinds else network.cpt(name)
            tensor.fillWith(model[name].table.ravel().tolist())
    return network
