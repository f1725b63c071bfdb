"""Whether a fitted law plainly fails its data: it misplaces many observations, or is wildly wider than they are."""

from typing import Any

import numpy as np
from scipy import special

from lnstats._base.display import figures
from lnstats._base.types import Array
from lnstats._data.observations import Observations
from lnstats._fitting.observable import Observable, quantile_at
from lnstats._fitting.outcome import Note, Outcome
from lnstats._fitting.summary import Summary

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
