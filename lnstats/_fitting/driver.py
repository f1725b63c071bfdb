"""From a call of `fit` to its estimates: read, screen, estimate, and report."""

from collections import defaultdict
from typing import Any

import numpy as np

from lnstats._base.warnings import FitWarning, held_warnings, warn
from lnstats._data.intake import DATA_OPTIONS, Layout, read_data
from lnstats._data.observations import Observations
from lnstats._data.sorted import SortedBatch
from lnstats._fitting.fitter import Estimates, Fitter, Outcome
from lnstats._fitting.request import Options, Request, read_request

_LISTED = 5  # samples named in one warning, which must stay readable


def fit_parameters(dist: Any, data: Any, *guesses: Any, **options: Any) -> tuple[Any, ...]:
    """Return ``(*shapes, loc, scale)``: floats, or arrays when `axis` leaves several samples."""
    batch, shape, request = read_call(dist, dist._fitter, data, guesses, options)
    estimates = estimate(dist, dist._fitter, batch, request)
    report(estimates.outcomes, shape)
    if not shape:
        return tuple(estimates.params[0].tolist())
    return tuple(column.reshape(shape) for column in estimates.params.T.copy())


def read_call(
    dist: Any, fitter: Fitter, data: Any, guesses: tuple[Any, ...], options: Options
) -> tuple[Observations, Layout, Request]:
    """Check the arguments of a fit. Return the batch, the layout of its samples, and the request."""
    about_fit = {key: value for key, value in options.items() if key not in DATA_OPTIONS}
    request = fitter.complete(read_request(dist, fitter.methods, guesses, about_fit))
    batch, shape = read_data(data, **{key: options[key] for key in DATA_OPTIONS if key in options})
    fitter.check(batch, request)
    return batch, shape, request


def estimate(dist: Any, fitter: Fitter, batch: Observations, request: Request) -> Estimates:
    """Fit each sample that can be fitted, and refuse the others. Gives no warning."""
    if not request.free:
        raise ValueError("All parameters are fixed, so there is nothing to fit. Free at least one.")
    with np.errstate(all="ignore"), held_warnings():
        estimates = Estimates.blank(len(batch.low), len(request.names))
        usable = _screen(batch.sorted, fitter.dimension(request), estimates)
        if usable.all():
            return fitter.estimate(dist, batch, request)
        if usable.any():
            estimates.put(np.flatnonzero(usable), fitter.estimate(dist, batch.take(usable), request))
    return estimates


def report(outcomes: list[Outcome], shape: Layout) -> None:
    """Raise for the first refused sample, or else give one warning for each kind of trouble."""
    troubled = defaultdict(list)
    for row, outcome in enumerate(outcomes):
        if outcome.refused:
            raise ValueError(
                f"Sample {_position(row, shape)}: {outcome.message}" if shape else outcome.message
            )
        if outcome.message:
            troubled[outcome.message].append(row)
    for message, rows in troubled.items():
        listed = ", ".join(_position(row, shape) for row in rows[:_LISTED]) + ", ..." * (len(rows) > _LISTED)
        warn(
            f"In {len(rows)} of {len(outcomes)} samples ({listed}): {message}" if shape else message,
            FitWarning,
        )


def _position(row: int, shape: Layout) -> str:
    return str(tuple(map(int, np.unravel_index(row, shape))) if len(shape) > 1 else row)


def _screen(batch: SortedBatch, dimension: int, estimates: Estimates) -> Any:
    """Mark the samples that cannot determine this many parameters, and return the mask of the others."""
    distinct = batch.distinct()
    usable = distinct >= dimension
    if batch.censored:
        used = batch.counts > 0
        exact = batch.frequencies > 0
        lows = np.hstack([np.where(used, batch.low, -np.inf), np.where(exact, batch.values, -np.inf)])
        highs = np.hstack([np.where(used, batch.high, np.inf), np.where(exact, batch.values, np.inf)])
        # Classes that cover the whole range have one degree of freedom fewer than their number.
        ends = batch.low <= batch.truncation[0], batch.high >= batch.truncation[1]
        covering = (used & ends[0]).any(axis=1) & (used & ends[1]).any(axis=1) & ~exact.any(axis=1)
        usable &= distinct - covering >= dimension
        floor, ceiling = lows.max(axis=1), highs.min(axis=1)
        usable &= np.isfinite(floor) & np.isfinite(ceiling) & ((floor > ceiling) | (dimension == 1))
    for row in np.flatnonzero(~usable).tolist():
        estimates.outcomes[row] = Outcome.refusal(_why_unusable(batch.take(row), distinct[row], dimension))
    return usable


def _why_unusable(sample: SortedBatch, distinct: int, dimension: int) -> str:
    if sample.counts.any() and (distinct >= dimension or not sample.frequencies.any()):
        return (
            "The censored or binned data are too few or too coarse: they cannot show both a level and a "
            f"spread, and {dimension} parameter(s) are free. Add exact values or finer classes, or fix "
            "parameters."
        )
    if distinct == 1 and sample.size > 1:
        return (
            f"All {sample.size:g} values are equal (constant at {sample.values[0]:g}): identical data have "
            f"no spread to fit. Fitting {dimension} parameters needs at least {dimension} distinct values."
        )
    return (
        f"Too few data: fitting {dimension} parameters needs at least {dimension} distinct values, but there "
        f"are {distinct}. Add observations, or fix some parameters."
    )
