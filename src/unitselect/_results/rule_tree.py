"""The parts of a policy: its rules, and the decision tree whose leaves they may be.

A saved policy stores these records field by field, so a field can be added, with a default, but never renamed.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from unitselect._utils.trees import Split


@dataclass(frozen=True)
class Rule:
    """One rule of a policy, or one leaf of its tree: an action for those who meet some conditions.

    Attributes
    ----------
    when : mapping of str to str or tuple of str
        The conditions, as the state or the states that each variable must have. With none, everyone matches.
    value : float
        The mean gain from treating one person who matches. In a leaf that is left alone, it is what the best
        treatment would gain.
    share : float
        The part of the population that the rule covers, after any `fraction`.
    fraction : float
        The part of those who match that is treated, at random. It is below 1 only where a budget is split.
    action : str
        The name of the action. It may be empty if the policy has one treatment, so read it with `Policy.action_of`.
    lower : float or None
        From a trial, the lower end of the confidence interval of `value`.
    upper : float or None
        From a trial, the upper end of that interval.
    counts : tuple of int
        From a trial, how many held-out rows in the leaf got each of the policy's actions.
    """

    when: Mapping[str, str | tuple[str, ...]]
    value: float
    share: float
    fraction: float = 1.0
    action: str = ""
    lower: float | None = None
    upper: float | None = None
    counts: tuple[int, ...] = ()

    @property
    def gain(self) -> float:
        """The rule's value times its share, which is its gain per head of the whole population."""
        return self.value * self.share

    def action_among(self, actions: Sequence[str]) -> str:
        """Find the name of the rule's action.

        Parameters
        ----------
        actions : sequence of str
            The policy's actions, with the control first.

        Returns
        -------
        str
            The rule's own `action`. If that is empty, it is the control where the control's name is empty too, and
            otherwise the first treatment.
        """
        if self.action or self.action in actions:
            return self.action
        return actions[1]


@dataclass(frozen=True)
class StateTest:
    """The test at a split of a short rule: whether a person's `column` is in one of the `states`.

    If a blank is none of the column's states, it passes only if `blank` is true.
    """

    column: str
    states: tuple[str, ...]
    blank: bool = False


Tree: TypeAlias = Split[StateTest, Rule] | Rule


@dataclass(frozen=True)
class Unrestricted:
    """The gain of the best policy of any depth, against which a short rule can be measured.

    Attributes
    ----------
    gain : float
        The gain per head of the population.
    error : float or None
        Its standard error if it was estimated by sampling, and None if it is exact.
    """

    gain: float
    error: float | None = None


def states_of(condition: str | tuple[str, ...]) -> tuple[str, ...]:
    """List the states that meet one condition of a rule."""
    return (condition,) if isinstance(condition, str) else tuple(condition)


def merge_rules(rules: list[Rule], states_by_variable: Mapping[str, Sequence[str]]) -> list[Rule]:
    """Merge disjoint rules that differ only in the state of one variable, for each of more than two states in turn."""
    for name, states in states_by_variable.items():
        if len(states) > 2:
            groups = defaultdict(list)
            for rule in rules:
                other_conditions = (condition for condition in rule.when.items() if condition[0] != name)
                groups[rule.fraction, rule.action, *other_conditions].append(rule)
            rules = [_merge_group(group, name, states) for group in groups.values()]
    return rules


def _merge_group(rules: Sequence[Rule], name: str, all_states: Sequence[str]) -> Rule:
    """Merge rules that differ only in the state of one variable. If they have every state, it is no longer tested."""
    first = rules[0]
    if len(rules) == 1:
        return first
    when = dict(first.when)
    if len(rules) == len(all_states):
        del when[name]
    else:
        states = (state for rule in rules for state in states_of(rule.when[name]))
        when[name] = tuple(sorted(states, key=all_states.index))
    share = math.fsum(rule.share for rule in rules)
    value = math.fsum(rule.gain for rule in rules) / share if share else first.value
    return Rule(when, value, share, first.fraction, first.action)


def interval_of(rule: Rule) -> tuple[float, float] | None:
    """Give the confidence interval of a rule's value, if it has one."""
    if rule.lower is None or rule.upper is None:
        return None
    return rule.lower, rule.upper
