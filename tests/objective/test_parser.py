import pytest
from hypothesis import given
from hypothesis import strategies as st

import unitselect as us
from unitselect.objective import (
    Event,
    Objective,
    Potential,
    Term,
    parse_assignment,
    parse_events,
    parse_names,
)

MODEL = (
    us.ModelBuilder().root("X", 0.5).root("Smoke", {"yes": 0.5, "no": 0.5}).root("G", [0.2, 0.3, 0.5]).build()
)


@pytest.mark.parametrize(
    ("text", "canonical"),
    [
        ("45*P(Y[X=1]=1,Y[X=0]=0)-60 * P(Y=0|Z=1)-2", "45*P(Y[X=1]=1, Y[X=0]=0) - 60*P(Y=0 | Z=1) - 2"),
        ("-P(Y=1) + -1e-3 Pr(Y == 2) − P(Y=3)*2 + 1 + 2", "-P(Y=1) - 0.001*P(Y=2) - 2*P(Y=3) + 3"),
        ("P(Y[X=1, M=M[X=0]]=1)", "P(Y[X=1, M=M[X=0]]=1)"),
        (
            "P(G in {A, B}, G not in {A,C}, 'X-ray' != “Asy/Patch”)",
            'P(G in {A, B}, G not in {A, C}, "X-ray"!="Asy/Patch")',
        ),
        ("P(P=<5, index=>=7.5, T=-1.5, 年齢=12+)", 'P(P="<5", index=">=7.5", T=-1.5, 年齢="12+")'),
    ],
)
def test_reading(text, canonical):
    assert str(us.parse_objective(text)) == canonical


@pytest.mark.slow
@given(st.text(min_size=1), st.text())
def test_any_name_survives_printing(name, state):
    objective = Objective((Term(2.0, (Event(Potential(name, ((name, state),)), (state, name)),)),))
    assert us.parse_objective(str(objective)) == objective


@given(st.text('P()[]{}=!|,*+-1.e in"X', max_size=20))
def test_bad_text_raises_only_our_errors(text):
    try:
        assert isinstance(us.parse_objective(text), Objective)
    except us.ObjectiveError as error:
        assert str(error)


@pytest.mark.parametrize(
    ("text", "column", "expected"),
    [
        ("P(Y=1", 6, "')'"),
        ("P(Y 1)", 5, "="),
        ("P(Y=1) P(Y=2)", 8, "+ or -"),
        ("", 1, "P(...)"),
        ("P(Y=)", 5, "a state"),
    ],
)
def test_a_syntax_error_points_at_its_place(text, column, expected):
    with pytest.raises(us.ObjectiveError) as caught:
        us.parse_objective(text)
    message, _, pointer = str(caught.value).split("\n")
    assert expected in message
    assert pointer.index("^") == 3 + column


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("P(G[X=1, X=0]=1)", "contradictory interventions.*X is set to both 1 and 0"),
        ("P(G=1 | do(X=1), do(X=0))", "contradictory interventions"),
        ("P(smoke=yes)", "Did you mean 'Smoke'.*X, Smoke, G"),
        ("P(Smoke=1)", "no state '1'.*yes, no"),
        ("P(G[X=G[X=0]]=1)", "only take its own value"),
        ("1e999*P(X=1)", "finite"),
        ("P(G" + "[X=X" * 200 + "[G=1" + "]" * 201 + "=1)", "nested at most"),
    ],
)
def test_objectives_that_make_no_sense(text, message):
    with pytest.raises(us.UnitSelectError, match=message):
        us.query(MODEL, text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"treatment": ("G", 1)}, "name the control"),
        ({"control": 1}, "both X=1"),
        ({"outcome": ("X", 1)}, "both the treatment and the outcome"),
        ({"payoffs": (1, 2, 3)}, "four finite payoffs"),
        ({"treatment": "X"}, "pair"),
    ],
)
def test_benefits_that_make_no_sense(options, message):
    with pytest.raises(us.ObjectiveError, match=message):
        us.query(
            MODEL,
            us.benefit(
                **{"treatment": ("X", 1), "outcome": ("Smoke", True), "payoffs": (1, 0, 0, 0), **options}
            ),
        )


@pytest.mark.parametrize(
    ("text", "bracketed"),
    [
        ("P(Y=1 | do(X=1)) - 2*P(Y=1|do (X=0))", "P(Y[X=1]=1) - 2*P(Y[X=0]=1)"),
        ("P(Y=1, V!=0 | Z in {a, b}, do(X=1))", "P(Y[X=1]=1, V[X=1]!=0 | Z[X=1] in {a, b})"),
        ("P(Y=1 | do(X=1, W=2))", "P(Y[X=1, W=2]=1)"),
        ("E(Y | do(X=1), Z=a, do('W 2'=2))", 'E(Y[X=1, "W 2"=2] | Z[X=1, "W 2"=2]=a)'),
        ("P(Y=1 | do(X=1)) - P(Y[X=0]=1 | Z=a)", "P(Y[X=1]=1) - P(Y[X=0]=1 | Z=a)"),
        ("P(do=do | do=1, dose=2, do[X=1] in {do})", "P('do'='do' | 'do'=1, 'dose'=2, 'do'[X=1]='do')"),
        ("P(dose=1 | do(do=do), 'do('=1)", "P(dose[do=do]=1 | 'do('[do=do]=1)"),
    ],
)
def test_do_puts_its_whole_term_in_one_world(text, bracketed):
    assert us.parse_objective(text) == us.parse_objective(bracketed)


def test_a_condition_beside_do_is_observed_after_the_intervention():
    builder = us.ModelBuilder().root("U", 0.25).root("X", 0.5)
    model = builder.equation("Z", lambda U, X: U != X).equation("Y", lambda U: U).build()
    assert us.query(model, "P(Y=1 | do(X=0), Z=1)") == pytest.approx(1)
    assert us.query(model, "P(Y[X=0]=1 | Z=1)") == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("parse", "text"),
    [
        (us.parse_objective, "P(Y[W=1]=1 | do(X=1))"),
        (us.parse_objective, "E(Y | do(X=1), Z[X=0]=1)"),
        (us.parse_objective, "P(Y=1 | do(M=M[X=0]))"),
        (us.parse_objective, "P(Y=1, do(X=1))"),
        (us.parse_objective, "P(do(X=1) | Y=1)"),
        (us.parse_objective, "E(do(X=1))"),
        (us.parse_objective, "P(Y[do(X=1)]=1)"),
        (us.parse_objective, "P(Y=1 do(X=1))"),
        (parse_events, "Z=1, do (X=1)"),
    ],
)
def test_a_misplaced_do_is_shown_our_spelling(parse, text):
    with pytest.raises(us.ObjectiveError, match=r"is P\(Y\[X=x\]=y"):
        parse(text)


def test_command_line_fragments():
    assert parse_names(' A, Chest X-ray ,"C, d",') == ["A", "Chest X-ray", "C, d"]
    assert parse_assignment("Chest X-ray = >=7.5") == ("Chest X-ray", ">=7.5")
    assert parse_assignment('"a=b"="c"') == ("a=b", "c")
