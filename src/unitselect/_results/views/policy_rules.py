"""A policy's rules as people are shown them: merged, ranked and described."""

from collections.abc import Sequence

from unitselect._results.phrases import describe, percent
from unitselect._results.policy import Mixes, Policy
from unitselect._results.rule_tree import Rule, merge_rules
from unitselect._utils.trees import leaves


def describe_rule(policy: Policy, rule: Rule) -> str:
    """Describe whom one of a policy's rules treats."""
    conditions = describe(rule.when, () if policy.tree is None else policy.traits)
    if rule.fraction == 1:
        return conditions
    return f"{conditions} (a random {percent(rule.fraction)} of them)"


def ranked_leaves(policy: Policy) -> list[Rule]:
    """List the leaves of a policy's tree: first those that treat and then the others, each by falling value."""
    if policy.tree is None:
        return []
    control = policy.actions[0]
    return sorted(leaves(policy.tree), key=lambda leaf: (leaf.action == control, -leaf.value))


def grouped_rules(policy: Policy) -> list[Rule]:
    """List the rules for people to read, largest gain first.

    In a list of units, rules that differ only in the state of one variable are merged. That is done for each variable
    of more than two states in turn, starting with the one that has most.
    """
    rules = list(policy.rules)
    if policy.tree is None:
        traits = sorted(policy.traits, key=lambda trait: -len(trait.states))
        rules = merge_rules(rules, {trait.name: trait.states for trait in traits})
    return sorted(rules, key=lambda rule: -rule.gain)


def response_mixes(policy: Policy, rules: Sequence[Rule]) -> Mixes:
    """Compute each rule's shares of the response types, if the objective is a benefit and the model determines them."""
    return policy._mixes(policy, rules) if policy._mixes else None
