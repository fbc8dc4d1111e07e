# Any `Loss` as a `Refitter`, by Newton's method.

# A probability below this may be left out, where the classes are separated.
cdef double NEGLIGIBLE = 1e-9
# Rows are taken this many at a time, to stay in the cache.
cdef Count CHUNK = 512
# A cell up to this many times its column's small ones needs no special care.
cdef double ORDINARY = 1e3
# Past this work for a Hessian of many classes, a search first takes so many steps without one.
cdef double COSTLY_HESSIAN = 2e7
cdef int SECANT_STEPS = 12
# Twice the relative rounding that η may gather over the steps of a refit.
cdef double ETA_ROUNDING = 2e-14


cdef double outlier_ratio(const double* column, Count rows) noexcept nogil:
    """The largest |cell| over the lower quartile of the non-zero ones, to a factor of two."""
    cdef Count[256] counts  # By how many binary orders a cell is below the largest.
    cdef Count i, left = 0
    cdef int top, exponent
    cdef double largest = 0
    memset(counts, 0, sizeof(counts))
    for i in range(rows):
        largest = max(largest, fabs(column[i]))
    frexp(largest, &top)
    for i in range(rows):
        if frexp(column[i], &exponent) != 0:
            counts[min(top - exponent, 255)] += 1
            left += 1
    left //= 4
    for i in range(255, 0, -1):
        left -= counts[i]
        if left < 0:
            return ldexp(1, i)
    return 1


cdef class NewtonRefitter(Refitter):
    """A `Loss` of η = Zx, plus Σ ridge·x². `columns` is Z', and each has `loss.width` variables."""

    cdef Loss loss
    cdef RootProducts by_root  # For a loss that is not `is_rowwise`.
    cdef Count rows, width
    cdef const double* columns
    cdef const double* ridge
    cdef double* eta
    cdef double* change
    cdef double* residual
    cdef double* curvature
    cdef double* storage
    cdef double* scaled
    cdef double* plain
    cdef double* product
    cdef double* kept
    cdef double* last_gradient
    cdef double* ratios  # Each column's `outlier_ratio`, or 0 until it is needed.
    cdef char* marks
    cdef bint ignoring
    cdef double at_zero

    def __init__(self, pool, columns, ridge, Loss loss, expired):
        Refitter.__init__(self, pool, 1, expired)
        cdef Arena arena = self.arena
        cdef Count n = loss.rows, width = loss.width, most = self.capacity // width
        self.loss, self.rows, self.width = loss, n, width
        self.floor = 0 if ridge.any() else loss.negligible
        self.columns = arena.read(columns, self.size // width * n)
        self.ridge = arena.read(ridge, self.size)
        self.eta, self.change = arena.floats(n * width), arena.floats(n * width)
        self.residual, self.storage = arena.floats(n * width), arena.floats(n * width)
        self.curvature = arena.floats(n * loss.curvature_lines)
        self.scaled, self.plain = arena.floats(CHUNK * most), arena.floats(CHUNK * (most + 1))
        self.product = arena.floats(most * (self.size // width))
        memset(self.eta, 0, n * width * sizeof(double))
        self.kept, self.marks = arena.floats(self.capacity), <char*>arena.allocate(n, width + 1)
        self.last_gradient = arena.floats(self.capacity)
        self.ratios = arena.floats(self.size // width)
        memset(self.ratios, 0, self.size // width * sizeof(double))
        self.at_zero = loss.evaluate(self.eta, Ignored(NULL, 0), self.residual, self.curvature)
        if not loss.is_rowwise:
            self.by_root = RootProducts()
            self.by_root.bind(self, loss, self.columns, self.curvature)

    cdef inline const double* column(self, Count variable) noexcept nogil:
        return self.columns + variable // self.width * self.rows

    cdef double outlying(self, const Refit* fit) noexcept nogil:
        """By what factor the fit's columns have cells beyond `ORDINARY`; 1 if they have none.

        As a row with such a cell nears certainty, its curvature still dwarfs that of the others.
        The steps are then short, and their gains are smaller by this factor than what remains.
        """
        cdef double most = ORDINARY
        cdef Count i, j
        for i in range(fit.size // self.width):
            j = fit.held[i * self.width] // self.width
            if self.ratios[j] == 0:
                self.ratios[j] = outlier_ratio(self.columns + j * self.rows, self.rows)
            most = max(most, self.ratios[j])
        return most / ORDINARY

    cdef bint has_lost_pivot(self, const Refit* fit) noexcept nogil:
        """Whether the last step took for spanned a variable that outliers may only have drowned."""
        cdef Count n = fit.size, i
        for i in range(n):
            if self.moving[i] and self.root[i * n + i] == 0 and self.hessian[i * n + i] > 0:
                return self.outlying(fit) > ORDINARY
        return False

    cdef void combine(self, const Refit* fit, const double* x, double* out) noexcept nogil:
        """out = Zx, on the fit's variables."""
        cdef Count n = self.rows, i
        memset(out, 0, n * self.width * sizeof(double))
        for i in range(fit.size):
            if x[i] != 0:
                loops.add(out + i % self.width * n, x[i], self.column(fit.held[i]), n)

    cdef double evaluate(self, const Refit* fit, double negligible=0) noexcept nogil:
        """The objective at `eta`, which also sets the residual and the curvature."""
        cdef Ignored ignored = Ignored(NULL, negligible)
        if self.ignoring:
            ignored.marks = self.marks
        cdef double value = self.loss.evaluate(self.eta, ignored, self.residual, self.curvature)
        cdef Count i
        for i in range(fit.size):
            value += self.ridge[fit.held[i]] * fit.x[i] * fit.x[i]
        self.work += 150.0 * self.rows * self.width
        return value

    cdef int weigh(self, const Refit* fit, Count a, Count b, bint whole) except -1 nogil:
        """Set `product` to the fit's columns, weighted for the pair (a, b), times others.

        Those are the `whole` pool's columns, or else its own again, for the lower triangle.
        """
        cdef int held = fit.size // self.width, rows = self.rows, count, stride
        cdef int others = self.size // self.width if whole else held
        cdef double one = 1, kept = 0
        cdef const double* weight
        cdef const double* source
        cdef double* right
        cdef bint square = a == b and not whole
        cdef Count first = 0, i, t
        while first < rows:
            count = min(CHUNK, rows - first)
            weight = self.loss.row_curvature(self.curvature, a, b, first, count, self.storage)
            if square:
                for t in range(count):
                    self.plain[t] = sqrt(weight[t])
                weight = self.plain
            for i in range(held):
                source = self.column(fit.held[i * self.width]) + first
                for t in range(count):
                    self.scaled[i * count + t] = weight[t] * source[t]
                if not (whole or square):
                    memcpy(self.plain + i * count, source, count * sizeof(double))
            if square:
                dsyrk(
                    "U", "T", &held, &count, &one, self.scaled, &count, &kept, self.product, &held
                )
            else:
                right = <double*>self.columns + first if whole else self.plain
                stride = rows if whole else count
                dgemm(
                    "T", "N", &others, &held, &count, &one, right, &stride, self.scaled, &count,
                    &kept, self.product, &others,
                )
            first, kept = first + count, 1
            self.spend(<double>count * held * ((1 if square else 2) * others + 30))
        return 0

    cdef double shrinkage(self, const char* marks, double gain) noexcept nogil:
        """The loss's own, or else 0 if the step's dual point has a gap of at most 2·gain, or 1."""
        cdef Count count = self.rows * self.width, i
        cdef double found = self.loss.shrinkage(
            self.eta, marks, self.residual, self.curvature, self.change
        )
        if not isnan(found):
            return found
        cdef double* u = self.storage
        cdef double deviance = self.loss.gradient(self.eta, u), gap, penalty = gain
        self.loss.hessian_product(self.curvature, self.change, u)
        penalty -= loops.dot(u, self.change, count)  # The ridge's part of the gap is this.
        for i in range(count):
            u[i] = self.residual[i] - u[i]
        gap = deviance + 2 * loops.dot(u, self.eta, count) + self.loss.conjugate(u) + penalty
        return 0 if gap <= 2 * gain + 5e-13 * deviance else 1

    cdef double rounding_of_eta(self) noexcept nogil:
        """What η's rounding may add to a loss that ties rows together, and so sees differences.

        Rows can be in doubt among themselves though their η is huge, which no single row can.
        """
        cdef double total = 0
        cdef Count i
        for i in range(0 if self.loss.is_rowwise else self.rows):
            total += fabs(self.residual[i] * self.eta[i])
        return ETA_ROUNDING * total

    cdef inline bint is_cut_short(self, const Refit* fit) noexcept nogil:
        """Whether time has run out, and the Hessian would take too long to finish."""
        return self.stopped and <double>self.rows * fit.size * fit.size > LONG_HESSIAN

    cdef int linearise(self, const Refit* fit) except -1 nogil:
        """H and `neg_gradient` on the fit's variables."""
        cdef Count n = fit.size, width = self.width, held = n // width, a, b, i, j, u, v
        cdef double entry
        cdef double* hessian = self.hessian
        if not self.loss.is_rowwise:
            return 0 if self.is_cut_short(fit) else self.linearise_by_root(fit)
        for a in range(width if n else 0):
            for b in range(a + 1):
                if self.is_cut_short(fit):
                    return 0
                self.weigh(fit, a, b, False)
                for i in range(held):
                    for j in range(i + 1):
                        entry, u, v = self.product[i * held + j], i * width, j * width
                        hessian[(u + a) * n + v + b] = hessian[(v + b) * n + u + a] = entry
                        hessian[(u + b) * n + v + a] = hessian[(v + a) * n + u + b] = entry
        for i in range(n):
            self.hessian[i * n + i] += self.ridge[fit.held[i]]
        self.differentiate(fit)
        return 0

    cdef int linearise_by_root(self, const Refit* fit) except -1 nogil:
        cdef Count i
        self.by_root.linearise(self, fit)
        for i in range(fit.size):
            self.hessian[i * fit.size + i] += self.ridge[fit.held[i]]
            self.neg_gradient[i] -= self.ridge[fit.held[i]] * fit.x[i]
        return 0

    cdef void differentiate(self, const Refit* fit) noexcept nogil:
        cdef Count i
        for i in range(fit.size):
            self.neg_gradient[i] = loops.dot(
                self.residual + i % self.width * self.rows, self.column(fit.held[i]), self.rows
            ) - self.ridge[fit.held[i]] * fit.x[i]

    cdef double begin(self, Refit* fit, Count firm) noexcept nogil:
        """Evaluate the start. One that is worse than no coefficients at all gives way to that."""
        cdef double value = INFINITY
        for _ in range(2):
            self.confine(fit, firm)
            self.combine(fit, fit.x, self.eta)
            value = self.evaluate(fit)
            if value <= self.at_zero or _:
                break
            memset(fit.x, 0, fit.size * sizeof(double))
        return value

    cdef bint advance(self, Refit* fit, double gain) noexcept nogil:
        """Take the step, halved until it gains. Returns whether it did."""
        cdef double share = 1, taken = 0, value
        while True:
            loops.add(fit.x, share - taken, self.step, fit.size)
            if share > 1e-3:
                loops.add(self.eta, share - taken, self.change, self.rows * self.width)
            else:  # Going back from far away would leave rounding behind.
                self.combine(fit, fit.x, self.eta)
            value, taken = self.evaluate(fit), share
            if value <= fit.value * (1 + 1e-14) - 0.01 * share * gain or share == 0:
                fit.value = value
                return share > 0
            share = share / 3 if share > 1e-12 or share * self.outlying(fit) > 1e-12 else 0

    cdef int refit(self, Refit* fit, Aim aim) except -1 nogil:
        cdef double value
        self.ignoring = False
        fit.value, fit.bound = self.begin(fit, aim.firm), 0
        if self.is_primed:
            self.is_primed = False
            if self.width > 1 and <double>self.rows * fit.size * fit.size > COSTLY_HESSIAN:
                if self.converge_by_secants(fit, aim):
                    return 0
        if self.converge(fit, aim) or not (aim.certain and self.loss.can_separate):
            return 0
        # Some rows are on their way to certainty, so there is no dual point. Without them the rest
        # converge, and bound the whole. Their coefficients need not suit those rows, though.
        value, self.ignoring = fit.value, True
        memcpy(self.kept, fit.x, fit.size * sizeof(double))
        memset(self.marks, 0, self.rows * (self.width + 1))
        self.converge(fit, aim)
        self.ignoring = False
        self.combine(fit, fit.x, self.eta)
        fit.value = self.evaluate(fit)
        if not fit.value <= value:
            memcpy(fit.x, self.kept, fit.size * sizeof(double))
            fit.value = value
        return 0

    cdef bint converge_by_secants(self, Refit* fit, Aim aim) except -1 nogil:
        """BFGS from the given `hessian` (Nocedal and Wright, 2006). Returns whether it met the aim.

        The bound is an estimate, which only a search may use.
        """
        cdef Count n = fit.size
        cdef double gain
        self.differentiate(fit)
        for taken in range(SECANT_STEPS):
            gain = self.solve(fit, 0)
            if self.spend(6.0 * self.rows * n) and self.stopped:
                return True
            if taken >= 2 and fit.value - 4 * gain >= aim.above:
                fit.bound = fit.value - 4 * gain
                return True
            if taken and gain <= aim.tolerance * fit.value:
                return True
            copy(self.kept, fit.x, n)
            copy(self.last_gradient, self.neg_gradient, n)
            self.combine(fit, self.step, self.change)
            if not self.advance(fit, gain):
                return False
            self.confine(fit, aim.firm)
            self.differentiate(fit)
            loops.add(self.kept, -1, fit.x, n)
            loops.add(self.last_gradient, -1, self.neg_gradient, n)
            self.update_hessian(self.kept, self.last_gradient, n)
        return False

    cdef void update_hessian(self, const double* back, const double* rise, Count n) noexcept nogil:
        """The BFGS update, after a step of −`back` that raised half the gradient by `rise`."""
        cdef double* product = self.scratch
        cdef Count i
        for i in range(n):
            product[i] = loops.dot(self.hessian + i * n, back, n)
        cdef double predicted = loops.dot(product, back, n), found = -loops.dot(rise, back, n)
        for i in range(n if predicted > 0 and found > 1e-8 * predicted else 0):
            loops.add(self.hessian + i * n, rise[i] / found, rise, n)
            loops.add(self.hessian + i * n, -product[i] / predicted, product, n)

    cdef bint converge(self, Refit* fit, Aim aim) except -1 nogil:
        """Newton's method from `eta`. Returns whether it met the aim."""
        cdef double noise = sqrt(self.loss.mass) * (2e-15 + 1e-13 / sqrt(self.rows))
        cdef double negligible = NEGLIGIBLE, gain, shrinkage, stall, bound
        cdef const char* marks = self.marks if self.ignoring else NULL
        for _ in range(200):
            if self.ignoring:
                fit.value = self.evaluate(fit, negligible)
            self.linearise(fit)
            if self.is_cut_short(fit):
                fit.rank = 0
                memset(self.root, 0, fit.size * fit.size * sizeof(double))
                return True
            gain = self.solve(fit, noise)
            self.combine(fit, self.step, self.change)
            shrinkage = 1
            if self.trusted and not self.has_lost_pivot(fit):
                shrinkage = self.shrinkage(marks, gain)
            if shrinkage < 0.99:
                bound = fit.value * (1 - 1e-12) - 2 * gain - self.rounding_of_eta()
                fit.bound = max(fit.bound, bound)
            if fit.bound >= aim.above or fit.value <= max(aim.below, self.floor) or self.stopped:
                return True
            if gain <= aim.tolerance * fit.value and shrinkage < 0.5:
                loops.add(fit.x, 1, self.step, fit.size)
                self.confine(fit, aim.firm)
                fit.value -= gain
                return True
            stall = 1e-17 * fit.value
            if shrinkage >= 0.5 and not self.ignoring:
                stall = (NEGLIGIBLE if aim.certain else aim.tolerance) * fit.value
                if gain <= stall:
                    stall /= self.outlying(fit)
            if gain <= stall or not self.advance(fit, gain):
                negligible *= 30  # Among many rows, the curvature of a few is lost sooner.
                if not self.ignoring or negligible > 1e-5:
                    return False
            self.confine(fit, aim.firm)
        return False

    cdef int expand(self, const Refit* fit, double* cross, double** blocks) except -1 nogil:
        cdef Count width = self.width, size = self.size, others = size // width, a, b, i, j
        cdef bint is_long = <double>self.rows * size * (fit.size + 6 * width) > LONG_HESSIAN
        self.combine(fit, fit.x, self.eta)
        self.evaluate(fit)
        if not self.loss.is_rowwise:
            self.flatten(fit, cross, blocks)
            return 0 if is_long and self.stopped else self.expand_by_root(fit, cross, blocks)
        for a in range(width if fit.size else 0):
            for b in range(a + 1):
                if is_long and self.stopped:
                    return self.flatten(fit, cross, blocks)
                self.weigh(fit, a, b, True)
                for i in range(fit.size // width):
                    for j in range(others):
                        cross[(i * width + a) * size + j * width + b] = self.product[i * others + j]
                        cross[(i * width + b) * size + j * width + a] = self.product[i * others + j]
        for i in range(fit.size):
            cross[i * size + fit.held[i]] += self.ridge[fit.held[i]]
        for i in range(self.groups):
            if is_long and self.stopped:
                return self.flatten(fit, cross, blocks)
            self.fill(blocks[i], self.starts[i], width_of(self, i))
        return 0

    cdef int expand_by_root(self, const Refit* fit, double* cross, double** blocks) except -1 nogil:
        cdef Count group, b, i
        self.by_root.expand(self, fit, cross, blocks)
        for i in range(fit.size):
            cross[i * self.size + fit.held[i]] += self.ridge[fit.held[i]]
        for group in range(self.groups):
            b = width_of(self, group)
            for i in range(b):
                blocks[group][i * (b + 1) + i] += self.ridge[self.starts[group] + i]
        return 0

    cdef int flatten(self, const Refit* fit, double* cross, double** blocks) noexcept nogil:
        """Give a quadratic of zeros, on which no move gains, as when time has run out."""
        cdef Count group, b
        memset(cross, 0, fit.size * self.size * sizeof(double))
        for group in range(self.groups):
            b = width_of(self, group)
            memset(blocks[group], 0, b * (b + 1) * sizeof(double))
        return 0

    cdef int fill(self, double* block, Count first, Count b) except -1 nogil:
        """A group's block, with the `neg_gradient` that it has while its coefficients are 0."""
        cdef Count n = self.rows, width = self.width, i, j, c
        cdef const double* column
        cdef const double* weight
        for i in range(b):
            column = self.column(first + i)
            block[i * (b + 1) + b] = loops.dot(self.residual + i % width * n, column, n)
            for c in range(width):
                memset(self.change, 0, n * sizeof(double))
                weight = self.loss.row_curvature(self.curvature, i % width, c, 0, n, self.storage)
                loops.subtract_product(self.change, weight, column, n)
                for j in range(i, b):
                    if j % width == c:
                        block[i * (b + 1) + j] = -loops.dot(self.change, self.column(first + j), n)
            block[i * (b + 1) + i] += self.ridge[first + i]
        self.spend(b * (b + 4.0 * width) * (3 * n + 100))
        return 0
