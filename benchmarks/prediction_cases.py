"""Public tables, their outer splits, the ℓ1 models that predict on them, and test losses.

    for split in splits("riboflavin"):
        model = l1_model("riboflavin").fit(split.X_train, split.y_train)
        loss = held_out_loss(model, split)

Nothing here uses skdash.
"""

from functools import lru_cache
from inspect import signature
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import is_classifier
from sklearn.linear_model import LassoCV, LogisticRegressionCV
from sklearn.metrics import log_loss, mean_squared_error
from sklearn.model_selection import RepeatedKFold, RepeatedStratifiedKFold
from sklearn.preprocessing import StandardScaler

from benchmarks import cases

REGRESSIONS = ("hitters", "ozone44", "diabetes64", "wpbc_time", "crime")
REGRESSIONS += ("eyedata", "gasoline", "riboflavin")
CLASSIFICATIONS = ("saheart", "parkinsons", "wpbc", "spectf", "sonar", "german")
CLASSIFICATIONS += ("colon", "leukemia")
TABLES = REGRESSIONS + CLASSIFICATIONS
# Those with more columns than rows.
WIDE = ("eyedata", "gasoline", "riboflavin", "colon", "leukemia")
N_SPLITS = 10
# Further tables, as a check.
OTHER_CLASSIFICATIONS = ("biodeg", "musk1", "seismic", "spambase")
OTHERS = ("autompg", "prostate_train", "servo", "solarflare_c", *OTHER_CLASSIFICATIONS)


class Split(NamedTuple):
    """One outer split. The columns of both parts are standardised on the training rows."""

    X_train: np.ndarray
    y_train: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray


def has_classes(table: str) -> bool:
    """Whether a table is for a classifier."""
    return table in CLASSIFICATIONS + OTHER_CLASSIFICATIONS


@lru_cache(maxsize=1)
def splits(table: str, seed: int = 0) -> tuple[Split, ...]:
    """Two rounds of five shuffled folds, stratified for classes.

    Each row is tested once in the first five splits, and once in the other five. The training rows
    are shuffled too, as several tables are sorted and a model's own folds are not. The last table's
    splits are cached, so do not write to their arrays.
    """
    if has_classes(table):
        (X, y), splitter = cases.load_classes(table), RepeatedStratifiedKFold
    else:
        (X, y), splitter = cases.regression_arrays(table), RepeatedKFold
    made, rng = [], np.random.default_rng(seed)
    for rows, test in splitter(n_splits=5, n_repeats=N_SPLITS // 5, random_state=seed).split(X, y):
        train = rng.permutation(rows)
        scaler = StandardScaler().fit(X[train])
        made.append(Split(scaler.transform(X[train]), y[train], scaler.transform(X[test]), y[test]))
    return tuple(made)


def l1_model(table: str) -> LassoCV | LogisticRegressionCV:
    """The table's peer, not yet fitted: `LassoCV()`, or an ℓ1 logistic regression.

    The second chooses among ten values of C from 0.01 to 10 by the log loss, with liblinear.
    """
    if not has_classes(table):
        return LassoCV()
    penalty: dict[str, Any] = {"l1_ratios": (1,), "use_legacy_attributes": False}
    if "use_legacy_attributes" not in signature(LogisticRegressionCV).parameters:
        penalty = {"penalty": "l1"}  # Before scikit-learn 1.8.
    return LogisticRegressionCV(
        Cs=np.logspace(-2, 1, 10),
        solver="liblinear",
        scoring="neg_log_loss",
        random_state=0,
        **penalty,
    )


def held_out_loss(model: Any, split: Split) -> float:
    """The mean squared error on the test rows, or a classifier's mean log loss."""
    if is_classifier(model):
        probabilities = model.predict_proba(split.X_test)
        return float(log_loss(split.y_test, probabilities, labels=model.classes_))
    return float(mean_squared_error(split.y_test, model.predict(split.X_test)))
