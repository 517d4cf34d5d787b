"""`credible_interval`: the uncertainty in the answer to a query on a fitted model."""

from unitselect._utils.arguments import checked
from unitselect._utils.limits import ProgressCallback
from unitselect.api._query import answer_query
from unitselect.api._support.notices import repeat_cautions
from unitselect.formats import ModelSource
from unitselect.objective import Objective
from unitselect.objective.profit import Profit


@checked()
def credible_interval(
    model: ModelSource,
    objective: Objective | Profit | str,
    *,
    confidence: float = 0.95,
    coupling: str | None = None,
    threads: int | None = None,
    time_limit: float | None = None,
    memory_limit: int | str | None = None,
    progress: ProgressCallback | None = None,
) -> tuple[float, float] | None:
    """Compute the credible interval of what `query` gives, on a model that `fit` made.

    Parameters
    ----------
    model : Model or path
        A fitted model, or the path of its file.
    objective : Objective, Profit or str
        What to compute, as for `query`. It must not have been chosen by looking at the same data.
    confidence : float, default 0.95
        The level of the interval.
    coupling : {"monotone", "independent"}, optional
        How a variable with a noisy table behaves across worlds, if the answer depends on it.
    threads : int, optional
        The number of threads. By default every core is used.
    time_limit : float, optional
        The most seconds to spend.
    memory_limit : int or str, optional
        The most memory to use, in bytes or as text such as ``"2GB"``.
    progress : callable, optional
        A function that is called with a `Progress` from time to time.

    Returns
    -------
    (float, float) or None
        The lower and the upper end. It is None if the model was not fitted or, with a warning, at a limit.

    Raises
    ------
    UnitSelectError
        If `query` would raise one.

    See Also
    --------
    query : Compute the value itself.

    Examples
    --------
    >>> import unitselect as us
    >>> model = us.fit({"renewed": ["no", "yes"], "people": [600, 400]}, "dag { renewed }", count="people")
    >>> lower, upper = us.credible_interval(model, "P(renewed=yes)")
    >>> round(lower, 2), round(upper, 2)
    (0.37, 0.43)
    """
    answer = answer_query(
        model,
        objective,
        coupling,
        confidence,
        threads=threads,
        time_limit=time_limit,
        memory_limit=memory_limit,
        progress=progress,
    )
    repeat_cautions(answer.assumptions)
    return answer.credible
