"""The bivariate normal that underlies both the sum of lognormals and the product of normals."""

from abc import abstractmethod

import numpy as np

from lnstats._base.checks import POSITIVE, Domain
from lnstats._base.types import Array, Random, Values
from lnstats._data.observations import Observations
from lnstats._fitting.request import Named, Params
from lnstats._laws.law import Law
from lnstats._laws.parameter import CorrelationLink, Parameter
from lnstats._laws.scores import Scores
from lnstats._numerics.points import larger, some
from lnstats._numerics.special import Logs

END_CLEARANCE = 1e-13  # relative; a fit keeps a locked pair's end this far from the data, well above rounding
_USUAL_CORRELATION = 0.5  # in atanh(rho)
# Terms over their average that leave it nine digits; a smaller average than the second needs only those of that.
_MOST_CANCELLED, _NEGLIGIBLE = 1e5, 0.01
_NEARLY_LOCKED = 1 - 1e-10  # beyond it, no average along a level curve has those digits
SCORED_WIDTH = 3e-6  # relative; the scores of a narrower pair cancel, and differences serve better


class BivariateLaw(Law):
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

    @property
    def nodes_give_gradients(self) -> bool:
        return not some(abs(self.rho) > _NEARLY_LOCKED)

    def logpdf_gradient(self, x: Array) -> Array:
        return self._unless_locked(x, super().logpdf_gradient(x), of_quantile=False)

    def quantile_gradient(self, x: Array) -> Array:
        return self._unless_locked(x, super().quantile_gradient(x), of_quantile=True)

    def _unless_locked(self, x: Array, blank: Array, of_quantile: bool) -> Array:
        if self.nodes_give_gradients:
            single = x.size == 1 and not self.varies  # scalars take a tenth of the time
            return self._free_gradient(x[0] if single else x, of_quantile).reshape(blank.shape)
        if self.varies and (rows := np.flatnonzero(abs(self.rho) <= _NEARLY_LOCKED)).size:
            blank[:, rows] = self.take(rows)._free_gradient(x[rows], of_quantile)
        return blank

    @abstractmethod
    def _free_gradient(self, x: Values, of_quantile: bool) -> Array: ...

    def pair(self, size: int | tuple[int, ...], rng: Random) -> tuple[Array, Array]:
        """Draw the two normal variables."""
        first, other = rng.standard_normal(size), rng.standard_normal(size)
        second = self.rho * first + np.sqrt((1 - self.rho) * (1 + self.rho)) * other
        return self.mu1 + self.sigma1 * first, self.mu2 + self.sigma2 * second


class PairScores(Scores):
    """Scores of a density that integrates the bivariate normal's along a curve which no parameter moves.

    At each node, s and t are the standardised difference and sum of the two normal scores. The coordinates are the
    mus in units of the present sigmas, the logs of the sigmas, and atanh(rho).
    """

    def __init__(
        self, law: BivariateLaw, owner: Array, s: Array, t: Array, terms: Array, level: Array
    ) -> None:
        super().__init__(owner, terms, level, s, t)
        self.law = law

    def coordinates(self, shapes: list[Array], loc: Array, scale: Array) -> list[Array]:
        (mu1, mu2, sigma1, sigma2, rho), law = shapes, self.law
        means = (mu1 - law.mu1) / law.sigma1, (mu2 - law.mu2) / law.sigma2
        return [*means, np.log(sigma1), np.log(sigma2), np.arctanh(rho)]

    def _of_integrand(self, masses: Array, *places: Array) -> tuple[Array, Array]:
        rho, axes = self.law.rho, np.array(places)
        turn, variances = np.array([[1.0, 1.0], [-1.0, 1.0]]), np.array([2 - 2 * rho, 2 + 2 * rho])
        # Each is a linear form in s and t: the normal scores, the slopes of the exponent, and their changes with rho.
        to_z, to_slope = turn * np.sqrt(variances) / 2, turn / np.sqrt(variances)
        rates = np.array([1 + rho, rho - 1])
        to_change, precision = to_slope * rates, to_slope @ to_slope.T
        slopes = to_slope @ axes
        first = np.vstack([slopes, (to_z @ axes) * slopes - 1, rho - rates @ (axes * axes) / 2])
        mean, square = axes @ masses, (axes * masses) @ axes.T
        second = np.zeros((5, 5))
        second[:2, :2] = -precision * masses.sum()
        second[:2, 2:4] = -precision * (to_z @ mean) - np.diag(to_slope @ mean)
        second[2:4, 2:4] = -precision * (to_z @ square @ to_z.T) - np.diag(
            (to_z @ square @ to_slope.T).diagonal()
        )
        second[:4, 4] = np.append(to_change @ mean, (to_z @ square @ to_change.T).diagonal())
        second[4, 4] = (1 - rho * rho) * masses.sum() - np.abs(rates) @ square.diagonal()
        return first, np.triu(second) + np.triu(second, 1).T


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
