"""From a call of `fit` to its estimates: read, screen, estimate, and report."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from lnstats._base.checks import UnfittableError
from lnstats._base.display import in_full, listed
from lnstats._base.warnings import FitWarning, guarded, warn
from lnstats._data.intake import DATA_OPTIONS, Layout, read_data
from lnstats._data.observations import Observations
from lnstats._data.sorted import SortedBatch
from lnstats._data.ties import Heaps
from lnstats._fitting.adequacy import misfit
from lnstats._fitting.bounds import estimate_within_bounds, objectives
from lnstats._fitting.heaps import allow_for_heaps
from lnstats._fitting.one_sided import OneSided
from lnstats._fitting.outcome import Estimates, Outcome
from lnstats._fitting.recipes import recipe_of
from lnstats._fitting.request import Options, Request, has_threshold, read_request
from lnstats._laws.parameter import STANDARD

_SAME_MAXIMUM = 2.0  # in the penalised log-likelihood: two standard errors
_NEGATIVE_MASS = 0.01  # less mass below 0 moves no summary by much
_MOST_VARIANTS = 2  # of one kind of note that each get a warning, such as one for either end of a bound
_HELD = "{0} is held at {1:g}: fix another value with `f{0}`, or give a guess, `{0}=`, to have it estimated."


def fit_parameters(dist: Any, data: Any, *guesses: Any, **options: Any) -> tuple[Any, ...]:
    """Return ``(*shapes, loc, scale)``: floats, or arrays when `axis` leaves several samples."""
    batch, shape, request = read_call(dist, data, guesses, options)
    estimates = estimate(dist, batch, request)
    review(dist, batch, request, estimates)
    report(estimates.outcomes, shape)
    if not shape:
        return tuple(estimates.params[0].tolist())
    return tuple(column.reshape(shape) for column in estimates.params.T.copy())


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
        usable = _screen(batch.sorted, recipe_of(dist).dimension(request), request.ddof or 0, estimates)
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


def review(dist: Any, batch: Observations, request: Request, estimates: Estimates) -> None:
    """Add the notes that the caller's own data need, and a resample does not."""
    _note_bounds(estimates, request)
    if batch.censored and has_threshold(dist) and "loc" in request.free and "loc" not in request.bounds:
        _note_negative_mass(dist, batch.sorted, estimates)
    if "penalized" in recipe_of(dist).methods and request.by_likelihood:
        with guarded():
            _note_misfits(dist, batch, request, estimates)


def report(outcomes: list[Outcome], shape: Layout) -> None:
    """Give one warning for each kind of trouble. A refusal is an error only if there is one sample."""
    troubled = defaultdict(list)
    if not shape and outcomes[0].refused:
        raise UnfittableError(outcomes[0].warning)
    for row, outcome in enumerate(outcomes):
        if outcome.notes:
            troubled[() if outcome.refused else tuple(note.template for note in outcome.notes)].append(row)
    for kind, alike in troubled.items():
        by_text = defaultdict(list)
        for row in alike:
            by_text[outcomes[row].warning].append(row)
        for rows in by_text.values() if kind and len(by_text) <= _MOST_VARIANTS else [alike]:
            message = outcomes[rows[0]].warning
            which = f"{len(rows)} of {len(outcomes)} samples ({listed(rows, shape)})"
            if not kind:
                message = f"{which} cannot be fitted, and have NaN. For the first: {message}"
            elif shape:
                same = len(by_text[message]) == len(rows)
                message = f"In {which}{'' if same else ', with the figures of the first'}: {message}"
            warn(message, FitWarning)


def _note_bounds(estimates: Estimates, request: Request) -> None:
    for row, params in enumerate(estimates.params if request.bounds else ()):
        for name, value in request.on_bounds(params).items():
            estimates.outcomes[row] = estimates.outcomes[row].noting(
                f"The bound on {name} binds: the estimate would lie beyond {{}}, and is held there. Standard "
                "errors take it as fixed, and profile intervals do not.",
                in_full(value),
            )


def _note_misfits(dist: Any, batch: Observations, request: Request, estimates: Estimates) -> None:
    for row, (params, outcome) in enumerate(zip(estimates.params, estimates.outcomes)):
        if outcome.refused or not (note := misfit(dist, batch.sample(row), params)):
            continue
        outcome = outcome.noting(note.template, *note.figures)
        for name, shapes in recipe_of(dist).absorbed.items():
            # It takes all the shapes to stand in for a parameter that they cannot replace exactly.
            if len(shapes) == dist.numargs and request.fixed.get(name) == STANDARD[name]:
                outcome = outcome.noting(_HELD.format(name, STANDARD[name]))
        estimates.outcomes[row] = outcome


def _note_negative_mass(dist: Any, batch: SortedBatch, estimates: Estimates) -> None:
    """Non-detects do not say that they are positive, so a free threshold may explain them by negative values."""
    used = batch.counts > 0
    open_below, lows = used & (batch.low == -np.inf), np.where(used & np.isfinite(batch.low), batch.low, 0.0)
    positive = (batch.ceiling > 0) & (lows >= 0).all(axis=1)
    rows = np.flatnonzero(open_below.any(axis=1) & positive & (estimates.params[:, -2] < 0))
    for row, mass in zip(rows, dist.cdf(0.0, *estimates.params[rows].T)):
        if mass > _NEGATIVE_MASS:
            estimates.outcomes[row] = estimates.outcomes[row].noting(
                "All the values and limits are positive, but this fit puts {:.0%} of its mass below 0. If "
                'negative values are impossible, pass floc=0 or bounds={{"loc": (0, None)}}.',
                mass,
            )


def _screen(batch: SortedBatch, dimension: int, ddof: int, estimates: Estimates) -> Any:
    """Mark the samples that cannot determine this many parameters, and return the mask of the others."""
    distinct = batch.distinct()
    usable = (distinct >= dimension) & (batch.size > ddof)
    if batch.censored:
        used = batch.counts > 0
        exact = batch.frequencies > 0
        lows = np.hstack([np.where(used, batch.low, -np.inf), np.where(exact, batch.values, -np.inf)])
        highs = np.hstack([np.where(used, batch.high, np.inf), np.where(exact, batch.values, np.inf)])
        # Classes that cover the whole range have one degree of freedom fewer than their number.
        ends = batch.low <= batch.widest_limits[0], batch.high >= batch.widest_limits[1]
        covering = (used & ends[0]).any(axis=1) & (used & ends[1]).any(axis=1) & ~exact.any(axis=1)
        usable &= distinct - covering >= dimension
        floor, ceiling = lows.max(axis=1), highs.min(axis=1)
        usable &= np.isfinite(floor) & np.isfinite(ceiling) & ((floor > ceiling) | (dimension == 1))
    for row in np.flatnonzero(~usable).tolist():
        estimates.outcomes[row] = Outcome.refusal(_why_unusable(batch.take(row), distinct[row], dimension))
    return usable


def _why_unusable(sample: SortedBatch, distinct: int, dimension: int) -> str:
    if not sample.size:
        return "The sample is empty once missing, masked and weightless values are left out."
    if sample.counts.any() and (distinct >= dimension or not sample.frequencies.any()):
        return (
            "The censored, rounded or binned data are too few or too coarse: they cannot show both a level and a "
            f"spread, and {dimension} parameter(s) are free. Add exact values or finer classes, or fix "
            "parameters."
        )
    if distinct >= dimension:
        return f"`ddof` must be below the sample size, {sample.size:g}."
    if distinct == 1 and sample.size > 1:
        return (
            f"All {sample.size:g} values are equal (constant at {in_full(sample.values[0])}): identical data have "
            f"no spread to fit. Fitting {dimension} parameters needs at least {dimension} distinct values."
        )
    return (
        f"Too few data: fitting {dimension} parameters needs at least {dimension} distinct values, but there "
        f"are {distinct}. Add observations, or fix some parameters."
    )
