"""Our own model file, which is written in TOML and specified in docs/formats.md.

It is the only format that holds equations and noisy gates as they were written::

    version = 1

    [variables.Rain]
    prior = { no = 0.7, yes = 0.3 }

    [variables.Wet]
    parents = ["Rain"]
    table.no = [0.9, 0.1]
    table.yes = [0.2, 0.8]

    [variables.Slip]
    equation = "Wet and not Rain"
"""

from unitselect.formats.parsing.file_format import FileFormat
from unitselect.formats.toml.from_toml import read_toml
from unitselect.formats.toml.to_toml import write_toml

TOML = FileFormat(
    name="TOML",
    suffixes=(".toml",),
    # A key and its equals sign, or the header of a table.
    opening=r"""[\w"'.-]++[ \t]*+=|\[""",
    read=read_toml,
    write=write_toml,
    holds_everything=True,
    holds_diagrams=True,
)
