"""Ojo's (2002) mixtures of two symmetric laws, matched to the kurtosis."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats

from lnstats._approximations.formula import (
    STANDARD_GRID,
    FormulaLaw,
    finite_stats,
)
from lnstats._approximations.mixtures import MixtureFamily
from lnstats._base.scipy_private import AnyFrozen
from lnstats._base.types import Array, Stats, Values
from lnstats._laws.law import Law
from lnstats._numerics.special import LOG_SQRT_2PI, NOISE, SQUARABLE, Logs, log_sigmoid
from lnstats._scipy.fixed import fixed_law, freeze_law

# For each component: SciPy's family, the scale that gives unit variance, and the excess kurtosis.
SYMMETRIC: dict[str, tuple[Any, float, float]] = {
    "normal": (stats.norm, 1.0, 0.0),
    "logistic": (stats.logistic, np.sqrt(3) / np.pi, 1.2),
    "laplace": (stats.laplace, np.sqrt(0.5), 3.0),
}


def kurtosis_mixture(first: str, second: str) -> Callable[[Law], AnyFrozen]:
    """Return the method that mixes two symmetric laws, each with the right mean and variance."""

    def method(law: Law) -> AnyFrozen:
        low, high = SYMMETRIC[first][2], SYMMETRIC[second][2]
        proportion = float((finite_stats(law)[3] - low) / (high - low))
        proportion = round(proportion) if abs(proportion - round(proportion)) < NOISE else proportion
        mean, std = law.mean_and_std()
        return freeze_law(
            "symmetric_mixture",
            (first, second),
            np.array([1.0 - proportion, proportion]),
            loc=mean,
            scale=std,
        )

    return method


@fixed_law("symmetric_mixture", MixtureFamily)
class SymmetricMixture(FormulaLaw):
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
