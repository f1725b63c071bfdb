"""The record of a regression with any family."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lnstats._base.types import Array, Values, lazy
from lnstats._base.warnings import guarded
from lnstats._data.observations import Observations
from lnstats._fitting.fitters import fitter_of
from lnstats._fitting.model import Named
from lnstats._fitting.observable import Observable, log_likelihoods, normal_score_at
from lnstats._fitting.observable_gradients import has_gradients
from lnstats._fitting.peak import ModelPeak
from lnstats._limits.posterior import Posterior
from lnstats._regression.family.estimate import maximum_near
from lnstats._regression.family.model import FamilyRegression
from lnstats._regression.family.problem import FamilyProblem
from lnstats._regression.new_rows import NewRows
from lnstats._regression.record import Record
from lnstats._scipy.frozen import with_added_methods

_OVERHEAD = 150  # rows that take as long as a call of the family does
_ROW_COST = 20  # of a fit, in values
# The cost of an integral beside a closed form; and the work that takes a second or two.
_KERNEL, _QUICK = 10, 5e5


@dataclass(frozen=True, eq=False)
class FamilyRecord(Record):
    """`params` leaves out a loc or scale that only has its default, and whatever is fixed row by row."""

    problem: FamilyProblem

    @lazy
    def estimate(self) -> Named:
        """The baseline's parameters and the slopes."""
        return self.problem.from_named(self.params)

    def values(self, params: Any) -> Array:
        """Return `params` along a last axis, from those of a model."""
        coefficients, family = self.problem.named(params)
        own = [
            family[name] + 0 * coefficients[..., :1].T for name in list(self.params)[coefficients.shape[-1] :]
        ]
        return np.concatenate([coefficients, *(one.T for one in own)], axis=-1)

    @property
    def held(self) -> dict[str, str]:
        response, basis = self.inputs.response, self.problem.basis
        held = {name: "fixed" for name in response.fixed if name in self.params}
        if response.on in self.problem.request.fixed:
            held[basis.intercept] = "fixed" if response.on in response.fixed else "held"
        return held

    @property
    def dimension(self) -> int:
        return self.problem.dimension

    @property
    def _work(self) -> float:
        """That of one step of a search, in rows."""
        problem = self.problem
        by_kernel = has_gradients(problem.dist, [self.estimate[name] for name in problem.request.names])
        return (_OVERHEAD + len(problem.data.low)) * (len(problem.request.free) + 1) ** 2 * _KERNEL**by_kernel

    @property
    def cost(self) -> float:
        return _ROW_COST * self._work

    @property
    def quick(self) -> bool:
        return self._work * (len(self.problem.slopes) + 1) <= _QUICK

    @lazy
    def loglik(self) -> float:
        problem = self.problem
        with guarded():
            terms = log_likelihoods(problem.dist, problem.data, problem.row_params(self.estimate))
        return float(terms @ problem.data.frequencies)

    def law(self, rows: NewRows) -> Any:
        *shapes, loc, scale = self._in_rows(rows)
        return with_added_methods(self.problem.dist(*shapes, loc=loc, scale=scale))

    def _in_rows(self, rows: NewRows) -> list[Values]:
        return self.problem.in_rows(list(self.estimate.values()), rows)

    @property
    def normal_scores(self) -> Observations:
        params = self._in_rows(NewRows.fitted(self.inputs))
        return self.inputs.data.mapped(lambda y: normal_score_at(self.problem.dist, params, y))

    def draw(self, rng: np.random.Generator) -> Array:
        data, params = self.inputs.data, self._in_rows(NewRows.fitted(self.inputs))
        return Observable(self.problem.dist, tuple(params), data.truncation).rvs((1, len(data.low)), rng)[0]

    @lazy
    def peak(self) -> ModelPeak:
        """The objective of the estimator that was used. Spacings are taken anew, so their maximum moves a little."""
        problem, estimate = self.problem, self.estimate
        if self.outcome.method == "spacings":
            problem = problem.spaced(estimate)
            estimate = maximum_near(problem, estimate, False).params
        return _peak(problem, estimate, self.outcome.method == "penalized")

    @lazy
    def anchored(self) -> ModelPeak:
        """The same, with any slopes that run off held where they are."""
        peak = self.peak
        assert isinstance(peak.model, FamilyRegression)
        separated = self.problem.separation.directions.size
        return ModelPeak(peak.model.anchored(peak.top.point), peak.top.point) if separated else peak

    @lazy
    def likeliest(self) -> "FamilyRecord":  # type: ignore[override]
        return self._by("mle") if self.outcome.method == "penalized" else self

    @lazy
    def posterior(self) -> Posterior | None:
        """That under the family's penalty, if it has one and the slopes have a maximum."""
        problem, method = self.problem, self.outcome.method
        proper = method != "spacings" and not problem.separation.directions.size
        if not (proper and fitter_of(problem.dist).penalizes(problem.request)):
            return None
        return Posterior.around((self if method == "penalized" else self._by("penalized")).peak)

    def _by(self, method: str) -> "FamilyRecord":
        """Return the nearest fit by that method. Its errors are not measured."""
        params, outcome = maximum_near(self.problem, self.estimate, method == "penalized")
        named = dict(zip(self.params, self.values(list(params.values())).tolist()))
        return replace(self, params=named, outcome=outcome)


def _peak(problem: FamilyProblem, estimate: Named, penalized: bool) -> ModelPeak:
    model = FamilyRegression(problem, estimate)
    return ModelPeak(model.penalized() if penalized else model, model.space.encode(estimate))
