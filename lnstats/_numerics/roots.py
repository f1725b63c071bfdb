"""Many roots at once: by Newton's method where there are slopes, and else within brackets. Failure warns."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._base.warnings import AccuracyWarning, warn
from lnstats._numerics.differences import JACOBIAN_STEP
from lnstats._numerics.points import choose, some, taken

_MOST_STEPS = 200  # enough to double across the floats' range in a log, and then to halve down to rounding
# A residual below this, and within a million tolerances, is taken to be converging quadratically.
_QUADRATIC = 1e-6
_MARGIN = 0.01  # of the tolerance, for a residual that is only predicted
_SHRINKING = 0.75  # of the last step; a longer Newton step is slower than halving
_MOST_CORRECTION = 0.4  # of a step; a larger change shows that the cubic does not fit
_PATIENCE = 10  # steps of regula falsi, after which every other one halves
_LEAST_SHRINK = 0.1  # of the retained end's value; Anderson and Bjorck's factor is unsafe below it
_LAST_STEP = 1e-9  # by default; superlinear convergence leaves an error near rounding
_MONOTONE_TOLERANCE = 1e-12  # these roots are estimates, which are equivariant to that many digits
_FIRST_REACH = 2.0  # the longest first step, for arguments of unit scale
_BISECTIONS = 55  # a few more than a float has bits
_UNFOUND = "A search for a root did not converge, so some values have fewer digits than documented."

#: Evaluates the functions with these numbers, each at its own point.
Functions = Callable[[Array, Array], Array]
#: Gives values and slopes.
WithSlopes = Callable[[Array, Array], tuple[Array, Array]]


def newton(
    function: WithSlopes, start: Values, reach: Values, tolerance: float, smooth: bool = False
) -> Values:
    """Return the roots of rising functions, or the root of one from a scalar start.

    ``function(v, rows)`` gives the values and slopes of the listed functions. No bracket is needed:
    while steps fail to shrink they double, beginning at `reach`, until the sign changes. If the functions are
    `smooth` and their slopes exact, each step also allows for the curvature that the last two points show.
    """
    rows: Values = np.arange(start.size) if start.ndim else ...
    roots, v = np.empty(start.shape), start
    low: Values = -np.inf
    high: Values = np.inf
    last_size: Values = 0.0
    last_step, last = reach, tuple[Values, ...]()
    near = min(tolerance / _QUADRATIC, _QUADRATIC)
    for _ in range(_MOST_STEPS):
        value, slope = function(v, rows)
        size, step = abs(value), -value / slope
        if smooth:
            here = v, value, slope
            step = _halley(step, here, last) if last else step
            last = here
        proposal = v + step
        # Under quadratic convergence the next residual is size * (size / last_size)^2.
        predicted = (size <= near) & (size * size * size <= _MARGIN * tolerance * last_size * last_size)
        done = (size <= tolerance) | predicted
        if not some(~done):
            roots[rows] = choose(abs(proposal) < np.inf, proposal, v)
            return roots[()]
        below = value < 0
        low, high = choose(below, v, low), choose(below, high, v)
        sound = (proposal > low) & (proposal < high) & (abs(step) <= _SHRINKING * last_step)
        if some(~sound):
            middle = 0.5 * low + 0.5 * high
            bracketed = np.isfinite(middle)
            done |= bracketed & ((middle <= low) | (middle >= high))
            rescue = choose(bracketed, middle, v + choose(below, 2.0, -2.0) * last_step)
            proposal = choose(sound, proposal, choose(done, v, rescue))
        last_step, last_size, v = abs(proposal - v), size, proposal
        if not some(~done):
            roots[rows] = v
            return roots[()]
        if some(done):
            roots[rows[done]], state = v[done], (rows, v, low, high, last_step, last_size)
            rows, v, low, high, last_step, last_size = (x[~done] for x in state)
            last = taken(last, ~done)
    roots[rows] = v
    warn(_UNFOUND, AccuracyWarning)
    return roots[()]


def _halley(step: Values, here: tuple[Values, ...], last: tuple[Values, ...]) -> Values:
    """Make Halley's step of Newton's, by the cubic through two values and their slopes."""
    (v, value, slope), (last_v, last_value, last_slope) = here, last
    back = last_v - v
    change = step * (3 * (last_value - value) / back - 2 * slope - last_slope) / (back * slope)
    return choose(abs(change) < _MOST_CORRECTION, step / (1 + change), step)


def newton_by_differences(function: Functions, start: Array, tolerance: float) -> Array:
    """Return the roots of rising functions whose arguments and values are of about unit scale."""

    def with_slopes(v: Array, rows: Array) -> tuple[Array, Array]:
        here, ahead = np.split(function(np.tile(rows, 2), np.append(v, v + JACOBIAN_STEP)), 2)
        return here, (ahead - here) / JACOBIAN_STEP

    return newton(with_slopes, start, _FIRST_REACH, tolerance)


def bracketed_roots(
    function: Functions, which: Array, a: Array, b: Array, fa: Array, fb: Array, tolerance: float = _LAST_STEP
) -> Array:
    """Solve between ends of opposite sign, by the Anderson-Bjorck form of regula falsi.

    It stops once a step is below `tolerance`. Convergence is superlinear, so the error is far smaller.
    """
    roots, todo = np.array(b, dtype=float), np.arange(len(b))
    rows: Any = 0 if len(b) == 1 else ...  # scalars take a third of the time
    a, b, fa, fb = a[rows], b[rows], fa[rows], fb[rows]
    for iteration in range(_MOST_STEPS):
        step = fb * (a - b) / (fb - fa)
        # Bisect past infinite values, and now and then if progress is slow.
        if (slow := iteration >= _PATIENCE and iteration % 2 == 0) or some(~(abs(fa * step) < np.inf)):
            step = choose(fb == 0, 0.0, choose(slow | ~np.isfinite(fa + step), (a - b) / 2, step))
        roots[todo] = c = b + step
        if not some(going := abs(step) > tolerance):
            break
        if some(~going):
            todo, a, b, c, fa, fb = (array[going] for array in (todo, a, b, c, fa, fb))
        fc = function(which[todo], roots[todo])[rows]
        shrink = 1 - fc / fb
        crossed = np.signbit(fc) != np.signbit(fb)
        a = choose(crossed, b, a)
        fa = choose(crossed, fb, fa * choose(shrink > _LEAST_SHRINK, shrink, 0.5))
        b, fb = c, fc
    else:
        warn(_UNFOUND, AccuracyWarning)
    return roots


def monotone_roots(function: Functions, count: int, low: Array | float, high: Array | float) -> Array:
    """Return each function's root between `low` and `high`, or NaN where it keeps one sign."""
    which = np.arange(count)
    a, b = np.full(count, low), np.full(count, high)
    fa, fb = function(which, a), function(which, b)
    found = np.sign(fa) * np.sign(fb) <= 0
    # The range may be vast, and a secant across it would take a step so short as to pass for convergence.
    while (wide := np.flatnonzero(found & (b - a > 1))).size:
        middle = (a[wide] + b[wide]) / 2
        value = function(wide, middle)
        left = np.sign(value) == np.sign(fa[wide])
        a[wide[left]], fa[wide[left]] = middle[left], value[left]
        b[wide[~left]], fb[wide[~left]] = middle[~left], value[~left]
    roots, brackets = np.full(count, np.nan), (which[found], a[found], b[found], fa[found], fb[found])
    roots[found] = bracketed_roots(function, *brackets, _MONOTONE_TOLERANCE)
    return roots


def bisect(passed: Callable[[Array], Array], start: Values, end: Values, steps: int = _BISECTIONS) -> Array:
    """Return points just past where `passed` becomes true on the way from `start` to `end`, or else the ends.

    Its fixed steps need no bookkeeping, which makes it the quickest where a cheap function has rough roots.
    """
    step = start - end
    for _ in range(steps):
        step = step / 2
        end = end + step * passed(end + step)
    return end
