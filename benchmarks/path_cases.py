"""The data on which paths and cross-validations are timed. Nothing here uses skdash.

    X, y, loss, K, alpha, folds = load("leukemia_cv")

Dense columns are centred and have unit length. Sparse ones have unit length and are not centred.
L0Learn scales its columns in the same way, so its ridge is on the same coefficients as skdash's.
"""

from functools import lru_cache, partial
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from benchmarks import cases
from benchmarks.synthetic import SparseModel

Matrix = np.ndarray | sparse.csc_matrix
Loss = Literal["squares", "logistic"]


class PathCase(NamedTuple):
    """Sizes 1 to K with an intercept. `folds` is 0 for a path with no cross-validation."""

    X: Matrix
    y: np.ndarray
    loss: Loss
    K: int
    alpha: float
    folds: int


def _unit_columns(X: np.ndarray) -> np.ndarray:
    centred = X - X.mean(axis=0)
    centred /= np.sqrt(np.einsum("ij,ij->j", centred, centred))
    return centred


def _table(name: str) -> tuple[np.ndarray, np.ndarray]:
    X, y = cases.regression_arrays(name)
    return _unit_columns(X), y


def planted(n: int, p: int) -> tuple[np.ndarray, np.ndarray]:
    """A chain of 0.5 with 15 true columns, and a signal of 2.5 times the noise's deviation."""
    X, y = SparseModel.evenly_spaced(p, 15, 0.5, 2.5**2).draw(n, np.random.default_rng(0))
    return _unit_columns(X), y


def text(n: int, p: int) -> tuple[sparse.csc_matrix, np.ndarray]:
    """A generated table like the tf-idf of n documents over p words.

    A document has about 100 words. Half follow Zipf's law over the whole vocabulary, and half
    follow it over one of 20 topics, so that columns are correlated. Every word occurs at least
    twice. y depends on 100 of the 2,000 commonest words, with effects that fall as 1/√rank, and its
    signal has 2.5 times the noise's deviation.
    """
    rng, n_topics = np.random.default_rng(0), 20
    zipf = 1 / (np.arange(p) + 10.0)
    lengths = rng.lognormal(np.log(85), 0.6, n).astype(int) + 1
    documents = np.repeat(np.arange(n), lengths)
    words = rng.choice(p, len(documents), p=zipf / zipf.sum())
    vocabularies = np.array([rng.permutation(p) for _ in range(n_topics)])
    topics = rng.integers(n_topics, size=n)[documents]
    words = np.where(rng.random(len(words)) < 0.5, vocabularies[topics, words], words)
    documents = np.concatenate([documents, rng.integers(n, size=2 * p)])
    words = np.concatenate([words, np.arange(p).repeat(2)])

    X = sparse.csc_matrix((np.ones(len(words)), (documents, words)), shape=(n, p))
    frequencies = np.diff(X.indptr)
    columns = np.arange(p).repeat(frequencies)
    X.data = (1 + np.log(X.data)) * (1 + np.log(n / frequencies))[columns]
    X.data /= np.sqrt(np.bincount(X.indices, X.data**2))[X.indices]
    X.data /= np.sqrt(np.bincount(columns, X.data**2))[columns]

    true = rng.choice(np.argsort(-frequencies, kind="stable")[:2000], 100, replace=False)
    signal = X[:, true] @ (rng.choice([-1.0, 1.0], 100) / np.sqrt(np.arange(1, 101)))
    return X, signal / signal.std() + rng.standard_normal(n) / 2.5


# The data, the loss, K and the folds.
_RECIPES = {
    "riboflavin": (partial(_table, "riboflavin"), "squares", 20, 0),
    "riboflavin_cv": (partial(_table, "riboflavin"), "squares", 20, 5),
    "leukemia": (partial(_table, "leukemia"), "logistic", 20, 0),
    "leukemia_cv": (partial(_table, "leukemia"), "logistic", 20, 5),
    "planted": (partial(planted, 1000, 20_000), "squares", 30, 0),
    "planted_logistic": (partial(planted, 1000, 20_000), "logistic", 30, 0),
    "text": (partial(text, 5000, 2640), "squares", 20, 0),
    "text_logistic": (partial(text, 5000, 2640), "logistic", 20, 0),
    "tall_logistic_cv": (partial(planted, 20_000, 200), "logistic", 20, 5),
    "large_text_cv": (partial(text, 20_000, 50_000), "squares", 20, 5),
}
LARGE = ("tall_logistic_cv", "large_text_cv")
PATHS = tuple(name for name in _RECIPES if name not in LARGE)


@lru_cache(maxsize=1)
def load(name: str) -> PathCase:
    """One of `PATHS` or `LARGE`. The last one is cached, so do not write to its arrays.

    Generated classes are whether the response is above its median. The logistic cases of `PATHS`
    have alpha = 1/n. Those of `LARGE` have the estimators' default sizes, folds and alpha.
    """
    make, loss, K, folds = _RECIPES[name]
    X, y = make()
    if loss == "squares":
        return PathCase(X, y, loss, K, 0.0, folds)
    classes = (y > np.median(y)).astype(int)
    return PathCase(X, classes, loss, K, 0.0 if name in LARGE else 1 / len(y), folds)
