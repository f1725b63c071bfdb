"""The fitters that offer these estimators by name."""

from typing import Any

import numpy as np

from lnstats._base.types import Array
from lnstats._data.observations import Observations
from lnstats._data.sorted import SortedBatch
from lnstats._fitting.fitter import Estimates, Fitter, Likelihood, Outcome
from lnstats._fitting.request import Request
from lnstats._fitting.search_fitter import SearchFitter
from lnstats._fitting.threshold.distances import Distances, as_spacings
from lnstats._fitting.threshold.likelihood import ThresholdLikelihood
from lnstats._fitting.threshold.matching import by_l_moments, by_moments, by_symmetry
from lnstats._fitting.threshold.maximum import maximum_likelihood, maximum_spacings
from lnstats._fitting.threshold.scan import best_normal
from lnstats._numerics.batches import LARGE_BLOCK

_DISTANT = 45.0  # a u at which log1p(distance / exp(u)) is linear to the last digit
_SCAN_ENTRIES = 100  # that each sample adds to a block for its scan, however short it is
_MATCHING = {
    "mm": by_moments,
    "modified_moments": by_moments,
    "zero_skew": by_symmetry,
    "royston": by_symmetry,
    "l_moments": by_l_moments,
}


class ThresholdFitter(Fitter):
    """Estimators of (s, loc, scale), each vectorised over the samples of a batch."""

    methods = ("mle", *_MATCHING, "spacings")
    vectorised = True
    has_information = ("mle", "spacings")
    takes_ddof = ("mle", "mm", "modified_moments", "zero_skew", "royston")
    takes_incomplete = ("mle", "spacings")

    def check(self, data: Observations, request: Request) -> None:
        super().check(data, request)
        counts_ranks = request.method in ("l_moments", "modified_moments") and data.weights is not None
        if counts_ranks and data.size.min() < min(len(request.free), data.sorted.distinct().min()):
            raise ValueError(
                f'method="{request.method}" needs the sample size, but `weights` add up to {data.size.min():g}. '
                "Give how often each value occurred."
            )

    def estimate(self, dist: Any, data: Observations, request: Request) -> Estimates:
        batch = data.sorted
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
        step = max(1, LARGE_BLOCK // (batch.values.shape[1] + batch.counts.shape[1] + _SCAN_ENTRIES))
        if len(rows) == len(batch.values) <= step:
            return _estimate(batch, request)
        for start in range(0, len(rows), step):
            part = rows[start : start + step]
            estimates.put(part, _estimate(batch.take(part), request))
        return estimates

    def likelihood(self, dist: Any, data: Observations, request: Request, params: Array) -> Likelihood:
        batch = as_spacings(data.sorted) if request.method == "spacings" else data.sorted
        return ThresholdLikelihood(batch, request.fixed, params[1])

    def describe(self, params: Any) -> dict[str, float]:
        s, loc, scale = params
        return {"mu": float(np.log(scale)), "sigma": s, "threshold": loc}


class NormalFitter(SearchFitter):
    """The normal distribution, fitted in batches as a lognormal with a distant threshold."""

    vectorised = True

    def estimate(self, dist: Any, data: Observations, request: Request) -> Estimates:
        if request.fixed or request.method != "mle":
            return super().estimate(dist, data, request)
        distances = Distances.of(data.sorted, {})
        mean, std, converged, at_limit = best_normal(distances, np.full(len(distances), _DISTANT))
        mean, std = (distances.unit * (np.exp(_DISTANT) * value) for value in (mean, std))
        estimates = Estimates(np.column_stack([distances.origin + mean, std]), [Outcome("mle")] * len(std))
        trouble = (
            "The search did not converge: the likelihood keeps rising as the normal distribution widens."
        )
        estimates.mark((converged == 0) | (at_limit == 1), Outcome("mle", False, trouble))
        return estimates


def _estimate(batch: SortedBatch, request: Request) -> Estimates:
    method = request.method
    if method in _MATCHING:
        estimates = _MATCHING[method](batch, request)
    else:
        estimates = (maximum_likelihood if method == "mle" else maximum_spacings)(batch, request.fixed)
    if request.ddof and method in ("mle", "zero_skew", "royston") and "s" not in request.fixed:
        from_logs = np.array([outcome.method != "spacings" for outcome in estimates.outcomes])
        estimates.params[from_logs, 0] *= np.sqrt(batch.size / (batch.size - request.ddof))[from_logs]
    return estimates


def fitter_of(family: Any) -> Fitter:
    """Return the fitter of one of our families, or of SciPy's normal."""
    return getattr(family, "_fitter", None) or NormalFitter()
