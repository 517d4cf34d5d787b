"""The view of a `Recommendation`."""

from functools import partial
from typing import TYPE_CHECKING

from unitselect._results import tuning
from unitselect._results.display.view import TextTable, View, cautions_on_figures, not_shown
from unitselect._results.phrases import count_of, describe, stop_reason
from unitselect._results.recommendation import Choice, Recommendation
from unitselect.model.assumptions import without_cautions

if TYPE_CHECKING:
    from unitselect._results.display.page import Page


def recommendation_view(result: Recommendation, *, in_full: bool = False) -> View:
    """Build the view of a recommendation. Unless it is `in_full`, its table has only the first choices."""
    shown = result.choices if in_full else result.choices[: tuning.MAX_UNITS_IN_CARD]
    rows = [
        [str(rank), actions_of(choice), f"{choice.value:.6g}", f"{choice.cost:.6g}"]
        for rank, choice in enumerate(shown, 1)
    ]
    note = not_shown(len(result.choices) - len(shown), "choice")
    return View(
        question=_question(result),
        status=result.status,
        headline=_headline(result),
        cautions=cautions_on_figures(result.assumptions),
        remarks=[_status_sentence(result)],
        tables=[TextTable(["#", "set", "value", "cost"], rows, text_columns=2, note=note)],
        assumptions=without_cautions(result.assumptions),
        build_page=partial(_build_page, result) if result.choices else None,
    )


def actions_of(choice: Choice) -> str:
    """List what a choice sets."""
    return describe(choice.actions) if choice.actions else "nothing"


def _build_page(result: Recommendation) -> "Page":
    from unitselect._results.views.recommendation_page import recommendation_page

    return recommendation_page(result)


def _question(result: Recommendation) -> str:
    aim = f"{'lowest' if result.minimize else 'highest'} value of {result.objective}"
    if result.given:
        return f"Given {', '.join(map(str, result.given))}, which levers would have given the {aim}?"
    return f"Which levers give the {aim}?"


def _headline(result: Recommendation) -> str:
    best = result.best
    if best is None:
        return "No choice has a value yet."
    rank = "best choice" if result.status == "optimal" else "best choice found so far"
    is_short = len(best.actions) <= tuning.MAX_NAMES_IN_SENTENCE
    levers = actions_of(best) if is_short else count_of(len(best.actions), "lever")
    verb = "would have been" if result.given else "is"
    sentence = f"The {rank} {verb} to set {levers}, for a value of {best.value:.6g}"
    if best.actions and result.baseline is not None:
        sentence += f" in place of {result.baseline:.6g}"
    return f"{sentence}."


def _status_sentence(result: Recommendation) -> str:
    """Say what the search has proven, and among which choices."""
    restrictions = []
    if result.max_actions is not None:
        restrictions.append(f"set at most {count_of(result.max_actions, 'lever')}")
    if result.spend is not None:
        restrictions.append(f"cost at most {result.spend:g}")
    among = f" among the choices that {' and '.join(restrictions)}" if restrictions else ""
    if result.status == "optimal":
        return f"Proven optimal{among}{': these are the lowest values' if result.minimize else ''}."
    beyond = "below" if result.minimize else "above"
    return (
        f"Stopped {stop_reason(result.stats)}, with no proof. No value{among} is {beyond} {result.bound:.6g}."
    )
