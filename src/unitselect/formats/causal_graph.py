"""Reading a causal graph that has no probabilities: from text, from a file, or from pairs of a cause and an effect.

`fit` needs a name for each hidden variable. `bounds` also allows ``<->``, and takes the graph's latent projection
(Verma and Pearl, 1990): a directed path through hidden variables becomes an arrow, and the measured variables that one
hidden variable reaches by such paths share a hidden common cause.
"""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from unitselect._utils.decoding import decode
from unitselect._utils.errors import FormatError, ModelError
from unitselect._utils.files import PathLike
from unitselect._utils.mentions import option
from unitselect.formats.graph_syntax import ARROW, ParsedGraph, parse_graph
from unitselect.model import Variable
from unitselect.model.causal_graph import CausalGraph
from unitselect.model.validation import causal_order

GraphSource: TypeAlias = PathLike | Iterable[tuple[str, str]]
"""Text, a file's path, or (cause, effect) pairs."""


class DirectedGraph(NamedTuple):
    """An acyclic graph: each variable's `parents`, the names of those that are `latent`, and a causal `order`."""

    parents: dict[str, tuple[str, ...]]
    latent: tuple[str, ...]
    order: tuple[str, ...]


def read_graph(graph: GraphSource) -> DirectedGraph:
    """Read a graph whose hidden variables all have names. One with ``<->`` is refused."""
    parsed = _load_graph(graph)
    if parsed.confounding_message:
        raise ModelError(
            f"{parsed.confounding_message}. `fit` allows for hidden confounding only through a variable with a name, "
            f"as in `U -> A, U -> B, U [latent]`. To assume less, use {option('graph', command='bounds')}"
        )
    return _directed_part(parsed)


def _directed_part(parsed: ParsedGraph) -> DirectedGraph:
    parents = {name: tuple(causes) for name, causes in parsed.parents.items()}
    order = causal_order({name: Variable(name, (), causes, np.empty(0)) for name, causes in parents.items()})
    latent = tuple(name for name in parents if name in parsed.latent)
    if len(latent) == len(parents):
        raise ModelError("the graph has no measured variables")
    return DirectedGraph(parents, latent, order)


def read_confounded_graph(graph: GraphSource) -> CausalGraph:
    """Read a graph that may have ``<->`` and latent variables, and project it onto the measured variables."""
    parsed = _load_graph(graph)
    order = _directed_part(parsed).order
    latent = set(parsed.latent)
    measured = [name for name in parsed.parents if name not in latent]
    measured_parents = _measured_parents(parsed, order, latent)
    reach = _measured_reach(parsed, order, latent)
    confounders = _latent_confounders(parsed, order, latent, reach)
    return CausalGraph(
        parents={name: measured_parents[name] for name in measured},
        hidden=_confounded_sets(parsed, latent, reach),
        latent_parents={
            name: tuple(sorted(confounders.intersection(parsed.parents[name]))) for name in measured
        },
    )


def _measured_parents(
    parsed: ParsedGraph, order: Sequence[str], latent: set[str]
) -> dict[str, tuple[str, ...]]:
    """Replace each latent parent of each variable by its own measured parents."""
    measured_parents: dict[str, tuple[str, ...]] = {}
    for name in order:
        parents: list[str] = []
        for parent in parsed.parents[name]:
            parents += measured_parents[parent] if parent in latent else [parent]
        measured_parents[name] = tuple(dict.fromkeys(parents))
    return measured_parents


def _measured_reach(parsed: ParsedGraph, order: Sequence[str], latent: set[str]) -> dict[str, set[str]]:
    """Map a latent variable to the measured ones that it reaches through latent ones, and a measured one to itself."""
    reach: dict[str, set[str]] = {name: set() if name in latent else {name} for name in order}
    for name in reversed(order):
        for parent in latent.intersection(parsed.parents[name]):
            reach[parent] |= reach[name]
    return reach


def _confounded_sets(
    parsed: ParsedGraph, latent: set[str], reach: Mapping[str, set[str]]
) -> tuple[tuple[str, ...], ...]:
    """List the maximal sets of measured variables that share a hidden cause.

    Variables that ``<->`` joins in every pair may all share one cause, since that too would be drawn so.
    """
    sources = [*_maximal_cliques(parsed.bidirected_edges), *({name} for name in latent)]
    affected_sets = {frozenset(effect for name in names for effect in reach[name]) for names in sources}
    maximal_sets = [
        affected
        for affected in affected_sets
        if len(affected) > 1 and not any(affected < other for other in affected_sets)
    ]
    return tuple(sorted(tuple(sorted(affected)) for affected in maximal_sets))


def _latent_confounders(
    parsed: ParsedGraph, order: Sequence[str], latent: set[str], reach: Mapping[str, set[str]]
) -> set[str]:
    """Find the latent variables that reach several measured ones or touch a ``<->``, and their latent descendants."""
    on_bidirected_edge = {name for edge in parsed.bidirected_edges for name in edge}
    confounders: set[str] = set()
    for name in order:
        if name not in latent:
            continue
        if (
            len(reach[name]) > 1
            or name in on_bidirected_edge
            or not confounders.isdisjoint(parsed.parents[name])
        ):
            confounders.add(name)
    return confounders


def _maximal_cliques(edges: Iterable[tuple[str, str]]) -> Iterator[set[str]]:
    """Yield the maximal cliques of an undirected graph, by the search of Bron and Kerbosch (1973) with a pivot."""
    neighbours: dict[str, set[str]] = {}
    for first, second in edges:
        neighbours.setdefault(first, set()).add(second)
        neighbours.setdefault(second, set()).add(first)
    # Each entry has a clique, the vertices that may extend it, and those whose extensions were searched already.
    stack: list[tuple[set[str], set[str], set[str]]] = [(set(), set(neighbours), set())]
    while stack:
        clique, candidates, excluded = stack.pop()
        if not candidates and not excluded:
            yield clique
            continue
        pivot_neighbours = max((neighbours[name] for name in candidates | excluded), key=len)
        for name in candidates - pivot_neighbours:
            stack.append((clique | {name}, candidates & neighbours[name], excluded & neighbours[name]))
            candidates = candidates - {name}
            excluded = excluded | {name}


def _load_graph(graph: GraphSource) -> ParsedGraph:
    """Parse a graph in any form. A string is its text if it has an arrow, a brace or several lines, and is no file."""
    if isinstance(graph, str) and re.search(rf"{ARROW}|[{{\n]", graph) and not os.path.isfile(graph):
        parsed = parse_graph(graph, "the graph")
    elif isinstance(graph, str | os.PathLike):
        parsed = _parse_graph_file(os.fspath(graph))
    else:
        parsed = _graph_from_pairs(graph)
    if not parsed.parents:
        raise ModelError("the graph has no variables")
    return parsed


def _parse_graph_file(path: str) -> ParsedGraph:
    try:
        data = Path(path).expanduser().read_bytes()
    except OSError as error:
        raise FormatError(
            f"the graph {path!r} has no arrows like A->Y, and cannot be read as a file: {error.strerror}"
        ) from None
    return parse_graph(decode(data, name=path).replace("\r\n", "\n").replace("\r", "\n"), path)


def _graph_from_pairs(pairs: Iterable[tuple[str, str]]) -> ParsedGraph:
    parsed = ParsedGraph()
    try:
        for cause, effect in pairs:
            parsed.parents.setdefault(str(cause), {})
            parsed.parents.setdefault(str(effect), {})[str(cause)] = None
    except (TypeError, ValueError):
        raise ModelError(f"a graph is text, a path or (cause, effect) pairs, not {pairs!r}") from None
    return parsed
