"""Quantiles by Newton's method on the normal score, which is nearly linear where the cdf is not."""

import numpy as np

from lnstats._base.types import Array
from lnstats._numerics.batches import blocks, pick
from lnstats._numerics.law import KERNEL_BLOCK, Law, kernel_logs
from lnstats._numerics.log_table import LogTable
from lnstats._numerics.roots import newton
from lnstats._numerics.special import HUGE, LOG_SQRT_2PI
from lnstats._warnings import AccuracyWarning, held_warnings, warn

_NEAR = 0.1  # in normal score; doubt about a trial point further off does not touch the answer
_SOUND_SLOPE = 100.0  # normal scores within which the slope keeps its digits
_LEAST_FIRST_STEP = 1e-3  # of the start; a far smaller step would be lost to rounding


def quantiles(law: Law, score: Array, table: LogTable | None = None) -> Array:
    """Return the points with these normal scores, searching on a table if there is one."""
    low, high = law.support()
    out = np.where(score < 0, low, np.where(score > 0, high, np.nan))
    finite = np.flatnonzero(np.isfinite(score))
    for block in blocks(finite.size, KERNEL_BLOCK):
        out[finite[block]] = _search(law.take(finite[block]), score[finite[block]], table)
    return out


def _search(law: Law, score: Array, table: LogTable | None) -> Array:
    low, high = law.support()
    first, last = np.nextafter(low, high), np.nextafter(high, low)
    start = np.clip((table or law).guess(score), first, last)
    # Beside a finite end the unknown is the log of the distance from it, in units of the guess's.
    from_low = np.isfinite(low) & ~(high - start < start - low)
    edge, side = np.where(from_low, low, high), np.where(from_low, 1.0, -1.0)
    bounded = np.isfinite(edge)
    reach = np.clip(start - edge, -HUGE, HUGE)
    doubts: list[tuple[str, type[Warning]]] = []

    def position(v: Array, rows: Array) -> Array:
        log, unit = side[rows] * v, reach[rows]
        moved = np.where(log > -0.5, start[rows] + unit * np.expm1(log), edge[rows] + unit * np.exp(log))
        return np.where(bounded[rows], moved, v)

    def miss(v: Array, rows: Array) -> tuple[Array, Array]:
        wanted = position(v, rows)
        x = np.minimum(np.maximum(wanted, pick(first, rows)), pick(last, rows))
        with held_warnings() as held:
            found = table.logs(x) if table else kernel_logs(law.take(rows), x)
        pdf, z = found.pdf, found.score()
        stretch = np.where(bounded[rows], np.abs(x - edge[rows]), 1.0)
        value, slope = z - score[rows], np.exp(pdf + 0.5 * z * z + LOG_SQRT_2PI + np.log(stretch))
        if (np.abs(value) < _NEAR).any():
            doubts.extend(held)
        step = np.where(bounded[rows], stretch * np.expm1(-side[rows] * value / slope), value / slope)
        unresolvable = (np.abs(step) <= np.spacing(np.abs(x))) & (slope < np.inf) & (np.abs(z) < _SOUND_SLOPE)
        past_floats = (wanted - x) * value < 0
        return np.where(unresolvable | past_floats, 0.0, value), slope

    first_step = 4.0 if bounded.all() else np.where(bounded, 4.0, 4 * law.mean_and_std()[1])
    first_step = np.where(np.isfinite(first_step), first_step, 1 + np.abs(start))
    first_step = np.where(bounded, first_step, np.maximum(first_step, _LEAST_FIRST_STEP * np.abs(start)))
    v, failed = newton(miss, np.where(bounded, 0.0, start), first_step, 2 * law.precision)
    if failed.any():
        doubts.append((f"The search for {failed.sum()} quantile(s) did not converge.", AccuracyWarning))
    for doubt in set(doubts):
        warn(*doubt)
    return np.clip(position(v, np.arange(v.size)), low, high)
