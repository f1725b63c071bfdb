"""What the laws of many variables share: a coordinate, and the change from working units to the caller's."""

from abc import abstractmethod

import numpy as np

from lnstats._base.types import Array, Random, Stats, Values, lazy
from lnstats._base.warnings import AccuracyWarning, warn
from lnstats._laws.evaluator import Evaluator
from lnstats._laws.expectation import expectation
from lnstats._laws.law import SPAN, Law
from lnstats._numerics.coordinates import Coordinate, Hyperbolic, Logarithmic, Pole
from lnstats._numerics.cumulants import MOST_SHIFTED, shifted_or_nan
from lnstats._numerics.special import LARGE, LARGEST_LOG, LOG_SQRT_2PI, TINY, Logs

_NEAR_EDGE = 10.0
_POLE_RADIUS = 1e-7  # of the body's size; a table leaves so few points to the kernel


class CompositeLaw(Law):
    """A law of many variables. One base class gives its moments and sampling, and another its kernel."""

    def error(self, x: Array) -> Array | None:
        inside = (x > self.support()[0]) & (x < np.inf)
        found, errors = self.error_inside(x[inside]), np.where(np.isnan(x), np.nan, 0.0)
        if found is None:
            return None
        errors[inside] = found
        return errors

    def error_inside(self, x: Array) -> Array | None:
        """Return `error` at points inside the support."""
        return None

    def coordinate(self) -> Coordinate:
        low, high = self.support()
        first, median, last = self.guess(SPAN)
        edge = low if np.isfinite(low) else high
        # From an edge far beyond the body's own size, floats would not tell its points apart.
        if np.isfinite(low) != np.isfinite(high) and abs(edge) < _NEAR_EDGE * max(abs(first), abs(last)):
            return Logarithmic(edge, median - edge)
        if first < 0 < last:  # sums and products of many terms are seldom smooth at 0
            return Pole(0.0, _POLE_RADIUS * np.abs(self.guess(np.array([-0.3, 0.3]))).max())
        return Logarithmic(0.0, median)


class MappedLaw(Law):
    """The law of a monotone function of X, which is evaluated in the ways that X's is."""

    def __init__(self, law: Law) -> None:
        self.law, self.precision, self.limited = law, law.precision, law.limited
        self.few, self.table_pays = law.few, law.table_pays

    @property
    def tabulated(self) -> bool:  # type: ignore[override]
        return not self.law.breaks().size

    @abstractmethod
    def _inward(self, x: Array) -> Array:
        """Return the values of X."""

    @abstractmethod
    def _around(self, law: Law) -> Law:
        """Return the same function of another form of X."""

    def _inside(self, x: Array) -> Array:
        """Keep rounding from taking a point out of the support."""
        low, high = self.law.support()
        return np.minimum(np.maximum(self._inward(x), np.nextafter(low, high)), np.nextafter(high, low))

    def error(self, x: Array) -> Array | None:
        return self.law.error(self._inward(x))

    def doubtful(self, x: Array) -> Array:
        return self.law.doubtful(self._inside(x))

    @lazy
    def bulk(self) -> Law:  # type: ignore[override]
        return self if self.law.bulk is self.law else self._around(self.law.bulk)

    @lazy
    def integrable(self) -> Law:  # type: ignore[override]
        law = self.law.integrable
        return self if law is self.law else self.bulk if law is self.law.bulk else self._around(law)


class AffineLaw(MappedLaw):
    """The law of offset + scale * X. The scale may be negative."""

    def __init__(self, law: Law, offset: float, scale: float, tol: float | None = None) -> None:
        super().__init__(law)
        self.offset, self.scale, self.tol = np.float64(offset), np.float64(scale), tol

    def breaks(self) -> Array:
        return self.offset + self.scale * self.law.breaks()

    def support(self) -> tuple[Values, Values]:
        low, high = sorted(float(self.offset + self.scale * end) for end in self.law.support())
        return low, high

    def excess(self, k: Array, side: int) -> tuple[Array, Array] | None:
        found = self.law.excess(self._inside(k), side if self.scale > 0 else -side)
        return found and (found[0] + np.log(abs(self.scale)), found[1])

    def tail_mean(self, x: Array, side: int) -> Array | None:
        found = self.law.tail_mean(self._inside(x), side if self.scale > 0 else -side)
        return None if found is None else self.offset + self.scale * found

    def kernel(self, x: Array) -> Logs:
        pdf, cdf, sf = self.law.kernel(self._inside(x))
        return Logs(pdf - np.log(abs(self.scale)), *((cdf, sf) if self.scale > 0 else (sf, cdf)))

    def edge_logpdf(self) -> Values:
        return self.law.edge_logpdf() - np.log(abs(self.scale))

    def guess(self, normal_score: Array) -> Array:
        return self.offset + self.scale * self.law.guess(normal_score * np.sign(self.scale))

    def coordinate(self) -> Coordinate:
        match self.law.coordinate():
            case Logarithmic(edge, reach):
                return Logarithmic(self.offset + self.scale * edge, self.scale * reach)
            case Hyperbolic(centre, width):
                return Hyperbolic(self.offset + self.scale * centre, abs(self.scale) * width)
            case Pole(centre, radius):
                return Pole(self.offset + self.scale * centre, abs(self.scale) * radius)
        return Coordinate()

    def mean_and_std(self) -> tuple[Values, Values]:
        mean, std = self.law.mean_and_std()
        return self.offset + self.scale * mean, abs(self.scale) * std

    def spread(self) -> Values:
        return abs(self.scale) * self.law.spread()

    def stats(self) -> Stats:
        mean, std = self.mean_and_std()
        skewness, kurtosis = self.law.stats()[2:]
        return mean, std * std, np.sign(self.scale) * skewness, kurtosis

    def moment(self, order: int) -> Values:
        return self.scaled_moment(order, 1.0)

    def scaled_moment(self, order: int, scale: Values) -> Values:
        def unshifted(k: int) -> Values:
            return np.sign(self.scale) ** k * self.law.scaled_moment(k, abs(self.scale) * scale)

        if not self.offset:
            return unshifted(order)
        if order > MOST_SHIFTED:
            return np.nan * scale
        # The highest comes first, since it may be refused.
        return shifted_or_nan([1.0, *[unshifted(k) for k in range(order, 0, -1)][::-1]], self.offset * scale)

    def sample(self, size: int, rng: Random) -> Array | None:
        draws = self.law.sample(size, rng)
        return None if draws is None else self.offset + self.scale * draws

    def _inward(self, x: Array) -> Array:
        return (x - self.offset) / self.scale

    def _around(self, law: Law) -> Law:
        return AffineLaw(law, self.offset, self.scale, self.tol)


class LogarithmLaw(MappedLaw):
    """The law of log X, for a positive X of about unit size. Its moments are integrals."""

    def __init__(self, law: Law) -> None:
        super().__init__(law)
        self.limited = True

    def support(self) -> tuple[Values, Values]:
        return np.log(self.law.support()[0]), np.inf

    def kernel(self, x: Array) -> Logs:
        inner = self._inside(within := np.clip(x, -LARGEST_LOG, LARGEST_LOG))
        pdf, cdf, sf = self.law.kernel(inner)
        logs = Logs(pdf + np.log(inner), cdf, sf)
        if not (beyond := x != within).any():
            return logs
        # Where X itself is no float, its widest term rules, so the normal score goes straight on.
        normal_score = logs.normal_score()
        slope = np.fmax(
            np.exp(logs.pdf + normal_score * normal_score / 2 + LOG_SQRT_2PI),
            np.abs(normal_score) / LARGEST_LOG / 2,
        )
        return Logs(*np.where(beyond, Logs.of_normal_score(normal_score + slope * (x - within), slope), logs))

    def breaks(self) -> Array:
        return np.log(self.law.breaks())

    def edge_logpdf(self) -> Values:
        return self.law.edge_logpdf() + self.support()[0]

    def doubtful(self, x: Array) -> Array:
        return super().doubtful(x) | (np.abs(x) > LARGEST_LOG)

    def guess(self, normal_score: Array) -> Array:
        return np.log(np.clip(self.law.guess(normal_score), TINY, LARGE))

    def spread(self) -> Values:
        return np.ptp(self.guess(np.array([-0.5, 0.5])))

    def mean_and_std(self) -> tuple[Values, Values]:
        return self._mean, np.sqrt(self._variance)

    def stats(self) -> Stats:
        third, fourth = (self._about(self._mean, order) / self._variance ** (order / 2) for order in (3, 4))
        return self._mean, self._variance, third, fourth - 3

    def moment(self, order: int) -> Values:
        return self._about(0.0, order)

    def sample(self, size: int, rng: Random) -> Array | None:
        draws = self.law.sample(size, rng)
        return None if draws is None else np.log(draws)

    @property
    def _overflows(self) -> bool:
        return bool(self.law.spread() == np.inf and np.abs(np.log(self.law.guess(SPAN))).max() > LARGEST_LOG)

    @lazy
    def _mean(self) -> float:
        return self._about(0.0, 1)

    @lazy
    def _variance(self) -> float:
        return self._about(self._mean, 2)

    @lazy
    def _evaluator(self) -> Evaluator:
        return Evaluator(self.law)

    def _about(self, centre: float, order: int) -> float:
        if self._overflows:
            warn(
                "The sum itself passes the range of floats, so its logarithm's moments are too small.",
                AccuracyWarning,
            )
        return expectation(self._evaluator, lambda x: (np.log(x) - centre) ** order, 0.0, np.inf, False)

    def _inward(self, x: Array) -> Array:
        return np.exp(x)

    def _around(self, law: Law) -> Law:
        return LogarithmLaw(law)
