"""The cheap checks, the search for a feasible support, and what their errors say."""

import numpy as np
import pytest

from skdash.core import feasibility
from skdash.core.feasibility import check_counts, finder, first_feasible
from skdash.core.problem import QuadraticProblem, Rows, Selection
from skdash.core.problem.quadratic import LowRank
from skdash.core.runtime.budget import Budget
from skdash.exceptions import BackendError, InfeasibleError
from tests.oracle import best_by_enumeration, best_on_support, random_problem

INF = np.inf


def make(p, k, lower=0.0, upper=1.0, *, budget=1.0, rows=(), include=(), exclude=(), min_k=0):
    """Σ = I, and a μ that rises with the position."""
    rows = [*([] if budget is None else [("the budget", np.ones(p), budget, budget)]), *rows]
    position = np.arange(p)
    return QuadraticProblem(
        LowRank(np.zeros((1, p)), np.ones(p)), (1.0 + position) / p,
        Selection(k, np.isin(position, include), np.isin(position, exclude), min_k),
        np.zeros(p) + lower, np.zeros(p) + upper, Rows.of(p, rows),
    )  # fmt: skip


def sectors(p, count, low, high):
    return [(f"sector {i}", 1.0 * (np.arange(p) % count == i), low, high) for i in range(count)]


def message(check, problem):
    with pytest.raises(InfeasibleError) as caught:
        check(problem)
    return str(caught.value)


def search(problem):
    return first_feasible(problem, Budget())


def assert_can_be_held(problem, held):
    assert problem.selection.min_k <= len(held) <= problem.k
    assert problem.include[held].sum() == problem.include.sum()
    assert not problem.exclude[held].any()
    if len(held):
        problem, held = problem.restrict(held), np.arange(len(held))
    assert best_on_support(problem, held)[0] < INF


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (make(9, 2, upper=0.3), "capped at 0.3 reach 0.6, not 1; raise k to 4 or the cap to 0.5"),
        (make(3, 5, upper=0.3), "3 holdings capped at 0.3 reach 0.9, not 1; raise the cap to 0.33"),
        (make(9, 8, 0.15, min_k=8), "8 holdings of at least 0.15 reach 1.2, above 1; lower"),
        (make(9, 8, 0.4, 0.45), "at most 0.9, not 1, and 3 no less than 1.2"),
        (make(9, 0), "with k = 0 nothing is held; raise k to 1"),
        (make(9, 2, include=[1, 2, 3]), "include names 3 candidates, but k is 2; raise k to 3"),
        (make(9, 2, 0.1, min_k=4), "At least 4 must be held (min_k or min_assets), but k is 2"),
        (make(4, 4, 0.1, min_k=3, exclude=[0, 1]), "out of only 2 allowed candidates"),
        (make(4, 4, include=[2], exclude=[2]), "both name the candidates at positions [2]"),
        (make(9, 4, rows=sectors(9, 3, 0.5, 0.2)), "0.5 is above its upper limit 0.2"),
    ],
)
def test_the_cheap_checks_give_the_numbers_and_a_remedy(problem, expected):
    assert expected in message(check_counts, problem)


def test_the_cheap_checks_pass_caps_that_just_reach_the_budget():
    for k in range(1, 120):
        check_counts(make(120, k, upper=1 / k))
        check_counts(make(120, k, 1 / k, 1 / k, min_k=k))
    assert len(search(make(30, 20, upper=0.05))) == 20


@pytest.mark.parametrize("floor", [11.0, 500.0], ids=["found by the LP", "found by counting"])
def test_a_return_floor_out_of_reach_is_told_the_highest_return(floor):
    problem = make(10, 3, rows=[("min_return", np.arange(10.0), floor, INF)])
    text = message(search, problem)
    assert "min_return cannot exceed 9 " in text
    assert "raise k" not in text


@pytest.mark.parametrize("listed", [5000, 0], ids=["table", "program"])
def test_feasibility_agrees_with_enumeration(monkeypatch, listed):
    monkeypatch.setattr(finder, "_LISTED_SUPPORTS", listed)
    verdicts = []
    for seed in range(100):
        rng = np.random.default_rng([listed, seed])
        problem = random_problem(rng, max_p=8, rows=("all", "equalities", "inequalities"))
        verdicts.append(best_by_enumeration(problem)[0] < INF)
        if verdicts[-1]:
            assert_can_be_held(problem, search(problem))
        else:
            message(search, problem)
    assert 15 < sum(verdicts) < 85


@pytest.mark.parametrize("listed", [5000, 0], ids=["table", "program"])
def test_no_big_m_decides_infeasibility(monkeypatch, listed):
    monkeypatch.setattr(finder, "_LISTED_SUPPORTS", listed)
    # Only the pair (4, 5) spans the right-hand side, with entries of ±1e6.
    matrix = np.random.default_rng(0).standard_normal((3, 6))
    matrix[:, 5] = matrix[:, 4] + 1e-6
    rows = [(f"row {i}", row, 1.0, 1.0) for i, row in enumerate(matrix)]
    problem = make(6, 2, -INF, INF, budget=None, rows=rows)
    assert search(problem).tolist() == [4, 5]
    assert "k (at most 2 held)" in message(
        search, problem.with_selection(problem.selection.without(5))
    )


def test_the_error_names_just_the_constraints_that_clash():
    harmless = ("min_return", np.arange(12.0), 0.5, INF)
    rows = [*sectors(12, 3, 0.1, 0.8), harmless]
    text = message(search, make(12, 2, rows=rows, exclude=[0]))
    assert all(f"sector {i} (0.1 to 0.8)" in text for i in range(3))
    assert "k (at most 2 held)" in text
    assert not any(word in text for word in ("min_return", "budget", "exclude", "bounds"))

    rows = [("tech", 1.0 * (np.arange(12) < 4), 0.8, INF), harmless]
    text = message(search, make(12, 5, 0.3, rows=rows, include=[7]))
    for part in ("include (1 candidate)", "tech (at least 0.8)", "budget (exactly 1)", "(0.3)"):
        assert part in text
    assert not any(word in text for word in ("min_return", "k (", "upper"))


def test_promising_candidates_are_preferred():
    assert search(make(400, 4, upper=0.25)).min() > 350


@pytest.mark.parametrize("bounds", [(0.02, 0.06), (-INF, INF)])
def test_tens_of_thousands_of_candidates(bounds):
    p = 20_000
    means = np.random.default_rng(0).standard_normal(p)
    problem = make(p, 20, *bounds, rows=[*sectors(p, 10, 0.07, 0.12), ("floor", means, 2.0, INF)])
    assert_can_be_held(problem, search(problem))
    assert "k (at most 9 held)" in message(search, make(p, 9, rows=sectors(p, 10, 0.05, 1.0)))


def test_a_time_limit_that_has_passed_still_gives_a_support():
    problem = make(300, 20, 0.02, 0.06, rows=sectors(300, 10, 0.07, 0.12))
    assert_can_be_held(problem, first_feasible(problem, Budget(0.0)))


def endless():
    """No five of 200 random columns span eight equations, which takes for ever to prove."""
    matrix = np.random.default_rng(0).standard_normal((8, 200))
    rows = [(f"row {i}", row, 1.0, 1.0) for i, row in enumerate(matrix)]
    return make(200, 5, -INF, INF, budget=None, rows=rows)


def test_a_long_search_ends_with_an_error_that_claims_nothing(monkeypatch):
    monkeypatch.setattr(feasibility, "_GRACE_SECONDS", 0.2)
    with pytest.raises(BackendError, match=r"nor a proof that there is none.*time_limit"):
        first_feasible(endless(), Budget(0.1))


def test_ctrl_c_gets_through_while_highs_runs():
    clock = Budget()

    def interrupt():
        if clock.elapsed() > 0.2:
            raise KeyboardInterrupt

    clock.on_poll = interrupt
    with pytest.raises(KeyboardInterrupt):
        first_feasible(endless(), clock)
