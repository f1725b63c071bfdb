"""A law with a mass at one point, such as the total of a number of claims that may be 0."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from lnstats._base.types import Array, Stats, Values
from lnstats._laws.evaluator import Evaluator
from lnstats._laws.law import Estimated, EstimatedLaw, Law
from lnstats._numerics.cumulants import cumulants_from_stats, cumulants_of_mixture, stats_from_cumulants
from lnstats._numerics.special import Logs, log_sigmoid


class Lumped(EstimatedLaw):
    """The `point`, or else the continuous law `rest`, whose log `odds` are given. The density is that of the rest."""

    table_pays = np.inf

    def __init__(self, point: float, rest: Law, odds: float) -> None:
        self.point, self.rest, self.evaluator, self.precision = point, rest, Evaluator(rest), rest.precision
        #: The chances of the point and of the rest.
        self.log_mass, self.log_share = log_sigmoid(np.array([-odds, odds]))
        self.mass, self.share = np.exp([self.log_mass, self.log_share])

    def support(self) -> tuple[Values, Values]:
        low, high = self.rest.support()
        return min(low, self.point), max(high, self.point)

    def closed_form(self, method: str, x: Array) -> Array:
        if method in ("ppf", "isf"):
            return self._quantiles(method, x)
        if method in ("logcdf", "logsf"):
            return self.kernel(x).select(method)
        rest = self._spared(partial(self.evaluator.evaluate, method), x)
        if method.endswith("pdf"):
            return self.share * rest if method == "pdf" else self.log_share + rest
        reached = x >= self.point if method == "cdf" else x < self.point
        return np.where(reached & (rest == 1), 1.0, self.share * rest + self.mass * reached)

    def kernel(self, x: Array) -> Logs:
        pdf, cdf, sf = self.log_share + self._spared(self.evaluator.logs, x)
        below, above = np.where([x >= self.point, x < self.point], self.log_mass, -np.inf)
        return Logs.from_tails(pdf, np.logaddexp(cdf, below), np.logaddexp(sf, above))

    def estimate(self, x: Array) -> Estimated:
        logs, (error, doubtful) = self.kernel(x), self.evaluator.errors(x)
        return Estimated(logs, self.share * error + Estimated.exact(logs, x).error, doubtful)

    def edge_logpdf(self, ends: Array) -> Values:
        return self.kernel(ends).pdf

    def guess(self, normal_score: Array) -> Array:
        return self.rest.guess(normal_score)

    def breaks(self) -> Array:
        return np.union1d(self.rest.breaks(), self.point)

    def _spared(self, evaluate: Callable[[Array], Any], x: Array) -> Array:
        """Evaluate the rest only once at the point, which tables leave out and most of a sample may be."""
        others = x != self.point
        found = np.asarray(evaluate(np.append(self.point, x[others])))
        return found.take(np.cumsum(others) * others, axis=-1)

    def _quantiles(self, method: str, p: Array) -> Array:
        tail, other = ("cdf", "isf") if method == "ppf" else ("sf", "ppf")
        before = self.share * self.evaluator.evaluate(tail, np.array([self.point]))[0]
        past, out = p > before + self.mass, np.where(p >= 0, self.point, np.nan)
        for rows, inverse, chances in (
            (p < before, method, p),
            (past & (p <= 0.5), method, p - self.mass),
            (past & (p > 0.5), other, 1 - p),
        ):
            if rows.any():
                out[rows] = self.evaluator.evaluate(inverse, np.minimum(chances[rows] / self.share, 1.0))
        first, last = self.support()[:: 1 if method == "ppf" else -1]
        return np.select([p == 0, p == 1, p > 1], [first, last, np.nan], out)

    def stats(self) -> Stats:
        parts = np.array([[self.point, 0, 0, 0], cumulants_from_stats(self.rest.stats())])
        return stats_from_cumulants(list(cumulants_of_mixture(np.array([self.mass, self.share]), *parts.T)))

    def moment(self, order: int) -> Values:
        return self.mass * self.point**order + self.share * self.rest.moment(order)

    def has_moment(self, order: int) -> bool:
        return self.rest.has_moment(order)

    def entropy(self) -> Values:
        raise ValueError(f"This distribution has a mass at {self.point:g}, and so no differential entropy.")
