"""Reading a TOML model.

Each variable has a definition, which is a TOML table with exactly one key that gives its kind of mechanism. All
variables are declared first, since they may come in any order. The equations are added next, because an equation may
decide its own variable's states. Priors, tables and gates come last, and so do the parents of decisions and the
tables of utilities.

The modules for equations are imported only for a file that has one, since they load Lark.
"""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING

from unitselect._utils.errors import ModelError, OptionError
from unitselect._utils.names import cycle_message, listing
from unitselect.formats.formulas.gates import add_gate, gate_assumptions
from unitselect.formats.formulas.variable_order import Ranks, depth_first_ranks
from unitselect.formats.parsing.declarations import Declarations
from unitselect.formats.parsing.versions import VERSIONS
from unitselect.formats.toml import diagram_nodes
from unitselect.formats.toml.document import TomlValue, parse_toml
from unitselect.formats.toml.probability_tables import read_gate, read_row, read_table_rows
from unitselect.model import check_coupling
from unitselect.model.variable import Formula

if TYPE_CHECKING:
    from unitselect.formats.formulas.language import Equation

_SECTIONS = ("variables", "decisions", "utilities")
_MODEL_KEYS = ("version", "name", "coupling", "assumptions", *_SECTIONS, "posterior")
_COMMON_KEYS = ("states", "coupling", "bins", "auxiliary", "ordered", "latent", "means", "row_means")
# The key of each kind of mechanism, with the further keys that may go with it.
_KEYS_OF_KIND = {
    "prior": (),
    "table": ("parents", "default"),
    "equation": (),
    "noisy_or": ("leak", "order"),
    "noisy_max": ("leak", "order"),
}
_GATE_KINDS = ("noisy_or", "noisy_max")
_ALL_VARIABLE_KEYS = dict.fromkeys(itertools.chain(_KEYS_OF_KIND, _COMMON_KEYS, *_KEYS_OF_KIND.values()))


def read_toml(declared: Declarations) -> None:
    """Read a TOML model."""
    document = parse_toml(declared.source)
    _read_header(declared, document)
    definitions, decisions, utilities = (
        dict(document[section].items()) if section in document else {} for section in _SECTIONS
    )
    kinds = {name: _read_kind(definition) for name, definition in definitions.items()}
    for name, definition in definitions.items():
        _declare_variable(declared, name, definition, kinds[name])
    for name, definition in decisions.items():
        diagram_nodes.declare_decision(declared, name, definition)
    for name, definition in utilities.items():
        diagram_nodes.declare_utility(declared, name, definition)

    equation_definitions = {name: definitions[name] for name, kind in kinds.items() if kind == "equation"}
    amount_of = {}
    for name, definition in utilities.items():
        if "equation" in definition:
            amount_of[name] = declared.declare_auxiliary(name, "amount", ("0", "1"), definition.locate)
            equation_definitions[amount_of[name]] = definition
    equations = _parse_equations(declared, equation_definitions)
    causes = {name: _read_causes(definition, kinds[name]) for name, definition in definitions.items()}
    causes |= {name: tuple(definition.texts("parents")) for name, definition in decisions.items()}
    causes |= {name: equation.inputs for name, equation in equations.items()}
    ranks = depth_first_ranks(causes)
    equation_auxiliaries = _add_equations(declared, equations, equation_definitions, ranks)

    for name, definition in definitions.items():
        kind = kinds[name]
        coupling = _read_coupling(definition)
        declared.details[name]["coupling"] = coupling
        if kind == "prior":
            prior = definition["prior"]
            row = read_row(declared, name, prior)
            declared.add_family(name, (), prior.locate).table = row
        elif kind == "table":
            family = declared.add_family(name, causes[name], definition.locate)
            declared.fill_from_keyed_rows(family, read_table_rows(declared, family, definition))
        elif kind == "equation":
            declared.formulas[name] = Formula(
                kind, definition.value, equation_auxiliaries[name], causes[name]
            )
        else:
            gate = read_gate(declared, name, definition, kind, coupling)
            auxiliaries = add_gate(declared, name, gate, ranks, definition[kind].locate)
            declared.formulas[name] = Formula(kind, definition.value, auxiliaries, tuple(gate.links))
    for name, definition in decisions.items():
        declared.add_family(name, causes[name], definition.locate)
    for name, definition in utilities.items():
        if amount := amount_of.get(name):
            diagram_nodes.add_utility_of_amount(declared, name, amount, definition)
            steps = (*equation_auxiliaries[amount], amount)
            declared.formulas[name] = Formula("equation", definition.value, steps, causes[amount])
        else:
            diagram_nodes.add_utility_table(declared, name, definition)
    declared.assumptions += gate_assumptions(declared.formulas)


def _read_header(declared: Declarations, document: TomlValue) -> None:
    """Check the version and the keys at the top of the file, and read those that describe the whole model."""
    if "version" not in document:
        raise declared.source.error("a TOML model must begin with the line: version = 1", 0)
    version = document["version"].value
    if str(version) not in map(str, VERSIONS):
        cause = f"the file has version {version!r}, but this unitselect reads versions {listing(VERSIONS)}"
        raise document["version"].error(cause)
    document.check_keys(_MODEL_KEYS)
    if not any(section in document for section in _SECTIONS):
        raise document.error("the model has no variables: give each a section such as [variables.Age]")
    declared.name = document.get("name", str, "")
    declared.coupling = _read_coupling(document)
    declared.assumptions += document.texts("assumptions")
    if "posterior" in document:
        declared.posterior = (document.get("posterior", dict), document["posterior"].locate)


def _read_kind(definition: TomlValue) -> str:
    """Return a variable's kind of mechanism, and check that its other keys suit that kind."""
    definition.check_keys(_ALL_VARIABLE_KEYS)
    kinds = [kind for kind in _KEYS_OF_KIND if kind in definition]
    if len(kinds) != 1:
        raise definition.error(
            f"{definition.label} needs exactly one of {listing(_KEYS_OF_KIND)}, but has {len(kinds)}"
        )
    kind = kinds[0]
    definition.check_keys((kind, *_COMMON_KEYS, *_KEYS_OF_KIND[kind]))
    return kind


def _declare_variable(declared: Declarations, name: str, definition: TomlValue, kind: str) -> None:
    declared.declare(name, _read_states(definition, kind), definition.locate)
    declared.details[name] = {
        "auxiliary": definition.get("auxiliary", bool, False),
        "ordered": definition.get("ordered", bool, False),
        "bins": definition.get("bins", list),
        "latent": definition.get("latent", bool, False),
        "means": definition.get("means", list),
        "row_means": definition.get("row_means", list),
    }


def _read_states(definition: TomlValue, kind: str) -> list[str]:
    """Return a variable's states: as they are listed, as its prior names them, or else numbered from 0."""
    if "states" in definition:
        return definition.listed_states()
    if kind == "noisy_max":
        raise definition.error(f"{definition.label} must list its states, lowest first")
    first_row = definition[kind].value
    if kind == "prior" and isinstance(first_row, dict):
        return list(first_row)
    if kind == "table" and isinstance(first_row, list) and first_row:
        first_row = first_row[0]
    cardinality = len(first_row) if isinstance(first_row, list) else 2
    return [str(index) for index in range(cardinality)]


def _read_coupling(table: TomlValue) -> str | None:
    coupling: str | None = table.get("coupling", str)
    try:
        check_coupling(coupling)
    except OptionError as error:
        raise table["coupling"].error(error) from None
    return coupling


def _read_causes(definition: TomlValue, kind: str) -> tuple[str, ...]:
    """Return the causes that a gate or a table lists. A prior and an equation list none."""
    if kind in _GATE_KINDS:
        return tuple(definition[kind].expect(dict))
    return tuple(definition.texts("parents"))


def _parse_equations(declared: Declarations, definitions: Mapping[str, TomlValue]) -> dict[str, "Equation"]:
    if not definitions:
        return {}
    from unitselect.formats.formulas.language import EquationSyntax, parse_equation

    # A copy, since the auxiliary variables that are declared later must not count as names.
    variables = dict.fromkeys(declared.states)
    syntax_cache: dict[str, EquationSyntax] = {}
    equations = {}
    for name, definition in definitions.items():
        with _locating_equation_errors(definition):
            equations[name] = parse_equation(definition.get("equation", str), variables, syntax_cache)
    return equations


def _add_equations(
    declared: Declarations,
    equations: Mapping[str, "Equation"],
    definitions: Mapping[str, TomlValue],
    ranks: Ranks,
) -> dict[str, tuple[str, ...]]:
    """Tabulate the equations, and return the auxiliary variables of each."""
    if not equations:
        return {}
    from unitselect.formats.formulas.equations import EquationTabulator

    without_listed_states = {name for name in equations if "states" not in definitions[name]}
    tabulator = EquationTabulator(declared, without_listed_states, ranks)
    auxiliaries = {}
    for name in _topological_order(equations, definitions):
        location = definitions[name]["equation"].locate
        declared.check_parents(definitions[name].label, equations[name].inputs, declared.kinds, location)
        with _locating_equation_errors(definitions[name]):
            auxiliaries[name] = tabulator.add(name, equations[name], location)
    return auxiliaries


def _topological_order(
    equations: Mapping[str, "Equation"], definitions: Mapping[str, TomlValue]
) -> list[str]:
    sorter = TopologicalSorter({name: equation.inputs for name, equation in equations.items()})
    try:
        return [name for name in sorter.static_order() if name in equations]
    except CycleError as error:
        cycle = error.args[1]
        raise definitions[cycle[0]]["equation"].error(cycle_message(cycle)) from None


@contextmanager
def _locating_equation_errors(definition: TomlValue) -> Iterator[None]:
    """Turn a `ModelError` into an error that points at the equation of a definition."""
    try:
        yield
    except ModelError as error:
        raise definition["equation"].error(f"in the equation of {definition.label}: {error}") from None
