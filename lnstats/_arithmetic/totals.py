"""The total of a fixed or random number of independent copies, in a number of sums that grows as its log."""

from itertools import product
from math import isqrt
from typing import Any

import numpy as np
from scipy import special, stats

from lnstats._algebra.arithmetic import Mixture, Operation, Range
from lnstats._algebra.arms import Arm, plus, signed
from lnstats._algebra.density import LOG_RANGE, REPORTED, tolerance
from lnstats._algebra.sources import Piece, Source, total_of
from lnstats._algebra.tabulated import NINE_DIGITS, Tabulation
from lnstats._arithmetic.operations import Value, add, mixed, parts_of
from lnstats._base.checks import whole
from lnstats._base.scipy_private import count_parameters
from lnstats._base.types import Array
from lnstats._laws.law import Law

MOST_COPIES = 10**7  # rounding in the first tables grows as the root of it
MOST_VALUES = 2500  # of a count that cannot be halved; the sums are twice the root of it
_FEW_VALUES = 150  # with more, those are left out whose log chance is below the next
_NEGLIGIBLE = -90.0
_POISSON_TERMS = 25  # more cost as many sums as they spare in doublings
_POISSON, _BINOMIAL, _GEOMETRIC, _NEGATIVE_BINOMIAL = _DIVISIBLE = tuple(
    map(type, (stats.poisson, stats.binom, stats.geom, stats.nbinom))
)


def compound(claim: Value, count: Any) -> Value:
    """The count is a whole number, or one of SciPy's frozen discrete laws."""
    # As mixtures of themselves, claims keep out of the families, whose terms would double at each step.
    claim = mixed(
        [(log, Mixture(np.zeros(1), [one]) if isinstance(one, Law) else one) for log, one in parts_of(claim)]
    )
    if not hasattr(count, "pmf"):
        return _copies(claim, whole(count, "count", 1, MOST_COPIES))
    shapes, least, kind = *_checked(count), type(count.dist)
    if kind is _POISSON:
        total = _poisson(claim, *shapes)
    elif kind is _BINOMIAL:
        trials, chance = shapes
        total = _copies(mixed([(np.log1p(-chance), 0.0), (np.log(chance), claim)]), int(trials))
    elif kind is _GEOMETRIC:
        total = _geometric(claim, *shapes)
    elif kind is _NEGATIVE_BINOMIAL and (found := _negative_binomial(claim, *shapes)) is not None:
        total = found
    else:
        return _any_count(claim, count, least)
    return add(total, _copies(claim, least))


def _checked(count: Any) -> tuple[tuple[float, ...], int]:
    """Return a count's shapes and its least value."""
    low = count.support()[0]
    if np.ndim(low):
        raise ValueError(
            "The count has array parameters, which are not offered here. Use each set on its own."
        )
    if np.isnan(low):
        raise ValueError(f"The count has invalid parameters: {count.args}, {count.kwds}.")
    if low < 0 or (np.append(getattr(count.dist, "xk", []), low) % 1).any():
        raise ValueError("The count must take only the whole numbers 0, 1, 2 and so on.")
    if isinstance(count.dist, _DIVISIBLE) and count.mean() > MOST_COPIES:
        raise ValueError(f"The mean count is {count.mean():,.0f}, but the limit is {MOST_COPIES:,}.")
    return count_parameters(count), int(low)


def _copies(claim: Value, count: int) -> Value:
    total: Value = claim if count else 0.0
    for digit in f"{count:b}"[1:]:
        total = add(total, total)
        total = add(total, claim) if digit == "1" else total
    return total


def _series(claim: Value, log_chances: Array, most: float, lost: float = -np.inf) -> Value:
    """Return the total of 0, 1, 2, ... copies with these chances, by Horner's rule on blocks of them.

    The count that this stands for goes up to `most`.
    """
    size = isqrt(len(log_chances) - 1) + 1
    totals: list[Value] = [0.0, claim]
    for count in range(2, size + 1):
        totals.append(add(totals[count // 2], totals[count - count // 2]))
    rest: Value = 0.0
    for start in range(0, len(log_chances), size)[::-1]:
        later = np.logaddexp.reduce(log_chances[start + size :])
        parts = [*zip(log_chances[start : start + size], totals), (later, add(rest, totals[-1]))]
        rest = mixed(parts) if start else mixed(parts, _reach(claim, most), lost)
    return rest


def _reach(claim: Any, most: float) -> Range:
    """Return the support of from 1 to `most` copies."""
    low, high = claim.support()
    return low * most if low < 0 else low, high * most if high > 0 else high


def _poisson(claim: Value, rate: float) -> Value:
    """Cut the period into so many cells that none holds many claims, even given a far tail. Then add their totals."""
    if not rate:
        return 0.0
    falls, cells = np.array([REPORTED, LOG_RANGE]), 2 ** np.arange(40)[:, None]
    # The counts at which the log chance has fallen about so far.
    counts = rate + np.sqrt(2 * falls * rate) + falls / np.log1p(falls / rate)
    crowded = cells * stats.poisson.sf(_POISSON_TERMS - 1, counts / cells)
    fewest = int(cells[np.argmax((crowded < tolerance(-falls) / 100).all(axis=1)), 0])
    chances = stats.poisson.logpmf(np.arange(_POISSON_TERMS), rate / fewest)
    return _copies(_series(claim, chances, np.inf), fewest)


def _geometric(claim: Value, chance: float) -> Value:
    """Count the failures before a success. The binary digits of that count are independent."""
    odds, block = np.log1p(-chance), claim
    total: Value = 0.0
    while odds > -LOG_RANGE:
        total = add(total, mixed([(0.0, 0.0), (odds, block)], None if total else _reach(claim, np.inf)))
        odds, block = 2 * odds, add(block, block)
    return total


def _negative_binomial(claim: Value, shape: float, chance: float) -> Value | None:
    """Return a sum of geometric totals, or a Poisson total of logarithmic ones; None if neither serves."""
    if shape % 1 == 0 or chance == 1:
        return _copies(_geometric(claim, chance), int(shape))
    if parts_of(claim)[1:] or _reach(claim, 1)[0] < 0:
        return None
    geometric: Any = _geometric(claim, chance)
    return _poisson(Logarithmic(claim, geometric.rest, chance), -shape * np.log(chance))


class Logarithmic(Operation):
    """The total of n positive claims with a chance in proportion to (1 - p)^n / n.

    Weighted by its own size, it is a claim weighted by its size, plus a geometric total of others.
    """

    def __init__(self, claim: Value, geometric: Law, p: float) -> None:
        """`geometric` is that total, given that it is not 0."""
        self.p = p
        super().__init__(claim, geometric)

    def _ends(self, *supports: Any) -> Range:
        return supports[0][0], np.inf

    def _source(self, claim: Tabulation, others: Tabulation) -> Source:
        def log_size(arm: Arm, u: Array) -> Array:
            return plus(signed(arm.anchor), arm.offset(u))[1]

        def weighted(arm: Arm) -> Arm:
            return arm._replace(density=lambda u: arm.density(u) + log_size(arm, u))

        log_q = np.log1p(-self.p)
        level = log_q - np.log(-np.log(self.p))
        pieces = [Piece.of(weighted(arm), level) for arm in claim.arms]
        for a, b in product(claim.arms, others.arms):
            pieces.append(Piece.of_sum(a.anchor + b.anchor, weighted(a), b, level + log_q - np.log(self.p)))
        source = total_of(pieces, np.add.outer(claim.points, [0.0, *others.points]).ravel())
        return source._replace(density=lambda arm, u: source.density(arm, u) - log_size(arm, u))


def _any_count(claim: Value, count: Any, least: int) -> Value:
    """Return the mixture over the values that matter."""
    high, middle = count.support()[1], int(count.median())
    values = np.arange(max(least, middle - MOST_VALUES), min(high, middle + MOST_VALUES) + 1).astype(int)
    chances = count.logpmf(values)
    few = np.count_nonzero(chances > -LOG_RANGE) <= _FEW_VALUES
    first, last = np.flatnonzero(chances > (-LOG_RANGE if few else _NEGLIGIBLE))[[0, -1]]
    if (
        last - first >= MOST_VALUES
        or np.ptp(getattr(count.dist, "xk", 0)) >= MOST_VALUES
        or middle > MOST_COPIES
    ):
        raise ValueError(
            f"This count is too large: the values with a chance above 1e-39 must span at most {MOST_VALUES:,}, and "
            f"lie below {MOST_COPIES:,}. Any span is allowed for a Poisson, binomial or geometric count, and for a "
            "negative binomial with positive claims or a whole n."
        )
    if not abs(missing := np.expm1(special.logsumexp(chances))) < NINE_DIGITS:
        raise ValueError(
            f"The count's chances within {MOST_VALUES:,} of its median add up to {1 + missing:.10g}."
        )
    lost = np.logaddexp.reduce([*chances[:first], *chances[last + 1 :]])
    start = int(values[first])
    total = add(_series(claim, chances[first : last + 1], high - start), _copies(claim, start))
    ends = np.outer(_reach(claim, 1), [max(least, 1), high])
    none = [(count.logpmf(0), 0.0)] if start else []
    return mixed([(0.0, total), *none], (np.nanmin(ends), np.nanmax(ends)), lost)
