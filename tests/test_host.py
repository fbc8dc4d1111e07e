"""A fit leaves the program around it as it was, and runs however that program is set up."""

import subprocess
import sys
import threading
import traceback
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn import config_context, get_config
from threadpoolctl import threadpool_info, threadpool_limits

import skdash
from skdash import DashSubsetRegressor
from skdash.core.problem.checks import checked_problem
from skdash.core.proof.outside.job import Job
from skdash.core.runtime.budget import Budget
from skdash.core.runtime.parallel import run_all
from skdash.core.runtime.threads import checking_arrays, one_blas_thread
from skdash.datasets import make_factor_problem
from tests.portfolio.helpers import market
from tests.proofs import prove


def run_program(program):
    folder = Path(skdash.__file__).parents[1]
    command = [sys.executable, "-c", program]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, cwd=folder)
    assert done.returncode == 0, done.stderr


def test_a_fit_with_or_without_a_bar_leaves_no_trace():
    run_program("""
import multiprocessing, signal, sys, threading, warnings
import numpy as np, skdash

def state():
    return (threading.enumerate(), list(warnings.filters), signal.getsignal(signal.SIGINT),
            np.geterr(), np.random.get_state()[1].tolist(), multiprocessing.get_start_method(True))

X = np.random.default_rng(0).normal(0.001, 0.01, size=(40, 6))
before = state()
for verbose in ("auto", True):
    assert "tqdm" not in sys.modules
    solver = skdash.DashSolver(verbose=verbose)
    skdash.DashSubsetRegressorCV(solver=solver).fit(X, X[:, 0])
    skdash.DashPortfolio(2, objective="max_sharpe", solver=solver).fit(X)
assert state() == before
multiprocessing.set_start_method("spawn")
""")


def test_the_interpreter_exits_cleanly_while_highs_is_still_at_work():
    run_program("""
import atexit, os, threading
from functools import partial

# Registered first, so it runs last.
atexit.register(lambda: threading.active_count() > 1 and os._exit(3))
import numpy as np
from scipy.optimize import milp
from skdash.core.runtime.background import run_in_background

def press():
    raise KeyboardInterrupt

rows = np.random.default_rng(0).integers(0, 100, (6, 50))
half = rows.sum(axis=1) // 2
hard = partial(milp, np.zeros(50), integrality=1, bounds=(0, 1), constraints=(rows, half, half),
               options={"time_limit": 0.5})
try:
    run_in_background(hard, press)
except KeyboardInterrupt:
    assert threading.active_count() == 2
""")


@pytest.mark.parametrize("backend", ["gurobi", "scip"])
def test_a_stop_just_as_the_solver_starts_is_heard(monkeypatch, backend):
    interruptible = Job.interruptible

    def stopped_first(job, interrupt):
        job.stop()
        return interruptible(job, interrupt)

    monkeypatch.setattr(Job, "interruptible", stopped_first)
    problem = checked_problem(*make_factor_problem(100, kappa=1e6), 10, lower=-0.3, upper=1.0)
    clock = Budget(20.0)
    prove(backend, problem, budget=clock)
    assert not clock.timed_out


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize("first_is_ours", [True, False])
def test_blas_is_put_back_when_the_thread_that_limited_it_leaves_first(
    first_is_ours, two_blas_threads
):
    first, second = ExitStack(), ExitStack()
    limit = one_blas_thread if first_is_ours else lambda: threadpool_limits(1)
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as two:
        one.submit(lambda: first.enter_context(limit())).result()
        two.submit(second.enter_context, one_blas_thread()).result()
        one.submit(first.close).result()
        assert two.submit(blas_threads).result() == {1} or not first_is_ours
        two.submit(second.close).result()
        assert blas_threads() == {2}


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_tasks_on_threads_get_the_config_and_leave_the_warning_filters_alone(n_jobs):
    filters, together = warnings.filters, threading.Barrier(n_jobs)

    def task():
        together.wait(10)
        return warnings.filters is filters and get_config()["working_memory"]

    with joblib.parallel_config(backend="threading"), config_context(working_memory=7):
        assert run_all(task, [(), ()], n_jobs=n_jobs, verbose=False, description="") == [7, 7]


def test_threads_take_turns_where_scikit_learn_swaps_the_warning_filters():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 4)))

    def use(_):
        model = DashSubsetRegressor(1).fit(X, X[0], np.ones(30))
        return model.predict(X), model.transform(X)

    use(0)
    before, interval = list(warnings.filters), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(use, range(80)))
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == before


def select(model, X, y):
    model.fit(X, y, np.ones(len(y)))
    return model.predict(X), model.transform(X), model.get_feature_names_out()


RETURNS = market(60, 4)
TARGET = RETURNS.sum(axis=1)
WORDED = RETURNS.assign(kind=list("abc") * 20)
USES = {
    "regressor": lambda: select(DashSubsetRegressor(1), RETURNS, TARGET),
    "text": lambda: select(DashSubsetRegressor(2, categorical_features=["kind"]), WORDED, TARGET),
    "criterion": lambda: select(skdash.DashSubsetRegressorIC(), RETURNS, TARGET),
    "folds": lambda: select(skdash.DashSubsetRegressorCV(), RETURNS, TARGET),
    "path": lambda: skdash.subset_path(RETURNS, TARGET),
    "classes": lambda: select(skdash.DashSubsetClassifierCV([1, 2]), RETURNS, TARGET > 0),
    "portfolio": lambda: skdash.DashPortfolio(2).fit(RETURNS).predict(RETURNS),
    "array": lambda: skdash.DashPortfolio(2).fit(RETURNS.to_numpy()),
    "tracker": lambda: skdash.DashIndexTracker(2).fit(RETURNS, TARGET),
    "sizes": lambda: skdash.DashPortfolioCV([1, 2]).fit(RETURNS),
    "backtest": lambda: skdash.walk_forward(
        skdash.DashPortfolio(2), RETURNS, train_size=30, test_size=10
    ),
}


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_no_library_swaps_the_warning_filters_out_of_turn(use, monkeypatch):
    """The overlap itself is too rare to test for."""
    use()
    enter, in_turn = warnings.catch_warnings.__enter__, []

    def is_free():
        if free := checking_arrays.acquire(blocking=False):
            checking_arrays.release()
        return free

    def watched(self):
        callers = [
            frame.f_globals["__name__"] for frame, _ in traceback.walk_stack(sys._getframe())
        ]
        if ours := [name for name in callers if name.startswith("skdash.")]:
            in_turn.append((ours[0], not other.submit(is_free).result()))
        return enter(self)

    with ThreadPoolExecutor(1) as other, monkeypatch.context() as patch:
        patch.setattr(warnings.catch_warnings, "__enter__", watched)
        use()
    assert in_turn
    assert [name for name, locked in in_turn if not locked] == []
