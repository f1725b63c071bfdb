"""Fits of data with a heap: many observations on one value, from a detection limit or from coarse rounding.

A flexible law would narrow on to it. A penalised fit has it spread out from the start. Any other that was drawn to it
gives way to the spacings, with it spread out.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from lnstats._base.display import in_full
from lnstats._base.warnings import held_warnings
from lnstats._data.observations import EQUAL_SPACINGS, Observations
from lnstats._data.ties import Heaps, Ties
from lnstats._fitting.bounds import estimate_within_bounds
from lnstats._fitting.observable import Observable
from lnstats._fitting.outcome import Estimates, Note, Outcome
from lnstats._fitting.recipes import recipe_of
from lnstats._fitting.request import Request, floor_of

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
