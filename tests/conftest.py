import gc
import json
import os
import signal
from collections import defaultdict
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import pytest
from flags import unknown_flags
from hypothesis import HealthCheck, settings

from unitselect.cli.app import main

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# A shell starts a background job with Ctrl-C ignored, and the tests that press it would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_configure(config):
    """Programs that the tests start have the warning filters that pytest was given, and no others."""
    os.environ["PYTHONWARNINGS"] = ",".join(config.getoption("pythonwarnings") or ())


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """`make test` tries the first tenth of a property test's seeds, or batches of seeds. The rest are slow."""
    by_seed = defaultdict(lambda: defaultdict(list))
    for item in items:
        given = item.callspec.params if hasattr(item, "callspec") else {}
        if (seed := given.get("seed", given.get("batch"))) is not None:
            by_seed[item.function][seed].append(item)
    for cases in by_seed.values():
        for item in chain.from_iterable(list(cases.values())[max(2, len(cases) // 10) :]):
            item.add_marker("slow")


def pytest_collection_finish():
    """Otherwise each search for garbage goes through every library and every test."""
    gc.freeze()


@pytest.fixture(scope="session")
def shared():
    """The folder of public networks and solved cases."""
    folder = Path(os.environ.get("UNITSELECT_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "cases").is_dir():
        pytest.skip("the shared data folder is absent: set UNITSELECT_SHARED")
    return folder.resolve()


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Run the command in this process."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        run = Run(stop.value.code or 0, *capsys.readouterr())
        assert not unknown_flags(run.err, arguments), "a message names an option that its command lacks"
        return run

    return run


@pytest.fixture
def write(tmp_path):
    """Save text or bytes in a scratch file."""

    def save(content, name="data.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save
