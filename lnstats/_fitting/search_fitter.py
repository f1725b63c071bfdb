"""The fitter of any family, one sample at a time: by a search on its model, or by matching its moments."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from lnstats._base.types import Array
from lnstats._base.warnings import held_warnings
from lnstats._data.observations import Observations
from lnstats._fitting.adequacy import excess_width, misfit
from lnstats._fitting.family_model import FamilyModel
from lnstats._fitting.fitter import Fitter
from lnstats._fitting.model import Named
from lnstats._fitting.moment_matching import MomentEquations, by_moments
from lnstats._fitting.observable import total_log_likelihood
from lnstats._fitting.outcome import Estimates, Outcome
from lnstats._fitting.peak import ModelPeak
from lnstats._fitting.request import Request
from lnstats._fitting.search import maximise
from lnstats._laws.parameter import STANDARD

_BARRIER_WIDTH = 0.01  # in the coordinates; a search that presses on a bound passes it by less
_HELD = "{0} is held at {1:g}: fix another value with `f{0}`, or give a guess, `{0}=`, to have it estimated."


class SearchFitter(Fitter):
    """Fits by maximum likelihood, with the model's penalty if it has one, or by moments."""

    def __init__(self, model: type[FamilyModel] = FamilyModel) -> None:
        self.model = model
        if model.penalty_terms is not FamilyModel.penalty_terms:
            self.methods = ("mle", "penalized", "mm")

    @property
    def plain_model(self) -> type[FamilyModel]:
        return self.model

    def complete(self, request: Request) -> Request:
        if request.method == "auto" and not self.penalizes(request):
            request = replace(request, method="mle")
        absorbed = [name for name, shapes in self.model.absorbed.items() if set(shapes) - set(request.fixed)]
        held = {name: STANDARD[name] for name in absorbed if name not in request.guesses}
        return request.holding(
            {
                name: value
                for name, value in held.items()
                if name not in request.fixed and request.allows({name: value})
            }
        )

    def objection(self, dist: Any, data: Observations, request: Request) -> str:
        return self.model(dist, data, request).objection()

    def dimension(self, request: Request) -> int:
        return self.model.dimension(request)

    def estimate(self, dist: Any, data: Observations, request: Request) -> Estimates:
        return self._each(dist, data, request, by_moments if request.method == "mm" else _by_likelihood)

    def inside_bounds(self, dist: Any, data: Observations, request: Request) -> Estimates:
        if request.method == "mm":
            return super().inside_bounds(dist, data, request)
        return self._each(dist, data, request, _within_barriers)

    def _each(
        self,
        dist: Any,
        data: Observations,
        request: Request,
        fit: Callable[[FamilyModel], tuple[Named, Outcome]],
    ) -> Estimates:
        estimates = Estimates.blank(len(data.low), len(request.names))
        for index in range(len(data.low)):
            model = self.model(dist, data.sample(index), request)
            model = model.penalized() if request.method == "penalized" else model
            params, outcome = (
                ({}, Outcome.refusal(objection)) if (objection := model.objection()) else fit(model)
            )
            if outcome.method == "mle" and self.penalizes(request):
                outcome = _unless_wild(model, params, outcome)
            estimates.params[index] = [params.get(name, np.nan) for name in request.names]
            estimates.outcomes[index] = outcome
        return estimates

    def log_likelihood(self, dist: Any, data: Observations, request: Request, params: Any) -> float:
        return total_log_likelihood(dist, self.model.evaluable(data, request)[1], params)

    def objectives(self, dist: Any, data: Observations, request: Request, candidates: list[Array]) -> Array:
        found = super().objectives(dist, data, request, candidates)
        if request.method != "penalized":
            return found
        params = dict(zip(request.names, np.transpose(candidates)))
        return found - np.square(self.model(dist, data, request).penalty_terms(params)).sum(axis=0) / 2

    def review(self, dist: Any, data: Observations, request: Request, estimates: Estimates) -> None:
        if "penalized" not in self.methods or not request.by_likelihood:
            return
        for row, (params, outcome) in enumerate(zip(estimates.params, estimates.outcomes)):
            if outcome.refused or not (note := misfit(dist, data.sample(row), params)):
                continue
            outcome = outcome.noting(note.template, *note.figures)
            for name, shapes in self.model.absorbed.items():
                # It takes all the shapes to stand in for a parameter that they cannot replace exactly.
                if len(shapes) == dist.numargs and request.fixed.get(name) == STANDARD[name]:
                    outcome = outcome.noting(_HELD.format(name, STANDARD[name]))
            estimates.outcomes[row] = outcome

    def peak(self, dist: Any, data: Observations, request: Request, params: Array, method: str) -> ModelPeak:
        model, named = self.model(dist, data, request), dict(zip(request.names, params))
        if request.bounds and not model.space.reaches(named):  # a bound has parted parameters that it ties
            model.space = FamilyModel.coordinates(model)
        working, model = model.space.to_working(named), model.penalized() if method == "penalized" else model
        model = model.with_links({key: link.holding(working[key]) for key, link in model.space.links.items()})
        point = model.space.encode(named)
        if method == "mm":
            return ModelPeak(model, point, MomentEquations(model).information(point))
        return ModelPeak.cheapest(model, point)

    def smooth_peak(self, dist: Any, data: Observations, request: Request, params: Array) -> ModelPeak | None:
        peak = self.peak(dist, data, request, params, "mle")
        return peak if peak.has_one_ridge or not self.model.symmetries else None


def _by_likelihood(model: FamilyModel) -> tuple[Named, Outcome]:
    return maximise(model, model.request.optimizer, dict(model.request.near or {}))


def _unless_wild(model: FamilyModel, params: Named, outcome: Outcome) -> Outcome:
    with held_warnings():  # a rough standard deviation will do
        note = excess_width(model.dist, model.data, tuple(params.values()), model.mean_and_std(params)[1])
    return outcome.failing(note.template, *note.figures) if note else outcome


def _within_barriers(model: FamilyModel) -> tuple[Named, Outcome]:
    with held_warnings():
        start = model.starts()[0]
    moved = start + _BARRIER_WIDTH * np.eye(len(start))
    return maximise(
        model.with_barriers(lambda f: np.array([f(point) - f(start) for point in moved]).T, ordered=False)
    )
