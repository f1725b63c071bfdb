"""Profile limits that are corrected for small samples, for any likelihood."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lnstats._base.types import Array
from lnstats._data.observations import Observations
from lnstats._laws.expectation import FARTHEST_SCORE
from lnstats._limits.contour import Contour
from lnstats._numerics.batches import blocks
from lnstats._numerics.special import student

_MOST_ROUNDS, _SETTLED = 12, 1e-3  # each gains a digit or more in a signed root or a normal score
_SLIGHT = 0.1  # a move in those that changes the correction by under a hundredth
_LEAST_PROBE = 0.5  # the correction barely changes at smaller signed roots, where it is noisy
_LEAST_ROOT = 1e-4  # Newton's method needs a contour to stand on
_MOST_SHIFT = 3.0  # a larger correction shows that its expansion has failed
_AT_ONCE = 2**21  # terms of the likelihood, which bounds the memory


class Profiles(NamedTuple):
    """What is asked of a likelihood: a quantity for each job, and how to find a limit that Newton's method cannot."""

    #: Takes a `Stencil`'s points, their jobs, and a column of those jobs' `at`. On a scale without edges.
    quantity: Callable[[Array, Array, Array], Array]
    #: Takes the point at each job's end, and the jobs. NaN rejects an end.
    value: Callable[[Any, Array], Array]
    #: Takes a job and a signed root.
    slowly: Callable[[int, float], float]
    #: Whether the value is the next `at`. So a score's limit is that of the quantile which has this score there.
    iterated: bool = False


class Size(NamedTuple):
    """The numbers of observations and of parameters, and what is added to the signed root for censoring."""

    observations: float
    dimension: int
    margin: float
    informative: bool = True

    @classmethod
    def of(cls, data: Observations, dimension: int) -> "Size":
        """The margin is what half an observation adds. r* takes the number censored as given, but it is random."""
        size, open_ended = float(data.size), data.frequencies[np.logical_or(*data.open_ends)].sum()
        return cls(size, dimension, open_ended / size / (2 * np.sqrt(max(size - open_ended, 1.0))))

    def by_student(self, z: Array) -> Array:
        """Return what a linear model adds to the signed root for a coefficient. It serves where r* is not known."""
        df = max(self.observations - self.dimension, 1.0)
        return np.sqrt((df + self.dimension) * np.log1p(student(z, df) ** 2 / df)) - np.abs(z)


def corrected_limits(
    contour: Contour | None, profiles: Profiles, at: Array, z: Array, size: Size | None
) -> Array:
    """Return each job's limit, which is never inside that of the plain profile. Without a size it is that one."""
    found = np.full(len(z), np.nan)
    if contour is not None:
        terms = len(contour.model.weights) * (2 * len(contour.point) + 1) ** 2
        for block in blocks(len(z), max(1, _AT_ONCE // terms)):
            jobs = np.arange(len(z))[block]
            search = _Search(contour, profiles, jobs, at[jobs], z[jobs])
            found[jobs] = search.corrected(size) if size else search.plain()
    signed_roots = z + np.copysign(size.by_student(z) + size.margin, z) if size else z
    for job in np.flatnonzero(np.isnan(found)).tolist():
        found[job] = profiles.slowly(job, signed_roots[job])
    return found


class _Search:
    """Moves ends until each one's signed root suits its correction, and its `at` its value."""

    def __init__(self, contour: Contour, profiles: Profiles, jobs: Array, at: Array, z: Array) -> None:
        self.contour, self.profiles, self.jobs, self.at, self.z = contour, profiles, jobs, at.copy(), z
        self.sides, self.probes = np.copysign(1, z), np.maximum(np.abs(z), _LEAST_PROBE)
        self.signed_roots = self.sides * np.maximum(np.abs(z), _LEAST_ROOT)
        self.ends, self.values = contour.start(len(z)), np.full(len(z), np.nan)
        self.uncorrected = np.zeros(len(z), dtype=bool)

    def plain(self) -> Array:
        """Return NaN for the limits that are lost. Solving again doubles the digits."""
        self._settle(self._solve(np.arange(len(self.z))), None)
        return self.values

    def corrected(self, size: Size) -> Array:
        """Return NaN for the limits that are lost."""
        self.signed_roots = self.sides * (self.probes + size.margin + size.by_student(self.probes) / 2)
        self._settle(np.arange(len(self.z)), size)
        shallow = np.flatnonzero((self.probes > np.abs(self.z)) & ~np.isnan(self.values))
        self.signed_roots = self.sides * np.maximum(
            np.abs(self.signed_roots) - self.probes + np.abs(self.z), _LEAST_ROOT
        )
        self.ends.put(shallow, self.contour.start(len(shallow)))
        self._settle(shallow, None)
        return self.values

    def _settle(self, rows: Array, size: Size | None) -> None:
        """Without a size, the signed roots stay as they are."""
        doubtful = np.ones(len(self.z), dtype=bool)
        for _ in range(_MOST_ROUNDS):
            if not (rows := self._solve(rows)).size:
                return
            moved, changed = self._follow(rows), np.zeros(len(rows))
            if size and (chosen := doubtful[rows]).any():
                changed[chosen] = self._correct(rows[chosen], size)
            doubtful[rows] = np.maximum(moved, changed) > _SLIGHT
            rows = rows[(moved > _SETTLED) | (changed > _SETTLED)]
        self.values[rows] = np.nan

    def _solve(self, rows: Array) -> Array:
        """Move these ends to their signed roots, and return those that arrive."""
        contour, profiles = self.contour, self.profiles
        if not rows.size:
            return rows

        def quantity(points: Array, chosen: Array) -> Array:
            return profiles.quantity(points, self.jobs[rows[chosen]], self.at[rows[chosen], None])

        found = contour.ends(quantity, self.signed_roots[rows], self.ends.take(rows))
        self.ends.put(rows, found)
        self.values[rows] = np.where(found.found, profiles.value(found.points, self.jobs[rows]), np.nan)
        return rows[~np.isnan(self.values[rows])]

    def _follow(self, rows: Array) -> Array:
        """Update `at`, and return how far it moved."""
        if not self.profiles.iterated:
            return np.zeros(len(rows))
        before, self.at[rows] = self.at[rows], np.clip(self.values[rows], -FARTHEST_SCORE, FARTHEST_SCORE)
        return np.abs(self.at[rows] - before)

    def _correct(self, rows: Array, size: Size) -> Array:
        """Update the signed roots, and return how far they moved."""
        before, sides, spare, margin = (
            self.signed_roots[rows],
            self.sides[rows],
            size.by_student(self.probes[rows]),
            size.margin,
        )
        shift, held = self.contour.corrections(self.ends.take(rows), before)
        self.uncorrected[rows] |= ~(np.abs(shift) < _MOST_SHIFT)
        extra = np.where(
            self.uncorrected[rows], spare + margin, np.maximum(sides * shift + margin, 0.0) + held * spare
        )
        self.signed_roots[rows] = sides * (self.probes[rows] + extra)
        return np.abs(self.signed_roots[rows] - before)
