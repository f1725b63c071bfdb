"""A sample that is all censored on one side, such as a life test without failures, with one free parameter.

Its likelihood only rises as that parameter runs to an edge. So the data bound the parameter from one side.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._base.warnings import held_warnings, lazy
from lnstats._data.observations import Observations
from lnstats._fitting.observable import log_likelihoods
from lnstats._fitting.outcome import Outcome
from lnstats._fitting.request import Named, Request, parameters_of
from lnstats._laws.parameter import Link
from lnstats._numerics.roots import bisect

_CERTAIN, _RULED_OUT = -1e-6, -20.0  # log-likelihoods at the two ends of that range
_NO_ESTIMATE = (
    "Every value is censored on the same side, so the data only bound {0}. This is no estimate, but the {0} at which "
    "such a sample has an even chance. Rely on the one-sided limits."
)


@dataclass(frozen=True, eq=False)
class OneSided:
    """The likelihood along the free parameter's link."""

    dist: Any
    data: Observations
    request: Request

    @classmethod
    def of(cls, dist: Any, data: Observations, request: Request) -> "OneSided | None":
        """Return None unless the sample is of this kind, and the parameter can make it certain or rule it out."""
        if len(request.free) != 1 or request.bounds or not 0 < data.size == max(data.open_counts):
            return None
        line = cls(dist, data.merged(), request)
        least, most = np.sort(line.loglik(line.ends))
        return line if least < _RULED_OUT and most > _CERTAIN else None

    @property
    def link(self) -> Link:
        return parameters_of(self.dist)[self.request.free[0]].link

    @lazy
    def ends(self) -> Array:
        """The limits of the coordinate, the likelier one last."""
        ends = np.array([self.link.low, self.link.high])
        return ends[np.argsort(self.loglik(ends))]

    def params(self, t: Values) -> Named:
        return {name: self.request.fixed.get(name, self.link.inverse(t)) for name in self.request.names}

    def loglik(self, t: Array) -> Array:
        with held_warnings():
            terms = log_likelihoods(self.dist, self.data, self.params(t[..., None]).values())
        return np.fmax(terms @ self.data.frequencies, -np.inf)

    def crossing(self, logliks: Array) -> Array:
        """Return the coordinates at which the sample has these log-likelihoods."""
        return bisect(lambda t: self.loglik(t) > logliks, self.ends[0], np.full(logliks.shape, self.ends[1]))

    def estimate(self) -> tuple[list[float], Outcome]:
        name, edge = self.request.free[0], self.link.edges[bool(self.ends[1] > self.ends[0])]
        outcome = Outcome("mle", diverging=((name, edge),)).failing(_NO_ESTIMATE.format(name))
        return list(self.params(self.crossing(np.log([0.5]))[0]).values()), outcome
