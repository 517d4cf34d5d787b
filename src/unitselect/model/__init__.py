"""Discrete causal models."""

from unitselect._utils.couplings import COUPLINGS, check_coupling
from unitselect.model.builder import ModelBuilder
from unitselect.model.influence_diagram import InfluenceDiagram
from unitselect.model.markov import MarkovNetwork
from unitselect.model.model import Model
from unitselect.model.variable import Tensor, Variable

Table = Tensor
"""The name that release 0.1.0 gave it."""

__all__ = [
    "COUPLINGS",
    "InfluenceDiagram",
    "MarkovNetwork",
    "Model",
    "ModelBuilder",
    "Table",
    "Tensor",
    "Variable",
    "check_coupling",
]
