"""A rising spline through sampled normal scores, and the error between them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.interpolate import PPoly, make_interp_spline

from lnstats._base.types import Array
from lnstats._composites.bands import Band
from lnstats._numerics.hermite import hermite

_CHECKS = np.linspace(0, 1, 17)
_BEYOND = np.arange(1.0, 13.0)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_SAGGING = 0.1  # of the safe slope; a flatter spline would show a false dip in the density


def derivatives(t: Array, normal_scores: Array) -> Array:
    """Return the normal scores, and two derivatives of a quintic spline through them.

    It ends as a parabola, since a freer end would magnify the noise.
    """
    ends: Any = [(3, 0.0), (4, 0.0)]
    spline = (
        make_interp_spline(t, normal_scores, k=5, bc_type=(ends, ends))
        if len(t) > 2
        else make_interp_spline(t, normal_scores, k=1)
    )
    return np.array([normal_scores, spline(t, 1), spline(t, 2)])


def rising_spline(t: Array, data: Array) -> PPoly:
    """Return the quintics with these `derivatives`, flattened wherever they would not rise."""
    width = np.diff(t)
    secants = np.diff(data[0]) / width
    before, after = np.append(secants[0], secants), np.append(secants, secants[-1])
    safe = np.array([data[0], 2 * before * after / (before + after), 0 * t])
    tamed = np.zeros(len(t), dtype=bool)
    for _ in range(len(t) + 1):
        spline = hermite(t, np.where(tamed, safe, data))
        least = spline(t[:-1, None] + width[:, None] * _CHECKS, 1).min(axis=1)
        sagging = np.flatnonzero(least < _SAGGING * np.minimum(safe[1, :-1], safe[1, 1:]))
        if tamed[sagging].all() and tamed[sagging + 1].all():
            break
        tamed[sagging] = tamed[sagging + 1] = True
    return spline


def normal_score_spline(t: Array, normal_scores: Array) -> PPoly:
    """Interpolate by a quintic spline that rises."""
    return rising_spline(t, derivatives(t, normal_scores))


def interpolation_errors(t: Array, normal_scores: Array) -> Array:
    """Estimate the spline's error in score near each point, from splines that leave every third one out."""
    errors = np.zeros(len(t))
    for first in 1, 2, 3:
        left_out = np.arange(first, len(t) - 1, 3)
        spline = normal_score_spline(np.delete(t, left_out), np.delete(normal_scores, left_out))
        errors[left_out] = np.abs(spline(t[left_out]) - normal_scores[left_out])
    errors[[0, -1]] = errors[[1, -2]]
    return errors / 4  # halving a gap gains a factor of 10 where it is smooth, and 2 to 4 at a kink


def match_mean(t: Array, normal_scores: Array, errors: Array, deviation: Callable[[Array], Array]) -> Array:
    """Move the scores, within their errors, so that ``deviation(t)`` has mean 0; if that is possible.

    The exact mean is a control variate. It mends most of what a heavy tail's errors do to expectations.
    """
    edges = np.concatenate([t[0] - (t[1] - t[0]) * _BEYOND[::-1], t, t[-1] + (t[-1] - t[-2]) * _BEYOND])
    half = np.diff(edges)[:, None] / 2
    points = edges[:-1, None] + half * (1 + _NODES)
    weights = half * _WEIGHTS * deviation(points)

    def mean(normal_scores: Array) -> float:
        normal_score, slope = Band(t, normal_score_spline(t, normal_scores), errors, errors)(points)
        return np.sum(weights * slope * np.exp(-normal_score * normal_score / 2))

    influence = errors * np.exp(-normal_scores * normal_scores / 2) * np.gradient(deviation(t), normal_scores)
    shifts = errors * influence / influence.max()
    before, after = mean(normal_scores), mean(normal_scores + shifts / 4)
    fraction = before / (before - after) / 4
    moved = normal_scores + fraction * shifts
    return moved if abs(fraction) <= 1 and (np.diff(moved) > 0).all() else normal_scores
