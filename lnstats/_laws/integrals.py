"""Integrals of any law: expectations, raw moments, and the expected excess over a level."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values
from lnstats._base.warnings import AccuracyWarning, held_warnings, pass_on, warn
from lnstats._laws.evaluator import Evaluator
from lnstats._laws.law import FAR_FRACTION, FAR_OUT, PROMISED_ERROR, Law, lost_mass, require_distribution
from lnstats._laws.lumped import Lumped
from lnstats._numerics.cumulants import MOST_SHIFTED, shifted_or_nan, times
from lnstats._numerics.points import blocks_of, fill_missing
from lnstats._numerics.quadrature import UNSETTLED, Subdivision, integrate, log_integral
from lnstats._numerics.special import EPS, LOG_HALF, LOG_SQRT_2PI, UNDERFLOW_Z, log_sigmoid
from lnstats._numerics.table import Table

# Expectations as integrals over the normal score, where every law's mass lies in the same place.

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


# A raw moment of any order: by the law's formula, or as an integral where that cancels or overflows.

MOST_ORDER = 10_000  # of a moment or a cumulant; the work grows as its square
_SAMPLED = 1e-9  # a law's precision from which its integrals have far fewer digits than its formulas
_INTEGRATED = "The formula for this moment cancels, so it was integrated, and is only as accurate as the cdf."


def raw_moment(evaluator: Evaluator, order: int, loc: Array, scale: Array) -> Array:
    """Return that of loc + scale * X, for 1-D arrays."""
    law = evaluator.law
    if not order:
        return np.ones(loc.size)
    if not loc.any():
        found = law.scaled_moment(order, scale) + 0 * loc
    elif order > MOST_SHIFTED:
        found = np.where(loc == 0, law.scaled_moment(order, scale), np.nan)
    else:
        found = shifted_or_nan([1.0, *(law.scaled_moment(k + 1, scale) for k in range(order))], loc)
    if np.isnan(found).any() and not law.has_moment(order):
        return np.where(np.isnan(found), law.moment(order), found)
    for row in np.flatnonzero(np.isnan(found)).tolist():
        found[row] = _integrated_moment(
            Evaluator(law.take(row)) if law.varies else evaluator, order, loc[row], scale[row]
        )
    return found


def _integrated_moment(evaluator: Evaluator, order: int, loc: float, scale: float) -> float:
    with held_warnings() as held:
        found = expectation(evaluator, lambda x: (loc + scale * x) ** order, -np.inf, np.inf, False)
    if not np.isinf(found):  # an overflow speaks for itself
        pass_on(held)
        if evaluator.law.precision >= _SAMPLED:
            warn(_INTEGRATED, AccuracyWarning)
    return found


# The expected excess of any law over a level, and the mean of a tail.
#
# Only the excess on the side away from the mean is integrated, in logs. The other side's is that plus the distance
# from the mean, so nothing cancels.

_POINTS_AT_ONCE = 256  # each has some hundreds of nodes
# In the log of the distance, relative to that in which the tail falls e-fold. Heavy tails need the last ones.
_KNOTS = np.array([-36, -18, -8, -3, 0, 1.5, 3, 4.5, 7, 11, 17, 26, 40, 60, 90, 140, 220, 360, 700])
_TABLE_PAYS = 500  # levels; about what a table takes
_TABLE_Z = np.array([1.5, 4.0, 8.0])
_HORIZON = np.array([8.0, 9.0])  # normal scores about the end of the shortest tails
_HORIZON_TAIL = -20.0  # the log of a tail that is far from there
_THIN = 1e-4  # of a tail; the density is level across so little
_ROUGHNESS, _TABLE_TOLERANCE = 30, 20  # times the law's precision: of the integrals, and of a table of them

#: Takes a column that names the level of each row of points. Returns the log of the tail there.
LogTail = Callable[[Array, Array], Array]


def stop_loss(evaluator: Evaluator, k: Array) -> Array:
    """Return E max(X - k, 0) at any 1-D floats."""
    if isinstance(law := evaluator.law, Lumped):
        return law.share * stop_loss(law.evaluator, k) + times(law.mass, np.maximum(law.point - k, 0.0))
    require_integrable(evaluator.law, np.inf)
    gap = evaluator.law.mean_and_std()[0] - k
    out = np.where(np.isnan(gap) & ~np.isnan(k), np.inf, np.maximum(gap, 0.0))  # a law may have no mean
    for side, rows in _sides(evaluator.law, k, gap):
        with _absolutely(side < 0):
            out[rows] += np.exp(_log_excess(_take(evaluator, rows), k[rows], side))
    return np.where(k == np.inf, 0.0, out)


def shortfall(evaluator: Evaluator, p: Array, side: int) -> Array:
    """Return the mean of the quantiles above (1) or below (-1) these probabilities."""
    law, x = evaluator.law, evaluator.evaluate("ppf", p)
    if not isinstance(law, Lumped):
        return tail_mean(evaluator, x, side)
    # What the rest leaves of the tail's probability is taken from the mass.
    rest = law.share * law.evaluator.evaluate("sf" if side > 0 else "cdf", x)
    tail, lumped = 1 - p if side > 0 else p, side * (law.point - x) >= 0
    mean = tail_mean(law.evaluator, x, side)
    return np.where(lumped, law.point + np.where(rest > 0, (mean - law.point) * rest / tail, 0.0), mean)


def tail_mean(evaluator: Evaluator, x: Array, side: int) -> Array:
    """Return the mean above (1) or below (-1) any 1-D floats."""
    law = evaluator.law
    require_integrable(law, side * np.inf)
    # A rule that loses mass has no mean to work from.
    mean = np.broadcast_to(np.inf if lost_mass(law) else law.mean_and_std()[0], x.shape)
    mean = np.where(np.isnan(mean), side * np.inf, mean)  # both tails are then too heavy
    out = np.where(side * (x - mean) < 0, mean, x)
    for own, rows in _sides(law, x, mean - x):
        closed = law.take(rows).tail_mean(x[rows], side)
        if closed is not None:
            out[rows] = closed
            continue
        with _absolutely(own != side):
            excess, tail = _excess_and_tail(_take(evaluator, rows), x[rows], own)
        if own == side:
            out[rows] += side * np.where(tail > -np.inf, np.exp(excess - tail), 0.0)
        else:
            moment = np.exp(excess) + np.exp(tail) * np.abs(x - mean)[rows]
            out[rows] += side * moment / -np.expm1(tail)
    return out


def range_mean(evaluator: Evaluator, low: Array, high: Array) -> Array:
    """Return the mean between 1-D limits, from the means of the two tails on the side that holds less."""
    first, last, out = evaluator.logs(low), evaluator.logs(high), np.empty(low.size)
    upper = first.sf <= last.cdf
    fraction = np.exp(np.where(upper, last.sf - first.sf, first.cdf - last.cdf))
    for side, rows in (1, upper), (-1, ~upper):
        near, far = (tail_mean(evaluator, end[rows], side) for end in (low, high)[::side])
        out[rows] = near + np.where(
            fraction[rows] > 0, (near - far) * fraction[rows] / (1 - fraction[rows]), 0.0
        )
    return np.where(fraction < 1 - _THIN, out, (low + high) / 2)


@contextmanager
def _absolutely(suffices: bool) -> Iterator[None]:
    """Where only a tail's absolute error counts, it is no matter how far out it lies."""
    with held_warnings() as held:
        yield
    pass_on([entry for entry in held if not (suffices and entry == FAR_OUT)])


def _sides(law: Law, k: Array, gap: Array) -> Iterator[tuple[int, Array]]:
    """Yield the rows inside the support that lie below the mean, and those above."""
    low, high = law.support()
    for side, own in (-1, gap > 0), (1, gap <= 0):
        if (rows := (own & (k > low) & (k < high)).nonzero()[0]).size:
            yield side, rows


def _take(evaluator: Evaluator, rows: Array) -> Evaluator:
    return Evaluator(evaluator.law.take(rows)) if evaluator.law.varies else evaluator


def _excess_and_tail(evaluator: Evaluator, k: Array, side: int) -> tuple[Array, Array]:
    if k.size < _TABLE_PAYS or evaluator.law.varies:
        return _excess(evaluator, k, side)
    return _log_excess(evaluator, k, side), evaluator.evaluate("logsf" if side > 0 else "logcdf", k)


def _log_excess(evaluator: Evaluator, k: Array, side: int) -> Array:
    """Very many levels share a table."""
    law = evaluator.law
    if k.size < _TABLE_PAYS or law.varies or law.breaks().size:
        return _excess(evaluator, k, side)[0]
    coordinate, mean = law.coordinate(), law.mean_and_std()[0]

    def source(t: Array) -> tuple[Array, Array]:
        x = coordinate.inverse(t)
        excess, tail = _excess(evaluator, x, side)
        rounding = 2 * EPS * np.abs(x) * np.exp(tail - excess)
        return excess[None], (_TABLE_TOLERANCE * law.precision * np.maximum(1, -tail) + rounding)[None]

    marks = np.append(law.guess(side * _TABLE_Z), [mean, k.min(), k.max()])
    edges = coordinate.edges(np.sort(np.clip(marks, k.min(), k.max())))
    out = Table(source, edges, edges[[0, -1]], coordinate.hole).evaluate(0, k, coordinate, np.asarray)
    fill_missing(out, k, lambda rest: _excess(evaluator, rest, side)[0])
    return out


def _excess(evaluator: Evaluator, k: Array, side: int) -> tuple[Array, Array]:
    """Return the logs of the excess and of the tail."""
    own = evaluator.law.excess(k, side)
    return integrated_excess(evaluator.serving(np.inf), k, side) if own is None else own


def integrated_excess(evaluator: Evaluator, k: Array, side: int, end: Values = None) -> tuple[Array, Array]:
    """Return the logs of the tail's integral from `k` to `end`, by default the support's, and of the tail at `k`."""
    law, logs = evaluator.law, evaluator.logs(k)
    tail = logs.sf if side > 0 else logs.cdf
    if evaluator.doubts(k[np.exp(tail) > 0]):
        warn(*FAR_OUT)
    endless, end = end is None, np.broadcast_to(law.support()[side > 0] if end is None else end, k.shape)
    # At a pole the tail's rate says nothing, and nor does it where logs have lost their units.
    log_scale = np.where(
        logs.pdf == np.inf, np.log(law.spread()), np.fmax(tail - logs.pdf, np.log(EPS * np.abs(k)))
    )
    noise = law.precision * np.maximum(1, -tail) + EPS * np.abs(k) * np.exp(-log_scale)
    excess, roughness = np.full(k.size, -np.inf), _ROUGHNESS * noise
    for rows in blocks_of((tail > -np.inf) & (k != end), _POINTS_AT_ONCE):

        def log_tail(own: Array, x: Array, rows: Array = rows) -> Array:
            found = _take(evaluator, np.broadcast_to(rows[own], x.shape).ravel()).evaluate(
                "logsf" if side > 0 else "logcdf", x.ravel()
            )
            return found.reshape(x.shape) - tail[rows[own]]

        excess[rows] = tail[rows] + _tail_integral(
            log_tail, k[rows], end[rows], log_scale[rows], roughness[rows]
        )
    if endless and not law.exact:  # a heavy tail may have its weight where it is not known
        far, further = law.guess(side * _HORIZON)
        rest = np.log(np.abs(far - k)) + special.log_ndtr(-_HORIZON[0])
        if (
            evaluator.doubts(np.array([further]))
            and (rest > excess + np.log(FAR_FRACTION))[tail > _HORIZON_TAIL].any()
        ):
            warn(*FAR_OUT)
    return excess, tail


def _tail_integral(log_tail: LogTail, start: Array, end: Array, log_scale: Array, roughness: Array) -> Array:
    """Integrate over the log of the distance from `start`; or, towards a finite end, over its log odds."""
    side, length = np.sign(end - start), np.log(np.abs(end - start))
    bounded = np.isfinite(length)

    def integrand(rows: Array, w: Array) -> Array:
        left = np.where(bounded[rows], log_sigmoid(length[rows] - w), 0.0)
        x = start[rows] + side[rows] * np.exp(w + left)
        x = np.where(left < LOG_HALF, end[rows] - side[rows] * np.exp(length[rows] + left), x)
        return log_tail(rows, x) + w + 2 * left

    return log_integral(integrand, np.minimum(log_scale, length)[:, None] + _KNOTS, roughness)
