"""A regression's residuals, as normal scores."""

import numpy as np
from scipy import stats

from lnstats._base.types import Array
from lnstats._data.observations import Observations
from lnstats._fitting.fit import Fit
from lnstats._fitting.observable import Observable
from lnstats._fitting.threshold.normal_intervals import Intervals
from lnstats._numerics.special import normal_score_of
from lnstats._regression.problem import Regression


def residuals(fit: Fit[Regression]) -> Array:
    """Return the mean of each row's normal score, given what was seen of the row. A row that was left out has NaN."""
    normal_scores, kept = fit.problem.normal_scores(fit.estimate), fit.problem.inputs.kept
    if normal_scores.truncated:
        law = Observable(stats.norm, (), normal_scores.truncation)
        normal_scores = Observations(normal_scores.low, normal_scores.high).mapped(
            lambda z: normal_score_of(*law.log_tails(z))
        )
    found, rows = normal_scores.low.copy(), ~normal_scores.exact
    low, high = normal_scores.low[rows], normal_scores.high[rows]
    found[rows] = Intervals.of(low, high, high - low).moments()[0]
    if kept is None:
        return found
    every = np.full(len(kept), np.nan)
    every[kept] = found
    return every
