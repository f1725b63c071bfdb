"""Which samples are refused, the notes on the others, and the warnings that those become."""

from collections import defaultdict
from typing import Any

import numpy as np
from scipy import special

from lnstats._base.checks import UnfittableError, figures, in_full, listed
from lnstats._base.types import Array
from lnstats._base.warnings import FitWarning, guarded, warn
from lnstats._data.intake import Layout
from lnstats._data.observations import Observations, SortedBatch
from lnstats._data.summary import Summary
from lnstats._fitting.observable import Observable, quantile_at
from lnstats._fitting.outcome import Estimates, Note, Outcome
from lnstats._fitting.recipe import Recipe
from lnstats._fitting.request import Request, has_threshold
from lnstats._laws.parameter import STANDARD

_NEGATIVE_MASS = 0.01  # less mass below 0 moves no summary by much
_MOST_VARIANTS = 2  # of one kind of note that each get a warning, such as one for either end of a bound
_HELD = "{0} is held at {1:g}: fix another value with `f{0}`, or give a guess, `{0}=`, to have it estimated."


def review(
    recipe: type[Recipe], dist: Any, batch: Observations, request: Request, estimates: Estimates
) -> None:
    """Add the notes that the caller's own data need, and a resample does not."""
    _note_bounds(estimates, request)
    if batch.censored and has_threshold(dist) and "loc" in request.free and "loc" not in request.bounds:
        _note_negative_mass(dist, batch.sorted, estimates)
    if "penalized" in recipe.methods and request.by_likelihood:
        with guarded():
            _note_misfits(recipe, dist, batch, request, estimates)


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


def _note_misfits(
    recipe: type[Recipe], dist: Any, batch: Observations, request: Request, estimates: Estimates
) -> None:
    for row, (params, outcome) in enumerate(zip(estimates.params, estimates.outcomes)):
        if outcome.refused or not (note := misfit(dist, batch.sample(row), params)):
            continue
        outcome = outcome.noting(note.template, *note.figures)
        for name, shapes in recipe.absorbed.items():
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


def screen(batch: SortedBatch, dimension: int, ddof: int, estimates: Estimates) -> Any:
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


# Whether a fitted law plainly fails its data: it misplaces many observations, or is wildly wider than they are.

#: The probabilities at which a range may begin and end: even in the body, and geometric in the tails.
_TAIL = np.geomspace(1e-12, 0.01, 16)
_CUTS = np.r_[0.0, _TAIL, np.linspace(0.02, 0.98, 49), 1 - _TAIL[::-1], 1.0]
# A range's log-likelihood ratio that chance seldom gives in any of them; and that for each observation, since a
# long sample rejects even a model that is close enough.
_BEYOND_CHANCE, _MATERIAL = 10.0, 0.002
#: A narrower interval of probabilities is a point; its slope would cost the other rows their digits.
POINT_WIDTH = 1e-9
_WILD = 10.0  # a law's standard deviation over that of its data
_SEEN = np.linspace(-1, 1, 41)  # normal scores, as fractions of the farthest that a sample reaches


def misfit(dist: Any, data: Observations, params: Any) -> Note | None:
    """Describe the range whose count of observations the law explains worst, unless chance could explain it."""
    rows = _as_cells(data.merged())
    law, size = Observable(dist, tuple(params), rows.truncation), float(rows.size)
    low, high = law.cdf(np.array([rows.low, rows.high]))
    below = _spread_below(low, high, rows.frequencies / size)
    first, last = np.triu_indices(len(_CUTS), 1)
    seen, expected = np.clip(below[last] - below[first], 0, 1), _CUTS[last] - _CUTS[first]
    divergences = special.rel_entr(seen, expected) + special.rel_entr(1 - seen, 1 - expected)
    # A range from one end says the same as the rest does.
    worst = np.argmax(np.where(((first > 0) & (last < len(_CUTS) - 1)) | (expected <= 0.5), divergences, 0.0))
    # Weights may be a survey's and no true counts, so chance is judged by Kish's effective size.
    effective = (
        size / max(1.0, float(data.frequencies / size @ data.frequencies)) if data.edges is None else size
    )
    if not divergences[worst] > max(_BEYOND_CHANCE / effective, _MATERIAL):
        return None
    ends = Observable(dist, tuple(params), rows.widest_limits).ppf(_CUTS[[first[worst], last[worst]]])
    spread = min(np.ptp(ends), Summary.of(rows).spread)
    return Note(
        "The model does not suit the data: from {} to {} it expects {:.4g} observations, and there are "
        "about {:.4g}. Look at a plot of the fit, and free any fixed parameters or try another family.",
        (*(figures(end, spread, 4) for end in ends), size * expected[worst], size * seen[worst]),
    )


def _as_cells(rows: Observations) -> Observations:
    """Widen each exact value half way to its neighbours, so that rounding does not pass for a misfit."""
    values = np.unique(rows.low[rows.exact])
    if len(values) < 2:
        return rows
    steps = np.diff(values) / 2
    edges = np.r_[values[0] - steps[0], values[:-1] + steps, values[-1] + steps[-1]]
    place = np.minimum(np.searchsorted(values, rows.low), len(values) - 1)
    return rows.widened(edges[place], edges[place + 1], rows.exact)


def _spread_below(low: Array, high: Array, weights: Array) -> Array:
    """Return the weight below each cut, when each row's is spread evenly between its two probabilities."""

    def below(ends: Array, values: Array) -> Array:
        return np.cumsum(np.bincount(np.searchsorted(_CUTS[1:-1], ends), values, len(_CUTS) - 1))

    wide = high - low > POINT_WIDTH
    slopes = np.where(wide, weights / (high - low), 0.0)
    ramps = _CUTS[1:] * (below(low, slopes) - below(high, slopes)) - below(low, slopes * low)
    return np.append(0.0, ramps + below(high, np.where(wide, slopes * high, weights)))


def unless_too_wide(outcome: Outcome, dist: Any, data: Observations, params: Any, std: float) -> Outcome:
    """Return the outcome; as a failure, if a law with this standard deviation is wildly wider than its data.

    Censoring and truncation hide some of the data's width. That of a complete sample from the law then stands in.
    """
    seen = Summary.of(data).std
    if std > _WILD * seen and not data.complete:
        normal_scores = special.ndtri(0.5 / max(data.size, 2.0)) * _SEEN
        seen = max(
            seen,
            Summary(quantile_at(dist, params, normal_scores), np.exp(-normal_scores * normal_scores / 2)).std,
        )
    if std < _WILD * seen:
        return outcome
    return outcome.failing(
        "The fitted standard deviation is {:.3g} times that of the data, so it rests on a tail that they do not "
        'show. Use method="penalized", or fix some parameters.',
        std / seen,
    )
