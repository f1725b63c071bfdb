"""Derivatives of any law's log density and log odds, in x and in its shapes.

A gradient is an array with a column for each point. Its rows are the function itself, its derivative in x, and
its derivative in each shape. Those of all eight methods follow from these two functions.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._base.warnings import AccuracyWarning, held_warnings, warn
from lnstats._laws.law import KERNEL_BLOCK, Law, kernel_logs
from lnstats._numerics.ascent import Derivatives
from lnstats._numerics.differences import extrapolated_slope
from lnstats._numerics.points import Nodes, blocks_of, pick, some
from lnstats._numerics.special import Logs, log_sigmoid

#: The error that a derivative may have, in units of `Law.precision`: 8 digits.
GRADIENT_ERROR = 1e5
_NEGLIGIBLE = 1e-3  # of the largest derivative, each in its own unit; a smaller one has that absolute error
_DEEPEST = 1e5  # a log tail, beyond which the ratio of the density to it has under 10 digits
_POINTS_AT_ONCE = 512  # for differences, which take the kernel at a dozen steps from each
_NEAR_EDGE = 2.0**16  # distances from an end of the support; no longer step can show what happens there


def kernel_gradient(law: Law, x: Array, of_odds: bool) -> Array:
    """Return the gradient of the log density, or of logcdf - logsf, at 1-D points of any value."""
    low, high = law.support()
    inside = (x > low) & (x < high)
    if 0 < x.size == np.count_nonzero(inside) <= KERNEL_BLOCK:
        return _inside(law, x, of_odds)
    out = np.zeros((2 + len(law.parameters), x.size))
    outside = np.flatnonzero(~inside)
    logs = kernel_logs(law.take(outside), x[outside])
    out[0, outside] = _function(logs, of_odds)
    # An end of the support with some density is a kink or a pole.
    out[1:, outside[logs.pdf != -np.inf]] = np.nan
    for rows in blocks_of(inside, KERNEL_BLOCK):
        out[:, rows] = _inside(law.take(rows), x[rows], of_odds)
    return out


def _function(logs: Logs, of_odds: bool) -> Array:
    return logs.cdf - logs.sf if of_odds else logs.pdf


def _inside(law: Law, x: Array, of_odds: bool) -> Array:
    """Take what the law's own nodes give, and the rest by differences."""
    found = _of_odds(law, x) if of_odds else law.gradient(x, of_quantile=False)
    if not some(missing := np.isnan(found)):
        return found
    rows = np.flatnonzero(missing[0])
    found[0, rows] = kernel_logs(law.take(rows), x[rows]).pdf
    for index, lacking in enumerate(missing[1:] & np.isfinite(found[0])):
        for part in blocks_of(lacking, _POINTS_AT_ONCE):
            found[1 + index, part] = _by_differences(law.take(part), x[part], found[0, part], index, of_odds)
    found[1:, found[0] == -np.inf] = 0.0
    return found


def _of_odds(law: Law, x: Array) -> Array:
    """A shape changes the cdf at x by minus the density times its effect on the quantile that lies there."""
    pdf, cdf, sf = kernel_logs(law, x)
    own = law.gradient(x, of_quantile=True)
    found = np.vstack([cdf - sf, np.exp(pdf - cdf - sf), -own[1:] * np.exp(own[0] - cdf - sf)])
    found[1:, cdf + sf < -_DEEPEST] = np.nan
    return found


def _by_differences(law: Law, x: Array, values: Array, index: int, of_odds: bool) -> Array:
    """Return the derivative in x, if the index is 0, or else in a shape."""
    arguments = [x, *law.shapes] if law.parameters else [x]
    unit = np.broadcast_to(law.units()[index - 1] if index else _unit_of_x(law, x), x.shape)

    def function(moved: Array, rows: Array) -> Array:
        parts = [moved if k == index else pick(part, rows) for k, part in enumerate(arguments)]
        points, *shapes = (part.ravel() for part in np.broadcast_arrays(*parts))
        there = type(law)(*shapes) if shapes else law.take(np.broadcast_to(rows, moved.shape).ravel())
        # A long step may go astray, and the estimate of the error shows if that matters.
        with held_warnings():
            logs = kernel_logs(there, points)
        return _function(logs, of_odds).reshape(moved.shape)

    allowed = GRADIENT_ERROR * law.precision
    slope, error = extrapolated_slope(function, arguments[index] + 0 * x, values, unit, allowed / 100)
    if not (error <= allowed * (np.abs(slope) + np.maximum(1, np.abs(values)) / np.abs(unit))).all():
        warn(
            "Some derivatives were taken by differences, and have fewer digits than documented.",
            AccuracyWarning,
        )
    return slope


def _unit_of_x(law: Law, x: Array) -> Values:
    """Return a long step that stays inside the support, and leads away from its nearer end."""
    (low, high), (mean, std) = law.support(), law.mean_and_std()
    near, far = np.sort([x - low, high - x], axis=0)
    length = np.abs(x - mean) + std
    length = np.minimum(np.where(np.isfinite(length), length, 1 + np.abs(x)), _NEAR_EDGE * near)
    return np.minimum(length, far / 2) * np.where(x - low <= high - x, 1, -1)


def tail_gradient(method: str, of_odds: Array) -> Array:
    """Turn the gradient of the log odds into that of cdf, sf, logcdf or logsf, in place."""
    side = -1 if method.endswith("sf") else 1
    own, other = log_sigmoid(side * of_odds[0]), log_sigmoid(-side * of_odds[0])
    logarithmic = method.startswith("log")
    of_odds[0] = own if logarithmic else np.exp(own)
    of_odds[1:] *= side * np.exp(other if logarithmic else own + other)
    return of_odds


def inverted(law: Law, side: int, p: Array, x: Array, of_odds: Array) -> Array:
    """Turn the gradient of the log odds at x into that of x, as the quantile with a lower (1) or upper (-1) tail p."""
    of_odds[2:] /= -of_odds[1]
    of_odds[0], of_odds[1] = x, side / (p * (1 - p) * of_odds[1])
    if (ends := np.flatnonzero((x == law.domain.low) | (x == law.domain.high))).size:
        of_odds[2:, ends], of_odds[1, ends] = 0.0, side * np.exp(-kernel_logs(law.take(ends), x[ends]).pdf)
    return of_odds


def tolerances(law: Law, gradient: Array) -> Array:
    """Return how closely a table must follow a gradient, given at points in order.

    A derivative that passes through 0 is judged by its neighbours, and one that stays near 0 by the other shapes'.
    """
    sizes = np.abs(gradient)
    sizes[:, 1:] = np.fmax(sizes[:, 1:], sizes[:, :-1])
    sizes[:, :-1] = np.fmax(sizes[:, 1:], sizes[:, :-1])
    units = np.abs(np.reshape(law.units(), (-1, 1)))
    sizes[2:] += _NEGLIGIBLE * (sizes[2:] * units).max(axis=0, initial=0.0) / units
    sizes[0] = np.maximum(1, sizes[0]) / 100
    return GRADIENT_ERROR / 10 * law.precision * sizes


# Derivatives of a log density in its parameters, from the nodes of the integral that gives the density.
#
# The nodes stay where they are as the parameters change. The first derivative is the mean of the log integrand's,
# weighted by the integrand. The second is the mean of the log integrand's second derivative, plus the covariance of
# its first. A family chooses coordinates in which those are simple.

_FAINT_NODE = 1e-15  # of a point's sum


class Scores(NamedTuple):
    """The density at each of some points is in proportion to the real part of the sum of its terms."""

    logpdf: Array
    nodes: Nodes
    #: From the point that each node serves and what describes it, the log integrand's derivative in each coordinate.
    statistics: Callable[..., list[Array]]
    #: From the shapes, the change in loc over the present scale, and the ratio of the scales. One more than the
    #: statistics: the last is the log of a constant factor.
    coordinates: Callable[..., list[Array]]
    #: From the weighted sums of the scores, that of the log integrand's second derivatives.
    curvature: Callable[..., Values] = lambda *_: 0.0

    def derivatives(self, weights: Array) -> Derivatives:
        """Return each point's scores, and minus the second derivatives of the weighted sum of the logs."""
        flat = ((rows[None].repeat(len(terms), axis=0), terms, *rest) for rows, terms, *rest in self.nodes)
        owner, terms, *places = (np.concatenate(parts, axis=None) for parts in zip(*flat))
        proportions = terms * (1 / np.bincount(owner, terms.real)).take(owner)
        kept = (np.abs(proportions) > _FAINT_NODE).nonzero()[0]
        owner, proportions, *places = (part.take(kept) for part in (owner, proportions, *places))
        statistics = np.array(self.statistics(owner, *places))
        scores = np.array([np.bincount(owner, part) for part in (statistics * proportions).real])
        statistics -= scores.take(owner, axis=1)
        covariance = ((statistics * (proportions * weights.take(owner))) @ statistics.T).real
        scores = np.vstack([scores, np.ones(weights.size)])
        return scores.T, -np.pad(covariance, (0, 1)) - self.curvature(*scores @ weights)


class ScoredLaw(Law):
    """A law whose `gradient` a fit should use. Differences of a plain closed form would be as cheap."""

    def has_gradients(self) -> bool:
        """Whether that holds at these shapes."""
        return True

    def scores(self, x: Array, placed: bool) -> Scores | None:
        """Return the log density's derivatives at points inside the support, if the kernel's nodes give them.

        They must cover loc and scale too, unless those are `placed` for good. Called for scalar parameters only.
        """
        return None
