"""Causal graphs as plain arrows, as DOT, and in the syntax of dagitty."""

import pytest

import unitselect as us
from unitselect.formats.causal_graph import read_confounded_graph, read_graph

TRIANGLE = {"A": set(), "X": {"A"}, "Y": {"A", "X"}}
DAGITTY = """dag {
bb="0,0,1,1"
A [pos="-1.2,0.5"]
X [exposure,pos="0,0"]
Y [outcome]
A -> X
A -> Y [pos="0.1,0.2"]
X -> Y
}"""
DOT = """// Drawn by hand
strict digraph "my graph" {
  rankdir=LR; node [shape=box, label=<<b>x</b>>]; edge [color="#333"]
  /* U -> Y */
  subgraph cluster_0 { label="Before"; "A" }
  A:s -> X
    -> Y;
  Y -> A [dir=back]
}"""


def parents(graph):
    """Read a graph, and return the set of parents of each variable."""
    return {name: set(causes) for name, causes in read_graph(graph).parents.items()}


@pytest.mark.parametrize(
    "graph",
    [
        "A->X, A->Y, X->Y",
        "A → X → Y; Y <- A",
        "# causes\nA --> {X Y}\n\nX -> Y,",
        "{A, X} -> Y, 'A' -> \"X\", A->X",
        "dag{A->{X Y} X->Y}",
        [("A", "X"), ("A", "Y"), ("X", "Y")],
        DAGITTY,
        DOT,
    ],
)
def test_ways_to_write_a_graph(graph):
    assert parents(graph) == TRIANGLE


@pytest.mark.parametrize("text", [DAGITTY, DOT, "A->X\nA->Y\nX->Y"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files(write, text, encoding):
    assert parents(str(write(text.replace("\n", "\r\n"), "graph.txt", encoding))) == TRIANGLE


def test_names_keep_their_spaces_and_signs():
    assert parents('zip code->e-mail, "a, b" -> spend ($)') == {
        "zip code": set(),
        "e-mail": {"zip code"},
        "a, b": set(),
        "spend ($)": {"a, b"},
    }


def test_a_list_of_causes_without_braces_is_questioned():
    with pytest.warns(us.UnitSelectWarning, match="A stands alone"):
        read_graph("A, B -> Y")


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        ("X->Y, X<->Y", "hidden confounding"),
        ("dag { X -> Y X <-> Y }", "hidden confounding"),
        ("dag { U [latent] }", "no measured variables"),
        ('digraph { X -> Y [dir="both", style=dashed] }', "hidden confounding"),
        ("digraph { edge [dir=both]; X -> Y }", "hidden confounding"),
        ("pdag { X -- Y }", "no definite direction"),
        ("A->X,\nX->", "line 2, character 4: expected a variable"),
        ("dag { X -> Y", "closing brace"),
        ("A=>Y, B->Y", "character 2: expected an arrow or a comma, but found '='"),
        ("{" * 5000 + "}" * 5000, "nested"),
        ("absent.dot", "cannot be read as a file"),
        ("dag {}", "no variables"),
    ],
)
def test_graphs_that_are_refused(graph, message):
    with pytest.raises(us.UnitSelectError, match=message):
        read_graph(graph)


def test_the_refusal_of_a_hidden_cause_points_to_bounds():
    with pytest.raises(us.ModelError, match=r"bounds\(graph="):
        read_graph("X -> Y, X <-> Y")


@pytest.mark.parametrize(
    ("graph", "hidden"),
    [
        ("A <-> B <-> C", ["AB", "BC"]),
        ("A <-> B <-> C <-> A, C <-> D", ["ABC", "CD"]),
        ("A <-> B <-> C <-> D <-> A", ["AB", "AD", "BC", "CD"]),
        ("dag { A B C; U [latent] U -> {A B}; V [latent] V -> {B C}; A <-> C }", ["AB", "AC", "BC"]),
        ("dag { A B C; U [latent] V [latent] U -> V -> {A B}; U <-> C }", ["ABC"]),
        ("A -> B, U [latent], U -> B", []),
    ],
)
def test_hidden_causes(graph, hidden):
    assert ["".join(cause) for cause in read_confounded_graph(graph).hidden] == hidden


def test_arrows_pass_through_a_latent_variable():
    found = read_confounded_graph("A -> L -> {B, C}, L [latent]")
    assert (found.parents, found.hidden) == ({"A": (), "B": ("A",), "C": ("A",)}, (("B", "C"),))
