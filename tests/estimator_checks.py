"""Where scikit-learn's estimator checks contradict the API."""


def expected_failures(estimator):
    """With k fixed at its default all three columns of the check are chosen, and it passes."""
    if hasattr(estimator, "k"):
        return {}
    return {
        "check_estimators_nan_inf": "It wants predict to refuse NaN in column 0 of pure noise. "
        "A column that was not chosen may hold anything."
    }
