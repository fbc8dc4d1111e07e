"""Previous weights below the tolerances of a MIP solver, under limits that leave no slack."""

from itertools import product

import numpy as np
import pytest

from skdash import DashPortfolio
from skdash.exceptions import InfeasibleError
from tests.draws import batches, check_each
from tests.portfolio.trading_oracle import Book


def least_turnover(book):
    """The weights that are nearest to the previous ones, over every choice of sides; or None.

    On given sides, each weight goes to the nearest point of its interval. Any way of making up the
    budget from there trades the same amount, and the one that closes positions first is taken.
    """
    best, least = None, np.inf
    trades = book.p if book["max_trades"] is None else book["max_trades"]
    for choice in product(*map(book.choices, range(book.p))):
        low, high, held, traded = np.array(choice, dtype=float).T
        if held.sum() > book["k"] or traded.sum() > trades or not low.sum() <= 1 <= high.sum():
            continue
        w = book.previous.clip(low, high)
        end = high if w.sum() < 1 else low
        for goal in (np.clip(0.0, np.minimum(w, end), np.maximum(w, end)), end):
            if (room := (goal - w).sum()) != 0:
                w = (w + (goal - w) * np.clip((1 - w.sum()) / room, 0, 1)).clip(low, high)
        if (turnover := np.abs(w - book.previous).sum()) < least:
            best, least = w, turnover
    return best


def drawn(seed):
    """Returns, arguments with no limit on turnover yet, and the weights that trade least."""
    rng = np.random.default_rng([18, seed])
    while True:
        p = int(rng.integers(4, 7))
        X, short = rng.normal(0, 0.01, (40, p)), rng.choice([0, 0.1, 0.3])
        previous = rng.uniform(-1.5 * short, 0.45, p).round(2)
        tiny = rng.permutation(p)[: rng.integers(1, 4)]
        sizes = 10.0 ** rng.choice([-6, -7, -7, -7.5, -8, -9, -10, -13], len(tiny))
        previous[tiny] = sizes * rng.choice([1, -1] if short else [1], len(tiny))
        arguments = {
            "k": int(rng.integers(2, p + 1)),
            "objective": rng.choice(["min_variance", "utility"]),
            "min_weights": -short or rng.choice([0, 0, 0.05]),
            "max_weights": rng.choice([0.38, 0.6, 1]),
            "min_position": rng.choice([0, 0, 0.04]),
            "max_trades": int(rng.integers(1, p)) if rng.random() < 0.4 else None,
            "previous_weights": previous,
        }
        if (w := least_turnover(Book(X, None, arguments))) is not None:
            return rng, X, arguments, w


def check(seed):
    rng, X, arguments, w = drawn(seed)
    turnover, slack = np.abs(w - arguments["previous_weights"]).sum(), rng.choice([0, 1e-8, 1e-7])
    limits = {
        "max_turnover": (turnover, 0.9),
        "max_leverage": (np.abs(w).sum(), 0.4),
        "max_short": (-w.clip(max=0).sum(), 0.2),
    }
    arguments |= {name: at + slack for name, (at, odds) in limits.items() if rng.random() < odds}
    book = Book(X, None, arguments)
    assert not book.violations(w, 1e-14)
    model = DashPortfolio(**arguments).fit(X)
    assert not book.violations(model.weights_)
    if turnover > 1e-4 and seed % 4 == 0:
        with pytest.raises(InfeasibleError, match="max_turnover"):
            model.set_params(max_turnover=turnover - rng.choice([1e-7, 1e-5])).fit(X)


@pytest.mark.filterwarnings("ignore:max_(short|leverage).* no effect")
@pytest.mark.parametrize("seeds", batches(100), ids=str)
def test_limits_that_can_just_be_met_are_met(seeds):
    check_each(check, seeds)
