"""The choice between a route that needs no set-up, for a few points, and tables."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._base.warnings import held_warnings, pass_on
from lnstats._laws.law import Estimated, EstimatedLaw, Law
from lnstats._numerics.coordinates import Coordinate

Answer = TypeVar("Answer")


class Routed(EstimatedLaw):
    """Up to `few` points take the `direct` law, if there is one. Both laws are made on first use.

    If the direct one has a `reach`, in normal scores, the tables also take over beyond that and whenever it doubts.
    """

    def __init__(
        self, direct: Callable[[], Law | None], tables: Callable[[], Law], few: int, reach: float = np.inf
    ) -> None:
        self._direct, self._tables, self.few, self.reach = cache(direct), cache(tables), few, reach

    precision = 1e-11

    def serving(self, points: float) -> Law:
        return self if points <= self.few else self._tables().serving(points)

    def answer(
        self, points: float, ask: Callable[[Any], Answer], doubts: Callable[[Answer], Any] | None = None
    ) -> Answer:
        """Ask the direct law, unless it warns or the caller `doubts` what it says; and else the tables."""
        if points <= self.few and (direct := self._direct()):
            with held_warnings() as held:
                found = ask(direct)
            if self.reach == np.inf or not (held or (doubts and doubts(found))):
                pass_on(held)
                return found
        return ask(self._tables())

    def support(self) -> tuple[Values, Values]:
        return (self._direct() or self._tables()).support()

    def estimate(self, x: Array) -> Estimated:
        return self.answer(x.size, lambda law: law.estimate(x), lambda found: found.doubtful.any())

    def excess(self, k: Array, side: int) -> tuple[Array, Array] | None:
        return self.answer(k.size, lambda law: law.excess(k, side))

    def guess(self, normal_score: Array) -> Array:
        points = np.inf if (np.abs(normal_score) > self.reach).any() else normal_score.size
        return self.answer(points, lambda law: law.guess(normal_score))

    def coordinate(self) -> Coordinate:
        return self._tables().coordinate()
