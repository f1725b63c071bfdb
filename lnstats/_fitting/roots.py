"""Many bracketed roots at once, without derivatives and with little overhead."""

from collections.abc import Callable

import numpy as np

from lnstats._base.types import Array

#: Evaluates the functions with these numbers, each at its own point.
Functions = Callable[[Array, Array], Array]


def bracketed_roots(
    function: Functions, which: Array, a: Array, b: Array, fa: Array, fb: Array, tolerance: float = 1e-9
) -> Array:
    """Solve between ends of opposite sign, by the Anderson-Bjorck form of regula falsi.

    It stops once a step is below `tolerance`. Convergence is superlinear, so the error is far smaller.
    """
    roots, todo = np.array(b, dtype=float), np.arange(len(b))
    for iteration in range(200):
        step = fb * (a - b) / (fb - fa)
        # Bisect past infinite values, and now and then if progress is slow.
        if (slow := iteration >= 10 and iteration % 2 == 0) or not np.isfinite(fa @ step):
            step = np.where(fb == 0, 0.0, np.where(slow | ~np.isfinite(fa + step), (a - b) / 2, step))
        roots[todo] = c = b + step
        going = np.abs(step) > tolerance
        if np.count_nonzero(going) < len(going):
            todo, a, b, c, fa, fb = (array[going] for array in (todo, a, b, c, fa, fb))
        if not todo.size:
            break
        fc = function(which[todo], c)
        shrink = 1 - fc / fb
        crossed = np.signbit(fc) != np.signbit(fb)
        a, fa = np.where(crossed, b, a), np.where(crossed, fb, fa * np.where(shrink > 0.1, shrink, 0.5))
        b, fb = c, fc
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
    roots = np.full(count, np.nan)
    roots[found] = bracketed_roots(function, which[found], a[found], b[found], fa[found], fb[found], 1e-12)
    return roots
