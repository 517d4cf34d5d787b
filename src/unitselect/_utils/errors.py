"""Every error that input can cause, and our one kind of warning.

Each class gives `unitselect` as its module, so that tracebacks, warning filters and pickles use its promised name.
"""


class UnitSelectError(Exception):
    """The base of every error that input can cause.

    Its text is a complete message for the user, which names the cause and the place.

    Examples
    --------
    >>> import unitselect as us
    >>> try:
    ...     us.query("examples/advertising.toml", "P(Buy=maybe)")
    ... except us.UnitSelectError as error:
    ...     print(error)
    Buy has no state 'maybe'. Did you mean 'yes'? Its states are: no, yes
    """

    __module__ = "unitselect"


class ModelError(UnitSelectError):
    """A model is not valid, or has no such variable or state."""

    __module__ = "unitselect"


class FormatError(UnitSelectError):
    """A file cannot be read or written."""

    __module__ = "unitselect"


class ObjectiveError(UnitSelectError):
    """An objective is malformed or contradicts itself."""

    __module__ = "unitselect"


class CouplingError(ObjectiveError):
    """The answer depends on how noisy tables behave across worlds, and that was not stated.

    Parameters
    ----------
    message : str
        The message for the user.
    variables : tuple of str, default ()
        The variables that need a coupling. They are kept in the attribute of this name.
    """

    __module__ = "unitselect"

    def __init__(self, message: str, variables: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.variables = variables


class ImpossibleError(UnitSelectError):
    """The conditions cannot hold together, or no unit qualifies."""

    __module__ = "unitselect"


class OptionError(UnitSelectError):
    """An option has a value that makes no sense."""

    __module__ = "unitselect"


class DataError(UnitSelectError):
    """A table of data cannot be used."""

    __module__ = "unitselect"


class CircuitError(UnitSelectError):
    """A circuit is malformed, or cannot support what is asked of it."""

    __module__ = "unitselect"


class LimitError(UnitSelectError):
    """A limit ended the work before there was an answer.

    Parameters
    ----------
    message : str, default ""
        The message for the user.
    limit : {"size", "time", "memory"}, default "size"
        Which limit it was, where ``"size"`` is a fixed limit of the library. It is kept in the attribute of this name.
    """

    __module__ = "unitselect"

    def __init__(self, message: str = "", limit: str = "size") -> None:
        super().__init__(message)
        self.limit = limit


def limit_of(error: LimitError | KeyboardInterrupt) -> str:
    """Name what stopped some work, as the ``stopped_by`` of a result does."""
    return error.limit if isinstance(error, LimitError) else "interrupt"


class UnitSelectWarning(UserWarning):
    """Something was repaired, dropped or assumed."""

    __module__ = "unitselect"
