"""Trees and segments on a model, against trying every one on the oracle's joint table."""

import functools
import itertools
import json
import math
import random
from dataclasses import replace

import numpy as np
import oracle
import pytest
from pytest import approx
from random_problems import many_state_problem, random_model, random_objective, signs

import unitselect as us
from unitselect._core import _rules
from unitselect._solve import tuning
from unitselect._solve.rules import native_search
from unitselect._solve.rules.population import Population
from unitselect._utils.limits import Limits
from unitselect._utils.trees import height, leaves

LIFT = "P(Y[X=1]=1) - P(Y[X=0]=1)"
# The random problems may have units that the treatment affects.
pytestmark = pytest.mark.filterwarnings(
    "error::unitselect.UnitSelectWarning", "ignore:.*the treatment affects"
)


class Truth:
    """A random problem. Its sets of people are frozensets of the units that have a share."""

    def __init__(self, seed):
        rng = random.Random(seed)
        drawn = random_model(rng, size=rng.randint(5, 8), most_draws=250)
        self.model = us.Model([replace(x, ordered=rng.random() < 0.4) for x in drawn.variables])
        self.units = rng.sample(list(self.model), rng.randint(2, 5))
        self.coupling = rng.choice(["monotone", "independent"])
        self.terms = random_objective(rng, self.model)[0]
        self.constant = 0
        if seed % 2:
            self.terms = [(weight, events, []) for weight, events, _ in self.terms]
        self.shares = self._masses([])
        self.sums = [
            (w, self._masses(events + given), self._masses(given)) for w, events, given in self.terms
        ]
        self.everyone = frozenset(self.shares)
        # Shifted so that some gain and some lose.
        self.constant = -round((self.value(self.everyone) or 0) + 0.013, 3)
        self.literals = []
        for at, variable in enumerate(self.model[name] for name in self.units):
            for position in range(len(variable.states)):
                passing = variable.states[0 if variable.ordered else position : position + 1]
                inside = frozenset(unit for unit in self.everyone if unit[at] in passing)
                self.literals += [inside, self.everyone - inside]

    def _masses(self, events):
        found = oracle.unit_values(self.model, ([(1, events, [])], 0), self.units, self.coupling)
        return {unit: probability * share for unit, (probability, share) in found.items()}

    def share(self, people):
        return sum(self.shares[unit] for unit in people)

    def value(self, people):
        ratios = [(w, sum(top[x] for x in people), sum(low[x] for x in people)) for w, top, low in self.sums]
        return self.constant + sum(w * a / b for w, a, b in ratios) if all(b for *_, b in ratios) else None

    def matching(self, when):
        allowed = {self.units.index(name): (x,) if isinstance(x, str) else x for name, x in when.items()}
        return frozenset(unit for unit in self.everyone if all(unit[at] in x for at, x in allowed.items()))

    def ask(self, function, **options):
        text = oracle.as_text((self.terms, self.constant))
        return function(self.model, text, self.units, coupling=self.coupling, **options)

    def trees(self, depth, budgeted):
        """{treated people: (the best gain, minus its leaves)}. Without a budget, nobody counts as treated."""

        @functools.cache
        def options(people, depth):
            found = {frozenset(): (0, -1)}

            def offer(treated, gain, size):
                known = found.get(treated, (-math.inf, 0))
                if gain > known[0] + 1e-11 or (gain > known[0] - 1e-11 and size > known[1]):
                    found[treated] = gain, size

            if (self.value(people) or 0) > 0:
                offer(people if budgeted else frozenset(), self.share(people) * self.value(people), -1)
            if not depth:
                return found
            for yes in {people & passing for passing in self.literals[::2]} - {people, frozenset()}:
                sides = options(yes, depth - 1).items(), options(people - yes, depth - 1).items()
                for (a, one), (b, other) in itertools.product(*sides):
                    offer(a | b, one[0] + other[0], one[1] + other[1])
            return found

        return options(self.everyone, depth)

    def segments(self, most):
        """{people: the fewest conditions that describe them}"""
        found = {self.everyone: 0}
        for length in range(1, most + 1):
            found = {people & x: length for people in found for x in self.literals} | found
        return {
            people: length for people, length in found.items() if people and self.value(people) is not None
        }


@pytest.fixture(scope="module")
def problems():
    return [Truth(seed) for seed in range(100)]


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    """No test may depend on the machine's speed."""
    monkeypatch.setattr(tuning, "UNRESTRICTED_SECONDS", 600)


ROUTES = {
    "sparse": [],
    "moments": [(native_search, "TABULATING", _rules.Tabulating.ALWAYS)],
    "sliced": [(tuning, "USE_SPARSE_TABLES", False), (tuning, "MAX_PASS_BYTES", 128 * 60)],
    "decisions": [(tuning, "USE_SPARSE_TABLES", False), (tuning, "MAX_PASS_WORK", 0)],
}


@pytest.fixture(params=ROUTES)
def possible(request, problems, monkeypatch):
    for setting in ROUTES[request.param]:
        monkeypatch.setattr(*setting)
    solvable = [truth for truth in problems if truth.value(truth.everyone) is not None]
    assert len(solvable) >= 50
    by_route = {
        "sparse": solvable[::3],
        "moments": solvable,
        "sliced": solvable[::4],
        "decisions": solvable[1::4],
    }
    return by_route[request.param]


def check_tree(truth, policy, depth, budget=None):
    found = truth.trees(depth, budget is not None)
    fitting = [x for treated, x in found.items() if truth.share(treated) <= (budget or 0) + 1e-12]
    best = max(gain for gain, _ in fitting)
    assert (policy.status, policy.bound, policy.gain) == ("optimal", policy.gain, approx(best, abs=1e-10))
    assert len(leaves(policy.tree)) == min(-size for gain, size in fitting if gain > best - 1e-11)
    assert height(policy.tree) <= depth
    parts = [truth.matching(leaf.when) for leaf in leaves(policy.tree)]
    assert sorted(unit for people in parts for unit in people) == sorted(truth.everyone)
    for leaf, people in zip(leaves(policy.tree), parts, strict=True):
        assert (leaf.share, leaf.value) == approx((truth.share(people), truth.value(people) or 0), abs=1e-10)
    assert policy.gain == approx(sum(rule.gain for rule in policy.rules))
    assert policy.share <= (1 if budget is None else budget)


@pytest.mark.slow
def test_the_tree_is_the_best_and_the_shortest(possible):
    sizes = set()
    for number, truth in enumerate(possible):
        for depth in (number % 2, 2, 3, 4 + number % 3):
            policy = truth.ask(us.policy, depth=depth, threads=1 + number % 3)
            check_tree(truth, policy, depth)
            sizes.add(len(leaves(policy.tree)))
        paying = [truth.share([x]) * max(truth.value([x]) or 0, 0) for x in truth.everyone]
        assert (policy.unrestricted.gain, policy.unrestricted.error) == (approx(sum(paying), abs=1e-10), None)
    assert sizes >= {1, 2, 3}


@pytest.mark.slow
def test_a_budget_is_spent_as_well_as_any_tree_can(possible):
    small = [truth for truth in possible if len(truth.everyone) <= 14]
    assert len(small) >= 8
    for number, truth in enumerate(small):
        budget = (number % 8) / 16
        for depth in (1, 2, 3 + number % 2):
            check_tree(truth, truth.ask(us.policy, depth=depth, budget=budget), depth, budget)


@pytest.mark.slow
def test_the_segments_are_the_best_and_really_differ(possible):
    for number, truth in enumerate(possible):
        most = number % 5
        least = [0, 0.1, 0.25][number % 3]
        sign = -1 if number % 4 == 1 else 1
        options = {
            "max_conditions": most,
            "min_share": least,
            "minimize": sign < 0,
            "threads": 1 + number % 3,
        }
        lengths = {people: x for people, x in truth.segments(most).items() if truth.share(people) >= least}
        values = {people: sign * truth.value(people) for people in lengths}
        highest = max(values.values())

        selection = truth.ask(us.select, **options)
        best = truth.matching(selection.best.unit)
        assert (selection.status, selection.bound) == ("optimal", approx(sign * highest, abs=1e-10))
        shortest = min((lengths[x], -truth.share(x)) for x in lengths if values[x] > highest - 1e-11)
        assert (lengths[best], -truth.share(best)) == approx(shortest)
        assert len(selection.best.unit) <= lengths[best]

        ranked = truth.ask(us.select, top=6, **options).units
        listed = [truth.matching(x.unit) for x in ranked]
        assert listed[0] == best
        for unit, people in zip(ranked, listed, strict=True):
            assert (sign * unit.value, unit.share) == approx((values[people], truth.share(people)), abs=1e-10)
        for earlier, later in itertools.combinations(listed, 2):
            assert values[earlier] > values[later] - 1e-10
            assert not (later <= earlier and values[later] > values[earlier] - 1e-11)
        # Whatever is better than the last, or anything at all if the list is short, is part of one of its value.
        last = values[listed[-1]] if len(listed) == 6 else -math.inf
        for people in (x for x in lengths if values[x] > last + 1e-10):
            assert any(people <= x and values[x] == approx(values[people], abs=1e-10) for x in listed)


def test_conditions_that_cannot_hold_are_named(problems):
    impossible = [truth for truth in problems if truth.value(truth.everyone) is None]
    assert impossible
    for truth in impossible:
        with pytest.raises(us.ImpossibleError, match="condition"):
            truth.ask(us.policy, depth=2)
        with pytest.raises(us.ImpossibleError, match="condition"):
            truth.ask(us.select, max_conditions=2)


@pytest.mark.parametrize("seed", range(12))
def test_many_states_give_the_same_rules_by_every_route(monkeypatch, seed):
    model, objective, units = many_state_problem(seed, size=9, states=7, units=6)
    shift = us.query(model, oracle.as_text(objective), coupling="monotone")
    ask = functools.partial(
        lambda function, **options: function(model, oracle.as_text((objective[0], -shift)), units, **options),
        coupling="monotone",
    )
    answers = []
    for route in ("sliced", "moments"):
        with monkeypatch.context() as patch:
            patch.setattr(*ROUTES[route][0])
            gains = [ask(us.policy, depth=depth).gain for depth in (2, 3)]
            segments = ask(us.select, max_conditions=3, min_share=seed % 2 / 20, top=3).units
            answers.append(gains + [segment.value for segment in segments])
    assert answers[0] == approx(answers[1], abs=1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_bounded_roots_lose_no_tree(seed):
    model, objective, units = many_state_problem(seed, size=4, states=14, units=3, most_draws=3000)
    truth = oracle.unit_values(model, objective, units, "monotone")
    mean = sum(value * share for value, share in truth.values())
    gains = np.array([(value - mean) * share for value, share in truth.values()])
    tests = np.array(
        [[x[at] == state for x in truth] for at, name in enumerate(units) for state in model[name].states]
    )

    def one_level(inside):
        passing = (tests & inside) @ gains
        return (np.maximum(passing, 0) + np.maximum(gains @ inside - passing, 0)).max()

    policy = us.policy(model, oracle.as_text((objective[0], -mean)), units, depth=2, coupling="monotone")
    assert len(tests) > 32
    assert policy.gain == approx(max(one_level(test) + one_level(~test) for test in tests), abs=1e-10)


def test_a_trees_curve_has_the_share_and_gain_of_its_best_leaves():
    model = us.ModelBuilder().root("A", [0.2, 0.3, 0.5]).build()
    policy = us.policy(model, "4*P(A=0) + P(A=1) - P(A=2)", "A", depth=2)
    assert np.array(policy.curve) == approx(np.array([(0, 0), (0.5, 1.1), (1, 0.6)]))


def test_threads_change_nothing():
    model, units = signs(40)
    trees = [us.policy(model, LIFT + " - 0.45", units, depth=3, threads=x).to_dict() for x in (1, 2, 5)]
    segments = [us.select(model, LIFT, units, max_conditions=3, top=20, threads=x).units for x in (1, 2, 5)]
    assert trees[0] == trees[1] == trees[2]
    assert segments[0] == segments[1] == segments[2]


def test_a_wide_network_is_sliced_to_fit_the_memory():
    builder = us.ModelBuilder()
    rng = np.random.default_rng(0)
    for number in range(18):
        builder.root(f"H{number}", 0.3)
    pairs = list(itertools.combinations(range(18), 2))
    for a, b in pairs:
        builder.table(f"U{a}_{b}", (0, 1), [f"H{a}", f"H{b}"], rng.dirichlet([1, 1], 4))
    model = builder.build()
    units = [f"U{a}_{b}" for a, b in pairs]
    limits = replace(Limits.starting_now(), memory=4 << 20)
    objective = us.parse_objective("P(H0=1, H17=0)").resolve(model)
    sliced = Population(model, objective, units, None, limits)
    assert sliced.statistics()[0][0].sliced_variables > 3
    [share], [value] = sliced.evaluate([{0: frozenset([1]), 40: frozenset([0])}], limits)
    given = f"{units[0]}=1, {units[40]}=0"
    assert (share, value) == approx(
        [us.query(model, x) for x in (f"P({given})", f"P(H0=1, H17=0 | {given})")]
    )


@pytest.mark.slow
def test_a_wide_network_that_is_deterministic_is_compiled_by_decisions():
    # Any two of fifty copies of one cause meet in a table, but they never differ.
    builder = us.ModelBuilder().root("H0", 0.3)
    pairs = list(itertools.combinations(range(50), 2))
    for number in range(1, 50):
        builder.equation(f"H{number}", lambda H0: H0)
    for a, b in pairs:
        probability = 0.9 if (a, b) == (3, 7) else 0.6
        builder.table(
            f"U{a}_{b}",
            (0, 1),
            [f"H{a}", f"H{b}"],
            [[0.5, 0.5], [0.2, 0.8], [0.7, 0.3], [1 - probability, probability]],
        )
    best = us.select(builder.build(), "P(H9=1)", [f"U{a}_{b}" for a, b in pairs], max_conditions=1).best
    assert (best.unit, best.value) == ({"U3_7": "1"}, approx(0.27 / (0.27 + 0.35)))


@pytest.mark.slow
def test_a_network_that_is_too_wide_is_refused(monkeypatch):
    monkeypatch.setattr(tuning, "MAX_DECISION_SECONDS", 0.1)
    builder = us.ModelBuilder()
    pairs = list(itertools.combinations(range(50), 2))
    for number in range(50):
        builder.root(f"H{number}", 0.3)
    for a, b in pairs:
        builder.table(
            f"U{a}_{b}", (0, 1), [f"H{a}", f"H{b}"], [[0.1, 0.9], [0.6, 0.4], [0.3, 0.7], [0.8, 0.2]]
        )
    with pytest.raises(us.LimitError, match="too densely connected"):
        us.policy(builder.build(), "P(H0=1) - 0.3", [f"U{a}_{b}" for a, b in pairs], depth=2)


def test_a_very_rare_segment_has_its_exact_value():
    builder = us.ModelBuilder().root("A", 1e-30).root("B", 1 - 1e-15).root("N", 0.25)
    model = builder.equation("Y", lambda A, B, N: A and not B and N).build()
    best = us.select(model, "P(Y=1) - 0.1", "A,B", max_conditions=2).best
    assert (best.unit, best.value) == ({"A": "1", "B": "0"}, approx(0.15))
    assert math.log10(best.share) == approx(-45, abs=0.01)


def test_a_condition_below_the_range_of_a_float():
    builder = us.ModelBuilder().root("H", 0.5).table("U", (0, 1), ["H"], [[0.75, 0.25], [0.25, 0.75]])
    for number in range(12):
        builder.table(f"E{number}", (0, 1), ["H"], [[1, 1e-40], [1, 1e-40 * (1 + (not number))]])
    objective = f"P(H=1 | {', '.join(f'E{x}=1' for x in range(12))})"
    assert us.select(builder.build(), objective, "U", max_conditions=1).best.value == approx(6 / 7)


def test_a_leaf_pays_only_if_its_settled_value_is_above_zero():
    builder = us.ModelBuilder().root("A", 0.3).root("X", 0.5).root("N", [0.1, 0.2, 0.3, 0.4])
    cancelling = builder.equation("Y", lambda X, N: N < 2 if X else N == 2).build()
    assert us.policy(cancelling, LIFT, "A", depth=1).rules == ()
    assert us.select(cancelling, LIFT, "A", max_conditions=1).best.value == 0
    builder = us.ModelBuilder().root("A", 0.5).root("X", 0.5)
    tiny = builder.table("Y", (0, 1), ["A", "X"], [[1, 2e-200], [1, 1e-200], [1, 0], [1, 1e-200]]).build()
    for depth in (None, 1):
        assert [rule.when for rule in us.policy(tiny, LIFT, "A", depth=depth).rules] == [{"A": "1"}]


@pytest.mark.slow
@pytest.mark.parametrize("route", ["circuit", "one by one"])
@pytest.mark.parametrize("budget", [None, 0.2])
def test_a_sampled_gain_is_within_its_error_of_the_exact_one(monkeypatch, route, budget):
    model, units = signs(12)
    exact = us.policy(model, LIFT + " - 0.45", units, budget=budget)
    monkeypatch.setattr(tuning, "UNRESTRICTED_MAX_UNITS", 0)
    if route == "one by one":
        monkeypatch.setattr(tuning, "UNRESTRICTED_WORK", 0)
        monkeypatch.setattr(tuning, "UNRESTRICTED_SMALL_SAMPLE_WORK", 0)
        monkeypatch.setattr(tuning, "UNRESTRICTED_DECISIONS", 1)
    whole = us.policy(model, LIFT + " - 0.45", units, depth=1, budget=budget).unrestricted
    assert abs(whole.gain - exact.gain) < 3 * whole.error < 0.2 * exact.gain


def test_thousands_of_variables_are_sampled_without_underflow(monkeypatch):
    monkeypatch.setattr(tuning, "MIN_SAMPLE_SIZE", 40)
    monkeypatch.setattr(tuning, "MAX_SAMPLED_STATES", 0)
    model, units = signs(1300)
    whole = us.policy(model, LIFT, units, depth=1).unrestricted
    # So many signs give both traits away.
    assert abs(whole.gain - (1 - 0.6 * 0.45)) < 3 * whole.error


@pytest.mark.slow
def test_the_known_answers(shared):
    for case in json.loads((shared / "cases/rules.json").read_text())[1::2]:
        model = us.read(shared / case["model"])
        options = {"coupling": case.get("coupling")}
        action = (case["treatment"], case["treated"])
        outcome = (case["outcome"], case["success"])
        objective = us.benefit(action, case["control"], outcome=outcome, payoffs=case["payoffs"])
        # The benchmark does them all, at both depths.
        depth = 3 if len(case["units"]) in (10, 16, 64, 91) else 2
        policy = us.policy(model, objective, case["units"], depth=depth, **options)
        best = us.select(
            model, objective, case["units"], max_conditions=depth, min_share=case["min_share"], **options
        )
        assert (policy.status, policy.gain) == ("optimal", approx(case["tree_gain"][str(depth)], abs=1e-6))
        assert (best.status, best.bound) == ("optimal", approx(case["segment_value"][str(depth)], abs=1e-6))
