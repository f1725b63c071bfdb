"""The logit method of combining p-values, with its exact null distribution."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from lnstats._base.checks import (
    NOT_NEGATIVE,
    choice,
    in_order,
    labels_of,
    listed,
    probabilities,
    real,
    unmasked,
    within,
)
from lnstats._base.storage import restores, stored
from lnstats._base.types import Array, Stats, Values
from lnstats._base.warnings import FitWarning, guarded, warn
from lnstats._families.genlogistic_sum.family import genlogistic_sum
from lnstats._laws.evaluator import Evaluator
from lnstats._laws.law import Law
from lnstats._numerics.inversion import Contours
from lnstats._numerics.points import BLOCK, blocks, blocks_of
from lnstats._numerics.special import Logs
from lnstats._numerics.transform import Transform, saddle_quantiles

NEGLIGIBLE = 1e-30  # of a test's largest weight


@restores("combined_pvalue")
class CombinedPvalue(NamedTuple):
    """The result of `combine_pvalues`."""

    statistic: Values
    pvalue: Values
    logpvalue: Values

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("combined_pvalue", *self)


def combine_pvalues(
    pvalues: Any, weights: Any = None, *, axis: int | None = 0, nan_policy: str = "raise"
) -> CombinedPvalue:
    """Combine independent p-values by the logit method, exactly.

    The statistic is ``sum(weights * log((1 - p) / p))``: without weights, that of SciPy's "mudholkar_george".
    Under the null hypothesis it is a weighted sum of standard logistic variables.

    Parameters
    ----------
    pvalues : array_like
        Values in [0, 1]. A 0 makes the combined p-value 0, and a 1 makes it 1; both in one test is an error.
    weights : array_like, optional
        Not negative: one for each position along `axis`, or an array that broadcasts to `pvalues`. Only their
        ratios affect the p-value. A weight of 0 leaves its p-value out, as does a mask.
    axis : int or None, optional
        The axis to combine along; None combines all the values.
    nan_policy : {"raise", "omit", "propagate"}, optional
        Whether a missing p-value is an error, is left out, or makes its test's result NaN. A test with nothing
        left is NaN too, with a `FitWarning`.

    Returns
    -------
    CombinedPvalue
        A named tuple of `statistic`, `pvalue` and `logpvalue`. The last stays accurate where `pvalue` underflows.

    Examples
    --------
    >>> from lnstats import combine_pvalues
    >>> print(f"{combine_pvalues([1e-8, 1e-8]).pvalue:.10e}")
    3.5841362185e-15
    >>> print(f"{combine_pvalues([0.01, 0.6], weights=[10, 1]).pvalue:.12f}")
    0.010577091594
    """
    policy = choice(nan_policy, "nan_policy", ("raise", "omit", "propagate"))
    p, weight = _along_first_axis(pvalues, weights, axis)
    shape = p.shape[1:]
    p, weight = (part.reshape(len(p), -1) for part in (p, weight))
    if not (weight > 0).any(axis=0).all():
        raise ValueError("Each test needs at least one p-value with a positive weight.")
    weight, void = _without_missing(np.isnan(p) & (weight > 0), weight, policy, shape)
    used = weight > 0
    p = np.where(used & ~void, p, 0.5)
    if ((p == 0).any(axis=0) & (p == 1).any(axis=0)).any():
        raise ValueError("A test holds both a p-value of 0 and one of 1, whose logits cancel as inf - inf.")
    with guarded():
        largest = weight.max(axis=0)
        proportion = np.where(used, np.maximum(weight / largest, NEGLIGIBLE), 0.0)
        total = 0.0 - (proportion * special.logit(p)).sum(axis=0)
        log = _log_tail(total, proportion)
        parts = np.where(void, np.nan, [total * largest, np.exp(log), log])
        return CombinedPvalue(*(part.reshape(shape)[()] for part in parts))


def _without_missing(
    missing: Array, weight: Array, policy: str, shape: tuple[int, ...]
) -> tuple[Array, Values]:
    """Return the weights to use, and a mask of the tests that have no result."""
    if not missing.any():
        return weight, np.False_
    if policy == "raise":
        raise ValueError(
            f'pvalues holds {missing.sum()} NaN among {missing.size}. Pass nan_policy="omit" to leave them out.'
        )
    if policy == "propagate":
        return weight, missing.any(axis=0)
    empty = ~((weight > 0) & ~missing).any(axis=0)
    if empty.any():
        places = f" ({listed(np.flatnonzero(empty).tolist(), shape)})" if shape else ""
        warn(
            f"{empty.sum()} of {empty.size} tests{places} have only missing p-values, and give NaN.",
            FitWarning,
        )
    return np.where(missing & ~empty, 0.0, weight), empty


def _along_first_axis(pvalues: Any, weights: Any, axis: int | None) -> tuple[Array, Array]:
    """Return checked p-values and weights; the weights' other axes have length 1 if all tests share them."""
    p = np.atleast_1d(probabilities(unmasked(pvalues, real(pvalues, "pvalues"), 0.0), "pvalues"))
    labels = labels_of(pvalues)
    along = axis is not None and len(labels_of(weights)) == 1 and -len(labels) <= axis < len(labels)
    weights = in_order(weights, [labels[axis or 0]] if along else labels, "weights")
    weight = (
        np.ones(())
        if weights is None
        else within(unmasked(weights, real(weights, "weights"), 0.0), "weights", NOT_NEGATIVE)
    )
    if axis is not None and weight.ndim == 1 and -p.ndim <= axis < p.ndim:
        weight = weight.reshape(-1, *[1] * (p.ndim - 1 - axis % p.ndim))
    try:
        weight = np.broadcast_to(weight, p.shape)
    except ValueError:
        raise ValueError(
            f"weights of shape {np.shape(weights)} do not match pvalues of shape {p.shape} along axis {axis}."
        ) from None
    weight = unmasked(pvalues, weight, 0.0)
    p, weight = (part.ravel() if axis is None else np.moveaxis(part, axis, 0) for part in (p, weight))
    if not len(p):
        raise ValueError("There are no p-values to combine.")
    if p.size and (weight == weight[(slice(None), *[slice(1)] * (p.ndim - 1))]).all():
        weight = weight[(slice(None), *[slice(1)] * (p.ndim - 1))]
    return p, weight


def _log_tail(total: Array, proportion: Array) -> Array:
    """Return the log survival function of the null law, for a column of fractions for all tests or for each."""
    log = np.where(total > 0, -np.inf, 0.0)
    if np.isin(proportion, (0, 1)).all():
        counts = np.broadcast_to(proportion.sum(axis=0), total.shape)
        for count in np.unique(counts):
            log[counts == count] = genlogistic_sum.logsf(total[counts == count], 1, 1, count)
        return log
    if proportion.shape[1] == 1:
        weight, count = np.unique(proportion[proportion > 0], return_counts=True)
        return Evaluator(WeightedLogitLaw(weight[:, None], count[:, None])).evaluate("logsf", total)
    for rows in blocks_of(np.isfinite(total), max(1, BLOCK // len(proportion))):
        own = proportion[:, rows]
        log[rows] = WeightedLogitLaw(np.maximum(own, NEGLIGIBLE), 1.0 * (own > 0)).kernel(total[rows]).sf
    return log


class WeightedLogitLaw(Law):
    """`weight` has a row for each term and one column, or one for each point. A column's largest is 1."""

    def __init__(self, weight: Array, count: Array) -> None:
        self.weight, self.count = weight, count

    def kernel(self, x: Array) -> Logs:
        return Contours(self._transform, 0.0, x).logs()

    def guess(self, normal_score: Array) -> Array:
        return saddle_quantiles(self._transform, normal_score, 0.0)

    def stats(self) -> Stats:
        squares, fourths = ((self.count * self.weight**order).sum(axis=0).squeeze() for order in (2, 4))
        return 0.0, np.pi**2 / 3 * squares, 0.0, 1.2 * fourths / squares**2

    def _transform(self, side: Array) -> "_LogitTransform":
        ones = np.abs(side)
        return _LogitTransform(0 * ones, ones * self.stats()[1], ones, self.weight, self.count)


@dataclass(frozen=True)
class _LogitTransform(Transform):
    """K(t) = sum of count log(pi z / sin(pi z)), with z = weight t."""

    weight: Array
    count: Array

    def _shapes(self, t: Array, rest: Array) -> tuple[Array, Array]:
        return 1 + self.weight * t, (1 - self.weight) + self.weight * rest

    def slopes(self, t: Array, rest: Array) -> tuple[Array, Array]:
        a, b = self._shapes(t, rest)
        first, second = special.psi(a) - special.psi(b), special.zeta(2, a) + special.zeta(2, b)
        weighted = self.count * self.weight
        return (weighted * first).sum(axis=0), (self.count * self.weight**2 * second).sum(axis=0)

    def lean(self, t: Array, rest: Array, x: Array) -> Array:
        return np.ones(t.size)

    def level(self, t: Array, rest: Array, x: Array) -> Array:
        z, gap = self.weight * t, self._shapes(t, rest)[1]
        return (self.count * np.log(np.pi * z / np.sin(np.pi * np.minimum(z, gap)))).sum(axis=0) - t * x

    def exponent(self, t: Array, rest: Array, x: Array, step: Array) -> Array:
        z, gap = self.weight * t, self._shapes(t, rest)[1]
        turn = 2j * np.pi * np.where(z < gap, z, -gap)[:, None]  # less a whole period, near the pole
        total = -step * x + self.count.sum(axis=0) * np.log(1 + step / t)
        for terms in blocks(len(z), max(1, BLOCK // step.size)):
            half = 1j * np.pi * self.weight[terms, None] * step
            sines = half - np.log(special.expm1(turn[terms] + 2 * half) / special.expm1(turn[terms]))
            total += (self.count[terms, None] * sines).sum(axis=0)
        return total
