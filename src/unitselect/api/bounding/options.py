"""The options of `bounds` that go together."""

from collections.abc import Sequence
from dataclasses import dataclass

from unitselect.columns.bins import BinChoices
from unitselect.design.roles import Design
from unitselect.errors import OptionError
from unitselect.mentions import option
from unitselect.tables import ReadOptions, Source


@dataclass(frozen=True)
class Tables:
    """The data and any observational data, and how to read them."""

    sources: Sequence[Source]
    options: ReadOptions
    design: Design
    bins: BinChoices | None
    match_case: bool


def refuse(cause: str, **options: object) -> None:
    for name, value in options.items():
        if not (value is None or value is False or (isinstance(value, list | tuple | dict) and not value)):
            raise OptionError(f"{option(name.replace('_', '-'))} {cause}")
