"""What matters to each decision, as the graph alone shows it.

Both questions are answered by the Bayes ball of Shachter (1998). It is sent from the utilities that descend from a
decision, with the decision and its parents observed.

- A parent that the ball never reaches is *non-requisite*: it cannot improve the decision. Dropping all such arcs,
  until none is left, gives the minimal reduction of Lauritzen and Nilsson (2001), which has the same optimum.
- If the ball passes through another decision to that one's parents, the best rule of the first may depend on the rule
  of the other: it *relies* on it (Koller and Milch, 2003).

Decisions that rely on each other, directly or not, form a group. The best rules of a group that relies on no other open
decision stay the best whatever those do, so it can be settled first, with the others acting at random. If every group
is a single decision, as it is under perfect recall, the diagram is *soluble* and this is backward induction.
"""

from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from typing import NamedTuple

from unitselect._solve.decisions.problem import DecisionProblem
from unitselect._utils.limits import Limits


class Reach(NamedTuple):
    """The nodes that the ball visits, and those from which it goes on to the parents, whose tables or rules matter."""

    visited: set[str]
    requisite: set[str]

    def requisite_among(self, parents: Sequence[str], cards: Mapping[str, int]) -> tuple[str, ...]:
        """Keep those of the decision's parents that can improve it. One with a single state tells it nothing."""
        return tuple(name for name in parents if name in self.visited and cards[name] > 1)


def minimal_reduction(problem: DecisionProblem, decisions: Sequence[str], limits: Limits) -> DecisionProblem:
    """Drop every parent of these open decisions that cannot improve them."""
    children = children_of(problem)
    has_changed = True
    while has_changed:
        has_changed = False
        # What a late decision forgets may free an earlier one, so the last goes first.
        for decision in reversed(problem.in_order(decisions)):
            limits.check_time()
            requisite = requisite_parents(problem, decision, children)
            if len(requisite) < len(problem.parents[decision]):
                for parent in set(problem.parents[decision]).difference(requisite):
                    children[parent].remove(decision)
                problem = problem.observing({decision: requisite})
                has_changed = True
    return problem


def requisite_parents(
    problem: DecisionProblem, decision: str, children: Mapping[str, set[str]] | None = None
) -> tuple[str, ...]:
    """List the parents that can improve a decision. The `children` of every node may be given, to save time."""
    reach = bayes_ball(problem.parents, children or children_of(problem), problem.utilities, decision)
    return reach.requisite_among(problem.parents[decision], problem.cards)


def decision_groups(problem: DecisionProblem, decisions: Sequence[str], limits: Limits) -> list[list[str]]:
    """Divide these open decisions into groups, in an order in which none relies on a later one."""
    children = children_of(problem)
    # The decisions on which each relies, and itself, as the bits of a number.
    relies_on = []
    for decision in decisions:
        limits.check_time()
        requisite = bayes_ball(problem.parents, children, problem.utilities, decision).requisite | {decision}
        relies_on.append(sum(1 << number for number, other in enumerate(decisions) if other in requisite))
    # Warshall's transitive closure. The decisions of a group then have equal sets, and those of a later group larger.
    for number, _ in enumerate(decisions):
        relies_on = [bits | relies_on[number] if bits >> number & 1 else bits for bits in relies_on]
    groups = defaultdict(list)
    for decision, bits in zip(decisions, relies_on, strict=True):
        groups[bits].append(decision)
    return [groups[bits] for bits in sorted(groups, key=int.bit_count)]


def children_of(problem: DecisionProblem) -> dict[str, set[str]]:
    """Map each node to its children."""
    children: dict[str, set[str]] = {name: set() for name in problem.parents}
    for name, parents in problem.parents.items():
        for parent in parents:
            children[parent].add(name)
    return children


def descendants(children: Mapping[str, set[str]], name: str) -> set[str]:
    """Find a node and all its descendants."""
    found = {name}
    pending = [name]
    while pending:
        new = children[pending.pop()] - found
        found |= new
        pending += new
    return found


def bayes_ball(
    parents: Mapping[str, Sequence[str]],
    children: Mapping[str, set[str]],
    utilities: Container[str],
    decision: str,
) -> Reach:
    """Send the ball from the utilities below a decision, with the decision and its parents observed."""
    observed = {*parents[decision], decision}
    visited = set()
    sent_up = set()
    sent_down = set()
    # Each visit is a node, and whether the ball comes to it from a child.
    pending = [(name, True) for name in descendants(children, decision) if name in utilities]
    while pending:
        name, from_child = pending.pop()
        visited.add(name)
        is_observed = name in observed
        # An observed node turns the ball back to its parents, and stops one that comes from a child.
        if is_observed != from_child and name not in sent_up:
            sent_up.add(name)
            pending += ((parent, True) for parent in parents[name])
        if not is_observed and name not in sent_down:
            sent_down.add(name)
            pending += ((child, False) for child in children[name])
    return Reach(visited, sent_up)
