"""The path by which pickles of format version 1 name `RelaxationResult`."""

from skdash.core.filter.relaxation import RelaxationResult

__all__ = ["RelaxationResult"]
