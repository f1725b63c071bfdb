"""Fiducial draws for the lognormal's matching estimators, whose refits are too biased to give limits."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lnstats._base.types import Array
from lnstats._data.observations import Observations
from lnstats._fitting.driver import estimate
from lnstats._fitting.request import Request
from lnstats._fitting.threshold.distances import NEAR_NORMAL
from lnstats._laws.parameter import STANDARD
from lnstats._numerics.roots import Functions, bracketed_roots

_SHAPE_RANGE = np.log(NEAR_NORMAL), np.log(20.0)  # the matching estimators give nothing beyond
_SHAPE_TOLERANCE = 0.02  # in the log of s, times the root of the size: a fiftieth of a standard error or so


@dataclass(frozen=True, eq=False)
class Inversions:
    """Finds the parameters under which each of many normal samples would give this very estimate.

    The estimate of s depends on s alone, so that is one root. Loc and scale follow, as the estimators scale.
    """

    family: Any
    request: Request
    params: tuple[float, ...]
    size: int

    def __call__(self, rows: int, rng: np.random.Generator) -> Array:
        normals, fixed = np.sort(rng.standard_normal((rows, self.size))), self.request.fixed
        s, loc, scale = self.params
        # Measured from the threshold and in units of the scale, as the samples below are.
        request = replace(
            self.request, fixed=fixed | {k: v for k, v in STANDARD.items() if k in fixed}, bounds={}
        )

        def refits(chosen: Array, log_s: Array) -> Array:
            values = np.exp(np.exp(log_s)[:, None] * normals[chosen])
            return estimate(self.family, Observations(values, values), request).params

        def miss(chosen: Array, log_s: Array) -> Array:
            # Past the normal limit the estimate stays put, and the root wanted is the last one.
            return np.nan_to_num(np.log(refits(chosen, log_s)[:, 0] / max(s, 10 * NEAR_NORMAL)), nan=np.inf)

        log_s = np.full(rows, np.log(s)) if "s" in fixed else self._roots(miss, rows)
        own_s, own_loc, own_scale = refits(np.arange(rows), log_s).T
        stretch = np.full(rows, scale)
        if "scale" not in fixed:
            stretch = scale / own_scale * (1 if "loc" in fixed else s / own_s)
        shift = 0.0 if "loc" in fixed else scale - stretch * (own_loc + own_scale)
        found = np.column_stack([np.exp(log_s), np.full(rows, loc) + shift, stretch])
        normal = (log_s == _SHAPE_RANGE[0]) & (not fixed)
        return np.stack([found, np.where(normal[:, None], [0.0, -np.inf, np.inf], found)], axis=1)

    def _roots(self, miss: Functions, rows: int) -> Array:
        """Widen a bracket from the estimate, then close it. A root beyond the range is taken at its end.

        Each value costs a refit, and halving the whole range takes up to six times as long.
        """
        lowest, highest = _SHAPE_RANGE
        lowest = min(lowest, np.log(self.params[0]) - 10) if self.request.fixed else lowest
        which, tolerance = np.arange(rows), _SHAPE_TOLERANCE / np.sqrt(self.size)
        a = np.full(rows, np.log(self.params[0] if self.request.fixed else max(self.params[0], 0.1)))
        fa = miss(which, a)
        b, fb, step, todo = a.copy(), fa.copy(), np.where(fa > 0, -3.0, 3.0) / np.sqrt(self.size), which
        while todo.size:
            a[todo], fa[todo] = b[todo], fb[todo]
            b[todo] = np.clip(a[todo] + step[todo], lowest, highest)
            fb[todo], step = miss(todo, b[todo]), 4 * step
            todo = todo[(fa[todo] * fb[todo] > 0) & (b[todo] > lowest) & (b[todo] < highest)]
        found = np.flatnonzero(fa * fb < 0)
        b[found] = bracketed_roots(miss, found, a[found], b[found], fa[found], fb[found], tolerance)
        return b
