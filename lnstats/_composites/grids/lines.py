"""Parallel lines on which a sum of lognormals only rises, so that each meets a level once.

With t the normal score along a line and u those across, term i is signs[i] * exp(levels[i] + rates[i] * t +
across[i] @ u), and each rate has its term's sign. The cdf is the average over u of Phi(root), which is analytic.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import optimize

from lnstats._base.types import Array, Values
from lnstats._composites.covariance import fixed_signs
from lnstats._composites.sobol.paths import unit_rows
from lnstats._composites.sums.terms import Terms
from lnstats._numerics.coordinates import Hyperbolic, Logarithmic
from lnstats._numerics.roots import newton
from lnstats._numerics.special import EPS, LOG_SQRT_2PI, SQUARABLE

_LEAST_MARGIN = 1e-4  # cosine between the lines and each term's own direction; no grid resolves less
_ROUGH_STEPS = 6  # of Halley's method in single precision, which is four times as fast
_ROUGH_ENOUGH = 0.03  # a step that leaves less than the next
_LAST_STEP = 3e-6  # in t; the root and the terms there are then extrapolated, and err by its square
_ROOT_TOLERANCE = 1e-7  # of the stragglers, which one more step follows
_ROUNDING = 4 * EPS  # in the log of the sum
_ORDERS = np.arange(3)[:, None]
_PIVOTS = 30  # for each term, in a search with bounds; a few suffice


class Roots(NamedTuple):
    """Where lines meet a level, the log of the sum's slope there, and each term's size over that slope."""

    t: Array
    log_slope: Array
    sizes: Array


class RisingLines:
    """The lines along a unit `direction` of the standard normals, with the most important axis across first."""

    def __init__(self, terms: Terms, direction: Array) -> None:
        self.terms, self.rates = terms, terms.loadings @ direction
        mirror = direction.copy()  # the reflection that takes the first axis to it takes the others across it
        mirror[0] += np.copysign(1, direction[0])
        across = terms.loadings[:, 1:] - np.outer(terms.loadings @ mirror, mirror[1:] / abs(mirror[0]))
        sizes = _typical_sizes(terms)
        self._rate = np.abs(self.rates) @ sizes
        sizes /= self._rate
        slope = terms.signs * sizes @ across
        within = across - np.outer(self.rates, slope)  # how each term changes along a level set
        importance = (within.T * sizes) @ within + np.outer(slope, slope)
        self.across = across @ np.linalg.eigh(importance)[1][:, ::-1]
        self.across *= fixed_signs(self.across)
        self.dimension = len(importance)
        #: For each sign, the rows of its terms and a spare one for the level, and the powers of their rates.
        self.sides = {}
        for sign in 1, -1:
            rows = np.concatenate([(terms.signs == sign).nonzero()[0], [-1]])
            self.sides[sign] = rows, np.concatenate([self.rates, [0.0]])[rows] ** _ORDERS

    def logs(self, u: Array) -> Array:
        """Return the terms' logs at t = 0, on the lines through the columns of `u`."""
        return self.terms.levels[:, None] + self.across @ u

    def roots(self, logs: Array, x: float) -> Roots:
        """Solve on the lines with these `logs`."""
        return next(self.each_roots(logs, [x]))

    def rough_roots(self, logs: Array, x: float) -> Array:
        """Return t on those lines, to about five digits."""
        t = np.zeros(logs.shape[1])
        return t if _Balance(self, logs).approach(t, x) else self.roots(logs, x).t

    def each_roots(self, logs: Array, levels: Iterable[float]) -> Iterator[Roots]:
        """Solve at levels in turn. Where they are close together, each starts from the last."""
        balance, t = _Balance(self, logs.astype(np.float32)), np.zeros(logs.shape[1], np.float32)
        for x in levels:
            balance.approach(t, x)
            t[~np.isfinite(t)] = 0
            found = self._polish(logs, x, t.astype(float))
            late = (~(abs(found.t - t) <= _LAST_STEP)).nonzero()[0]
            if late.size:
                for part, value in zip(found, self._safe_roots(logs[:, late], x, t[late].astype(float))):
                    part[..., late] = value
            yield found

    def _safe_roots(self, logs: Array, x: float, start: Array) -> Roots:
        def miss(t: Array, rows: Array) -> tuple[Array, Array]:
            return _Balance(self, logs[:, rows]).step(t, x), np.ones(t.size)

        return self._polish(logs, x, newton(miss, start, 10 + np.abs(start), _ROOT_TOLERANCE))

    def gradients(self, roots: Roots) -> tuple[Array, Array]:
        """Return the derivatives in u of each root, and of the log of the slope there."""
        signed = self.across.T * self.terms.signs
        of_root = -signed @ roots.sizes
        return of_root, (signed * self.rates) @ roots.sizes + self._curvature(roots) * of_root

    def _curvature(self, roots: Roots) -> Array:
        return (self.terms.signs * self.rates**2) @ roots.sizes

    def log_density(self, roots: Roots, shift: Values = 0.0) -> Array:
        """Return the log density at the level, given the line, if t has the mean `shift`."""
        return -0.5 * (roots.t - shift) ** 2 - LOG_SQRT_2PI - roots.log_slope

    def density_slope(self, roots: Roots) -> Array:
        """Return the derivative of that log density in the level."""
        return -(roots.t + self._curvature(roots)) * np.exp(-roots.log_slope)

    def rounding(self, x: float) -> float:
        """Return about the error that rounding leaves in a root."""
        return _ROUNDING * (1 + np.log1p(abs(x))) / self._rate

    def roughness(self) -> Array:
        """Bound, for each axis across, how much narrower than a standard normal the integrands' features are."""
        steepest = np.abs(self.across / self.rates[:, None]).max(axis=0)
        return np.hypot(1, steepest) * (1 + (self.rates.max() - self.rates.min()) / 2)

    def coordinate(self) -> Logarithmic | Hyperbolic:
        """Return a coordinate in which the sum's normal score is nearly linear."""
        terms = self.terms
        if not terms.signed:
            return Logarithmic(0.0, np.exp(terms.levels).sum())
        low = np.exp(terms.levels - np.sqrt(terms.variances))
        return Hyperbolic(0.0, max(min(low[terms.signs == sign].sum() for sign in (1, -1)), 1 / SQUARABLE))

    def centres(self, tilted: bool) -> tuple[Array, Array]:
        """Return the means of u, as rows, and of t: 0, and if `tilted`, those when weighted by each term."""
        count = 1 + tilted * len(self.rates)
        found = np.zeros((count, self.dimension + 1))
        found[1:, :-1], found[1:, -1] = self.across[: count - 1], self.rates[: count - 1]
        return found[:, :-1], found[:, -1]

    def _polish(self, logs: Array, x: float, t: Array) -> Roots:
        """Take one step of Newton's method."""
        sizes = self.rates[:, None] * t
        sizes += logs
        top = sizes.max(axis=0)
        sizes -= top
        np.exp(sizes, out=sizes)
        step = (np.sign(x) * np.exp(np.log(abs(x)) - top) - self.terms.signs @ sizes) / (
            np.abs(self.rates) @ sizes
        )
        sizes *= 1 + self.rates[:, None] * step
        slope = np.abs(self.rates) @ sizes
        sizes /= slope
        return Roots(t + step, top + np.log(slope), sizes)


class _Balance:
    """The log of the positive terms over the negative ones, with minus a level among them. It is nearly linear."""

    def __init__(self, lines: RisingLines, logs: Array) -> None:
        self.sides = {}
        for sign, (rows, powers) in lines.sides.items():
            self.sides[sign] = logs.take(rows, axis=0), powers.astype(logs.dtype)

    def approach(self, t: Array, x: float) -> bool:
        """Move `t` towards the roots, in place. Return whether a few steps brought it near them all."""
        for _ in range(_ROUGH_STEPS):
            t -= (step := self.step(t, x))
            if np.abs(step).max() < _ROUGH_ENOUGH:
                return True
        return False

    def step(self, t: Array, x: float) -> Array:
        """Return how far `t` is past each root, by Halley's method."""
        parts = []
        for sign, (logs, powers) in self.sides.items():
            logs[-1] = np.log(abs(x))
            parts.append(
                _log_sum(logs, powers, t) if sign * x < 0 else _log_sum(logs[:-1], powers[:, :-1], t)
            )
        gap, slope, curvature = map(np.subtract, *parts)
        step = gap / slope
        return step / np.minimum(np.maximum(1 - 0.5 * step * curvature / slope, 0.5), 2)


def _log_sum(logs: Array, powers: Array, t: Array) -> tuple[Values, Values, Values]:
    """Return the log of a sum of exponentials and two derivatives, given the powers 0, 1 and 2 of the rates."""
    exponents = powers[1, :, None] * t
    exponents += logs
    if len(logs) == 1:
        return exponents[0], powers[1], 0 * powers[1]
    top = exponents.max(axis=0)
    exponents -= top
    total, first, second = powers @ np.exp(exponents, out=exponents)
    first /= total
    return top + np.log(total), first, second / total - first * first


def _typical_sizes(terms: Terms) -> Array:
    logs = terms.levels + terms.variances / 2
    return np.exp(logs - np.logaddexp.reduce(logs))


def rising_lines(terms: Terms, caution: float) -> RisingLines | None:
    """Return lines near the steepest, or None if no direction moves every term with its sign.

    `caution` turns them towards the direction that is furthest from failing to, which suits wide terms and far tails.
    """
    own = unit_rows(terms.signs[:, None] * terms.loadings)
    # The safest direction points at the nearest point of the hull of the terms' own.
    hull = np.concatenate([own.T, np.ones((1, len(own)))])
    proportions = optimize.nnls(hull, np.eye(len(hull))[-1], maxiter=_PIVOTS * len(own))[0]
    safest = unit_rows(proportions @ own)
    if not (own @ safest).min() > _LEAST_MARGIN:
        return None
    steepest = unit_rows(terms.signs * _typical_sizes(terms) @ terms.loadings)
    if (own @ steepest).min() < 0:
        steepest = unit_rows(steepest + optimize.nnls(own.T, -steepest, maxiter=_PIVOTS * len(own))[0] @ own)
    return RisingLines(terms, unit_rows((1 - caution) * steepest + caution * safest))
