"""XDSL, the XML format of BayesFusion's GeNIe and SMILE, which aGrUM writes too.

BayesFusion defines it by an XML schema::

    <smile version="1.0" id="garden"><nodes>
      <cpt id="Rain"><state id="no"/><state id="yes"/><probabilities>0.7 0.3</probabilities></cpt>
      <cpt id="Wet"><state id="dry"/><state id="damp"/><parents>Rain</parents>
        <probabilities>0.9 0.1 0.2 0.8</probabilities></cpt>
    </nodes></smile>

The chance nodes that are read are ``cpt``, ``deterministic`` and ``noisymax``. An influence diagram also has
``decision``, ``utility`` and ``mau``. Nodes and states go by their ids, and not by the labels that GeNIe shows. The
format is only read.
"""

import numpy as np

from unitselect.formats.dialects.xdsl_utilities import apply_utility_weights
from unitselect.formats.formulas.gates import NoisyGate, add_gate, gate_assumptions
from unitselect.formats.formulas.variable_order import Ranks, depth_first_ranks
from unitselect.formats.parsing.declarations import Declarations, Family
from unitselect.formats.parsing.file_format import FileFormat
from unitselect.formats.parsing.numbers import EntryOrder, parse_numbers
from unitselect.formats.parsing.xmltree import XmlElement, parse_xml, xml_opening
from unitselect.model.validation import DECISION, UTILITY
from unitselect.model.variable import Formula

_KIND_OF_SUPPORTED_TAG = {
    "cpt": None,
    "deterministic": None,
    "noisymax": None,
    "decision": DECISION,
    "utility": UTILITY,
}
# What messages call the unsupported kinds of node whose tags are obscure.
_KIND_OF_TAG = {"equation": "continuous equation", "noisyadder": "noisy-adder"}


def read_xdsl(declared: Declarations) -> None:
    """Read an XDSL file."""
    root = parse_xml(declared.source)
    declared.name = root.attributes.get("id", "")
    elements = root.find_one("nodes", "an XDSL file").children
    nodes = [node for node in elements if node.tag != "mau"]
    for node in nodes:
        _declare_node(declared, node)
    utility_sums = _find_utility_sums(declared, elements)
    order = declared.row_order or _detect_entry_order(declared, root, nodes)
    parents_of = {node.attributes["id"]: node.child_words("parents") for node in nodes}
    ranks = depth_first_ranks(parents_of)
    kinds_of_sums = dict.fromkeys(utility_sums, UTILITY)
    for node in nodes:
        name = node.attributes["id"]
        declared.check_parents(name, parents_of[name], kinds_of_sums, node.offset)
        if node.tag == "noisymax":
            _add_noisy_max(declared, name, parents_of[name], node, ranks)
            continue
        family = declared.add_family(name, parents_of[name], node.offset)
        if node.tag == "cpt":
            declared.fill_from_text(family, *node.find_one("probabilities", name).text_with_offset(), order)
        elif node.tag == "utility":
            declared.fill_from_text(family, *node.find_one("utilities", name).text_with_offset(), order)
        elif node.tag == "deterministic":
            _fill_resulting_states(declared, family, node.find_one("resultingstates", name))
    apply_utility_weights(declared, utility_sums)
    declared.assumptions += gate_assumptions(declared.formulas)


def _find_utility_sums(declared: Declarations, elements: list[XmlElement]) -> dict[str, XmlElement]:
    """Find the ``mau`` nodes by their names."""
    sums = {}
    for node in elements:
        if node.tag == "mau":
            name = node.attributes.get("id", "")
            if name in sums or name in declared.states:
                raise declared.source.error(f"the variable {name} is declared twice", node.offset)
            sums[name] = node
    return sums


def _declare_node(declared: Declarations, node: XmlElement) -> None:
    name = node.attributes.get("id", "")
    if node.tag not in _KIND_OF_SUPPORTED_TAG:
        raise declared.unsupported_node_error(name, _KIND_OF_TAG.get(node.tag, node.tag), node.offset)
    if "dynamic" in node.attributes:
        raise declared.unsupported_node_error(name, "temporal", node.offset)
    states = []
    for state in node.find_all("state"):
        if "id" not in state.attributes:
            raise declared.source.error(f"a state of {name} has no id", state.offset)
        states.append(state.attributes["id"])
    declared.declare(name, states, node.offset, _KIND_OF_SUPPORTED_TAG[node.tag])


def _detect_entry_order(declared: Declarations, root: XmlElement, nodes: list[XmlElement]) -> EntryOrder:
    """Detect the order of the tables. aGrUM signs its files, and changes the first parent fastest, unlike GeNIe."""
    signatures = [genie for extension in root.find_all("extensions") for genie in extension.find_all("genie")]
    if not any(genie.attributes.get("app", "").startswith("aGrUM") for genie in signatures):
        return EntryOrder.LAST_FASTEST
    if any(len(node.child_words("parents")) > 1 for node in nodes):
        declared.assume_agrum_order()
    return EntryOrder.FIRST_FASTEST


def _fill_resulting_states(declared: Declarations, family: Family, results: XmlElement) -> None:
    """Fill the table of a deterministic node, which names the resulting state of each row."""
    states = results.text.split()
    if len(states) != family.row_count:
        cause = f"{family.child} needs {family.row_count} resulting states, but has {len(states)}"
        raise declared.source.error(cause, results.offset)
    indices = [declared.state_index(family.child, state, results.offset) for state in states]
    family.fill_deterministic(np.reshape(indices, family.shape[:-1]))


def _add_noisy_max(
    declared: Declarations, name: str, parents: list[str], node: XmlElement, ranks: Ranks
) -> None:
    """Add a noisy-MAX node as a gate, and record its formula so that it can be written as TOML."""
    parents = [declared.resolve_variable(parent, name, node.offset) for parent in parents]
    if len(set(parents)) < len(parents):
        raise declared.source.error(f"{name} lists a parent twice", node.offset)
    parameters = node.find_one("parameters", name)
    gate = _read_noisy_max(declared, name, parents, node, parameters)
    auxiliaries = add_gate(declared, name, gate, ranks, parameters.offset)
    states = declared.states[name]
    rows_by_cause = {
        parent: dict(zip(declared.states[parent], rows.tolist(), strict=True))
        for parent, rows in gate.links.items()
    }
    toml_fields = {
        "states": list(states),
        "order": list(states[::-1]),
        "leak": gate.leak.tolist(),
        "noisy_max": rows_by_cause,
    }
    declared.formulas[name] = Formula("noisy_max", toml_fields, auxiliaries, tuple(parents))


def _read_noisy_max(
    declared: Declarations, name: str, parents: list[str], node: XmlElement, parameters: XmlElement
) -> NoisyGate:
    """Read the gate of a noisy-MAX node.

    ``parameters`` has a row for each state of each parent, and a last one for the leak. ``strengths`` says which of
    its parent's states each row is for. The node's last state is its lowest.
    """
    source = declared.source
    cardinality = len(declared.states[name])
    parent_cardinalities = [len(declared.states[parent]) for parent in parents]
    link_row_count = sum(parent_cardinalities)
    size = (link_row_count + 1) * cardinality
    values = parse_numbers(source, *parameters.text_with_offset(), f"the gate {name}", size)
    if len(values) != size:
        raise source.error(f"{name} needs {size} parameters, but has {len(values)}", parameters.offset)
    rows = values.reshape(-1, cardinality)
    strengths = node.child_words("strengths")
    if not strengths:
        strengths = [str(index) for count in parent_cardinalities for index in range(count)]

    links = {}
    start = 0
    for parent, count in zip(parents, parent_cardinalities, strict=True):
        state_indices = strengths[start : start + count]
        if len(strengths) != link_row_count or set(state_indices) != set(map(str, range(count))):
            raise source.error(f"the strengths of {name} must list each state of {parent} once", node.offset)
        links[parent] = rows[start : start + count][np.argsort(list(map(int, state_indices)))]
        start += count
    return NoisyGate(links, leak=rows[-1], order=tuple(reversed(range(cardinality))))


XDSL = FileFormat(
    name="XDSL",
    suffixes=(".xdsl",),
    opening=xml_opening("smile"),
    read=read_xdsl,
    has_row_order=True,
    holds_diagrams=True,
)
