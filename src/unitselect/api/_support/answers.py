"""What the public functions add to a solver's answer: the cautions that bear on it, and any credible intervals."""

from dataclasses import replace

from unitselect._results.selection import Selection, variable_names
from unitselect._solve.units.problems import UnitProblem
from unitselect._utils.limits import Limits
from unitselect.model.posterior import posterior_of
from unitselect.objective.scope import QuestionScope


def completed_selection(
    selection: Selection, problem: UnitProblem, confidence: float, limits: Limits
) -> Selection:
    """Complete the answer of `select` or `rmap`."""
    scope = QuestionScope(problem.model, [problem.objective], variable_names(selection.units))
    selection = replace(
        selection, assumptions=(*selection.assumptions, *scope.warn_of_timing(), *scope.cautions())
    )
    if posterior_of(problem.model) is None:
        return selection
    # This loads the solvers of short rules.
    from unitselect._solve.credible.answers import with_unit_intervals

    return with_unit_intervals(selection, problem, confidence, limits)
