"""Notes: comments that keep what another tool's format has no place for. Other tools ignore them.

A note is the word ``unitselect`` and a JSON object, on a comment line of its own::

    // unitselect {"version":1,"coupling":"monotone"}
    // unitselect {"variable":"Age","states":{"gt_40":">40"},"bins":[40.0]}

The first note is about the model: its name, its coupling, its assumptions and any posterior. Each of the others is
about a variable: its real names where substitutes were written, its coupling, its bins and their means, and its
marks.
"""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from unitselect.formats import tuning
from unitselect.formats.parsing.declarations import Declarations
from unitselect.formats.parsing.model_text import ModelText
from unitselect.formats.parsing.stored_posterior import store_posterior
from unitselect.formats.parsing.versions import VERSIONS, lowest_version, stored_details
from unitselect.formats.parsing.written_names import WrittenNames
from unitselect.model import COUPLINGS, Model

_NOTE_MARK = " unitselect {"
_NOTE_LINE = re.compile(r"^[ \t]*+(?://|%|#|<!--) unitselect (\{.*\})(?: -->)?[ \t]*$", re.MULTILINE)
# Characters that would end an XML comment, or that pgmpy's NET reader would take for code.
_NEEDS_ESCAPE = re.compile(r"[/=(]|(?<=-)-|(?<=node) ")
_DETAIL_KEYS = ("coupling", "auxiliary", "bins", "ordered", "latent", "means", "row_means")
_VALIDATOR_OF_KEY: dict[str, Callable[[Any], bool]] = {
    "version": lambda value: value in VERSIONS,
    "variable": lambda value: isinstance(value, str),
    "name": lambda value: isinstance(value, str),
    "coupling": lambda value: value in COUPLINGS,
    "auxiliary": lambda value: isinstance(value, bool),
    "ordered": lambda value: isinstance(value, bool),
    "latent": lambda value: isinstance(value, bool),
    "bins": lambda value: isinstance(value, list),
    "means": lambda value: isinstance(value, list),
    "row_means": lambda value: isinstance(value, list),
    "posterior": lambda value: isinstance(value, dict),
    "assumptions": lambda value: isinstance(value, list) and all(isinstance(item, str) for item in value),
    "states": lambda value: isinstance(value, dict) and all(isinstance(item, str) for item in value.values()),
}


def format_notes(model: Model, written: Mapping[str, WrittenNames], written_title: str) -> Iterator[str]:
    """Yield the notes for a file with the `written` names, without comment marks. A plain model needs none."""
    model_note = {
        "version": lowest_version(model),
        "name": None if model.name == written_title else model.name,
        "coupling": model.coupling,
        "assumptions": model.assumptions or None,
        "posterior": store_posterior(model),
    }
    notes = [_drop_nones(model_note)]
    for variable in model.variables:
        name, states = written[variable.name]
        pairs = zip(states, variable.states, strict=True)
        real_states = {substitute: real for substitute, real in pairs if substitute != real}
        fields = {
            "name": None if name == variable.name else variable.name,
            "states": real_states or None,
            **stored_details(variable),
        }
        if note := _drop_nones(fields):
            notes.append({"variable": name, **note})
    if notes == [{"version": 1}]:
        return
    for note in notes:
        text = json.dumps(note, separators=(",", ":"))
        yield "unitselect " + _NEEDS_ESCAPE.sub(lambda character: f"\\u{ord(character[0]):04x}", text)


def apply_notes(declared: Declarations) -> None:
    """Apply the notes in a file to what was read from it. A note about a variable that it lacks is ignored."""
    source = declared.source
    if _NOTE_MARK not in source.text:
        return
    source.check_count("unitselect comments", [_NOTE_MARK], tuning.MAX_VARIABLES + 1)
    real_names = {}
    real_states = {}
    for line in _NOTE_LINE.finditer(source.text):
        note = _parse_note(source, line)
        if "variable" not in note:
            declared.name = note.get("name", declared.name)
            declared.coupling = note.get("coupling")
            declared.assumptions[:0] = note.get("assumptions", [])
            if "posterior" in note:
                declared.posterior = (note["posterior"], line.start())
        elif note["variable"] in declared.states:
            written_name = note["variable"]
            real_name = note.get("name", written_name)
            real_names[written_name] = real_name
            real_states[written_name] = note.get("states", {})
            declared.details[real_name] = {key: note[key] for key in _DETAIL_KEYS if key in note}
    if real_names:
        declared.rename(real_names, real_states)


def _drop_nones(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value is not None}


def _parse_note(source: ModelText, line: re.Match[str]) -> dict[str, Any]:
    try:
        note: dict[str, Any] = json.loads(source.check_name_length(line[1], line.start()))
    except (ValueError, RecursionError):
        raise source.error("this unitselect comment is damaged: mend it or delete it", line.start()) from None
    for key, value in note.items():
        if key not in _VALIDATOR_OF_KEY or not _VALIDATOR_OF_KEY[key](value):
            cause = f"has a {key!r} that this version cannot read: upgrade, mend it or delete it"
            raise source.error(f"this unitselect comment {cause}", line.start())
    return note
