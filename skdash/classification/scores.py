"""An information criterion, as a function of a fit's deviance and size."""

from dataclasses import dataclass

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.selection.penalties import Penalty


@dataclass(frozen=True)
class Criterion(Penalty):
    """A `Score`: the deviance plus the penalty."""

    floor: float = 0.0

    def __call__(self, values: Floats, counts: Indices) -> Floats:
        """See `Score`."""
        return np.maximum(values, self.floor) + self.charge(counts)

    def level(self, score: float, counts: Indices) -> Floats:
        """See `Score`."""
        return min(score, 1e300) - self.charge(counts)
