"""Best-subset regression at one size."""

from dataclasses import dataclass

from skdash.regression.base import BaseSubsetRegressor
from skdash.selection.estimator import FixedSize


@dataclass(repr=False, eq=False)
class DashSubsetRegressor(BaseSubsetRegressor, FixedSize):
    """Linear regression on the best `k` columns. Also a feature selector.

    Minimises ``sum(sample_weight * (y − Xβ − b)²) + alpha * ‖β‖²`` over all β with at most `k`
    non-zero entries. Several responses share one subset, and their objectives are summed.

    Parameters
    ----------
    k : int, default=10
        The most columns to use, or groups where there are any. The intercept is not counted.
    alpha : float, default=0.0
        The ridge penalty, on the coefficients in the units of X, as in `Ridge`.
    standardize : bool, default=False
        Whether the ridge is on the coefficients of columns scaled to unit weighted standard
        deviation, so that their units do not matter. `coef_` and `bounds` stay in the units of X.
        Constant columns and the indicators of `categorical_features` are not scaled.
    fit_intercept : bool, default=True
    positive : bool, default=False
        Whether every coefficient must be at least 0.
    bounds : (lower, upper), optional
        Limits on the coefficients of the chosen columns; the others are 0. Each is a number, an
        array of shape (p,), a dict by column name, or None.
    include, exclude : list of column names or positions, optional
        Columns that always take one of the `k` slots, and columns that are never used. A group's
        label stands for the group, and so does any of its columns. An excluded column may hold
        anything, such as NaN or text.
    feature_groups : one label a column, or dict from label to columns, optional
        A group is in or out as a whole. A column that the dict leaves out is a group of its own.
    categorical_features : column names, positions, a mask or "from_dtype", optional
        Columns to one-hot encode, each as one group. ``"from_dtype"`` takes those that hold
        categories, text or objects.
    requires : dict or "interactions", optional
        From a column or group to those that must be selected with it; each takes a slot.
        ``"interactions"`` reads that from names such as ``a b``, ``a^2`` and ``a:b``.
    feature_costs : array of shape (p,), or dict by column or group, optional
        What each costs to measure; 0 for those that a dict leaves out. A group costs the sum of
        what is given for it and for its columns. An array may also have one cost a group.
    max_cost : float, optional
        The most that the chosen columns may cost, the included and the required ones among them.
    conflicts : list of lists of columns or groups, optional
        At most one of each list is chosen.
    n_best : int, default=1
        How many subsets `best_subsets_` lists.
    solver : DashSolver, optional
        How to search and how much to prove.

    Attributes
    ----------
    coef_ : ndarray of shape (n_coefs,) or (n_responses, n_coefs)
        One for each column, and for each level of a categorical one. Exactly 0.0 where not chosen.
    coef_names_ : ndarray of shape (n_coefs,)
    intercept_ : float, or ndarray of shape (n_responses,)
    support_ : ndarray of bool, shape (p,)
        The columns of the chosen groups. With no groups, where `coef_` is not 0.
    selected_groups_ : list
        The labels of the chosen groups.
    cost_ : float
        The total of `feature_costs` over the chosen columns or groups.
    solution_ : Solution
        The objective above, its lower bound, the gap and the status.
    best_subsets_ : DataFrame
        The best subsets, best first: `features` (a tuple of names, or of positions where X has
        no names), `objective` and any `groups`. The ranking is exact when the status is
        ``"optimal"``.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (p,)
        Defined when the columns of X are named by strings.

    See Also
    --------
    DashSubsetRegressorCV : Chooses `k` and `alpha` by cross-validation.
    DashSubsetRegressorIC : Chooses `k` by an information criterion.
    subset_path : Every size in one run.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> model = DashSubsetRegressor(k=3).fit(X, y)
    >>> model.get_feature_names_out().tolist(), model.solution_.status
    (['bmi', 'bp', 's5'], 'optimal')
    """
