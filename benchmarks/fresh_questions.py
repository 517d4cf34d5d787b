"""New questions on the public networks, drawn like those of the shared cases.

No solver decides whether a draw is kept, so a question is never left out for being hard. The treatment's effect, and
the mean benefit that centres the payoffs, come from simulating both worlds.
"""

import random

import numpy as np
from problems import SHARED, Problem, read

import unitselect as us

PAYOFFS = (45, -15, -10, -60)
MOST_UNITS = 20
FEWEST_UNITS = 4
# The outcome lies at most this many edges below the treatment.
FURTHEST = 8
# The treatment must move the outcome's probability by this much, or there is nothing to ask.
SMALLEST_EFFECT = 0.005
SIMULATED_PEOPLE = 20_000


def candidates(model, treatment, outcome):
    """List the variables that the treatment cannot reach, and that share a cause with the outcome."""
    reached = model.descendants([treatment]) | {treatment}
    causes = model.ancestors([outcome]) - reached
    return sorted((causes | model.descendants(causes)) - reached)


def simulate(model, targets, interventions, people=SIMULATED_PEOPLE):
    """Draw the states of some variables. Every such call has the same uniform draws, as the monotone coupling has."""
    needed = model.ancestors(targets) | set(targets)
    generator = np.random.default_rng(0)
    states = {}
    for variable in (model[name] for name in model.order if name in needed):
        draws = generator.random((people, 1))
        rows = np.cumsum(variable.table, axis=-1)[tuple(states[parent] for parent in variable.parents)]
        states[variable.name] = (rows[..., :-1] <= draws).sum(axis=-1)
        if variable.name in interventions:
            states[variable.name][:] = variable.index(interventions[variable.name])
    return states


def share_of_one_person(model, units):
    """Compute the share of the first simulated person's unit."""
    states = simulate(model, units, {}, people=1)
    events = ", ".join(f'{name}="{model[name].states[states[name][0]]}"' for name in units)
    return us.query(model, f"P({events})")


def drawn(path, seed):
    """Draw a question whose payoffs are shifted to a mean benefit of about zero.

    Its `evidence` is the state that one simulated person has in a variable which is no unit variable. Its
    `min_share` is half the share of one simulated person's unit, so that some unit has it.
    """
    model = read(SHARED / path)
    rng = random.Random(f"{path} {seed}")
    while True:
        outcome = treatment = rng.choice(model.variables)
        for _ in range(rng.randint(1, FURTHEST)):
            treatment = model[rng.choice(treatment.parents)] if treatment.parents else treatment
        possible_units = candidates(model, treatment.name, outcome.name)
        if treatment is outcome or len(possible_units) < FEWEST_UNITS:
            continue
        treated, control = rng.sample(treatment.states, 2)
        success = rng.choice(outcome.states)
        if_treated, if_control = (
            simulate(model, [outcome.name], {treatment.name: state})[outcome.name] == outcome.index(success)
            for state in (treated, control)
        )
        if abs(if_treated.mean() - if_control.mean()) > SMALLEST_EFFECT:
            break

    responder, always, never, contrarian = PAYOFFS
    mean = np.where(
        if_treated, np.where(if_control, always, responder), np.where(if_control, contrarian, never)
    )
    units = sorted(rng.sample(possible_units, min(len(possible_units), MOST_UNITS)))
    observed = model[rng.choice([name for name in possible_units if name not in units] or [treatment.name])]
    return {
        "model": path,
        "coupling": "monotone",
        "treatment": treatment.name,
        "treated": treated,
        "control": control,
        "outcome": outcome.name,
        "success": success,
        "payoffs": [round(payoff - float(mean.mean()), 1) for payoff in PAYOFFS],
        "units": units,
        "evidence": [
            observed.name,
            observed.states[simulate(model, [observed.name], {}, people=1)[observed.name][0]],
        ],
        "min_share": share_of_one_person(model, units) / 2,
    }


def fresh(networks, count, seed):
    """Draw `count` questions on each of the named networks."""
    return [
        Problem(case=drawn(f"data/bif/{network}.bif.gz", (seed, number)))
        for network in networks
        for number in range(count)
    ]
