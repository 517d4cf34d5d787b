"""The weighted utilities of an XDSL file.

GeNIe combines utilities in a ``mau`` node, which is a weighted sum of its parents, and may itself be the parent of
another::

    <mau id="Total"><parents>Income Growth</parents><weights>0.5 0.3</weights></mau>

The nodes that have no child add up. So each plain utility counts with the sum, over all paths down from it, of the
product of their weights. Its table is multiplied by that, and the ``mau`` nodes are dropped. GeNIe's manual calls
these additive linear utilities. Its other kind, which has an expression, is refused.
"""

from collections import defaultdict
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

from unitselect._utils.names import cycle_message, listing
from unitselect.formats.parsing.declarations import Declarations
from unitselect.formats.parsing.numbers import parse_numbers
from unitselect.formats.parsing.xmltree import XmlElement
from unitselect.model.validation import UTILITY


def apply_utility_weights(declared: Declarations, sums: Mapping[str, XmlElement]) -> None:
    """Multiply each utility's table by its weight in the ``mau`` nodes, which are the `sums`."""
    weights_in = {name: _read_weights(declared, name, sums) for name in sums}
    try:
        parents_first = list(TopologicalSorter(weights_in).static_order())
    except CycleError as error:
        cycle = error.args[1]
        raise declared.source.error(cycle_message(cycle), sums[cycle[0]].offset) from None

    total_weight = defaultdict[str, float](float)
    for name in reversed(parents_first):
        for parent, weight in weights_in.get(name, {}).items():
            total_weight[parent] += weight * total_weight.get(name, 1.0)

    weighted = {name: weight for name, weight in total_weight.items() if name not in sums and weight != 1}
    for name, weight in weighted.items():
        family = declared.families[name]
        assert family.table is not None
        family.table = family.table * weight
    if weighted:
        weights = listing(f"{name} by {weight:g}" for name, weight in weighted.items())
        declared.assumptions.append(f"The utilities were multiplied by their weights in the file: {weights}.")


def _read_weights(declared: Declarations, name: str, sums: Mapping[str, XmlElement]) -> dict[str, float]:
    """Read the weight of each parent of a ``mau`` node."""
    source = declared.source
    node = sums[name]
    parents = [
        parent if parent in sums else declared.resolve_variable(parent, name, node.offset)
        for parent in node.child_words("parents")
    ]
    for parent in parents:
        if parent not in sums and declared.kinds.get(parent) != UTILITY:
            cause = f"{name} is a sum of utilities whose weights depend on {parent}, which is not supported"
            raise source.error(f"{cause}. Make {parent} a parent of the utilities instead", node.offset)
    if len(set(parents)) < len(parents):
        raise source.error(f"{name} lists a parent twice", node.offset)
    if not parents:
        return {}
    if not node.find_all("weights"):
        cause = f"{name} combines utilities by an expression, but only weighted sums are supported"
        raise source.error(f"{cause}. Change its type to ALU in GeNIe", node.offset)
    element = node.find_one("weights", name)
    weights = parse_numbers(source, *element.text_with_offset(), f"the weights of {name}", len(parents))
    if len(weights) != len(parents):
        raise source.error(f"{name} needs {len(parents)} weights, but has {len(weights)}", element.offset)
    return dict(zip(parents, weights.tolist(), strict=True))
