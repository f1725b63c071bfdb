"""Samplers aimed at successive bands of a tail."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from lnstats._numerics.law import Array
from lnstats._numerics.sobol.mixture import Mixture
from lnstats._numerics.sobol.sampler import Lattice, Lines, Sampler, draw, sobol
from lnstats._numerics.sobol.surface import Surface, unit_rows

#: The normal scores of each band's levels. The first band reaches 4e-7, and the second 6e-16.
BANDS = np.array([3.35, 3.7, 4.1, 4.5, 4.95]), np.array([5.6, 6.3, 7.1, 8.0])

_PILOT = 8192
_REFITS = 4
_MAX_ESCAPES = 256


def tail_samplers(surface: Surface, frame: Array, sign: int, tolerance: float) -> Iterator[Sampler]:
    """Yield a sampler for each band of the upper (1) or lower (-1) tail."""
    learnt = Mixture.even(np.zeros((1, len(frame) - 1)), np.ones(len(frame) - 1))
    for band, scores in enumerate(BANDS):
        seed = 2 + 2 * band + (sign > 0)
        lines = Lines(surface, frame, sign, scores[-1] + 2.5, 100 * tolerance)
        seeds = _likely_points(surface, sign, scores[-1]) @ frame[:, 1:]
        mixture = Mixture.even(np.vstack([seeds, learnt.centre, 1.5 * learnt.centre]), learnt.scale)
        engine = sobol(lines.dimension + 1, seed, 99)
        for _ in range(_REFITS):
            points, weights = draw(engine, _PILOT, mixture)
            lattice = Lattice.on(lines, points, weights)
            levels = lattice.levels(ndtr(-scores))
            mixture = mixture.refit(points, lattice.importance(levels[[0, -2, -1]]))
        learnt = mixture
        yield Sampler(lines, levels, mixture, seed)


def _likely_points(surface: Surface, sign: int, radius: float) -> Array:
    """Return points on the ways into the tail, and the local extremes on spheres that they lead to."""
    escapes = unit_rows(surface.escapes(sign)[:_MAX_ESCAPES])
    points = []
    for distance in radius * np.array([0.5, 0.75, 1.0]):
        directions = escapes
        for _ in range(20):
            directions = unit_rows(directions + 0.5 * sign * surface.ascent(distance * directions))
        points += [distance * escapes, distance * directions]
    candidates = np.vstack(points)
    lengths = (candidates**2).sum(axis=1)
    squared_distances = lengths[:, None] + lengths - 2 * candidates @ candidates.T
    return candidates[~np.tril(squared_distances < 0.25, -1).any(axis=1)]
