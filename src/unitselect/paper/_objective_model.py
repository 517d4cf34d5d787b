"""The public function `objective_model`, which turns a causal objective into one ordinary conditional probability.

This module rescales the objective into a mixture of probabilities. `triplets` builds the part of the network for each
term, and `mixture` joins those parts.
"""

import json
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from unitselect._utils.arguments import checked, origins
from unitselect._utils.errors import OptionError
from unitselect._utils.files import PathLike, check_outputs, write_text
from unitselect._utils.names import describe_argument
from unitselect._worlds.amounts import with_amount_variables
from unitselect._worlds.merge import describe_assumptions, needed_couplings
from unitselect.formats import ModelSource, as_model, write
from unitselect.formats._write import writable_format
from unitselect.model import Model, Variable
from unitselect.objective import Benefit, Objective, Term, as_objective, parse_names
from unitselect.objective.profit import Profit
from unitselect.objective.scope import QuestionScope
from unitselect.objective.terms import quote_name
from unitselect.paper.mixture import build_mixture
from unitselect.paper.side_files import JSON_SUFFIX, JSON_VERSION, is_uai, output_paths, uai_side_files


@dataclass(frozen=True, eq=False)
class ObjectiveModel:
    """A Bayesian network on which a causal objective is an ordinary conditional probability.

    `objective_model` returns one. The objective of a unit u is::

        L(u) = offset + scale · Pr(target | u, given)

    So the best unit is the answer to a Reverse-MAP query, which `rmap` or a `Circuit` can solve. A unit is impossible
    exactly when Pr(u, given) is 0.

    Attributes
    ----------
    model : Model
        The network. ``V_t2`` is the copy of the variable V in the second term, and ``V_t2_w1`` is its copy in that
        term's first hypothetical world. ``H`` is the mixture node.
    units : tuple of str
        The unit variables. They keep their names, and are in neither `target` nor `given`.
    target : mapping of str to str
        The state of each variable in the event that the paper calls e₁.
    given : mapping of str to str
        The state of each variable in the evidence that the paper calls e₂.
    offset : float
        The objective where the probability is 0.
    scale : float
        How much the objective rises as the probability goes from 0 to 1. It is never negative.

    Examples
    --------
    >>> import unitselect as us
    >>> reduced = us.objective_model("examples/advertising.toml", "10*P(Buy[Ad=yes]=yes) - 1", "History")
    >>> reduced.offset, reduced.scale
    (-1.0, 10.0)
    >>> reduced.target, reduced.given
    ({'Buy_t1_w1': 'yes'}, {'Ad_t1_w1': 'yes'})
    """

    model: Model
    units: tuple[str, ...]
    target: Mapping[str, str]
    given: Mapping[str, str]
    offset: float
    scale: float

    def value(self, probability: float) -> float:
        """Convert a Reverse-MAP probability into the value of the objective.

        Parameters
        ----------
        probability : float
            Pr(target | u, given) for some unit u.

        Returns
        -------
        float
            The objective of that unit, ``offset + scale * probability``.

        Raises
        ------
        OptionError
            If `probability` is not a number.
        """
        try:
            return self.offset + self.scale * probability
        except (TypeError, OverflowError):
            raise OptionError(
                f"the probability must be a number, not {describe_argument(probability)}"
            ) from None

    def to_dict(self) -> dict[str, object]:
        """Describe the query, without its model, in values that JSON can hold.

        Returns
        -------
        dict
            The keys ``units``, ``target``, ``given``, ``offset`` and ``scale`` hold those attributes. ``target_text``
            and ``given_text`` hold the two events as the text that `rmap` takes, and ``assumptions`` holds the model's.
        """
        return {
            "units": list(self.units),
            "target": dict(self.target),
            "given": dict(self.given),
            "target_text": _format_evidence(self.target),
            "given_text": _format_evidence(self.given),
            "offset": self.offset,
            "scale": self.scale,
            "assumptions": list(self.model.assumptions),
        }

    @checked(writes={"path": writable_format})
    def write(self, path: PathLike) -> list[Path]:
        """Save the model, with its query in files beside it.

        The result of `ObjectiveModel.to_dict` goes to `path` with ``.json`` appended. UAI solvers take variables by
        number, so a UAI model also gets their side files: ``.query`` for the units, ``.evid`` for the target and the
        evidence together, and ``.given.evid`` for the evidence alone.

        Parameters
        ----------
        path : path
            Where to write the model. Its suffix chooses the format.

        Returns
        -------
        list of pathlib.Path
            The files that were written, with the model first.

        Raises
        ------
        FormatError
            If the suffix names no format that can be written, or a file cannot be written.
        OptionError
            If one of the files is the one that the original model was read from.

        Examples
        --------
        >>> import unitselect as us
        >>> reduced = us.objective_model("examples/advertising.toml", "P(Buy[Ad=yes]=yes)", "History")
        >>> [path.name for path in reduced.write("reduced.bif")]
        ['reduced.bif', 'reduced.bif.json']
        """
        text_by_suffix = {JSON_SUFFIX: json.dumps({"version": JSON_VERSION, **self.to_dict()}, indent=2)}
        if is_uai(path):
            text_by_suffix |= uai_side_files(self.model, self.units, self.target, self.given)
        check_outputs(output_paths(path), origins(self))
        write(self.model, path)
        for suffix, text in text_by_suffix.items():
            write_text(os.fspath(path) + suffix, text + "\n")
        return output_paths(path)


@checked()
def objective_model(
    model: ModelSource,
    objective: Objective | Profit | str,
    units: str | Iterable[str] = (),
    *,
    coupling: str | None = None,
    prune: bool = False,
) -> ObjectiveModel:
    """Reduce unit selection to Reverse-MAP, by building the objective model of Huang and Darwiche.

    A causal objective is a weighted sum of counterfactual probabilities. The objective model is a larger Bayesian
    network on which that sum is a single observational probability, up to an offset and a scale. Use it to study the
    paper's method, or to hand a problem to another solver. `select` needs no such step, and is far faster.

    Parameters
    ----------
    model : Model, path or network
        A causal model, the path of a model file, or a Bayesian network of pgmpy or pyAgrum.
    objective : Objective, Profit or str
        What to maximise, such as the result of `benefit`, or text such as ``"P(Y[X=1]=1) - P(Y[X=0]=1)"``.
    units : str or list of str, default ()
        The unit variables.
    coupling : {"monotone", "independent"}, optional
        How a variable with a noisy table behaves across worlds. It is required if the answer depends on it and the
        model does not state one.
    prune : bool, default False
        Whether to leave out what cannot change the answer. That is the barren nodes, and any term of weight 0 whose
        condition another term has.

    Returns
    -------
    ObjectiveModel
        The network and the Reverse-MAP query on it.

    Raises
    ------
    FormatError
        If the model's file cannot be read.
    ModelError
        If a variable or a state is not in the model.
    ObjectiveError
        If the objective is malformed.
    CouplingError
        If the answer depends on a coupling that is not stated.
    LimitError
        If a monotone coupling needs too large a table.

    See Also
    --------
    rmap : Solve the Reverse-MAP query.
    select : Find the best unit directly.

    Notes
    -----
    Each term gets a *triplet model*, which has a copy of the model for the real world and for each hypothetical world
    of the term. The copies share their roots, so the term's counterfactual probability pᵢ(u) is an observational one
    there. The triplet models are joined at the unit variables. A *mixture node* H picks term i with a probability
    proportional to its weight wᵢ, and makes the outcomes of all other terms certain. Then::

        Pr(e₁ | u, e₂) = Σᵢ wᵢ · pᵢ(u) / Σᵢ wᵢ

    where e₁ holds the outcomes of all the terms, and e₂ their interventions and conditions.

    Unlike the paper's construction, this one takes every objective. A term may name any number of worlds, and may be an
    expectation. Negative weights are removed by subtracting a benefit's least payoff, or else by the identity
    w · P(A) = w + abs(w) · P(not A).

    References
    ----------
    - Huang, H. and Darwiche, A. (2023). An algorithm and complexity results for causal unit selection. *CLeaR*.
    - Huang, H. and Darwiche, A. (2024). Causal unit selection using tractable arithmetic circuits. *FLAIRS*.

    Examples
    --------
    >>> import unitselect as us
    >>> objective = us.benefit(("Ad", "yes"), outcome=("Buy", "yes"), payoffs=(40, -10, -10, -60))
    >>> reduced = us.objective_model("examples/advertising.toml", objective, ["History", "Age"])
    >>> best = us.rmap(reduced.model, units=reduced.units, target=reduced.target, given=reduced.given).best
    >>> dict(best.unit), round(reduced.value(best.value), 2)
    ({'History': 'loyal', 'Age': 'young'}, 1.35)
    """
    model = as_model(model)
    resolved = as_objective(objective).resolve(model)
    unit_names = tuple(dict.fromkeys(model[name].name for name in parse_names(units)))
    couplings = needed_couplings(model, resolved, unit_names, coupling)
    scope = QuestionScope(model, [resolved], unit_names)
    scope.check_identified()
    assumptions = (*describe_assumptions(model, couplings), *scope.cautions())
    model, resolved = with_amount_variables(model, resolved)

    terms, offset = _extract_offset(resolved)
    if prune:
        terms = _drop_zero_weight_terms(terms)
    mixture_prior, scale = _normalise_weights(terms)
    mixture = build_mixture(model, unit_names, terms, mixture_prior, couplings=couplings, prune=prune)

    return ObjectiveModel(
        model=Model(mixture.variables, name="objective_model", assumptions=assumptions),
        units=unit_names,
        target=_name_evidence(mixture.variables, mixture.target),
        given=_name_evidence(mixture.variables, mixture.given),
        offset=offset,
        scale=scale,
    )


def _extract_offset(objective: Objective) -> tuple[list[Term], float]:
    """Return the terms, and the objective's value if each were at the low end of its span.

    A term that lies between low and high is low + (high - low) · p for some probability p, and the mixture supplies
    only the second part. For a probability with a negative weight, p is the probability that its events fail.
    """
    # The mixture node needs a state, so a constant objective gets a term of weight 0.
    terms = list(objective.terms) or [Term(0.0, ())]
    if isinstance(objective, Benefit):
        # The response types cover everyone, so the least payoff is a constant that everyone receives.
        least_payoff = min(objective.payoffs)
        shifted_terms = [replace(term, weight=term.weight - least_payoff) for term in terms]
        return shifted_terms, objective.constant + least_payoff
    return terms, objective.constant + math.fsum(term.span[0] for term in terms)


def _drop_zero_weight_terms(terms: Sequence[Term]) -> list[Term]:
    """Drop the terms of weight 0, but keep any condition that only they have, since it can make a unit impossible."""
    weighted_terms = [term for term in terms if term.weight]
    lost_conditions = {term.given for term in terms} - {term.given for term in weighted_terms}
    return weighted_terms + [Term(0.0, (), condition) for condition in sorted(lost_conditions, key=str)]


def _normalise_weights(terms: Sequence[Term]) -> tuple[list[float], float]:
    """Return the mixture node's prior, which is proportional to the width of each term's span, and the total width."""
    widths = [high - low for low, high in (term.span for term in terms)]
    scale = math.fsum(widths)
    if not scale:
        return [1 / len(terms)] * len(terms), scale
    return [width / scale for width in widths], scale


def _name_evidence(variables: Sequence[Variable], evidence: Mapping[int, int]) -> dict[str, str]:
    return {variables[node].name: variables[node].states[state] for node, state in evidence.items()}


def _format_evidence(evidence: Mapping[str, str]) -> str:
    return ", ".join(f"{quote_name(name)}={quote_name(state)}" for name, state in evidence.items())
