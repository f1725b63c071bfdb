"""The normal distribution, fitted in batches as a lognormal with a distant threshold."""

from dataclasses import replace
from typing import Any

import numpy as np

from lnstats._base.types import Array
from lnstats._data.observations import Observations
from lnstats._data.sorted import SortedBatch
from lnstats._fitting.outcome import Estimates, Outcome
from lnstats._fitting.peak import ModelPeak
from lnstats._fitting.request import Request
from lnstats._fitting.scipy_fitter import ScipyFitter
from lnstats._fitting.search_fitter import SearchFitter
from lnstats._fitting.threshold.distances import Distances
from lnstats._fitting.threshold.fitter import ThresholdFitter, alike
from lnstats._fitting.threshold.scan import best_normal

_DISTANT = 100.0  # a u at which log1p(distance / exp(u)) is linear to the last digit
_WIDENING = "The likelihood keeps rising as the normal distribution widens, so the fit stops at a limit."


class _NormalDistances(Distances):
    """Its `scale` is a fixed mean."""

    def fixed_mean(self, rows: Array, u: Array) -> Array:
        return (self.scale - self.origin[rows]) / self.unit[rows] * np.exp(-u)


class NormalFitter(ScipyFitter):
    """Spacings, and moments with a parameter fixed, are left to the search."""

    def vectorised(self, request: Request) -> bool:
        return request.method == "mle" or (request.method == "mm" and not (request.fixed or request.ddof))

    def refit_cost(self, data: Observations, request: Request) -> float:
        if not self.vectorised(request):
            return super().refit_cost(data, request)
        return ThresholdFitter().refit_cost(data, request.holding({"loc": 0.0}))

    def estimate(self, dist: Any, data: Observations, request: Request) -> Estimates:
        if not self.vectorised(request):
            return super().estimate(dist, data, request)
        estimates = Estimates.blank(len(data.low), 2)
        for rows, batch in alike(data, np.ones(len(data.low), dtype=bool)):
            estimates.put(rows, _in_batch(batch, request))
        return estimates

    def normal_form(self, request: Request, method: str) -> tuple[str, str] | None:
        return ("loc", "scale") if method == "mle" or (method == "mm" and not request.fixed) else None

    def peak(self, dist: Any, data: Observations, request: Request, params: Array, method: str) -> ModelPeak:
        """A normal law has no ends to guard, and its own mean and deviation are its best coordinates."""
        return (SearchFitter() if method == "mle" else ScipyFitter()).peak(
            dist, data, request, params, method
        )


def _in_batch(batch: SortedBatch, request: Request) -> Estimates:
    loc, scale = (request.fixed.get(name) for name in request.names)
    distances = _NormalDistances.of(batch, {})
    distances = replace(distances, s=scale and np.exp(-_DISTANT), scale=loc)
    unit = distances.unit if scale is None else np.full(len(distances), scale)
    mean, std, converged, at_limit = best_normal(distances, _DISTANT + np.log(unit / distances.unit))
    found = {
        "loc": distances.origin + unit * (np.exp(_DISTANT) * mean),
        "scale": unit * (np.exp(_DISTANT) * std),
    }
    params = np.column_stack([request.fixed.get(name, values) + 0 * values for name, values in found.items()])
    estimates = Estimates(params, [Outcome(request.method)] * len(std))
    estimates.mark(converged == 0, Outcome("mle").stalling(". Check the data."))
    estimates.mark(at_limit == 1, Outcome("mle", diverging=(("scale", np.inf),)).failing(_WIDENING))
    estimates.mark(~(std > 0), Outcome.refusal("All the values equal `floc`, so they have no spread to fit."))
    return estimates
