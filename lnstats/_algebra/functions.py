"""Powers, exponentials, logs, extremes and ranges of independent variables, each tabulated from their arms."""

from typing import Any

import numpy as np

from lnstats._algebra.arithmetic import Operation, Range
from lnstats._algebra.arms import Arm, Signed, gap, plus, signed
from lnstats._algebra.density import FARTHEST, LOG_RANGE, TOLERANCE, tolerance
from lnstats._algebra.sources import Piece, Source, total_of, total_of_logs
from lnstats._algebra.tabulated import Doubt, FarTail, Tabulation, Unseen
from lnstats._base.types import Array, Values
from lnstats._laws.law import Law
from lnstats._numerics.special import LARGEST_LOG, Logs

_THIN = 1e-5  # of a tail; the density is straight across so little, and the tails would cancel
_DECADES = np.geomspace(100, FARTHEST, 18)
_FLATTENING = 0.99  # a tail's rate over that a little further in; a gamma's stays above it


class Power(Operation):
    """|X| to a power; if `odd`, with the sign of X."""

    def __init__(self, law: Law, power: float, odd: bool) -> None:
        self.power, self.odd = power, odd
        super().__init__(law)

    def _of(self, x: Values) -> Values:
        return np.abs(x) ** self.power * (np.copysign(1.0, x) if self.odd else 1.0)

    def _ends(self, *supports: Any) -> Range:
        ((low, high),) = supports
        values = self._of(np.array([low or 0.0, high or -0.0, *([-0.0, 0.0] if low < 0 < high else [])]))
        return values.min() + 0.0, values.max() + 0.0

    def _source(self, operand: Tabulation) -> Source:
        def piece(arm: Arm) -> Piece:
            def density(offset: Signed) -> Array:
                return arm.at(_times(offset, 1 / self.power)) - np.log(abs(self.power))

            level, value = self.power * np.log(abs(arm.anchor)), self._of(arm.anchor)
            return _exponential(Piece(value, density, _times(arm.landmarks(), self.power)), level)

        return total_of_logs(list(map(piece, operand.log_arms)), self._of(operand.points))

    def _unseen(self, *operands: Unseen) -> Unseen:
        return Unseen(*np.divide(operands[0][:: 1 if self.power > 0 else -1], abs(self.power)))


class Exp(Operation):
    """The exponential of a variable."""

    def _ends(self, *supports: Any) -> Range:
        low, high = np.exp(supports[0])
        return low, high

    def _source(self, operand: Tabulation) -> Source:
        pieces = [
            _exponential(Piece.of(arm)._replace(anchor=np.exp(arm.anchor)), arm.anchor)
            for arm in operand.arms
        ]
        source = total_of_logs(pieces, np.exp(operand.points))
        # A power tail goes on through every decade of the log.
        return source._replace(probes=lambda arm: np.r_[source.probes(arm), _DECADES, -_DECADES])

    def _unseen(self, *operands: Unseen) -> Unseen:
        return Unseen() if operands[0].at_infinity == np.inf else Unseen(0.0, 0.0)

    def lacks(self, order: int, side: int) -> bool:
        """A tail that falls more slowly than any exponential leaves no moment, however light it is at first."""
        tail = FarTail.of(self.tabulation.arms[-1])
        return super().lacks(order, side) or (side > 0 and tail.power < _FLATTENING * tail.earlier_power)


class Log(Operation):
    """The logarithm of a positive variable."""

    def _ends(self, *supports: Any) -> Range:
        low, high = np.log(supports[0])
        return low, high

    def _source(self, operand: Tabulation) -> Source:
        pieces = [Piece.of(arm._replace(anchor=np.log(arm.anchor))) for arm in operand.log_arms]
        return total_of(pieces, [0.0, *np.log(operand.points)])

    def _unseen(self, *operands: Unseen) -> Unseen:
        return Unseen()


class Extreme(Operation):
    """The larger (1) or the smaller (-1) of two independent variables."""

    def __init__(self, first: Law, second: Law, side: int) -> None:
        self.side = side
        super().__init__(first, second)

    def _ends(self, *supports: Any) -> Range:
        low, high = map(max if self.side > 0 else min, *supports)
        return low, high

    def _source(self, *operands: Tabulation) -> Source:
        def logs(operand: Tabulation, arm: Arm, u: Array) -> Logs:
            return operand.logs(
                lambda own: own.place(plus(signed(gap(arm.anchor, own.anchor)), arm.offset(u)))
            )

        def density(arm: Arm, u: Array) -> Array:
            first, second = (logs(operand, arm, u) for operand in operands)
            beaten = "logcdf" if self.side > 0 else "logsf"
            return u + np.logaddexp(first.pdf + second.select(beaten), second.pdf + first.select(beaten))

        pieces = [Piece.of(arm) for operand in operands for arm in operand.arms]
        return total_of(pieces, np.concatenate([one.points for one in operands]))._replace(density=density)


class Truncated(Operation):
    """A variable, given that it lies between two limits."""

    _whole = False

    def __init__(self, law: Law, low: float, high: float) -> None:
        self.limits = low, high
        super().__init__(law)

    def _ends(self, *supports: Any) -> Range:
        ((low, high),) = supports
        return max(low, self.limits[0]), min(high, self.limits[1])

    def _source(self, operand: Tabulation) -> Source:
        chance = self._log_chance(operand)
        return total_of([Piece.of(arm, -chance) for arm in operand.arms], operand.points)

    def _doubt(self, operand: Tabulation) -> Doubt:
        chance, doubt = self._log_chance(operand), operand.doubt
        looser = tolerance(chance) / TOLERANCE  # are the operand's tables, so far out
        error = doubt.error * looser + TOLERANCE * (looser - 1) / 2
        return doubt._replace(error=error, lost=np.logaddexp(doubt.lost, -LOG_RANGE) - chance)

    def _log_chance(self, operand: Tabulation) -> float:
        chance = log_chance(operand.at(np.array(self.support())), np.ptp(self.support()))
        if not chance > -LARGEST_LOG:
            raise ValueError("The range has no probability that floats can hold.")
        return chance


def log_chance(ends: Logs, width: float) -> float:
    """Return that of a range, from the logs at its two ends."""
    inner, outer = (ends.sf if ends.sf[0] < ends.cdf[1] else ends.cdf[::-1]).tolist()
    if outer - inner > -_THIN:
        return np.mean(ends.pdf) + np.log(width)
    return inner + np.log(-np.expm1(outer - inner))


def _times(offset: Signed, factor: float) -> Signed:
    return np.sign(factor) * offset[0], offset[1] + np.log(abs(factor))


def _exponential(piece: Piece, level: float) -> Piece:
    """Return a piece for `total_of_logs`, anchored at 1 or -1 if its own anchor, with this log, is no float."""
    if abs(level) < LARGEST_LOG:
        return piece
    return Piece(
        np.copysign(1.0, piece.anchor),
        lambda offset: piece.density(plus(signed(-level), offset)),
        plus(signed(level), piece.landmarks),
    )
