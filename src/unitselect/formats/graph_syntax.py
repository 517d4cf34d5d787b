"""Parsing the text of a causal graph.

The text is either plain arrows, or the formal syntax that Graphviz's DOT and dagitty share::

    Age -> Offer -> Buy, {Age, Income} -> Buy, Offer <-> Buy

    dag { U [latent]  U -> Offer  U -> Buy  Offer -> Buy }

Braces group several variables at one end of an arrow. ``<->`` stands for a hidden common cause, and the attribute
``latent`` or ``unobserved`` marks a hidden variable. Lark is imported only when a text is parsed.
"""

import re
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from unitselect._utils.errors import ModelError
from unitselect._utils.names import listing
from unitselect._utils.notices import warn
from unitselect.formats import tuning

ARROW = r"<-+>|↔|@-[@>]|<-@|-+>|→|<-+|←|--"
"""A pattern for every way to write an edge, including those that are refused for having no direction."""

_COMMENT = r"\/\/[^\n]*|\/\*[\s\S]*?\*\/|(?m:^[ \t]*#[^\n]*)"
# What comes before the opening brace in DOT or dagitty, such as `digraph G` or `dag`.
_HEADING = re.compile(
    rf'(?:{_COMMENT}|\s)*+(?:strict\s+)?(digraph|graph|dag|pdag|mag|pag)\b\s*(?:"[^"]*"|\w+)?\s*(?=\{{)', re.I
)
_SHARED_RULES = rf"""
    attributes: "[" (attribute | _BREAK)* "]"
    attribute: _text ("=" _text)?
    _text: WORD | QUOTED

    COMMENT.4: /{_COMMENT}/
    ARROW.3: /{ARROW}/
    QUOTED.2: /"(?:[^"\\]|\\[\s\S])*"|“[^”]*”|'[^'\n]*'|<(?:[^<>]|<[^<>]*>)*>/
    WORD: /(?:(?!{ARROW})[^\s{{}}\[\];,="<>])+/
    %ignore COMMENT
    %ignore /[^\S\n]+/
"""
# Among plain arrows a line ends a statement, and outside braces a name may have spaces.
_PLAIN_RULES = r"""
    start: (outer | _BREAK)*
    outer: (long_name | group) (ARROW (long_name | group))* attributes* -> chain
    long_name: (WORD+ | QUOTED) -> name
    group: "{" (chain | _BREAK)* "}"
    chain: (name | group) (ARROW (name | group))* attributes*
    name: _text
    _BREAK: /[;,\n]/
"""
_FORMAL_RULES = r"""
    start: (chain | setting | _BREAK)*
    group: (_SUBGRAPH label?)? "{" (chain | setting | _BREAK)* "}"
    chain: (name | group) (ARROW (name | group))* attributes*
    setting: _text "=" _text
    name: _text
    label: _text
    _SUBGRAPH.2: /subgraph(?=[\s{"])/i
    _BREAK: /[;,]/
    %ignore /\n/
"""
_LATENT_ATTRIBUTES = ("latent", "unobserved")
# In DOT, a statement such as `edge [dir=back]` sets defaults, and declares no variable.
_DEFAULTS_KEYWORDS = ("graph", "node", "edge")


@dataclass
class ParsedGraph:
    """A causal graph as it was written.

    Attributes
    ----------
    parents
        Each variable's parents, as the keys of a dict, which keeps their order.
    latent
        The variables that are marked as hidden.
    bidirected_edges
        The pairs of variables that ``<->`` joins.
    confounding_message
        Where the graph has its first ``<->``, for a caller that must refuse it. It is empty if there is none.
    """

    parents: dict[str, dict[str, None]] = field(default_factory=dict)
    latent: list[str] = field(default_factory=list)
    bidirected_edges: list[tuple[str, str]] = field(default_factory=list)
    confounding_message: str = ""


def parse_graph(text: str, source_name: str) -> ParsedGraph:
    """Parse the text of a graph. Messages call it `source_name`."""
    from lark import UnexpectedInput

    heading = _HEADING.match(text)
    is_formal = heading is not None
    builder = _ParsedGraphBuilder(text, source_name, is_formal=is_formal)
    # Spaces in place of the heading keep every offset.
    body = " " * heading.end() + text[heading.end() :] if heading else text
    try:
        tree = _parser(is_formal=is_formal).parse(body)
    except UnexpectedInput as error:
        raise builder.syntax_error(error) from None
    builder.add_statements(tree, edge_defaults={}, depth=0)
    return builder.graph


@cache
def _parser(*, is_formal: bool) -> Any:
    from lark import Lark

    rules = _FORMAL_RULES if is_formal else _PLAIN_RULES
    return Lark(rules + _SHARED_RULES, parser="lalr", lexer="basic")


def _token_text(token: Any) -> str:
    return token[1:-1].replace('\\"', '"') if token.type == "QUOTED" else str(token)


def _read_attributes(brackets: list[Any]) -> dict[str, str]:
    """Merge the attributes in several pairs of brackets. One with no value, such as ``latent``, gets an empty one."""
    attributes = {}
    for bracket in brackets:
        for attribute in bracket.children:
            key, *value = map(_token_text, attribute.children)
            attributes[key.lower()] = value[0] if value else ""
    return attributes


class _ParsedGraphBuilder:
    """A walk over Lark's parse tree, which fills in `graph`."""

    def __init__(self, text: str, source_name: str, *, is_formal: bool) -> None:
        self._text = text
        self._source_name = source_name
        self._is_formal = is_formal
        self.graph = ParsedGraph()

    def syntax_error(self, error: Any) -> ModelError:
        """Restate an error of Lark, with what was expected in plain words."""
        if not hasattr(error, "token"):
            return self._error(error.pos_in_stream, f"unexpected {error.char!r}")
        at_end = error.token.type == "$END"
        acceptable = error.accepts or error.expected
        # Lark calls a closing square bracket RSQB, and an opening brace LBRACE.
        if "RSQB" in acceptable:
            expected = "an attribute or ]"
        elif "_BREAK" not in acceptable:
            expected = "a variable" if "LBRACE" in acceptable else "a value"
        else:
            expected = "a closing brace" if at_end else "an arrow or a comma"
        if at_end:
            return self._error(len(self._text), f"expected {expected}, but found the end")
        return self._error(error.token.start_pos, f"expected {expected}, but found {str(error.token)!r}")

    def add_statements(self, tree: Any, edge_defaults: dict[str, str], depth: int) -> list[str]:
        """Add the chains of arrows in the whole graph or in a pair of braces, and return the variables they name."""
        if depth > tuning.MAX_GRAPH_NESTING:
            raise ModelError(
                f"{self._source_name}: braces may be nested at most {tuning.MAX_GRAPH_NESTING} deep"
            )
        variables: list[str] = []
        for statement in tree.children:
            if statement.data != "chain":
                continue
            # A chain has endpoints with arrows between them, and then any brackets. Only the arrows are tokens.
            arrows = [child for child in statement.children if isinstance(child, str)]
            subtrees = [child for child in statement.children if not isinstance(child, str)]
            endpoints = subtrees[: len(arrows) + 1]
            brackets = subtrees[len(arrows) + 1 :]
            attributes = _read_attributes(brackets)

            if self._is_formal and brackets and not arrows and endpoints[0].data == "name":
                keyword = str(endpoints[0].children[0]).lower()
                if keyword == "edge":
                    edge_defaults = edge_defaults | attributes
                if keyword in _DEFAULTS_KEYWORDS:
                    continue

            groups = [self._add_endpoint(endpoint, edge_defaults, depth) for endpoint in endpoints]
            if arrows:
                direction = (edge_defaults | attributes).get("dir", "forward")
                for left, arrow, right in zip(groups, arrows, groups[1:], strict=False):
                    self._add_edges(left, arrow, right, direction)
            elif any(attribute in attributes for attribute in _LATENT_ATTRIBUTES):
                self.graph.latent += groups[0]
            elif not attributes and not self._is_formal and depth == 0:
                warn(
                    f"{listing(groups[0])} stands alone in the graph. For several causes of Y, write {{A, B}} -> Y"
                )
            for group in groups:
                variables += group
        return variables

    def _add_endpoint(self, tree: Any, edge_defaults: dict[str, str], depth: int) -> list[str]:
        """Add one end of an arrow, which is a name or a group in braces, and return its variables."""
        if tree.data == "group":
            return self.add_statements(tree, edge_defaults, depth + 1)
        name = " ".join(map(_token_text, tree.children))
        if self._is_formal and tree.children[0].type == "WORD":
            name = name.partition(":")[0]  # What follows is a DOT port.
        self.graph.parents.setdefault(name, {})
        return [name]

    def _add_edges(self, left: list[str], arrow: Any, right: list[str], direction: str) -> None:
        """Join every variable on the `left` to every one on the `right`. `direction` is DOT's attribute ``dir``."""
        points_right = arrow.endswith((">", "→"))
        points_left = arrow.startswith(("<", "←"))
        if (points_right and points_left) or arrow == "↔" or direction == "both":
            if not self.graph.confounding_message:
                cause = f"{listing(left)} <-> {listing(right)} declares a hidden common cause"
                self.graph.confounding_message = str(self._error(arrow.start_pos, cause))
            self.graph.bidirected_edges += [
                (first, second) for first in left for second in right if first != second
            ]
            return
        # In dagitty, @ is an end of an edge that may or may not be an arrowhead.
        if points_right == points_left or "@" in arrow or direction == "none":
            edge = f"{listing(left)} {arrow} {listing(right)}"
            raise self._error(
                arrow.start_pos, f"the edge {edge} has no definite direction: say which is the cause"
            )
        if direction == "back":
            points_left = not points_left
        causes, effects = (right, left) if points_left else (left, right)
        for effect in effects:
            self.graph.parents[effect].update(dict.fromkeys(causes))

    def _error(self, offset: int, cause: str) -> ModelError:
        line = self._text.count("\n", 0, offset) + 1
        column = offset - self._text.rfind("\n", 0, offset)
        return ModelError(f"{self._source_name}, line {line}, character {column}: {cause}")
