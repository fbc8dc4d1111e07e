"""What a run of the stages hands back."""

from typing import NamedTuple

from skdash.core.arrays import Floats
from skdash.core.filter import FilterResult
from skdash.core.solution import Solution


class Outcome(NamedTuple):
    """The solution, the filter's record (None if it had nothing to discard), and the best few.

    The status speaks of the first of those alone. `timed_out` speaks of all the work.
    """

    solution: Solution
    filtered: FilterResult | None
    ranked: list[Floats]
    ranking_is_proved: bool = True
    timed_out: bool = False
