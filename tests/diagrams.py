"""Seeded random influence diagrams, and an oracle that tries every strategy. It shares no code with the solver."""

import itertools
import math
import random

import numpy as np

import unitselect as us

MOST_STRATEGIES = 20_000


def random_diagram(seed, recall=False):
    """A small diagram with zeros, ties and forgetful decisions, whose strategies can all be tried."""
    rng = random.Random(seed)
    while True:
        diagram = _draw(rng)
        sees = observations(diagram, recall)
        cases = {name: math.prod(len(diagram[parent].states) for parent in sees[name]) for name in sees}
        if math.prod(len(diagram[name].states) ** cases[name] for name in sees) <= MOST_STRATEGIES:
            return diagram


def _draw(rng):
    kinds = ["decision"] * rng.choice([1, 2, 2, 3, 3, 4]) + ["chance"] * rng.randint(1, 4)
    rng.shuffle(kinds)
    nodes = []
    for number, kind in enumerate(["chance", *kinds]):
        states = tuple("abc"[: rng.choice([1, 2, 2, 2, 2, 2, 2, 3, 3])])
        parents = rng.sample(nodes, min(number, rng.choice([0, 1, 1, 2, 2, 3])))
        weights = [[rng.choice([0, 0, 1, 2, 5, 9]) for _ in states] for _ in range(_row_count(parents))]
        rows = np.array([row if any(row) else [1] * len(states) for row in weights])
        table = rows / rows.sum(axis=1, keepdims=True) if kind == "chance" else None
        nodes.append(
            us.Variable(f"{kind[0].upper()}{number}", states, [node.name for node in parents], table)
        )
    utilities = []
    for number in range(rng.randint(1, 3)):
        parents = rng.sample(nodes, min(len(nodes), rng.choice([0, 2, 3, 3, 4])))
        amounts = [
            rng.choice([0, rng.randint(-9, 9), rng.uniform(-50, 50)]) for _ in range(_row_count(parents))
        ]
        utilities.append(us.Variable(f"U{number}", (), [node.name for node in parents], amounts))
    nodes += utilities
    rng.shuffle(nodes)
    return us.InfluenceDiagram(
        nodes,
        decisions=[node.name for node in nodes if node.table is None],
        utilities=[node.name for node in utilities],
    )


def _row_count(parents):
    return math.prod(len(parent.states) for parent in parents)


def observations(diagram, recall=False):
    """What each decision sees. Under recall, the next is the first listed that waits for no other."""
    if not recall:
        return {name: list(diagram[name].parents) for name in diagram.decisions}

    def follows(name, other):
        return any(parent == other or follows(parent, other) for parent in diagram[name].parents)

    sees = {}
    while waiting := [name for name in diagram.decisions if name not in sees]:
        name = next(name for name in waiting if not any(follows(name, other) for other in waiting))
        sees[name] = sorted({*diagram[name].parents, *sees, *itertools.chain(*sees.values())})
    return sees


def _worlds(diagram):
    """Every joint state, with the product of its chance tables and the sum of its utilities."""
    names = [name for name in diagram if name not in diagram.utilities]
    worlds = [
        dict(zip(names, states, strict=True))
        for states in itertools.product(*(diagram[n].states for n in names))
    ]

    def entry(name, world, members):
        return diagram[name].table[tuple(diagram[member].states.index(world[member]) for member in members)]

    chance = [name for name in names if name not in diagram.decisions]
    weights = [math.prod(entry(n, world, [*diagram[n].parents, n]) for n in chance) for world in worlds]
    amounts = [sum(entry(n, world, diagram[n].parents) for n in diagram.utilities) for world in worlds]
    return worlds, np.array(weights), np.array(amounts)


def strategy_values(diagram, recall=False):
    """The expected utility of every strategy."""
    worlds, weights, amounts = _worlds(diagram)
    followers = []
    for name, parents in observations(diagram, recall).items():
        cases = list(itertools.product(*(diagram[parent].states for parent in parents)))
        case_of = [cases.index(tuple(world[parent] for parent in parents)) for world in worlds]
        rules = np.array(list(itertools.product(diagram[name].states, repeat=len(cases))))
        followers.append(rules[:, case_of] == [world[name] for world in worlds])
    *others, largest = sorted(followers, key=len)
    values = [largest @ math.prod(masks, start=weights * amounts) for masks in itertools.product(*others)]
    return np.concatenate(values)


def value_of_rules(diagram, strategy, recall=False):
    """Value a strategy in the form of the JSON. Its rules must be disjoint, cover what arises, and have true shares."""
    worlds, weights, amounts = _worlds(diagram)
    sees = observations(diagram, recall)
    assert strategy.keys() == sees.keys()

    def applies(rule, world):
        return rule["when"].items() <= world.items()

    for name, rules in strategy.items():
        assert all(rule["when"].keys() <= set(sees[name]) for rule in rules)
        actions = [[rule["action"] for rule in rules if applies(rule, world)] for world in worlds]
        assert max(map(len, actions)) == 1
        weights = weights * [found == [world[name]] for found, world in zip(actions, worlds, strict=True)]
    assert math.isclose(weights.sum(), 1)
    for rule in itertools.chain(*strategy.values()):
        share = weights @ [applies(rule, world) for world in worlds]
        assert share > 0 and math.isclose(rule["share"], share)
    return weights @ amounts
