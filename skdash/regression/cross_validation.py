"""Best-subset regression with k and alpha chosen by cross-validation."""

from dataclasses import dataclass

from skdash import _references
from skdash._docstrings import filled_from
from skdash.regression.base import BaseSubsetRegressor
from skdash.regression.regressor import DashSubsetRegressor
from skdash.selection import fragments
from skdash.selection.cross_validation import CrossValidated


@filled_from(fragments, _references)
@dataclass(repr=False, eq=False)
class DashSubsetRegressorCV(BaseSubsetRegressor, CrossValidated):
    """Best-subset regression with k and alpha chosen by cross-validation.

    {HOW_CV_CHOOSES}
    The objective is that of `DashSubsetRegressor`.

    Parameters
    ----------
    {KS}
    {FIT_INTERCEPT}
    {SUBSET_PARAMETERS}
    {SOLVER_OF_CV}
    {ALPHAS}
    {CV}
        A number means ``KFold``, which does not shuffle.
    {SCORING}
        None is minus the mean squared error.
    {RULE_AND_JOBS}

    Attributes
    ----------
    {CV_ATTRIBUTES}
        It also has ``mean_train_rss``.
    {REGRESSION_COEF}
    {SUBSET_ATTRIBUTES}

    See Also
    --------
    DashSubsetRegressor : Fits one size.
    DashSubsetRegressorIC : Chooses k by an information criterion.
    skdash.plotting.plot_cv : Draws the scores.

    References
    ----------
    {CROSS_VALIDATION_PAPERS}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skdash import DashSubsetRegressorCV
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> model = DashSubsetRegressorCV(alphas="auto", rule="one_se").fit(X, y)
    >>> model.get_feature_names_out().tolist()
    ['bmi', 'bp', 's3', 's5']
    """

    def _at_one_size(self) -> DashSubsetRegressor:
        return DashSubsetRegressor(fit_intercept=self.fit_intercept)
