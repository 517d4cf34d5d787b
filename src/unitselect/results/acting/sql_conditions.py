"""SQL that reads a cell as `apply` does, whatever the column's type, in what SQLite and DuckDB have in common.

For a table that is known to be `typed` and clean, the conditions are bare comparisons in standard SQL.
"""

import itertools
import math
import string
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator

from unitselect.columns.bins import bin_labels, twin
from unitselect.columns.scales import DAY, Scale, clock_text, moment_text
from unitselect.columns.traits import BLANK, OTHER, Trait
from unitselect.columns.written_numbers import MULTIPLES
from unitselect.errors import OptionError
from unitselect.mentions import option
from unitselect.tables import cells

_ASCII_LOWER = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)
_CURLED = str.maketrans("'-", "’–")
_LEAST_GROUPED = 1000
_TRUTH_WORDS = {"1": "true", "0": "false"}
_TRUTHS = {True: "1 = 1", False: "1 = 0"}
_Compare = Callable[[str, str, float], str]
"""Writes that a value is "<=", ">" or "=" some amount."""


def quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def condition(trait: Trait, states: Collection[str], *, blank: bool, typed: bool) -> str:
    """That the column has one of the `states`. `blank` is the answer for a blank, if that is none of the trait's."""
    column = '"' + (trait.heading or trait.name).replace('"', '""') + '"'
    blank = BLANK in states if BLANK in trait.states else blank
    if trait.cuts is None:
        return (_typed_labels if typed else _labels)(trait, column, states, blank)
    if typed or trait.scale.measure == "duration":
        value = column if typed else f"CAST({column} AS INTERVAL)"
        test = _among(trait, states, value, lambda *parts: _compare_typed(trait.scale, *parts))
        return f"({test} OR {column} IS NULL)" if blank else test
    cases = " ".join(f"WHEN {guard} THEN {test}" for guard, test in _amount_cases(trait, column, states))
    return f"CASE {cases} ELSE {_TRUTHS[blank]} END"


def _listed(value: str, texts: Iterable[str]) -> str:
    listed = ", ".join(map(quoted, dict.fromkeys(texts)))
    return f"{value} IN ({listed})" if listed else _TRUTHS[False]


def _either(options: Iterable[str]) -> str:
    real = [option for option in options if option != _TRUTHS[False]]
    return f"({' OR '.join(real)})" if len(real) > 1 else "".join(real) or _TRUTHS[False]


def _named(trait: Trait, states: Collection[str]) -> list[str]:
    """The labels that pass, or if new ones do, those that fail."""
    return [x for x in trait.states if (x in states) != (OTHER in states) and x not in (BLANK, OTHER)]


def _typed_labels(trait: Trait, column: str, states: Collection[str], blank: bool) -> str:
    test = _listed(column, _named(trait, states))
    test = f"({column} IS NOT NULL AND NOT {test})" if OTHER in states else test
    return _either([test, f"{column} IS NULL"]) if blank else test


def _labels(trait: Trait, column: str, states: Collection[str], blank: bool) -> str:
    named = _named(trait, states)
    keys = {x: cells.key_of(x) for x in (*trait.states, *trait.rare) if x}
    sharing = Counter(keys.values())
    # Labels that differ only in case or in zeros were kept apart on purpose.
    exact = [x for x in named if sharing[keys[x]] > 1]
    loose = [spelling for x in named if sharing[keys[x]] == 1 for spelling in _spellings(x, keys[x])]
    if blank != (OTHER in states):
        loose += [x for x in cells.SPELLINGS_OF_A_BLANK if x not in sharing]
    text = _replaced(f"COALESCE({_as_text(column)}, '')", {"\t": " ", "\xa0": " "})
    if any(" " in label for label in (*exact, *loose)):
        text = _replaced(text, {" ": " ¦", "¦ ": "", "¦": ""})  # Any run of spaces becomes one.
    test = _either([_listed(f"LOWER(TRIM({text}))", loose), _listed(f"TRIM({text})", exact)])
    return f"NOT {test}" if OTHER in states else test


def _spellings(label: str, key: str) -> Iterator[str]:
    """What LOWER makes of the ways to write a label. In SQLite, it leaves letters beyond ASCII as they are."""
    for form in (label, key, unicodedata.normalize("NFD", label)):
        for cased in (form.lower(), form, form.upper(), form.title(), form.capitalize()):
            yield cased.translate(_ASCII_LOWER)
    number = cells.read_number(key, ".")
    if math.isnan(number):
        yield key.translate(_CURLED)
        yield from [key + cells.MIDNIGHT] if label.endswith(cells.MIDNIGHT) else ()
    elif "." in key:
        yield from (f"{key}0", f"{twin(number):.15g}")
    elif key == str(int(key) if key.lstrip("-").isdecimal() else ""):
        yield from (f"{key}.0", _TRUTH_WORDS.get(key, key))


def _as_text(column: str) -> str:
    return f"CAST({column} AS VARCHAR)"


def _replaced(text: str, changes: dict[str, str]) -> str:
    for old, new in changes.items():
        text = f"REPLACE({text}, {quoted(old)}, {quoted(new)})"
    return text


def _among(trait: Trait, states: Collection[str], value: str, compare: _Compare) -> str:
    """That an amount is in one of the states."""
    if trait.values and trait.strict:
        pairs = zip(trait.states, trait.values, strict=False)
        return _either(compare(value, "=", amount) for state, amount in pairs if state in states)
    edges, options = (-math.inf, *(trait.cuts or ()), math.inf), []
    for chosen, run in itertools.groupby(range(len(edges) - 1), lambda i: trait.states[i] in states):
        bins = list(run)
        ends = ((">", edges[bins[0]]), ("<=", edges[bins[-1] + 1]))
        sides = [compare(value, sign, edge) for sign, edge in ends if math.isfinite(edge)]
        options += [" AND ".join(sides) or f"{value} IS NOT NULL"] if chosen else []
    return _either(options)


def _amount_cases(trait: Trait, column: str, states: Collection[str]) -> Iterator[tuple[str, str]]:
    """For each way to write an amount, how to recognise it, and the test on it."""
    scale, cuts, text = trait.scale, trait.cuts or (), f"TRIM({_as_text(column)})"
    if scale.is_temporal:
        within_days = scale.measure == "date" and any((cut + 1) % DAY for cut in cuts)
        if scale.dressed or (within_days and scale.date_order):
            raise OptionError(
                f"SQL cannot read {trait.name} as the trial spelled it. Use `apply`, or give "
                f"{option('typed', True)} for a table in which it has a {scale.measure} type"
            )
        for guard, value in _temporal_cases(scale, text):
            yield guard, _among(trait, states, value, lambda *parts: _compare_text(scale, *parts))
        return
    guard = _is_number(text)
    if scale.decimal == ",":
        guard += f" AND NOT (TYPEOF({column}) IN ('text', 'VARCHAR') AND {text} LIKE '%.___')"
    yield guard, _among(trait, states, f"CAST({column} AS DOUBLE PRECISION)", _compare_number)
    if scale.dressed or max(map(abs, trait.span or (0,))) >= _LEAST_GROUPED:
        bare = _replaced(text, _undressing(scale) if scale.dressed else {",": ""})
        guard = _is_number(bare) if scale.dressed else f"{text} LIKE '%,___%' AND {_is_number(bare)}"
        yield guard, _among(trait, states, f"CAST({bare} AS DOUBLE PRECISION)", _compare_number)
    if trait.values and set(trait.values) <= {0, 1}:
        words = [word for state, word in _TRUTH_WORDS.items() if state in trait.states]
        passing = [word for state, word in _TRUTH_WORDS.items() if state in states]
        yield _listed(f"LOWER({text})", words), _listed(f"LOWER({text})", passing)
    elif not trait.values and trait.states[0] != bin_labels(cuts, scale)[0]:
        # A model's bins may have names, which a table may hold in place of the amounts.
        names = Trait(trait.name, trait.states)
        yield _labels(names, column, trait.states, False), _labels(names, column, states, False)


def _is_number(text: str) -> str:
    """SQLite would cast any word to 0, and DuckDB would fail on it."""
    return (
        f"SUBSTR(LTRIM({text}, '+-.'), 1, 1) BETWEEN '0' AND '9' "
        f"AND SUBSTR(LTRIM(LTRIM({text}, '+-'), '.0123456789'), 1, 1) IN ('', 'e', 'E')"
    )


def _undressing(scale: Scale) -> dict[str, str]:
    dropped = (scale.currency, " ", "\xa0", "\u202f", "'", ")", "," if scale.decimal == "." else ".")
    changes = {sign: "" for sign in dropped if sign} | {"(": "-"}
    return (
        changes
        | (MULTIPLES if scale.abbreviated else {})
        | ({",": "."} if scale.decimal == "," else {})
        | ({"%": "e-2"} if scale.measure == "percent" else {})
    )


def _temporal_cases(scale: Scale, text: str) -> Iterator[tuple[str, str]]:
    """As ISO text, which sorts as time does."""
    if scale.measure == "time":
        yield f"{text} LIKE '__:__%'", text
        yield f"{text} LIKE '_:__%'", f"'0' || {text}"
        return
    text = _replaced(text, {"/": "-", "T": " "} | ({".": "-"} if scale.date_order else {}))
    yield f"{text} LIKE '____-__-__%' AND {text} > '0001'", text
    for first, second in itertools.product((2, 1), repeat=2) if scale.date_order else ():
        parts = [
            "'0' || " * (2 - width) + f"SUBSTR({text}, {start}, {width})"
            for start, width in ((1, first), (first + 2, second))
        ]
        month, day = parts if scale.date_order == "month-first" else reversed(parts)
        year = f"SUBSTR({text}, {first + second + 3}, 4)"
        yield f"{text} LIKE '{'_' * first}-{'_' * second}-____%'", f"{year} || '-' || {month} || '-' || {day}"


def _compare_text(scale: Scale, value: str, sign: str, amount: float) -> str:
    cut = clock_text(amount) if scale.measure == "time" else moment_text(amount).removesuffix(" 23:59:59")
    return f"SUBSTR({value}, 1, {len(cut)}) {sign} '{cut}'"


def _compare_number(value: str, sign: str, amount: float) -> str:
    test, other = f"{value} {sign} {_number(amount)}", twin(amount)
    if other == amount or (other < amount and sign != "="):
        return test
    return (
        f"{test} AND {value} <> {_number(other)}"
        if sign == ">"
        else f"({test} OR {value} = {_number(other)})"
    )


def _compare_typed(scale: Scale, value: str, sign: str, amount: float) -> str:
    if scale.measure == "duration":
        count, unit = scale.label(amount).removesuffix("s").split()
        return f"{value} {sign} INTERVAL '{count}' {unit.upper()}"
    if not scale.is_temporal:
        return f"{value} {sign} {_number(amount)}"
    # A cut has all of its last second.
    later = (
        f"TIME '{clock_text(amount + 1)}'"
        if scale.measure == "time"
        else f"TIMESTAMP '{moment_text(amount + 1)}'"
    )
    return f"{value} {'>=' if sign == '>' else '<'} {later}"


def _number(amount: float) -> str:
    """Without an exponent, a long number would be a decimal, and might round to another float."""
    text = cells.number_label(amount)
    return f"{text}e0" if len(text) > 15 and "e" not in text else text
