"""What all methods of limits share: the target that they are asked for, the interval that they give, and `Limits`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from scipy import special

from lnstats._base.checks import FINITE, PROBABILITY, Domain, choice, number, real
from lnstats._base.storage import restores, stored
from lnstats._base.types import Array, Values
from lnstats._fitting.fit import Fit
from lnstats._fitting.observable import normal_score_at, quantile_at
from lnstats._fitting.peak import Peak
from lnstats._fitting.request import Named
from lnstats._laws.parameter import Link
from lnstats._limits.normal_theory import NormalTheory
from lnstats._scipy.frozen import frozen_at

# What a limit is asked for, and how to compute that from a problem's own parameters.


class Target(NamedTuple):
    """Quantities of one kind. `at` and `row` have an entry for each."""

    kind: Literal["parameter", "mean", "quantile", "normal_score", "function"]
    #: A parameter's place among those reported, a quantile's normal score, or the value whose normal score is wanted.
    at: Values = np.nan
    #: The row of covariates whose law is meant, among the `rows` of a regression.
    row: Values = 0
    rows: Any = None
    #: Takes a frozen distribution.
    function: Any = None

    def take(self, index: Any) -> "Target":
        return self._replace(at=self.at[index], row=self.row[index])

    @property
    def column(self) -> "Target":
        """The same, shaped to broadcast against several sets of parameters for each quantity."""
        return self.take(np.s_[:, None])

    @property
    def covariates(self) -> Any:
        return self.rows and self.rows.take(self.row)

    @property
    def is_value(self) -> bool:
        """Whether it is in the units of the data."""
        return self.kind in ("mean", "quantile")


class Quantity(NamedTuple):
    """A kind of target as a function of the parameters."""

    #: Takes the problem's own parameters, and a `Target` that broadcasts against them.
    value: Callable[[Named, Target], Values]
    #: A scale on which the value is unbounded; None if it is so already.
    link: Link | None = None
    #: What takes the value to the caller's units, and its range there.
    origin: float = 0.0
    domain: Domain = FINITE
    #: The model's name for it, if it is one of its parameters.
    name: str = ""

    def table(self, params: Named, target: Target) -> Array:
        """Return a row of values for each of the target's quantities, from flat arrays of parameters."""
        return self.value(params, target.column) + np.zeros((len(target.at), 1))


def quantity(fit: Fit, target: Target) -> Quantity:
    """Describe that kind of target. All but the parameters follow from the law in the target's row."""
    problem, dist = fit.problem, fit.problem.dist

    def parameter(params: Named, own: Target) -> Values:
        values = problem.named(params)
        return values[(*np.indices(values.shape[:-1], sparse=True), own.at)]

    def normal_score(params: Named, own: Target) -> Values:
        return normal_score_at(dist, problem.placed(params, own.covariates), own.at)

    def function(params: Named, own: Target) -> Values:
        *shapes, loc, scale = problem.placed(params, own.covariates)
        at_each = np.vectorize(lambda *law: _one_number(own.function(frozen_at(dist, law))), otypes=[float])
        return at_each(*shapes, loc + problem.origin, scale)

    def mean_or_quantile(params: Named, own: Target) -> Values:
        *shapes, loc, scale = problem.placed(params, own.covariates)
        return loc + scale * (dist.mean(*shapes) if own.kind == "mean" else _quantiles(dist, shapes, own.at))

    if target.kind == "parameter":
        place = int(np.ravel(target.at)[0])
        name, domain, link = list(problem.reported.values())[place]
        estimate = list(fit.params.values())[place]
        # A matching estimator may put a threshold above the data.
        domain = domain._replace(high=np.inf) if estimate > domain.high else domain
        return Quantity(parameter, link, problem.origins[place], domain, name)
    if not target.is_value:
        return Quantity(function if target.kind == "function" else normal_score)
    link = Link.above(problem.floor) if problem.floor > -np.inf else None
    return Quantity(mean_or_quantile, link, problem.origin, Domain(problem.floor + problem.origin))


def at_estimate(fit: Fit, target: Target) -> Array:
    """Return the target's own estimate."""
    return quantity(fit, target).value(fit.estimate, target) + np.zeros(np.shape(target.at))


def _one_number(value: Any) -> float:
    found = real(value, "The value of `f`")
    if np.size(found) != 1:
        raise ValueError(f"`f` must return one number, but returned {np.size(found)}.")
    return float(np.reshape(found, ()))


def _quantiles(dist: Any, shapes: list[Values], normal_scores: Values) -> Values:
    """Rows that share a probability share their standard quantile, for each of many sets of shapes."""
    if np.ndim(normal_scores) == 2 and all(np.ndim(shape) < 2 for shape in shapes):
        distinct, which = np.unique(normal_scores, return_inverse=True)
        return quantile_at(dist, shapes, distinct[:, None])[which.ravel()]
    return quantile_at(dist, shapes, normal_scores)


# What an interval is, and how its level and side become normal scores.

_SIGNS = {"both": [-1.0, 1.0], "upper": [1.0], "lower": [-1.0]}


class Interval(tuple[Any, Any]):
    """A pair ``(low, high)`` that also says how it was found.

    Attributes
    ----------
    low, high : float or ndarray
        The ends. One that does not exist, or was not asked for, is infinite or the edge of the domain.
    method : str
        "exact", "posterior", "fiducial", "wald", "bootstrap", "profile", "penalized profile" or "spacings". The last
        three may be "corrected" for a small sample, or "widened" by a rule of thumb where that could not be done.

    Examples
    --------
    >>> import lnstats
    >>> result = lnstats.fit(lnstats.three_param_lognormal, [12, 15, 17, 19, 22, 26, 31, 45], floc=0)
    >>> low, high = interval = result.mean_interval(side="upper")
    >>> print(f"{low} {high:.1f} {interval.method}")
    0.0 33.7 exact
    """

    __module__ = "lnstats"
    method: str

    def __new__(cls, low: Any, high: Any, method: str) -> Self:
        interval = super().__new__(cls, (end if np.ndim(end) else float(end) for end in (low, high)))
        interval.method = method
        return interval

    @property
    def low(self) -> Any:
        return self[0]

    @property
    def high(self) -> Any:
        return self[1]

    def __repr__(self) -> str:
        return f"Interval(low={self.low!r}, high={self.high!r}, method={self.method!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("interval", *self, self.method)


restores("interval")(Interval)


class Confidence(NamedTuple):
    """A checked level, and the signs of the ends that are asked for."""

    level: float
    signs: Array

    @classmethod
    def of(cls, level: Any, side: Any) -> "Confidence":
        signs = _SIGNS[choice(side, "side", _SIGNS)]
        return cls(number(level, "level", PROBABILITY), np.array(signs))

    @property
    def both(self) -> bool:
        return len(self.signs) == 2

    @property
    def z(self) -> float:
        """The normal score of each end's own confidence."""
        return float(-special.ndtri((1 - self.level) / 2) if self.both else special.ndtri(self.level))

    def interval(self, limits: Array, domain: Domain, method: str) -> Interval:
        """Complete the limits, which lie along the first axis, with the edges of the domain."""
        ends = dict(zip(self.signs, np.clip(limits, domain.low, domain.high)))
        low, high = (np.where(np.isnan(limits[0]), np.nan, edge) for edge in (domain.low, domain.high))
        return Interval(ends.get(-1, low), ends.get(1, high), method)


# What every method of limits offers. Limits for future values follow from those for quantiles.

# Between the value's own scatter, at 0, and the estimate's, at a right angle.
_ANGLES = np.linspace(0.05, 1.25, 5)
_MOST_CORRELATION = 0.999  # of two errors; at 1, the mean or the deviation would be known


class Limits(ABC):
    """The limits of one `Fit`, by one method. They are found with NumPy's warnings off."""

    method: str
    #: Whether they rest on another objective than the estimate does, so that they could pass it by.
    detached = False
    #: Whether a penalty helps to set them.
    penalized = False

    def __init__(self, fit: Fit) -> None:
        self.fit = fit

    @abstractmethod
    def of(self, target: Target, sides: Array, z: Array) -> Array:
        """Return a limit for each of the target's quantities. All the arrays are flat and equally long."""

    def method_for(self, place: int | None = None) -> str:
        """Name what was done for the limits so far, or for those of one parameter."""
        return self.method

    def normal_score_covariance(self, target: Target) -> Array:
        """Return the covariance matrix of the normal scores of two values, or NaN if it is unknown."""
        return np.full((2, 2), np.nan)

    def covariance_at(self, peak: Peak, target: Target) -> Array:
        """Return that of some quantities, by the delta method."""
        parts = peak.error_parts(
            peak.jacobian(lambda params: quantity(self.fit, target).table(params, target))
        )
        return parts @ parts.T

    def prediction(self, target: Target, sides: Array, confidence: Confidence, count: int) -> Array:
        """Return a limit for all of the next `count` values, in each row of a target of quantiles.

        The extreme of the new values errs by its own scatter and by the estimate's. Of the ways to divide z between
        them, the one that reaches furthest gives the limit, as in a first-order reliability analysis.
        """
        z, sides = confidence.z, sides[:, None]
        outward = sides * np.copysign(1, z)

        def reach(angles: Array) -> Array:
            normal_scores = sides * special.ndtri_exp(special.log_ndtr(z * np.cos(angles)) / count)
            at, row, side, fraction = (
                array.ravel()
                for array in np.broadcast_arrays(normal_scores, target.row[:, None], sides, np.sin(angles))
            )
            return outward * self.of(target._replace(at=at, row=row), side, z * fraction).reshape(
                normal_scores.shape
            )

        coarse, step = reach(_ANGLES), _ANGLES[1] - _ANGLES[0]
        best = np.clip(np.argmax(coarse, axis=1), 1, len(_ANGLES) - 2)[:, None]
        before, here, after = (np.take_along_axis(coarse, best + k, axis=1) for k in (-1, 0, 1))
        shift = np.nan_to_num((after - before) / (2 * np.abs(2 * here - before - after)))
        fine = reach(np.clip(_ANGLES[best] + step * shift, 0, _ANGLES[-1] + step))
        return (outward * np.maximum(fine, coarse.max(axis=1, keepdims=True)))[:, 0]

    def tolerance(self, target: Target, coverage: float, level: float) -> Array:
        """Return lower and upper limits that hold this fraction of each row's law: those of two quantiles."""
        sides, rows = np.array([-1.0, 1.0]), target.row
        normal_scores = sides * special.ndtri((1 + coverage) / 2)

        def confidence(row: int) -> float:
            pair = target._replace(at=normal_scores, row=np.full(2, row))
            cov = self.normal_score_covariance(
                pair._replace(kind="normal_score", at=at_estimate(self.fit, pair))
            )
            return _shared_confidence(coverage, level, cov)

        quantiles = target._replace(at=normal_scores.repeat(len(rows)), row=np.tile(rows, 2))
        z = np.tile([confidence(row) for row in rows], 2)
        return self.of(quantiles, sides.repeat(len(rows)), z).reshape(2, -1)


def _shared_confidence(coverage: float, level: float, cov: Array) -> float:
    """Return the z that those limits need in a normal sample whose scores err as these do.

    As far as one error dwarfs the other, it is the z of a single limit. If they are unknown, it is Bonferroni's.
    """
    narrow, wide = np.sqrt(np.sort(np.diag(cov)))
    if not 0 < narrow <= wide < np.inf:
        return float(special.ndtri((1 + level) / 2))
    normal_score = special.ndtri((1 + coverage) / 2)
    rho = np.clip(cov[0, 1] / narrow / wide, -_MOST_CORRELATION, _MOST_CORRELATION)
    theory = NormalTheory(
        0.0, 1.0, narrow * wide * (1 + rho) / 2, max(normal_score**2 / (narrow * wide * (1 - rho)) - 1, 1.0)
    )
    shared = theory.confidence_of(float(theory.tolerance_factor(coverage, level)), normal_score)
    return float(shared + (1 - narrow / wide) * max(special.ndtri(level) - shared, 0.0))
