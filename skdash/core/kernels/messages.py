"""Annealed message passing: a soft choice of k candidates that hardens slowly.

This is vector approximate message passing (Rangan, Schniter and Fletcher) with reinforcement. Two
views of x take turns, each told by the other a field h and a stiffness γ, meaning γ·x² − 2h·x:

- the quadratic's, x = (Σ + γI)⁻¹(pull + h), one product with Σ's eigenvectors;
- the selection's, where candidate j is held with probability σ((gain[j] − price) / temperature)
  and the price makes the probabilities sum to k.

Each passes on its mean less what it was told, so a candidate is judged as if all the others could
adapt to it. Single precision is enough, because only the ranking is used.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skdash.core.arrays import Floats
from skdash.core.kernels.jit import kernel

Singles = NDArray[np.float32]

# Rows of the `vectors` of `pass_messages`: the inputs, the state, and work space.
PULL, LOWER, UPPER, FIELD, CHANCE, _MEAN, _REPLY, _VALUE, _GAIN, _TOTAL = range(10)
VECTOR_ROWS = 10
# Entries of `scalars`.
STIFFNESS, PRICE, TEMPERATURE = range(3)


class Schedule(NamedTuple):
    """One annealing run.

    Attributes
    ----------
    steps, size : int
        Its length, and how many candidates to choose.
    softness : float
        Σ p(1 − p) / size at the start. The temperature is steered so that it falls to near 0.
    reinforcement : float
        The bonus for being chosen already, as a share of the price, at the end.
    damping : float
        The share of each new message that is taken.
    caution : float
        Above 1, the selection claims to be less sure than it is, which keeps it moving.
    """

    steps: int
    size: int
    softness: float
    reinforcement: float
    damping: float
    caution: float


@kernel
def pass_messages(
    basis: Singles,
    spectrum: Floats,
    flat: float,
    vectors: Singles,
    scalars: Floats,
    schedule: Schedule,
    first: int,
    last: int,
) -> None:
    """Steps `first` to `last`, for Σ = basis' · diag(spectrum) · basis + flat · I."""
    single, m = np.float32, vectors.shape[1]
    pull, lower, upper, field, chance = (
        vectors[PULL],
        vectors[LOWER],
        vectors[UPPER],
        vectors[FIELD],
        vectors[CHANCE],
    )
    mean, reply, value, gain, total = (
        vectors[_MEAN],
        vectors[_REPLY],
        vectors[_VALUE],
        vectors[_GAIN],
        vectors[_TOTAL],
    )
    stiffness, price, temperature = scalars[STIFFNESS], scalars[PRICE], scalars[TEMPERATURE]
    for step in range(first, last):
        progress, rest = step / schedule.steps, 1 / (stiffness + flat)
        response = (m - len(basis)) * rest
        for j in range(m):
            total[j] = pull[j] + field[j]
            mean[j] = single(rest) * total[j]
        for r in range(len(basis)):
            row, dot, own = basis[r], single(0), 1 / (spectrum[r] + flat + stiffness)
            for j in range(m):
                dot += row[j] * total[j]
            dot *= single(own - rest)
            response += own
            for j in range(m):
                mean[j] += dot * row[j]

        cavity = max(m / response - stiffness, 1e-6)
        bonus, largest = single(schedule.reinforcement * progress * abs(price)), single(1e-12)
        for j in range(m):
            reply[j] = mean[j] * single(m / response) - field[j]
            value[j] = min(max(reply[j] * single(1 / cavity), lower[j]), upper[j])
            gain[j] = (
                value[j] * (single(2) * reply[j] - single(cavity) * value[j]) + bonus * chance[j]
            )
            largest = max(largest, abs(gain[j]))
        if step == 0:
            price, temperature = 0.0, 0.1 * largest
        soft = single(0)
        for _ in range(40 if step == 0 else 2):  # Newton's method for the price.
            count = soft = single(0)
            for j in range(m):
                odds = (gain[j] - single(price)) * single(1 / (16 * temperature))
                tail = max(single(1) - abs(odds), single(0.02))  # Its 16th power is near exp.
                tail *= tail
                tail *= tail
                tail *= tail
                tail *= tail
                chance[j] = (single(1) if odds > 0 else tail) / (single(1) + tail)
                count += chance[j]
                soft += chance[j] * (single(1) - chance[j])
            price += temperature * min(max((count - schedule.size) / (soft + 1e-6), -1.0), 1.0)

        spread = single(1e-20)
        for j in range(m):
            inside = single(1 / cavity) if lower[j] < value[j] < upper[j] else single(0)
            switch = (single(1) - chance[j]) * value[j] * value[j] * single(2 / temperature)
            spread += chance[j] * (inside + switch)
        wanted = schedule.size * (schedule.softness * (1 - progress) + 0.02 * progress)
        temperature = max(temperature * (1 + 0.05 * (wanted - soft) / (wanted + soft)), 1e-15)
        rise = 0.1 * (min(max(m / (schedule.caution * spread) - cavity, 1e-4), 1e3) - stiffness)
        stiffness += rise
        for j in range(m):
            old = field[j] + single(rise) * mean[j]
            new = chance[j] * value[j] * single(stiffness + cavity) - reply[j]
            field[j] = min(
                max(old + single(schedule.damping) * (new - old), single(-1e6)), single(1e6)
            )
    scalars[STIFFNESS], scalars[PRICE], scalars[TEMPERATURE] = stiffness, price, temperature
