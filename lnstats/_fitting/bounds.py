"""Estimates within the caller's bounds, from any fitter.

An estimate beyond some bounds gives way to the likeliest of the fits that hold a parameter on one of them, unless
a lesser maximum inside them is likelier still.
"""

from itertools import compress
from typing import Any

import numpy as np

from lnstats._base.types import Array
from lnstats._data.observations import Observations
from lnstats._fitting.fitter import NEGLIGIBLE_GAIN, Fitter
from lnstats._fitting.outcome import Estimates, Outcome
from lnstats._fitting.request import Request

_NO_FIT = "No fit lies within `bounds`, so widen them. With a parameter fixed at its bound: "

#: A parameter, and the bound on which it is held.
Face = tuple[str, float]


def estimate_within_bounds(
    dist: Any, fitter: Fitter, batch: Observations, request: Request, tried: list[Face] | None = None
) -> Estimates:
    """Fit every sample of a batch. On recursion, faces that were `tried` already are not visited again."""
    estimates = (
        fitter.estimate(dist, batch, request) if request.free else _as_fixed(dist, fitter, batch, request)
    )
    if not request.bounds or not (beyond := np.flatnonzero(_passed(estimates, request).any(axis=1))).size:
        return estimates
    batch, rivals = batch.take(beyond), [estimates.take(beyond)]
    # The best point may lie on a bound that was not passed. Where fits are cheap, every one is tried.
    thorough = fitter.vectorised(request) and request.method == "mle"
    if thorough or tried is None:
        rivals.append(fitter.inside_bounds(dist, batch, request))
    faces = [(name, end) for name, bound in request.bounds.items() for end in bound]
    passed = np.any([_passed(rival, request) for rival in rivals], axis=0)
    if thorough and tried is None:
        passed[:] = [np.isfinite(end) for _, end in faces]
    for pattern in np.unique(passed, axis=0):
        rows = np.flatnonzero((passed == pattern).all(axis=1))
        part, earlier, candidates = batch.take(rows), tried or [], []
        for name, end in compress(faces, pattern):
            if (name, end) not in earlier:
                candidates.append(
                    estimate_within_bounds(dist, fitter, part, request.holding({name: end}), earlier)
                )
                earlier = [] if thorough else [*earlier, (name, end)]
        candidates += [rival.take(rows) for rival in rivals]
        estimates.put(beyond[rows], _likeliest(dist, fitter, part, request, candidates))
    return estimates


def _passed(estimates: Estimates, request: Request) -> Array:
    """Return, for each sample and each end of a bound, whether the estimate lies or is heading beyond it."""
    heading = estimates.at_edges(request.names)[:, [request.names.index(name) for name in request.bounds]]
    low, high = np.transpose(list(request.bounds.values()))
    return np.stack([heading < low, heading > high], axis=2).reshape(len(heading), -1)


def _as_fixed(dist: Any, fitter: Fitter, batch: Observations, request: Request) -> Estimates:
    """Return the one point that is left when every parameter is held."""
    params, count = [request.fixed[name] for name in request.names], len(batch.low)
    estimates = Estimates(np.tile(params, (count, 1)), [Outcome(request.method)] * count)
    possible = np.isfinite(
        [fitter.log_likelihood(dist, batch.sample(k), request, params) for k in range(count)]
    )
    estimates.mark(~possible, Outcome.refusal("Some of the data are impossible there."))
    return estimates


def _likeliest(
    dist: Any, fitter: Fitter, batch: Observations, request: Request, candidates: list[Estimates]
) -> Estimates:
    best = Estimates.blank(len(batch.low), len(request.names))
    for row in range(len(batch.low)):
        found = [(one.params[row], one.outcomes[row]) for one in candidates]
        allowed = [
            (params, outcome)
            for params, outcome in found
            if not outcome.refused and request.allows(dict(zip(request.names, params)))
        ]
        if not allowed:
            refusal = next((outcome for _, outcome in found if outcome.refused), best.outcomes[row])
            best.outcomes[row] = refusal.prefaced(_NO_FIT)
            continue
        choice = 0
        if len(allowed) > 1:
            values = fitter.objectives(dist, batch.sample(row), request, [params for params, _ in allowed])
            values = np.fmax(values, -np.inf)
            choice = int(np.argmax(values >= values.max() - NEGLIGIBLE_GAIN))
        best.params[row], best.outcomes[row] = allowed[choice]
    return best
