"""Approximations that are finite mixtures, and their frozen form."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats

from lnstats._approximations.formulas import STANDARD_GRID, FormulaLaw, finite_stats
from lnstats._base.scipy_private import AnyFrozen
from lnstats._base.types import Array, Stats, Values
from lnstats._families.three_param_lognormal import three_param_lognormal
from lnstats._laws.closed_forms import LognormalMixtureLaw, NormalMixtureLaw
from lnstats._laws.law import Law
from lnstats._numerics.special import LOG_SQRT_2PI, NOISE, SQUARABLE, Logs, log_sigmoid
from lnstats._scipy.fixed import FixedFamily, fixed_law, freeze_law
from lnstats._scipy.frozen import Frozen

_MOST_PRINTED = 100  # components


class FrozenMixture(Frozen):
    """A frozen distribution with `weights`, `components` and `weighted_ppf`."""

    @property
    def _mixture(self) -> Any:
        return self._call().evaluator.law

    @property
    def weights(self) -> Array:
        """The weights, which add up to 1."""
        return self._mixture.weights.flatten()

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
            average = sum(
                proportion * part.ppf(q)
                for proportion, part in zip(self.weights, self.components)
                if proportion
            )
        return np.where(np.isin(q, (0, 1)), self.components[0].ppf(q), average)[()]

    def __repr__(self) -> str:
        law, call = self._mixture, self._call()
        if call.shape or not isinstance(law, Normals | Lognormals):
            return super().__repr__()
        title, mu, sigma = law.described(call.loc, call.scale)
        rows = [f"{one:>24.16g}" for row in zip(self.weights, mu, sigma) for one in row]
        lines = [title, "".join(f"{name:>24}" for name in ("weight", "mu", "sigma"))]
        lines += ["".join(rows[k : k + 3]) for k in range(0, min(len(rows), 3 * _MOST_PRINTED), 3)]
        return "\n".join(lines + [f"and {len(mu) - _MOST_PRINTED} more"] * (len(mu) > _MOST_PRINTED))


class MixtureFamily(FixedFamily[FrozenMixture]):
    _frozen = FrozenMixture


@fixed_law("normal_mixture", MixtureFamily)
class Normals(NormalMixtureLaw):
    def components(self, loc: Values, scale: Values) -> tuple[AnyFrozen, ...]:
        return tuple(
            stats.norm(loc + scale * mu, scale * sigma) for mu, sigma in zip(self.mu.flat, self.sigma.flat)
        )

    def described(self, loc: float, scale: float) -> tuple[str, Array, Array]:
        return (
            f"normal_mixture of {len(self.mu)} component(s)",
            loc + scale * self.mu[:, 0],
            scale * self.sigma[:, 0],
        )


@fixed_law("lognormal_mixture", MixtureFamily)
class Lognormals(LognormalMixtureLaw):
    """One sigma may serve them all."""

    def components(self, loc: Values, scale: Values) -> tuple[AnyFrozen, ...]:
        pairs = zip(self.mu.flat, self.sigma.flat)
        return tuple(three_param_lognormal(sigma, loc=loc, scale=scale * np.exp(mu)) for mu, sigma in pairs)

    def described(self, loc: float, scale: float) -> tuple[str, Array, Array]:
        title = (
            f"lognormal_mixture of {len(self.mu)} component(s)"
            + f", above the threshold {loc:.16g}" * bool(loc)
        )
        return title, self.mu[:, 0] + np.log(scale), self.sigma[:, 0]


# Ojo's (2002) mixtures of two symmetric laws, matched to the kurtosis.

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
