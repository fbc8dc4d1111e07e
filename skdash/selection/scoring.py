"""The `scoring` argument: whether it is a scorer, and whether it takes weights."""

import inspect
from collections.abc import Callable
from typing import Any

from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.metrics import get_scorer


def checked_scorer(scoring: Any) -> Callable[..., float] | None:
    """One scorer, from its name or itself. None stays None."""
    if not (scoring is None or isinstance(scoring, str) or callable(scoring)):
        raise ValueError(
            f"scoring must be one scorer (a name, a callable or None), got {scoring!r}."
        )
    if callable(scoring) and _is_metric(scoring):
        name = getattr(scoring, "__name__", "metric")
        is_loss = name.endswith(("error", "loss", "deviance"))
        options = ", greater_is_better=False" if is_loss else ""
        options += ', response_method="predict_proba"' if _takes_probabilities(scoring) else ""
        raise ValueError(
            f"scoring got a metric, which takes (y_true, y_pred). A scorer takes (estimator, X, "
            f"y): pass scoring=sklearn.metrics.make_scorer({name}{options})"
            + ("." if is_loss else ", with greater_is_better=False if lower is better.")
        )
    return get_scorer(scoring)


def _is_metric(function: Callable[..., float]) -> bool:
    # scikit-learn's metrics are wrapped. A user's wrapper may well turn a metric into a scorer.
    module = getattr(getattr(function, "func", function), "__module__", None) or ""
    try:
        signature = inspect.signature(function, follow_wrapped=module.startswith("sklearn."))
    except ValueError:  # Compiled code need not have a signature.
        return False
    try:
        signature.bind_partial("estimator", "X", "y")
    except TypeError:
        return True
    return next(iter(signature.parameters)) == "y_true"


def _takes_probabilities(metric: Callable[..., float]) -> bool:
    second = list(inspect.signature(metric).parameters)[1:2]
    is_log_loss = getattr(metric, "__name__", "") == "log_loss"
    return is_log_loss or second in (["y_score"], ["y_prob"], ["y_proba"])


def takes_weights(scorer: Any) -> bool:
    """Whether the scorer can be given `sample_weight`."""
    if not hasattr(scorer, "set_score_request"):
        return "sample_weight" in inspect.signature(scorer).parameters
    return _lists_weights(scorer) or _hides_weights(scorer)


def require_weight_request(scorer: Any) -> None:
    """With metadata routing, refuse a scorer that could take weights and has not said if it will.

    Before 1.9, scikit-learn scores without them and says nothing. In 1.9 it refuses by itself.
    From 1.10 such a scorer requests them, unless `enable_metadata_auto_requests` is off.
    """
    if hasattr(scorer, "set_score_request") and _hides_weights(scorer):
        raise UnsetMetadataPassedError(
            message="sample_weight is passed, but is not explicitly set as requested or not "
            f"requested for {scorer!r}. Call its set_score_request(sample_weight=True), or False.",
            unrequested_params={"sample_weight": None},
            routed_params={},
        )


def _lists_weights(scorer: Any) -> bool:
    requests = getattr(scorer.get_metadata_routing(), "score", None)
    return requests is not None and "sample_weight" in requests.requests


def _hides_weights(scorer: Any) -> bool:
    """Before scikit-learn 1.9 a scorer lists none of its metric's arguments, in any public way."""
    metric = getattr(scorer, "_score_func", None)
    if metric is None or _lists_weights(scorer):
        return False
    return "sample_weight" in inspect.signature(metric).parameters
