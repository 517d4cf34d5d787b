"""Seeded studies whose truth is known, for measuring the credible intervals of a fitted model.

The truth is computed here with NumPy, on a table of the whole population. The treatment is t and the outcome is y.
"""

import itertools
import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import unitselect as us


@dataclass
class Study:
    """Some `rows` with their `graph`, and the `population`, whose `weight` and `value` if treated are true."""

    rows: pd.DataFrame
    graph: str
    population: pd.DataFrame
    goal: object
    depth: int | None = None
    max_conditions: int | None = None
    options: dict = field(default_factory=dict)

    @property
    def units(self):
        return [name for name in self.population if name not in ("weight", "value") and name in self.rows]

    def matching(self, conditions):
        matches = np.ones(len(self.population), dtype=bool)
        for name, states in conditions.items():
            allowed = [states] if isinstance(states, str) else states
            matches &= self.population[name].isin([int(state) for state in allowed]).to_numpy()
        return self.population[matches]

    def true_gain(self, rules):
        treated = (self.matching(rule.when) for rule in rules)
        return sum(float(people.weight @ people.value) for people in treated)

    def true_value(self, conditions):
        people = self.matching(conditions)
        return float(np.average(people.value, weights=people.weight))


def grid(**cards):
    """Make a population in which every combination of some covariates is as likely."""
    people = pd.DataFrame(itertools.product(*map(range, cards.values())), columns=list(cards))
    return people.assign(weight=1 / len(people))


def draw(rng, size, people, base, effect, propensity=0.5):
    """Draw people, treat some at random, and give y the rate `base`, plus the `effect` if they are treated."""
    chosen = rng.choice(len(people), size, p=people.weight)
    base, effect, propensity = (np.broadcast_to(x, len(people))[chosen] for x in (base, effect, propensity))
    treated = rng.random(size) < propensity
    rows = people.drop(columns="weight").iloc[chosen].reset_index(drop=True)
    return rows.assign(t=treated * 1, y=(rng.random(size) < base + effect * treated) * 1)


def trial(rng, size, people, base, effect, cost=0.0, **details):
    rows = draw(rng, size, people, base, effect)
    graph = "{" + " ".join(name for name in rows if name != "y") + "} -> y"
    goal = us.profit(("t", 1), 0, outcome=("y", 1), cost=cost)
    return Study(rows, graph, people.assign(value=effect - cost), goal, **details)


def with_blanks(rng, study, share):
    study.rows = study.rows.mask(rng.random(study.rows.shape) < share)
    return study


def no_effect(rng):
    """No effect, in a table with 18 people in each row"""
    people = grid(a=3, b=3, c=3)
    return trial(rng, 1000, people, rng.uniform(0.1, 0.6, 27), 0.0)


def no_effect_blanks(rng):
    """No effect, with 10% blanks, for a tree and a segment"""
    people = grid(a=2, b=2, c=2, d=3)
    return with_blanks(
        rng, trial(rng, 1000, people, 0.2 + 0.3 * people.a, 0.0, depth=2, max_conditions=2), 0.1
    )


def no_effect_rare(rng):
    """No effect, on an outcome that 2% have"""
    return trial(rng, 4000, grid(a=4, b=4, c=3), 0.02, 0.0)


def no_responders(rng):
    """No effect, with payoffs that need the monotone coupling"""
    study = trial(rng, 1000, grid(a=2, b=3, c=3), 0.4, 0.0, options={"coupling": "monotone"})
    study.goal = us.benefit(("t", 1), 0, outcome=("y", 1), payoffs=(1, 0, 0, -0.2))
    return study


def one_subgroup(rng):
    """An effect in one subgroup, and none elsewhere"""
    people = grid(a=2, b=2, c=3, d=3)
    return trial(rng, 3000, people, 0.3, 0.3 * people.a * people.b)


def small_effect(rng):
    """The same effect for everyone, just below its cost"""
    return trial(rng, 2000, grid(a=2, b=3, c=3), 0.3, 0.08, cost=0.1)


def varied_effects(rng):
    """Effects that vary at random"""
    people = grid(a=2, b=2, c=3)
    return trial(rng, 2000, people, rng.uniform(0.3, 0.6, 12), rng.uniform(-0.2, 0.3, 12), cost=0.05)


def sparse_table(rng):
    """An effect that rises with a covariate, with 4 people in each row"""
    people = grid(a=4, b=4, c=4, d=4)
    return trial(
        rng, 2000, people, 0.2 + 0.05 * people.b, 0.08 * people.a, cost=0.05, depth=2, max_conditions=2
    )


def blanks_at_random(rng):
    """Confounding, with a third of the confounder blank according to the outcome"""
    people = grid(a=2, b=3)
    effect = 0.25 * people.a - 0.05
    study = trial(rng, 2000, people, 0.0, effect)
    rows = draw(rng, 2000, people, 0.2 + 0.3 * people.a, effect, propensity=0.3 + 0.4 * people.a)
    study.rows = rows.assign(a=rows.a.mask(rng.random(2000) < 0.1 + 0.5 * rows.y))
    study.graph += ", a -> t"
    return study


def mostly_blank(rng):
    """What changes the effect is blank for 85%"""
    people = grid(a=2, b=2)
    study = trial(rng, 5000, people, 0.3, 0.2 * people.a, cost=0.1)
    study.rows = study.rows.assign(a=study.rows.a.mask(rng.random(5000) < 0.85))
    return study


def latent_cause(rng, effect=0.3, size=1500):
    """A latent cause of the effect and of three covariates, with 5% blanks"""
    people = grid(u=2, a=2, b=2, c=2)
    for name, agreement in zip("abc", (0.85, 0.75, 0.7), strict=True):
        people["weight"] *= 2 * np.where(people[name] == people.u, agreement, 1 - agreement)
    study = trial(rng, size, people, 0.2 + 0.2 * people.u, effect * people.u, cost=effect / 2)
    study.rows = study.rows.drop(columns="u")
    study.graph = "u -> {a b c y}, t -> y, u [latent]"
    return with_blanks(rng, study, 0.05)


def no_effect_latent(rng):
    """No effect, with a latent cause and 5% blanks"""
    return latent_cause(rng, effect=0.0, size=500)


def skewed_amount(rng):
    """A log-normal amount, in four bins"""
    people = grid(a=2, b=3)
    study = trial(rng, 3000, people, 0.0, 0.0)
    rows = study.rows
    study.rows = rows.assign(y=np.exp(0.4 * rows.t * rows.a + rng.normal(3, 0.8, len(rows))))
    study.population["value"] = np.exp(3 + 0.8**2 / 2) * np.expm1(0.4 * people.a) - 2
    study.goal = us.profit(("t", 1), 0, outcome="y", cost=2)
    return study


def thirty_causes(rng, strength=1.0):
    """Thirty causes, of which one changes the effect"""
    people = pd.DataFrame(rng.integers(0, 2, (1 << 15, 29))).add_prefix("x")
    logits = (people - 0.5) @ rng.normal(0, 0.3, 29) - 0.5
    base, treated = (1 / (1 + np.exp(-x)) for x in (logits, logits + strength * people.x0))
    people["weight"] = 1 / len(people)
    return trial(rng, 4000, people, base, treated - base, cost=0.05 * strength, depth=1, max_conditions=1)


def no_effect_thirty_causes(rng):
    """No effect, with thirty causes"""
    return thirty_causes(rng, strength=0.0)


def omitted_confounder(rng, strength=0.3, size=2000):
    """The graph lacks the arrow from a confounder to the outcome"""
    people = grid(a=2, b=2)
    study = trial(rng, size, people, 0.0, 0.0)
    study.rows = draw(rng, size, people, 0.3 + strength * people.a, 0.0, propensity=0.3 + 0.4 * people.a)
    study.graph = "a -> t, {b t} -> y"
    return study


def weak_confounder(rng):
    """The same, with a confounder a quarter as strong"""
    return omitted_confounder(rng, strength=0.075)


def unmeasured_confounder(rng):
    """The confounder is in neither the graph nor the data"""
    study = omitted_confounder(rng)
    study.rows = study.rows.drop(columns="a")
    study.graph = "{b t} -> y"
    return study


def omitted_modifier(rng):
    """In a trial, the graph lacks the arrow from what changes the effect"""
    people = grid(a=2, b=2)
    study = trial(rng, 2000, people, 0.3, 0.3 * people.a, cost=0.1)
    study.graph = "a -> b, {b t} -> y"
    return study


WITHOUT_EFFECT = (
    no_effect,
    no_effect_blanks,
    no_effect_rare,
    no_responders,
    no_effect_latent,
    no_effect_thirty_causes,
)
WITH_EFFECT = (
    one_subgroup,
    small_effect,
    varied_effects,
    sparse_table,
    blanks_at_random,
    mostly_blank,
    latent_cause,
    skewed_amount,
    thirty_causes,
)
WRONG_GRAPHS = (omitted_confounder, weak_confounder, unmeasured_confounder, omitted_modifier)


def outcomes(make, seed, questions=("policy", "select", "query")):
    """Fit a study, and give a row for each question, with its interval and the truth. Treating nobody gives no row."""
    study = make(np.random.default_rng(seed))
    rows = []

    def record(question, estimate, credible, truth, assumptions=()):
        rows.append(
            {
                "question": question,
                # A truth of exactly 0 may be an end of the interval, but for rounding.
                "covered": credible[0] - 1e-12 <= truth <= credible[1] + 1e-12,
                "above_zero": credible[0] > 1e-12,
                "width": credible[1] - credible[0],
                "flattery": estimate - truth,
                "cautioned": any(sentence.startswith("Caution: ") for sentence in assumptions),
            }
        )

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", us.UnitSelectWarning)
        model = us.fit(study.rows, study.graph, seed=seed, **study.options)
        if "policy" in questions:
            policy = us.policy(model, study.goal, study.units, depth=study.depth)
            if policy.rules:
                record(
                    "policy", policy.gain, policy.credible, study.true_gain(policy.rules), policy.assumptions
                )
        if "select" in questions:
            selection = us.select(model, study.goal, study.units, max_conditions=study.max_conditions)
            best = selection.best
            record("select", best.value, best.credible, study.true_value(best.unit), selection.assumptions)
        if "query" in questions:
            record(
                "query",
                us.query(model, study.goal),
                us.credible_interval(model, study.goal),
                study.true_value({}),
            )
    return rows
