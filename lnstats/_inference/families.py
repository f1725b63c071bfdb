"""Which distributions can be fitted, and how a truncated one looks to the observer."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from lnstats._base.types import Array
from lnstats._data.sorted import UNTRUNCATED
from lnstats._distributions.base import Family
from lnstats._distributions.lognormal.family import three_param_lognormal
from lnstats._fitting.family_model import log_mass
from lnstats._fitting.plan import Fitter
from lnstats._fitting.threshold.plan import NormalFitter
from lnstats._scipy_private import rv_continuous_frozen


def family_to_fit(dist: Any) -> Any:
    """Return the family to use for `dist`; SciPy's lognorm is ours under another name."""
    if isinstance(dist, type(stats.lognorm)):
        return three_param_lognormal
    if isinstance(dist, Family | type(stats.norm)):
        return dist
    if isinstance(dist, rv_continuous_frozen):
        raise TypeError(
            "`dist` is frozen, so it has nothing to fit. Pass the family, such as "
            "lnstats.three_param_lognormal, and fix parameters by keywords such as floc=0."
        )
    raise TypeError(
        f"`dist` must be a family of lnstats, such as lnstats.three_param_lognormal, not {dist!r:.60}. "
        "For SciPy's own families use scipy.stats.fit."
    )


def fitter_of(family: Any) -> Fitter:
    return family._fitter if isinstance(family, Family) else NormalFitter()


@dataclass(frozen=True, eq=False)
class Observable:
    """A distribution within the limits of truncation. Each parameter is a scalar, or a column."""

    family: Any
    params: tuple[Any, ...]
    truncation: tuple[float, float] = UNTRUNCATED

    def log_tails(self, x: Array) -> tuple[Array, Array]:
        """Return the logs of the cdf and of the survival function."""
        if self.truncation == UNTRUNCATED:
            return self.family.logcdf(x, *self.params), self.family.logsf(x, *self.params)
        low, high = self.truncation
        x = np.clip(x, low, high)
        return self._log_between(low, x) - self._log_seen, self._log_between(x, high) - self._log_seen

    def cdf(self, x: Array) -> Array:
        if self.truncation == UNTRUNCATED:
            return self.family.cdf(x, *self.params)
        return np.exp(self.log_tails(x)[0])

    def pdf(self, x: Array) -> Array:
        seen = (x >= self.truncation[0]) & (x <= self.truncation[1])
        return np.where(seen, np.exp(self.family.logpdf(x, *self.params) - self._log_seen), 0.0)

    def ppf(self, p: Array) -> Array:
        if self.truncation == UNTRUNCATED:
            return self.family.ppf(p, *self.params)
        (low, high), seen = self.truncation, np.exp(self._log_seen)
        below = self.family.cdf(low, *self.params) + p * seen
        above = self.family.sf(high, *self.params) + (1 - p) * seen
        x = np.where(
            below < above, self.family.ppf(below, *self.params), self.family.isf(above, *self.params)
        )
        return np.clip(x, low, high)

    def rvs(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        if self.truncation == UNTRUNCATED:
            return self.family.rvs(*self.params, size=shape, random_state=rng)
        return self.ppf(rng.random(shape))

    @property
    def _log_seen(self) -> Array:
        return self._log_between(*self.truncation)

    def _log_between(self, low: Any, high: Any) -> Array:
        low, high = np.broadcast_arrays(low, high, *self.params)[:2]
        with np.errstate(all="ignore"):
            return log_mass(self.family, low, high, self.params)
