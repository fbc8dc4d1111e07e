"""Annealed message passing: a soft choice of k candidates that hardens slowly.

This is vector approximate message passing (Rangan, Schniter and Fletcher, 2019) with reinforcement
(Braunstein and Zecchina, 2006). Two estimates of x alternate. Each gets from the other a message: a
field h and a stiffness γ, which stand for the term γ·x² − 2h·x. The estimates are:

- the quadratic's, x = (Σ + γI)⁻¹(linear + h), one product with Σ's eigenvectors;
- the selection's, where candidate j is held with probability σ((gain[j] − price) / temperature)
  and the price makes the probabilities sum to k.

Each sends its estimate less the message that it got, so a candidate is scored as if all the others
could adapt to it. Single precision is enough, because only the ranking is used.
"""

from libc.math cimport fabs

import numpy as np

from skdash.core.kernels._loops cimport Beliefs, loops
from skdash.core.kernels._memory cimport Arena


cdef struct Cooling:
    Py_ssize_t steps
    Py_ssize_t size  # How many to choose.
    double softness  # Σp(1 − p) / size at the start. The temperature steers it down to near 0.
    double reinforcement  # The last bonus for being chosen already, as a share of the price.
    double damping  # The share of each new message that is taken.
    double caution  # Above 1, the selection overstates its variance, which delays convergence.


cdef class Run:
    """One run, for Σ = basis' · diag(spectrum) · basis + flat · I. `chance` is its answer so far.

    `basis` has a multiple of 4 rows. `given` has μ/2 and the two bounds as rows, and `field` is
    the first message. All three are in single precision.
    """

    cdef readonly object chance
    cdef Arena arena
    cdef Cooling cooling
    cdef Beliefs beliefs
    cdef const float* basis
    cdef const double* spectrum
    cdef float* weights
    cdef Py_ssize_t rank, done
    cdef double flat, stiffness, price, temperature

    def __init__(self, basis, spectrum, double flat, given, field, Cooling cooling):
        cdef Arena arena = Arena()
        cdef Py_ssize_t m = len(field), rank = len(basis)
        if rank % 4:
            raise ValueError(f"The basis has {rank} rows, which is no multiple of 4.")
        self.arena, self.cooling, self.rank, self.flat = arena, cooling, rank, flat
        self.basis = <float*>arena.address(basis, "float32", rank * m)
        self.spectrum = arena.read(spectrum, rank)
        self.weights = <float*>arena.allocate(rank, sizeof(float))
        self.chance, self.stiffness = np.zeros(m, np.float32), 1
        cdef const float* linear = <float*>arena.address(given, "float32", 3 * m)
        cdef float* work = <float*>arena.allocate(5 * m, sizeof(float))
        self.beliefs = Beliefs(
            m, linear, linear + m, linear + 2 * m, <float*>arena.address(field, "float32", m, True),
            <float*>arena.address(self.chance, "float32", m, True),
            work, work + m, work + 2 * m, work + 3 * m, work + 4 * m,
        )

    def advance(self, Py_ssize_t steps):
        """Take up to this many steps. Returns whether any are left."""
        steps = min(self.done + steps, self.cooling.steps)
        with nogil:
            while self.done < steps:
                self.step(<double>self.done / self.cooling.steps)
                self.done += 1
        return self.done < self.cooling.steps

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
            count = (count - self.cooling.size) / (soft + 1e-6)
            self.price += self.temperature * min(max(count, -1.0), 1.0)
        return soft

    cdef void step(self, double progress) noexcept nogil:
        cdef Cooling* cooling = &self.cooling
        cdef double precision = self.solve_quadratic()
        cdef double cavity = max(precision - self.stiffness, 1e-6)
        loops.score_held(
            &self.beliefs, precision, cavity, cooling.reinforcement * progress * fabs(self.price)
        )
        cdef double soft = self.select()
        cdef double spread = loops.spread(&self.beliefs, cavity, self.temperature) + 1e-20
        cdef double wanted = cooling.size * (cooling.softness * (1 - progress) + 0.02 * progress)
        self.temperature *= 1 + 0.05 * (wanted - soft) / (wanted + soft)
        self.temperature = max(self.temperature, 1e-15)
        cdef double aim = self.beliefs.size / (cooling.caution * spread) - cavity
        cdef double rise = 0.1 * (min(max(aim, 1e-4), 1e3) - self.stiffness)
        self.stiffness += rise
        loops.send_back(&self.beliefs, rise, self.stiffness + cavity, cooling.damping)
