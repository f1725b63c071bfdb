"""The fitter that offers these estimators by name."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from lnstats._base.types import Array
from lnstats._data.observations import Observations
from lnstats._data.sorted import SortedBatch
from lnstats._fitting.fitter import Fitter
from lnstats._fitting.outcome import Estimates, Outcome
from lnstats._fitting.peak import ModelPeak, Peak
from lnstats._fitting.request import UNBOUNDED, Request
from lnstats._fitting.search_fitter import SearchFitter
from lnstats._fitting.threshold.distances import as_spacings
from lnstats._fitting.threshold.estimators import by_l_moments, by_moments, by_symmetry
from lnstats._fitting.threshold.maximum import (
    maximum_between,
    maximum_likelihood,
    maximum_spacings,
)
from lnstats._fitting.threshold.model import LognormalModel
from lnstats._fitting.threshold.peak import ThresholdPeak
from lnstats._numerics.batches import LARGE_BLOCK, blocks

_SCAN_ENTRIES = 100  # that each sample adds to a block for its scan, however short it is
_SCANNED, _INTERVAL = 15, 30  # costs, in values: of a value with a free threshold, and of a distinct interval
_CLEAR = 3.0  # a signed root: a likelihood that falls less on its way to a pole is not profiled, at any usual level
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
    has_information = ("mle", "spacings")
    takes_ddof = ("mle", "mm", "modified_moments", "zero_skew", "royston")
    takes_incomplete = ("mle", "spacings")
    has_fiducial = True

    def vectorised(self, request: Request) -> bool:
        return True

    def refit_cost(self, data: Observations, request: Request) -> float:
        rows = data.size if data.edges is None else len(data.edges)
        if request.method != "spacings" and (request.method != "mle" or data.complete):
            return rows * (_SCANNED if "loc" in request.free else 1)
        intervals = (
            rows if request.method == "spacings" else data.sorted.counts.size + rows * data.truncated_by_row
        )
        return (rows + _INTERVAL * intervals) * (_SCANNED if "loc" in request.free else 1)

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
        for rows, batch in alike(data, least > loc):
            estimates.put(rows, _estimate(batch, request))
        return estimates

    def inside_bounds(self, dist: Any, data: Observations, request: Request) -> Estimates:
        estimates = Estimates.blank(len(data.low), 3)
        if request.method == "mle" and not request.ddof and "loc" in request.bounds:
            for rows, batch in alike(data, np.ones(len(data.low), dtype=bool)):
                estimates.put(rows, maximum_between(batch, request.fixed, request.bounds["loc"]))
        return estimates

    def peak(self, dist: Any, data: Observations, request: Request, params: Array, method: str) -> Peak:
        if set(request.bounds) - {"loc"}:  # slices know no bounds of their own
            return SearchFitter(LognormalModel).peak(dist, data, request, params, method)
        batch = data.sorted
        if method == "spacings":
            batch = as_spacings(batch.with_near_ties_merged() if request.method == "mle" else batch)
        return ThresholdPeak(batch, request.fixed, params[1], request.bounds.get("loc", UNBOUNDED))

    def smooth_peak(self, dist: Any, data: Observations, request: Request, params: Array) -> ModelPeak | None:
        named = dict(zip(request.names, params))
        model = LognormalModel(dist, data, replace(request, guesses=named)).closed()
        point = model.space.encode(named)
        # A fit that lies outside the box, or stopped at a limit of its own search, is no maximum to go around.
        if any(not model.space.links[name].binding for name in model.space.at_limits(point)):
            return None
        return ModelPeak.cheapest(model, point)

    def fits_an_end(self, dist: Any, data: Observations, request: Request, params: Array) -> bool:
        return "loc" in request.free and bool(data.exact.any())

    def voids_profile(
        self, dist: Any, data: Observations, request: Request, params: Array, method: str
    ) -> bool:
        if not (data.tied_minimum and "loc" in request.free):
            return False
        peak = ThresholdPeak(data.sorted, request.fixed, params[1], request.bounds.get("loc", UNBOUNDED))
        return method == "spacings" or peak.reach(-1, peak.max_loglik - _CLEAR**2 / 2, locate=False).open

    def normal_form(self, request: Request, method: str) -> tuple[str, str] | None:
        return (
            ("scale", "s") if "loc" in request.fixed and method in ("mle", "zero_skew", "royston") else None
        )

    def describe(self, params: Any) -> dict[str, float]:
        s, loc, scale = params
        return {"mu": float(np.log(scale)), "sigma": s, "threshold": loc}


def alike(data: Observations, chosen: Array) -> Iterator[tuple[Array, SortedBatch]]:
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
