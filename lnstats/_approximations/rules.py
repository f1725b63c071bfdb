"""Zacks and Tsokos's (1978) two quadrature rules for the cdf of a sum of two lognormals, taken as laws.

Both average P(X2 <= log(w - exp(X1)) | X1) over X1 < log w. The density is the rule's own derivative.
"""

from abc import abstractmethod

import numpy as np
from scipy import special

from lnstats._approximations.formula import MOST_PARTS, FormulaLaw, require_single
from lnstats._base.checks import POSITIVE, whole
from lnstats._base.scipy_private import AnyFrozen
from lnstats._base.types import Array, Stats, Values, lazy
from lnstats._base.warnings import AccuracyWarning, warn
from lnstats._families.lognormal_sum.pair import LognormalSumLaw
from lnstats._numerics.batches import BLOCK, blocks
from lnstats._numerics.cumulants import stats_from_moments
from lnstats._numerics.quadrature import UNSETTLED, Subdivision, integrate
from lnstats._numerics.special import LARGEST_LOG, TINY, Logs, normal_density
from lnstats._scipy.fixed import fixed_law, freeze_law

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
