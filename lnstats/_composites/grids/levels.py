"""What a grid finds at one level of a sum, and the band that joins several levels."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lnstats._base.types import Array
from lnstats._composites.bands import Band, BandedLaw, end_index
from lnstats._composites.sums.terms import Terms
from lnstats._laws.evaluator import Evaluator
from lnstats._laws.excess import integrated_excess
from lnstats._numerics.coordinates import Hyperbolic, Logarithmic
from lnstats._numerics.hermite import hermite
from lnstats._numerics.special import Logs, log_mills

_WIDTH = 4  # levels that each gap is interpolated from, each with two derivatives
_FRACTION_OF_GAP = 0.25  # of the change from one level less; the error measures a tenth of it or less
_WIDEST_GAP = 1.3  # in normal score; across more, the two could agree by chance
_CHECKS = np.array([0.2, 0.5, 0.8])


class Reading(NamedTuple):
    """The first of the `logs` are the sum's own. Any others are those of its law weighted by each term."""

    logs: Logs
    #: The derivative of the sum's log density.
    density_slope: float
    #: Relative to its smaller tail.
    error: float

    def excess(self, terms: Terms, x: float, side: int) -> tuple[float, float]:
        """Return the logs of the sum's expected excess on one side, and of that tail."""
        tails = self.logs.sf if side > 0 else self.logs.cdf
        parts = np.concatenate([[np.log(abs(x))], terms.levels + terms.variances / 2]) + tails
        total = side * np.concatenate([[-np.sign(x)], terms.signs]) @ np.exp(parts - parts.max())
        return np.log(max(total, 0.0)) + parts.max(), tails[0]


class Joined(NamedTuple):
    """A band, and for each gap the error of interpolation: in score, and relative to the slope."""

    band: Band
    errors: Array
    slope_errors: Array


def join(
    coordinate: Logarithmic | Hyperbolic, t: Array, readings: Sequence[Reading], allowed: float
) -> Joined:
    """Interpolate the normal score between levels at increasing `t`."""
    x, logs = coordinate.inverse(t), Logs(*np.array([one.logs for one in readings])[..., 0].T)
    stretch = coordinate.stretch(x)
    normal_score, slope = logs.normal_score_and_slope(stretch)
    # In both coordinates the second derivative of x is x.
    curvature = slope * (
        np.array([one.density_slope for one in readings]) * stretch + x / stretch + normal_score * slope
    )
    spline, rough = (
        hermite(t, np.array([normal_score, slope, curvature]), width)
        for width in (_WIDTH, min(_WIDTH, len(t)) - 1)
    )
    within = t[:-1, None] + np.diff(t)[:, None] * _CHECKS
    errors = _FRACTION_OF_GAP * np.abs(spline(within) - rough(within)).max(axis=1)
    slope_errors = _FRACTION_OF_GAP * np.abs(rough(within, 1) / spline(within, 1) - 1).max(axis=1)
    rise = np.diff(normal_score)
    errors = np.where(
        (spline(within, 1).min(axis=1) > 0) & (rise > 0) & (rise < _WIDEST_GAP), errors, 1 + errors
    )
    own = np.array([one.error for one in readings]) * np.exp(log_mills(np.abs(normal_score)))
    at_nodes = own + np.maximum(np.append(errors, 0), np.append(0, errors))
    return Joined(Band(t, spline, at_nodes, np.full(len(t), allowed)), errors, slope_errors)


def band_excess(law: BandedLaw, band: Band, k: Array, side: int, beyond: Callable[[float], float]) -> Array:
    """Return the logs of the excess and the tail within a band, given the log excess `beyond` any level."""
    last = float(law.coordinate().inverse(band.t[end_index(side)]))
    within, tail = integrated_excess(Evaluator(law), k, side, last)
    return np.array([np.logaddexp(within, beyond(last)), tail])
