"""Which units a study has, what share of the people each holds, and which of their strata are empty."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable

import numpy as np

from unitselect._bounds import tuning
from unitselect._bounds.graphs.study import CountTable, GraphStudy, Unit
from unitselect._utils.errors import LimitError
from unitselect._utils.notices import warn


def natural_tables(study: GraphStudy) -> list[CountTable]:
    """List the tables that have all the unit variables, and in which randomisation affected none of them."""
    return [
        table
        for table in study.tables
        if set(study.units) <= table.fully_observed - study.descendants(table.randomized)
    ]


def unit_shares(study: GraphStudy) -> dict[Unit, float]:
    """Compute the share of each unit that has anyone in it, and warn of the others."""
    sizes = [study.sizes[variable] for variable in study.units]
    people: Counter[Unit] = Counter()
    for table in natural_tables(study):
        units, unit_of_row = table.strata(study.units)
        counts = np.bincount(unit_of_row, table.people)
        people.update(dict(zip(map(tuple, units.tolist()), counts.tolist(), strict=True)))
    segment_count = len(people) or math.prod(sizes)
    if segment_count > tuning.MAX_SEGMENTS:
        raise LimitError(
            f"these units make {segment_count:,} segments, and `bounds` lists at most {tuning.MAX_SEGMENTS:,}"
        )
    all_units = itertools.product(*map(range, sizes))
    if not people:
        return dict(zip(all_units, _shares_if_independent(study), strict=True))
    empty_count = math.prod(sizes) - len(people)
    if empty_count:
        examples = study.describe_states(study.units, next(unit for unit in all_units if unit not in people))
        if empty_count > 1:
            examples += "; and more"
        warn(f"left out {empty_count:,} empty segment(s), with no rows ({examples})")
    total = people.total()
    return {unit: people[unit] / total for unit in sorted(people)}


def _shares_if_independent(study: GraphStudy) -> list[float]:
    """Guess the shares when no table is natural, by multiplying each variable's shares in the last table with it."""
    marginals = []
    for variable in study.units:
        table = next(table for table in reversed(study.tables) if variable in table.states)
        table = table.recording(variable)
        counts = np.bincount(table.states[variable], table.people, study.sizes[variable])
        marginals.append((counts / table.people.sum()).tolist())
    return [math.prod(shares) for shares in itertools.product(*marginals)]


class EmptyStratumFinder:
    """A search for settings of a variable's parents under which nobody's response was seen."""

    def __init__(self, study: GraphStudy) -> None:
        self._study = study
        self._seen_settings: dict[int, set[tuple[int, ...]]] = {}
        for table in study.tables:
            for variable in set(table.states) - table.randomized:
                parents = study.parents[variable]
                # A row that lacks a parent may be in any stratum.
                if set(parents) <= table.fully_observed:
                    settings, _ = table.strata(parents)
                    self._seen_settings.setdefault(variable, set()).update(map(tuple, settings.tolist()))

    def first_within(self, unit: Unit, variables: Iterable[int]) -> str | None:
        """Describe an empty stratum of one of these variables within a unit, if there is any."""
        study = self._study
        unit_states = dict(zip(study.units, unit, strict=True))
        for variable in sorted(self._seen_settings.keys() & variables):
            parents = study.parents[variable]
            choices = [
                [unit_states[parent]] if parent in unit_states else range(study.sizes[parent])
                for parent in parents
            ]
            seen = self._seen_settings[variable]
            empty = next((setting for setting in itertools.product(*choices) if setting not in seen), None)
            if empty is None:
                continue
            stratum = {
                parent: state
                for parent, state in zip(parents, empty, strict=True)
                if parent not in unit_states
            }
            if stratum:
                return study.describe_states(stratum, stratum.values())
        return None
