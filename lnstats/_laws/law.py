"""What a distribution's mathematics must supply; everything else is derived from it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from lnstats._base.checks import FINITE, Domain
from lnstats._base.types import Array, Random, Stats, Values
from lnstats._base.warnings import AccuracyWarning, held_warnings, pass_on, warn
from lnstats._laws.parameter import Parameter
from lnstats._numerics.coordinates import Coordinate, Logarithmic, Pole
from lnstats._numerics.cumulants import moments_from_cumulants, stats_from_cumulants, stats_from_moments
from lnstats._numerics.points import blocks_of
from lnstats._numerics.special import EPS, TINY, Logs, lognormal_sigma

_NEAR_EDGE = 10.0  # times the body's size
_POLE_RADIUS = 1e-7  # of the body's size; a table leaves so few points to the kernel
PROMISED_ERROR = 1e-12  # in a kernel's logs, relative to max(1, |log|)
ARGUMENT_ROUNDING = 16 * EPS  # relative change in x that a kernel's own rounding may amount to
KERNEL_BLOCK = 8192  # points; with a row of nodes for each, a kernel's temporaries stay in megabytes
SPAN = np.array([-9.0, 0.0, 9.0])  # normal scores at the ends and the middle of the widest table


#: The warning for points that are `Estimated.doubtful`.
FAR_OUT = (
    "Outside its documented range: so far out, this distribution's tails are not known to the documented "
    "relative accuracy; error(x) estimates the absolute error.",
    AccuracyWarning,
)
FAR_FRACTION = 1e-3  # of an integral, that may come from such points unremarked


class Estimated(NamedTuple):
    """A kernel's logs, with the absolute error of cdf and sf."""

    logs: Logs
    error: Array
    #: Marks the points that are too far out for the documented accuracy.
    doubtful: Array

    @classmethod
    def within(cls, logs: Logs, x: Array, relative: Values, doubtful: Values = False) -> "Estimated":
        """Return logs whose smaller tail has this relative error, beside what rounding x causes."""
        tail = np.minimum(logs.cdf, logs.sf)
        rounding = np.where(
            logs.pdf == np.inf, PROMISED_ERROR, ARGUMENT_ROUNDING * np.abs(x) * np.exp(logs.pdf)
        )
        error = np.where(tail == -np.inf, 0.0, relative * np.exp(tail) + rounding)
        return cls(logs, error, np.broadcast_to(doubtful, x.shape))

    @classmethod
    def exact(cls, logs: Logs, x: Array) -> "Estimated":
        """Return logs that have the promised 12 digits."""
        return cls.within(logs, x, PROMISED_ERROR * np.maximum(1, -np.minimum(logs.cdf, logs.sf)))


class Variable:
    """The moments and draws of a random variable, which need no cdf."""

    def moment(self, order: int) -> Values:
        """Return a raw moment of positive order, or NaN if its formula fails. Supply this or the next."""
        return self.scaled_moment(order, 1.0)

    def scaled_moment(self, order: int, scale: Values) -> Values:
        """Return a raw moment of scale * X. It is NaN if one factor alone has left the range of floats."""
        moment, power = self.moment(order), scale**order
        lost = (np.isinf(moment) & (scale < 1)) | ((power < TINY) & (np.abs(moment) > 1))
        return np.where(lost, np.nan, moment * power)

    def moment_and_size(self, order: int) -> tuple[Values, Values]:
        """Return a raw moment, and the total size of its terms. That is infinite if the moment does not exist."""
        moment = self.moment(order)
        return moment, np.abs(moment)

    def has_moment(self, order: int) -> bool:
        """Whether one for which `moment` gives NaN exists, so that it may be integrated."""
        return True

    def stats(self) -> Stats:
        """Return the mean, variance, skewness and excess kurtosis. Override where raw moments would cancel."""
        return stats_from_moments([self.moment(order) for order in (1, 2, 3, 4)])

    def mean_and_std(self) -> tuple[Values, Values]:
        """Override where these are cheaper than `stats`, or the variance alone overflows."""
        mean, variance = self.stats()[:2]
        return mean, np.sqrt(variance)

    def spread(self) -> Values:
        """Return about the standard deviation, for sizing steps. Override where that is costly."""
        return self.mean_and_std()[1]

    def sample(self, size: int, rng: Random) -> Array | None:
        """Draw `size` values; array parameters have that length. None asks for sampling by inversion."""
        return None


class Law(Variable, ABC):
    """A distribution in standard form, with loc 0 and scale 1.

    Each shape becomes an attribute. Shapes are valid, and are all scalars or all 1-D arrays with one element
    for each point. Methods run with NumPy's warnings off.
    """

    parameters: ClassVar[tuple[Parameter, ...]] = ()
    #: The values that the variable can take, over all shapes.
    domain: ClassVar[Domain] = FINITE
    #: Whether each point has its own shapes.
    varies = False
    #: Whether the kernel has 12 digits everywhere. If not, `estimate` says what it has.
    exact = True
    #: How closely a table must follow the kernel's logs, relative to max(1, |log|): a tenth of the promise.
    precision: float = 1e-13
    #: The fewest points for which a table can pay; infinite if `closed_form` serves every method.
    table_pays: float = 0

    def __init__(self, *shapes: Values) -> None:
        self.shapes, self.varies = shapes, bool(shapes) and getattr(shapes[0], "ndim", 0) > 0
        for parameter, value in zip(self.parameters, shapes, strict=True):
            setattr(self, parameter.name, value)

    @classmethod
    def admits(cls, *shapes: Values) -> tuple[Values, str]:
        """Return whether shapes that each lie in their own domain are also valid together, and what that takes."""
        return np.True_, ""

    def support(self) -> tuple[Values, Values]:
        """Return the ends of the support. Override where they depend on the shapes."""
        return self.domain.low, self.domain.high

    @abstractmethod
    def kernel(self, x: Array) -> Logs:
        """Evaluate at 1-D points strictly inside the support, at most `KERNEL_BLOCK` at a time."""

    def estimate(self, x: Array) -> Estimated:
        """Evaluate as `kernel` does, with the error."""
        return Estimated.exact(self.kernel(x), x)

    def edge_logpdf(self, ends: Array) -> Values:
        """Return the log density at finite ends of the support."""
        return -np.inf

    def closed_form(self, method: str, x: Array) -> Array | None:
        """Return a pointwise method at any floats, as a new array, if a formula beats the tables."""
        return None

    def gradient(self, x: Array, of_quantile: bool) -> Array:
        """Return the log density at points as for `kernel`, and then rows of derivatives.

        They are the log density's in x and in each shape, or else each shape's effect on the quantile at x.
        Whatever is NaN is found by differences.
        """
        return np.full((2 - of_quantile + len(self.parameters), x.size), np.nan)

    def units(self) -> list[Values]:
        """Return a step for each shape that changes the law a good deal, and stays inside the shape's domain."""
        return [parameter.unit(getattr(self, parameter.name)) for parameter in self.parameters]

    def guess(self, normal_score: Array) -> Array:
        """Return rough quantiles at these normal scores. They start searches and size the tables."""
        (mean, std), low = self.mean_and_std(), self.support()[0]
        sigma = lognormal_sigma(std / (mean - low))
        lognormal = low + (mean - low) * np.exp(sigma * (normal_score - sigma / 2))
        return np.where(np.isfinite(low), lognormal, mean + std * normal_score)

    def breaks(self) -> Array:
        """Return the values inside the support at which the law is not smooth, and that its coordinate ignores."""
        return np.empty(0)

    def coordinate(self) -> Coordinate:
        """Return a coordinate in which the logs are smooth. Called for scalar parameters only."""
        low, high = self.support()
        first, median, last = self.guess(SPAN)
        edge = low if np.isfinite(low) else high
        if np.isfinite(low) == np.isfinite(high) or last - first < abs(median - edge) / 2:
            return Coordinate()
        return Logarithmic(edge, median - edge if low < median < high else np.sign(low + high))

    def entropy(self) -> Values | None:
        """Return the entropy if it has a formula."""
        return None

    def excess(self, k: Array, side: int) -> tuple[Array, Array] | None:
        """Return the logs of E max(side * (X - k), 0) and of that tail, if a formula beats integrating the tail.

        The points are inside the support, and on that side of the mean. Any that are too far out get a warning.
        """
        return None

    def tail_mean(self, x: Array, side: int) -> Array | None:
        """Return the mean above (1) or below (-1) points inside the support, if it has a formula."""
        return None

    def serving(self, points: float) -> "Law":
        """Return the form of this law that serves a call of so many points. An integral counts as infinitely many."""
        return self

    def take(self, rows: Any) -> Self:
        """Return the law for a subset of the points."""
        return type(self)(*(shape[rows] for shape in self.shapes)) if self.varies else self


class EstimatedLaw(Law):
    """A law without shapes or 12 digits. It may be an engine alone, whose moments are known elsewhere."""

    exact = False

    @abstractmethod
    def estimate(self, x: Array) -> Estimated: ...

    def kernel(self, x: Array) -> Logs:
        return self.estimate(x).logs

    def spread(self) -> Values:
        return guessed_spread(self)


class Formula(Law):
    """An approximation that may fail to be a true distribution."""

    #: The probability that it assigns to no point; its quantiles above 1 - lost are infinite.
    lost = 0.0

    @abstractmethod
    def defect(self) -> str | None:
        """Say why it is no true distribution, if it is not."""


class GeneratedLaw(Law):
    """A law whose moments all come from its cumulants."""

    @abstractmethod
    def cumulants(self, order: int, scale: Values = 1.0) -> list[Values]:
        """Return those of scale * X of orders 1 to `order`, even if X's own overflow."""

    @abstractmethod
    def log_mgf(self, t: Array) -> Array:
        """Return log E exp(tX) at 1-D t; infinite where it diverges."""

    def stats(self) -> Stats:
        return stats_from_cumulants(self.cumulants(4))

    def scaled_moment(self, order: int, scale: Values) -> Values:
        return moments_from_cumulants(self.cumulants(order, scale))[-1]


def guessed_spread(law: Law) -> Values:
    """Return about the standard deviation, from rough quantiles, which need no moments."""
    return np.ptp(law.guess(np.array([-0.5, 0.5])))


def lost_mass(law: Law) -> float:
    """Return the probability that a law assigns to no point."""
    return law.lost if isinstance(law, Formula) else 0.0


def require_distribution(law: Law, action: str) -> None:
    """Refuse what only a true distribution allows."""
    if isinstance(law, Formula) and law.defect():
        raise ValueError(f"This approximation cannot be {action}: {law.defect()}. Use the exact law.")


def kernel_logs(law: Law, x: Array) -> Logs:
    """Evaluate the kernel at 1-D points of any value, inside the support or not."""
    low, high = law.support()
    inside = (x > low) & (x < high)
    if 0 < x.size == np.count_nonzero(inside) <= KERNEL_BLOCK:
        return _checked(law.kernel(x))
    logs = np.where([np.zeros(x.size, dtype=bool), x >= high, x <= low], 0.0, -np.inf)
    logs[:, np.isnan(x)] = np.nan
    at_edge = np.flatnonzero(((x == low) | (x == high)) & np.isfinite(x))
    if at_edge.size:
        logs[0, at_edge] = law.take(at_edge).edge_logpdf(x[at_edge])
    for rows in blocks_of(inside, KERNEL_BLOCK):
        logs[:, rows] = _checked(law.take(rows).kernel(x[rows]))
    return Logs(*logs)


def _checked(logs: Logs) -> Logs:
    if np.count_nonzero(np.isnan(np.minimum(logs.pdf, logs.cdf))):
        warn("Some values are NaN: the parameters are too extreme for floats.", AccuracyWarning)
    return logs


def rough_at_zero(law: Law) -> Coordinate:
    """Return the coordinate for a sum or product of many terms, which is seldom smooth at 0."""
    (low, high), (first, median, last) = law.support(), law.guess(SPAN)
    if np.isfinite(low) and np.isfinite(high):
        return Coordinate()
    edge = low if np.isfinite(low) else high
    # From an edge far beyond the body's own size, floats would not tell its points apart.
    if abs(edge) < _NEAR_EDGE * max(abs(first), abs(last)):
        return Logarithmic(edge, median - edge)
    if first < 0 < last:
        return Pole(0.0, _POLE_RADIUS * np.abs(law.guess(np.array([-0.3, 0.3]))).max())
    return Logarithmic(0.0, median)


# The choice between a route that needs no set-up, for a few points, and tables.

Answer = TypeVar("Answer")


class Routed(EstimatedLaw):
    """Up to `few` points take the `direct` law, if there is one. Both laws are made on first use.

    If the direct one has a `reach`, in normal scores, the tables also take over beyond that and whenever it doubts.
    """

    def __init__(
        self, direct: Callable[[], Law | None], tables: Callable[[], Law], few: int, reach: float = np.inf
    ) -> None:
        self._direct, self._tables, self.few, self.reach = cache(direct), cache(tables), few, reach

    precision = 1e-11

    def serving(self, points: float) -> Law:
        return self if points <= self.few else self._tables().serving(points)

    def answer(
        self, points: float, ask: Callable[[Any], Answer], doubts: Callable[[Answer], Any] | None = None
    ) -> Answer:
        """Ask the direct law, unless it warns or the caller `doubts` what it says; and else the tables."""
        if points <= self.few and (direct := self._direct()):
            with held_warnings() as held:
                found = ask(direct)
            if self.reach == np.inf or not (held or (doubts and doubts(found))):
                pass_on(held)
                return found
        return ask(self._tables())

    def support(self) -> tuple[Values, Values]:
        return (self._direct() or self._tables()).support()

    def estimate(self, x: Array) -> Estimated:
        return self.answer(x.size, lambda law: law.estimate(x), lambda found: found.doubtful.any())

    def excess(self, k: Array, side: int) -> tuple[Array, Array] | None:
        return self.answer(k.size, lambda law: law.excess(k, side))

    def guess(self, normal_score: Array) -> Array:
        points = np.inf if (np.abs(normal_score) > self.reach).any() else normal_score.size
        return self.answer(points, lambda law: law.guess(normal_score))

    def coordinate(self) -> Coordinate:
        return self._tables().coordinate()
