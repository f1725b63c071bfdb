"""Warnings for limits that rest on a part of the law which the data could not show."""

import numpy as np

from lnstats._base.types import Values
from lnstats._base.warnings import FitWarning, warn
from lnstats._fitting.fit import Fit
from lnstats._fitting.sight import MOSTLY, tails_of

# Of the law, beyond a limit of truncation and of censoring. The penalty decides how so much of it is shaped.
_TRUNCATED, _CENSORED = 0.02, 0.1
_OUTSIDE = (
    "These limits are for a range outside the limits of truncation, where nothing could be observed. They rest "
    "wholly on the family's shape."
)
_UNSEEN = (
    "{} of the fitted law lies outside the limits of truncation, where nothing could be observed. These limits "
    "describe the whole law, so they rest on the family's shape there."
)
_BEYOND_CENSORING = "These limits rest on a tail in which every observation is censored."
_BY_PENALTY = (
    " The penalty settles that part, so they may miss the truth far more often than their level says."
)


def warn_of_extrapolation(fit: Fit, penalized: bool, normal_scores: Values = None) -> None:
    """Take those at which the limits stand, or None for a summary of the whole law."""
    data = fit.problem.given
    if (
        fit.outcome.refused
        or not fit.problem.dimension
        or not (data.truncated or (data.censored and penalized))
    ):
        return
    sight, whole = fit.sight, normal_scores is None
    if whole:  # a tail that is bounded moves no summary by much
        normal_scores = np.array([-np.inf if fit.problem.dist.a < 0 else 0.0, np.inf])
    hidden = np.where(tails_of(sight.resolved) > _CENSORED, sight.resolved, [-np.inf, np.inf])
    if not whole and _beyond(normal_scores, sight.window):
        reason = _OUTSIDE
    elif sight.unseen > (_TRUNCATED if penalized else MOSTLY):
        reason = _UNSEEN.format(sight.percentage)
    elif penalized and _beyond(normal_scores, hidden):
        reason = _BEYOND_CENSORING
    else:
        return
    warn(reason + _BY_PENALTY * penalized, FitWarning)


def _beyond(normal_scores: Values, ends: Values) -> bool:
    return bool(np.any((normal_scores < ends[0]) | (normal_scores > ends[1])))
