"""How sure a choice of columns is: fits to random halves of the rows, and what they agree on."""

from skdash.stability.selector import DashStabilitySelector

__all__ = ["DashStabilitySelector"]
