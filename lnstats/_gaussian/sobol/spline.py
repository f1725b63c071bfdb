"""A rising spline through sampled normal scores, and the error between them."""

from typing import Any

import numpy as np
from scipy.interpolate import PPoly, make_interp_spline

from lnstats._base.types import Array
from lnstats._gaussian.bands import Band
from lnstats._numerics.hermite import hermite

_CHECKS = np.linspace(0, 1, 17)
_BEYOND = np.arange(1.0, 13.0)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_SAGGING = 0.1  # of the safe slope; a flatter spline would show a false dip in the density


def derivatives(t: Array, normal_scores: Array) -> Array:
    """Return the normal scores, and two derivatives of a quintic spline through them.

    It ends as a parabola, since a freer end would magnify the noise.
    """
    ends: Any = [[(3, 0.0), (4, 0.0)]] * 2
    spline = make_interp_spline(t, normal_scores, *((5, None, ends) if len(t) > 2 else (1,)))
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


def interpolation_errors(t: Array, normal_scores: Array) -> Array:
    """Estimate the spline's error in score near each point, from splines that leave every third one out."""
    errors = np.zeros(len(t))
    for first in 1, 2, 3:
        left_out = np.arange(first, len(t) - 1, 3)
        kept = np.delete(t, left_out)
        spline = rising_spline(kept, derivatives(kept, np.delete(normal_scores, left_out)))
        errors[left_out] = np.abs(spline(t[left_out]) - normal_scores[left_out])
    errors[[0, -1]] = errors[[1, -2]]
    return errors / 4  # halving a gap gains a factor of 10 where it is smooth, and 2 to 4 at a kink


def mean_matched(bands: list[Band], exact: float) -> Band:
    """Return the bands as one, moved within their errors to give this mean, if that is possible.

    The exact mean is a control variate. It mends most of what a heavy tail's errors do to expectations.
    """
    columns = np.hstack([[band.t, band.normal_scores, band.errors, band.allowed] for band in bands])
    t, normal_scores, errors, allowed = columns[:, np.unique(columns[0], return_index=True)[1]]
    coordinate = bands[0].coordinate
    edges = np.concatenate([t[0] - (t[1] - t[0]) * _BEYOND[::-1], t, t[-1] + (t[-1] - t[-2]) * _BEYOND])
    half = np.diff(edges)[:, None] / 2
    points = edges[:-1, None] + half * (1 + _NODES)
    weights = half * _WEIGHTS * (coordinate.inverse(points) - exact)

    def through(normal_scores: Array) -> Band:
        return Band(coordinate, t, rising_spline(t, derivatives(t, normal_scores)), errors, allowed)

    def mean(normal_scores: Array) -> float:
        normal_score, slope = through(normal_scores)(points)
        return np.sum(weights * slope * np.exp(-normal_score * normal_score / 2))

    influence = (
        errors
        * np.exp(-normal_scores * normal_scores / 2)
        * np.gradient(coordinate.inverse(t), normal_scores)
    )
    shifts = errors * influence / influence.max()
    before, after = mean(normal_scores), mean(normal_scores + shifts / 4)
    fraction = before / (before - after) / 4
    moved = normal_scores + fraction * shifts
    return through(moved if abs(fraction) <= 1 and (np.diff(moved) > 0).all() else normal_scores)
