"""Forward selection, which settles the choice among subsets that all fit exactly."""

import numpy as np

from skdash.core import Floats, Indices, Mask, Quadratic

# A column with less than this left of its unit length, squared, is in the span of the others.
_SPANNED = 1e-10
# Gains this close are tied. At the last step they all are, and the most independent column wins.
_TIE = 1e-6


def forward_selection(gram: Quadratic, mu: Floats, usable: Mask, first: Indices, size: int) -> Mask:
    """`first`, then one at a time the column that lowers x'Σx − μ'x most, up to `size` in all."""
    held = np.zeros(gram.size, dtype=bool)
    length, neg_gradient = gram.diagonal.copy(), mu.copy()
    cholesky = np.zeros((size, gram.size))
    for step in range(size):
        free = usable & ~held & (length > _SPANNED)
        if step < len(first):
            j = first[step]
        elif free.any():
            gain = np.divide(neg_gradient**2, length, out=np.full(len(mu), -1.0), where=free)
            j = np.argmax(np.where(gain >= (1 - _TIE) * gain.max(), length.round(6), -1.0))
        else:
            break
        held[j] = True
        if free[j]:
            root = np.sqrt(length[j])
            cholesky[step] = (gram.rows(np.array([j]))[0] - cholesky[:, j] @ cholesky) / root
            neg_gradient -= neg_gradient[j] / root * cholesky[step]
            length -= cholesky[step] ** 2
    return held
