"""How a sum of two lognormals, or its logarithm, is fitted."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, ClassVar

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._base.warnings import lazy
from lnstats._data.observations import Observations
from lnstats._data.summary import Summary
from lnstats._families.bivariate import END_CLEARANCE, correlation_term, swapped_pair, with_open_end
from lnstats._families.lognormal_sum.pair import opposed_minimum
from lnstats._fitting.model import Space, softened
from lnstats._fitting.recipe import Absorber, Recipe
from lnstats._fitting.request import Named, Request
from lnstats._laws.parameter import Link

# Limits of the search, in the spread of the data's logs. Beyond them one term is lost beside the other, or constant.
_MU_REACH, _GAP_REACH, _LEAST_SIGMA, _MOST_SIGMA = 40.0, 25.0, 1e-4, 25.0
_ROUGH_NODES, _CALIBRATIONS = 20, 12  # Gauss nodes and rescalings; a start needs no more
_USUAL_GAP = 1.5  # between the mus of narrow terms
_OVERRULED = 2.0  # a constant plus a lognormal is far out in both contrasts, and is a common law
_MUS = ("mu1", "mu2")
_SHAPES = (*_MUS, "sigma1", "sigma2", "rho")
# Starting shapes: how far the wider term lies below the other, in its own sigmas; sigma2 / sigma1; rho.
_PATTERNS = [
    *product((0.0,), (1.2,), (-0.9, -0.6, 0.0, 0.6)),
    *product((-1.0, 0.3, 1.5), (2.5,), (-0.8, 0.0, 0.7)),
    *product((-1.0, 0.3, 1.5, 2.5), (10.0,), (-0.6, 0.4)),
]
# sigma2 / sigma1, where an opposed term cuts off the lower tail.
_FLOOR_RATIOS = np.array([0.7, 3.0, 10.0, 40.0])
#: A measure of the sum's logarithm that moves one for one with both mus.
Level = Callable[[Named], float]


class LogLognormalSumRecipe(Recipe):
    """loc only shifts both mus, and scale is all but absorbed by the sigmas, so both are held."""

    absorbed: ClassVar = {"loc": _MUS, "scale": _SHAPES}
    symmetries = (swapped_pair,)

    @classmethod
    def absorber(cls, request: Request, name: str) -> Absorber | None:
        def shifted(params: Named, change: float) -> Named:
            unit = params["scale"] if name == "loc" else 1.0
            return params | {mu: params[mu] + change / unit for mu in _MUS}

        return shifted if cls.absorbed[name] == _MUS and request.fixed.keys().isdisjoint(_MUS) else None

    def bounded(self) -> Observations:
        data = super().bounded()
        return with_open_end(data, -1) if self.fixed.get("rho") == -1 else data

    def rank(self, params: Named) -> tuple[float, ...]:
        """Put the term with the larger mu first, or with equal mus the narrower one."""
        return params["mu1"], -np.log(params["sigma1"])

    def penalty_terms(self, params: Named) -> list[Values]:
        """The usual terms are alike. Wide ones overlap from further apart, and unequal sigmas then matter more."""
        mu1, mu2, sigma1, sigma2, rho = (params[name] for name in _SHAPES)
        width = np.sqrt(1 + (sigma1 * sigma1 + sigma2 * sigma2) / 2)
        contrasts = (mu1 - mu2) / (_USUAL_GAP * width), width * np.log(sigma1 / sigma2)
        return [*(softened(z, _OVERRULED) for z in contrasts), correlation_term(rho)]

    def unit_shapes(self, params: Named) -> tuple[float, ...]:
        level = np.logaddexp(params["mu1"], params["mu2"])
        return params["mu1"] - level, params["mu2"] - level, params["sigma1"], params["sigma2"], params["rho"]

    def links(self) -> dict[str, Link]:
        logs, unit = self._logs, max(1.0, self._logs.std)
        mu = Link.linear(float(logs.quantile(0.5)), unit, _MU_REACH)
        sigma = Link.above(0.0, _LEAST_SIGMA * min(logs.spread, 1.0), _MOST_SIGMA * unit)
        shapes = {"mu1": mu, "mu2": mu, "sigma1": sigma, "sigma2": sigma}
        return super().links() | self._placement_links() | shapes

    def coordinates(self) -> Space:
        space, logs, unit = super().coordinates(), self._logs, max(1.0, self._logs.std)
        if not set(_MUS) <= set(self.free):
            return space
        links = space.links | {"mu2": Link.linear(0.0, unit, _GAP_REACH)}
        level: Level = _log_of_sum
        if self.fixed.get("rho") == -1 and self.request.by_likelihood and self.placed:
            # The support's lower end is pressed against the least value, so it must be a coordinate.
            least = float(logs.points.min())
            links["mu1"] = Link.below(least, END_CLEARANCE * (abs(least) + logs.std), _MU_REACH * unit)
            level = _lower_end
        return Space(space.names, space.fixed, links, partial(_as_level, level), partial(_as_mus, level))

    def rough_starts(self) -> list[Named]:
        logs = self._logs
        rows = np.vstack([_calibrated(logs, self.fixed.get("rho")), _narrow_and_wide(logs)])
        starts = [dict(zip(_SHAPES, row)) for row in rows]
        if self.fixed.get("rho") == -1:
            # The support then begins above 0, and only a small enough second term lets it hold the data.
            starts += [one | {"mu2": one["mu2"] - drop * one["sigma2"]} for one in starts for drop in (1, 3)]
        if set(self.fixed) & set(_SHAPES[:4]):
            starts += [swapped_pair(start) for start in starts]
        return starts

    def extra_starts(self) -> list[Named]:
        if not set(_SHAPES) <= set(self.free):
            return []
        return [self.request.given | dict(zip(_SHAPES, row)) for row in _with_floor(self._logs)]

    @lazy
    def _logs(self) -> Summary:
        """The data as values of log(exp(X1) + exp(X2))."""
        given = self.request.given
        return self.summary.mapped(lambda x: (x - given["loc"]) / given["scale"])

    def _placement_links(self) -> dict[str, Link]:
        median, spread = float(self.summary.quantile(0.5)), self.summary.spread
        return {"loc": Link.stretched(median, spread), "scale": Link.above(0.0, unit=spread)}


class LognormalSumRecipe(LogLognormalSumRecipe):
    """scale only shifts both mus, and a free loc makes the likelihood unbounded, so both are held."""

    absorbed: ClassVar = {"loc": _SHAPES, "scale": _MUS}

    def _placement_links(self) -> dict[str, Link]:
        return {}

    @lazy
    def _logs(self) -> Summary:
        given, summary = self.request.given, self.summary
        if "loc" in self.free and given["loc"] >= summary.points.min():
            given["loc"] = summary.points.min() - summary.spread / 4
        return summary.mapped(lambda x: np.log(x - given["loc"]) - np.log(given["scale"]))


def _log_of_sum(params: Named) -> float:
    return np.logaddexp(params["mu1"], params["mu2"])


def _lower_end(params: Named) -> float:
    """Return the least value of log(exp(X1) + exp(X2)) at rho = -1."""
    return opposed_minimum(*(params[name] for name in _SHAPES[:4]))[0]


def _as_level(level: Level, params: Named) -> Named:
    return {**params, "mu1": level(params), "mu2": params["mu2"] - params["mu1"]}


def _as_mus(level: Level, working: Named) -> Named:
    mu1 = working["mu1"] - level({**working, "mu1": 0.0})
    return {**working, "mu1": mu1, "mu2": mu1 + working["mu2"]}


def _calibrated(logs: Summary, fixed_rho: float | None) -> Array:
    """Stretch and shift each pattern until the log of its sum has the data's mean and spread."""
    drop, ratio, rho = np.array(_PATTERNS).T[:, :, None]
    if fixed_rho is not None:
        rho = np.full(rho.shape, fixed_rho)
    nodes, weights = np.polynomial.hermite_e.hermegauss(_ROUGH_NODES)
    first, other = (axis.ravel() for axis in np.meshgrid(nodes, nodes))
    second = rho * first + np.sqrt(1 - rho**2) * other
    weights = np.outer(weights, weights).ravel() / (2 * np.pi)
    sigma: Any = np.full(drop.shape, logs.std)
    for _ in range(_CALIBRATIONS):
        gap = -drop * np.maximum(sigma, 1.0)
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


def _with_floor(logs: Summary) -> Array:
    """Take the data for one term, and add a small opposed one that puts the sum's least value at theirs."""
    sigma, ratios = logs.std, _FLOOR_RATIOS
    tip = logs.points.min() - np.log1p(1 / ratios)  # the first term's log, where the sum is least
    small = tip - np.log(ratios) + ratios * (tip - logs.mean)
    first = logs.mean - np.log1p(np.exp(small - logs.mean))
    return np.column_stack(np.broadcast_arrays(first, small, sigma, sigma * ratios, -0.99))
