"""A pytest plugin that keeps SKDASH_DRAWS cases of each test, the same ones on every platform."""

import os
import random
from collections import defaultdict


def pytest_collection_modifyitems(items):
    most, cases = int(os.environ["SKDASH_DRAWS"]), defaultdict(list)
    for item in items:
        cases[item.nodeid.partition("[")[0]].append(item)
    items.clear()
    for name, found in cases.items():
        kept = random.Random(name).sample(range(len(found)), min(most, len(found)))
        items.extend(found[at] for at in sorted(kept))
