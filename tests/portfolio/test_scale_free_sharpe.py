"""Sharpe ratios under caps on size, where the budget does not fix it, against enumeration."""

import numpy as np
import pytest

from skdash import DashPortfolio, DashSolver
from skdash.core.outer.ratios import driver
from skdash.exceptions import InfeasibleError
from tests.draws import batches, check_each
from tests.portfolio.trading_oracle import Book

CAPS = {"max_leverage": 1.3, "max_short": 0.4, "max_volatility": 0.004, "max_turnover": 1.1}


def drawn(seed):
    """Half of the draws have a term under which the size of the portfolio matters."""
    rng = np.random.default_rng([18, seed])
    X = rng.normal(0.002, 0.01, (60, 5)) + rng.normal(0, 0.005, (60, 1))
    cap = [0.3, 1.0, None][rng.integers(3)]
    arguments = {
        "k": int(rng.integers(2, 4)),
        "objective": "max_sharpe",
        "budget": [0, 0, None][rng.integers(3)],
        "min_weights": cap and -cap,
        "max_weights": cap,
    }
    for name in rng.choice(list(CAPS), rng.integers(1, 3), replace=False):
        arguments[str(name)] = CAPS[name] * rng.uniform(0.5, 2)
    if cap is None:
        arguments.setdefault("max_leverage", 3.0)
    previous = {"previous_weights": rng.permutation([0.2, -0.2, 0, 0, 0])}
    if "max_turnover" in arguments:
        arguments |= previous
    elif rng.random() < 0.3:
        arguments["transaction_costs"] = 2e-4
    sized = [
        {"min_position": 0.2},
        {"risk_free_rate": 1e-4},
        {"min_return": 5e-4},
        {"transaction_costs": 2e-4} | previous,
        {"max_trades": 2} | previous,
        {"groups": list("aabbb"), "group_limits": {"a": (0.1, 0.2)}},
    ]
    return X, arguments | (sized[rng.integers(len(sized))] if seed % 2 else {})


def check(seed):
    X, arguments = drawn(seed)
    book, model = Book(X, None, arguments), DashPortfolio(**arguments)
    model.set_params(solver=DashSolver(certify=True))
    if (best := book.best()) > -1e-6:
        with pytest.raises(InfeasibleError):
            model.fit(X)
        return
    solution, w = model.fit(X).solution_, model.weights_
    assert not book.violations(w)
    assert solution.objective == pytest.approx(book.objective(w), rel=1e-9)
    assert solution.objective == pytest.approx(best, rel=1e-5)
    assert solution.lower_bound <= best * (1 - 1e-6)
    if seed % 2 == 0:
        assert solution.status == "optimal"
        assert book.violations(w * (1 + 1e-5))


@pytest.mark.parametrize("seeds", batches(30), ids=str)
def test_capped_ratios_equal_enumeration(seeds):
    check_each(check, seeds)


@pytest.mark.parametrize("bound", [0.5, None])
@pytest.mark.parametrize("cap", [*CAPS.items(), ("max_leverage", 1e8), ("max_volatility", 1.0)])
def test_a_cap_takes_no_more_solves_and_only_scales_the_answer(cap, bound, monkeypatch):
    solves, run = [], driver.run
    monkeypatch.setattr(driver, "run", lambda *a, **k: solves.append(a) or run(*a, **k))
    X = np.random.default_rng(0).normal(1e-3, 0.01, (200, 25))
    arguments = {
        "k": 5, "objective": "max_sharpe", "budget": 0, "min_weights": bound and -bound,
        "max_weights": bound, "previous_weights": np.zeros(25),
    }  # fmt: skip
    free = DashPortfolio(**arguments, solver=DashSolver(certify=True)).fit(X)
    count, arguments = len(solves), arguments | dict([cap])
    model = DashPortfolio(**arguments, solver=DashSolver(certify=True)).fit(X)
    assert (model.solution_.status, len(solves)) == ("optimal", 2 * count)
    unit = [w / np.abs(w).sum() for w in (model.weights_, free.weights_)]
    assert unit[0] == pytest.approx(unit[1])
    book = Book(X, None, arguments)
    assert not book.violations(model.weights_)
    assert book.violations(model.weights_ * (1 + 1e-4))
