"""How often the confidence interval of `target` covers the true gain of the policy that it returns.

    python benchmarks/target_limits.py [--draws 50] [--only noise,stores] [--flexible]

Only a policy that treats someone counts towards the coverage, since the gain of treating nobody is known. The interval
should miss in at most 5% of those draws, and a useless treatment should pay in about 2.5% of all. Where the treatment
is useless it is also free, so that a false "pays" is as likely as it can be. A finding is a false alarm, except in the
kinds that are marked as flawed.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import unitselect as us


def people(rng, count):
    return pd.DataFrame({"x": rng.normal(size=count).round(2), "g": rng.choice(list("abc"), count)})


def drawn(rng, rows, base, effect, chance=0.5):
    treated = (rng.random(len(rows)) < chance).astype(int)
    return rows.assign(t=treated, y=(rng.random(len(rows)) < base + treated * effect).astype(int))


def none(rows):
    return np.zeros(len(rows))


def step(rows):
    return 0.15 * (rows.x > 0.3) - 0.03


# Each gives a trial, its true effect as a function of the rows, the cost, and the options that it needs.
def noise(rng):
    return drawn(rng, people(rng, 3000), 0.3, 0), none, 0, {}


def faint(rng):
    rows = people(rng, 3000)
    return drawn(rng, rows, 0.3, step(rows)), step, 0.03, {}


def flat(rng):
    return drawn(rng, people(rng, 3000), 0.3, 0.06), lambda rows: none(rows) + 0.06, 0.02, {}


def small(rng):
    rows = people(rng, 150)
    return drawn(rng, rows, 0.3, 2 * step(rows)), lambda rows: 2 * step(rows), 0.03, {}


def small_control(rng):
    return drawn(rng, people(rng, 8000), 0.02, 0, chance=0.98), none, 0, {}


def heavy_tails(rng):
    rows = drawn(rng, people(rng, 4000), 0.1, 0, chance=0.8)
    return rows.assign(y=rows.y * rng.lognormal(2, 1.75, len(rows))), none, 0, {}


def stores(rng):
    rows, store = people(rng, 3000), rng.choice(12, 3000, p=rng.dirichlet(np.full(12, 5)))
    rows = drawn(rng, rows, rng.uniform(0.1, 0.5, 12)[store], 0, chance=rng.permutation(12)[store] % 2)
    return rows.assign(store=store), none, 0, {"cluster": "store"}


def schools(rng):
    rows, school = people(rng, 4000), rng.integers(0, 80, 4000)
    rows = drawn(rng, rows, rng.uniform(0.1, 0.5, 80)[school], step(rows), rng.permutation(80)[school] < 30)
    return rows.assign(school=school), step, 0.03, {"cluster": "school"}


def waves(rng):
    rows, wave = people(rng, 4000), rng.integers(0, 2, 4000)
    rows = drawn(rng, rows, 0.2 + 0.3 * wave, 0, chance=0.1 + 0.8 * wave)
    return rows.assign(wave=wave), none, 0, {"adjust": "wave", "ignore": "wave"}


def confounded(rng):
    rows = people(rng, 4000)
    chance, base = 1 / (1 + np.exp(-1.2 * rows.x)), 0.1 + 0.6 / (1 + np.exp(-2 * rows.x))
    return drawn(rng, rows, base, step(rows), chance), step, 0.03, {"adjust": "x"}


def weights(rng):
    rows = drawn(rng, people(rng, 16_000), 0.1, 0.03)
    rows = rows[(rows.y == 1) | (rng.random(len(rows)) < 1 / 7.5)]
    return rows.assign(w=np.where(rows.y, 1, 7.5)), lambda rows: none(rows) + 0.03, 0.03, {"weights": "w"}


def skewed(rng):
    rows = people(rng, 3000)
    income = np.exp(1.5 * rows.x)
    rows = drawn(rng, rows, 0, 0, chance=np.clip(0.35 + 0.2 * rows.x, 0.05, 0.95))
    return (
        rows.assign(income=income, y=income + rng.normal(size=3000)),
        none,
        0,
        {"adjust": "income", "ignore": "x"},
    )


def logged(rng):
    rows = people(rng, 3000)
    rows["p"] = np.clip(0.5 + 0.25 * rows.x, 0.03, 0.97)
    return drawn(rng, rows, 0.1 + 0.5 * rows.p, step(rows), rows.p), step, 0.03, {"propensity": "p"}


def idle_but_confounded(rng):
    rows = people(rng, 3000)
    risk = np.tanh(rows.x + (rows.g == "a") * rows.x**2)
    return drawn(rng, rows, 0.4 + 0.3 * risk, 0, 0.5 + 0.35 * risk), none, 0, {"adjust": "all"}


def rare(rng):
    rows = people(rng, 10_000)
    return drawn(rng, rows, 0.006, step(rows) / 6), lambda rows: step(rows) / 6, 0.003, {}


def revenue(rng):
    rows = drawn(rng, rows := people(rng, 4000), 0.2, step(rows))
    return rows.assign(y=rows.y * rng.lognormal(-0.5, 1, len(rows))), step, 0.03, {}


def _observed_by_covariate(rng, effect):
    rows = people(rng, 4000)
    rows = drawn(rng, rows, 0.3 + 0.2 * np.tanh(rows.x), effect(rows))
    return rows.assign(y=rows.y.mask(rng.random(4000) < np.where(rows.x > 0, 0.1, 0.6)))


def idle_with_blanks(rng):
    return _observed_by_covariate(rng, none), none, 0, {}


def blanks(rng):
    return _observed_by_covariate(rng, step), step, 0.01, {}


def crossed_dropout(rng):
    rows = people(rng, 4000)
    rows = drawn(rng, rows, expit(1.2 * rows.x - 0.8), 0)
    blank = rng.random(4000) < 0.6 * expit(2 * rows.x * (1 - 2 * rows.t))
    return rows.assign(y=rows.y.mask(blank)), none, 0, {"baseline": "all"}


def _matched(rng, effect):
    rows = people(rng, 2000)
    pair = np.repeat(np.arange(1000), 2)
    arms = (np.arange(2000) + rng.integers(0, 2, 1000)[pair]) % 2
    outcomes = rng.normal(size=1000)[pair] + rng.normal(0, 0.5, 2000) + arms * effect(rows)
    return rows.assign(pair=pair, t=arms, y=outcomes)


def idle_pairs(rng):
    return _matched(rng, none), none, 0, {"strata": "pair"}


def pairs(rng):
    return _matched(rng, step), step, 0, {"strata": "pair"}


def idle_with_a_baseline(rng):
    rows = people(rng, 2000)
    return drawn(rng, rows, expit(2 * rows.x), 0), none, 0, {"baseline": "all"}


def baseline(rng):
    rows = people(rng, 2000)
    return drawn(rng, rows, 0.05 + 0.8 * expit(2 * rows.x), step(rows)), step, 0.01, {"baseline": "all"}


def niche(rng):
    def effect(rows):
        return 0.3 * (rows.x > 1.645)

    rows = people(rng, 6000)
    return drawn(rng, rows, 0.3, effect(rows)), effect, 0.02, {}


def second_outcome(rng):
    rows = people(rng, 2000)
    arms = rng.integers(0, 2, 2000)
    ability = rng.normal(size=2000) + 0.08 * arms
    rows = rows.assign(later=ability + rng.normal(0, 0.4, 2000), t=arms, y=ability + rng.normal(0, 0.4, 2000))
    return rows, lambda rows: none(rows) + 0.08, 0, {"units": ["x", "g"]}


def unstated_confounder(rng):
    rows = people(rng, 4000)
    keen = rows.g == "a"
    return drawn(rng, rows, 0.1 + 0.5 * keen, 0, 0.45 + 0.15 * keen), none, 0, {}


USELESS = (
    *(noise, small_control, heavy_tails, stores, waves, weights, skewed, idle_but_confounded),
    *(idle_with_blanks, idle_pairs, idle_with_a_baseline, crossed_dropout, unstated_confounder),
)
USEFUL = (
    *(faint, flat, small, rare, revenue, schools, confounded, logged),
    *(blanks, pairs, baseline, niche, second_outcome),
)
FLAWED = (crossed_dropout, unstated_confounder)
HEADINGS = ("draws", "treats", "pays", "falsely", "too high", "too low", "alarms")


def run(make, seed, flexible, everyone):
    trial, effect, cost, design = make(np.random.default_rng([1, seed]))
    goal = us.profit(("t", 1), outcome="y", cost=cost)
    policy = us.target(trial, goal, flexible=flexible, seed=seed, threads=1, **design)
    truth = np.mean((policy.apply(everyone)["action"] == "1") * (effect(everyone) - cost))
    pays, misses = (
        policy.verdict == "pays",
        (policy.gain_lower > truth + 1e-12, policy.gain_upper < truth - 1e-12),
    )
    return (
        1,
        policy.share > 0,
        pays,
        pays and truth < 1e-12,
        *misses,
        bool(policy.findings) and make not in FLAWED,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=50)
    parser.add_argument("--only", default=",".join(x.__name__ for x in (*USELESS, *USEFUL)))
    parser.add_argument("--flexible", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", us.UnitSelectWarning)
    everyone, started = people(np.random.default_rng(0), 50_000), time.process_time()
    everyone = everyone.assign(income=np.exp(1.5 * everyone.x))

    def show(name, cells):
        print(f"{name:22}" + "".join(f"{cell:>10}" for cell in cells), flush=True)

    show("trial", HEADINGS)
    for title, kinds in (("all with no gain", USELESS), ("all with a gain", USEFUL)):
        total = np.zeros(len(HEADINGS), int)
        for make in (x for x in kinds if x.__name__ in options.only.split(",")):
            counts = np.sum(
                [run(make, seed, options.flexible, everyone) for seed in range(options.draws)], axis=0
            )
            show(make.__name__, counts)
            total += counts
        show(title, total)
        counted = dict(zip(HEADINGS, total, strict=True))
        if treats := counted["treats"]:
            covered = treats - counted["too high"] - counted["too low"]
            print(
                f"covered in {covered} of the {treats} policies that treat someone: {covered / treats:.1%}\n"
            )
    print(f"{time.process_time() - started:.0f} s of CPU time")


if __name__ == "__main__":
    main()
