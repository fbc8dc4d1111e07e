"""Seeds for the property tests, which a longer run extends.

SKDASH_DRAWS sets the number of random problems, and SKDASH_FIRST_DRAW the first one's seed.
"""

import os


def batches(count):
    """Ranges of seeds, `count` in all by default."""
    first = int(os.environ.get("SKDASH_FIRST_DRAW", 0))
    seeds = range(first, first + int(os.environ.get("SKDASH_DRAWS", count)))
    return [seeds[at : at + 50] for at in range(0, len(seeds), 50)]


def check_each(check, seeds):
    """Call `check` on each seed, and name the one that fails."""
    for seed in seeds:
        try:
            check(seed)
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
