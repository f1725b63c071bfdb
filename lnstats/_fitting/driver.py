"""From the arguments of a fit to its estimates."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from scipy import stats

from lnstats._base.checks import in_full
from lnstats._base.scipy_private import rv_continuous_frozen
from lnstats._base.types import Array
from lnstats._base.warnings import guarded, held_warnings
from lnstats._data.intake import DATA_OPTIONS, Layout, read_data
from lnstats._data.observations import EQUAL_SPACINGS, Observations
from lnstats._data.summary import Heaps, Ties
from lnstats._fitting.moment_matching import by_moments
from lnstats._fitting.observable import Observable, total_log_likelihood
from lnstats._fitting.one_sided import OneSided
from lnstats._fitting.outcome import NEGLIGIBLE_GAIN, Estimates, Found, Note, Outcome
from lnstats._fitting.recipe import Recipe
from lnstats._fitting.request import Options, Request, floor_of, read_request
from lnstats._fitting.review import (
    screen,
    unless_too_wide,
)
from lnstats._fitting.row_model import SampleModel
from lnstats._fitting.scipy_recipe import NormalRecipe, ScipyRecipe
from lnstats._fitting.search import maximise

_SAME_MAXIMUM = 2.0  # in the penalised log-likelihood: two standard errors


def read_call(
    dist: Any, data: Any, guesses: tuple[Any, ...], options: Options
) -> tuple[Observations, Layout, Request]:
    """Check the arguments of a fit. Return the batch, the layout of its samples, and the request."""
    recipe = recipe_of(dist)
    about_fit = {key: value for key, value in options.items() if key not in DATA_OPTIONS}
    request = recipe.complete(read_request(dist, recipe.methods, guesses, about_fit))
    batch, shape = read_data(data, **{key: options[key] for key in DATA_OPTIONS if key in options})
    if not (batch.complete or request.by_likelihood or request.method == "spacings"):
        raise ValueError(
            f'method="{request.method}" needs every value, so it cannot fit censored, rounded, binned or '
            "truncated data. Leave `method` out."
        )
    if request.ddof and not (request.method in recipe.takes_ddof and batch.complete):
        raise ValueError(
            f"`ddof={request.ddof}` applies only to uncensored, untruncated data and the methods "
            f"{', '.join(recipe.takes_ddof)}. Leave it out."
        )
    if request.ddof and batch.size.max() <= request.ddof:
        raise ValueError(f"`ddof={request.ddof}` must be below the sample size, {batch.size.max():g}.")
    return batch, shape, request


def estimate(dist: Any, batch: Observations, request: Request) -> Estimates:
    """Fit each sample that can be fitted, and refuse the others. Warns only of doubt about accuracy."""
    if not request.free:
        raise ValueError("All parameters are fixed, so there is nothing to fit. Free at least one.")
    with guarded():
        estimates = Estimates.blank(len(batch.low), len(request.names))
        usable = screen(batch.sorted, recipe_of(dist).dimension(request), request.ddof or 0, estimates)
        for row in np.flatnonzero(~usable).tolist():
            if line := OneSided.of(dist, batch.sample(row), request):
                estimates.params[row], estimates.outcomes[row] = line.estimate()
        if usable.any():
            automatic, batch = request.method == "auto", batch if usable.all() else batch.take(usable)
            found = estimate_within_bounds(dist, batch, request.by("penalized") if automatic else request)
            heaps = Heaps.of(batch.sorted.values, batch.sorted.weights, batch.sorted.size)
            if automatic:
                _prefer_likeliest(dist, batch, request, found, heaps.places.any(axis=1))
            allow_for_heaps(dist, batch, request, found, heaps)
            estimates.put(np.flatnonzero(usable), found)
    return estimates


def _prefer_likeliest(
    dist: Any, batch: Observations, request: Request, estimates: Estimates, heaped: Any
) -> None:
    """Where a penalised estimate leaves nothing open, seek the likelihood's own maximum. A clean one replaces it."""
    settled = np.array([not (one.refused or one.undetermined) for one in estimates.outcomes])
    rows = np.flatnonzero(settled & ~heaped)  # a heap would draw it
    if not rows.size:
        return
    likeliest = estimate_within_bounds(dist, batch.take(rows), request.by("mle"))
    for row, params, outcome in zip(rows.tolist(), likeliest.params, likeliest.outcomes):
        if outcome.refused:
            continue
        ours, theirs = objectives(
            dist, batch.sample(row), request.by("penalized"), [estimates.params[row], params]
        )
        if outcome.success and not outcome.undetermined and theirs > ours - _SAME_MAXIMUM:
            estimates.params[row], estimates.outcomes[row] = params, outcome
        else:
            doubted = {*outcome.undetermined, *dict(outcome.diverging)} or set(request.free)
            names = tuple(name for name in request.free if name in doubted)
            estimates.outcomes[row] = replace(estimates.outcomes[row], undetermined=names)


# The family to fit, and its recipe.

_CLASSIC = {"Normal": "norm", "Logistic": "logistic", "Uniform": "uniform"}


def family_to_fit(dist: Any, lognormal: Any) -> Any:
    """Return the family to use for `dist`; SciPy's lognorm is our `lognormal` under another name."""
    if type(dist) is type(stats.lognorm):
        return lognormal
    if isinstance(dist, stats.rv_continuous):
        return dist
    if isinstance(dist, rv_continuous_frozen):
        raise TypeError(
            "`dist` is frozen, so it has nothing to fit. Pass the family, such as "
            "lnstats.three_param_lognormal, and fix parameters by keywords such as floc=0."
        )
    kind = dist if isinstance(dist, type) else type(dist)
    if kind.__module__.startswith("scipy.stats") and hasattr(kind, "icdf"):
        classic = _CLASSIC.get(kind.__name__.removeprefix("Standard"), "gamma")
        raise TypeError(
            f"`dist` is one of SciPy's random variables, {kind.__name__}, which cannot be fitted. Pass the "
            f"family with loc and scale instead, such as scipy.stats.{classic}."
        )
    raise TypeError(
        "`dist` must be a continuous family, such as lnstats.three_param_lognormal or scipy.stats.gamma, "
        f"not {dist!r:.60}."
    )


def recipe_of(family: Any) -> type[Recipe]:
    """Return that of any family."""
    return getattr(family, "_recipe", NormalRecipe if type(family) is type(stats.norm) else ScipyRecipe)


# Fits of one sample at a time: by a search on its model, or by matching its moments.

_BARRIER_WIDTH = 0.01  # in the coordinates; a search that presses on a bound passes it by less


def by_search(recipe: Recipe) -> Found:
    """Fit by the method asked for, without regard to any bounds."""
    model, request = SampleModel.of(recipe), recipe.request
    if request.method == "mm":
        return by_moments(model)
    return _unless_too_wide(recipe, maximise(model, request.optimizer, request.near))


def within_barriers(recipe: Recipe) -> Found:
    """Look for a maximum within the bounds."""
    model = SampleModel.of(recipe)
    with held_warnings():
        start = model.starts()[0]
    confined = model.with_barriers(start, _BARRIER_WIDTH * np.eye(len(start)), ordered=False)
    return _unless_too_wide(recipe, maximise(confined))


def _unless_too_wide(recipe: Recipe, found: Found) -> Found:
    params, outcome = found
    if outcome.method != "mle" or not recipe.penalizes(recipe.request):
        return found
    with held_warnings():  # a rough standard deviation will do
        std = recipe.mean_and_std(params)[1]
        return Found(params, unless_too_wide(outcome, recipe.dist, recipe.data, tuple(params.values()), std))


# Estimates within the caller's bounds, by any recipe.
#
# An estimate beyond some bounds gives way to the likeliest of the fits that hold a parameter on one of them, unless
# a lesser maximum inside them is likelier still.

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


# Fits of data with a heap: many observations on one value, from a detection limit or from coarse rounding.
#
# A flexible law would narrow on to it. A penalised fit has it spread out from the start. Any other that was drawn to it
# gives way to the spacings, with it spread out.

# The density on a heap over its mean around it. Rounding to three deviations gives a normal law that.
_DRAWN = 1.5
_FLEXIBLE = 3  # free parameters, with which a regular maximum can bend to a heap
_TIED = (
    "Ties bias this fit: {:.12g} of the {:.12g} observations are tied at {}. If that is a detection limit, pass them "
    "as censored, with lnstats.Censored. "
)
_ROUNDED = "If the values are rounded, pass the step as `resolution`."
_ROUNDED_ROWS = "If the values are rounded, pass the ends of each one's interval to it."
_BY_SPACINGS = (
    "The likelihood is drawn to a value that is repeated. This fit is by maximum product of spacings instead, with "
    "the repeats spread out."
)


def allow_for_heaps(
    dist: Any, batch: Observations, request: Request, estimates: Estimates, heaps: Heaps
) -> None:
    """Replace the estimates that a heap has drawn, and name each heap that matters."""
    if request.of_residuals or not (request.by_likelihood or request.method == "spacings"):
        return
    for row in np.flatnonzero(heaps.frequent.any(axis=1)).tolist():
        outcome = estimates.outcomes[row]
        flexible = len(request.free) >= _FLEXIBLE or not outcome.success
        spread = outcome.method in ("penalized", "spacings") and heaps.places[row].any()
        if outcome.refused or not (flexible or spread or heaps.at_a_limit[row]):
            continue
        ties = Ties(batch.sample(row), floor_of(dist, request))
        drawn = spread or (flexible and _drawn(dist, ties, estimates.params[row]))
        if drawn and not recipe_of(dist).penalizes(request):
            spaced = ties.spread()[1].spaced(EQUAL_SPACINGS).take(np.newaxis)
            found = estimate_within_bounds(dist, spaced, request.by("mle"))
            if not found.outcomes[0].refused:
                estimates.params[row], outcome = found.params[0], _as_spacings(found.outcomes[0], request)
        estimates.outcomes[row] = naming_heap(outcome, ties) if drawn or ties.at_a_limit else outcome


def naming_heap(outcome: Outcome, ties: Ties, by_row: bool = False) -> Outcome:
    """Return the outcome with a first note on the largest heap."""
    largest = np.argmax(ties.counts * (ties.heaps if ties.heaps.any() else ties.frequent))
    figures = ties.counts[largest], ties.data.size, in_full(ties.values[largest])
    note = Note(_TIED + (_ROUNDED_ROWS if by_row else _ROUNDED), figures)
    return replace(outcome, notes=(note, *outcome.notes))


def _drawn(dist: Any, ties: Ties, params: Any) -> bool:
    """Whether the law has a spike or a cliff at a heap. An exponential or a uniform has one at any end of the data."""
    values, reaches = ties.values[ties.frequent], ties.reaches[ties.frequent]
    law = Observable(dist, tuple(params))
    with held_warnings():
        means = (law.cdf(values + reaches) - law.cdf(values - reaches)) / (2 * reaches)
        ratios = np.exp(law.logpdf(values)) / means
    always_cliff = not dist.numargs and np.isfinite([dist.a, dist.b]).any()
    return bool((ratios > _DRAWN).any() and not always_cliff)


def _as_spacings(outcome: Outcome, request: Request) -> Outcome:
    outcome = outcome if outcome.at_normal_limit else replace(outcome, method="spacings")
    return outcome if request.method == "spacings" else outcome.as_fallback(_BY_SPACINGS)
