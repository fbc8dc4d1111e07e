"""``requires="interactions"``: the hierarchy that the columns' names imply."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Iterator
from functools import cache
from itertools import product
from math import prod

import numpy as np

from skdash.exceptions import DataWarning

# A term, as the power of each variable in it.
Term = frozenset[tuple[str, int]]

_POWER = re.compile(r"(.+)\^(\d+)")
# A power as a formula writes it: I(a ** 2), I(a^2) or np.power(a, 2).
_FORMULA_POWER = re.compile(r"I\((\w+) *(?:\*\*|\^) *(\d+)\)|np\.power\((\w+), *(\d+)\)")
# A colon that is not inside brackets, where a level's own name may have one.
_COLON = re.compile(r":(?![^\[(]*[\])])")


def hierarchy(names: np.ndarray | None) -> dict[int, list[int]]:
    """For each product or power among the columns, those of lower order that divide it."""
    if names is None:
        raise ValueError(
            'requires="interactions" reads the names of the columns, and X has none. Pass a '
            'DataFrame: in a Pipeline, call set_output(transform="pandas").'
        )
    terms = _terms([_FORMULA_POWER.sub(r"\1\3^\2\4", str(name)) for name in names])
    columns = {term: j for j, term in enumerate(terms)}
    found = {}
    for j, term in enumerate(terms):
        many = prod(power + 1 for _, power in term) > len(terms)
        parts = (t for t in terms if _divides(t, term)) if many else _divisors(term)
        if needs := [columns[part] for part in parts if part != term and part in columns]:
            found[j] = needs
    if not found:
        warnings.warn(
            'requires="interactions" found no column named like "a b", "a^2" or "a:b" whose parts '
            "are columns too, so nothing is required. Give requires as a dict.",
            DataWarning,
            stacklevel=6,
        )
    return found


def _terms(names: list[str]) -> list[Term]:
    """Each name as a product of powers of names that are none themselves."""
    known = set(names)

    @cache
    def factors(text: str, prefix: str) -> Counter[str] | None:
        """What `text` is a product of, if every part is a column. A variable may have spaces."""
        for gap in re.finditer(" ", text):
            left, right = factors(text[: gap.start()], prefix), factors(text[gap.end() :], prefix)
            if left and right:
                return left + right
        if (power := _POWER.fullmatch(text)) and prefix + power[1] in known:
            return Counter({prefix + power[1]: int(power[2])})
        return Counter([prefix + text]) if prefix + text in known else None

    def term(name: str) -> Term:
        # `ColumnTransformer` puts its step's name before the whole product.
        step, joint, rest = name.partition("__")
        prefix, text = (step + joint, rest) if rest else ("", name)
        if len(parts := _COLON.split(text)) > 1:
            each = (factors(part, prefix) or Counter([prefix + part]) for part in parts)
            return frozenset(sum(each, Counter[str]()).items())
        found = factors(text, prefix)
        if found == Counter([name]):
            found = factors(name, "")
        return frozenset((found or Counter([name])).items())

    return [term(name) for name in names]


def _divisors(term: Term) -> Iterator[Term]:
    choices = [[(name, lower) for lower in range(power + 1)] for name, power in term]
    return (frozenset(factor for factor in chosen if factor[1]) for chosen in product(*choices))


def _divides(part: Term, term: Term) -> bool:
    powers = dict(term)
    return all(power <= powers.get(name, 0) for name, power in part)
