"""SciPy's Pearson type III law, a shifted gamma, with its support and with tails that hold near the normal."""

from typing import Any

import numpy as np
from scipy import special, stats

from lnstats._base.storage import restores, stored
from lnstats._base.types import Array
from lnstats._numerics.special import LOG_SQRT_2PI, expm1_minus_x

# Under it the gamma's shape passes 1e5, where SciPy's series stop short, and r* has nine digits.
_NEAR_NORMAL = 6e-3
_INVERSE_STEPS = 6  # each gains two digits or more
_LEAST_ROOT = 1e-4  # where r* cancels, its limit serves


class Pearson3(type(stats.pearson3)):  # type: ignore[misc]
    def __reduce__(self) -> tuple[Any, ...]:
        return stored("pearson3", self.random_state)

    def _get_support(self, skew: Array) -> tuple[Array, Array]:
        with np.errstate(divide="ignore"):
            end = -2 / np.asarray(skew, dtype=float)
        return np.where(skew > 0, end, -np.inf)[()], np.where(skew < 0, end, np.inf)[()]

    def _logpdf(self, x: Array, skew: Array) -> Array:
        def near(x: Array, skew: Array) -> Array:
            return -(_root(x, skew) ** 2) / 2 - np.log1p(skew * x / 2) - skew**2 / 48 - LOG_SQRT_2PI

        return _by_skewness(near, super()._logpdf, x, skew)

    def _cdf(self, x: Array, skew: Array) -> Array:
        return _by_skewness(lambda *both: special.ndtr(_normal_score(*both)), super()._cdf, x, skew)

    def _sf(self, x: Array, skew: Array) -> Array:
        return self._cdf(-x, -skew)

    def _ppf(self, p: Array, skew: Array) -> Array:
        return _by_skewness(lambda p, skew: _quantile(special.ndtri(p), skew), _gamma_quantile, p, skew)

    def _isf(self, p: Array, skew: Array) -> Array:
        return -self._ppf(p, -skew)


def _by_skewness(near: Any, usual: Any, x: Array, skew: Array) -> Array:
    x, skew = np.broadcast_arrays(x, skew)
    found, slight = np.empty(x.shape), np.abs(skew) < _NEAR_NORMAL
    with np.errstate(all="ignore"):
        for function, rows in (near, slight), (usual, ~slight):
            if rows.any():
                found[rows] = function(x[rows], skew[rows])
    return found


def _root(x: Array, skew: Array) -> Array:
    """Return the signed root of the gamma's deviance."""
    change = skew * x / 2
    return x * np.where(change == 0, 1.0, np.sqrt(2 * expm1_minus_x(np.log1p(change))) / np.abs(change))


def _normal_score(x: Array, skew: Array) -> Array:
    root = _root(x, skew)
    return root + np.where(np.abs(root) < _LEAST_ROOT, skew / 6, np.log(x / root) / root)


def _quantile(normal_score: Any, skew: Array) -> Array:
    x = normal_score + skew * (normal_score * normal_score - 1) / 6
    for _ in range(_INVERSE_STEPS):
        x = x - (_normal_score(x, skew) - normal_score) * (1 + skew * x / 3)
    return x


def _gamma_quantile(p: Array, skew: Array) -> Array:
    shape = 4 / skew**2
    return (
        skew / 2 * np.where(skew > 0, special.gammaincinv(shape, p), special.gammainccinv(shape, p))
        - 2 / skew
    )


@restores("pearson3")
def pearson3_family(random_state: Any = None) -> Any:
    """Return a new instance."""
    return Pearson3(name="pearson3", seed=random_state)
