"""The parts of docstrings that the portfolio estimators share. See `skdash._docstrings`."""

# Paragraphs of the descriptions.

UNITS = """
Every argument and attribute is per period of the returns, and not per year. An argument with
one value an asset takes a number for all, an array, or a dict or Series matched by ticker.
"""

NET_RETURN = """
Here r is the net return, and w₀ is `previous_weights` or 0::

    r    = μ'w − cost / holding_periods
    cost = sum(transaction_costs·|w − w₀|) + fixed_cost·(the number of trades)
"""

# Arguments of the constructors, in the order of `Mandate` and `BasePortfolio`.

K = """
k : int, default=10
    The most assets that are held.
"""

CONSTRAINTS = """
min_weights : float, array-like, dict or None, default=0.0
    The least weight of an asset that is held; every other weight is exactly 0. A positive one is
    a buy-in, and a negative one allows short sales. None is no bound, and tickers that a dict
    leaves out have 0.
max_weights : float, array-like, dict or None, default=1.0
    The largest weight of an asset. None is no bound, and tickers that a dict leaves out have 1.
budget : float or None, default=1.0
    The sum of the weights: 0 for a market-neutral portfolio, or None to leave it free.
min_return : float, default=None
    A floor on the net return.
min_assets : int, default=0
    The fewest assets that are held. It needs bounds that exclude 0, or a `min_position`.
include : list of tickers or positions, or mask, default=None
    Assets that each take one of the k slots: at a weight of 0, if their bounds allow that and it
    is best.
exclude : list of tickers or positions, or mask, default=None
    Assets that are never held.
groups : dict, Series, list or DataFrame, default=None
    Each ticker's label, such as its sector, or a list of labels. A DataFrame has a row for each
    ticker and a column for each kind of label.
group_limits : dict, default=None
    ``label: (low, high)`` on the summed weight, with None for an open end.
group_counts : dict, default=None
    ``label: (low, high)`` on the number of its assets that are held, with None for an open end.
    A positive `low` needs bounds that exclude 0, or a `min_position`.
conflicts : list of lists, default=None
    Lists of tickers or positions. At most one asset of each list is held, as of a company's share
    classes.
exposures : DataFrame, default=None
    A row for each ticker and a column for each factor.
exposure_limits : dict, default=None
    ``factor: (low, high)`` on the portfolio's exposure, with None for an open end.
min_position : float, array-like or dict, default=0.0
    The least ``|w|`` of an asset that is held, long or short.
max_leverage : float, default=None
    A limit on ``sum(|w|)``. It does not allow short sales: a negative `min_weights` does.
max_short : float, default=None
    A limit on the total of the short positions, as a positive number. It does not allow them
    either.
max_volatility : float, default=None
    A limit on ``√(w'Σw)``, per period.
"""

TRADING = """
previous_weights : array-like, dict or Series, default=None
    What is held now, as fractions of the portfolio's value. It may break any constraint, k too.
    A ticker that X lacks is sold, with a warning. With None, costs are paid on the whole
    purchase, and `max_turnover`, `max_trades` and `max_trade` do not apply.
transaction_costs : float, array-like or dict, default=0.0
    The cost of trading one unit of weight: 0.001 is ten basis points. Tickers that a dict leaves
    out trade for free.
fixed_cost : float, default=0.0
    What each trade costs whatever its size, as a fraction of the portfolio's value. An asset that
    is not traded keeps its previous weight exactly.
holding_periods : float, default=1
    The periods over which a trade's cost is spread. At 1, a trade has to pay for itself in one
    period, and on daily returns few do.
cost_aversion : float, default=0.0
    The weight of the costs in an objective of risk alone. At 0 they are paid, but do not steer
    the choice. The other objectives have the costs in the net return.
max_turnover : float, default=None
    A limit on ``sum(|w − previous_weights|)``, purchases and sales together.
max_trades : int, default=None
    The most assets whose weight may change. The others keep their previous weight exactly.
max_trade : float, array-like or dict, default=None
    A limit on each asset's ``|w − previous_weights|``, a sale of the whole position too: a holding
    above its limit stays held. Tickers that a dict leaves out have no limit.
forced_sales : {"count", "free"}, default="count"
    With ``"free"``, selling an asset that can no longer be held (X has no usable returns for it,
    it is excluded, or its bounds are 0) and investing the proceeds count against neither
    `max_turnover` nor `max_trades`. Each such sale frees one more trade. Their costs are still
    paid, and `turnover_` includes them.
"""

MANDATE_AND_MOMENTS = """
{CONSTRAINTS}
{TRADING}
unknown_assets : {"raise", "ignore"}, default="raise"
    Whether a ticker in the arguments that X lacks is an error, or is passed over, as after a
    pre-selection step.
expected_returns : array-like, dict or Series, default=None
    The means μ, per period, in place of an estimate. Tickers that X lacks are passed over.
covariance : array-like, DataFrame or FactorCovariance, default=None
    Σ, per period, in place of an estimate. Every split and backtest window uses the same given
    moments, so its result is out of sample only if they were known before it. `walk_forward`
    takes them `by_date` too.
covariance_estimator : "auto" or estimator, default=None
    How Σ is estimated. Choose ``"auto"``, which is `PrincipalFactors`: its weights hold up better
    on new periods. None is the sample covariance (ddof=1). Any estimator whose `covariance_` is a
    matrix or a `FactorCovariance` works, as scikit-learn's and skfolio's do.
"""

ESTIMATION_AND_SOLVER = """
mean_estimator : estimator, default=None
    Its `mu_` or `location_` is taken as μ, so skfolio's work. None is the sample mean.
missing : {"raise", "drop_assets", "drop_rows", "estimate"}, default="raise"
    What to do about NaN in the rows that are fitted. Empty rows are always left out.
    ``"estimate"`` keeps an asset that has half of the periods or more, the last among them, and
    needs a `covariance_estimator` that takes NaN, such as ``"auto"``.
solver : DashSolver, default=None
    How to search and how much to prove. None is ``DashSolver()``.
"""

RISK_AVERSION = """
risk_aversion : float, default=1.0
    The weight of the variance in ``"utility"``, at least 0. No other objective uses it.
"""

MEAN_VARIANCE_OBJECTIVE = """
objective : {"utility", "min_variance", "max_sharpe", "max_return"}, default="utility"
    Whether to seek the best trade-off of return and variance, the least variance, the highest
    Sharpe ratio, or the highest net return, usually under `max_volatility`.
{RISK_AVERSION}
risk_free_rate : float, default=0.0
    Per period, for the Sharpe ratio. It is taken from the portfolio's return as it is, whatever
    the budget. One that looks like a yearly rate gets a warning.
"""

# Fitted attributes.

PORTFOLIO_ATTRIBUTES = """
weights_ : ndarray of shape (n_assets,)
    The weights, which are exactly 0.0 for the assets that are not held.
holdings_ : Series of shape (n_held,)
    The non-zero weights by ticker, in descending signed order.
trades_ : Series of shape (n_traded,)
    The non-zero changes from `previous_weights` by ticker, in descending signed order.
turnover_ : float
    The sum of the sizes of the trades.
cost_ : float
    Their whole cost, as a fraction of the portfolio's value.
expected_return_ : float
    The mean μ'w, before costs. With an estimated μ it is in sample, and is no forecast.
volatility_ : float
    The standard deviation √(w'Σw). A fit that keeps it low tends to understate that of new periods.
solution_ : Solution
    The objective that was minimised, its lower bound, the gap and the status.
assets_ : Index of shape (n_assets,)
    The tickers of `weights_`, or their positions where X has no tickers.
dropped_assets_ : Index of shape (n_dropped,)
    Those that `missing` left out. Their weights are 0.
covariance_estimator_ : estimator or None
    The fitted copy of `covariance_estimator`.
mean_estimator_ : estimator or None
    The fitted copy of `mean_estimator`.
{FEATURES_IN}
"""

FEATURES_IN = """
n_features_in_ : int
    The number of assets seen in `fit`.
feature_names_in_ : ndarray of shape (n_assets,)
    Their tickers. Defined only when they are all strings.
"""

# Arguments and results of the methods.

TRAINING_RETURNS = """
X : array-like or DataFrame of shape (n_periods, n_assets)
    The assets' simple returns, as fractions, such as `read_returns` gives. Dated rows may be in
    any order; without dates, the first row is the oldest.
"""

NEW_RETURNS = """
X : array-like or DataFrame of shape (n_periods, n_assets)
    The assets' returns. Tickers are matched by name, in any order, and only the held ones are
    needed.
"""

IGNORED_Y = """
y : None, default=None
    Ignored. It is there for scikit-learn's pipelines and searches.
"""

GIVEN_COVARIANCE = """
covariance : array-like or DataFrame of shape (n_assets, n_assets), or FactorCovariance
    Σ, per period. Where both moments have tickers they are matched by name, and `weights_`
    follows the order of the covariance.
"""

RETURNS_SELF = """
Returns
-------
self
    The fitted estimator.
"""

RAISES = """
Raises
------
InfeasibleError
    If no portfolio meets the constraints. The message names those that clash.
UnboundedError
    If the objective has no minimum, as it may with no bounds on the weights.
"""

PERIODS_PER_YEAR = """
periods_per_year : float or "auto", default="auto"
    For the yearly figures. ``"auto"`` reads it from the dates: 252 for working days, 52 for
    weeks, and for an unusual calendar as many as it has.
"""

# The start of an example.

EXAMPLE_RETURNS = """
>>> import numpy as np
>>> import pandas as pd
>>> noise = np.random.default_rng(0).normal(size=(260, 6))
>>> dates = pd.date_range("2020-01-03", periods=260, freq="W-FRI")
>>> X = pd.DataFrame(0.002 + 0.01 * noise * [1, 1.5, 2, 3, 4, 5], dates, list("ABCDEF"))
"""
