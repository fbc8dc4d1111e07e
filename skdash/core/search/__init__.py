"""Stage 2: a local search over all the candidates, from many starts."""

from skdash.core.search.plan import Stages, search, too_tight

__all__ = ["Stages", "search", "too_tight"]
