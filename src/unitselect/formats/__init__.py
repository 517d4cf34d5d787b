"""Reading and writing model files, and converting the networks of pgmpy and pyAgrum.

`read` opens a model in BIF, XMLBIF, NET, XDSL, DSC, UAI or our own TOML, and `write` saves one. It may be an influence
diagram. `as_model` accepts whatever may stand for a causal model, and is how the other functions of the
library take theirs.
"""

from unitselect.formats._as_model import ModelSource, as_model, as_network, is_model, read_or_take
from unitselect.formats._convert import convert
from unitselect.formats._from_pgmpy import from_pgmpy
from unitselect.formats._from_pyagrum import from_pyagrum
from unitselect.formats._read import read, read_network
from unitselect.formats._read_evidence import read_evidence
from unitselect.formats._read_query import read_query
from unitselect.formats._to_pgmpy import to_pgmpy
from unitselect.formats._to_pyagrum import to_pyagrum
from unitselect.formats._write import write
from unitselect.formats.inspection import Inspection, inspect

__all__ = [
    "Inspection",
    "ModelSource",
    "as_model",
    "as_network",
    "convert",
    "from_pgmpy",
    "from_pyagrum",
    "inspect",
    "is_model",
    "read",
    "read_evidence",
    "read_network",
    "read_or_take",
    "read_query",
    "to_pgmpy",
    "to_pyagrum",
    "write",
]
