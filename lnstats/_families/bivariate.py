"""The bivariate normal that underlies both the sum of lognormals and the product of normals."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from lnstats._base.checks import POSITIVE, Domain
from lnstats._base.types import Array, Random, Values
from lnstats._data.observations import Observations
from lnstats._fitting.request import Named, Params
from lnstats._laws.gradients import ScoredLaw, Scores
from lnstats._laws.parameter import CorrelationLink, Parameter
from lnstats._numerics.points import Nodes, larger, some
from lnstats._numerics.special import Logs

END_CLEARANCE = 1e-13  # relative; a fit keeps a locked pair's end this far from the data, well above rounding
_USUAL_CORRELATION = 0.5  # in atanh(rho)
# Terms over their average that leave it nine digits; a smaller average than the second needs only those of that.
_MOST_CANCELLED, _NEGLIGIBLE = 1e5, 0.01
_NEARLY_LOCKED = 1 - 1e-10  # beyond it, no average along a level curve has those digits
SCORED_WIDTH = 3e-6  # relative; the scores of a narrower pair cancel, and differences serve better


class BivariateLaw(ScoredLaw):
    """A function of two jointly normal variables. At |rho| = 1 they are locked, and need another kernel."""

    parameters = (
        Parameter("mu1"),
        Parameter("mu2"),
        Parameter("sigma1", POSITIVE),
        Parameter("sigma2", POSITIVE),
        Parameter("rho", Domain(-1.0, 1.0, closed=True), CorrelationLink()),
    )
    mu1: Values
    mu2: Values
    sigma1: Values
    sigma2: Values
    rho: Values

    def kernel(self, x: Array) -> Logs:
        locked = abs(self.rho) == 1
        if not some(locked):
            if x.size == 1 and not self.varies:  # scalars take a tenth of the time
                return Logs(*np.array(self._free_kernel(x[0]))[:, None])
            return self._free_kernel(x)
        if not self.varies:
            return self._locked_kernel(x, self.rho)
        logs = np.empty((3, x.size))
        for rho in (-1.0, 0.0, 1.0):
            rows = np.flatnonzero(self.rho == rho if rho else ~locked)
            if rows.size:
                part = self.take(rows)
                logs[:, rows] = part._locked_kernel(x[rows], rho) if rho else part._free_kernel(x[rows])
        return Logs(*logs)

    @abstractmethod
    def _free_kernel(self, x: Values) -> Logs: ...

    @abstractmethod
    def _locked_kernel(self, x: Array, rho: float) -> Logs: ...

    def has_gradients(self) -> bool:
        return not some(abs(self.rho) > _NEARLY_LOCKED)

    def gradient(self, x: Array, of_quantile: bool) -> Array:
        if self.has_gradients():
            single = x.size == 1 and not self.varies  # scalars take a tenth of the time
            return self._free_gradient(x[0] if single else x, of_quantile).reshape(-1, x.size)
        found = super().gradient(x, of_quantile)
        if self.varies and (rows := np.flatnonzero(abs(self.rho) <= _NEARLY_LOCKED)).size:
            found[:, rows] = self.take(rows)._free_gradient(x[rows], of_quantile)
        return found

    @abstractmethod
    def _free_gradient(self, x: Values, of_quantile: bool) -> Array: ...

    def _scores(self, logpdf: Array, nodes: Nodes, axes: Callable[..., tuple[Array, Array]]) -> Scores:
        """Return those of a density that integrates the bivariate normal's along a curve which no parameter moves.

        From what describes a node, `axes` gives s and t: the standardised difference and sum of its normal scores.
        """

        # At other parameters s and t are linear forms in the present ones, whose coefficients are the coordinates.
        def statistics(*places: Array) -> list[Array]:
            s, t = axes(*places)
            return [-s, -s * s, -s * t, -t, -s * t, -t * t]

        def curvature(s: float, ss: float, st: float, t: float, _: float, tt: float, weight: float) -> Array:
            return np.pad(np.kron(np.eye(2), [[-weight, s, t], [s, ss, st], [t, st, tt]]), (0, 1))

        def coordinates(
            mu1: Array, mu2: Array, sigma1: Array, sigma2: Array, rho: Array, *_: Array
        ) -> list[Array]:
            of_s, of_t = np.sqrt((1 - self.rho) / 2) + 0 * rho, np.sqrt((1 + self.rho) / 2) + 0 * rho
            first = np.array([self.mu1 - mu1, self.sigma1 * of_s, self.sigma1 * of_t]) / sigma1
            second = np.array([self.mu2 - mu2, -self.sigma2 * of_s, self.sigma2 * of_t]) / sigma2
            constant = -np.log(sigma1 * sigma2 * np.sqrt((1 - rho) * (1 + rho)))
            return [
                *(first - second) / np.sqrt(2 - 2 * rho),
                *(first + second) / np.sqrt(2 + 2 * rho),
                constant,
            ]

        return Scores(logpdf, nodes, statistics, coordinates, curvature)

    def pair(self, size: int | tuple[int, ...], rng: Random) -> tuple[Array, Array]:
        """Draw the two normal variables."""
        first, other = rng.standard_normal(size), rng.standard_normal(size)
        second = self.rho * first + np.sqrt((1 - self.rho) * (1 + self.rho)) * other
        return self.mu1 + self.sigma1 * first, self.mu2 + self.sigma2 * second


def cancels(terms: Values, by_rho: Values) -> Values:
    """Whether terms of this size leave too few digits in their average, the log density's derivative in rho."""
    return terms > _MOST_CANCELLED * larger(abs(by_rho), _NEGLIGIBLE)


def swapped_pair(params: Named) -> Named:
    """Exchange the two variables of a bivariate normal."""
    pairs = {"mu1": "mu2", "mu2": "mu1", "sigma1": "sigma2", "sigma2": "sigma1"}
    return {name: params[pairs.get(name, name)] for name in params}


def correlation_term(rho: Values) -> Values:
    """Return what a penalty makes of rho; nothing for a locked pair, whose rho is fixed."""
    return np.arctanh(rho * (abs(rho) < 1)) / _USUAL_CORRELATION


def with_open_end(data: Observations, side: int) -> Observations:
    """Censor the least (`side` -1) or greatest value, for a locked pair's pole at that end of the support."""
    values = data.low[data.exact]
    if not values.size:
        return data
    end = side * (side * values).max()
    low, high = sorted([end, side * np.inf])
    return data.widened(low, high, data.exact & (data.low == end)).merged()


class BivariateParams(Params):
    mu1: float
    mu2: float
    sigma1: float
    sigma2: float
    rho: float
