"""Best-subset classification: the same columns, groups and sizes, under the log loss."""

from skdash.classification.estimators import (
    DashSubsetClassifier,
    DashSubsetClassifierCV,
    DashSubsetClassifierIC,
)

__all__ = ["DashSubsetClassifier", "DashSubsetClassifierCV", "DashSubsetClassifierIC"]
