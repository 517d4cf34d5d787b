"""The `unitselect` command as a process of its own, which may change what a library must leave alone."""

import gc
import importlib
import os
import sys
from contextlib import suppress
from typing import Any

_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000
# By default each idle thread of NumPy's OpenBLAS spins for most of a tenth of a second, starting at its import.
_LOG2_CYCLES_BEFORE_BLAS_SLEEPS = "20"
# LightGBM imports these if it can, for wrappers of its own. That takes longer than learning from a small trial.
_OPTIONAL_FOR_LIGHTGBM = ("sklearn", "pandas", "dask")


def run() -> None:
    """Run the command with the arguments of this process."""
    # Importing NumPy and SciPy makes many objects and no garbage. Searching them would take a second.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", _LOG2_CYCLES_BEFORE_BLAS_SLEEPS)
    from unitselect.cli.app import main

    if sys.argv[1:2] == ["target"] and "--help" not in sys.argv:
        _import_lightgbm_alone()
    try:
        main()
    finally:
        gc.freeze()


def _import_lightgbm_alone() -> None:
    # Python takes a module whose entry is None to be missing.
    hidden: dict[str, Any] = {name: None for name in _OPTIONAL_FOR_LIGHTGBM if name not in sys.modules}
    sys.modules.update(hidden)
    # If it cannot be loaded, the learner that needs it will say why.
    with suppress(OSError):
        importlib.import_module("lightgbm")
    for name in hidden:
        del sys.modules[name]


if __name__ == "__main__":
    run()
