"""Which columns of a design are collinear: spanned by others to within the rounding of all.

The rank comes from QR with column pivoting (Businger and Golub, 1965).
"""

import numpy as np
from scipy import linalg

from skdash.core import Floats, Indices
from skdash.selection.design import Design

# QR's own rounding grows with the rows. A column is plainly independent if QR leaves more of it
# than this many of its roundings, and plainly collinear if it leaves no more than the second.
_PLAIN, _NOTHING = 1e4, 2.0


def basis(design: Design, index: Indices) -> tuple[Indices, Floats]:
    """The positions in `index` of as many columns as are not collinear, and their triangle R."""
    if not len(index):
        return index, np.zeros((0, 0))
    triangle, rounding = design.triangle(index, with_target=False), design.rounding[index]
    nearest = np.abs(triangle.diagonal()).min()
    if len(index) <= design.rank_limit and nearest > 1e3 * np.sqrt(rounding.max()):
        return np.arange(len(index)), triangle
    # In units of each column's own rounding, and with ties going to the first.
    unit = rounding * (1 + 1e-9 * np.arange(len(index)))
    r, order = linalg.qr(triangle / unit, mode="r", pivoting=True, check_finite=False)
    left = np.abs(r.diagonal())[: design.rank_limit]
    rank, most = np.count_nonzero(left > _PLAIN), np.count_nonzero(left > _NOTHING)
    positions, triangle = order[:rank], r[:rank, :rank] * unit[order[:rank]]
    for borderline in order[rank:most]:
        if not len(_spanning(design, index[np.append(positions, borderline)], triangle)):
            positions = np.append(positions, borderline)
            triangle = design.triangle(index[positions], with_target=False)
    return positions.astype(np.intp), triangle


def collinear_set(design: Design, index: Indices) -> Indices:
    """The last column and those of the others, all independent, that span it; or none."""
    if len(index) > design.rank_limit:
        return index
    return _spanning(design, index, design.triangle(index, with_target=False)[: len(index) - 1])


def _spanning(design: Design, index: Indices, triangle: Floats) -> Indices:
    """The same from the others' triangle, by residuals that have only their own terms' rounding."""
    size, rounding = len(index) - 1, design.rounding[index]
    columns, x = design.columns(index), np.zeros(size)
    others, left = columns[:, :-1], columns[:, -1]
    root = design.constant
    for _ in range(3 if size else 0):
        step = linalg.cho_solve((triangle[:, :size], False), left @ others, check_finite=False)
        x, left = x + step, left - others @ step
        left -= (root @ left) * root
    terms = np.abs(x) * rounding[:-1]
    if not np.linalg.norm(left) <= rounding[-1] + terms.sum():
        return index[:0]
    return index[np.append(np.abs(x) > rounding[-1], True)]
