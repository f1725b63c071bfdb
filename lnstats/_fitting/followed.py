"""A quantile that is followed along a profile. Each value starts from the last, and so needs no search."""

from typing import Any

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._fitting.model import Space
from lnstats._numerics.ascent import Quantity

# In normal scores. A Newton step leaves about the square of its miss, which is far below what a profile can show.
_CLOSE, _TOO_FAR, _MOST_STEPS = 3e-4, 1.0, 4
_STEP = 1e-4  # for the score's second derivative


class FollowedQuantile:
    """The quantile with this normal score, as a `Quantity`. Wherever it is lost, the `exact` one serves."""

    def __init__(self, dist: Any, space: Space, score: float, exact: Quantity) -> None:
        self.dist, self.space, self.score, self.exact = dist, space, score, exact
        self._known: dict[bytes, float] = {}
        self._slope = 0.0  # of the score, at the last point where it was found
        self._tangent: tuple[Array, float, Array] | None = None

    def __call__(self, points: Array, centre: Array | None = None) -> Values:
        if points.ndim == 1:
            if (key := points.tobytes()) not in self._known:
                self._known[key] = self._followed(points)
            return self._known[key]
        if centre is not None:
            return self._around(points, centre)
        found, self._slope = self.exact(points), 0.0
        self._known.update(zip(map(np.ndarray.tobytes, points), found))
        return found

    def _scores(self, x: Values, params: Any) -> tuple[Values, Values]:
        """Return the normal scores, and their slopes in x."""
        return self.dist._call(*params).logs(x).score_and_slope()

    def _followed(self, point: Array) -> float:
        if self._tangent:
            centre, x, jacobian = self._tangent
            x, params = x + jacobian @ (point - centre), self.space.decode(point).values()
            for _ in range(_MOST_STEPS):
                z, slope = self._scores(x, params)
                if not (abs(self.score - z) < _TOO_FAR and 0 < slope < np.inf):
                    break
                x += (self.score - z) / slope
                if abs(self.score - z) < _CLOSE:
                    self._slope = slope
                    return x
        self._slope = 0.0
        return self.exact(point)

    def _around(self, points: Array, centre: Array) -> Array:
        """Expand each point's score about the centre's quantile, to second order."""
        x, count = self(centre), len(centre)
        slope = self._slope or self._scores(x, self.space.decode(centre).values())[1]
        step = (x + _STEP / slope) - x
        at = np.append(np.full(len(points) + 1, x), x + step)
        z, slopes = self._scores(at, self.space.decode_all(np.vstack([points, centre, centre])))
        moves = (z[-2] - z[:-2]) / slopes[:-2]
        moves -= np.log(slopes[-1] / slopes[-2]) / step * moves * moves / 2
        if not (np.isfinite(moves).all() and np.abs(z - self.score).max() < _TOO_FAR):
            return x + (self.exact(points) - self.exact(centre))
        # The first points lie a step along each coordinate.
        self._tangent = centre, x, moves[:count] / (points[:count] - centre).diagonal()
        return x + moves
