"""The Poisson estimators as members of scikit-learn, and the way of `exposure` through it."""

from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.metrics import make_scorer, mean_poisson_deviance
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from skdash import (
    DashSolver,
    DashStabilitySelector,
    DashSubsetPoisson,
    DashSubsetPoissonCV,
    DashSubsetPoissonIC,
)
from skdash.exceptions import DataWarning
from tests.counts import reference

X, y, exposure = reference.planted()
QUICK = DashSolver(effort=0, certify=False)


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(
    [
        DashSubsetPoisson(solver=QUICK),
        DashSubsetPoissonCV([1, 3], cv=2, solver=QUICK),
        DashSubsetPoissonIC([1, 3], solver=QUICK),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)


def by_hand(metric):
    """The score of the best two columns in each of three folds."""
    for train, test in KFold(3).split(X):
        model = DashSubsetPoisson(2).fit(X[train], y[train], exposure=exposure[train])
        yield metric(model, X[test], y[test], exposure[test])


def d_squared(model, X, y, exposure):
    return model.score(X, y, exposure=exposure)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("scoring", [None, "neg_mean_poisson_deviance", "own"])
def test_the_folds_are_scored_with_their_exposure(scoring, routing):
    if scoring == "own":
        scoring, expected = lambda model, X, y: model.score(X, y), by_hand(d_squared)
    else:
        expected = by_hand(lambda model, X, y, e: -mean_poisson_deviance(y, model.predict(X) * e))
    with config_context(enable_metadata_routing=routing):
        model = DashSubsetPoissonCV([2], cv=3, scoring=scoring).fit(X, y, exposure=exposure)
    assert model.best_score_ == pytest.approx(np.mean(list(expected)))
    assert_allclose(model.predict(X) * exposure, model.predict(X, exposure))


@config_context(enable_metadata_routing=True)
def test_a_scorer_can_ask_for_the_exposure():
    scorer = make_scorer(lambda y, counts, exposure: np.mean(counts / exposure))
    model = DashSubsetPoissonCV([2], cv=3, scoring=scorer.set_score_request(exposure=True))
    expected = np.mean(list(by_hand(lambda model, X, y, e: model.predict(X).mean())))
    assert model.fit(X, y, exposure=exposure).best_score_ == pytest.approx(expected)


@pytest.mark.skipif(
    version("scikit-learn").startswith("1.6."), reason="It routes nothing to a pipeline's score."
)
@pytest.mark.filterwarnings("error")
@config_context(enable_metadata_routing=True)
def test_routing_takes_the_exposure_through_a_pipeline_and_a_search():
    pipeline = make_pipeline(StandardScaler(), DashSubsetPoisson())
    search = GridSearchCV(pipeline, {"dashsubsetpoisson__k": [1, 2]}, cv=3)
    assert search.fit(X, y, exposure=exposure).best_score_ == pytest.approx(
        np.mean(list(by_hand(d_squared)))
    )
    counts = DashSubsetPoisson(2).fit(X, y, exposure=exposure).predict(X, exposure)
    assert_allclose(search.best_estimator_.predict(X, exposure=exposure), counts)
    for last in (
        DashSubsetPoissonCV([2], cv=GroupKFold(2)),
        DashSubsetPoissonIC([2]),
        DashStabilitySelector(DashSubsetPoisson(2), n_splits=1),
    ):
        params = {"exposure": exposure} | (
            {"groups": np.arange(300) % 9} if hasattr(last, "cv") else {}
        )
        scores = cross_val_score(make_pipeline(StandardScaler(), last), X, y, cv=3, params=params)
        assert_allclose(scores, list(by_hand(d_squared)), atol=0.02)


def test_an_exposure_that_goes_astray_is_warned_of():
    model = DashSubsetPoisson(2).fit(X, y, exposure=exposure)
    with pytest.warns(DataWarning, match="scored without one"):
        model.score(X, y)
    with pytest.warns(DataWarning, match="exposure has the labels") as caught:
        model.fit(pd.DataFrame(X), y, exposure=pd.Series(exposure)[::-1])
    assert caught[0].filename == __file__
