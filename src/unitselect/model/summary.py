"""A model's variables as people want to see them, with auxiliary steps folded away."""

from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING, NamedTuple

from unitselect._utils.names import listing
from unitselect.model import tuning

if TYPE_CHECKING:
    from unitselect.model.model import Model

_GATES = {"noisy_or": "noisy-OR", "noisy_max": "noisy-MAX"}


class VariableSummary(NamedTuple):
    """One variable, as `inspect` and a notebook show it.

    Its `kind` is root, deterministic, noisy, noisy-OR, noisy-MAX, auxiliary noise, undirected, decision or utility.
    It is `noisy` if it needs a coupling across worlds.
    """

    name: str
    states: tuple[str, ...]
    parents: tuple[str, ...] = ()
    kind: str = "undirected"
    noisy: bool = False
    coupling: str | None = None
    equation: str | None = None
    bins: tuple[float, ...] | None = None
    ordered: bool = False
    latent: bool = False

    @property
    def label(self) -> str:
        """The name, with a mark if the variable is latent."""
        return f"{self.name} (latent)" if self.latent else self.name

    @property
    def mechanism(self) -> str:
        """The kind, with the coupling if there is one."""
        return f"{self.kind} ({self.coupling})" if self.coupling else self.kind


def summarize(model: "Model", name: str) -> VariableSummary:
    """Summarise one variable, together with the auxiliary steps of its mechanism."""
    variable = model[name]
    formula = model.formulas.get(name)
    steps = model.steps(name)
    noisy = [part for part in (variable, *steps) if name not in model._kinds and part.noisy]
    if name in model._kinds:
        kind = model._kinds[name]
    elif formula and formula.kind in _GATES:
        kind = _GATES[formula.kind]
    elif noisy:
        kind = "noisy"
    elif not all(step.deterministic for step in steps):
        kind = "auxiliary noise"
    else:
        kind = "deterministic" if variable.parents else "root"
    return VariableSummary(
        name=variable.name,
        states=variable.states,
        parents=model.causes(name),
        kind=kind,
        noisy=bool(noisy),
        coupling=(noisy[0].coupling or model.coupling) if noisy else None,
        equation=formula.fields.get("equation") if formula else None,
        bins=variable.bins,
        ordered=variable.ordered,
        latent=variable.latent,
    )


def summary_html(model: "Model", names: Sequence[str]) -> str:
    """Lay out the named variables as an HTML table, for a notebook."""
    rows = [_html_row("th", "Variable", "States", "Parents", "Mechanism")]
    for name in names[: tuning.MAX_VARIABLES_SHOWN]:
        row = summarize(model, name)
        rows.append(
            _html_row(
                "td", row.label, listing(row.states), listing(row.parents), row.equation or row.mechanism
            )
        )
    notes = list(model.assumptions)
    if len(names) > tuning.MAX_VARIABLES_SHOWN:
        notes.insert(0, f"{len(names) - tuning.MAX_VARIABLES_SHOWN:,} more variables are not shown.")
    paragraphs = "".join(f"<p>{escape(note)}</p>" for note in notes)
    return (
        # The classes keep MathJax from reading a $ in a name as mathematics.
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p><b>{escape(model.name or 'Model')}</b>: {len(names):,} variables</p><table>{''.join(rows)}</table>"
        f"{paragraphs}</div>"
    )


def _html_row(tag: str, *cells: str) -> str:
    return (
        "<tr>" + "".join(f'<{tag} style="text-align:left">{escape(cell)}</{tag}>' for cell in cells) + "</tr>"
    )
