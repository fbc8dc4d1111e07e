"""The record of a path of sizes."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skdash.core import Floats, Indices, Solution
from skdash.labels import names_at
from skdash.selection.fits import Answer, BaseSubsets


@dataclass(frozen=True, eq=False)
class SubsetPath:
    """The best subset found at each size.

    `subset_path` returns one, and the CV and IC estimators have one as `path_`.

    Attributes
    ----------
    ks : ndarray of int of shape (n_sizes,)
        The sizes, in rising order.
    coefs : ndarray of shape (n_sizes, n_coefs) or (n_sizes, n_responses, n_coefs)
        The coefficients: one for each column, and for each level of a categorical one. Three
        classes or more count as responses.
    intercepts : ndarray of shape (n_sizes,) or (n_sizes, n_responses)
        The intercepts.
    objectives : ndarray of shape (n_sizes,)
        `rss` plus the ridge term. It never rises with k, except at the size that a criterion has
        chosen among groups.
    rss : ndarray of shape (n_sizes,)
        The weighted residual sum of squares. For classes and counts it is the deviance, and for a
        Cox model minus twice the log partial likelihood.
    solutions : list of Solution
        Each size's status, bound and gap.
    feature_names : ndarray of shape (n_coefs,) or None
        The names of the coefficients, if X had names or categorical columns.
    scales : ndarray of shape (n_coefs,)
        Each column's standard deviation, so that ``coefs * scales`` has no units. For least squares
        it is divided by that of y. With no intercept they are taken about 0.
    groups : list of tuple or None
        Where there are groups, the labels of those that each size holds.
    coef_groups : list of length n_coefs or None
        Where there are groups, the label of each coefficient's.

    See Also
    --------
    skdash.subset_path : Makes one.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skdash import subset_path
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> path = subset_path(X, y, [1, 2, 3])
    >>> path.coefs.shape, [solution.status for solution in path.solutions]
    ((3, 10), ['optimal', 'optimal', 'optimal'])
    """

    ks: Indices
    coefs: Floats
    intercepts: Floats
    objectives: Floats
    rss: Floats
    solutions: list[Solution]
    feature_names: np.ndarray | None
    scales: Floats | None = None
    groups: list[tuple[Hashable, ...]] | None = None
    coef_groups: list[Hashable] | None = None

    @classmethod
    def _of(cls, ks: list[int], answers: list[Answer], subsets: BaseSubsets) -> SubsetPath:
        fits, design, model = [answer.fits[0] for answer in answers], subsets.design, subsets.model
        structure, groups, coef_groups = model.structure, None, None
        if model.has_groups:
            groups = [tuple(structure.labels(fit.groups)) for fit in fits]
            coef_groups = structure.labels(structure.of_column[design.sample.source])
        return cls(
            np.array(ks, dtype=np.intp),
            np.array([answer.solution.x for answer in answers]),
            np.array([fit.intercept for fit in fits]),
            np.array([fit.objective for fit in fits]),
            np.array([fit.loss for fit in fits]),
            [answer.solution for answer in answers],
            design.sample.names,
            design.scale / subsets.spread,
            groups,
            coef_groups,
        )

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the path.

        Returns
        -------
        DataFrame
            One row a size, indexed by k, with `features`, `objective`, `rss`, `intercept`, `status`
            and `gap`. Where there are groups, `groups` comes first.
        """
        return pd.DataFrame(
            {
                **({} if self.groups is None else {"groups": self.groups}),
                "features": [
                    tuple(names_at(solution.support, self.feature_names))
                    for solution in self.solutions
                ],
                "objective": self.objectives,
                "rss": self.rss,
                "intercept": list(self.intercepts),
                "status": [solution.status for solution in self.solutions],
                "gap": [solution.gap for solution in self.solutions],
            },
            index=pd.Index(self.ks, name="k"),
        )

    def __repr__(self) -> str:
        return f"SubsetPath(ks={self.ks.tolist()}, p={self.coefs.shape[-1]})"
