"""Quantiles of any law, by Newton's method on the normal score, which is nearly linear where the cdf is not."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special
from scipy.interpolate import make_interp_spline

from lnstats._base.types import Array, Values
from lnstats._base.warnings import Held, held_warnings, pass_on
from lnstats._laws.law import KERNEL_BLOCK, Law, Variable, kernel_logs
from lnstats._numerics.points import blocks_of, choose, larger, pick, smaller, some, taken
from lnstats._numerics.roots import newton
from lnstats._numerics.special import (
    HUGE,
)

_NEAR = 0.1  # in normal score; doubt about a trial point further off does not touch the answer
_SOUND_SLOPE = 100.0  # normal scores within which the slope keeps its digits
_LEAST_FIRST_STEP = 1e-3  # of the start; a far smaller step would be lost to rounding

_PILOT, _PILOT_Z = 8192, np.linspace(-2.5, 2.5, 7)


def quantiles(law: Law, normal_score: Array) -> Array:
    """Return the points with these normal scores."""
    low, high = law.support()
    out = np.where(normal_score < 0, low, np.where(normal_score > 0, high, np.nan))
    for rows in blocks_of(np.isfinite(normal_score), KERNEL_BLOCK):
        out[rows] = _search(law.take(rows), normal_score[rows])
    return out


def _search(law: Law, normal_score: Array) -> Values:
    low, high = law.support()
    first, last = np.nextafter(low, high), np.nextafter(high, low)
    start = smaller(larger(law.guess(normal_score), first), last)
    single = normal_score.size == 1 and not law.varies  # scalars take a tenth of the time
    start, normal_score = (start[0], normal_score[0]) if single else (start, normal_score)
    # Beside a finite end the unknown is the log of the distance from it, in units of the guess's.
    from_low = np.isfinite(low) & ~(high - start < start - low)
    edge, side = choose(from_low, low, high), 2.0 * from_low - 1
    bounded = np.isfinite(edge)
    state = start, edge, side, bounded, smaller(larger(start - edge, -HUGE), HUGE)
    doubts: Held = []

    def position(v: Values, rows: Any) -> Values:
        start, edge, side, bounded, unit = taken(state, rows)
        log = side * v
        return choose(bounded, choose(log > -0.5, start + unit * np.expm1(log), edge + unit * np.exp(log)), v)

    def miss(v: Values, rows: Any) -> tuple[Values, Values]:
        wanted, (_, edge, side, bounded, _) = position(v, rows), taken(state, rows)
        x = smaller(larger(wanted, pick(first, rows)), pick(last, rows))
        with held_warnings() as held:
            found = kernel_logs(law.take(rows), x.reshape(-1))
        stretch = choose(bounded, abs(x - edge), 1.0)
        z, slope = (taken(found, 0) if single else found).normal_score_and_slope(stretch)
        value = z - pick(normal_score, rows)
        if held and some(abs(value) < _NEAR):
            doubts.extend(held)
        step = choose(bounded, stretch * np.expm1(-side * value / slope), value / slope)
        unresolvable = (abs(step) <= np.spacing(abs(x))) & (slope < np.inf) & (abs(z) < _SOUND_SLOPE)
        past_floats = (wanted - x) * value < 0
        return choose(unresolvable | past_floats, np.float64(0.0), value), slope

    first_step: Values = 4.0
    if some(~bounded):
        spread = 4 * law.spread()
        spread = larger(choose(np.isfinite(spread), spread, 1 + abs(start)), _LEAST_FIRST_STEP * abs(start))
        first_step = choose(bounded, first_step, spread)
    v = newton(miss, choose(bounded, np.float64(0.0), start), first_step, 2 * law.precision, smooth=True)
    pass_on(doubts)
    return smaller(larger(position(v, ...), low), high)


def pilot_quantiles(
    variable: Variable, forward: Callable[[Array], Array] = np.asarray
) -> Callable[[Values], Array]:
    """Return rough quantiles of ``forward(X)`` by their normal scores, straight beyond what a seeded sample shows."""
    sample: Any = variable.sample(_PILOT, np.random.default_rng(0))
    found = forward(np.quantile(sample, special.ndtr(_PILOT_Z)))
    return make_interp_spline(_PILOT_Z, found, k=1, check_finite=False)
