"""Sums and products of independent variables.

Every operation is an integral of positive terms, so both tails keep their relative accuracy.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from lnstats._base.types import Array
from lnstats._composites.convolution.density import NORMAL_SCORES, LogDensity, Tails, tabulate
from lnstats._numerics.quadrature import LogIntegrand, log_integral

#: Falls in log|X| at which to probe a variable that reaches 0; the last is past underflow.
TOWARDS_ZERO = np.array([2.0, 6.0, 20.0, 60.0, 250.0, 800.0])
CORNER_KNOTS = np.array([-12.0, -4.0, 0.0, 4.0, 12.0])  # knots across the corner of log(1 + exp(u))


@dataclass(frozen=True)
class Gaussian:
    """A normal log density, with the interface of a table."""

    mean: float
    std: float
    error = 0.0

    def __call__(self, y: Array) -> Array:
        return -0.5 * ((y - self.mean) / self.std) ** 2 - np.log(self.std * np.sqrt(2 * np.pi))

    @property
    def knots(self) -> Array:
        return self.mean + self.std * NORMAL_SCORES

    def landmarks(self) -> Array:
        return self.knots


Density = LogDensity | Gaussian
#: A variable X: for each sign that it takes, the log density of log|X|.
Variable = dict[int, Density]


class Part(NamedTuple):
    """A contribution to the density of log|X| on one side of zero."""

    sign: int
    log_density: Callable[[Array], Array]
    probes: Array


class _Factor(NamedTuple):
    """A factor of an integrand. Its knots are shared by all the integrals, or have a row for each."""

    log: LogIntegrand
    knots: Array


def collect(parts: Iterable[Part], error: float = 0.0) -> Variable:
    """Tabulate the variable that these parts make up. Its mass, which should be 1, checks the work."""
    parts = list(parts)
    sides = {}
    for sign in sorted({part.sign for part in parts}):
        own = [part for part in parts if part.sign == sign]
        table = tabulate(partial(_total, own), np.concatenate([part.probes for part in own]), error)
        if table is not None:
            sides[sign] = table
    mass = np.logaddexp.reduce([Tails(table).mass for table in sides.values()])
    if not np.isfinite(mass):
        raise ValueError(
            "This distribution cannot be tabulated: its terms are too narrow, too wide or too many. Treat the "
            "narrowest as constants, or use fewer."
        )
    for table in sides.values():
        table.shift(-mass)
        table.error += abs(mass)
    return dict(sides)


def add(first: Variable, second: Variable) -> Variable:
    """Return the sum of two independent variables."""
    parts = []
    for sign, a in first.items():
        for other_sign, b in second.items():
            if sign == other_sign:
                parts.append(Part(sign, partial(_sum, a, b), np.logaddexp(a.landmarks(), b.landmarks())))
                continue
            for side, big, small in (sign, a, b), (other_sign, b, a):
                probes = _gap_probes(big.landmarks(), small.landmarks()[::-1])
                parts.append(Part(side, partial(_difference, big, small), probes))
    return collect(parts, _inherited_error(first, second))


def multiply(first: Variable, second: Variable) -> Variable:
    """Return the product of two independent variables."""
    parts = [
        Part(sign * other_sign, partial(_product, a, b), a.landmarks() + b.landmarks())
        for sign, a in first.items()
        for other_sign, b in second.items()
    ]
    return collect(parts, _inherited_error(first, second))


def shift_and_multiply(variable: Variable, sign: int, level: float, factor: Gaussian) -> Variable:
    """Return (variable + sign * exp(level)) * exp(factor).

    The shifted variable is not smooth at the shift, so it is never tabulated.
    """
    parts, spread = [], factor.landmarks()
    for own_sign, a in variable.items():
        marks, levels = a.landmarks(), np.full(len(NORMAL_SCORES), level)
        if own_sign == sign:
            probes = np.logaddexp(marks, level) + spread
            parts.append(Part(sign, partial(_reinforced, a, level, factor), probes))
            continue
        for side, kernel, big, small in (own_sign, _reduced, marks, levels), (sign, _reversed, levels, marks):
            gaps = np.sort(_gap_probes(big, small))
            if gaps.size:
                probes = np.quantile(gaps, np.linspace(0, 1, len(NORMAL_SCORES))) + spread
                parts.append(Part(side, partial(kernel, a, level, factor), np.append(probes, gaps)))
    return collect(parts, _inherited_error(variable))


def log_gap(big: Array | float, small: Array | float) -> Array:
    """Return log(exp(big) - exp(small)), which is NaN where the difference is negative."""
    return big + np.log(-np.expm1(np.subtract(small, big)))


def join_knots(count: int, *groups: Array) -> Array:
    """Put groups of knots, shared or by row, side by side in `count` rows."""
    return np.hstack([np.broadcast_to(group, (count, group.shape[-1])) for group in groups])


def _total(parts: list[Part], t: Array) -> Array:
    return reduce(np.logaddexp, (part.log_density(t) for part in parts))


def _inherited_error(*variables: Variable) -> float:
    return float(np.linalg.norm([max(side.error for side in each.values()) for each in variables]))


def _gap_probes(big: Array, small: Array) -> Array:
    gaps = log_gap(big, small)
    gaps = gaps[np.isfinite(gaps)]
    if 0 < len(gaps) < len(big):  # the difference reaches zero
        return np.append(gaps, gaps.min() - TOWARDS_ZERO)
    return gaps


def _plain(a: Density) -> _Factor:
    return _Factor(lambda rows, y: a(y), a.knots)


def _mirrored(a: Density, t: Array) -> _Factor:
    return _Factor(lambda rows, y: a(t[rows] - y), t[:, None] - a.knots)


def _over_fractions(total: Array, a: _Factor, b: _Factor) -> Array:
    """Integrate a(p) b(q) where exp(p) + exp(q) = exp(total), with respect to u = p - q."""

    def integrand(rows: Array, u: Array) -> Array:
        larger = total[rows] - np.log1p(np.exp(-np.abs(u)))
        return a.log(rows, larger + np.minimum(u, 0)) + b.log(rows, larger - np.maximum(u, 0))

    column = total[:, None]
    knots = a.knots - log_gap(column, a.knots), log_gap(column, b.knots) - b.knots
    return log_integral(integrand, join_knots(len(total), *knots, CORNER_KNOTS))


def _over_smaller(gap: Array, big: _Factor, small: _Factor) -> Array:
    """Integrate big(p) small(q) where exp(p) - exp(q) = exp(gap), with respect to q."""

    def integrand(rows: Array, q: Array) -> Array:
        p = np.maximum(q, gap[rows]) + np.log1p(np.exp(-np.abs(q - gap[rows])))
        return big.log(rows, p) + small.log(rows, q)

    column = gap[:, None]
    knots = join_knots(len(gap), log_gap(big.knots, column), column + CORNER_KNOTS, small.knots)
    lowest, highest = small.knots.min(axis=-1, keepdims=True), small.knots.max(axis=-1, keepdims=True)
    return log_integral(integrand, np.where((knots >= lowest) & (knots <= highest), knots, np.nan))


def _sum(a: Density, b: Density, t: Array) -> Array:
    return _over_fractions(t, _plain(a), _plain(b))


def _difference(big: Density, small: Density, t: Array) -> Array:
    return t + _over_smaller(t, _Factor(lambda rows, p: big(p) - p, big.knots), _plain(small))


def _product(a: Density, b: Density, t: Array) -> Array:
    knots = join_knots(len(t), a.knots, t[:, None] - b.knots)
    return log_integral(lambda rows, y: a(y) + b(t[rows] - y), knots)


def _reinforced(a: Density, level: float, factor: Gaussian, t: Array) -> Array:
    """The shift has the sign of the variable."""
    return _over_smaller(np.full(len(t), level), _mirrored(factor, t), _plain(a))


def _reduced(a: Density, level: float, factor: Gaussian, t: Array) -> Array:
    """The shift has the other sign, and is the smaller."""
    big = _Factor(lambda rows, p: a(p) - p, a.knots)
    small = _Factor(lambda rows, q: factor(t[rows] - q) + q, t[:, None] - factor.knots)
    return _over_smaller(np.full(len(t), level), big, small)


def _reversed(a: Density, level: float, factor: Gaussian, t: Array) -> Array:
    """The shift has the other sign, and is the larger."""
    rest = _Factor(lambda rows, q: factor(t[rows] - q) + q - level, t[:, None] - factor.knots)
    return _over_fractions(np.full(len(t), level), _plain(a), rest)
