"""The causal graph on a page: of a model, an influence diagram or a randomised trial, or with hidden causes."""

from collections.abc import Mapping, Sequence

import numpy as np

from unitselect._results import tuning
from unitselect._results.display.page import GraphFigure
from unitselect._results.drawing.graph_svg import graph_svg
from unitselect.model import InfluenceDiagram, Model, Variable
from unitselect.model.causal_graph import CausalGraph
from unitselect.objective import Benefit, Event, Objective

_ARROWS = "Arrows run from cause to effect."


def model_graph(model: Model, objective: Objective, units: Sequence[str]) -> GraphFigure:
    """Draw the variables that the question names and, nearest first, as many of their ancestors as fit."""
    roles = _objective_roles(objective)
    roles |= {name: "unit" for name in units if name not in roles}
    conditions = [event.subject.variable for term in objective.terms for event in term.given]
    return _nearest_graph(model, roles, conditions, _ARROWS, tuning.MAX_GRAPH_VARIABLES)


def lever_graph(
    model: Model, objective: Objective, levers: Sequence[str], given: Sequence[Event]
) -> GraphFigure:
    """Draw the outcomes, the levers and the evidence, and as many of their ancestors as fit."""
    roles = _objective_roles(objective) | dict.fromkeys(levers, "lever")
    roles |= {event.subject.variable: "evidence" for event in given if event.subject.variable not in roles}
    return _nearest_graph(model, roles, (), _ARROWS, tuning.MAX_GRAPH_VARIABLES)


def diagram_graph(diagram: InfluenceDiagram) -> GraphFigure:
    """Draw an influence diagram or, if it is large, its decisions, its utilities and the nodes nearest to them."""
    caption = "Solid arrows run from cause to effect, and dashed ones show what a decision sees as drawn."
    limit = tuning.MAX_DIAGRAM_NODES
    names = [name for name in diagram.order if not diagram[name].auxiliary]
    if len(names) > limit:
        names = [*diagram.decisions, *diagram.utilities]
    return _nearest_graph(diagram, {}, names, caption, limit)._replace(title="The influence diagram")


def _nearest_graph(
    model: Model, roles: Mapping[str, str], others: Sequence[str], caption: str, limit: int
) -> GraphFigure:
    """Draw up to `limit` variables: those with roles, some `others`, and then their ancestors, nearest first."""
    # A breadth-first search towards the roots: the list grows while it is read.
    nearest_first = list(dict.fromkeys([*roles, *others]))
    reached = set(nearest_first)
    for name in nearest_first:
        nearest_first += [parent for parent in model[name].parents if parent not in reached]
        reached.update(model[name].parents)
    shown = [name for name in nearest_first if not model[name].auxiliary][:limit]

    total = sum(not variable.auxiliary for variable in model.variables)
    if len(shown) < total:
        caption += f" Shown are the {len(shown)} of the model's {total:,} variables nearest to the question."
    return GraphFigure(graph_svg(model, highlight=roles, only=shown), caption)


def trial_graph(benefit: Benefit, units: Sequence[str]) -> GraphFigure:
    """Draw what a randomised trial assumes: the units and the treatment are roots, and causes of the outcome."""
    treatment = benefit.treatment[0]
    outcome = benefit.outcome[0]
    causes = (*units[: tuning.MAX_GRAPH_VARIABLES], treatment)
    model = _structure_only({**dict.fromkeys(causes, ()), outcome: causes})
    roles = dict.fromkeys(causes, "unit") | {treatment: "treatment", outcome: "outcome"}
    caption = f"{_ARROWS} Chance decided the treatment, so the outcome's other causes need not be known."
    return GraphFigure(graph_svg(model, highlight=roles), caption)


def confounded_graph(graph: CausalGraph, objective: Objective, units: Sequence[str]) -> GraphFigure:
    """Draw a causal graph with a root of its own for each hidden cause."""
    hidden_effects = {}
    for number, effects in enumerate(graph.hidden, 1):
        name = f"hidden {number}" if len(graph.hidden) > 1 else "hidden"
        while name in graph.parents:
            name += "'"
        hidden_effects[name] = effects

    parents: dict[str, tuple[str, ...]] = dict.fromkeys(hidden_effects, ())
    for name, observed_causes in graph.parents.items():
        hidden_causes = (cause for cause, effects in hidden_effects.items() if name in effects)
        parents[name] = (*observed_causes, *hidden_causes)

    roles = (
        dict.fromkeys(hidden_effects, "hidden") | dict.fromkeys(units, "unit") | _objective_roles(objective)
    )
    caption = _ARROWS
    if hidden_effects:
        caption += " A hidden cause was not measured, and may be anything."
    return GraphFigure(graph_svg(_structure_only(parents), highlight=roles), caption)


def _objective_roles(objective: Objective) -> dict[str, str]:
    """Mark each variable that the objective intervenes on as a treatment, and its other subjects as outcomes."""
    subjects = [event.subject for term in objective.terms for event in term.events]
    roles = {subject.variable: "outcome" for subject in subjects}
    roles |= {name: "treatment" for subject in subjects for name, _ in subject.interventions}
    return roles


def _structure_only(parents: Mapping[str, tuple[str, ...]]) -> Model:
    """Make a model that is only good for drawing, in which every variable has one state."""
    return Model(Variable(name, ("any",), causes, np.ones(1)) for name, causes in parents.items())
