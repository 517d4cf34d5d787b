"""The case of `bounds` for any objective under a causal graph: read the tables, solve, and check the design.

The graph is either the user's own, or one that stands for the columns to adjust for.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from unitselect._bounds.design_checks.checks import check_design
from unitselect._bounds.design_checks.claim import IgnorabilityClaim
from unitselect._bounds.graphs.reading import read_graph_study
from unitselect._bounds.graphs.segments import bound_graph_study
from unitselect._bounds.graphs.study import GraphStudy
from unitselect._bounds.inputs import TableInputs, refuse_options
from unitselect._results.bounds import Bounds
from unitselect._studies.design.outcomes import labels_meaning_missing
from unitselect._studies.design.roles import DROP, Design, Goal, treatment_and_outcome_names
from unitselect._tables.columns.traits import Trait
from unitselect._utils.errors import DataError, OptionError
from unitselect._utils.limits import Limits
from unitselect._utils.mentions import option
from unitselect.formats.causal_graph import read_confounded_graph
from unitselect.model.causal_graph import CausalGraph
from unitselect.objective import Benefit, Objective, as_objective
from unitselect.objective.arguments import ALL
from unitselect.objective.goals import ProfitObjective, as_contrast
from unitselect.objective.profit import Profit
from unitselect.objective.terms import Mean

_BLANK_CONTROL = "(blank)"


@dataclass(frozen=True)
class GraphAssumptions:
    """What is assumed of the causes.

    Attributes
    ----------
    graph
        The causal graph.
    randomized, monotone, order
        The options of `bounds` with these names.
    is_users_graph
        False if the graph only stands for the columns to adjust for.
    """

    graph: CausalGraph
    randomized: Sequence[str]
    monotone: str | Iterable[str | tuple[str, str]] | None = None
    order: Mapping[str, Iterable[object]] | None = None
    is_users_graph: bool = field(default=True, kw_only=True)

    @classmethod
    def for_adjustment(
        cls, strata: Sequence[str], goal: Goal, *, has_observational: bool
    ) -> "GraphAssumptions":
        """Assume no more than that the treatment is as good as random within the `strata`.

        The graph has every arrow. In observational data, the treatment and the outcome may also be confounded.
        """
        names = list(dict.fromkeys([*strata, *treatment_and_outcome_names(goal)]))
        parents = {name: tuple(names[:position]) for position, name in enumerate(names)}
        hidden = (treatment_and_outcome_names(goal),) if has_observational else ()
        # The treatment is last but for the outcome.
        return cls(CausalGraph(parents, hidden), randomized=names[-2:-1], is_users_graph=False)

    def with_covariates(self, covariates: Sequence[str]) -> "GraphAssumptions":
        """Add some covariates that came first, and may affect each other and every variable."""
        for name in covariates:
            if name in self.graph.parents:
                raise OptionError(f"{name} is in the graph, so its arrows say how to adjust for it")
        if any(name == ALL or "*" in name for name in covariates):
            raise OptionError(f"with {option('graph')}, {option('adjust')} needs the name of each column")
        distinct = tuple(dict.fromkeys(covariates))
        parents = {name: tuple(covariates[:position]) for position, name in enumerate(distinct)}
        for name, causes in self.graph.parents.items():
            parents[name] = (*distinct, *causes)
        return replace(self, graph=replace(self.graph, parents=parents))


def bounds_under_graph(
    inputs: TableInputs,
    objective: Objective,
    units: Sequence[str],
    assumptions: GraphAssumptions,
    *,
    confidence: float,
    exact_limits: bool,
    limits: Limits,
) -> Bounds:
    """Bound an objective in each segment, over all the models that fit the assumptions and the data."""
    refuse_options(
        f"does not go with a graph or {option('adjust')}. Give a row for each outcome, and {option('count')}",
        successes=inputs.design.successes,
    )
    study = _read_study(inputs, objective, units, assumptions)
    result = bound_graph_study(study, assumptions.graph, confidence, limits, exact_limits=exact_limits)
    if not assumptions.is_users_graph:
        # The first assumption is about the graph, which says nothing here.
        result = replace(result, assumptions=result.assumptions[1:])

    def adjust_for(bins: Mapping[str, int]) -> Bounds | None:
        """Bound again with more covariates, unless there are two tables or the covariates' blanks would drop rows."""
        if len(study.tables) > 1:
            return None
        adjusted = assumptions.with_covariates(list(bins))
        adjusted_inputs = replace(inputs, bins={**(inputs.bins or {}), **bins})
        adjusted_study = _read_study(adjusted_inputs, objective, units, adjusted)
        if adjusted_study.tables[0].people.sum() != study.tables[0].people.sum():
            return None
        return bound_graph_study(
            adjusted_study, adjusted.graph, confidence, limits, exact_limits=exact_limits
        )

    treatment = _variable_to_check(study)
    if treatment is None:
        return result
    claim = _ignorability_claim(study, treatment, inputs.design)
    claim = replace(claim, is_stated=bool(assumptions.randomized), adjust_for=adjust_for)
    if not claim.is_stated and not claim.binned_strata:
        return result
    return check_design(result, inputs, claim, limits)


def _read_study(
    inputs: TableInputs, objective: Objective, units: Sequence[str], assumptions: GraphAssumptions
) -> GraphStudy:
    monotone = _parse_monotone_arrows(assumptions.monotone)
    objective, blank_arms = _label_blank_control(objective)
    study = read_graph_study(
        inputs,
        assumptions.graph,
        objective,
        units,
        randomized=assumptions.randomized,
        monotone=monotone,
        order=assumptions.order,
        blank_arms=blank_arms,
        may_model_blanks=assumptions.is_users_graph,
    )
    if not assumptions.is_users_graph:
        table = study.tables[0]
        for number, variable in enumerate(study.variables):
            if number not in table.states:
                raise DataError(
                    f"{variable.name} is not a column of {table.name}, so it cannot be adjusted for"
                )
    return study


def _parse_monotone_arrows(monotone: str | Iterable[str | tuple[str, str]] | None) -> list[tuple[str, str]]:
    """Turn the option `monotone` into pairs of a cause and its effect."""
    if monotone is None:
        return []
    if isinstance(monotone, str) or not isinstance(monotone, Iterable):
        monotone = [monotone]
    arrows = []
    for item in monotone:
        graph = None
        if isinstance(item, tuple | list) and len(item) == 2:
            graph = read_confounded_graph([item])
        elif isinstance(item, str) and any(mark in item for mark in "<>→←"):
            graph = read_confounded_graph(item)
        if graph is None or graph.hidden:
            raise OptionError(f'a monotone arrow is written as "A -> B", not {item!r}')
        arrows += [(cause, effect) for effect, causes in graph.parents.items() for cause in causes]
    return arrows


def _label_blank_control(objective: Objective) -> tuple[Objective, dict[str, str]]:
    """Give a label to a blank that is the control, since under a graph a blank is no state.

    Return the objective in terms of that label, and the label by the name of its treatment.
    """
    goal = objective.profit if isinstance(objective, ProfitObjective) else objective
    if not isinstance(goal, Benefit | Profit) or goal.control != "":
        return objective, {}
    treatment, _ = treatment_and_outcome_names(goal)
    return as_objective(replace(goal, control=_BLANK_CONTROL)), {treatment: _BLANK_CONTROL}


def _variable_to_check(study: GraphStudy) -> int | None:
    """Choose the variable whose assignment is checked against the other columns.

    That is the first randomised one. Failing that, it is the only variable that the objective intervenes on, if that
    has no hidden cause and the first table has it and all its parents.
    """
    table = study.tables[0]
    if table.randomized:
        return min(table.randomized)
    intervened = {study.number_of[name] for name in study.objective.forced}
    if len(intervened) != 1:
        return None
    (variable,) = intervened
    is_confounded = any(variable in effects for effects in study.hidden)
    is_recorded = {variable, *study.parents[variable]} <= table.states.keys()
    return variable if is_recorded and not is_confounded else None


def _ignorability_claim(study: GraphStudy, variable: int, design: Design) -> IgnorabilityClaim:
    """State that a variable is as good as random in the first table, given its parents and the units."""
    objective = study.objective
    traits = {
        study.variables[column].name: Trait.of(study.variables[column]) for column in study.tables[0].states
    }
    conditioned = study.names(dict.fromkeys((*study.parents[variable], *study.units)))
    queried = {event.subject.variable: event for term in objective.terms for event in term.events}

    goal = objective if isinstance(objective, Benefit) else as_contrast(objective)
    is_direct = False
    if goal is not None:
        treatment, outcome = treatment_and_outcome_names(goal)
        is_direct = treatment == study.variables[variable].name and {outcome, *conditioned} <= traits.keys()
    if goal is None or not is_direct:
        goal = _stand_in_goal(study, variable, queried)
    treatment, outcome = treatment_and_outcome_names(goal)
    if not isinstance(queried.get(outcome), Mean) and labels_meaning_missing(traits[outcome].states):
        # Words such as "pending" were kept as states, but `target` would take them for blanks.
        is_direct = False
        design = replace(design, blank_outcome=DROP)
    if partly_observed := study.names(study.tables[0].partly_observed):
        # Scores would come from the complete rows alone, and the bounds already allow for the others.
        is_direct = False
        if outcome in partly_observed:
            design = replace(design, blank_outcome=DROP)
    if outcome in queried and outcome not in (treatment, *conditioned) and not traits[outcome].cuts:
        # Its cells are read afresh, with all their spellings.
        del traits[outcome]
    if goal.control == _BLANK_CONTROL:
        goal = replace(goal, control="")
    return IgnorabilityClaim(
        goal,
        design,
        traits,
        strata=[name for name in conditioned if name in traits],
        is_direct=is_direct,
        is_instrument=not is_direct and set(objective.forced) != {treatment},
    )


def _stand_in_goal(study: GraphStudy, variable: int, queried: Mapping[str, object]) -> Profit:
    """Make up a goal with this variable as its treatment, since the checks need one.

    Its outcome is the last of the first table's other variables, with a preference for those that were `queried`.
    """
    columns = study.tables[0].states
    treatment = study.variables[variable]
    chosen = max(
        columns, key=lambda column: (column != variable, study.variables[column].name in queried, column)
    )
    outcome = study.variables[chosen]
    success = None if isinstance(queried.get(outcome.name), Mean) else outcome.states[columns[chosen].max()]
    control = treatment.states[0]
    arms = treatment.states[1:]
    return Profit(treatment.name, arms, control, outcome.name, success, 1.0, (0.0,) * len(arms))
