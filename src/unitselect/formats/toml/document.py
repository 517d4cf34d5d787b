"""Parsing a TOML file into values that can say where they stand in it.

The parser is the standard library's tomllib, and this module makes up for two of its limits. It keeps no positions,
so the line of a key is searched for when an error needs it. And it reads only about two megabytes a second, so in a
large file the runs of table rows are cut out beforehand, and parsed separately as they are needed.
"""

import json
import re
import secrets
import tomllib
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from unitselect._utils.errors import FormatError
from unitselect._utils.names import listing, suggestion
from unitselect.formats import tuning
from unitselect.formats.parsing.model_text import ModelText
from unitselect.model.validation import MAX_PARENTS

# One part of a dotted key: bare, in double quotes, or in single quotes.
_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_KEY_PART = re.compile(_PART)
_KEY = rf"{_PART}(?:[ \t]*+\.[ \t]*+{_PART})*+"
_HEADER_OR_KEY = re.compile(
    rf"^[ \t]*+(?:\[[ \t]*+(?P<header>{_KEY})[ \t]*+\][ \t]*+(?:#|$)|(?P<key>{_KEY})[ \t]*+=)", re.MULTILINE
)
_TOO_LONG_KEY = re.compile(rf"(?:\.[ \t]*+{_PART}[ \t]*+){{{tuning.MAX_NESTING}}}")
# A row exactly as our writer spells it. The groups are the parents' states and the value.
_ROW = rf'table((?:\.{_PART}){{1,{MAX_PARENTS}}}+) = (\[[-+.0-9e, ]{{0,1000000}}+\]|"[^"\\\x00-\x1f]*+")\n'
_ROW_LINE = re.compile(_ROW)
_ROW_RUN = re.compile(rf"\n(?:{_ROW}){{{tuning.MIN_ROWS_IN_RUN},}}+")
_TOMLLIB_MESSAGE = re.compile(
    r"(?P<cause>.*) \(at (?:line (?P<line>\d+), column \d+|end of document)\)", re.DOTALL
)
_TYPE_DESCRIPTIONS = {str: "text in quotes", list: "a list", dict: "a table", bool: "true or false"}


@dataclass(frozen=True)
class TomlValue:
    """A value in a TOML file. Indexing a table gives another `TomlValue`.

    Attributes
    ----------
    source
        The file.
    value
        The value, as tomllib gives it.
    path
        The keys that lead to it from the top of the file.
    offset
        Where it stands, if that is known without a search.
    """

    source: ModelText
    value: Any
    path: tuple[str, ...] = ()
    offset: int | None = None

    def __contains__(self, key: str) -> bool:
        return key in self.value

    def __getitem__(self, key: str) -> "TomlValue":
        return TomlValue(self.source, self.value[key], (*self.path, key))

    @property
    def label(self) -> str:
        """The value's name in messages: its dotted path, less the leading section, such as ``variables``."""
        return ".".join(self.path[1:] if len(self.path) > 1 else self.path)

    def expect(self, expected_type: type) -> Any:
        """Return the plain value, which must have the expected type."""
        if not isinstance(self.value, expected_type):
            raise self.error(f"{self.label} must be {_TYPE_DESCRIPTIONS[expected_type]}")
        return self.value

    def get(self, key: str, expected_type: type, default: Any = None) -> Any:
        """Return the plain value of a key in this table, which must have the expected type, or else `default`."""
        return self[key].expect(expected_type) if key in self else default

    def texts(self, key: str) -> list[str]:
        """Return the list of texts under a key of this table, which is empty if the key is absent."""
        texts: list[str] = self.get(key, list, [])
        if not all(isinstance(text, str) for text in texts):
            raise self[key].error(f"{self[key].label} must be a list of texts in quotes")
        return texts

    def listed_states(self) -> list[str]:
        """Return the names of the ``states`` that this table lists."""
        states = self.get("states", list)
        if not all(isinstance(state, str | int | float) for state in states):
            raise self["states"].error(f"each state of {self.label} must be text, a number, true or false")
        return [str(state).lower() if isinstance(state, bool) else str(state) for state in states]

    def number(self, entry: object) -> float:
        """Return this value, or an `entry` of it, which must be a number."""
        if isinstance(entry, float) or (type(entry) is int and abs(entry) < 2**63):
            return float(entry)
        raise self.error(f"{self.label} must hold numbers, but has {str(entry)[:40]!r}")

    def items(self) -> Iterator[tuple[str, "TomlValue"]]:
        """Iterate over the keys and values of this table."""
        return ((key, self[key]) for key in self.expect(dict))

    def check_keys(self, allowed: Collection[str]) -> None:
        """Refuse any key of this table that is not `allowed`."""
        for key in self.expect(dict):
            if key not in allowed:
                where = f" in {self.label}" if self.path else ""
                raise self[key].error(
                    f"unexpected key {key!r}{where}.{suggestion(key, allowed)} The keys are: {listing(allowed)}"
                )

    def error(self, cause: object) -> FormatError:
        """Make an error that points at this value."""
        return self.source.error(cause, self.locate)

    def locate(self) -> int | None:
        """Find the offset of the first line that shares the most keys with the path. This may scan the whole file."""
        if self.offset is not None:
            return self.offset
        best_offset = None
        best_length = 0
        section: tuple[str, ...] = ()
        variable = self.path[1] if len(self.path) > 1 else ""
        for line in _HEADER_OR_KEY.finditer(self.source.text):
            if line["header"]:
                section = _split_key(line["header"])
            if len(section) > 1 and section[1] != variable:
                continue  # This is the section of another variable.
            path = section if line["header"] else (*section, *_split_key(line["key"]))
            length = min(len(path), len(self.path))
            if length > best_length and path[:length] == self.path[:length]:
                best_offset = line.start()
                best_length = length
        return best_offset


@dataclass(frozen=True)
class RowRun:
    """A run of lines such as ``table.a.b = [0.5, 0.5]``, between two offsets, that tomllib was not given.

    It stands in the parsed table, under a random key, in place of those rows.
    """

    start: int
    end: int

    def parse(self, table: TomlValue) -> Iterator[TomlValue]:
        """Yield the value of each line, as a part of `table`."""
        source = table.source
        for line in _ROW_LINE.finditer(source.text, self.start, self.end):
            key, text = line.groups()
            try:
                # Nearly every such value is also JSON, whose parser is much faster.
                value = json.loads(text)
            except ValueError:
                value = _run_tomllib(source, f"row = {text}", line.start())["row"]
            yield TomlValue(source, value, (*table.path, *_split_key(key)), line.start())


def parse_toml(source: ModelText) -> TomlValue:
    """Parse a TOML file. The ``table`` of a variable may hold a `RowRun` in place of some of its rows."""
    if len(source.text) <= tuning.SMALL_TOML_CHARACTERS:
        return TomlValue(source, _run_tomllib(source, source.text))
    text, runs = _cut_out_row_runs(source.text)
    document = _run_tomllib(source, text)
    _insert_row_runs(document, runs)
    if runs:
        # A run that is in no variable's table only looked like rows, as it may inside a long string.
        document = _run_tomllib(source, source.text)
    return TomlValue(source, document)


def _cut_out_row_runs(text: str) -> tuple[str, dict[str, RowRun]]:
    """Replace each run of rows by one row with a key that no file can have, and keep the numbers of the lines."""
    runs: dict[str, RowRun] = {}
    prefix = secrets.token_hex(8)

    def placeholder(run: re.Match[str]) -> str:
        key = f"{prefix}-{len(runs)}"
        runs[key] = RowRun(run.start() + 1, run.end())
        return f"\ntable.{key} = 0" + "\n" * (text.count("\n", *run.span()) - 1)

    return _ROW_RUN.sub(placeholder, text), runs


def _insert_row_runs(document: dict[str, Any], runs: dict[str, RowRun]) -> None:
    """Put each run in place of its placeholder in a variable's table, and remove it from `runs`."""
    definitions = document.get("variables")
    if not runs or not isinstance(definitions, dict):
        return
    for definition in definitions.values():
        table = definition.get("table") if isinstance(definition, dict) else None
        if isinstance(table, dict):
            table.update({key: runs.pop(key) for key in table if key in runs})


def _run_tomllib(source: ModelText, text: str, line_offset: int | None = None) -> dict[str, Any]:
    """Parse `text` within the limits. It has the same lines as the source, or else is the one at `line_offset`."""
    if len(text) > tuning.MAX_TOML_CHARACTERS:
        mebibytes = tuning.MAX_TOML_CHARACTERS >> 20
        raise source.error(
            f"apart from rows of tables, the file has over {mebibytes} MiB, the limit for TOML"
        )
    parsed_part = ModelText(source.name, text)
    parsed_part.check_count("keys and values outside rows of tables", ",=[", tuning.MAX_TOML_VALUES)
    # tomllib takes quadratic time on a long dotted key, and recurses into brackets.
    too_deep = f"values nest deeper than the limit of {tuning.MAX_NESTING}"
    if long_key := _TOO_LONG_KEY.search(text):
        raise parsed_part.error(too_deep, long_key.start())
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise source.error(too_deep) from None
    except ValueError as error:
        raise _syntax_error(source, error, line_offset) from None


def _syntax_error(source: ModelText, error: ValueError, line_offset: int | None) -> FormatError:
    """Restate an error of tomllib, with its line given as ours are."""
    message = _TOMLLIB_MESSAGE.fullmatch(str(error))
    cause = f"this is not valid TOML: {message['cause'] if message else error}"
    if not message or line_offset is not None:
        return source.error(cause, line_offset)
    if message["line"]:
        line_number = int(message["line"])
        lines_so_far = source.text.split("\n", line_number)[:line_number]
    else:
        lines_so_far = [source.text]
    if re.search("[“”‘’]", lines_so_far[-1][-200:]):
        cause += ". Use straight quotes"
    return source.error(cause, len("\n".join(lines_so_far)))


def _split_key(key: str) -> tuple[str, ...]:
    return tuple(map(_unquote_key_part, _KEY_PART.findall(key)))


def _unquote_key_part(part: str) -> str:
    if "\\" in part:
        with suppress(ValueError):
            return str(tomllib.loads(f"part = {part}")["part"])
    return part[1:-1] if part[0] in "\"'" else part
