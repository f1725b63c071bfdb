"""One sample of one family, as a problem."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from lnstats._base.checks import Domain, UnfittableError
from lnstats._base.types import Array, Values, lazy
from lnstats._base.warnings import guarded
from lnstats._data.design import Design, whole_size
from lnstats._data.observations import Observations
from lnstats._data.ties import Ties
from lnstats._fitting.driver import estimate
from lnstats._fitting.moment_matching import MomentEquations
from lnstats._fitting.observable import Observable, total_log_likelihood
from lnstats._fitting.one_sided import OneSided
from lnstats._fitting.outcome import Estimates, Found, Outcome
from lnstats._fitting.peak import Peak
from lnstats._fitting.problem import NormalSample, Problem, Reported
from lnstats._fitting.recipe import Edge, Recipe
from lnstats._fitting.request import UNBOUNDED, Named, Request, has_threshold, parameters_of
from lnstats._fitting.sample_model import SampleModel
from lnstats._fitting.simulation import Workload


@dataclass(frozen=True, eq=False)
class Sample(Problem):
    """`asked` is the request in the caller's units."""

    asked: Request

    by_row = False
    limit_methods = ("auto", "profile", "wald", "bootstrap")

    @classmethod
    def of(cls, dist: Any, given: Observations, asked: Request) -> Self:
        origin = asked.fixed.get("loc", given.ceiling)
        origin = origin if np.isfinite(origin) else 0.0
        data = given.opened(origin) if has_threshold(dist) and "loc" in asked.fixed else given
        return cls(dist, given, data.shifted(origin), asked.shifted(origin), origin, asked)

    @property
    def title(self) -> str:
        return str(self.dist.name)

    @lazy
    def reported(self) -> dict[str, Reported]:  # type: ignore[override]
        found = {}
        for name, parameter in parameters_of(self.dist).items():
            (low, high, _), bound = parameter.domain, self.asked.bounds.get(name, UNBOUNDED)
            high = self.given.ceiling if name == "loc" and has_threshold(self.dist) else high
            found[name] = Reported.of(parameter)._replace(
                domain=Domain(max(low, bound[0]), min(high, bound[1]))
            )
        return found

    @property
    def held(self) -> dict[str, str]:
        return dict.fromkeys(self.asked.fixed, "fixed")

    def named(self, params: Named) -> Array:
        return np.stack(np.broadcast_arrays(*params.values()), axis=-1)

    def own(self, reported: Named) -> Named:
        return reported | {"loc": reported["loc"] - self.origin}

    def placed(self, params: Named, rows: None) -> list[Values]:
        return list(params.values())

    def given_law(self, params: Named) -> tuple[Values, ...]:
        return tuple((params | {"loc": params["loc"] + self.origin}).values())

    def observable(self, reported: Named, design: Design) -> Observable:
        return Observable(self.dist, tuple(reported.values()), design.truncation)

    def log_likelihood(self, reported: Named) -> float:
        return total_log_likelihood(
            self.dist, self.recipe.evaluable(self.given, self.asked)[1], reported.values()
        )

    def solve(self, method: str, near: Named) -> Found:
        request = self.request.by(method)
        found = estimate(self.dist, self.data.take(np.newaxis), request)
        if (outcome := found.outcomes[0]).refused:
            raise UnfittableError(
                f'The profile needs a likelihood; use method="bootstrap". {outcome.message}'
            )
        return Found(dict(zip(request.names, found.params[0])), outcome)

    def peak(self, params: Named, method: str) -> Peak:
        recipe = self._recipe_at(params, method)
        # A bound may have parted parameters that the recipe's own coordinates tie.
        if self.request.bounds and not recipe.space.reaches(params):
            recipe.space = Recipe.coordinates(recipe)  # type: ignore[assignment]
        model = SampleModel.of(recipe)
        model.space = model.space.holding(params)
        point = model.space.encode(params)
        if method == "mm":
            return Peak(model, point, MomentEquations(model).information(point))
        return Peak.cheapest(model, point)

    def spaced(self, params: Named, outer: float) -> Self:
        return replace(self, data=Ties(self.data, self.floor).spread()[1].spaced(outer))

    def edge(self, params: Named, method: str) -> Edge:
        return self._recipe_at(params, "mle").edge(params, method)

    def _recipe_at(self, params: Named, method: str) -> Recipe:
        return self.recipe(self.dist, self.data, replace(self.request, method=method, near=params))

    def refit(self, batch: Observations, design: Design, near: Named | None) -> Estimates:
        return estimate(self.dist, design.to_fit(batch), replace(self.asked, near=near))

    @property
    def workload(self) -> Workload:
        size, request = whole_size(self.given), self.asked
        if not request.free:
            return Workload(size, size)
        return Workload(
            size, size + self.recipe.refit_cost(self.given, request), self.recipe.vectorised(request)
        )

    def normal_sample(self, params: Named, outcome: Outcome) -> NormalSample | None:
        request, size = self.request, float(self.data.size)
        form = self.recipe.normal_form(request, outcome.method)
        if not (form and self.data.complete and size >= len(request.free)):
            return None
        centre, spread = form
        unknown, sd, df = centre in request.free, params[spread], np.inf
        if spread in request.free:
            df = size - unknown
            sd = sd * np.sqrt((size - (request.ddof or 0)) / df)
        errors = {request.names.index(centre): size**-0.5}
        return NormalSample(centre != "loc", spread, sd, df, lambda _: unknown / size, errors)

    @lazy
    def one_sided(self) -> OneSided | None:  # type: ignore[override]
        with guarded():
            return OneSided.of(self.dist, self.data, self.request)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker gets no caches."""
        return Sample.of, (self.dist, self.given, self.asked)
