"""A smooth increasing spline through estimated normal scores."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import PPoly, make_interp_spline

from lnstats._base.types import Array

_CHECKS = np.linspace(0, 1, 17)
_BEYOND = np.arange(1.0, 13.0)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_SAGGING = 0.1  # of the safe slope; a flatter spline would show a false dip in the density


def score_spline(t: Array, scores: Array) -> PPoly:
    """Interpolate by a quintic spline, flattened wherever it would not rise, and continued by lines."""
    plain = make_interp_spline(t, scores, k=5 if len(t) > 5 else 1)
    slopes, bends = plain(t, 1), plain(t, 2)
    width = np.diff(t)
    secants = np.diff(scores) / width
    before, after = np.append(secants[0], secants), np.append(secants, secants[-1])
    safe_slopes = 2 * before * after / (before + after)
    tamed = np.zeros(len(t), dtype=bool)
    tamed[[0, -1]] = True
    for _ in t:
        spline = _hermite(t, scores, np.where(tamed, safe_slopes, slopes), np.where(tamed, 0, bends))
        least = spline(t[:-1, None] + width[:, None] * _CHECKS, 1).min(axis=1)
        sagging = np.flatnonzero(least < _SAGGING * np.minimum(safe_slopes[:-1], safe_slopes[1:]))
        if tamed[sagging].all() and tamed[sagging + 1].all():
            break
        tamed[sagging] = tamed[sagging + 1] = True
    return spline


def interpolation_errors(t: Array, scores: Array) -> Array:
    """Estimate the spline's error in score near each point, from splines that leave every third one out."""
    errors = np.zeros(len(t))
    for first in 1, 2, 3:
        left_out = np.arange(first, len(t) - 1, 3)
        spline = score_spline(np.delete(t, left_out), np.delete(scores, left_out))
        errors[left_out] = np.abs(spline(t[left_out]) - scores[left_out])
    errors[[0, -1]] = errors[[1, -2]]
    return errors / 4  # halving a gap gains a factor of 10 where it is smooth, and 2 to 4 at a kink


def match_mean(t: Array, scores: Array, errors: Array, deviation: Callable[[Array], Array]) -> Array:
    """Move the scores, within their errors, so that ``deviation(t)`` has mean 0; if that is possible.

    The exact mean is a control variate. It mends most of what a heavy tail's errors do to expectations.
    """
    edges = np.concatenate([t[0] - (t[1] - t[0]) * _BEYOND[::-1], t, t[-1] + (t[-1] - t[-2]) * _BEYOND])
    half = np.diff(edges)[:, None] / 2
    points = edges[:-1, None] + half * (1 + _NODES)
    weights = half * _WEIGHTS * deviation(points)

    def mean(scores: Array) -> float:
        spline = score_spline(t, scores)
        return np.sum(weights * spline(points, 1) * np.exp(-(spline(points) ** 2) / 2))

    influence = errors * np.exp(-scores * scores / 2) * np.gradient(deviation(t), scores)
    shifts = errors * influence / influence.max()
    before, after = mean(scores), mean(scores + shifts / 4)
    share = before / (before - after) / 4
    moved = scores + share * shifts
    return moved if abs(share) <= 1 and (np.diff(moved) > 0).all() else scores


def _hermite(t: Array, values: Array, slopes: Array, bends: Array) -> PPoly:
    """Return the quintics that match two derivatives at each point, with a line added at each end."""
    width = np.diff(t)
    gap = np.diff(values) - width * (slopes[:-1] + width * bends[:-1] / 2)
    turn = width * (np.diff(slopes) - width * bends[:-1])
    twist = width**2 * np.diff(bends)
    powers = np.zeros((6, len(t) + 1))
    powers[:4, 1:-1] = (
        (6 * gap - 3 * turn + twist / 2) / width**5,
        (-15 * gap + 7 * turn - twist) / width**4,
        (10 * gap - 4 * turn + twist / 2) / width**3,
        bends[:-1] / 2,
    )
    powers[4] = np.append(slopes[0], slopes)
    powers[5] = np.append(values[0] - slopes[0] * width[0], values)
    return PPoly.construct_fast(powers, np.concatenate([[t[0] - width[0]], t, [t[-1] + width[-1]]]))
