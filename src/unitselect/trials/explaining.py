"""Why a policy gains, and how far another trial would change whom it treats."""

from dataclasses import replace

import numpy as np

from unitselect.design.trial import Labels, Numbers, RowNumbers, Trial
from unitselect.results.estimate import Estimate
from unitselect.trials.choosing import Choice, with_cap
from unitselect.trials.learning.crossfit import Workers
from unitselect.trials.learning.learner import Learnt, predicted_gains
from unitselect.trials.learning.quick import QuickLearner
from unitselect.trials.options import TargetOptions
from unitselect.trials.scoring.comparisons import NOTHING
from unitselect.trials.scoring.scores import Scores
from unitselect.trials.spending import costs_of

_SHUFFLES_OF_A_TREE = 8
_MOST_SHUFFLED_COLUMNS = 12
_MOST_ROWS_SHUFFLED = 30_000
_HALVINGS = 2
_MOST_PEOPLE_COMPARED = 10_000


def importance(
    learnt: Learnt,
    choice: Choice,
    scores: Scores,
    held_out: RowNumbers,
    options: TargetOptions,
    workers: Workers,
) -> dict[str, Estimate]:
    """What the policy loses on the held-out rows when a column is shuffled (Breiman, 2001). The most is first."""
    if choice.tree:
        read = [choice.tree.views[x.test.column].candidate.name for x in choice.tree.splits()]
    else:
        read = _most_moving(learnt)
        held_out = held_out[:_MOST_ROWS_SHUFFLED]
    trial = learnt.trial.on(held_out)
    scores = scores.on(held_out)
    rng = np.random.default_rng(options.seed)
    orders = [rng.permutation(len(trial)) for _ in range(_SHUFFLES_OF_A_TREE if choice.tree else 1)]

    def given(people: Trial) -> Numbers:
        if choice.tree:
            return scores.given(choice.tree.arms(people.candidates, len(people)))
        return scores.given(choice.arms(people, predicted_gains(choice.ensemble, people, options.coupling)))

    own = given(trial)

    def lost(name: str) -> Estimate:
        blind = np.mean([given(_shuffled(trial, name, order)) for order in orders], axis=0)
        return scores.tally(own - blind, signed=True).estimate(options.confidence)

    names = list(dict.fromkeys(read))
    found = dict(zip(names, workers.pool.map(lost, names), strict=True))
    unread = {x.name: NOTHING for x in trial.candidates if x.name not in found} if choice.tree else {}
    return dict(sorted((found | unread).items(), key=lambda item: (-item[1].gain, item[0])))


def _shuffled(trial: Trial, name: str, order: RowNumbers) -> Trial:
    return replace(
        trial,
        candidates=[x.on(order) if x.name == name else x for x in trial.candidates],
        features=[x.on(order) if x.name == name else x for x in trial.features],
        amounts={column: x[order] if column == name else x for column, x in trial.amounts.items()},
    )


def _most_moving(learnt: Learnt) -> list[str]:
    """The columns along which the ensemble's values differ most. Shuffling each of very many would take too long."""
    values = learnt.gains.max(axis=1) - learnt.gains.max(axis=1).mean()
    spreads = {
        x.name: np.sum(np.bincount(x.codes, values, len(x.counts)) ** 2 / np.maximum(x.counts, 1))
        - len(x.counts) * values.var()
        for x in learnt.trial.candidates
    }
    return sorted(spreads, key=lambda name: -spreads[name])[:_MOST_SHUFFLED_COLUMNS]


def stability(quick: QuickLearner) -> float:
    """Of those whom either of two trials would treat, the share whom both would, and with the same arm.

    Two disjoint halves of the learning rows stand in for the trials, as in stability selection (Meinshausen and
    Bühlmann, 2010). They share no noise, so the figure does not mistake one trial's luck for agreement.
    """
    learnt = quick.learnt
    groups = learnt.learning.groups
    people = learnt.trial.on(slice(_MOST_PEOPLE_COMPARED))
    rng = np.random.default_rng(quick.seed)

    def arms(rows: RowNumbers) -> Labels:
        gains, _ = quick.gains(rows, people)
        return with_cap(learnt.ensemble, people, gains, quick.options).choices(gains, costs_of(people))

    both = either = 0.0
    for _ in range(_HALVINGS):
        halves = (rng.permutation(int(groups.max()) + 1) % 2)[groups]
        first, second = (arms(np.flatnonzero(halves == half)) for half in (0, 1))
        both += people.mean((first == second) & (first > 0))
        either += people.mean((first > 0) | (second > 0))
    return both / either if either else 0.0
