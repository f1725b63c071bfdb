"""The density, tails and error of a variable that is known by its tables."""

from abc import abstractmethod

import numpy as np

from lnstats._base.types import Array, lazy
from lnstats._base.warnings import AccuracyWarning, warn
from lnstats._composites.composite import CompositeLaw
from lnstats._composites.convolution.arithmetic import Variable
from lnstats._composites.convolution.density import LogDensity, Tails, looseness
from lnstats._laws.law import ARGUMENT_ROUNDING
from lnstats._numerics.special import Logs, normal_score_of

TARGET = 1e-8  # the relative error that is documented
_LAST_Z = 38.5  # tails beyond it underflow
_AT_ZERO = -300.0  # in log|X|; by here a finite density has reached its limit at 0


class TabulatedLaw(CompositeLaw):
    """The kernel from tables that are made on first use. A `signed` variable with a `pole` is infinitely dense at 0."""

    precision, limited = 1e-11, True
    signed, pole = True, False

    @abstractmethod
    def tabulate(self) -> Variable: ...

    def support(self) -> tuple[float, float]:
        return -np.inf if self.signed else 0.0, np.inf

    @lazy
    def _sides(self) -> dict[int, Tails]:
        sides = {sign: Tails(side) for sign, side in self.tabulate().items() if isinstance(side, LogDensity)}
        error = max(side.density.error for side in sides.values())
        if not error <= TARGET:
            warn(
                f"This distribution is known only to a relative error of {error:.1e}, not {TARGET:.0e}: its terms "
                "are too narrow, too many or too nearly singular. error(x) estimates the absolute error.",
                AccuracyWarning,
            )
        return sides

    def kernel(self, x: Array) -> Logs:
        logs = np.empty((3, x.size))
        for sign, rows in (1, x >= 0), (-1, x < 0):
            if rows.any():
                logs[:, rows] = self._on_side(sign, np.log(np.abs(x[rows])))
        return Logs(*logs)

    def _on_side(self, sign: int, y: Array) -> Logs:
        if sign not in self._sides:
            nothing = np.full(y.size, -np.inf)
            return Logs.from_tail(nothing, nothing, sign > 0)
        side, at_zero = self._sides[sign], y == -np.inf
        y = np.where(at_zero, max(side.edges[0], _AT_ZERO), y)
        pdf = np.where(at_zero & self.pole, np.inf, side.density(y) - y)
        inner, outer = side.split(y)
        inner = np.logaddexp(np.where(at_zero, -np.inf, inner), self._mass(-sign))
        return Logs.from_tail(pdf, np.minimum(inner, outer), (outer < inner) == (sign > 0))

    def _mass(self, sign: int) -> float:
        return self._sides[sign].mass if sign in self._sides else -np.inf

    @lazy
    def _edge_normal_scores(self) -> dict[int, Array]:
        """The normal scores of sign * X at each side's edges."""
        normal_scores = {}
        for sign, side in self._sides.items():
            inner = np.logaddexp(side.below, self._mass(-sign))
            normal_scores[sign] = normal_score_of(inner, side.above)
        return normal_scores

    def guess(self, normal_score: Array) -> Array:
        x = np.zeros(normal_score.shape)
        for sign, normal_scores in self._edge_normal_scores.items():
            own = (sign * normal_score > normal_scores[0]) | (len(self._sides) == 1)
            x[own] = sign * np.exp(
                np.interp(sign * normal_score[own], normal_scores, self._sides[sign].edges)
            )
        return x

    def doubtful(self, x: Array) -> Array:
        low, high = self.guess(np.array([-_LAST_Z, _LAST_Z]))
        return (x < low) | (x > high)

    def error_inside(self, x: Array) -> Array:
        pdf, cdf, sf = self.kernel(x)
        tail = np.minimum(cdf, sf)
        noise = max(side.density.error for side in self._sides.values())
        relative = (noise + self.precision) * (1 + np.sqrt(-tail)) + self.precision * (looseness(tail) - tail)
        rounding = ARGUMENT_ROUNDING * np.nan_to_num(np.exp(pdf + np.log(np.abs(x))))
        return np.nan_to_num(relative * np.exp(tail)) + rounding
