"""`simulate`: the rows of random people, drawn from a causal model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from unitselect._solve import tuning
from unitselect._solve.sampling import sample_people
from unitselect._tables.io.arrays import text_array
from unitselect._tables.io.cells import number_label
from unitselect._tables.io.writing import format_from_name, write_table
from unitselect._utils.arguments import checked
from unitselect._utils.errors import LimitError, ModelError, ObjectiveError, OptionError
from unitselect._utils.files import PathLike
from unitselect._utils.limits import Limits, Progress, ProgressCallback
from unitselect._utils.mentions import option
from unitselect._utils.names import state_as_number
from unitselect._utils.notices import warn
from unitselect.formats import ModelSource, as_model
from unitselect.model import Model, Variable
from unitselect.model.assumptions import GuessedOrder, cautions
from unitselect.model.model import observed_names
from unitselect.objective.arguments import Conditions, as_events
from unitselect.objective.scope import assumptions_of_whole
from unitselect.objective.terms import Event

_SETTING_FORMS = "Write X=x, or X in {a, b} to assign states at random"


@dataclass(frozen=True)
class SimulationSummary:
    """What `simulate` wrote to a file.

    Attributes
    ----------
    rows : int
        The number of rows.
    columns : tuple of str
        The names of the columns.
    do : dict
        For each variable that was set, the states that it was assigned.
    seed : int
        The seed of the draws.
    assumptions : tuple of str
        What the model rests on.
    """

    rows: int
    columns: tuple[str, ...]
    do: dict[str, tuple[object, ...]]
    seed: int
    assumptions: tuple[str, ...]


@checked(writes={"output": format_from_name}, counts=["rows"])
def simulate(
    model: ModelSource,
    rows: int,
    *,
    do: Conditions = None,
    seed: int = 0,
    output: PathLike | None = None,
    progress: ProgressCallback | None = None,
) -> Any:
    """Draw the rows of random people from a causal model, as they are observed or under an intervention.

    There is a column for each variable that is neither latent nor auxiliary, in the model's order. A cell is the name
    of a state, or its number if all the variable's states are plain numbers. A variable with ``bins`` and ``means``
    has the mean of its bin instead.

    Parameters
    ----------
    model : Model, path or network
        A causal model, the path of a model file, or a Bayesian network of pgmpy or pyAgrum.
    rows : int
        How many rows to draw.
    do : str or mapping, optional
        The variables to set, as ``"X=1, W=a"`` or ``{"X": 1, "W": "a"}``. One with several states, as in
        ``"X in {a, b}"`` or ``{"X": ["a", "b"]}``, is assigned them at random with equal probability, as in a trial.
    seed : int, default 0
        The same seed gives the same rows, whether they are returned or written.
    output : path, optional
        A ``.csv``, ``.tsv``, ``.parquet`` or ``.xlsx`` file to which the rows are streamed, in bounded memory. A
        further ``.gz`` compresses it.
    progress : callable, optional
        A function that is called with a `Progress` from time to time.

    Returns
    -------
    pandas.DataFrame or summary
        The rows. With `output` it is a summary, with the count ``rows``, the ``columns``, the states of ``do``, the
        ``seed`` and the model's ``assumptions``.

    Raises
    ------
    FormatError
        If a file cannot be read or written.
    ModelError
        If the model is not valid, or has no variable or state of a given name.
    OptionError
        If an option has a value that makes no sense, or two settings contradict each other.
    DataError
        If the format of `output` cannot hold the rows.
    LimitError
        If there is no `output`, and the rows would not fit in memory.

    See Also
    --------
    query : Compute a probability exactly.
    fit : Estimate a model's tables from rows.
    target : Learn a policy from the rows of a trial.

    Examples
    --------
    >>> import unitselect as us
    >>> trial = us.simulate("examples/advertising.toml", 10_000, do={"Ad": ["no", "yes"]})
    >>> len(trial), round(float((trial["Ad"] == "yes").mean()), 1)
    (10000, 0.5)
    """
    causal_model = as_model(model)
    settings = _settings(causal_model, do)
    names = tuple(observed_names(causal_model))
    observed = [causal_model[name] for name in names]
    if not observed:
        raise ModelError("the model has no observed variable, so its rows would have no column")
    is_text = output is not None and format_from_name(output).kind == "text"
    cells = {variable.name: _state_cells(variable, is_text=is_text) for variable in observed}
    # The rows are of one world, so no coupling makes use of the order of the states.
    assumptions = tuple(
        sentence for sentence in assumptions_of_whole(causal_model) if not isinstance(sentence, GuessedOrder)
    )
    if sentences := cautions(assumptions):
        warn("\n  ".join(sentences))

    def column_of(variable: Variable, states: Mapping[Any, Any]) -> Any:
        if variable.bins is None or variable.row_means is None or variable.name in settings:
            return cells[variable.name].take(states[variable.name])
        return pa.array(
            variable.row_means[tuple(states[name] for name in (*variable.parents, variable.name))]
        )

    def draw_batches() -> Iterator[list[Any]]:
        drawn = 0
        for states in sample_people(causal_model, rows, settings, seed):
            yield [column_of(variable, states) for variable in observed]
            drawn += len(states[names[0]])
            if progress:
                progress(Progress("simulating", nodes=0, fraction=drawn / rows))

    if output is not None:
        write_table(output, names, draw_batches())
        return SimulationSummary(rows, names, settings, seed, assumptions)
    if rows * len(names) * tuning.BYTES_PER_SIMULATED_CELL > Limits.starting_now().memory:
        raise LimitError(
            f"so many rows would not fit in memory. Give {option('output')}, to stream them to a file",
            "memory",
        )
    return pa.Table.from_batches(pa.record_batch(batch, names) for batch in draw_batches()).to_pandas()


def _settings(model: Model, do: Conditions) -> dict[str, tuple[object, ...]]:
    """Find the states that each variable of an intervention is assigned, in the model's own spellings."""
    try:
        events = [event.resolve(model) for event in as_events(do)]
    except ObjectiveError as error:
        raise OptionError(f"cannot read {option('do')}. {_SETTING_FORMS}: {error}") from None
    except ModelError as error:
        raise ModelError(f"in {option('do')}: {error}") from None
    settings: dict[str, Event] = {}
    for event in events:
        name = event.subject.variable
        if event.subject.interventions:
            raise OptionError(f"{option('do')} sets variables, so it cannot have {event}. {_SETTING_FORMS}")
        if not event.states:
            raise OptionError(f"{option('do')} leaves {name} with no state")
        if settings.setdefault(name, event) != event:
            raise OptionError(
                f"contradictory interventions in {option('do')}: {settings[name]} and {event}. {_SETTING_FORMS}"
            )
    return {name: event.states for name, event in settings.items()}


def _state_cells(variable: Variable, *, is_text: bool) -> Any:
    """Make an Arrow array with the cell of each state. A text file has no types, so it keeps the names as they are."""
    if variable.bins is not None and variable.means is not None:
        return pa.array(variable.means, pa.float64())
    numbers = None if is_text else _plain_numbers(variable.states)
    return text_array(variable.states) if numbers is None else pa.array(numbers)


def _plain_numbers(states: Sequence[str]) -> Sequence[float] | None:
    """Read the states as numbers, unless that would lose something, as it would of 007, or of 1 beside 1.0."""
    decimals = [number for number in map(state_as_number, states) if number is not None]
    if len(set(decimals)) < len(states):
        return None
    if all(
        -(2**63) <= number < 2**63 and str(int(number)) == state
        for number, state in zip(decimals, states, strict=True)
    ):
        return list(map(int, decimals))
    floats = list(map(float, decimals))
    round_trips = (
        state in (repr(number), number_label(number)) for number, state in zip(floats, states, strict=True)
    )
    return floats if all(round_trips) else None
