"""Drawing a model's causal graph as SVG.

Coordinates are pixels from the top left. The `pitch` is the distance from the top of one layer to the top of the next.
"""

import itertools
import os
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from html import escape

from unitselect._results import tuning
from unitselect._results.drawing.layers import GraphLayout, LayerPoint, layered_layout
from unitselect._utils.errors import OptionError
from unitselect._utils.files import PathLike
from unitselect._utils.names import listing
from unitselect.model import Model
from unitselect.model.influence_diagram import node_kinds
from unitselect.model.summary import summarize
from unitselect.model.validation import DECISION, UTILITY

_TEXT_COLOUR = "#1f2933"
_EDGE_COLOUR = "#7b8794"
# The fill and the outline of a node. The colours stay apart for colour-blind readers.
_PLAIN_COLOURS = ("#f5f7fa", "#52606d")
_COLOURS_BY_ROLE = {
    "unit": ("#d6e9f8", "#0072b2"),
    "treatment": ("#fdebc8", "#b87700"),
    "outcome": ("#cdeee3", "#00805d"),
    "lever": ("#fdebc8", "#b87700"),
    "evidence": ("#d6e9f8", "#0072b2"),
    DECISION: ("#fdebc8", "#b87700"),
    UTILITY: ("#cdeee3", "#00805d"),
    "hidden": ("#ffffff", "#7b8794"),
    "latent": ("#ffffff", "#7b8794"),
}
_DASHES = ' stroke-dasharray="5 3"'
_NOT_IN_XML = re.compile("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


def check_svg_suffix(path: PathLike) -> None:
    """Refuse a path that does not end in ``.svg``."""
    if not os.fspath(path).lower().endswith(".svg"):
        raise OptionError(f"a picture is drawn as SVG, so {os.fspath(path)} must end in .svg")


def graph_svg(
    model: Model, *, highlight: Mapping[str, str] | None = None, only: Collection[str] | None = None
) -> str:
    """Draw a model's graph, with causes above their effects, and without its auxiliary variables.

    The ``<svg>`` element has no ids, styles or scripts, so a page may hold several. A noisy variable is dashed. In an
    influence diagram the arrows into decisions are dashed instead. A decision is a rectangle, and a utility a hexagon.
    A latent variable is white, with a thick dashed outline.

    Parameters
    ----------
    model
        The model to draw.
    highlight
        The roles of some variables, which colour them, such as "unit", "treatment" or "outcome".
    only
        The variables to draw, with the edges between them. By default all are drawn.
    """
    kinds = node_kinds(model)
    latent = {variable.name: "latent" for variable in model.variables if variable.latent}
    roles = {**latent, **kinds, **{model[name].name: role for name, role in (highlight or {}).items()}}
    if unknown_roles := set(roles.values()) - _COLOURS_BY_ROLE.keys():
        raise OptionError(f"unknown role {min(unknown_roles)!r}. The roles are: {listing(_COLOURS_BY_ROLE)}")
    wanted = set(model) if only is None else {model[name].name for name in only}
    variables = {
        name: summarize(model, name) for name in model.order if name in wanted and not model[name].auxiliary
    }
    parents = {
        name: [parent for parent in variable.parents if parent in variables]
        for name, variable in variables.items()
    }
    widths = {name: _text_width(_node_label(name)) + tuning.NODE_PADDING for name in variables}
    layout = layered_layout(parents, widths)
    pitch = _layer_pitch(layout)

    elements = []
    for name in variables:
        paths = [layout.edges[parent, name] for parent in parents[name]]
        elements += _arrows_into(paths, widths[name], pitch, is_dashed=kinds.get(name) == DECISION)
    noisy = {name for name, variable in variables.items() if variable.kind not in ("root", "deterministic")}
    if kinds:
        # A strategy involves one world, so it does not matter which tables are noisy.
        noisy = set()
    for name, variable in variables.items():
        centre = layout.nodes[name]
        top = centre.layer * pitch
        states = f": {listing(variable.states)}" if variable.states else ""
        tooltip = _escape(f"{variable.label}{states} ({variable.mechanism})")
        box = _box(centre.x, top, widths[name], role=roles.get(name), is_noisy=name in noisy)
        elements.append(f"<g><title>{tooltip}</title>{box}{_text(centre.x, top, _node_label(name))}</g>")

    last_layer = max((point.layer for point in layout.nodes.values()), default=0)
    bottom = last_layer * pitch + tuning.NODE_HEIGHT
    roles_drawn = {roles.get(name) for name in variables}
    legend_roles = [role for role in _COLOURS_BY_ROLE if role in roles_drawn]
    legend, legend_width = _legend(legend_roles, has_noisy=bool(noisy), top=bottom + 14)
    if legend:
        bottom += tuning.NODE_HEIGHT + 8
    return _document([*elements, legend], width=max(layout.width, legend_width), height=bottom)


def _document(elements: Sequence[str], width: float, height: float) -> str:
    """Put the elements, which cover this `width` and `height`, on a white ground with a margin."""
    margin = tuning.GRAPH_MARGIN
    width += 2 * margin
    height += 2 * margin
    size = f'width="{width:.0f}" height="{height:.0f}"'
    body = "\n".join(elements)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" role="img" aria-label="Causal graph" {size} '
        f'viewBox="0 0 {width:.0f} {height:.0f}" font-family="Helvetica, Arial, sans-serif" font-size="13">'
        f'<rect {size} fill="#fff"/><g transform="translate({margin} {margin})">\n{body}</g></svg>'
    )


def _layer_pitch(layout: GraphLayout) -> float:
    """Space the layers widely enough that the edge that runs furthest across is not too flat."""
    widest_run = max(
        (
            abs(upper.x - lower.x)
            for path in layout.edges.values()
            for upper, lower in itertools.pairwise(path)
        ),
        default=0,
    )
    gap = min(max(tuning.MIN_LAYER_GAP, widest_run / tuning.MAX_EDGE_SLANT), tuning.MAX_LAYER_GAP)
    return tuning.NODE_HEIGHT + gap


def _arrows_into(
    paths: Sequence[Sequence[LayerPoint]], node_width: float, pitch: float, *, is_dashed: bool
) -> list[str]:
    """Draw the edges into one node. Their heads are spread along its top, in the order in which they arrive."""
    left_to_right = sorted(paths, key=lambda path: path[-2].x)
    # The heads keep clear of the node's rounded corners.
    spacing = min(tuning.MAX_ARROW_SPACING, (node_width - 20) / max(len(paths), 1))
    middle = (len(paths) - 1) / 2
    return [
        _arrow(path, (rank - middle) * spacing, pitch, is_dashed) for rank, path in enumerate(left_to_right)
    ]


def _arrow(path: Sequence[LayerPoint], head_offset: float, pitch: float, is_dashed: bool) -> str:
    """Draw an edge that runs straight down through each layer and curves only between layers, clear of the nodes."""
    tail, *bends, head = path
    x = tail.x
    y = tail.layer * pitch + tuning.NODE_HEIGHT
    commands = f"M{x:.1f} {y:.1f}"
    for bend in bends:
        top = bend.layer * pitch
        commands += _curve(x, y, bend.x, top)
        x = bend.x
        y = top + tuning.NODE_HEIGHT
        commands += f"V{y:.1f}"
    head_x = head.x + head_offset
    head_y = head.layer * pitch - tuning.ARROW_LENGTH
    commands += _curve(x, y, head_x, head_y)
    dashes = _DASHES if is_dashed else ""
    return (
        f'<path d="{commands}" fill="none" stroke="{_EDGE_COLOUR}" stroke-width="1.2"{dashes}/>'
        f'<path d="M{head_x - 3.5:.1f} {head_y:.1f}h7l-3.5 {tuning.ARROW_LENGTH}z" fill="{_EDGE_COLOUR}"/>'
    )


def _curve(from_x: float, from_y: float, to_x: float, to_y: float) -> str:
    """Write the path command for a cubic curve that is vertical at both its ends."""
    middle_y = (from_y + to_y) / 2
    return f"C{from_x:.1f} {middle_y:.1f} {to_x:.1f} {middle_y:.1f} {to_x:.1f} {to_y:.1f}"


def _box(
    x: float, top: float, width: float, *, role: str | None, is_noisy: bool, height: int = tuning.NODE_HEIGHT
) -> str:
    """Draw the outline of a node that is centred on `x`."""
    fill, outline = _COLOURS_BY_ROLE[role] if role else _PLAIN_COLOURS
    dashes = _DASHES if is_noisy or role in ("hidden", "latent") else ""
    paint = f'fill="{fill}" stroke="{outline}" stroke-width="{2 if role else 1.2}"{dashes}'
    left = x - width / 2
    if role == UTILITY:
        tip = height / 3
        side = width - 2 * tip
        slope = height / 2
        commands = f"l{tip:.1f} {-slope}h{side:.1f}l{tip:.1f} {slope}l{-tip:.1f} {slope}h{-side:.1f}z"
        return f'<path d="M{left:.1f} {top + slope:.1f}{commands}" {paint}/>'
    radius = 0 if role == DECISION else height // 4
    return f'<rect x="{left:.1f}" y="{top:.1f}" width="{width:.1f}" height="{height}" rx="{radius}" {paint}/>'


def _text(x: float, top: float, text: str, anchor: str = "middle") -> str:
    """Draw a text halfway down a row that is as high as a node."""
    baseline = top + tuning.NODE_HEIGHT / 2 + 4.5
    position = f'x="{x:.1f}" y="{baseline:.1f}" text-anchor="{anchor}"'
    return f'<text {position} fill="{_TEXT_COLOUR}">{_escape(text)}</text>'


def _legend(roles: Sequence[str], *, has_noisy: bool, top: float) -> tuple[str, float]:
    """Draw a row with a small box for each role and for the dashes, and give its width too."""
    entries: list[tuple[str, str | None]] = [(role, role) for role in roles]
    if has_noisy:
        entries.append(("noisy", None))
    elements = []
    x = 10.0
    for label, role in entries:
        elements.append(_box(x + 10, top + 8, width=20, height=14, role=role, is_noisy=role is None))
        elements.append(_text(x + 26, top, label, anchor="start"))
        x += _text_width(label) + 44
    return "".join(elements), x


def _node_label(name: str) -> str:
    return name if len(name) <= tuning.MAX_NODE_LABEL else name[: tuning.MAX_NODE_LABEL - 1] + "…"


def _escape(text: str) -> str:
    return escape(_NOT_IN_XML.sub("\ufffd", text))


def _text_width(text: str) -> float:
    """Estimate the width of a text in pixels. The reader's font is not known."""
    return sum(map(_character_width, text))


def _character_width(character: str) -> float:
    if unicodedata.east_asian_width(character) in "WF" or character in "MWmw@%":
        return 13
    return 9.3 if character.isupper() else 7
