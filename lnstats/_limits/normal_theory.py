"""Exact limits, from an estimate of a normal mean and an independent estimate of the standard deviation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values
from lnstats._numerics.points import blocks
from lnstats._numerics.quadrature import LogIntegrand, log_integral
from lnstats._numerics.roots import newton, newton_by_differences
from lnstats._numerics.special import (
    LOG_SQRT_2PI,
    expm1_minus_x,
    log_add,
    normal_density,
    normal_score_of_odds,
    student,
)

_TOLERANCE = 1e-8  # in a normal score, and so in standard errors
_ROWS = 2048  # integrals at a time
_WIDTHS = np.array([-12.0, -7, -4, -2, 0, 2, 4, 7, 12])  # knots around a peak or a step, in its widths
_FALLS = np.array([15.0, 40, 120, 750])  # and further knots, by the fall of an exponential tail's log
# The trapezoid rule over the mean's error. At a leverage of 1 it gives the largest of a million values to ten digits.
_ERROR_REACH, _ERROR_NODES = 9.0, 101


@dataclass(frozen=True, eq=False)
class NormalTheory:
    """The `mean` has `leverage` times the variance of one value, and `sd` has `df` degrees of freedom.

    A known mean has a leverage of 0, and a known deviation has infinite df. Mean and leverage broadcast against z.
    """

    mean: Values
    sd: float
    leverage: Values
    df: float

    def mean_limit(self, z: Array) -> Array:
        return self.mean + self.sd * np.sqrt(self.leverage) * student(z, self.df)

    def sd_limit(self, z: Values) -> Array:
        if self.df == np.inf:
            return np.full(np.shape(z), self.sd)
        half, tail = self.df / 2, special.ndtr(-np.abs(z))
        return self.sd * np.sqrt(
            half / np.where(z > 0, special.gammaincinv(half, tail), special.gammainccinv(half, tail))
        )

    def quantile_limit(self, normal_score: Values, z: Array) -> Array:
        """Return the limit for the quantile with this normal score, by the noncentral t."""
        if self._one_known:
            return self.mean_limit(z) + normal_score * self.sd_limit(np.sign(normal_score) * z)

        def solve(normal_score: Array, z: Array, leverage: Array) -> Array:
            error = np.sqrt(leverage + normal_score**2 / (2 * self.df))

            def miss(rows: Array, v: Array) -> Array:
                factor = normal_score[rows] + error[rows] * np.sinh(v)
                return self._confidence(factor, normal_score[rows], leverage[rows], z[rows]) - z[rows]

            return normal_score + error * np.sinh(newton_by_differences(miss, np.arcsinh(z), _TOLERANCE))

        return self.mean + self.sd * _in_blocks(solve, normal_score, z, self.leverage)

    def normal_score_limit(self, value: Array, z: Array) -> Array:
        """Return the limit for the normal score of a finite value."""
        if self._one_known:
            return (value - self.mean_limit(-z)) / self.sd_limit(np.sign(self.mean - value) * z)

        def solve(factor: Array, z: Array, leverage: Array) -> Array:
            error = np.hypot(np.sqrt(leverage), factor / np.sqrt(2 * self.df))

            def miss(rows: Array, v: Array) -> Array:
                normal_score = factor[rows] + error[rows] * v
                return -self._confidence(factor[rows], normal_score, leverage[rows], -z[rows]) - z[rows]

            return factor + error * newton_by_differences(miss, z, _TOLERANCE)

        return _in_blocks(solve, (value - self.mean) / self.sd, z, self.leverage)

    def confidence_of(self, factor: float, normal_score: float) -> float:
        """Return the z at which the limit for the quantile with this score lies so many deviations from the mean."""
        arguments = np.array([factor, normal_score, self.leverage, factor - normal_score])[:, None]
        return float(self._confidence(*arguments)[0])

    def log_mean_limit(self, z: Array) -> Array:
        """Return Land's limit for mean + variance / 2, which inverts the t test given the sum of squares."""
        if self._one_known:
            return self.mean_limit(z) + self.sd_limit(z) ** 2 / 2

        def solve(z: Array, leverage: Array) -> Array:
            error = np.sqrt(leverage + self.sd**2 / (2 * self.df))

            def miss(rows: Array, v: Array) -> Array:
                return (
                    self._land_normal_score(self.sd / 2 + error[rows] * np.sinh(v), leverage[rows]) - z[rows]
                )

            return self.sd / 2 + error * np.sinh(newton_by_differences(miss, np.arcsinh(z), _TOLERANCE))

        return self.mean + self.sd * _in_blocks(solve, z, self.leverage)

    def tolerance_factor(self, coverage: float, level: float) -> Array:
        """Return the deviations on each side of the mean that hold this fraction of the law, with this confidence."""
        z = special.ndtri(level)
        if self._one_known:
            offsets = np.sqrt(self.leverage) * special.ndtri((1 + level) / 2)
            return _in_blocks(partial(_half_width, coverage=coverage), offsets) * self.sd_limit(z) / self.sd
        tail = special.gammainc if z > 0 else special.gammaincc
        least = _half_width(np.zeros(1), coverage)[0]

        def solve(leverage: Array) -> Array:
            error, spread = np.sqrt(leverage), np.log1p(leverage) + 1 / np.sqrt(2 * self.df)

            def miss(own: Array, v: Array) -> Array:
                def integrand(rows: Array, t: Array) -> Array:
                    reach = _half_width((error[own][rows] * t).ravel(), coverage).reshape(t.shape)
                    ratio = reach / least / np.exp(spread[own][rows] * v[rows])
                    return np.log(2 * tail(self.df / 2, self.df / 2 * ratio**2)) - t * t / 2 - LOG_SQRT_2PI

                found = log_integral(integrand, np.tile(np.abs(_WIDTHS[:5]), (len(v), 1)))
                return np.copysign(1, -z if z else 1) * special.ndtri_exp(np.minimum(found, 0.0)) - z

            return least * np.exp(spread * newton_by_differences(miss, np.full(len(leverage), z), _TOLERANCE))

        return _in_blocks(solve, self.leverage)

    def prediction_factor(self, level: float, count: int, both: bool) -> Array:
        """Return the deviations from the mean, on one side or both, within which the next values all fall."""
        one = (1 + level ** (1 / count)) / 2 if both else level ** (1 / count)
        start = np.sqrt(1 + self.leverage) * student(special.ndtri(one), self.df)
        if count == 1:
            return start
        errors = np.linspace(-_ERROR_REACH, _ERROR_REACH, self._error_nodes(count))
        weights = special.softmax(-(errors**2) / 2)

        def log_miss(reach: Array, error: Array) -> Array:
            inside = special.log_ndtr(reach[..., None] + error[..., None] * errors)
            if both:  # the other tail is this one at the opposite error
                inside = np.log1p(np.maximum(np.expm1(inside) + np.expm1(inside[..., ::-1]), -1.0))
            return np.log(-np.expm1(count * inside) @ weights)

        def solve(start: Array, error: Array) -> Array:
            def miss(own: Array, v: Array) -> Array:
                factor = np.sinh(v)
                edge = np.abs(special.ndtri(0.5 / count) / factor)
                found = self._average(
                    lambda rows, s: log_miss(factor[rows] * s, error[own][rows]), edge, np.full(len(v), 0.2)
                )
                return -special.ndtri_exp(np.minimum(found, 0.0)) - special.ndtri(level)

            return np.sinh(newton_by_differences(miss, np.arcsinh(start), _TOLERANCE))

        return _in_blocks(solve, start, np.sqrt(self.leverage), rows=max(1, _ROWS // len(errors)))

    def _error_nodes(self, count: int) -> int:
        """The extreme of many values is sharp, and a mean that is known worse than one value sweeps past it fast."""
        sharpness = np.sqrt(np.max(self.leverage)) * np.sqrt(np.log(2 * count) / np.log(2e6))
        return int(_ERROR_NODES * max(sharpness, 1.0)) | 1

    @property
    def _one_known(self) -> bool:
        return self.df == np.inf or not np.any(self.leverage)

    def _confidence(self, factor: Array, normal_score: Array, leverage: Array, z: Array) -> Array:
        """Return the normal score of the chance that mean + factor * sd lies above the quantile, if it is near z."""
        side, error = np.where(z > 0, -1.0, 1.0), np.sqrt(leverage)

        def log_tail(rows: Array, s: Array) -> Array:
            return special.log_ndtr(side[rows] * (factor[rows] * s - normal_score[rows]) / error[rows])

        reach = np.hypot(normal_score, error)
        return side * special.ndtri_exp(
            np.minimum(self._average(log_tail, reach / np.abs(factor), error / reach), 0.0)
        )

    def _average(self, function: LogIntegrand, edge: Array, width: Array) -> Array:
        """Average over the ratio of sd to its true value, in logs. The function has a step at `edge`."""
        half, rows = self.df / 2, np.arange(len(edge))
        if half == np.inf:
            return function(rows, np.ones(len(edge)))
        own = np.r_[_WIDTHS, _WIDTHS[0] - _FALLS / np.sqrt(half)] / np.sqrt(4 * half)
        step = np.clip(np.log(edge)[:, None] + width[:, None] * _WIDTHS[1::2], own.min(), own.max())
        constant = np.log(2) + half * (np.log(half) - 1) - special.gammaln(half)

        def integrand(rows: Array, v: Array) -> Array:
            return function(rows, np.exp(v)) - half * expm1_minus_x(2 * v)

        return constant + log_integral(integrand, np.hstack([np.tile(own, (len(edge), 1)), step]))

    def _land_normal_score(self, factor: Array, leverage: Array) -> Array:
        """Return the normal score of Land's confidence that mean + factor * sd lies above mean + variance / 2.

        With sinh(v) for the t statistic over the root of df, v has the density sech(v)^df exp(tilt tanh(v)).
        """
        df, observed = self.df, np.arcsinh(factor / np.sqrt(leverage * self.df))
        tilt = self.sd * np.sqrt(df / leverage) * np.cosh(observed) / 2
        mode = np.arcsinh(2 * tilt / df) / 2
        offsets = np.r_[
            _WIDTHS, _WIDTHS[0] - _FALLS / np.sqrt(df), _WIDTHS[-1] + _FALLS / np.sqrt(df)
        ] / np.sqrt(df)
        knots, cut = mode[:, None] + offsets, observed[:, None]
        tilts = np.tile(tilt, 2)

        def integrand(rows: Array, v: Array) -> Array:
            return -df * log_add(v, -v) - 2 * tilts[rows] * special.expit(-2 * v)

        near = cut + offsets[[0, 3, 5, 8]]
        knots = np.hstack([knots, near])
        below, above = np.split(
            log_integral(integrand, np.vstack([np.minimum(knots, cut), np.maximum(knots, cut)])), 2
        )
        return normal_score_of_odds(below - above)


def _half_width(offsets: Array, coverage: float) -> Array:
    """Return the reach around each offset that holds this fraction of the standard normal law."""

    def miss(reach: Array, rows: Array) -> tuple[Array, Array]:
        near, far = reach - offsets[rows], reach + offsets[rows]
        outside = special.ndtr(-near) + special.ndtr(-far)
        return np.log((1 - coverage) / outside), (normal_density(near) + normal_density(far)) / outside

    start = np.maximum(special.ndtri((1 + coverage) / 2), offsets + special.ndtri(coverage))
    return newton(miss, start, 1.0, _TOLERANCE**1.5)


def _in_blocks(function: Callable[..., Array], *arguments: Values, rows: int = _ROWS) -> Array:
    arrays = np.broadcast_arrays(*arguments)
    flat, found = [array.ravel() for array in arrays], np.empty(arrays[0].size)
    for block in blocks(found.size, rows):
        found[block] = function(*(array[block] for array in flat))
    return found.reshape(arrays[0].shape)
