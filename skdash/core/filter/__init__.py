"""Stage 1: the paper's Frank-Wolfe filter, its relaxation, and the linear algebra under them."""

# Stored results name `FilterResult` by this path.
from skdash.core.filter.frank_wolfe import FilterResult, frank_wolfe_filter, run_filter
from skdash.core.filter.stage import Kept, filtered

__all__ = ["FilterResult", "Kept", "filtered", "frank_wolfe_filter", "run_filter"]
