"""Piecewise polynomials through values and their first two derivatives."""

import numpy as np
from scipy import special
from scipy.interpolate import PPoly

from lnstats._base.types import Array


def hermite(t: Array, data: Array, width: int = 2) -> PPoly:
    """Interpolate each gap from the `width` nodes around it. `data` has rows of values and of two derivatives."""
    width, gaps = min(width, len(t)), np.diff(t)
    first = np.clip(np.arange(len(gaps)) - (width - 1) // 2, 0, len(t) - width)
    nodes, powers = first[:, None] + np.arange(width), np.arange(3 * width)
    s = ((t[nodes] - t[:-1, None]) / gaps[:, None])[..., None]
    system = [special.perm(powers, k) * s ** np.maximum(powers - k, 0) for k in range(3)]
    known = [data[0, nodes] - data[0, :-1, None], *(data[k, nodes] * gaps[:, None] ** k for k in (1, 2))]
    terms = np.linalg.solve(np.concatenate(system, axis=1), np.hstack(known)[..., None])[..., 0]
    terms[:, 0] = data[0, :-1]
    return PPoly.construct_fast(np.ascontiguousarray((terms / gaps[:, None] ** powers).T[::-1]), t)
