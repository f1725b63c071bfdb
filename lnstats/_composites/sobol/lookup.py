"""The normal cdf and its inverse from tables, at a third of the time. Sampling needs only eight digits of them."""

from functools import cache

import numpy as np
from scipy import special

from lnstats._base.types import Array
from lnstats._numerics.special import EPS

#: In normal score: more than the tables' errors add to an average.
LOOKUP_ERROR = 1e-8

_SCORE_CELLS, _REACH = 2**12, 16  # to a unit of score, out to where no sampler's paths go
_PROBABILITY_CELLS, _EXACT_TAIL = 2**16, 2.0**-8  # beyond that the inverse bends too much


@cache
def _cdf_table() -> tuple[Array, Array]:
    values = special.ndtr(np.arange(-_REACH * _SCORE_CELLS, _REACH * _SCORE_CELLS + 2) / _SCORE_CELLS)
    return values, np.diff(values)


@cache
def _score_table() -> tuple[Array, Array]:
    values = special.ndtri(np.clip(np.arange(_PROBABILITY_CELLS + 2) / _PROBABILITY_CELLS, EPS, 1 - EPS))
    return values, np.diff(values)


def _interpolate(position: Array, values: Array, rises: Array) -> Array:
    """Overwrites `position`."""
    cell = position.astype(np.intp)
    position -= cell
    position *= rises.take(cell, mode="clip")
    position += values.take(cell, mode="clip")
    return position


def quick_cdf(score: Array) -> Array:
    """Return the standard normal cdf."""
    position = np.clip(score, -_REACH, _REACH)
    position += _REACH
    position *= _SCORE_CELLS
    return _interpolate(position, *_cdf_table())


def quick_scores(uniform: Array) -> Array:
    """Return the normal scores of probabilities."""
    scores = _interpolate(uniform * _PROBABILITY_CELLS, *_score_table())
    far = np.abs(scores) > -special.ndtri(_EXACT_TAIL)
    scores[far] = special.ndtri(uniform[far])
    return scores
