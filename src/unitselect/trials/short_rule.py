"""The best tree on a trial's gains, and the depth that holds up on rows that the tree did not see."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from unitselect.design.trial import Numbers, Trial
from unitselect.limits import Limits
from unitselect.rules.rows import best_trees
from unitselect.rules.searching import merged, with_leaves
from unitselect.rules.tree import BestTree, Leaf
from unitselect.trials.trees import FoundTree, View, views_of

USUAL_DEPTH = 3
_FLOOR = 20
# The search's work grows as the number of tests to the power of the depth.
_MOST_TESTS = {2: 2500, 3: 240, 4: 50}
_MOST_VIEWS = {2: 100, 3: 14, 4: 8}
_ROWS_TO_VALIDATE_ON = 200_000
_RAW_SHARE = 0.3
_SLACK, _ERRORS = 0.02, 0.15
_LEAST_ERRORS_OF_A_LEAF = 1.0


@dataclass(frozen=True)
class Searched:
    """`columns` are those that the tree is the best over."""

    found: FoundTree
    best: BestTree
    columns: tuple[str, ...]


Search = Callable[[Trial, Numbers, int], list[Searched]]
"""Gives the best tree on some gains for each depth up to one."""


def blended(scores: Numbers, predicted: Numbers) -> Numbers:
    """Doubly robust gains, drawn towards the ensemble's. Raw, they would have the search chase single rows."""
    return _RAW_SHARE * scores + (1 - _RAW_SHARE) * predicted


def pruned(found: FoundTree, trial: Trial, scores: Numbers) -> FoundTree:
    """The tree with each treated leaf left alone that adds more noise than gain to the others."""
    leaves = found.leaves()
    reached = found.reached(trial.candidates, len(trial))
    actions = np.array([leaf.action for leaf in leaves])
    earned = trial.weights * scores[np.arange(len(trial)), actions[reached] - 1]
    gains = np.bincount(reached, earned, len(leaves))
    errors = np.sqrt(np.bincount(reached, earned**2, len(leaves)))
    clear = (actions > 0) & (gains > _LEAST_ERRORS_OF_A_LEAF * errors)
    if not clear.any():
        return found
    kept = (leaf if own else Leaf(0, leaf.share, 0.0) for leaf, own in zip(leaves, clear, strict=True))
    return replace(found, root=merged(with_leaves(found.root, kept)))


def floor_of(trial: Trial) -> int:
    """The fewest rows of each arm that a leaf may have."""
    return int(np.clip(np.bincount(trial.arms).min() // 4, 5, _FLOOR))


def search(
    trial: Trial, gains: Numbers, depth: int, budget: float | None, limits: Limits, breadth: float = 1
) -> list[Searched]:
    """The best tree of each depth, on as many of the most telling columns as the depth and the `breadth` allow."""
    views = [view for x in trial.candidates for view in views_of(x, gains, trial.weights)]
    views.sort(key=lambda view: -_telling(view, gains, trial.weights))
    results: list[Searched] = []
    while len(results) <= depth:
        level = min(max(len(results), 2), depth)
        used = [results[-1].found.views[x.test.column] for x in results[-1].found.splits()] if results else []
        chosen = _first(views, used, level, breadth)
        while level < depth and len(_first(views, used, level + 1, breadth)) == len(chosen):
            level += 1
        trees = best_trees(
            [view.feature() for view in chosen],
            gains,
            level,
            limits,
            weights=trial.weights,
            arms=trial.arms,
            floor=floor_of(trial),
            budget=budget,
        )
        names = tuple(dict.fromkeys(view.candidate.name for view in chosen))
        for tree in trees[len(results) :]:
            if tree.stopped_by and results and results[-1].best.gain >= tree.gain:
                earlier = replace(results[-1].best, bound=tree.bound, stopped_by=tree.stopped_by)
                results.append(Searched(results[-1].found, earlier, names))
            else:
                results.append(Searched(FoundTree(tree.root, chosen), tree, names))
        if (last := results[-1]).best.stopped_by:
            ceiling = max(last.best.bound, trial.mean(np.maximum(gains.max(axis=1), 0)))
            results += [replace(last, best=replace(last.best, bound=ceiling))] * (depth + 1 - len(results))
    return results


def _telling(view: View, gains: Numbers, weights: Numbers) -> float:
    """How much the best single test on the view separates high gains from low ones."""
    codes = view.places.take(view.candidate.codes) + 1
    totals, best = np.bincount(codes, weights), 0.0
    for column in gains.T:
        sums = np.bincount(codes, weights * column)
        sums -= totals * sums.sum() / totals.sum()
        best = max(best, float(np.ptp(np.cumsum(sums)) if view.ordered else np.abs(sums).max()))
    return best


def _first(views: Sequence[View], needed: Sequence[View], depth: int, breadth: float) -> list[View]:
    """The `needed` views, and as many of the others as fit. Their order stays, since it breaks ties."""
    level = min(max(depth, 2), 4)
    room, chosen = _MOST_TESTS[level] * breadth ** (1 / (level - 1)), {id(view): view for view in needed}
    for view in views:
        fits = sum(x.tests for x in chosen.values()) + view.tests <= room
        if not chosen or (fits and len(chosen) < _MOST_VIEWS[level] * breadth):
            chosen[id(view)] = view
    return [view for view in views if id(view) in chosen]


def validated_depth(
    trial: Trial,
    scores: Numbers,
    predicted: Sequence[Numbers],
    folds: NDArray[np.intp],
    searching: Search,
) -> tuple[int, tuple[float, ...]]:
    """The least depth that is about as good as any, and each depth's gain. `predicted` has each fold's gains."""
    earned = np.zeros((2, USUAL_DEPTH + 1, len(trial)))
    for fold, gains in enumerate(predicted):
        fitting, checking = np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)
        if len(fitting) > _ROWS_TO_VALIDATE_ON:
            fitting = np.sort(
                np.random.default_rng(fold).choice(fitting, _ROWS_TO_VALIDATE_ON, replace=False)
            )
        smooth, others = blended(scores, gains), [x.on(checking) for x in trial.candidates]
        for depth, tree in enumerate(searching(trial.on(fitting), smooth[fitting], USUAL_DEPTH)):
            if tree.best.stopped_by == "interrupt":
                raise KeyboardInterrupt
            arms = tree.found.arms(others, len(checking))
            for line, values in zip(earned, (scores, smooth), strict=True):
                line[depth, checking] = np.where(arms > 0, values[checking, arms - 1], 0)
    shares = trial.weights / trial.weights.sum()
    raw, means = earned @ shares
    best = int(means.argmax())
    errors = np.sqrt((earned[0] - earned[0, best] - (raw - raw[best])[:, None]) ** 2 @ shares**2)
    close = means >= means[best] - _SLACK * abs(means[best]) - _ERRORS * errors
    return int(close.argmax()), tuple(raw.tolist())
