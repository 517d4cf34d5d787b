"""A strategy as disjoint rules, each of which tests as few of a decision's parents as it can.

A table of actions says more than is needed. Many of its cases cannot arise, and in others several actions are equally
good. Both are free to be filled in whichever way makes the rules shortest. That may change which cases arise for later
decisions, but never for earlier ones, so the decisions are described from the first to the last.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from unitselect._results.rule_tree import Rule
from unitselect._results.solution import StrategyRule, Summary
from unitselect._solve import tuning
from unitselect._solve.decisions.best_response import action_values
from unitselect._solve.decisions.problem import ActionMask, ActionTable, DecisionProblem
from unitselect._solve.decisions.tables import utility_table
from unitselect._solve.rules.complete.cubes import Cubes, divide_grid, merge_cubes
from unitselect._utils import tolerances
from unitselect._utils.limits import Limits
from unitselect._utils.names import unused_name
from unitselect._utils.trees import paths
from unitselect.model import Model, Tensor
from unitselect.model.grids import ANY, joint_states
from unitselect.model.validation import MAX_PARENTS


def describe_strategy(
    problem: DecisionProblem, known_values: Mapping[str, Tensor], model: Model, limits: Limits
) -> tuple[DecisionProblem, dict[str, list[StrategyRule]]]:
    """Put each decision as rules, likeliest first. Return the problem that follows those rules, and the rules.

    `known_values` has the values of some decisions' actions, which need then not be computed again.
    """
    strategy = {}
    tables = {}
    ends = [float(end) for amounts in problem.utilities.values() for end in (amounts.min(), amounts.max())]
    noise = tolerances.cancellation_error(ends)
    original = problem
    for stage, decision in enumerate(problem.in_order(problem.decisions), 1):
        if decision in known_values:
            shares = utility_table(problem, problem.parents[decision], (), limits).probabilities.ravel()
            values = known_values[decision]
        else:
            probabilities, values = action_values(problem, decision, limits)
            shares = probabilities.sum(axis=-1).ravel()
        is_ruled_out = _is_worse_than_rule(values, problem.rules[decision], noise) & (shares > 0)[:, None]

        parents = [model[name] for name in problem.parents[decision]]
        table = np.zeros_like(problem.rules[decision])
        rules = []
        for action, cubes in _cubes_by_action(table.shape, is_ruled_out, shares, limits):
            for row, (share, _) in zip(cubes.rows.tolist(), cubes.totals.tolist(), strict=True):
                table[tuple(slice(None) if state == ANY else state for state in row)] = action
                when = {
                    parent.name: parent.states[state]
                    for parent, state in zip(parents, row, strict=True)
                    if state != ANY
                }
                rules.append(StrategyRule(when, model[decision].states[action], min(share, 1.0)))
        strategy[decision] = sorted(rules, key=lambda rule: -rule.share)
        tables[decision] = table
        problem = problem.with_rules({decision: table})
        if stage % tuning.DECISIONS_BETWEEN_CHECKPOINTS == 0:
            problem = _with_past_summed_out(problem, strategy.keys(), limits)
    return original.with_rules(tables), strategy


def _with_past_summed_out(
    problem: DecisionProblem, decisions: Collection[str], limits: Limits
) -> DecisionProblem:
    """Replace some decisions and their ancestors by one root, for the joint state of those that later nodes read.

    The tables of later decisions then need no pass over the whole past. If that state is large, nothing is changed.
    """
    past = problem.ancestors(name for name in decisions if name in problem.parents)
    later_decisions = tuple(name for name in problem.decisions if name not in past)
    future = problem.ancestors([*later_decisions, *problem.utilities_below(later_decisions)]) - past
    state = problem.in_order(past.intersection(parent for name in future for parent in problem.parents[name]))
    shape = problem.shape(state)
    if math.prod(shape) > tuning.MAX_CHECKPOINT_STATES or len(state) > MAX_PARENTS:
        return problem
    root = unused_name("past", {*problem.cards, *problem.utilities})
    joint = utility_table(problem, state, (), limits).probabilities.ravel()
    tables = {
        name: np.eye(problem.cards[name])[codes]
        for name, codes in zip(state, joint_states(shape).T, strict=True)
    }
    future_parents = {name: problem.parents[name] for name in problem.in_order(future)}
    return DecisionProblem(
        cards={**problem.cards, root: len(joint)},
        parents={root: (), **dict.fromkeys(state, (root,)), **future_parents},
        tables={**problem.tables, **tables, root: joint},
        utilities={name: amounts for name, amounts in problem.utilities.items() if name in future},
        decisions=later_decisions,
        rules={name: problem.rules[name] for name in later_decisions},
    )


def _cubes_by_action(
    cards: Sequence[int], is_ruled_out: ActionMask, shares: Tensor, limits: Limits
) -> Iterator[tuple[int, Cubes]]:
    """Yield each action with the cubes of cases that get it. Their totals are the share and the possible cases."""
    action_count = is_ruled_out.shape[1]
    # With over 64 actions, the marks are Python's integers.
    mixed = (1 << action_count) - 1
    bits = np.array([1 << action for action in range(action_count)], dtype=np.min_scalar_type(mixed))
    marks = np.bitwise_or.reduce(is_ruled_out * bits, axis=1)
    totals = np.stack([shares, shares > 0], axis=1)
    free = np.full(len(cards), ANY, dtype=np.int32)
    batches = list(divide_grid(free, range(len(cards)), cards, marks, mixed, totals, limits))

    rows, totals = map(np.concatenate, zip(*(cubes for cubes, _ in batches), strict=True))
    leaf_marks = np.concatenate([marks for _, marks in batches])
    first_allowed = (leaf_marks[:, None] & bits == 0).argmax(axis=1)
    for action in range(action_count):
        chosen = (first_allowed == action) & (totals[:, 1] > 0)
        if chosen.any():
            yield action, merge_cubes([Cubes(rows[chosen], totals[chosen])], cards, limits)


def _is_worse_than_rule(values: Tensor, rule: ActionTable, noise: float) -> ActionMask:
    """Mark, in a row for each case, the actions that earn less than the rule's, beyond rounding."""
    rows = values.reshape(rule.size, -1)
    current = np.take_along_axis(rows, rule.reshape(-1, 1), axis=1)
    return np.asarray(rows < current - tolerances.SAME_GAIN * np.abs(current) - noise)


def summarize_decision(problem: DecisionProblem, model: Model, limits: Limits, decision: str) -> Summary:
    """Find the best shallow tree for one decision of a strategy, and what it loses if the others stay."""
    from unitselect._solve.rules.row_tree import Feature, best_trees
    from unitselect._solve.rules.segment_space import SegmentSpace

    table = action_values(problem, decision, limits)
    parents = [model[name] for name in problem.parents[decision]]
    cases = joint_states(problem.shape(problem.parents[decision]))
    values = table.values.reshape(len(cases), -1)
    shares = table.probabilities.sum(axis=-1).ravel()
    features = [
        Feature(codes, len(parent.states), parent.ordered)
        for codes, parent in zip(cases.T, parents, strict=True)
    ]
    # A tree's gains are measured from the first action.
    gains = values - values[:, :1]
    tree = best_trees(
        features, gains[:, 1:], tuning.SHORT_STRATEGY_DEPTH, limits, weights=shares, rows=shares > 0
    )[-1]

    space = SegmentSpace(parents)
    actions = model[decision].states
    leaves = [
        Rule(space.describe(space.segment(path)), value=0.0, share=leaf.share, action=actions[leaf.action])
        for path, leaf in paths(tree.root)
    ]
    full_gain = shares @ np.take_along_axis(gains, problem.rules[decision].reshape(-1, 1), axis=1).ravel()
    return Summary(leaves, loss=max(float(full_gain) - tree.gain, 0.0))
