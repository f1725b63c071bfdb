"""The record of a lognormal regression."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lnstats._base.types import Array, Values, lazy
from lnstats._base.warnings import guarded
from lnstats._data.observations import Observations
from lnstats._families.three_param_lognormal import FrozenLognormal, three_param_lognormal
from lnstats._fitting.observable import Observable
from lnstats._regression.lognormal.curvature import Curvature
from lnstats._regression.lognormal.estimate import spaced
from lnstats._regression.lognormal.model import BETWEEN, THRESHOLD, Regression
from lnstats._regression.lognormal.problem import Estimate, Problem
from lnstats._regression.lognormal.sums import group_effects
from lnstats._regression.new_rows import NewRows
from lnstats._regression.record import Record

_SEARCH_COST, _ROW_COST = 2e4, 6  # of a fit, in values
# Times as much for a row whose group needs the trapezoid rule, and for a threshold.
_QUADRATURE, _SCAN = 30, 40
_QUICK = 3e6  # rows times the cube of the parameters


@dataclass(frozen=True, eq=False)
class LognormalRecord(Record):
    """Its parameters are the coefficients of the mean and of the deviation, then any between groups and threshold."""

    problem: Problem

    @property
    def threshold(self) -> float:
        return self.params[THRESHOLD] if self.inputs.threshold is None else self.inputs.threshold

    @property
    def between(self) -> float:
        return 0.0 if self.inputs.groups is None else self.params[BETWEEN]

    @lazy
    def estimate(self) -> Estimate:
        """The parameters on the normal scale."""
        problem, values = self.problem, np.array(list(self.params.values()))
        closeness, means = problem.closeness(self.threshold), len(problem.mean.names)
        mean, spread = values[:means], values[means : means + len(problem.spread.names)]
        spread = np.log(spread) if self.inputs.sigma is None else spread
        return Estimate(
            problem.mean.from_named(mean - np.log(problem.gap(closeness)) * problem.mean.unit) / closeness,
            problem.spread.from_named(spread - np.log(closeness) * problem.spread.unit),
            self.between / closeness,
            closeness,
        )

    @property
    def model(self) -> Regression:
        return self.curvature.model

    @lazy
    def curvature(self) -> Curvature:
        """That of the objective of the estimator that was used."""
        problem = spaced(self.problem) if self.outcome.method == "spacings" else self.problem
        model = Regression(problem, self.estimate, problem.threshold is None, self.outcome.method == "reml")
        return Curvature(model, model.starts()[0])

    @lazy
    def loglik(self) -> float:
        with guarded():
            return Regression(self.problem, self.estimate).max_loglik()

    @property
    def group_effects(self) -> dict[Any, float]:
        with guarded():
            effects, groups = group_effects(self.problem, self.estimate), self.inputs.groups
        if groups is None or effects is None:
            return {}
        return dict(zip(groups.levels or (), (effects * self.estimate.closeness).tolist()))

    @property
    def normal_scores(self) -> Observations:
        return self.problem.residuals(self.estimate)[0]

    @property
    def _nodes(self) -> int:
        data, free = self.inputs.data, self.inputs.threshold is None
        return len(data.low) * (
            1 if self.inputs.groups is None else _QUADRATURE if data.censored or free else 3
        )

    @property
    def cost(self) -> float:
        return (_SEARCH_COST + _ROW_COST * self._nodes) * (_SCAN if self.inputs.threshold is None else 1)

    @property
    def quick(self) -> bool:
        return self._nodes * (3 if self.inputs.threshold is None else 1) * len(self.params) ** 3 <= _QUICK

    def log_moments(self, rows: NewRows) -> tuple[Values, Values]:
        """Return mu, and sigma within a group."""
        estimate = self.estimate
        mu = np.log(self.problem.gap(estimate.closeness)) + estimate.closeness * (rows.mean @ estimate.mean)
        return mu + rows.offset, estimate.closeness * np.exp(rows.spread @ estimate.spread)

    def law(self, rows: NewRows) -> FrozenLognormal:
        """That in a new group."""
        mu, sigma = self.log_moments(rows)
        return three_param_lognormal.from_log(mu, np.hypot(sigma, self.between), self.threshold)

    def draw(self, rng: np.random.Generator) -> Array:
        (mu, sigma), problem = self.log_moments(NewRows.fitted(self.inputs)), self.problem
        if problem.sizes is not None:
            mu = mu + rng.normal(0, self.between, len(problem.sizes))[problem.groups]
        law = Observable(
            three_param_lognormal, (sigma, self.threshold, np.exp(mu)), self.inputs.data.truncation
        )
        return law.rvs((1, len(mu)), rng)[0]
