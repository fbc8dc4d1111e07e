"""Which stages of a solve run."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Stages:
    """Switches for measuring what each stage adds, and for cheap warm-started runs.

    Without `starts`, the search begins only from the warm starts and the best answer. Without
    `readmission`, it stays among the candidates that the filter kept. Without `pairs`, it does
    not look for two candidates that are useless alone. Without `search`, an allowed warm start goes
    straight to the proof.
    """

    filter: bool = True
    starts: bool = True
    readmission: bool = True
    pairs: bool = True
    search: bool = True


ALL_STAGES = Stages()
