"""A local Dask cluster that is quick to start."""

import multiprocessing
from contextlib import contextmanager

import pytest

# Workers are forked from a server that has imported these once. Each imports skdash by itself.
_LIBRARIES = [
    "dask.array",
    "dask.dataframe",
    "distributed",
    "scipy.optimize",
    "sklearn.feature_selection",
    "sklearn.model_selection",
]


@contextmanager
def two_workers():
    """The client of two processes on the loopback address, each with one thread."""
    dask, distributed = pytest.importorskip("dask"), pytest.importorskip("distributed")
    method = "forkserver" if "forkserver" in multiprocessing.get_all_start_methods() else "spawn"
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with dask.config.set({"distributed.worker.multiprocessing-method": method}):
        # Dask sets its own list when it first asks for this context.
        distributed.utils.get_mp_context().set_forkserver_preload(_LIBRARIES)
        with (
            distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
            distributed.Client(cluster) as client,
        ):
            yield client
