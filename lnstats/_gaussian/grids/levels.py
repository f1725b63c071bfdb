"""What the grids share: their readings at one level of a sum, and all that follows from those."""

from abc import abstractmethod

import numpy as np

from lnstats._base.types import Array
from lnstats._gaussian.bands import Band, BandedLaw, Joined, Rule, end_index
from lnstats._gaussian.grids.lines import RisingLines
from lnstats._laws.evaluator import Evaluator
from lnstats._laws.excess import integrated_excess
from lnstats._numerics.coordinates import Hyperbolic, Logarithmic
from lnstats._numerics.hermite import hermite
from lnstats._numerics.special import Logs, log_mills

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
