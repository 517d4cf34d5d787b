"""An expert's model as a prior: so many imaginary people, spread as that model has them.

Each table gets their expected counts in its cells, which is the BDe prior of Heckerman, Geiger and Chickering (1995).
So the expert's graph need not be the one that is fitted.
"""

from collections.abc import Sequence

import numpy as np

from unitselect._solve.units.valuation import UnitValuer
from unitselect._studies.fitting.cases import Cases
from unitselect._utils.limits import Limits
from unitselect._worlds.merge import share_network
from unitselect.model import Model, Tensor
from unitselect.model.grids import joint_states


def imaginary_people(expert: Model, people: float, cases: Cases, members: Sequence[str]) -> Tensor:
    """Spread some people over the cells of a table, whose `members` the expert's model all has."""
    shape = cases.shape(members)
    cells = joint_states(shape)
    for column, name in enumerate(members):
        positions = np.array([expert[name].index(label) for label in cases.variables[name].labels])
        cells[:, column] = positions[cells[:, column]]
    valuer = UnitValuer([share_network(expert, members)], Limits.starting_now()).compile()
    return people * np.exp(valuer.log_masses(cells)).reshape(shape)
