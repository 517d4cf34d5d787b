"""The language of equations, its errors, and the size of the chains that wide equations become."""

import itertools
import random
import re
from fractions import Fraction
from functools import reduce

import numpy as np
import pytest
from model_files import run

import unitselect as us
from unitselect._utils.errors import FormatError

ROOTS = (
    "A.prior = 0.5",
    "B = {states = ['yes', 'no'], prior = 0.5}",
    "N.prior = {3 = 0.2, -1 = 0.3, 0 = 0.5}",
    "Size.prior = {small = 0.2, mid = 0.3, 'very big' = 0.5}",
    "'Unit price'.prior = {'0.1' = 0.5, '0.2' = 0.5}",
)
INPUTS = {"A": "1", "B": "no", "N": "3", "Size": "mid", "Unit price": "0.1"}


@pytest.mark.parametrize(
    ("equation", "state"),
    [
        ("A and not B", "1"),
        ("!A || B", "0"),
        ("A xor B xor true", "0"),
        ("A or B and 0", "1"),
        ("not N == 0", "1"),
        ("N - A - 1", "1"),
        ("-N ** 2 + 2 ** -1", "-8.5"),
        ("7 // (N * N - 6) * 2 % 3", "1"),
        ("N / 2 * 3", "4.5"),
        ("`Unit price` * 3 == 0.3", "1"),
        ("0 <= A < N <= 2", "0"),
        ("B == false and B = no and B == 0 and A == true", "1"),
        ("Size in {small, 'very big'}", "0"),
        ("N not in [-1, 0]", "1"),
        ("small < Size < 'very big'", "1"),
        ("N > 0.5", "1"),
        ("Size if A else 'none'", "mid"),
        ("if B then 1 else if A then 20 else 3", "20"),
        ("6 / N if N != 0 else 0  # guarded", "2"),
        ("N != 0 and 6 / N > 1", "1"),
        ("max(A, N) + min(N, 2) + abs(-N) + sum(A, B) + any(B) + all(A, N)", "10"),
        ("floor(N / 2) + 10 * ceil(N / 2) + 100 * round(N / 4)", "121"),
        ("42", "42"),
    ],
)
def test_language(toml, equation, state):
    assert run(toml(*ROOTS, f'Y.equation = "{equation}"'), INPUTS)["Y"] == state


def test_results_find_declared_states(toml):
    model = toml(
        "Z = {states = ['Yes', 'No'], equation = 'Y == high'}",
        "Y = {states = ['low', 'high'], equation = 'high if W > 2 else low'}",
        "W = {states = ['4.0', '1.0', '0.0'], equation = 'N + 1'}",
        *ROOTS,
    )
    assert [run(model, INPUTS)[name] for name in "WYZ"] == ["4.0", "high", "Yes"]
    assert list(model)[:3] == ["Z", "Y", "W"]


@pytest.mark.parametrize(
    ("equation", "message"),
    [
        ("A and", "ends too soon"),
        ("A ^ B", r"Write xor.*\n  A \^ B\n    \^"),
        ("A and Bb", "'Bb' is not a variable. Did you mean 'B'"),
        ("Size == smal", "Size has no state 'smal'. Did you mean 'small'"),
        ("N == 7", "N has no state '7'"),
        ("Size == N", "no state in common"),
        ("Size + 1", "for Size=small: 'small' is neither a number nor a truth value"),
        ("A / N", "for A=0, N=0: it divides by zero"),
        ("9 ** 9 ** 9 ** 9", "more than 4096 bits"),
        ("N ** 0.5", "whole number"),
        ("1e999999999", "too long"),
        ("open(A)", "unknown function 'open'"),
        ("A.real", "syntax error"),
        ("Y or A", "cycle: Y -> Y"),
        pytest.param("not " * 5000 + "A", "limit of 100", id="deep"),
        pytest.param("A" + " / N" * 5000, "limit of 100", id="long quotient"),
    ],
)
def test_faults(toml, equation, message):
    with pytest.raises(FormatError, match=f"line 8: .*{message}"):
        toml(*ROOTS, f'Y.equation = "{equation}"')


def test_a_result_must_be_a_state(toml):
    with pytest.raises(FormatError, match="for A=1, N=3: Y has no state '4'"):
        toml(*ROOTS, "Y = {states = [-1, 0, 1, 3], equation = 'A + N'}")


def test_only_listed_states_have_an_order(toml):
    with pytest.raises(FormatError, match="W must list its states in order"):
        toml(*ROOTS, "W.equation = 'Size'", "Y.equation = 'W < mid'")


def test_a_word_that_is_a_variable_and_a_state_is_ambiguous(toml):
    with pytest.raises(FormatError, match="both a variable and a state of Size"):
        toml(*ROOTS, "mid.prior = 0.5", "Y.equation = 'Size == mid'")


def random_equation(rng, depth):
    """Return the text of a random equation, and a Python function that means the same."""
    if depth == 0:
        name = f"X{rng.randrange(9)}"
        return name, lambda x: x[name]
    (a, f), (b, g), (c, h) = (random_equation(rng, depth - 1) for _ in range(3))
    return rng.choice(
        [
            (f"({a} + {b} - {c})", lambda x: f(x) + g(x) - h(x)),
            (f"({a} and {b} or not {c})", lambda x: int(bool((f(x) and g(x)) or not h(x)))),
            (f"({a} xor {b} > {c})", lambda x: int(bool(f(x)) != (g(x) > h(x)))),
            (f"({a} // {b} if {b} else {c})", lambda x: f(x) // g(x) if g(x) else h(x)),
            (f"max({a}, {b} * {c})", lambda x: max(f(x), g(x) * h(x))),
        ]
    )


@pytest.mark.slow
def test_random_equations_agree_with_python(toml):
    rng = random.Random(0)
    chain_count = 0
    for _ in range(25):
        text, function = random_equation(rng, 3)
        roots = [f"X{n}.prior = {'[0.2, 0.3, 0.5]' if n < 3 else 0.5}" for n in range(9)]
        model = toml(*roots, f"Y.equation = '{text}'")
        if model.formulas["Y"].steps:
            chain_count += 1
        for values in rng.sample(list(itertools.product(*[range(3)] * 3, *[range(2)] * 6)), 60):
            inputs = {f"X{n}": value for n, value in enumerate(values)}
            assert run(model, inputs)["Y"] == str(function(inputs)), text
    assert chain_count > 10


@pytest.mark.parametrize(
    ("equation", "function"),
    [
        (" xor ".join(f"X{n}" for n in range(40)), lambda x: sum(x) % 2),
        (
            " + ".join(f"{n % 5}*X{n}" for n in range(40)) + " > 40",
            lambda x: sum(n % 5 * x[n] for n in range(40)) > 40,
        ),
        (
            " or ".join(f"X{n} and X{n + 1}" for n in range(0, 40, 2)),
            lambda x: any(map(min, x[::2], x[1::2])),
        ),
    ],
    ids=["parity", "threshold", "pairs"],
)
def test_forty_parents_stay_small(toml, equation, function):
    model = toml(*(f"X{n}.prior = 0.5" for n in range(40)), f"Y.equation = '{equation}'")
    rng = random.Random(1)
    assert sum(variable.table.size for variable in model.variables) < 60_000
    assert model.causes("Y") == tuple(f"X{n}" for n in range(40))
    for _ in range(100):
        rate = rng.random()
        values = [int(rng.random() < rate) for _ in range(40)]
        assert run(model, {f"X{n}": v for n, v in enumerate(values)})["Y"] == str(int(function(values)))


def test_an_equation_that_cannot_be_small_is_refused(toml, monkeypatch):
    monkeypatch.setattr("unitselect.formats.tuning.MAX_EQUATION_WORK", 100_000)
    with pytest.raises(FormatError, match="too intricate"):
        toml(
            *(f"X{n}.prior = 0.5" for n in range(40)),
            f"Y.equation = '{'+'.join(f'{2**n}*X{n}' for n in range(40))}'",
        )


def model_with(tmp_path, roots, **equations):
    lines = ["version = 1", "[variables]", *roots]
    lines += [f'{name}.equation = "{equation}"' for name, equation in equations.items()]
    (tmp_path / "model.toml").write_text("\n".join(lines), encoding="utf-8")
    return us.read(tmp_path / "model.toml")


@pytest.mark.parametrize("seed", range(20))
def test_comparisons_of_weighted_sums_match_exact_arithmetic(tmp_path, seed):
    """The weights are tenths, so many sums fall exactly on their thresholds."""
    rng = random.Random(seed)
    names = [f"V{number}" for number in range(6)]
    values = (-1, 0, 2)

    def tenths():
        return f"({rng.randint(-9, 9) / 10})"

    def weighted_sum():
        forms = (
            "{w} * {v}",
            "{v} * {w}",
            "-{v} / 5",
            "{w} * ({v} + {u})",
            "{w} * ({v} == 2)",
            "{w} * abs({v})",
            "{w}",
        )
        terms = [rng.choice(forms).format(w=tenths(), v=name, u=rng.choice(names)) for name in names]
        return " + ".join([*terms, "V0 * V1"] if seed % 5 == 0 else terms)

    signs = rng.choices(["<", "<=", ">", ">="], k=3)
    between_sums = f"{weighted_sum()} {signs[0]} {weighted_sum()}"
    equation = f"({between_sums}) + 2 * ({tenths()} {signs[1]} {weighted_sum()} {signs[2]} 1)"
    roots = [f"{name}.prior = {{-1 = 0.2, 0 = 0.3, 2 = 0.5}}" for name in names]
    model = model_with(tmp_path, roots, Y=equation)

    exact = compile(re.sub(r"\d\.\d", r"Fraction('\g<0>')", equation), "equation", "eval")
    for inputs in itertools.product(values, repeat=len(names)):
        states = {name: values.index(value) for name, value in zip(names, inputs, strict=True)}
        for variable in (model[name] for name in model.order if name not in names):
            states[variable.name] = variable.table[
                tuple(states[parent] for parent in variable.parents)
            ].argmax()
        scope = {name: Fraction(value) for name, value in zip(names, inputs, strict=True)}
        assert model["Y"].states[states["Y"]] == str(eval(exact, {"Fraction": Fraction, **scope}))


@pytest.mark.filterwarnings("ignore:Only one in")
def test_a_threshold_on_twenty_features_with_any_weights_is_solved(tmp_path):
    rng = np.random.default_rng(0)
    weights, rates = rng.uniform(-1, 1, 20).tolist(), rng.uniform(0.1, 0.9, 20).tolist()
    features = [f"Z{number}" for number in range(20)]
    roots = [f"{name}.prior = {rate}" for name, rate in zip([*features, "X"], [*rates, 0.5], strict=True)]
    total = " + ".join(f"{weight} * {name}" for weight, name in zip(weights, features, strict=True))
    model = model_with(tmp_path, roots, Y=f"0 < 0.7 * X + {total} < 1")
    goal = us.benefit(("X", "1"), outcome=("Y", "1"), payoffs=(1, -1, -1, -2))

    sums = reduce(np.add.outer, ([0, weight] for weight in weights))
    treated, control = ((sums + shift > 0) & (sums + shift < 1) for shift in (0.7, 0))
    payoffs = np.where(treated == control, -1, np.where(treated, 1, -2)).reshape(2**12, -1)
    expected = payoffs @ reduce(np.multiply.outer, ([1 - rate, rate] for rate in rates[12:])).ravel()
    assert us.select(model, goal, features[:12]).best.value == pytest.approx(expected.max(), abs=1e-12)
