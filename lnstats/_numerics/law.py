"""What a distribution's mathematics must supply; everything else is derived from it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import ndtri_exp

from lnstats._base.types import Array, Random, Values
from lnstats._numerics.coordinates import Coordinate, Logarithmic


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
        other = np.where(tail < -0.7, np.log1p(-np.exp(tail)), np.log(-np.expm1(tail)))
        return cls(pdf, np.where(upper, other, tail), np.where(upper, tail, other))

    def select(self, method: str) -> Array:
        """Return the values of the method with this name."""
        return getattr(self, method[3:]) if method.startswith("log") else np.exp(getattr(self, method))

    def score(self) -> Array:
        """Return the normal score."""
        return normal_score(self.cdf, self.sf)


class Law(ABC):
    """A distribution in standard form, with loc 0 and scale 1.

    A law with shape parameters is a frozen dataclass whose fields are all scalars, or all 1-D arrays
    with one element for each point. Parameters are valid. Methods run with NumPy's warnings off.
    """

    #: How closely a table must follow the kernel's logs, relative to max(1, |log|).
    precision: float = 1e-13
    #: Probability that a formula assigns to no point; its quantiles above 1 - lost are infinite.
    lost = 0.0
    #: Name -> method(law, **options), which returns a recipe for the approximation.
    approximations: ClassVar[Mapping[str, Callable[..., Any]]] = {}

    def support(self) -> tuple[Values, Values]:
        """Return the ends of the support."""
        return -np.inf, np.inf

    @abstractmethod
    def kernel(self, x: Array) -> Logs:
        """Evaluate at 1-D points strictly inside the support, at most 8,192 at a time."""

    @abstractmethod
    def stats(self) -> tuple[Values, Values, Values, Values]:
        """Return the mean, variance, skewness and excess kurtosis."""

    def moment(self, order: int) -> Values:
        """Return a raw moment of positive order. Every law that users can reach supplies it."""
        raise NotImplementedError

    def sample(self, size: int, rng: Random) -> Array | None:
        """Draw `size` values; array parameters have that length. None asks for sampling by inversion."""
        return None

    def scaled_moment(self, order: int, scale: Values) -> Values:
        """Return a raw moment of scale * X. Override where the moment of X alone can overflow."""
        return self.moment(order) * scale**order

    def closed_form(self, method: str, x: Array) -> Array | None:
        """Return a pointwise method at any floats, as a new array, if a formula beats the tables."""
        return None

    def entropy(self) -> Values | None:
        """Return the entropy if it has a formula."""
        return None

    def mean_and_std(self) -> tuple[Values, Values]:
        """Override where these are cheaper than `stats`, or the variance alone overflows."""
        mean, variance = self.stats()[:2]
        return mean, np.sqrt(variance)

    def guess(self, score: Array) -> Array:
        """Return rough quantiles at these normal scores. They start searches and size the tables."""
        mean, std = self.mean_and_std()
        return mean + std * score

    def coordinate(self) -> Coordinate:
        """Return a coordinate in which the logs are smooth. Called for scalar parameters only."""
        low, high = self.support()
        first, median, last = self.guess(np.array([-9.0, 0.0, 9.0]))
        edge = low if np.isfinite(low) else high
        if np.isfinite(low) == np.isfinite(high) or last - first < abs(median - edge) / 2:
            return Coordinate()
        return Logarithmic(edge, median - edge if low < median < high else np.sign(low + high))

    def edge_logpdf(self) -> Values:
        """Return the log density at a finite end of the support."""
        return -np.inf

    def error(self, x: Array) -> Array | None:
        """Estimate the absolute error of cdf and sf at 1-D points; None means exact to 12 digits."""
        return None

    def defect(self) -> str | None:
        """Say why a formula is no true distribution, if it is not."""
        return None

    def require_distribution(self, action: str) -> None:
        """Refuse what only a true distribution allows."""
        if self.defect():
            raise ValueError(f"This approximation cannot be {action}: {self.defect()}. Use the exact law.")

    def trusted(self) -> tuple[float, float]:
        """Return the range outside which a user's point or quantile earns an `AccuracyWarning`."""
        return -np.inf, np.inf

    def take(self, rows: Any) -> Self:
        """Return the law for a subset of the points."""
        if not self.varies:
            return self
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)})  # type: ignore

    @property
    def varies(self) -> bool:
        """Whether each point has its own parameters."""
        return False


class ShapedLaw(Law):
    """A law whose dataclass fields are a family's shape parameters."""

    @property
    def varies(self) -> bool:
        assert is_dataclass(self)
        return np.ndim(getattr(self, fields(self)[0].name)) > 0
