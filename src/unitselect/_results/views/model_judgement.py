"""The view of a `ModelJudgement`."""

from unitselect._results.display.view import View, cautions_on_figures
from unitselect._results.model_judgement import ModelJudgement
from unitselect._results.phrases import figure, interval_text, percent
from unitselect._results.views.credible import credible_sentences
from unitselect.model.assumptions import without_cautions


def model_judgement_view(judgement: ModelJudgement) -> View:
    """Build the view of a policy's gain in a model."""
    headline, *remarks = _sentences(judgement)
    return View(
        question="What does the policy gain in this model?",
        status=judgement.verdict,
        headline=headline,
        cautions=cautions_on_figures(judgement.assumptions),
        remarks=remarks,
        assumptions=without_cautions(judgement.assumptions),
    )


def _sentences(judgement: ModelJudgement) -> list[str]:
    if not judgement.share:
        return ["The policy treats nobody in this model, and so gains 0."]
    opening = f"The policy treats {percent(judgement.share)}. Per head of the population, it gains"
    if not judgement.couplings:
        gain_everyone = figure(judgement.gain_everyone)
        gain = f"exactly {judgement.gain:.6g}"
        if judgement.confidence is not None:
            gain = f"{figure(judgement.gain)} in the fitted tables"
        return [
            f"{opening} {gain}.",
            *credible_sentences(judgement.credible, judgement.confidence),
            f"The best single treatment for everyone gains {gain_everyone}, and treating nobody gains 0.",
        ]
    gains = " and ".join(
        f"{figure(gain)} under the {coupling} coupling" for coupling, gain in judgement.couplings.items()
    )
    if judgement.confidence is not None:
        conclusions = credible_sentences(judgement.credible, judgement.confidence)
    elif judgement.gain_lower > 0:
        conclusions = ["It pays whatever the coupling."]
    elif judgement.gain_upper > 0:
        conclusions = ["Whether it pays may rest on the coupling."]
    else:
        conclusions = ["It pays under no coupling."]
    return [
        f"{opening} {gains}.",
        f"Under any coupling at all, it gains {interval_text((judgement.gain_lower, judgement.gain_upper))}.",
        *conclusions,
    ]
