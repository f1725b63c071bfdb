"""The three logarithms that every kernel returns."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri_exp

from lnstats._base.types import Array, Values
from lnstats._numerics.special import LOG_HALF


def normal_score(log_cdf: Array, log_sf: Array) -> Array:
    """Return ndtri(cdf), from the smaller tail."""
    return np.copysign(ndtri_exp(np.minimum(log_cdf, log_sf)), log_cdf - log_sf)


class Logs(NamedTuple):
    """Logarithms of the density and of both tails."""

    pdf: Array
    cdf: Array
    sf: Array

    @classmethod
    def from_tail(cls, pdf: Array, tail: Array, upper: Values) -> "Logs":
        """Complete the log of one tail: the survival function where `upper`, else the cdf."""
        tail = np.minimum(tail, 0.0)
        other = np.where(tail < LOG_HALF, np.log1p(-np.exp(tail)), np.log(-np.expm1(tail)))
        return cls(pdf, np.where(upper, other, tail), np.where(upper, tail, other))

    def select(self, method: str) -> Array:
        """Return the values of the method with this name."""
        return getattr(self, method[3:]) if method.startswith("log") else np.exp(getattr(self, method))

    def score(self) -> Array:
        """Return the normal score."""
        return normal_score(self.cdf, self.sf)
