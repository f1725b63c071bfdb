"""Estimates within the caller's bounds, by any recipe.

An estimate beyond some bounds gives way to the likeliest of the fits that hold a parameter on one of them, unless
a lesser maximum inside them is likelier still.
"""

from itertools import compress
from typing import Any

import numpy as np

from lnstats._base.types import Array
from lnstats._data.observations import Observations
from lnstats._fitting.observable import total_log_likelihood
from lnstats._fitting.outcome import NEGLIGIBLE_GAIN, Estimates, Outcome
from lnstats._fitting.recipes import recipe_of
from lnstats._fitting.request import Request
from lnstats._fitting.searched import by_search, within_barriers

_NO_FIT = "No fit lies within `bounds`, so widen them. With a parameter fixed at its bound: "

#: A parameter, and the bound on which it is held.
Face = tuple[str, float]


def estimate_within_bounds(
    dist: Any, batch: Observations, request: Request, tried: list[Face] | None = None
) -> Estimates:
    """Fit every sample of a batch. On recursion, faces that were `tried` already are not visited again."""
    recipe = recipe_of(dist)
    if not request.free:
        return _as_fixed(dist, batch, request)
    estimates = recipe.estimate(dist, batch, request) or recipe.each_sample(dist, batch, request, by_search)
    if not request.bounds or not (beyond := np.flatnonzero(_passed(estimates, request).any(axis=1))).size:
        return estimates
    batch, rivals = batch.take(beyond), [estimates.take(beyond)]
    # The best point may lie on a bound that was not passed. Where fits are cheap, every one is tried.
    thorough = recipe.vectorised(request) and request.method == "mle"
    if (thorough or tried is None) and request.method != "mm":
        inside = recipe.inside_bounds(batch, request)
        rivals.append(inside or recipe.each_sample(dist, batch, request, within_barriers))
    faces = [(name, end) for name, bound in request.bounds.items() for end in bound]
    passed = np.any([_passed(rival, request) for rival in rivals], axis=0)
    if thorough and tried is None:
        passed[:] = [np.isfinite(end) for _, end in faces]
    for pattern in np.unique(passed, axis=0):
        rows = np.flatnonzero((passed == pattern).all(axis=1))
        part, earlier, candidates = batch.take(rows), tried or [], []
        for name, end in compress(faces, pattern):
            if (name, end) not in earlier:
                candidates.append(estimate_within_bounds(dist, part, request.holding({name: end}), earlier))
                earlier = [] if thorough else [*earlier, (name, end)]
        candidates += [rival.take(rows) for rival in rivals]
        estimates.put(beyond[rows], _likeliest(dist, part, request, candidates))
    return estimates


def objectives(dist: Any, data: Observations, request: Request, candidates: list[Any]) -> Array:
    """Return the log-likelihood of one sample at each row of parameters, less any penalty that was asked for."""
    recipe = recipe_of(dist)
    rows = recipe.evaluable(data, request)[1]
    found = np.array([total_log_likelihood(dist, rows, params) for params in candidates])
    if request.method != "penalized":
        return found
    terms = recipe(dist, data, request).penalty_terms(dict(zip(request.names, np.transpose(candidates))))
    return found - np.square(terms).sum(axis=0) / 2


def _passed(estimates: Estimates, request: Request) -> Array:
    """Return, for each sample and each end of a bound, whether the estimate lies or is heading beyond it."""
    heading = estimates.at_edges(request.names)[:, [request.names.index(name) for name in request.bounds]]
    low, high = np.transpose(list(request.bounds.values()))
    return np.stack([heading < low, heading > high], axis=2).reshape(len(heading), -1)


def _as_fixed(dist: Any, batch: Observations, request: Request) -> Estimates:
    """Return the one point that is left when every parameter is held."""
    params, count = [request.fixed[name] for name in request.names], len(batch.low)
    estimates = Estimates(np.tile(params, (count, 1)), [Outcome(request.method)] * count)
    possible = np.isfinite([objectives(dist, batch.sample(k), request, [params])[0] for k in range(count)])
    estimates.mark(~possible, Outcome.refusal("Some of the data are impossible there."))
    return estimates


def _likeliest(dist: Any, batch: Observations, request: Request, candidates: list[Estimates]) -> Estimates:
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
            values = objectives(dist, batch.sample(row), request, [params for params, _ in allowed])
            values = np.fmax(values, -np.inf)
            choice = int(np.argmax(values >= values.max() - NEGLIGIBLE_GAIN))
        best.params[row], best.outcomes[row] = allowed[choice]
    return best
