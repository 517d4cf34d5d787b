"""Reading objectives, conditions and lists of names from text, with an LALR grammar in Lark."""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from unitselect._utils.errors import ObjectiveError, OptionError
from unitselect._utils.names import TypedState
from unitselect.objective import tuning
from unitselect.objective.terms import Event, Mean, Objective, Potential, Term

if TYPE_CHECKING:
    from lark import Lark, Tree, UnexpectedInput

_QUOTED = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|“[^”]*”|‘[^’]*’"""
_GRAMMAR = rf"""
    objective: summand (SIGN summand)*
    summand: SIGN? (NUMBER ("*"? term)? | term ("*" SIGN? NUMBER)?)
    term: _P "(" events ("|" conditions)? ")" | _E "(" potential ("|" conditions)? ")"
    conditions: (event | _do) ("," (event | _do))*
    _do: _DO settings ")"
    events: event ("," event)*
    event: potential (EQUALS | DIFFERS) STATE | potential NOT? "in" "{{" STATE ("," STATE)* "}}"
    potential: NAME ("[" settings "]")?
    settings: setting ("," setting)*
    setting: NAME EQUALS STATE ("[" settings "]")?

    _P: "Pr" | "P"
    _E: "E"
    _DO.2: /do\s*\(/  // With its parenthesis, so that do is still a name.
    NOT: "not"
    SIGN: /[-+−]/
    EQUALS: /==?/
    DIFFERS: "!=" | "≠"
    NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?/
    NAME: /{_QUOTED}|[^\s,=!≠<>|&()\[\]{{}}"'“‘*]+/
    STATE: /{_QUOTED}|(?:[<>]=)?[^\s,=!≠|&()\[\]{{}}"'“‘*]+/
    %ignore /\s+/
"""
_EXPECTED = {
    "_P": "P(...)",
    "_E": "E(...)",
    "_DO": "do(...)",
    "NUMBER": "a number",
    "SIGN": "+ or -",
    "NAME": "a variable",
    "STATE": "a state",
    "EQUALS": "=",
    "DIFFERS": "!=",
    "NOT": "not in",
    "$END": "the end",
}
_DO_SPELLING = "name each variable's world in brackets: P(Y=y | do(X=x), Z=z) is P(Y[X=x]=y | Z[X=x]=z)"


def parse_objective(text: str) -> Objective:
    """Read an objective from text.

    An objective is a weighted sum of probabilities and expectations, plus a constant. ``V[X=x]`` is V in the world
    where X is set to x, and a bare ``V`` is V in the real world. ``P(Y=y | do(X=x))`` is another way to write
    ``P(Y[X=x]=y)``. Every function that takes an objective also takes its text, so this is needed only to look at its
    parts.

    Parameters
    ----------
    text : str
        The objective, such as ``45*P(Y[X=1]=1, Y[X=0]=0) - 2``.

    Returns
    -------
    Objective
        The objective, whose names are not yet checked against any model.

    Raises
    ------
    ObjectiveError
        If the text cannot be read. The message points at the place.

    See Also
    --------
    benefit : Make the benefit function from its four payoffs.

    Examples
    --------
    >>> import unitselect as us
    >>> objective = us.parse_objective("45*P(Y[X=1]=1, Y[X=0]=0) - 2")
    >>> objective.terms[0].weight, objective.constant
    (45.0, -2.0)
    """
    terms = []
    constant = 0.0
    sign = 1.0
    for part in _parse(text, "objective").children:
        if isinstance(part, str):
            sign = _multiplier(part)
            continue
        weight = sign
        term = None
        for piece in part.children:
            if isinstance(piece, str):
                weight *= _multiplier(piece)
            else:
                term = piece
        if term is None:
            constant += weight
        else:
            terms.append(_term(weight, *term.children))
    return Objective(tuple(terms), constant)


def parse_events(text: str) -> tuple[Event, ...]:
    """Read what goes on one side of a probability's bar.

    Parameters
    ----------
    text : str
        Events with commas between them, such as ``C=c, D in {a, b}``.

    Returns
    -------
    tuple of Event
        The events, of which blank text has none.

    Raises
    ------
    ObjectiveError
        If the text cannot be read.
    """
    return _events(_parse(text, "events").children) if text.strip() else ()


def parse_assignment(text: str) -> tuple[str, str]:
    """Read one variable and its state.

    Parameters
    ----------
    text : str
        Text such as ``X=x``. Quotes are optional, since the shell has often taken them already.

    Returns
    -------
    tuple of (str, str)
        The variable and the state.

    Raises
    ------
    ObjectiveError
        If the text has another form.
    """
    match = re.fullmatch(rf"\s*({_QUOTED}|[^=]+?)\s*=\s*(\S.*?)\s*", text, re.DOTALL)
    if not match:
        raise ObjectiveError(f"cannot read {text!r}: write a variable and its state, as in X=1")
    return _unquote(match[1]), _unquote(match[2])


def parse_names(names: str | Iterable[str]) -> list[str]:
    """Read a list of names.

    Parameters
    ----------
    names : str or iterable of str
        Text such as ``A, B, "C, d"``, or the names themselves.

    Returns
    -------
    list of str
        The names, without their quotes.

    Raises
    ------
    OptionError
        If it is neither text nor a list.
    """
    if isinstance(names, str):
        return [_unquote(name) for name in re.findall(rf"({_QUOTED}|[^,\s][^,]*?)\s*(?:,|$)", names)]
    if not np.iterable(names):
        raise OptionError(f"expected a list of variable names, not {names!r}")
    return [str(name) for name in names]


@cache
def _parser() -> "Lark":
    from lark import Lark

    return Lark(_GRAMMAR, parser="lalr", start=["objective", "events"], maybe_placeholders=False)


def _parse(text: str, start: str) -> "Tree[Any]":
    from lark import UnexpectedInput

    if not isinstance(text, str):
        raise ObjectiveError(f"expected text such as 'P(Y[X=1]=1)' or an Objective, not {text!r}")
    try:
        return _parser().parse(text, start=start)
    except UnexpectedInput as error:
        raise ObjectiveError(_syntax_message(text, error)) from None


def _syntax_message(text: str, error: "UnexpectedInput") -> str:
    ended = getattr(getattr(error, "token", None), "type", None) == "$END"
    position = len(text.rstrip()) if ended else error.pos_in_stream or 0
    accepted = error.interactive_parser.accepts()
    expected = sorted(
        _EXPECTED.get(name) or repr(_parser().get_terminal(name).pattern.value) for name in accepted
    )
    cause = f"expected {' or '.join(expected)}"
    if _is_at_do(text, position):
        cause = f"do(...) goes only after the bar of P(...) or E(...). Elsewhere, {_DO_SPELLING}"
    start = max(0, position - tuning.ERROR_CONTEXT)
    line = re.sub(r"\s", " ", text[start : position + tuning.ERROR_CONTEXT])
    return f"syntax error at character {position + 1}: {cause}\n    {line}\n    {' ' * (position - start)}^"


def _is_at_do(text: str, position: int) -> bool:
    """Tell whether a position is at a ``do(``, or at its parenthesis, as it is when do was read as a name."""
    return any(match.start() <= position < match.end() for match in re.finditer(r"\bdo\s*\(", text))


def _multiplier(token: str) -> float:
    return {"+": 1.0, "-": -1.0, "−": -1.0}.get(str(token)) or float(token)


def _unquote(token: str) -> TypedState:
    if re.fullmatch(_QUOTED, token, re.DOTALL):
        return TypedState(re.sub(r"""\\([\\"'])""", r"\1", token[1:-1]))
    return TypedState(token)


def _term(weight: float, asked: Any, conditions: Any = None) -> Term:
    """Make a term. Any ``do(...)`` among its conditions puts all its variables in that world, as Pearl's does."""
    events = _events(asked.children) if asked.data == "events" else (Mean(_potential(*asked.children)),)
    parts = conditions.children if conditions else []
    given = _events(part for part in parts if part.data == "event")
    world = tuple(setting for part in parts if part.data == "settings" for setting in _interventions(part, 0))
    if not world:
        return Term(weight, events, given)
    is_nested = any(isinstance(value, Potential) for _, value in world)
    if is_nested or any(event.subject.interventions for event in (*events, *given)):
        raise ObjectiveError(
            f"a term cannot have both do(...) and brackets. Leave out do, and {_DO_SPELLING}"
        )

    def in_world(side: tuple[Event, ...]) -> tuple[Event, ...]:
        return tuple(replace(event, subject=Potential(event.subject.variable, world)) for event in side)

    return Term(weight, in_world(events), in_world(given))


def _events(trees: Iterable[Any]) -> tuple[Event, ...]:
    events = []
    for event in trees:
        subject, *tokens = event.children
        states = tuple(_unquote(token) for token in tokens if token.type == "STATE")
        negated = tokens[0].type in ("DIFFERS", "NOT")
        events.append(Event(_potential(*subject.children), states, negated))
    return tuple(events)


def _potential(name: str, settings: Any = None, depth: int = 0) -> Potential:
    if depth > tuning.MAX_NESTING:
        raise ObjectiveError(f"counterfactuals may be nested at most {tuning.MAX_NESTING} deep")
    return Potential(_unquote(name), () if settings is None else _interventions(settings, depth))


def _interventions(settings: Any, depth: int) -> tuple[tuple[str, object], ...]:
    interventions: list[tuple[str, object]] = []
    for setting in settings.children:
        variable, _, value, *nested = setting.children
        set_to = _potential(value, nested[0], depth + 1) if nested else _unquote(value)
        interventions.append((_unquote(variable), set_to))
    return tuple(interventions)
