"""Best-subset regression with k and alpha chosen by cross-validation."""

from dataclasses import dataclass

from skdash.regression.base import BaseSubsetRegressor
from skdash.regression.regressor import DashSubsetRegressor
from skdash.selection.cross_validation import CrossValidated


@dataclass(repr=False, eq=False)
class DashSubsetRegressorCV(BaseSubsetRegressor, CrossValidated):
    """Best-subset regression with `k` and `alpha` chosen by cross-validation.

    Each fold centres and scales its own training rows, and solves one path of sizes for each
    alpha. The chosen pair is then fitted to all the rows, as `DashSubsetRegressor` would.

    Parameters
    ----------
    ks : iterable of int or "all", optional
        The sizes to try. By default 1 to 20, or fewer where the data allow fewer.
    alphas : iterable of float or "auto", default=(0.0,)
        The ridge penalties to try. ``"auto"`` predicts best: it scales them to the data, implies
        ``standardize=True``, and with ``ks=None`` goes on past 20 columns while the score gains.
        Among scores that differ by little more than noise, it takes the smaller and steadier model.
    cv : int, splitter or iterable of (train, test), default=5
        As everywhere in scikit-learn. An integer means `KFold` without shuffling.
    scoring : str or callable, optional
        A scikit-learn scorer, higher being better; it is given arrays. By default minus the mean
        squared error, weighted by `sample_weight`.
    rule : {"best", "one_se"}, default="best"
        The best mean score, or the smallest `k` whose score is within one standard error of it.
    n_jobs : int, optional
        How many folds run at once, through joblib.
    standardize, fit_intercept, positive, bounds, include, exclude, n_best
        As in `DashSubsetRegressor`.
    feature_groups, categorical_features, requires
        As there too. The sizes then count groups.
    feature_costs, max_cost, conflicts
        The rules on which columns are chosen together, as in `DashSubsetRegressor`.
    solver : DashSolver, optional
        Its `time_limit` is for each size of each path, and again for the final fit.
        With ``ks="all"`` it is for the whole fit.

    Attributes
    ----------
    k_ : int
    alpha_ : float
        The chosen size and penalty.
    cv_results_ : dict of arrays
        One entry for each (alpha, k), with the keys of `GridSearchCV` (``params``, ``param_k``,
        ``param_alpha``, ``split0_test_score`` and so on, ``mean_test_score``, ``std_test_score``,
        ``rank_test_score``), and ``mean_train_rss``.
    path_ : SubsetPath
        Every size that was tried, on all the rows at `alpha_`, with the effort of a fold.
    best_index_ : int
    best_score_ : float
        The chosen entry of `cv_results_`, and its mean score.
    coef_, intercept_, support_, solution_, best_subsets_, n_features_in_, feature_names_in_
        As in `DashSubsetRegressor`, and so are `coef_names_`, `selected_groups_` and `cost_`.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> DashSubsetRegressorCV(rule="one_se").fit(X, y).get_feature_names_out().tolist()
    ['sex', 'bmi', 'bp', 's3', 's5']
    """

    def _at_one_size(self) -> DashSubsetRegressor:
        return DashSubsetRegressor(fit_intercept=self.fit_intercept)
