"""The sum of n logits of Beta(a, b), whose moment generating function is (B(a + t, b - t) / B(a, b))^n."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from lnstats._base.checks import POSITIVE
from lnstats._base.types import Array, Random, Values
from lnstats._base.warnings import lazy
from lnstats._families.genlogistic_sum.gamma import (
    GammaRemainder,
    OpposedRemainders,
    digamma_change,
    digamma_difference,
    polygamma_size,
    trigamma_change,
)
from lnstats._laws.gradients import ScoredLaw, Scores
from lnstats._laws.law import PROMISED_ERROR, GeneratedLaw
from lnstats._laws.parameter import Parameter
from lnstats._numerics.coordinates import Coordinate, Hyperbolic
from lnstats._numerics.inversion import Contours
from lnstats._numerics.points import Nodes, choose, pick, smaller, some, taken
from lnstats._numerics.special import EPS, Logs
from lnstats._numerics.transform import Exponent, Transform, saddle_quantiles

_ROUNDING = PROMISED_ERROR / 20
_PLAIN_LIMIT = 300  # of n times the smaller shape; below it, n roundings of a step stay under 1e-13
_MOST_CANCELLED = 1e8  # of the second derivatives, between shapes and loc; beyond it differences serve better
_NEARLY_NORMAL = 1.5  # with both shapes above it, the tables end before the tails turn straight


class GenLogisticSumLaw(GeneratedLaw, ScoredLaw):
    """Ojo (2002) writes p and q for a and b."""

    parameters = (Parameter("a", POSITIVE), Parameter("b", POSITIVE), Parameter("n", POSITIVE))
    a: Values
    b: Values
    n: Values

    def kernel(self, x: Array) -> Logs:
        if x.size == 1 and not self.varies:  # scalars take a tenth of the time
            logs = np.array(self._contours(x[0]).logs())
            if not np.isnan(logs[0]):
                return Logs(*logs[:, None])
        return self._contours(x).logs()

    def scores(self, x: Array, placed: bool) -> Scores | None:
        if max(self._rough_mean**2 / self._variance, self.n * max(self.a, self.b) / 100) > _MOST_CANCELLED:
            return None
        nodes: Nodes = []
        contours, (a, b, n) = self._contours(x), self.shapes

        # The log integrand is K(t) - t (x - loc) / scale - log(scale), with K expanded to the second order in a and b.
        def statistics(owner: Array, t: Array, cumulants: Array) -> list[Array]:
            t = t * contours.side[owner]
            changes = [
                change(*shape) for change in (digamma_change, trigamma_change) for shape in ((a, t), (b, -t))
            ]
            return [*changes, cumulants, t, t * x[owner]]

        def coordinates(
            other_a: Array, other_b: Array, other_n: Array, loc: Array, scale: Array
        ) -> list[Array]:
            steps = np.array([other_a - a, other_b - b])
            return [
                *other_n * steps,
                *other_n * steps**2 / 2,
                other_n / n,
                loc / scale,
                -1 / scale,
                -np.log(scale),
            ]

        return Scores(contours.keep(nodes), nodes, statistics, coordinates)

    def gradient(self, x: Array, of_quantile: bool) -> Array:
        """The density's integrand gains the derivative of K(t) - t x as a factor, and a tail's that of K(t) / t."""

        def functions(rows: Any, step: Array, exponent: Array) -> list[Array]:
            transform: Any = contours.transform.take(rows)
            x, t, rest, _, _, level = taken(contours.saddle, rows)
            a, b, n, end = transform.a, transform.limit, transform.n, t + step
            by_a = digamma_change(a + t, step) + digamma_difference(a + t, a, t)
            by_b = digamma_change(b * rest, -step) + digamma_difference(b * rest, b, -t)
            found = [n * by_a, n * by_b, (exponent + (level + end * x)) / n]
            return [one / end for one in found] if of_quantile else [*found, -end]

        # Scalars take a tenth of the time, but have no second contour to fall back on.
        for points in (x[0], x) if x.size == 1 and not self.varies else (x,):
            contours = self._contours(points)
            pdf, (first, second, by_n, *by_x) = contours.averages(functions, 4 - of_quantile)
            if not np.isnan(pdf).all():
                break
        side = contours.side
        by_shapes = np.array([choose(side > 0, first, second), choose(side > 0, second, first), by_n])
        found = [pdf, *(side * by_shapes)] if of_quantile else [pdf, side * by_x[0], *by_shapes]
        return np.reshape(found, (len(found), x.size))

    def guess(self, normal_score: Array) -> Array:
        third = 2 * self.n * (special.zeta(3, self.b) - special.zeta(3, self.a))
        single = normal_score.size == 1 and not self.varies
        scores = normal_score[0] if single else normal_score
        return np.reshape(saddle_quantiles(self._transform, scores, third / self._variance**1.5), -1)

    def coordinate(self) -> Coordinate:
        # The density bends within n pi of one place; with small shapes, straight tails reach far beyond.
        if min(self.a, self.b) > _NEARLY_NORMAL:
            return Coordinate()
        return Hyperbolic(self.n * np.log((self.a + 0.6) / (self.b + 0.6)), self.n * np.pi)

    def mean_and_std(self) -> tuple[Values, Values]:
        return self._mean, np.sqrt(self._variance)

    def cumulants(self, order: int, scale: Values = 1.0) -> list[Values]:
        def one_term(k: int) -> Values:
            upper, lower = polygamma_size(k, self.b, scale), polygamma_size(k, self.a, scale)
            return np.where(self.a == self.b, 0.0, upper - lower) if k % 2 else upper + lower

        return [scale * self._mean, *(self.n * one_term(k) for k in range(2, order + 1))]

    def log_mgf(self, t: Array) -> Array:
        a, b, n, t = np.broadcast_arrays(self.a, self.b, self.n, t)
        low, high, size = np.where(t < 0, b, a), np.where(t < 0, a, b), np.abs(t)
        log = n * _log_ratio(low, high - size, (low - high) + size, size)
        return np.where((t <= -a) | (t >= b), np.inf, log)

    def sample(self, size: int, rng: Random) -> Array | None:
        if np.any(self.n != 1):
            return None  # inversion serves any real n at one cost
        # Gamma(a) is Gamma(a + 1) U^(1/a), whose log does not underflow for small a.
        first, second = (
            np.log(rng.standard_gamma(shape + 1, size)) - rng.standard_exponential(size) / shape
            for shape in (self.a, self.b)
        )
        return first - second

    @lazy
    def _mean(self) -> Values:
        return self.n * digamma_difference(self.a, self.b, self.a - self.b)

    @lazy
    def _variance(self) -> Values:
        return self.n * (special.zeta(2, self.a) + special.zeta(2, self.b))

    @property
    def _rough_mean(self) -> Values:
        """The mean with the rounding that the transform's slopes have."""
        return self.n * (special.psi(self.a) - special.psi(self.b))

    def _contours(self, x: Values) -> Contours:
        return Contours(self._transform, self._rough_mean, x)

    def _transform(self, side: Values) -> "_BetaTransform":
        n, upper = abs(side) * self.n, side > 0
        variance = n * (_rough_trigamma(self.a) + _rough_trigamma(self.b))
        a, b = choose(upper, self.a, self.b), choose(upper, self.b, self.a)
        return _BetaTransform(side * self._rough_mean, variance, b, a, n)


def _rough_trigamma(a: Values) -> Values:
    """Within 1%, which is enough to find a saddle, at a tenth of the cost."""
    return 1.0 / a / a + 1.0 / (a + 0.57)


@dataclass(frozen=True)
class _BetaTransform(Transform):
    """Tilting by t gives the same family with shapes a + t and b - t; b is the limit."""

    a: Array
    n: Array

    def slopes(self, t: Array, rest: Array) -> tuple[Array, Array]:
        a, b = self.a + t, self.limit * rest
        return self.n * (special.psi(a) - special.psi(b)), self.n * (_rough_trigamma(a) + _rough_trigamma(b))

    def behind(self) -> Values:
        return self.a

    def lean(self, t: Array, rest: Array, x: Array) -> Array:
        a, b = self.a + t, self.limit * rest
        # So far above the real axis, the integrand has lost half its digits.
        imaginary = 8 / self.n + 6 / np.sqrt(self.n * (1 / a + 1 / b))
        return x - self.n * np.log(np.hypot(a, imaginary) / np.hypot(b, imaginary))

    def level(self, t: Array, rest: Array, x: Array, error: float = _ROUNDING) -> Array:
        b = self.limit * rest
        logs = [special.gammaln(shape) for shape in (self.a + t, self.a, b, self.limit)]
        if self._subtracts(logs, error):
            return self.n * ((logs[0] - logs[1]) + (logs[2] - logs[3])) - t * x
        difference = choose(rest > 0.5, (self.a - self.limit) + t, self.a - b)
        return self.n * _log_ratio(self.a, b, difference, t) - t * x

    def _subtracts(self, logs: list[Values], error: float = _ROUNDING) -> bool:
        """Whether differences of log-gammas of these sizes are within the error."""
        return not some(self.n * (sum(map(abs, logs)) + 6) > error / EPS)

    def rough_level(self, t: Array, rest: Array, x: Array) -> Array:
        return self.level(t, rest, x, 1e-10)

    def exponent(self, t: Array, rest: Array, x: Array, step: Array) -> Array:
        first, second, drift = self._tilted(t, rest, x)
        return self.n * (first.anywhere(step) + second.anywhere(-step)) + drift * step

    def around(self, t: Values, rest: Values, x: Values) -> Exponent:
        a, b = self.a + t, self.limit * rest
        if not t.ndim and self._subtracts(logs := [special.gammaln(a), special.gammaln(b)] * 2):
            # SciPy's log-gamma is slower for each node, but takes few calls.
            return lambda _, step: (
                self.n * (special.loggamma(a + step) + special.loggamma(b - step) - (logs[0] + logs[1]))
                - x * step
            )
        first, second, drift = self._tilted(t, rest, x)
        remainders = OpposedRemainders(
            first, second, some(self.n * smaller(first.a, second.a) > _PLAIN_LIMIT)
        )
        return lambda rows, step: pick(self.n, rows) * remainders.at(rows, step) + pick(drift, rows) * step

    def _tilted(self, t: Values, rest: Values, x: Values) -> tuple[GammaRemainder, GammaRemainder, Values]:
        first, second = GammaRemainder(self.a + t), GammaRemainder(self.limit * rest)
        difference = choose(rest > 0.5, (self.a - self.limit) + 2 * t, first.a - second.a)
        return first, second, self.n * _drift(first, second, difference) - x


def _log_ratio(low: Values, high: Values, difference: Values, step: Values) -> Values:
    """Return log(B(low + step, high) / B(low, high + step)) for a real step that is not negative.

    `difference` is low - high, known more exactly.
    """
    first, second = GammaRemainder(low), GammaRemainder(high)
    return first.rising(step) - second.rising(step) + step * _drift(first, second, difference)


def _drift(first: GammaRemainder, second: GammaRemainder, difference: Values) -> Values:
    """Return the slope that the remainders leave out of their difference."""
    gap = difference + (first.shift - second.shift)
    return np.sign(gap) * np.log1p(abs(gap) / smaller(first.base, second.base))
