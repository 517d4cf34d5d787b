"""Whether a model can be trusted with one question.

The answer to a question depends only on the variables that it mentions and their ancestors. So a check that a fitted
model failed is a caution only if it bears on those, and a latent variable matters only if it confounds a treatment
there.
"""

from collections.abc import Collection, Iterable, Sequence
from functools import cached_property

from unitselect._utils.errors import ModelError
from unitselect._utils.mentions import option
from unitselect._utils.names import listing
from unitselect._utils.notices import warn
from unitselect.model import Model
from unitselect.model.assumptions import caution
from unitselect.model.model import observed_names
from unitselect.model.posterior import Posterior, posterior_of
from unitselect.objective import tuning
from unitselect.objective.terms import Objective


class QuestionScope:
    """The part of a model that a question uses.

    Parameters
    ----------
    model : Model
        The causal model.
    objectives : iterable of Objective
        The question's objectives, resolved against the model.
    read : iterable of str
        The variables that its units or its rules read.
    levers : iterable of str, default ()
        Any variables that it may set, beyond those that the objectives do.

    Attributes
    ----------
    treatments : set of str
        The variables that are set.
    """

    def __init__(
        self, model: Model, objectives: Iterable[Objective], read: Iterable[str], levers: Iterable[str] = ()
    ) -> None:
        subjects = [subject for objective in objectives for subject in objective.subjects]
        self._model = model
        self._read = [model[name].name for name in read]
        self.treatments = {*levers, *(name for subject in subjects for name in subject.forced)}
        self._mentioned = {*self._read, *self.treatments, *(subject.variable for subject in subjects)}

    @cached_property
    def used(self) -> set[str]:
        """The variables that are mentioned, and their ancestors."""
        return self._model.ancestors(self._mentioned)

    def check_identified(self) -> None:
        """Refuse a question on a fitted model if latent variables confound a treatment with anything that it affects.

        Otherwise the effect of each treatment is identified by the data (Tian and Pearl, 2002), and so does not rest
        on which of the many tables that fit them equally well the latent variables were given.
        """
        if posterior_of(self._model) is None:
            return
        for treatment in sorted(self.treatments):
            linked = self._linked_by_latent_causes(treatment)
            affected = (linked & self._model.descendants([treatment])) - {treatment}
            confounded = sorted(name for name in affected if not self._model[name].latent)
            if confounded and not self._model[treatment].latent:
                latent = sorted(name for name in linked if self._model[name].latent)
                raise ModelError(
                    f"the effect of {treatment} is not identified in this fitted model, since the latent "
                    f"{listing(latent)} confounds it with {listing(confounded)}. Models that fit the data equally well "
                    f"may give other answers. For the range of them all, use {option('graph', command='bounds')}"
                )

    def cautions(self) -> list[str]:
        """List a caution for each failed check of a fitted model that bears on the question."""
        posterior = posterior_of(self._model)
        if posterior is None:
            return []
        reasons = [reason for name, reason in posterior.poor_tables if name in self.used]
        if dependences := self._relevant_dependences(posterior):
            reasons.insert(0, describe_dependences(dependences))
        if latent := sorted(name for name in self._mentioned if self._model[name].latent):
            reasons.append(
                f"the question mentions {listing(latent)}, which nobody observed. Other tables for a latent variable, "
                "and other labels for its states, may fit the data equally well."
            )
        return [caution(reason) for reason in dict.fromkeys(reasons)]

    def cautions_on_policy(self) -> list[str]:
        """List the `cautions`, and one more if the rules read something that is not known before treating."""
        problem = self._timing_problem()
        return [*self.cautions(), *([caution(problem)] if problem else [])]

    def _timing_problem(self) -> str | None:
        """Say what is wrong if the question reads a treatment, or something that one affects."""
        affected = self._model.descendants(self.treatments)
        names = [name for name in self._read if name in affected]
        if not names:
            return None
        return (
            f"the treatment affects {listing(names)}, so that is not known before treating. The figures are for people "
            "who are picked by what it turns out to be under today's treatment."
        )

    def warn_of_timing(self) -> list[str]:
        """Warn if some units are not known before treating, and list that as an assumption."""
        problem = self._timing_problem()
        if problem is None:
            return []
        warn(problem)
        return [problem[0].upper() + problem[1:]]

    @cached_property
    def _latent_arrows(self) -> list[set[str]]:
        """The two ends of each arrow out of a latent variable, among the used variables."""
        return [
            {name, cause}
            for name in self.used
            if not self._model[name].auxiliary
            for cause in self._model.causes(name)
            if self._model[cause].latent
        ]

    def _linked_by_latent_causes(self, start: str) -> set[str]:
        """Find a variable's c-component among the used variables, together with the latent variables that make it."""
        arrows = self._latent_arrows
        linked = {start}
        while reached := {name for ends in arrows if not linked.isdisjoint(ends) for name in ends} - linked:
            linked |= reached
        return linked

    def _relevant_dependences(self, posterior: Posterior) -> list[tuple[str, str]]:
        """List the dependences among the used variables, and those of any other that could be a confounder.

        That is one which goes with both a treatment and another used variable.
        """

        def partners(name: str) -> set[str]:
            return {other for pair in posterior.dependences if name in pair for other in pair} & self.used

        outside = {name for pair in posterior.dependences for name in pair} - self.used
        confounders = {
            name for name in outside if len(partners(name)) > 1 and partners(name) & self.treatments
        }
        relevant: Collection[str] = self.used | confounders
        return [
            (first, second)
            for first, second in posterior.dependences
            if first in relevant and second in relevant
        ]


def describe_dependences(pairs: Sequence[tuple[str, str]]) -> str:
    """Say that the data contradict the graph, given the pairs that go together, the worst first."""
    named = "; ".join(f"{earlier} and {later}" for earlier, later in pairs[: tuning.MAX_DEPENDENCES_NAMED])
    if len(pairs) > tuning.MAX_DEPENDENCES_NAMED:
        named += f"; and {len(pairs) - tuning.MAX_DEPENDENCES_NAMED} more pairs"
    return (
        f"the data contradict the graph. These go together in a way that no arrow explains: {named}. "
        f"Add arrows such as {' -> '.join(pairs[0])}, or leave out columns that repeat others."
    )


def assumptions_of_whole(model: Model) -> tuple[str, ...]:
    """List a model's assumptions, with a caution for each check that it failed if it is a fitted one."""
    if posterior_of(model) is None:
        return model.assumptions
    return (*model.assumptions, *QuestionScope(model, (), observed_names(model)).cautions())
