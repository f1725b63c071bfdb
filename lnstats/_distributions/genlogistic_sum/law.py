"""The sum of n logits of Beta(a, b), whose moment generating function is (B(a + t, b - t) / B(a, b))^n."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from lnstats._base.checks import POSITIVE
from lnstats._base.types import Array, Random, Values, lazy
from lnstats._laws.parameter import Parameter
from lnstats._numerics.coordinates import Coordinate, Hyperbolic
from lnstats._numerics.gamma import digamma_difference, log_gamma, log_gamma_remainder, polygamma_size
from lnstats._numerics.inversion import invert
from lnstats._numerics.law import GeneratedLaw
from lnstats._numerics.logs import Logs
from lnstats._numerics.saddle import Transform, saddle_quantiles

PLAIN_LIMIT = 400  # of n times the size of the log-gammas; below it their rounding stays under 2e-13
_NEARLY_NORMAL = 1.5  # with both shapes above it, the tables end before the tails turn straight


class GenLogisticSumLaw(GeneratedLaw):
    """Ojo (2002) writes p and q for a and b."""

    parameters = (Parameter("a", POSITIVE), Parameter("b", POSITIVE), Parameter("n", POSITIVE))
    a: Values
    b: Values
    n: Values

    def kernel(self, x: Array) -> Logs:
        return invert(self._transform, self._mean, x)

    def guess(self, score: Array) -> Array:
        third = 2 * self.n * (special.zeta(3, self.b) - special.zeta(3, self.a))
        return saddle_quantiles(self._transform, score, third / self._variance**1.5)

    def coordinate(self) -> Coordinate:
        # The density bends within n pi of one place; with small shapes, straight tails reach far beyond.
        if min(self.a, self.b) > _NEARLY_NORMAL:
            return Coordinate()
        return Hyperbolic(self.n * np.log((self.a + 0.6) / (self.b + 0.6)), self.n * np.pi)

    def mean_and_std(self) -> tuple[Values, Values]:
        return self._mean, np.sqrt(self._variance)

    def cumulants(self, order: int) -> list[Values]:
        def one_term(k: int) -> Values:
            upper, lower = polygamma_size(k, self.b), polygamma_size(k, self.a)
            return np.where(self.a == self.b, 0.0, upper - lower) if k % 2 else upper + lower

        return [self._mean, *(self.n * one_term(k) for k in range(2, order + 1))]

    def log_mgf(self, t: Array) -> Array:
        a, b, n, t = np.broadcast_arrays(self.a, self.b, self.n, t)
        step = t[:, None]
        log = _log_ratio(a, b, a - b, n, np.zeros(t.size), step, b[:, None] - step)[:, 0]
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

    def _transform(self, side: Array) -> "_BetaTransform":
        ones, upper = np.abs(side), side > 0
        a: Values = np.where(upper, self.a, self.b)
        b: Values = np.where(upper, self.b, self.a)
        return _BetaTransform(side * self._mean, ones * self._variance, b, a, ones * self.n)


@dataclass(frozen=True)
class _BetaTransform(Transform):
    """Tilting by t gives the same family with shapes a + t and b - t; b is the limit."""

    a: Array
    n: Array

    def slopes(self, t: Array, rest: Array) -> tuple[Array, Array]:
        a, b = self.a + t, self.limit * rest
        return self.n * (special.psi(a) - special.psi(b)), self.n * (special.zeta(2, a) + special.zeta(2, b))

    def lean(self, t: Array, rest: Array, x: Array) -> Array:
        a, b = self.a + t, self.limit * rest
        height = 8 / self.n + 6 / np.sqrt(self.n * (1 / a + 1 / b))  # the integrand has lost half its digits
        return x - self.n * np.log(np.hypot(a, height) / np.hypot(b, height))

    def level(self, t: Array, rest: Array, x: Array) -> Array:
        b = self.limit
        return _log_ratio(self.a, b, self.a - b, self.n, x, t[:, None], (b * rest)[:, None])[:, 0]

    def exponent(self, t: Array, rest: Array, x: Array, step: Array) -> Array:
        b = self.limit * rest
        return _log_ratio(self.a + t, b, (self.a - self.limit) + 2 * t, self.n, x, step, b[:, None] - step)


def _log_ratio(a: Array, b: Array, difference: Array, n: Array, x: Array, step: Array, b_end: Array) -> Array:
    """Return n log(B(a + step, b_end) / B(a, b)) - step x, where b_end is b - step and `difference` is a - b."""
    log_a, log_b = special.gammaln(a), special.gammaln(b)
    plain = n * (np.abs(log_a) + np.abs(log_b) + 6) < PLAIN_LIMIT
    if plain.all():
        gammas = log_gamma(a[:, None] + step) + log_gamma(b_end) - (log_a + log_b)[:, None]
        return n[:, None] * gammas - step * x[:, None]
    if not plain.any():
        steps, ends = np.concatenate([step, -step]), np.concatenate([a[:, None] + step, b_end])
        both = log_gamma_remainder(np.concatenate([a, b]), steps, ends)
        drift = n * digamma_difference(a + 1, b + 1, difference) - x
        return n[:, None] * (both[: a.size] + both[a.size :]) + step * drift[:, None]
    out = np.empty(step.shape, dtype=step.dtype)
    for rows in (plain, ~plain):
        out[rows] = _log_ratio(*(part[rows] for part in (a, b, difference, n, x, step, b_end)))
    return out
