"""What the laws of many variables share: a coordinate, and the change from working units to the caller's."""

import numpy as np

from lnstats._base.types import Array, Random, Stats, Values
from lnstats._laws.law import SPAN, Law
from lnstats._numerics.coordinates import Coordinate, Logarithmic, Pole
from lnstats._numerics.moments import shifted_moment
from lnstats._numerics.special import Logs

_POLE_RADIUS = 1e-7  # of the body's size; a table leaves so few points to the kernel


class CompositeLaw(Law):
    """A law of many variables. One base class gives its moments and sampling, and another its kernel."""

    def coordinate(self) -> Coordinate:
        low, high = self.support()
        first, median, last = self.guess(SPAN)
        if np.isfinite(low) != np.isfinite(high):
            edge = low if np.isfinite(low) else high
            return Logarithmic(edge, median - edge)
        if first < 0 < last:  # sums and products of many terms are seldom smooth at 0
            return Pole(0.0, _POLE_RADIUS * np.abs(self.guess(np.array([-0.3, 0.3]))).max())
        return Logarithmic(0.0, median)


class AffineLaw(Law):
    """The law of offset + scale * X. The scale may be negative."""

    def __init__(self, law: Law, offset: float, scale: float) -> None:
        self.law, self.precision = law, law.precision
        self.offset, self.scale = np.float64(offset), np.float64(scale)

    def support(self) -> tuple[Values, Values]:
        return self._outward(self.law.support())

    def trusted(self) -> tuple[float, float]:
        return self._outward(self.law.trusted())

    def kernel(self, x: Array) -> Logs:
        low, high = self.law.support()
        inner = np.clip(self._inward(x), np.nextafter(low, high), np.nextafter(high, low))
        pdf, cdf, sf = self.law.kernel(inner)
        return Logs(pdf - np.log(abs(self.scale)), *((cdf, sf) if self.scale > 0 else (sf, cdf)))

    def edge_logpdf(self) -> Values:
        return self.law.edge_logpdf() - np.log(abs(self.scale))

    def error(self, x: Array) -> Array | None:
        return self.law.error(self._inward(x))

    def guess(self, score: Array) -> Array:
        return self.offset + self.scale * self.law.guess(score * np.sign(self.scale))

    def coordinate(self) -> Coordinate:
        match self.law.coordinate():
            case Logarithmic(edge, reach):
                return Logarithmic(self.offset + self.scale * edge, self.scale * reach)
            case Pole(centre, radius):
                return Pole(self.offset + self.scale * centre, abs(self.scale) * radius)
        return Coordinate()

    def mean_and_std(self) -> tuple[Values, Values]:
        mean, std = self.law.mean_and_std()
        return self.offset + self.scale * mean, abs(self.scale) * std

    def stats(self) -> Stats:
        mean, std = self.mean_and_std()
        skewness, kurtosis = self.law.stats()[2:]
        return mean, std * std, np.sign(self.scale) * skewness, kurtosis

    def moment(self, order: int) -> Values:
        if not self.offset:
            return self.scale**order * self.law.moment(order)
        moments = [self.scale**k * self.law.moment(k) for k in range(order, 0, -1)]
        return shifted_moment([1.0, *moments[::-1]], self.offset)

    def sample(self, size: int, rng: Random) -> Array | None:
        draws = self.law.sample(size, rng)
        return None if draws is None else self.offset + self.scale * draws

    def _inward(self, x: Array) -> Array:
        return (x - self.offset) / self.scale

    def _outward(self, ends: tuple[Values, Values]) -> tuple[float, float]:
        low, high = sorted(float(self.offset + self.scale * end) for end in ends)
        return low, high
