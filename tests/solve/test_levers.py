"""The best levers, and recourse, against trying every choice with the oracle."""

import itertools
import random

import pytest
from oracle import as_text, unit_values
from processes import EXAMPLES
from random_problems import random_model, random_objective

import unitselect as us
from unitselect._solve import tuning

SQUAD = EXAMPLES / "firing_squad.toml"


def within(choice, world):
    """A world of the objective, once the choice is made. Its own settings win, at every depth."""
    return choice | {name: within(choice, to) if isinstance(to, dict) else to for name, to in world.items()}


def random_question(seed):
    """The keywords of `decide`, and each allowed choice with its value and cost, if the evidence is possible."""
    rng = random.Random(seed)
    model = random_model(rng, size=rng.randint(3, 6), most_draws=60)
    terms, constant = random_objective(rng, model)
    levers = rng.sample(list(model), rng.randint(1, min(4, len(model))))
    costs = {name: rng.choice([0, 0.1, 0.2, 0.3, 1, 1.7, 2]) for name in levers if rng.random() < 0.7}
    observed = rng.sample(model.variables, rng.choice([0, 1, 2]))
    given = {variable.name: rng.sample(variable.states, rng.randint(1, 2)) for variable in observed}
    question = {
        "model": model,
        "objective": as_text(([(weight, events, []) for weight, events, _ in terms], constant)),
        "levers": levers,
        "cost": costs,
        "spend": rng.choice([None, 0, 0.3, 1.2, 2, 3]),
        "max_actions": rng.choice([None, None, 0, 1, 2, 3]),
        "given": given,
        "coupling": rng.choice(["monotone", "independent"]),
        "top": rng.choice([1, 1, 3, 7, 500]),
        "minimize": rng.random() < 0.3,
    }
    evidence = [(name, {}, states) for name, states in given.items()]
    choices = {}
    for settings in itertools.product(*([None, *model[name].states] for name in levers)):
        choice = {name: state for name, state in zip(levers, settings, strict=True) if state}
        cost = round(sum(costs.get(name, 1) for name in choice), 9)
        limits = [(cost, question["spend"]), (len(choice), question["max_actions"])]
        if all(limit is None or amount <= limit for amount, limit in limits):
            in_world = [
                (weight, [(name, within(choice, world), states) for name, world, states in events], evidence)
                for weight, events, _ in terms
            ]
            for value, _ in unit_values(model, (in_world, constant), [], question["coupling"]).values():
                choices[tuple(choice.items())] = (value, cost)
    return question, choices


def check(seed, **options):
    question, expected = random_question(seed)
    if not expected:
        with pytest.raises(us.ImpossibleError):
            us.decide(**question, **options)
        return
    result = us.decide(**question, **options)
    sign = 1 if question["minimize"] else -1
    ranked = sorted(expected.values(), key=lambda pair: (round(sign * pair[0], 9), pair[1]))[
        : question["top"]
    ]
    found = [tuple(choice.actions.items()) for choice in result]
    assert result.status == "optimal" and len(set(found)) == len(found) == len(ranked)
    for choice, actions, pair in zip(result, found, ranked, strict=True):
        assert (choice.value, choice.cost) == pytest.approx(pair, abs=1e-9) == expected[actions]
    assert (result.bound, result.baseline) == pytest.approx((ranked[0][0], expected[()][0]), abs=1e-9)


@pytest.mark.parametrize("batch", range(20))
def test_random_questions(batch):
    for seed in range(10 * batch, 10 * batch + 10):
        check(seed, engine=["auto", "circuit", "search"][seed % 3])


@pytest.mark.parametrize("levels", [1, 2])
@pytest.mark.parametrize("batch", range(4))
def test_costs_that_are_rounded_down_still_give_exact_answers(batch, levels, monkeypatch):
    monkeypatch.setattr(tuning, "MAX_COST_LEVELS", levels)
    monkeypatch.setattr(tuning, "MAX_SUMS_OF_COSTS", 2)
    for seed in range(10 * batch, 10 * batch + 10):
        check(seed)


@pytest.mark.parametrize("engine", ["ac-rmap", "ve-rmap"])
@pytest.mark.parametrize("seed", range(12))
def test_the_papers_engines(seed, engine):
    check(seed, engine=engine)


@pytest.mark.parametrize("seed", range(20))
def test_a_stopped_search_has_true_values_and_a_true_bound(seed):
    question, expected = random_question(seed)
    if not expected:
        return
    result = us.decide(**question, time_limit=1e-9)
    sign = -1 if question["minimize"] else 1
    assert (
        result.choices and sign * result.bound >= max(sign * value for value, _ in expected.values()) - 1e-9
    )
    for choice in result:
        assert (choice.value, choice.cost) == pytest.approx(expected[tuple(choice.actions.items())])


@pytest.mark.parametrize("levels", [32, 256])
def test_a_knapsack_with_many_sums(levels, monkeypatch):
    monkeypatch.setattr(tuning, "MAX_COST_LEVELS", levels)
    rng = random.Random(0)
    gains, costs = ([rng.uniform(1, 9) for _ in range(14)] for _ in range(2))
    builder = us.ModelBuilder()
    for number in range(14):
        builder.root(f"X{number}", 0.0)
    objective = " + ".join(f"{gain}*P(X{number}=1)" for number, gain in enumerate(gains))
    cost = {f"X{number}": amount for number, amount in enumerate(costs)}
    best = us.decide(builder.build(), objective, list(cost), cost=cost, spend=25).best
    subsets = itertools.product((0, 1), repeat=14)
    allowed = (bits for bits in subsets if sum(itertools.compress(costs, bits)) <= 25)
    assert best.value == pytest.approx(max(sum(itertools.compress(gains, bits)) for bits in allowed))
    assert best.cost <= 25


def test_a_lever_that_adds_nothing_is_left_alone():
    best = us.decide(SQUAD, "P(Dead=1)", "all", cost="Order=5, Captain=4, A=3, B=2, Nerves=3").best
    assert (best.actions, best.value, best.cost) == ({"B": "1"}, 1, 2)


def test_a_latent_cause_is_a_lever_only_if_it_is_named():
    builder = us.ModelBuilder().root("U", 0.5, latent=True).root("X", 0.5)
    model = builder.equation("Y", lambda U, X: U and X).equation("Z", lambda U: U).build()
    assert us.decide(model, "P(Y=1)", "all", max_actions=2).best.actions == {"X": "1"}
    assert us.decide(model, "P(Y=1)", "U").best.actions == {"U": "1"}
    with pytest.raises(us.OptionError, match="each is latent"):
        us.decide(model, "P(Z=1)", "all")


def test_only_evidence_that_is_compared_needs_a_coupling():
    builder = us.ModelBuilder().root("Z", 0.5).table("X", (0, 1), ["Z"], [[0.7, 0.3], [0.4, 0.6]])
    model = builder.table("Y", (0, 1), ["X"], [[0.8, 0.2], [0.3, 0.7]]).build()
    assert us.decide(model, "P(Y=1)", "X,Z", given="Z=0").best.value == pytest.approx(0.7)
    with pytest.raises(us.CouplingError, match="across them: Y\\."):
        us.decide(model, "P(Y=1)", "X", given="X=0, Y=0")
    result = us.decide(model, "P(Y=1)", "X", given="X=0, Y=0", coupling="monotone")
    assert result.best.value == pytest.approx(5 / 8)
    assert result.assumptions == ("The monotone coupling holds for Y.",)


def test_names_like_those_of_the_rewriting_do_no_harm():
    builder = us.ModelBuilder().root("acting", 0.5).root("acting__set", 0.5).root("acting__switch", 0.5)
    model = builder.equation("Y", lambda acting, acting__set, acting__switch: acting and acting__set).build()
    assert us.decide(model, "P(Y=1)", "all", max_actions=2).best.actions == {
        "acting": "1",
        "acting__set": "1",
    }


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        (
            {"levers": "A,Captian"},
            us.ModelError,
            "in `levers=`: unknown variable 'Captian'. Did you mean 'Captain'",
        ),
        ({"levers": "A,A"}, us.OptionError, "A is listed twice"),
        ({"levers": None}, us.OptionError, "give both `levers=`"),
        ({"objective": None}, us.OptionError, "and `objective=`"),
        ({"objective": "P(Dead=0 | A=1)"}, us.ObjectiveError, "has a condition"),
        ({"cost": "Captain=2"}, us.OptionError, "Captain, which is not one of the levers: A, B"),
        ({"cost": "C=2"}, us.ModelError, "in `cost=`: unknown variable 'C'"),
        ({"cost": "A=2,A=3"}, us.OptionError, "names A twice"),
        ({"cost": {"A": -1}}, us.OptionError, "the cost of A must be"),
        ({"cost": "A=1,5"}, us.OptionError, "write it like A=3,B=1.5"),
        ({"cost": "A=dear"}, us.OptionError, "the cost of A must be"),
        ({"spend": -1}, us.OptionError, "the spend must be"),
        ({"recall": True}, us.OptionError, "is for the decisions of an influence diagram"),
        ({"given": "Dead=0, A=1"}, us.ImpossibleError, "cannot hold together: A=1, Dead=0"),
        (
            {"model": EXAMPLES / "renewal.toml"},
            us.OptionError,
            "`levers=` is for the levers of a causal model",
        ),
    ],
)
def test_bad_questions(options, error, message):
    with pytest.raises(error, match=message):
        us.decide(**{"model": SQUAD, "objective": "P(Dead=0)", "levers": "A,B", **options})
