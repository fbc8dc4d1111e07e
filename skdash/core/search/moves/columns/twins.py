"""Where to look for two candidates that are useless alone, if all pairs would take too long."""

import numpy as np

from skdash.core.arrays import Indices
from skdash.core.kernels.workspace import Workspace
from skdash.core.search.moves.columns.tabu import Found

_SKETCH, _BAND, _KEPT = 24, 256, 400


def nearest_twins(pool: Workspace, found: Found) -> Indices:
    """The candidates of a pool in factor form that are most like some other one.

    Two gain much more together than alone only if what the answer leaves of them is nearly
    parallel. A random projection of the factor keeps such angles (Johnson and Lindenstrauss, 1984).
    """
    factor = pool.factor[:, pool.slacks :]
    basis = np.linalg.qr(pool.factor[:, pool.columns_of(found.held)])[0]
    probes = np.random.default_rng(0).standard_normal((_SKETCH, len(factor)))
    sketch = (probes - probes @ basis @ basis.T) @ factor
    sketch /= np.maximum(np.linalg.norm(sketch, axis=0), 1e-150)
    rows = np.ascontiguousarray(sketch.T, dtype=np.float32)
    likeness, twin = np.zeros(len(rows)), np.zeros(len(rows), dtype=np.intp)
    for first in range(0, len(rows), _BAND):
        band = slice(first, first + _BAND)
        cosines = rows[band] @ rows[first:].T
        np.abs(cosines, out=cosines)
        np.fill_diagonal(cosines, 0.0)
        nearest = cosines.argmax(axis=1)
        likeness[band], twin[band] = cosines[np.arange(len(nearest)), nearest], first + nearest
    chosen = np.argsort(-likeness, kind="stable")[:_KEPT]
    return pool.index[np.union1d(chosen, twin[chosen])]
