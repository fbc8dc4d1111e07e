"""Seeds for the property tests, which a longer run extends.

SKDASH_DRAWS sets the number of random problems, and SKDASH_FIRST_DRAW the first one's seed.
"""

import os
import pickle
from contextlib import contextmanager

import pytest

from skdash.core.outer import all_sizes
from skdash.core.proof import driver, schedule, team
from skdash.core.proof.trees import columns, side_forest, sides
from skdash.core.proof.trees.groups import forest
from skdash.core.proof.trees.perspective import diagonal, pool, shortlist, tree, tuning
from skdash.core.proof.trees.perspective import forest as quadratic_forest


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


@contextmanager
def in_miniature(rng):
    """Give a problem of ten candidates the proof of a large one, with each device at random.

    The turns are short. Parts go through a pickle, as to another process, but run in this one.
    """

    @contextmanager
    def workers(jobs):
        yield lambda calls: [call(*pickle.loads(pickle.dumps(args))) for call, args, _ in calls]

    turn = 10 ** rng.uniform(3, 6.5)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(team, "workers", workers)
        patch.setattr(team, "_ALONE", 0)
        patch.setattr(team, "_PARTS_A_WORKER", int(rng.integers(1, 3)))
        patch.setattr(all_sizes, "TURN", turn)
        patch.setattr(columns, "_HEAD_START", 0)
        patch.setattr(columns, "_BRIEF_PAIRS_WORK", turn)
        patch.setattr(forest, "_OPENING_WORK", turn / 10)
        patch.setattr(side_forest, "_OPENING_WORK", 0)
        patch.setattr(sides, "_FEWEST_NODES", 1)
        patch.setattr(driver, "TURN", 30 * turn)
        patch.setattr(schedule, "TURN", 30 * turn)
        patch.setattr(tree, "_DIVE", turn)
        if rng.random() < 0.5:
            patch.setattr(tree, "_NARROWEST_POOL", 1)
            patch.setattr(tree, "_POOL_A_SLOT", 0.5)
            patch.setattr(quadratic_forest, "_BEFORE_SHORTLIST", 0)
            patch.setattr(shortlist, "_LEFT", rng.uniform(0.4, 0.95))
        if rng.random() < 0.5:
            patch.setattr(tuning.DiagonalTuning, "work", staticmethod(lambda pool: 1.0))
            patch.setattr(tuning, "_ROUNDS", 2)
        if rng.random() < 0.5:
            patch.setattr(pool, "_LONG", 0)
            patch.setattr(diagonal, "_EXACT", 0)
            patch.setattr(diagonal, "_PANEL", 3)
            patch.setattr(diagonal, "_LANCZOS_STEPS", int(rng.integers(2, 12)))
        yield patch
