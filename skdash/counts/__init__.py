"""Best-subset Poisson regression: the same columns, groups and sizes, for counts and rates."""

from skdash.counts.estimators import DashSubsetPoisson, DashSubsetPoissonCV, DashSubsetPoissonIC

__all__ = ["DashSubsetPoisson", "DashSubsetPoissonCV", "DashSubsetPoissonIC"]
