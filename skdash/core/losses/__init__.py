"""The losses other than a sum of squares. `_loss.pxd` states the interface, and each has a file."""

from skdash.core.losses._cox import Cox
from skdash.core.losses._logistic import Logistic
from skdash.core.losses._loss import Loss
from skdash.core.losses._multinomial import Multinomial
from skdash.core.losses._poisson import Poisson

__all__ = ["Cox", "Logistic", "Loss", "Multinomial", "Poisson"]
