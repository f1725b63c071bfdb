"""A law whose normal score is interpolated, in bands that are built from the middle outwards when first needed.

A band depends only on those within it, so no answer depends on what was asked before.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.interpolate import PPoly

from lnstats._base.types import Array, Values, lazy
from lnstats._composites.composite import CompositeLaw
from lnstats._laws.law import Law
from lnstats._numerics.coordinates import Hyperbolic, Logarithmic
from lnstats._numerics.special import Logs, normal_density

# In the coordinate. The score is straight beyond the last band, so one such point serves any guess.
_STRAIGHT_ON = 1e3


@dataclass(frozen=True, eq=False)
class Band:
    """The normal score between nodes `t` of a coordinate, and straight on beyond them."""

    t: Array
    spline: PPoly
    #: At the nodes, in score.
    errors: Array
    #: At the nodes: the relative error of a tail, beyond which it is doubtful.
    allowed: Array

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
        middle = np.abs(self.normal_scores).argmin()
        failed = np.flatnonzero(self.errors * np.abs(self.normal_scores) > self.allowed)
        first = failed[failed < middle].max(initial=-1) + 1
        last = failed[failed > middle].min(initial=len(self.t)) - 1
        return (t < self.t[first]) | (t > self.t[last])


def end_index(side: int) -> int:
    """Return the index of a band's upper (1) or lower (-1) node."""
    return -1 if side > 0 else 0


class _Extension:
    """The band beyond another. If none can be built, it is that one again."""

    def __init__(self, law: "BandedLaw", inner: Band, side: int, order: int) -> None:
        self.law, self.inner, self.side, self.order = law, inner, side, order

    @lazy
    def band(self) -> Band:
        return self.law.beyond(self.inner, self.side, self.order) or self.inner


class BandedLaw(CompositeLaw):
    """A subclass builds the body, and on each side up to `orders` bands beyond it."""

    orders, limited = 2, True
    table_pays = 30_000  # fewer points are quicker on the bands themselves

    @abstractmethod
    def coordinate(self) -> Logarithmic | Hyperbolic: ...

    @property
    @abstractmethod
    def body(self) -> Band: ...

    def beyond(self, inner: Band, side: int, order: int) -> Band | None:
        """Build the band that goes on from one end of `inner`, if there can be one."""
        return None

    @lazy
    def _extensions(self) -> dict[tuple[int, int], _Extension]:
        return {}

    def _outer(self, inner: Band, side: int, order: int) -> Band:
        return self._extensions.setdefault((side, order), _Extension(self, inner, side, order)).band

    def bands(self, values: Array, of: str = "t") -> Iterator[tuple[Band, Array]]:
        """Yield each band that some values of "t" or "normal_scores" fall in, with their rows."""

        def past(band: Band, side: int, rows: Array) -> Array:
            return side * (values[rows] - getattr(band, of)[end_index(side)]) > 0

        body, every = self.body, np.arange(values.size)
        outside = {side: past(body, side, every) for side in (-1, 1)}
        if (rows := every[~(outside[-1] | outside[1])]).size:
            yield body, rows
        for side in outside:
            band, rows = body, every[outside[side]]
            for order in range(self.orders):
                if not rows.size:
                    break
                band = self._outer(band, side, order)
                further = past(band, side, rows)
                if not further.all():
                    yield band, rows[~further]
                rows = rows[further]
            if rows.size:
                yield band, rows

    def every_band(self) -> list[Band]:
        """Build them all."""
        bands = [self.body]
        for side in -1, 1:
            for order in range(self.orders):
                bands.append(self._outer(bands[-1] if order else self.body, side, order))
        return bands

    def normal_score(self, t: Array) -> Array:
        """Return the normal score and its slope in the coordinate."""
        out = np.empty((2, t.size))
        for band, rows in self.bands(t):
            out[:, rows] = band(t[rows])
        return out

    def kernel(self, x: Array) -> Logs:
        normal_score, slope = self.normal_score(self.coordinate().forward(x))
        return Logs.of_normal_score(normal_score, slope / self.coordinate().stretch(x))

    def guess(self, normal_score: Array) -> Array:
        t = np.empty(normal_score.size)
        for band, rows in self.bands(normal_score, "normal_scores"):
            t[rows] = band.guess(normal_score[rows])
        return self.coordinate().inverse(t)

    def error_inside(self, x: Array) -> Array:
        t, errors = self.coordinate().forward(x), np.empty(x.size)
        for band, rows in self.bands(t):
            errors[rows] = band.error(t[rows])
        return errors

    def doubtful(self, x: Array) -> Array:
        t, marks = self.coordinate().forward(x), np.empty(x.size, dtype=bool)
        for band, rows in self.bands(t):
            marks[rows] = band.doubtful(t[rows])
        return marks


class BandedForm(BandedLaw):
    """Another form of a `parent` law, whose moments it has."""

    def __init__(self, parent: Law) -> None:
        self.parent, self.precision = parent, parent.precision

    def support(self) -> tuple[Values, Values]:
        return self.parent.support()

    def mean_and_std(self) -> tuple[Values, Values]:
        return self.parent.mean_and_std()

    def coordinate(self) -> Logarithmic | Hyperbolic:
        return self.parent.coordinate()  # type: ignore[return-value]
