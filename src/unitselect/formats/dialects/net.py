"""Hugin's NET language, as Hugin, SamIam, bnlearn, aGrUM and pgmpy write it.

It is specified in the HUGIN API Reference Manual, in the chapter "The NET Language"::

    net { name = "garden"; }
    node Rain { states = ("no" "yes"); }
    node Wet { states = ("dry" "damp"); }
    potential (Rain) { data = (0.7 0.3); }
    potential (Wet | Rain) { data = ((0.9 0.1) (0.2 0.8)); }

The parentheses within ``data`` are ignored, and the last parent changes fastest. A row may hold weights that do not
sum to 1. A file may also be one ``class``, as long as that has no instances of others. Expressions are not evaluated.

An influence diagram has nodes that begin with ``decision`` and ``utility``. A decision's potential lists what it sees,
and any policy in it is ignored. A utility has no states, and its ``data`` are an amount for each joint state of its
parents.
"""

import itertools
import operator
import re
from collections.abc import Iterator

from unitselect.formats import tuning
from unitselect.formats.parsing.declarations import Declarations, Family
from unitselect.formats.parsing.file_format import FileFormat
from unitselect.formats.parsing.model_text import excerpt
from unitselect.formats.parsing.notes import format_notes
from unitselect.formats.parsing.numbers import EntryOrder, format_rows
from unitselect.formats.parsing.scanner import C_COMMENTS, QUOTED, Scanner, split_names, unquote
from unitselect.formats.parsing.written_names import NamingRules, choose_written_names
from unitselect.model import Model, Variable
from unitselect.model.influence_diagram import node_kinds
from unitselect.model.validation import DECISION, UTILITY

_COMMENTS = rf"%[^\n]*+|{C_COMMENTS}"
_NODE_KINDS = ("node", "discrete", "continuous", "decision", "utility", "function", "instance", "temporal")
_BARE_OR_QUOTED_STATE = re.compile(rf"{QUOTED}|\S+")
_QUOTED_STATE = re.compile(r'"(?:[^"\\]++|\\.)*+"')
_QUOTED_STATE_LIST = re.compile(rf"(?:{_QUOTED_STATE.pattern}[\s,]*+)*+")
_SECOND_COMMENT = re.compile(r"[^%]*+%[^%]*+% *+(.*)")

_NAMING_RULES = NamingRules(
    "NET",
    variable=re.compile(
        r"(?!(?:net|potential|data|states|experience|discrete|continuous|decision|utility|function|class)$)"
        r"[A-Za-z_]\w*(?<!node)",
        re.ASCII,
    ),
    # pgmpy splits even a quoted state at a space, a comma or a parenthesis, and aGrUM drops all but ASCII.
    state=re.compile(r'(?!.*/[/*])(?:(?![",()\\])[!-~])+'),
)

_Attributes = dict[str, tuple[str, int]]
"""The attributes in a block, by their names in lower case. Each has the text of its value, and that text's offset."""


def read_net(declared: Declarations) -> None:
    """Read a NET file. Its potentials are filled in once every node is declared."""
    declared.allows_weights = True
    scanner = Scanner(declared.source, _COMMENTS)
    potentials: list[tuple[str, int, _Attributes]] = []
    is_class = scanner.accept_keyword("class")
    if is_class:
        declared.name = scanner.expect_word("the name of the class")
        statements = scanner.block_statements()
    else:
        statements = scanner.remaining_statements()

    for offset in statements:
        if kind := scanner.accept_keyword(*_NODE_KINDS):
            _read_node(scanner, declared, kind, offset)
        elif scanner.accept_keyword("potential"):
            scanner.expect("(")
            heading = scanner.read_through(")", forbidden="{}")
            potentials.append((heading, offset, _read_attributes(scanner)))
        elif is_class:
            _skip_class_attribute(scanner)
        else:
            declared.name = _read_network_name(scanner)
    if not scanner.at_end:
        cause = "a file of several classes is not supported: save the network flattened"
        raise declared.source.error(cause, scanner.offset)

    for heading, offset, attributes in potentials:
        _add_potential(declared, heading, offset, attributes)


def _skip_class_attribute(scanner: Scanner) -> None:
    scanner.expect_word("'node' or 'potential'")
    scanner.expect("=")
    scanner.read_through(";")


def _read_network_name(scanner: Scanner) -> str:
    """Read the ``net`` block, and return the name in it, or else the one before its brace."""
    # Only `net` can come next. The other two are listed for the sake of the error message.
    scanner.expect_keyword("net", "node", "potential")
    name = unquote(scanner.read_before("{;").strip())
    attributes = _read_attributes(scanner)
    if "name" in attributes:
        name, _ = attributes["name"]
    return unquote(name.strip())


def _read_attributes(scanner: Scanner) -> _Attributes:
    attributes = {}
    for offset in scanner.block_statements():
        key = scanner.expect_word("an attribute").lower()
        scanner.expect("=")
        if key in attributes and key in ("states", "data"):
            raise scanner.source.error(f"{key} is given twice", offset)
        start = scanner.offset
        if key == "states":
            # aGrUM leaves states bare, even those with a semicolon, such as [0;1[.
            scanner.expect("(")
            value = scanner.read_through(")", forbidden="}")
        else:
            value = scanner.read_through(";", forbidden="}", long=key != "state_values")
        attributes[key] = (value, start)
    return attributes


def _read_node(scanner: Scanner, declared: Declarations, kind: str, offset: int) -> None:
    """Read and declare a node, of which the first keyword, `kind`, has been consumed."""
    if kind == "discrete":
        kind = scanner.expect_keyword("node", "decision", "function")
    elif kind == "continuous":
        scanner.accept_keyword("node", "decision")
    elif kind != "node":
        scanner.accept_keyword("node")
    name = scanner.expect_word("the name of a node")
    if kind not in ("node", DECISION, UTILITY):
        raise declared.unsupported_node_error(name, kind, offset)
    attributes = {key: text.strip() for key, (text, _) in _read_attributes(scanner).items()}
    state_list = attributes.get("states", "")
    if not state_list.startswith('"'):
        labels = _BARE_OR_QUOTED_STATE.findall(state_list)
    elif _QUOTED_STATE_LIST.fullmatch(state_list):
        labels = _QUOTED_STATE.findall(state_list)
    else:
        cause = f"the states of {name} have a stray quote or word: {excerpt(state_list)}"
        raise declared.source.error(cause, offset)
    states = _state_names(list(map(unquote, labels)), attributes)
    declared.declare(name, states, offset, None if kind == "node" else kind)


def _state_names(labels: list[str], attributes: dict[str, str]) -> list[str]:
    """Name the states of a node. One with no label goes by its value, and so do all if labels are repeated."""
    values = _state_values(len(labels), attributes)
    if not any(labels):
        return values
    has_values = "state_values" in attributes or attributes.get("subtype", "").lower() == "boolean"
    if len(values) != len(labels) or not (has_values or labels.count("") > 1):
        return labels
    names = [label or value for label, value in zip(labels, values, strict=True)]
    if has_values and len(set(names)) < len(names):
        return values
    return names


def _state_values(count: int, attributes: dict[str, str]) -> list[str]:
    """List the values of a Boolean, numbered or interval node, whose labels Hugin leaves empty, or else indices."""
    values = attributes.get("state_values", "").strip("()").split()
    subtype = attributes.get("subtype", "").lower()
    if subtype == "boolean":
        return ["false", "true"]
    if subtype == "interval" and values:
        return [f"{low} - {high}" for low, high in itertools.pairwise(values)]
    return values or [str(index) for index in range(count)]


def _add_potential(declared: Declarations, heading: str, offset: int, attributes: _Attributes) -> None:
    before_bar, _, after_bar = heading.partition("|")
    children = split_names(before_bar)
    if len(children) != 1:
        cause = f"a potential must be for one node, but this is for {excerpt(heading)}"
        raise declared.source.error(cause, offset)
    family = declared.add_family(children[0], split_names(after_bar), offset)
    if declared.kinds.get(family.child) == DECISION:
        return
    if "data" in attributes:
        text, start = attributes["data"]
        order = declared.row_order or _detect_entry_order(declared, family, start, start + len(text))
        declared.fill_from_text(family, text, start, order)
    elif "model_data" in attributes:
        cause = "has an expression but no table: have Hugin generate its tables before you save it"
        raise declared.source.error(f"{family.child} {cause}", offset)


def _detect_entry_order(declared: Declarations, family: Family, start: int, end: int) -> EntryOrder:
    """Detect the order of the table between two offsets.

    Old versions of aGrUM change the first parent fastest. They comment each row with its parents' states, so the
    comment on the second row then starts with the second state of the first parent.
    """
    text = declared.source.text
    second_comment = _SECOND_COMMENT.match(text, start, end)
    if second_comment and len(family.parents) > 1 and family.shape[0] > 1:
        first_parent = family.parents[0]
        first_parent_changed = second_comment[1].startswith(
            f"{first_parent}={declared.states[first_parent][1]} "
        )
        if first_parent_changed and "aGrUM" in text[: tuning.AGRUM_SIGNATURE_CHARACTERS]:
            declared.assume_agrum_order()
            return EntryOrder.FIRST_FASTEST
    return EntryOrder.LAST_FASTEST


def write_net(model: Model) -> Iterator[str]:
    """Yield the text of a model's NET file."""
    written = choose_written_names(model, _NAMING_RULES)
    title = model.name if _NAMING_RULES.variable.fullmatch(model.name) else ""
    yield f'net\n{{\n  name = "{title}";\n}}\n' if title else "net\n{\n}\n"
    kinds = node_kinds(model)
    for real_name, (name, states) in written.items():
        yield f"{kinds.get(real_name, 'node')} {name}\n{{\n"
        if states:
            state_list = " ".join(f'"{state}"' for state in states)
            yield f"  states = ({state_list});\n"
        yield "}\n"
    for variable in model.variables:
        heading = written[variable.name].name
        if variable.parents:
            heading += " | " + " ".join(written[parent].name for parent in variable.parents)
        yield f"potential ({heading})\n{{\n"
        if kinds.get(variable.name) != DECISION:
            yield "  data ="
            yield from _format_nested_rows(variable)
            yield ";\n"
        yield "}\n"
    for note in format_notes(model, written, title):
        yield f"% {note}\n"


def _format_nested_rows(variable: Variable) -> Iterator[str]:
    """Yield a line for each row of a table, within a level of parentheses for each parent."""
    # The number of rows that a pair of parentheses encloses at each level, from the innermost.
    spans = list(itertools.accumulate(reversed(variable.table.shape[:-1]), operator.mul))
    for index, row in enumerate(format_rows(variable.table, " ")):
        opening = "(" * sum(index % span == 0 for span in spans)
        closing = ")" * sum((index + 1) % span == 0 for span in spans)
        yield f"\n    {opening.rjust(len(spans))}({row}){closing}"


NET = FileFormat(
    name="NET",
    suffixes=(".net",),
    opening=r"(?:net|class|node|discrete|continuous|decision|utility|potential)\b",
    read=read_net,
    write=write_net,
    has_row_order=True,
    holds_diagrams=True,
)
