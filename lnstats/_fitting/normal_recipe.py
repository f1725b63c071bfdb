"""The normal distribution, fitted in batches as a lognormal with a distant threshold."""

from dataclasses import replace
from typing import Any

import numpy as np

from lnstats._base.types import Array
from lnstats._data.observations import Observations
from lnstats._data.sorted import SortedBatch
from lnstats._fitting.outcome import Estimates, Outcome
from lnstats._fitting.request import Request
from lnstats._fitting.scipy_recipe import ScipyRecipe
from lnstats._fitting.threshold.distances import Distances
from lnstats._fitting.threshold.recipe import ThresholdRecipe, in_blocks
from lnstats._fitting.threshold.scan import best_normal

_DISTANT = 100.0  # a u at which log1p(distance / exp(u)) is linear to the last digit
_WIDENING = "The likelihood keeps rising as the normal distribution widens, so the fit stops at a limit."


class _NormalDistances(Distances):
    """Its `scale` is a fixed mean."""

    def fixed_mean(self, rows: Array, u: Array) -> Array:
        return (self.scale - self.origin[rows]) / self.unit[rows] * np.exp(-u)


class NormalRecipe(ScipyRecipe):
    """Spacings, and moments with a parameter fixed, are left to the search."""

    smooth = one_ridge = True

    @classmethod
    def vectorised(cls, request: Request) -> bool:
        return request.method == "mle" or (request.method == "mm" and not (request.fixed or request.ddof))

    @classmethod
    def refit_cost(cls, data: Observations, request: Request) -> float:
        if not cls.vectorised(request):
            return super().refit_cost(data, request)
        return ThresholdRecipe.refit_cost(data, request.holding({"loc": 0.0}))

    @classmethod
    def estimate(cls, dist: Any, batch: Observations, request: Request) -> Estimates:
        if not cls.vectorised(request):
            return super().estimate(dist, batch, request)
        return in_blocks(_in_batch, batch, request)

    @classmethod
    def normal_form(cls, request: Request, method: str) -> tuple[str, str] | None:
        return ("loc", "scale") if method == "mle" or (method == "mm" and not request.fixed) else None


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
