"""The plan that offers these estimators by name."""

from typing import Any

import numpy as np

from lnstats._base.types import Array
from lnstats._fitting.plan import Estimates, FitPlan, Outcome
from lnstats._fitting.request import Request
from lnstats._fitting.sample import Sample
from lnstats._fitting.threshold.frame import as_spacings
from lnstats._fitting.threshold.likelihood import maximum_likelihood, maximum_spacings
from lnstats._fitting.threshold.matching import by_l_moments, by_moments, by_symmetry
from lnstats._fitting.threshold.surface import ThresholdSurface

_ROWS_ENTRIES = 1 << 18  # values fitted at a time, which bounds the memory of a large batch
_MATCHING = {
    "mm": by_moments,
    "modified_moments": by_moments,
    "zero_skew": by_symmetry,
    "royston": by_symmetry,
    "l_moments": by_l_moments,
}


class ThresholdPlan(FitPlan):
    """Estimators of (s, loc, scale), each vectorised over the samples of a batch."""

    methods = ("mle", *_MATCHING, "spacings")
    vectorised = True
    has_information = ("mle", "spacings")
    takes_ddof = ("mle", "mm", "modified_moments", "zero_skew", "royston")

    def estimate(self, dist: Any, batch: Sample, request: Request) -> Estimates:
        estimates = Estimates.blank(len(batch.values), 3)
        rows = np.arange(len(batch.values))
        if "loc" in request.fixed:
            loc, least = request.fixed["loc"], batch.ceiling
            for row in np.flatnonzero(least <= loc):
                estimates.outcomes[row] = Outcome.refusal(
                    f"`floc={loc:g}` must lie below every observation, but the smallest is {least[row]:g}. "
                    "Lower `floc` or leave it free, or pass values under a detection limit as left-censored "
                    "with scipy.stats.CensoredData."
                )
            rows = rows[least > loc]
        step = max(1, _ROWS_ENTRIES // (batch.values.shape[1] + batch.counts.shape[1] + 100))
        if len(rows) == len(batch.values) <= step:
            return _estimate(batch, request)
        for start in range(0, len(rows), step):
            part = rows[start : start + step]
            estimates.put(part, _estimate(batch.take(part), request))
        return estimates

    def surface(self, dist: Any, sample: Sample, request: Request, params: Array) -> ThresholdSurface:
        if request.method == "spacings":
            sample = as_spacings(sample.take(np.newaxis)).row(0)
        return ThresholdSurface(sample, request.fixed, params[1])


def _estimate(batch: Sample, request: Request) -> Estimates:
    method = request.method
    if method in _MATCHING:
        estimates = _MATCHING[method](batch, request)
    else:
        estimates = (maximum_likelihood if method == "mle" else maximum_spacings)(batch, request.fixed)
    if request.ddof and method in ("mle", "zero_skew", "royston") and "s" not in request.fixed:
        from_logs = np.array([outcome.method != "spacings" for outcome in estimates.outcomes])
        estimates.params[from_logs, 0] *= np.sqrt(batch.size / (batch.size - request.ddof))[from_logs]
    return estimates
