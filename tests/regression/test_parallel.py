"""Folds on threads, processes and a Dask cluster, and the progress bars."""

import os

import joblib
import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info

from skdash.core.settings import DashSolver
from skdash.regression import (
    DashSubsetRegressor,
    DashSubsetRegressorCV,
    DashSubsetRegressorIC,
    subset_path,
    subsets,
)
from skdash.selection import sweeps
from tests.cluster import two_workers
from tests.regression.helpers import correlated

pytestmark = pytest.mark.filterwarnings("ignore:The best k", "ignore:The intercept alone")

# Too wide to be proved, so that equal answers need equal searches.
X, y = correlated(50, 120, signal=6)
KS = range(1, 8)


def assert_same_as_serial(model):
    serial = DashSubsetRegressorCV(KS).fit(X, y)
    assert_array_equal(model.cv_results_["mean_test_score"], serial.cv_results_["mean_test_score"])
    assert_array_equal(model.coef_, serial.coef_)


def reports(function, **arguments):
    """What `function` returns where the folds run. A local function is pickled by value."""
    model = DashSubsetRegressorCV([1], scoring=lambda *_: function(), **arguments).fit(X, y)
    return {model.cv_results_[f"split{i}_test_score"][0] for i in range(5)}


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_any_n_jobs_gives_the_same_answer(backend):
    with joblib.parallel_config(backend=backend):
        model = DashSubsetRegressorCV(KS, n_jobs=2, solver=DashSolver(n_jobs=2)).fit(X, y)
    assert_same_as_serial(model)


def test_parallel_folds_do_not_multiply_threads(monkeypatch, two_blas_threads):
    seen = []

    def spy(problem, solver, **options):
        seen.append(solver.n_jobs)
        return run(problem, solver, **options)

    def spy_on_path(problem, ks, solver, *others):
        seen.append(solver.n_jobs)
        return run_path(problem, ks, solver, *others)

    run, run_path = subsets.run, sweeps.run_path
    monkeypatch.setattr(subsets, "run", spy)
    monkeypatch.setattr(sweeps, "run_path", spy_on_path)
    with joblib.parallel_config(backend="threading"):
        threads = reports(
            lambda: max(
                pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
            ),
            n_jobs=2,
            solver=DashSolver(n_jobs=2),
        )
    assert set(seen[:-2]) == {1}
    assert seen[-2:] == [2, 2]  # The final fit and its path run alone.
    assert threads == {1}


def test_dask_workers_give_the_serial_result():
    with two_workers() as client, joblib.parallel_config(backend="dask"):
        workers = set(client.run(os.getpid).values())
        model = DashSubsetRegressorCV(KS, n_jobs=-1).fit(X, y)
        scored_in = reports(os.getpid, n_jobs=-1)
    assert os.getpid() not in workers
    assert scored_in <= workers
    assert_same_as_serial(model)


CALLS = {
    "path": lambda solver: subset_path(X[:, :8], y, KS, solver=solver),
    "folds": lambda solver: DashSubsetRegressorCV(KS, solver=solver).fit(X[:, :8], y),
    "criterion": lambda solver: DashSubsetRegressorIC(KS, solver=solver).fit(X[:, :8], y),
    "fit": lambda solver: DashSubsetRegressor(3, solver=solver).fit(X[:, :8], y),
}


@pytest.mark.parametrize("call", CALLS)
def test_a_quick_fit_prints_nothing(call, capfd):
    CALLS[call](None)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("call", "count", "other"), [("path", 14, "folds"), ("folds", 5, "path")])
def test_verbose_shows_one_bar_that_ends_full(call, count, other, capsys):
    CALLS[call](DashSolver(verbose=True))
    shown = capsys.readouterr().err
    assert f"{call}: 100%" in shown
    assert f"{count}/{count}" in shown
    assert other not in shown
