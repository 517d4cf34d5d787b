"""Loading the learners without what no command uses."""

import importlib
import sys
from typing import Any

# LightGBM imports these if it can, for wrappers of its own. That takes longer than learning from a small trial.
_OPTIONAL_FOR_LIGHTGBM = ("sklearn", "pandas", "dask")


def import_lightgbm_alone() -> None:
    # Python takes a module whose entry is None to be missing.
    hidden: dict[str, Any] = {name: None for name in _OPTIONAL_FOR_LIGHTGBM if name not in sys.modules}
    sys.modules.update(hidden)
    try:
        importlib.import_module("lightgbm")
    finally:
        for name in hidden:
            del sys.modules[name]
