"""Expectations as integrals over the normal score, where every law's mass lies in the same place."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from lnstats._base.types import Array
from lnstats._base.warnings import AccuracyWarning, warn
from lnstats._laws.evaluator import Evaluator
from lnstats._laws.law import FAR_FRACTION, FAR_OUT, PROMISED_ERROR, Law, lost_mass, require_distribution
from lnstats._laws.lumped import Lumped
from lnstats._numerics.quadrature import UNSETTLED, Subdivision, integrate
from lnstats._numerics.special import EPS, LOG_SQRT_2PI, UNDERFLOW_Z

_FIRST_REACH, _FURTHER = 8.5, 3.0  # normal scores: all but 2e-17 of the mass, and each step beyond
_NEGLIGIBLE = 1e-15  # of the integral; an integrand below it at the edge ends the steps
_EQUAL_PANELS = 128  # of equal probability; the nodes of each then lie under 0.06% of the whole apart
_MOST_PANELS = 40_000  # enough to chase 500 jumps, as in a payoff by the step
_MOST_GRAIN = 1e-6  # however coarse the floats, a looser tolerance would hide real failure
# Where the density is infinite at an end other than 0, 1e-8 of the mass is within a float of it.
_POLE_TOLERANCE = 1e-9


def expectation(
    evaluator: Evaluator,
    function: Callable[[Array], Array],
    low: float,
    high: float,
    conditional: bool,
    tolerance: float = PROMISED_ERROR,
    features: bool = False,
) -> float:
    """Integrate ``function(x) * pdf(x)`` from `low` to `high`, over their probability if `conditional`.

    If the function may have narrow `features`, any that holds a thousandth of that probability is found.
    """
    evaluator = evaluator.serving(np.inf)
    law = evaluator.law
    if isinstance(law, Lumped):
        return _with_lump(law, function, low, high, conditional, features)
    require_integrable(law, high)
    start, stop = evaluator.logs(np.array([low, high])).normal_score()
    if not start < stop:
        return np.nan if conditional or np.isnan([start, stop]).any() else 0.0
    ends = np.maximum(low, law.support()[0]), np.minimum(high, law.support()[1])
    first, last = np.nextafter(ends[0], ends[1]), np.nextafter(ends[1], ends[0])
    peak = float(np.clip(0.0, start, stop))
    quartiles = evaluator.at_odds(np.array([-1.1, 1.1]))
    # Floats resolve a narrow law only so finely.
    graininess = np.fmin(4 * EPS * np.abs(quartiles).max() / np.ptp(quartiles), _MOST_GRAIN)
    tolerance = max(tolerance, law.precision / 100, graininess)

    def integrands(normal_score: Array, _: Any = None) -> Array:
        odds = (special.log_ndtr(normal_score) - special.log_ndtr(-normal_score)).ravel()
        x = np.clip(evaluator.at_odds(odds), first, last)
        weight = np.exp((peak - normal_score) * (peak + normal_score) / 2)
        return np.array([function(x).reshape(normal_score.shape) * weight, weight])

    def over(edges: Array) -> tuple[Array, float]:
        areas, doubt = integrate(integrands, Subdivision(edges[:-1], edges[1:]), tolerance, most=_MOST_PANELS)
        return areas[:, 0], float(doubt[0, 0] * abs(areas[0, 0]))

    reach, limit = np.hypot(peak, _FIRST_REACH), np.hypot(peak, UNDERFLOW_Z)
    edges = _first_edges(max(start, -reach), min(stop, reach), features)
    total, doubt = over(edges)
    size = np.abs(integrands(np.linspace(edges[0], edges[-1], 65)[1:-1])[0]).mean() * (edges[-1] - edges[0])
    # Go outward only while it matters: far out, the caller's function may overflow.
    for edge, end, side in ((edges[0], start, -1), (edges[-1], stop, 1)):
        while edge != end:
            rest = abs(integrands(np.array([edge]))[0, 0])
            if not rest >= _NEGLIGIBLE * max(size, abs(total[0])):
                break
            if side * edge >= limit:
                doubt += rest
                break
            further = side * min(side * edge + _FURTHER, side * end, limit)
            more, more_doubt = over(np.sort([edge, further]))
            if not law.exact and abs(more[0]) > FAR_FRACTION * max(size, abs(total[0])):
                odds = special.log_ndtr([further]) - special.log_ndtr([-further])
                if evaluator.doubts(np.clip(evaluator.at_odds(odds), first, last)):
                    warn(*FAR_OUT)
            total, doubt, edge = total + more, doubt + more_doubt, further
    if not (np.isfinite(total[0]) and doubt <= UNSETTLED * tolerance * max(size, abs(total[0]))):
        warn(
            "The expectation did not converge: it may be infinite, or the function is rough or not finite.",
            AccuracyWarning,
        )
    return total[0] / total[1] if conditional else total[0] * np.exp(-peak * peak / 2 - LOG_SQRT_2PI)


def _with_lump(
    law: Lumped,
    function: Callable[[Array], Array],
    low: float,
    high: float,
    conditional: bool,
    features: bool,
) -> float:
    """The mass counts if it lies in the range, or at either limit."""

    def integral(of: Callable[[Array], Array]) -> float:
        lump = law.mass * of(np.array([law.point]))[0] if law.mass and low <= law.point <= high else 0.0
        return lump + law.share * expectation(law.evaluator, of, low, high, False, features=features)

    return integral(function) / (integral(np.ones_like) if conditional else 1.0)


def require_integrable(law: Law, high: float) -> None:
    """Refuse an integral up to `high` that an approximation's formula does not define."""
    require_distribution(law, "integrated against")
    if (lost := lost_mass(law)) and high == np.inf:
        raise ValueError(f"This rule's cdf stops {lost:.1e} short of 1, so it needs a finite upper limit.")


def _first_edges(start: float, stop: float, features: bool) -> Array:
    """Cut a range of normal scores evenly and, for narrow features, into equal probabilities too."""
    edges = np.linspace(start, stop, 9)
    if not features:
        return edges
    side, fractions = -1 if start + stop > 0 else 1, np.arange(1, _EQUAL_PANELS) / _EQUAL_PANELS
    first, last = special.log_ndtr([side * start, side * stop])
    inner = side * special.ndtri_exp(np.logaddexp(first + np.log(fractions), last + np.log1p(-fractions)))
    return np.union1d(edges, np.clip(inner, start, stop))


def entropy(evaluator: Evaluator) -> float:
    """Return the differential entropy of a law with scalar parameters."""
    evaluator = evaluator.serving(np.inf)

    def surprise(x: Array) -> Array:
        log = evaluator.tabulated_logpdf(x)
        return np.where(np.isfinite(log), -log, 0.0)  # a node can land on a pole

    ends = np.array(evaluator.law.support(), dtype=float)
    grainy = ((evaluator.logs(ends).pdf == np.inf) & (ends != 0)).any()
    tolerance = _POLE_TOLERANCE if grainy else PROMISED_ERROR
    return expectation(evaluator, surprise, -np.inf, np.inf, False, tolerance)
