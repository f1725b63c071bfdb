"""How a sum of two lognormals, or its logarithm, is fitted."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from lnstats._base.types import Array
from lnstats._distributions.lognormal_sum.locked import opposed_minimum
from lnstats._fitting.numerical.chart import Chart, Parameters
from lnstats._fitting.numerical.plan import NumericalPlan, hold_loc_and_scale, swapped_pair
from lnstats._fitting.numerical.poles import with_open_end
from lnstats._fitting.numerical.summary import Summary
from lnstats._fitting.request import Request
from lnstats._fitting.sample import Sample
from lnstats._laws.parameter import SCALE, CorrelationLink, Link

_MUS = ("mu1", "mu2")
_SHAPES = (*_MUS, "sigma1", "sigma2", "rho")
# Starting shapes: how far the wider term lies below the other, in its own sigmas; sigma2 / sigma1; rho.
_PATTERNS = [
    *product((0.0,), (1.2,), (-0.9, -0.6, 0.0, 0.6)),
    *product((-1.0, 0.3, 1.5), (2.5,), (-0.8, 0.0, 0.7)),
    *product((-1.0, 0.3, 1.5, 2.5), (10.0,), (-0.6, 0.4)),
]

#: A measure of the sum's logarithm that moves one for one with both mus.
Level = Callable[[Parameters], float]


class LogLognormalSumPlan(NumericalPlan):
    """loc only shifts both mus, and scale is all but absorbed by the sigmas, so both are held."""

    def complete(self, request: Request) -> Request:
        return hold_loc_and_scale(request, frees_loc=_MUS, frees_scale=_SHAPES)

    def bounded(self, sample: Sample, request: Request) -> Sample:
        return with_open_end(sample, -1) if request.fixed.get("rho") == -1 else sample

    def canonical(self, params: Parameters, request: Request) -> Parameters:
        """Put the term with the larger mu first, or with equal mus the narrower one."""
        other = swapped_pair(params)
        allowed = all(other[name] == value for name, value in request.fixed.items())
        return (
            other
            if allowed and (other["mu1"], -other["sigma1"]) > (params["mu1"], -params["sigma1"])
            else params
        )

    def unit_shapes(self, params: Parameters) -> tuple[float, ...]:
        level = np.logaddexp(params["mu1"], params["mu2"])
        return params["mu1"] - level, params["mu2"] - level, params["sigma1"], params["sigma2"], params["rho"]

    def chart(self, summary: Summary, request: Request) -> Chart:
        logs = self._logs(summary, request)
        unit = max(1.0, logs.std)
        mu = Link.linear(float(logs.quantile(0.5)), unit, 40.0)
        sigma = Link.above(0.0, 1e-4 * min(logs.spread, 1.0), 25 * unit)
        axes = {"mu1": mu, "mu2": mu, "sigma1": sigma, "sigma2": sigma, "rho": CorrelationLink()}
        axes |= self._placement_axes(summary, request)
        chart = Chart(request.names, request.fixed, {name: axes[name] for name in request.free})
        if not set(_MUS) <= set(request.free):
            return chart
        axes = {**chart.axes, "mu2": Link.linear(0.0, unit, 25.0)}
        level: Level = _log_of_sum
        if (
            request.fixed.get("rho") == -1
            and request.method == "mle"
            and {"loc", "scale"} <= set(request.fixed)
        ):
            # The support's lower end is pressed against the least value, so it must be a coordinate.
            least = float(logs.points.min())
            axes["mu1"], level = Link.below(least, 1e-13 * (abs(least) + logs.std), 40 * unit), _lower_end
        return Chart(
            request.names, request.fixed, axes, partial(_as_level_and_gap, level), partial(_as_mus, level)
        )

    def starts(self, summary: Summary, request: Request) -> list[Parameters]:
        logs = self._logs(summary, request)
        rows = np.vstack([_calibrated(logs, request.fixed.get("rho")), _narrow_and_wide(logs)])
        starts = [dict(zip(_SHAPES, row)) for row in rows]
        if request.fixed.get("rho") == -1:
            # The support then begins above 0, and only a small enough second term lets it hold the data.
            starts += [
                {**start, "mu2": start["mu2"] - drop * start["sigma2"]} for start in starts for drop in (1, 3)
            ]
        if set(request.fixed) & set(_SHAPES[:4]):
            starts += [swapped_pair(start) for start in starts]
        return starts

    def _logs(self, summary: Summary, request: Request) -> Summary:
        """Return the data as values of log(exp(X1) + exp(X2))."""
        given = {"loc": 0.0, "scale": 1.0, **request.guesses, **request.fixed}
        return summary.mapped(lambda x: (x - given["loc"]) / given["scale"])

    def _placement_axes(self, summary: Summary, request: Request) -> dict[str, Link]:
        loc = Link.stretched(float(summary.quantile(0.5)), summary.spread)
        return {"loc": loc, "scale": Link.above(0.0, unit=summary.spread)}


class LognormalSumPlan(LogLognormalSumPlan):
    """scale only shifts both mus, and a free loc makes the likelihood unbounded, so both are held."""

    def complete(self, request: Request) -> Request:
        return hold_loc_and_scale(request, frees_loc=_SHAPES, frees_scale=_MUS)

    def singularity(self, request: Request) -> float | None:
        return request.fixed.get("loc")

    def objection(self, sample: Sample, request: Request) -> str:
        loc = request.fixed.get("loc", -np.inf)
        count = sample.frequencies[sample.values <= loc].sum() + sample.counts[sample.high <= loc].sum()
        if not count:
            return ""
        return (
            f"A sum of lognormals is positive above loc, but {count:g} of the values are {loc:g} or less. "
            "Pass values under a detection limit as left-censored with scipy.stats.CensoredData, fix a "
            "lower `floc`, or give a guess for `loc` to have it estimated."
        )

    def _logs(self, summary: Summary, request: Request) -> Summary:
        given = {"loc": 0.0, "scale": 1.0, **request.guesses, **request.fixed}
        if "loc" in request.free and given["loc"] >= summary.points.min():
            given["loc"] = summary.points.min() - summary.spread / 4
        return summary.mapped(lambda x: np.log(x - given["loc"]) - np.log(given["scale"]))

    def _placement_axes(self, summary: Summary, request: Request) -> dict[str, Link]:
        scale = SCALE.link
        if request.method == "mm":
            return {"loc": Link.stretched(summary.mean, summary.std), "scale": scale}
        distances = summary.points - summary.ceiling
        nearest = distances[distances > 0].min(initial=summary.spread)
        least = max(1e-4 * nearest, 4 * np.spacing(abs(summary.ceiling)))
        return {"loc": Link.below(summary.ceiling, least, 1e8 * summary.std), "scale": scale}


def _log_of_sum(params: Parameters) -> float:
    return np.logaddexp(params["mu1"], params["mu2"])


def _lower_end(params: Parameters) -> float:
    """Return the least value of log(exp(X1) + exp(X2)) at rho = -1."""
    return float(opposed_minimum(*(params[name] for name in _SHAPES[:4]))[0])


def _as_level_and_gap(level: Level, params: Parameters) -> Parameters:
    return {**params, "mu1": level(params), "mu2": params["mu2"] - params["mu1"]}


def _as_mus(level: Level, working: Parameters) -> Parameters:
    mu1 = working["mu1"] - level({**working, "mu1": 0.0})
    return {**working, "mu1": mu1, "mu2": mu1 + working["mu2"]}


def _calibrated(logs: Summary, fixed_rho: float | None) -> Array:
    """Stretch and shift each pattern until the log of its sum has the data's mean and spread."""
    depth, ratio, rho = np.array(_PATTERNS).T[:, :, None]
    if fixed_rho is not None:
        rho = np.full(rho.shape, fixed_rho)
    nodes, weights = np.polynomial.hermite_e.hermegauss(20)
    first, other = (axis.ravel() for axis in np.meshgrid(nodes, nodes))
    second, weights = (
        rho * first + np.sqrt(1 - rho**2) * other,
        np.outer(weights, weights).ravel() / (2 * np.pi),
    )
    sigma: Any = np.full(depth.shape, logs.std)
    for _ in range(12):
        gap = -depth * np.maximum(sigma, 1.0)
        sums = np.logaddexp(sigma / ratio * first, gap + sigma * second)
        mean = (sums @ weights)[:, None]
        sigma, last = sigma / (((sums - mean) / logs.std) ** 2 @ weights)[:, None] ** 0.3, sigma
    return np.hstack([logs.mean - mean, logs.mean - mean + gap, last / ratio, last, rho])


def _narrow_and_wide(logs: Summary) -> Array:
    """Read a nearly constant term from the lowest values, and a wide one from the excess of the highest."""
    rows = []
    for low, upper, z in (
        ((0.02, 0.2), (0.7, 0.97), (0.52, 1.88)),
        ((0.16, 0.5), (0.98, 0.998), (2.05, 2.88)),
    ):
        (bottom, level), tops = logs.quantile(low), logs.quantile(upper)
        excess = tops + np.log(-np.expm1(level - tops))
        sigma = (excess[1] - excess[0]) / (z[1] - z[0])
        rows.append([level, excess[0] - z[0] * sigma, level - bottom, sigma, 0.0])
    return np.array(rows)
