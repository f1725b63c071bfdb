"""The record of one regression: its named parameters, and all that follows from them."""

from dataclasses import dataclass

import numpy as np

from lnstats._base.types import Array, Values, lazy
from lnstats._base.warnings import guarded
from lnstats._fitting.outcome import Outcome
from lnstats._regression.curvature import Curvature
from lnstats._regression.inputs import Inputs
from lnstats._regression.model import BETWEEN, THRESHOLD, Regression
from lnstats._regression.problem import Estimate, Problem
from lnstats._regression.search import spaced
from lnstats._regression.sums import group_effects


@dataclass(frozen=True, eq=False)
class Record:
    """All else follows from these, so a stored result behaves as the original does."""

    inputs: Inputs
    problem: Problem
    params: dict[str, float]
    outcome: Outcome
    #: Standard errors and correlations.
    errors: tuple[Array, Array]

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

    @lazy
    def effects(self) -> Array:
        """Those of the groups, in the log."""
        with guarded():
            effects = group_effects(self.problem, self.estimate)
        return np.empty(0) if effects is None else effects * self.estimate.closeness

    def law(self, mean: Array, spread: Array) -> tuple[Values, Values]:
        """Return mu and sigma for new rows, in a new group, from their values of the bases."""
        estimate = self.estimate
        sigma = np.hypot(np.exp(spread @ estimate.spread), estimate.between)
        log_gap = np.log(self.problem.gap(estimate.closeness))
        return log_gap + estimate.closeness * (mean @ estimate.mean), estimate.closeness * sigma
