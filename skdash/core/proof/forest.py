"""What the proof driver needs of each kind of problem: the trees that apply, and their costs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from skdash.core.problem import Problem
from skdash.core.proof.tree import Tree
from skdash.core.runtime.incumbent import Incumbent

P = TypeVar("P", bound=Problem)


class Planted(NamedTuple):
    """A tree, and what rounding in Σ may have added to its bound.

    With an `error`, the tree's bound is for its open nodes only, and inf once it has none. With
    None, the tree has allowed for its own rounding and for the nodes that it has pruned.
    """

    tree: Tree
    error: float | None


class Forest(ABC, Generic[P]):
    """Two kinds of tree, either of which may not apply.

    The *enumeration* is depth first, and its bound is the fit that ignores k. It closes small
    problems. The *perspective* tree is best first, and needs a ridge or specific risk. It bounds
    large problems.

    Attributes
    ----------
    brief : bool
        Whether the proof gets only a small, repeatable amount of work (``certify="auto"``).
    set_up_work : float
        What planting the trees has taken so far.
    """

    def __init__(self, incumbent: Incumbent[P], brief: bool) -> None:
        self.incumbent, self.brief = incumbent, brief
        self.problem, self.budget = incumbent.problem, incumbent.budget
        self.set_up_work = 0.0

    @property
    @abstractmethod
    def is_small(self) -> bool:
        """Whether the enumeration is cheap, and comes first."""

    @abstractmethod
    def opening_work(self, enumeration: Tree) -> float:
        """What the enumeration of a small problem gets at first, however quick the fit was."""

    @property
    def least_brief_work(self) -> float:
        """What a brief proof gets in all, however quick the fit was."""
        return 0.0

    @abstractmethod
    def enumeration(self) -> Planted | None:
        """That tree, unless it would not fit in memory."""

    @property
    def enumeration_work(self) -> float:
        """The work after which a large problem's enumeration may close at once; inf if never."""
        return np.inf

    @property
    def is_narrow(self) -> bool:
        """Whether the enumeration may close, whatever its bound is."""
        return self.is_small

    @property
    def is_hopeless(self) -> bool:
        """Whether the enumeration is not worth any work while there is a perspective tree."""
        return False

    @property
    def perspective_work(self) -> float:
        """The work of planting the `strongest` perspective tree."""
        return 0.0

    def perspective(self, *, strongest: bool) -> Planted | None:
        """That tree if it can bound: on the largest diagonal, or else on one that is known."""
        return None

    @property
    def has_cheap_root(self) -> bool:
        """Whether a brief proof solves the perspective tree's root, whatever work it has earned."""
        return False

    def solve_root(self, perspective: Tree) -> None:
        """Advance that tree to its first branching, if it `has_cheap_root`."""
        perspective.advance(self.perspective_work)

    def companion(self, perspective: Tree) -> Tree | None:
        """A further tree, once the perspective tree has shown that it will not close soon."""
        return None
