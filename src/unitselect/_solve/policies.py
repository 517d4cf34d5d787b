"""Answering `policy`: finding the best tree or the complete list of rules, and putting it in the model's own words."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import accumulate
from typing import NamedTuple

from unitselect._results.policy import Policy, action_names
from unitselect._results.rule_tree import Rule, StateTest, Tree, Unrestricted
from unitselect._solve import tuning
from unitselect._solve.rules.complete.listing import complete_list
from unitselect._solve.rules.model_tree import best_tree
from unitselect._solve.rules.population import Population
from unitselect._solve.rules.rule_mixes import rule_mixes
from unitselect._solve.rules.segment_space import SegmentSpace
from unitselect._solve.rules.tree import BestTree, Leaf, Node, Path
from unitselect._solve.rules.unrestricted import unrestricted_gain
from unitselect._solve.time_limits import with_time_limit
from unitselect._utils.errors import LimitError
from unitselect._utils.limits import Limits
from unitselect._utils.mentions import option
from unitselect._utils.notices import warn
from unitselect._utils.trees import Split, leaves
from unitselect.model import Model
from unitselect.objective.goals import ArmObjectives


class PolicyQuestion(NamedTuple):
    """The goal, and the options of `policy` with these names. With no `depth`, it asks for the complete list."""

    arms: ArmObjectives
    units: tuple[str, ...]
    coupling: str | None
    depth: int | None
    budget: float | None
    split: bool


def find_policy(
    model: Model, question: PolicyQuestion, limits: Limits, *, compares_any_depth: bool = True
) -> Policy:
    """Find the best policy. If it `compares_any_depth`, a tree comes with what a policy of any depth would gain."""
    if question.depth is None:
        return _complete_policy(model, question, limits)
    return _tree_policy(model, question, question.depth, limits, compares_any_depth)


def _complete_policy(model: Model, question: PolicyQuestion, limits: Limits) -> Policy:
    """Make the policy that treats every unit that pays, within any budget. A limit is an error."""
    arms, units, coupling, _, budget, split = question
    _control, *treatments = action_names(arms.goal)
    objectives = dict(zip(treatments, arms.objectives, strict=True))
    try:
        listed = complete_list(model, objectives, units, coupling, budget, split, limits)
    except LimitError as error:
        raise LimitError(
            f"{error}. Give fewer {option('units')}, or find the best short rule with {option('depth', 3)}, "
            "or value each person with `score`",
            error.limit,
        ) from None
    if budget and listed.any_unit_pays and not listed.rules:
        warn(
            f"every unit that pays is larger than the budget. With {option('split', True)}, part of one is treated"
        )

    gain = math.fsum(rule.gain for rule in listed.rules)
    return Policy(
        rules=listed.rules,
        gain=gain,
        share=_treated_share(listed.rules, budget),
        gain_everyone=listed.gain_everyone,
        status="optimal" if listed.bound is None else "unproven",
        bound=gain if listed.bound is None else listed.bound,
        budget=budget,
        curve=listed.curve,
        model=model,
        objective=arms.goal,
        units=units,
        assumptions=listed.assumptions,
        coupling=coupling,
        _mixes=rule_mixes,
    )


def _tree_policy(
    model: Model, question: PolicyQuestion, depth: int, limits: Limits, compares_any_depth: bool
) -> Policy:
    """Make the policy of the best tree of a depth, within any budget. At a limit it is the best tree so far."""
    arms, units, coupling, _, budget, _ = question
    populations = [Population(model, objective, units, coupling, limits) for objective in arms.objectives]
    population = populations[0]
    best, leaf_values = best_tree(populations, depth, budget, limits)
    unrestricted = _try_unrestricted_gain(populations, best, budget, limits) if compares_any_depth else None
    bound = best.bound
    if unrestricted and unrestricted.error is None and not population.has_conditions:
        bound = max(best.gain, min(bound, unrestricted.gain))

    actions = action_names(arms.goal)
    tree = _name_tree(best.root, (), population.space, actions, iter(leaf_values))
    ranked_leaves = sorted(leaves(tree), key=lambda leaf: -leaf.value)
    rules = tuple(leaf for leaf in ranked_leaves if leaf.action != actions[0])

    gain_everyone = max(arm.mean_value for arm in populations)
    shares = list(accumulate((leaf.share for leaf in ranked_leaves), initial=0.0))
    gains = list(accumulate((leaf.gain for leaf in ranked_leaves), initial=0.0))
    # The curve ends with everyone treated. With several arms each leaf then has its best, which beats any single one.
    shares[-1] = 1.0
    if len(populations) == 1:
        gains[-1] = gain_everyone

    return Policy(
        rules=rules,
        gain=best.gain,
        share=_treated_share(rules, budget),
        gain_everyone=gain_everyone,
        status=best.status,
        bound=bound,
        budget=budget,
        curve=tuple(zip(shares, gains, strict=True)),
        model=model,
        objective=arms.goal,
        units=population.units,
        assumptions=tuple(dict.fromkeys(sentence for arm in populations for sentence in arm.assumptions)),
        coupling=coupling,
        tree=tree,
        depth=depth,
        unrestricted=unrestricted,
        _mixes=rule_mixes,
    )


def _try_unrestricted_gain(
    populations: Sequence[Population], tree: BestTree, budget: float | None, limits: Limits
) -> Unrestricted | None:
    """Compute the gain of a policy of any depth if that is quick. It is an extra, and must not cost the tree."""
    if tree.stopped_by == "interrupt":
        return None
    seconds_left = limits.deadline + tuning.UNRESTRICTED_GRACE_SECONDS - time.monotonic()
    with suppress(LimitError, KeyboardInterrupt):
        limits = with_time_limit(limits, min(seconds_left, tuning.UNRESTRICTED_SECONDS))
        return unrestricted_gain(populations, tree, budget, limits)
    return None


def _treated_share(rules: Sequence[Rule], budget: float | None) -> float:
    """Add up the rules' shares, without letting rounding take the sum past the budget or past everyone."""
    return min(math.fsum(rule.share for rule in rules), 1.0 if budget is None else budget)


def _name_tree(
    node: Node, path: Path, space: SegmentSpace, actions: Sequence[str], leaf_values: Iterator[float]
) -> Tree:
    """Restate the subtree at the end of a path with the names of variables, states and actions."""
    if isinstance(node, Leaf):
        value = next(leaf_values)
        if math.isnan(value):
            # The leaf is impossible under a condition, and has no value.
            value = 0.0
        return Rule(space.describe(space.segment(path)), value, node.share, action=actions[node.action])

    test = node.test
    variable = space.variables[test.column]
    passing_states = tuple(variable.states[state] for state in test.passing_states)
    # A model has no blanks, so one in the data goes with the larger side.
    yes_share = sum(leaf.share for leaf in leaves(node.yes))
    no_share = sum(leaf.share for leaf in leaves(node.no))
    return Split(
        StateTest(variable.name, passing_states, blank=yes_share > no_share),
        _name_tree(node.yes, (*path, (test, True)), space, actions, leaf_values),
        _name_tree(node.no, (*path, (test, False)), space, actions, leaf_values),
    )
