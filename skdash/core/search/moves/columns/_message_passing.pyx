"""Annealed message passing: a soft choice of k candidates that hardens slowly.

This is vector approximate message passing (Rangan, Schniter and Fletcher) with reinforcement. Two
views of x take turns, each told by the other a field h and a stiffness γ, meaning γ·x² − 2h·x:

- the quadratic's, x = (Σ + γI)⁻¹(pull + h), one product with Σ's eigenvectors;
- the selection's, where candidate j is held with probability σ((gain[j] − price) / temperature)
  and the price makes the probabilities sum to k.

Each passes on its mean less what it was told, so a candidate is judged as if all the others could
adapt to it. Single precision is enough, because only the ranking is used.
"""

from libc.math cimport fabs

import numpy as np

from skdash.core.kernels._loops cimport Beliefs, loops
from skdash.core.kernels._memory cimport Arena


cdef struct Schedule:
    Py_ssize_t steps
    Py_ssize_t size  # How many to choose.
    double softness  # Σp(1 − p) / size at the start. The temperature steers it down to near 0.
    double reinforcement  # The last bonus for being chosen already, as a share of the price.
    double damping  # The share of each new message that is taken.
    double caution  # Above 1, the selection claims to be less sure than it is, and keeps moving.


cdef class Run:
    """One run, for Σ = basis' · diag(spectrum) · basis + flat · I. `chance` is its answer so far.

    `basis` has a multiple of 4 rows. `given` has the pull and the two bounds as rows, and `field`
    is the first message. All three are in single precision.
    """

    cdef readonly object chance
    cdef Arena arena
    cdef Schedule schedule
    cdef Beliefs beliefs
    cdef const float* basis
    cdef const double* spectrum
    cdef float* weights
    cdef Py_ssize_t rank, done
    cdef double flat, stiffness, price, temperature

    def __init__(self, basis, spectrum, double flat, given, field, Schedule schedule):
        cdef Arena arena = Arena()
        cdef Py_ssize_t m = len(field), rank = len(basis)
        if rank % 4:
            raise ValueError(f"The basis has {rank} rows, which is no multiple of 4.")
        self.arena, self.schedule, self.rank, self.flat = arena, schedule, rank, flat
        self.basis = <float*>arena.address(basis, "float32", rank * m)
        self.spectrum = arena.read(spectrum, rank)
        self.weights = <float*>arena.allocate(rank, sizeof(float))
        self.chance, self.stiffness = np.zeros(m, np.float32), 1
        cdef const float* pull = <float*>arena.address(given, "float32", 3 * m)
        cdef float* work = <float*>arena.allocate(5 * m, sizeof(float))
        self.beliefs = Beliefs(
            m, pull, pull + m, pull + 2 * m, <float*>arena.address(field, "float32", m, True),
            <float*>arena.address(self.chance, "float32", m, True),
            work, work + m, work + 2 * m, work + 3 * m, work + 4 * m,
        )

    def advance(self, Py_ssize_t steps):
        """Take up to this many steps. Returns whether any are left."""
        steps = min(self.done + steps, self.schedule.steps)
        with nogil:
            while self.done < steps:
                self.step(<double>self.done / self.schedule.steps)
                self.done += 1
        return self.done < self.schedule.steps

    cdef double solve_quadratic(self) noexcept nogil:
        """Set the quadratic's means, and return their average precision."""
        cdef double own, rest = 1 / (self.stiffness + self.flat)
        cdef double response = self.beliefs.size * rest
        cdef Py_ssize_t r
        for r in range(self.rank):
            own = 1 / (self.spectrum[r] + self.flat + self.stiffness)
            self.weights[r], response = own - rest, response + own - rest
        loops.project(&self.beliefs, self.basis, self.weights, self.rank, rest)
        return self.beliefs.size / response

    cdef double select(self) noexcept nogil:
        """Set the chances, with Newton's steps for the price. Returns Σp(1 − p)."""
        cdef float soft = 0
        cdef double count
        cdef Py_ssize_t j
        if self.done == 0:
            self.temperature = 1e-13
            for j in range(self.beliefs.size):
                self.temperature = max(self.temperature, 0.1 * fabs(self.beliefs.gain[j]))
        for _ in range(2 if self.done else 40):
            count = loops.choose(&self.beliefs, self.price, self.temperature, &soft)
            count = (count - self.schedule.size) / (soft + 1e-6)
            self.price += self.temperature * min(max(count, -1.0), 1.0)
        return soft

    cdef void step(self, double progress) noexcept nogil:
        cdef Schedule* plan = &self.schedule
        cdef double precision = self.solve_quadratic()
        cdef double cavity = max(precision - self.stiffness, 1e-6)
        loops.judge(
            &self.beliefs, precision, cavity, plan.reinforcement * progress * fabs(self.price)
        )
        cdef double soft = self.select()
        cdef double spread = loops.spread(&self.beliefs, cavity, self.temperature) + 1e-20
        cdef double wanted = plan.size * (plan.softness * (1 - progress) + 0.02 * progress)
        self.temperature *= 1 + 0.05 * (wanted - soft) / (wanted + soft)
        self.temperature = max(self.temperature, 1e-15)
        cdef double aim = min(max(self.beliefs.size / (plan.caution * spread) - cavity, 1e-4), 1e3)
        cdef double rise = 0.1 * (aim - self.stiffness)
        self.stiffness += rise
        loops.answer(&self.beliefs, rise, self.stiffness + cavity, plan.damping)
