"""The base class of the losses, with the defaults of a diagonal Hessian."""

from libc.math cimport INFINITY, NAN
from libc.string cimport memset

import numpy as np

# The rows of a root are transposed this many at a time, to stay in the cache.
cdef Py_ssize_t CHUNK = 64


cdef class Loss:
    """Twice a weighted negative log-likelihood of a real-valued y. Weights are positive.

    A subclass defines `evaluate`, and `conjugate` or else `conjugate_near`. If its Hessian is not
    diagonal it also defines `hessian_product` and `row_curvature`. If the Hessian ties rows
    together, the loss is not `is_rowwise`: it has a width of 1 and no intercept, always gets a
    `curvature`, and defines `hessian_product`, `hessian_root` and `shrinkage`.
    """

    def __cinit__(self, *arguments, **keywords):
        self.arguments = arguments, keywords

    def __reduce__(self):
        return _made_again, (type(self), *self.arguments)

    def __init__(self, str name, y, weights, Py_ssize_t width=1):
        y, weights = np.ascontiguousarray(y, float), np.ascontiguousarray(weights, float)
        self.name, self.rows, self.width, self.mass = name, len(y), width, weights.sum()
        self.curvature_lines, self.is_rowwise, self.arena = 1, True, Arena()
        # A few rows of huge weight must not make the others negligible.
        self.negligible = 2e-9 * min(self.mass, 1e3 * self.rows * weights.min())
        self.y, self.weights = self.arena.read(y, self.rows), self.arena.read(weights, self.rows)

    cdef double evaluate(
        self, const double* eta, Ignored ignored, double* neg_gradient, double* curvature
    ) noexcept nogil:
        """The deviance. It sets `neg_gradient`, and `curvature` unless that is NULL.

        To ignore outcomes only lowers the deviance, so a bound still holds for the whole.
        """
        return INFINITY

    cdef double conjugate(self, const double* u) noexcept nogil:
        """The supremum over η of −2u'η − deviance(η), which is infinite outside its domain.

        So deviance(η) ≥ −2u'η − conjugate(u) for every η, with equality where u is the
        `neg_gradient` at η (Fenchel's inequality). The domain is convex and holds 0.
        """
        return INFINITY

    cdef double conjugate_near(
        self, const double* eta, double deviance, const double* curvature, const double* u,
        double* distance,
    ) noexcept nogil:
        """An upper bound on the conjugate at some point that is within `distance` of u.

        It sets `distance`, entry by entry. That holds for any u, and both are close if u is the
        `neg_gradient` at η, where `evaluate` has given this deviance and curvature. So a loss whose
        conjugate has no closed form can answer with its tangent there, and own up to the rounding
        in that slope. The caller allows for the rounding of a sum of the terms u·η.
        """
        memset(distance, 0, self.width * self.rows * sizeof(double))
        return self.conjugate(u)

    cdef double gradient(self, const double* eta, double* neg_gradient) noexcept nogil:
        """The deviance. It sets `neg_gradient` to minus half its gradient."""
        return self.evaluate(eta, Ignored(NULL, 0), neg_gradient, NULL)

    cdef void hessian_product(
        self, const double* curvature, const double* v, double* out
    ) noexcept nogil:
        """out = Hv. The two do not overlap."""
        cdef Py_ssize_t i
        for i in range(self.rows):
            out[i] = curvature[i] * v[i]

    cdef const double* row_curvature(
        self, const double* curvature, Py_ssize_t a, Py_ssize_t b, Py_ssize_t first,
        Py_ssize_t count, double* storage,
    ) noexcept nogil:
        """Entry (a, b) of H within each of `count` rows, from `first` on. It may use `storage`."""
        return curvature + first

    cdef Py_ssize_t hessian_root(
        self, const double* curvature, const double** columns, Py_ssize_t count, Py_ssize_t first,
        Py_ssize_t end, double* state, double* out, double* neg_gradient,
    ) noexcept nogil:
        """Rows of B·columns, where H = B'B, for the data's rows from `first` to `end`.

        Calls go through the rows in order from 0, and keep their `state` in 2·count numbers. Each
        writes rows of `count` entries to `out`, at most one more than it was given, and returns how
        many; in all they are `rows`. It also adds their part of each column's product with the
        `neg_gradient`.
        """
        return 0

    cdef double shrinkage(
        self, const double* eta, const char* marks, const double* neg_gradient,
        const double* curvature, const double* step,
    ) noexcept nogil:
        """The largest share of a probability that this step in η takes away, to first order.

        Below 1 the first-order probabilities are a dual point. Its gap is their divergence from
        the present ones, which is at most their χ² distance: twice the step's predicted gain.
        Outcomes that are ignored (`marks`), or whose probability is 0, have nothing to lose.

        The default is NaN, and then a refit measures the gap by `conjugate`.
        """
        return NAN

    def at(self, eta, marks=None):
        """The deviance, `neg_gradient` and `curvature` at η, of shape (width, rows).

        Any `marks` are those of `Ignored`.
        """
        cdef Arena arena = Arena()
        cdef Py_ssize_t size = self.width * self.rows
        cdef Ignored ignored = Ignored(NULL, 0)
        if marks is not None:
            ignored.marks = <char*>arena.address(marks, "bool", size + self.rows, True)
        neg_gradient = np.empty((self.width, self.rows))
        curvature = np.empty((self.curvature_lines, self.rows))
        deviance = self.evaluate(
            arena.read(eta, size), ignored, arena.write(neg_gradient, size),
            arena.write(curvature, curvature.size),
        )
        return deviance, neg_gradient, curvature

    def diagonal_model(self, eta):
        """The deviance, η, `neg_gradient`, and a diagonal to stand in for H, for a search."""
        deviance, neg_gradient, curvature = self.at(eta)
        return deviance, eta, neg_gradient, curvature[:self.width]

    def gradient_at(self, eta):
        """The deviance and `neg_gradient` at η."""
        if not self.is_rowwise:
            return self.at(eta)[:2]
        cdef Arena arena = Arena()
        cdef Py_ssize_t size = self.width * self.rows
        neg_gradient = np.empty((self.width, self.rows))
        return self.gradient(arena.read(eta, size), arena.write(neg_gradient, size)), neg_gradient

    def conjugate_at(self, u):
        """The `conjugate` at u, which is shaped as η is."""
        cdef Arena arena = Arena()
        return self.conjugate(arena.read(u, self.width * self.rows))

    def conjugate_near_at(self, eta, u):
        """`conjugate_near` and its distances, for a u that is shaped as η is."""
        cdef Arena arena = Arena()
        cdef Py_ssize_t size = self.width * self.rows
        deviance, distance, curvature = self.at(eta)
        bound = self.conjugate_near(
            arena.read(eta, size), deviance, arena.read(curvature, curvature.size),
            arena.read(u, size), arena.write(distance, size),
        )
        return bound, distance

    def root_times(self, curvature, columns):
        """`hessian_root` for all the rows: (B·columns')', and the products with `neg_gradient`."""
        cdef Arena arena = Arena()
        cdef Py_ssize_t count = len(columns), n = self.rows, first = 0, made, i, j
        cdef const double* given = arena.read(columns, count * n)
        cdef const double** starts = <const double**>arena.allocate(count, sizeof(double*))
        for j in range(count):
            starts[j] = given + j * n
        cdef const double* lines = arena.read(curvature, self.curvature_lines * n)
        cdef double* state = arena.floats(2 * count)
        cdef double* chunk = arena.floats((CHUNK + 1) * count)
        root, products = np.empty((count, n)), np.zeros(count)
        cdef double* into = arena.write(root, count * n)
        cdef double* sums = arena.write(products, count)
        with nogil:
            while first < n:
                made = self.hessian_root(
                    lines, starts, count, first, min(first + CHUNK, n), state, chunk, sums
                )
                for j in range(count):
                    for i in range(made):
                        into[j * n + i] = chunk[i * count + j]
                into, first = into + made, first + CHUNK
        return root, products

    def hessian_times(self, curvature, v):
        """Hv, for a `curvature` that `at` has given."""
        cdef Arena arena = Arena()
        cdef Py_ssize_t size = self.width * self.rows
        out = np.empty((self.width, self.rows))
        self.hessian_product(
            arena.read(curvature, self.curvature_lines * self.rows), arena.read(v, size),
            arena.write(out, size),
        )
        return out


def _made_again(kind, arguments, keywords):
    return kind(*arguments, **keywords)
