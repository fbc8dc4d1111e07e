"""`best_models_`, against the criterion of every subset."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.special import comb
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge

from skdash import DashSolver, DashSubsetClassifierIC, DashSubsetRegressorIC
from skdash.selection.best_models import Ranking
from tests.draws import batches
from tests.selection import enumeration

pytestmark = pytest.mark.filterwarnings(
    "ignore:The best k", "ignore:.*scores better than every size", "ignore:.*separate the classes"
)
PROOF = DashSolver(certify=True, effort=0.1)


def criteria(kind, X, y, w, labels, ks, name, **rules):
    """The criterion of every allowed subset of the sizes `ks`, for independent columns."""
    n, width = len(y), {"one": 1, "several": 2, "binary": 1, "multi": 2}[kind]
    p = sum(label not in rules.get("exclude", ()) for label in labels)
    is_squares = kind in ("one", "several")
    loss, n = (enumeration.squares, n * width) if is_squares else (enumeration.logistic, n)
    scores = {}
    for chosen, value in enumeration.values(loss, X, y, w, labels, max(ks), **rules).items():
        d = sum(label in chosen for label in labels)
        score = n * np.log(2 * np.pi * value / n) + n if is_squares else value
        score += width * (d + 1) * (2 if name == "aic" else np.log(n))
        if len(chosen) in ks:
            scores[chosen] = score + (2 * np.log(comb(p, d)) if name == "ebic" else 0)
    return scores


def check(model, expected, n_best, column="features"):
    table, lowest = model.best_models_, np.sort(list(expected.values()))[:n_best]
    held = [frozenset(row) for row in table[column]]
    assert_allclose(table["criterion"], lowest, atol=1e-5)
    assert_allclose([expected[row] for row in held], lowest, atol=1e-5)
    assert len(set(held)) == len(held)
    assert table["k"].tolist() == list(map(len, held))
    assert held[0] == set(model.selected_groups_)
    assert table["criterion"][0] == pytest.approx(model.criterion_.min(), rel=1e-14)
    assert_allclose(table["delta"], lowest - lowest[0], atol=1e-5)
    likelihoods = np.exp((lowest[0] - lowest) / 2)
    assert_allclose(table["weight"], likelihoods / likelihoods.sum(), atol=1e-5)
    assert table.attrs["is_proved"]


def draw(rng, kind, p, n=90):
    X = rng.normal(size=(n, p)) + rng.choice([0, 1]) * rng.normal(size=(n, 1))
    Y = X @ (rng.normal(size=(p, 2)) * (rng.random((p, 1)) < 0.5)) / 2 + 2 * rng.normal(size=(n, 2))
    ranks = Y[:, 0].argsort().argsort()
    return X, {"one": Y[:, 0], "several": Y, "binary": 2 * ranks // n, "multi": 3 * ranks // n}[
        kind
    ]


@pytest.mark.parametrize("kind", ["one", "several", "binary", "multi"])
@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("seeds", batches(3))
def test_the_ranking_is_that_of_enumeration(kind, grouped, seeds):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        labels, rules = enumeration.structure(rng, 5, 3) if grouped else (list(range(5)), {})
        if grouped:
            rules = {"requires": rules["requires"]} if rules["requires"] else rules
        elif seed % 2:
            rules = {"include": [1], "exclude": [3]}
        X, y = draw(rng, kind, len(labels))
        w, name = rng.uniform(0.5, 1.5, len(y)), ("aic", "bic", "ebic")[seed % 3]
        ks = [range(len(rules.get("include", ())), 6), range(1, 4), [1, 3, 4]][rng.integers(3)]
        if rules.get("requires"):
            ks, name = range(6), "aic"
        n_best = int(rng.choice([2, 6, 40]))
        estimator = DashSubsetRegressorIC if kind in ("one", "several") else DashSubsetClassifierIC
        model = estimator(ks, criterion=name, n_best=n_best, solver=PROOF, **rules)
        model.set_params(feature_groups=labels if grouped else None)
        model.fit(X * 10.0 ** rng.uniform(-5, 5, len(labels)), y, w)
        expected = criteria(kind, X, y, w, labels, ks, name, **rules)
        check(model, expected, n_best, "groups" if grouped else "features")


@pytest.mark.parametrize("seeds", batches(4))
def test_a_subset_with_a_coefficient_at_zero_is_not_listed_again(seeds):
    for seed in seeds:
        X, y = draw(np.random.default_rng(seed), "one", 7)
        scores = criteria("one", X, y, np.ones(len(y)), range(7), range(8), "aic", lower=0.0)
        Z, centred = X - X.mean(axis=0), y - y.mean()
        expected = {
            held: score
            for held, score in scores.items()
            if not held or optimize.nnls(Z[:, sorted(held)], centred)[0].all()
        }
        model = DashSubsetRegressorIC("all", criterion="aic", positive=True, n_best=8, solver=PROOF)
        check(model.fit(X, y), expected, 8)


@pytest.mark.parametrize("seeds", batches(3))
def test_a_copy_of_a_column_gives_a_tied_subset_and_hides_none(seeds):
    for seed in seeds:
        X, y = draw(np.random.default_rng(seed), "one", 6)
        X[:, 5] = X[:, 0]
        scores = criteria("one", X, y, np.ones(len(y)), range(6), range(7), "aic")
        expected = {held: score for held, score in scores.items() if not {0, 5} <= held}
        model = DashSubsetRegressorIC("all", criterion="aic", n_best=10, solver=PROOF)
        check(model.fit(X, y), expected, 10)


def test_one_best_model_is_the_fitted_one_and_takes_no_search(monkeypatch):
    monkeypatch.delattr(Ranking, "search")
    X, y = draw(np.random.default_rng(0), "one", 6)
    model = DashSubsetRegressorIC()
    with pytest.raises(NotFittedError):
        _ = model.best_models_
    check(model.fit(X, y), criteria("one", X, y, np.ones(len(y)), range(6), range(1, 7), "bic"), 1)


def test_with_a_ridge_the_scores_are_of_the_loss_and_nothing_is_proved():
    X, y = draw(np.random.default_rng(1), "one", 7)
    model = DashSubsetRegressorIC(criterion="aic", alpha=10.0, n_best=6, solver=PROOF).fit(X, y)
    table, n = model.best_models_, len(y)
    assert len(set(table["features"])) == 6
    assert table["k"].nunique() > 1
    assert table["criterion"].is_monotonic_increasing
    for features, k, score in table[["features", "k", "criterion"]].to_numpy():
        rss = np.sum((y - Ridge(10.0).fit(X[:, features], y).predict(X[:, features])) ** 2)
        assert score == pytest.approx(n * np.log(2 * np.pi * rss / n) + n + 2 * (k + 1))
    assert not table.attrs["is_proved"]
    assert "6 best found" in model.summary()


def test_a_subset_that_the_path_missed_becomes_the_fitted_model(monkeypatch):
    improved, calls = DashSubsetRegressorIC._improved, []
    monkeypatch.setattr(
        DashSubsetRegressorIC, "_improved", lambda *args: calls.append(1) or improved(*args)
    )
    for seed in range(4):
        X, y = draw(np.random.default_rng(seed), "one", 80, n=40)
        weak = DashSolver(effort=0, certify=False)
        model = DashSubsetRegressorIC(range(1, 9), n_best=4, solver=weak).fit(X, y)
        table, rss = model.best_models_, np.sum((y - model.predict(X)) ** 2)
        assert table["features"][0] == tuple(model.selected_groups_)
        assert table["criterion"][0] == pytest.approx(model.criterion_.min())
        assert model.path_.rss[model.k_ - 1] == pytest.approx(rss)
        assert (np.diff(model.path_.objectives) <= 0).all()
        assert model.best_subsets_["objective"].is_monotonic_increasing
        assert not table.attrs["is_proved"]
    assert calls


def test_a_model_of_an_earlier_release_gives_its_one_row_or_says_why_not():
    X, y = draw(np.random.default_rng(0), "one", 6)
    one, several = (DashSubsetRegressorIC(n_best=n_best).fit(X, y) for n_best in (1, 3))
    expected = one.best_models_
    for model in (one, several):
        del model._best_models, model._ranking_is_proved
    assert one.best_models_.equals(expected)
    assert "chosen by  BIC" in several.summary()
    with pytest.raises(AttributeError, match="Fit it again"):
        _ = several.best_models_


@pytest.mark.parametrize("kind", ["one", "binary"])
def test_with_no_time_it_lists_what_it_has_and_proves_nothing(kind):
    X, y = draw(np.random.default_rng(0), kind, 30)
    estimator = DashSubsetRegressorIC if kind == "one" else DashSubsetClassifierIC
    model = estimator("all", n_best=4, solver=DashSolver(time_limit=1e-9)).fit(X, y)
    assert model.best_models_["features"][0] == tuple(model.selected_groups_)
    assert not model.best_models_.attrs["is_proved"]


def test_a_large_category_is_charged_for_its_levels():
    rng = np.random.default_rng(0)
    X, y = draw(rng, "one", 3, n=500)
    codes = np.arange(500) % 110
    y = y + 1.2 * rng.normal(size=110)[codes]
    model = DashSubsetRegressorIC("all", criterion="aic", categorical_features=[3], n_best=9)
    model.set_params(solver=PROOF).fit(np.column_stack([X, codes]), y)
    Z, labels = np.column_stack([X, np.eye(110)[codes, 1:]]), [0, 1, 2] + [3] * 109
    check(model, criteria("one", Z, y, np.ones(500), labels, range(5), "aic"), 9)
