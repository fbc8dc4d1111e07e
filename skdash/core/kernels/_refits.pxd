# An objective over a pool of groups, as the search and the proof for groups see it.
#
# Its `size` variables come group by group, after `fixed` ones that are always held. Each has a
# coefficient for each response. Near x the objective is about  value − 2·neg_gradient'Δ + Δ'HΔ,
# with one H for all the responses. Matrices are row-major.

from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dgemm

from skdash.core.kernels._loops cimport Count
from skdash.core.kernels._memory cimport Arena


cdef struct Refit:
    Count size
    Count* held  # The variables, group by group.
    double* x  # (size, responses)
    double value
    double bound  # No x on these variables is below this.
    Count rank  # At most that of H on them.

# When a refit may stop.
cdef struct Aim:
    double tolerance  # Once the next step would gain less than this share.
    double above  # Once the bound reaches this.
    double below  # Once the value is under this.
    bint certain  # Whether a bound is wanted.
    Count firm  # The variables from this position on may be 0, whatever their bounds.


cdef class Refitter:
    cdef Arena arena
    cdef readonly Count size, responses, fixed, groups, capacity, widest
    cdef const Count* starts  # Each group's first variable, and then `size`.
    cdef const Count* need_starts  # A group needs needs[need_starts[g]:need_starts[g + 1]].
    cdef const Count* needs
    cdef const Count* ranks  # The coefficients that each group counts as.
    cdef const Count* included
    cdef const double* lower  # NULL if no variable has a bound.
    cdef const double* upper
    cdef readonly bint is_quadratic, is_exact  # The second has no bounds either.
    cdef readonly double work, floor
    cdef public double work_limit
    cdef readonly bint stopped
    cdef object expired
    cdef double polled

    # The last step: H and the neg_gradient on the fit's variables, and W with H⁻¹ = W'W.
    cdef double* hessian
    cdef double* neg_gradient
    cdef double* step
    cdef double* root
    cdef bint trusted
    # A search sets this if `hessian` is near that of its next refit, whose bound may then be an
    # estimate. The refit clears it.
    cdef bint is_primed
    cdef double* low
    cdef double* high
    cdef double* triangle
    cdef double* scratch
    cdef char* moving

    cdef int spend(self, double work) except -1 nogil
    cdef int poll(self, double work) except -1 nogil
    cdef int allot(self, Refit* fit) except -1
    cdef void append(self, Refit* fit, Count group) noexcept nogil
    cdef void confine(self, Refit* fit, Count firm) noexcept nogil
    cdef Count invert(self, const double* matrix, Count n, const char* moving) except -1 nogil
    cdef double solve(self, Refit* fit, double noise) except? -1 nogil
    cdef double solve_one(self, Refit* fit, Count response, double noise) except? -1 nogil
    cdef double drop_cost(
        self, const Refit* fit, const double* root, Count at, Count count, double* rows, Count extra
    ) noexcept nogil
    cdef int refit(self, Refit* fit, Aim aim) except -1 nogil
    cdef int expand(self, const Refit* fit, double* cross, double** blocks) except -1 nogil


cdef inline Count width_of(Refitter model, Count group) noexcept nogil:
    return model.starts[group + 1] - model.starts[group]


cdef inline void copy(double* target, const double* source, Count count) noexcept nogil:
    memcpy(target, source, count * sizeof(double))


cdef inline void multiply(
    double* out, const double* left, const double* right, Count rows, Count inner, Count columns,
    bint transposed,
) noexcept nogil:
    """out = left @ right, or left.T @ right."""
    cdef int m = columns, n = rows, k = inner, stride = max(rows if transposed else inner, 1)
    cdef double one = 1, zero = 0
    cdef char plain = b"N", turned = b"T" if transposed else b"N"
    dgemm(
        &plain, &turned, &m, &n, &k, &one, <double*>right, &m, <double*>left, &stride, &zero,
        out, &m,
    )


cdef inline void add_squares(
    double* block, Count b, Count m, double sign, const double* rows, Count stride,
    const double* targets, Count target_stride, Count count,
) noexcept nogil:
    """Add sign · rows' [rows | targets] to the upper part of a group's b × (b + m) block."""
    cdef Count t, i, j
    cdef double factor
    cdef double* line
    for t in range(count):
        for i in range(b):
            factor, line = sign * rows[t * stride + i], block + i * (b + m)
            for j in range(i, b):
                line[j] += factor * rows[t * stride + j]
            for j in range(m):
                line[b + j] += factor * targets[t * target_stride + j]


cdef inline double eliminate(double* block, Count b, Count width, Count i) noexcept nogil:
    """Pivot on row i of a block whose upper part is kept, and return what that gains."""
    cdef const double* line = block + i * width
    cdef double inverse = 1 / line[i], gain = 0, factor
    cdef Count row, j
    for row in range(i + 1, b):
        factor = line[row] * inverse
        for j in range(row, width):
            block[row * width + j] -= factor * line[j]
    for j in range(b, width):
        gain += line[j] * line[j]
    return gain * inverse
