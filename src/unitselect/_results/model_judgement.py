"""The result of `judge` on a model."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Literal

from unitselect._results.result import Columns, Result
from unitselect.model.assumptions import cautions

if TYPE_CHECKING:
    from unitselect._results.display.view import View


@dataclass(frozen=True)
class ModelJudgement(Result):
    """The exact gain of a policy in a causal model, as `judge` computes it.

    Gains are per head of the model's population, against treating nobody. They are exact for the model's tables. The
    gain is a range only if it depends on a coupling that was not stated. The table of `to_frame` has one row.

    Attributes
    ----------
    gain : float
        The policy's gain or, if it depends on the coupling, the worst case.
    gain_lower : float
        A lower bound on the gain under any coupling at all. It equals `gain`.
    gain_upper : float
        An upper bound on the gain under any coupling at all. It equals `gain` if no coupling is left open.
    share : float
        The share of the population that the policy treats.
    gain_everyone : float or None
        The gain from giving the best single arm to everyone. It is None if the coupling is left open.
    over_everyone : float or None
        The policy's gain less that one, or None in that same case.
    couplings : mapping of str to float
        The gain under the monotone and under the independent coupling if it is left open, and otherwise empty.
    assumptions : tuple of str
        What the figures rest on.
    credible : (float, float) or None
        On a fitted model, the credible interval of the gain, under any coupling if that is left open.
    confidence : float or None
        The level that was asked of that interval. It is None unless the model is a fitted one.

    See Also
    --------
    unitselect.judge : Evaluate a policy.
    Judgement : The same on a trial.

    Examples
    --------
    >>> import unitselect as us
    >>> goal = us.benefit(("Ad", "yes"), outcome=("Buy", "yes"), payoffs=(45, -15, -10, -60))
    >>> policy = us.policy("examples/advertising.toml", goal, ["History", "Age"])
    >>> judgement = us.judge("examples/advertising.toml", goal, policy=policy)
    >>> judgement.verdict, round(judgement.gain, 2), round(judgement.share, 2)
    ('pays', 0.31, 0.36)
    """

    gain: float
    gain_lower: float
    gain_upper: float
    share: float
    gain_everyone: float | None
    over_everyone: float | None
    couplings: Mapping[str, float]
    assumptions: tuple[str, ...]
    credible: tuple[float, float] | None = None
    confidence: float | None = None

    @property
    def verdict(self) -> Literal["pays", "unproven", "nobody"]:
        """The conclusion in one word.

        It is "nobody" if the policy treats no one, "pays" if `gain_lower` is above zero, and otherwise "unproven".
        On a fitted model, it is the credible interval that must be above zero. With a caution among the assumptions,
        it is never "pays".
        """
        if not self.share:
            return "nobody"
        is_positive = self.gain_lower > 0
        if self.confidence is not None:
            is_positive = self.credible is not None and self.credible[0] > 0
        return "pays" if is_positive and not cautions(self.assumptions) else "unproven"

    def sentences(self) -> list[str]:
        """Put the judgement in words.

        Returns
        -------
        list of str
            The sentences that the command prints, without the cautions and the assumptions.
        """
        view = self._view()
        return [view.headline, *view.remarks]

    def to_dict(self) -> dict[str, Any]:
        """Convert the judgement to what the command prints with ``--json``.

        Returns
        -------
        dict
            The verdict and every attribute. As on a trial, ``over_everyone`` has a ``gain``, a ``lower`` and an
            ``upper`` end, which here are equal.
        """
        document = {"verdict": self.verdict} | {
            field.name: getattr(self, field.name) for field in fields(self)
        }
        if self.over_everyone is not None:
            document["over_everyone"] = dict.fromkeys(("gain", "lower", "upper"), self.over_everyone)
        document["credible"] = list(self.credible) if self.credible else None
        document["couplings"] = dict(self.couplings)
        document["assumptions"] = list(self.assumptions)
        return document

    def _columns(self) -> Columns:
        names = ("verdict", "gain", "gain_lower", "gain_upper", "share")
        columns = {name: [getattr(self, name)] for name in names}
        if self.credible:
            columns |= {"credible_lower": [self.credible[0]], "credible_upper": [self.credible[1]]}
        return columns | {f"gain_{coupling}": [gain] for coupling, gain in self.couplings.items()}

    def _view(self) -> "View":
        from unitselect._results.views.model_judgement import model_judgement_view

        return model_judgement_view(self)
