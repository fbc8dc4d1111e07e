import gc
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits


def pytest_configure(config):
    """Under `-n auto` each core has a worker, and BLAS's own threads would fight over them."""
    if config.getoption("numprocesses", None):
        for library in ("OPENBLAS", "MKL", "OMP"):
            os.environ.setdefault(f"{library}_NUM_THREADS", "1")


def pytest_sessionstart():
    """At the default of 700 allocations, the garbage collector takes a sixth of collection."""
    gc.set_threshold(20_000)


def pytest_collection_finish():
    """The tests and the libraries stay to the end, so the garbage collector need not scan them."""
    gc.freeze()


@pytest.fixture
def two_blas_threads():
    """As if the process had started with two: the thread that set the limit is gone."""
    with ThreadPoolExecutor(1) as owner:
        original = owner.submit(threadpool_limits, 2).result()
    yield
    with ThreadPoolExecutor(1) as owner:
        owner.submit(original.restore_original_limits).result()


@pytest.fixture(scope="session", autouse=True)
def hears_ctrl_c():
    """A process that was started in the background would ignore the signal."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and reference values, which a user's clone does not have."""
    default = Path(__file__).resolve().parents[2] / "shared"
    folder = Path(os.environ.get("SKDASH_SHARED", default))
    if not (folder / "reference").is_dir():
        reason = f"no reference data at {folder}: set SKDASH_SHARED"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return folder
