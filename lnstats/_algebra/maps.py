"""The law of a monotone function of a variable."""

from collections.abc import Callable
from copy import copy
from typing import NamedTuple

import numpy as np

from lnstats._base.types import Array, Random, Stats, Values
from lnstats._base.warnings import AccuracyWarning, lazy, warn
from lnstats._laws.evaluator import Evaluator
from lnstats._laws.integrals import expectation
from lnstats._laws.law import SPAN, Estimated, Law, Variable, guessed_spread
from lnstats._numerics.coordinates import Coordinate, Hyperbolic, Logarithmic, Pole
from lnstats._numerics.cumulants import MOST_SHIFTED, shifted_or_nan
from lnstats._numerics.points import some
from lnstats._numerics.special import LARGEST_LOG, Logs


class Map(NamedTuple):
    """y = forward(x), which rises (`sign` 1) or falls (-1)."""

    forward: Callable[[Values], Values]
    inverse: Callable[[Values], Values]
    #: Takes x, and returns the log of |dx / dy|.
    log_stretch: Callable[[Values], Values]
    sign: int = 1
    #: The |y| beyond which x is no float.
    reach: float = np.inf


LOG = Map(np.log, np.exp, np.log, reach=LARGEST_LOG)


class Mapped(Law):
    """It is evaluated in the ways that the inner law is. Its moments are integrals."""

    def __init__(self, law: Law, map: Map) -> None:
        self.law, self.map = law, map
        self._forms: dict[Law, Mapped] = {}

    @property
    def exact(self) -> bool:  # type: ignore[override]
        return self.law.exact and self.map.reach == np.inf

    @property
    def precision(self) -> float:  # type: ignore[override]
        return self.law.precision

    @property
    def table_pays(self) -> float:  # type: ignore[override]
        return self.law.table_pays

    def serving(self, points: float) -> Law:
        if (law := self.law.serving(points)) is self.law:
            return self
        form = copy(self)
        form.law = law
        return self._forms.setdefault(law, form)

    def support(self) -> tuple[Values, Values]:
        low, high = (float(self.map.forward(end)) for end in self.law.support()[:: self.map.sign])
        return low, high

    def breaks(self) -> Array:
        return self.map.forward(self.law.breaks())

    def edge_logpdf(self, ends: Array) -> Values:
        first, last = map(float, self.law.support()[:: self.map.sign])
        inner = np.where(ends == self.support()[0], first, last)
        return self.law.edge_logpdf(inner) + self.map.log_stretch(inner)

    def guess(self, normal_score: Array) -> Array:
        found = self.map.forward(self.law.guess(self.map.sign * normal_score))
        return np.minimum(np.maximum(found, -self.map.reach), self.map.reach)

    def kernel(self, x: Array) -> Logs:
        return self._carried(self.law.kernel(inner := self._inner(x)), inner, x)

    def estimate(self, x: Array) -> Estimated:
        logs, error, doubtful = self.law.estimate(inner := self._inner(x))
        return Estimated(self._carried(logs, inner, x), error, doubtful | (np.abs(x) > self.map.reach))

    def _inner(self, y: Array) -> Array:
        """Return x, which rounding must not take out of its support."""
        (low, high), reach = self.law.support(), self.map.reach
        x = self.map.inverse(np.minimum(np.maximum(y, -reach), reach))
        return np.minimum(np.maximum(x, np.nextafter(low, high)), np.nextafter(high, low))

    def _carried(self, logs: Logs, x: Array, y: Array) -> Logs:
        logs, reach = Logs(logs.pdf + self.map.log_stretch(x), *logs[1:][:: self.map.sign]), self.map.reach
        if not some(beyond := np.abs(y) > reach):
            return logs
        # Where x is no float the normal score goes straight on, as it does for the log of a lognormal.
        normal_score, slope = logs.normal_score_and_slope()
        slope = np.fmax(slope, np.abs(normal_score) / reach / 2)
        straight = Logs.of_normal_score(normal_score + slope * (y - np.copysign(reach, y)), slope)
        return Logs(*np.where(beyond, straight, logs))

    def spread(self) -> Values:
        return guessed_spread(self)

    def mean_and_std(self) -> tuple[Values, Values]:
        return self._mean, np.sqrt(self._variance)

    def stats(self) -> Stats:
        third, fourth = (self._about(self._mean, order) / self._variance ** (order / 2) for order in (3, 4))
        return self._mean, self._variance, third, fourth - 3

    def moment(self, order: int) -> Values:
        return self._about(0.0, order)

    def sample(self, size: int, rng: Random) -> Array | None:
        draws = self.law.sample(size, rng)
        return None if draws is None else self.map.forward(draws)

    @lazy
    def _mean(self) -> float:
        return self._about(0.0, 1)

    @lazy
    def _variance(self) -> float:
        return self._about(self._mean, 2)

    @lazy
    def _evaluator(self) -> Evaluator:
        return Evaluator(self.law)

    def _about(self, centre: float, order: int) -> float:
        if self.law.spread() == np.inf and np.abs(self.guess(SPAN)).max() >= self.map.reach:
            warn(
                "The variable itself passes the range of floats, so these moments are too small.",
                AccuracyWarning,
            )
        return expectation(
            self._evaluator, lambda x: (self.map.forward(x) - centre) ** order, -np.inf, np.inf, False
        )


class Affine(Mapped):
    """offset + scale * X, where the scale may be negative. If the law is an engine alone, `variable` is X."""

    def __init__(self, law: Law, offset: float, scale: float, variable: Variable | None = None) -> None:
        offset, scale, stretch = np.float64(offset), np.float64(scale), -np.log(abs(scale))
        sign = 1 if scale > 0 else -1
        super().__init__(
            law, Map(lambda x: offset + scale * x, lambda y: (y - offset) / scale, lambda _: stretch, sign)
        )
        self.offset, self.scale, self.variable = offset, scale, variable or law

    def excess(self, k: Array, side: int) -> tuple[Array, Array] | None:
        found = self.law.excess(self._inner(k), side * self.map.sign)
        return found and (found[0] + np.log(abs(self.scale)), found[1])

    def tail_mean(self, x: Array, side: int) -> Array | None:
        found = self.law.tail_mean(self._inner(x), side * self.map.sign)
        return None if found is None else self.map.forward(found)

    def coordinate(self) -> Coordinate:
        match self.law.coordinate():
            case Logarithmic(edge, reach):
                return Logarithmic(self.map.forward(edge), self.scale * reach)
            case Hyperbolic(centre, width) | Pole(centre, width) as inner:
                return type(inner)(self.map.forward(centre), abs(self.scale) * width)
        return Coordinate()

    def spread(self) -> Values:
        return abs(self.scale) * self.variable.spread()

    def mean_and_std(self) -> tuple[Values, Values]:
        mean, std = self.variable.mean_and_std()
        return self.map.forward(mean), abs(self.scale) * std

    def stats(self) -> Stats:
        (mean, std), (skewness, kurtosis) = self.mean_and_std(), self.variable.stats()[2:]
        return mean, std * std, self.map.sign * skewness, kurtosis

    moment = Law.moment

    def has_moment(self, order: int) -> bool:
        return self.variable.has_moment(order)

    def scaled_moment(self, order: int, scale: Values) -> Values:
        def unshifted(k: int) -> Values:
            return self.map.sign**k * self.variable.scaled_moment(k, abs(self.scale) * scale)

        if not self.offset:
            return unshifted(order)
        if order > MOST_SHIFTED:
            return np.nan * scale
        # The highest comes first, since it may be refused.
        return shifted_or_nan([1.0, *[unshifted(k) for k in range(order, 0, -1)][::-1]], self.offset * scale)

    def sample(self, size: int, rng: Random) -> Array | None:
        draws = self.variable.sample(size, rng)
        return None if draws is None else self.map.forward(draws)
