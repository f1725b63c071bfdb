"""The fitter of any family: a numerical search on its model, one sample at a time."""

from dataclasses import replace
from typing import Any

import numpy as np

from lnstats._base.types import Array
from lnstats._data.observations import Observations
from lnstats._fitting.family_model import FamilyModel
from lnstats._fitting.moments import MomentEquations, match_moments
from lnstats._fitting.plan import Estimates, Fitter, Likelihood, Outcome
from lnstats._fitting.profile import ModelLikelihood
from lnstats._fitting.request import Request
from lnstats._fitting.search import maximise
from lnstats._laws.parameter import STANDARD


class SearchFitter(Fitter):
    """Fits by maximum likelihood or by moments."""

    def __init__(self, model: type[FamilyModel] = FamilyModel) -> None:
        self.model = model

    def complete(self, request: Request) -> Request:
        held = {
            name: STANDARD[name]
            for name, shapes in self.model.absorbed.items()
            if name not in request.guesses and not set(shapes) <= set(request.fixed)
        }
        return replace(request, fixed=held | request.fixed)

    def dimension(self, request: Request) -> int:
        return self.model.dimension(request)

    def estimate(self, dist: Any, data: Observations, request: Request) -> Estimates:
        estimates = Estimates.blank(len(data.low), len(request.names))
        for index in range(len(data.low)):
            model = self.model(dist, data.sample(index), request)
            if objection := model.objection():
                params, outcome = {}, Outcome.refusal(objection)
            elif request.method == "mm":
                point, outcome = match_moments(model)
                params = model.canonical(model.space.decode(point))
            else:
                params, outcome = maximise(model, request.optimizer)
            estimates.params[index], estimates.outcomes[index] = (
                [params.get(name, np.nan) for name in request.names],
                outcome,
            )
        return estimates

    def likelihood(self, dist: Any, data: Observations, request: Request, params: Array) -> Likelihood:
        model, named = self.model(dist, data, request), dict(zip(request.names, params))
        model = model.with_links(
            {name: link.holding(named[name]) for name, link in model.space.links.items()}
        )
        point = model.space.encode(named)
        if request.method == "mm":
            return ModelLikelihood(model, point, MomentEquations(model).information(point))
        return ModelLikelihood.cheapest(model, point)
