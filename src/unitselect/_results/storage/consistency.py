"""The checks on a saved policy that its schema cannot make.

A file says some things twice, once to be read and once to be acted on: a leaf has its conditions as well as the tests
above it, and a bin has its name as well as its cuts. These must agree, so that a partly edited file does not act
otherwise than it reads. Every position in an ensemble must also be in range. Each failure is a `FormatError`, which
quotes at most 40 characters of the file.
"""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from unitselect._results import tuning
from unitselect._results.acting.ensemble import BoostedTree, Ensemble, Predictor
from unitselect._results.evidence import Evidence
from unitselect._results.rule_tree import Rule, StateTest, Tree, states_of
from unitselect._tables.columns.bins import bin_labels, cuts_from_labels
from unitselect._tables.columns.traits import BLANK, OTHER, Trait
from unitselect._tables.io.table import DATE_ORDERS
from unitselect._utils.errors import FormatError
from unitselect._utils.trees import height, leaves, paths, tests_in
from unitselect.objective import Benefit
from unitselect.objective.profit import Profit, arm_names

_StatesByTrait: TypeAlias = Mapping[str, set[str]]


def check_number_sizes(value: object, key: str = "") -> None:
    """Check that every number in some parsed JSON is finite, and small enough to compute with.

    The cuts and the span of a column are exempt, since its own amounts may be as large as any float.
    """
    if isinstance(value, dict):
        for name, item in value.items():
            if name not in ("cuts", "span"):
                check_number_sizes(item, name)
    elif isinstance(value, list):
        for item in value:
            check_number_sizes(item, key)
    elif isinstance(value, int | float):
        _require(abs(value) < tuning.MAX_STORED_NUMBER, f"{key:.40} must be a finite number")


def check_policy(parts: Mapping[str, Any]) -> None:
    """Check that the parts of a policy, which are the keywords of its constructor, agree with one another."""
    actions = parts["actions"]
    tree = parts["tree"]
    rules = parts["rules"]
    _require(len(set(actions)) == len(actions) > 1, "it needs a control and at least one other action")
    is_from_data = parts["evidence"] is not None or parts["objective"] is None
    _check_traits(parts["traits"], is_from_data=is_from_data)
    all_states = {trait.name: set(trait.states) for trait in parts["traits"]}
    _require(tree is None or height(tree) <= tuning.MAX_TREE_HEIGHT, "its tree is too deep")
    for rule in rules:
        _check_rule(rule, all_states, actions)
    if tree is not None:
        _check_tree(tree, rules, all_states, actions)
    if parts["credible"]:
        _require(parts["credible"][0] <= parts["credible"][1], "its credible interval ends before it begins")
    if parts["evidence"]:
        _check_evidence(parts["evidence"], actions, len(parts["curve"]))
    if parts["ensemble"]:
        _require(tree is None and not rules, "it has both rules and an ensemble")
        _check_ensemble(parts["ensemble"], parts["objective"], len(actions))


def _require(condition: object, message: str) -> None:
    if not condition:
        raise FormatError(message)


def _check_traits(traits: Sequence[Trait], *, is_from_data: bool) -> None:
    for trait in traits:
        name = f"{trait.name:.40}"
        cuts = trait.cuts or ()
        cuts_rise = all(low < high for low, high in itertools.pairwise(cuts))
        has_a_state_for_each_bin = len(set(trait.states)) == len(trait.states) > len(cuts)
        _require(cuts_rise and has_a_state_for_each_bin, f"the states or the cuts of {name} are out of order")
        _require(OTHER in trait.states or not trait.rare, f"{name} has no state for its rare labels")
        has_known_format = trait.scale.decimal in (".", ",") and trait.scale.date_order in ("", *DATE_ORDERS)
        _require(has_known_format, f"{name} has an unknown decimal mark or date order")
        _require(
            _states_agree_with_cuts(trait, is_from_data=is_from_data),
            f"the cuts of {name} are not those that its states and rules name",
        )
    _require(len({trait.name for trait in traits}) == len(traits), "a trait is listed twice")


def _states_agree_with_cuts(trait: Trait, *, is_from_data: bool) -> bool:
    if not is_from_data:
        # A model's author may have given its bins any names.
        return cuts_from_labels(trait.states) in (None, trait.cuts)
    if trait.cuts is None:
        return True
    bins = tuple(state for state in trait.states if state != BLANK)
    return bins == bin_labels(trait.cuts, trait.scale) or len(trait.values or ()) == len(bins)


def _check_condition(name: str, states: Sequence[str], all_states: _StatesByTrait) -> None:
    _require(name in all_states, f"it tests {name!r:.40}, which is not among its traits")
    _require(all_states[name] >= set(states), f"it tests an unknown state of {name:.40}")


def _check_rule(rule: Rule, all_states: _StatesByTrait, actions: Sequence[str]) -> None:
    for name, states in rule.when.items():
        _check_condition(name, states_of(states), all_states)
    _require(rule.action_among(actions) in actions, f"{rule.action!r:.40} is not among its actions")
    _require(0 <= rule.fraction <= 1, "a rule's fraction is not from 0 to 1")
    _require(len(rule.counts) in (0, len(actions)), "a rule's counts do not fit its actions")
    has_both_ends_or_none = (rule.lower is None) == (rule.upper is None)
    _require(has_both_ends_or_none, "a rule has only one end of its confidence interval")


def _check_tree(
    tree: Tree, rules: Sequence[Rule], all_states: _StatesByTrait, actions: Sequence[str]
) -> None:
    for test in tests_in(tree):
        _check_condition(test.column, test.states, all_states)
    for path, leaf in paths(tree):
        _check_rule(leaf, all_states, actions)
        conditions = {name: set(states_of(states)) for name, states in leaf.when.items()}
        _require(
            {**all_states, **conditions} == _states_reaching(path, all_states),
            "a leaf's conditions are not the tests on the way to it",
        )
    treated_leaves = [leaf for leaf in leaves(tree) if leaf.action_among(actions) != actions[0]]
    rules_are_leaves = len(rules) == len(treated_leaves) and all(leaf in rules for leaf in treated_leaves)
    _require(rules_are_leaves, "its rules are not the leaves of its tree that treat")


def _states_reaching(path: Sequence[tuple[StateTest, bool]], all_states: _StatesByTrait) -> _StatesByTrait:
    """Find the states of each trait with which a person can reach the end of a path."""
    reaching = dict(all_states)
    for test, passes in path:
        states = reaching[test.column]
        reaching[test.column] = states & set(test.states) if passes else states - set(test.states)
    return reaching


def _check_evidence(evidence: Evidence, actions: Sequence[str], curve_length: int) -> None:
    _require(len(evidence.band) == curve_length, "its curve and its band differ in length")
    _require(tuple(evidence.everyone) == tuple(actions[1:]), "its evidence does not fit its actions")
    signs = evidence.fingerprint.signs if evidence.fingerprint else ""
    _require(re.fullmatch("([0-9a-f]{2})*", signs), "its fingerprint must be hexadecimal bytes")


def _check_ensemble(ensemble: Ensemble, objective: object, action_count: int) -> None:
    _check_traits(ensemble.traits, is_from_data=True)
    _require(0 <= ensemble.only_arm < action_count, "its ensemble gives an arm that it does not have")
    _require(_objective_fits(objective, ensemble, action_count), "its objective does not fit its ensemble")
    # Each trait has one code more than it has states, for any other value.
    code_counts = [len(trait.states) + 1 for trait in ensemble.traits]
    usual_codes_fit = len(ensemble.usual_codes) == len(code_counts) and all(
        0 <= code < count for code, count in zip(ensemble.usual_codes, code_counts, strict=True)
    )
    _require(usual_codes_fit and ensemble.predictors, "its ensemble does not fit its traits")
    for number, predictor in enumerate(ensemble.predictors):
        _require(
            _is_valid_predictor(predictor, code_counts, action_count), f"predictor {number} is malformed"
        )


def _objective_fits(objective: object, ensemble: Ensemble, action_count: int) -> bool:
    if isinstance(objective, Profit):
        prices_every_action = len(objective.costs) + 1 == len(objective.worths) == action_count
        return prices_every_action and set(objective.columns) == ensemble.usual_amounts.keys()
    return isinstance(objective, Benefit) and len(arm_names(objective.treatment[1])) + 1 == action_count


def _is_valid_predictor(predictor: Predictor, code_counts: Sequence[int], action_count: int) -> bool:
    tables_fit = all(
        _is_index(column, len(code_counts)) and len(table) == code_counts[column]
        for column, table in predictor.tables
    )
    trees_fit = all(_is_valid_boosted_tree(tree, code_counts) for tree in predictor.trees)
    return tables_fit and trees_fit and len(predictor.shares) == action_count


def _is_valid_boosted_tree(tree: BoostedTree, code_counts: Sequence[int]) -> bool:
    for column, passing in tests_in(tree):
        codes = passing if isinstance(passing, tuple) else (passing,)
        if not codes or not _is_index(column, len(code_counts)):
            return False
        if not all(_is_index(code, code_counts[column]) for code in codes):
            return False
    return len(leaves(tree)) <= tuning.MAX_BOOSTED_LEAVES


def _is_index(value: object, length: int) -> bool:
    """Tell whether a value is an index into a sequence of this length. The schema lets a tree's lists hold anything."""
    return type(value) is int and 0 <= value < length
