"""Two jointly lognormal terms: the laws of their sum and of its logarithm."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from lnstats._base.checks import POSITIVE
from lnstats._base.types import Array, Random, Stats, Values
from lnstats._base.warnings import AccuracyWarning, lazy, warn
from lnstats._families.bivariate import SCORED_WIDTH, BivariateLaw, cancels
from lnstats._families.lognormal_sum.geometry import RISE_OVERFLOWS, Geometry, adaptive_logs, rise
from lnstats._families.lognormal_sum.gradients import adaptively, at_right_angles, by_level_curve
from lnstats._families.lognormal_sum.level_curve import LevelCurve
from lnstats._gaussian.sums.tilting import log_ratios, stacked
from lnstats._gaussian.sums.total import skewness_and_kurtosis
from lnstats._laws.evaluator import Evaluator
from lnstats._laws.gradients import Scores
from lnstats._numerics.coordinates import Coordinate, Hyperbolic, LogHyperbolic
from lnstats._numerics.cumulants import moments_from_cumulants, shifted_moment
from lnstats._numerics.points import (
    Nodes,
    by_node_count,
    choose,
    columns,
    larger,
    pick,
    rescued,
    smaller,
    some,
)
from lnstats._numerics.roots import newton
from lnstats._numerics.special import (
    LARGEST_LOG,
    LOG_SQRT_2PI,
    Logs,
    expm1_minus_x,
    log_add,
    log_normal_interval,
    normal_density,
)

# Moments of the sum of two lognormals, and of its logarithm.

MOST_NODES = 2**17  # a megabyte for each row; only sigmas in the thousands need more
_SPACING = 0.4  # over the spread; with poles at pi, the trapezoid rule's error is then exp(-49)
_EXPONENTIAL = 40.0  # beyond it, exp(x) - 1 - x is exp(x) to rounding


def log_raw_moment(law: BivariateLaw, order: int) -> Values:
    """Return log E W^order, by the binomial theorem (Zacks and Tsokos 1978, 3.1)."""
    first = np.arange(order + 1.0).reshape(-1, *np.ndim(law.rho) * (1,))
    second = order - first
    ways = special.gammaln(order + 1) - special.gammaln(first + 1) - special.gammaln(second + 1)
    variance = _variance(first * law.sigma1, second * law.sigma2, law.rho)
    return np.logaddexp.reduce(ways + first * law.mu1 + second * law.mu2 + variance / 2, axis=0)


class SumCumulants:
    """The cumulants of W, in logs, so that neither tiny nor huge sigmas lose them."""

    def __init__(self, law: BivariateLaw) -> None:
        sigma = np.array([law.sigma1, law.sigma2])
        logs = np.array([law.mu1, law.mu2]) + sigma * sigma / 2
        self.log_mean = log_add(*logs)
        self.log_fraction = -log_add(0, logs[::-1] - logs)
        shared = law.rho * sigma.prod(axis=0)
        self.cov = np.array([[sigma[0] ** 2, shared], [shared, sigma[1] ** 2]])
        # The parts linear in cov cancel near rho = -1, so they are formed from the sigmas.
        weighted = np.exp(self.log_fraction) * sigma
        self.linear_leaf = sigma * (weighted - weighted[::-1] + (1 + law.rho) * weighted[::-1])
        self.log_curved = np.where(self.cov > _EXPONENTIAL, self.cov, np.log(expm1_minus_x(self.cov)))
        pairs = self.log_curved + self.log_fraction + self.log_fraction[:, None]
        curved = np.logaddexp.reduce(np.logaddexp.reduce(pairs))
        self.log_cv = np.logaddexp(np.log(_variance(weighted[0], weighted[1], law.rho)), curved) / 2

    def skewness_and_kurtosis(self) -> tuple[Values, Values]:
        log_weights = self.log_fraction - self.log_cv
        curved = np.logaddexp.reduce(self.log_curved + log_weights, axis=1)
        pulls = np.exp(log_weights / 3 - self.log_cv) * self.linear_leaf + np.exp(log_weights / 3 + curved)
        found = skewness_and_kurtosis(1, log_weights.T, self.cov.T, pulls.T)
        return tuple(np.where(np.isnan(found), np.inf, found))


def log_sum_moments(geometry: Geometry, order: int) -> tuple[Values, list[Values], list[Values]]:
    """Return the mean of Y = m(u) + noise, and the central moments of orders 0 to `order` of its two parts."""
    geometries = Geometry(*np.broadcast_arrays(*map(np.atleast_1d, geometry)))
    reach = 9 + 1.5 * np.sqrt(order)
    needed = 2 * reach * np.maximum(2.0, geometries.spread / _SPACING)
    if (needed > MOST_NODES).any():
        warn("The sigmas are too large for the moments to have 12 digits.", AccuracyWarning)
    out = np.empty((order + 2, needed.size))
    for rows, count in by_node_count(np.minimum(needed, MOST_NODES), MOST_NODES):
        part = Geometry(*columns(rows, *geometries))
        u = reach * np.arange(1 - count, count, 2) / count
        weight = normal_density(u) * (2 * reach / count)
        gain: Array = rise(u, part.slope_major, part.spread, part.fraction())
        gain = np.where(part.spread * u < RISE_OVERFLOWS, gain, part.mean(u) - part.mean(0.0))
        drift = (gain * weight).sum(axis=1)
        out[0, rows] = part.mean(0.0)[:, 0] + drift
        out[1:, rows] = [((gain - drift[:, None]) ** k * weight).sum(axis=1) for k in range(order + 1)]
    out[1], out[2] = 1.0, 0.0
    mean, *central = out if np.ndim(geometry.spread) else out[:, 0]
    return mean, central, moments_from_cumulants([0.0, geometry.noise**2, *[0.0] * order][:order])


def _variance(first: Values, second: Values, rho: Values) -> Values:
    """Return var(first Z1 + second Z2) for standard normals and positive factors."""
    return (first - second) ** 2 + 2 * (1 + rho) * first * second


# W = exp(X1) + exp(X2) and Y = log W, for jointly normal X1 and X2.
#
# At |rho| = 1, Y is a convex function of one normal, whose roots are the answer.

FARTHEST = 1e250  # the log tail has long since overflowed, and the working must not

# A flank counts if the law is so many times wider, and so few deviations reach it.
_SHOULDER_RATIO, _SHOULDER_SHOWS = 4.0, 9.0
_TOGETHER, _OPPOSED = 2e-15, 1e-14  # tolerances of the two searches: a few roundings of their residuals


class _TwoLognormals(BivariateLaw):
    """The kernel of Y, reached from either scale."""

    @abstractmethod
    def _log_less(self, x: Array, mu: Values) -> Array:
        """Return y - mu."""

    @abstractmethod
    def _above_edge(self, x: Array) -> Array:
        """Return how far y is above its least value."""

    @lazy
    def geometry(self) -> Geometry:
        return Geometry.of(*self.shapes)

    @lazy
    def _minimum(self) -> tuple[Values, Values]:
        """The least Y, and where it is taken if rho = -1."""
        if not some(self.rho == -1):
            return -np.inf, np.nan
        least, normal_score = opposed_minimum(self.mu1, self.mu2, self.sigma1, self.sigma2)
        return np.where(self.rho == -1, least, -np.inf)[()], normal_score

    def level_curve(self, x: Array) -> LevelCurve:
        """Return the curves on which the sum has these values, for |rho| < 1."""
        mu1, mu2, sigma1, sigma2, rho = self.shapes
        forms = (mu1, mu2, sigma1, sigma2), (mu2, mu1, sigma2, sigma1)
        wide, narrow, large, small = (
            np.where(sigma1 < sigma2, *forms[::-1]) if self.varies else forms[int(sigma1 < sigma2)]
        )
        return LevelCurve.of(self._log_less(x, wide), self._log_less(x, narrow), large, small, rho)

    def _free_kernel(self, x: Values) -> Logs:
        def by_adaptive_rule(rows: Any, points: Array) -> Sequence[Array]:
            law = self.take(rows)
            return adaptive_logs(law.geometry, *(law._log_less(points, mu) for mu in law.geometry[:2]))

        pdf, tail, upper = rescued(self.level_curve(x).logs(), x, by_adaptive_rule)
        return Logs.from_tail(pdf + self._log_slope(x), tail, upper)

    def _free_gradient(self, x: Values, of_quantile: bool) -> Array:
        """Return that of Y, at the values of this law."""

        def by_adaptive_rule(rows: Any, points: Array) -> Array:
            law = self.take(rows)
            major, minor = (law._log_less(points, mu) for mu in law.geometry[:2])
            return adaptively(law.geometry, major, minor, law.mu1 < law.mu2, of_quantile)

        def without_cancelling(rows: Any, points: Array) -> Array:
            law = self.take(rows)
            return at_right_angles(law.level_curve(points), law.sigma1 < law.sigma2)

        found = by_level_curve(self.level_curve(x), self.sigma1 < self.sigma2, of_quantile)
        if not of_quantile:
            # The terms for rho are of the size of sigma1 sigma2 over the variance of Y given X1 - X2.
            ratio, rho = self.sigma1 / self.sigma2, self.rho
            terms = (ratio + 1 / ratio - 2 * rho) / ((1 - rho) * (1 + rho))
            found[0] = choose(cancels(terms, found[-1]), np.nan, found[0])
            found = np.array(rescued(found, x, without_cancelling))
        pdf, *by_shapes = rescued(found, x, by_adaptive_rule)
        return np.array(
            [pdf, *by_shapes] if of_quantile else [pdf, -(by_shapes[0] + by_shapes[1]), *by_shapes]
        )

    def units(self) -> list[Values]:
        return [*[np.maximum(self.sigma1, self.sigma2)] * 4, super().units()[-1]]

    def scores(self, x: Array, placed: bool) -> Scores | None:
        small, large = sorted([self.sigma1, self.sigma2])
        if not (placed and small * np.sqrt(1 - abs(self.rho)) > SCORED_WIDTH * large):
            return None
        nodes: Nodes = []
        logpdf, sign = self.level_curve(x).averages(kept=nodes)[0], -1 if self.sigma1 < self.sigma2 else 1
        return self._scores(logpdf + self._log_slope(x), nodes, lambda _, s, t: (sign * s, t))

    def _log_slope(self, x: Array) -> Values:
        """Return the log of dy / dx."""
        return 0.0

    def _locked_kernel(self, x: Array, rho: float) -> Logs:
        if rho > 0:
            logs = _together_logs(self._log_less(x, self.mu1), self._log_less(x, self.mu2), *self.shapes[2:4])
        else:
            logs = _opposed_logs(self._above_edge(x), self._minimum[1], self.sigma1, self.sigma2)
        return logs._replace(pdf=logs.pdf + self._log_slope(x))

    def edge_logpdf(self, ends: Array) -> Values:
        return np.where(self.rho == -1, np.inf, -np.inf)

    def _shoulder(self) -> tuple[Values, Values] | None:
        """Return the place and width of a steep flank of Y's density, which a nearly constant term or hedge leaves."""
        geometry = self.geometry
        vertex, width = geometry.vertex(), _SHOULDER_RATIO * geometry.noise
        if not (abs(vertex) < _SHOULDER_SHOWS and geometry.slope_major < width > -geometry.slope_minor):
            return None
        low, high = geometry.guess(np.array([0.0, 2.0]))
        return (geometry.mean(vertex), 2 * geometry.noise) if 0 < width < high - low else None


class LogLognormalSumLaw(_TwoLognormals):
    """The law of Y."""

    def support(self) -> tuple[Values, Values]:
        return self._minimum[0], np.inf

    def _log_less(self, x: Array, mu: Values) -> Array:
        return smaller(larger(x - mu, -FARTHEST), FARTHEST)

    def _above_edge(self, x: Array) -> Array:
        return np.minimum(x - self._minimum[0], FARTHEST)

    def guess(self, normal_score: Array) -> Array:
        return self.geometry.guess(normal_score)

    def coordinate(self) -> Coordinate:
        shoulder = self._shoulder()
        return Hyperbolic(*shoulder) if shoulder else super().coordinate()

    def mean_and_std(self) -> tuple[Values, Values]:
        mean, central, _ = log_sum_moments(self.geometry, 2)
        return mean, np.hypot(np.sqrt(central[2]), self.geometry.noise)

    def stats(self) -> Stats:
        mean, (_, _, second, third, fourth), noise = log_sum_moments(self.geometry, 4)
        variance = second + noise[2]
        return mean, variance, third / variance**1.5, (fourth - 3 * second * second) / variance**2

    def moment(self, order: int) -> Values:
        mean, central, noise = log_sum_moments(self.geometry, order)
        total = [
            sum(special.binom(k, j) * noise[j] * central[k - j] for j in range(0, k + 1, 2))
            for k in range(order + 1)
        ]
        return shifted_moment(total, mean)

    def sample(self, size: int, rng: Random) -> Array:
        return log_add(*self.pair(size, rng))


class LognormalSumLaw(_TwoLognormals):
    """The law of W."""

    domain = POSITIVE

    def logarithm(self) -> LogLognormalSumLaw:
        """Return the law of log W."""
        return LogLognormalSumLaw(*self.shapes)

    def contributions(self, low: Array, high: Array) -> Array:
        """Return both terms' means, given that the sum lies in each range."""
        mu1, mu2, sigma1, sigma2, rho = self.shapes
        first, shared, second = sigma1 * sigma1, rho * sigma1 * sigma2, sigma2 * sigma2
        laws = [
            LognormalSumLaw(mu1 + one, mu2 + two, *self.shapes[2:])
            for one, two in ((first, shared), (shared, second))
        ]

        def tilted(x: Array, rows: Array) -> Logs:
            return stacked(Evaluator(law.take(rows)).logs(x) for law in (self, *laws))

        ratios = log_ratios(self, tilted, 2, low, high)
        return np.exp([mu1 + first / 2 + ratios[0], mu2 + second / 2 + ratios[1]])

    def support(self) -> tuple[Values, Values]:
        return np.exp(self._minimum[0]), np.inf

    def _log_less(self, x: Array, mu: Values) -> Array:
        # Dividing first keeps log(x)'s rounding, which grows with |mu|, out of a narrow law.
        log = np.log(x * np.exp(-mu))
        extreme = ~(abs(log) + abs(mu) < LARGEST_LOG)
        return choose(extreme, np.log(x) - mu, log) if some(extreme) else log

    def _above_edge(self, x: Array) -> Array:
        edge = self.support()[0]
        near = np.log1p((x - edge) / edge)
        return np.where(near < 1, near, np.log(x) - self._minimum[0])

    def _free_gradient(self, x: Values, of_quantile: bool) -> Array:
        found = super()._free_gradient(x, of_quantile)
        found[0] -= np.log(x)
        if of_quantile:
            found[1:] *= x
        else:
            found[1] = (found[1] - 1) / x
        return found

    def guess(self, normal_score: Array) -> Array:
        return np.exp(self.geometry.guess(normal_score))

    def _log_slope(self, x: Array) -> Array:
        return -np.log(x)

    def coordinate(self) -> Coordinate:
        shoulder = self._shoulder()
        if shoulder and abs(shoulder[0]) < LARGEST_LOG / 2:
            return LogHyperbolic(np.exp(shoulder[0]), shoulder[1])
        return super().coordinate()

    def mean_and_std(self) -> tuple[Values, Values]:
        cumulants = SumCumulants(self)
        return np.exp(cumulants.log_mean), np.exp(cumulants.log_mean + cumulants.log_cv)

    def stats(self) -> Stats:
        mean, std = self.mean_and_std()
        return mean, std * std, *SumCumulants(self).skewness_and_kurtosis()

    def scaled_moment(self, order: int, scale: Values) -> Values:
        return np.exp(log_raw_moment(self, order) + order * np.log(scale))

    def sample(self, size: int, rng: Random) -> Array:
        first, second = self.pair(size, rng)
        return np.exp(first) + np.exp(second)


def _together_logs(first: Array, second: Array, sigma1: Values, sigma2: Values) -> Logs:
    """Evaluate at rho = 1; `first` and `second` are y - mu for the two terms."""

    def log_sum(u: Array, rows: Array) -> tuple[Array, Array]:
        rate1, rate2 = pick(sigma1, rows), pick(sigma2, rows)
        one, two = rate1 * u - first[rows], rate2 * u - second[rows]
        return log_add(one, two), rate1 * special.expit(one - two) + rate2 * special.expit(two - one)

    def miss(u: Array, rows: Array) -> tuple[Array, Array]:
        value, slope = log_sum(u, rows)
        size = 1 + np.abs(u * slope)
        return value / size, slope / size

    start = np.minimum(first / sigma1, second / sigma2)
    u: Array = newton(miss, start, 1 / np.minimum(sigma1, sigma2), _TOGETHER)
    pdf = -u * u / 2 - LOG_SQRT_2PI - np.log(log_sum(u, np.arange(u.size))[1])
    return Logs(pdf, special.log_ndtr(u), special.log_ndtr(-u))


def opposed_minimum(mu1: Values, mu2: Values, sigma1: Values, sigma2: Values) -> tuple[Values, Values]:
    """Return the least value of Y at rho = -1, and the normal score of X1 there."""
    normal_score = (mu2 - mu1 + np.log(sigma2 / sigma1)) / (sigma1 + sigma2)
    return log_add(mu1 + sigma1 * normal_score, mu2 - sigma2 * normal_score), normal_score


def _opposed_logs(above: Array, tip: Values, sigma1: Values, sigma2: Values) -> Logs:
    """Evaluate at rho = -1, at `above` the least value, which is taken at the normal score `tip`."""
    left, left_slope = _arm_root(above, sigma2, sigma1)
    right, right_slope = _arm_root(above, sigma1, sigma2)
    low, high = tip - left, tip + right
    pdf = np.logaddexp(-low * low / 2 - np.log(left_slope), -high * high / 2 - np.log(right_slope))
    inside = log_normal_interval(low, high, left + right)
    outside = np.logaddexp(special.log_ndtr(low), special.log_ndtr(-high))
    return Logs.from_tails(pdf - LOG_SQRT_2PI, inside, outside)


def _arm_root(above: Array, rising: Values, falling: Values) -> tuple[Array, Array]:
    """Return how far from the tip Y has risen by `above`, and its slope there."""

    def rise(distance: Array, rows: Array) -> tuple[Array, Array]:
        up, down = pick(rising, rows), pick(falling, rows)
        fraction, other = down / (up + down), up / (up + down)  # at the tip the linear terms cancel
        near = np.log1p(fraction * expm1_minus_x(up * distance) + other * expm1_minus_x(-down * distance))
        far = log_add(np.log(fraction) + up * distance, np.log(other) - down * distance)
        growth = -np.expm1(-(up + down) * distance)
        slope = up * fraction * growth / (fraction + other * np.exp(-(up + down) * distance))
        return np.where(near < 1, near, far), slope

    def miss(v: Array, rows: Array) -> tuple[Array, Array]:
        distance = start[rows] * np.exp(v)
        value, slope = rise(distance, rows)
        return np.log(value / above[rows]), distance * slope / value

    near_tip = np.minimum(np.sqrt(2 * above / rising / falling), np.log1p(rising / falling) / rising)
    start = near_tip + above / rising
    distance = start * np.exp(newton(miss, np.zeros(above.size), 2.0, _OPPOSED))
    return distance, rise(distance, np.arange(above.size))[1]
