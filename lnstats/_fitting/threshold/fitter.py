"""The fitters that offer these estimators by name."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from lnstats._base.types import Array
from lnstats._data.observations import Observations
from lnstats._data.sorted import SortedBatch
from lnstats._fitting.family_model import FamilyModel
from lnstats._fitting.fitter import UNCONVERGED, Estimates, Fitter, Likelihood, Outcome
from lnstats._fitting.model import Space
from lnstats._fitting.request import UNBOUNDED, Request
from lnstats._fitting.search_fitter import SearchFitter
from lnstats._fitting.threshold.distances import NEAR_NORMAL, Distances, as_spacings
from lnstats._fitting.threshold.likelihood import ThresholdLikelihood
from lnstats._fitting.threshold.matching import by_l_moments, by_moments, by_symmetry
from lnstats._fitting.threshold.maximum import (
    maximum_between,
    maximum_likelihood,
    maximum_spacings,
    with_near_ties_merged,
)
from lnstats._fitting.threshold.scan import best_normal
from lnstats._laws.parameter import Link
from lnstats._numerics.batches import LARGE_BLOCK, blocks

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
        if request.method in ("l_moments", "modified_moments") and data.weights is not None:
            sizes = data.size[data.size < np.minimum(len(request.free), data.sorted.distinct())]
            if sizes.size:
                raise ValueError(
                    f'method="{request.method}" needs the sample size, but `weights` add up to {sizes.min():g}. '
                    "Give how often each value occurred."
                )

    def estimate(self, dist: Any, data: Observations, request: Request) -> Estimates:
        estimates, loc = Estimates.blank(len(data.low), 3), request.fixed.get("loc", -np.inf)
        least = data.sorted.ceiling
        for row in np.flatnonzero(least <= loc):
            estimates.outcomes[row] = Outcome.refusal(
                f"`floc={loc:g}` must lie below every observation, but the smallest is {least[row]:g}. "
                "Lower `floc` or leave it free, or pass values under a detection limit as left-censored "
                "with lnstats.Censored.left."
            )
        for rows, batch in _alike(data, least > loc):
            estimates.put(rows, _estimate(batch, request))
        return estimates

    def inside_bounds(self, dist: Any, data: Observations, request: Request) -> Estimates:
        estimates = Estimates.blank(len(data.low), 3)
        if request.method == "mle" and not request.ddof and "loc" in request.bounds:
            for rows, batch in _alike(data, np.ones(len(data.low), dtype=bool)):
                estimates.put(rows, maximum_between(batch, request.fixed, request.bounds["loc"]))
        return estimates

    def likelihood(
        self, dist: Any, data: Observations, request: Request, params: Array, method: str
    ) -> Likelihood:
        if set(request.bounds) - {"loc"}:  # slices know no bounds of their own
            return SearchFitter(_LognormalModel).likelihood(dist, data, request, params, method)
        batch = data.sorted
        if method == "spacings":
            batch = as_spacings(with_near_ties_merged(batch) if request.method == "mle" else batch)
        return ThresholdLikelihood(batch, request.fixed, params[1], request.bounds.get("loc", UNBOUNDED))

    def describe(self, params: Any) -> dict[str, float]:
        s, loc, scale = params
        return {"mu": float(np.log(scale)), "sigma": s, "threshold": loc}


class _LognormalModel(FamilyModel):
    """In terms of the median and the spread there, the way to the normal limit runs along s alone."""

    def coordinates(self) -> Space:
        if self.fixed:
            return super().coordinates()
        links = {
            "s": Link.above(0.0, NEAR_NORMAL / 10, 1 / NEAR_NORMAL),
            "loc": Link.stretched(float(self.summary.quantile(0.5)), self.summary.spread),
            "scale": Link.above(0.0, unit=self.summary.spread),
        }
        return Space(
            self.request.names,
            {},
            links,
            lambda p: {"s": p["s"], "loc": p["loc"] + p["scale"], "scale": p["scale"] * p["s"]},
            lambda w: {"s": w["s"], "loc": w["loc"] - w["scale"] / w["s"], "scale": w["scale"] / w["s"]},
        )


class NormalFitter(SearchFitter):
    """The normal distribution, fitted in batches as a lognormal with a distant threshold."""

    vectorised = True

    def estimate(self, dist: Any, data: Observations, request: Request) -> Estimates:
        if request.fixed or request.method != "mle":
            return super().estimate(dist, data, request)
        estimates = Estimates.blank(len(data.low), 2)
        for rows, batch in _alike(data, np.ones(len(data.low), dtype=bool)):
            estimates.put(rows, self._in_batch(Distances.of(batch, {})))
        return estimates

    @staticmethod
    def _in_batch(distances: Distances) -> Estimates:
        mean, std, converged, at_limit = best_normal(distances, np.full(len(distances), _DISTANT))
        mean, std = (distances.unit * (np.exp(_DISTANT) * value) for value in (mean, std))
        estimates = Estimates(np.column_stack([distances.origin + mean, std]), [Outcome("mle")] * len(std))
        estimates.mark(converged == 0, Outcome("mle", False, f"{UNCONVERGED}. Check the data."))
        trouble = (
            "The likelihood keeps rising as the normal distribution widens, so the fit stops at a limit."
        )
        estimates.mark(at_limit == 1, Outcome("mle", False, trouble, (("scale", np.inf),)))
        return estimates


def _alike(data: Observations, chosen: Array) -> Iterator[tuple[Array, SortedBatch]]:
    """Yield the chosen samples in blocks, each of one kind, so that none is treated like its neighbour."""
    for rows in data.kinds():
        rows = rows[chosen[rows]]
        if not rows.size:
            continue
        batch = data.sorted if len(rows) == len(data.low) else data.take(rows).sorted
        widths = (
            batch.values.shape[1],
            batch.counts.shape[1],
            batch.windows.counts.shape[1] if batch.windows else 0,
        )
        step = max(1, LARGE_BLOCK // (sum(widths) + _SCAN_ENTRIES))
        for block in blocks(len(rows), step):
            yield rows[block], batch if len(rows) <= step else batch.take(block)


def _estimate(batch: SortedBatch, request: Request) -> Estimates:
    method = request.method
    if method in _MATCHING:
        estimates = _MATCHING[method](batch, request)
    elif method == "mle":
        estimates = maximum_likelihood(batch, request.fixed, request.bounds.get("loc", UNBOUNDED)[1])
    else:
        estimates = maximum_spacings(batch, request.fixed)
    if request.ddof and method in ("mle", "zero_skew", "royston") and "s" not in request.fixed:
        from_logs = np.array([outcome.method != "spacings" for outcome in estimates.outcomes])
        estimates.params[from_logs, 0] *= np.sqrt(batch.size / (batch.size - request.ddof))[from_logs]
    return estimates


def fitter_of(family: Any) -> Fitter:
    """Return the fitter of one of our families, or of SciPy's normal."""
    return getattr(family, "_fitter", None) or NormalFitter()
