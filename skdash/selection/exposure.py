"""The `exposure` of counts: how it travels with y through `fit`, and its checks."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_array

from skdash.core import Floats
from skdash.labels import listing


class Exposed(NamedTuple):
    """Counts and their exposure, as the user gave them. A Poisson estimator takes this as y."""

    y: Any
    exposure: Any


def checked_exposure(exposure: Any, n: int) -> Floats:
    """A finite, positive exposure for each of n rows. None is 1."""
    if exposure is None:
        return np.ones(n)
    if isinstance(exposure, str):
        raise TypeError(
            f"exposure must be numbers, not a column's name. Pass exposure=X[{exposure!r}], and "
            "drop that column from X."
        )
    if np.isscalar(exposure):
        exposure = np.full(n, exposure)
    values = check_array(
        exposure, dtype=np.float64, ensure_2d=False, ensure_all_finite=False, input_name="exposure"
    )
    if values.shape not in ((n,), (n, 1)):
        raise ValueError(f"exposure has shape {values.shape}, but X has {n} rows.")
    values = values.ravel()
    if (faulty := np.flatnonzero(~((values > 0) & (values < np.inf)))).size:
        raise ValueError(
            f"exposure must be finite and above 0, but is not in the rows "
            f"{listing(faulty.tolist())} (the first has {values[faulty[0]]:g}). Drop those rows. "
            "If it is an offset, which is a logarithm, pass numpy.exp(offset)."
        )
    return values
