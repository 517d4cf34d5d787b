"""The `unitselect` command as a process of its own, which may change what a library must leave alone."""

import gc

_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000


def run() -> None:
    # Importing NumPy and SciPy makes many objects and no garbage. Searching them would take a second.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    from unitselect.cli.app import main

    try:
        main()
    finally:
        gc.freeze()


if __name__ == "__main__":
    run()
