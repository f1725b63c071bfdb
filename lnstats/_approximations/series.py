"""The Edgeworth and Gram-Charlier series: a normal density times a sum of Hermite polynomials."""

import numpy as np
from numpy.polynomial import hermite_e, polynomial
from scipy import special

from lnstats._approximations.formula import (
    NARROW_NODES,
    NARROW_SIGMA,
    STANDARD_GRID,
    FormulaLaw,
    finite_stats,
)
from lnstats._base.checks import POSITIVE
from lnstats._base.scipy_private import AnyFrozen
from lnstats._base.types import Array, Stats, Values
from lnstats._families.lognormal_sum.pair import LognormalSumLaw
from lnstats._laws.law import Law
from lnstats._numerics.cumulants import stats_from_moments
from lnstats._numerics.special import LARGEST_LOG, LOG_SQRT_2PI, Logs
from lnstats._scipy.fixed import fixed_law, freeze_law

_FARTHEST = 1e40  # its sixth power is still a float


def gram_charlier(law: Law) -> AnyFrozen:
    """Correct the normal for skewness and kurtosis (Aroian 1947, 4.7)."""
    (_, _, skewness, kurtosis), (mean, std) = finite_stats(law), law.mean_and_std()
    return freeze_law("hermite_series", np.array([1, 0, 0, skewness / 6, kurtosis / 24]), loc=mean, scale=std)


def edgeworth(law: LognormalSumLaw, terms: int = 4) -> AnyFrozen:
    """Expand the law of the logarithm, standardised by its own mean and sd (Zacks and Tsokos 1978, 4.5, 4.6)."""
    if terms not in (2, 4):
        raise ValueError(f"terms must be 2 or 4, but is {terms!r}.")
    mu, variance, skewness, kurtosis = finite_stats(law.logarithm())
    series = np.array([1, 0, 0, skewness / 6, kurtosis / 24, 0, skewness**2 / 72])[: 4 if terms == 2 else 7]
    return freeze_law("log_hermite_series", series, np.sqrt(variance), loc=0.0, scale=np.exp(mu))


@fixed_law("hermite_series")
class HermiteSeries(FormulaLaw):
    """The density phi(z) times the sum of terms[k] He_k(z)."""

    def __init__(self, terms: Array) -> None:
        self.terms = terms

    def grid(self) -> Array:
        return STANDARD_GRID

    def signed_density(self, x: Array) -> Array:
        return np.exp(-x * x / 2) * hermite_e.hermeval(x, self.terms)

    def kernel(self, x: Array) -> Logs:
        z, side = np.clip(x, -_FARTHEST, _FARTHEST), np.where(x > 0, 1, -1)
        ratio = np.sqrt(np.pi / 2) * special.erfcx(np.abs(z) / np.sqrt(2))
        tail = ratio + side * hermite_e.hermeval(z, self.terms[1:])
        density = hermite_e.hermeval(z, self.terms)
        pdf, tail = np.log(np.maximum([density, tail], 0)) - x * x / 2 - LOG_SQRT_2PI
        return Logs.from_tail(pdf, tail, x > 0)

    def stats(self) -> Stats:
        return 0.0, 1.0, self.moment(3), self.moment(4) - 3

    def moment(self, order: int) -> Values:
        # The moment generating function is exp(t^2 / 2) times the sum of terms[k] t^k.
        k = np.arange(order % 2, min(order + 1, self.terms.size), 2)
        pairs = (order - k) // 2
        return (self.terms[k] * special.poch(pairs + 1, order - pairs) / 2.0**pairs).sum()


@fixed_law("log_hermite_series")
class LogHermiteSeries(FormulaLaw):
    """exp(sigma Z), for Z that follows a `HermiteSeries`."""

    domain = POSITIVE

    def __init__(self, terms: Array, sigma: float) -> None:
        self.series, self.sigma = HermiteSeries(terms), sigma

    def grid(self) -> Array:
        return np.exp(np.clip(self.sigma * self.series.grid(), -LARGEST_LOG, LARGEST_LOG))

    def signed_density(self, x: Array) -> Array:
        return self.series.signed_density(np.log(x) / self.sigma)

    def kernel(self, x: Array) -> Logs:
        pdf, cdf, sf = self.series.kernel(np.log(x) / self.sigma)
        return Logs(pdf - np.log(x) - np.log(self.sigma), cdf, sf)

    def stats(self) -> Stats:
        if self.sigma > NARROW_SIGMA:
            return super().stats()
        z, weights = special.roots_hermitenorm(NARROW_NODES)
        weights = weights * hermite_e.hermeval(z, self.series.terms) / np.sqrt(2 * np.pi)
        mean, *rest = stats_from_moments([weights @ np.expm1(self.sigma * z) ** k for k in (1, 2, 3, 4)])
        return 1 + mean, *rest  # type: ignore[return-value]

    def moment(self, order: int) -> Values:
        t = order * self.sigma
        return np.exp(t * t / 2) * polynomial.polyval(t, self.series.terms)
