"""Reading a causal graph: arrows as text, dagitty's syntax, or DOT."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

import numpy as np

from unitselect.decoding import decode
from unitselect.errors import FormatError, ModelError
from unitselect.files import PathLike
from unitselect.mentions import option
from unitselect.model import Variable
from unitselect.model.names import listing
from unitselect.model.validation import causal_order
from unitselect.notices import warn

GraphSource: TypeAlias = PathLike | Iterable[tuple[str, str]]
"""Text, a file's path, or (cause, effect) pairs."""

_ARROW = r"<-+>|↔|@-[@>]|<-@|-+>|→|<-+|←|--"
_COMMENT = r"//[^\n]*|/\*.*?\*/|(?m:^[ \t]*#[^\n]*)"
_HEADING = re.compile(
    rf'(?:{_COMMENT}|\s)*+(?:strict\s+)?(digraph|graph|dag|pdag|mag|pag)\b\s*(?:"[^"]*"|\w+)?\s*(?=\{{)',
    re.I | re.S,
)
_TOKEN = re.compile(
    rf"""(?P<skip>{_COMMENT}|[^\S\n]+)|(?P<arrow>{_ARROW})|(?P<mark>[\n{{}}\[\];,=])
    |(?P<quoted>"(?:[^"\\]|\\.)*"|“[^”]*”|'[^'\n]*'|<(?:[^<>]|<[^<>]*>)*>)
    |(?P<word>(?:(?!{_ARROW})[^\s{{}}\[\];,="<>])+)""".replace("#", r"\#"),
    re.X | re.S,
)
_HIDDEN = ("latent", "unobserved")
_DEEPEST_NESTING = 50


@dataclass(frozen=True)
class CausalGraph:
    """Each measured variable's `parents`, and the measured effects of each `hidden` common cause.

    `latent_parents` has the common causes that were drawn by name, with an arrow into a measured variable.
    """

    parents: Mapping[str, tuple[str, ...]]
    hidden: tuple[tuple[str, ...], ...] = ()
    latent_parents: Mapping[str, tuple[str, ...]] = field(default_factory=dict)


@dataclass
class _Drawing:
    """A graph as it was written. `confounded` has the pairs that `<->` joins, and `refusal` says where the first is."""

    parents: dict[str, dict[str, None]] = field(default_factory=dict)
    latent: list[str] = field(default_factory=list)
    confounded: list[tuple[str, str]] = field(default_factory=list)
    refusal: str = ""


def read_graph(graph: GraphSource) -> dict[str, tuple[str, ...]]:
    """Each variable's parents. A graph that declares hidden variables or undirected edges is refused."""
    drawing = _drawing(graph)
    if drawing.refusal:
        raise ModelError(
            f"{drawing.refusal}. `fit` assumes that there is no hidden confounding, and would give wrong answers. "
            f"Use {option('graph', command='bounds')}, which allows for it"
        )
    return {name: tuple(causes) for name, causes in drawing.parents.items()}


def read_confounded_graph(graph: GraphSource) -> CausalGraph:
    """A graph that may have `<->` and latent variables. Arrows through a latent variable become direct.

    Variables that `<->` joins in every pair may all share one cause, since that too is drawn so.
    """
    drawing = _drawing(graph)
    order = causal_order({x: Variable(x, (), tuple(p), np.empty(0)) for x, p in drawing.parents.items()})
    latent = set(drawing.latent)
    parents: dict[str, dict[str, None]] = {}
    reach: dict[str, set[str]] = {name: set() if name in latent else {name} for name in order}
    for name in order:
        parents[name] = {x: None for p in drawing.parents[name] for x in (parents[p] if p in latent else [p])}
    for name in reversed(order):
        for cause in latent.intersection(drawing.parents[name]):
            reach[cause] |= reach[name]
    measured = [name for name in drawing.parents if name not in latent]
    if not measured:
        raise ModelError("the graph has no measured variables")
    sharing = [*_cliques(drawing.confounded), *({name} for name in latent)]
    causes = {frozenset(x for name in names for x in reach[name]) for names in sharing}
    widest = [cause for cause in causes if len(cause) > 1 and not any(cause < other for other in causes)]
    hidden = sorted(tuple(sorted(cause)) for cause in widest)
    paired = {name for pair in drawing.confounded for name in pair}
    common: set[str] = set()
    for name in (name for name in order if name in latent):
        if len(reach[name]) > 1 or name in paired or not common.isdisjoint(drawing.parents[name]):
            common.add(name)
    named = {name: tuple(sorted(common.intersection(drawing.parents[name]))) for name in measured}
    return CausalGraph({name: tuple(parents[name]) for name in measured}, tuple(hidden), named)


def _cliques(pairs: Iterable[tuple[str, str]]) -> Iterator[set[str]]:
    """The largest sets in which all are paired, by Bron and Kerbosch's search."""
    near: dict[str, set[str]] = {}
    for a, b in pairs:
        near.setdefault(a, set()).add(b)
        near.setdefault(b, set()).add(a)
    pending: list[tuple[set[str], set[str], set[str]]] = [(set(), set(near), set())]
    while pending:
        clique, candidates, tried = pending.pop()
        if not candidates | tried:
            yield clique
            continue
        for name in candidates - max((near[x] for x in candidates | tried), key=len):
            pending.append((clique | {name}, candidates & near[name], tried & near[name]))
            candidates, tried = candidates - {name}, tried | {name}


def _drawing(graph: GraphSource) -> _Drawing:
    if isinstance(graph, str) and (re.search(rf"{_ARROW}|[{{\n]", graph) and not os.path.isfile(graph)):
        drawing = _Parser(graph, "the graph").graph()
    elif isinstance(graph, str | os.PathLike):
        name = os.fspath(graph)
        try:
            data = Path(name).expanduser().read_bytes()
        except OSError as error:
            raise FormatError(
                f"the graph {name!r} has no arrows like A->Y, and cannot be read as a file: {error.strerror}"
            ) from None
        drawing = _Parser(decode(data, name=name).replace("\r\n", "\n").replace("\r", "\n"), name).graph()
    else:
        drawing = _Drawing()
        try:
            for cause, effect in graph:
                drawing.parents.setdefault(str(cause), {})
                drawing.parents.setdefault(str(effect), {})[str(cause)] = None
        except (TypeError, ValueError):
            raise ModelError(f"a graph is text, a path or (cause, effect) pairs, not {graph!r}") from None
    if not drawing.parents:
        raise ModelError("the graph has no variables")
    return drawing


@dataclass(frozen=True)
class _Token:
    kind: str
    text: str
    offset: int


class _Parser:
    """In a `formal` graph, spaces separate names. Among plain arrows they are part of a name, outside braces."""

    def __init__(self, text: str, name: str) -> None:
        self._text, self._name = text, name
        heading = _HEADING.match(text)
        self._formal = heading is not None
        self._tokens = self._tokenised(heading.end() if heading else 0)[::-1]
        self._drawing = _Drawing()

    def graph(self) -> _Drawing:
        self._statements({}, 0)
        self._expect("end", "an arrow or a comma")
        drawing = self._drawing
        if drawing.latent and not drawing.refusal:
            drawing.refusal = f"{self._name} declares {listing(drawing.latent)} as unobserved"
        return drawing

    def _tokenised(self, offset: int) -> list[_Token]:
        tokens = []
        while offset < len(self._text):
            match = _TOKEN.match(self._text, offset)
            if not match:
                raise self._fault(offset, f"unexpected {self._text[offset]!r}")
            kind = match[0] if match.lastgroup == "mark" else str(match.lastgroup)
            if kind != "skip" and not (kind == "\n" and self._formal):
                text = match[0][1:-1].replace('\\"', '"') if kind == "quoted" else match[0]
                tokens.append(_Token(kind, text, offset))
            offset = match.end()
        return [*tokens, _Token("end", "the end", offset)]

    def _fault(self, offset: int, cause: str) -> ModelError:
        line, column = self._text.count("\n", 0, offset) + 1, offset - self._text.rfind("\n", 0, offset)
        return ModelError(f"{self._name}, line {line}, character {column}: {cause}")

    def _take(self, *kinds: str) -> _Token | None:
        return self._tokens.pop() if self._tokens[-1].kind in kinds else None

    def _expect(self, kinds: str, what: str) -> _Token:
        token = self._take(*kinds.split())
        if token is None:
            raise self._fault(
                self._tokens[-1].offset, f"expected {what}, but found {self._tokens[-1].text!r}"
            )
        return token

    def _statements(self, edge_defaults: dict[str, str], depth: int) -> list[str]:
        """Read up to a closing brace or the end, and return the variables that were named."""
        named: list[str] = []
        while (token := self._tokens[-1]).kind not in ("}", "end"):
            keyword = token.text.lower() if self._formal and token.kind == "word" else ""
            following = self._tokens[-2].kind
            if self._take(";", ",", "\n"):
                continue
            if keyword in ("graph", "node", "edge") and following == "[":
                self._tokens.pop()
                attributes = self._attributes()
                edge_defaults = edge_defaults | attributes if keyword == "edge" else edge_defaults
            elif self._formal and following == "=":
                del self._tokens[-2:]
                self._expect("word quoted", "a value")
            else:
                named += self._chain(edge_defaults, depth)
        return named

    def _chain(self, edge_defaults: dict[str, str], depth: int) -> list[str]:
        groups, arrows = [self._operand(edge_defaults, depth)], []
        while arrow := self._take("arrow"):
            arrows.append(arrow)
            groups.append(self._operand(edge_defaults, depth))
        attributes = self._attributes()
        if not arrows and any(word in attributes for word in _HIDDEN):
            self._drawing.latent += groups[0]
        elif not (arrows or attributes or self._formal or depth):
            warn(
                f"{listing(groups[0])} stands alone in the graph. For several causes of Y, write {{A, B}} -> Y"
            )
        for left, arrow, right in zip(groups, arrows, groups[1:], strict=False):
            self._connect(left, arrow, right, (edge_defaults | attributes).get("dir", "forward"))
        return [name for group in groups for name in group]

    def _operand(self, edge_defaults: dict[str, str], depth: int) -> list[str]:
        if self._formal and self._tokens[-1].kind == "word" and self._tokens[-1].text.lower() == "subgraph":
            self._tokens.pop()
            self._take("word", "quoted")
        if brace := self._take("{"):
            if depth > _DEEPEST_NESTING:
                raise self._fault(brace.offset, f"braces may be nested at most {_DEEPEST_NESTING} deep")
            named = self._statements(edge_defaults, depth + 1)
            self._expect("}", "a closing brace")
            return named
        token = self._expect("word quoted", "a variable")
        name = token.text
        if token.kind == "word" and self._formal:
            name = name.partition(":")[0]  # What follows is a DOT port.
        while not (self._formal or depth) and (word := self._take("word")):
            name += " " + word.text
        self._drawing.parents.setdefault(name, {})
        return [name]

    def _attributes(self) -> dict[str, str]:
        attributes = {}
        while self._take("["):
            while not self._take("]"):
                if not self._take(",", ";", "\n"):
                    key = self._expect("word quoted", "an attribute or ]").text.lower()
                    attributes[key] = self._expect("word quoted", "a value").text if self._take("=") else ""
        return attributes

    def _connect(self, left: list[str], arrow: _Token, right: list[str], direction: str) -> None:
        edge = f"{listing(left)} {arrow.text} {listing(right)}"
        forward, backward = arrow.text.endswith((">", "→")), arrow.text.startswith(("<", "←"))
        if (forward and backward) or arrow.text == "↔" or direction == "both":
            cause = f"{listing(left)} <-> {listing(right)} declares a hidden common cause"
            self._drawing.refusal = self._drawing.refusal or str(self._fault(arrow.offset, cause))
            self._drawing.confounded += [(a, b) for a in left for b in right if a != b]
            return
        if forward == backward or "@" in arrow.text or direction == "none":
            raise self._fault(
                arrow.offset, f"the edge {edge} has no definite direction: say which is the cause"
            )
        causes, effects = (right, left) if backward != (direction == "back") else (left, right)
        for effect in effects:
            self._drawing.parents[effect].update(dict.fromkeys(causes))
