"""How soon Ctrl-C and `time_limit` are heard, on problems that stay long in each stage.

Python handles a signal between two calls of compiled code. So the longest wait of a timer's signal,
over a whole solve, is the longest that a Ctrl-C could wait. The overshoot is how long after
`time_limit` a solve returns, at worst over several limits. The checks of the input come
before the limit starts, and are left out. This benchmark needs POSIX timers.
"""

import signal
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

import skdash
from benchmarks.harness import Run, benchmark, solver, timed
from benchmarks.verify import FACTOR_CONSTRAINTS
from skdash.core import solver as core
from skdash.core.problem import QuadraticProblem
from skdash.core.problem.checks import checked_problem
from skdash.datasets import make_factor_problem

LIMITS = (0.1, 0.4, 1.0, 2.5)


def problems(run: Run) -> Iterator[tuple[str, Callable[[], QuadraticProblem], dict]]:
    """A name, what makes the problem anew with nothing cached on it, and the solver's settings."""
    p, rng = 300 if run.quick else 3000, np.random.default_rng(0)
    sigma, mu = make_factor_problem(p, kappa=1e6, seed=0)
    bounded = partial(checked_problem, **FACTOR_CONSTRAINTS)
    yield "a tenth held", partial(bounded, sigma, mu, p // 10), {"effort": 100}
    yield "all held", partial(bounded, sigma, mu, p), {}
    yield "the box gradient", partial(bounded, sigma, mu, 30), {"gradient": "box"}
    full = np.cov(rng.standard_normal((p, p + 100)))
    yield "no structure", partial(bounded, full, mu / 100, 50), {"effort": 100}
    yield "a proof", partial(bounded, full, mu / 100, 50), {"effort": 0, "certify": True}
    wide = skdash.FactorCovariance(rng.standard_normal((30 * p, 500)), 1.0)
    pull = rng.standard_normal(30 * p)
    yield "wide", partial(bounded, wide, pull, 20), {"effort": 100}


def longest_wait(call: Callable[[], object]) -> float:
    """The longest time between two signals of a timer that fires every 10 ms."""
    heard = [time.perf_counter()]
    before = signal.signal(signal.SIGALRM, lambda *_: heard.append(time.perf_counter()))
    signal.setitimer(signal.ITIMER_REAL, 0.01, 0.01)
    try:
        call()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
    return float(np.diff([*heard, time.perf_counter()]).max())


def measure(name: str, build: Callable[[], QuadraticProblem], settings: dict) -> dict:
    def call(limit: float) -> Callable[[], object]:
        return partial(core.run, build(), solver(time_limit=limit, **settings))

    overshoot = max(timed(call(limit))[1] - limit for limit in LIMITS)
    return {"problem": name, "ctrl_c": longest_wait(call(6.0)), "overshoot": max(overshoot, 0.0)}


def main(argv=None) -> None:
    with benchmark("response", __doc__, argv) as run:
        rows = [measure(*case) for case in run.progress(problems(run), "solving")]
        run.show(table := run.save(pd.DataFrame(rows)), "Seconds, at worst")
        for column, what in (("ctrl_c", "Ctrl-C"), ("overshoot", "time_limit")):
            worst = table[column].max()
            run.target(f"{what} is heard within 0.5 s", f"{worst:.2f} s", worst <= 0.5)


if __name__ == "__main__":
    main()
