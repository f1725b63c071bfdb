"""The geometry of Y = log(exp(X1) + exp(X2)).

Let u be the standardised difference of the two exponents. Given u, Y is normal with a fixed standard deviation
and the mean m(u) = log(exp(mu_major + slope_major u) + exp(mu_minor + slope_minor u)), a convex function.
So Y = y is the level set v = (y - m(u)) / noise in the plane of two standard normals, and each of the density and
the tails is one Gaussian average along it.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values
from lnstats._numerics.batches import pick
from lnstats._numerics.special import log_add

RISE_OVERFLOWS = 600.0  # spread * u beyond which `rise` nears overflow, and a plain difference is as exact


class Geometry(NamedTuple):
    """The major term is the one with the larger mu; u rises with the minor term's share."""

    mu_major: Values
    mu_minor: Values
    slope_major: Values
    slope_minor: Values
    spread: Values  # slope_minor - slope_major, the standard deviation of the difference
    noise: Values

    @classmethod
    def of(cls, mu1: Values, mu2: Values, sigma1: Values, sigma2: Values, rho: Values) -> "Geometry":
        """Return the geometry of a sum; with identical exponents, u is idle and all the variance is noise."""
        major, minor = np.where(mu1 >= mu2, [sigma1, sigma2], [sigma2, sigma1])
        spread = np.hypot(minor - major, np.sqrt(2 * (1 - rho) * major) * np.sqrt(minor))
        idle = spread == 0
        divisor = spread + idle
        return cls(
            np.maximum(mu1, mu2),
            np.minimum(mu1, mu2),
            major * ((minor - major) - (1 - rho) * minor) / divisor,
            minor * ((minor - major) + (1 - rho) * major) / divisor,
            spread,
            major * (minor / divisor * np.sqrt((1 - rho) * (1 + rho)) + idle),
        )

    def take(self, rows: Any) -> "Geometry":
        """Return the geometry at some points."""
        return Geometry(*(pick(part, rows) for part in self))

    def mean(self, u: Values) -> Values:
        """Return m(u)."""
        return log_add(self.mu_major + self.slope_major * u, self.mu_minor + self.slope_minor * u)

    def share(self) -> Values:
        """Return the minor term's share of the sum at u = 0."""
        return special.expit(self.mu_minor - self.mu_major)

    def vertex(self) -> Values:
        """Return the u at which the level set bends most sharply: its tip, if the slopes differ in sign."""
        flatter_major = -self.slope_major <= self.slope_minor
        tip = np.where(flatter_major, -self.slope_major, self.slope_minor) / self.spread
        share = np.minimum((tip + np.hypot(3 * tip, np.sqrt(8) * self.noise / self.spread)) / 4, 0.5)
        return (
            np.where(flatter_major, 1, -1) * special.logit(share) + self.mu_major - self.mu_minor
        ) / self.spread

    def guess(self, score: Array) -> Array:
        """Return the extreme of Y among a few points at |score| standard deviations."""
        radius, side = np.abs(score), np.where(score < 0, -1.0, 1.0)
        slopes = (self.slope_major + self.share() * self.spread, self.slope_major, self.slope_minor)
        u = np.array(
            [*(score * slope / np.hypot(slope, self.noise) for slope in slopes), score * 0 + self.vertex()]
        )
        u = np.fmax(np.fmin(u, radius), -radius)
        extreme = side * (side * self.mean(u) + self.noise * np.sqrt(radius * radius - u * u)).max(axis=0)
        convexity = (self.mean(1.0) + self.mean(-1.0)) / 2 - self.mean(0.0)
        return extreme + 0.7 * convexity * np.exp(-np.where(score < 0, 1.0, 0.2) * score * score)


def rise(u: Array, slope: Values, spread: Values, share: Values) -> Array:
    """Return m(u) - m(0) to full relative accuracy, for a minor share of at most a half."""
    return slope * u + np.log1p(share * np.expm1(spread * u))
