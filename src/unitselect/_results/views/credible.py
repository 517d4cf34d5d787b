"""What is said of the credible interval of a gain, on a fitted model."""

from unitselect._results.phrases import credible_text


def credible_sentences(interval: tuple[float, float] | None, confidence: float | None) -> list[str]:
    """State a gain's interval, and any doubt that it leaves. `confidence` is None unless the model is a fitted one."""
    if confidence is None:
        return []
    if interval is None:
        return ["That gain has no credible interval, and may owe much to chance."]
    lower, upper = interval
    sentences = [f"The gain has the {credible_text(interval, confidence)}."]
    if lower <= 0 < upper:
        sentences.append("So the data do not show that the policy pays.")
    return sentences
