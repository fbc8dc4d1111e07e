import os
import signal
from pathlib import Path

import pytest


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
