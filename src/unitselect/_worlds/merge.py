"""Merging all the worlds of an objective into one network.

An objective is a sum of terms, each a weight times a probability or an expectation under some condition. For a unit u::

    value(u) = constant + Σ_k w_k · E[term_k | u, condition_k]

Terms with the same condition share their worlds. Each distinct condition has a denominator of its own, so its terms
get their own copy of every node but the units. Given the units those copies are independent, so one conditional mean
over the whole network is the sum above.

Huang and Darwiche reduce the same problem to a single probability, by a mixture node over three worlds for each term.
`unitselect.paper` does that. Here the weights stay in payoff tables, and nodes are shared among worlds and terms.
"""

from collections.abc import Mapping, Sequence
from functools import cache

from unitselect._utils.errors import CouplingError
from unitselect._utils.limits import Limits
from unitselect._utils.mentions import option
from unitselect._utils.names import listing
from unitselect._utils.notices import warn
from unitselect._worlds.absorption import WorldTables, absorb_large_couplings
from unitselect._worlds.amounts import with_amount_variables
from unitselect._worlds.network import Factor, FactorNetwork, NetworkBuilder
from unitselect._worlds.parallel_worlds import ParallelWorlds
from unitselect._worlds.payoffs import merge_terms, total_weight
from unitselect.model import Model
from unitselect.model.assumptions import GuessedOrder, caution
from unitselect.objective import Event, Objective, Term


def merge_worlds(
    model: Model,
    objective: Objective,
    units: Sequence[str],
    coupling: str | None,
    limits: Limits | None = None,
    *,
    shares: bool = False,
) -> FactorNetwork:
    """Build the network of an objective.

    Parameters
    ----------
    model : Model
        The causal model.
    objective : Objective
        An objective that has been resolved against the model.
    units : sequence of str
        The unit variables.
    coupling : str or None
        The coupling of the noisy variables that have none of their own. By default it is the model's.
    limits : Limits, optional
        Their deadline applies to the work on large couplings.
    shares : bool, default False
        Whether the network must give each unit's share Pr(u), even if every term has a condition.

    Raises
    ------
    CouplingError
        If the values depend on a coupling that was not stated.
    LimitError
        If a coupling is too large, or the deadline passes while it is built.
    """
    return _merge(model, objective, units, coupling, limits, shares=shares)


def merge_for_sampling(
    model: Model, objective: Objective, units: Sequence[str], coupling: str | None
) -> tuple[FactorNetwork, list[list[int]]]:
    """Build a network in which each copy has its own distribution alone, and list the nodes that share a draw."""
    shared_draws: list[list[int]] = []
    return _merge(model, objective, units, coupling, shared_draws=shared_draws), shared_draws


def _merge(
    model: Model,
    objective: Objective,
    units: Sequence[str],
    coupling: str | None,
    limits: Limits | None = None,
    *,
    shares: bool = False,
    shared_draws: list[list[int]] | None = None,
) -> FactorNetwork:
    """Build a network. With a list of `shared_draws`, monotone couplings are added to that and not to the tables."""
    model, objective = with_amount_variables(model, objective)
    builder = NetworkBuilder()
    unit_nodes = {name: builder.add_node(len(model[name].states)) for name in units}
    groups = terms_by_condition(objective)
    if shares or not groups:
        groups.setdefault((), [])

    payoffs: list[Factor] = []
    stated_payoffs: list[Factor] = []
    constants = [objective.constant]
    couplings: dict[str, str | None] = {}
    for condition, terms in groups.items():
        first_factor = len(builder.factors)
        worlds = ParallelWorlds(model, builder, unit_nodes, condition)
        products = [worlds.product_term(term) for term in terms]
        group_payoffs, group_constants = merge_terms(products, cache(worlds.likeliest_states))
        kinds, monotone = worlds.define_nodes(group_payoffs, builder.factors[first_factor:], coupling, limits)
        couplings |= kinds
        stated_payoffs += group_payoffs
        if shared_draws is not None:
            for copies in monotone:
                copies.define_copies_apart()
                shared_draws.append([copy.node for copy in copies.copies])
        elif all(kinds.values()):
            tables = WorldTables(builder.factors[first_factor:], monotone, group_payoffs)
            tables = absorb_large_couplings(tables, builder.cards, unit_nodes.values(), limits)
            builder.factors[first_factor:] = tables.factors
            group_payoffs = tables.payoffs
            for copies in tables.couplings:
                copies.define_copies()
        payoffs += group_payoffs
        constants += group_constants
        if condition and len(groups) > 1:
            # Only the terms with no condition count towards a unit's share.
            builder.factors[first_factor:] = [
                factor._replace(weighted=False) for factor in builder.factors[first_factor:]
            ]
    stated_couplings = _require_couplings(model, couplings)

    # A node that turned out not to matter has no table. With one state, it adds nothing to any mass.
    defined = {factor.scope[-1] for factor in builder.factors if factor.conditional}
    return FactorNetwork(
        cards=tuple(card if node in defined else 1 for node, card in enumerate(builder.cards)),
        factors=tuple(builder.factors),
        payoffs=tuple(payoffs),
        units=tuple(unit_nodes.values()),
        constant=total_weight(constants),
        couplings=stated_couplings,
        gives_shares=() in groups,
        stated_payoffs=tuple(stated_payoffs),
    )


def merge_by_condition(
    model: Model, objective: Objective, units: Sequence[str], coupling: str | None, limits: Limits
) -> list[FactorNetwork]:
    """Build a network for each distinct condition. A unit's value is the sum of its values in them.

    Unlike the single network of several conditions, each of these stays right when some of its units are summed out.
    """
    groups = terms_by_condition(objective)
    if len(groups) <= 1:
        return [merge_worlds(model, objective, units, coupling, limits)]
    # This is for its error, which names every variable that lacks a coupling, and not only those of the first group.
    needed_couplings(model, objective, units, coupling)
    networks: list[FactorNetwork] = []
    for terms in groups.values():
        constant = 0.0 if networks else objective.constant
        networks.append(merge_worlds(model, Objective(tuple(terms), constant), units, coupling, limits))
    return networks


def share_network(model: Model, units: Sequence[str]) -> FactorNetwork:
    """Build a network with no payoffs, in which a unit's mass is its share Pr(u)."""
    return merge_worlds(model, Objective(()), units, None)


def needed_couplings(
    model: Model, objective: Objective, units: Sequence[str], coupling: str | None
) -> Mapping[str, str]:
    """Find the coupling of each variable that needs one, and raise `CouplingError` if any is not stated."""
    network, _ = merge_for_sampling(model, objective, units, coupling)
    return network.couplings


def terms_by_condition(objective: Objective) -> dict[tuple[Event, ...], list[Term]]:
    """Group the terms by their conditions. The key of those with none is the empty tuple."""
    groups: dict[tuple[Event, ...], list[Term]] = {}
    for term in objective.terms:
        condition = tuple(sorted(set(term.given), key=str))
        groups.setdefault(condition, []).append(term)
    return groups


def describe_assumptions(model: Model, *network_couplings: Mapping[str, str]) -> tuple[str, ...]:
    """List what an answer rests on, as sentences: the model's own assumptions, and the couplings of its networks.

    The monotone coupling depends on the order of a variable's states, so it warns if `fit` only guessed that order.
    """
    couplings: dict[str, str] = {}
    for some_couplings in network_couplings:
        couplings.update(some_couplings)

    guessed_orders = [
        assumption
        for assumption in model.assumptions
        if isinstance(assumption, GuessedOrder) and couplings.get(assumption.variable) == "monotone"
    ]
    for guessed_order in guessed_orders:
        warn(guessed_order)

    sentences = [
        caution(sentence) if sentence in guessed_orders else sentence for sentence in model.assumptions
    ]
    for kind in sorted(set(couplings.values())):
        names = listing(name for name in model.order if couplings.get(name) == kind)
        sentences.append(f"The {kind} coupling holds for {names}.")
    return tuple(sentences)


def _require_couplings(model: Model, couplings: Mapping[str, str | None]) -> dict[str, str]:
    """Return the couplings if all of them are stated, and raise `CouplingError` otherwise."""
    stated = {name: kind for name, kind in couplings.items() if kind}
    if len(stated) == len(couplings):
        return stated
    unstated = tuple(name for name in model.order if name in couplings and name not in stated)
    raise CouplingError(
        "this question compares worlds, so its answer depends on how these noisy variables behave "
        f"across them: {listing(unstated)}. State a coupling, with {option('coupling')} or in the model "
        "file: 'monotone' (one shared draw, read in the order of the states) or 'independent' (a draw "
        "for each row of the table)",
        unstated,
    )
