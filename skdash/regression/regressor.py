"""Best-subset regression at one size."""

from dataclasses import dataclass

from skdash import _references
from skdash._docstrings import filled_from
from skdash.regression.base import BaseSubsetRegressor
from skdash.selection import fragments
from skdash.selection.estimator import FixedSize


@filled_from(fragments, _references)
@dataclass(repr=False, eq=False)
class DashSubsetRegressor(BaseSubsetRegressor, FixedSize):
    """Linear regression on the best `k` columns. Also a feature selector.

    Over all β with at most `k` non-zero entries, and an intercept b, it minimises::

        sum(sample_weight·(y − Xβ − b)²) + alpha·‖β‖²

    With no limit on `k` that is scikit-learn's ``Ridge``. Several responses share one subset, and
    their objectives are summed. To predict new rows, let ``DashSubsetRegressorCV(alphas="auto")``
    choose `k` and `alpha`.

    Parameters
    ----------
    {K}
    {FIT_INTERCEPT}
    {SUBSET_PARAMETERS}
    {SOLVER}
    {ALPHA}

    Attributes
    ----------
    {REGRESSION_COEF}
    {SUBSET_ATTRIBUTES}

    See Also
    --------
    DashSubsetRegressorCV : Chooses `k` and `alpha` by cross-validation.
    DashSubsetRegressorIC : Chooses `k` by an information criterion.
    subset_path : Every size in one run.
    DashStabilitySelector : Says how sure the choice is.

    References
    ----------
    {BEST_SUBSET_PAPERS}
    {DASH_PAPER}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skdash import DashSubsetRegressor
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> model = DashSubsetRegressor(k=3).fit(X, y)
    >>> model.get_feature_names_out().tolist(), model.solution_.status
    (['bmi', 'bp', 's5'], 'optimal')

    A group of columns takes one of the `k` slots:

    >>> blood = {"blood": ["s1", "s2", "s3", "s4", "s5", "s6"]}
    >>> DashSubsetRegressor(k=2, feature_groups=blood).fit(X, y).selected_groups_
    ['bmi', 'blood']
    """
