"""The law of a variable that is known by the tables of its arms."""

from abc import abstractmethod

import numpy as np

from lnstats._algebra.density import NORMAL_SCORES, tolerance
from lnstats._algebra.sources import of_kernel
from lnstats._algebra.tabulation import Doubt, Tabulation, tabulated
from lnstats._algebra.tail_moments import moment_by_side
from lnstats._base.types import Array, Stats, Values, lazy
from lnstats._base.warnings import AccuracyWarning, held_warnings, pass_on, warn
from lnstats._laws.evaluator import Evaluator
from lnstats._laws.law import Estimated, EstimatedLaw, Law
from lnstats._laws.tables import rough_at_zero
from lnstats._numerics.coordinates import Coordinate
from lnstats._numerics.special import LARGE, Logs

#: The relative errors that are documented: of sums and products of many terms, and of arithmetic.
TARGET, NINE_DIGITS = 1e-8, 1e-9
_UNDERFLOW = -745.0  # the log of the least float
_BODY = 6.0  # normal scores, within which an inexact law's relative error stands for all of it


class TabulatedLaw(EstimatedLaw):
    """The kernel and the moments, from arms that are tabulated on first use."""

    precision, target = 1e-11, TARGET

    @abstractmethod
    def tabulate(self) -> Tabulation:
        """Return it with any warnings held in its doubt."""

    @lazy
    def unchecked(self) -> Tabulation:
        """The tabulation as an operand, whose doubt goes on to the result."""
        return self.tabulate()

    @lazy
    def tabulation(self) -> Tabulation:
        pass_on(list(self.unchecked.doubt.warnings))
        if not (error := self.unchecked.doubt.error) <= self.target:
            warn(
                f"This distribution is known only to a relative error of {error:.1e}, not {self.target:.0e}: its "
                "terms are too narrow, too many, too rough or themselves inexact. error(x) estimates the absolute "
                "error.",
                AccuracyWarning,
            )
        return self.unchecked

    def kernel(self, x: Array) -> Logs:
        return self.tabulation.at(x)

    def estimate(self, x: Array) -> Estimated:
        logs, (error, lost, *_) = self.kernel(x), self.tabulation.doubt
        tail, noise = np.minimum(logs.cdf, logs.sf), error + self.precision
        relative = noise * (1 + np.sqrt(-tail)) + tolerance(tail) / 2 - self.precision * tail
        found = Estimated.within(logs, x, relative, tail < max(_UNDERFLOW, lost - np.log(self.target)))
        return found._replace(error=found.error + np.exp(lost))

    def edge_logpdf(self, ends: Array) -> Values:
        return self.kernel(ends).pdf

    def breaks(self) -> Array:
        return np.setdiff1d(self.tabulation.points, [0.0, *self.support()])

    def coordinate(self) -> Coordinate:
        return rough_at_zero(self)

    def guess(self, normal_score: Array) -> Array:
        return np.interp(normal_score, *self._quantiles)

    @lazy
    def _quantiles(self) -> tuple[Array, Array]:
        edges = [arm.anchor + arm.sign * np.exp(arm.density.edges) for arm in self.tabulation.arms]
        x = np.unique(np.clip(np.concatenate(edges), -LARGE, LARGE))
        normal_scores = self.kernel(x).normal_score()
        return normal_scores[np.isfinite(normal_scores)], x[np.isfinite(normal_scores)]

    def lacks(self, order: int, side: int) -> bool:
        """Whether a moment is known to diverge on this side, though the tables need not show it."""
        return np.isinf(self.support()[side > 0]) and order >= self.tabulation.unseen.at_infinity

    def moment_and_size(self, order: int, centre: float = 0.0) -> tuple[Values, Values]:
        """Return E (X - centre)^order, and the total size of its terms. That is not finite if it does not exist."""
        below, above = moment_by_side(self.tabulation.arms, order, centre, self.lacks)
        return above + (-1) ** order * below, above + below

    def moment(self, order: int) -> Values:
        return self.moment_and_size(order)[0]

    def has_moment(self, order: int) -> bool:
        return np.isfinite(self.moment_and_size(order)[1])

    def stats(self) -> Stats:
        return self._stats

    @lazy
    def _stats(self) -> Stats:
        median = self.guess(np.zeros(1))[0]
        mean = median + self.moment_and_size(1, median)[0]
        centre = mean if np.isfinite(mean) else 0.0
        variance, third, fourth = (self.moment_and_size(order, centre)[0] for order in (2, 3, 4))
        return mean, variance, third / variance**1.5, fourth / variance**2 - 3


class Tables(TabulatedLaw):
    """Any law, from its density."""

    def __init__(self, law: Law) -> None:
        self.law = law

    def support(self) -> tuple[Values, Values]:
        return self.law.support()

    def tabulate(self) -> Tabulation:
        with held_warnings() as held:
            law = self.law.serving(np.inf)
            return tabulated(of_kernel(law), self.support(), self._doubt(law)._replace(warnings=held))

    def _doubt(self, law: Law) -> Doubt:
        """Return that of an inexact law, unless its density has a formula of its own."""
        if law.exact or law.closed_form("logpdf", law.guess(np.zeros(1))) is not None:
            return Doubt()
        evaluator, x = Evaluator(law), law.guess(NORMAL_SCORES)
        logs, (error, doubtful) = evaluator.logs(x), evaluator.errors(x)
        tail = np.minimum(logs.cdf, logs.sf)
        body = (np.abs(NORMAL_SCORES) <= _BODY) & (error > 0)
        nearest = tail[doubtful].max(initial=-np.inf)
        return Doubt((error / np.exp(tail))[body].max(initial=0.0), nearest + np.log(NINE_DIGITS))
