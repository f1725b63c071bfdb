"""Replicated Sobol estimates of tail probabilities at fixed levels, with importance sampling far out."""

import copy
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from lnstats._base.progress import tracking
from lnstats._base.types import Array
from lnstats._gaussian.sobol.paths import Lines, Traces
from lnstats._numerics.roots import bracketed_roots
from lnstats._numerics.special import EPS, TINY

_WIDE_FRACTION = 0.08  # of the points; it bounds every weight
_EVEN_FRACTION = 0.1  # spread over the components, so that a refit starves none
_MOST_NARROWING = 1e-4  # of a variance in one step, lest a few heavy points collapse it
_DROPPED = 0.003  # of an even weight; a component with less is not worth its cost
_LEAST_LOG = -300.0  # lower exponentials change nothing, and are slow

REPLICATES = 16  # fewer give too rough an error, and more leave each too few points
#: Standard errors in a reported error: Student's t with 15 degrees of freedom exceeds it once in 200.
COVERAGE = 3.3
#: A reported error of this many aims shows that the true one may miss the aim.
SHORT_OF_AIM = 3.0

# Both bound the cost of the first points; any bias that remains is reported.
_SHORTEST_STEP, _MOST_FIRST_WORK = 0.01, 1.0
_BLOCK = 1024  # points; a power of two keeps Sobol's balance
_FULL_DIMENSION = 300  # beyond it, even the least number of points would take much of a minute
_HALF_STEP = 2.0**-31  # half the engine's resolution, so that no point is 0
_FEWEST_BEYOND = 24  # samples above a level; with fewer its tail is noise
_BIAS_FRACTION = 1 / 8  # of the error allowed, which sampling needs most of
_GUIDE_SPACING = 0.6  # in normal score; errors are alike across so much
# In work; and of the error allowed, from which half as many points again reach it.
_COSTLY, _NEARLY = 0.5, 1.2
_LATE_FRACTION = 8  # a level that is added late sees one in this many of the points so far
_NEAR_ENOUGH = 2e-4  # in the ranks of a pilot's values; levels only have to be well spread


@dataclass(frozen=True)
class Proposal:
    """Components with their own means and a common diagonal scale.

    One more component, never narrower than a standard normal, keeps the weights bounded.
    """

    means: Array
    proportions: Array
    scale: Array

    @classmethod
    def even(cls, means: Array, scale: Array) -> "Proposal":
        """Give every component the same weight."""
        return cls(means, np.full(len(means), 1 / len(means)), scale)

    @property
    def centre(self) -> Array:
        return self.proportions @ self.means

    @property
    def _wide_scale(self) -> Array:
        return np.maximum(self.scale, 1) * (1 + 1 / np.sqrt(len(self.scale) + 8))

    def draw(self, uniform: Array) -> tuple[Array, Array]:
        """Return points, and the ratio of the standard normal density to this one at each.

        The first column of `uniform` picks the component.
        """
        component = np.searchsorted(np.cumsum(self.proportions) * (1 - _WIDE_FRACTION), uniform[:, 0])
        wide = component == len(self.proportions)
        normal = ndtri(uniform[:, 1:])
        points = normal * self.scale + self.means[np.where(wide, 0, component)]
        points[wide] = normal[wide] * self._wide_scale + self.centre
        parts, top = self._components(points)
        narrow = np.log(parts.sum(axis=1) * (1 - _WIDE_FRACTION)) + top + _log_normal(points, self.scale)
        broad = np.log(_WIDE_FRACTION) + _log_normal(points - self.centre, self._wide_scale)
        return points, np.exp(_log_normal(points, np.ones(1)) - np.logaddexp(narrow, broad))

    def refit(self, points: Array, weights: Array) -> "Proposal":
        """Take one EM step towards weighted points, moving each parameter only as far as they justify."""
        weights = weights / weights.sum()
        sample_size, dimension = 1 / (weights @ weights), points.shape[1]
        parts = self._components(points)[0]
        parts *= (weights / parts.sum(axis=1))[:, None]
        proportions, sums = parts.sum(axis=0), parts.T @ points
        drift = (sums.sum(axis=0) - proportions @ self.means) * sample_size / (sample_size + dimension / 4)
        own_size = np.nan_to_num(proportions**2 / (parts**2).sum(axis=0), posinf=0)
        gain = own_size / (own_size + 2 * dimension + 4) / np.maximum(proportions, TINY)
        means = self.means + drift
        means += gain[:, None] * (sums - proportions[:, None] * means)
        variance = weights @ points**2 - 2 * (sums * means).sum(axis=0) + proportions @ means**2
        trust = sample_size / (sample_size + dimension + 2)
        scale = self.scale * np.maximum(variance / self.scale**2, _MOST_NARROWING) ** (trust / 2)
        kept = proportions > _DROPPED / len(proportions)
        own = proportions[kept]
        proportions = (1 - _EVEN_FRACTION) * own / own.sum() + _EVEN_FRACTION / len(own)
        return Proposal(means[kept], proportions, scale)

    def _components(self, points: Array) -> tuple[Array, Array]:
        """Return the components' densities over that of one with mean 0, as factors and each row's log unit."""
        slopes = self.means / self.scale**2
        logs = points @ slopes.T
        logs += np.log(self.proportions) - (slopes * self.means).sum(axis=1) / 2
        top = logs.max(axis=1)
        logs -= top[:, None]
        return np.exp(np.maximum(logs, _LEAST_LOG, out=logs), out=logs), top


def _log_normal(points: Array, scale: Array) -> Array:
    return points**2 @ np.broadcast_to(-0.5 / scale**2, points.shape[1]) - np.log(scale).sum()


class Sampler:
    """Estimates P(sign * surface > level) from independently scrambled sequences, seeded by `seed`.

    Its `aim` is two errors to stay below: an absolute one, and one relative to the smaller tail.
    """

    def __init__(
        self, paths: Lines, levels: Array, proposal: Proposal | None, seed: int, aim: tuple[float, float]
    ) -> None:
        self.paths, self.proposal, (self.absolute, self.relative) = paths, proposal, aim
        dimension = paths.dimension + (proposal is not None)
        self._engines = [sobol(dimension, seed, replicate) for replicate in range(REPLICATES)]
        self.step, self.block = paths.longest_step, thinned(_BLOCK, paths.dimension)
        #: The work that restarts have thrown away.
        self.wasted = 0.0
        self._sums: Array
        self.levels = np.unique(levels)
        self._choose_step()
        self._start()

    def add_levels(self, levels: Array) -> None:
        """Estimate at more levels, from the first points and from what the later ones did to their neighbours."""
        step, known, self.levels = self.step, self.levels, np.union1d(self.levels, levels)
        self._choose_step()
        if self.step < step:
            self.wasted += self.work
            return self._start()
        old = np.isin(self.levels, known)
        count = self.block * max(self.count // self.block // _LATE_FRACTION, 1)
        chosen = np.convolve(~old, np.ones(3))[1:-1] > 0
        for engine in self._engines:
            engine.reset()
        sums = np.zeros((REPLICATES, len(self.levels)))
        sums[:, chosen] = self._totals(count, chosen) * (self.count / count)
        sums[:, chosen] += _carried(sums[:, chosen], old[chosen], self._sums[:, chosen[old]])
        sums[:, old], self._sums = self._sums, sums
        for engine in self._engines if count < self.count else ():
            engine.fast_forward(self.count - count)

    def _start(self) -> None:
        self.count = self.block
        #: Roughly the seconds spent. They are counted, not timed, so that every run stops alike.
        self.work = 0.0
        for engine in self._engines:
            engine.reset()
        self._sums = self._totals(self.count, np.ones(len(self.levels), dtype=bool))

    def run(self, work: float, fraction: float) -> None:
        """Add points until the errors are within `fraction` of those allowed, or `work` would be passed."""
        while (unsure := self.errors > fraction * self.allowed(self.tails)).any():
            # Of the levels that are sure enough, a few show how the new points move all the others.
            cells = np.floor(ndtri(np.clip(self.tails, TINY, 1 - EPS)) / _GUIDE_SPACING)
            chosen = unsure | (np.diff(cells, prepend=np.inf) != 0)
            chosen[-1] = True
            # Doubling keeps the points' balance best, but half of it will do for a costly last stretch.
            count = self.count & -self.count
            if (
                count == self.count
                and self.work > _COSTLY
                and (self.errors < _NEARLY * fraction * self.allowed(self.tails)).all()
            ):
                count //= 2
            if self.work + self._work_for(count, chosen.mean()) > work:
                break
            expected = self._sums * (count / self.count)
            self._sums += expected + _carried(expected, chosen, self._totals(count, chosen))
            self.count += count

    def allowed(self, tails: Array) -> Array:
        """Return the error that is aimed at for these probabilities."""
        return np.minimum(self.absolute, self.relative * np.abs(np.minimum(tails, 1 - tails)))

    @property
    def tails(self) -> Array:
        """The estimate at each level."""
        return self._sums.mean(axis=0) / self.count

    @property
    def errors(self) -> Array:
        """The sampling error at each level."""
        return COVERAGE * self._sums.std(axis=0, ddof=1) / (self.count * np.sqrt(REPLICATES))

    @property
    def roughness(self) -> Array:
        """The sampling error at each level that its two neighbours do not share."""
        own, place = self._sums / self.count, self.tails
        fraction = np.clip(np.nan_to_num((place[1:-1] - place[:-2]) / (place[2:] - place[:-2])), 0, 1)
        gaps = own[:, 1:-1] - (1 - fraction) * own[:, :-2] - fraction * own[:, 2:]
        errors = self.errors
        errors[1:-1] = COVERAGE * gaps.std(axis=0, ddof=1) / np.sqrt(REPLICATES)
        return errors

    def _work_for(self, count: int, fraction_of_levels: float = 1.0) -> float:
        components = 0 if self.proposal is None else len(self.proposal.proportions)
        levels = fraction_of_levels * max(len(self.levels), self._crossings)
        each = self.paths.nanoseconds(self.step, levels) + components * (5 + 0.04 * self.paths.dimension)
        return 1e-9 * each * count * REPLICATES

    def _totals(self, count: int, chosen: Array) -> Array:
        """Return each replicate's sums over its next points, at the chosen levels."""
        levels, totals = self.levels[chosen], np.zeros((REPLICATES, chosen.sum()))
        with tracking(REPLICATES * count // self.block, "batch") as advance:
            for sums, engine in zip(totals, self._engines):
                for _ in range(count // self.block):
                    sums += self.paths.totals(*draw(engine, self.block, self.proposal), self.step, levels)
                    advance()
        self.work += self._work_for(count, chosen.mean())
        return totals

    def _choose_step(self) -> None:
        """Shorten the step until halving it changes little. What it does change is the `bias`."""
        points, weights = draw(self._engines[0].reset(), self.block, self.proposal)
        self._crossings = self.paths.trace(points, self.step).crossings(self.levels)
        while True:
            coarse, fine = (
                self.paths.totals(points, weights / len(points), step, self.levels)
                for step in (self.step, self.step / 2)
            )
            self.bias = np.abs(coarse - fine)
            costly = self.step < _SHORTEST_STEP or self._work_for(self.block) > _MOST_FIRST_WORK
            if costly or (self.bias <= _BIAS_FRACTION * self.allowed(fine) + TINY).all():
                return
            self.step *= 0.75


def _carried(sums: Array, known: Array, better: Array) -> Array:
    """Return each replicate's changes to `better` sums at the `known` levels, interpolated to all."""
    place, changes = np.maximum.accumulate(-sums.mean(axis=0)), better - sums[:, known]
    carried = np.array([np.interp(place, place[known], change) for change in changes])
    carried[:, known] = changes
    return carried


def thinned(count: int, dimension: int) -> int:
    """Halve a number of points for each doubling of a high dimension, whose square each point costs."""
    return count >> (dimension // _FULL_DIMENSION).bit_length()


def find_levels(traces: Traces, weights: Array, normal_scores: Array) -> Array:
    """Return levels that have about these normal scores, or the furthest that the paths show."""
    values, count = np.sort(traces.values)[:-_FEWEST_BEYOND], len(normal_scores)
    # By rank, since the values may crowd.
    at = partial(np.interp, xp=np.linspace(0, 1, len(values)), fp=values)

    def miss(which: Array, ranks: Array) -> Array:
        levels, places = np.unique(at(ranks), return_inverse=True)
        return (
            -ndtri(np.clip(traces.total(levels, weights / len(weights))[places], 0, 1)) - normal_scores[which]
        )

    first, last, below, above = np.outer([0, 1, -np.inf, np.inf], np.ones(count))
    return np.unique(at(bracketed_roots(miss, np.arange(count), first, last, below, above, _NEAR_ENOUGH)))


def sobol(dimension: int, *seed: int) -> qmc.Sobol:
    """Return a scrambled sequence that depends on nothing but its arguments."""
    return copy.deepcopy(_scrambled(dimension, *seed))


@lru_cache(REPLICATES)
def _scrambled(dimension: int, *seed: int) -> qmc.Sobol:
    """The samplers that race for the body all start from the same ones."""
    return qmc.Sobol(dimension, rng=np.random.default_rng(seed))


def draw(engine: qmc.Sobol, count: int, proposal: Proposal | None = None) -> tuple[Array, Array]:
    """Return the next points, and the weights that make them a standard normal sample."""
    uniform = engine.random(count) + _HALF_STEP
    return (ndtri(uniform), np.ones(count)) if proposal is None else proposal.draw(uniform)
