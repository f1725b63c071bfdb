"""Finite mixtures: Ojo's (2002) pairs matched to the kurtosis, and mixtures of lognormals."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from scipy import special, stats

from lnstats._approximations.formula import (
    MOST_PARTS,
    NARROW_NODES,
    NARROW_SIGMA,
    STANDARD_GRID,
    FormulaLaw,
    finite_stats,
    require_single,
)
from lnstats._base.checks import POSITIVE, whole
from lnstats._base.scipy_private import AnyFrozen
from lnstats._base.types import Array, Random, Stats, Values
from lnstats._families.lognormal_sum.pair import LognormalSumLaw
from lnstats._families.three_param_lognormal import three_param_lognormal
from lnstats._laws.law import Law, kernel_logs
from lnstats._numerics.batches import BLOCK, blocks
from lnstats._numerics.moments import stats_from_moments
from lnstats._numerics.special import LOG_SQRT_2PI, SQUARABLE, Logs, log_sigmoid
from lnstats._scipy.fixed import FixedFamily, fixed_law, freeze_law
from lnstats._scipy.frozen import Frozen

_ROUNDING = 1e-13  # a weight this near 0 or 1 is no defect
_EXACT = 1e-14  # rules whose errors are smaller are equally good, so the first is taken
_MOST_GAUSS_NODES = 150  # with more, the outer weights underflow
# For each component: SciPy's family, the scale that gives unit variance, and the excess kurtosis.
SYMMETRIC: dict[str, tuple[Any, float, float]] = {
    "normal": (stats.norm, 1.0, 0.0),
    "logistic": (stats.logistic, np.sqrt(3) / np.pi, 1.2),
    "laplace": (stats.laplace, np.sqrt(0.5), 3.0),
}


class Mixture(Law):
    """A law with `weights` that add up to 1."""

    weights: Array

    @abstractmethod
    def components(self, loc: Values, scale: Values) -> tuple[AnyFrozen, ...]:
        """Return the distribution that goes with each weight."""


class FrozenMixture(Frozen):
    """A frozen distribution with `weights`, `components` and `weighted_ppf`."""

    @property
    def _mixture(self) -> Mixture:
        return cast(Mixture, self._call().evaluator.law)

    @property
    def weights(self) -> Array:
        """The weights, which add up to 1."""
        return self._mixture.weights.copy()

    @property
    def components(self) -> tuple[AnyFrozen, ...]:
        """A frozen distribution for each weight."""
        call = self._call()
        return self._mixture.components(call.loc, call.scale)

    def weighted_ppf(self, q: Any) -> Values:
        """Return the weighted average of the components' quantiles, as Ojo (2002) does; `ppf` inverts the cdf.

        Examples
        --------
        >>> from lnstats import genlogistic_sum
        >>> mixture = genlogistic_sum(2, 2, 3).approx("normal_logistic")
        >>> print(f"{mixture.weighted_ppf(0.995):.3f}")
        5.178
        """
        with np.errstate(invalid="ignore"):
            average = sum(share * part.ppf(q) for share, part in zip(self.weights, self.components) if share)
        return np.where(np.isin(q, (0, 1)), self.components[0].ppf(q), average)[()]


class MixtureFamily(FixedFamily[FrozenMixture]):
    _frozen = FrozenMixture


def kurtosis_mixture(first: str, second: str) -> Callable[[Law], AnyFrozen]:
    """Return the method that mixes two symmetric laws, each with the right mean and variance."""

    def method(law: Law) -> AnyFrozen:
        low, high = SYMMETRIC[first][2], SYMMETRIC[second][2]
        share = float((finite_stats(law)[3] - low) / (high - low))
        share = round(share) if abs(share - round(share)) < _ROUNDING else share
        mean, std = law.mean_and_std()
        return freeze_law(
            "symmetric_mixture", (first, second), np.array([1.0 - share, share]), loc=mean, scale=std
        )

    return method


@fixed_law("symmetric_mixture", MixtureFamily)
class SymmetricMixture(Mixture, FormulaLaw):
    """Components with mean 0 and variance 1; one weight may be negative."""

    def __init__(self, names: tuple[str, ...], weights: Array) -> None:
        self.names, self.weights = names, weights

    def components(self, loc: Values, scale: Values) -> tuple[AnyFrozen, ...]:
        return tuple(SYMMETRIC[name][0](loc=loc, scale=scale * SYMMETRIC[name][1]) for name in self.names)

    def defect(self) -> str | None:
        reason = "its weights, {:.4g} and {:.4g}, lie outside [0, 1]".format(*self.weights)
        return reason if self.weights.min() < 0 else None

    def closed_form(self, method: str, x: Array) -> Array | None:
        return super().closed_form(method, x) if self.defect() else None

    def grid(self) -> Array:
        return STANDARD_GRID

    def _signed_logs(self, x: Array) -> tuple[Array, Array]:
        logs = np.array([_symmetric_logs(name, np.minimum(np.abs(x), SQUARABLE)) for name in self.names])
        return special.logsumexp(logs, axis=0, b=self.weights[:, None, None], return_sign=True)

    def kernel(self, x: Array) -> Logs:
        logs, signs = self._signed_logs(x)
        pdf, tail = np.where(signs > 0, logs, -np.inf)
        return Logs.from_tail(pdf, tail, x > 0)

    def signed_density(self, x: Array) -> Array:
        logs, signs = self._signed_logs(x)
        return signs[0] * np.exp(logs[0])

    def stats(self) -> Stats:
        return 0.0, 1.0, 0.0, self.weights @ [SYMMETRIC[name][2] for name in self.names]

    def moment(self, order: int) -> Values:
        if order % 2:
            return 0.0
        ratios = {  # of the moment to order!
            "normal": 0.5 ** (order / 2) / special.gamma(order / 2 + 1),
            "logistic": (2 - 4 * 0.5**order) * special.zeta(order),
            "laplace": 1.0,
        }
        moments = [ratios[name] * SYMMETRIC[name][1] ** order for name in self.names]
        return special.gamma(order + 1) * (self.weights @ moments)


def _symmetric_logs(name: str, distance: Array) -> tuple[Array, Array]:
    """Return the log density and the log of the outer tail."""
    scale = SYMMETRIC[name][1]
    z = distance / scale
    if name == "normal":
        return -z * z / 2 - LOG_SQRT_2PI, special.log_ndtr(-z)
    if name == "logistic":
        return log_sigmoid(z) + log_sigmoid(-z) - np.log(scale), log_sigmoid(-z)
    return -z - np.log(2 * scale), -z - np.log(2)


@fixed_law("lognormal_mixture", MixtureFamily)
class LognormalMixture(Mixture):
    """Lognormals that share one sigma."""

    domain = POSITIVE

    def __init__(self, weights: Array, mu: Array, sigma: float) -> None:
        self.weights, self.mu, self.sigma = weights, mu, sigma

    def components(self, loc: Values, scale: Values) -> tuple[AnyFrozen, ...]:
        return tuple(three_param_lognormal(self.sigma, loc=loc, scale=scale * np.exp(mu)) for mu in self.mu)

    def kernel(self, x: Array) -> Logs:
        logs = np.empty((3, x.size))
        for block in blocks(x.size, max(1, BLOCK // self.mu.size)):
            z = (np.log(x[block, None]) - self.mu) / self.sigma
            terms = np.array([-z * z / 2, special.log_ndtr(z), special.log_ndtr(-z)])
            logs[:, block] = special.logsumexp(terms + np.log(self.weights), axis=2)
        pdf, cdf, sf = logs
        return Logs.from_tails(pdf - np.log(x) - np.log(self.sigma) - LOG_SQRT_2PI, cdf, sf)

    def guess(self, score: Array) -> Array:
        centre = self.weights @ self.mu
        return np.exp(centre + score * np.hypot(self.sigma, np.sqrt(self.weights @ (self.mu - centre) ** 2)))

    def stats(self) -> Stats:
        mean = self.moment(1)
        if self.sigma > NARROW_SIGMA:
            _, *rest = stats_from_moments([self.scaled_moment(order, 1 / mean) for order in (1, 2, 3, 4)])
        else:
            z, w = special.roots_hermitenorm(NARROW_NODES)
            gain = np.expm1(self.mu[:, None] - np.log(mean) + self.sigma * z)
            _, *rest = stats_from_moments([self.weights @ gain**k @ w / w.sum() for k in (1, 2, 3, 4)])
        return mean, rest[0] * mean * mean, rest[1], rest[2]

    def moment(self, order: int) -> Values:
        return self.scaled_moment(order, 1.0)

    def scaled_moment(self, order: int, scale: Values) -> Values:
        log = special.logsumexp(order * self.mu, b=self.weights) + (order * self.sigma) ** 2 / 2
        return np.exp(log + order * np.log(scale))

    def sample(self, size: int, rng: Random) -> Array:
        return np.exp(rng.choice(self.mu, size, p=self.weights) + self.sigma * rng.standard_normal(size))


def lognormal_mixture(law: LognormalSumLaw, components: int = 32) -> AnyFrozen:
    """Discretise the difference of the exponents, by whichever rule gives the least error in the cdf."""
    require_single(law)
    count = whole(components, "components", 1, MOST_PARTS)
    geometry = law.geometry
    if geometry.noise == 0:
        raise ValueError("A lognormal mixture needs |rho| < 1; at |rho| = 1 its components shrink to points.")
    # Gauss's rule suits a gentle integrand, and equal spacing a steep one.
    even = [np.arange(1 - count, count, 2) * reach / count for reach in (2, 3, 4, 5, 6, 7.5, 9)]
    rules = [special.roots_hermitenorm(count), *((u, np.exp(-u * u / 2)) for u in even)]
    options = [(w / w.sum(), geometry.mean(u), float(geometry.noise)) for u, w in rules]
    x = law.guess(np.linspace(-6, 6, 97))
    exact = np.exp(kernel_logs(law, x).cdf)
    errors = [np.abs(np.exp(kernel_logs(LognormalMixture(*one), x).cdf) - exact).max() for one in options]
    errors[0] += np.inf if count > _MOST_GAUSS_NODES else 0
    return freeze_law(
        "lognormal_mixture", *options[np.argmin(np.maximum(errors, _EXACT))], loc=0.0, scale=1.0
    )
