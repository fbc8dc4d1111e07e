"""Find a support that meets the constraints, or prove that there is none.

A mixed-integer program proposes a support, and an LP with the true bounds checks it. A support
that fails leaves a Farkas certificate, which becomes a cut on the next proposal. So an infinite
bound needs no big-M: it is simply absent from the program, and the cuts do its work. Guesses (a
short list of candidates, a big-M) come first because they are quick, but decide only "feasible".
"""

from __future__ import annotations

from functools import partial
from itertools import combinations
from math import comb

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, linprog, milp

from skdash.core.arrays import Floats, Indices, Mask
from skdash.core.feasibility.highs import (
    LARGEST_LINK,
    SOLVED,
    UndecidedError,
    checked_proposal,
    is_infeasible,
    minimise,
    run_highs,
)
from skdash.core.feasibility.system import System, is_ruled, largest_terms, not_redundant
from skdash.core.problem import ROW_TOLERANCE, QuadraticProblem
from skdash.core.problem.program import Cut, Program
from skdash.core.runtime.budget import Budget

_SHORT_LIST = 20
_GUESS_ROUNDS, _GUESS_NODES = 2, 1000
# Up to this many supports, a table of them all proposes faster than a program does.
_LISTED_SUPPORTS = 5000
_MISS = ROW_TOLERANCE / 10
# HiGHS reads a coefficient up to the second as 0. One below the first is rounding.
_ROUNDING, _UNSEEN = 1e-13, 1e-9


def find_support(problem: QuadraticProblem, budget: Budget) -> Indices | None:
    """The sorted candidates of a feasible support; None if there is none."""
    system, selection = System.of(problem), problem.selection
    traits = [system.matrix, system.lower, system.upper]
    system = system.take(not_redundant(selection, system.index, traits)).tightened()
    usable = system.least <= system.most
    if (system.include & ~usable).any():
        return None
    system = system.take(usable)
    fewest = system.include | (np.arange(system.size) < selection.fewest)
    if not selection.allows_count(int(fewest.sum())):
        return None
    support = _with_highs(system, fewest, budget)
    if support is None and _has_unseen_terms(system):
        raise UndecidedError(
            "one row has coefficients too far apart in size for HiGHS, and the smallest could "
            "matter (bound or rescale those entries)"
        )
    return support


def _has_unseen_terms(system: System) -> bool:
    """Whether the coefficients that HiGHS drops could add anything to a row."""
    sizes = np.abs(system.matrix)
    rows, columns = np.nonzero((sizes > _ROUNDING) & (sizes <= _UNSEEN))
    reach = np.maximum(-system.least, system.most)[columns]
    return bool((sizes[rows, columns] * reach > ROW_TOLERANCE).any())


def _with_highs(system: System, fewest: Mask, budget: Budget) -> Indices | None:
    """Try the smallest support, the relaxation, a table of all, guesses, and then the program."""
    if _violated_cut(system, fewest, budget) is None:
        return np.sort(system.index[fewest])
    if not system.size or (hint := _relaxed_support(system, budget)) is None:
        return None
    if (table := _all_supports(system)) is not None:
        return _first_in_table(system, table, budget)
    cuts = _count_cuts(system)
    if _outnumber_k(system, cuts, budget):
        return None

    length = _SHORT_LIST + system.selection.fewest
    while length < 8 * system.size:
        listed = system.take(hint | system.include | _short_list(system, length))
        if (found := _by_program(listed, _count_cuts(listed), budget, is_guess=True)) is not None:
            return found
        length *= 8
    return _by_program(system, cuts, budget, is_guess=False)


def _by_program(
    system: System, cuts: list[Cut], budget: Budget, *, is_guess: bool
) -> Indices | None:
    """A support from the program. A guess draws every loose bound in, and soon gives up."""
    # A buy-in may be weakened to stay in range, but a cap only in a guess.
    cap = LARGEST_LINK if is_guess else np.inf
    lower, upper = system.least.clip(-cap, LARGEST_LINK), system.most.clip(-LARGEST_LINK, cap)
    program = Program(system.selection, system.index, LARGEST_LINK)
    x = program.add_switched(program.held, lower, upper)
    program.add_rows(system.low, system.high, system.matrix, x)
    for cut in cuts:
        program.add_cut(cut)
    cost = np.zeros(program.size)
    cost[program.held] = _costs(system)

    def propose() -> OptimizeResult:
        # With costs above 0, any point is within a relative gap of 1.
        limit = {"node_limit": _GUESS_NODES} if is_guess else {}
        return minimise(program, cost, budget, mip_rel_gap=1.0, **limit)

    def check(proposal: OptimizeResult) -> Indices | Cut:
        held = proposal.x[program.held] > 0.5
        return _violated_cut(system, held, budget) or np.sort(system.index[held])

    rounds = _GUESS_ROUNDS if is_guess else None
    return checked_proposal(program, propose, check, rounds, is_guess=is_guess)


def _short_list(system: System, length: int) -> Mask:
    """The most promising candidates, and those that can do most for each row."""
    listed = np.arange(system.size) < length
    bounds = system.least.clip(min=-LARGEST_LINK), system.most.clip(max=LARGEST_LINK)
    for row in system.sides[0]:
        listed[np.argsort(-largest_terms(row, *bounds), kind="stable")[: length // 4]] = True
    return listed


def _all_supports(system: System) -> Mask | None:
    """Every support that no larger one stands in for, one a row; None if they are many.

    Under a rule other than the count, a larger support may not be allowed, so there is no table.
    """
    optional = np.flatnonzero(~system.include)
    included = system.size - len(optional)
    free_slots = min(system.selection.k, system.size) - included
    least = max(system.selection.fewest - included, 0)
    sizes = range(free_slots, least - 1, -1) if system.has_buy_in[optional].any() else [free_slots]
    count = comb(len(optional), min(free_slots, len(optional) // 2))
    if count > _LISTED_SUPPORTS or is_ruled(system.selection).any():
        return None
    choices = [chosen for size in sizes for chosen in combinations(optional, size)]
    table = np.tile(system.include, (len(choices), 1))
    for held, chosen in zip(table, choices, strict=True):
        held[list(chosen)] = True
    return table


def _first_in_table(system: System, table: Mask, budget: Budget) -> Indices | None:
    while len(table):
        if (cut := _violated_cut(system, table[0], budget)) is None:
            return np.sort(system.index[table[0]])
        table = table[1:][table[1:] @ cut.weights >= cut.need - 1e-6]
    return None


def _relaxed_support(system: System, budget: Budget) -> Mask | None:
    """The non-zeros of a vertex of the LP relaxation; None if even that is infeasible.

    With x = up − down, an entry takes up/most + down/|least| of one of the k slots.
    """
    reach = np.r_[system.most, -system.least].clip(min=0.0)
    slots = np.divide(1.0, reach, out=np.zeros(len(reach)), where=reach > 1 / LARGEST_LINK**2)
    constraint = LinearConstraint(
        np.vstack([np.hstack([system.matrix, -system.matrix]), slots]),
        np.r_[system.low, -np.inf],
        np.r_[system.high, system.selection.k],
    )
    cost = (slots + 1 / LARGEST_LINK) * np.tile(_costs(system), 2)
    solver = partial(milp, cost, constraints=constraint, bounds=Bounds(0.0, reach))
    result = run_highs(solver, budget, presolve=False)
    if is_infeasible(result):
        return None
    found = result.x if result.status == SOLVED else np.zeros(len(reach))
    return np.asarray(found.reshape(2, -1).max(axis=0) > 0)


def _costs(system: System) -> Floats:
    """A price for holding each candidate, lower for the promising."""
    return np.linspace(1.0, 2.0, system.size)


def _count_cuts(system: System) -> list[Cut]:
    """For each row, the fewest of the entries that can help it that have to be held."""
    cuts = []
    for row, need in zip(*system.sides, strict=True):
        if need > _MISS:
            terms = largest_terms(row, system.least, system.most)
            sums = np.cumsum(-np.sort(-terms[terms > 0]))
            fewest = 1 + np.count_nonzero(sums < need - ROW_TOLERANCE)
            cuts.append(Cut((terms > 0).astype(float), float(fewest)))
    return cuts


def _outnumber_k(system: System, cuts: list[Cut], budget: Budget) -> bool:
    """Whether the count cuts alone need more than k entries, as eleven sectors do of ten."""
    needs = [cut.need for cut in cuts]
    if sum(needs) <= system.selection.k:
        return False
    kinds, copies = np.unique([cut.weights for cut in cuts], axis=1, return_counts=True)
    cover = LinearConstraint(kinds, needs)
    solver = partial(milp, np.ones(len(copies)), constraints=cover, bounds=Bounds(0, copies))
    result = run_highs(solver, budget)
    return bool(result.status == SOLVED and result.fun > system.selection.k + 1e-3)


def _violated_cut(system: System, held: Mask, budget: Budget) -> Cut | None:
    """A cut that this support fails and no feasible one does; None if it is feasible.

    The duals y of the LP that minimises the rows' total miss give one implied row y'A x ≥ y'b
    that the support cannot reach.
    """
    if not system.allows(held):
        return Cut.barring(held)
    rows, needs = system.sides
    if not len(needs):
        return None
    elastic = np.zeros(len(needs)), np.full(len(needs), np.inf)
    solver = partial(
        linprog,
        np.r_[np.zeros(held.sum()), np.ones(len(needs))],
        -np.hstack([rows[:, held], np.eye(len(needs))]),
        -needs,
        bounds=np.hstack([(system.lower[held], system.upper[held]), elastic]).T,
    )
    result = run_highs(
        solver, budget, primal_feasibility_tolerance=_MISS, dual_feasibility_tolerance=_MISS
    )
    if result.status != SOLVED:
        raise UndecidedError(f"HiGHS stopped with {result.message!r}")
    if result.fun <= _MISS:
        return None

    y = (-result.ineqlin.marginals).clip(min=0.0)
    implied, need = y @ rows, y @ needs - _MISS
    implied[np.abs(implied) <= 1e-13 * (y @ np.abs(rows))] = 0.0
    terms = largest_terms(implied, system.least, system.most)
    # A term that outweighs the need and the worst that the others can do is as good as infinite.
    enough = need - np.sort(terms[terms < 0])[: system.selection.k].sum()
    if enough > 0:
        cut = Cut(terms.clip(max=enough) / enough, need / enough)
        if cut.weights @ held < cut.need - 1e-4:
            return cut
    # Too fine a cut for the program's tolerances: ask for any change that could help.
    return Cut.barring(held, system.has_buy_in)
