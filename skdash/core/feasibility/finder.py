"""Find a support that meets the constraints, or prove that there is none.

A mixed-integer program proposes a support, and an LP with the true bounds checks it. A support
that fails leaves a Farkas certificate, which becomes a cut on the next proposal. So an infinite
bound needs no big-M: it is simply absent from the program, and the cuts do its work. Guesses (a
short list of candidates, a big-M) come first because they are quick, but decide only "feasible".
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from skdash.core.arrays import Floats, Indices, Mask
from skdash.core.feasibility.patience import SOLVED, Patience, UndecidedError, is_infeasible
from skdash.core.feasibility.system import System, largest_terms
from skdash.core.problem import ROW_TOLERANCE, QuadraticProblem

# A larger bound, as the coefficient of a binary, lets x leak through the integer tolerance.
_LARGEST_LINK = 1e3
_SHORT_LIST = 20
_GUESS_ROUNDS, _GUESS_NODES = 2, 1000
# Up to this many supports, a table of them all proposes faster than a program does.
_LISTED_SUPPORTS = 5000
_MISS = ROW_TOLERANCE / 10
# HiGHS reads a coefficient up to the second as 0. One below the first is rounding.
_ROUNDING, _UNSEEN = 1e-13, 1e-9


class _Cut(NamedTuple):
    """Every feasible support has weights @ held ≥ need."""

    weights: Floats
    need: float


def find_support(problem: QuadraticProblem, patience: Patience) -> Indices | None:
    """The sorted candidates of a feasible support; None if there is none."""
    system = System.of(problem).without_spares().tightened()
    usable = system.least <= system.most
    if (system.include & ~usable).any():
        return None
    system = system.take(usable)
    fewest = system.include | (np.arange(system.size) < system.min_k)
    if not system.min_k <= fewest.sum() <= system.k:
        return None
    support = _with_highs(system, fewest, patience)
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


def _with_highs(system: System, fewest: Mask, patience: Patience) -> Indices | None:
    """Try the smallest support, the relaxation, a table of all, guesses, and then the program."""
    if _objection(system, fewest, patience) is None:
        return np.sort(system.index[fewest])
    if not system.size or (hint := _relaxed_support(system, patience)) is None:
        return None
    if (table := _all_supports(system)) is not None:
        return _first_in_table(system, table, patience)
    cuts = _count_cuts(system)
    if _outnumber_k(system, cuts, patience):
        return None

    length = _SHORT_LIST + system.min_k
    while length < 8 * system.size:
        listed = system.take(hint | system.include | _short_list(system, length))
        if (found := _guess(listed, patience)) is not None:
            return found
        length *= 8

    while (held := _proposal(system, cuts, patience)) is not None:
        if (cut := _objection(system, held, patience)) is None:
            return np.sort(system.index[held])
        cuts.append(cut)
    return None


def _guess(system: System, patience: Patience) -> Indices | None:
    """A few proposals with every loose bound drawn in. Failure proves nothing."""
    box = _LARGEST_LINK
    boxed = replace(system, least=system.least.clip(-box, box), most=system.most.clip(-box, box))
    cuts = _count_cuts(system)
    for _ in range(_GUESS_ROUNDS):
        if (held := _proposal(boxed, cuts, patience, guessing=True)) is None:
            break
        if (cut := _objection(system, held, patience)) is None:
            return np.sort(system.index[held])
        cuts.append(cut)
    return None


def _short_list(system: System, length: int) -> Mask:
    """The most promising candidates, and those that can do most for each row."""
    listed = np.arange(system.size) < length
    bounds = system.least.clip(min=-_LARGEST_LINK), system.most.clip(max=_LARGEST_LINK)
    for row in system.sides[0]:
        listed[np.argsort(-largest_terms(row, *bounds), kind="stable")[: length // 4]] = True
    return listed


def _all_supports(system: System) -> Mask | None:
    """Every support that no larger one stands in for, one a row; None if they are many."""
    optional = np.flatnonzero(~system.include)
    included = system.size - len(optional)
    room = min(system.k, system.size) - included
    least = max(system.min_k - included, 0) if system.has_buy_in[optional].any() else room
    sizes = range(room, least - 1, -1)
    if comb(len(optional), min(room, len(optional) // 2)) > _LISTED_SUPPORTS:
        return None
    choices = [chosen for size in sizes for chosen in combinations(optional, size)]
    table = np.tile(system.include, (len(choices), 1))
    for held, chosen in zip(table, choices, strict=True):
        held[list(chosen)] = True
    return table


def _first_in_table(system: System, table: Mask, patience: Patience) -> Indices | None:
    while len(table):
        if (cut := _objection(system, table[0], patience)) is None:
            return np.sort(system.index[table[0]])
        table = table[1:][table[1:] @ cut.weights >= cut.need - 1e-6]
    return None


def _relaxed_support(system: System, patience: Patience) -> Mask | None:
    """The non-zeros of a vertex of the LP relaxation; None if even that is infeasible.

    With x = up − down, an entry takes up/most + down/|least| of a place among the k.
    """
    room = np.r_[system.most, -system.least].clip(min=0.0)
    places = np.divide(1.0, room, out=np.zeros(len(room)), where=room > 1 / _LARGEST_LINK**2)
    constraint = LinearConstraint(
        np.vstack([np.hstack([system.matrix, -system.matrix]), places]),
        np.r_[system.low, -np.inf],
        np.r_[system.high, system.k],
    )
    cost = (places + 1 / _LARGEST_LINK) * np.tile(_costs(system), 2)
    solver = partial(milp, cost, constraints=constraint, bounds=Bounds(0.0, room))
    result = patience.run(solver, presolve=False)
    if is_infeasible(result):
        return None
    found = result.x if result.status == SOLVED else np.zeros(len(room))
    return np.asarray(found.reshape(2, -1).max(axis=0) > 0)


def _costs(system: System) -> Floats:
    """A price for holding each candidate, lower for the promising."""
    return np.linspace(1.0, 2.0, system.size)


def _count_cuts(system: System) -> list[_Cut]:
    """For each row, the fewest of the entries that can help it that have to be held."""
    cuts = []
    for row, need in zip(*system.sides, strict=True):
        if need > _MISS:
            terms = largest_terms(row, system.least, system.most)
            sums = np.cumsum(-np.sort(-terms[terms > 0]))
            fewest = 1 + np.count_nonzero(sums < need - ROW_TOLERANCE)
            cuts.append(_Cut((terms > 0).astype(float), float(fewest)))
    return cuts


def _outnumber_k(system: System, cuts: list[_Cut], patience: Patience) -> bool:
    """Whether the count cuts alone need more than k entries, as eleven sectors do of ten."""
    needs = [cut.need for cut in cuts]
    if sum(needs) <= system.k:
        return False
    kinds, copies = np.unique([cut.weights for cut in cuts], axis=1, return_counts=True)
    cover = LinearConstraint(kinds, needs)
    solver = partial(milp, np.ones(len(copies)), constraints=cover, bounds=Bounds(0, copies))
    result = patience.run(solver)
    return bool(result.status == SOLVED and result.fun > system.k + 1e-3)


def _proposal(
    system: System, cuts: list[_Cut], patience: Patience, *, guessing: bool = False
) -> Mask | None:
    """A support that meets the rows, the cuts and all but the loose bounds; None if none does."""
    p, least, most = system.size, system.least, system.most
    identity = sparse.eye_array(p, format="csr")
    blocks = [[system.matrix, None], [None, np.ones((1, p))]]
    low, high = [np.r_[system.low, system.min_k]], [np.r_[system.high, system.k]]
    for sign, bound in ((1.0, most), (-1.0, -least)):
        # sign·x ≤ bound·z. A buy-in may be weakened to stay in range, but a cap may not.
        linked = (bound <= _LARGEST_LINK) & (bound != 0)
        link = sparse.diags_array(-bound.clip(-_LARGEST_LINK, _LARGEST_LINK), format="csr")
        blocks.append([sign * identity[linked], link[linked]])
        low.append(np.full(linked.sum(), -np.inf))
        high.append(np.zeros(linked.sum()))
    blocks += [[None, cut.weights[None]] for cut in cuts]
    low.append(np.array([cut.need for cut in cuts]))
    high.append(np.full(len(cuts), np.inf))
    solver = partial(
        milp,
        np.r_[np.zeros(p), _costs(system)],
        constraints=LinearConstraint(
            sparse.block_array(blocks, format="csc"), np.concatenate(low), np.concatenate(high)
        ),
        integrality=np.repeat([0, 1], p),
        bounds=Bounds(
            np.r_[least.clip(max=0.0), system.include], np.r_[most.clip(min=0.0), np.ones(p)]
        ),
    )
    # With costs above 0, any point is within a relative gap of 1.
    limit = {"node_limit": _GUESS_NODES} if guessing else {}
    result = patience.run(solver, mip_rel_gap=1.0, **limit)
    if result.x is not None:
        return np.asarray(result.x[p:] > 0.5)
    if guessing or is_infeasible(result):
        return None
    raise UndecidedError(f"HiGHS stopped with {result.message!r}")


def _objection(system: System, held: Mask, patience: Patience) -> _Cut | None:
    """A cut that this support fails and no feasible one does; None if it is feasible.

    The duals y of the LP that minimises the rows' total miss give one implied row y'A x ≥ y'b
    that the support cannot reach.
    """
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
    result = patience.run(
        solver, primal_feasibility_tolerance=_MISS, dual_feasibility_tolerance=_MISS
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
    enough = need - np.sort(terms[terms < 0])[: system.k].sum()
    if enough > 0:
        cut = _Cut(terms.clip(max=enough) / enough, need / enough)
        if cut.weights @ held < cut.need - 1e-4:
            return cut
    # Too fine a cut for the program's tolerances: ask for any change that could help.
    burden = held & system.has_buy_in
    return _Cut((~held).astype(float) - burden, 1.0 - burden.sum())
