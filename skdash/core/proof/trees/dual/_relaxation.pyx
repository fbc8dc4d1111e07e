"""Solves the perspective relaxation (Frangioni and Gentile, 2006) by a projected Newton method.

A step eliminates w from the Newton model, and solves the small QP in z that is left by sequential
minimal optimisation (Platt, 1998; Fan, Chen and Lin, 2005). No bound rests on its accuracy.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from skdash.core.kernels._loops cimport loops
from skdash.core.kernels._memory cimport Arena
from skdash.core.proof.trees.dual._objectives cimport Objective, eliminate, substitute

# A solve ends once its gap is this share of its distance from the cutoff, or of its value.
cdef double ACCURACY = 0.05, FINEST = 1e-13, COARSEST = 1e-3
cdef int MOST_STEPS = 25, MOST_HALVINGS = 30
# A Hessian serves for another step while each one cuts the gap to this share.
cdef double GOOD_PROGRESS = 0.5
# The QP in z ends once its violation has fallen to this share, or after so many steps a variable.
cdef double QP_ACCURACY = 0.02
cdef int QP_STEPS = 10


cdef class Relaxation:
    """See the declarations."""

    def __init__(self, Objective objective, starts, columns, lower, upper):
        cdef Arena arena = Arena()
        cdef Py_ssize_t groups = objective.capacity, p = len(columns)
        cdef Py_ssize_t size = objective.fixed + groups * objective.width, order = size + groups + 1
        self.objective, self.arena = objective, arena
        self.starts = <const Py_ssize_t*>arena.address(starts, "intp", len(starts))
        self.columns_of = <const Py_ssize_t*>arena.address(columns, "intp", p)
        self.lower_of, self.upper_of = arena.read(lower, p), arena.read(upper, p)
        self.members = <Member*>arena.allocate(groups, sizeof(Member))
        self.columns, self.optional = arena.indices(groups), arena.indices(groups)
        self.w, self.x, self.trial_w = arena.floats(size), arena.floats(size), arena.floats(size)
        self.neg_gradient, self.w_step = arena.floats(size), arena.floats(size)
        self.lower, self.upper = arena.floats(size), arena.floats(size)
        self.root_z, self.moving = arena.floats(size), arena.indices(size)
        self.hessian, self.table = arena.floats(size * size), arena.floats(order * order)
        self.solution, self.storage = arena.floats(order), arena.floats(order)
        self.slope, self.effects = arena.floats(groups), arena.floats(groups * size)

    cdef void clear(self, const double* intercept) noexcept nogil:
        """Empty the working set."""
        cdef Py_ssize_t v
        self.count, self.column_count, self.size = 0, 0, self.objective.fixed
        for v in range(self.size):
            self.w[v], self.lower[v], self.upper[v] = intercept[v], -INFINITY, INFINITY

    cdef bint add(self, Py_ssize_t group, double z, const double* w) noexcept nogil:
        """Add a group if there is storage for it. With NULL, its w is as near to 0 as it may be."""
        cdef Py_ssize_t first = self.size, at, _, v = self.size
        cdef Py_ssize_t start = self.starts[group], end = self.starts[group + 1]
        if self.column_count + end - start > self.objective.capacity:
            return False
        for at in range(start, end):
            self.columns[self.column_count] = self.columns_of[at]
            self.column_count += 1
            for _ in range(self.objective.width):
                self.lower[v], self.upper[v] = self.lower_of[at], self.upper_of[at]
                self.w[v] = clip(0 if w == NULL else w[v - first], self.lower[v], self.upper[v])
                v += 1
        self.members[self.count] = Member(group, first, v, z, z, INFINITY, False)
        self.count, self.size = self.count + 1, v
        return True

    cdef void keep_members(self) noexcept nogil:
        """Remove the members whose z has been made negative."""
        cdef Py_ssize_t i, count = self.count
        cdef Member member
        self.clear(self.w)
        for i in range(count):
            member = self.members[i]
            if member.z >= 0:
                self.add(member.group, member.z, self.w + member.first)
                self.members[self.count - 1].is_held = member.is_held

    cdef int solve(self, Py_ssize_t slots, double cutoff) except -1 nogil:
        """Go on from the present point. The objective is left at the last one."""
        cdef Py_ssize_t i, step
        cdef double total = 0, earlier = INFINITY, length = 0, distance
        cdef Member* member
        for i in range(self.count):
            total += 0 if self.members[i].is_held else self.members[i].z
        for i in range(self.count):
            member = self.members + i
            member.z = 1 if member.is_held else member.z * (slots / total if total > slots else 1)
            member.trial_z = member.z
        self.objective.select(self.columns, self.column_count)
        if self.objective.is_stopped:
            return 0
        memcpy(self.trial_w, self.w, self.size * sizeof(double))
        self.value = self.value_at_trial()
        for step in range(MOST_STEPS + 1):
            self.measure(slots)
            distance = min(ACCURACY * fabs(cutoff - self.value), COARSEST * fabs(self.value))
            if step == MOST_STEPS or not self.size:
                break
            if step and not self.gap > max(distance, FINEST * fabs(self.value)):
                break
            if length < 1 or self.gap > GOOD_PROGRESS * earlier:
                self.objective.hessian(self.hessian)
            if self.objective.poll():
                break
            self.newton_direction(slots)
            earlier, length = self.gap, self.line_search()
            if length == 0:
                break
        return 0

    cdef double value_at_trial(self) noexcept nogil:
        """The objective at `trial_w` and `trial_z`. It sets `x` and `neg_gradient`."""
        cdef Py_ssize_t i, v
        cdef double penalty = 0
        memcpy(self.x, self.trial_w, self.objective.fixed * sizeof(double))
        for i in range(self.count):
            for v in range(self.members[i].first, self.members[i].end):
                self.x[v] = self.members[i].trial_z * self.trial_w[v]
                penalty += self.x[v] * self.trial_w[v]
        return self.objective.evaluate(self.x, self.neg_gradient) + penalty

    cdef void measure(self, Py_ssize_t slots) noexcept nogil:
        """Set the gains, the threshold and the duality gap, and the best w wherever z is 0."""
        cdef Py_ssize_t i, v, places = min(slots, self.count)
        cdef double best, price, gap = 0
        cdef double* top = self.storage
        cdef Member* member
        memset(top, 0, places * sizeof(double))
        for i in range(self.count):
            member = self.members + i
            member.gain = 0
            for v in range(member.first, member.end):
                price = self.neg_gradient[v]
                best = clip(price, self.lower[v], self.upper[v])
                member.gain += best * (2 * price - best)
                gap -= self.x[v] * (2 * price - self.w[v])
                if member.z == 0:
                    self.w[v] = best
            if member.is_held:
                gap += member.gain
            else:
                rank(top, places, member.gain)
        for i in range(places):
            gap += top[i]
        for v in range(self.objective.fixed):  # Its column has length 1, so this is a guess.
            gap += 100 * self.neg_gradient[v] * self.neg_gradient[v]
        self.gap, self.threshold = gap, top[slots - 1] if 0 < slots <= places else 0

    cdef void newton_direction(self, Py_ssize_t slots) noexcept nogil:
        """Set `w_step`, and each `trial_z` to the end of its step.

        With x moving by w·dz + √z·y, the model is in y and dz. The table has the y that no bound
        blocks, then the dz of the members that are not held, and last minus half the gradient.
        """
        cdef Py_ssize_t size = self.size, fixed = self.objective.fixed
        cdef Py_ssize_t i, j, v, moving = fixed, optional = 0, order
        cdef double excess, root
        cdef double* row
        cdef double* effect
        cdef Member* member
        for v in range(fixed):
            self.moving[v], self.root_z[v] = v, 1
        for i in range(self.count):
            member = self.members + i
            if not member.is_held:
                self.optional[optional], effect = i, self.effects + optional * size
                optional += 1
                memset(effect, 0, size * sizeof(double))
                for v in range(member.first, member.end):
                    loops.add(effect, self.w[v], self.hessian + v * size, size)
            for v in range(member.first, member.end if member.z > 0 else 0):
                excess = self.neg_gradient[v] - self.w[v]
                if self.w[v] != (self.upper[v] if excess > 0 else self.lower[v]):
                    self.moving[moving], self.root_z[moving] = v, sqrt(member.z)
                    moving += 1
        order = moving + optional + 1
        for i in range(moving):
            v, root, row = self.moving[i], self.root_z[i], self.table + i * order
            for j in range(i, moving):
                row[j] = root * self.root_z[j] * self.hessian[v * size + self.moving[j]]
            for j in range(optional):
                row[moving + j] = root * self.effects[j * size + v]
            row[i] += 1 if i >= fixed else 1e-9
            row[order - 1] = root * (self.neg_gradient[v] - (self.w[v] if i >= fixed else 0))
        for i in range(optional):
            member, row = self.members + self.optional[i], self.table + (moving + i) * order
            memset(row + moving, 0, (optional + 1) * sizeof(double))
            for v in range(member.first, member.end):
                for j in range(i, optional):
                    row[moving + j] += self.w[v] * self.effects[j * size + v]
                row[order - 1] += self.w[v] * (self.neg_gradient[v] - self.w[v] / 2)
        self.table[order * order - 1] = 0
        eliminate(self.table, order, moving, self.storage)
        self.step_in_z(
            self.table + moving * (order + 1), order, optional, slots, self.solution + moving
        )
        self.solution[order - 1] = -1
        substitute(self.table, order, moving, self.solution)
        memset(self.w_step, 0, size * sizeof(double))
        for i in range(moving):
            self.w_step[self.moving[i]] = self.solution[i] / self.root_z[i]
        self.objective.work += moving * order * (order / 3.0 + 12) + 2.0 * size * size + 2000

    cdef void step_in_z(
        self, double* table, Py_ssize_t stride, Py_ssize_t count, Py_ssize_t slots, double* step
    ) noexcept nogil:
        """Minimise step'Q·step − 2·slope'step, where the upper triangle of [Q, slope] is given.

        Each move is from one member to another, or to or from the part of the slots that is unused.
        """
        cdef Py_ssize_t i, j, up, down, _
        cdef double unused = slots, highest, lowest, first = 0, merit, best, rise, curvature, amount
        cdef double* slope = self.slope
        cdef double* z = step
        cdef double* diagonal = self.storage
        for i in range(count):
            z[i], slope[i] = self.members[self.optional[i]].z, table[i * stride + count]
            unused, diagonal[i] = unused - z[i], table[i * stride + i]
            for j in range(i):
                table[i * stride + j] = table[j * stride + i]
        for _ in range(QP_STEPS * count):
            up, highest = -1, 0
            for i in range(count):
                if slope[i] > highest and z[i] < 1:
                    up, highest = i, slope[i]
            down, best, amount, lowest = -1, 0, 0, highest
            if unused > 1e-12 and up >= 0:
                amount, lowest = highest / diagonal[up], 0
                best = highest * amount
            for i in range(count):
                if slope[i] < highest and z[i] > 0:
                    curvature, rise = diagonal[i], highest - slope[i]
                    if up >= 0:
                        curvature += diagonal[up] - 2 * table[up * stride + i]
                    curvature, lowest = max(curvature, 1e-12 * rise), min(lowest, slope[i])
                    merit = rise * rise
                    if merit > best * curvature:
                        down, best, amount = i, merit / curvature, rise / curvature
            first = max(first, highest - lowest)
            if not (best > 0 and highest - lowest > QP_ACCURACY * first):
                break
            amount = min(amount, unused if down < 0 else z[down], 1 if up < 0 else 1 - z[up])
            if up >= 0:
                z[up], unused = 1 if amount == 1 - z[up] else z[up] + amount, unused - amount
                loops.add(slope, -amount, table + up * stride, count)
            if down >= 0:
                z[down], unused = z[down] - amount, unused + amount
                loops.add(slope, amount, table + down * stride, count)
            self.objective.work += 20 * count + 100
        for i in range(count):
            self.members[self.optional[i]].trial_z = z[i]
            step[i] -= self.members[self.optional[i]].z

    cdef double line_search(self) noexcept nogil:
        """Halve the step until it is no worse, and take it. Returns its length; 0 if none is."""
        cdef Py_ssize_t i, v, _
        cdef double length = 1, value
        for _ in range(MOST_HALVINGS):
            for v in range(self.size):
                value = self.w[v] + length * self.w_step[v]
                self.trial_w[v] = clip(value, self.lower[v], self.upper[v])
            value = self.value_at_trial()
            if value <= self.value + FINEST * fabs(self.value):
                self.value = value
                memcpy(self.w, self.trial_w, self.size * sizeof(double))
                for i in range(self.count):
                    self.members[i].z = self.members[i].trial_z
                return length
            length /= 2
            for i in range(self.count):
                self.members[i].trial_z = (self.members[i].z + self.members[i].trial_z) / 2
        memcpy(self.trial_w, self.w, self.size * sizeof(double))
        for i in range(self.count):
            self.members[i].trial_z = self.members[i].z
        self.value_at_trial()
        return 0
