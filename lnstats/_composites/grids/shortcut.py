"""A sum of two or three terms at a few points, without the set-up that its larger calls need."""

from collections.abc import Callable

import numpy as np

from lnstats._base.types import Array, Values, lazy
from lnstats._composites.grids.few import LatticeSum, quick_lattice
from lnstats._composites.sums.terms import Terms, TermsLaw
from lnstats._laws.law import Law
from lnstats._numerics.special import Logs

_FARTHEST = 9.0  # normal score, beyond which a search on lattices would cost more than the tables


class Shortcut(TermsLaw):
    """Takes a lattice's answers if they all meet the relative error `target`, and else those of the `full` law."""

    precision, few, limited = 1e-11, 10, True

    def __init__(self, terms: Terms, full: Callable[[], TermsLaw], target: float) -> None:
        self.terms, self._make_full, self._target = terms, full, target

    @lazy
    def _full(self) -> TermsLaw:
        return self._make_full()

    @property
    def bulk(self) -> Law:
        return self._full.bulk

    @property
    def integrable(self) -> Law:
        return self._full.integrable

    @lazy
    def _lattice(self) -> LatticeSum | None:
        return quick_lattice(self.terms, self._target)

    def _serving(self, x: Array, tilted: bool = False) -> TermsLaw:
        """Return the lattice if it meets the target at all these points, and else the full law."""
        if x.size > self.few or (lattice := self._lattice) is None:
            return self._full
        resolved = all(lattice.reading(point, tilted).error <= self._target for point in x.tolist())
        return lattice if resolved else self._full

    def support(self) -> tuple[float, float]:
        return -np.inf if self.terms.signed else 0.0, np.inf

    def kernel(self, x: Array) -> Logs:
        return self._serving(x).kernel(x)

    def excess(self, k: Array, side: int) -> tuple[Array, Array] | None:
        return self._serving(k, tilted=True).excess(k, side)

    def guess(self, normal_score: Array) -> Array:
        near = normal_score.size <= self.few and np.abs(normal_score).max(initial=0.0) < _FARTHEST
        return self._lattice.guess(normal_score) if near and self._lattice else self._full.guess(normal_score)

    def error_inside(self, x: Array) -> Array | None:
        return self._serving(x).error_inside(x)

    def doubtful(self, x: Array) -> Array:
        return self._serving(x).doubtful(x) if x.size else np.zeros(0, dtype=bool)

    def tilted(self, x: Array) -> Logs:
        return self._serving(x, tilted=True).tilted(x)

    def log_ratios(self, low: Array, high: Array) -> Array:
        ends, (first, last) = np.union1d(low, high), self.support()
        return self._serving(ends[(ends > first) & (ends < last)], tilted=True).log_ratios(low, high)

    def moment(self, order: int) -> Values:
        return self._full.moment(order)
