"""Finite mixtures: Ojo's (2002) pairs matched to the kurtosis, and mixtures of lognormals."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np
from scipy import special

from lnstats._approximations.formula import FormulaLaw
from lnstats._approximations.recipe import Recipe, require_single
from lnstats._base.checks import POSITIVE
from lnstats._base.types import Array, Random, Stats, Values
from lnstats._numerics.batches import BLOCK, blocks
from lnstats._numerics.law import Law
from lnstats._numerics.logs import Logs
from lnstats._numerics.moments import stats_from_moments
from lnstats._numerics.special import LOG_SQRT_2PI, log_sigmoid
from lnstats._storage import restores

# For each component: SciPy's name, the scale that gives unit variance, and the excess kurtosis.
_SYMMETRIC = {
    "normal": ("norm", 1.0, 0.0),
    "logistic": ("logistic", np.sqrt(3) / np.pi, 1.2),
    "laplace": ("laplace", np.sqrt(0.5), 3.0),
}


class Mixture(Law):
    """A law with `weights` that add up to 1."""

    weights: Array

    @abstractmethod
    def components(self) -> list[Recipe]:
        """Return the component that goes with each weight."""


def kurtosis_mixture(first: str, second: str) -> Callable[[Law], Recipe]:
    """Return the method that mixes two symmetric laws, each with the right mean and variance."""

    def method(law: Law) -> Recipe:
        require_single(law)
        low, high = _SYMMETRIC[first][2], _SYMMETRIC[second][2]
        share = float((law.stats()[3] - low) / (high - low))
        share = round(share) if abs(share - round(share)) < 1e-13 else share  # rounding is no defect
        fields = {"names": (first, second), "weights": np.array([1.0 - share, share])}
        return Recipe("symmetric_mixture", fields, *law.mean_and_std())

    return method


@restores("symmetric_mixture")
class SymmetricMixture(Mixture, FormulaLaw):
    """Components with mean 0 and variance 1; one weight may be negative."""

    def __init__(self, names: tuple[str, ...], weights: Array) -> None:
        self.names, self.weights = names, weights

    def components(self) -> list[Recipe]:
        return [Recipe(_SYMMETRIC[name][0], {}, 0.0, _SYMMETRIC[name][1]) for name in self.names]

    def defect(self) -> str | None:
        outside = self.weights.min() < 0
        return (
            f"its weights, {self.weights[0]:.4g} and {self.weights[1]:.4g}, lie outside [0, 1]"
            if outside
            else None
        )

    def closed_form(self, method: str, x: Array) -> Array | None:
        return super().closed_form(method, x) if self.defect() else None

    def grid(self) -> Array:
        return np.linspace(-40, 40, 4001)

    def _signed_logs(self, x: Array) -> tuple[Array, Array]:
        logs = np.array([_symmetric_logs(name, np.minimum(np.abs(x), 1e150)) for name in self.names])
        return special.logsumexp(logs, axis=0, b=self.weights[:, None, None], return_sign=True)

    def kernel(self, x: Array) -> Logs:
        logs, signs = self._signed_logs(x)
        pdf, tail = np.where(signs > 0, logs, -np.inf)
        return Logs.from_tail(pdf, tail, x > 0)

    def signed_density(self, x: Array) -> Array:
        logs, signs = self._signed_logs(x)
        return signs[0] * np.exp(logs[0])

    def stats(self) -> Stats:
        return 0.0, 1.0, 0.0, self.weights @ [_SYMMETRIC[name][2] for name in self.names]

    def moment(self, order: int) -> Values:
        if order % 2:
            return 0.0
        ratios = {  # of the moment to order!
            "normal": 0.5 ** (order / 2) / special.gamma(order / 2 + 1),
            "logistic": (2 - 4 * 0.5**order) * special.zeta(order),
            "laplace": 1.0,
        }
        moments = [ratios[name] * _SYMMETRIC[name][1] ** order for name in self.names]
        return special.gamma(order + 1) * (self.weights @ moments)


def _symmetric_logs(name: str, distance: Array) -> tuple[Array, Array]:
    """Return the log density and the log of the outer tail."""
    scale = _SYMMETRIC[name][1]
    z = distance / scale
    if name == "normal":
        return -z * z / 2 - LOG_SQRT_2PI, special.log_ndtr(-z)
    if name == "logistic":
        return log_sigmoid(z) + log_sigmoid(-z) - np.log(scale), log_sigmoid(-z)
    return -z - np.log(2 * scale), -z - np.log(2)


@restores("lognormal_mixture")
class LognormalMixture(Mixture):
    """Lognormals that share one sigma."""

    domain = POSITIVE

    def __init__(self, weights: Array, mu: Array, sigma: float) -> None:
        self.weights, self.mu, self.sigma = weights, mu, sigma

    def components(self) -> list[Recipe]:
        return [Recipe("three_param_lognormal", {"s": self.sigma}, 0.0, np.exp(mu)) for mu in self.mu]

    def kernel(self, x: Array) -> Logs:
        logs = np.empty((3, x.size))
        for block in blocks(x.size, max(1, BLOCK // self.mu.size)):
            z = (np.log(x[block, None]) - self.mu) / self.sigma
            terms = np.array([-z * z / 2, special.log_ndtr(z), special.log_ndtr(-z)])
            logs[:, block] = special.logsumexp(terms + np.log(self.weights), axis=2)
        pdf, cdf, sf = logs
        return Logs.from_tail(
            pdf - np.log(x) - np.log(self.sigma) - LOG_SQRT_2PI, np.minimum(cdf, sf), sf < cdf
        )

    def guess(self, score: Array) -> Array:
        centre = self.weights @ self.mu
        return np.exp(centre + score * np.hypot(self.sigma, np.sqrt(self.weights @ (self.mu - centre) ** 2)))

    def stats(self) -> Stats:
        mean = self.moment(1)
        if self.sigma > 0.3:
            _, *rest = stats_from_moments([self.scaled_moment(order, 1 / mean) for order in (1, 2, 3, 4)])
        else:  # raw moments of a narrow law would cancel
            z, weights = special.roots_hermitenorm(30)
            gain = np.expm1(self.mu[:, None] - np.log(mean) + self.sigma * z)
            _, *rest = stats_from_moments(
                [self.weights @ gain**k @ weights / weights.sum() for k in (1, 2, 3, 4)]
            )
        return mean, rest[0] * mean * mean, rest[1], rest[2]

    def moment(self, order: int) -> Values:
        return self.scaled_moment(order, 1.0)

    def scaled_moment(self, order: int, scale: Values) -> Values:
        log = special.logsumexp(order * self.mu, b=self.weights) + (order * self.sigma) ** 2 / 2
        return np.exp(log + order * np.log(scale))

    def sample(self, size: int, rng: Random) -> Array:
        return np.exp(rng.choice(self.mu, size, p=self.weights) + self.sigma * rng.standard_normal(size))
