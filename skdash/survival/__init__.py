"""Best-subset Cox regression: the same columns, groups and sizes, for times that are censored."""

from skdash.survival.estimators import DashSubsetCox, DashSubsetCoxCV, DashSubsetCoxIC

__all__ = ["DashSubsetCox", "DashSubsetCoxCV", "DashSubsetCoxIC"]
