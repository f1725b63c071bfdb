"""Formulas that may fail to be distributions: two series, and two rules of quadrature."""

from abc import abstractmethod

import numpy as np
from numpy.polynomial import hermite_e, polynomial
from scipy import special

from lnstats._base.checks import POSITIVE, whole
from lnstats._base.scipy_private import AnyFrozen
from lnstats._base.types import Array, Stats, Values
from lnstats._base.warnings import AccuracyWarning, lazy, warn
from lnstats._families.lognormal_sum.pair import LognormalSumLaw
from lnstats._laws.law import Formula, Law, kernel_logs
from lnstats._laws.quantiles import quantiles
from lnstats._numerics.cumulants import stats_from_moments
from lnstats._numerics.points import BLOCK, blocks
from lnstats._numerics.quadrature import UNSETTLED, Subdivision, integrate
from lnstats._numerics.special import LARGEST_LOG, LOG_SQRT_2PI, TINY, Logs, normal_density
from lnstats._scipy.fixed import fixed_law, freeze_law

# Below this sigma the raw moments of a lognormal-like law cancel, so powers of x - 1 are integrated instead.
NARROW_SIGMA, NARROW_NODES = 0.3, 40
STANDARD_GRID = np.linspace(-40, 40, 4001)  # standard deviations, out to where a normal density underflows
MOST_PARTS = 10_000  # nodes or components; each point costs that many normal cdfs
VISIBLE = 1e-3  # a negative density this large, as a fraction of the peak, would show on a plot


class FormulaLaw(Formula):
    """The kernel clips the density at 0 and the tails to [0, 1]. Moments are the unclipped formula's.

    Where the cdf is not monotone, a quantile is its first crossing on the way out from the median.
    """

    @abstractmethod
    def grid(self) -> Array:
        """Return increasing points that resolve the formula wherever it has any mass."""

    @abstractmethod
    def signed_density(self, x: Array) -> Array:
        """Return the unclipped density, per step of the grid's own coordinate."""

    def defect(self) -> str | None:
        return self._dip

    @lazy
    def _dip(self) -> str | None:
        density = self.signed_density(self.grid())
        dip = -density.min() / density.max()
        return f"its density falls below 0, by {dip:.1%} of its peak" if dip > VISIBLE else None

    def closed_form(self, method: str, x: Array) -> Array | None:
        if method not in ("ppf", "isf"):
            return None
        return quantiles(self, special.ndtri(x) * (1 if method == "ppf" else -1))

    def guess(self, normal_score: Array) -> Array:
        x, reached, outermost = self._envelope
        after = np.where(
            normal_score > 0,
            outermost.searchsorted(normal_score),
            outermost.searchsorted(normal_score, "right"),
        )
        after = np.clip(after, 1, x.size - 1)
        fraction = np.nan_to_num((normal_score - reached[after - 1]) / (reached[after] - reached[after - 1]))
        return x[after - 1] + np.clip(fraction, 0, 1) * (x[after] - x[after - 1])

    @lazy
    def _envelope(self) -> tuple[Array, Array, Array]:
        """The grid, its normal scores, and the most extreme score so far, going out from the median."""
        x = self.grid()
        normal_score = np.clip(kernel_logs(self, x).normal_score(), STANDARD_GRID[0], STANDARD_GRID[-1])
        middle = np.argmax(normal_score > 0)
        below = np.minimum.accumulate(normal_score[:middle][::-1])[::-1]
        return x, normal_score, np.append(below, np.maximum.accumulate(normal_score[middle:]))


def require_single(law: Law) -> None:
    """Refuse arrays of shapes."""
    if law.varies:
        raise ValueError("This approximation needs scalar shape parameters; freeze each set on its own.")


def finite_stats(law: Law) -> Stats:
    """Return the stats of a law with scalar shapes, for a formula that needs all four."""
    require_single(law)
    found = law.stats()
    if not np.isfinite(found[2:]).all():
        raise ValueError(
            "This approximation needs moments that are outside the range of floats at these parameters."
        )
    return found


# The Edgeworth and Gram-Charlier series: a normal density times a sum of Hermite polynomials.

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


# Zacks and Tsokos's (1978) two quadrature rules for the cdf of a sum of two lognormals, taken as laws.
#
# Both average P(X2 <= log(w - exp(X1)) | X1) over X1 < log w. The density is the rule's own derivative.

CUT_OFF = -4.5  # the midpoint rule leaves out X1 below this normal score
_REACH = 9.0  # normal scores that hold all but 2e-19 of the mass
_ABOVE_START = 1e-9  # normal scores; at its very start the midpoint rule has no width
_MOMENT_TOLERANCE = 1e-9  # far below either rule's own error


def midpoint(law: LognormalSumLaw, m: int = 80) -> AnyFrozen:
    """Rule 2.5, with m equal strips."""
    return _freeze_rule("midpoint_rule", law, m)


def gauss_legendre(law: LognormalSumLaw, m: int = 80) -> AnyFrozen:
    """Rule 2.10, with m nodes in the probability of X1."""
    return _freeze_rule("gauss_legendre_rule", law, m)


def _freeze_rule(kind: str, law: LognormalSumLaw, m: int) -> AnyFrozen:
    require_single(law)
    if abs(law.rho) == 1:
        raise ValueError("The rule needs |rho| < 1; at |rho| = 1 its integrand is a step. Use the exact law.")
    fields = law.mu2 - law.mu1, law.sigma1, law.sigma2, law.rho, whole(m, "m", 1, MOST_PARTS)
    return freeze_law(kind, *fields, loc=0.0, scale=np.exp(law.mu1))


class _Rule(FormulaLaw):
    """In units of exp(mu1), so that X1 = sigma1 z."""

    def __init__(self, mu2: float, sigma1: float, sigma2: float, rho: float, m: int) -> None:
        self.mu2, self.sigma1, self.sigma2, self.rho, self.m = mu2, sigma1, sigma2, rho, m

    @abstractmethod
    def nodes(self, top: Array) -> tuple[Array, Array, Array, Array]:
        """For a column of upper limits of z, return the nodes, their weights, and the derivatives of both."""

    def _sums(self, y: Array) -> Array:
        """Return the density of log W, the cdf and the survival function."""
        out = np.empty((3, y.size))
        noise = self.sigma2 * np.sqrt((1 - self.rho) * (1 + self.rho))
        for block in blocks(y.size, max(1, BLOCK // self.m)):
            top = y[block, None] / self.sigma1
            z, weight, z_rate, weight_rate = self.nodes(top)
            left = np.maximum(-np.expm1(self.sigma1 * (z - top)), TINY)  # the second term's fraction of w
            normal_score = (y[block, None] + np.log(left) - self.mu2 - self.rho * self.sigma2 * z) / noise
            rate = (self.sigma1 * (1 - (1 - left) * z_rate) / left - self.rho * self.sigma2 * z_rate) / noise
            below, bell = special.ndtr(normal_score), weight * normal_density(normal_score)
            density = (weight_rate * below + np.where(bell > 0, bell * rate, 0)).sum(axis=1) / self.sigma1
            sf = (weight * special.ndtr(-normal_score)).sum(axis=1) + special.ndtr(-top[:, 0]) + self.lost
            out[:, block] = density, (weight * below).sum(axis=1), sf
        return out

    def kernel(self, x: Array) -> Logs:
        pdf, cdf, sf = np.log(np.maximum(self._sums(np.log(x)), 0))
        return Logs.from_tails(pdf - np.log(x), cdf, sf)

    def signed_density(self, x: Array) -> Array:
        return self._sums(np.log(x))[0]

    def _log_range(self, normal_score: Array) -> Array:
        """Return log W for terms that move together; at any rho the mass lies within its extremes."""
        log = np.logaddexp(self.sigma1 * normal_score, self.mu2 + self.sigma2 * normal_score)
        least = max(np.log(self.support()[0]) + _ABOVE_START * self.sigma1, -LARGEST_LOG)
        return np.clip(log, least, LARGEST_LOG)

    def grid(self) -> Array:
        return np.unique(np.exp(self._log_range(np.linspace(-_REACH, _REACH, 721))))

    def _moments(self, orders: Array, origin: float) -> Array:
        """Return moments about `origin` of the probability that the rule does assign."""
        farthest = _REACH + orders.max() * max(self.sigma1, self.sigma2)
        normal_scores = np.append(np.linspace(-_REACH, _REACH, 73), np.linspace(_REACH, farthest, 20))
        edges = np.unique(self._log_range(normal_scores))

        def integrands(y: Array, _: Array) -> Array:
            density = self._sums(y.ravel())[0].reshape(y.shape)
            return np.where(density == 0, 0, [density * (np.exp(y) - origin) ** k for k in (0, *orders)])

        totals, doubt = integrate(integrands, Subdivision(edges[:-1], edges[1:]), _MOMENT_TOLERANCE)
        if not (doubt <= UNSETTLED * _MOMENT_TOLERANCE).all():
            warn(
                "The integral for this rule's moments did not converge, so they may be wrong.",
                AccuracyWarning,
            )
        return totals[1:, 0] / totals[0, 0]

    def mean_and_std(self) -> tuple[Values, Values]:
        return self._stats[0], np.sqrt(self._stats[1])

    def stats(self) -> Stats:
        return self._stats

    @lazy
    def _stats(self) -> Stats:
        origin = 1 + np.exp(self.mu2)
        mean, variance, skewness, kurtosis = stats_from_moments(list(self._moments(np.arange(1, 5), origin)))
        return origin + mean, variance, skewness, kurtosis

    def moment(self, order: int) -> Values:
        return self._moments(np.array([order]), 0.0)[0]


@fixed_law("midpoint_rule")
class MidpointRule(_Rule):
    """Its cdf starts at exp(-4.5 sigma1), and rises only to 1 - Phi(-4.5)."""

    lost = float(special.ndtr(CUT_OFF))

    def support(self) -> tuple[Values, Values]:
        return np.exp(CUT_OFF * self.sigma1), np.inf

    def nodes(self, top: Array) -> tuple[Array, Array, Array, Array]:
        fraction = np.linspace(0, 1, self.m + 1)
        edges, middle = CUT_OFF + (top - CUT_OFF) * fraction, (fraction[1:] + fraction[:-1]) / 2
        # Each strip's probability comes from the nearer tail.
        weight = np.where(edges[:, :-1] > 0, -np.diff(special.ndtr(-edges)), np.diff(special.ndtr(edges)))
        return CUT_OFF + (top - CUT_OFF) * middle, weight, middle, np.diff(fraction * normal_density(edges))


@fixed_law("gauss_legendre_rule")
class GaussLegendreRule(_Rule):
    """Its nodes are fixed fractions of P(X1 < log w)."""

    domain = POSITIVE

    @lazy
    def _rule(self) -> tuple[Array, Array]:
        return special.roots_sh_legendre(self.m)

    def nodes(self, top: Array) -> tuple[Array, Array, Array, Array]:
        fraction, weight = self._rule
        z = special.ndtri_exp(special.log_ndtr(top) + np.log(fraction))
        z_rate = fraction * np.exp((z - top) * (z + top) / 2)
        return (z, special.ndtr(top) * weight, z_rate, normal_density(top) * weight)
