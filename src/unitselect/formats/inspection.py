"""The public function `inspect`, which describes the variables of a model, with its result and that result's view."""

import os
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from unitselect._results import tuning
from unitselect._results.display.view import TextTable, View
from unitselect._results.drawing.graph_svg import check_svg_suffix, graph_svg
from unitselect._results.phrases import count_of
from unitselect._results.result import Columns, Result
from unitselect._utils.arguments import checked
from unitselect._utils.files import PathLike, write_text
from unitselect._utils.mentions import option
from unitselect.formats._as_model import ModelSource, as_any_network, as_model_or_diagram, file_options
from unitselect.formats._read import read_network
from unitselect.model import InfluenceDiagram, MarkovNetwork, Model
from unitselect.model.assumptions import cautions, without_cautions
from unitselect.model.markov import bayesian_variables
from unitselect.model.summary import VariableSummary, summarize, summary_html
from unitselect.objective.scope import assumptions_of_whole


@dataclass(frozen=True)
class Inspection(Result):
    """The variables of a model, as `inspect` describes them.

    The auxiliary variables into which equations and gates are broken are left out. A notebook shows the causal graph
    above the table of variables.

    Attributes
    ----------
    model : Model or MarkovNetwork
        The model that was inspected.
    variables : tuple
        A named tuple for each variable. It has the ``name``, the ``states`` and the ``parents``; the ``kind`` of
        mechanism, such as "root", "noisy", "decision" or "utility"; whether that is ``noisy``, and its ``coupling``;
        any ``equation`` or ``bins``; whether the states are ``ordered``; and whether it is ``latent``.

    See Also
    --------
    inspect : Describe a model.

    Examples
    --------
    >>> import unitselect as us
    >>> inspection = us.inspect("examples/advertising.toml")
    >>> inspection.to_frame().loc["History", "states"]
    ('new', 'lapsed', 'loyal')
    >>> "Ad" in inspection.noisy
    True
    """

    model: Model | MarkovNetwork
    variables: tuple[VariableSummary, ...] = field(repr=False)

    @property
    def noisy(self) -> tuple[str, ...]:
        """The variables that need a coupling when a question compares worlds."""
        return tuple(variable.name for variable in self.variables if variable.noisy)

    def to_dict(self) -> dict[str, Any]:
        """Convert the inspection to what the command prints with ``--json``.

        Returns
        -------
        dict
            The keys ``name``, ``causal``, ``coupling``, ``assumptions``, ``edges``, ``noisy`` and ``variables``.
        """
        causal_model = self.model if isinstance(self.model, Model) else None
        return {
            "name": self.model.name,
            "causal": causal_model is not None,
            "coupling": causal_model.coupling if causal_model else None,
            "assumptions": list(assumptions_of_whole(causal_model) if causal_model else ()),
            "edges": sum(len(variable.parents) for variable in self.variables),
            "noisy": list(self.noisy),
            "variables": [_variable_fields(variable) for variable in self.variables],
        }

    @checked()
    def to_frame(self, library: str = "pandas") -> Any:
        """Convert the variables to a data frame, with a row for each.

        Parameters
        ----------
        library : {"pandas", "polars"}, default "pandas"
            The library whose kind of frame to make.

        Returns
        -------
        pandas.DataFrame or polars.DataFrame
            In pandas, the names are the index, and the states, parents and bins are tuples. In Polars, as in a file
            that `save` writes, those three are text.

        Raises
        ------
        OptionError
            If the library is unknown or is not installed.
        """
        if library != "pandas":
            return super().to_frame(library)
        import pandas as pd

        return pd.DataFrame(self.variables, columns=VariableSummary._fields).set_index("name")

    def to_svg(self) -> str:
        """Draw the causal graph of the variables, with causes above their effects.

        Returns
        -------
        str
            The text of an SVG document.

        Raises
        ------
        UnitSelectError
            If the model is a Markov network, which has no causal graph.
        """
        return graph_svg(as_model_or_diagram(self.model), only=[variable.name for variable in self.variables])

    def _columns(self) -> Columns:
        columns = {name: [getattr(row, name) for row in self.variables] for name in VariableSummary._fields}
        for name in ("states", "parents", "bins"):
            columns[name] = [_list_text(tuple(map(str, cell or ())), in_full=True) for cell in columns[name]]
        return columns

    def _view(self) -> View:
        return inspection_view(self)

    def _repr_html_(self) -> str:
        """Show a causal model as a `Model` shows itself, equations included, below its graph."""
        if not isinstance(self.model, Model):
            return super()._repr_html_()
        picture = self.to_svg() if len(self.variables) <= tuning.MAX_VARIABLES_DRAWN_IN_NOTEBOOK else ""
        table = summary_html(self.model, [variable.name for variable in self.variables])
        return f'<div class="tex2jax_ignore mathjax_ignore" style="overflow-x:auto">{picture}</div>{table}'


def _variable_fields(variable: VariableSummary) -> dict[str, Any]:
    return {
        key: list(value) if isinstance(value, tuple) else value for key, value in variable._asdict().items()
    }


def inspection_view(inspection: Inspection, *, in_full: bool = False) -> View:
    """Build the view of an inspection. Unless it is `in_full`, long lists of states or parents are shortened."""
    rows = [
        [
            variable.label,
            variable.mechanism,
            _list_text(variable.states, in_full=in_full),
            _list_text(variable.parents, in_full=in_full),
        ]
        for variable in inspection.variables
    ]
    assumptions = assumptions_of_whole(inspection.model) if isinstance(inspection.model, Model) else ()
    return View(
        question="What is in this model?",
        status="model",
        headline=_headline(inspection),
        cautions=cautions(assumptions),
        tables=[TextTable(["variable", "mechanism", "states", "parents"], rows, text_columns=4)],
        assumptions=without_cautions(assumptions),
    )


def _headline(inspection: Inspection) -> str:
    """Say which questions the model can answer as it is."""
    if not isinstance(inspection.model, Model):
        return "This is a Markov network. It has no causal reading, so only map and compile can use it."
    if isinstance(inspection.model, InfluenceDiagram):
        decisions = count_of(len(inspection.model.decisions), "decision")
        utilities = count_of(len(inspection.model.utilities), "utility", "utilities")
        return f"This is an influence diagram with {decisions} and {utilities}. `decide` finds its best strategy."
    if count := sum(variable.noisy and not variable.coupling for variable in inspection.variables):
        tables = count_of(count, "noisy table")
        return f"{tables} without a coupling: a question that compares worlds may need {option('coupling')}."
    return f"The model determines every counterfactual: no {option('coupling')} is needed."


def _list_text(names: tuple[str, ...], *, in_full: bool) -> str:
    """Join names with commas, quoting any that could be misread. A long list keeps only its ends, unless `in_full`."""
    quoted = [f'"{name}"' if "," in name or name != name.strip() or not name else name for name in names]
    text = ", ".join(quoted)
    if in_full or len(text) <= tuning.MAX_LIST_WIDTH or len(names) < tuning.MIN_SHORTENED_LIST:
        return text
    return f"{', '.join(quoted[:3])}, …, {quoted[-1]} ({len(names)} in all)"


@checked(writes={"graph": check_svg_suffix})
def inspect(
    model: ModelSource | MarkovNetwork,
    *,
    only: Collection[str] | None = None,
    graph: PathLike | None = None,
    encoding: str | None = None,
    row_order: str | None = None,
) -> Inspection:
    """Describe the variables of a model: their states, their causes and their mechanisms.

    Use it to see how a file was read, and which variables have noisy tables. A question that compares worlds may need
    a coupling to be stated for those.

    Parameters
    ----------
    model : Model, MarkovNetwork, path or network
        A causal model, an influence diagram or a Markov network, its file, or a network of pgmpy or pyAgrum.
    only : collection of str, optional
        Describe only these variables and their ancestors. By default all are described.
    graph : path, optional
        An ``.svg`` file in which to draw the causal graph of those variables.
    encoding : str, optional
        The encoding of a text file. By default it is detected.
    row_order : {"last-fastest", "first-fastest"}, optional
        Which parent changes fastest down the rows of a table, in a UAI, XDSL or NET file, as for `read`.

    Returns
    -------
    Inspection
        The description.

    Raises
    ------
    FormatError
        If the file cannot be read as a model.
    OptionError
        If `graph` does not end in ``.svg``, or if `encoding` or `row_order` is given with no file.
    UnitSelectError
        If `only` names an unknown variable, or if `only` or `graph` is given for a Markov network.

    See Also
    --------
    read : Read a model, to ask questions of it.
    plan : Estimate what a question would cost.

    Examples
    --------
    >>> import unitselect as us
    >>> inspection = us.inspect("examples/firing_squad.toml", only=["B"], graph="squad.svg")
    >>> [(variable.name, variable.parents) for variable in inspection.variables]
    [('Order', ()), ('Captain', ('Order',)), ('B', ('Captain',))]
    """
    options = file_options(model, encoding=encoding, row_order=row_order)
    network = (
        read_network(model, **options) if isinstance(model, str | os.PathLike) else as_any_network(model)
    )
    # A Bayesian network may have been stored as the product of its tables.
    if isinstance(network, MarkovNetwork) and bayesian_variables(network):
        network = as_model_or_diagram(network)
    inspection = Inspection(network, _summarize_variables(network, only))
    if graph is not None:
        write_text(graph, inspection.to_svg() + "\n")
    return inspection


def _summarize_variables(
    network: Model | MarkovNetwork, only: Collection[str] | None
) -> tuple[VariableSummary, ...]:
    if isinstance(network, MarkovNetwork) and only is None:
        return tuple(VariableSummary(name, states) for name, states in network.states.items())
    model = as_model_or_diagram(network)
    wanted = model if only is None else model.ancestors(only)
    return tuple(summarize(model, name) for name in model if name in wanted and not model[name].auxiliary)
