"""Simulating and refitting: the one job behind tests of fit and bootstraps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lnstats._base.types import Array
from lnstats._base.warnings import warn
from lnstats._data.design import Design
from lnstats._data.observations import Observations
from lnstats._fitting.observable import Observable
from lnstats._fitting.problem import Problem
from lnstats._fitting.request import Named
from lnstats._fitting.simulation import STALLED


@dataclass(frozen=True, eq=False)
class Resamples:
    """Draws from the law with the reported `params`, observes as the `design` says, and refits as the data were.

    A resample gives its `statistic`. Without one it gives its parameters, and again with diverging ones at their edges.
    """

    problem: Problem
    params: Named
    design: Design
    statistic: Callable[[Observations, Observable], Array] | None = None
    #: Where the refits' searches start, if not afresh.
    near: Named | None = None

    def __call__(self, count: int, rng: np.random.Generator) -> Array:
        problem, design = self.problem, self.design
        batch = design.observe(problem.draw(self.params, design, count, rng), rng)
        if self.statistic and not problem.dimension:
            return self.statistic(batch, problem.observable(self.params, design))
        estimates = problem.refit(batch, design, self.near)
        for _ in (outcome for outcome in estimates.outcomes if outcome.stalled):
            warn(*STALLED)  # for `simulate` to count
        if not self.statistic:
            return np.stack([estimates.params, estimates.at_edges(tuple(self.params))], axis=1)
        fitted, found = np.isfinite(estimates.params[:, 0]), np.full(count, np.nan)
        if fitted.any():
            params = dict(zip(self.params, estimates.params[fitted].T[:, :, None]))
            found[fitted] = self.statistic(batch.take(fitted), problem.observable(params, design))
        return found
