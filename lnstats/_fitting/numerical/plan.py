"""The plan of a family that is fitted by numerical search: it supplies a chart and starting values."""

from abc import abstractmethod
from dataclasses import replace
from functools import partial
from math import comb
from typing import Any

import numpy as np

from lnstats._base.types import Array
from lnstats._fitting.numerical import search
from lnstats._fitting.numerical.chart import Chart, Parameters
from lnstats._fitting.numerical.condense import stand_ins
from lnstats._fitting.numerical.moments import MomentEquations, match_moments
from lnstats._fitting.numerical.objective import Objective
from lnstats._fitting.numerical.summary import Summary
from lnstats._fitting.numerical.surface import NumericalSurface
from lnstats._fitting.plan import Estimates, FitPlan, Outcome
from lnstats._fitting.request import Request
from lnstats._fitting.sample import Sample


class NumericalPlan(FitPlan):
    """Fits each sample in turn, by maximum likelihood or by moments."""

    @abstractmethod
    def chart(self, summary: Summary, request: Request) -> Chart:
        """Return coordinates for the quantities to be estimated."""

    @abstractmethod
    def starts(self, summary: Summary, request: Request) -> list[Parameters]:
        """Return candidates, of which the likeliest few are climbed. Fixed values override theirs."""

    def canonical(self, params: Parameters, request: Request) -> Parameters:
        """Return the documented one among the parameters that give the same distribution."""
        return params

    def objection(self, sample: Sample, request: Request) -> str:
        """Say why this sample cannot be fitted, if it cannot."""
        return ""

    def bounded(self, sample: Sample, request: Request) -> Sample:
        """Return observations whose likelihood no movement of a pole can make infinite."""
        return sample

    def singularity(self, request: Request) -> float | None:
        """Return a point near which the log density is smooth only in the log of the distance from it."""
        return None

    def unit_shapes(self, params: Parameters) -> tuple[float, ...]:
        """Return shapes with the same standardised moments, at a size whose powers do not overflow."""
        return tuple(params.values())[:-2]

    def mean_and_std(self, dist: Any, params: Parameters) -> tuple[float, float]:
        return dist.mean(*params.values()), dist.std(*params.values())

    def estimate(self, dist: Any, batch: Sample, request: Request) -> Estimates:
        estimates = Estimates.blank(len(batch.values), len(request.names))
        for row in range(len(batch.values)):
            params, estimates.outcomes[row] = self._estimate_one(dist, _without_ties(batch.row(row)), request)
            if params:
                estimates.params[row] = [params[name] for name in request.names]
        return estimates

    def surface(self, dist: Any, sample: Sample, request: Request, params: Array) -> NumericalSurface:
        sample, named = _without_ties(sample), dict(zip(request.names, params))
        chart = self.chart(Summary.of(sample), request)
        chart = replace(chart, axes={name: link.holding(named[name]) for name, link in chart.axes.items()})
        objectives, point = self._objectives(dist, sample, request, chart), chart.encode(named)
        if request.method == "mm":
            equations = MomentEquations(
                partial(self._moments, dist), chart, Summary.of(sample), request.ddof or 0
            )
            return NumericalSurface(objectives[0], point, [], equations.information(point))
        true = objectives[-1].at(point)
        close = (one for one in objectives if search.agree(one.at(point), true, float(sample.size), level=1))
        starts = self._starting_points(dist, sample, request, chart)
        return NumericalSurface(next(close, objectives[-1]), point, starts)

    def _estimate_one(self, dist: Any, sample: Sample, request: Request) -> tuple[Parameters, Outcome]:
        if objection := self.objection(sample, request):
            return {}, Outcome.refusal(objection)
        summary = Summary.of(sample)
        chart = self.chart(summary, request)
        starts = self._starting_points(dist, sample, request, chart)
        canonical = partial(self.canonical, request=request)
        objectives = self._objectives(dist, sample, request, chart)
        if request.method == "mm":
            equations = MomentEquations(partial(self._moments, dist), chart, summary, request.ddof or 0)
            point, outcome = match_moments(equations, starts, search.likely_point(objectives[0], starts))
            return canonical(chart.decode(point)), outcome
        found = search.maximise(objectives, starts, request.optimizer)
        return ({}, search.impossible()) if found is None else search.verdict(*found, canonical)

    def _objectives(self, dist: Any, sample: Sample, request: Request, chart: Chart) -> list[Objective]:
        samples = stand_ins(self.bounded(sample, request), self.singularity(request))
        return [Objective(dist, one, chart) for one in samples]

    def _starting_points(self, dist: Any, sample: Sample, request: Request, chart: Chart) -> list[Array]:
        summary = Summary.of(sample.condensed(2500))
        plain = {"loc": 0.0, "scale": 1.0, **request.guesses}
        candidates = [{**plain, **start, **request.fixed} for start in self.starts(summary, request)]
        if request.guesses:
            count = 1 if set(request.names[:-2]) <= {*request.guesses, *request.fixed} else len(candidates)
            candidates += [{**start, **request.guesses, **request.fixed} for start in candidates[:count]]
            candidates.append({**candidates[0], **plain, **request.fixed})
        points = np.array([chart.encode(candidate) for candidate in candidates])
        points = np.unique(points[np.isfinite(points).all(axis=1)], axis=0)
        if {"loc", "scale"} <= set(request.fixed):
            return list(points)
        placed = (chart.encode(_placed(dist, chart.decode(point), summary, request)) for point in points)
        return [*points, *(point for point in placed if np.isfinite(point).all())]

    def _moments(self, dist: Any, params: Parameters, count: int) -> Array:
        moments = list(self.mean_and_std(dist, params))
        if count > 2:
            shapes = self.unit_shapes(params)
            mean, variance, skewness, kurtosis = dist.stats(*shapes, moments="mvsk")
            moments += [skewness, kurtosis + 3]
            raw = [1.0, *(dist.moment(order, *shapes) for order in range(1, count + 1))] if count > 4 else []
            for order in range(5, count + 1):
                central = sum(comb(order, k) * raw[k] * (-mean) ** (order - k) for k in range(order + 1))
                moments.append(central / variance ** (order / 2))
        return np.array(moments[:count])


def hold_loc_and_scale(request: Request, frees_loc: tuple[str, ...], frees_scale: tuple[str, ...]) -> Request:
    """Hold loc at 0 and scale at 1, unless it is guessed or all the shapes that free it are fixed."""
    held = {
        name: value
        for name, value, shapes in (("loc", 0.0, frees_loc), ("scale", 1.0, frees_scale))
        if name not in request.guesses and not set(shapes) <= set(request.fixed)
    }
    return replace(request, fixed={**held, **request.fixed})


def swapped_pair(params: Parameters) -> Parameters:
    """Exchange the two variables of a bivariate normal."""
    pairs = {"mu1": "mu2", "mu2": "mu1", "sigma1": "sigma2", "sigma2": "sigma1"}
    return {name: params[pairs.get(name, name)] for name in params}


def _placed(dist: Any, params: Parameters, summary: Summary, request: Request) -> Parameters:
    """Set whichever of loc and scale is free so as to match the data's quartiles."""
    p = [0.25, 0.5, 0.75]
    lower, middle, upper = dist.ppf(p, *tuple(params.values())[:-2])
    scale = request.fixed.get("scale", 1.349 * summary.spread / (upper - lower))
    median = float(summary.quantile(0.5))
    if "scale" not in request.fixed and "loc" in request.fixed and abs(middle) > upper - lower:
        scale = abs((median - request.fixed["loc"]) / middle) or scale
    return {**params, "scale": scale, "loc": median - scale * middle}


def _without_ties(sample: Sample) -> Sample:
    """Merge equal values, so that repeats and weights give the very same search."""
    values, index = np.unique(sample.values, return_inverse=True)
    return replace(
        sample, values=values, weights=np.bincount(index, sample.frequencies, len(values)).astype(float)
    )
