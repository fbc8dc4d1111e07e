"""Arguments that are valid but seldom meant get one warning, with the remedy."""

import warnings

import pytest
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline

from skdash import DashIndexTracker, DashPortfolio, DashPortfolioCV, walk_forward
from skdash.exceptions import DataWarning, InfeasibleError

SIZES = {"train_size": 60, "test_size": 20}
USES = {
    "fit": lambda X, terms: DashPortfolio(3, **terms).fit(X),
    "array": lambda X, terms: DashPortfolio(3, **terms).fit(X.to_numpy()),
    "moments": lambda X, terms: DashPortfolio(3, **terms).fit_moments(X.mean(), X.cov()),
    "cv": lambda X, terms: DashPortfolioCV([2, 3], cv=2, **terms).fit(X),
    "backtest": lambda X, terms: walk_forward(DashPortfolio(3, **terms), X, **SIZES),
    "pipeline": lambda X, terms: walk_forward(
        make_pipeline(SimpleImputer(), DashPortfolio(3, **terms)), X, **SIZES
    ),
}


def warnings_of(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments, **options)
    return [str(warning.message) for warning in caught if warning.category is DataWarning]


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(
    ("terms", "remedy"),
    [
        ({"risk_free_rate": 0.03}, "divide it by"),
        ({"max_short": 0.3}, "make min_weights negative"),
        ({"max_leverage": 1.6, "min_weights": {"GE": 0.1}}, "make min_weights negative"),
    ],
)
def test_one_warning_names_the_remedy(X, use, terms, remedy):
    if use in ("array", "pipeline") and "min_weights" in terms:
        terms = terms | {"min_weights": [0.1] * 8}
    (message,) = warnings_of(USES[use], X, terms)
    assert remedy in message and next(iter(terms)) in message


@pytest.mark.parametrize(
    "terms",
    [
        {"risk_free_rate": 0.05 / 252},
        {"max_short": 0.0, "max_leverage": 1.0},
        {"max_leverage": 1.5, "budget": None},
        {"max_short": 0.3, "min_weights": {"GE": -0.2}},
        {"max_short": 0.3, "min_weights": None},
    ],
)
def test_arguments_that_make_sense_get_none(X, terms):
    assert not warnings_of(USES["backtest"], X, terms)


def test_a_high_rate_that_the_assets_keep_pace_with(X):
    assert not warnings_of(USES["fit"], X + 0.45 / 252, {"risk_free_rate": 0.45 / 252})


def test_the_warning_comes_before_the_error_that_the_rate_causes(X):
    model = DashPortfolio(3, objective="max_sharpe", risk_free_rate=0.04)
    with pytest.warns(DataWarning, match="1008% a year.*by 252"), pytest.raises(InfeasibleError):
        model.fit(X)


def test_a_tracker_is_warned_of_shorts_too(X):
    assert len(warnings_of(DashIndexTracker(3, max_short=0.2).fit, X, X.mean(axis=1))) == 1


def test_a_search_may_allow_the_shorts(X):
    grid = {"min_weights": [-0.2]}
    search = GridSearchCV(DashPortfolio(3, max_short=0.2), grid, cv=TimeSeriesSplit(2))
    assert not warnings_of(walk_forward, search, X, **SIZES)
