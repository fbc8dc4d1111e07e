"""The parts of docstrings that the subset estimators share. See `skdash._docstrings`."""

# Arguments of the constructors, and of `subset_path`.

K = """
k : int, default=10
    The most columns to use, or groups where there are any. An intercept is not counted.
"""

KS = """
ks : iterable of int or "all", default=None
    The sizes to try, which count groups where there are any. None is 1 to 20, or fewer where
    the data allow fewer. ``"all"`` is from 0 to the most that they allow.
"""

KS_OF_CRITERION = """
ks : iterable of int or "all", default=None
    The sizes to try, which count groups where there are any. None is 1 to 20, within the number
    of columns, and within n / 2 where there are two columns or more for every three rows.
    ``"all"`` is from 0 to the number of columns, or to n / 2 if those leave fewer than two rows
    to spare. With ``DashSolver(certify=True)`` it proves the winner over all the sizes, and not
    every size.
"""

ALPHA = """
alpha : float, default=0.0
    The ridge penalty, at least 0. It is on the coefficients in the units of X, unless
    `standardize` is set.
"""

FIT_INTERCEPT = """
fit_intercept : bool, default=True
    Whether to fit an intercept, which is not penalised.
"""

STANDARDIZE = """
standardize : bool, default=False
    Whether the ridge is on the coefficients of columns scaled to unit weighted standard
    deviation, so that their units do not matter. The fitted coefficients and `bounds` stay in the
    units of X. Constant columns and the levels of `categorical_features` are not scaled.
"""

CONSTRAINTS = """
positive : bool, default=False
    Whether every coefficient must be at least 0.
bounds : tuple of (lower, upper), default=None
    Limits on the coefficients of the chosen columns; the others are 0. Each is a number, an
    array of shape (n_features,), a dict by column name, or None. So a lower bound of 0.5 means
    "0, or at least 0.5". A column's bounds hold for each of its coefficients.
include : list of str or int, default=None
    Columns, by name or position, that always take one of the k slots. Their coefficients can
    still be 0. A group's label stands for the group, and so does any of its columns.
exclude : list of str or int, default=None
    Columns or groups that are never used. They may hold anything, such as NaN or text.
feature_groups : array-like of shape (n_features,) or dict, default=None
    One label a column, or a dict from label to columns. A group is in or out as a whole, and
    takes one slot. A column that the dict leaves out, or whose label is None, is a group of its
    own.
categorical_features : list of str or int, mask or "from_dtype", default=None
    Columns to one-hot encode, each as one group with a coefficient for every level.
    ``"from_dtype"`` takes those that hold categories, text or objects.
requires : dict or "interactions", default=None
    From a column or group to those that must be selected with it; each takes a slot.
    ``"interactions"`` reads that from names such as ``a b``, ``a^2`` and ``a:b``.
feature_costs : float, array-like of shape (n_features,) or dict, default=None
    What each column or group costs to measure, at least 0. What a dict leaves out is free. A
    group costs the sum of what is given for it and for its columns. An array may also have one
    cost a group.
max_cost : float, default=None
    The most that the chosen columns may cost, the included and the required ones among them.
conflicts : list of lists, default=None
    Lists of columns or groups. At most one of each list is chosen.
"""

SUBSET_PARAMETERS = """
{STANDARDIZE}
{CONSTRAINTS}
n_best : int, default=1
    How many of the best subsets to rank, at least 1.
"""

SOLVER = """
solver : DashSolver, default=None
    How to search and how much to prove. None is ``DashSolver()``.
"""

SOLVER_OF_CV = """
{SOLVER}
    Its `time_limit` is for each size of each path, and again for the final fit. With
    ``ks="all"`` it is for the whole fit.
"""

SOLVER_OF_CRITERION = """
{SOLVER}
    Its `time_limit` is for each size, and again for the chosen model. With ``ks="all"`` it is
    for the whole fit.
"""

NATIVE_ONLY = """
Only the native back end takes this loss.
"""

ALPHAS = """
alphas : iterable of float or "auto", default=(0.0,)
    The ridge penalties to try. Choose ``"auto"`` to predict new rows: it scales the penalties to
    the data, implies ``standardize=True``, and with ``ks=None`` goes on past 20 columns while the
    score gains. Among scores that differ by little more than noise, it takes the smaller and
    steadier model.
"""

CV = """
cv : int, cross-validation generator or iterable, default=5
    A number of folds, a scikit-learn splitter, or pairs of (train, test) positions.
"""

SCORING = """
scoring : str or callable, default=None
    A scikit-learn scorer, higher being better. It is given arrays, and not tables.
"""

RULE_AND_JOBS = """
rule : {"best", "one_se"}, default="best"
    Whether to take the best mean score, or the smallest k whose score is within one standard
    error of it.
n_jobs : int, default=None
    How many folds run at once, through joblib. None is 1 outside a ``joblib.parallel_config``,
    and -1 is every processor. With no time limit the answer does not depend on it.
"""

CRITERION = """
criterion : {"bic", "aic", "aicc", "ebic"}, default="bic"
    {CHOICE_OF_CRITERION}
"""

CHOICE_OF_CRITERION = """
The score to minimise. Choose ``"ebic"`` when the columns are about as many as the rows, or more:
the others then take too many columns.
"""

EBIC_GAMMA_AND_ALPHA = """
ebic_gamma : float, default=1.0
    The weight of the last term of ``"ebic"``, from 0 to 1.
{ALPHA}
    A criterion scores the loss without the penalty, and counts each coefficient in full.
"""

CLASS_WEIGHT = """
class_weight : dict or "balanced", default=None
    A weight for each class, which multiplies `sample_weight`. ``"balanced"`` gives every class
    the same total weight. None leaves the weights as they are.
"""

# Paragraphs of the descriptions.

HOW_CV_CHOOSES = """
Each fold selects on its own training rows, with one path of sizes for each penalty. The chosen
pair is then fitted to all the rows. For a model that predicts well, pass ``alphas="auto"``.
"""

PENALTIES = """
The penalties are::

    aic     2m
    aicc    2m + 2m(m + 1) / (n − m − 1)
    bic     m·log(n)
    ebic    m·log(n) + 2·ebic_gamma·log C(p, d)

Here p is the number of columns that can be chosen. The lowest score wins, and the smaller k in a
tie. Sample weights that are all whole numbers count as repeated rows; with other weights, each
row of positive weight counts once.
"""

# Fitted attributes.

REGRESSION_COEF = """
coef_ : ndarray of shape (n_coefs,) or (n_responses, n_coefs)
    The coefficients, in the units of X. They are exactly 0.0 for the columns that are not chosen.
intercept_ : float or ndarray of shape (n_responses,)
    The intercept, which is 0.0 with ``fit_intercept=False``.
"""

CLASSIFICATION_COEF = """
classes_ : ndarray of shape (n_classes,)
    The classes, sorted.
coef_ : ndarray of shape (1, n_coefs) or (n_classes, n_coefs)
    The coefficients, in the units of X: one row for two classes, and else a row a class. They are
    exactly 0.0 for the columns that are not chosen.
intercept_ : ndarray of shape (1,) or (n_classes,)
    The intercepts, which are 0.0 with ``fit_intercept=False``.
"""

POISSON_COEF = """
coef_ : ndarray of shape (n_coefs,)
    The logarithms of the rate ratios. They are exactly 0.0 for the columns that are not chosen.
intercept_ : float
    The logarithm of the rate where X is 0, which is 0.0 with ``fit_intercept=False``.
"""

COX_COEF = """
coef_ : ndarray of shape (n_coefs,)
    The logarithms of the hazard ratios. They are exactly 0.0 for the columns that are not chosen.
intercept_ : float
    Always 0.0, as the baseline hazard takes its place.
"""

SUBSET_ATTRIBUTES = """
{COEF_NAMES}
support_ : ndarray of bool of shape (n_features,)
    The chosen columns, or the columns of the chosen groups. There are fewer than k when no
    further one helps.
selected_groups_ : list
    The labels of the chosen groups. A column that is its own group goes by its name, or by its
    position where X has no names.
cost_ : float
    The total of `feature_costs` over the chosen columns or groups; 0.0 if there are no costs.
solution_ : Solution
    The objective, its lower bound, the gap and the status. ``"optimal"`` speaks of the training
    rows only.
best_subsets_ : DataFrame
    Up to `n_best` subsets for the fitted k, best first: `features` (a tuple of names, or of
    positions where X has no names), `objective` and any `groups`. The ranking is exact when the
    status is ``"optimal"``.
{FEATURES_IN}
"""

COEF_NAMES = """
coef_names_ : ndarray of shape (n_coefs,)
    The name of each coefficient. There is one for each column of X, and for a categorical column
    one for each level, named as in ``month=mar``.
"""

FEATURES_IN = """
n_features_in_ : int
    The number of columns seen in `fit`.
feature_names_in_ : ndarray of shape (n_features,)
    Their names. Defined only when they are all strings.
"""

CV_ATTRIBUTES = """
k_ : int
    The chosen size.
alpha_ : float
    The chosen penalty.
best_index_ : int
    The chosen entry of `cv_results_`. It need not have rank 1 with ``alphas="auto"`` or
    ``rule="one_se"``.
best_score_ : float
    Its mean score on the held-out rows. It was chosen from many, so it is a little too good.
path_ : SubsetPath
    Every size that was tried, on all the rows at `alpha_`, with the effort of a fold.
cv_results_ : dict of arrays
    One entry for each (alpha, k), under the keys of ``GridSearchCV``: ``params``, ``param_k``,
    ``param_alpha``, ``split0_test_score`` and so on, ``mean_test_score``, ``std_test_score`` and
    ``rank_test_score``.
"""

CV_ATTRIBUTES_OF_DEVIANCE = """
{CV_ATTRIBUTES}
    It also has ``mean_train_deviance``.
"""

CRITERION_ATTRIBUTES = """
k_ : int
    The chosen size.
path_ : SubsetPath
    The best subset found at each size. With groups, the chosen size has the subset with the
    lowest score.
criterion_ : ndarray of shape (n_sizes,)
    The score at each of ``path_.ks``.
criterion_bound_ : float
    No subset of any size in `ks` scores lower.
best_models_ : DataFrame
    The `n_best` subsets with the lowest scores over all of `ks`: `features`, `k`, `criterion`,
    `delta` (the excess over the lowest), `weight` (``exp(-delta / 2)``, scaled to sum to 1) and
    any `groups`. Its ``attrs["is_proved"]`` says whether no other subset belongs among them.
"""

# Arguments and results of the methods.

TRAINING_X = """
X : {array-like, sparse matrix, DataFrame} of shape (n_samples, n_features)
    The candidate columns. A table may be of pandas, polars or pyarrow.
"""

TRAINING_X_OR_DASK = """
{TRAINING_X}
    For least squares it may also be a Dask array or DataFrame, which is not loaded.
"""

TRAINING_Y = """
y : array-like of shape (n_samples,) or (n_samples, n_responses)
    For a regressor, one response, or several that share a subset. For a classifier, the classes.
    For a Cox model, a table with the columns ``time`` and ``event`` (1 or True where the event
    was seen), or scikit-survival's structured array.
"""

COUNTS = """
y : array-like of shape (n_samples,)
    The counts. They are at least 0, and need not be whole.
"""

SAMPLE_WEIGHT = """
sample_weight : array-like of shape (n_samples,), default=None
    The weight of each row, at least 0. None weights them equally.
"""

SAMPLE_WEIGHT_AND_GROUPS = """
{SAMPLE_WEIGHT}
    It weights the fits and the default score. Another scorer gets it if it takes weights, or
    with metadata routing if it requests them.
groups : array-like of shape (n_samples,), default=None
    Labels of the rows, for a splitter such as ``GroupKFold``.
"""

EXPOSURE = """
exposure : float or array-like of shape (n_samples,), default=None
    The time or the size over which each row was counted, above 0. Not its logarithm. None is 1.
"""

ROUTED_PARAMS = """
**params : dict
    Further metadata for the splitter or the scorer. It needs
    ``sklearn.set_config(enable_metadata_routing=True)``.
"""

EXAMPLE_CLAIMS = """
>>> import numpy as np
>>> rng = np.random.default_rng(0)
>>> X, years = rng.standard_normal((500, 12)), rng.uniform(0.5, 2, 500)
>>> claims = rng.poisson(years * np.exp(0.5 * X[:, 3] - 0.5 * X[:, 7]))
"""

EXAMPLE_LIVES = """
>>> import numpy as np
>>> import pandas as pd
>>> rng = np.random.default_rng(0)
>>> X = pd.DataFrame(rng.normal(size=(200, 6)), columns=list("abcdef"))
>>> life = rng.exponential(np.exp(X["e"] - X["b"]))
>>> y = pd.DataFrame({"time": life.clip(max=2), "event": life < 2})
"""

RETURNS_SELF = """
Returns
-------
self
    The fitted estimator.
"""

NEW_X = """
X : {array-like, sparse matrix, DataFrame} of shape (n_samples, n_features)
    The rows. After a fit to a table, a table needs only the chosen columns, in any order, and
    its others may hold anything. An array needs every column, in the order of the fit.
"""

DECISION_FUNCTION = """
Parameters
----------
{NEW_X}

Returns
-------
ndarray of shape (n_samples,) or (n_samples, n_classes)
    For two classes, the log odds of ``classes_[1]``. For more, a score for each class, whose
    softmax is its probability.
"""

PREDICT_PROBA = """
Parameters
----------
{NEW_X}

Returns
-------
ndarray of shape (n_samples, n_classes)
    The probabilities, in the order of `classes_`.
"""

PREDICT_LOG_PROBA = """
Parameters
----------
{NEW_X}

Returns
-------
ndarray of shape (n_samples, n_classes)
    Their logarithms, in the order of `classes_`. They are finite even where a probability
    rounds to 0.
"""

TRANSFORM = """
Parameters
----------
{NEW_X}

Returns
-------
{ndarray, sparse matrix, DataFrame} of shape (n_samples, n_selected)
    The columns in `support_`, not encoded. A table stays a table if the fit had categorical
    columns, or if `set_output` asks for one.
"""
