"""The default estimator: maximum likelihood where the data determine that, and else the penalised estimate."""

from dataclasses import replace
from typing import Any

import numpy as np

from lnstats._data.observations import Observations
from lnstats._fitting.bounds import estimate_within_bounds
from lnstats._fitting.fitter import Fitter
from lnstats._fitting.outcome import Estimates
from lnstats._fitting.request import Request

_SAME_MAXIMUM = 2.0  # in the penalised log-likelihood: two standard errors


def estimate_automatically(dist: Any, fitter: Fitter, batch: Observations, request: Request) -> Estimates:
    """The penalised search is the quicker, and shows whether the likelihood's own maximum is worth seeking."""
    penalized = replace(request, method="penalized")
    estimates = estimate_within_bounds(dist, fitter, batch, penalized)
    rows = np.flatnonzero([not (one.refused or one.undetermined) for one in estimates.outcomes])
    if not rows.size:
        return estimates
    likeliest = estimate_within_bounds(dist, fitter, batch.take(rows), replace(request, method="mle"))
    for row, params, outcome in zip(rows.tolist(), likeliest.params, likeliest.outcomes):
        if outcome.refused:
            continue
        ours, theirs = fitter.objectives(dist, batch.sample(row), penalized, [estimates.params[row], params])
        if outcome.success and not outcome.undetermined and theirs > ours - _SAME_MAXIMUM:
            estimates.params[row], estimates.outcomes[row] = params, outcome
        else:
            doubted = {*outcome.undetermined, *dict(outcome.diverging)} or set(request.free)
            names = tuple(name for name in request.free if name in doubted)
            estimates.outcomes[row] = replace(estimates.outcomes[row], undetermined=names)
    return estimates
