"""A law whose normal score is interpolated, in bands that are built from the middle outwards when first needed.

A band depends only on those within it, so no answer depends on what was asked before.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy import special
from scipy.interpolate import PPoly

from lnstats._base.types import Array, Values
from lnstats._base.warnings import lazy
from lnstats._laws.law import Estimated, EstimatedLaw
from lnstats._numerics.coordinates import Hyperbolic, Logarithmic
from lnstats._numerics.special import Logs, normal_density

DEFAULT_TOLERANCE = 5e-5  # absolute; twenty terms reach it in seconds
FAR_ERROR = 0.1  # relative; the far band only has to show a tail's size
# Relative, at the default tolerance and at any; the promise is 1%.
_NEAR_ERROR, _LEAST_NEAR_ERROR = 0.008, 0.001
# In the coordinate. The score is straight beyond the last band, so one such point serves any guess.
_STRAIGHT_ON = 1e3


@dataclass(frozen=True, eq=False)
class Band:
    """The normal score between nodes `t` of a coordinate, and straight on beyond them."""

    coordinate: Logarithmic | Hyperbolic
    t: Array
    spline: PPoly
    #: At the nodes, in score.
    errors: Array
    #: At the nodes: the relative error of a tail, beyond which it is doubtful.
    allowed: Values
    rule: Any = None

    @lazy
    def normal_scores(self) -> Array:
        return self.spline(self.t)

    @property
    def worst_error(self) -> float:
        """The largest absolute error of the cdf."""
        return float(self.error(np.linspace(self.t[:-1], self.t[1:], 4, endpoint=False).ravel()).max())

    def __call__(self, t: Array) -> tuple[Array, Array]:
        """Return the score and its slope."""
        inside = np.clip(t, self.t[0], self.t[-1])
        slope = self.spline(inside, 1)
        return self.spline(inside) + slope * np.clip(t - inside, -2 * _STRAIGHT_ON, 2 * _STRAIGHT_ON), slope

    def guess(self, normal_score: Array) -> Array:
        """Return t near these scores."""
        t = np.concatenate([self.t[:1] - _STRAIGHT_ON, self.t, self.t[-1:] + _STRAIGHT_ON])
        return np.interp(normal_score, self(t)[0], t)

    def error(self, t: Array) -> Array:
        """Return the absolute error of the cdf."""
        inside = np.clip(t, self.t[0], self.t[-1])
        normal_score = np.abs(self.spline(inside))
        error = np.exp(np.interp(inside, self.t, np.log(self.errors)))
        # Beyond the last node, all that is known of a tail is that it is smaller.
        return error * normal_density(np.maximum(normal_score - error, 0)) + np.where(
            t == inside, 0.0, special.ndtr(-normal_score)
        )

    def doubtful(self, t: Array) -> Array:
        """Mark the points from the first node on whose error is more than allowed."""
        sizes = np.abs(self.normal_scores)
        trusted = self.t[run_around(self.errors * sizes <= self.allowed, sizes.argmin())]
        return (t < trusted[0]) | (t > trusted[-1])


def run_around(mask: Array, middle: Any) -> Array:
    """Return the indices of the middle, and of the unbroken runs of true values on either side of it."""
    breaks = np.flatnonzero(~mask)
    return np.arange(
        breaks[breaks < middle].max(initial=-1) + 1, breaks[breaks > middle].min(initial=len(mask))
    )


def end_index(side: int) -> int:
    """Return the index of a band's upper (1) or lower (-1) node."""
    return -1 if side > 0 else 0


#: A band, and marks on the gaps between its levels across which its spline misses its aim.
Joined = tuple[Band, Array]


class Rule(ABC):
    """A way to estimate a law at given levels: a lattice, a sparse grid or Sobol points."""

    most_levels: ClassVar[int]

    @abstractmethod
    def coordinate(self) -> Logarithmic | Hyperbolic: ...

    @abstractmethod
    def read(self, t: Array) -> Joined | None:
        """Estimate at these levels, and join those that are of use. None if too few are."""

    def further(self, band: Band) -> Array:
        """Return any levels that should extend the band."""
        return np.empty(0)

    def harder(self, band: Band) -> bool:
        """Allow more work at the same levels, if there can be any that is needed."""
        return False

    def band(self, t: Array) -> Band | None:
        """Start from these levels, and halve each rough gap."""
        while joined := self.read(t):
            band, rough = joined
            more = np.union1d(t, np.append((band.t[1:] + band.t[:-1])[rough] / 2, self.further(band)))
            if len(t) < len(more) <= self.most_levels:
                t = more
            elif not self.harder(band):
                return band
        return None


class _Extension:
    """The band beyond another. If none can be built, it is that one again."""

    def __init__(self, build: Callable[[], Band | None], inner: Band) -> None:
        self.build, self.inner = build, inner

    @lazy
    def band(self) -> Band:
        return self.build() or self.inner


class BandedLaw(EstimatedLaw):
    """A subclass builds the body, and on each side up to `orders` bands beyond it. All lie above `edge`."""

    orders, edge = 2, -np.inf
    table_pays = 30_000  # fewer points are quicker on the bands themselves

    @property
    @abstractmethod
    def body(self) -> Band: ...

    def beyond(self, inner: Band, side: int, order: int) -> Band | None:
        """Build the band that goes on from one end of `inner`, if there can be one."""
        return None

    def support(self) -> tuple[float, float]:
        return self.edge, np.inf

    def coordinate(self) -> Logarithmic | Hyperbolic:
        return self.body.coordinate

    @lazy
    def _extensions(self) -> dict[tuple[int, int], _Extension]:
        return {}

    def outer(self, inner: Band, side: int, order: int) -> Band:
        """Return that band, which is built once."""
        extension = _Extension(partial(self.beyond, inner, side, order), inner)
        return self._extensions.setdefault((side, order), extension).band

    def bands(self, values: Array, of: str = "t") -> list[tuple[Band, Array]]:
        """Return each band that some values of "t" or "normal_scores" fall in, with their rows."""

        def past(band: Band, side: int, rows: Array) -> Array:
            return side * (values[rows] - getattr(band, of)[end_index(side)]) > 0

        body, every = self.body, np.arange(values.size)
        found = [(body, every[~(past(body, -1, every) | past(body, 1, every))])]
        for side in -1, 1:
            band, rows = body, every[past(body, side, every)]
            for order in range(self.orders):
                if rows.size:
                    band = self.outer(band, side, order)
                    further = past(band, side, rows)
                    found.append((band, rows[~further]))
                    rows = rows[further]
            found.append((band, rows))
        return [(band, rows) for band, rows in found if rows.size]

    def estimate(self, x: Array) -> Estimated:
        coordinate, found = self.coordinate(), np.empty((4, x.size))
        for band, rows in self.bands(t := coordinate.forward(x)):
            found[:, rows] = *band(t[rows]), band.error(t[rows]), band.doubtful(t[rows])
        return Estimated(
            Logs.of_normal_score(found[0], found[1] / coordinate.stretch(x)), found[2], found[3] > 0
        )

    def guess(self, normal_score: Array) -> Array:
        t = np.empty(normal_score.size)
        for band, rows in self.bands(normal_score, "normal_scores"):
            t[rows] = band.guess(normal_score[rows])
        return self.coordinate().inverse(t)


# Piecewise polynomials through values and their first two derivatives.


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


def relative_aim(tolerance: float) -> float:
    """Return the relative error of the nearer tails that goes with an absolute one."""
    return float(
        np.clip(_NEAR_ERROR * np.sqrt(tolerance / DEFAULT_TOLERANCE), _LEAST_NEAR_ERROR, FAR_ERROR / 2)
    )
