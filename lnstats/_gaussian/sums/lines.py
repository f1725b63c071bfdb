"""Rising lines, and what the grids that average over them share."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import optimize

from lnstats._base.types import Array, Values
from lnstats._base.warnings import lazy
from lnstats._gaussian.bands import Band, BandedLaw, Joined, Rule, end_index, hermite
from lnstats._gaussian.covariance import fixed_signs
from lnstats._gaussian.sobol.paths import unit_rows
from lnstats._gaussian.sums.terms import Terms
from lnstats._laws.evaluator import Evaluator
from lnstats._laws.integrals import integrated_excess
from lnstats._numerics.coordinates import Hyperbolic, Logarithmic
from lnstats._numerics.roots import newton
from lnstats._numerics.special import EPS, LOG_SQRT_2PI, SQUARABLE, Logs, log_mills

# Parallel lines on which a sum of lognormals only rises, so that each meets a level once.
#
# With t the normal score along a line and u those across, term i is signs[i] * exp(levels[i] + rates[i] * t +
# across[i] @ u), and each rate has its term's sign. The cdf is the average over u of Phi(root), which is analytic.

_LEAST_MARGIN = 1e-4  # cosine between the lines and each term's own direction; no grid resolves less
_ROOT_TOLERANCE = 3e-6  # in t, before a last step that leaves its square
_FIRST_REACH = 40.0  # in t; a longer first step is not trusted
_ROUNDING = 4 * EPS  # in the log of the sum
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
        # The rows add up the positive and the negative terms, and then their slopes.
        sides = np.array([terms.signs > 0, terms.signs < 0])
        self._sides = np.vstack([sides, sides * self.rates])

    def logs(self, u: Array) -> Array:
        """Return the terms' logs at t = 0, on the lines through the columns of `u`."""
        return self.terms.levels[:, None] + self.across @ u

    def roots(self, logs: Array, x: float, start: Values = 0.0) -> Roots:
        """Solve on the lines with these `logs`.

        The log of the positive terms over the negative ones, with minus the level among them, is nearly linear in t.
        """

        def sizes_at(t: Array, logs: Array) -> tuple[Array, Array]:
            sizes = self.rates[:, None] * t
            sizes += logs
            sizes -= (top := sizes.max(axis=0))
            return np.exp(sizes, out=sizes), top

        def miss(t: Array, rows: Array) -> tuple[Array, Array]:
            sizes, top = sizes_at(t, logs if rows.size == logs.shape[1] else logs.take(rows, axis=1))
            sums = self._sides @ sizes
            sums[int(x > 0)] += np.exp(np.log(abs(x)) - top)
            return np.log(sums[0] / sums[1]) / self._rate, (
                sums[2] / sums[0] - sums[3] / sums[1]
            ) / self._rate

        t = newton(miss, start + np.zeros(logs.shape[1]), _FIRST_REACH, _ROOT_TOLERANCE, smooth=True)
        sizes, top = sizes_at(t, logs)
        sizes /= (slope := np.abs(self.rates) @ sizes)
        return Roots(t, top + np.log(slope), sizes)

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

    @lazy
    def coordinate(self) -> Logarithmic | Hyperbolic:
        """A coordinate in which the sum's normal score is nearly linear."""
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


def _typical_sizes(terms: Terms) -> Array:
    return np.exp(terms.log_means - np.logaddexp.reduce(terms.log_means))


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


# What the grids share: their readings at one level of a sum, and all that follows from those.

_WIDTH = 4  # levels that each gap is interpolated from, each with two derivatives
_FRACTION_OF_GAP = 0.25  # of the change from one level less; the error measures a tenth of it or less
_WIDEST_GAP = 1.3  # in normal score; across more, the two could agree by chance
_CHECKS = np.array([0.2, 0.5, 0.8])


class Grid(Rule):
    """A rule that averages over rising lines."""

    lines: RisingLines

    @abstractmethod
    def tilted(self, x: Array) -> Logs:
        """Return a row of logs for the sum's own law, and one for that tilted by each term."""

    def coordinate(self) -> Logarithmic | Hyperbolic:
        return self.lines.coordinate

    def excess(self, k: Array, side: int) -> tuple[Array, Array]:
        """Return the logs of the sum's expected excess on one side, and of that tail."""
        terms, tails = self.lines.terms, self.tilted(k)[1 + (side > 0)]
        parts = np.vstack([np.log(np.abs(k)), terms.log_means[:, None] + 0 * k]) + tails
        sizes = np.exp(parts - (top := parts.max(axis=0)))
        total = side * (terms.signs @ sizes[1:] - np.sign(k) * sizes[0])
        return np.log(np.maximum(total, 0.0)) + top, tails[0]

    def joined(
        self, t: Array, logs: Logs, density_slopes: Array, errors: Array, aims: Array, allowed: float
    ) -> Joined:
        """Interpolate the normal score from two derivatives. The errors and aims are relative to the smaller tail."""
        x = self.coordinate().inverse(t)
        stretch = self.coordinate().stretch(x)
        normal_score, slope = logs.normal_score_and_slope(stretch)
        # In both coordinates the second derivative of x is x.
        curvature = slope * (density_slopes * stretch + x / stretch + normal_score * slope)
        data = np.array([normal_score, slope, curvature])
        spline, rough = (hermite(t, data, width) for width in (_WIDTH, min(_WIDTH, len(t)) - 1))
        within, rise = t[:-1, None] + np.diff(t)[:, None] * _CHECKS, np.diff(normal_score)
        misses = _FRACTION_OF_GAP * np.abs(spline(within) - rough(within)).max(axis=1)
        sound = (spline(within, 1).min(axis=1) > 0) & (rise > 0) & (rise < _WIDEST_GAP)
        misses, (errors, aims) = misses + ~sound, np.exp(log_mills(np.abs(normal_score))) * [errors, aims]
        errors += np.maximum(np.append(misses, 0), np.append(0, misses))
        return Band(self.coordinate(), t, spline, errors, allowed, self), misses > np.minimum(
            aims[1:], aims[:-1]
        )


def banded_excess(law: BandedLaw, k: Array, side: int) -> tuple[Array, Array]:
    """Return `Law.excess`. The tail is integrated to the end of a grid's band, and the grid gives the rest."""
    out, evaluator = np.empty((2, k.size)), Evaluator(law)
    for band, rows in law.bands(law.coordinate().forward(k)):
        last = band.coordinate.inverse(band.t[[end_index(side)]])
        known = isinstance(band.rule, Grid) and (side * (k[rows] - last) <= 0).all()
        out[:, rows] = integrated_excess(evaluator, k[rows], side, last if known else None)
        if known:
            out[0, rows] = np.logaddexp(out[0, rows], band.rule.excess(last, side)[0])
    return out[0], out[1]
