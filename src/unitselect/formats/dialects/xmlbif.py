"""XMLBIF, the XML form of the Bayesian Interchange Format, as JavaBayes, Weka, aGrUM and pgmpy write it.

Fabio Cozman specifies version 0.3 in "The Interchange Format for Bayesian Networks"::

    <BIF VERSION="0.3"><NETWORK><NAME>garden</NAME>
      <VARIABLE TYPE="nature"><NAME>Rain</NAME><OUTCOME>no</OUTCOME><OUTCOME>yes</OUTCOME></VARIABLE>
      <VARIABLE TYPE="nature"><NAME>Wet</NAME><OUTCOME>dry</OUTCOME><OUTCOME>damp</OUTCOME></VARIABLE>
      <DEFINITION><FOR>Rain</FOR><TABLE>0.7 0.3</TABLE></DEFINITION>
      <DEFINITION><FOR>Wet</FOR><GIVEN>Rain</GIVEN><TABLE>0.9 0.1 0.2 0.8</TABLE></DEFINITION>
    </NETWORK></BIF>

The older form is read too. It has ``VALUE`` for ``OUTCOME`` and ``PROBABILITY`` for ``DEFINITION``, the child changes
slowest in its tables, and it may give rows one by one, as ``ENTRY`` and ``DEFAULT``.

A variable's type may also be ``decision`` or ``utility``. A decision's definition lists what it sees, and any table in
it is ignored. A utility's table has one amount for each joint state of its parents. aGrUM gives a utility a single
outcome, and needs it.
"""

import html
import re
from collections.abc import Iterator
from functools import partial

from unitselect.formats.parsing.declarations import Declarations, Family, KeyedRow
from unitselect.formats.parsing.file_format import FileFormat
from unitselect.formats.parsing.notes import format_notes
from unitselect.formats.parsing.numbers import EntryOrder, format_rows
from unitselect.formats.parsing.written_names import NamingRules, choose_written_names
from unitselect.formats.parsing.xmltree import XmlElement, parse_xml, xml_opening
from unitselect.model import Model
from unitselect.model.influence_diagram import node_kinds
from unitselect.model.validation import DECISION, UTILITY

_RANDOM_VARIABLE_TYPES = ("nature", "chance", "discrete")
# A state in single quotes, which Weka may put within a second, escaped pair. The second group is the bare state.
_WEKA_QUOTED = re.compile(r"'(\\')?(.+?)(?(1)\\')'")
# A name that XML can hold, and that has no spaces or quotes around it for a reader to strip.
_NAME = re.compile(r"(?!\s|'.*'$)[^\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]+(?<!\s)")
_NAMING_RULES = NamingRules("XMLBIF", variable=_NAME, state=_NAME, ignores_case=False)
# The second alternative takes XML that is cut short before its root element, which the parser explains best.
_OPENING = xml_opening("bif|network") + r"|(?=<)(?![\s\S]*<[\w:.-])"

_escape = partial(html.escape, quote=False)


def read_xmlbif(declared: Declarations) -> None:
    """Read an XMLBIF file."""
    root = parse_xml(declared.source)
    network = root if root.tag == "network" else root.find_one("network", "an XMLBIF file")
    if titles := network.child_texts("name"):
        declared.name = titles[0]
    for variable in network.find_all("variable"):
        name = variable.find_one("name", "a variable").text.strip()
        kind = None
        for node_type in map(
            str.lower, (variable.attributes.get("type", "nature"), *variable.child_texts("type"))
        ):
            if node_type in (DECISION, UTILITY):
                kind = node_type
            elif node_type not in _RANDOM_VARIABLE_TYPES:
                raise declared.unsupported_node_error(name, node_type, variable.offset)
        states = _strip_weka_quotes(variable.child_texts("outcome", "value"))
        declared.declare(name, states, variable.offset, kind)
    for definition in network.find_all("definition", "probability"):
        _add_definition(declared, definition)


def _strip_weka_quotes(states: list[str]) -> list[str]:
    """Remove the quotes from a variable's states, if all of them have quotes."""
    bare_states = [match[2] for match in map(_WEKA_QUOTED.fullmatch, states) if match]
    return bare_states if len(bare_states) == len(states) else states


def _add_definition(declared: Declarations, definition: XmlElement) -> None:
    child = definition.find_one("for", "a table").text.strip()
    family = declared.add_family(child, definition.child_texts("given"), definition.offset)
    if declared.kinds.get(family.child) == DECISION:
        return
    order = EntryOrder.CHILD_SLOWEST if definition.tag == "probability" else EntryOrder.LAST_FASTEST
    for table in definition.find_all("table"):
        declared.fill_from_text(family, *table.text_with_offset(), order)
    if entries := definition.find_all("entry", "default"):
        declared.fill_from_keyed_rows(family, (_read_row(declared, family, entry) for entry in entries))


def _read_row(declared: Declarations, family: Family, entry: XmlElement) -> KeyedRow:
    table = entry.find_one("table", f"a row of {family.child}")
    row = declared.parse_row(family, *table.text_with_offset())
    if entry.tag == "default":
        return None, row, entry.offset
    return declared.row_index(family, entry.child_texts("value"), entry.offset), row, entry.offset


def write_xmlbif(model: Model) -> Iterator[str]:
    """Yield the text of a model's file in XMLBIF 0.3."""
    written = choose_written_names(model, _NAMING_RULES)
    title = model.name if _NAME.fullmatch(model.name) else "unknown"
    yield '<?xml version="1.0" encoding="UTF-8"?>\n'
    yield f'<BIF VERSION="0.3">\n<NETWORK>\n<NAME>{_escape(title)}</NAME>\n'
    kinds = node_kinds(model)
    for real_name, (name, states) in written.items():
        outcomes = "".join(f"  <OUTCOME>{_escape(state)}</OUTCOME>\n" for state in states or ["0"])
        node_type = kinds.get(real_name, "nature")
        yield f'<VARIABLE TYPE="{node_type}">\n  <NAME>{_escape(name)}</NAME>\n{outcomes}</VARIABLE>\n'
    for variable in model.variables:
        yield f"<DEFINITION>\n  <FOR>{_escape(written[variable.name].name)}</FOR>\n"
        for parent in variable.parents:
            yield f"  <GIVEN>{_escape(written[parent].name)}</GIVEN>\n"
        if kinds.get(variable.name) != DECISION:
            yield "  <TABLE>\n"
            for row in format_rows(variable.table, " "):
                yield f"    {row}\n"
            yield "  </TABLE>\n"
        yield "</DEFINITION>\n"
    yield "</NETWORK>\n"
    for note in format_notes(model, written, title):
        yield f"<!-- {note} -->\n"
    yield "</BIF>\n"


XMLBIF = FileFormat(
    name="XMLBIF",
    suffixes=(".xmlbif", ".bifxml", ".xml"),
    opening=_OPENING,
    read=read_xmlbif,
    write=write_xmlbif,
    holds_diagrams=True,
)
